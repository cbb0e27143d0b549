"""Check a model file's text, and build its ModelSpec."""

import functools
import graphlib
import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NoReturn

from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._files.schema import Section, validate
from dengue_fast._files.text import parse_toml
from dengue_fast._model.parser import expression, is_name, normal_name
from dengue_fast._model.spec import Group, ModelSpec, Quantity
from dengue_kernels.symbolic.graph import TIME, ZERO, Formula, Node, names_in, substitute, symbol, walk
from dengue_kernels.symbolic.system import System

MOST_STATES, MOST_NAMES, MOST_OPERATIONS, LONGEST_NAME = 200, 3000, 20_000, 48
# Names in nearly every result. The rest are refused only by a job whose result has them.
_RESERVED = ("time", "sample", "draw", "status", "outcome", "verdict")


class _State(Section):
    units: str = ""
    description: str = ""


class _Parameter(_State):
    value: Any
    min: Any = None
    max: Any = None


class _Group(Section):
    states: list[str]
    total: Any = None
    at_most: Any = None


class _File(Section):
    name: str
    description: str = ""
    citation: str = ""
    time_unit: str = ""
    period: Any = None
    parameters: dict[str, Any] = {}
    states: dict[str, _State] = {}
    definitions: dict[str, Any] = {}
    equations: dict[str, Any]
    infection: dict[str, Any] | None = None
    initial: dict[str, Any] = {}
    disease_free: dict[str, Any] = {}
    region: dict[str, _Group] = {}
    presets: dict[str, dict[str, Any]] = {}


@functools.lru_cache(maxsize=32)
def read_model(text: str, origin: str) -> ModelSpec:
    document = parse_toml(text, origin)
    if "task" in document and "equations" not in document:
        raise InputError(f"{origin} is a sweep file. Give a model file, or a name from 'dengue-fast models'.")
    return _Reader(validate(_File, document, origin), origin).model(text)


class _Reader:
    def __init__(self, file: _File, origin: str) -> None:
        self._file, self._origin = file, origin
        self._homes: dict[str, str] = {}
        self._states = self._declare("equations", file.equations)
        self._parameters = self._declare("parameters", file.parameters)
        definitions = self._declare("definitions", file.definitions)
        if not 0 < len(self._states) <= MOST_STATES:
            self._fail(f"[equations] has {len(self._states)} states. Give between 1 and {MOST_STATES}.")
        if len(self._homes) > MOST_NAMES:
            self._fail(f"the model has {len(self._homes):,} names. Keep to {MOST_NAMES:,}.")
        self._names = {"t": TIME, **{name: symbol(name) for name in self._homes}}
        self._definitions = self._expand(definitions)
        self._names |= self._definitions

    def model(self, text: str) -> ModelSpec:
        file = self._file
        rhs = tuple(self._parse(value, f"equations.{state}") for state, value in self._states.items())
        self._check_size(rhs)
        infection = self._infection()
        low = 0.0 if infection else -math.inf
        notes = self._keyed("states", file.states, self._states)
        quantities = {state: Quantity(**dict(notes.get(state, ())), low=low) for state in self._states}
        values = {}
        for name, entry in self._parameters.items():
            quantities[name], values[name] = self._parameter(name, entry, low)
        healthy = [state for state in self._states if state not in infection]
        model = ModelSpec(
            text=text,
            origin=self._origin,
            name=file.name,
            description=file.description,
            citation=file.citation,
            time_unit=file.time_unit,
            quantities=quantities,
            parameters=values,
            definitions=self._definitions,
            system=System(tuple(self._states), rhs, nonnegative=bool(infection)),
            period=None if file.period is None else self._of_parameters(file.period, "period"),
            infection=infection,
            initial=dict.fromkeys(self._states, ZERO) | self._levels("initial", file.initial, self._states),
            disease_free=self._levels("disease_free", file.disease_free, healthy),
            region=self._region(),
            presets={name: self._preset(name, quantities) for name in file.presets},
        )
        self._check_values(model, "")
        for preset in model.presets:
            self._check_values(model.with_preset(preset), f"with presets.{preset}, ")
        return model

    def _fail(self, message: str) -> NoReturn:
        raise InputError(f"{self._origin}: {message}")

    def _declare(self, table: str, entries: Mapping[str, Any]) -> dict[str, Any]:
        for name in map(normal_name, entries):
            if not is_name(name) or len(name) > LONGEST_NAME:
                self._fail(
                    f"{shown(name)} in [{table}] cannot be a name. Start with a letter, and go on with "
                    f"letters, digits and '_', up to {LONGEST_NAME} in all."
                )
            if name in self._homes:
                self._fail(f"'{name}' is in both [{self._homes[name]}] and [{table}]. Rename one of them.")
            if name in _RESERVED or (name.startswith("initial_") and name[8:] in self._file.equations):
                self._fail(f"{table}.{name} would clash with '{name}' in results. Rename it.")
            self._homes[name] = table
        return {normal_name(name): value for name, value in entries.items()}

    def _keyed(self, table: str, entries: Mapping[str, Any], known: Collection[str]) -> dict[str, Any]:
        for name in map(normal_name, entries):
            if name not in known:
                fault = "does not belong there" if name in self._homes else "is an unknown name"
                self._fail(f"{shown(name)} in [{table}] {fault}. {suggest(name, known)}")
        return {normal_name(name): value for name, value in entries.items()}

    def _parse(self, value: Any, key: str) -> Node:
        return expression(value, self._names, f"{self._origin}: {key}")

    def _of_parameters(self, value: Any, key: str) -> Node:
        node = self._parse(value, key)
        for name in names_in([node]):
            if name not in self._parameters:
                self._fail(f"{key} depends on '{name.lstrip('@')}'. Write it with numbers and parameters alone.")
        return node

    def _constant(self, value: Any, key: str) -> Node:
        # A parameter named pi may still be given as "pi / 4".
        names = {name: node for name, node in self._names.items() if name != "pi"}
        node = expression(value, names, f"{self._origin}: {key}")
        if used := names_in([node]):
            self._fail(
                f"{key} must be a constant, but uses '{used[0].lstrip('@')}'. "
                "Give a number, or make it one of the [definitions]."
            )
        return node

    def _expand(self, definitions: Mapping[str, Any]) -> dict[str, Node]:
        parsed = {name: self._parse(value, f"definitions.{name}") for name, value in definitions.items()}
        done: dict[str, Node] = {}
        for name in in_order(parsed, f"{self._origin}: [definitions]"):
            (done[name],) = substitute([parsed[name]], done)
            if not math.isfinite(done[name].value):
                self._fail(f"definitions.{name} is {done[name].value}. Every number must be finite.")
        return {name: done[name] for name in parsed}

    def _check_size(self, rhs: Iterable[Node]) -> None:
        count = len(walk([*rhs, *self._definitions.values()]))
        if count > MOST_OPERATIONS:
            self._fail(f"[equations] and [definitions] take {count:,} operations. Keep to {MOST_OPERATIONS:,}.")

    def _parameter(self, name: str, entry: Any, low: float) -> tuple[Quantity, float]:
        key = f"parameters.{name}"
        given = validate(_Parameter, entry if isinstance(entry, dict) else {"value": entry}, self._origin, (key,))

        def limit(value: Any, label: str, default: float) -> float:
            if value is None or value in (math.inf, -math.inf):
                return default if value is None else value
            return self._constant(value, f"{key}.{label}").value

        low, high = limit(given.min, "min", low), limit(given.max, "max", math.inf)
        if low > high:
            self._fail(f"{key} has a min of {low:g} above its max of {high:g}. Correct one of them.")
        quantity, value = (Quantity(given.units, given.description, low, high), self._constant(given.value, key).value)
        quantity.check(value, f"{self._origin}: {key}")
        return quantity, value

    def _infection(self) -> dict[str, Node]:
        if self._file.infection is None:
            if self._file.disease_free:
                self._fail("[disease_free] needs an [infection] table. Add that, or remove this.")
            return {}
        terms = self._keyed("infection", self._file.infection, self._states)
        if not terms:
            self._fail("[infection] is empty. List the infected states, each with its new-infection term or 0.")
        return {state: self._parse(terms[state], f"infection.{state}") for state in self._states if state in terms}

    def _levels(self, table: str, entries: Mapping[str, Any], known: Collection[str]) -> dict[str, Node]:
        entries = self._keyed(table, entries, known)
        return {name: self._of_parameters(value, f"{table}.{name}") for name, value in entries.items()}

    def _region(self) -> tuple[Group, ...]:
        groups, seen = [], set()
        for label, group in self._file.region.items():
            key = f"region.{label}"
            if (group.total is None) == (group.at_most is None) or not group.states:
                self._fail(f"{key} needs some 'states', and either 'total' or 'at_most'.")
            states = tuple(self._keyed(key, dict.fromkeys(group.states), self._states))
            for state in map(normal_name, group.states):
                if state in seen:
                    self._fail(f"{key} repeats the state '{state}'. List each state once, in one group.")
                seen.add(state)
            exact = group.total is not None
            groups.append(Group(states, self._of_parameters(group.total if exact else group.at_most, key), exact))
        return tuple(groups)

    def _preset(self, preset: str, quantities: Mapping[str, Quantity]) -> dict[str, Node]:
        nodes = {}
        for name, value in self._keyed(f"presets.{preset}", self._file.presets[preset], quantities).items():
            key = f"presets.{preset}.{name}"
            nodes[name] = self._of_parameters(value, key) if name in self._states else self._constant(value, key)
            if name in self._parameters:
                quantities[name].check(nodes[name].value, f"{self._origin}: {key}")
        return nodes

    def _check_values(self, model: ModelSpec, context: str) -> None:
        where = f"{self._origin}: {context}"
        for table, levels in (("initial", model.initial), ("disease_free", model.disease_free)):
            values = Formula(list(levels.values()))(model.parameters, 1)[:, 0]
            values[abs(values) < 1e-14 * abs(values).max(initial=0)] = 0  # As from 1 - 0.9 - 0.1.
            for state, value in zip(levels, values):
                model.quantities[state].check(value, f"{where}{table}.{state}")
        if model.period is not None and not Formula([model.period]).each(model.parameters)[0] > 0:
            raise InputError(f"{where}period is not above 0. Give the time after which the equations repeat.")


def in_order(expressions: Mapping[str, Node], where: str) -> list[str]:
    """The names, each after those that its expression uses."""
    uses = {name: [used for used in names_in([node]) if used in expressions] for name, node in expressions.items()}
    try:
        return list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        circle = " -> ".join(error.args[1][::-1][:20])
        raise InputError(f"{where} is circular: {circle}. Write one of them without the others.") from None
