"""When the functions of time in some expressions do something that a step must not pass over."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from dengue_kernels.symbolic import calculus
from dengue_kernels.symbolic.graph import ONE, TIME, ZERO, Node, apply, dependents, number, walk

_SHORT_OF_NEWTON = 0.8
_WAVES, _STEEP = ("sin", "cos"), ("exp", "tanh", "expit", "atan")


def gaps(node: Node) -> list[Node]:
    """Expressions that pass through zero where `node` jumps or kinks."""
    match node.op:
        case "lt" | "le" | "min" | "max":
            return [node.args[0] - node.args[1]]
        case "abs":
            return [node.args[0]]
        case "floor":
            return [node.args[0] - node, node.args[0] - node - 1]
    return []


def of_time_alone(roots: Sequence[Node], states: Iterable[Node]) -> list[Node]:
    timed = dependents(roots, [TIME]) - dependents(roots, states)
    return [node for node in walk(roots) if node in timed]


def derivatives(node: Node, time: Node = TIME) -> list[Node]:
    """By time, of orders 1 to 3."""
    found = [node]
    for _ in range(3):
        found += calculus.along(found[-1:], {time.name: ONE})
    return found[1:]


def until_switch(timed: Iterable[Node]) -> Node:
    """The time left until the next jump or kink in these functions of time.

    It is exact where the condition is piecewise linear in time, as in `mod(t, 365) < 30`. Otherwise it falls short
    of Newton's estimate, so that steps close in on the switch, and of the time in which a higher derivative could
    close the gap.
    """
    soonest = number(math.inf)
    for gap in (gap for node in timed for gap in gaps(node)):
        rate, bend, jerk = derivatives(gap)
        for order, derivative in ((2, bend), (3, jerk)):
            if derivative is not ZERO:
                reach = apply("pow", apply("abs", gap / derivative), 1 / order)
                soonest = apply("min", soonest, apply("where", derivative, reach, math.inf))
        wait = -gap / rate * (1.0 if bend is ZERO else _SHORT_OF_NEWTON)
        ahead = apply("where", rate, apply("le", 0, wait), 0)
        soonest = apply("min", soonest, apply("where", ahead, wait, math.inf))
    return soonest


def phases(timed: Iterable[Node]) -> list[Node]:
    """The arguments of sines and cosines."""
    return list(dict.fromkeys(node.args[0] for node in timed if node.op in _WAVES))


def exponents(timed: Sequence[Node], roots: Sequence[Node]) -> list[Node]:
    """Functions of time that make a smooth pulse or switch where they turn, or pass through 0.

    They are the arguments of steep functions, and the logarithms of powers and divisors. A function of time can
    divide a state, so `roots` are searched too.
    """
    known = set(timed)
    found = [node.args[0] for node in timed if node.op in _STEEP]
    found += [node.args[1] * apply("log", apply("abs", node.args[0])) for node in timed if node.op == "pow"]
    divisors = (node.args[1] for node in walk(roots) if node.op == "div" and node.args[1] in known)
    return list(dict.fromkeys([*found, *(apply("log", apply("abs", divisor)) for divisor in divisors)]))
