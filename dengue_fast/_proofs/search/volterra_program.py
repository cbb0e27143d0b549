"""One linear program for a Lyapunov function of Volterra's kind. Its solution is then found again exactly.

The unknowns are the coefficients in V, and the terms that `checker.volterra` lets -V' have. Polynomials are tables from
tuples of exponents to coefficients here, since there are tens of thousands of columns.
"""

import enum
import itertools
import operator
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from dengue_fast._proofs.search.effort import INTERIOR_POINT, Effort
from dengue_fast._proofs.search.number_fields import NumberField, solve_exactly
from dengue_kernels.arrays import Array

Exponents: TypeAlias = tuple[int, ...]
Terms: TypeAlias = dict[Any, Any]

_AT_LIMIT = 1e-12  # An unknown this close to its limit is not in the basis.
_COLUMN_COST = 2e-5  # Seconds to set one up.
_CHECK_COST = 6e-12  # Seconds that the checker spends on a number, over the square of its bits.
# The program is degenerate, and a basis that holds to 1e-10 may fail exactly. Each retry scales V by the next of these.
_SIZES = (1, 1000, 30, 1000, 1, 30)
# The solver may miss a very large solution, as near R0 = 1. A program that is cheap gets a second try at this size.
_SMALL_SIZE = 1e-3


class Breadth(enum.IntEnum):
    """How many ways there are to split -V'. Each has all those before it."""

    NARROW = enum.auto()
    LONGER_RATIOS = enum.auto()  # A ratio u^j of a group may have four factors, and not only three.
    ALL_MULTIPLES = enum.auto()  # A relation may rewrite any monomial of V', and not only those of a linear V.
    ALL_FACTORS = enum.auto()  # The factor of a group may be a monomial that only such rewriting brings in.


class Ansatz(NamedTuple):
    """The terms that V and -V' may have, besides the logarithms."""

    degree: int  # Of the polynomial in V.
    breadth: Breadth = Breadth.NARROW
    quotients: tuple[int, ...] = ()  # The degrees of the polynomials in V over each denominator, and over its square.


# From small programs to large ones. Quotients such as R^2 / N serve standard incidence with deaths from the disease.
ANSATZES = (
    Ansatz(1),
    Ansatz(1, quotients=(1,)),
    Ansatz(2),
    Ansatz(2, Breadth.LONGER_RATIOS),
    Ansatz(1, Breadth.ALL_MULTIPLES, (1, 1)),
    Ansatz(1, Breadth.ALL_MULTIPLES, (2,)),
    Ansatz(2, Breadth.ALL_MULTIPLES, (2,)),
    Ansatz(1, Breadth.ALL_FACTORS, (1, 1)),
    Ansatz(2, Breadth.ALL_FACTORS, (2,)),
)


class Unknown(NamedTuple):
    """A `logarithm` of the variable `place`, a `term` of V, a `multiple` of the relation `place`, a `loss`, or a `flow`
    from the monomial `source` to `monomial`.
    """

    kind: str
    monomial: Exponents = ()
    place: int = 0
    source: Exponents = ()


def _plus(a: Exponents, b: Exponents) -> Exponents:
    return tuple(map(operator.add, a, b))


def minus(a: Exponents, b: Exponents) -> Exponents:
    return tuple(map(operator.sub, a, b))


@dataclass(frozen=True)
class ScaledSystem:
    """Rates and relations in variables that are 1 at the equilibrium, or else extinct."""

    rates: Sequence[Terms]
    relations: Sequence[Terms]
    extinct: frozenset[int]
    state_count: int  # The first so many variables need a logarithm. The others are totals and denominators.
    denominators: frozenset[int]  # The variables by which V may divide.

    def in_floats(self) -> "ScaledSystem":
        rates, relations = (
            [{m: float(c) for m, c in each.items()} for each in part] for part in (self.rates, self.relations)
        )
        return replace(self, rates=rates, relations=relations)

    def unit(self, index: int) -> Exponents:
        return tuple(int(k == index) for k in range(len(self.rates)))

    def is_living(self, monomial: Exponents) -> bool:
        return not any(monomial[index] for index in self.extinct)

    def column(self, unknown: Unknown) -> Terms:
        """Return what the unknown adds to V' + groups + losses + multiples of relations, and to its group's balance."""
        kind, monomial, index, source = unknown
        if kind == "loss":
            return {monomial: 1}
        if kind == "flow":
            balances = {(source, k): power for k, power in enumerate(minus(monomial, source)) if power}
            return {monomial: 1, source: -1} | balances
        if kind == "logarithm":
            return {minus(m, self.unit(index)): -c for m, c in self.rates[index].items()}
        if kind == "multiple":
            return {_plus(m, monomial): c for m, c in self.relations[index].items()}
        column: Terms = {}
        for k in np.flatnonzero(monomial).tolist():
            for m, c in self.rates[k].items():
                shifted = _plus(m, minus(monomial, self.unit(k)))
                column[shifted] = c * monomial[k] + column.get(shifted, 0)
        return {m: c for m, c in column.items() if c}


def _terms(system: ScaledSystem, ansatz: Ansatz) -> list[Exponents]:
    """Return the monomials of V."""
    count = len(system.rates)
    units, origin = [system.unit(k) for k in range(count)], (0,) * count
    by_degree = [[origin], units, [_plus(a, b) for a, b in itertools.combinations_with_replacement(units, 2)]]
    terms = list(itertools.chain(*by_degree[: ansatz.degree + 1]))
    for (power, degree), k in itertools.product(enumerate(ansatz.quotients, 1), sorted(system.denominators)):
        divisor = tuple(power * each for each in units[k])
        terms += [minus(top, divisor) for top in itertools.chain(*by_degree[: degree + 1])]
    return [term for term in dict.fromkeys(terms) if term != origin]


def _unknowns(system: ScaledSystem, ansatz: Ansatz) -> list[Unknown]:
    count = len(system.rates)
    origin = (0,) * count
    logarithms = [Unknown("logarithm", place=k) for k in range(count) if k not in system.extinct]
    unknowns = logarithms + [Unknown("term", term) for term in _terms(system, ansatz)]
    sources = {monomial for unknown in unknowns for monomial in system.column(unknown)} | {origin}
    linear = logarithms + [Unknown("term", system.unit(k)) for k in range(count)]
    rewritten = unknowns if ansatz.breadth >= Breadth.ALL_MULTIPLES else linear
    monomials = {monomial for unknown in rewritten for monomial in system.column(unknown)}
    lowest_power, multiples = -max(1, 2 * len(ansatz.quotients)), set()
    for index, relation in enumerate(system.relations):
        for own, monomial in itertools.product(relation, monomials):
            shift = minus(monomial, own)
            # A multiple may not divide by a state that its own term has just supplied.
            divides = any(shift[k] < 0 and own[k] for k in range(system.state_count))
            if system.is_living(shift) and any(monomial) and min(shift) >= lowest_power and not divides:
                multiples.add(Unknown("multiple", shift, index))
    unknowns += sorted(multiples)
    targets = sorted({monomial for unknown in unknowns for monomial in system.column(unknown)} | sources)
    unknowns += [Unknown("loss", monomial) for monomial in targets if not system.is_living(monomial)]
    living = np.array([monomial for monomial in targets if system.is_living(monomial)])
    most_factors = 4 if ansatz.breadth >= Breadth.LONGER_RATIOS else 3  # Unless the group's own factor is 1.
    for source in filter(system.is_living, targets if ansatz.breadth >= Breadth.ALL_FACTORS else sorted(sources)):
        distance = abs(living - source).sum(axis=1)
        near = living[(distance > 0) & ((distance <= most_factors) | (source == origin))]
        unknowns += [Unknown("flow", tuple(monomial), source=source) for monomial in near.tolist()]
    return unknowns


def exact_solutions(
    system: ScaledSystem, ansatz: Ansatz, field: NumberField, effort: Effort
) -> Iterator[dict[Unknown, Any]]:
    """Yield exact values of the unknowns for which the identity holds. Their signs are for the checker to judge."""
    rough = system.in_floats()
    unknowns = _unknowns(rough, ansatz)
    effort.spend(_COLUMN_COST * len(unknowns))
    rows: dict[Hashable, int] = {}
    entries, scales = [], []
    for position, unknown in enumerate(unknowns):
        column = rough.column(unknown)
        scales.append(max(map(abs, column.values()), default=1))
        entries += [(c / scales[-1], rows.setdefault(key, len(rows)), position) for key, c in column.items()]
    values, *places = zip(*entries)
    matrix = sparse.csr_array((values, tuple(places)), shape=(len(rows), len(unknowns)))
    is_signed = np.array([unknown.kind not in ("term", "multiple") for unknown in unknowns])
    least = np.array([_least_value(unknown, system) for unknown in unknowns])

    def vertex(seed: int, size: float) -> Array | None:
        cost = np.random.default_rng(seed).uniform(1, 2, len(unknowns)) * is_signed
        limits = [(low, None) if signed else (None, None) for low, signed in zip(least * size, is_signed)]
        result = effort.minimise(cost, matrix, np.zeros(len(rows)), limits, INTERIOR_POINT)
        return None if result is None else result.x

    scale, first = 1.0, vertex(0, 1)
    if first is None and ansatz.breadth == Breadth.NARROW:
        scale, first = _SMALL_SIZE, vertex(0, _SMALL_SIZE)
    if first is None:
        return
    for seed, size in enumerate(scale * each for each in _SIZES):
        point = vertex(seed, size) if seed else first
        if point is None:
            continue
        in_basis = abs(point - least * size) > _AT_LIMIT
        pinned = {unknowns[k]: least[k] * size / scales[k] for k in np.flatnonzero((least > 0) & ~in_basis)}
        solution = _solved_again(system, [unknowns[k] for k in np.flatnonzero(in_basis)], pinned, field, effort)
        if solution is not None:
            effort.spend(_CHECK_COST * sum(value.bits**2 for value in solution.values()))
            yield solution


def _least_value(unknown: Unknown, system: ScaledSystem) -> float:
    """V needs the logarithm of each living state, and a loss in each extinct one."""
    if unknown.kind == "logarithm" and unknown.place < system.state_count:
        return 1.0
    return 1e-3 if unknown.kind == "loss" and sum(map(abs, unknown.monomial)) == 1 else 0.0


def _solved_again(
    system: ScaledSystem, basis: list[Unknown], pinned: dict[Unknown, float], field: NumberField, effort: Effort
) -> dict[Unknown, Any] | None:
    """Solve for the basis exactly. Logarithms that are tied to each other must not all be pinned to decimals."""
    logarithms = [unknown for unknown in pinned if unknown.kind == "logarithm"]
    for count in range(len(logarithms), 0, -1):
        free = logarithms[count:] + basis
        fixed = {
            unknown: field(Fraction(f"{value:.15g}" if unknown.kind == "logarithm" else f"{value:.3g}"))
            for unknown, value in pinned.items()
            if unknown not in free
        }
        target: Terms = {}
        for unknown, value in fixed.items():
            for key, coefficient in system.column(unknown).items():
                target[key] = -(value * coefficient) + target.get(key, 0)
        weights = solve_exactly(
            [{key: field(c) for key, c in system.column(each).items()} for each in free], target, effort
        )
        if weights is not None:
            return fixed | {free[index]: weight for index, weight in weights.items()}
    return None
