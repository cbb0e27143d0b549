"""Write an expression as its value without some variables, plus a coefficient times each of them.

For variables x, this gives f(x) = f(0) + sum over j of c_j(x) x_j, exactly. The c_j are the slopes of secants from 0,
found by the rules of slope arithmetic (Krawczyk and Neumaier 1985). As x tends to 0 they tend to the derivatives. For
f = beta S I / (1 + a I), the coefficient of I is beta S / (1 + a I): the rate for each infected person, as it is.
"""

from collections.abc import Sequence
from typing import NamedTuple

from dengue_kernels.symbolic import calculus
from dengue_kernels.symbolic.graph import ONE, ZERO, Node, apply, fold, number, substitute, symbol

_LEAST_RISE = 1e-8  # A secant that rises by a smaller share of its height has too few digits, and the tangent serves.
_ARGUMENT = symbol("@secant argument")


class _Form(NamedTuple):
    """An expression, split into its value without the variables and a coefficient for each of them."""

    node: Node
    base: Node  # Its value where all the variables are 0.
    coefficients: dict[int, Node]  # By the variable's place. Those that are missing are 0.


def secants(roots: Sequence[Node], variables: Sequence[str], owner: int) -> list[dict[int, Node]]:
    """Return each root's coefficients, by the place of the variable.

    A product of two variables could count for either. It counts for the one at the place `owner`, if that is one of
    them, and otherwise half for each.
    """
    places = {name: place for place, name in enumerate(variables)}

    def rule(node: Node, forms: list[_Form]) -> _Form:
        if node.name in places:
            return _Form(node, ZERO, {places[node.name]: ONE})
        if not any(form.coefficients for form in forms):
            return _Form(node, node, {})
        return _operation(node.op, forms, owner)

    return [form.coefficients for form in fold(roots, rule)]


def _operation(op: str, forms: Sequence[_Form], owner: int) -> _Form:
    """Return the form of an operation's result, given the forms of its arguments."""
    node, base = apply(op, *(form.node for form in forms)), apply(op, *(form.base for form in forms))
    a, b = forms[0], forms[-1]
    match op:
        case "add" | "sub":
            coefficients = _combined((ONE, a), (ONE if op == "add" else -ONE, b))
        case "neg":
            coefficients = _combined((-ONE, a))
        case "mul":
            share = _share_of_first(a, b, owner)
            coefficients = _combined((_between(b, share), a), (_between(a, ONE - share), b))
        case "div":
            coefficients = _combined((ONE / b.node, a), (-base / b.node, b))
        case "lt" | "le" | "eq":
            gap = _operation("sub", forms, owner)
            coefficients = _combined((_jump_slope(node - base, gap), gap))
        case "where":
            jump = apply("where", a.node, forms[1].base, b.base) - base
            coefficients = _chosen(a.node, forms[1], b, _combined((_jump_slope(jump, a), a)))
        case "min" | "max":
            smaller = _operation("lt", forms, owner)
            coefficients = _operation("where", (smaller, a, b) if op == "min" else (smaller, b, a), owner).coefficients
        case "pow" if b.coefficients:
            exponent = _operation("mul", (b, _operation("log", (a,), owner)), owner)
            coefficients = _operation("exp", (exponent,), owner).coefficients
        case _:
            coefficients = _combined((_smooth_slope(op, forms, node, base), a))
    return _Form(node, base, coefficients)


def _combined(*terms: tuple[Node, _Form]) -> dict[int, Node]:
    """Return the coefficients of a sum of forms, each times a factor."""
    found: dict[int, Node] = {}
    for factor, form in terms:
        if factor is not ZERO:
            for place, coefficient in form.coefficients.items():
                found[place] = found.get(place, ZERO) + factor * coefficient
    return found


def _chosen(condition: Node, a: _Form, b: _Form, extra: dict[int, Node]) -> dict[int, Node]:
    """Return the coefficients of `a` where the condition holds and those of `b` elsewhere, plus `extra`."""
    return {
        place: apply("where", condition, a.coefficients.get(place, ZERO), b.coefficients.get(place, ZERO))
        + extra.get(place, ZERO)
        for place in a.coefficients | b.coefficients | extra
    }


def _share_of_first(a: _Form, b: _Form, owner: int) -> Node:
    """Return how much of the product of the changes in two factors counts for the first.

    A factor that vanishes with the variables takes it all, so that the other stands in the coefficient as it is.
    """
    if not (a.coefficients and b.coefficients):
        return ONE
    owns_a, owns_b = owner in a.coefficients, owner in b.coefficients
    if owns_a and owns_b:
        owns_a, owns_b = len(a.coefficients) == 1, len(b.coefficients) == 1
    vanishes_a, vanishes_b = apply("eq", a.base, 0), apply("eq", b.base, 0)
    tie = number((1 + owns_a - owns_b) / 2)
    return apply("where", vanishes_a, apply("where", vanishes_b, tie, ONE), apply("where", vanishes_b, ZERO, tie))


def _between(form: _Form, share: Node) -> Node:
    """Return the value that lies this share of the way from the form's base to the form."""
    return form.node if not form.coefficients else share * form.node + (ONE - share) * form.base


def _jump_slope(jump: Node, cause: _Form) -> Node:
    """Return a jump divided by the change in what caused it, or 0 where there is no jump."""
    return apply("where", jump, jump / (cause.node - cause.base), ZERO)


def _smooth_slope(op: str, forms: Sequence[_Form], node: Node, base: Node) -> Node:
    """Return the slope of the secant of a function in its first argument."""
    a = forms[0]
    function = apply(op, _ARGUMENT, *(form.node for form in forms[1:]))
    (tangent,) = substitute(calculus.along([function], {_ARGUMENT.name: ONE}), {_ARGUMENT.name: a.node})
    has_digits = apply("lt", apply("abs", base) * _LEAST_RISE, apply("abs", node - base))
    return apply("where", has_digits, (node - base) / (a.node - a.base), tangent)
