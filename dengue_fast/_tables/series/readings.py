"""The data of a series, whatever their source: put in order, and with their gaps dealt with."""

import datetime
import logging
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dengue_fast._errors import InputError
from dengue_fast._language.parser import constant
from dengue_fast._model.clock import date_text
from dengue_fast._model.keys import SeriesKeys
from dengue_fast._tables.dates import is_date, read_dates
from dengue_kernels.arrays import Array

_log = logging.getLogger("dengue_fast")


class Readings(NamedTuple):
    times: Array  # (rows,): numbers, dates or durations.
    values: Array  # (*further dimensions, rows), with NaN where one is missing.
    labels: dict[str, Array | None]  # The further dimensions, with their labels if they have any.
    place: Callable[[int], str]  # The start of a message about a row.


def read_typed(keys: SeriesKeys, where: str) -> Readings:
    """`values` is a list, or a table with a list for each label along `dimension`."""
    rows = keys.values if isinstance(keys.values, dict) else {"": keys.values}
    if not keys.times or not rows:
        raise InputError(f"{where} needs 'times' and 'values'. Give a list of each.")
    for label, row in rows.items():
        if not isinstance(row, list) or len(row) != len(keys.times):
            raise InputError(
                f"{where}.values{label and '.'}{label} does not fit the {len(keys.times)} times. "
                "Give a list with a number for each."
            )

    def place(at: int) -> str:
        return f"{where}, entry {at + 1}"

    if any(isinstance(time, datetime.date) or (isinstance(time, str) and is_date(time)) for time in keys.times):
        times = read_dates(list(map(str, keys.times)), keys.date_order, place)
    else:
        times = np.array([constant(time, f"{where}.times") for time in keys.times])
    values = np.array(
        [[x if isinstance(x, float) else constant(x, f"{where}.values") for x in row] for row in rows.values()]
    )
    if isinstance(keys.values, list):
        return Readings(times, values[0], {}, place)
    return Readings(times, values, {keys.dimension or "column": np.array(list(rows))}, place)


def side_by_side(found: Readings, dim: str, labels: list[str]) -> Readings:
    """From a row for each time and label, such as a town's, to a column for each label."""
    if "" in labels:
        raise InputError(f"{found.place(labels.index(''))}: the {dim} is missing. Give one in every row.")
    columns = {label: at for at, label in enumerate(dict.fromkeys(labels))}
    times, first_rows, which = np.unique(found.times, return_index=True, return_inverse=True)
    values, latest = np.full((len(columns), len(times)), np.nan), dict.fromkeys(columns, -1)
    for row, (label, at) in enumerate(zip(labels, which)):
        if at <= latest[label]:
            fault = "repeated" if at == latest[label] else "out of order"
            raise InputError(f"{found.place(row)}: the time is {fault} for {label}. Give each once, in order.")
        values[columns[label], at], latest[label] = found.values[row], at
    return Readings(times, values, {dim: np.array(list(columns))}, lambda at: found.place(first_rows[at]))


def tidied(name: str, found: Readings, keys: SeriesKeys) -> Readings:
    """The readings, in order and with no value missing."""
    times, place = found.times, found.place

    def text(at: int) -> str:
        return (
            date_text(times[at].astype("datetime64[s]"))
            if times.dtype.kind == "M"
            else str(times[at]).removesuffix(".0")
        )

    for at in np.flatnonzero(~np.isfinite(times))[:1]:
        raise InputError(f"{place(int(at))}: the time is missing. Give one, or remove the row.")
    for at in map(int, np.flatnonzero(times[1:] <= times[:-1])[:1] + 1):
        if times[at] in times[:at]:
            raise InputError(
                f"{place(at)}: the time {text(at)} is repeated. Keep one row for each time. If a column tells such "
                "rows apart, as one of towns does, name it with 'dimension'; or name another column with 'time'."
            )
        raise InputError(
            f"{place(at)}: the time {text(at)} is out of order, after {text(at - 1)}. Sort the rows by time."
        )
    columns = found.values.reshape(-1, len(times)).copy()
    present = np.isfinite(columns)
    for column in np.flatnonzero(~present.any(axis=1))[:1]:
        raise InputError(f"{place(0)}: the series {name} has no values{_which(found, column)}. Leave that out.")
    for at in map(int, np.flatnonzero(~present.all(axis=0))[: keys.gaps == "refuse"]):
        which = _which(found, int(present[:, at].argmin()))
        raise InputError(
            f"{place(at)}: the series {name} has no value at {text(at)}{which}. "
            'Give one, or give the series gaps = "interpolate".'
        )
    elapsed = (times - times[0]).astype(float)
    for row, known in zip(columns, present) if not present.all() else ():
        before = row[known][np.maximum(np.cumsum(known) - 1, 0)]
        row[:] = before if keys.interpolation == "step" else np.interp(elapsed, elapsed[known], row[known])
    # Before its first value and after its last, a gap has nothing to lie between.
    first, last = int(present.argmax(axis=1).max()), len(times) - int(present[:, ::-1].argmax(axis=1).max())
    if last - first < 2:
        raise InputError(f"{place(0)}: the series {name} has fewer than two times. Add more, or make it a parameter.")
    if first and times.dtype.kind == "M":
        _log.warning("%s: the series %s starts here, at %s, with its first value.", place(first), name, text(first))
    values = columns.reshape(found.values.shape)[..., first:last]
    return Readings(times[first:last], values, found.labels, lambda at: place(first + at))


def _which(found: Readings, column: int) -> str:
    """Names a column by its labels."""
    places = np.unravel_index(column, found.values.shape[:-1])
    named = [f"{dim} {at if ticks is None else ticks[at]}" for (dim, ticks), at in zip(found.labels.items(), places)]
    return f" for {', '.join(named)}" * bool(named)
