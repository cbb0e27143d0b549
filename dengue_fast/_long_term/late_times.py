"""Split the time in some expressions in two: the t that repeats, and the t that tends to a limit."""

from collections.abc import Sequence
from typing import NamedTuple

from dengue_kernels.symbolic import timing
from dengue_kernels.symbolic.graph import TIME, Node, apply, dependents, fold, symbol, walk

LATE = symbol("@late")  # A parameter: a time so late that all that tends to a limit has reached it.
_CARRIERS = ("sin", "cos", "floor", "lookup")  # Through these, time may repeat.
_LINEAR = ("add", "sub", "neg", "mul", "div")


class _Forms(NamedTuple):
    inside: Node  # As it stands in the argument of a carrier,
    outside: Node  # and elsewhere.
    timed: bool
    repeats: bool = False  # It holds a carrier.
    stairs: bool = False  # It is linear in a floor, which a bare t may cancel, as in mod(t, 7).


def split_time(roots: Sequence[Node]) -> list[Node]:
    """The roots with LATE for each t that is in no sine, floor or series, and for each that only picks a branch."""

    def rule(node: Node, args: list[_Forms]) -> _Forms:
        if node is TIME:
            return _Forms(TIME, LATE, timed=True)
        if not any(arg.timed for arg in args):
            return _Forms(node, node, timed=False)
        inside, outside = (apply(node.op, *forms) for forms in list(zip(*args))[:2])
        stairs = any(arg.stairs for arg in args)
        if node.op in _CARRIERS:
            return _Forms(inside, inside, timed=True, repeats=True, stairs=node.op == "floor")
        if stairs and node.op in ("add", "sub", "lt", "le") and all(arg.stairs or _is_linear(arg) for arg in args):
            return _Forms(inside, inside, timed=True, repeats=True, stairs=node.op in _LINEAR)
        if any(arg.repeats for arg in args):
            linear = node.op in _LINEAR and sum(arg.timed for arg in args) == 1
            return _Forms(inside, outside, timed=True, repeats=True, stairs=stairs and linear)
        return _Forms(_last_branch(node.op, args) or inside, outside, timed=True)

    return [forms.outside for forms in fold(roots, rule)]


def _is_linear(forms: _Forms) -> bool:
    timed = dependents([forms.inside], [TIME])
    return all(node is TIME or node.op in (*_LINEAR, "where") for node in walk([forms.inside]) if node in timed)


def _last_branch(op: str, args: list[_Forms]) -> Node | None:
    a, b = args[0], args[-1]
    match op:
        case "lt" | "le":
            return apply(op, a.outside, b.outside)
        case "min" | "max":
            low, high = (a, b) if op == "min" else (b, a)
            return apply("where", apply("lt", low.outside, high.outside), a.inside, b.inside)
        case "abs":
            return apply("where", apply("lt", a.outside, 0), -a.inside, a.inside)
    return None


def late_markers(split: Sequence[Node], states: Sequence[Node]) -> list[Node]:
    """Functions of LATE that keep their signs once no switch or pulse is left to come, however brief it is."""
    late = dependents(split, [LATE]) - dependents(split, [TIME, *states])
    nodes = [node for node in walk(split) if node in late]
    found = [*(gap for node in nodes for gap in timing.gaps(node)), *timing.exponents(nodes, split)]
    found = [node for node in found if LATE in walk([node]) and TIME not in walk([node])]
    return [*found, *(timing.derivatives(node, LATE)[0] for node in found)]
