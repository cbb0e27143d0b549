"""The layout of a series: a row for each time, and a column for each thing measured."""

import logging
import re
from collections.abc import Callable, Sequence

import numpy as np

from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._language.parser import normal_name
from dengue_fast._model.keys import SeriesKeys
from dengue_fast._tables.dates import is_date, is_time_heading, read_dates
from dengue_fast._tables.headings import is_index
from dengue_fast._tables.members.reader import cell_at, is_running, unheaded
from dengue_fast._tables.numbers import Numbers, is_missing, is_number, trimmed
from dengue_fast._tables.series.readings import Readings, side_by_side
from dengue_fast._tables.sheet import HEAD, Row, Sheet
from dengue_kernels.arrays import Array

_log = logging.getLogger("dengue_fast")
_MISSING_CODE = re.compile(r"[-−]9999?([.,](0*|9+))?")  # What weather services write for no reading.
# A date may be spread over columns with these headings.
_DATE_PARTS = {"year": "year|yr|yyyy", "month": "month|mon?|mm", "day": "day|dy|dd", "doy": "doy|yday|day.of.year"}
_SERIAL_DAYS = 10_000  # Spreadsheets count days from 1900, and all since 1927 are above this.


def read_timed_rows(sheet: Sheet, name: str, keys: SeriesKeys) -> Readings:
    headings, body = _header_and_body(sheet, keys.column or [])
    filled = [index for index in range(len(headings)) if any(cell_at(cells, index) for _, cells in body[:HEAD])]
    parts = {} if keys.time or any(_holds_dates(body, index) for index in filled) else _date_parts(headings)
    group = next(iter(_matches(headings, keys.dimension)), None) if keys.dimension else None
    filled = [index for index in filled if index != group and index not in parts.values()]
    if not filled:
        raise InputError(f"{sheet.origin} has no column of values beside its dates. Add one for {name}.")
    if keys.time:
        time = _named(sheet, headings, keys.time, "time")
    else:
        time = parts["year"] if parts else _time_column(sheet, headings, body, filled, keys.column or [name])
    if keys.column:
        columns = [_named(sheet, headings, heading, "column") for heading in keys.column]
    else:
        columns = [_value_column(sheet, headings, body, [index for index in filled if index != time], name)]
    if time in columns:
        raise InputError(
            f"{sheet.origin}: {sheet.column(time)} would be both the times and the values of {name}. "
            "Name the column of times with 'time', or add one."
        )

    def place(index: int) -> Callable[[int], str]:
        return lambda at: sheet.place(body[at][0], index, headings[index])

    numbers = Numbers(sheet.delimiter)
    if parts:
        dates = [_joined({part: cell_at(row, index) for part, index in parts.items()}) for _, row in body]
        times = read_dates(dates, None, place(time))
    else:
        times = _times(numbers, body, time, headings[time], keys.date_order, place(time))
    values = np.array([_values(numbers, [cell_at(row, index) for _, row in body], place(index)) for index in columns])
    numbers.settle()
    found = Readings(times, values[0], {}, lambda at: f"{sheet.origin}: row {body[at][0]}")
    if group is not None and len(columns) == 1 and group not in (time, *columns):
        return side_by_side(found, keys.dimension or "", [cell_at(row, group) for _, row in body])
    if len(columns) == 1 and not keys.dimension:
        return found
    labels = np.array(keys.column or [headings[columns[0]]])
    return found._replace(values=values, labels={keys.dimension or "column": labels})


def _date_parts(headings: list[str]) -> dict[str, int]:
    """The columns of a year and its month, with or without the day; or of a year and its day."""
    parts = {
        part: index
        for part, spellings in _DATE_PARTS.items()
        for index, heading in enumerate(headings)
        if re.fullmatch(spellings, heading, re.IGNORECASE)
    }
    return parts if "year" in parts and parts.keys() & {"month", "doy"} else {}


def _joined(parts: dict[str, str]) -> str:
    if "doy" in parts:
        return f"{parts['year']}-D{parts['doy']}"
    numbers = parts["year"], parts["month"], parts.get("day", "1")
    return "-".join(numbers) if parts["month"].isdigit() else " ".join(numbers[::-1])


def _times(
    numbers: Numbers, body: list[Row], index: int, heading: str, order: str | None, place: Callable[[int], str]
) -> Array:
    cells = [cell_at(row, index) for _, row in body]
    if _holds_dates(body, index):
        return read_dates(cells, order, place)
    if not any(map(is_number, cells[:HEAD])):
        raise InputError(
            f"{place(0)}: {shown(cells[0])} is not a time. Give numbers, or dates as in 2013-10-01; "
            "or name another column with 'time'."
        )
    times = numbers.read(cells, place)
    if heading.lower() == "date" and times[0] > _SERIAL_DAYS:
        raise InputError(
            f"{place(0)}: {shown(cells[0])} may be a date that a spreadsheet saved as a count of days. "
            "Format the column as dates, or head it 'time'."
        )
    return times


def _is_data(cells: Sequence[str]) -> bool:
    """A title may hold a number or a date, but beside words and not beside more of them."""
    values = sum(is_number(cell) or is_date(cell) for cell in cells)
    return values > 1 or (values == 1 and any(map(is_missing, filter(None, cells))))


def _header_and_body(sheet: Sheet, wanted: list[str]) -> tuple[list[str], list[Row]]:
    """Without titles above, a row of units below the header, and notes at the foot."""
    rows = [(number, list(map(trimmed, cells))) for number, cells in sheet.rows]
    named = (at for at, (_, cells) in enumerate(rows[:HEAD]) if wanted and set(wanted) <= set(cells))
    top = next((at for at in named if sum(map(bool, rows[at][1])) > 1 or not rows[at][1][0]), -1)
    first = next((at for at in range(top + 1, min(len(rows), HEAD)) if _is_data(rows[at][1])), None)
    if first is None:
        raise InputError(f"{sheet.origin} has no row with a time and a value. Give a column of each, under a header.")
    while first > top + 1 and any(is_number(cell) or is_date(cell) for cell in rows[first - 1][1][:1]):
        first -= 1  # A time whose value is missing.
    if top < 0 and first:
        above = [at for at in range(first) if len(rows[at][1]) >= len(rows[first][1]) - 1]
        top = max(above[-2:], key=lambda at: sum(map(bool, rows[at][1])), default=-1)
    body = rows[first:]
    while sum(map(bool, body[-1][1])) == 1 and not any(re.match(r"[-+−]?\d", cell) for cell in body[-1][1]):
        _log.info("%s: left out row %d, a note.", sheet.origin, body.pop()[0])
    for number, cells in rows[:first]:
        if top < 0 or number != rows[top][0]:
            _log.info("%s: left out row %d, a title: %s.", sheet.origin, number, shown(" ".join(cells).strip()))
    headings = rows[top][1] if top >= 0 else [""] * len(body[0][1])
    if all(len(cells) == len(headings) + 1 for _, cells in body) and (sheet.quoted or sheet.delimiter != ","):
        headings = ["", *headings]  # R's write.table gives the column of row names no heading.
    width = max((index + 1 for index, heading in enumerate(headings) if heading), default=len(headings))
    for number, cells in body:
        for index in range(width, len(cells)):
            if cells[index]:
                raise unheaded(sheet, number, index, cells[index])
    return headings, body


def _matches(headings: list[str], wanted: str) -> list[int]:
    """Letter case is forgiven, unless it tells columns apart."""
    spellings, wanted = list(map(normal_name, headings)), normal_name(trimmed(wanted))
    exact = [index for index, heading in enumerate(spellings) if heading == wanted]
    return exact or [index for index, heading in enumerate(spellings) if heading.casefold() == wanted.casefold()]


def _named(sheet: Sheet, headings: list[str], wanted: str, key: str) -> int:
    found = _matches(headings, wanted)
    if not found:
        remedy = suggest(wanted, filter(None, headings)) if any(headings) else "Add a header, or leave the key out."
        raise InputError(f"{sheet.origin}: no column is headed {shown(wanted)}, the series' '{key}'. {remedy}")
    if len(found) > 1:
        both = " and ".join(map(sheet.column, found[:2]))
        raise InputError(f"{sheet.origin}: {shown(wanted)} heads both {both}. Rename one of them.")
    return found[0]


def _holds_dates(body: list[Row], index: int) -> bool:
    cells = [cell for _, row in body[:HEAD] if (cell := cell_at(row, index))]
    dates = [cell for cell in cells if is_date(cell)]
    return len(dates) == len(cells) > 0 or not all(map(is_number, dates))


def _numbers_rows(headings: list[str], body: list[Row], index: int) -> bool:
    return any(headings) and bool(is_index(headings[index])) and is_running([cell_at(row, index) for _, row in body])


def _time_column(sheet: Sheet, headings: list[str], body: list[Row], filled: list[int], wanted: list[str]) -> int:
    """`wanted` are the headings that the values may have."""
    dated = [index for index in filled if _holds_dates(body, index)]
    if len(dated) > 1:
        names = ", ".join(headings[index] or sheet.column(index) for index in dated)
        raise InputError(f"{sheet.origin} has several columns of dates: {names}. Name the one to use with 'time'.")
    timed = [index for index in filled if is_time_heading(headings[index])]
    first_has_values = len(filled) == 2 or any(filled[0] in _matches(headings, heading) for heading in wanted)
    if not dated and len(timed) == 1 and first_has_values and headings[timed[0]] not in wanted:
        return timed[0]
    return dated[0] if dated else filled[len(filled) > 2 and _numbers_rows(headings, body, filled[0])]


def _value_column(sheet: Sheet, headings: list[str], body: list[Row], others: list[int], name: str) -> int:
    """The one with the series' name, or the only one with numbers."""
    numeric = [
        index
        for index in others
        if any(is_number(cell_at(row, index)) for _, row in body[:HEAD]) and not _numbers_rows(headings, body, index)
    ]
    found = [index for index in _matches(headings, name) if index in others] or numeric
    if len(found) != 1:
        offered = suggest("", [headings[index] for index in numeric if headings[index]])
        raise InputError(f"{sheet.origin}: it is unclear which column holds {name}. Give it as 'column'. {offered}")
    return found[0]


def _values(numbers: Numbers, cells: list[str], place: Callable[[int], str]) -> Array:
    present = [at for at, cell in enumerate(cells) if not (is_missing(cell) or _MISSING_CODE.fullmatch(cell))]
    values = np.full(len(cells), np.nan)
    if present:
        values[present] = numbers.read([cells[at] for at in present], lambda at: place(present[at]))
    return values
