"""The form that every table takes on its way to a series, whether it came from a file, from pandas or from lists."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._files.dates import is_date
from dengue_fast._model.clock import unit_length
from dengue_fast._tables.headings import NameMatcher
from dengue_fast._tables.numbers import Numbers, is_missing, is_number, trimmed
from dengue_fast._tables.series import calendars
from dengue_fast._tables.series.time_headings import split_units, time_role
from dengue_fast._tables.series.units import known_unit
from dengue_fast._tables.sheet import HEAD, is_running
from dengue_kernels.arrays import Array

_LEAST_DATE_AS_NUMBER = 18000101


@dataclass(frozen=True, eq=False)
class DataColumn:
    """A column of a table, or a coordinate of an array."""

    heading: str
    cells: Array  # (rows,): numbers, dates, durations, or text as objects.
    place: Callable[[int], str]  # Gives the start of a message about the cell at an index.
    units: str = ""  # As the source states them.
    calendar: str = ""  # That of netCDF's times.
    zone: datetime.timedelta | None = None  # How far the clock of the dates is ahead of UTC, if that is known.
    is_index: bool = False  # Whether pandas or xarray index the values by it.

    @property
    def is_text(self) -> bool:
        return self.cells.dtype.kind == "O"

    @property
    def role(self) -> str | None:
        """What the heading says about time. See `time_role`."""
        return time_role(self.heading)

    def take(self, rows: Array) -> DataColumn:
        """Return the column with only these rows, whose messages still name their places in the source."""
        return replace(self, cells=self.cells[rows], place=lambda at: self.place(int(rows[at])))

    def texts(self, count: int | None = None) -> list[str]:
        """Return the first `count` cells, or all, as a file would spell them."""
        if self.is_text:
            return list(self.cells[:count])
        return ["" if cell != cell else str(cell).removesuffix(".0") for cell in self.cells[:count]]

    @cached_property
    def holds_numbers(self) -> bool:
        """Whether any of the cells is a number. A long column is judged by a sample from all along it."""
        if not self.is_text:
            return self.cells.dtype.kind in "iufb"
        return any(map(is_number, [*self.cells[:HEAD], *self.cells[:: max(len(self.cells) // HEAD, 1)]]))

    @cached_property
    def holds_dates(self) -> bool:
        """Whether it holds dates or durations. Numbers such as 20140131 are dates only if all could be."""
        if self.cells.dtype.kind in "Mm" or calendars.CF_UNITS.fullmatch(self.units):
            return True
        if not self.is_text and not self.cells[0] >= _LEAST_DATE_AS_NUMBER:
            return False
        cells = list(filter(None, self.texts(HEAD)))
        dates = list(filter(is_date, cells))
        return len(dates) == len(cells) > 0 or not all(map(is_number, dates))

    @cached_property
    def numbers_rows(self) -> bool:
        """Whether the cells count up by one from 0 or 1."""
        return is_running(self.texts(HEAD))


@dataclass(frozen=True, eq=False)
class ColumnTable:
    """Columns of one length, with what is needed to read their numbers and to name their rows."""

    origin: str
    columns: list[DataColumn]
    place: Callable[[int], str]  # Gives the start of a message about the row at an index.
    reader: Numbers = field(default_factory=lambda: Numbers(None))

    def take(self, rows: Array) -> ColumnTable:
        """Return the table with only these rows."""
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, place=lambda at: self.place(int(rows[at])))

    @cached_property
    def _matchers(self) -> tuple[NameMatcher, NameMatcher]:
        """Matchers for the whole headings, and for the headings without their units."""
        headings = [column.heading for column in self.columns]
        return NameMatcher(headings), NameMatcher([split_units(heading)[0] for heading in headings])

    def headed(self, heading: str) -> list[DataColumn]:
        """Return the columns with this heading. Units in brackets may be left out of it."""
        whole, without_units = self._matchers
        return [self.columns[at] for at in whole.positions(heading) or without_units.positions(heading)]

    def named(self, heading: str, key: str) -> DataColumn:
        """Return the one column that the series' `key` names, or refuse the name."""
        found = self.headed(heading)
        if not found:
            known = [column.heading for column in self.columns if column.heading]
            remedy = suggest(heading, known) if known else "Add a header, or leave the key out."
            raise InputError(f"{self.origin}: no column is headed {shown(heading)}, the series' '{key}'. {remedy}")
        if len(found) > 1:
            raise InputError(f"{self.origin}: {shown(heading)} heads {len(found)} columns. Rename all but one.")
        return found[0]

    def numbers(self, column: DataColumn) -> Array:
        """Return the column as floats, with NaN where a cell is empty or says that it has no value."""
        if column.cells.dtype.kind in "Mm":
            raise InputError(f"{column.place(0)}: this is a time, and a number is needed. Name another column.")
        if not column.is_text:
            return column.cells.astype(float)
        present = [at for at, cell in enumerate(column.cells) if not is_missing(cell)]
        values = np.full(len(column.cells), np.nan)
        if present:
            values[present] = self.reader.read(list(column.cells[present]), lambda at: column.place(present[at]))
        return values


def text_column(heading: str, cells: list[str], place: Callable[[int], str], units: str = "") -> DataColumn:
    """Return a column of text. Its units are those given, or else those that its heading states."""
    return DataColumn(heading, np.array(cells, object), place, units or _units_in(heading))


def _units_in(heading: str) -> str:
    """Return the units that a heading states. Brackets may hold other things, as in "T (mean)"."""
    bracketed = split_units(heading)[1]
    if calendars.CF_UNITS.fullmatch(heading):
        return heading
    return bracketed if is_unit(bracketed) else ""


def is_unit(text: str) -> bool:
    """Whether the text is a unit of time, or one that is usual in climate data."""
    return bool(known_unit(text) or unit_length(text) or calendars.CF_UNITS.fullmatch(text))


def column_of(heading: str, data: Any, place: Callable[[int], str], attributes: Mapping[Any, Any]) -> DataColumn:
    """Return a column for a pandas Index or Series, or a NumPy array. `attributes` are those of netCDF."""
    import pandas as pd

    index, zone = pd.Index(data), None
    units = str(attributes.get("units", "")) or _units_in(heading)
    calendar = str(attributes.get("calendar", ""))
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(np.asarray(index))
    if isinstance(index, pd.PeriodIndex):  # A period counts from its start.
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex) and index.tz and index.notna().any():
        zone = index.dropna().min().utcoffset()  # The clock of the earliest, without jumps for summer time.
        index = index.tz_convert(datetime.timezone(zone)).tz_localize(None)
    if index.dtype.kind in "iufb":
        cells = np.asarray(index) if isinstance(index.dtype, np.dtype) else index.to_numpy(float, na_value=np.nan)
    elif index.dtype.kind in "Mm":
        cells = np.asarray(index)
    elif len(index) and all(hasattr(cell, "calendar") for cell in index):
        cells, calendar = calendars.from_cftime(list(index)), index[0].calendar
    else:
        cells = np.array(["" if absent else _as_text(cell) for cell, absent in zip(index, index.isna())], object)
    return DataColumn(heading, cells, place, units, calendar, zone)


def _as_text(cell: object) -> str:
    """Return any object as the text that a file would hold for it."""
    return trimmed(cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell))
