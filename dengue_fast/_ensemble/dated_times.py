"""Dates in place of a sweep's `t_end` and `times`."""

import datetime
from typing import Any

from dengue_fast._errors import InputError
from dengue_fast._model.clock import date_text, looks_like_date, seconds_in
from dengue_fast._model.keys import as_moment
from dengue_fast._model.spec import ModelSpec


def without_dated_end(document: dict[str, Any]) -> dict[str, Any]:
    """The sweep as it can be checked before the date of t = 0 is known."""
    solver = document.get("solver")
    if isinstance(solver, dict) and looks_like_date(solver.get("t_end")):
        return document | {"solver": solver | {"t_end": None}}
    return document


def with_times(
    document: dict[str, Any], start: datetime.datetime | None, model: ModelSpec, origin: str
) -> dict[str, Any]:
    """The sweep with numbers for those dates."""

    def time(value: Any, key: str) -> Any:
        if isinstance(value, dict):
            return {kind: time(item, key) for kind, item in value.items()}
        if isinstance(value, list):
            return [time(item, key) for item in value]
        if not looks_like_date(value):
            return value
        if start is None:
            raise InputError(f"{origin}: {key} has a date, so it needs the date of t = 0. Give start_date.")
        try:
            elapsed = (as_moment(value) - start).total_seconds()
        except ValueError as error:
            raise InputError(f"{origin}: {key} cannot be '{value}'. {error}.") from None
        if elapsed < 0:
            raise InputError(f"{origin}: {key} has {value}, before the start on {date_text(start)}. Give a later date.")
        return elapsed / seconds_in(model.time_unit, model.origin)

    for table, key in (("solver", "t_end"), ("output", "times")):
        if key in document.get(table, {}):
            document = document | {table: document[table] | {key: time(document[table][key], f"{table}.{key}")}}
    return document
