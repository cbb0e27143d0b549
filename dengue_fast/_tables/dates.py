"""The dates that cells spell. The order of day and month is judged from a whole column, and never guessed."""

import contextlib
import datetime
import re
from collections.abc import Callable, Sequence

import numpy as np

from dengue_fast._errors import InputError, shown
from dengue_kernels.arrays import Array

_MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_CLOCK = (
    r"(?:(?:T|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))? ?(?P<half>[ap]m)?"
    r" ?(?:Z|UTC|GMT|(?P<east>[-+]\d\d):?(?P<east_minutes>\d\d)?)?)?"
)
_WORD, _YEAR, _DAY = r"(?P<word>[a-z]{3,9})\.?", r"(?P<year>\d{4}|\d\d)", r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_FORMS = [
    re.compile(form + _CLOCK, re.IGNORECASE)
    for form in (
        r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
        r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<other>\d\d?)(?P=mark) ?" + _YEAR,
        r"(?P<year>(?:18|19|20|21)\d\d)(?P<month>0[1-9]|1[0-2])(?P<day>[0-3]\d)",
        r"(?P<year>\d{4})[-/](?P<month>\d\d?)",
        r"(?P<month>\d\d?)[-/](?P<year>(?:18|19|20|21)\d\d)",
        r"(?P<year>\d{4})-?W(?P<week>\d\d)",
        r"(?P<year>\d{4})-D(?P<day_of_year>\d{1,3})",
        rf"{_DAY}[-/ ]?{_WORD}[-/, ]*{_YEAR}",
        rf"{_WORD} {_DAY},? {_YEAR}",
        rf"{_WORD}[-/ ](?P<year>\d{{4}})",
    )
]
_ISO_DAY = re.compile(r"[1-9][0-9]{3}-[0-9]{2}-[0-9]{2}")
_CENTURY_TURN = 69  # As in POSIX: the year 68 is 2068, and 69 is 1969.

is_time_heading = re.compile(r"(?-i:t)|(time|date|datetime|day|doy|week|month|hour)s?", re.IGNORECASE).fullmatch


def _fields(cell: str) -> dict[str, str] | None:
    for form in _FORMS:
        if match := form.fullmatch(cell.replace("\u202f", " ")):
            fields = {key: value for key, value in match.groupdict().items() if value}
            if word := fields.get("word", "").lower():
                months = [str(number) for number, name in enumerate(_MONTHS, 1) if name.startswith(word)]
                return fields | {"month": months[0]} if months else None
            return fields
    return None


def is_date(cell: str) -> bool:
    return len(cell) < 50 and _fields(cell) is not None


def read_dates(cells: Sequence[str], order: str | None, place: Callable[[int], str]) -> Array:
    """As datetime64[s], on the clock of the first. `place` starts a message about the cell at an index."""
    if all(map(_ISO_DAY.fullmatch, cells)):  # The usual form, for which NumPy is many times faster.
        with contextlib.suppress(ValueError):
            return np.array(cells, "datetime64[s]")
    parsed = []
    for index, cell in enumerate(cells):
        if (fields := _fields(cell)) is None:
            fault = f"{shown(cell)} is not a date" if cell else "the date is missing"
            raise InputError(f"{place(index)}: {fault}. Write it as in 2013-10-01, or start the row with #.")
        parsed.append(fields)
    order = order or _order(parsed, cells, place)
    moments = []
    for index, fields in enumerate(parsed):
        try:
            moments.append(_moment(fields, order) - (_offset(fields) - _offset(parsed[0])))
        except (ValueError, OverflowError):
            reading = f" with the {order.replace('_', ' ')}" if "first" in fields else ""
            raise InputError(
                f"{place(index)}: {shown(cells[index])} is no date of the calendar{reading}. Correct it."
            ) from None
    return np.array(moments, "datetime64[s]")


def _order(parsed: list[dict[str, str]], cells: Sequence[str], place: Callable[[int], str]) -> str:
    pairs = {at: (int(fields["first"]), int(fields["other"])) for at, fields in enumerate(parsed) if "first" in fields}
    # 13-10-01 may also start with its year.
    doubtful = [at for at in pairs if parsed[at]["mark"] == "-" and len(parsed[at]["year"]) == 2]
    if not doubtful:
        for first, other in pairs.values():
            if max(first, other) > 12:
                return "day_first" if first > other else "month_first"
        doubtful = [at for at, (first, other) in pairs.items() if first != other]
    if doubtful:
        raise InputError(
            f"{place(doubtful[0])}: the date {shown(cells[doubtful[0]])} is ambiguous, and no other shows which part "
            'is the day. Give the series date_order = "day_first" or "month_first", or write dates as in 2013-10-01.'
        )
    return "day_first"


def _moment(fields: dict[str, str], order: str) -> datetime.datetime:
    year = int(fields["year"])
    if len(fields["year"]) == 2:
        year += 2000 if year < _CENTURY_TURN else 1900
    if "week" in fields:
        return datetime.datetime.fromisocalendar(year, int(fields["week"]), 1)
    if "day_of_year" in fields:
        moment = datetime.datetime(year, 1, 1) + datetime.timedelta(int(fields["day_of_year"]) - 1)
        if moment.year != year:
            raise ValueError
        return moment
    day, month = fields.get("day", "1"), fields.get("month", "1")
    if "first" in fields:
        day, month = (fields["first"], fields["other"])[:: 1 if order == "day_first" else -1]
    hour = int(fields.get("hour", 0))
    if "half" in fields:
        hour = hour % 12 + 12 * (fields["half"].lower() == "pm")
    seconds = 3600 * hour + 60 * int(fields.get("minute", 0)) + float(fields.get("second", "0").replace(",", "."))
    return datetime.datetime(year, int(month), int(day)) + datetime.timedelta(seconds=round(seconds))


def _offset(fields: dict[str, str]) -> datetime.timedelta:
    east = fields.get("east", "+00")
    return datetime.timedelta(hours=int(east), minutes=int(east[0] + fields.get("east_minutes", "0")))
