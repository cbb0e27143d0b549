"""Which columns of a parameter list are scenarios, and which only say more about the values."""

import logging

from dengue_fast._errors import InputError, shown
from dengue_fast._tables import headings
from dengue_fast._tables.numbers import is_meant_as_number, is_missing, is_number
from dengue_fast._tables.sheet import Row, Sheet, cell_at

_log = logging.getLogger("dengue_fast")
_TRUTHS = {"true", "false", "yes", "no", "t", "f", "y", "n"}


def holds_numbers(heading: str, rows: list[Row], index: int) -> bool:
    """Whether a column that is no scenario has numbers of its own, and not the end of its neighbour's."""
    if not heading or _describes(heading):
        return False
    cells = [cell_at(row, index) for _, row in rows]
    return all(is_number(cell) or is_missing(cell) for cell in cells)


def _says_missing(cell: str) -> bool:
    """Whether the cell holds a mark such as NA. An empty cell may be an oversight, and does not count."""
    return bool(cell) and is_missing(cell)


def _describes(heading: str) -> bool:
    """Whether the heading is that of remarks, units or names."""
    return bool(headings.is_remark(heading) or headings.is_about(heading) or headings.is_names(heading))


class ScenarioFinder:
    """Judges each column by its heading and by all its rows, whether the model uses those or not."""

    def __init__(self, sheet: Sheet, header: Row | None, body: list[Row], name_column: int) -> None:
        self._sheet, self._header, self._name_column = sheet, header, name_column
        width = max(len(cells) for _, cells in [*body, *filter(None, [header])])
        self._headings = [cell_at(header[1] if header else [], index) for index in range(width)]
        self._cells = [[cell_at(cells, index) for _, cells in body] for index in range(width)]

    def scenario_columns(self, used: list[Row]) -> list[int]:
        """Return the columns that are scenarios, and log the others. `used` are the rows of the model's names.

        A column that may hold values is kept, so that a bad cell in it is reported and not left out.
        """
        columns = [index for index in range(len(self._headings)) if self._may_hold_values(index)]
        estimates = [index for index in columns if headings.is_estimate(self._headings[index])]
        for index in [index for index in columns if index not in estimates and self._is_text(index, bool(estimates))]:
            if len(columns) > 1:
                columns.remove(index)
                _log.info("%s: left out %s, which holds text.", self._sheet.origin, self._named([index]))
        aside = [index for index in columns if index not in estimates and self._qualifies_values(index, estimates)]
        kept = [index for index in columns if index not in aside]
        empty = [at for at in kept if used and all(_says_missing(cell_at(row, at)) for _, row in used)]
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
        """Whether the column is anything but names, row numbers or descriptions."""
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
        """Whether the column holds words. A lone word under an unfamiliar heading may instead be a bad value."""
        cells = [cell for cell in self._cells[index] if not is_missing(cell)]
        words = [cell for cell in cells if cell.lower() in _TRUTHS or not is_meant_as_number(cell)]
        if beside_estimate and self._headings[index]:
            return bool(words) and 2 * sum(map(is_number, cells)) <= len(words)
        return len(words) == len(cells) > 1

    def _qualifies_values(self, index: int, estimates: list[int]) -> bool:
        """Whether the column holds bounds, spreads, flags or steps that go with the values in another."""
        heading = self._headings[index]
        if headings.is_spread(heading) or headings.is_setting(heading):
            return True
        if not estimates or not heading:
            return False
        return bool(headings.is_end(heading)) or (self._is_flag(index) and not any(map(self._is_flag, estimates)))

    def _is_flag(self, index: int) -> bool:
        """Whether the column holds only 0 and 1."""
        return len(self._cells[index]) > 1 and set(self._cells[index]) <= {"0", "1"}

    def _is_unclear(self, kept: list[int], estimates: list[int]) -> bool:
        """Whether some kept columns may be no scenarios: one beside `value`, or `low` and `high` around `central`."""
        named = [self._headings[index] for index in kept]
        between = any(map(headings.is_middle, named)) and any(map(headings.is_end, named))
        return len(kept) > 1 and all(named) and bool(between or estimates or any(map(self._is_flag, kept)))

    def _named(self, columns: list[int]) -> str:
        """Name columns for a message, each with its heading if it has one."""
        headings = [f" ({self._headings[at]})" if self._headings[at] else "" for at in columns]
        return ", ".join(self._sheet.column(at) + heading for at, heading in zip(columns, headings))

    def _warn(self, text: str) -> None:
        _log.warning("%s: %s", self._sheet.origin, text)


def _is_prose(heading: str, cells: list[str], before_names: bool) -> bool:
    """Whether a column is plainly text."""
    if headings.is_values(heading) or not any(cells) or any(map(is_meant_as_number, cells)):
        return False
    return before_names or not heading or any(" " in cell or "/" in cell for cell in cells)
