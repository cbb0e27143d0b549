"""From expression graphs to SymPy, and back to the text of a model file. No text is ever given to SymPy to read.

Everything is a ratio of polynomials in *unknowns*: names, awkward numbers, and calls such as exp(x), which SymPy
is not told the meaning of. So it rewrites none of them, and assumes nothing about their signs.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import sympy
from sympy.core.function import AppliedUndef

from dengue_fast._language.parser import expression
from dengue_fast._model.spec import ModelSpec
from dengue_kernels.symbolic.graph import Node, apply, fold

Expr: TypeAlias = Any
_LARGEST_WHOLE = 1e15  # Beyond it, not every whole number is a float.
_OPERATORS = {"lt": "<", "le": "<=", "eq": "=="}


def call(function: str, *args: Expr) -> Expr:
    """Such as exp(0) and 1^p are worked out, which the disease-free state often leaves."""
    if function == "pow" and 1 in args:
        return args[0]
    if all(arg.is_Integer for arg in args):
        value = apply(function, *map(float, args)).value if len(args) <= 2 else math.nan
        if value.is_integer():
            return constant(value)
    return sympy.Function(function)(*args)


def constant(value: float) -> Expr:
    """Other numbers than wholes and halves are names, so that 0.35 * x is not shown as 7 * x / 20."""
    if (2 * value).is_integer() and abs(value) < _LARGEST_WHOLE:
        return sympy.Rational(int(2 * value), 2)
    return int(math.copysign(1, value)) * sympy.Symbol(repr(abs(value)))


def from_graph(nodes: Sequence[Node]) -> list[Expr]:
    def rule(node: Node, args: list[Expr]) -> Expr:
        match node.op:
            case "number":
                return constant(node.value)
            case "symbol":
                return sympy.Symbol(node.name)
            case "add":
                return args[0] + args[1]
            case "sub":
                return args[0] - args[1]
            case "mul":
                return args[0] * args[1]
            case "div":
                return args[0] / args[1]
            case "neg":
                return -args[0]
            case "unless_huge":
                return args[1]
        return call(node.op, *args)

    return fold(nodes, rule)


def to_graph(model: ModelSpec, expr: Expr) -> Node:
    """By way of its text, so that what is checked is what is shown."""
    return expression(Writer(model.quantities).text(expr), model.names, "a formula")


def size(expr: Expr) -> int:
    """How many names and numbers it takes to write."""
    if expr.is_Pow:
        return size(expr.base)
    return sum(map(size, expr.args)) if expr.args else int(expr != -1)


class Writer:
    """Writes factors and terms in the order of `names`, with sums after names and what is subtracted last."""

    def __init__(self, names: Iterable[str]) -> None:
        self._places = {name: place for place, name in enumerate(names)}

    def text(self, expr: Expr) -> str:
        terms = sorted(
            sympy.Add.make_args(expr), key=lambda term: (term.as_coeff_Mul()[0].is_negative, self._rank(term))
        )
        text = "".join(self._term(term) for term in terms)
        return text[3:] if text.startswith(" + ") else "-" + text[3:]

    def _rank(self, expr: Expr) -> tuple[Any, ...]:
        places = sorted(self._places.get(name.name, -1) for name in expr.free_symbols)
        return bool(expr.atoms(sympy.Add, AppliedUndef)), places, sympy.default_sort_key(expr)

    def _term(self, term: Expr) -> str:
        """With ' + ' or ' - ' in front."""
        number, rest = term.as_coeff_Mul()
        above, below = ([str(part)] if part != 1 else [] for part in (abs(number.p), number.q))
        for factor in sorted(sympy.Mul.make_args(rest), key=self._rank) if rest != 1 else []:
            base, power = factor.as_base_exp()
            text = self._factor(base, alone=term is factor and power == 1)
            (above if power > 0 else below).append(text if abs(power) == 1 else f"{text}^{abs(power)}")
        text = " * ".join(above) or "1"
        if below:
            text += f" / {below[0]}" if len(below) == 1 else f" / ({' * '.join(below)})"
        return f" {'-' if number < 0 else '+'} {text}"

    def _factor(self, base: Expr, alone: bool = False) -> str:
        if base.is_Symbol:
            return str(base.name)
        if not isinstance(base, AppliedUndef):
            return f"({self.text(base)})"
        if base.name == "pow":
            text = "^".join(str(arg) if arg.is_Integer and arg > 0 else self._factor(arg) for arg in base.args)
            return text if alone else f"({text})"
        if base.name in _OPERATORS:
            return "(" + f" {_OPERATORS[base.name]} ".join(map(self.text, base.args)) + ")"
        return f"{base.name}({', '.join(map(self.text, base.args))})"
