"""Move work out of the stepper: gather the terms that hold parameters alone, and share divisions."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from dengue_kernels.symbolic.graph import ONE, ZERO, Node, apply, rebuilt, walk


class _OperationPair(NamedTuple):
    """Two operations whose operands may be reordered: adding and subtracting, or multiplying and dividing."""

    operation: str
    inverse: str
    identity: Node

    def join(self, left: Node, right: Node, inverted: bool) -> Node:
        return apply(self.inverse if inverted else self.operation, left, right)


_SUM, _PRODUCT = _OperationPair("add", "sub", ZERO), _OperationPair("mul", "div", ONE)
_FAMILIES = {"add": _SUM, "sub": _SUM, "mul": _PRODUCT, "div": _PRODUCT}
_LONGEST_CHAIN = 64  # Operands that are regrouped together.


def _varying(roots: Sequence[Node], variables: Iterable[Node]) -> tuple[set[Node], list[Node]]:
    """Return all that depends on the variables, and the operations among that in order, from a single walk."""
    varying, operations = set(variables), []
    for node in walk(roots):
        if not varying.isdisjoint(node.args):
            varying.add(node)
            operations.append(node)
    return varying, operations


def regroup(roots: Sequence[Node], variables: Iterable[Node]) -> list[Node]:
    """Return equal expressions in which each sum and product has at most one operand that is free of `variables`.

    `b * I / N * S` becomes `(b / N) * I * S`, and a divisor that is used twice is inverted once.
    """
    varying, nodes = _varying(roots, variables)
    uses = Counter([*roots, *(arg for node in nodes for arg in node.args)])
    divisors = Counter(node.args[1] for node in nodes if node.op == "div")
    new: dict[Node, Node] = {}
    # For a sum or product that is not built yet: its constant part, and its other operands with whether each is
    # inverted. Most are never built, since they become part of a longer one.
    chains: dict[Node, tuple[Node, list[tuple[Node, bool]]]] = {}

    def built(node: Node) -> Node:
        if node in chains:
            result, operands = chains.pop(node)
            for operand, inverted in operands:
                result = _FAMILIES[node.op].join(result, operand, inverted)
            new[node] = result
        return new.get(node, node)

    for node in nodes:
        family = _FAMILIES.get(node.op)
        if family is None:
            new[node] = rebuilt(node, [built(arg) for arg in node.args])
            continue
        constant = family.identity
        operands: list[tuple[Node, bool]] = []
        for arg, inverted in zip(node.args, (False, node.op == family.inverse)):
            if arg not in varying:
                constant = family.join(constant, arg, inverted)
            elif node.op == "div" and inverted:
                operands.append((ONE / built(arg), False) if divisors[arg] > 1 else (built(arg), True))
            elif _FAMILIES.get(arg.op) is family and uses[arg] == 1 and len(chains[arg][1]) < _LONGEST_CHAIN:
                inner_constant, inner_operands = chains.pop(arg)
                constant = family.join(constant, inner_constant, inverted)
                operands += [(operand, not flag) for operand, flag in inner_operands] if inverted else inner_operands
            else:
                operands.append((built(arg), inverted))
        chains[node] = constant, operands
    return [built(root) for root in roots]


def constants(roots: Sequence[Node], variables: Iterable[Node]) -> list[Node]:
    """Return the largest sub-expressions that hold parameters but none of `variables`."""
    varying, nodes = _varying(roots, variables)
    edge = [*roots, *(arg for node in nodes for arg in node.args)]
    return [node for node in dict.fromkeys(edge) if node not in varying and node.op not in ("number", "data")]
