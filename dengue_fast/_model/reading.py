"""Check a model file's text, and build its ModelSpec."""

import functools
import math
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from dengue_fast._errors import InputError
from dengue_fast._files.schema import validate
from dengue_fast._files.text import parse_toml
from dengue_fast._language.parser import normal_name
from dengue_fast._language.sizing import MOST_OPERATIONS
from dengue_fast._model.indexed.writing_out import written_out
from dengue_fast._model.interventions import check_schedules, missed_instants, read_events
from dengue_fast._model.keys import ModelFile, ParameterKeys, StateKeys
from dengue_fast._model.new_infections import split_new_infections
from dengue_fast._model.scope import Scope
from dengue_fast._model.settings import check_values
from dengue_fast._model.spec import Group, ModelSpec, Quantity
from dengue_kernels.symbolic.graph import ZERO, Node, walk
from dengue_kernels.symbolic.system import System


def read_model(text: str, origin: str, folder: Path = Path()) -> ModelSpec:
    """Return the model that a file's text describes. `origin` names it in messages, and its data are in `folder`."""
    model = _read_once(text, origin)
    return _in_folder(model, folder) if model.series and folder != model.folder else model


@functools.lru_cache(maxsize=32)
def _read_once(text: str, origin: str) -> ModelSpec:
    """Read a model's text, and keep the model, since a large one takes seconds to read.

    A recipe, which knows no folder, thus gets the model that was loaded for it.
    """
    return _ModelReader(model_file(parse_toml(text, origin), origin), origin).model(text)


@functools.lru_cache(maxsize=32)
def _in_folder(model: ModelSpec, folder: Path) -> ModelSpec:
    """Return the model with its folder set. Each is made once, since analyses are cached by a model's identity."""
    return model.replaced(folder=folder)


def model_file(document: dict[str, Any], origin: str) -> ModelFile:
    """Return the document's tables, if they fit the schema of a model file."""
    if "task" in document and "equations" not in document:
        raise InputError(f"{origin} is a sweep file. Give a model file, or a name from 'dengue-fast models'.")
    events = document.get("events", {})
    if not isinstance(events, dict) or not all(isinstance(event, dict) for event in events.values()):
        raise InputError(f"{origin}: an event needs a name. Head each one as in [events.spray].")
    return validate(ModelFile, document, origin)


_shared_quantity = functools.lru_cache(maxsize=16)(Quantity)  # The elements of a matrix need only one.


class _ModelReader:
    """Turns the tables of a file that fits the schema into graphs, and checks them against each other."""

    def __init__(self, file: ModelFile, origin: str) -> None:
        self._file, notation = written_out(file, origin)
        self._scope = Scope(self._file, origin, notation)

    def model(self, text: str) -> ModelSpec:
        """Build and check the whole model."""
        file, scope = self._file, self._scope
        rhs = {state: scope.parse(value, f"equations.{state}") for state, value in scope.states.items()}
        count = len(walk([*rhs.values(), *scope.definitions.values()]))
        if count > MOST_OPERATIONS:
            scope.fail(f"[equations] and [definitions] take {count:,} operations. Keep to {MOST_OPERATIONS:,}.")
        infected = self._infected()
        low = 0.0 if infected else -math.inf
        about = dict.fromkeys(scope.states, StateKeys()) | scope.keyed("states", file.states, scope.states)
        quantities = {state: Quantity(keys.units, keys.description, low) for state, keys in about.items()}
        values = {}
        for name, entry in scope.parameters.items():
            quantities[name], values[name] = self._parameter(name, entry, low)
        events = read_events(file, scope)
        model = ModelSpec(
            text=text,
            origin=scope.origin,
            folder=Path(),
            name=file.name,
            description=file.description,
            citation=file.citation,
            time_unit=file.time_unit,
            start_date=file.start_date,
            quantities=quantities,
            parameters=dict.fromkeys(values, math.nan),
            derived={},
            series=scope.series,
            definitions=scope.definitions,
            system=System(tuple(rhs), tuple(rhs.values()), nonnegative=bool(infected)),
            events=events,
            period=None if file.period is None else scope.of_parameters(file.period, "period"),
            wraps={
                state: scope.of_parameters(keys.wraps, f"states.{state}.wraps")
                for state, keys in about.items()
                if keys.wraps is not None
            },
            infection={},
            found_infection={},
            infection_notes=(),
            initial=dict.fromkeys(scope.states, ZERO) | self._levels("initial", file.initial, scope.states),
            disease_free=self._levels("disease_free", file.disease_free, [s for s in rhs if s not in infected]),
            region=self._region(),
            presets={name: self._preset(name, quantities) for name in file.presets},
            warnings=tuple(f"{scope.origin}: {line}" for line in missed_instants(rhs, events)),
            notation=scope.notation,
        ).changed(values)
        check_schedules(events, model.system.events, scope)
        check_values(model, f"{scope.origin}: ")
        for preset in model.presets:
            check_values(model.with_preset(preset), f"{scope.origin}: with presets.{preset}, ")
        return self._with_infection(model, infected)

    def _parameter(self, name: str, entry: Any, low: float) -> tuple[Quantity, Node]:
        """Return a parameter's description and value. `low` is its least value, unless the entry gives a `min`."""
        scope, key = self._scope, f"parameters.{name}"
        if isinstance(entry, dict) and entry.keys() & {"file", "times"}:
            scope.fail(f"{key} follows data. Move it to [series].")
        given = validate(ParameterKeys, entry if isinstance(entry, dict) else {"value": entry}, scope.origin, (key,))

        def limit(value: Any, label: str, default: float) -> float:
            if value is None:
                return default
            if value in (math.inf, -math.inf):
                return float(value)
            return scope.constant(value, f"{key}.{label}")

        low, high = limit(given.min, "min", low), limit(given.max, "max", math.inf)
        if low > high:
            scope.fail(f"{key} has a min of {low:g} above its max of {high:g}. Correct one of them.")
        return _shared_quantity(given.units, given.description, low, high), scope.parameter_value(given.value, key)

    def _infected(self) -> list[str]:
        """Return the infected states, in the order of the equations. A general ODE has none."""
        file, scope = self._file, self._scope
        if file.infection is None and file.infected is None:
            if file.disease_free:
                scope.fail("[disease_free] needs 'infected' or an [infection] table. Add one, or remove this.")
            return []
        if file.infection is None:
            named = scope.keyed("infected", dict.fromkeys(file.infected or ()), scope.states)
            if not named:
                scope.fail("'infected' is empty. List the infected states, or remove it.")
        elif file.infected is not None:
            scope.fail("there are both 'infected' and [infection]. Keep one: the first derives what the second gives.")
        else:
            named = scope.keyed("infection", file.infection, scope.states)
            if not named:
                scope.fail("[infection] is empty. List the infected states, each with its new-infection term or 0.")
        return [state for state in scope.states if state in named]

    def _with_infection(self, model: ModelSpec, infected: list[str]) -> ModelSpec:
        """Return the model with its new-infection terms, as typed under [infection] or derived from `infected`."""
        if self._file.infected:
            found, notes = split_new_infections(self._scope, infected, model.parameters)
            return model.replaced(
                infection=dict(zip(found, self._scope.expanded(list(found.values())))),
                found_infection=found,
                infection_notes=tuple(notes),
            )
        terms = {normal_name(state): term for state, term in (self._file.infection or {}).items()}
        infection = {state: self._scope.parse(terms[state], f"infection.{state}") for state in infected}
        return model.replaced(infection=infection)

    def _levels(self, table: str, entries: Mapping[str, Any], known: Collection[str]) -> dict[str, Node]:
        """Return the graphs of a table that gives values to states, such as [initial]."""
        scope = self._scope
        entries = scope.keyed(table, entries, known)
        return {name: scope.of_parameters(value, f"{table}.{name}", scope.series) for name, value in entries.items()}

    def _region(self) -> tuple[Group, ...]:
        """Return the groups of [region]. No state may be in two."""
        scope, groups, seen = self._scope, [], set()
        for label, group in self._file.region.items():
            key = f"region.{label}"
            if (group.total is None) == (group.at_most is None) or not group.states:
                scope.fail(f"{key} needs some 'states', and either 'total' or 'at_most'.")
            states = tuple(scope.keyed(key, dict.fromkeys(group.states), scope.states))
            for state in map(normal_name, group.states):
                if state in seen:
                    scope.fail(f"{key} repeats the state '{state}'. List each state once, in one group.")
                seen.add(state)
            exact = group.total is not None
            groups.append(Group(states, scope.of_parameters(group.total if exact else group.at_most, key), exact))
        return tuple(groups)

    def _preset(self, preset: str, quantities: Mapping[str, Quantity]) -> dict[str, Node]:
        """Return the graph of each parameter and initial state that a preset sets."""
        scope, nodes = self._scope, {}
        for name, value in scope.keyed(f"presets.{preset}", self._file.presets[preset], quantities).items():
            key = f"presets.{preset}.{name}"
            if name in scope.states:
                nodes[name] = scope.of_parameters(value, key, scope.series)
            else:
                nodes[name] = scope.parameter_value(value, key)
                if nodes[name].op == "number":
                    quantities[name].check(nodes[name].value, f"{scope.origin}: {key}")
        return nodes
