"""The layout with a row for each name, and a column of values for each scenario."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import chain, takewhile

from dengue_fast._errors import InputError, shown
from dengue_fast._tables.header import find_header, with_index_heading
from dengue_fast._tables.headings import is_label, is_names, is_remark, is_values
from dengue_fast._tables.members.model_names import ModelNames
from dengue_fast._tables.members.reader import LayoutReader, MemberTable
from dengue_fast._tables.members.scenarios import ScenarioFinder, holds_numbers
from dengue_fast._tables.numbers import is_meant_as_number, is_number, trimmed
from dengue_fast._tables.sheet import Row, Sheet, cell_at, is_running, unheaded
from dengue_kernels.arrays import Array


def name_column(sheet: Sheet, head: list[Row], names: ModelNames) -> int | None:
    """Return the column that the model's names run down, or None if they run along a header.

    This tells a parameter list from a table with a row for each member. A table that could be both is refused.
    """
    named = [(at, [i for i, cell in enumerate(cells) if names.has(cell)]) for at, (_, cells) in enumerate(head)]
    named = [(at, indices) for at, indices in named if indices]
    if not named:
        return _unknown_name_column(head)
    (top, across), below = named[0], Counter(index for _, indices in named[1:] for index in indices)
    number, cells = head[top]
    if not below:
        under_header = any(is_names(cell_at(above, across[0])) and len(above) > 1 for _, above in head[:top])
        beside_value = any(map(is_meant_as_number, cells[across[0] + 1 :]))
        return across[0] if len(across) == 1 and (under_header or beside_value) else None
    column, count = below.most_common(1)[0]
    corner = cell_at(cells, column)
    others = [cell for index, cell in enumerate(cells) if cell and index != column]
    if across == [column] or any(map(is_number, others)):
        return column
    if not all(names.has(cell) or is_remark(cell) for cell in others):
        return column if is_names(corner) or not corner else None
    if is_names(corner) and not is_label(corner):
        return column
    if count < len(head) - top - 1 or (corner and not is_names(corner)):
        return None  # Some members' labels happen to be names in the model.
    raise InputError(
        f"{sheet.place(number, column)}: the model's names run both along this row and down this column. "
        "Head the column 'parameter' if each row is a parameter, or 'label' if each row is a member."
    )


def _unknown_name_column(head: list[Row]) -> int | None:
    """Return 0 if a table with none of the model's names looks like a parameter list, with words beside numbers."""
    cells = head[-1][1]
    words_first = bool(cells[0]) and not is_meant_as_number(cells[0]) and any(map(is_number, cells))
    return 0 if words_first and not any(is_label(top[0]) and not is_names(top[0]) for _, top in head) else None


class ParameterList(LayoutReader):
    """Reads a table that has a row for each name, and a column of values for each scenario."""

    def __init__(self, sheet: Sheet, names: ModelNames, column: int) -> None:
        super().__init__(sheet, names)
        self._name_column = column

    def read(self, head: list[Row], wanted: Sequence[str] | None) -> MemberTable:
        """Read the first rows, which are in `head`, and then the rest. `wanted` picks scenarios by heading."""
        header, start = self._header(head)
        rest = ((number, list(map(trimmed, cells))) for number, cells in self._sheet.rows)
        body = list(chain(head[start:], rest))
        entries, unused = self._entries(body)
        rows = list(entries.values())
        entries = {name: row for name, row in entries.items() if name not in self._names.overridden}
        if wanted is None:
            scenarios = ScenarioFinder(self._sheet, header, body, self._name_column).scenario_columns(
                list(entries.values())
            )
        else:
            headings = header[1] if header else []
            scenarios = self._picked(wanted, ["" if at == self._name_column else h for at, h in enumerate(headings)])
        labels = self._labels(scenarios, header, [*rows, *body])
        for index in {index + 1 for index in scenarios} - {*scenarios}:
            if not header or not holds_numbers(cell_at(header[1], index), body, index):
                self._check_unsplit(rows, index)
        if header:
            self._check_widths(header, rows)
        columns = {name: self._row(name, row, scenarios) for name, row in entries.items()}
        self._numbers.check_marks()
        self._warn_unused("row", unused)
        return MemberTable(columns, labels)

    def _check_widths(self, header: Row, rows: list[Row]) -> None:
        """Refuse a number beyond the last heading. A comma inside a number moves the rest of its row along."""
        for number, cells in rows:
            for index in range(len(header[1]), len(cells)):
                if is_number(cells[index]):
                    raise unheaded(self._sheet, number, index, cells[index])

    def _header(self, head: list[Row]) -> tuple[Row | None, int]:
        """Return the header, if there is one, and the position of the first entry."""
        column = self._name_column
        first = next(
            (at for at, (_, cells) in enumerate(head) if self._names.has(cell_at(cells, column))), len(head) - 1
        )
        above = []
        for number, cells in head[:first]:
            # Row names are words here, so only R's quotes can tell them from a number that a comma has split.
            may_lack_heading = self._sheet.quoted and not is_names(cells[0])
            above.append((number, with_index_heading(self._sheet, cells, [head[first]]) if may_lack_heading else cells))
        top = find_header(
            above, lambda cells: bool(is_names(cell_at(cells, column))) and self._is_header(cells), self._is_header
        )
        if top is not None:
            self._skip_titles(head[:top])
            return above[top], top + 1
        titles = list(takewhile(lambda row: self._is_title(row[1]), head[:first]))
        self._skip_titles(titles)
        return None, len(titles)

    def _is_header(self, cells: list[str]) -> bool:
        """Whether a row could be the header. An entry with a misspelt name could not."""
        corner = cell_at(cells, self._name_column)
        others = [cell for index, cell in enumerate(cells) if cell and index != self._name_column]
        if not others or is_names(corner):
            return bool(others)
        if not corner and (is_running(others) or all(re.fullmatch(r"(19|20)\d\d", cell) for cell in others)):
            return True
        return not any(map(is_meant_as_number, others)) and not self._names.resembles(corner)

    def _is_title(self, cells: list[str]) -> bool:
        """Whether a row holds one cell of words that is not much like a name."""
        filled = list(filter(None, cells))
        return len(filled) == 1 and not is_number(filled[0]) and not self._names.resembles(filled[0])

    def _entries(self, rows: list[Row]) -> tuple[dict[str, Row], list[str]]:
        """Return the row of each of the model's names, and the names in the other rows. Refuse likely slips."""
        cells = [cell_at(row, self._name_column) for _, row in rows]
        names = list(map(self._names.find, cells))
        if None in names:  # In a table for another model, c is not this one's C.
            names = [name if len(cell) > 1 or self._names.is_exact(cell) else None for cell, name in zip(cells, names)]
        given = set(filter(None, names))
        entries: dict[str, Row] = {}
        for row, cell, name in zip(rows, cells, names):
            place = self._sheet.place(row[0], self._name_column)
            if name in entries:
                raise InputError(f"{place}: '{name}' is also in row {entries[name][0]}. Keep one of the two.")
            if name:
                entries[name] = row
            elif not cell and any(map(is_number, row[1])):
                raise InputError(f"{place}: the name is missing. Give one. To leave the row out, start it with #.")
            elif cell and (not given or not any(map(str.isalpha, cell)) or self._names.is_near_miss(cell, given)):
                raise InputError(
                    f"{place}: {self._names.unknown_name_message(cell)} To leave the row out, start it with #."
                )
        return entries, [cell for cell, name in zip(cells, names) if cell and not name]

    def _labels(self, scenarios: list[int], header: Row | None, rows: list[Row]) -> list[str] | None:
        """Return the scenarios' headings, or None if they say nothing. Only a lone column may lack one."""
        if not scenarios:
            raise InputError(
                f"{self._sheet.place(rows[0][0], self._name_column)}: there is no column of values. "
                "Add one beside the names, headed 'value'."
            )
        labels = [cell_at(header[1], index) if header else "" for index in scenarios]
        if len(labels) == 1 and (not labels[0] or is_values(labels[0])):
            return None
        seen: dict[str, int] = {}
        for index, label in zip(scenarios, labels):
            if not label and (header or index != scenarios[0]):
                number, cells = next(row for row in rows if cell_at(row[1], index))
                raise unheaded(self._sheet, number, index, cells[index])
            if header and seen.setdefault(label, index) != index:
                raise InputError(
                    f"{self._sheet.place(header[0], index)}: {shown(label)} also heads "
                    f"{self._sheet.column(seen[label])}. Give each scenario its own name."
                )
        return None if is_running(labels) else labels

    def _row(self, name: str, row: Row, scenarios: list[int]) -> Array:
        """Read the value of `name` in each scenario."""
        cells = [cell_at(row[1], index) for index in scenarios]
        try:
            return self._values(name, cells, lambda at: self._sheet.place(row[0], scenarios[at], name))
        except InputError as error:
            if len(scenarios) == 1:
                raise
            raise InputError(f"{error} To run only some of the columns, name them in table_columns.") from None
