"""Dates in place of a sweep's `t_end` and `times`."""

from typing import Any

from dengue_fast._ensemble.series_clock import RunClock
from dengue_fast._errors import InputError
from dengue_fast._files.dates import looks_like_date
from dengue_fast._model.clock import date_text, on_clock, seconds_in
from dengue_fast._model.keys import as_moment
from dengue_fast._model.spec import ModelSpec


def without_dated_end(document: dict[str, Any]) -> dict[str, Any]:
    """Return the sweep without a `t_end` that is a date, so that it can be checked before t = 0 has a date."""
    solver = document.get("solver")
    if isinstance(solver, dict) and looks_like_date(solver.get("t_end")):
        return document | {"solver": solver | {"t_end": None}}
    return document


def with_dates_as_times(document: dict[str, Any], clock: RunClock, model: ModelSpec, origin: str) -> dict[str, Any]:
    """Return the sweep with the model's times in place of the dates in `t_end` and `times`."""
    start = clock.start_date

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
            elapsed = (on_clock(as_moment(value), clock.zone) - start).total_seconds()
        except ValueError as error:
            raise InputError(f"{origin}: {key} cannot be '{value}'. {error}.") from None
        if elapsed < 0:
            raise InputError(f"{origin}: {key} has {value}, before the start on {date_text(start)}. Give a later date.")
        return elapsed / seconds_in(model.time_unit, model.origin)

    for table, key in (("solver", "t_end"), ("output", "times")):
        if key in document.get(table, {}):
            document = document | {table: document[table] | {key: time(document[table][key], f"{table}.{key}")}}
    return document
