"""The series of a recipe: put into the model, spread over members, and set against the length of a run."""

import datetime
import logging
import math
from collections.abc import Mapping

import numpy as np

from dengue_fast._ensemble.labelled import Labelled
from dengue_fast._ensemble.sweep import Sweep
from dengue_fast._errors import InputError
from dengue_fast._model.clock import date_text, dates_of, seconds_in
from dengue_fast._model.forcing import SAME_TIME, SeriesData, column_name, with_series
from dengue_fast._model.spec import ModelSpec
from dengue_kernels.arrays import Array

_DATES = np.array(["1678", "2262"], "datetime64[s]")  # Those that xarray holds, to the nanosecond.


def stored_names(series: str) -> tuple[str, str]:
    """Return what results call the values of a series, and their times."""
    return f"series_{series}", f"series_{series}_time"


def moment_text(time: float, start: datetime.datetime | None, model: ModelSpec) -> str:
    """Write a time for a message, with its date if t = 0 has one."""
    if start is None:
        return f"t = {time:.10g}"
    date = dates_of(np.array(time), start, seconds_in(model.time_unit, model.origin))
    return f"t = {time:.10g} ({date_text(date)})"


class StoredSeries:
    """`model` has the data in its equations. `columns` holds the hidden parameters that give each member its column.

    There is one for each series with further dimensions. It is NaN for a column without data, which flags its members.
    """

    def __init__(
        self, model: ModelSpec, sweep: Sweep, arrays: Mapping[str, Labelled], origin: str, last_rows: Mapping[str, str]
    ) -> None:
        self._origin, self._last_rows = origin, last_rows
        self._data: dict[str, SeriesData] = {}
        self.columns: dict[str, Labelled] = {}
        for name, keys in sweep.series.items():
            (dims, values), (_, times) = (arrays[stored] for stored in stored_names(name))
            indexed = model.notation.indexed.get(name)
            has_indices = indexed is not None and set(indexed.dims) <= set(dims)
            self._data[name] = data = SeriesData(keys, times, values, indexed if has_indices else None)
            if shape := data.further_shape:
                numbers = np.arange(math.prod(shape), dtype=float).reshape(shape)
                numbers[np.isnan(values).all(axis=-1).reshape(*shape, -1).any(axis=-1)] = np.nan
                self.columns[column_name(name)] = Labelled(dims[: len(shape)], numbers)
        model = model.replaced(start_date=sweep.start_date) if sweep.start_date else model
        self.model = with_series(model, self._data, origin)

    def check_span(self, t_end: float) -> None:
        """Refuse a run that goes on after a series ends."""
        for name, (keys, times, *_) in self._data.items():
            if not keys.repeat and t_end > times[-1] + SAME_TIME * abs(times[-1]):
                end = moment_text(times[-1], self.model.start_date, self.model)
                shorter = f"Give a t_end of at most {times[-1]:.13g}" if times[-1] > 0 else "Give an earlier start"
                raise InputError(
                    f"{self._last_rows.get(name, self._origin)}: the series {name} ends at {end}, and the run goes on "
                    f"to t = {t_end:g}. {shorter}, add later rows, or give the series a 'repeat'."
                )

    def dates(self, times: Array) -> Array | None:
        """Return the dates of these times, if t = 0 has one and the model has no `date` of its own."""
        model = self.model
        if model.start_date is None or "date" in model.names:
            return None
        dates = dates_of(times, model.start_date, seconds_in(model.time_unit, model.origin))
        if dates.min() < _DATES[0] or dates.max() > _DATES[1]:
            logging.getLogger("dengue_fast").info("%s: no dates are given outside 1678 to 2261.", self._origin)
            return None
        return dates.astype("datetime64[ns]")
