"""The checker's own parser of a model's expressions. Text becomes a tree, and is never run.

A tree is a fraction, a name, or a tuple of an operator or function and its arguments.
"""

import re
import unicodedata
from fractions import Fraction
from typing import Any, TypeAlias

from dengue_fast._proofs.checker.limits import require
from dengue_fast._proofs.checker.numbers import fraction

Tree: TypeAlias = Fraction | str | tuple[Any, ...]

_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_NAME = re.compile(r"[^\W\d][\w\u0300-\u036f]*(?:\[[^\]]*\])?")  # An element such as x[1,2] is one name.
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{_NAME.pattern}|\*\*|[<>=!]=|\S")
_SIGNS = str.maketrans(
    dict.fromkeys("−–", "-") | dict.fromkeys("·×⋅∙∗", "*") | {"÷": "/", "≤": "<=", "≥": ">=", "≠": "!="}
)
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


def spelled(name: str) -> str:
    """Return one spelling for names that look the same."""
    return unicodedata.normalize("NFC", name).replace("µ", "μ")


def parse(text: str) -> Tree:
    """Return the tree of an expression."""
    reader = _TokenReader(text)
    tree = reader.disjunction()
    require(not reader.tokens, f"the expression {text[:60]!r} cannot be read")
    return tree


class _TokenReader:
    """Recursive descent, with a method for each precedence, from the loosest to the tightest."""

    def __init__(self, text: str) -> None:
        self.tokens: list[str] = _TOKEN.findall(spelled(text).translate(_SIGNS))[::-1]

    def _take(self, *wanted: str) -> str:
        return self.tokens.pop() if self.tokens and self.tokens[-1] in wanted else ""

    def disjunction(self) -> Tree:
        tree = self._conjunction()
        while self._take("or"):
            tree = ("where", tree, Fraction(1), ("!=", self._conjunction(), Fraction(0)))
        return tree

    def _conjunction(self) -> Tree:
        tree = self._comparison()
        while self._take("and"):
            tree = ("where", tree, ("!=", self._comparison(), Fraction(0)), Fraction(0))
        return tree

    def _comparison(self) -> Tree:
        if self._take("not"):
            return ("==", self._comparison(), Fraction(0))
        left, links = self._sum(), []
        while sign := self._take(*COMPARISONS):
            right = self._sum()
            links.append((sign, left, right))
            left = right
        return ("*", *links) if links else left

    def _sum(self) -> Tree:
        terms = [self._product()]
        while sign := self._take("+", "-"):
            terms.append(self._product() if sign == "+" else ("*", Fraction(-1), self._product()))
        return ("+", *terms) if len(terms) > 1 else terms[0]

    def _product(self) -> Tree:
        factors = [self._signed()]
        while sign := self._take("*", "/"):
            factors.append(self._signed() if sign == "*" else ("^", self._signed(), Fraction(-1)))
        return ("*", *factors) if len(factors) > 1 else factors[0]

    def _signed(self) -> Tree:
        if sign := self._take("+", "-"):
            return ("*", Fraction(-1 if sign == "-" else 1), self._signed())
        base = self._atom()
        return ("^", base, self._signed()) if self._take("^", "**") else base

    def _atom(self) -> Tree:
        require(self.tokens, "an expression ends too soon")
        token = self.tokens.pop()
        if _NUMBER.fullmatch(token):
            return fraction(token)
        require(token == "(" or _NAME.fullmatch(token), f"an expression has an unexpected {token!r}")
        if token != "(" and not self._take("("):
            return token
        arguments = [self.disjunction()]
        while token != "(" and self._take(","):
            arguments.append(self.disjunction())
        require(self._take(")"), "an expression has unmatched brackets")
        return arguments[0] if token == "(" else (token, *arguments)
