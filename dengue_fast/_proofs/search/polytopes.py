"""Find groups of states, and sizes for them, on which the flow points inwards."""

import copy
import itertools
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from dengue_fast._proofs.checker.equations import ExactEquations
from dengue_fast._proofs.checker.limits import NotProved, require
from dengue_fast._proofs.checker.polynomials import Monomial, total, variable
from dengue_fast._proofs.checker.region import Polytope
from dengue_fast._proofs.search.effort import Effort
from dengue_fast._proofs.search.writing import written_number

_ENLARGEMENTS = (2,) * 4 + (4,) * 6 + (32,) * 4  # The factors by which a group grows, in turn.
_TERM_COST = 1e-4  # Seconds for each term of the equations, at each corner, in one test of the outer facets.


def without_counters(equations: ExactEquations) -> list[str]:
    """Return the states but those that only count: they are uninfected, outside the region, and in no equation."""
    used = set().union(*(each.names for each in (*equations.rates.values(), *equations.denominators.values())))
    used.update(equations.infected, equations.taken_as_nonnegative, *(group.states for group in equations.region))
    return [state for state in equations.states if state in used]


def populations(equations: ExactEquations) -> list[list[str]]:
    """Return the groups of the region, and after them the other states, joined wherever one flows into another."""
    stated = [list(group.states) for group in equations.region]
    others = [state for state in without_counters(equations) if not any(state in group for group in stated)]
    return stated + _joined_by_flows(equations, others)


def _joined_by_flows(equations: ExactEquations, states: list[str]) -> list[list[str]]:
    """Join two states if a term that one loses is a term that the other gains."""
    losers: dict[Monomial, list[tuple[str, Fraction]]] = defaultdict(list)
    gainers: dict[Monomial, list[tuple[str, Fraction]]] = defaultdict(list)
    for state in states:
        for monomial, coefficient in equations.rates[state].terms.items():
            (gainers if coefficient > 0 else losers)[monomial].append((state, abs(coefficient)))
    joined = {state: {state} for state in states}
    for monomial, gains in gainers.items():
        for (source, loss), (target, gain) in itertools.product(losers[monomial], gains):
            if gain <= loss:
                union = joined[source] | joined[target]
                joined |= dict.fromkeys(union, union)
    unique = dict.fromkeys(tuple(state for state in states if state in union) for union in joined.values())
    return [list(group) for group in unique]


def invariant_polytope(equations: ExactEquations, effort: Effort) -> Polytope:
    """Try some ways to group the states. In each, enlarge the groups through whose outer facets solutions may leave."""
    remedy = "" if equations.region else ". If a population is constant, give its total under [region]"
    reason, tried = f"the solutions are not shown to be bounded{remedy}", []
    cost = _TERM_COST * sum(len(rate.terms) for rate in equations.rates.values())
    for groups in _groupings(equations):
        if groups in tried:
            continue
        tried.append(copy.deepcopy(groups))
        for factor in _ENLARGEMENTS:
            polytope = Polytope(equations, [group | {"size": written_number(group["size"])} for group in groups])
            effort.spend(cost * len(polytope.corners))
            outer = [(group, facet) for group, facet in zip(groups, polytope.simplices) if group["kind"] != "total"]
            leaking = [group for group, facet in outer if not polytope.points_inwards(facet)]
            for group in leaking:
                group["size"] *= factor
            if not leaking:
                try:
                    polytope.check_invariance()
                    return polytope
                except NotProved as error:
                    reason = str(error)
                    break
    raise NotProved(reason)


def _groupings(equations: ExactEquations) -> Iterator[list[dict[str, Any]]]:
    """Yield the model's region; the populations that the flows suggest, open or closed; and single states."""
    totals: list[dict[str, Any]] = []
    boxes: list[dict[str, Any]] = []
    for stated in equations.region:
        low, high = stated.bound
        require(high > 0, "a group of the region is empty")
        group = {"states": list(stated.states), "size": high, "kind": "total"}
        has_uninfected = not set(stated.states) <= set(equations.infected)
        if stated.is_total and low == high and has_uninfected and _is_conserved(equations, group):
            totals.append(group)
        else:
            boxes.append(group | {"kind": "at_most"})

    def absorbing(states: list[str]) -> dict[str, Any]:
        return {"states": states, "size": _likely_size(equations, states), "kind": "absorbing"}

    def covering(states: list[str]) -> dict[str, Any]:
        met = [box for box in boxes if set(states) & set(box["states"])]
        if not set(states) <= {state for box in met for state in box["states"]}:
            return absorbing(states)
        return {"states": states, "size": sum(box["size"] for box in met), "kind": "at_most"}

    unstated = populations(equations)[len(equations.region) :]
    yield totals + copy.deepcopy(boxes) + [absorbing(states) for states in unstated]
    free = [state for state in without_counters(equations) if not any(state in group["states"] for group in totals)]
    yield totals + [absorbing(states) for states in _joined_by_flows(equations, free)]
    yield totals + [covering(states) for states in _joined_by_flows(equations, free)]
    yield totals + [covering([state]) for state in free]


def _is_conserved(equations: ExactEquations, group: dict[str, Any]) -> bool:
    last, *others = group["states"]
    change = equations.over_one_denominator(total(equations.rates[state] for state in group["states"]))[0]
    return not change.substituted({last: total(map(variable, others)) * -1 + group["size"]})


def _likely_size(equations: ExactEquations, states: list[str]) -> Fraction:
    """Return a little more than the level at which the terms of the population's own rate balance, or else 1."""
    change = total(equations.rates[state] for state in states)
    change = change.substituted({name: (low + high) / 2 for name, (low, high) in equations.inputs.items()})
    levels = []
    for state in states:
        constant, linear, square = (change.terms.get(((state, k),) if k else (), Fraction(0)) for k in range(3))
        if square < 0:
            levels.append((linear + float(linear**2 - 4 * square * max(constant, 0)) ** 0.5) / (-2 * square))
        elif linear < 0:
            levels.append(constant / -linear)
    level = max(levels, default=0)
    return Fraction(f"{1.1 * float(level):.2g}") if level > 0 else Fraction(1)
