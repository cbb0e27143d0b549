"""The disease-free state in closed form.

The numerical state is the guide: it says which states are 0, which factor of an equation vanishes, and which
root is meant. What is left is solved one unknown at a time.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np
import sympy

from dengue_fast._formulas.algebra import Expr, call, constant, from_graph, size, to_graph
from dengue_fast._formulas.factoring import StandIns, is_call, tidy
from dengue_fast._formulas.sampling import NEARBY, TOLERANCE, Sample
from dengue_fast._structure.conservation import laws_on_samples
from dengue_fast._structure.sampling import named_draws
from dengue_kernels.arrays import Array
from dengue_kernels.symbolic.graph import Node, names_in
from dengue_kernels.symbolic.system import System

_RANK_TOLERANCE = 1e-10  # A singular value below this share of the largest is 0.
_LARGEST_DENOMINATOR = 1000  # Of the weights in a conserved total.
_DIGITS = 9  # Of a total. The rest are rounding.


def solve_disease_free(sample: Sample, rates: Mapping[str, Node], fixed: Mapping[Expr, Expr]) -> dict[Expr, Expr]:
    """Return a closed form for each state of `rates` that has one, where all these rates are 0.

    `fixed` is substituted into the equations first. Each conserved sum takes the place of one equation.
    """
    unknowns = [sympy.Symbol(state) for state in rates]
    equations = dict(enumerate(from_graph(list(rates.values()))))
    for law in _conserved_sums(sample, rates):
        place = next(place for place, weight in enumerate(law) if weight)
        amount = sympy.Add(*(weight * unknown for weight, unknown in zip(law, unknowns)))
        total = _total_as_formula(
            sample, sample.evaluate([to_graph(sample.model, part) for part in amount.as_ordered_terms()])
        )
        equations[place] = sympy.S.Zero if total is None else amount - total
    return _EquationSolver(sample, unknowns).solve([equation.xreplace(fixed) for equation in equations.values()])


def _conserved_sums(sample: Sample, rates: Mapping[str, Node]) -> list[list[Expr]]:
    """Return the weights of the sums of states that are conserved without infection, in reduced echelon form."""
    if not rates:
        return []
    probes = sample.take(np.resize(np.arange(NEARBY, len(sample)), 4 * len(rates) + len(sample)))
    levels = dict(zip(sample.model.states, probes.state))
    y = np.array([levels[state] for state in rates]) * (0.5 + named_draws(7, rates, len(probes)))
    parameters = {name: np.reshape(value, (-1, 1)) for name, value in probes.parameters.items()}
    system = System(tuple(rates), tuple(rates.values()))
    laws = laws_on_samples(system, range(len(rates)), y[:, :, None], parameters).weights[..., 0]
    return [[_nearest_fraction(float(weight)) for weight in law] for law in laws]


def _nearest_fraction(value: float) -> Expr:
    """Return the nearest fraction with a small denominator."""
    return sympy.Rational(*Fraction(value).limit_denominator(_LARGEST_DENOMINATOR).as_integer_ratio())


def _total_as_formula(sample: Sample, terms: Array) -> Expr | None:
    """Return a formula for a conserved total, or None. `terms` has its terms' values, with shape (terms, points).

    The formula is a number plus multiples of the model's disease-free values, initial values and bounds.
    """
    model, total, scale = sample.model, terms.sum(axis=0), abs(terms).max()
    given = [*model.disease_free.values(), *model.initial.values(), *(group.bound for group in model.region)]
    nodes: list[Node] = []
    for node in dict.fromkeys(given):
        if not names_in([node]):
            continue
        columns = np.vstack([np.ones(len(sample)), sample.evaluate([*nodes, node])])
        columns /= np.maximum(abs(columns).max(axis=1, keepdims=True), np.finfo(float).tiny)
        if np.linalg.matrix_rank(columns, rtol=_RANK_TOLERANCE) == len(columns):
            nodes.append(node)
    values = sample.evaluate(nodes)
    fitted = np.linalg.lstsq((values - values[:, :1]).T, total - total[0])[0] if nodes else []
    weights = [_nearest_fraction(weight) for weight in fitted]
    explained = np.array(weights, float) @ values
    rest = round(float(np.median(total - explained)), _DIGITS - int(np.log10(scale or 1)))
    if (abs(explained + rest - total) > TOLERANCE * abs(terms).max(axis=0)).any():
        return None
    return sympy.Add(constant(rest), *(weight * part for weight, part in zip(weights, from_graph(nodes))))


class _EquationSolver:
    """Solves polynomial equations for one unknown after another, choosing the roots that the numerical state has."""

    def __init__(self, sample: Sample, unknowns: Sequence[Expr]) -> None:
        self._guide, self._unknowns = sample.take(np.array([NEARBY])), list(unknowns)
        self._stand_ins = StandIns()  # For sums of parameters, which so stay as they were written.

    def solve(self, equations: list[Expr]) -> dict[Expr, Expr]:
        """Return the unknowns that could be solved for, given expressions that must be 0."""
        solved: dict[Expr, Expr] = {}
        unsolved = [self._vanishing_factor(equation) for equation in equations]
        while step := self._next_step(unsolved):
            equation, unknown, root = step
            unsolved.remove(equation)
            solved = {name: value.xreplace({unknown: root}) for name, value in solved.items()} | {unknown: root}
            unsolved = [
                self._vanishing_factor(each.xreplace({unknown: root})) if each.has(unknown) else each
                for each in unsolved
            ]
        return {name: tidy(self._stand_ins.restore(value)) for name, value in solved.items()}

    def _value(self, expr: Expr) -> float:
        """Return the expression's value at the numerical disease-free state."""
        return float(self._guide.evaluate([to_graph(self._guide.model, self._stand_ins.restore(expr))])[0, 0])

    def _is_zero(self, polynomial: Expr) -> bool:
        """Return whether the polynomial's terms cancel at the numerical disease-free state."""
        terms = [self._value(term) for term in sympy.Add.make_args(polynomial)]
        return abs(sum(terms)) <= TOLERANCE * sum(map(abs, terms))

    def _with_stand_ins(self, expr: Expr) -> Expr:
        """Replace the sums and calls that hold no unknown by names, so that they are not multiplied out."""
        return self._stand_ins.hide(expr, lambda part: (part.is_Add or is_call(part)) and not part.has(*self._unknowns))

    def _vanishing_factor(self, equation: Expr) -> Expr:
        """Return the factor of the equation's numerator that is 0 at the disease-free state, with tidy coefficients."""
        above = sympy.numer(sympy.together(self._with_stand_ins(equation)))
        if not above.has(*self._unknowns):
            return sympy.S.Zero
        if not above.is_polynomial(*self._unknowns):
            return above
        factors = [factor for factor, _ in sympy.factor_list(above)[1] if factor.has(*self._unknowns)]
        vanishing = next(filter(self._is_zero, factors), None)
        if vanishing is None:
            return sympy.S.Zero
        names = [name for name in self._unknowns if vanishing.has(name)]
        terms = sympy.Poly(vanishing, *names).as_dict().items()
        return sympy.Add(*(self._gathered(part) * sympy.Mul(*map(pow, names, powers)) for powers, part in terms))

    def _gathered(self, coefficient: Expr) -> Expr:
        """Return a coefficient in its shortest form, with stand-ins for its sums."""
        return self._with_stand_ins(tidy(self._stand_ins.restore(coefficient)))

    def _next_step(self, equations: list[Expr]) -> tuple[Expr, Expr, Expr] | None:
        """Return an equation, an unknown and the solution for it, or None if no equation can be solved.

        It takes the simplest equation that is linear in an unknown, or else one that is quadratic in its only unknown.
        """
        options = []
        for equation in equations:
            names = [name for name in self._unknowns if equation.has(name)]
            for name in names:
                if not equation.is_polynomial(name):
                    continue
                parts = sympy.Poly(equation, name).all_coeffs()
                if (len(parts) == 2 or (len(parts) == 3 and len(names) == 1)) and not self._is_zero(parts[0]):
                    cost = len(parts), parts[0].has(*names), len(names), size(equation)
                    options.append((cost, equation, name, parts))
        if not options:
            return None
        _, equation, name, parts = min(options, key=lambda option: option[0])
        if len(parts) == 2:
            return equation, name, -parts[1] / parts[0]
        a, b, c = parts
        root = self._with_stand_ins(call("sqrt", tidy(self._stand_ins.restore(b**2 - 4 * a * c))))
        roots = [(sign * root - b) / (2 * a) for sign in (1, -1)]
        return equation, name, min(roots, key=lambda root: abs(self._value(root - name)))
