"""Which columns of a parameter list are scenarios, and which only say more about the values."""

import logging

from dengue_fast._errors import InputError, shown
from dengue_fast._tables import headings
from dengue_fast._tables.members.reader import cell_at
from dengue_fast._tables.numbers import is_meant_as_number, is_missing, is_number
from dengue_fast._tables.sheet import Row, Sheet

_log = logging.getLogger("dengue_fast")
_TRUTHS = {"true", "false", "yes", "no", "t", "f", "y", "n"}


def holds_numbers(heading: str, rows: list[Row], index: int) -> bool:
    """Whether a column that is no scenario has numbers of its own, and not the end of its neighbour's."""
    if not heading or _describes(heading):
        return False
    return all(is_number(cell) or is_missing(cell) for _, row in rows for cell in [cell_at(row, index)])


def _describes(heading: str) -> bool:
    return bool(headings.is_remark(heading) or headings.is_about(heading) or headings.is_names(heading))


class Scenarios:
    """Columns are judged by all their rows, whether the model uses them or not."""

    def __init__(self, sheet: Sheet, header: Row | None, body: list[Row], name_column: int) -> None:
        self._sheet, self._header, self._name_column = sheet, header, name_column
        width = max(len(cells) for _, cells in [*body, *filter(None, [header])])
        self._headings = [cell_at(header[1] if header else [], index) for index in range(width)]
        self._cells = [[cell_at(cells, index) for _, cells in body] for index in range(width)]

    def found(self, used: list[Row]) -> list[int]:
        """Any column that may hold values does, so that a bad cell is reported and not left out."""
        columns = [index for index in range(len(self._headings)) if self._may_hold_values(index)]
        estimates = [index for index in columns if headings.is_estimate(self._headings[index])]
        for index in [index for index in columns if index not in estimates and self._is_text(index, bool(estimates))]:
            if len(columns) > 1:
                columns.remove(index)
                _log.info("%s: left out %s, which holds text.", self._sheet.origin, self._named([index]))
        aside = [index for index in columns if index not in estimates and self._qualifies(index, estimates)]
        kept = [index for index in columns if index not in aside]
        empty = [at for at in kept if used and all((c := cell_at(row, at)) and is_missing(c) for _, row in used)]
        if empty and len(empty) < len(kept):
            kept = [index for index in kept if index not in empty]
            self._warn(f"left out {self._named(empty)}, with no value for any of the model's names.")
        if aside:
            self._warn(
                f"left out {self._named(aside)}: bounds, spreads, flags and steps are not scenarios. "
                "To choose the columns yourself, name them in table_columns."
            )
        if self._is_unclear(kept, estimates):
            self._warn(
                f"each of {self._named(kept)} runs as a scenario. If some only say more about the values, "
                "name the scenarios in table_columns."
            )
        return kept

    def _may_hold_values(self, index: int) -> bool:
        heading, cells = self._headings[index], self._cells[index]
        if index == self._name_column or not (heading or any(cells)):
            return False
        if self._header and heading.lower() == "reference" and any(map(is_number, cells)):
            raise InputError(
                f"{self._sheet.place(self._header[0], index)}: {shown(heading)} may be a scenario or citations. "
                "Head the column 'baseline' or 'source', or name the scenarios in table_columns."
            )
        before = index < self._name_column
        if before and (headings.is_index(heading) or headings.is_label(heading)) and all(map(str.isdigit, cells)):
            reason = "numbers the rows"
        elif _describes(heading) or _is_prose(heading, cells, before):
            reason = "describes the parameters"
        else:
            return True
        _log.info("%s: left out %s, which %s.", self._sheet.origin, self._named([index]), reason)
        return False

    def _is_text(self, index: int, beside_estimate: bool) -> bool:
        """A lone word under an unfamiliar heading may be a bad value."""
        cells = [cell for cell in self._cells[index] if not is_missing(cell)]
        words = [cell for cell in cells if cell.lower() in _TRUTHS or not is_meant_as_number(cell)]
        if beside_estimate and self._headings[index]:
            return bool(words) and 2 * sum(map(is_number, cells)) <= len(words)
        return len(words) == len(cells) > 1

    def _qualifies(self, index: int, estimates: list[int]) -> bool:
        heading = self._headings[index]
        if headings.is_spread(heading) or headings.is_setting(heading):
            return True
        if not estimates or not heading:
            return False
        return bool(headings.is_end(heading)) or (self._is_flag(index) and not any(map(self._is_flag, estimates)))

    def _is_flag(self, index: int) -> bool:
        return len(self._cells[index]) > 1 and set(self._cells[index]) <= {"0", "1"}

    def _is_unclear(self, kept: list[int], estimates: list[int]) -> bool:
        """`value` beside an unknown heading is, and so is `central` between `low` and `high`."""
        named = [self._headings[index] for index in kept]
        between = any(map(headings.is_middle, named)) and any(map(headings.is_end, named))
        return len(kept) > 1 and all(named) and bool(between or estimates or any(map(self._is_flag, kept)))

    def _named(self, columns: list[int]) -> str:
        return ", ".join(
            self._sheet.column(at) + f" ({self._headings[at]})" * bool(self._headings[at]) for at in columns
        )

    def _warn(self, text: str) -> None:
        _log.warning("%s: %s", self._sheet.origin, text)


def _is_prose(heading: str, cells: list[str], before_names: bool) -> bool:
    """Whether a column is plainly text."""
    if headings.is_values(heading) or not any(cells) or any(map(is_meant_as_number, cells)):
        return False
    return before_names or not heading or any(" " in cell or "/" in cell for cell in cells)
