"""Missing values: the codes that stand for them, and what becomes of the gaps that they leave."""

import logging

import numpy as np

from dengue_fast._errors import InputError
from dengue_fast._model.keys import SeriesKeys
from dengue_fast._tables.series.readings import Readings
from dengue_kernels.arrays import Array

_log = logging.getLogger("dengue_fast")
# What weather services write for no reading. These are taken as codes unless the series has the key `missing`.
_SURE_CODES = (-999, -999.9, -999.99, -999.999, -9999, -9999.9, -9999.99, -9999.999)
# These could also be readings, such as a pressure of 999.9, so they are codes only where no reading is half as large.
_LIKELY_CODES = (
    *(-99, -99.9, -99.99, -99.999, -99999, -99999.9, -999999, -9999999, -32767, -32768, -2147483647, -2147483648),
    *(99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999, 32767, 65535),
)
_LEAST_FILL = 9e19  # The fills of climate models, such as 1e20 and 9.97e36, are likely codes too.
_FAR = 3  # A value is far from the rest if it lies so many times their range beyond them, and by half their size.
_LEAST_READINGS = 4  # With fewer, no value can be called lone.
_LONE_SHARE = 0.02  # A value that fills no more than this share of the rows is lone, even if it comes more than once.


def _equals_any(values: Array, codes: object) -> Array:
    """Return where the values equal a code, or that code as single precision holds it."""
    exact = np.array(codes, float)
    with np.errstate(over="ignore"):
        return np.isin(values, [*exact, *exact.astype(np.float32)])


def without_codes(found: Readings, name: str, keys: SeriesKeys) -> Readings:
    """Return the readings with NaN for infinities, for the codes under `missing`, and for the usual codes.

    `missing = []` says that there are no codes.
    """
    columns = found.columns
    absent = ~np.isfinite(columns) | _equals_any(columns, _SURE_CODES if keys.missing is None else keys.missing)
    if keys.missing != []:
        suspect = ~absent & (_equals_any(columns, (*_SURE_CODES, *_LIKELY_CODES)) | (abs(columns) >= _LEAST_FILL))
        guessed = suspect & _has_no_reading_nearby(columns, ~absent & ~suspect) if suspect.any() else suspect
        if guessed.any():
            column, row = np.argwhere(guessed)[0]
            _log.warning(
                "%s: %g is taken to mark a missing value of the series %s. If it is a reading, give missing = [].",
                *(found.place(int(row)), columns[column, row], name),
            )
        absent |= guessed
    if absent.all():
        raise InputError(f"{found.place(0)}: the series {name} has no values. Pick other data, or check 'missing'.")
    return found.with_columns(np.where(absent, np.nan, columns))


def _has_no_reading_nearby(columns: Array, is_reading: Array) -> Array:
    """Return where a value lies more than twice as far from 0 as any reading of its sign in its column.

    A column without readings is judged by all the others. Where there are none at all, a positive value is a reading.
    """
    if not is_reading.any():
        return (columns < 0) | (columns >= _LEAST_FILL)
    highest = np.max(columns, axis=1, where=is_reading, initial=0, keepdims=True)
    lowest = np.min(columns, axis=1, where=is_reading, initial=0, keepdims=True)
    is_empty = ~is_reading.any(axis=1)
    highest[is_empty], lowest[is_empty] = highest.max(), lowest.min()
    return (columns / 2 > highest) | (columns / 2 < lowest)


def warn_of_lone_values(found: Readings, name: str) -> None:
    """Warn of a column's greatest or least value if it is rare and far from the rest: a slip, or an unknown code."""
    present = np.isfinite(found.columns)
    counts = present.sum(axis=1)
    for sign in (1, -1):
        columns = sign * found.columns
        extreme = np.max(columns, axis=1, where=present, initial=-np.inf)
        rest = present & (columns < extreme[:, None])
        high = np.max(columns, axis=1, where=rest, initial=-np.inf)
        low = np.min(columns, axis=1, where=rest, initial=np.inf)
        is_rare = (counts >= _LEAST_READINGS) & (counts - rest.sum(axis=1) <= np.maximum(_LONE_SHARE * counts, 1))
        with np.errstate(all="ignore"):
            size = np.maximum(abs(high), abs(low))  # It is 0 around a pulse, which is no slip.
            is_lone = is_rare & (size > 0) & (extreme - high > np.maximum(_FAR * (high - low), size / 2))
        if is_lone.any():
            column = int(is_lone.argmax())
            value, (least, most) = sign * extreme[column], sorted([sign * low[column], sign * high[column]])
            _log.warning(
                "%s: the series %s has the value %g%s, far outside the rest, which lie from %g to %g. "
                "It is used as it is. If it stands for no reading, give missing = %g.",
                *(found.place(int(np.nanargmax(columns[column]))), name, value, found.column_text(column)),
                *(least, most, value),
            )


def extents(found: Readings) -> tuple[Array, Array]:
    """Return the first and the last row with a value, for each column that has any."""
    present = np.isfinite(found.columns)
    present = present[present.any(axis=1)]
    return present.argmax(axis=1), len(found.times) - 1 - present[:, ::-1].argmax(axis=1)


def first_shared_row(found: Readings) -> int:
    """Return the first row from which all columns have data or, if there is none, from which the most have."""
    firsts, lasts = extents(found)
    rows = len(found.times)
    return int(np.argmax(np.cumsum(np.bincount(firsts, minlength=rows) - np.bincount(lasts, minlength=rows))))


def with_gaps_filled(found: Readings, keys: SeriesKeys) -> Readings:
    """Fill the gaps between each column's first and last value, as the series is interpolated, if `gaps` allows it."""
    present = np.isfinite(found.columns)
    if keys.gaps == "refuse" or present.all():
        return found
    columns, elapsed = found.columns.copy(), (found.times - found.times[0]).astype(float)
    for column, known in zip(columns, present):
        if known.any() and not known.all():
            rows = np.flatnonzero(known)
            inner = np.arange(rows[0], rows[-1] + 1)
            if keys.interpolation == "step":
                column[inner] = column[rows[np.searchsorted(rows, inner, "right") - 1]]
            else:
                column[inner] = np.interp(elapsed[inner], elapsed[rows], column[rows])
    return found.with_columns(columns)


def without_empty_ends(found: Readings, name: str, keys: SeriesKeys) -> Readings:
    """Leave out the rows before the first value and after the last, where a gap has nothing to lie between.

    In a series that repeats, those rows are gaps like any other. They are bridged only if `gaps` allows it.
    """
    firsts, lasts = extents(found)
    if not keys.repeat:
        first, last = firsts.min(), lasts.max()
    elif keys.gaps == "interpolate":
        first, last = firsts.max(), lasts.min()
    else:
        first, last = 0, len(found.times) - 1
    if last <= first:
        raise InputError(
            f"{found.place(0)}: the series {name} has fewer than two times. Add more, or make it a parameter."
        )
    return found if last - first + 1 == len(found.times) else found.take(np.arange(first, last + 1))


def without_incomplete_columns(found: Readings, name: str, keys: SeriesKeys, needed: slice) -> Readings:
    """Empty each column that lacks a value in the rows that a run needs, so that its members are flagged.

    The series is refused if that leaves no column.
    """
    absent = np.isnan(found.columns[:, needed])
    is_incomplete: Array = np.any(absent, axis=1)
    if not is_incomplete.any():
        return found
    # The message names the column that comes nearest to being complete.
    column = int(np.argmin(np.where(is_incomplete, absent.sum(axis=1), np.inf)))
    row = (needed.start or 0) + int(absent[column].argmax())
    fault = f"{found.place(row)}: the series {name} has no value at {found.time_text(row)}{found.column_text(column)}."
    known = np.flatnonzero(np.isfinite(found.columns[column]))
    can_be_filled = known.size > 0 and (bool(keys.repeat) or known[0] < row < known[-1])
    if is_incomplete.all():
        remedy = 'give the series gaps = "interpolate"' if can_be_filled else "change start_date or t_end"
        raise InputError(f"{fault} Give one, or {remedy}.")
    _log.warning(
        "%s In all, %d of its %d columns lack values that the run needs. Their members are flagged and have no "
        "results. %s.",
        *(fault, is_incomplete.sum(), len(is_incomplete)),
        'To fill gaps, give gaps = "interpolate"' if can_be_filled else "To leave them out, use 'select'",
    )
    return found.with_columns(np.where(is_incomplete[:, None], np.nan, found.columns))
