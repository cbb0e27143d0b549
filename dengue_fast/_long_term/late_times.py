"""Split the time in some expressions in two: the t that repeats, and the t that tends to a limit.

Time can repeat only through a *repeating function*: a sine, a cosine, a floor or a series.
"""

from collections.abc import Sequence
from typing import NamedTuple

from dengue_kernels.symbolic import timing
from dengue_kernels.symbolic.graph import TIME, Node, apply, dependents, fold, symbol, walk

LATE = symbol("@late")  # A parameter: a time so late that all that tends to a limit has reached it.
_REPEATING = ("sin", "cos", "floor", "lookup")
_LINEAR = ("add", "sub", "neg", "mul", "div")


class _LateForms(NamedTuple):
    """What an expression becomes at late times."""

    inside: Node  # Its form in the argument of a repeating function, where t stays.
    outside: Node  # Its form elsewhere, where t is LATE.
    has_time: bool
    repeats: bool = False  # It holds a repeating function of time.
    has_steps: bool = False  # It is linear in a floor of time, which a bare t may cancel, as in mod(t, 7).


def split_time(roots: Sequence[Node]) -> list[Node]:
    """Return the roots with LATE for each t that is in no repeating function, and for each that only picks a branch."""
    return [forms.outside for forms in fold(roots, _late_forms)]


def _late_forms(node: Node, args: list[_LateForms]) -> _LateForms:
    """Return the forms that a node takes at late times, given those of its arguments."""
    if node is TIME:
        return _LateForms(TIME, LATE, has_time=True)
    if not any(arg.has_time for arg in args):
        return _LateForms(node, node, has_time=False)
    inside = apply(node.op, *(arg.inside for arg in args))
    outside = apply(node.op, *(arg.outside for arg in args))
    has_steps = any(arg.has_steps for arg in args)
    if node.op in _REPEATING:
        return _LateForms(inside, inside, has_time=True, repeats=True, has_steps=node.op == "floor")
    if has_steps and node.op in ("add", "sub", "lt", "le") and all(arg.has_steps or _is_linear(arg) for arg in args):
        return _LateForms(inside, inside, has_time=True, repeats=True, has_steps=node.op in _LINEAR)
    if any(arg.repeats for arg in args):
        is_linear = node.op in _LINEAR and sum(arg.has_time for arg in args) == 1
        return _LateForms(inside, outside, has_time=True, repeats=True, has_steps=has_steps and is_linear)
    return _LateForms(_on_last_branch(node.op, args) or inside, outside, has_time=True)


def _is_linear(forms: _LateForms) -> bool:
    """Return whether time enters the expression only through arithmetic and `where`."""
    timed = dependents([forms.inside], [TIME])
    return all(node is TIME or node.op in (*_LINEAR, "where") for node in walk([forms.inside]) if node in timed)


def _on_last_branch(op: str, args: list[_LateForms]) -> Node | None:
    """Return a switch with its side chosen at the time LATE, and with t left in its value. Other nodes give None."""
    first, second = args[0], args[-1]
    match op:
        case "lt" | "le":
            return apply(op, first.outside, second.outside)
        case "min":
            return apply("where", apply("lt", first.outside, second.outside), first.inside, second.inside)
        case "max":
            return apply("where", apply("lt", second.outside, first.outside), first.inside, second.inside)
        case "abs":
            return apply("where", apply("lt", first.outside, 0), -first.inside, first.inside)
    return None


def late_markers(split: Sequence[Node], states: Sequence[Node]) -> list[Node]:
    """Return functions of LATE whose last change of sign dates the last switch or pulse, however brief that is."""
    late = dependents(split, [LATE]) - dependents(split, [TIME, *states])
    nodes = [node for node in walk(split) if node in late]
    found = [*(gap for node in nodes for gap in timing.gaps(node)), *timing.exponents(nodes, split)]
    found = [node for node in found if LATE in walk([node]) and TIME not in walk([node])]
    return [*found, *(timing.derivatives(node, LATE)[0] for node in found)]
