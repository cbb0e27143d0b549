"""A model at one parameter point, from the same inputs as a sweep takes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dengue_fast._ensemble.array_intake import with_arrays_read
from dengue_fast._ensemble.labelled import Store
from dengue_fast._ensemble.plain import plain, series_entries, table_entry
from dengue_fast._ensemble.recipe import pass_on_warnings
from dengue_fast._ensemble.series_intake import SeriesIntake
from dengue_fast._ensemble.stored_series import StoredSeries
from dengue_fast._ensemble.sweep import Sweep
from dengue_fast._ensemble.tabled import table_of
from dengue_fast._errors import InputError, shown
from dengue_fast._files.schema import validate
from dengue_fast._model.interventions import warn_of_early_events
from dengue_fast._model.settings import with_settings
from dengue_fast._model.spec import ModelSpec


def one_point(
    model: ModelSpec,
    preset: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    table: Any = None,
    table_columns: Any = None,
    series: Mapping[str, Any] | None = None,
    start_date: Any = None,
    caller: str = "analyze",
) -> ModelSpec:
    """Return the model with the given values and series in it, and refuse inputs that make several points.

    `parameters` may set initial values too. They override the table, which overrides the preset.
    `caller` names the function that asks, for messages.
    """
    pass_on_warnings(model)
    origin = f"{caller}()"
    settings: Any = {} if parameters is None else parameters
    if hasattr(settings, "columns"):
        raise InputError(f"{origin}: parameters cannot be a DataFrame. Give it as table=, with one row.")
    if hasattr(settings, "iloc"):  # A row of a DataFrame.
        settings = settings.to_dict()
    if not isinstance(settings, Mapping):
        raise InputError(f"{model.origin}: parameters cannot be {shown(settings)}. Give a dict of names and values.")
    table, frame = (None, None) if table is None else table_entry(table, origin)
    given = {"table": table, "table_columns": table_columns, "start_date": start_date}
    document = {key: plain(value, f"{origin}: {key}") for key, value in given.items() if value is not None}
    document |= {"task": "equilibria", "model": model.name, "parameters": dict.fromkeys(map(str, settings))}
    sweep = validate(Sweep, document | {"series": series_entries({} if series is None else series, origin)}, origin)
    settings = with_arrays_read(model, settings, model.origin)
    model = with_settings(model.with_preset(preset), {**_tabled(sweep, model, origin, frame), **settings})

    store, intake = Store(), SeriesIntake(model, sweep, origin, Path())
    intake.take(store)
    stored = StoredSeries(model, validate(Sweep, document | intake.stored_keys(), origin), store.arrays, origin, {})
    for name, (dims, columns) in stored.columns.items():
        if columns.size > 1:
            raise InputError(
                f"{model.origin}: the series {name.split()[-1]} has {columns.size} columns along {', '.join(dims)}, "
                f"and {caller} takes one. Give the data of one, or run a task, such as 'equilibria' for R0, on all."
            )
    warn_of_early_events(stored.model, stored.model.parameters, model.origin)
    return stored.model


def _tabled(sweep: Sweep, model: ModelSpec, origin: str, frame: Any) -> dict[str, float]:
    """Return the values of the sweep's table, which must hold one scenario."""
    table = table_of(sweep, model, origin, Path(), frame)
    if table is None:
        return {}
    count = max(map(len, table.columns.values()), default=0)
    if count > 1:
        pick = f"Pick one of {shown(table.labels, 200)} with table_columns (--table-column)"
        raise InputError(
            f"{sweep.table} has {count} scenarios, and analyze takes one. "
            f"{pick if table.labels else 'Keep one'}, or run the task 'equilibria' on all."
        )
    return {name: float(values[0]) for name, values in table.columns.items()}
