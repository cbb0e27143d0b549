"""When the functions of time in some expressions do something that a step must not pass over."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from dengue_kernels.symbolic import calculus
from dengue_kernels.symbolic.graph import ONE, TIME, ZERO, Node, apply, dependents, fold, number, rewrite, walk

_SHORT_OF_NEWTON = 0.8  # The share of Newton's estimate that a step towards a curved switch may go.
_LAST_PLACE = 1e-16  # About the rounding error of one number, as a share of it.
_TIE = 2e-15  # Sides of a comparison that differ by this share of their `_error_scale` count as equal.
_WAVES, _STEEP = ("sin", "cos"), ("exp", "tanh", "expit", "atan")


def gaps(node: Node) -> list[Node]:
    """Return expressions that pass through zero where `node` jumps or kinks."""
    match node.op:
        case "lt" | "le" | "min" | "max":
            return [node.args[0] - node.args[1]]
        case "abs":
            return [node.args[0]]
        case "floor":
            return [node.args[0] - node, node.args[0] - node - 1]
    return []


def of_time_alone(roots: Sequence[Node], states: Iterable[Node]) -> list[Node]:
    """Return the nodes under `roots` that depend on time, and on none of the states."""
    timed = dependents(roots, [TIME]) - dependents(roots, states)
    return [node for node in walk(roots) if node in timed]


def derivatives(node: Node, time: Node = TIME) -> list[Node]:
    """Return the first three derivatives by time."""
    found = [node]
    for _ in range(3):
        found += calculus.along(found[-1:], {time.name: ONE})
    return found[1:]


def until_switch(timed: Iterable[Node]) -> Node:
    """Return the time left until the next jump or kink in these functions of time.

    It is exact where the condition is piecewise linear in time, as in `mod(t, 365) < 30`. Otherwise it falls short
    of Newton's estimate, so that steps close in on the switch, and of the time in which a higher derivative could
    close the gap.
    """
    soonest = number(math.inf)
    for computed in (gap for node in timed for gap in gaps(node)):
        rate, bend, jerk = derivatives(computed)
        gap = computed if bend is ZERO else apply("where", computed, computed, _unseen_gap(computed, rate, bend))
        for order, derivative in ((2, bend), (3, jerk)):
            if derivative is not ZERO:
                reach = apply("pow", apply("abs", gap / derivative), 1 / order)
                soonest = apply("min", soonest, apply("where", derivative, reach, math.inf))
        wait = -gap / rate * (1.0 if bend is ZERO else _SHORT_OF_NEWTON)
        ahead = apply("where", rate, apply("le", 0, wait), 0)
        soonest = apply("min", soonest, apply("where", ahead, wait, math.inf))
    return soonest


def _unseen_gap(gap: Node, rate: Node, bend: Node) -> Node:
    """Return a gap that rounding may be hiding where a curved one is exactly 0, with the sign that puts it ahead.

    A curve that only touches its level is rounded to it for a long time, which the smallest steps would crawl through.
    """
    (size,) = calculus.cancelling_terms([gap])
    nears_turn = apply("lt", rate * bend, 0)
    hidden = (size + nears_turn * apply("abs", bend) * TIME * TIME) * _LAST_PLACE
    return apply("where", bend, apply("where", apply("lt", rate, 0), hidden, -hidden), 0)


def with_ties(conditions: Sequence[Node], states: Iterable[Node]) -> list[Node]:
    """Rewrite conditions so that a function of time counts as equal to a level that it misses only by rounding.

    So data that touch 30 make `T >= 30` true and leave `T > 30` false, however they are interpolated.
    """
    jumps = [node for node in of_time_alone(conditions, states) if node.op in ("lt", "le", "floor")]
    sides = [side for node in jumps for side in node.args]
    scales = {side: scale + apply("abs", side) for side, scale in zip(sides, fold(sides, _error_scale))}
    margins = {node: sum((scales[side] for side in node.args), ZERO) * _TIE for node in jumps}

    def rule(node: Node, args: list[Node]) -> Node | None:
        if node not in margins:
            return None
        margin = apply("defined", apply("unless_huge", margins[node], margins[node]))
        if node.op == "le":
            return apply("le", args[0], args[1] + margin)
        return apply(node.op, args[0] + margin, *args[1:])

    return rewrite(conditions, rule)


def _error_scale(node: Node, scales: list[Node]) -> Node:
    """Return the size in whose last place a function of time has its rounding error, given that of its arguments."""
    size = apply("abs", node) if node.op != "data" else ZERO
    if all(scale is ZERO for scale in scales):
        return size if node is TIME else ZERO
    sizes = [apply("abs", arg) for arg in node.args if arg.op != "data"]
    match node.op:
        case "lt" | "le" | "eq" | "floor":
            return ZERO
        case "where":
            return apply("where", node.args[0], *scales[1:])
        case "mul":
            return size + sizes[0] * scales[1] + sizes[1] * scales[0]
        case "div":
            return size + (scales[0] + size * scales[1]) / sizes[1]
        case "add" | "sub" | "neg" | "abs" | "min" | "max" | "sin" | "cos":
            return sum(scales, size)
    return size


def phases(timed: Iterable[Node]) -> list[Node]:
    """Return the arguments of the sines and cosines among these functions of time."""
    return list(dict.fromkeys(node.args[0] for node in timed if node.op in _WAVES))


def exponents(timed: Sequence[Node], roots: Sequence[Node]) -> list[Node]:
    """Return the functions of time that make a smooth pulse or switch where they turn, or pass through 0.

    They are the arguments of steep functions, and the logarithms of powers and divisors. A function of time can
    divide a state, so `roots` are searched too.
    """
    known = set(timed)
    found = [node.args[0] for node in timed if node.op in _STEEP]
    found += [node.args[1] * apply("log", apply("abs", node.args[0])) for node in timed if node.op == "pow"]
    divisors = (node.args[1] for node in walk(roots) if node.op == "div" and node.args[1] in known)
    return list(dict.fromkeys([*found, *(apply("log", apply("abs", divisor)) for divisor in divisors)]))
