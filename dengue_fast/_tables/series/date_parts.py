"""Times that are spread over several columns, such as year and week, or date and hour.

The columns are held in a dict by the part that each plays: "year", "month", "week", "day" or "doy"; or "whole" for a
column of dates or numbers; and beside those "hour", "minute" and "second".
"""

import re
from collections.abc import Sequence

import numpy as np

from dengue_fast._errors import InputError, shown
from dengue_fast._files.dates import CLOCK_TIME, month_number
from dengue_fast._model.keys import SeriesKeys
from dengue_fast._tables.series import calendars
from dengue_fast._tables.series.columns import ColumnTable, DataColumn
from dengue_fast._tables.series.dates import seconds_of_day
from dengue_fast._tables.series.time_headings import week_systems
from dengue_kernels.arrays import Array

TIME_OF_DAY = {"hour": 3600, "minute": 60, "second": 1}  # In seconds.
_LARGEST = {"year": 9999, "month": 12, "week": 53, "day": 31, "doy": 366, "hour": 24, "minute": 59, "second": 59}
# These headings also stand for millimetres and for a minimum, so the cells must bear them out.
_DOUBTFUL_HEADINGS = {"month": ("mm",), "minute": ("mm", "min", "mi", "mn"), "second": ("ss", "sec")}
_PLAIN_NUMBER = re.compile(r"(?:[Ww] ?)?(-?\d+([.,]\d*)?)")  # A week may be written W05.
_CLOCK = re.compile(CLOCK_TIME, re.IGNORECASE)


def rough_numbers(column: DataColumn) -> Array:
    """Return the cells that are plain numbers, and NaN for the others. This serves guesses, and refuses nothing."""
    if not column.is_text:
        return column.cells.astype(float)
    found = map(_PLAIN_NUMBER.fullmatch, column.cells)
    return np.array([float(match[1].replace(",", ".")) if match else np.nan for match in found])


def distinct_rows(columns: Sequence[DataColumn]) -> int:
    """Count the rows that these columns tell apart."""
    return len(set(zip(*(column.cells.tolist() for column in columns))))


def _could_be(column: DataColumn, part: str) -> bool:
    """Whether all of the column's numbers are whole, and within the range of this part of a date."""
    numbers = rough_numbers(column)
    numbers = numbers[~np.isnan(numbers)]
    least = 0 if part in TIME_OF_DAY else 1
    return numbers.size > 0 and bool(((numbers >= least) & (numbers <= _LARGEST[part]) & (numbers % 1 == 0)).all())


def _headed_as(part: str, free: Sequence[DataColumn]) -> DataColumn | None:
    """Return the first column that is headed as this part, or else one whose doubtful heading its cells bear out."""
    plain = (column for column in free if column.role == part)
    spellings = _DOUBTFUL_HEADINGS.get(part, ())
    doubtful = (column for column in free if column.heading.lower() in spellings and _could_be(column, part))
    return next(plain, None) or next(doubtful, None)


def by_headings(free: Sequence[DataColumn]) -> dict[str, DataColumn]:
    """Return the columns whose headings make up a date, if any do. Of several ways, take the finest."""
    year, month, week, day, doy = (_headed_as(part, free) for part in ("year", "month", "week", "day", "doy"))
    has_plain_month = month is not None and month.role == "month"
    if year is None:
        is_climatology = month and day and has_plain_month and distinct_rows([day]) < distinct_rows([month, day])
        return {"month": month, "day": day} if month and day and is_climatology and _could_be(day, "day") else {}
    ways = [{"year": year, "doy": doy}] if doy else []
    by_month = [{"year": year, "month": month} | ({"day": day} if day else {})] if month else []
    if has_plain_month or (day and _could_be(day, "day")):
        ways, by_month = ways + by_month, []
    if week and _could_be(week, "week"):
        ways.append({"year": year, "week": week})
    if day and not ways and _could_be(day, "doy"):
        ways.append({"year": year, "doy": day})
    return max(ways or by_month, key=lambda parts: distinct_rows(list(parts.values())), default={})


def with_time_of_day(parts: dict[str, DataColumn], free: Sequence[DataColumn]) -> dict[str, DataColumn]:
    """Add the columns of hours, minutes and seconds, if they tell apart rows that have the same day."""
    whole = parts.get("whole")
    if whole and not whole.holds_dates and whole.role not in ("day", "doy"):
        return parts
    unused = [column for column in free if column not in parts.values()]
    hour = next(filter(_holds_hours, unused), None)
    if hour is None:
        return parts
    finer = parts | {"hour": hour}
    for part in ("minute", "second"):
        column = _headed_as(part, unused)
        if column is None or (column.role != part and not _tells_more_apart(finer | {part: column}, finer)):
            break
        finer[part] = column
    return finer if _tells_more_apart(finer, parts) else parts


def _tells_more_apart(finer: dict[str, DataColumn], parts: dict[str, DataColumn]) -> bool:
    """Whether the `finer` columns tell more rows apart than `parts` do."""
    return distinct_rows(list(finer.values())) > distinct_rows(list(parts.values()))


def _holds_hours(column: DataColumn) -> bool:
    """Whether the column holds times of day. Hours that count on past midnight are not such."""
    if column.role not in ("hour", "time"):
        return False
    if column.cells.dtype.kind == "m" or (column.is_text and _CLOCK.fullmatch(column.cells[0])):
        return True
    numbers = rough_numbers(column)
    return _is_hhmm(numbers) or (column.role == "hour" and not (numbers > _LARGEST["hour"]).any())


def _is_hhmm(numbers: Array) -> bool:
    """Whether the numbers are times such as 30 and 1315, for 00:30 and 13:15."""
    return bool(100 <= numbers.max() <= 2400 and (numbers % 100 < 60).all())


def by_order(table: ColumnTable, named: Sequence[DataColumn], keys: SeriesKeys) -> dict[str, DataColumn]:
    """Return the parts for the columns that `time` lists. One whose heading says nothing is the next finer part."""
    parts: dict[str, DataColumn] = {}
    part: str | None
    for column in named:
        if column.holds_dates and column.cells.dtype.kind != "m":
            part = "whole"
        elif column.role in _LARGEST:
            part = column.role
        elif column.role == "time" and parts:
            part = "hour"
        else:
            part = _next_part(parts, column, is_last=column is named[-1], keys=keys)
        if part is None or part in parts:
            break
        parts[part] = column
    is_complete = len(parts) == len(named)
    if "day" in parts and "month" not in parts:
        parts["doy" if "year" in parts else "whole"] = parts.pop("day")
    elif "doy" in parts and "year" not in parts:
        parts["whole"] = parts.pop("doy")
    of_date = "+".join(sorted(parts.keys() - TIME_OF_DAY.keys()))
    if not is_complete or of_date not in (
        "whole",
        "month+year",
        "day+month+year",
        "week+year",
        "doy+year",
        "day+month",
    ):
        raise InputError(
            f"{table.origin}: the columns {shown(keys.time, 100)}, the series' 'time', do not make up a time. List "
            "them as year, month and day; year and week; year and day of the year; or date. Hours may follow."
        )
    return parts


def _next_part(parts: dict[str, DataColumn], column: DataColumn, is_last: bool, keys: SeriesKeys) -> str | None:
    """Return the part that follows those found so far, for a column whose heading is unknown."""
    if not parts:
        return "year"
    previous = list(parts)[-1]
    if previous != "year":
        return {"month": "day", "hour": "minute", "minute": "second", "second": None}.get(previous, "hour")
    if keys.weeks:
        return "week"
    if not column.holds_numbers or _could_be(column, "month"):
        return "month"
    return "week" if is_last and _could_be(column, "week") else "doy"


def required_numbers(table: ColumnTable, column: DataColumn) -> Array:
    """Return the column's numbers, and refuse it if one is missing."""
    numbers = table.numbers(column)
    absent = np.flatnonzero(~(abs(numbers) < 1e19))  # netCDF's fill for a time that was never written is 9.97e36.
    if absent.size:
        raise InputError(f"{column.place(int(absent[0]))}: the time is missing. Give one, or remove the row.")
    return numbers


def _part_numbers(table: ColumnTable, column: DataColumn, part: str) -> Array:
    """Return the numbers of one part of a date. Months may be named, and weeks may start with W."""
    if part == "month" and not column.holds_numbers:
        numbers = np.array([month_number(cell) or 0 for cell in column.texts()], float)
    elif part == "week" and not column.holds_numbers:
        numbers = np.nan_to_num(rough_numbers(column))
    else:
        numbers = required_numbers(table, column)
    wrong = np.flatnonzero((numbers < 1) | (numbers >= _LARGEST[part] + 1) | ((numbers % 1 != 0) & (part != "doy")))
    if wrong.size:
        at, name = int(wrong[0]), "day of the year" if part == "doy" else part
        raise InputError(
            f"{column.place(at)}: {shown(column.texts()[at])} is no {name}, so this is no date of the calendar. "
            f"Give a whole number from 1 to {_LARGEST[part]}, or name other columns with 'time'."
        )
    return numbers


def existing(dates: Array, columns: Sequence[DataColumn]) -> Array:
    """Return the dates that were made from these columns, and refuse one that the calendar lacks."""
    absent = np.flatnonzero(np.isnat(dates))
    if absent.size:
        at = int(absent[0])
        spelling = ", ".join(f"{column.heading} {column.texts()[at]}".strip() for column in columns)
        raise InputError(
            f"{columns[-1].place(at)}: {shown(spelling)} is no date of the calendar. Correct it. "
            """If it is a week, check the series' weeks = "iso" or "cdc"."""
        )
    return dates


def read_date(table: ColumnTable, parts: dict[str, DataColumn], keys: SeriesKeys) -> Array:
    """Return the day on which each row's day, week or month begins."""
    of_date = {part: column for part, column in parts.items() if part not in TIME_OF_DAY}
    numbers = {part: _part_numbers(table, column, part) for part, column in of_date.items()}
    if "doy" in numbers:
        dates = calendars.from_days_of_year(numbers["year"], numbers["doy"])
    elif "week" in numbers:
        systems = [keys.weeks] if keys.weeks else week_systems(parts["week"].heading)
        dates = calendars.from_weeks(numbers["year"], numbers["week"], systems)
    else:
        dates = calendars.from_months(numbers["year"], numbers["month"], numbers.get("day", 1))
    return existing(dates, list(of_date.values()))


def read_day_of_any_year(table: ColumnTable, parts: dict[str, DataColumn]) -> Array:
    """Return the time since 1 January for months and days without a year. 29 February gives NaT."""
    month = _part_numbers(table, parts["month"], "month")
    day = _part_numbers(table, parts["day"], "day") if "day" in parts else 1
    return calendars.since_new_year(month, day)


def read_time_of_day(table: ColumnTable, parts: dict[str, DataColumn]) -> Array:
    """Return the seconds since midnight. Hours may be numbers, durations, or times such as 13:30 or 1330."""
    seconds = np.zeros(len(table.columns[0].cells))
    for part in [part for part in TIME_OF_DAY if part in parts]:
        column = parts[part]
        if column.cells.dtype.kind == "m":
            seconds += column.cells / np.timedelta64(1, "s")
        elif column.is_text and _CLOCK.fullmatch(column.cells[0]):
            seconds += [_clock_seconds(column, at) for at in range(len(seconds))]
        else:
            numbers = required_numbers(table, column)
            is_hhmm = part == "hour" and _is_hhmm(numbers)
            seconds += 3600 * (numbers // 100) + 60 * (numbers % 100) if is_hhmm else TIME_OF_DAY[part] * numbers
    return seconds


def _clock_seconds(column: DataColumn, at: int) -> int:
    """Return the seconds since midnight for a cell such as 13:30, or refuse it."""
    match = _CLOCK.fullmatch(column.cells[at])
    if match is None:
        raise InputError(f"{column.place(at)}: {shown(column.cells[at])} is no time of day. Write it as in 13:30.")
    return seconds_of_day({part: text for part, text in match.groupdict().items() if text})
