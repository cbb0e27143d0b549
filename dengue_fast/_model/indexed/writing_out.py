"""Turn a model file with indices or functions into one with a key for each element.

Its values are expressions that are parsed, but not yet expanded. The reader then takes it like any other file.
"""

import functools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, NoReturn

from dengue_fast._errors import InputError
from dengue_fast._files.dates import looks_like_date
from dengue_fast._language.expansion import Bindings, BoundExpression, kept_turns, selected_positions
from dengue_fast._language.indices import Index, IndexedName
from dengue_fast._language.parser import parse, parse_selection
from dengue_fast._language.syntax import NO_NOTATION, Notation, Source
from dengue_fast._model.indexed.declarations import TABLES, Declaration, Declarations
from dengue_fast._model.indexed.measuring import EVENT_EXPRESSIONS, GROUP_EXPRESSIONS, check_size
from dengue_fast._model.indexed.targets import Target, element_values, target_of, without_overlaps
from dengue_fast._model.keys import EventKeys, GroupKeys, ModelFile, StateKeys
from dengue_fast._model.scope import MOST_STATES


def written_out(file: ModelFile, origin: str) -> tuple[ModelFile, Notation]:
    """Return the file with a key for each element, and what it adds to the language."""
    has_over = any(isinstance(entry, dict) and "over" in entry for entry in file.parameters.values())
    has_over = has_over or any(keys.over for keys in file.series.values())
    has_functions = any("(" in key for key in file.definitions)
    has_subscripts = any("[" in key for table in TABLES for key in getattr(file, table))
    if not (file.indices or has_over or has_functions or has_subscripts):
        return file, NO_NOTATION
    declarations = Declarations(file, origin)
    check_size(file, declarations, origin)
    return _FileWriter(file, declarations, origin).file(), declarations.notation


class _Place(NamedTuple):
    """A table or a key of the file, with the variables that the name of its group or event brings in."""

    key: str
    variables: Mapping[str, Index] = {}
    bindings: Bindings = {}

    def of(self, part: str) -> "_Place":
        return self._replace(key=f"{self.key}.{part}")


class _FileWriter:
    """Goes through the tables of a file that `measuring` has passed."""

    def __init__(self, file: ModelFile, declarations: Declarations, origin: str) -> None:
        self._file, self._declarations, self._origin = file, declarations, origin
        self._notation = declarations.notation
        self._existing: set[str] = set()

    def file(self) -> ModelFile:
        """Return the model file with every table written out, so that each element has a key of its own."""
        file = self._file
        declared: dict[str, dict[str, Any]] = {table: {} for table in TABLES}
        for entries in self._declarations.by_name.values():
            self._declare(entries, declared[entries[0].table])
        self._existing = {name for table in declared.values() for name in table}
        others = {
            "period": self._once(file.period, _Place("period")),
            "infected": file.infected and self._listed(file.infected, _Place("infected")),
            "infection": file.infection and self._assigned(file.infection, _Place("infection")),
            "initial": self._assigned(file.initial, _Place("initial")),
            "disease_free": self._assigned(file.disease_free, _Place("disease_free")),
            "presets": {
                name: self._assigned(entries, _Place(f"presets.{name}")) for name, entries in file.presets.items()
            },
            "states": self._states(),
            "region": {name: self._group(keys, place) for name, keys, place in self._repeated("region")},
            "events": {name: self._event(keys, place) for name, keys, place in self._repeated("events")},
        }
        return file.model_copy(update=declared | others)

    def _fail(self, message: str) -> NoReturn:
        raise InputError(f"{self._origin}: {message}")

    def _bind(self, key: str, value: Any, variables: Mapping[str, Index], each: list[Bindings]) -> list[Any]:
        """Parse a value once, and return it for each of the bindings. What is no expression is left to the reader."""
        if not isinstance(value, str) or looks_like_date(value):
            return [value] * len(each)
        parsed = parse(Source(value, f"{self._origin}: {key}"), self._declarations.vocabulary, variables)
        return [BoundExpression(parsed, self._notation, bindings) for bindings in each]

    def _once(self, value: Any, place: _Place) -> Any:
        """Write out a value that is not repeated for elements, as `_bind` does for one that is."""
        return self._bind(place.key, value, place.variables, [place.bindings])[0]

    def _declare(self, entries: list[Declaration], table: dict[str, Any]) -> None:
        """Add the elements of one name to their table, side by side and with the last index running fastest."""
        indexed = self._notation.indexed.get(entries[0].name)
        values: dict[str, Any] = {}
        owners: dict[str, str] = {}
        for entry in entries:
            target = self._declared_target(entry, indexed)
            for element in target.elements:
                if owners.setdefault(element, entry.key) != entry.key:
                    self._fail(
                        f"{element} is defined twice in [{entry.table}], by '{owners[element]}' and by '{entry.key}'. "
                        "Keep one, or leave it out of the other with 'if'."
                    )
            values |= self._declared_values(entry, target)
        table |= {element: values[element] for element in indexed.elements(values)} if indexed else values

    def _declared_target(self, entry: Declaration, indexed: IndexedName | None) -> Target:
        """Return the elements that a declaration brings into being."""
        if indexed is None:
            return Target(entry.key, None, {}, {entry.name: {}}, is_single=True)
        if entry.selection is None:
            return Target(entry.key, indexed, {}, {element: {} for element in indexed.places}, is_single=False)
        selected = selected_positions(entry.selection, self._notation)
        elements = {indexed.element(positions): bindings for positions, bindings in selected}
        return Target(entry.key, None, entry.variables, elements, is_single=False)

    def _declared_values(self, entry: Declaration, target: Target) -> dict[str, Any]:
        """Return the entry that each of a declaration's elements gets in the written-out file."""
        key, value = f"{entry.table}.{entry.key}", entry.value
        if entry.table == "series":
            return dict.fromkeys(target.elements, value)
        if entry.table != "parameters":
            return self._values(target, value, key)
        about = dict(value) if isinstance(value, dict) else {"value": value}
        if not target.whole and self._notation.indices and ("file" in about or isinstance(about.get("value"), list)):
            self._fail(
                f"{key} has data, but no 'over'. For a vector or a matrix, write {entry.name} = "
                f'{{ over = ["{next(iter(self._notation.indices))}"], ... }}. Data along time go in [series].'
            )
        about.pop("over", None)
        varying = {
            part: self._values(target, about[part], key if part == "value" else f"{key}.{part}")
            for part in ("value", "min", "max")
            if part in about
        }
        return {
            element: about | {part: values[element] for part, values in varying.items()} for element in target.elements
        }

    def _values(self, target: Target, value: Any, key: str) -> dict[str, Any]:
        return element_values(target, value, functools.partial(self._bind, key), f"{self._origin}: {key}")

    def _target(self, key: str, place: _Place) -> Target:
        """Return the elements that a key of some table names."""
        where = f"{self._origin}: {place.key}"
        return target_of(key, self._notation, self._existing, where, place.variables, place.bindings)

    def _listed(self, keys: list[str], place: _Place) -> list[str]:
        return [element for key in keys for element in self._target(key, place).elements]

    def _targets(self, keys: Iterable[str], place: _Place) -> list[Target]:
        return without_overlaps((self._target(key, place) for key in keys), f"{self._origin}: {place.key}")

    def _assigned(self, entries: Mapping[str, Any], place: _Place) -> dict[str, Any]:
        """Write out a table that gives values to names which are declared elsewhere."""
        assigned: dict[str, Any] = {}
        for target in self._targets(entries, place):
            assigned |= self._values(target, entries[target.key], f"{place.key}.{target.key}")
        return assigned

    def _states(self) -> dict[str, StateKeys]:
        """Return the [states] table with an entry for each element."""
        about = {}
        for target in self._targets(self._file.states, _Place("states")):
            keys = self._file.states[target.key]
            for state, turn in self._values(target, keys.wraps, f"states.{target.key}.wraps").items():
                about[state] = keys.model_copy(update={"wraps": turn})
        return about

    def _repeated(self, table: str) -> Iterator[tuple[str, Any, _Place]]:
        """Yield the name and keys of each group or event, once for each turn of the loops in "people[a in age]"."""
        count = 0
        for key, keys in getattr(self._file, table).items():
            if "[" not in key or not self._notation.indices:
                yield key, keys, _Place(f"{table}.{key}")
                continue
            selection = parse_selection(Source(key, f"{self._origin}: [{table}]"), self._notation.indices)
            variables = selection.loops.variables
            has_only_loops = len(variables) == len(selection.target.subscripts)
            named = IndexedName(selection.target.name if has_only_loops else key, tuple(variables.values()))
            for bindings in kept_turns(selection, self._notation):
                count += 1
                if count > MOST_STATES:
                    self._fail(f"{table}.{key} makes more than {MOST_STATES:,} entries, which is the limit.")
                name = named.element([int(bindings[variable].value) for variable in variables]) if variables else key
                yield name, keys, _Place(f"{table}.{key}", variables, bindings)

    def _group(self, keys: GroupKeys, place: _Place) -> GroupKeys:
        bounds = {part: self._once(getattr(keys, part), place) for part in GROUP_EXPRESSIONS}
        return keys.model_copy(update={"states": self._listed(keys.states, place), **bounds})

    def _event(self, keys: EventKeys, place: _Place) -> EventKeys:
        """Return one event with its assignments, times and condition written out."""
        written: dict[str, Any] = {"set": self._assigned(keys.set, place.of("set"))}
        for part in EVENT_EXPRESSIONS:
            value, inner = getattr(keys, part), place.of(part)
            is_list = isinstance(value, list)
            written[part] = [self._once(item, inner) for item in value] if is_list else self._once(value, inner)
        return keys.model_copy(update=written)
