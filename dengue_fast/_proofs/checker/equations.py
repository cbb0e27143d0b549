"""From the tables of a model file to exact equations. Decimals are read as fractions."""

import functools
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from dengue_fast._proofs.checker.expressions import Tree, parse, spelled
from dengue_fast._proofs.checker.inputs import TIME, Interval, PolynomialTerms
from dengue_fast._proofs.checker.limits import MOST_STATES, require
from dengue_fast._proofs.checker.numbers import fraction
from dengue_fast._proofs.checker.polynomials import Polynomial, as_polynomial, product, total, variable

_TABLES_READ = {"parameters", "definitions", "equations", "infected", "infection", "region", "series", "events"}
_TABLES_WITHOUT_EFFECT = {"name", "description", "citation", "time_unit", "start_date", "period", "states"}
_TABLES_WITHOUT_EFFECT |= {"initial", "disease_free", "presets"}
_PI = (Fraction("3.14159265358979323846"), Fraction("3.14159265358979323847"))


@dataclass(frozen=True)
class StatedGroup:
    """A group of the model's [region]. Its bound is an interval if it depends on inputs."""

    states: tuple[str, ...]
    bound: Interval
    is_total: bool


def read_tables(text: str) -> dict[str, Any]:
    """Return the tables of a model file, with each decimal as its text."""
    return tomllib.loads(text.removeprefix("\ufeff"), parse_float=lambda digits: digits.replace("_", ""))


class ExactEquations(PolynomialTerms):
    """A model at the given values. Each value is a number, an expression, or a range [low, high]."""

    def __init__(self, tables: Mapping[str, Any], values: Mapping[str, Any]) -> None:
        require(tables.keys() <= _TABLES_READ | _TABLES_WITHOUT_EFFECT, "the model has a table that cannot be read")
        require(not tables.get("events"), "the model has events, and the theorems hold only for equations without them")
        equations, self._parameters, self._definitions, self._series = (
            _by_name(tables.get(table, {})) for table in ("equations", "parameters", "definitions", "series")
        )
        super().__init__(equations)
        self._values = _by_name(values)
        names = [*self.states, *self._parameters, *self._definitions, *self._series]
        self._names = set(names)
        require(len(self._names) == len(names), "the model declares a name twice")
        require(all(name[0].isalpha() and "(" not in name and name != "not" for name in names), "a name cannot be read")
        require(len(self.states) <= MOST_STATES, f"the model has more than {MOST_STATES} states")
        require(self._values.keys() <= self._parameters.keys(), "a value is set for something that is no parameter")
        is_ambiguous = "pi" in self._names and re.search(r"\bpi\b", str(list(values.values())))
        require(not is_ambiguous, "in a value that is set, pi could be the model's own name or the number")

        infected = tables.get("infection") or tables.get("infected") or ()
        named = {spelled(name) for name in ([infected] if isinstance(infected, str) else infected)}
        require(named and named <= set(self.states), "the model names no infected states")
        self.infected = tuple(state for state in self.states if state in named)

        self.known = {state: variable(state) for state in self.states}  # Each name that has been read.
        self.rates = {state: self._entry(entry) for state, entry in equations.items()}
        for name in sorted(set().union(*(rate.names for rate in self.rates.values())) & self.origins.keys()):
            require(name in self.inputs, f"the equations depend on {self.origins[name]}, for which there is no bound")
        self.region = [self._group(keys) for keys in tables.get("region", {}).values()]

    def _group(self, keys: Mapping[str, Any]) -> StatedGroup:
        require(("total" in keys) != ("at_most" in keys), "a group of the region needs 'total' or 'at_most'")
        bound = self.interval(self._entry(keys.get("total", keys.get("at_most"))), "a bound of the region")
        return StatedGroup(tuple(map(spelled, keys["states"])), bound, "total" in keys)

    def value(self, name: str) -> Polynomial:
        """Return what a name of the model stands for."""
        if name not in self.known:
            require(name not in self._series, f"the equations depend on the series {name}, which a proof cannot hold")
            self.known[name] = (
                self._parameter(name) if name in self._parameters else self._entry(self._definitions[name])
            )
        return self.known[name]

    def _parameter(self, name: str) -> Polynomial:
        entry = self._values.get(name, self._parameters[name])
        if isinstance(entry, list):
            low, high = (self.interval(self._entry(end, is_value=True), f"the range of {name}") for end in entry)
            require(low[0] <= high[1], f"the range of {name} is empty")
            return self.input(name, (low[0], high[1]), f"the range of {name}")
        value = self._entry(entry["value"] if isinstance(entry, dict) else entry, is_value=True)
        self.interval(value, f"the parameter {name}")
        return value

    def _entry(self, entry: object, is_value: bool = False) -> Polynomial:
        return self._evaluated(parse(entry) if isinstance(entry, str) else fraction(entry), is_value)

    def _evaluated(self, tree: Tree, is_value: bool) -> Polynomial:
        """The model's own names win over t and pi, except that pi is always the number in a parameter's value."""
        match tree:
            case Fraction():
                return as_polynomial(tree)
            case "pi" if is_value or "pi" not in self._names:
                return self.input("@pi", _PI, "pi")
            case "t" if "t" not in self._names:
                return self.input(TIME, None, "the time")
            case str():
                require(tree in self._names, f"the name {tree[:50]!r} is unknown")
                return self.value(tree)
        function, first = tree[0], self._evaluated(tree[1], is_value)
        if function == "where" and len(tree) == 4 and not first.names:  # The other branch may be undefined.
            return self._evaluated(tree[2] if first else tree[3], is_value)
        arguments = [first, *(self._evaluated(branch, is_value) for branch in tree[2:])]
        if function in ("+", "*"):
            return total(arguments) if function == "+" else product(arguments)
        if function in ("min", "max"):
            return functools.reduce(functools.partial(self.call, function), arguments)
        return self.call(function, *arguments)


def _by_name(table: Mapping[str, Any]) -> dict[str, Any]:
    entries = {spelled(name): entry for name, entry in table.items()}
    require(len(entries) == len(table), "a name is given twice, in two spellings")
    return entries
