"""What an expression adds and what it takes away, however its terms are bracketed."""

import functools
from collections.abc import Sequence

from dengue_kernels.symbolic.graph import ONE, ZERO, Formula, Node, apply, fold, number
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

    def rule(node: Node, sizes: list[Node]) -> Node:
        if not sizes:
            return node if node.op == "data" else apply("abs", node)
        match node.op:
            case "add" | "sub":
                return sizes[0] + sizes[1]
            case "neg" | "abs":
                return sizes[0]
            case "mul":
                return sizes[0] * sizes[1]
            case "div":
                return sizes[0] / apply("abs", node.args[1])
            case "min" | "max":
                return apply("where", apply("eq", node, node.args[0]), *sizes)
            case "where":
                return apply("where", node.args[0], *sizes[1:])
            case "sin" | "cos" | "tanh" | "atan":
                return apply("abs", node) + apply("min", sizes[0], ONE)
            case "log":
                return apply("abs", node) + ONE
        return apply("abs", node)

    return Formula(fold(system.rhs, rule))
