"""The names that a model file declares, and expressions in them."""

import math
from collections.abc import Collection, Mapping
from typing import Any, NoReturn

from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._language.parser import expression, is_name, normal_name
from dengue_fast._model.keys import ModelFile
from dengue_fast._model.spec import in_order
from dengue_kernels.symbolic.graph import TIME, Node, names_in, substitute, symbol
from dengue_kernels.symbolic.names import as_typed

MOST_STATES, MOST_NAMES, LONGEST_NAME = 200, 3000, 48
# Names in nearly every result. The rest are refused only by a job whose result has them.
RESERVED = ("time", "sample", "draw", "status", "outcome", "verdict")


class Scope:
    def __init__(self, file: ModelFile, origin: str) -> None:
        self._file, self.origin = file, origin
        self._homes: dict[str, str] = {}
        self.states = self._declare("equations", file.equations)
        self.parameters = self._declare("parameters", file.parameters)
        self.series = self._declare("series", file.series)
        self.typed_definitions = self._declare("definitions", file.definitions)
        if not 0 < len(self.states) <= MOST_STATES:
            self.fail(f"[equations] has {len(self.states)} states. Give between 1 and {MOST_STATES}.")
        if len(self._homes) > MOST_NAMES:
            self.fail(f"the model has {len(self._homes):,} names. Keep to {MOST_NAMES:,}.")
        self._symbols = {"t": TIME, **{name: symbol(name) for name in self._homes}}
        self.definitions = self._expand()
        self._names = self._symbols | self.definitions
        # A parameter named pi may still be given as "pi / 4".
        self._names_in_values = {name: node for name, node in self._names.items() if name != "pi"}

    def fail(self, message: str) -> NoReturn:
        raise InputError(f"{self.origin}: {message}")

    def keyed(self, table: str, entries: Mapping[str, Any], known: Collection[str]) -> dict[str, Any]:
        """The entries of a table whose keys must be among the `known` names."""
        for name in map(normal_name, entries):
            if name not in known:
                fault = "does not belong there" if name in self._homes else "is an unknown name"
                remedy = f"It is in [{self._homes[name]}]." if name in self._homes else suggest(name, known)
                self.fail(f"{shown(name)} in [{table}] {fault}. {remedy}")
        return {normal_name(name): value for name, value in entries.items()}

    def parse(self, value: Any, key: str) -> Node:
        return expression(value, self._names, f"{self.origin}: {key}")

    def unexpanded(self, value: Any, key: str) -> Node:
        """The graph in which definitions and pi are still names."""
        return expression(value, {"pi": symbol("pi"), **self._symbols}, f"{self.origin}: {key}")

    def of_parameters(self, value: Any, key: str, also: Collection[str] = ()) -> Node:
        node = self.parse(value, key)
        for name in names_in([node]):
            if name not in self.parameters and name not in also:
                self.fail(f"{key} depends on '{as_typed(name)}'. Write it with numbers and parameters alone.")
        return node

    def parameter_value(self, value: Any, key: str) -> Node:
        node = expression(value, self._names_in_values, f"{self.origin}: {key}")
        for name in names_in([node]):
            if name not in self.parameters:
                self.fail(
                    f"{key} must be a constant, but uses '{as_typed(name)}'. "
                    "Write it with numbers and other parameters, or make it one of the [definitions]."
                )
        return node

    def constant(self, value: Any, key: str) -> float:
        node = self.parameter_value(value, key)
        if used := names_in([node]):
            self.fail(f"{key} must be a constant, but uses '{used[0]}'. Give a number.")
        return float(node.value)

    def _declare(self, table: str, entries: Mapping[str, Any]) -> dict[str, Any]:
        for name in map(normal_name, entries):
            if not is_name(name) or len(name) > LONGEST_NAME:
                self.fail(
                    f"{shown(name)} in [{table}] cannot be a name. Start with a letter, and go on with "
                    f"letters, digits and '_', up to {LONGEST_NAME} in all."
                )
            if name in self._homes:
                self.fail(f"'{name}' is in both [{self._homes[name]}] and [{table}]. Rename one of them.")
            if name in RESERVED or (name.startswith("initial_") and name[8:] in self._file.equations):
                self.fail(f"{table}.{name} would clash with '{name}' in results. Rename it.")
            self._homes[name] = table
        return {normal_name(name): value for name, value in entries.items()}

    def _expand(self) -> dict[str, Node]:
        parsed = {
            name: expression(value, self._symbols, f"{self.origin}: definitions.{name}")
            for name, value in self.typed_definitions.items()
        }
        done: dict[str, Node] = {}
        for name in in_order(parsed, f"{self.origin}: [definitions]"):
            (done[name],) = substitute([parsed[name]], done)
            if not math.isfinite(done[name].value):
                self.fail(f"definitions.{name} is {done[name].value}. Every number must be finite.")
        return {name: done[name] for name in parsed}
