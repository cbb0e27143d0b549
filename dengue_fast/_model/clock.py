"""Between dates and a model's time."""

import datetime
import re

import numpy as np

from dengue_fast._errors import InputError, shown
from dengue_kernels.arrays import Array

_DAY, _YEAR = 86_400, 31_557_600  # In seconds. A year is 365.25 days, and a month is a twelfth of one.
_DATE = re.compile(r"(\d{4}-\d\d?-\d\d?|\d\d?([-/])\d\d?\2(19|20)\d\d|(19|20)\d\d/\d\d/\d\d)([T ]\d\d:\S+)?")
_UNITS = {
    ("second", "sec", "s"): 1,
    ("minute", "min"): 60,
    ("hour", "hr", "h"): 3_600,
    ("day", "d", ""): _DAY,
    ("week", "wk", "w"): 7 * _DAY,
    ("month", "mo"): _YEAR // 12,
    ("year", "yr", "y", "a"): _YEAR,
}


def seconds_in(time_unit: str, origin: str) -> int:
    """A model that names no unit counts in days."""
    word = time_unit.strip().lower()
    for spellings, seconds in _UNITS.items():
        if word in spellings or (len(word) > 2 and word.removesuffix("s") in spellings):
            return seconds
    raise InputError(
        f"{origin}: dates cannot be turned into a time_unit of {shown(time_unit)}. "
        f"Choose from: {', '.join(spellings[0] for spellings in _UNITS)}."
    )


def looks_like_date(value: object) -> bool:
    """Text such as 2014-03-01 or 1/3/2014 would otherwise pass for arithmetic."""
    return isinstance(value, datetime.date) or (isinstance(value, str) and bool(_DATE.fullmatch(value.strip())))


def epoch_seconds(moment: datetime.datetime) -> float:
    return (moment - datetime.datetime(1970, 1, 1)).total_seconds()


def times_of(dates: Array, start: datetime.datetime, unit: int) -> Array:
    """`unit` is in seconds."""
    return (dates.astype("datetime64[s]").astype(np.int64) - epoch_seconds(start)) / unit


def dates_of(times: Array, start: datetime.datetime, unit: int) -> Array:
    """To the nearest second."""
    return np.datetime64(start, "s") + np.round(np.clip(times * unit, -1e17, 1e17)).astype("timedelta64[s]")


def date_text(date: object) -> str:
    return str(date).replace("T", " ").removesuffix(" 00:00:00")
