"""What the two layouts of a table share."""

import logging
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._tables.headings import Names
from dengue_fast._tables.numbers import Numbers, is_number, trimmed
from dengue_fast._tables.sheet import Row, Sheet
from dengue_kernels.arrays import Array

_log = logging.getLogger("dengue_fast")
_LISTED = 12  # The most names in one warning.


@dataclass(frozen=True)
class MemberTable:
    """The members' values by the model's names, and what the file calls each member, if anything."""

    columns: dict[str, Array]
    labels: list[str] | None


def cell_at(cells: Sequence[str], index: int) -> str:
    return cells[index] if index < len(cells) else ""


def is_running(cells: Sequence[str]) -> bool:
    """Whether the cells count up from 0 or 1."""
    return cells[0] in ("0", "1") and all(cell == str(n) for n, cell in enumerate(cells, int(cells[0])))


def unheaded(sheet: Sheet, number: int, index: int, cell: str) -> InputError:
    hint = " A comma inside a number splits it in two: write 1000 or 0.5." * (sheet.delimiter == ",")
    return InputError(
        f"{sheet.place(number, index)}: {shown(trimmed(cell))} is in a column with no heading. "
        f"Name the column, or remove the cell.{hint}"
    )


class LayoutReader:
    """What the two layouts share."""

    def __init__(self, sheet: Sheet, names: Names) -> None:
        self._sheet, self._names, self._numbers = sheet, names, Numbers(sheet.delimiter)

    def _values(self, name: str, cells: Sequence[str], place: Callable[[int], str]) -> Array:
        values = self._numbers.read(cells, place)
        quantity = self._names.quantities[name]
        allowed = quantity.allows(values)
        if not allowed.all():
            index = int(allowed.argmin())
            raise InputError(
                f"{place(index)} cannot be {shown(trimmed(cells[index]))}. {quantity.remedy(values[index])}"
            )
        return values

    def _skip_titles(self, rows: Iterable[Row]) -> None:
        for number, cells in rows:
            filled = list(filter(None, cells))
            if sum(map(is_number, filled)) > len(filled) / 2:
                raise InputError(
                    f"{self._sheet.origin}: row {number} has values, but is above the header. "
                    "Move it below the header, or start it with # to leave it out."
                )
            _log.info("%s: left out row %d, a title: %s.", self._sheet.origin, number, shown(" ".join(filled)))

    def _leave_out(self, index: int, heading: str, reason: str) -> None:
        column = self._sheet.column(index) + (f" ({heading})" if heading else "")
        _log.info("%s: left out %s, which %s.", self._sheet.origin, column, reason)

    def _warn_unused(self, kind: str, unused: Sequence[str]) -> None:
        if unused:
            listed = ", ".join(unused[:_LISTED]) + " and others" * (len(unused) > _LISTED)
            count = f"{len(unused)} {kind}{'s' * (len(unused) > 1)}"
            _log.warning("%s: left out %s that the model does not use: %s.", self._sheet.origin, count, listed)

    def _picked(self, wanted: Sequence[str], known: Sequence[str]) -> list[int]:
        """The places of the scenarios that `table_columns` names."""
        places = []
        for name in dict.fromkeys(wanted):
            found = [at for at, label in enumerate(known) if label == trimmed(name)]
            found = found or [at for at, label in enumerate(known) if label.casefold() == trimmed(name).casefold()]
            if not found or not name:
                raise InputError(
                    f"{self._sheet.origin} has no scenario {shown(name)}, which table_columns names. "
                    + suggest(name, filter(None, known))
                )
            places += found
        return places

    def _check_unsplit(self, rows: Iterable[Row], index: int) -> None:
        """Refuses a number whose comma has spilt its last digits into the column of text at `index`."""
        for number, cells in rows if self._sheet.delimiter == "," else ():
            pair = f"{cell_at(cells, index - 1)},{cell_at(cells, index)}"
            if re.fullmatch(r"\s*[-+]?\d+,(?!1$)\d+(\.\d+)?", pair):  # 1 is the unit of a pure number.
                raise InputError(
                    f"{self._sheet.place(number, index - 1)}: {shown(pair)} may be one number or two cells. "
                    "Write a number with no comma, or add a word to the second cell."
                )
