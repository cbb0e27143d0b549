"""A polytope that every solution enters and never leaves.

The states fall into groups. Each state is measured as a *share* of its group's size, so that the polytope is a product
of unit simplices. Its *facets* are the linear functions that are at least 0 on it: each share, and for each group the
outer facet, which is what its shares leave of 1. A group is of one of three kinds:

    total      Its states always add up to the size. One of them is eliminated, and is the outer facet.
    at_most    They start, and stay, with a sum of at most the size.
    absorbing  They may start anywhere, and their sum falls below the size in finite time.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from dengue_fast._proofs.checker.equations import ExactEquations
from dengue_fast._proofs.checker.limits import MOST_CORNERS, require
from dengue_fast._proofs.checker.numbers import fraction
from dengue_fast._proofs.checker.polynomials import ONE, Polynomial, degree_of, total, variable

TINY = Fraction(1, 10**60)  # Stands for "some positive number". Soundness does not depend on its value.
_EXCESS = "@excess"  # Absorbing groups are examined at every size (1 + excess) * size, with excess >= 0.
_REST = "@rest"  # What the variables of a simplex leave of 1.


class Polytope:
    """The groups of a certificate, after a check that they cover the model's region."""

    def __init__(self, equations: ExactEquations, groups: Sequence[Mapping[str, Any]]) -> None:
        self.equations, self.groups = equations, groups
        self.states = [state for group in groups for state in group["states"]]
        self._check_states()
        self.sizes: dict[str, Fraction] = {}
        self.facets: dict[str, Polynomial] = {}
        self.simplices: dict[str, list[str]] = {}  # The variables of each group, by the name of its outer facet.
        self.absorbing: list[str] = []  # The outer facets of the absorbing groups.
        for index, group in enumerate(groups):
            self._add_group(group, f"@room {index + 1}")
        self.variables = [name for names in self.simplices.values() for name in names]
        self._in_shares = {state: self.facets[state] * self.sizes[state] for state in self.states}
        self.denominators = [each.substituted(self._in_shares) for each in equations.denominators.values()]
        self.corners = self._corners()

    def _check_states(self) -> None:
        """A state may be left out if it is uninfected, acts on the others only through inputs, and cannot blow up."""
        equations, omitted = self.equations, set(self.equations.states) - set(self.states)
        require(sorted([*self.states, *omitted]) == sorted(equations.states), "the groups are not of states")
        used = [*(equations.rates[state] for state in self.states), *equations.denominators.values()]
        needed = equations.taken_as_nonnegative.union(equations.infected, *(each.names for each in used))
        require(omitted.isdisjoint(needed), "the groups leave out a state that matters")
        degrees = [degree_of(monomial) for state in omitted for monomial in equations.rates[state].collected(omitted)]
        require(max(degrees, default=0) <= 1, "a state that the groups leave out may blow up")

    def _add_group(self, group: Mapping[str, Any], outer: str) -> None:
        names, size, kind = list(group["states"]), fraction(group["size"]), group["kind"]
        require(names and size > 0 and kind in ("total", "at_most", "absorbing"), "a group is empty, or of no kind")
        self.sizes |= dict.fromkeys(names, size)
        stated = [each for each in self.equations.region if not set(names).isdisjoint(each.states)]
        if kind == "total":
            same = [each for each in stated if each.is_total and sorted(each.states) == sorted(names)]
            require(any(each.bound == (size, size) for each in same), "a total is not the model's")
            uninfected = [name for name in names if name not in self.equations.infected]
            require(uninfected, "a group with a total has only infected states")
            outer = uninfected[-1]
            names.remove(outer)
        elif kind == "at_most":
            is_bounded = set(names) <= {state for each in stated for state in each.states}
            require(is_bounded and sum(each.bound[1] for each in stated) <= size, "the model's region is not covered")
        else:
            self.absorbing.append(outer)
        self.simplices[outer] = names
        self.facets |= {name: variable(name) for name in names} | {outer: ONE - total(map(variable, names))}

    def _corners(self) -> list[dict[tuple[str, int], Fraction]]:
        """Return the corners of the box of inputs, where each power of an input counts as an input of its own.

        The rates are affine in each, so they are convex combinations of those at the corners. An inequality that is
        linear in the rates then holds throughout the box if it holds at the corners.
        """
        equations, powers = self.equations, {}
        for state in self.states:
            for name, exponent in sorted({pair for monomial in equations.rates[state].terms for pair in monomial}):
                if name in equations.inputs:
                    powers[name, exponent] = equations.interval(variable(name, exponent), "an input")
        require(2 ** len(powers) <= MOST_CORNERS, "there are too many ranges, seasons and switches at once")
        return [dict(zip(powers, ends)) for ends in itertools.product(*powers.values())]

    def rate(self, function: Polynomial) -> tuple[list[Polynomial], Polynomial]:
        """Return the time derivative of a polynomial in the shares: its numerator at each corner, and its denominator.

        The share of an eliminated state may be used too, as a variable of its own.
        """
        to_states = {name: variable(name) * (1 / self.sizes[name]) for name in function.names}
        in_states = function.substituted(to_states)
        derivative = total(in_states.derivative(name) * self.equations.rates[name] for name in function.names)
        top, bottom = self.equations.over_one_denominator(derivative)
        parts = top.substituted(self._in_shares).collected(self.equations.inputs).items()
        tops = [
            total(part * math.prod(corner[power] for power in inputs) for inputs, part in parts)
            for corner in self.corners
        ]
        return tops, bottom.substituted(self._in_shares)

    def is_nonnegative(self, polynomial: Polynomial, facet: str | None = None, any_excess: bool = False) -> bool:
        """Return whether the polynomial is shown to be at least 0 on the polytope, or on one facet of it."""
        simplices = [list(names) for names in self.simplices.values()]
        if any_excess:
            scaled = [name for outer in self.absorbing for name in self.simplices[outer]]
            polynomial = polynomial.substituted({name: variable(name) * (variable(_EXCESS) + 1) for name in scaled})
        if facet in self.simplices and not self.simplices[facet]:
            return True  # The state is alone in its total, so this facet is empty.
        if facet is not None:
            name = self.simplices[facet][-1] if facet in self.simplices else facet
            value = self.facets[facet] + variable(name) if facet in self.simplices else Polynomial()
            polynomial = polynomial.substituted({name: value})
            simplices = [[other for other in names if other != name] for names in simplices]
        return _has_bernstein_form(polynomial, simplices)

    def points_inwards(self, facet: str) -> bool:
        """Return whether the flow is shown not to leave through this facet."""
        tops, bottom = self.rate(self.facets[facet])
        margin = bottom * TINY if facet in self.absorbing else Polynomial()
        return all(self.is_nonnegative(top - margin, facet, any_excess=True) for top in tops)

    def check_invariance(self) -> None:
        """Theorem 1. A solution that starts in the region, with no denominator at 0, exists for all time. It enters the
        polytope and stays there. Its denominators stay positive, and so does each facet that is once positive.

        While the denominators are positive the rates are locally Lipschitz, and a polytope is invariant if the flow
        points inwards on each facet (Nagumo's theorem; see Blanchini 1999). This holds at every excess, and the least
        excess that a solution needs falls at a rate of at least TINY until it is 0. A denominator d with d' >= -K * d
        cannot reach 0 in finite time, by Gronwall's inequality, and the same goes for a facet. The states that are left
        out have linear equations, whose coefficients are bounded on each finite interval of time.
        """
        for group in self.groups:
            if group["kind"] == "total":
                require(not any(self.rate(total(map(variable, group["states"])))[0]), "a total is not conserved")
        for denominator in self.denominators:
            require(self.is_nonnegative(denominator, any_excess=True), "a denominator may change its sign")
            if not self.is_nonnegative(denominator - TINY, any_excess=True):
                tops, bottom = self.rate(denominator)
                allowance = denominator * bottom * (variable(_EXCESS) + 1) ** 3 * (1 / TINY)
                stays = all(self.is_nonnegative(top + allowance, any_excess=True) for top in tops)
                require(stays, "a denominator may reach 0")
        for facet in self.facets:
            fault = f"{facet} is not shown to stay at 0 or above" if facet in self.sizes else "a group may overflow"
            require(self.points_inwards(facet), fault)


def _has_bernstein_form(polynomial: Polynomial, simplices: list[list[str]]) -> bool:
    """Return whether the polynomial is a sum of products of the simplices' facets, with coefficients of at least 0.

    On a simplex, the variables and the rest add up to 1. Multiplying each term by a power of that sum makes the
    polynomial homogeneous in them, and its coefficients are then polynomials on the other simplices.
    """
    negative = {name for monomial, c in polynomial.terms.items() if c < 0 for name, _ in monomial}
    names = next((names for names in simplices if negative.intersection(names)), None)
    if names is None:
        return all(c > 0 for c in polynomial.terms.values())
    own = {*names, _REST}
    parts, homogeneous = polynomial.collected(own), Polynomial()
    for degree in range(max(map(degree_of, parts)) + 1):
        of_degree = (part * Polynomial([(m, Fraction(1))]) for m, part in parts.items() if degree_of(m) == degree)
        homogeneous = total([homogeneous * total(map(variable, own)), *of_degree])
    return all(_has_bernstein_form(part, simplices) for part in homogeneous.collected(own).values())
