"""Find groups of states, and sizes for them, on which the flow points inwards."""

import itertools
from collections import defaultdict
from fractions import Fraction
from typing import Any

from dengue_fast._proofs.checker.equations import ExactEquations
from dengue_fast._proofs.checker.limits import NotProved, require
from dengue_fast._proofs.checker.polynomials import total, variable
from dengue_fast._proofs.checker.region import Polytope
from dengue_fast._proofs.search.effort import Effort
from dengue_fast._proofs.search.writing import written_number

_DOUBLINGS = 5  # Of a group's size, before its states are given a group each.
_MOST_ENLARGEMENTS = 60
_TERM_COST = 2e-4  # Seconds for each term of the equations, at each corner, in one test of all facets.


def without_counters(equations: ExactEquations) -> list[str]:
    """Return the states but those that only count: they are uninfected, outside the region, and in no equation."""
    used = set().union(*(each.names for each in (*equations.rates.values(), *equations.denominators.values())))
    used.update(equations.infected, *(group.states for group in equations.region))
    return [state for state in equations.states if state in used]


def populations(equations: ExactEquations) -> list[list[str]]:
    """Return the groups of the region, and after them the other states, joined wherever one flows into another."""
    stated = [list(group.states) for group in equations.region]
    others = [state for state in without_counters(equations) if not any(state in group for group in stated)]
    losers, gainers = defaultdict(list), defaultdict(list)
    for state in others:
        for monomial, coefficient in equations.rates[state].terms.items():
            (gainers if coefficient > 0 else losers)[monomial].append((state, abs(coefficient)))
    joined = {state: {state} for state in others}
    for monomial, gains in gainers.items():
        for (source, loss), (target, gain) in itertools.product(losers[monomial], gains):
            if gain <= loss:
                union = joined[source] | joined[target]
                joined |= dict.fromkeys(union, union)
    unique = dict.fromkeys(tuple(state for state in others if state in union) for union in joined.values())
    return stated + [list(group) for group in unique]


def invariant_polytope(equations: ExactEquations, effort: Effort) -> Polytope:
    """Start from the model's region, and enlarge or split each group that leaks."""
    groups = _first_groups(equations)
    first_sizes = {state: Fraction(group["size"]) for group in groups for state in group["states"]}
    for attempt in range(_MOST_ENLARGEMENTS):
        polytope = Polytope(equations, [group | {"size": written_number(group["size"])} for group in groups])
        effort.spend(_TERM_COST * len(polytope.corners) * sum(len(rate.terms) for rate in equations.rates.values()))
        leaks = polytope.leaks()
        if not leaks:
            polytope.check_invariance()
            return polytope
        leaking = [group for group, outer in zip(groups, polytope.simplices) if outer in leaks]
        growing = [group for group in leaking if group["kind"] != "total"]
        require(growing, f"{leaks[0]} is not shown to stay at 0 or above")
        for group in growing:
            group["size"] *= 2
            has_had_its_turn = _DOUBLINGS if group["kind"] == "at_most" else _MOST_ENLARGEMENTS // 2
            if attempt == has_had_its_turn and len(group["states"]) > 1:
                groups.remove(group)
                groups += [group | {"states": [state], "size": first_sizes[state]} for state in group["states"]]
    remedy = "" if equations.region else ". If a population is constant, give its total under [region]"
    raise NotProved(f"the solutions are not shown to be bounded{remedy}")


def _first_groups(equations: ExactEquations) -> list[dict[str, Any]]:
    groups: list[dict[str, Any]] = []
    for stated in equations.region:
        low, high = stated.bound
        require(high > 0, "a group of the region is empty")
        is_total = stated.is_total and low == high and not set(stated.states) <= set(equations.infected)
        groups.append({"states": list(stated.states), "size": high, "kind": "total" if is_total else "at_most"})
        if is_total and not _is_conserved(equations, groups[-1]):
            groups[-1]["kind"] = "at_most"
    for states in populations(equations)[len(groups) :]:
        groups.append({"states": states, "size": _likely_size(equations, states), "kind": "absorbing"})
    return groups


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
