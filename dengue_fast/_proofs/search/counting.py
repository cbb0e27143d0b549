"""All non-negative equilibria of rational equations, by elimination in exact arithmetic.

For each set of states that may be the positive ones, the equations are factored, and factors whose terms have one sign
are dropped. Variables are then eliminated one by one, with a case of its own wherever a leading coefficient may vanish.
The cases are disjoint and leave nothing out. Each ends in one polynomial, whose roots are isolated and put back into
the equations. There is no floating point here, but also no certificate: the count rests on this file and on FLINT.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx, fmpq_poly

from dengue_fast._proofs.checker.equations import ExactEquations, StatedGroup
from dengue_fast._proofs.checker.limits import check_time, require
from dengue_fast._proofs.checker.polynomials import Polynomial, total, variable
from dengue_fast._proofs.search.effort import Effort
from dengue_fast._proofs.search.number_fields import RATIONALS, FieldElement, positive_roots
from dengue_fast._proofs.search.polytopes import populations, without_counters
from dengue_fast._proofs.search.rewriting import shortened

# FLINT cannot be interrupted, so it is given no polynomial with more terms, or of a higher degree.
_MOST_TERMS, _HIGHEST_DEGREE = 1500, 48
_CASE_COST, _TERM_COST = 1.5e-4, 2e-5  # Seconds, roughly.


def exact_equilibria(
    equations: ExactEquations, totals: Sequence[StatedGroup], effort: Effort
) -> list[dict[str, FieldElement]]:
    """Return every non-negative equilibrium at which these totals hold and no denominator is 0.

    Counters are left out. Raise NotProved if the equilibria may not be isolated, or the work is too much.
    """
    states = without_counters(equations)
    system, names, positive = _polynomial_system(equations, states, totals)
    found = []
    for zero, reduced in _supports(system, len(names), positive, effort):
        for case in _triangular_cases(_Case(unfactored=tuple(reduced)), effort):
            is_determined = len(zero) + len(case.substitutions) + len(case.factored) == len(names)
            require(is_determined, "the equilibria may not be isolated")
            for values in _solutions(case, zero):
                if not any(_value(equation, values) for equation in system):
                    found.append({state: values[names.index(state)] for state in states})
    return found


def _polynomial_system(
    equations: ExactEquations, states: list[str], totals: Sequence[StatedGroup]
) -> tuple[list[fmpq_mpoly], list[str], set[int]]:
    """Return the equations without fractions, their variables, and the positions of those that cannot be 0.

    Denominators are further variables. So is the total of a population, if its name shortens an equation.
    """
    used = set().union(*(equations.rates[state].names for state in states))
    require(used.isdisjoint(equations.inputs), "the equations have ranges, seasons, switches or irrational numbers")
    sums = {name: each for name, each in equations.denominators.items() if name in used}
    require(all(c > 0 for each in sums.values() for c in each.terms.values()), "a denominator may be negative")
    require(all(each.bound[0] == each.bound[1] for each in totals), "a total is not known exactly")
    relations = [total(map(variable, each.states)) - each.bound[0] for each in totals]
    # From here on, the variable of a reciprocal stands for the denominator itself.
    rates = {
        state: Polynomial(
            (tuple((name, -power if name in sums else power) for name, power in monomial), c)
            for monomial, c in equations.rates[state].terms.items()
        )
        for state in states
    }
    groups = populations(equations)
    for index, group in enumerate(groups):
        whole = total(map(variable, group))
        is_named = any(not each - whole for each in sums.values()) or any(not (r - whole).names for r in relations)
        naming = [whole - variable(f"@total {index}")]
        if len(group) > 1 and not is_named and any(shortened(rate, naming) is not rate for rate in rates.values()):
            sums[f"@total {index}"] = whole
    definitions = [value - variable(name) for name, value in sums.items()]
    linear = [each for each in definitions + relations if each.degree == 1]
    balances = [total(rates[state] for state in group) for group in groups if len(group) > 1]
    system = [shortened(each, linear) for each in (*rates.values(), *balances)] + definitions + relations
    names = [*states, *sums]
    context = fmpq_mpoly_ctx.get(("x", len(names)))
    positive = {names.index(name) for name in used & equations.denominators.keys()}
    return [_without_fractions(each, names, context) for each in system if each], names, positive


def _without_fractions(polynomial: Polynomial, names: list[str], context: fmpq_mpoly_ctx) -> fmpq_mpoly:
    exponents = [[dict(monomial).get(name, 0) for name in names] for monomial in polynomial.terms]
    lowest = [min(0, *column) for column in zip(*exponents)]
    return context.from_dict({
        tuple(power - low for power, low in zip(powers, lowest)): fmpq(c.numerator, c.denominator)
        for powers, c in zip(exponents, polynomial.terms.values())
    })  # fmt: skip


def _has_one_sign(polynomial: fmpq_mpoly) -> bool:
    return len({coefficient > 0 for coefficient in polynomial.coeffs()}) == 1


def _supports(
    system: list[fmpq_mpoly], count: int, positive: set[int], effort: Effort, zero: tuple[int, ...] = (), next_: int = 0
) -> Iterator[tuple[tuple[int, ...], list[fmpq_mpoly]]]:
    """Yield each possible set of vanishing variables, with the equations left. Those before `next_` are decided."""
    effort.spend(_CASE_COST + _TERM_COST * len(system))
    for equation in filter(_has_one_sign, system):
        for powers in equation.monoms():
            if all(index < next_ or index in positive for index, power in enumerate(powers) if power):
                return  # This term is not 0, and no other can cancel it.
    if next_ == count:
        yield zero, system
        return
    yield from _supports(system, count, positive, effort, zero, next_ + 1)
    if next_ not in positive:
        without = [equation.subs({next_: 0}) for equation in system]
        yield from _supports(without, count, positive, effort, (*zero, next_), next_ + 1)


@dataclass(frozen=True)
class _Case:
    """Conditions on variables that are all positive."""

    factored: tuple[fmpq_mpoly, ...] = ()  # These vanish, and are irreducible and distinct.
    unfactored: tuple[fmpq_mpoly, ...] = ()  # These vanish too.
    nonzero: tuple[fmpq_mpoly, ...] = ()
    substitutions: tuple[tuple[int, fmpq_mpoly, fmpq_mpoly], ...] = ()  # (k, a, b) says that a * x[k] + b = 0.
    focus: int | None = None  # The variable whose degree is being brought down.

    def factors_that_may_vanish(self, polynomial: fmpq_mpoly) -> tuple[fmpq_mpoly, ...]:
        factors = (factor for factor, _ in polynomial.factor()[1])
        return tuple(factor for factor in factors if not _has_one_sign(factor) and factor not in self.nonzero)


def _variables(polynomial: fmpq_mpoly) -> list[int]:
    return [index for index, degree in enumerate(polynomial.degrees()) if degree > 0]


def _coefficients(polynomial: fmpq_mpoly, index: int) -> list[fmpq_mpoly]:
    """Return the coefficients of the powers of one variable, from the constant up."""
    parts: list[dict[Any, fmpq]] = [{} for _ in range(polynomial.degrees()[index] + 1)]
    for powers, coefficient in polynomial.to_dict().items():
        parts[powers[index]][(*powers[:index], 0, *powers[index + 1 :])] = coefficient
    return [polynomial.context().from_dict(part) for part in parts]


def _roots(polynomial: fmpq_mpoly) -> list[FieldElement]:
    """Return the positive roots of an irreducible polynomial in one variable."""
    (index,) = _variables(polynomial)
    return positive_roots(
        fmpq_poly([part.coeffs()[0] if part != 0 else 0 for part in _coefficients(polynomial, index)])
    )


def _checked_size(polynomial: fmpq_mpoly, effort: Effort) -> fmpq_mpoly:
    check_time()
    bits = max((coefficient.height_bits() for coefficient in polynomial.coeffs()), default=0)
    effort.spend(_CASE_COST + _TERM_COST * len(polynomial) * (1 + bits / 1000))
    require(
        len(polynomial) <= _MOST_TERMS and polynomial.total_degree() <= _HIGHEST_DEGREE,
        "the elimination grew too large",
    )
    return polynomial


def _triangular_cases(case: _Case, effort: Effort) -> Iterator[_Case]:
    """Split the case into those that have only substitutions, and at most one polynomial in one variable."""
    unfactored = sorted((each for each in case.unfactored if each != 0), key=len)
    if unfactored:
        factors = case.factors_that_may_vanish(_checked_size(unfactored[0], effort))
        for position, factor in enumerate(factors):
            if len(_variables(factor)) > 1 or _roots(factor):
                factored = case.factored if factor in case.factored else (*case.factored, factor)
                nonzero = case.nonzero + factors[:position]
                branch = replace(case, factored=factored, unfactored=tuple(unfactored[1:]), nonzero=nonzero)
                yield from _triangular_cases(branch, effort)
    elif len({index for each in case.factored for index in _variables(each)}) > 1:
        for branch in _eliminate(case, *_pivot(case), effort):
            yield from _triangular_cases(branch, effort)
    elif len(case.factored) <= 1:  # Distinct irreducible polynomials in one variable share no root.
        yield case


def _pivot(case: _Case) -> tuple[fmpq_mpoly, int]:
    """Choose an equation and a variable: a linear one that causes little growth, or else one of low degree."""
    system, options = case.factored, []
    for position, equation in enumerate(system):
        for index in _variables(equation):
            if equation.degrees()[index] == 1:
                growth = sum(other.degrees()[index] * len(other) for other in system if other is not equation)
                may_vanish = not _has_one_sign(_coefficients(equation, index)[-1])
                options.append((int(may_vanish), (len(equation) - 1) * growth, position, index))
    if not options:
        uses = [index for equation in system for index in _variables(equation)]
        shared = sorted({index for index in uses if uses.count(index) > 1}, key=lambda k: (k != case.focus, k))
        require(shared, "the equilibria may not be isolated, or need several algebraic numbers")
        degrees = [equation.degrees()[shared[0]] for equation in system]
        options = [(degree, len(system[k]), k, shared[0]) for k, degree in enumerate(degrees) if degree > 0]
    *_, position, index = min(options)
    return system[position], index


def _eliminate(case: _Case, pivot: fmpq_mpoly, index: int, effort: Effort) -> Iterator[_Case]:
    """Yield the case in which the pivot's leading coefficient is 0, and that in which it reduces the others."""
    x, degree, leading = pivot.context().gens()[index], pivot.degrees()[index], _coefficients(pivot, index)[-1]
    others, rest = tuple(each for each in case.factored if each is not pivot), pivot - leading * x**degree
    doubtful = case.factors_that_may_vanish(leading)
    if doubtful:
        yield replace(case, factored=others, unfactored=(leading, rest), focus=index)
    remainders = []
    for other in (other for other in others if other.degrees()[index] >= degree):
        while other != 0 and other.degrees()[index] >= degree:
            multiple = _coefficients(other, index)[-1] * x ** (other.degrees()[index] - degree)
            other = _checked_size(leading * other - multiple * pivot, effort)
        remainders.append(other)
    kept = tuple(other for other in others if other.degrees()[index] < degree)
    divided = replace(case, factored=kept, unfactored=tuple(remainders), nonzero=case.nonzero + doubtful)
    if degree > 1:
        yield replace(divided, factored=(*kept, pivot), focus=index)
    else:  # The variable is positive, so the rest is not 0 either.
        nonzero = divided.nonzero + case.factors_that_may_vanish(rest)
        yield replace(divided, nonzero=nonzero, substitutions=(*case.substitutions, (index, leading, rest)), focus=None)


def _value(polynomial: fmpq_mpoly, values: dict[int, FieldElement]) -> Any:
    terms = polynomial.to_dict().items()
    field = next(iter(values.values())).field
    return sum(
        (math.prod((values[k] ** p for k, p in enumerate(powers) if p), start=field(c)) for powers, c in terms),
        field(0),
    )


def _solutions(case: _Case, zero: tuple[int, ...]) -> Iterator[dict[int, FieldElement]]:
    """Yield the values of all variables, wherever those outside `zero` are positive and the case's conditions hold."""
    unused = -1  # A key that gives the field, where no polynomial is left.
    for root in _roots(case.factored[0]) if case.factored else [RATIONALS(1)]:
        values = {_variables(case.factored[0])[0] if case.factored else unused: root} | dict.fromkeys(
            zero, root.field(0)
        )
        for index, leading, rest in reversed(case.substitutions):
            divisor = _value(leading, values)
            values[index] = -_value(rest, values) * divisor**-1 if divisor else root.field(0)
            if not values[index].is_positive():
                break
        else:
            if all(_value(each, values) for each in case.nonzero):
                yield values
