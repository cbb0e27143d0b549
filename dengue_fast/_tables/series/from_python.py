"""The readings of a pandas Series or DataFrame, and of lists that are typed into a file or a call."""

import datetime
from dataclasses import replace
from typing import Any

import numpy as np

from dengue_fast._errors import InputError
from dengue_fast._files.dates import is_date, month_number
from dengue_fast._language.parser import constant
from dengue_fast._model.keys import SeriesKeys
from dengue_fast._tables.series.columns import ColumnTable, DataColumn, column_of, text_column
from dengue_fast._tables.series.layouts import month_positions, read_columns
from dengue_fast._tables.series.readings import Readings, check_size
from dengue_fast._tables.series.selecting import picked_rows
from dengue_fast._tables.series.times import read_times


def read_pandas(data: Any, name: str, keys: SeriesKeys, where: str) -> Readings:
    """Read a Series or a DataFrame as the table that it would be in a file, with its index as the first columns."""
    frame = data.to_frame(name) if data.ndim == 1 else data
    if frame.empty:
        raise InputError(f"{where} is empty. Give a number for each time.")
    if not keys.column and not keys.select:
        check_size(frame.shape, where)

    def place(at: int) -> str:
        return f"{where}, position {at}"

    levels = [frame.index.get_level_values(at) for at in range(frame.index.nlevels)]
    index = [column_of("" if level.name is None else str(level.name), level, place, {}) for level in levels]
    index = [replace(column, is_index=True) for column in index]
    headings = [str(label) for label in frame.columns]
    if data.ndim == 1:
        index = [replace(column, heading="") if column.heading == name else column for column in index]
    if len(index) == 1 and index[0].heading in headings:
        index = []  # The index is among the columns too.
    elif len(index) == 1 and not index[0].heading and keys.time and not set(keys.time) & set(headings):
        index = [replace(index[0], heading=keys.time[0])]
    attributes = data.attrs if data.ndim == 1 else {}
    columns = [column_of(heading, cells, place, attributes) for heading, (_, cells) in zip(headings, frame.items())]
    if data.ndim == 1:
        keys = keys.model_copy(update={"column": [name]})
    elif frame.columns.name and not month_positions(headings):
        keys = _with_named_columns(keys, str(frame.columns.name), headings, where)
    found = read_columns(ColumnTable(where, [*index, *columns], place), name, keys, takes_all_columns=True)
    for dim in found.labels.keys() & {*headings, *(column.heading for column in index)} - keys.select.keys():
        found = _sorted_along(found, dim)
    if frame.columns.dtype.kind in "iuf":  # Such labels, as of years, stay numbers.
        numbers, dim = dict(zip(headings, frame.columns)), keys.dimension or "column"
        labels = found.labels.get(dim)
        if labels is not None and set(labels) <= numbers.keys():
            return replace(found, labels=found.labels | {dim: np.array([numbers[label] for label in labels])})
    return found


def _sorted_along(found: Readings, dim: str) -> Readings:
    """Sort the labels that come from a frame's rows, as pandas and xarray do when they unstack it."""
    labels = np.asarray(found.labels[dim])
    order = np.argsort(labels if len(set(map(type, labels))) == 1 else labels.astype(str))
    values = np.take(found.values, order, axis=list(found.labels).index(dim))
    return replace(found, values=values, labels=found.labels | {dim: labels[order]})


def _with_named_columns(keys: SeriesKeys, dim: str, headings: list[str], where: str) -> SeriesKeys:
    """Return the keys for a DataFrame whose columns lie along a named dimension, from which `select` may pick."""
    if dim not in keys.select:
        return keys.model_copy(update={"dimension": keys.dimension or dim})
    select = dict(keys.select)
    wanted = select.pop(dim)
    picked = [headings[at] for at in picked_rows(text_column(dim, headings, str), wanted, where)]
    dimension = keys.dimension or (dim if isinstance(wanted, list) else None)
    return keys.model_copy(update={"column": picked, "select": select, "dimension": dimension})


def read_typed(keys: SeriesKeys, where: str) -> Readings:
    """Read `times` and `values`. The values are a list, or a table with a list for each label along `dimension`."""
    rows = keys.values if isinstance(keys.values, dict) else {"": keys.values}
    if not keys.times or not rows:
        raise InputError(f"{where} needs 'times' and 'values'. Give a list of each.")
    for label, row in rows.items():
        if not isinstance(row, list) or len(row) != len(keys.times):
            key = f"values.{label}" if label else "values"
            raise InputError(
                f"{where}.{key} does not fit the {len(keys.times)} times. Give a list with a number for each."
            )
    check_size((len(rows), len(keys.times)), where)

    def place(at: int) -> str:
        return f"{where}, entry {at + 1}"

    if any(map(_is_date_or_month, keys.times)):
        column = text_column("", list(map(str, keys.times)), place)
    else:
        column = DataColumn("", np.array([constant(time, f"{where}.times") for time in keys.times]), place)
    times, scale = read_times(ColumnTable(where, [column], place), {"whole": column}, keys)
    values = np.array(
        [[x if isinstance(x, float) else constant(x, f"{where}.values") for x in row] for row in rows.values()]
    )
    if isinstance(keys.values, list):
        if keys.select:
            raise InputError(f"{where}.select has nothing to pick from. Remove it.")
        return Readings(times, scale, values[0], {}, place)
    dim, labels = keys.dimension or "column", np.array(list(rows))
    for key, wanted in keys.select.items():
        if key != dim:
            raise InputError(f"{where}.select cannot pick along '{key}'. The values lie along '{dim}'.")
        picked = picked_rows(text_column(dim, list(rows), place), wanted, where)
        if not isinstance(wanted, list):
            return Readings(times, scale, values[picked[0]], {}, place)
        values, labels = values[picked], labels[picked]
    return Readings(times, scale, values, {dim: labels}, place)


def _is_date_or_month(time: object) -> bool:
    """Whether a typed time is a date or a month's name, and not a number or arithmetic."""
    if isinstance(time, str):
        return is_date(time) or month_number(time) is not None
    return isinstance(time, datetime.date)
