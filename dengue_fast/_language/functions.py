"""The functions and logical operators of the expression language, built from the graph's operations."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import TypeVar

from dengue_kernels.symbolic.graph import ONE, ZERO, Node, apply, number, walk

T = TypeVar("T")
_PRIMITIVE = ("sin", "cos", "tanh", "atan", "exp", "expit", "log", "sqrt", "abs", "floor")
_LOG10_E = 0.4342944819032518  # As a factor it gives 3 for 1000, where a division by log(10) falls short.


def is_condition(node: Node) -> bool:
    """Return whether the expression's form shows that it is always 0 or 1."""
    stack = [node]
    seen = set()
    while stack:
        node = stack.pop()
        if node in seen:
            continue
        seen.add(node)
        if node.op == "mul":
            stack += node.args
        elif node.op == "where" or (node.op == "sub" and node.args[0] is ONE):
            stack += node.args[1:]
        elif node.op not in ("lt", "le", "eq") and node not in (ZERO, ONE):
            return False
    return True


def truth(x: Node) -> Node:
    """Return an expression that is 1 where x is not 0, and 0 elsewhere."""
    return x if is_condition(x) else ONE - apply("eq", x, 0)


def negation(x: Node) -> Node:
    """Return the graph of `not x`."""
    return ONE - x if is_condition(x) else apply("eq", x, 0)


def both(a: Node, b: Node) -> Node:
    """Return the graph of `a and b`. Since b counts only where a holds, `N > 0 and I / N > c` is defined at N = 0."""
    return apply("where", a, truth(b), 0)


def either(a: Node, b: Node) -> Node:
    """Return the graph of `a or b`, in which b counts only where a does not hold."""
    return apply("where", a, 1, truth(b))


def _cosh(x: Node) -> Node:
    return (apply("exp", x) + apply("exp", -x)) / 2


def _log10(x: Node) -> Node:
    return number(math.log10(x.value)) if x.op == "number" and x.value > 0 else apply("log", x) * _LOG10_E


def _acos(x: Node) -> Node:
    if x.op == "number" and abs(x.value) <= 1:
        return number(math.acos(x.value))
    return apply("atan", apply("sqrt", (ONE - x) / (ONE + x))) * 2


# The functions that are built from other operations.
_COMPOSED: dict[str, Callable[[Node], Node]] = {
    "tan": lambda x: apply("sin", x) / apply("cos", x),
    "asin": lambda x: apply("atan", x / (ONE + apply("sqrt", (ONE - x) * (ONE + x)))) * 2,
    "acos": _acos,
    "sinh": lambda x: apply("tanh", x) * _cosh(x),  # A difference of exponentials would lose digits near 0.
    "cosh": _cosh,
    "log10": _log10,
    "ceil": lambda x: -apply("floor", -x),
    "sign": lambda x: apply("lt", 0, x) - apply("lt", x, 0),
}
# How many arguments each function takes. `min` and `max` also take more.
ARGUMENTS = dict.fromkeys(sorted([*_PRIMITIVE, *_COMPOSED]), 1) | {"min": 2, "max": 2, "mod": 2, "where": 3}

# What other languages call some functions, and how to write each here.
SPELLINGS = {
    "ln": "log(x)",
    "log2": "log(x) / log(2)",
    "log1p": "log(1 + x)",
    "expm1": "exp(x) - 1",
    "logit": "log(x / (1 - x))",
    "round": "floor(x + 0.5)",
    "ceiling": "ceil(x)",
    "fabs": "abs(x)",
    "sgn": "sign(x)",
    **dict.fromkeys(("pow", "power"), "x^y"),
    **dict.fromkeys(("if", "ifelse", "piecewise"), "where(condition, a, b)"),
    **dict.fromkeys(("heaviside", "step"), "where(x >= 0, 1, 0)"),
    **dict.fromkeys(("logistic", "sigmoid", "plogis"), "expit(x)"),
    **{f"arc{name}": f"a{name}(x)" for name in ("sin", "cos", "tan")},
    **{spelling: f"{name}(a, b)" for name in ("min", "max") for spelling in (f"p{name}", f"f{name}", f"{name}imum")},
}


def call(name: str, args: Sequence[Node]) -> Node:
    """Return the graph of one of the language's functions, applied to these arguments."""
    if name in ("min", "max"):
        return functools.reduce(functools.partial(apply, name), args)
    if name == "mod":
        return args[0] - args[1] * apply("floor", args[0] / args[1])
    return _COMPOSED[name](*args) if name in _COMPOSED else apply(name, *args)


def as_written(node: Node) -> tuple[str, tuple[Node, ...]]:
    """Return the function or operator that a user would write for this node, and its arguments.

    This undoes `call` and the logical operators: `sin(x) / cos(x)`, for instance, is recognised as `tan(x)`.
    """
    op, args = node.op, node.args
    if op == "where" and is_condition(args[0]) and is_condition(node):
        if args[2] is ZERO and args[1] is not ONE:
            return "and", args[:2]
        if args[1] is ONE and args[2] is not ZERO:
            return "or", (args[0], args[2])
    if op == "sub" and args[0] is ONE and args[1].op == "eq":
        return "ne", args[1].args
    if op == "sub" and args[1].op == "mul":
        dividend_and_divisor = args[0], args[1].args[0]
        if call("mod", dividend_and_divisor) is node:
            return "mod", dividend_and_divisor
    if op in ("div", "mul", "neg", "sub"):
        inner = [node]
        for _ in range(3):  # No function holds its argument deeper, along first arguments.
            inner += inner[-1].args[:1]
        guesses = [arg for each in inner if each.op in (*_PRIMITIVE, "lt") for arg in each.args]
        for guess in [*guesses, *(-guess for guess in guesses)]:
            for name, compose in _COMPOSED.items():
                if compose(guess) is node:
                    return name, (guess,)
    return op, args


def fold_as_written(root: Node, rule: Callable[[Node, str, list[T]], T]) -> T:
    """Compute `rule(node, its function or operator, results for its arguments)` from the leaves up."""
    results: dict[Node, T] = {}
    for node in walk([root]):
        op, args = as_written(node)
        if not all(arg in results for arg in args):
            op, args = node.op, node.args
        results[node] = rule(node, op, [results[arg] for arg in args])
    return results[root]
