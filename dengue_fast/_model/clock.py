"""Convert between dates and a model's time.

A run has one clock, which has no summer time. Every date is put on that clock when it is read, and is from then on
taken as it is written, whatever zone it still names.
"""

import datetime

import numpy as np

from dengue_fast._errors import InputError, shown
from dengue_kernels.arrays import Array

DAY = 86_400  # In seconds.
YEAR = 31_557_600  # In seconds. A year is 365.25 days, and a month is a twelfth of one.
_UNITS = {
    ("second", "sec", "s"): 1,
    ("minute", "min"): 60,
    ("hour", "hr", "h"): 3_600,
    ("day", "d"): DAY,
    ("week", "wk", "w"): 7 * DAY,
    ("month", "mo"): YEAR // 12,
    ("year", "yr", "y", "a"): YEAR,
}


def unit_length(unit: str) -> int | None:
    """Return the seconds in a unit of time, or None if the text names none."""
    word = unit.strip().lower()
    for spellings, seconds in _UNITS.items():
        if word in spellings or (len(word) > 2 and word.removesuffix("s") in spellings):
            return seconds
    return None


def unit_name(seconds: int) -> str:
    """Return the name of the unit that lasts so many seconds."""
    return next(spellings[0] for spellings, length in _UNITS.items() if length == seconds)


def seconds_in(time_unit: str, origin: str) -> int:
    """Return the seconds in a `time_unit`, or refuse it. A model that names no unit counts in days."""
    seconds = unit_length(time_unit.strip() or "day")
    if seconds is None:
        raise InputError(
            f"{origin}: dates and other units cannot be converted with a time_unit of {shown(time_unit)}. "
            f"Choose from: {', '.join(spellings[0] for spellings in _UNITS)}."
        )
    return seconds


def on_clock(moment: datetime.datetime, zone: datetime.timedelta | None) -> datetime.datetime:
    """Return what a clock that is `zone` ahead of UTC shows at this moment. Without both zones, nothing is moved."""
    own_zone = moment.utcoffset()
    written = moment.replace(tzinfo=None)
    return written if zone is None or own_zone is None else written + (zone - own_zone)


def epoch_seconds(moment: datetime.datetime) -> float:
    """Return the seconds since 1970 began on the same clock."""
    return (moment.replace(tzinfo=None) - datetime.datetime(1970, 1, 1)).total_seconds()


def times_of(dates: Array, start: datetime.datetime, unit: int) -> Array:
    """Return the time from `start` to each date, in units of `unit` seconds."""
    return (dates.astype("datetime64[s]").astype(np.int64) - epoch_seconds(start)) / unit


def dates_of(times: Array, start: datetime.datetime, unit: int) -> Array:
    """Return the date of each time, to the nearest second. This is the inverse of `times_of`."""
    seconds = np.round(np.clip(times * unit, -1e17, 1e17))
    return np.datetime64(start.replace(tzinfo=None), "s") + seconds.astype("timedelta64[s]")


def date_text(date: object) -> str:
    """Write a date for a message, without its time if that is midnight."""
    return str(date).replace("T", " ").removesuffix(" 00:00:00")
