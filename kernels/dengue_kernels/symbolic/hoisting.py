"""Move work out of the stepper: gather the terms that hold parameters alone, and share divisions."""

from collections import Counter
from collections.abc import Iterable, Sequence

from dengue_kernels.symbolic.graph import ONE, ZERO, Node, apply, dependents, walk

_SUM, _PRODUCT = ("add", "sub"), ("mul", "div")


def regroup(roots: Sequence[Node], variables: Iterable[Node]) -> list[Node]:
    """Equal expressions in which each sum and product has at most one operand free of `variables`.

    `b * I / N * S` becomes `(b / N) * I * S`, and a divisor used twice is inverted once.
    """
    nodes = walk(roots)
    varying = dependents(roots, variables)
    uses = Counter([*roots, *(arg for node in nodes for arg in node.args)])
    divisors = Counter(node.args[1] for node in nodes if node.op == "div")
    new: dict[Node, Node] = {}
    # For a sum or product: its constant part, and its other operands with whether each is inverted.
    chains: dict[Node, tuple[Node, list[tuple[Node, bool]]]] = {}

    for node in nodes:
        family = _SUM if node.op in _SUM else _PRODUCT if node.op in _PRODUCT else None
        if node not in varying or not node.args:
            new[node] = node
        elif family is None:
            new[node] = apply(node.op, *(new[arg] for arg in node.args))
        else:
            constant = ZERO if family is _SUM else ONE
            operands: list[tuple[Node, bool]] = []
            for arg, inverted in zip(node.args, (False, node.op == family[1])):
                if arg not in varying:
                    constant = apply(family[inverted], constant, arg)
                elif node.op == "div" and inverted:
                    shared = divisors[arg] > 1
                    operands.append((ONE / new[arg], False) if shared else (new[arg], True))
                elif arg.op in family and uses[arg] == 1 and len(chains[arg][1]) < 64:
                    constant = apply(family[inverted], constant, chains[arg][0])
                    operands += [(operand, flag != inverted) for operand, flag in chains[arg][1]]
                else:
                    operands.append((new[arg], inverted))
            chains[node] = constant, operands
            for operand, inverted in operands:
                constant = apply(family[inverted], constant, operand)
            new[node] = constant
    return [new[root] for root in roots]


def constants(roots: Sequence[Node], variables: Iterable[Node]) -> list[Node]:
    """The largest sub-expressions that hold parameters but none of `variables`."""
    varying = dependents(roots, variables)
    edge = [*roots, *(arg for node in walk(roots) if node in varying for arg in node.args)]
    return [node for node in dict.fromkeys(edge) if node not in varying and node.op not in ("number", "data")]
