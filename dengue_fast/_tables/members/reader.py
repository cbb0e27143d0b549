"""What the two layouts of a table share."""

import logging
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._tables.header import log_titles
from dengue_fast._tables.headings import NameMatcher
from dengue_fast._tables.members.model_names import ModelNames
from dengue_fast._tables.numbers import Numbers, is_number, trimmed
from dengue_fast._tables.sheet import Row, Sheet, cell_at
from dengue_kernels.arrays import Array

_log = logging.getLogger("dengue_fast")
_LISTED = 12  # The most names in one warning.


@dataclass(frozen=True)
class MemberTable:
    """The members' values by the model's names, and what the file calls each member, if anything."""

    columns: dict[str, Array]
    labels: list[str] | None


class LayoutReader:
    """The steps that the readers of both layouts take: checked values, titles, warnings, and picking scenarios."""

    def __init__(self, sheet: Sheet, names: ModelNames) -> None:
        self._sheet, self._names, self._numbers = sheet, names, Numbers(sheet.delimiter)

    def _values(self, name: str, cells: Sequence[str], place: Callable[[int], str]) -> Array:
        """Read the cells as values of `name`, and refuse one that lies outside its range."""
        values = self._numbers.read(cells, place)
        quantity = self._names.quantities[name]
        allowed = quantity.allows(values)
        if not allowed.all():
            index = int(allowed.argmin())
            raise InputError(
                f"{place(index)} cannot be {shown(trimmed(cells[index]))}. {quantity.remedy(values[index])}"
            )
        return values

    def _skip_titles(self, rows: Sequence[Row]) -> None:
        """Leave out the rows above the header, but refuse one that is mostly numbers."""
        for number, cells in rows:
            filled = list(filter(None, cells))
            if sum(map(is_number, filled)) > len(filled) / 2:
                raise InputError(
                    f"{self._sheet.origin}: row {number} has values, but is above the header. "
                    "Move it below the header, or start it with # to leave it out."
                )
        log_titles(self._sheet, rows)

    def _leave_out(self, index: int, heading: str, reason: str) -> None:
        """Log that a column is left out, and why."""
        column = self._sheet.column(index) + (f" ({heading})" if heading else "")
        _log.info("%s: left out %s, which %s.", self._sheet.origin, column, reason)

    def _warn_unused(self, kind: str, unused: Sequence[str]) -> None:
        """Warn once of the rows or columns, as `kind` says, whose names the model lacks."""
        if unused:
            listed = ", ".join(unused[:_LISTED]) + (" and others" if len(unused) > _LISTED else "")
            count = f"{len(unused)} {kind}s" if len(unused) > 1 else f"1 {kind}"
            _log.warning("%s: left out %s that the model does not use: %s.", self._sheet.origin, count, listed)

    def _picked(self, wanted: Sequence[str], known: Sequence[str]) -> list[int]:
        """Return the positions among the `known` labels of the scenarios that `table_columns` names."""
        places, matcher = [], NameMatcher(known)
        for name in dict.fromkeys(wanted):
            found = matcher.positions(name)
            if not found or not name:
                raise InputError(
                    f"{self._sheet.origin} has no scenario {shown(name)}, which table_columns names. "
                    + suggest(name, filter(None, known))
                )
            places += found
        return places

    def _check_unsplit(self, rows: Iterable[Row], index: int) -> None:
        """Refuse a number whose comma has spilt its last digits into the column of text at `index`."""
        if self._sheet.delimiter != ",":
            return
        for number, cells in rows:
            pair = f"{cell_at(cells, index - 1)},{cell_at(cells, index)}"
            if re.fullmatch(r"\s*[-+]?\d+,(?!1$)\d+(\.\d+)?", pair):  # 1 is the unit of a pure number.
                raise InputError(
                    f"{self._sheet.place(number, index - 1)}: {shown(pair)} may be one number or two cells. "
                    "Write a number with no comma, or add a word to the second cell."
                )
