"""Dates from the numbers of a calendar: years, months and days, epidemiological weeks, and netCDF's conventions (CF).

Dates are datetime64[s]. One that the calendar lacks is NaT, for the caller to report.
"""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from dengue_fast._model.clock import DAY, unit_length, unit_name
from dengue_kernels.arrays import Array

CF_UNITS = re.compile(r"\s*(?P<unit>\w+) +since +(?P<origin>-?\d{1,4}-\d.*)", re.IGNORECASE)
_NO_DATE = np.datetime64("NaT", "s")
_CALENDAR_ALIASES = {"360": "360_day", "365": "365_day", "366": "366_day", "": "standard", "none": "standard"}
_DAYS_FROM_WEEK_START_TO_THURSDAY = {"iso": 3, "cdc": 4}  # 1 January 1970, from which NumPy counts, was a Thursday.
_NEIGHBOURING_WEEKS = 4
_COMMON_YEAR = 2001


def as_duration(seconds: Array) -> Array:
    """Return finite numbers of seconds as timedelta64[s]."""
    return np.round(seconds).astype(np.int64).astype("timedelta64[s]")


def _month_start(year: Array, month: Any) -> Array:
    """Return the first day of each month. Months past 12 run on into later years."""
    return ((year - 1970) * 12 + month - 1).astype(np.int64).astype("datetime64[M]").astype("datetime64[s]")


def from_months(year: Array, month: Array, day: Any = 1) -> Array:
    """Return the dates for whole numbers of years, months and days."""
    dates = _month_start(year, month) + as_duration((day - 1) * np.full(len(year), DAY))
    exists = (month >= 1) & (month <= 12) & (day >= 1) & (dates < _month_start(year, month + 1))
    return np.where(exists, dates, _NO_DATE)


def since_new_year(month: Array, day: Any = 1) -> Array:
    """Return the durations since 1 January for months and days of a year that has no 29 February."""
    return from_months(np.full(len(month), _COMMON_YEAR), month, day) - np.datetime64(f"{_COMMON_YEAR}-01-01", "s")


def from_days_of_year(year: Array, day: Array) -> Array:
    """Return the dates for years and their days, which count from 1 and may have a fraction."""
    dates = _month_start(year, 1) + as_duration((day - 1) * DAY)
    return np.where((day >= 1) & (dates < _month_start(year + 1, 1)), dates, _NO_DATE)


def from_decimal_years(years: Array) -> Array:
    """Return the dates for years such as 1958.5, whose fraction is a share of that year's own length."""
    return _within_months(np.floor(years), np.ones(len(years)), 12, years % 1)


def _within_months(year: Array, month: Array, length: int, share: Array) -> Array:
    """Return the dates that lie a share of the way through the `length` months that begin with each given one."""
    start, end = _month_start(year, month), _month_start(year, month + length)
    return start + as_duration(share * (end - start).astype(float))


def from_weeks(year: Array, week: Array, systems: Sequence[str]) -> Array:
    """Return the first day of each week, in the first of `systems` ("iso", "cdc") that fits the numbers best.

    ISO weeks start on Monday and the CDC's on Sunday, and in both week 1 holds 4 January. They differ in which years
    have a week 53, so the numbers may show which is meant.
    """
    year = _years_of_weeks(year, week)

    def misfit(dates: Array) -> tuple[int, int]:
        """Count the weeks that do not exist, and then the single weeks that would be skipped."""
        steps = np.diff(np.unique(dates[~np.isnat(dates)])) / np.timedelta64(7, "D")
        return int(np.isnat(dates).sum()), int((steps == 2).sum())

    return min((_week_starts(year, week, system) for system in systems), key=misfit)


def _week_starts(year: Array, week: Array, system: str) -> Array:
    """Return the first day of each week in one system of numbering."""

    def first_week(year: Array) -> Array:
        """Return the day on which week 1 begins, counted from 1 January 1970."""
        fourth = _month_start(year, 1).astype("datetime64[D]").astype(np.int64) + 3
        return fourth - (fourth + _DAYS_FROM_WEEK_START_TO_THURSDAY[system]) % 7

    days = first_week(year) + 7 * (week.astype(np.int64) - 1)
    dates = days.astype("datetime64[D]").astype("datetime64[s]")
    return np.where((week >= 1) & (days < first_week(year + 1)), dates, _NO_DATE)


def _years_of_weeks(year: Array, week: Array) -> Array:
    """Return the year to which each week belongs, where a table gives the calendar year of one of its days instead.

    Such a table runs (1992, 52), (1993, 53), (1993, 1). A week at the turn of the year is moved by a year if that
    puts it beside the nearest ordinary weeks above and below it.
    """
    at_turn = (week == 1) | (week >= 52)
    ordinary, turning = np.flatnonzero(~at_turn), np.flatnonzero(at_turn)
    if not ordinary.size:
        return year
    count = 52 * year + week  # Near enough to a running count of weeks.
    below = np.searchsorted(ordinary, turning)
    neighbours = count[ordinary[np.clip([below - 1, below], 0, len(ordinary) - 1)]]
    shift = np.where(week[turning] == 1, 1, -1)
    fits_when_moved = (abs(count[turning] + 52 * shift - neighbours) <= _NEIGHBOURING_WEEKS).all(axis=0)
    year = year.copy()
    year[turning] += shift * fits_when_moved
    return year


def from_cf_numbers(numbers: Array, units: str, calendar: str) -> Array:
    """Return the dates for finite numbers in units such as "days since 1850-01-01". Raise ValueError for bad units."""
    import cftime

    parts = CF_UNITS.fullmatch(units)
    assert parts
    calendar = _CALENDAR_ALIASES.get(calendar.lower(), calendar.lower())
    unit, origin = parts["unit"].lower(), parts["origin"]
    if seconds := unit_length(unit):
        unit = unit_name(seconds)
    if re.fullmatch(r"-?\d+-\d+", origin):
        origin += "-01"
    options = {"has_year_zero": True} if re.match(r"0+-", origin) else {}
    with warnings.catch_warnings(action="ignore"):  # About years before 1, which the conventions leave open.
        if unit in ("month", "year"):  # cftime refuses these, whose lengths vary. Writers mean the calendar's.
            start = cftime.num2date(0, f"days since {origin}", calendar, **options)
            months = numbers * (12 if unit == "year" else 1)
            dates = _within_months(np.full(len(months), start.year), start.month + np.floor(months), 1, months % 1)
            return dates + np.timedelta64((start.day - 1) * DAY + start.hour * 3600 + start.minute * 60, "s")
        if unit == "week":
            numbers, unit = 7 * numbers, "day"
        return from_cftime(cftime.num2date(numbers, f"{unit} since {origin}", calendar, **options))


def from_cftime(moments: Sequence[Any]) -> Array:
    """Return the real dates for those of a climate model's calendar.

    A date keeps its month and day, so a 29 February that its year lacks is NaT. A year of 360 days is instead stretched
    over the real one, to the nearest day, as xarray's `convert_calendar` does with `align_on="year"`.
    """
    fields = [(m.year, m.month, m.day, 3600 * m.hour + 60 * m.minute + m.second + m.microsecond / 1e6) for m in moments]
    year, month, day, seconds = np.array(fields, float).T
    year += max(1 - year.min(), 0)  # Some climatologies lie in a year 0, which Python's dates lack.
    if moments[0].calendar != "360_day":
        return from_months(year, month, day) + as_duration(seconds)
    length = (_month_start(year + 1, 1) - _month_start(year, 1)) / np.timedelta64(1, "D")
    return from_days_of_year(year, np.round(length * (30 * (month - 1) + day) / 360)) + as_duration(seconds)
