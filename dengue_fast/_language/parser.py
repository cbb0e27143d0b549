"""The expression language. Text is parsed into a syntax tree, and never reaches Python's evaluator."""

import math
import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import NoReturn

from dengue_fast._errors import InputError, is_slip, shown, suggest
from dengue_fast._files.dates import is_iso_date
from dengue_fast._language.expansion import COMPARISONS, REDUCTIONS, BoundExpression, ExtraFunctions, expanded
from dengue_fast._language.functions import ARGUMENTS, SPELLINGS
from dengue_fast._language.indices import Index, bare_name
from dengue_fast._language.sizing import Sizer, check_operations
from dengue_fast._language.syntax import (
    NO_NOTATION,
    Call,
    Chain,
    LabelName,
    LocalName,
    Loops,
    Notation,
    Numeral,
    Parsed,
    PlainName,
    Prefixed,
    Reduction,
    Selection,
    Source,
    Subscripted,
    Syntax,
)
from dengue_kernels.symbolic.graph import Node, number

LONGEST = 20_000  # Characters in one expression.
DEEPEST = 100  # Levels of nesting in one expression.

_NAME = re.compile(r"[^\W\d][\w\u0300-\u036f]*")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_QUOTED = re.compile(r"'[^']+'|\"[^\"]+\"")
_TOKEN = re.compile(rf"\s*({_NUMBER.pattern}|{_NAME.pattern}|{_QUOTED.pattern}|\*\*|[<>=!]=|\S)")
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("−–", "-") | dict.fromkeys("·×⋅∙∗", "*") | {"÷": "/", "≤": "<=", "≥": ">=", "≠": "!="}
)
# The operators that stand between two operands, from those that bind most loosely. Powers bind tighter than all.
_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT = range(6)
_PRECEDENCE = {"or": _OR, "and": _AND, "+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT}
_PRECEDENCE |= dict.fromkeys(COMPARISONS, _COMPARISON)
_END = ""  # The token after the last.


def normal_name(name: str) -> str:
    """Return one spelling for names that look the same: the micro sign is mu, and accents are composed."""
    return unicodedata.normalize("NFC", name).replace("µ", "μ")


def normal_text(text: str) -> str:
    """Return one spelling for expressions and labels that look the same, with the plain signs for a paper's."""
    return normal_name(text).translate(_TYPOGRAPHY)


def rate_key_hint(name: str, known: Collection[str]) -> str:
    """Return advice if an unknown name is missing because its equation has a key such as `dE`, and else nothing."""
    for key in (f"d{name}", f"d{name}dt", f"d{name}_dt", f"{name}_dot", f"{name}dot", f"{name}_prime"):
        if key in known:
            return (
                f"If '{key}' is its rate, rename that key: an equation has its state's name. So write {name} = \"...\"."
            )
    return ""


def is_name(name: str) -> bool:
    """Return whether a model may declare this name: a letter, followed by letters, digits and underscores."""
    return bool(_NAME.fullmatch(name)) and name[0].isalpha()


@dataclass(frozen=True)
class Vocabulary:
    """The words that an expression may use, beyond those that are built in."""

    names: Collection[str] = ()  # Of single values.
    indexed: Collection[str] = ()  # The names that have indices.
    indices: Mapping[str, Index] = field(default_factory=dict)
    functions: Mapping[str, int] = field(default_factory=dict)  # With the number of their arguments.

    @staticmethod
    def of(names: Collection[str], notation: Notation, extra_functions: Collection[str] = ()) -> "Vocabulary":
        """Return the words of a model that has been read. The extra functions take one argument."""
        functions = {name: len(function.arguments) for name, function in notation.functions.items()}
        return Vocabulary(names, notation.indexed, notation.indices, dict.fromkeys(extra_functions, 1) | functions)


def expression(
    value: object,
    names: Mapping[str, Node],
    where: str,
    functions: ExtraFunctions | None = None,
    notation: Notation = NO_NOTATION,
) -> Node:
    """Return the graph for a number, or for a text that may use `names`.

    `where` starts each error message. `functions` adds functions of one argument to those of the language, and
    `notation` adds a model's indices and its own functions.
    """
    if isinstance(value, BoundExpression):
        return expanded(value.parsed, names, value.notation, value.bindings)
    if is_iso_date(value):
        raise InputError(f"{where} cannot be the date {value}. Give a number, such as the time since the start.")
    if isinstance(value, str):
        parsed = parse(Source(value, where), Vocabulary.of(names, notation, functions or ()))
        check_operations(Sizer(notation).of_expression(parsed), parsed.source)
        return expanded(parsed, names, notation, functions=functions)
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


def parse(source: Source, vocabulary: Vocabulary, local: Mapping[str, Index | None] | None = None) -> Parsed:
    """Parse an expression. `local` has the variables of its key with their indices, or its function's arguments."""
    return Parsed(_Parser(source, vocabulary, local or {}).whole_expression(), source)


def parse_selection(
    source: Source, indices: Mapping[str, Index], local: Mapping[str, Index] | None = None
) -> Selection:
    """Parse a key such as `S`, `S[1]` or `y[i in serotype, j in serotype if j != i]`."""
    return _Parser(source, Vocabulary(indices=indices), local or {}).whole_selection()


class _Parser:
    """Recursive descent, with precedence climbing for the operators."""

    def __init__(self, source: Source, vocabulary: Vocabulary, local: Mapping[str, Index | None]) -> None:
        if len(source.text) > LONGEST:
            source.fail(f"more than {LONGEST:,} characters", "Move parts of it to [definitions].")
        self._source, self._vocabulary, self._local = source, vocabulary, dict(local)
        # The tokens that are left, with the next one last.
        self._tokens = [_END, *reversed(_TOKEN.findall(normal_text(source.text).rstrip()))]
        self._depth = 0
        self._wants_position = False  # In a subscript or an `if`, where a name such as `a` is the loop's.

    def whole_expression(self) -> Syntax:
        """Parse the whole text as one expression."""
        tree = self._expression()
        self._expect(_END)
        return tree

    def whole_selection(self) -> Selection:
        """Parse the whole text as a key that names elements, such as `S[1]` or `S[a in age if a > 1]`."""
        name = self._tokens.pop()
        if not _NAME.fullmatch(name) or self._peek() not in ("[", _END):
            self._source.fail("no name", 'Write a name and its subscripts, as in "S[1]" or "S[a in age]".')
        subscripts: list[Syntax | None] = []
        variables: dict[str, Index] = {}
        conditions: list[Syntax] = []
        if self._take("["):
            self._require_indices()
            variables = self._variables_ahead("[", ",")
            self._local |= variables
            while not subscripts or self._take(","):
                subscripts.append(self._loop_variable() if self._peek(1) == "in" else self._subscript())
                while self._take("if"):
                    conditions.append(self._position())
            self._expect("]")
        self._expect(_END)
        return Selection(Subscripted(name, tuple(subscripts)), Loops(variables, tuple(conditions)), self._source)

    def _peek(self, skipped: int = 0) -> str:
        return self._tokens[-1 - skipped] if skipped < len(self._tokens) else _END

    def _take(self, *wanted: str) -> str:
        """Consume and return the next token if it is one of these. Otherwise return an empty text."""
        return self._tokens.pop() if self._peek() in wanted else ""

    def _expect(self, wanted: str) -> None:
        """Consume the wanted token, or fail with the likeliest reason why another stands there."""
        token = self._tokens.pop()
        if token == wanted:
            return
        if token in (_END, ")", "]"):
            opening, closing = "[]" if "]" in (token, wanted) else "()"
            self._source.fail("unmatched brackets", f"Give each '{opening}' its '{closing}'.")
        if token == "for" and self._vocabulary.indices:
            self._source.fail("a 'for' outside a sum", "Write it as in sum(x[j] for j in serotype if j != i).")
        if token not in ("if", "for", "in", "AND", "OR", "not") and (token[0].isalnum() or token == "("):
            self._source.fail(f"no operator before {shown(token)}", "Write '*' to multiply.")
        self._unexpected(token)

    def _unexpected(self, token: str) -> NoReturn:
        self._source.fail(
            f"unexpected {shown(token)}" if token else "a missing value at the end",
            "An expression is arithmetic, not Python: numbers (with a decimal point), names, + - * / ^, "
            f"round brackets, comparisons, 'and', 'or', 'not', and the functions {', '.join(ARGUMENTS)}.",
        )

    def _expression(self, loosest: int = _OR) -> Syntax:
        """Parse as far as the operators bind at least as tightly as `loosest`."""
        negations = 0
        while loosest <= _NOT and not self._is_known("not") and self._take("not"):
            negations += 1
        tree = self._expression(_COMPARISON) if negations else self._signed()
        if negations:
            tree = Prefixed("not", tree if negations % 2 else Prefixed("not", tree))
        while (precedence := _PRECEDENCE.get(self._peek(), -1)) >= loosest:
            signs, operands = [], [tree]
            while _PRECEDENCE.get(self._peek()) == precedence:
                signs.append(self._tokens.pop())
                operands.append(self._expression(precedence + 1))
            tree = Chain(tuple(signs), tuple(operands))
        return tree

    def _signed(self) -> Syntax:
        """Parse a value with its signs and its exponent. Every level of nesting passes through here."""
        self._depth += 1
        if self._depth > DEEPEST:
            self._source.fail(f"nesting deeper than {DEEPEST}", "Move parts of it to [definitions].")
        if self._take("-"):
            tree: Syntax = Prefixed("-", self._signed())
        elif self._take("+"):
            tree = self._signed()
        else:
            tree = self._atom()
            if self._take("^", "**"):
                tree = Chain(("^",), (tree, self._signed()))
        self._depth -= 1
        return tree

    def _atom(self) -> Syntax:
        """Parse a number, a label, a name with any subscripts, a call, or an expression in brackets."""
        token = self._tokens.pop()
        if token == "(":
            tree = self._expression()
            self._expect(")")
            return tree
        if _NUMBER.fullmatch(token):
            return Numeral(number(float(token)))
        if _QUOTED.fullmatch(token) and self._vocabulary.indices:
            return self._label(token[1:-1])
        if not _NAME.fullmatch(token):
            self._unexpected(token)
        if self._is_function(token) and self._take("("):
            return self._call(token)
        if self._is_known(token) and self._take("["):
            return self._subscripted(token)
        if not (token in self._local or self._is_known(token) or self._is_label(token)):
            self._unknown(token)
        if self._peek() == "(":
            self._refuse_argument_of_time(token)
            remedy = "takes its subscripts in [ ]" if token in self._vocabulary.indexed else "takes no argument"
            self._source.fail("no operator before '('", f"Write '*' to multiply. '{token}' {remedy}.")
        if token in self._local:
            return self._local_name(token)
        return PlainName(token) if self._is_known(token) else LabelName(token)

    def _refuse_argument_of_time(self, name: str) -> None:
        """Refuse I(t) and I(t - 5), for which the advice to multiply would give another model."""
        text = "".join(normal_text(self._source.text).split())
        if re.search(rf"(?<!\w){re.escape(name)}\(t\)", text):
            self._source.fail(f"'{name}' takes no argument", f"Write {name} alone for its value at the time t.")
        if re.search(rf"(?<!\w){re.escape(name)}\(t[-+]", text):
            self._source.fail(
                f"'{name}' is given another time than t, and delays are not supported",
                "A chain of stages can stand in for a delay. For a product, write '*' before the bracket.",
            )

    def _is_known(self, name: str) -> bool:
        return name in self._vocabulary.names or name in self._vocabulary.indexed or name == "pi"

    def _is_label(self, text: str) -> bool:
        return any(text in index.positions for index in self._vocabulary.indices.values())

    def _is_function(self, name: str) -> bool:
        needs_indices = name in REDUCTIONS or name == "size"
        return (
            name in ARGUMENTS
            or name in self._vocabulary.functions
            or (needs_indices and bool(self._vocabulary.indices))
        )

    def _local_name(self, name: str) -> LocalName:
        """Return a function's argument or a loop's variable.

        An argument hides a name of the model. A loop's variable that could be mistaken for one is refused.
        """
        index = self._local[name]
        if index and name in self._vocabulary.names and not self._wants_position:
            self._source.fail(
                f"'{name}' is both a name of the model and the variable over '{index.name}'", "Rename the variable."
            )
        return LocalName(name, index)

    def _label(self, text: str) -> LabelName:
        """Return the label with this text, or fail if no index has it."""
        if not self._is_label(text):
            labels = [label for index in self._vocabulary.indices.values() for label in index.positions]
            self._source.fail(f"unknown label {shown(text)}", suggest(text, labels))
        return LabelName(text)

    def _unknown(self, word: str) -> NoReturn:
        """Fail on a word that is not known here, with the remedy that fits what it seems to mean."""
        vocabulary, fail = self._vocabulary, self._source.fail
        if self._is_function(word):
            fail(f"the function '{word}' has no argument", f"Write {word}(...).")
        if self._peek() == "(":
            functions = [*ARGUMENTS, *(["sum", "prod", "size"] if vocabulary.indices else []), *vocabulary.functions]
            fail(f"unknown function {shown(word)}", _function_hint(word, functions))
        if word in ("and", "or", "not"):
            self._unexpected(word)
        if word in vocabulary.indices:
            fail(f"'{word}' is an index", f"Give it a variable, as in 'k in {word}'. Its length is size({word}).")
        if self._wants_position and self._peek() != "[":
            fail(
                f"unknown name {shown(word)}",
                f"A subscript or its 'if' holds numbers, labels, and variables that the key or a sum brings in, as in "
                f"'{word} in {next(iter(vocabulary.indices))}'. {self._known_positions(word)}".strip(),
            )
        if hint := rate_key_hint(word, vocabulary.names):
            fail(f"unknown name {shown(word)}", hint)
        if word == "e" and self._peek() in ("^", "**"):
            fail("unknown name 'e'", "For a power of Euler's number, write exp(...).")
        if word.lower() == "time" and "t" in vocabulary.names:
            fail(f"unknown name {shown(word)}", "Time is 't'.")
        known = dict.fromkeys(["pi", *self._local, *map(bare_name, vocabulary.names), *vocabulary.indexed])
        fail(f"unknown name {shown(word)}", suggest(word, known))

    def _known_positions(self, word: str) -> str:
        """Return a sentence that offers the variables and labels which a word in a subscript may have meant."""
        labels = [label for index in self._vocabulary.indices.values() for label in index.positions if is_name(label)]
        return suggest(word, [*self._local, *labels]) if self._local or labels else ""

    def _call(self, name: str) -> Syntax:
        """Parse what follows a function's opening bracket, and check the number of arguments."""
        if self._vocabulary.indices and name not in self._vocabulary.functions:
            if name == "size":
                size = len(self._index())
                self._expect(")")
                return Numeral(number(size))
            if name in REDUCTIONS and (variables := self._variables_ahead("for", ",")):
                return self._over_loops(name, variables)
        arguments = [self._expression()]
        while self._take(","):
            arguments.append(self._expression())
        self._expect(")")
        if name in self._vocabulary.functions:
            count = self._vocabulary.functions[name]
        elif name in REDUCTIONS and len(arguments) == 1 and (whole := self._as_elements(arguments[0])):
            return Reduction(name, whole, Loops())
        elif name not in ARGUMENTS:
            self._source.fail(
                f"'{name}' has no 'for'", f"Write {name}(x[j] for j in index), or {name}(x) for all elements of x."
            )
        else:
            count = max(ARGUMENTS[name], len(arguments)) if name in ("min", "max") else ARGUMENTS[name]
        if len(arguments) != count:
            self._source.fail(f"'{name}' has {len(arguments)} argument(s)", f"Give it {count}.")
        return Call(name, tuple(arguments))

    def _as_elements(self, tree: Syntax) -> Subscripted | None:
        """Return the argument of sum(x) or sum(y[:, j]) as a set of elements, or None if it is a single value."""
        if isinstance(tree, PlainName) and tree.name in self._vocabulary.indexed:
            return Subscripted(tree.name, ())
        return tree if isinstance(tree, Subscripted) and None in tree.subscripts else None

    def _over_loops(self, name: str, variables: dict[str, Index]) -> Reduction:
        """Parse the inside of a reduction such as `sum(x[j] for j in serotype if j != i)`, given its variables."""
        outside, self._local = self._local, self._local | variables
        term, conditions = self._expression(), []
        while self._peek(2) == "in" and self._take("for", ","):
            self._loop_variable()
            while self._take("if"):
                conditions.append(self._position())
        self._expect(")")
        self._local = outside
        return Reduction(name, term, Loops(variables, tuple(conditions)))

    def _variables_ahead(self, *leading: str) -> dict[str, Index]:
        """Find each `i in index` up to the bracket that closes the present one. A term comes before its loops.

        Each follows one of the `leading` tokens. The present bracket itself counts as '['.
        """
        variables: dict[str, Index] = {}
        depth, before = 0, "["
        for ahead, token in enumerate(reversed(self._tokens)):
            depth += (token in ("(", "[")) - (token in (")", "]"))
            if depth < 0:
                break
            if depth == 0 and before in leading and self._peek(ahead + 1) == "in" and _NAME.fullmatch(token):
                if token in variables or token in self._local:
                    self._source.fail(f"the variable '{token}' is brought in twice", "Give each loop its own name.")
                variables[token] = self._known_index(self._peek(ahead + 2))
            before = token
        return variables

    def _loop_variable(self) -> LocalName:
        """Consume `i in index`, which `_variables_ahead` has checked."""
        name = self._tokens.pop()
        if name not in self._local:
            self._unexpected(name)
        self._expect("in")
        return LocalName(name, self._index())

    def _index(self) -> Index:
        """Consume the name of an index, and return that index."""
        return self._known_index(self._tokens.pop())

    def _known_index(self, name: str) -> Index:
        indices = self._vocabulary.indices
        if name not in indices:
            self._source.fail(f"{shown(name)} is not one of the [indices]", suggest(name, indices))
        return indices[name]

    def _require_indices(self) -> None:
        """Fail on square brackets in a model that has no indices."""
        if not self._vocabulary.indices:
            self._source.fail(
                "square brackets", "They hold subscripts, which need an [indices] table. To group terms, write ( )."
            )

    def _subscripted(self, name: str) -> Subscripted:
        """Parse the subscripts that follow a name's opening square bracket."""
        self._require_indices()
        subscripts = [self._subscript()]
        while self._take(","):
            subscripts.append(self._subscript())
        self._expect("]")
        if self._peek() == "[":
            self._source.fail("two pairs of square brackets", f"Put all subscripts in one, as in {name}[i, j].")
        return Subscripted(name, tuple(subscripts))

    def _subscript(self) -> Syntax | None:
        """Parse one subscript, or return None for ':'.

        A label that stands alone is that label, even if the model has the name too.
        """
        if self._take(":"):
            return None
        word = self._peek()
        if self._peek(1) in (",", "]", "if") and is_name(word) and word not in self._local and self._is_label(word):
            return LabelName(self._tokens.pop())
        return self._position()

    def _position(self) -> Syntax:
        """Parse a subscript, or the condition of a loop."""
        outside, self._wants_position = self._wants_position, True
        tree = self._expression()
        self._wants_position = outside
        return tree


def _function_hint(name: str, known: list[str]) -> str:
    """Return the remedy for an unknown function: its usual spelling here, a likely slip, or the list of all.

    Short names of functions that differ by a letter, such as erf and exp or sinc and sin, are no slips.
    """
    if name.lower() in SPELLINGS:
        return f"Write {SPELLINGS[name.lower()]}."
    if name in REDUCTIONS:
        return "It runs over an index, and so needs an [indices] table."
    for other in known:
        if sorted(name.lower()) == sorted(other) or (len(other) > 5 and is_slip(name, other)):
            return f"Did you mean '{other}'?"
    return f"The functions are {', '.join(known)}."
