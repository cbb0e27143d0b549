"""A file as rows of cells, whatever its format."""

import logging
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from dengue_fast._errors import InputError, shown
from dengue_fast._tables.numbers import EXCEL_ERROR, is_number, trimmed

LARGEST_TABLE = 512 * 2**20
HEAD = 200  # The number of rows from which a table's form is judged.
Row: TypeAlias = tuple[int, list[str]]  # Its number in an editor or a spreadsheet, and its cells.
_log = logging.getLogger("dengue_fast")


@dataclass(frozen=True)
class Sheet:
    """A file's rows, without blank ones and comments. They can be gone through once."""

    origin: str
    rows: Iterator[Row]
    delimiter: str | None = None  # None in a workbook.
    quoted: bool = False  # Whether rows start with a quoted cell, as those that R names do.

    def column(self, index: int) -> str:
        """Name a column as an editor does, by its number, or as a spreadsheet does, by its letter."""
        if self.delimiter is not None:
            return f"column {index + 1}"
        from openpyxl.utils import get_column_letter

        return f"column {get_column_letter(index + 1)}"

    def place(self, row: int, index: int, name: str = "") -> str:
        """Return the start of a message about a cell."""
        return f"{self.origin}: row {row}, {self.column(index)}" + (f" ({name})" if name else "")


def cell_at(cells: Sequence[str], index: int) -> str:
    """Return a cell of a row. Past the row's end, cells are empty."""
    return cells[index] if index < len(cells) else ""


def is_running(cells: Sequence[str]) -> bool:
    """Whether the cells count up by one from 0 or 1."""
    return cells[0] in ("0", "1") and all(cell == str(n) for n, cell in enumerate(cells, int(cells[0])))


def unheaded(sheet: Sheet, number: int, index: int, cell: str) -> InputError:
    """Return the error for a cell in a column that has no heading."""
    hint = " A comma inside a number splits it in two: write 1000 or 0.5." if sheet.delimiter == "," else ""
    return InputError(
        f"{sheet.place(number, index)}: {shown(trimmed(cell))} is in a column with no heading. "
        f"Name the column, or remove the cell.{hint}"
    )


class CommentCells(list[str]):
    """The cells of a comment that stands where a header would."""


def without_comments(rows: Iterable[Row], on_comments: Callable[[list[int]], None] | None = None) -> Iterator[Row]:
    """Yield the rows that are not comments, and then pass the numbers of the others to `on_comments`.

    A comment right above the first row is kept if that row holds only numbers: that is how NumPy writes a header.
    """
    comments: list[int] = []
    header: Row | None = None
    started = False
    for row in rows:
        number, cells = row
        if "#" in cells[0] and _is_comment(cells):
            comments.append(number)
            header = number, CommentCells([cells[0].lstrip("# "), *cells[1:]])
            continue
        if not started and header and all(map(is_number, cells)):
            comments.pop()
            yield header
        started = True
        yield row
    if comments and on_comments:
        on_comments(comments)


def _is_comment(cells: list[str]) -> bool:
    """Whether a row is a comment. One that starts with #N/A, a label such as #1, or the heading # is not."""
    first = cells[0].strip()
    if re.fullmatch(r"#+|#\d+(\s.*)?", first):
        return not any(map(str.strip, cells[1:]))
    return first.startswith("#") and not EXCEL_ERROR.fullmatch(first)


def log_comments(origin: str, rows: list[int]) -> None:
    """Log that the comments in these rows are left out."""
    _log.info("%s: left out %d comment(s), the first in row %d.", origin, len(rows), rows[0])
