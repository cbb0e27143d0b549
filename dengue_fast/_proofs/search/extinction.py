"""Search for a function that falls as long as there is infection. Where there is none, tighten the bounds."""

import itertools
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from dengue_fast._proofs.checker.bounds import check_extinction
from dengue_fast._proofs.checker.limits import NotProved, require
from dengue_fast._proofs.checker.polynomials import Polynomial, total, variable
from dengue_fast._proofs.checker.region import Polytope
from dengue_fast._proofs.search.effort import Effort
from dengue_fast._proofs.search.limit_bounds import ENOUGH_MARGIN, LimitBounds, combination, floors_in
from dengue_fast._proofs.search.writing import written_polynomial
from dengue_kernels.arrays import Array

_WEIGHT_COST = 1e-10  # A product of weight 1 must raise epsilon by this much.
_QUADRATIC_LIMITS = (-1e3, 1e3)  # Of each coefficient. V needs no sign.
_POINTS_CUT = 4  # In each round.
_POINT_DECIMALS = 6  # Points that agree so far are one.
_NEGLIGIBLE_MASS = 1e-6  # Of a point in the dual solution, relative to the greatest.


def extinction_certificate(polytope: Polytope, effort: Effort) -> dict[str, Any]:
    """Return a certificate that the infection dies out, or raise NotProved."""
    bounds = LimitBounds(polytope, effort)
    denominators = bounds.positive_denominators()
    entry = _falling_function(bounds)
    steps = bounds.steps_behind(denominators, entry["products"])
    return {
        "claim": "dies_out",
        "groups": polytope.groups,
        "present": floors_in(steps),
        "steps": steps,
        "denominators": denominators,
        "extinction": entry,
    }


def _falling_function(bounds: LimitBounds) -> dict[str, Any]:
    polytope = bounds.polytope
    infected = [variable(state) for state in polytope.equations.infected]
    # An uninfected state helps if it changes only where there is infection, as S does in a single outbreak.
    no_infection = dict.fromkeys(polytope.equations.infected, 0)
    uninfected = [variable(name) for name in polytope.variables if name not in no_infection]
    helpers = [share for share in uninfected if not any(top.substituted(no_infection) for top in bounds.rate(share)[0])]
    linear = [*infected, *helpers], [(1, 1e6)] * len(infected) + [(0, 1e6)] * len(helpers)

    pairs = itertools.combinations_with_replacement(polytope.variables, 2)
    terms = [*infected, *helpers, *(variable(a) * variable(b) for a, b in pairs if no_infection.keys() & {a, b})]
    quadratic = terms, [_QUADRATIC_LIMITS] * len(terms)

    entry, _ = _attempt(bounds, *linear)
    if entry is not None:
        return entry
    effort, time_scales = bounds.effort, _time_scales(bounds)
    next_quadratic = effort.left
    while entry is None:
        known = len(bounds.facts)
        bounds.bound_all_sums()
        entry, worst = _attempt(bounds, *linear)
        if entry is None:
            _cut_off(bounds, worst, time_scales)
            entry, _ = _attempt(bounds, *linear)
        # A quadratic V gets about half of the effort, or all of it once the bounds have stopped improving.
        if entry is None and (effort.left <= next_quadratic or len(bounds.facts) == known):
            before = effort.left
            entry, worst = _attempt(bounds, *quadratic)
            next_quadratic = effort.left - (before - effort.left)
            if entry is None:
                _cut_off(bounds, worst, time_scales)
                require(len(bounds.facts) > known, "no function was found that falls wherever there is infection")
    return entry


def _cut_off(bounds: LimitBounds, points: Sequence[Array], time_scales: Sequence[float]) -> None:
    distinct = {tuple(point.round(_POINT_DECIMALS)): point for point in points}
    for point in itertools.islice(filter(bounds.holds_at, distinct.values()), _POINTS_CUT):
        for time_scale in time_scales:
            bounds.cut(point, time_scale)
    bounds.prune()


def _attempt(
    bounds: LimitBounds, terms: Sequence[Polynomial], limits: list[Any]
) -> tuple[dict[str, Any] | None, list[Array]]:
    """Return the certificate's entry for a sum of these terms that falls, or else the points that stand in the way."""
    polytope, infected = bounds.polytope, bounds.polytope.equations.infected
    rates, bottom = bounds.common_rates(terms)
    basis = bounds.basis(itertools.chain(*rates))
    columns = [-np.array([basis.vector(total(map(variable, infected))), *map(basis.vector, tops)]).T for tops in rates]
    fixed, cost = [np.zeros(len(basis.row))] * len(rates), np.r_[-1, np.zeros(len(terms))]
    limits = [(None, ENOUGH_MARGIN), *limits]
    found = bounds.cone(basis, infected).solve(columns, fixed, cost, limits, bounds.effort, _WEIGHT_COST)
    if found is None:
        return None, []
    if found.unknowns[0] > 0:
        function = combination(terms, found.unknowns[1:])
        if len(terms) > 1 and bounds.rate(function)[1] - bottom:  # A denominator has cancelled.
            return _attempt(bounds, [function], [(1, 1)])
        entry = {"function": written_polynomial(function), "products": found.products}
        try:
            check_extinction(polytope, entry, bounds.facts)
            return entry, []
        except NotProved:
            pass
    # The dual solution holds moments. Those with an infected share as a factor give a mean point for that share.
    count, points = len(polytope.variables), []
    for moments, state in itertools.product(found.duals, infected):
        own = polytope.variables.index(state)
        mass = moments[basis.row[(own,)]]
        if abs(mass) > _NEGLIGIBLE_MASS * abs(found.duals[:, 1 : count + 1]).max():
            points.append(np.array([moments[basis.row[tuple(sorted((own, k)))]] for k in range(count)]) / mass)
    return None, points


def _time_scales(bounds: LimitBounds) -> list[float]:
    """Return the mean times spent in the states, near the origin. Of those within a factor of 2, one is kept."""
    polytope = bounds.polytope
    near_origin = {name: Fraction(name not in polytope.equations.infected, 1000) for name in polytope.variables}
    exits = []
    for name in polytope.variables:
        (top, *_), bottom = bounds.rate(variable(name))
        slope = (top.derivative(name) * bottom - top * bottom.derivative(name)).substituted(near_origin).constant
        divisor = bottom.substituted(near_origin).constant
        if slope and divisor:
            exits.append(abs(float(slope / divisor**2)))
    return list({round(math.log2(rate)): 1 / rate for rate in sorted(exits, reverse=True)}.values())
