"""The expression language. Text is parsed into a graph, and never reaches Python's evaluator."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping
from typing import NoReturn

from dengue_fast._errors import InputError, is_slip, shown, suggest
from dengue_fast._files.dates import is_iso_date
from dengue_fast._language.functions import ARGUMENTS, SPELLINGS, both, call, either, negation
from dengue_kernels.symbolic.graph import ONE, TIME, Node, apply, number

LONGEST = 20_000  # Characters in one expression.
DEEPEST = 100  # Levels of nesting in one expression.

_NAME = r"[^\W\d][\w\u0300-\u036f]*"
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
    """Return one spelling for names that look the same: the micro sign is mu, and accents are composed."""
    return unicodedata.normalize("NFC", name).replace("µ", "μ")


def is_name(name: str) -> bool:
    """Return whether a model may declare this name: a letter, followed by letters, digits and underscores."""
    return bool(re.fullmatch(_NAME, name)) and name[0].isalpha()


def expression(
    value: object, names: Mapping[str, Node], where: str, functions: Mapping[str, Callable[[Node], Node]] | None = None
) -> Node:
    """Return the graph for a number, or for a text that may use `names`.

    `where` starts each error message. `functions` adds functions of one argument to those of the language.
    """
    if is_iso_date(value):
        raise InputError(f"{where} cannot be the date {value}. Give a number, such as the time since the start.")
    if isinstance(value, str):
        return _Parser(value, {"pi": number(math.pi), **names}, where, functions or {}).parse()
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"{where} cannot be {shown(value)}. Give a number, or an expression in quotes.")
    if not abs(value) <= 1.7e308:
        raise InputError(f"{where} cannot be {shown(value)}. Give a finite number.")
    return number(value)


def constant(value: object, where: str) -> float:
    """Return the value of a number, or of a text with no names, such as `1 / 365`."""
    if type(value) is float and math.isfinite(value):
        return value
    return float(expression(value, {}, where).value)


class _Parser:
    """A recursive-descent parser, with a method for each level of precedence, from `or` down to single values."""

    def __init__(
        self, text: str, names: Mapping[str, Node], where: str, functions: Mapping[str, Callable[[Node], Node]]
    ) -> None:
        self._text, self._names, self._where, self._functions = text, names, where, functions
        if len(text) > LONGEST:
            self._fail(f"more than {LONGEST:,} characters", "Move parts of it to [definitions].")
        # The tokens that are left, with the next one last. An empty one marks the end of the text.
        self._tokens = ["", *reversed(_TOKEN.findall(normal_name(text).translate(_TYPOGRAPHY).rstrip()))]
        self._depth = 0

    def parse(self) -> Node:
        node = self._either()
        self._expect("")
        return node

    def _fail(self, fault: str, remedy: str) -> NoReturn:
        raise InputError(f"{self._where}: {fault} in {shown(self._text, 120)}. {remedy}")

    def _take(self, *wanted: str) -> str:
        """Consume and return the next token if it is one of those `wanted`. Otherwise return an empty string."""
        return self._tokens.pop() if self._tokens[-1] in wanted else ""

    def _expect(self, wanted: str) -> None:
        """Consume the next token, and refuse the text unless it is the one `wanted`."""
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
        """Return the node, but refuse a constant that is infinite or NaN, such as `1 / 0`."""
        if not math.isfinite(node.value):
            self._fail(f"a value of {node.value}", "Every number must be finite.")
        return node

    def _either(self) -> Node:
        """Parse `a or b`."""
        node = self._both()
        while self._take("or"):
            node = either(node, self._both())
        return node

    def _both(self) -> Node:
        """Parse `a and b`."""
        node = self._negated()
        while self._take("and"):
            node = both(node, self._negated())
        return node

    def _negated(self) -> Node:
        """Parse `not a`. A model may also use `not` as a name."""
        count = 0
        while "not" not in self._names and self._take("not"):
            count += 1
        node = self._comparison()
        if count == 0:
            return node
        return negation(node) if count % 2 else negation(negation(node))

    def _comparison(self) -> Node:
        """Parse a comparison, or a chain such as `a < b < c`, which holds if each link does."""
        left = self._sum()
        if self._tokens[-1] not in _COMPARISONS:
            return left
        truth = ONE
        while sign := self._take(*_COMPARISONS):
            right = self._sum()
            truth = truth * _COMPARISONS[sign](left, right)
            left = right
        return truth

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
        """Parse a leading sign or a power. Both bind to the right, so `-a^-b` is `-(a^(-b))`."""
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
        """Parse a number, a name, a call, or an expression in brackets."""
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
        """Parse the arguments of a function, whose opening bracket has been consumed."""
        args = [self._either()]
        while self._take(","):
            args.append(self._either())
        self._expect(")")
        count = ARGUMENTS.get(name, 1)
        if len(args) != count and not (name in ("min", "max") and len(args) > count):
            self._fail(f"'{name}' has {len(args)} argument(s)", f"Give it {count}.")
        return self._functions[name](args[0]) if name in self._functions else call(name, args)


def _function_hint(name: str, known: list[str]) -> str:
    """Return the remedy for an unknown function.

    Short names that differ by a letter, such as erf and exp or sinc and sin, are not taken for typing errors.
    """
    if name.lower() in SPELLINGS:
        return f"Write {SPELLINGS[name.lower()]}."
    for other in known:
        if sorted(name.lower()) == sorted(other) or (len(other) > 5 and is_slip(name, other)):
            return f"Did you mean '{other}'?"
    return f"The functions are {', '.join(known)}."
