"""The rectangle of cells in which a file holds a vector or a matrix."""

from __future__ import annotations

import logging
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from dengue_fast._errors import InputError, shown
from dengue_fast._language.indices import Index, IndexedName
from dengue_fast._model.indexed.labels import label_text, places_of
from dengue_fast._tables.headings import is_summary
from dengue_fast._tables.numbers import Numbers, is_meant_as_number, is_missing, is_number, trimmed
from dengue_fast._tables.sheet import HEAD, CommentCells, Sheet
from dengue_kernels.arrays import Array

_log = logging.getLogger("dengue_fast")
_WHOLE_NUMBERS = re.compile(r"[-+]?\d+(,\d+)?")


class Cell(NamedTuple):
    """The text of one cell, and its place in the file."""

    text: str
    row: int  # As an editor or a spreadsheet numbers it.
    column: int  # From 0.

    @property
    def is_word(self) -> bool:
        """Whether it can only be a label or a heading."""
        return not (is_number(self.text) or is_missing(self.text))


@dataclass(frozen=True)
class Cells:
    """Rows of one length, without titles, notes, totals and empty columns."""

    sheet: Sheet
    rows: list[list[Cell]]
    fill: float | None

    @staticmethod
    def of(sheet: Sheet, indexed: IndexedName, column_name: str | None, fill: float | None) -> Cells:
        """Return the rectangle of a sheet that holds the values and labels, without comments, notes and totals."""
        labels = {text for index in indexed.indices for text in index.positions}
        headings = {*labels, *indexed.dims, indexed.name, column_name}
        rows = []
        for number, texts in sheet.rows:
            row = [Cell(trimmed(text), number, column) for column, text in enumerate(texts)]
            is_comment = isinstance(texts, CommentCells) and headings.isdisjoint(map(label_text, texts))
            if any(cell.text for cell in row) and not is_comment:
                rows.append(row)
            if len(rows) > indexed.size + HEAD:
                raise InputError(
                    f"{sheet.origin} has far more rows than {indexed.outline} has elements. Check the file."
                )
        rows = _without_notes(sheet, rows, labels)
        if not any(is_number(cell.text) for row in rows for cell in row):
            raise InputError(
                f"{sheet.origin} has no numbers. Give one for each element of {indexed.outline}, "
                "with no units or thousands separators."
            )
        if len(indexed.indices) == 1:
            sheet, rows = _with_commas_settled(sheet, rows, indexed.indices[0])
        rows = _without_totals(_rectangle(sheet, rows), labels)
        return Cells(sheet, rows, fill)

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def transposed(self) -> Cells:
        return replace(self, rows=[list(column) for column in zip(*self.rows)])

    def place(self, cell: Cell) -> str:
        """Return the file, row and column of a cell, as the start of a message."""
        return self.sheet.place(cell.row, cell.column)

    def numbers(self, cells: Sequence[Cell]) -> Array:
        """Read the cells as numbers. An empty one gets the value of `fill`, and is refused if there is none."""
        reader = Numbers(self.sheet.delimiter)
        empty = [at for at, cell in enumerate(cells) if is_missing(cell.text)]
        if empty and self.fill is None:
            text = cells[empty[0]].text
            raise InputError(
                f"{self.place(cells[empty[0]])}: {f'{shown(text)} is not a number' if text else 'the cell is empty'}. "
                "Give a number, or add fill = 0 beside 'file'."
            )
        texts = ["0" if is_missing(cell.text) else cell.text for cell in cells] if empty else [c.text for c in cells]
        values = reader.read(texts, lambda at: self.place(cells[at]))
        reader.check_marks()
        values[empty] = self.fill
        return values


def _commonest(lengths: Iterable[int]) -> int:
    """Return the commonest length, and the greatest of them if several are as common."""
    counts = Counter(lengths)
    return max(counts, key=lambda length: (counts[length], length), default=0)


def _with_commas_settled(sheet: Sheet, rows: list[list[Cell]], index: Index) -> tuple[Sheet, list[list[Cell]]]:
    """Decide whether the commas in a vector's file part cells or mark decimals, and return it read that way.

    In lines such as 1,5 and 2,25 they mark decimals, unless what stands before or above are the vector's labels.
    """
    lines = [",".join(cell.text for cell in row) for row in rows]
    first = 1 if len(rows[0]) == 1 and rows[0][0].is_word else 0
    body = lines[first:]
    if sheet.delimiter not in ("", ",") or sheet.quoted or not all(map(_WHOLE_NUMBERS.fullmatch, body)):
        return sheet, rows
    parts = [line.split(",") for line in body]
    has_labels = all(len(each) == 2 for each in parts) and any(
        places_of(labels, index) is not None for labels in ([each[0] for each in parts], parts[0])
    )
    if has_labels and len(body) > 1:
        _log.warning(
            "%s: %s is read as two cells. If it is one number, write it with a decimal point.",
            *(sheet.origin, shown(body[0])),
        )
    elif len(body) > 1 or len(index) == 1:
        return replace(sheet, delimiter=""), [[row[0]._replace(text=line)] for row, line in zip(rows, lines)]
    split = [[Cell(text, row[0].row, at) for at, text in enumerate(each)] for row, each in zip(rows[first:], parts)]
    return replace(sheet, delimiter=","), split


def _without_notes(sheet: Sheet, rows: list[list[Cell]], labels: set[str]) -> list[list[Cell]]:
    """Leave out titles, units and notes: the rows without numbers above and below the table, but for its header."""

    def filled(row: list[Cell]) -> list[Cell]:
        return [cell for cell in row if cell.text]

    def count_labels(row: list[Cell]) -> int:
        return sum(label_text(cell.text) in labels for cell in row)

    def is_prose(row: list[Cell]) -> bool:
        """A row of values is not, even if they are all missing, or mistyped."""
        words = [cell for cell in row if cell.is_word]
        has_values = any(is_number(cell.text) for cell in row) or (len(filled(row)) == 1 and not words)
        return not has_values and not (count_labels(words) == len(words) == 1 and len(filled(row)) > 1)

    of_values = [at for at, row in enumerate(rows) if not is_prose(row)]
    if not of_values:
        return []
    body = rows[of_values[0] : of_values[-1] + 1]
    width = _commonest(len(filled(row)) for row in body)
    last_column = max(cell.column for cell in filled(body[-1]))
    headers = [
        row
        for row in reversed(rows[: of_values[0]])
        if len(filled(row)) >= max(width - 1, 2)
        or count_labels(row)
        or (width <= 2 and filled(row)[-1].column == last_column)
    ]
    header = max(headers, key=lambda row: (count_labels(row), sum(cell.is_word for cell in row)), default=None)
    below = rows[of_values[-1] + 1 :]
    mistyped = [row for row in below if count_labels(row) or is_meant_as_number(filled(row)[0].text)]
    for row in (*rows[: of_values[0]], *below):
        if row is not header and row not in mistyped:
            text = " ".join(cell.text for cell in filled(row))
            _log.info("%s: left out row %d, a title or a note: %s.", sheet.origin, row[0].row, shown(text))
    return [*([header] if header else []), *body, *mistyped]


def _rectangle(sheet: Sheet, rows: list[list[Cell]]) -> list[list[Cell]]:
    """Give all rows the same columns: those that hold something."""
    usual = _commonest(map(len, rows))
    if sheet.delimiter is not None and len(rows[0]) == usual - 1 and any(cell.is_word for cell in rows[0]):
        # R writes no heading above the names of the rows.
        rows[0] = [Cell("", rows[0][0].row, 0), *(cell._replace(column=cell.column + 1) for cell in rows[0])]
    for row in rows if sheet.delimiter is not None else ():
        if len(row) < usual or any(cell.text for cell in row[usual:]):
            hint = " A comma inside a number splits it in two: write 1000 or 0.5." if sheet.delimiter == "," else ""
            raise InputError(
                f"{sheet.origin}: row {row[0].row} has {len(row)} cell(s), and most rows have {usual}. "
                f"Give all the same number.{hint if len(row) > usual else ''}"
            )
    used = sorted({cell.column for row in rows for cell in row if cell.text})
    return [[row[at] if at < len(row) else Cell("", row[0].row, at) for at in used] for row in rows]


def _without_totals(rows: list[list[Cell]], labels: set[str]) -> list[list[Cell]]:
    """Drop a last row and a last column that are headed as totals, unless that heading is a label of an index."""

    def is_total(cell: Cell) -> bool:
        return bool(is_summary(cell.text)) and label_text(cell.text) not in labels

    if len(rows) > 1 and is_total(rows[-1][0]):
        rows = rows[:-1]
    if len(rows[0]) > 2 and is_total(rows[0][-1]):
        rows = [row[:-1] for row in rows]
    return rows
