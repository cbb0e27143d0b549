"""The layout with a header of names, and a row for each member."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

import numpy as np

from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._files.dates import is_date
from dengue_fast._tables.header import find_header, with_index_heading
from dengue_fast._tables.headings import is_index, is_label, is_remark, is_summary
from dengue_fast._tables.members.frames import FRAME, INDEX_HEADING
from dengue_fast._tables.members.reader import LayoutReader, MemberTable
from dengue_fast._tables.numbers import is_meant_as_number, is_number, trimmed
from dengue_fast._tables.series.time_headings import is_time_heading
from dengue_fast._tables.sheet import Row, cell_at, is_running, unheaded
from dengue_kernels.arrays import Array

_BLOCK = 512  # Rows that are held as text at one time.


class MemberRows(LayoutReader):
    """Reads a table that has a header of names, and a row for each member."""

    def read(self, head: list[Row], wanted: Sequence[str] | None) -> MemberTable:
        """Read the first rows, which are in `head`, and the rest of the sheet. `wanted` picks members by label."""
        top = self._header_position(head)
        self._skip_titles(head[:top])
        (number, headings), body = head[top], head[top + 1 :]
        headings = with_index_heading(self._sheet, headings, body)
        values, labels, unused = self._classify(number, headings, body)
        if not body:
            raise InputError(f"{self._sheet.origin}: there are no values below row {number}. Add a row of them.")
        pieces: dict[str, list[Array]] = {name: [] for name in values.values()}
        for block in self._blocks(chain(body, self._sheet.rows), len(headings)):
            columns = list(zip(*(cells for _, cells in block)))
            for index, cells in enumerate(columns):
                if index in values:
                    pieces[values[index]].append(self._column(values[index], index, block, cells))
                elif index in labels:
                    labels[index] += map(trimmed, cells)
                elif index in unused:
                    continue
                elif not is_remark(headings[index]):
                    self._check_empty(block, index)
                elif index - 1 in values:
                    self._check_unsplit(block, index)
        self._numbers.check_marks()
        self._check_last(block[-1], labels)
        self._warn_unused("column", [headings[index] for index in unused if not self._names.has(headings[index])])
        self._warn_of_times(headings, body)
        joined, named = {name: np.concatenate(parts) for name, parts in pieces.items()}, self._labels(labels)
        if wanted is None:
            return MemberTable(joined, named)
        if named is None:
            raise InputError(
                f"{self._sheet.origin} has a row for each member, and no labels for table_columns to pick by. "
                "Add a column headed 'label', or remove the key."
            )
        rows = self._picked(wanted, named)
        return MemberTable({name: column[rows] for name, column in joined.items()}, [named[row] for row in rows])

    def _warn_of_times(self, headings: list[str], body: list[Row]) -> None:
        """Warn if a column holds times, since the table was then probably meant as a series."""
        timed = [
            index
            for index, heading in enumerate(headings)
            if not self._names.has(heading)
            and (is_time_heading(heading) or all(is_date(cell_at(cells, index)) for _, cells in body))
        ]
        if timed and len(body) > 1:
            logging.getLogger("dengue_fast").warning(
                "%s: %s holds times, but each row of a table makes a run of its own, in which its values are constant. "
                "To have them change within a run, give the file under [series].",
                *(self._sheet.origin, self._sheet.column(timed[0])),
            )

    def _header_position(self, head: list[Row]) -> int:
        """Find the first row with one of the model's names or else, to report its names, the row above the values."""

        def has_name(cells: list[str]) -> bool:
            return any(map(self._names.has, cells))

        named = next((at for at, (_, cells) in enumerate(head) if has_name(cells)), None)
        numeric = next((at for at, (_, cells) in enumerate(head) if any(map(is_number, cells))), 1)
        top = find_header(head[: numeric if named is None else named + 1], has_name, any)
        if top is None:
            raise InputError(
                f"{self._sheet.origin}: row {head[0][0]} has values, but there is no header above it. "
                "Add a row with the name of each column."
            )
        return top

    def _classify(
        self, number: int, headings: list[str], body: list[Row]
    ) -> tuple[dict[int, str], dict[int, list[str]], list[int]]:
        """Sort the columns by their headings, and refuse one that is probably a misspelt name.

        Return, by index, the name of each column of values; an empty list for each column of labels; and the columns
        that are not read.
        """
        values: dict[int, str] = {}
        labels: dict[int, list[str]] = {}
        unused: list[int] = []
        given = set(filter(None, map(self._names.find, headings)))
        for index, heading in enumerate(headings):
            place, cells = self._sheet.place(number, index), [cell_at(row, index) for _, row in body]
            name = self._names.find(heading)
            if name and heading == "X" and name != heading and not values and cells and is_running(cells):
                if name not in headings:
                    raise InputError(f"{place}: 'X' may be R's index or '{name}'. Remove it, or write '{name}'.")
                name = None
            if name in values.values():
                first = next(other for other in values if values[other] == name)
                raise InputError(
                    f"{place}: '{name}' is also in {self._sheet.column(first)}. Keep one of the two columns."
                )
            is_frame_index = self._sheet.origin == FRAME and heading == INDEX_HEADING
            heads_labels = is_label(heading) or (is_index(heading) and not values)
            if name:
                values[index] = name
            elif is_frame_index or (heads_labels and _could_label(cells)):
                labels[index] = []
            elif is_remark(heading):
                self._leave_out(index, heading, "holds remarks")
            elif heading and not (heading.startswith("Unnamed: ") and not any(cells)):
                words = any(cells) and not any(is_meant_as_number(cell) or is_date(cell) for cell in cells)
                if given and not words and not self._names.is_near_miss(heading, given):
                    unused.append(index)
                    continue
                hint = " To name the members with this column, head it 'label'." if words else ""
                raise InputError(f"{place}: {self._names.unknown_name_message(heading)}{hint}")
        if not values:
            raise InputError(
                f"{self._sheet.origin}: row {number} names no parameter or state. "
                + suggest("", self._names.quantities)
            )
        unused += [index for index, name in values.items() if name in self._names.overridden]
        return {index: name for index, name in values.items() if index not in unused}, labels, unused

    def _blocks(self, rows: Iterator[Row], width: int) -> Iterator[list[Row]]:
        """Yield the rows in blocks, with each row made as wide as the header."""
        while block := list(islice(rows, _BLOCK)):
            for row in block:
                cells = row[1]
                if len(cells) != width:
                    for index in range(width, len(cells)):
                        self._check_empty([row], index)
                    cells[width:] = [""] * (width - len(cells))
            yield block

    def _column(self, name: str, index: int, block: list[Row], cells: Sequence[str]) -> Array:
        """Read one column of a block as values of `name`."""
        return self._values(name, cells, lambda at: self._sheet.place(block[at][0], index, name))

    def _check_empty(self, rows: list[Row], index: int) -> None:
        """Refuse anything in a column that has no heading."""
        for number, cells in rows:
            if cells[index].strip():
                raise unheaded(self._sheet, number, index, cells[index])

    def _check_last(self, row: Row, label_columns: Iterable[int]) -> None:
        """Refuse a last row with a label such as "Total"."""
        for index in label_columns:
            if is_summary(label := trimmed(row[1][index])):
                raise InputError(
                    f"{self._sheet.place(row[0], index)}: {shown(label)} looks like a summary of the rows "
                    "above. Remove the row, or give it another label if it is a member."
                )

    def _labels(self, columns: dict[int, list[str]]) -> list[str] | None:
        """Join the columns of labels into one label for each member. Row numbers are no labels."""
        kept = []
        for index, cells in columns.items():
            if is_running(cells):
                self._leave_out(index, "", "numbers the rows")
            elif any(cells):
                kept.append(cells)
        return [" ".join(filter(None, parts)) for parts in zip(*kept)] or None


def _could_label(cells: Iterable[str]) -> bool:
    """Whether all cells are words or whole numbers. Other numbers are values that lack their name."""
    return all(cell.isdigit() or not is_number(cell) for cell in cells)
