"""Take common factors out of expressions, so that they cancel before anything is computed."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dengue_kernels.symbolic.graph import ZERO, Node, apply, fold


class Factored(NamedTuple):
    """An expression in the form `rest` times each of some factors to its power."""

    rest: Node
    powers: tuple[int, ...]

    def over(self, powers: Sequence[int], factors: Sequence[Node]) -> Node:
        """Return this as one expression, divided by the factors to the given powers."""
        value = self.rest
        for factor, own, other in zip(factors, self.powers, powers):
            if own != other:
                value = apply("mul" if own > other else "div", value, apply("pow", factor, abs(own - other)))
        return value


def factored(roots: Sequence[Node], carries: Mapping[Node, int], factors: Sequence[Node]) -> list[Factored]:
    """Return the roots with their common factors taken out.

    Each symbol in `carries` stands for itself times one of the `factors`, whose place it is mapped to.
    """
    none = (0,) * len(factors)

    def rule(node: Node, args: list[Factored]) -> Factored:
        if not args:
            return Factored(node, tuple(int(carries.get(node) == place) for place in range(len(factors))))
        if node.op in ("mul", "div"):
            sign = 1 if node.op == "mul" else -1
            powers = tuple(a + sign * b for a, b in zip(args[0].powers, args[1].powers))
            return Factored(apply(node.op, args[0].rest, args[1].rest), powers)
        # A factor can be taken out of the terms of a sum or the branches of a switch, but out of no other operand.
        if node.op == "where":
            whole, terms = args[:1], args[1:]
        elif node.op in ("add", "sub", "neg"):
            whole, terms = [], args
        else:
            whole, terms = args, []
        common = tuple(map(min, zip(*(term.powers for term in terms if term.rest is not ZERO)))) or none
        operands = [*(arg.over(none, factors) for arg in whole), *(term.over(common, factors) for term in terms)]
        return Factored(apply(node.op, *operands), common)

    return fold(roots, rule)
