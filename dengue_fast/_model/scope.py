"""The names that a model file declares, and expressions in them."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NoReturn

from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._language.expansion import BoundExpression
from dengue_fast._language.indices import bare_name
from dengue_fast._language.parser import expression, is_name, normal_name, rate_key_hint
from dengue_fast._language.syntax import NO_NOTATION, Call, Notation, Parsed, PlainName, Subscripted, parts
from dengue_fast._model.keys import ModelFile
from dengue_fast._model.spec import in_order
from dengue_kernels.symbolic.graph import TIME, Node, names_in, number, substitute, symbol
from dengue_kernels.symbolic.names import as_typed

MOST_STATES = 2000
MOST_NAMES = 300_000  # Each element of a name with indices counts as one.
LONGEST_NAME = 48
# Names in nearly every result. The rest are refused only by a job whose result has them.
RESERVED = ("time", "sample", "draw", "status", "outcome", "verdict")


def check_name(name: str, table: str, origin: str) -> None:
    """Refuse a name that no model may declare."""
    rate = re.fullmatch(r"d\s*(\w+)\s*/\s*dt|(\w+)\s*(?:['′]|\(t\))", name)
    if rate and table == "equations":
        raise InputError(
            f"{origin}: {shown(name)} in [equations] cannot be a name. An equation's key is the state's own name: "
            f'write {rate[1] or rate[2]} = "...".'
        )
    if not is_name(name) or len(name) > LONGEST_NAME:
        raise InputError(
            f"{origin}: {shown(name)} in [{table}] cannot be a name. Start with a letter, and go on with "
            f"letters, digits and '_', up to {LONGEST_NAME} in all."
        )
    if name in RESERVED:
        raise InputError(f"{origin}: {table}.{name} would clash with '{name}' in results. Rename it.")


class Scope:
    """Checks the names of one model file, and parses its expressions.

    Each method's `key` is the expression's place in the file, such as `initial.S`, for messages. A file with indices
    must first be written out, which gives it a key for each element, and gives its `notation`.
    """

    def __init__(self, file: ModelFile, origin: str, notation: Notation = NO_NOTATION) -> None:
        self.origin, self.notation = origin, notation
        self._starts = {f"initial_{bare_name(state)}" for state in file.equations}  # Their names in results.
        self._homes: dict[str, str] = {}  # For each name, the table that declares it.
        self.states = self._declare("equations", file.equations)
        self.parameters = self._declare("parameters", file.parameters)
        self.series = self._declare("series", file.series)
        self.typed_definitions = self._declare("definitions", file.definitions)
        if not 0 < len(self.states) <= MOST_STATES:
            self.fail(f"[equations] has {len(self.states)} states. Give between 1 and {MOST_STATES:,}.")
        if len(self._homes) > MOST_NAMES:
            self.fail(f"the model has {len(self._homes):,} names. Keep to {MOST_NAMES:,}.")
        self._symbols = {"t": TIME, **{name: symbol(name) for name in self._homes}}
        self._defined = set(map(bare_name, self.typed_definitions))
        self._written_out: dict[BoundExpression, Node] = {}
        self.definitions = self._expand()
        self._names = self._symbols | self.definitions
        self._unexpanded_names = {"pi": symbol("pi"), **self._symbols}
        # A parameter named pi may still be given as "pi / 4".
        self._names_in_values = {name: node for name, node in self._names.items() if name != "pi"}

    def fail(self, message: str) -> NoReturn:
        """Refuse the file with this message."""
        raise InputError(f"{self.origin}: {message}")

    def keyed(self, table: str, entries: Mapping[str, Any], known: Collection[str]) -> dict[str, Any]:
        """Return a table's entries with their keys in normal spelling. Each key must be among the `known` names."""
        for name in map(normal_name, entries):
            if name not in known:
                if name in self._homes:
                    self.fail(f"{shown(name)} in [{table}] does not belong there. It is in [{self._homes[name]}].")
                remedy = rate_key_hint(name, self.states) or suggest(name, known)
                self.fail(f"{shown(name)} in [{table}] is an unknown name. {remedy}")
        return {normal_name(name): value for name, value in entries.items()}

    def parse(self, value: Any, key: str) -> Node:
        """Return the graph of an expression that may use any name, with the definitions expanded."""
        if not isinstance(value, BoundExpression):
            return self._graph(value, self._names, key)
        node = self._in_own_names(value, key)
        if self._names_a_definition(value.parsed):
            (node,) = substitute([node], self.definitions)
        if not math.isfinite(node.value):
            self.fail(f"{key} is {node.value}. Every number must be finite.")
        return node

    def unexpanded(self, value: Any, key: str) -> Node:
        """Return the graph of an expression in which definitions and pi are still names."""
        if isinstance(value, BoundExpression) and not re.search(r"\bpi\b", value.parsed.source.text):
            return self._in_own_names(value, key)
        return self._graph(value, self._unexpanded_names, key)

    def _names_a_definition(self, parsed: Parsed) -> bool:
        """Return whether the text may use a definition, itself or through one of the model's own functions."""
        names = {part.name for part in parts(parsed.tree) if isinstance(part, PlainName | Subscripted | Call)}
        return not (names.isdisjoint(self._defined) and names.isdisjoint(self.notation.functions))

    def _in_own_names(self, value: Any, key: str) -> Node:
        """Return the graph in which definitions are still names. The sums of an element are written out only once."""
        if not isinstance(value, BoundExpression):
            return self._graph(value, self._symbols, key)
        if value not in self._written_out:
            self._written_out[value] = self._graph(value, self._symbols, key)
        return self._written_out[value]

    def expanded(self, nodes: Sequence[Node]) -> list[Node]:
        """Return graphs that `unexpanded` gave, or parts of them, with the definitions and pi put in."""
        return substitute(
            nodes, self.definitions if "pi" in self._homes else {"pi": number(math.pi), **self.definitions}
        )

    def of_parameters(self, value: Any, key: str, also: Collection[str] = ()) -> Node:
        """Return the graph of an expression that may depend only on parameters, and on the names in `also`."""
        node = self.parse(value, key)
        for name in names_in([node]):
            if name not in self.parameters and name not in also:
                self.fail(f"{key} depends on '{as_typed(name)}'. Write it with numbers and parameters alone.")
        return node

    def parameter_value(self, value: Any, key: str) -> Node:
        """Return the graph of a parameter's value, which may depend only on other parameters."""
        node = self._graph(value, self._names_in_values, key)
        for name in names_in([node]):
            if name not in self.parameters:
                self.fail(
                    f"{key} must be a constant, but uses '{as_typed(name)}'. "
                    "Write it with numbers and other parameters, or make it one of the [definitions]."
                )
        return node

    def constant(self, value: Any, key: str) -> float:
        """Return the value of an expression that may depend on nothing."""
        node = self.parameter_value(value, key)
        if used := names_in([node]):
            self.fail(f"{key} must be a constant, but uses '{used[0]}'. Give a number.")
        return float(node.value)

    def _graph(self, value: Any, names: Mapping[str, Node], key: str) -> Node:
        return expression(value, names, f"{self.origin}: {key}", notation=self.notation)

    def _declare(self, table: str, entries: Mapping[str, Any]) -> dict[str, Any]:
        """Check and record the names that a table declares. Return its entries with keys in normal spelling."""
        for name in map(normal_name, entries):
            if bare_name(name) not in self.notation.indexed:
                check_name(name, table, self.origin)
            if name in self._homes:
                self.fail(f"'{name}' is in both [{self._homes[name]}] and [{table}]. Rename one of them.")
            if bare_name(name) in self._starts:
                self.fail(f"{table}.{name} would clash with '{bare_name(name)}' in results. Rename it.")
            self._homes[name] = table
        return {normal_name(name): value for name, value in entries.items()}

    def _expand(self) -> dict[str, Node]:
        """Return the graph of each definition, with the definitions that it uses put in."""
        parsed = {
            name: self._in_own_names(value, f"definitions.{name}") for name, value in self.typed_definitions.items()
        }
        done: dict[str, Node] = {}
        for name in in_order(parsed, f"{self.origin}: [definitions]"):
            (done[name],) = substitute([parsed[name]], done)
            if not math.isfinite(done[name].value):
                self.fail(f"definitions.{name} is {done[name].value}. Every number must be finite.")
        return {name: done[name] for name in parsed}
