"""Turn a column of text into dates. The order of day and month is judged from the whole column, and never guessed."""

import contextlib
import datetime
import re
from collections.abc import Callable, Sequence

import numpy as np

from dengue_fast._errors import InputError, shown
from dengue_fast._files.dates import date_fields
from dengue_kernels.arrays import Array

_PLAIN_ISO = re.compile(r"[1-9][0-9]{3}-[0-9]{2}-[0-9]{2}([T ][0-9]{2}:[0-9]{2}(:[0-9]{2})?)?")
_CENTURY_TURN = 69  # As in POSIX: the year 68 is 2068, and 69 is 1969.


def read_dates(
    cells: Sequence[str], order: str | None, place: Callable[[int], str]
) -> tuple[Array, datetime.timedelta | None]:
    """Return the dates as datetime64[s] on the clock of the first, and that clock's offset from UTC if it is stated.

    `order` is the series' `date_order`. `place` starts a message about the cell at an index.
    """
    if all(map(_PLAIN_ISO.fullmatch, cells)):  # The usual form, for which NumPy is many times faster.
        with contextlib.suppress(ValueError):
            return np.array(cells, "datetime64[s]"), None
    parsed = []
    for index, cell in enumerate(cells):
        fields = date_fields(cell)
        if fields is None:
            fault = f"{shown(cell)} is not a date" if cell else "the date is missing"
            raise InputError(f"{place(index)}: {fault}. Write it as in 2013-10-01, or start the row with #.")
        parsed.append(fields)
    order = order or _order_of_day_and_month(parsed, cells, place)
    zones = list(map(_zone, parsed))
    clock = next((zone for zone in zones if zone is not None), None)
    moments = []
    for index, (fields, zone) in enumerate(zip(parsed, zones)):
        try:
            moment = _day(fields, order) + datetime.timedelta(seconds=seconds_of_day(fields))
            moments.append(moment if zone is None or clock is None else moment + (clock - zone))
        except (ValueError, OverflowError):
            reading = f" with the {order.replace('_', ' ')}" if "first" in fields else ""
            raise InputError(
                f"{place(index)}: {shown(cells[index])} is no date of the calendar{reading}. Correct it."
            ) from None
    return np.array(moments, "datetime64[s]"), clock


def seconds_of_day(fields: dict[str, str]) -> int:
    """Return the whole seconds since midnight, from the parts that `CLOCK_TIME` names."""
    hour = int(fields.get("hour", 0))
    if "half" in fields:
        hour = hour % 12 + (12 if fields["half"].lower() == "pm" else 0)
    return round(3600 * hour + 60 * int(fields.get("minute", 0)) + float(fields.get("second", "0").replace(",", ".")))


def _order_of_day_and_month(parsed: list[dict[str, str]], cells: Sequence[str], place: Callable[[int], str]) -> str:
    """Return the order that some date shows by a part above 12, and refuse the column if it matters and none does."""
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


def _day(fields: dict[str, str], order: str) -> datetime.datetime:
    """Return the midnight at which the day, week or month begins. Raise ValueError if the calendar lacks it."""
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
    if "first" not in fields:
        day, month = fields.get("day", "1"), fields["month"]
    elif order == "day_first":
        day, month = fields["first"], fields["other"]
    else:
        month, day = fields["first"], fields["other"]
    return datetime.datetime(year, int(month), int(day))


def _zone(fields: dict[str, str]) -> datetime.timedelta | None:
    """Return how far the date's clock is ahead of UTC, if it says so."""
    if "east" not in fields:
        return datetime.timedelta() if "utc" in fields else None
    sign = fields["east"][0]
    return datetime.timedelta(hours=int(fields["east"]), minutes=int(sign + fields.get("east_minutes", "0")))
