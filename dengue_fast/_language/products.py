"""An expression as a sum of signed products."""

import functools
import math
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

from dengue_kernels.symbolic.graph import ONE, ZERO, Node, apply, fold, number

MOST_TERMS = 50_000  # Products of sums multiply out to very many.


class Term(NamedTuple):
    sign: int
    factors: tuple[tuple[Node, int], ...]  # Each with the power 1 or -1.

    @property
    def above(self) -> list[Node]:
        return [factor for factor, power in self.factors if power > 0]

    @property
    def size(self) -> Node:
        return functools.reduce(lambda node, f: node * f[0] if f[1] > 0 else node / f[0], self.factors, ONE)

    def beyond(self, other: "Term") -> list[Node]:
        """The factors that it has more, if it has all of the other's."""
        own, others = Counter(self.factors), Counter(other.factors)
        return [factor for factor, _ in own - others] if own >= others else []


class TooManyTerms(Exception):
    pass


def summands(node: Node) -> list[Term]:
    """The parts of a sum."""
    found, stack = [], [(1, node)]
    while stack:
        sign, node = stack.pop()
        if node.op in ("add", "sub"):
            stack += [(sign if node.op == "add" else -sign, node.args[1]), (sign, node.args[0])]
        elif node.op == "neg":
            stack.append((-sign, node.args[0]))
        elif node is not ZERO:
            found.append(_product(sign, node))
    return found


def _product(sign: int, node: Node) -> Term:
    factors: list[tuple[Node, int]] = []
    stack = [(node, 1)]
    while stack:
        node, power = stack.pop()
        if len(factors) > MOST_TERMS:
            raise TooManyTerms
        if node.op in ("mul", "div"):
            stack += [(node.args[1], power if node.op == "mul" else -power), (node.args[0], power)]
        elif node.op == "neg" or (node.op == "number" and node.value < 0):
            sign = -sign
            stack.append((-node, power))
        else:
            factors.append((node, power))
    return Term(sign, tuple(factors))


def vanishes(root: Node, states: Collection[str]) -> bool:
    """Whether its form shows that it is 0 when these states are."""

    def rule(node: Node, args: list[Node]) -> Node:
        if not args:
            return ZERO if node.name in states else number(math.pi) if node.name == "pi" else node
        if (node.op in ("div", "pow") and args[0] is ZERO) or (node.op == "min" and ZERO in args):
            return ZERO
        return apply(node.op, *args)

    return fold([root], rule)[0] is ZERO
