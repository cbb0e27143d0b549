"""Move work out of the stepper: gather the terms that hold parameters alone, and share divisions."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from dengue_kernels.symbolic.graph import ONE, ZERO, Node, apply, dependents, walk


class _Family(NamedTuple):
    """Two operations whose operands may be reordered: adding and subtracting, or multiplying and dividing."""

    operation: str
    inverse: str
    identity: Node

    def join(self, left: Node, right: Node, inverted: bool) -> Node:
        return apply(self.inverse if inverted else self.operation, left, right)


_SUM, _PRODUCT = _Family("add", "sub", ZERO), _Family("mul", "div", ONE)
_FAMILIES = {"add": _SUM, "sub": _SUM, "mul": _PRODUCT, "div": _PRODUCT}
_LONGEST_CHAIN = 64  # Operands that are regrouped together. The cost grows with the square of this.


def regroup(roots: Sequence[Node], variables: Iterable[Node]) -> list[Node]:
    """Return equal expressions in which each sum and product has at most one operand that is free of `variables`.

    `b * I / N * S` becomes `(b / N) * I * S`, and a divisor that is used twice is inverted once.
    """
    nodes = walk(roots)
    varying = dependents(roots, variables)
    uses = Counter([*roots, *(arg for node in nodes for arg in node.args)])
    divisors = Counter(node.args[1] for node in nodes if node.op == "div")
    new: dict[Node, Node] = {}
    # For a sum or product: its constant part, and its other operands with whether each is inverted.
    chains: dict[Node, tuple[Node, list[tuple[Node, bool]]]] = {}

    for node in nodes:
        family = _FAMILIES.get(node.op)
        if node not in varying or not node.args:
            new[node] = node
        elif family is None:
            new[node] = apply(node.op, *(new[arg] for arg in node.args))
        else:
            constant = family.identity
            operands: list[tuple[Node, bool]] = []
            for arg, inverted in zip(node.args, (False, node.op == family.inverse)):
                if arg not in varying:
                    constant = family.join(constant, arg, inverted)
                elif node.op == "div" and inverted:
                    shared = divisors[arg] > 1
                    operands.append((ONE / new[arg], False) if shared else (new[arg], True))
                elif _FAMILIES.get(arg.op) is family and uses[arg] == 1 and len(chains[arg][1]) < _LONGEST_CHAIN:
                    constant = family.join(constant, chains[arg][0], inverted)
                    operands += [(operand, flag != inverted) for operand, flag in chains[arg][1]]
                else:
                    operands.append((new[arg], inverted))
            chains[node] = constant, operands
            for operand, inverted in operands:
                constant = family.join(constant, operand, inverted)
            new[node] = constant
    return [new[root] for root in roots]


def constants(roots: Sequence[Node], variables: Iterable[Node]) -> list[Node]:
    """Return the largest sub-expressions that hold parameters but none of `variables`."""
    varying = dependents(roots, variables)
    edge = [*roots, *(arg for node in walk(roots) if node in varying for arg in node.args)]
    return [node for node in dict.fromkeys(edge) if node not in varying and node.op not in ("number", "data")]
