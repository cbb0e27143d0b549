"""Find which columns hold the times of a series, and read them as numbers, durations or dates."""

import datetime
import logging
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dengue_fast._errors import InputError, shown
from dengue_fast._files.dates import date_fields, month_number
from dengue_fast._model.clock import DAY, seconds_in, unit_length
from dengue_fast._model.keys import SeriesKeys
from dengue_fast._tables.headings import is_index
from dengue_fast._tables.series import calendars, date_parts
from dengue_fast._tables.series.columns import ColumnTable, DataColumn
from dengue_fast._tables.series.dates import read_dates
from dengue_fast._tables.series.time_headings import week_systems
from dengue_kernels.arrays import Array

_SERIAL_DAYS = 10_000  # Spreadsheets count days from 1900, and all since 1927 are above this.
_CALENDAR_YEARS = (1000, 3000)  # Under the heading "year", other numbers count years from t = 0.
_YEAR_AND_NUMBER = re.compile(r"((?:18|19|20|21)\d\d)(?:[-/_ ](\d\d?)|\.?(\d\d))")  # As in 202401 or 2024-1.
_STATED_ZONE = re.compile(r":\d\d(\.\d*)? ?(Z|UTC|[-+]\d\d?(:?\d\d)?)$")


@dataclass(frozen=True)
class TimeScale:
    """What is known about the times of a series, beside their values."""

    unit: int | None = None  # The seconds in a unit of numeric times. None stands for the model's unit.
    zone: datetime.timedelta | None = None  # How far the clock of dates is ahead of UTC, if that is known.
    is_yearless: bool = False  # Whether the times are durations since 1 January of any year, as in a climatology.
    calendar: str = ""  # That of a climate model, which may lack some real days, and have others.


def time_columns(table: ColumnTable, keys: SeriesKeys, taken: Collection[DataColumn]) -> dict[str, DataColumn]:
    """Return the columns of times, by the part that each plays. A lone column plays the part "whole".

    The key `time` decides. Without it, the first of these is taken: a column of dates, the columns of a date's parts,
    a column that is headed like a time, and the first column. `taken` are columns that have another use.
    """
    if keys.time:
        named = [table.named(heading, "time") for heading in keys.time]
        return {"whole": named[0]} if len(named) == 1 else date_parts.by_order(table, named, keys)
    free = [column for column in table.columns if column not in taken]
    if not free:
        raise InputError(f"{table.origin} has no column of times beside its values. Add one.")
    dated = _dated_column(table, free)
    parts = {"whole": dated} if dated else date_parts.by_headings(free) or {"whole": _numeric_column(table, free)}
    return date_parts.with_time_of_day(parts, free)


def _dated_column(table: ColumnTable, free: Sequence[DataColumn]) -> DataColumn | None:
    """Return the column of dates, if there is one. Of several, take the index, or that which tells most rows apart."""
    dated = [column for column in free if column.holds_dates]
    dated = [column for column in dated if column.cells.dtype.kind != "m"] or dated
    dated = [column for column in dated if column.is_index] or dated
    if len(dated) > 1:
        counts = [date_parts.distinct_rows([column]) for column in dated]
        dated = [column for column, count in zip(dated, counts) if count == max(counts)]
    if len(dated) > 1:
        names = ", ".join(column.heading or "one with no heading" for column in dated)
        raise InputError(f"{table.origin} has several columns of dates: {names}. Name the one to use with 'time'.")
    return dated[0] if dated else None


def _numeric_column(table: ColumnTable, free: Sequence[DataColumn]) -> DataColumn:
    """Take the first column, unless it cannot be the times or only numbers the rows, and another can be."""
    first, others = free[0], free[1:]
    timed = [column for column in free if column.role]
    timed = [column for column in timed if column.role != "year"] or timed
    has_header = any(column.heading for column in table.columns)
    is_row_label = has_header and bool(is_index(first.heading))
    if timed:
        finest = max(timed, key=lambda column: date_parts.distinct_rows([column]))
        if finest.role in date_parts.TIME_OF_DAY:  # Hours that start again each day do not replace the days.
            finest = timed[0]
        steps = np.diff(date_parts.rough_numbers(first))
        has_fractions = (steps % 1 > 0).any()
        could_be_values = len(table.columns) == 2 and not first.is_index
        counts_rows = (is_row_label and not has_fractions) or (steps == 1).all()
        if first.role or counts_rows or could_be_values or not _is_ordered(first):
            return finest
        return first
    if is_row_label and first.numbers_rows and others:
        if not first.is_index:
            return others[0] if len(table.columns) > 2 else first
        if len(table.columns) > 2 and _is_ordered(others[0]):
            logging.getLogger("dengue_fast").warning(
                "%s: the row numbers are taken as times. If the column %s holds the times, name it with 'time'.",
                *(table.origin, shown(others[0].heading)),
            )
    return first


def _is_ordered(column: DataColumn) -> bool:
    """Whether the column holds numbers that only rise, or only fall."""
    steps = np.diff(date_parts.rough_numbers(column))
    return bool((steps > 0).all() or (steps < 0).all())


def read_times(table: ColumnTable, parts: dict[str, DataColumn], keys: SeriesKeys) -> tuple[Array, TimeScale]:
    """Return the time of each row as floats, durations or dates, with what is known about them."""
    if "whole" in parts:
        times, scale = _read_whole(table, parts["whole"], keys)
    elif "year" in parts:
        times, scale = date_parts.read_date(table, parts, keys), TimeScale()
    else:
        times, scale = date_parts.read_day_of_any_year(table, parts), TimeScale(is_yearless=True, calendar="noleap")
    if parts.keys() & date_parts.TIME_OF_DAY.keys():
        seconds = date_parts.read_time_of_day(table, parts)
        times = times + (seconds / (scale.unit or DAY) if times.dtype.kind == "f" else calendars.as_duration(seconds))
        if times.dtype.kind == "f":
            scale = replace(scale, unit=scale.unit or DAY)
    return times, scale


def _read_whole(table: ColumnTable, column: DataColumn, keys: SeriesKeys) -> tuple[Array, TimeScale]:
    """Read a column that holds the times by itself."""
    if column.cells.dtype.kind in "Mm":
        return column.cells, TimeScale(zone=column.zone, calendar=column.calendar)
    if keys.time_unit and column.holds_numbers and not (column.is_text and column.holds_dates):
        return _numbers_in_unit(table, column, keys.time_unit)
    if calendars.CF_UNITS.fullmatch(column.units):
        return _cf_dates(table, column, column.units)
    if (dates := _weeks_or_months(column, keys)) is not None:
        return dates, TimeScale()
    if column.holds_dates:
        dates, zone = read_dates(column.texts(), keys.date_order, column.place)
        says_utc = re.search(r"(?<![a-z])(utc|gmt)(?![-+a-z])", column.heading.lower())
        return dates, TimeScale(zone=datetime.timedelta() if zone is None and says_utc else zone)
    if not column.holds_numbers:
        if not month_number(column.cells[0]):
            raise InputError(
                f"{column.place(0)}: {shown(column.cells[0])} is not a time. Give numbers, or dates as in 2013-10-01; "
                "or name another column with 'time'."
            )
        return date_parts.read_day_of_any_year(table, {"month": column}), TimeScale(is_yearless=True)
    times = table.numbers(column)
    if column.role == "date" and times[0] > _SERIAL_DAYS:
        raise InputError(
            f"{column.place(0)}: {shown(column.texts(1)[0])} may be a date that a spreadsheet saved as a count of "
            "days. Format the column as dates, or give the series a time_unit such as 'days since 1899-12-30' or "
            "'seconds since 1970-01-01'."
        )
    unit = unit_length(column.units) or unit_length("day" if column.role == "doy" else column.role or "")
    could_be_years = unit == unit_length("year") or column.role == "date"
    if could_be_years and ((times >= _CALENDAR_YEARS[0]) & (times < _CALENDAR_YEARS[1])).all():
        return calendars.from_decimal_years(times), TimeScale()
    return times, TimeScale(unit)


def _numbers_in_unit(table: ColumnTable, column: DataColumn, unit: str) -> tuple[Array, TimeScale]:
    """Read numbers in the unit that the series' `time_unit` gives. They still count from a date that is stated."""
    if calendars.CF_UNITS.fullmatch(unit):
        return _cf_dates(table, column, unit)
    seconds = seconds_in(unit, f"{table.origin}, in the keys of its series")
    if stated := calendars.CF_UNITS.fullmatch(column.units):
        return _cf_dates(table, column, f"{unit} since {stated['origin']}")
    return table.numbers(column), TimeScale(seconds)


def _cf_dates(table: ColumnTable, column: DataColumn, units: str) -> tuple[Array, TimeScale]:
    """Read numbers whose units are like "days since 1850-01-01"."""
    numbers = date_parts.required_numbers(table, column)
    try:
        dates = calendars.from_cf_numbers(numbers, units, column.calendar)
    except (ValueError, OverflowError, TypeError) as error:
        raise InputError(
            f"{table.origin}: the times in {shown(units)} cannot be read ({shown(str(error), 100)}). Check their "
            "calendar, and that their units are such as 'days since 2013-10-01'."
        ) from None
    zone = datetime.timedelta() if _STATED_ZONE.search(units.strip()) else None  # cftime has moved them to UTC.
    return dates, TimeScale(zone=zone, calendar=column.calendar)


def _weeks_or_months(column: DataColumn, keys: SeriesKeys) -> Array | None:
    """Read a column of weeks such as 2024-W01, or of weeks or months such as 202401. Return None for any other."""
    pairs, says_weeks = [], bool(keys.weeks) or column.role == "week"
    for text in column.texts():
        fields, digits = date_fields(text) or {}, _YEAR_AND_NUMBER.fullmatch(text)
        if "week" in fields:
            pairs.append((fields["year"], fields["week"]))
            says_weeks = True
        elif digits and (says_weeks or "." not in text):
            pairs.append((digits[1], digits[2] or digits[3]))
        else:
            return None
    year, number = np.array(pairs, float).T
    if not says_weeks and column.role != "month" and not 1 <= number.min() <= number.max() <= 53:
        return None
    if says_weeks or (number.max() > 12 and column.role != "month" and not column.holds_dates):
        dates = calendars.from_weeks(year, number, [keys.weeks] if keys.weeks else week_systems(column.heading))
    elif column.holds_dates:
        return None
    elif column.role == "month" or year.min() < year.max():
        dates = calendars.from_months(year, number)
    else:
        raise InputError(
            f"{column.place(0)}: {shown(column.texts(1)[0])} may be a week or a month. "
            """Give the series weeks = "iso" or "cdc", or head the column 'month'."""
        )
    return date_parts.existing(dates, [column])
