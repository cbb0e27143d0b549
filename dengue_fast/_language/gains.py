"""What an expression adds and what it takes away, however its terms are bracketed."""

import functools
from collections.abc import Sequence

from dengue_kernels.symbolic.calculus import cancelling_terms
from dengue_kernels.symbolic.graph import ZERO, Formula, Node, fold, number
from dengue_kernels.symbolic.system import System


def gains_and_losses(roots: Sequence[Node]) -> list[tuple[Node, Node]]:
    """For each root, two sums whose difference it is. Names and functions count as positive."""

    def rule(node: Node, parts: list[tuple[Node, Node]]) -> tuple[Node, Node]:
        if not parts:
            return (ZERO, number(-node.value)) if node.op == "number" and node.value < 0 else (node, ZERO)
        (a_gain, a_loss), (b_gain, b_loss) = parts[0], parts[-1]
        match node.op:
            case "add":
                return a_gain + b_gain, a_loss + b_loss
            case "sub":
                return a_gain + b_loss, a_loss + b_gain
            case "neg":
                return a_loss, a_gain
            case "mul":
                return a_gain * b_gain + a_loss * b_loss, a_gain * b_loss + a_loss * b_gain
            case "div":
                return a_gain / node.args[1], a_loss / node.args[1]
        return node, ZERO

    return fold(roots, rule)


@functools.lru_cache(maxsize=64)
def turnover(system: System) -> Formula:
    """The size of the terms that cancel in each equation. A rate far below it is 0 but for rounding."""
    return Formula(cancelling_terms(system.rhs))
