"""Exact derivatives of expression graphs, by the chain rule."""

from collections.abc import Mapping, Sequence

from dengue_kernels.symbolic.graph import ONE, ZERO, Node, apply, fold, symbol, use_counts, walk

_MAY_CANCEL = ("add", "sub", "mul", "div", "neg", "abs", "min", "max", "where", "log", "sin", "cos", "tanh", "atan")


def along(roots: Sequence[Node], direction: Mapping[str, Node]) -> list[Node]:
    """Return each root's directional derivative: its rate of change when the named symbols change at these rates."""

    def rule(node: Node, rates: list[Node]) -> Node:
        if rates.count(ZERO) == len(rates):
            return direction.get(node.name, ZERO)
        return _chain_rule(node, rates)

    return fold(roots, rule)


def gradients(roots: Sequence[Node], names: Sequence[str]) -> list[dict[int, Node]]:
    """Return each root's partial derivatives, keyed by the place in `names`.

    Those that are 0 are left out, and cost nothing.
    """
    places = {name: place for place, name in enumerate(names)}
    uses_left = use_counts(roots)
    found: dict[Node, dict[int, Node]] = {}
    for node in walk(roots):
        inner = [found[arg] for arg in node.args]
        if node.name in places:
            found[node] = {places[node.name]: ONE}
        elif node.op in ("add", "sub") and uses_left[node.args[0]] == 1:
            # A long sum updates one gradient in place. A copy for each term would take quadratic time.
            gradient = found[node] = inner[0]
            for place, slope in inner[1].items():
                gradient[place] = apply(node.op, gradient.get(place, ZERO), slope)
                if gradient[place] is ZERO:
                    del gradient[place]
        else:
            slopes = {at: _chain_rule(node, [each.get(at, ZERO) for each in inner]) for at in set().union(*inner)}
            found[node] = {place: slope for place, slope in slopes.items() if slope is not ZERO}
        for arg in node.args:
            uses_left[arg] -= 1
            if not uses_left[arg]:
                del found[arg]
    return [dict(sorted(found[root].items())) for root in roots]


def dependence(roots: Sequence[Node], names: Sequence[str]) -> dict[Node, int]:
    """Return, for each node under `roots`, an integer whose bit i says whether it depends on `names[i]`."""
    bit_of = {name: 1 << place for place, name in enumerate(names)}
    bits: dict[Node, int] = {}
    distinct: dict[int, int] = {}  # Equal integers share their memory.
    for node in walk(roots):
        own = bit_of.get(node.name, 0)
        for arg in node.args:
            own |= bits[arg]
        bits[node] = distinct.setdefault(own, own)
    return bits


def diagonal(roots: Sequence[Node], names: Sequence[str]) -> list[Node]:
    """Return the derivative of the first root by the first name, of the second by the second, and so on."""
    bits = dependence(roots, names)

    def derivative(root: Node, place: int) -> Node:
        """Differentiate as `along` does, but visit only the nodes that depend on the name."""
        rates: dict[Node, Node] = {}
        for node in walk([root], within=lambda node: bool(bits[node] >> place & 1)):
            inner = [rates.get(arg, ZERO) for arg in node.args]
            if node.name == names[place]:
                rates[node] = ONE
            elif any(rate is not ZERO for rate in inner):
                rates[node] = _chain_rule(node, inner)
        return rates.get(root, ZERO)

    return [derivative(root, place) for place, root in enumerate(roots)]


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

    def size(node: Node, found: Node | None) -> Node:
        return apply("abs", node) if found is None else found

    def rule(node: Node, inner: list[Node | None]) -> Node | None:
        """Return None where nothing cancels, so that a whole product needs only one absolute value."""
        if node.op not in _MAY_CANCEL or (node.op == "mul" and inner == [None, None]):
            return None
        if node.op == "div" and inner[0] is None:
            return None
        sizes = [size(arg, found) for arg, found in zip(node.args, inner)]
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
            case "log":
                return apply("abs", node) + ONE
        # At the zeros of a sine and its like, the argument's error is all that is left.
        return apply("abs", node) + apply("min", sizes[0], ONE)

    return [size(root, found) for root, found in zip(roots, fold(roots, rule))]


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
