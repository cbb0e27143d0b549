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

from dengue_fast._language import functions
from dengue_fast._language.printing import printed
from dengue_fast._model.spec import ModelSpec
from dengue_kernels.symbolic.graph import ONE, ZERO, Node, apply, fold, symbol

Expr: TypeAlias = Any
_LARGEST_WHOLE = 1e15  # Beyond it, not every whole number is a float.


def call(function: str, *args: Expr) -> Expr:
    """Return a call of a function whose meaning SymPy is not told.

    Calls such as exp(0) and 1^p, which the disease-free state often leaves, are worked out.
    """
    if function == "pow" and 1 in args:
        return args[0]
    if all(arg.is_Integer for arg in args):
        value = apply(function, *map(float, args)).value if len(args) <= 2 else math.nan
        if value.is_integer():
            return constant(value)
    return sympy.Function(function)(*args)


def constant(value: float) -> Expr:
    """Return a number for SymPy.

    All but wholes and halves become names, so that 0.35 * x is not shown as 7 * x / 20.
    """
    if (2 * value).is_integer() and abs(value) < _LARGEST_WHOLE:
        return sympy.Rational(int(2 * value), 2)
    return int(math.copysign(1, value)) * sympy.Symbol(repr(abs(value)))


def from_graph(nodes: Sequence[Node]) -> list[Expr]:
    """Return each graph as a SymPy expression."""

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
    """Return the graph of a SymPy expression.

    It is made from the expression's text, so what is checked is what is shown.
    """
    return model.parse(FormulaOrder(model.quantities).text(expr), "a formula")


def size(expr: Expr) -> int:
    """Return how many names and numbers it takes to write the expression. Exponents and minus signs are free."""
    if expr.is_Pow:
        return size(expr.base)
    if expr.args:
        return sum(map(size, expr.args))
    return 0 if expr == -1 else 1


class FormulaOrder:
    """Puts a SymPy expression in the order in which an author would write it, for the language's printer.

    Factors and terms follow the order of `names`. Sums come after plain names, and what is subtracted comes last.
    """

    def __init__(self, names: Iterable[str]) -> None:
        self._places = {name: place for place, name in enumerate(names)}

    def text(self, expr: Expr) -> str:
        """Return the expression in the language of model files."""
        return printed(self._sum(expr))

    def _rank(self, expr: Expr) -> tuple[Any, ...]:
        """Return the key by which terms and factors are sorted."""
        places = sorted(self._places.get(name.name, -1) for name in expr.free_symbols)
        return bool(expr.atoms(sympy.Add, AppliedUndef)), places, sympy.default_sort_key(expr)

    def _sum(self, expr: Expr) -> Node:
        """Return a graph that is only for printing: its numbers are symbols, so that 1 / 3 is not worked out."""
        total = ZERO
        for term in sorted(sympy.Add.make_args(expr), key=lambda term: (_is_subtracted(term), self._rank(term))):
            total = apply("sub" if _is_subtracted(term) else "add", total, self._unsigned_term(term))
        return total

    def _unsigned_term(self, term: Expr) -> Node:
        """Return a product as one fraction, without its sign."""
        coefficient, rest = term.as_coeff_Mul()
        above, below = (ONE if part == 1 else symbol(str(part)) for part in (abs(coefficient.p), coefficient.q))
        factors = [] if rest == 1 else sorted(sympy.Mul.make_args(rest), key=self._rank)
        for factor in factors:
            base, exponent = factor.as_base_exp()
            node = self._factor(base)
            if abs(exponent) != 1:
                node = apply("pow", node, symbol(str(abs(exponent))))
            if exponent > 0:
                above = above * node
            else:
                below = below * node
        return above / below

    def _factor(self, base: Expr) -> Node:
        if base.is_Symbol:
            return symbol(base.name)
        if isinstance(base, AppliedUndef):
            return functions.call(base.name, [self._sum(arg) for arg in base.args])
        return self._sum(base)


def _is_subtracted(term: Expr) -> bool:
    return bool(term.as_coeff_Mul()[0].is_negative)
