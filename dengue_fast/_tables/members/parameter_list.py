"""The layout with a row for each name, and a column of values for each scenario."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import chain, takewhile

from dengue_fast._errors import InputError, shown
from dengue_fast._tables.headings import Names, is_label, is_names, is_remark, is_values
from dengue_fast._tables.members.reader import LayoutReader, MemberTable, cell_at, is_running, unheaded
from dengue_fast._tables.members.scenarios import Scenarios, holds_numbers
from dengue_fast._tables.numbers import is_meant_as_number, is_number, trimmed
from dengue_fast._tables.sheet import Row, Sheet
from dengue_kernels.arrays import Array


def name_column(sheet: Sheet, head: list[Row], names: Names) -> int | None:
    """The column that names run down in a parameter list. None if they run along a header."""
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
    """With none of the model's names to go by, tells a parameter list by its words beside numbers."""
    cells = head[-1][1]
    words_first = bool(cells[0]) and not is_meant_as_number(cells[0]) and any(map(is_number, cells))
    return 0 if words_first and not any(is_label(top[0]) and not is_names(top[0]) for _, top in head) else None


class ParameterList(LayoutReader):
    """A row for each name, and a column of values for each scenario."""

    def __init__(self, sheet: Sheet, names: Names, column: int) -> None:
        super().__init__(sheet, names)
        self._name_column = column

    def read(self, head: list[Row], wanted: Sequence[str] | None) -> MemberTable:
        header, start = self._header(head)
        rest = ((number, list(map(trimmed, cells))) for number, cells in self._sheet.rows)
        body = list(chain(head[start:], rest))
        entries, unused = self._entries(body)
        rows = list(entries.values())
        entries = {name: row for name, row in entries.items() if name not in self._names.overridden}
        if wanted is None:
            scenarios = Scenarios(self._sheet, header, body, self._name_column).found(list(entries.values()))
        else:
            headings = header[1] if header else []
            scenarios = self._picked(wanted, ["" if at == self._name_column else h for at, h in enumerate(headings)])
        labels = self._labels(scenarios, header, [*rows, *body])
        for index in {index + 1 for index in scenarios} - {*scenarios}:
            if not header or not holds_numbers(cell_at(header[1], index), body, index):
                self._check_unsplit(rows, index)
        self._check_widths(header, rows)
        columns = {name: self._row(name, row, scenarios) for name, row in entries.items()}
        self._numbers.settle()
        self._warn_unused("row", unused)
        return MemberTable(columns, labels)

    def _check_widths(self, header: Row | None, rows: list[Row]) -> None:
        """A comma in a number moves the rest of its row along."""
        for number, cells in rows if header else ():
            for index in range(len(header[1]) if header else 0, len(cells)):
                if is_number(cells[index]):
                    raise unheaded(self._sheet, number, index, cells[index])

    def _header(self, head: list[Row]) -> tuple[Row | None, int]:
        """The header, if there is one, and the position of the first entry."""
        names = [cell_at(cells, self._name_column) for _, cells in head]
        first = next((at for at, name in enumerate(names) if self._names.has(name)), len(head) - 1)
        for at in sorted(range(first), key=lambda at: (not is_names(names[at]), -at)):
            number, cells = head[at]
            if self._sheet.quoted and len(cells) == len(head[first][1]) - 1 and not is_names(cells[0]):
                cells = ["", *cells]  # R's write.table gives the column of row names no heading.
            if self._is_header(cells):
                self._skip_titles(head[:at])
                return (number, cells), at + 1
        titles = list(takewhile(lambda row: self._is_title(row[1]), head[:first]))
        self._skip_titles(titles)
        return None, len(titles)

    def _is_header(self, cells: list[str]) -> bool:
        """An entry with a misspelt name is not one."""
        corner = cell_at(cells, self._name_column)
        others = [cell for index, cell in enumerate(cells) if cell and index != self._name_column]
        if not others or is_names(corner):
            return bool(others)
        if not corner and (is_running(others) or all(re.fullmatch(r"(19|20)\d\d", cell) for cell in others)):
            return True
        return not any(map(is_meant_as_number, others)) and not self._names.resembles(corner)

    def _is_title(self, cells: list[str]) -> bool:
        filled = list(filter(None, cells))
        return len(filled) == 1 and not is_number(filled[0]) and not self._names.resembles(filled[0])

    def _entries(self, rows: list[Row]) -> tuple[dict[str, Row], list[str]]:
        """The rows of the model's names, and the names in the others."""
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
            elif cell and (not given or not any(map(str.isalpha, cell)) or self._names.near_miss(cell, given)):
                raise InputError(f"{place}: {self._names.unknown(cell)} To leave the row out, start it with #.")
        return entries, [cell for cell, name in zip(cells, names) if cell and not name]

    def _labels(self, scenarios: list[int], header: Row | None, rows: list[Row]) -> list[str] | None:
        """The scenarios' names. Only a lone column of values can do without."""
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
        cells = [cell_at(row[1], index) for index in scenarios]
        try:
            return self._values(name, cells, lambda at: self._sheet.place(row[0], scenarios[at], name))
        except InputError as error:
            if len(scenarios) == 1:
                raise
            raise InputError(f"{error} To run only some of the columns, name them in table_columns.") from None
