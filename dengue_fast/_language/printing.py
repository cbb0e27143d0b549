"""Write an expression graph as text. One printer places the brackets, and a style supplies the notation.

`PlainStyle` gives text that the parser reads back. `typesetting.LatexStyle` gives LaTeX.
"""

from __future__ import annotations

import enum
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

from dengue_fast._language.functions import fold_as_written
from dengue_kernels.symbolic.graph import TIME, Node


class Precedence(enum.IntEnum):
    """How tightly a piece of text binds. It needs brackets inside anything that asks for a higher precedence."""

    OR = enum.auto()
    AND = enum.auto()
    COMPARISON = enum.auto()
    SUM = enum.auto()
    NEGATIVE = enum.auto()
    PRODUCT = enum.auto()
    POWER = enum.auto()
    ATOM = enum.auto()


class Printed(NamedTuple):
    """The text of a sub-expression."""

    text: str
    precedence: Precedence
    # Of a product: its factors and their exponents. The graph holds whole powers as products, which these undo.
    factors: tuple[tuple[Printed, int], ...] = ()


class PlainStyle:
    """The notation of model files. Another style overrides the tables and methods in which it differs."""

    brackets: ClassVar[str] = "({})"
    power: ClassVar[str] = "{}^{}"
    signs: ClassVar[Mapping[str, str]] = {"or": "or", "and": "and", "lt": "<", "le": "<=", "eq": "==", "ne": "!="}
    # The signs with which a comparison is turned round to put a number last, as in `x > 0`.
    mirrored_signs: ClassVar[Mapping[str, str]] = {"lt": ">", "le": ">=", "eq": "==", "ne": "!="}
    exponent_precedence: ClassVar[Precedence] = Precedence.ATOM
    added_term_precedence: ClassVar[Precedence] = Precedence.SUM

    def write(self, node: Node) -> str:
        """Return the text of a graph. A shared part is written out wherever it is used."""
        return self.printed(node).text

    def printed(self, node: Node) -> Printed:
        """Return the text of an expression, with how tightly it binds."""
        return fold_as_written(node, self._write_node)

    def _write_node(self, node: Node, op: str, args: list[Printed]) -> Printed:
        """Return the text of one operation, given those of its arguments."""
        match op:
            case "symbol":
                return Printed(self.name("t" if node is TIME else node.name), Precedence.ATOM)
            case "number":
                return self.number(node.value)
            case "add":
                return self._infix(args, "+", Precedence.SUM, self.added_term_precedence)
            case "sub":
                return self._infix(args, "-", Precedence.SUM, Precedence.PRODUCT)
            case "neg":
                return Printed(f"-{self.operand(args[0], Precedence.PRODUCT)}", Precedence.NEGATIVE)
            case "mul":
                return self.product(*args)
            case "div":
                return self.quotient(*args)
            case "pow":
                return self.raised(args[0], self.operand(args[1], self.exponent_precedence))
            case "or" | "and":
                precedence = Precedence.OR if op == "or" else Precedence.AND
                return self._infix(args, self.signs[op], precedence, precedence)
            case "lt" | "le" | "eq" | "ne":
                return self._comparison(op, args)
        return self.call(op, args)

    def operand(self, part: Printed, least: Precedence) -> str:
        """Return the part's text, in brackets if it binds less tightly than `least`."""
        return part.text if part.precedence >= least else self.brackets.format(part.text)

    def _infix(self, args: list[Printed], sign: str, precedence: Precedence, of_right: Precedence) -> Printed:
        return Printed(f"{self.operand(args[0], precedence)} {sign} {self.operand(args[1], of_right)}", precedence)

    def _comparison(self, op: str, args: list[Printed]) -> Printed:
        """Write a comparison. One with a number on its left is turned round, if the style has a sign for that."""
        left, right = (self.operand(arg, Precedence.SUM) for arg in args)
        starts_with_number = left.lstrip("-").replace(".", "").isdigit()
        if starts_with_number and op in self.mirrored_signs:
            return Printed(f"{right} {self.mirrored_signs[op]} {left}", Precedence.COMPARISON)
        return Printed(f"{left} {self.signs[op]} {right}", Precedence.COMPARISON)

    def raised(self, base: Printed, exponent: str) -> Printed:
        return Printed(self.power.format(self.operand(base, Precedence.ATOM), exponent), Precedence.POWER)

    def name(self, name: str) -> str:
        return name

    def number(self, value: float) -> Printed:
        return Printed(repr(value).removesuffix(".0"), Precedence.NEGATIVE if value < 0 else Precedence.ATOM)

    def product(self, left: Printed, right: Printed) -> Printed:
        """Write a product, or a power if both sides are powers of one base."""
        (base, first), (other_base, second) = (side.factors[0] if side.factors else (side, 1) for side in (left, right))
        if base == other_base:
            return self.raised(base, str(first + second))._replace(factors=((base, first + second),))
        return self._chained(left, "*", self.operand(right, Precedence.PRODUCT))

    def quotient(self, top: Printed, bottom: Printed) -> Printed:
        return self._chained(top, "/", self.operand(bottom, Precedence.POWER))

    def _chained(self, left: Printed, sign: str, right: str) -> Printed:
        """Join two factors. A minus sign before the first needs no brackets, and then applies to the whole."""
        precedence = Precedence.NEGATIVE if left.precedence == Precedence.NEGATIVE else Precedence.PRODUCT
        return Printed(f"{self.operand(left, Precedence.NEGATIVE)} {sign} {right}", precedence)

    def call(self, function: str, args: list[Printed]) -> Printed:
        """Write a call of a function. `max(max(a, b), c)` becomes `max(a, b, c)`, and likewise for `min`."""
        texts = [arg.text for arg in args]
        if function in ("min", "max") and args[0].precedence == Precedence.ATOM and texts[0].startswith(f"{function}("):
            texts[0] = texts[0].removeprefix(f"{function}(").removesuffix(")")
        return Printed(f"{function}({', '.join(texts)})", Precedence.ATOM)


def printed(node: Node) -> str:
    """Return text that the parser reads back.

    Shared parts are written out each time, so give it a graph whose definitions are still names.
    """
    return PlainStyle().write(node)
