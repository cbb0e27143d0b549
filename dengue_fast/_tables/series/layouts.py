"""From a table to readings: pick its rows, tell times from values and labels, and lay the values out along time.

A table may have a column for each town (wide), a row for each town and time (long), or a column for each month.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dengue_fast._errors import InputError, suggest
from dengue_fast._files.dates import MONTHS, month_number
from dengue_fast._model.keys import SeriesKeys
from dengue_fast._tables.headings import NameMatcher, is_index
from dengue_fast._tables.series.columns import ColumnTable, DataColumn, text_column
from dengue_fast._tables.series.readings import Readings, check_size, with_known_times
from dengue_fast._tables.series.selecting import picked_rows
from dengue_fast._tables.series.time_headings import time_role
from dengue_fast._tables.series.times import read_times, time_columns
from dengue_kernels.arrays import Array


def read_columns(table: ColumnTable, name: str, keys: SeriesKeys, takes_all_columns: bool = False) -> Readings:
    """Return the readings of the series `name`.

    Where neither a key nor the series' name picks among several columns of numbers, they are refused, unless
    `takes_all_columns` makes them a dimension, as is done for a DataFrame.
    """
    if months := month_positions([column.heading for column in table.columns]):
        table, keys = _with_a_row_for_each_month(table, months, name, keys)
    table, groups, used = _selected(table, keys)
    named = [table.named(heading, "column") for heading in keys.column or ()]
    own = [column for column in table.headed(name) if not column.role and not column.is_index]
    parts = time_columns(table, keys, taken=[*groups, *used, *(named or own)])
    if any(column in parts.values() for column in named):
        raise InputError(
            f"{table.origin}: one column would be both the times and the values of {name}. "
            "Name the column of times with 'time', or add one."
        )
    # The other levels of pandas' MultiIndex label the rows.
    levels = [column for column in table.columns if column.is_index and column not in (*parts.values(), *used)]
    if sum(column.is_index for column in table.columns) > 1:
        groups += [column for column in levels if column not in groups]
    free = [column for column in table.columns if column not in (*parts.values(), *groups, *used, *levels)]
    is_wide = keys.dimension is not None and not table.headed(keys.dimension)
    columns = named or _value_columns(table, free, name, is_wide, takes_all_columns)
    times, scale = read_times(table, parts, keys)
    check_size((len(columns), len(times)), table.origin)
    values = np.array([table.numbers(column) for column in columns])
    table.reader.check_marks()
    units = columns[0].units if len({column.units for column in columns}) == 1 else ""
    if len(columns) > 1 or is_wide:
        labels = np.array(keys.column or [column.heading for column in columns])
        dimension = keys.dimension if keys.dimension and is_wide else "column"
        found = Readings(times, scale, values, {dimension: labels}, table.place, units)
    else:
        found = Readings(times, scale, values[0], {}, table.place, units)
    return _side_by_side(found, groups, keys, table.origin) if groups else found


def _selected(table: ColumnTable, keys: SeriesKeys) -> tuple[ColumnTable, list[DataColumn], list[DataColumn]]:
    """Return the rows that `select` picks, the columns whose labels make dimensions, and those picked from."""
    for heading, wanted in keys.select.items():
        table = table.take(picked_rows(table.named(heading, "select"), wanted, table.origin))
    used = [table.named(heading, "select") for heading, wanted in keys.select.items() if not isinstance(wanted, list)]
    groups = [table.named(heading, "select") for heading, wanted in keys.select.items() if isinstance(wanted, list)]
    if keys.dimension and table.headed(keys.dimension):
        groups = list(dict.fromkeys([table.named(keys.dimension, "dimension"), *groups]))
    # One year out of many is still a part of the dates.
    return table, groups, [column for column in used if not column.role]


def _value_columns(
    table: ColumnTable, free: Sequence[DataColumn], name: str, is_wide: bool, takes_all_columns: bool
) -> list[DataColumn]:
    """Return the column with the series' name, or the only one with numbers, or all those if that is allowed."""
    own = [column for column in table.headed(name) if column in free]
    if len(own) == 1 and not is_wide:
        return own
    has_header = any(column.heading for column in table.columns)
    numeric = [column for column in free if column.holds_numbers]
    numeric = [c for c in numeric if not (has_header and is_index(c.heading) and c.numbers_rows)] or numeric
    if not (takes_all_columns and any(column.is_index and column.holds_dates for column in table.columns)):
        numeric = [column for column in numeric if not column.role] or numeric
    if not numeric and len(free) == 1:
        return list(free)  # Reading it reports the first cell that is no number.
    if not numeric:
        raise InputError(f"{table.origin} has no column of values beside its times. Add one for {name}.")
    if len(numeric) > 1 and not is_wide and not takes_all_columns:
        offered = suggest("", [column.heading for column in numeric if column.heading])
        raise InputError(f"{table.origin}: it is unclear which column holds {name}. Give it as 'column'. {offered}")
    return numeric


def _side_by_side(found: Readings, groups: Sequence[DataColumn], keys: SeriesKeys, origin: str) -> Readings:
    """Turn a row for each time and label into a dimension for each column of labels. Rows may come in any order."""
    groups = [group.take(np.flatnonzero(np.isfinite(found.times))) for group in groups]
    found = with_known_times(found)
    times, first_rows, time_of_row = np.unique(found.times, return_index=True, return_inverse=True)
    labels, positions = {}, []
    for number, group in enumerate(groups):
        typed = next((key for key in (keys.dimension, *keys.select) if key and _is_heading(key, group)), None)
        dim = typed or group.heading or f"level_{number}"
        labels[dim], position = _labels_in_order_of_appearance(group, dim)
        positions.append(position)
    shape = (*map(len, labels.values()), len(times))
    check_size((*found.values.shape[:-1], *shape), origin)
    cells = np.ravel_multi_index((*positions, time_of_row), shape)
    repeats = np.setdiff1d(np.arange(len(cells)), np.unique(cells, return_index=True)[1])
    if repeats.size:
        row = int(repeats[0])
        which = ", ".join(str(group.cells[row]) for group in groups)
        raise InputError(
            f"{found.place(row)}: the time is repeated for {which}. Give each once, or pick rows with 'select'."
        )
    flat = np.full((*found.values.shape[:-1], math.prod(shape)), np.nan)
    flat[..., cells] = found.values
    values = flat.reshape(*found.values.shape[:-1], *shape)
    return replace(
        found, times=times, values=values, labels=found.labels | labels, place=lambda at: found.place(first_rows[at])
    )


def _is_heading(key: str, column: DataColumn) -> bool:
    """Whether a key's text names this column."""
    return bool(NameMatcher([column.heading]).positions(key))


def _labels_in_order_of_appearance(group: DataColumn, dim: str) -> tuple[Array, Array]:
    """Return the distinct labels of a column, and the position of each row's label among them."""
    texts = group.texts()
    if "" in texts:
        raise InputError(f"{group.place(texts.index(''))}: the {dim} is missing. Give one in every row.")
    _, first_rows, sorted_position = np.unique(texts, return_index=True, return_inverse=True)
    order = np.argsort(first_rows)
    return group.cells[first_rows[order]], np.argsort(order)[sorted_position]


def month_positions(headings: Sequence[str]) -> list[int]:
    """Return the positions of January to December if all twelve are headings, by name, or by number beside a year."""
    months: list[int | None] = [month_number(heading) for heading in headings]
    if not any(months) and "year" in map(time_role, headings):
        months = [int(heading) if heading.isdecimal() else None for heading in headings]
    found = [month for month in months if month is not None]
    return [months.index(month) for month in range(1, 13)] if sorted(found) == list(range(1, 13)) else []


def _with_a_row_for_each_month(
    table: ColumnTable, positions: list[int], name: str, keys: SeriesKeys
) -> tuple[ColumnTable, SeriesKeys]:
    """Turn a column for each month into a column of months and one of values, and return the keys that read those.

    Such a table may have a row for each variable. `column`, or else the series' name, then picks among the rows.
    """
    months = [table.columns[at] for at in positions]
    others = [column for column in table.columns if column not in months]
    if any(column.holds_dates for column in others) or any(table.headed(heading) for heading in keys.column or ()):
        return table, keys  # Here the months are separate series.
    count = len(months[0].cells)
    if year := next((column for column in others if column.role == "year"), None):
        oldest_first = np.argsort(table.numbers(year), kind="stable")
        months, others = ([column.take(oldest_first) for column in part] for part in (months, others))
    values = np.array([table.numbers(column) for column in months]).T.ravel()
    rows = np.repeat(np.arange(count), 12)

    def place(at: int) -> str:
        return months[at % 12].place(at // 12)

    month, value = text_column("month", [*MONTHS] * count, place), DataColumn("monthly value", values, place)
    select, dimension = dict(keys.select), keys.dimension
    labelled = [column for column in others if column.is_text and not column.holds_numbers and any(column.cells)]
    wanted = keys.column or [name]
    variables = next((c for c in labelled if NameMatcher(c.texts()).positions(wanted[0])), None)
    if keys.column and labelled and variables is None:
        variables = labelled[0]  # For the message that lists its labels.
    if variables and not any(_is_heading(key, variables) for key in filter(None, (*select, dimension))):
        heading = (dimension if len(wanted) > 1 else None) or variables.heading or "column"
        others[others.index(variables)] = replace(variables, heading=heading)
        select[heading] = wanted if len(wanted) > 1 else wanted[0]
    elif labelled and not select and not dimension and len(set(labelled[0].cells)) > 1:
        offered = suggest("", dict.fromkeys(labelled[0].cells))
        raise InputError(f"{table.origin}: it is unclear which rows hold {name}. Give them as 'column'. {offered}")
    years = [c.heading for c in others if c.role == "year" and not (dimension and _is_heading(dimension, c))]
    time = [*(keys.time or years[:1]), "month"]
    changes: dict[str, Any] = {"column": [value.heading], "select": select, "time": list(dict.fromkeys(time))}
    kept = [replace(column, is_index=False).take(rows) for column in others]
    return replace(table, columns=[*kept, month, value], place=place), keys.model_copy(update=changes)
