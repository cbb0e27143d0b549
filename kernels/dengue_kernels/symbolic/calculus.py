"""Exact derivatives of expression graphs, by the chain rule."""

from collections.abc import Mapping, Sequence

from dengue_kernels.symbolic.graph import ONE, ZERO, Node, apply, fold, symbol


def along(roots: Sequence[Node], direction: Mapping[str, Node]) -> list[Node]:
    """Return each root's directional derivative: its rate of change when the named symbols change at these rates."""

    def rule(node: Node, rates: list[Node]) -> Node:
        if all(rate is ZERO for rate in rates):
            return direction.get(node.name, ZERO)
        return _chain_rule(node, rates)

    return fold(roots, rule)


def gradients(roots: Sequence[Node], names: Sequence[str]) -> list[dict[int, Node]]:
    """Return each root's partial derivatives, keyed by the place in `names`.

    Those that are 0 are left out, and cost nothing.
    """
    places = {name: place for place, name in enumerate(names)}

    def rule(node: Node, inner: list[dict[int, Node]]) -> dict[int, Node]:
        if node.name in places:
            return {places[node.name]: ONE}
        if node.op == "add" and inner[0].keys().isdisjoint(inner[1]):  # As in a long total.
            return inner[0] | inner[1]
        found = {place: _chain_rule(node, [each.get(place, ZERO) for each in inner]) for place in set().union(*inner)}
        return {place: found[place] for place in sorted(found) if found[place] is not ZERO}

    return fold(roots, rule)


def jacobian(roots: Sequence[Node], names: Sequence[str]) -> list[Node]:
    """Return the entries of d roots / d names, row by row."""
    return [row.get(place, ZERO) for row in gradients(roots, names) for place in range(len(names))]


def direction(label: str, names: Sequence[str]) -> dict[str, Node]:
    """Return a hidden symbol for the rate of each name, for use with `along`."""
    return {name: symbol(f"@{label} {name}") for name in names}


def cancelling_terms(roots: Sequence[Node]) -> list[Node]:
    """Return each root with all its terms made positive.

    The root's rounding error is a few units in the last place of that.
    """

    def rule(node: Node, sizes: list[Node]) -> Node:
        match node.op:
            case "add" | "sub":
                return sizes[0] + sizes[1]
            case "mul":
                return sizes[0] * sizes[1]
            case "div":
                return sizes[0] / apply("abs", node.args[1])
            case "neg" | "abs":
                return sizes[0]
            case "min" | "max":
                return apply("where", apply("eq", node, node.args[0]), *sizes)
            case "where":
                return apply("where", node.args[0], *sizes[1:])
            case "sin" | "cos" | "tanh" | "atan":  # At their zeros, the argument's error is all that is left.
                return apply("abs", node) + apply("min", sizes[0], ONE)
            case "log":
                return apply("abs", node) + ONE
            case "data":
                return node
        return apply("abs", node)

    return fold(roots, rule)


def _chain_rule(node: Node, rates: list[Node]) -> Node:
    """Return a node's rate of change, given the rates of its arguments."""
    a, b, da, db = node.args[0], node.args[-1], rates[0], rates[-1]
    match node.op:
        case "add" | "sub" | "neg":
            return apply(node.op, *rates)
        case "mul":
            return da * b + a * db
        case "div":
            slope = (da - node * db) / b
            return apply("unless_huge", b, slope) if db is not ZERO and _may_overflow(b) else slope
        case "pow":
            by_exponent = apply("where", node, node * apply("log", a), 0) * db
            return b * apply("pow", a, b - 1) * da + by_exponent
        case "sin":
            return apply("cos", a) * da
        case "cos":
            return -apply("sin", a) * da
        case "tanh":
            return (ONE - node * node) * da
        case "atan":
            return da / (a * a + 1)
        case "expit":
            return node * apply("expit", -a) * da
        case "exp":
            return node * da
        case "log":
            return da / a
        case "sqrt":
            return da / (node * 2)
        case "abs":
            return apply("where", apply("lt", a, 0), -da, da)
        case "min":
            return apply("where", _is_about_to_exceed(a, b, da, db), db, da)
        case "max":
            return apply("where", _is_about_to_exceed(a, b, da, db), da, db)
        case "where":
            return apply("where", a, rates[1], db)
        case "unless_huge":
            return apply("unless_huge", a, db)
        case "lookup":
            return apply("lookup", *node.args[:3], b + 1) * rates[1]
    return ZERO  # Comparisons and floor are flat between their jumps.


def _may_overflow(node: Node, depth: int = 4) -> bool:
    """Return whether an exponential lies at most `depth` operations below the node.

    The switch 1 / (1 + exp(k t)), for instance, is flat where it overflows, but its derivative would be NaN.
    """
    return node.op in ("exp", "pow") or (depth > 0 and any(_may_overflow(arg, depth - 1) for arg in node.args))


def _is_about_to_exceed(a: Node, b: Node, da: Node, db: Node) -> Node:
    """Return the condition that a > b just past this point. With it, max(I, 0) has the slope 1 at I = 0."""
    return apply("where", apply("eq", a, b), apply("lt", db, da), apply("lt", b, a))
