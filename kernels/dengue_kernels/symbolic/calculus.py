"""Exact derivatives of expression graphs, by the chain rule."""

from collections.abc import Mapping, Sequence

from dengue_kernels.symbolic.graph import ONE, ZERO, Node, apply, fold, symbol


def along(roots: Sequence[Node], direction: Mapping[str, Node]) -> list[Node]:
    """The derivative of each root when the named symbols change at the given rates."""

    def rule(node: Node, rates: list[Node]) -> Node:
        if all(rate is ZERO for rate in rates):
            return direction.get(node.name, ZERO)
        return _chain(node, rates)

    return fold(roots, rule)


def jacobian(roots: Sequence[Node], names: Sequence[str]) -> list[Node]:
    """The entries of d roots / d names, row by row."""
    columns = [along(roots, {name: ONE}) for name in names]
    return [column[row] for row in range(len(roots)) for column in columns]


def direction(label: str, names: Sequence[str]) -> dict[str, Node]:
    """A fresh symbol for the rate of each name."""
    return {name: symbol(f"@{label} {name}") for name in names}


def _chain(node: Node, rates: list[Node]) -> Node:
    a, b, da, db = node.args[0], node.args[-1], rates[0], rates[-1]
    match node.op:
        case "add" | "sub" | "neg":
            return apply(node.op, *rates)
        case "mul":
            return da * b + a * db
        case "div":
            return (da - node * db) / b
        case "pow":
            by_exponent = apply("where", node, node * apply("log", a), 0) * db
            return b * apply("pow", a, b - 1) * da + by_exponent
        case "sin":
            return apply("cos", a) * da
        case "cos":
            return -apply("sin", a) * da
        case "tanh":
            return (ONE - node * node) * da
        case "exp":
            return node * da
        case "log":
            return da / a
        case "sqrt":
            return da / (node * 2)
        case "abs":
            return apply("where", apply("lt", a, 0), -da, da)
        case "min":
            return apply("where", _ahead(a, b, da, db), db, da)
        case "max":
            return apply("where", _ahead(a, b, da, db), da, db)
        case "where":
            return apply("where", a, rates[1], db)
    return ZERO  # Comparisons and floor are flat between their jumps.


def _ahead(a: Node, b: Node, da: Node, db: Node) -> Node:
    """Whether a > b just past this point, so that max(I, 0) has slope 1 at I = 0."""
    return apply("where", apply("eq", a, b), apply("lt", db, da), apply("lt", b, a))
