"""Shrink a polytope that holds every limit set, one linear inequality at a time."""

import itertools
import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from scipy.optimize import nnls

from dengue_fast._proofs.checker import bounds
from dengue_fast._proofs.checker.bounds import BELOW_FLOOR, Facts
from dengue_fast._proofs.checker.limits import NotProved, require
from dengue_fast._proofs.checker.polynomials import ONE, Polynomial, total, variable
from dengue_fast._proofs.checker.region import Polytope
from dengue_fast._proofs.search.effort import Effort
from dengue_fast._proofs.search.polytopes import along_flows
from dengue_fast._proofs.search.products import UNIT, MonomialBasis, ProductCone, monomial_basis
from dengue_fast._proofs.search.writing import rounded, written_polynomial
from dengue_kernels.arrays import Array

# What an inequality keeps in hand, for the errors of the linear program. The second is for when the checker refuses it.
_MARGINS = (2e-8, 1e-6)
_WEIGHT_COST = 1e-7  # A product of weight 1 must lower a ceiling by this much.
_TIME_SCALES = (1e-6, 1e7)  # The least and the greatest q in U + q U' < b.
_LEAST_GAIN, _LEAST_RELATIVE_GAIN = 1e-6, 1e-4  # A bound that improves by less is not worth a step.
_LEAST_CUT = 1e-5
_REDUNDANT = 1e-9  # A fact that lies this near to a sum of others adds nothing.
_MOST_MONOMIALS = 6000
ENOUGH_MARGIN = 1e-2  # A program stops raising the rate of growth or decline, epsilon, here.
_GROWTH_WEIGHTS = (1, 1e6)
_DENOMINATOR_ROUNDS = 3
_BISECTIONS = 12  # For the height of a floor.
_IMPLICATION_COST = 2e-4  # Seconds.
_PRODUCT_COST, _TERM_COST = 2e-6, 1e-5  # Seconds to set up one product, and to check one term of one exactly.

_multisets = itertools.combinations_with_replacement


class LimitBounds:
    """The facts that are known so far, and the steps that show them. The checker passes each step as it is added."""

    def __init__(self, polytope: Polytope, effort: Effort, given: Facts | None = None, prefix: str = "@bound") -> None:
        self.polytope, self.effort, self._prefix = polytope, effort, prefix
        self.facts: Facts = dict(given or polytope.facets)
        self.steps: dict[str, dict[str, Any]] = {}
        self._variables = tuple(polytope.variables)
        self._linear = monomial_basis(self._variables, 1)
        self._rows = {name: self._linear.vector(fact) for name, fact in (self.facts | {UNIT: ONE}).items()}
        self._facets = [name for name, facet in polytope.facets.items() if facet.names]
        self._active = [name for name, fact in self.facts.items() if fact.names]
        self._for_denominators: list[str] = []
        self._cones: dict[tuple, ProductCone] = {}
        self._rates: dict[frozenset, tuple[list[Polynomial], Polynomial]] = {}
        self._common_rates: dict[tuple, tuple[list[list[Polynomial]], Polynomial]] = {}

    def rate(self, function: Polynomial) -> tuple[list[Polynomial], Polynomial]:
        key = frozenset(function.terms.items())
        if key not in self._rates:
            self._rates[key] = self.polytope.rate(function)
        return self._rates[key]

    def common_rates(self, functions: Sequence[Polynomial]) -> tuple[list[list[Polynomial]], Polynomial]:
        """Return the functions' rates by corner, over the denominator that the rate of almost any sum of them has."""
        key = tuple(frozenset(function.terms.items()) for function in functions)
        if key not in self._common_rates:
            self._common_rates[key] = self._over_common_denominator(functions)
        return self._common_rates[key]

    def _over_common_denominator(self, functions: Sequence[Polynomial]) -> tuple[list[list[Polynomial]], Polynomial]:
        generic = total(function * Fraction(k * k + 1009, 1000 + k) for k, function in enumerate(functions))
        common, columns = self.rate(generic)[1], []
        for tops, bottom in map(self.rate, functions):
            factor = common.quotient(bottom)
            require(factor, "the rates have no common denominator")
            columns.append([top * factor for top in tops])
        return [list(at_corner) for at_corner in zip(*columns)], common

    def basis(self, polynomials: Iterable[Polynomial], least: int = 2) -> MonomialBasis:
        degree = max(least, *(polynomial.degree for polynomial in polynomials))
        require(math.comb(len(self._variables) + degree, degree) <= _MOST_MONOMIALS, "the equations are too large")
        return monomial_basis(self._variables, degree)

    def cone(self, basis: MonomialBasis, with_one_of: Sequence[str] = ()) -> ProductCone:
        """Return products of the active facts. To keep them few, beyond two factors all but one are facets."""
        key = (basis.degree, tuple(with_one_of))
        if key not in self._cones:
            every, free = [UNIT, *self._active], basis.degree - bool(with_one_of)
            wide = free if free <= 2 else 1
            count = math.comb(len(self._facets) + free - wide, free - wide) * math.comb(len(every) + wide, wide)
            self.effort.spend(_PRODUCT_COST * count * max(len(with_one_of), 1))
            products = {a + b for a in _multisets([UNIT, *self._facets], free - wide) for b in _multisets(every, wide)}
            if free == 3:
                products |= {(floor, *pair) for floor in self._for_denominators for pair in _multisets(every, 2)}
            if with_one_of:
                products = {(state, *others) for state in with_one_of for others in products}
            self._cones[key] = ProductCone(basis, sorted({tuple(sorted(each)) for each in products}), self._rows)
        return self._cones[key]

    def _accept(self, step: dict[str, Any]) -> str | None:
        """Add the step's fact and return its name, if the checker passes it."""
        products = itertools.chain(*step["products"])
        self.effort.spend(
            _TERM_COST * sum(math.prod(len(self.facts.get(n, ONE).terms) for n in p) for _, p in products)
        )
        try:
            fact = (bounds.floor_fact if "floor" in step else bounds.ceiling_fact)(self.polytope, step, self.facts)
        except NotProved:
            return None
        name = f"{self._prefix} {len(self.steps) + 1}"
        self.facts[name], self.steps[name], self._rows[name] = fact, {"name": name, **step}, self._linear.vector(fact)
        self._active.append(name)
        self._cones = {}
        return name

    def _follows(self, row: Array, among: Sequence[str]) -> bool:
        """Return whether a linear function is at least 0 where these facts hold: it is then a sum of them (Farkas)."""
        self.effort.spend(_IMPLICATION_COST)
        try:
            return nnls(np.array([self._rows[name] for name in (UNIT, *among)]).T, row)[1] < _REDUNDANT
        except RuntimeError:  # It did not converge.
            return False

    def _may_vanish(self, bottom: Polynomial) -> bool:
        """Return whether it has a linear denominator as a factor, which the active facts do not keep above 0."""
        for denominator in self.polytope.denominators:
            if denominator.degree == 1 and bottom.names >= denominator.names:
                row = self._linear.vector(denominator)
                is_positive = self._follows(row / abs(row).max() - _MARGINS[0] * self._rows[UNIT], self._active)
                if not is_positive and bottom.quotient(denominator):
                    return True
        return False

    def bound(self, function: Polynomial) -> str | None:
        """Look for the lowest ceiling of a linear function, and return the new fact's name if it is an improvement."""
        tops, bottom = self.rate(function)
        if self._may_vanish(bottom):
            return None  # The program would fail by its margin alone, which takes the solver very long to find.
        basis = self.basis([*tops, bottom * function])
        columns = [np.c_[basis.vector(bottom), -basis.vector(top)] for top in tops]
        for margin in _MARGINS:
            fixed = [-basis.vector(bottom * function + Fraction(margin))] * len(tops)
            limits = [(None, None), _TIME_SCALES]
            found = self.cone(basis).solve(columns, fixed, [1, 0], limits, self.effort, _WEIGHT_COST)
            if found is None:
                return None
            higher = found.unknowns[0] + _LEAST_GAIN + _LEAST_RELATIVE_GAIN * abs(found.unknowns[0])
            if self._follows(self._linear.vector(function * -1 + Fraction(higher)), self._active):
                return None
            if name := self._accept(_ceiling_step(function, found.unknowns[0], found.unknowns[1], found.products)):
                return name
        return None

    def holds_at(self, point: Array) -> bool:
        """Return whether no active fact cuts off the point."""
        return all(self._rows[name] @ np.r_[1, point] > -_LEAST_CUT for name in self._active)

    def cut(self, point: Array, time_scale: float) -> None:
        """Look for the linear function whose ceiling, at this time scale, cuts off the point most deeply."""
        shares = [variable(name) for name in self._variables]
        rates, bottom = self.common_rates(shares)
        basis = self.basis([bottom * shares[0], *itertools.chain(*rates)])
        time_scale = float(rounded(time_scale))
        values = np.array([basis.vector(bottom * share) for share in shares])
        columns = [
            np.vstack([basis.vector(bottom), -values - time_scale * np.array([basis.vector(top) for top in tops])]).T
            for tops in rates
        ]
        fixed = [-_MARGINS[0] * basis.vector(ONE)] * len(rates)
        depth, limits = np.r_[1, -point], [(None, None)] + [(-1, 1)] * len(shares)
        found = self.cone(basis).solve(columns, fixed, depth, limits, self.effort, _WEIGHT_COST)
        if found is None or found.unknowns @ depth >= -_LEAST_CUT:
            return
        function = combination(shares, found.unknowns[1:])
        if not self._accept(_ceiling_step(function, found.unknowns[0], time_scale, found.products)) and function:
            self.bound(function)  # It may need a wider margin, or have a simpler denominator than the program assumed.

    def growth(self, states: Sequence[str], height: float, weights: Array | None = None) -> dict[str, Any] | None:
        """Return a step that shows a floor for a sum of these states, if the checker passes it.

        Without `weights`, any will do. Then the height must be so small that they hardly matter.
        """
        shares = [variable(state) for state in states]
        rates, _ = self.common_rates(shares if weights is None else [combination(shares, weights)])
        basis, count = self.basis(itertools.chain(*rates)), len(rates[0])
        columns = [np.array([-basis.vector(total(shares)), *map(basis.vector, tops)]).T for tops in rates]
        fixed = [np.zeros(len(basis.row))] * len(rates)
        cost = np.r_[-1, np.zeros(count)]
        limits = [(None, ENOUGH_MARGIN)] + [_GROWTH_WEIGHTS if weights is None else (1, 1)] * count
        found = self.cone(basis, states).solve(columns, fixed, cost, limits, self.effort)
        if found is None or found.unknowns[0] <= 0:
            return None
        written = dict(zip(states, map(rounded, found.unknowns[1:] if weights is None else weights)))
        step = {"weights": written, "floor": rounded(height), "products": found.products}
        try:
            bounds.floor_fact(self.polytope, step, self.facts)
        except NotProved:
            return None
        return step

    def floor(self, states: Sequence[str], weights: Array) -> str | None:
        """Look for the highest floor of a weighted sum that grows while it is small. No weight is above 1."""
        low, high, best = 0.0, 1.0, None
        size = self._linear.vector(combination([variable(state) for state in states], weights))
        self._active.append(BELOW_FLOOR)
        for _ in range(_BISECTIONS):
            height = float(rounded((low + high) / 2))
            self._rows[BELOW_FLOOR] = height * self._rows[UNIT] - size
            self._cones = {}
            step = self.growth(states, height, weights)
            low, high, best = (height, high, step) if step else (low, height, best)
        self._active.remove(BELOW_FLOOR)
        self._cones = {}
        return self._accept(best) if best else None

    def _life_cycle_floor(self, adults: Sequence[str]) -> str | None:
        """Look for a floor of a population together with the earlier stages that feed it, such as larvae."""
        rates, states = self.polytope.equations.rates, list(adults)
        for state in states:  # The list grows as it is read.
            states += [
                name for name in self._variables if rates[state].terms.get(((name, 1),), 0) > 0 and name not in states
            ]
        if len(states) == len(adults):
            return None
        # The slopes of the rates where the population is 0 are a Metzler matrix. Its left Perron vector grows fastest.
        lowest = {name: low for name, (low, _) in self.polytope.equations.inputs.items()}
        terms = [rates[state].substituted(lowest).terms for state in states]
        slopes = np.array([[float(each.get(((name, 1),), 0)) for name in states] for each in terms])
        values, vectors = np.linalg.eig(slopes.T)
        weights = abs(vectors[:, values.real.argmax()]) * [float(self.polytope.sizes[state]) for state in states]
        return self.floor(states, weights / weights.max()) if values.real.max() > 0 and weights.min() > 0 else None

    def positive_denominators(self) -> list[Any]:
        """Find floors for the populations in denominators, and return the products that keep those above 0."""
        in_denominators = set().union(*(each.names for each in self.polytope.denominators))
        has_no_constant = any(each.constant <= 0 for each in self.polytope.denominators)
        for states in self.polytope.simplices.values():
            if has_no_constant and in_denominators.intersection(states):
                size = total(map(variable, states))
                name = self.bound(size * -1) or self.floor(states, np.ones(len(states)))
                if name is None and self._life_cycle_floor(states):
                    name = self.bound(size * -1)
                self._for_denominators += [name] if name else []
        return [self._positive(denominator) for denominator in self.polytope.denominators]

    def _positive(self, denominator: Polynomial) -> list[Any]:
        """Return products that keep the denominator above 0. It may be a part of a population, and need more facts."""
        basis = self.basis([denominator], least=1)
        column, fixed = -basis.vector(ONE)[:, None], basis.vector(denominator)
        for _ in range(_DENOMINATOR_ROUNDS):
            found = self.cone(basis).solve([column], [fixed], [-1], [(None, None)], self.effort)
            if found is not None and found.unknowns[0] > _MARGINS[0] * abs(fixed).max():
                return found.products[0]
            if denominator.degree == 1 and (name := self.bound(denominator * (-1 / Fraction(abs(fixed).max())))):
                self._for_denominators.append(name)
            self.bound_all_sums()
        states = ", ".join(sorted(denominator.names))
        raise NotProved(f"the denominator that holds {states} is not shown to stay away from 0")

    def bound_all_sums(self) -> None:
        """Bound each state from above and below, and some sums in each group: all its states, the infected, the
        uninfected, and the first few along its flows. In such sums the terms of new infections tend to cancel.
        """
        infected, sums = set(self.polytope.equations.infected), []
        for group in self.polytope.simplices.values():
            states = along_flows(self.polytope.equations, group)
            sums += [states, [s for s in states if s not in infected], [s for s in states if s in infected]]
            sums += [states[:count] for count in range(2, len(states))]
            sums += [[state] for state in states]
        for added in dict.fromkeys(map(tuple, sums)):
            if added:
                self.bound(total(map(variable, added)))
            if not infected.issuperset(added):
                self.bound(total(map(variable, added)) * -1)
        self.prune()

    def prune(self) -> None:
        """Stop using the facts that follow from the others."""
        for name in list(self._active):
            if self._follows(self._rows[name], [other for other in self._active if other != name]):
                self._active.remove(name)
        self._cones = {}

    def steps_behind(self, *uses: Sequence[Any]) -> list[dict[str, Any]]:
        """Return, in order, the steps that these lists of products rest on."""

        def names(lists: Iterable[Any]) -> set[str]:
            return {name for products in lists for _, factors in products for name in factors}

        needed = names(itertools.chain(*uses))
        for name, step in reversed(self.steps.items()):
            if name in needed:
                needed |= names(step["products"])
        return [step for name, step in self.steps.items() if name in needed]


def combination(functions: Sequence[Polynomial], weights: Array) -> Polynomial:
    """Return the sum of the functions, with the weights rounded to decimals."""
    return total(function * Fraction(rounded(weight)) for function, weight in zip(functions, weights))


def _ceiling_step(function: Polynomial, ceiling: float, time_scale: float, products: list[Any]) -> dict[str, Any]:
    return {
        "function": written_polynomial(function),
        "ceiling": rounded(ceiling),
        "time_scale": rounded(time_scale),
        "products": products,
    }


def floors_in(steps: Sequence[dict[str, Any]]) -> list[list[str]]:
    """Return the sets of states of which these steps need one to start above 0."""
    return [list(step["weights"]) for step in steps if "floor" in step]
