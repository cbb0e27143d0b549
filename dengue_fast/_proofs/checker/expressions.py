"""The checker's own parser of a model's expressions. Text becomes a tree, and is never run.

A tree is a fraction, a name, or a tuple of an operator or function and its arguments.
"""

import functools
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
_LEVELS = (("or",), ("and",), COMPARISONS, ("+", "-"), ("*", "/"))  # From the operators that bind most loosely.


def spelled(name: str) -> str:
    """Return one spelling for names that look the same."""
    return unicodedata.normalize("NFC", name).replace("µ", "μ")


def parse(text: str) -> Tree:
    """Return the tree of an expression."""
    tokens = _TOKEN.findall(spelled(text).translate(_SIGNS))[::-1]  # The next one is last.
    tree = _expression(tokens)
    require(not tokens, f"the expression {text[:60]!r} cannot be read")
    return tree


def _take(tokens: list[str], *wanted: str) -> str:
    return tokens.pop() if tokens and tokens[-1] in wanted else ""


def _expression(tokens: list[str], level: int = 0) -> Tree:
    """Read operands that are joined by the operators of this level of precedence."""
    if level == len(_LEVELS):
        return _signed_power(tokens)
    if _LEVELS[level] == COMPARISONS and _take(tokens, "not"):
        return ("==", _expression(tokens, level), Fraction(0))
    operands, signs = [_expression(tokens, level + 1)], []
    while sign := _take(tokens, *_LEVELS[level]):
        signs.append(sign)
        operands.append(_expression(tokens, level + 1))
    if not signs:
        return operands[0]
    if _LEVELS[level] == COMPARISONS:  # a < b < c means that a < b and b < c.
        return ("*", *zip(signs, operands, operands[1:]))
    if signs[0] == "or":
        return functools.reduce(lambda a, b: ("where", a, Fraction(1), ("!=", b, Fraction(0))), operands)
    if signs[0] == "and":
        return functools.reduce(lambda a, b: ("where", a, ("!=", b, Fraction(0)), Fraction(0)), operands)
    inverses = {"-": "*", "/": "^"}  # -x is x * -1, and 1 / x is x ^ -1.
    others = [(inverses[sign], x, Fraction(-1)) if sign in inverses else x for sign, x in zip(signs, operands[1:])]
    return (_LEVELS[level][0], operands[0], *others)


def _signed_power(tokens: list[str]) -> Tree:
    if sign := _take(tokens, "+", "-"):
        return ("*", Fraction(-1 if sign == "-" else 1), _signed_power(tokens))
    base = _atom(tokens)
    return ("^", base, _signed_power(tokens)) if _take(tokens, "^", "**") else base


def _atom(tokens: list[str]) -> Tree:
    """Read a number, a name, a call, or an expression in brackets."""
    token = tokens.pop() if tokens else ""
    if _NUMBER.fullmatch(token):
        return fraction(token)
    require(token == "(" or _NAME.fullmatch(token), f"an expression has an unexpected {token!r}")
    if token != "(" and not _take(tokens, "("):
        return token
    arguments = [_expression(tokens)]
    while token != "(" and _take(tokens, ","):
        arguments.append(_expression(tokens))
    require(_take(tokens, ")"), "an expression has unmatched brackets")
    return arguments[0] if token == "(" else (token, *arguments)
