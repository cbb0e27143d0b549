"""The data of a series in the one form that every source gives."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from dengue_fast._errors import InputError
from dengue_fast._model.clock import date_text
from dengue_fast._tables.series.times import TimeScale
from dengue_kernels.arrays import Array

MOST_VALUES = 20_000_000  # In one series. Each takes about 100 bytes in every worker.


@dataclass(frozen=True)
class Readings:
    """Values along time. Each combination of the further dimensions, such as a town, is one *column*."""

    times: Array  # (rows,): floats, durations or dates.
    scale: TimeScale
    values: Array  # (*further dimensions, rows), with NaN where one is missing.
    labels: dict[str, Array | None]  # The further dimensions, with their labels if they have any.
    place: Callable[[int], str]  # Gives the start of a message about the row at an index.
    units: str = ""  # Of the values, as the source states them.

    @property
    def columns(self) -> Array:
        """The values with shape (columns, rows)."""
        return self.values.reshape(-1, len(self.times))

    @property
    def is_dated(self) -> bool:
        return self.times.dtype.kind == "M"

    def take(self, rows: Array) -> Readings:
        """Return the readings of these rows, whose messages still name their places in the source."""
        values = self.values[..., rows]
        return replace(self, times=self.times[rows], values=values, place=lambda at: self.place(int(rows[at])))

    def with_columns(self, columns: Array) -> Readings:
        """Return the readings with other values, which have the shape (columns, rows)."""
        return replace(self, values=columns.reshape(self.values.shape))

    def time_text(self, row: int) -> str:
        """Write a row's time for a message."""
        time = self.times[row]
        if self.times.dtype.kind == "m":
            return f"day {time / np.timedelta64(1, 'D'):g}"
        return date_text(time.astype("datetime64[s]")) if self.is_dated else str(time).removesuffix(".0")

    def column_text(self, column: int) -> str:
        """Name a column by its labels for a message, as in " for town a". A lone column needs no name."""
        places = np.unravel_index(column, self.values.shape[:-1])
        named = [f"{dim} {at if ticks is None else ticks[at]}" for (dim, ticks), at in zip(self.labels.items(), places)]
        return f" for {', '.join(named)}" if named else ""


def check_size(shape: Iterable[int], origin: str) -> None:
    """Refuse a series that would have too many values. Call this before making their array."""
    count = math.prod(shape)
    if count > MOST_VALUES:
        raise InputError(
            f"{origin} makes a series of {count:,} values, with one for each place at each time. Keep to "
            f"{MOST_VALUES:,}: pick fewer places with 'select', or give fewer times, which all places share."
        )


def with_known_times(found: Readings) -> Readings:
    """Leave out the days that only a model's calendar has, and refuse any other row that lacks its time."""
    known = np.isfinite(found.times)
    if known.all():
        return found
    if not found.scale.calendar or not known.any():
        raise InputError(f"{found.place(int(known.argmin()))}: the time is missing. Give one, or remove the row.")
    return found.take(np.flatnonzero(known))


def oldest_first(found: Readings) -> Readings:
    """Reverse rows that run from the newest to the oldest. Refuse repeated times, and any other order."""
    found = with_known_times(found)
    times = found.times
    rises, falls = times[1:] > times[:-1], times[1:] < times[:-1]
    is_reversed = falls.sum() > rises.sum() and times[-1] < times[0]
    wrong = np.flatnonzero(~(falls if is_reversed else rises))
    if not wrong.size:
        return found.take(np.arange(len(times))[::-1]) if is_reversed else found
    row = int(wrong[0]) + 1
    if times[row] in times[:row]:
        raise InputError(
            f"{found.place(row)}: the time {found.time_text(row)} is repeated. Keep one row for each time. If a column "
            "tells such rows apart, as one of towns does, name it with 'dimension' or pick one with 'select'; "
            "or name the columns of times with 'time'."
        )
    raise InputError(
        f"{found.place(row)}: the time {found.time_text(row)} is out of order, after {found.time_text(row - 1)}. "
        "Sort the rows by time. If a column tells groups of rows apart, name it with 'dimension' or 'select'."
    )
