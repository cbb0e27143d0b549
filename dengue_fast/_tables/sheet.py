"""A file as rows of cells, whatever its format."""

import logging
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

from dengue_fast._tables.numbers import EXCEL_ERROR, is_number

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
        if self.delimiter is not None:
            return f"column {index + 1}"
        from openpyxl.utils import get_column_letter

        return f"column {get_column_letter(index + 1)}"

    def place(self, row: int, index: int, name: str = "") -> str:
        """The start of a message about a cell."""
        return f"{self.origin}: row {row}, {self.column(index)}" + (f" ({name})" if name else "")


def without_comments(rows: Iterable[Row], on_comments: Callable[[list[int]], None] | None = None) -> Iterator[Row]:
    """Leaves out comments, except one right above bare numbers: that is how NumPy writes a header."""
    comments: list[int] = []
    header: Row | None = None
    started = False
    for row in rows:
        number, cells = row
        if "#" in cells[0] and _is_comment(cells):
            comments.append(number)
            header = number, [cells[0].lstrip("# "), *cells[1:]]
            continue
        if not started and header and all(map(is_number, cells)):
            comments.pop()
            yield header
        started = True
        yield row
    if comments and on_comments:
        on_comments(comments)


def _is_comment(cells: list[str]) -> bool:
    """Not so #N/A, a label such as #1, or # as the heading of an index."""
    first = cells[0].strip()
    if re.fullmatch(r"#+|#\d+(\s.*)?", first):
        return not any(map(str.strip, cells[1:]))
    return first.startswith("#") and not EXCEL_ERROR.fullmatch(first)


def log_comments(origin: str, rows: list[int]) -> None:
    _log.info("%s: left out %d comment(s), the first in row %d.", origin, len(rows), rows[0])
