"""Rates multiplied out into sums of products, so that what one state gains can be found among another's losses."""

from collections import defaultdict
from typing import TypeAlias

from dengue_kernels.symbolic.graph import ONE, TIME, Node, apply, names_in

Terms: TypeAlias = dict[tuple[Node, ...], float]  # Each product's factors, and its coefficient.
_MOST_TERMS, _MOST_FACTORS = 400, 8  # A sum or a product that would have more stays whole.


def carriers(factors: tuple[Node, ...]) -> set[str]:
    """The names without which the product is 0."""
    powers = [name for factor in factors if factor.op in ("pow", "sqrt") for name in names_in(factor.args[:1])]
    return {factor.name for factor in factors if factor.op == "symbol"} | set(powers)


def added(*parts: Terms) -> Terms:
    sizes = defaultdict(list)
    for part in parts:
        for factors, size in part.items():
            sizes[factors].append(size)
    return {factors: sum(each) for factors, each in sizes.items() if abs(sum(each)) > 1e-12 * max(map(abs, each))}


def _product(a: Terms, b: Terms) -> Terms:
    return added(*({tuple(sorted(left + right, key=id)): x * y} for left, x in a.items() for right, y in b.items()))


def two_sided(node: Node, args: list[tuple[Terms, Terms, Terms]]) -> tuple[Terms, Terms, Terms]:
    """The net terms, and apart from each other the gains and losses, since growth may hide a loss of its form."""
    net = _multiplied_out(node, [arg[0] for arg in args])
    if node.op in ("add", "sub") and sum(len(side) for arg in args for side in arg[1:]) <= _MOST_TERMS:
        gains, losses = args[1][1:] if node.op == "add" else args[1][:0:-1]
        return net, added(args[0][1], gains), added(args[0][2], losses)
    return net, {f: size for f, size in net.items() if size > 0}, {f: -size for f, size in net.items() if size < 0}


def _multiplied_out(node: Node, args: list[Terms]) -> Terms:
    minus: Terms = {(): -1.0}
    match node.op:
        case "number":
            return added({(): node.value})
        case "add" | "sub" if not any(carriers(factors) - {TIME.name} for arg in args for factors in arg):
            pass  # Such as a season or a switch, which only scales a term.
        case "add" | "sub" if len(args[0]) + len(args[1]) > _MOST_TERMS:
            pass
        case "add":
            return added(*args)
        case "sub":
            return added(args[0], _product(minus, args[1]))
        case "neg":
            return _product(minus, args[0])
        case "mul" | "div" | "where" if any(len(factors) > _MOST_FACTORS for arg in args for factors in arg):
            pass
        case "mul" if len(args[0]) * len(args[1]) <= _MOST_TERMS:
            return _product(*args)
        case "div":
            inverse = ONE / node.args[1]
            return _product(args[0], {(): inverse.value} if inverse.op == "number" else {(inverse,): 1.0})
        case "where" if node.args[0].op == "number":
            return args[1 if node.args[0].value else 2]
        case "where" if len(args[1]) + len(args[2]) <= _MOST_TERMS:
            switches = apply("where", node.args[0], 1, 0), apply("where", node.args[0], 0, 1)
            return added(*(_product({(switch,): 1.0}, case) for switch, case in zip(switches, args[1:])))
    return {(node,): 1.0}
