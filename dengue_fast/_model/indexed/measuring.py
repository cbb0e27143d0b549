"""Refuse a model that would be too large once it is written out, in a time that follows the length of its text."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

from dengue_fast._errors import InputError
from dengue_fast._files.dates import looks_like_date
from dengue_fast._language.expansion import count_kept_turns
from dengue_fast._language.indices import Index
from dengue_fast._language.parser import normal_name, parse, parse_selection
from dengue_fast._language.sizing import MOST_OPERATIONS, Sizer, count_text, turns
from dengue_fast._language.syntax import Notation, Source
from dengue_fast._model.indexed.declarations import Declarations
from dengue_fast._model.keys import ModelFile
from dengue_fast._model.scope import MOST_NAMES, MOST_STATES

EVENT_EXPRESSIONS = ("at", "every", "until", "when", "just_after", "priority")  # The keys of an event that hold one.
GROUP_EXPRESSIONS = ("total", "at_most")


def check_shapes(notation: Notation, origin: str) -> None:
    """Refuse a model that has too many elements.

    Results hold every element that could exist, so each counts against the limit, whatever its conditions.
    """
    count = sum(indexed.size for indexed in notation.indexed.values())
    if count > MOST_NAMES:
        largest = max(notation.indexed.values(), key=lambda indexed: indexed.size)
        raise InputError(
            f"{origin}: the model has {count_text(count)} elements, of which {largest.outline} has "
            f"{count_text(largest.size)}. Keep to {MOST_NAMES:,} elements and {MOST_STATES:,} states: shorten an index."
        )


def check_size(file: ModelFile, declarations: Declarations, origin: str) -> None:
    """Check the numbers of elements, of operations and of states. The subscripts are checked on the way."""
    check_shapes(declarations.notation, origin)
    operations = _OperationCount(declarations, origin).of_file(file)
    if operations.total() > MOST_OPERATIONS:
        ((key, most),) = operations.most_common(1)
        raise InputError(
            f"{origin}: written out, the model takes {count_text(operations.total())} operations, of which {key} takes "
            f"{count_text(most)}. Keep to {MOST_OPERATIONS:,}: shorten an index, or move a sum that many elements "
            "repeat to [definitions]."
        )
    states = sum(
        count_kept_turns(entry.selection, declarations.notation) if entry.selection else 1
        for entries in declarations.by_name.values()
        for entry in entries
        if entry.table == "equations"
    )
    if states > MOST_STATES:
        raise InputError(f"{origin}: [equations] has {states:,} states. Keep to {MOST_STATES:,}: shorten an index.")


class _Repeats(NamedTuple):
    """How often a value is written out at most, and the variables that it may use."""

    times: int = 1
    variables: Mapping[str, Index] = {}


class _OperationCount:
    """Counts the operations that each key of a model file will take once it is written out."""

    def __init__(self, declarations: Declarations, origin: str) -> None:
        self._vocabulary, self._notation, self._origin = declarations.vocabulary, declarations.notation, origin
        self._sizer = Sizer(self._notation)
        self._by_key: Counter[str] = Counter()

    def of_file(self, file: ModelFile) -> Counter[str]:
        """Return the operations that each key takes."""
        once = _Repeats()
        for function in self._notation.functions.values():  # They count where they are called, but may never be.
            self._sizer.of_expression(function.body)
        for key, entry in file.parameters.items():
            parts = entry if isinstance(entry, dict) else {"value": entry}
            for part in filter(parts.__contains__, ("value", "min", "max")):
                self._table({key: parts[part]}, "parameters", once)
        tables = {
            "definitions": {key: text for key, text in file.definitions.items() if "(" not in key.partition("[")[0]},
            "states": {key: keys.wraps for key, keys in file.states.items()},
            "infected": dict.fromkeys(file.infected or ()),
            "series": dict.fromkeys(file.series),
            **{name: getattr(file, name) or {} for name in ("equations", "infection", "initial", "disease_free")},
            **{f"presets.{name}": entries for name, entries in file.presets.items()},
        }
        for name, entries in tables.items():
            self._table(entries, name, once)
        self._value(file.period, "period", once)
        for key, group in file.region.items():
            repeats = self._of_entry(key, "region")
            self._table(dict.fromkeys(group.states), f"region.{key}", repeats)
            self._value([getattr(group, part) for part in GROUP_EXPRESSIONS], f"region.{key}", repeats)
        for key, event in file.events.items():
            repeats = self._of_entry(key, "events")
            self._table(event.set, f"events.{key}.set", repeats)
            for part in EVENT_EXPRESSIONS:
                self._value(getattr(event, part), f"events.{key}.{part}", repeats)
        return self._by_key

    def _of_entry(self, key: str, table: str) -> _Repeats:
        """Count the loops in the name of a group or an event."""
        if "[" not in key or not self._notation.indices:
            return _Repeats()
        selection = parse_selection(Source(key, f"{self._origin}: [{table}]"), self._notation.indices)
        self._by_key[f"{table}.{key}"] += self._sizer.of_loops(selection)
        return _Repeats(turns(selection.loops), selection.loops.variables)

    def _table(self, entries: Mapping[str, Any], table: str, outer: _Repeats) -> None:
        """Count each value once for every element that its key may name, and each item of an array once."""
        for key, value in entries.items():
            elements, variables = 1, outer.variables
            if whole := self._notation.indexed.get(normal_name(key)):
                elements = whole.size
                self._by_key[f"{table}.{key}"] += 0 if table == "parameters" else outer.times * elements
            elif "[" in key and self._notation.indices:
                selection = parse_selection(Source(key, f"{self._origin}: {table}"), self._notation.indices, variables)
                variables = {**variables, **selection.loops.variables}
                if selection.target.name in self._notation.indexed:
                    self._by_key[f"{table}.{key}"] += outer.times * self._sizer.of_selection(selection)
                    elements = turns(selection.loops) * self._sizer.spanned(selection.target)
            value = value["value"] if isinstance(value, dict) and "value" in value else value
            times = outer.times * (elements if isinstance(value, str) else 1)
            self._value(value, f"{table}.{key}", _Repeats(times, variables))

    def _value(self, value: Any, key: str, repeats: _Repeats) -> None:
        """Add the operations of every expression in a value to the count of its key."""
        if isinstance(value, list | dict):
            for item in value.values() if isinstance(value, dict) else value:
                self._value(item, key, repeats)
        elif isinstance(value, str) and not looks_like_date(value):
            parsed = parse(Source(value, f"{self._origin}: {key}"), self._vocabulary, repeats.variables)
            self._by_key[key] += repeats.times * self._sizer.of_expression(parsed)
