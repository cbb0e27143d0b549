"""Find groups of states, and sizes for them, on which the flow points inwards."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

from dengue_fast._proofs.checker.equations import ExactEquations
from dengue_fast._proofs.checker.limits import NotProved, require
from dengue_fast._proofs.checker.polynomials import Monomial, total, variable
from dengue_fast._proofs.checker.region import Polytope
from dengue_fast._proofs.search.effort import Effort
from dengue_fast._proofs.search.writing import written_number

Groups: TypeAlias = list[dict[str, Any]]

_ENLARGEMENTS = (2,) * 4 + (4,) * 6 + (32,) * 6  # The factors by which a group grows, in turn.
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
    return stated + _joined(others, _flows(equations, others))


class _Flow(NamedTuple):
    """A term that one state loses and another gains."""

    source: str
    target: str
    is_linear: bool  # In the states.


def _flows(equations: ExactEquations, states: Sequence[str]) -> list[_Flow]:
    losers: dict[Monomial, list[tuple[str, Fraction]]] = defaultdict(list)
    gainers: dict[Monomial, list[tuple[str, Fraction]]] = defaultdict(list)
    for state in states:
        for monomial, coefficient in equations.rates[state].terms.items():
            (gainers if coefficient > 0 else losers)[monomial].append((state, abs(coefficient)))
    return [
        _Flow(source, target, sum(power for name, power in monomial if name not in equations.inputs) < 2)
        for monomial, gains in gainers.items()
        for (source, loss), (target, gain) in itertools.product(losers[monomial], gains)
        if gain <= loss
    ]


def _joined(states: list[str], flows: Iterable[_Flow]) -> list[list[str]]:
    """Return the sets of states that these flows connect."""
    joined = {state: {state} for state in states}
    for flow in flows:
        union = joined[flow.source] | joined[flow.target]
        joined |= dict.fromkeys(union, union)
    unique = dict.fromkeys(tuple(state for state in states if state in union) for union in joined.values())
    return [list(group) for group in unique]


def along_flows(equations: ExactEquations, states: Sequence[str]) -> list[str]:
    """Return the states in the order in which flows reach them from the uninfected states that take in births."""
    flows, infected = _flows(equations, states), set(equations.infected)
    fed = {flow.target for flow in flows}

    def has_births(state: str) -> bool:
        gains = [monomial for monomial, c in equations.rates[state].terms.items() if c > 0]
        return state not in fed or any(equations.inputs.keys() >= dict(monomial).keys() for monomial in gains)

    order = [state for state in states if state not in infected and has_births(state)]
    for state in order:  # The list grows as it is read.
        targets = {flow.target for flow in flows if flow.source == state}.difference(order)
        order += sorted(filter(targets.__contains__, states), key=lambda target: target not in infected)
    return order + [state for state in states if state not in order]


def invariant_polytope(equations: ExactEquations, effort: Effort) -> Polytope:
    """Try some ways to group the states. In each, enlarge the groups through whose outer facets solutions may leave."""
    reason, tried = "the solutions are not shown to be bounded", []
    for groups in _groupings(equations):
        if groups in tried:
            continue
        tried.append(groups)
        enlarged = _enlarged(equations, groups, effort)
        if enlarged is not None:
            polytope = _polytope(equations, _tightened(equations, enlarged, groups, effort))
            try:
                polytope.check_invariance()
                return polytope
            except NotProved as error:
                reason = str(error)
    listed = {state for group in equations.region for state in group.states}
    unlisted = ", ".join(state for state in without_counters(equations) if state not in listed)
    remedy = (
        f". No [region] limits the starts of {unlisted}. If the model holds only within some bounds, give them there"
    )
    raise NotProved(reason + remedy * bool(unlisted))


def _polytope(equations: ExactEquations, groups: Groups) -> Polytope:
    return Polytope(equations, [group | {"size": written_number(group["size"])} for group in groups])


def _leaking(equations: ExactEquations, groups: Groups, effort: Effort) -> list[int]:
    """Return the positions of the groups on whose outer facets the flow is not shown to point inwards."""
    polytope = _polytope(equations, groups)
    effort.spend(_TERM_COST * sum(len(rate.terms) for rate in equations.rates.values()) * len(polytope.corners))
    outer = [(k, facet) for k, facet in enumerate(polytope.simplices) if groups[k]["kind"] != "total"]
    return [k for k, facet in outer if not polytope.points_inwards(facet)]


def _scaled(groups: Groups, positions: Sequence[int], factor: Fraction | int) -> Groups:
    return [group | {"size": group["size"] * factor} if k in positions else group for k, group in enumerate(groups)]


def _enlarged(equations: ExactEquations, groups: Groups, effort: Effort) -> Groups | None:
    """Return the groups at sizes at which none leaks, if there are any."""
    for factor in _ENLARGEMENTS:
        leaking = _leaking(equations, groups, effort)
        if not leaking:
            return groups
        groups = _scaled(groups, leaking, factor)
    return None


def _tightened(equations: ExactEquations, groups: Groups, least: Groups, effort: Effort) -> Groups:
    """Halve the groups while none leaks. States that fill only a sliver of their group make the programs imprecise."""
    before = None
    while groups != before:
        before = groups
        for position, limit in enumerate(least):
            smaller = _scaled(groups, [position], Fraction(1, 2))
            if smaller[position]["size"] > limit["size"] and not _leaking(equations, smaller, effort):
                groups = smaller
    return groups


def _groupings(equations: ExactEquations) -> Iterator[Groups]:
    """Yield the model's region, the populations that the flows suggest, and then ever smaller parts of those."""
    totals: Groups = []
    boxes: Groups = []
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

    listed = {state for group in equations.region for state in group.states}
    unlisted = [state for state in without_counters(equations) if state not in listed]
    free = [state for state in without_counters(equations) if not any(state in group["states"] for group in totals)]
    for flows_of in (_flows_among_hosts, _flows):
        yield totals + boxes + [absorbing(states) for states in _joined(unlisted, flows_of(equations, unlisted))]
        yield totals + [absorbing(states) for states in _joined(free, flows_of(equations, free))]
        yield totals + [covering(states) for states in _joined(free, flows_of(equations, free))]
    yield totals + [
        covering(states) for states in _joined(free, (f for f in _flows(equations, free) if not f.is_linear))
    ]
    yield totals + [covering([state]) for state in free]


def _flows_among_hosts(equations: ExactEquations, states: Sequence[str]) -> list[_Flow]:
    """Leave out the flows from stages that cannot yet be infected, such as larvae. These have bounds of their own."""
    flows, infected = _flows(equations, states), set(equations.infected)
    hosts = infected.union(flow.source for flow in flows if flow.target in infected)
    for _ in states:
        hosts.update([flow.target for flow in flows if flow.source in hosts])
    return [flow for flow in flows if flow.source in hosts]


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
