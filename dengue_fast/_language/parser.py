"""The expression language. Text is parsed into a graph, and never reaches Python's evaluator."""

import datetime
import math
import re
import unicodedata
from collections.abc import Callable, Mapping
from typing import NoReturn

from dengue_fast._errors import InputError, is_slip, shown, suggest
from dengue_fast._language.functions import ARGUMENTS, SPELLINGS, both, call, either, negation
from dengue_kernels.symbolic.graph import ONE, TIME, Node, apply, number

LONGEST, DEEPEST = 20_000, 100

_NAME = r"[^\W\d][\w\u0300-\u036f]*"
_ISO_DATE = re.compile(r"\s*\d{4}-\d\d-\d\d($|[T ]\d\d:)")  # It would pass for a difference.
_TOKEN = re.compile(rf"\s*((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|{_NAME}|\*\*|[<>=!]=|\S)")
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("−–", "-") | dict.fromkeys("·×⋅∙∗", "*") | {"÷": "/", "≤": "<=", "≥": ">=", "≠": "!="}
)
_COMPARISONS: dict[str, Callable[[Node, Node], Node]] = {
    "<": lambda a, b: apply("lt", a, b),
    "<=": lambda a, b: apply("le", a, b),
    ">": lambda a, b: apply("lt", b, a),
    ">=": lambda a, b: apply("le", b, a),
    "==": lambda a, b: apply("eq", a, b),
    "!=": lambda a, b: ONE - apply("eq", a, b),
}


def normal_name(name: str) -> str:
    """One spelling for names that look the same: the micro sign is mu, and accents are composed."""
    return unicodedata.normalize("NFC", name).replace("µ", "μ")


def is_name(name: str) -> bool:
    return bool(re.fullmatch(_NAME, name)) and name[0].isalpha()


def expression(
    value: object, names: Mapping[str, Node], where: str, functions: Mapping[str, Callable[[Node], Node]] | None = None
) -> Node:
    """The graph for a number or a text that may use `names`. `where` starts each error message."""
    if isinstance(value, datetime.date) or (isinstance(value, str) and _ISO_DATE.match(value)):
        raise InputError(f"{where} cannot be the date {value}. Give a number, such as the time since the start.")
    if isinstance(value, str):
        return _Parser(value, {"pi": number(math.pi), **names}, where, functions or {}).parse()
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"{where} cannot be {shown(value)}. Give a number, or an expression in quotes.")
    if not abs(value) <= 1.7e308:
        raise InputError(f"{where} cannot be {shown(value)}. Give a finite number.")
    return number(value)


def constant(value: object, where: str) -> float:
    """The number for a number, or for a text with no names."""
    return value if type(value) is float and math.isfinite(value) else expression(value, {}, where).value


class _Parser:
    """Recursive descent, with a method for each level of precedence."""

    def __init__(
        self, text: str, names: Mapping[str, Node], where: str, functions: Mapping[str, Callable[[Node], Node]]
    ) -> None:
        self._text, self._names, self._where, self._functions = text, names, where, functions
        if len(text) > LONGEST:
            self._fail(f"more than {LONGEST:,} characters", "Move parts of it to [definitions].")
        self._tokens = ["", *reversed(_TOKEN.findall(normal_name(text).translate(_TYPOGRAPHY).rstrip()))]
        self._depth = 0

    def parse(self) -> Node:
        node = self._either()
        self._expect("")
        return node

    def _fail(self, fault: str, remedy: str) -> NoReturn:
        raise InputError(f"{self._where}: {fault} in {shown(self._text, 120)}. {remedy}")

    def _take(self, *wanted: str) -> str:
        return self._tokens.pop() if self._tokens[-1] in wanted else ""

    def _expect(self, wanted: str) -> None:
        token = self._tokens.pop()
        if token == wanted:
            return
        if token in ("", ")"):
            self._fail("unmatched brackets", "Give each '(' its ')'.")
        if token not in ("if", "for", "AND", "OR", "not") and (token[0].isalnum() or token == "("):
            self._fail(f"no operator before {shown(token)}", "Write '*' to multiply.")
        self._unexpected(token)

    def _unexpected(self, token: str) -> NoReturn:
        self._fail(
            f"unexpected {shown(token)}" if token else "a missing value at the end",
            "An expression is arithmetic, not Python: numbers (with a decimal point), names, + - * / ^, "
            f"round brackets, comparisons, 'and', 'or', 'not', and the functions {', '.join(ARGUMENTS)}.",
        )

    def _finite(self, node: Node) -> Node:
        if not math.isfinite(node.value):
            self._fail(f"a value of {node.value}", "Every number must be finite.")
        return node

    def _either(self) -> Node:
        node = self._both()
        while self._take("or"):
            node = either(node, self._both())
        return node

    def _both(self) -> Node:
        node = self._negated()
        while self._take("and"):
            node = both(node, self._negated())
        return node

    def _negated(self) -> Node:
        count = 0
        while "not" not in self._names and self._take("not"):
            count += 1
        node = self._comparison()
        for _ in range(min(count, 2 - count % 2)):
            node = negation(node)
        return node

    def _comparison(self) -> Node:
        left, truth = self._sum(), None
        while sign := self._take(*_COMPARISONS):
            right = self._sum()
            left, truth = right, (truth or ONE) * _COMPARISONS[sign](left, right)
        return truth or left

    def _sum(self) -> Node:
        node = self._product()
        while sign := self._take("+", "-"):
            node = self._finite(apply("add" if sign == "+" else "sub", node, self._product()))
        return node

    def _product(self) -> Node:
        node = self._signed()
        while sign := self._take("*", "/"):
            node = self._finite(apply("mul" if sign == "*" else "div", node, self._signed()))
        return node

    def _signed(self) -> Node:
        self._depth += 1
        if self._depth > DEEPEST:
            self._fail(f"nesting deeper than {DEEPEST}", "Move parts of it to [definitions].")
        if sign := self._take("+", "-"):
            node = -self._signed() if sign == "-" else self._signed()
        else:
            node = self._finite(self._atom())
            if self._take("^", "**"):
                node = self._finite(apply("pow", node, self._signed()))
        self._depth -= 1
        return node

    def _atom(self) -> Node:
        token = self._tokens.pop()
        if token == "(":
            node = self._either()
            self._expect(")")
            return node
        if re.match(r"\.?[0-9]", token):
            return number(float(token))
        if not re.fullmatch(_NAME, token):
            self._unexpected(token)
        callable_names = [*ARGUMENTS, *self._functions]
        if token in callable_names and self._take("("):
            return self._call(token)
        if token in self._names:
            if self._tokens[-1] == "(":
                self._fail("no operator before '('", f"Write '*' to multiply. '{token}' takes no argument.")
            return self._names[token]
        if token in callable_names:
            self._fail(f"the function '{token}' has no argument", f"Write {token}(...).")
        if self._take("("):
            self._fail(f"unknown function {shown(token)}", _function_hint(token, callable_names))
        if token in ("and", "or", "not"):
            self._unexpected(token)
        is_time = token.lower() == "time" and self._names.get("t") is TIME
        self._fail(f"unknown name {shown(token)}", "Time is 't'." if is_time else suggest(token, self._names))

    def _call(self, name: str) -> Node:
        args = [self._either()]
        while self._take(","):
            args.append(self._either())
        self._expect(")")
        count = ARGUMENTS.get(name, 1)
        if len(args) != count and not (name in ("min", "max") and len(args) > count):
            self._fail(f"'{name}' has {len(args)} argument(s)", f"Give it {count}.")
        return self._functions[name](args[0]) if name in self._functions else call(name, args)


def _function_hint(name: str, known: list[str]) -> str:
    """Short names of functions that differ by a letter, such as erf and exp or sinc and sin, are no slips."""
    if name.lower() in SPELLINGS:
        return f"Write {SPELLINGS[name.lower()]}."
    for other in known:
        if sorted(name.lower()) == sorted(other) or (len(other) > 5 and is_slip(name, other)):
            return f"Did you mean '{other}'?"
    return f"The functions are {', '.join(known)}."
