"""Find the header among the rows above a table's values. Every layout does so here, with its own signs of a header."""

import logging
import re
from collections.abc import Callable, Iterable, Sequence

from dengue_fast._errors import shown
from dengue_fast._files.dates import is_date
from dengue_fast._tables.numbers import is_meant_as_number
from dengue_fast._tables.sheet import Row, Sheet, is_running


def find_header(
    above: Sequence[Row], is_known: Callable[[list[str]], bool], is_possible: Callable[[list[str]], bool]
) -> int | None:
    """Return the position of the header among the rows `above` the values, or None if there is none.

    It is the lowest row that `is_known` recognises by its headings or, failing that, the lowest that `is_possible`.
    """
    for is_header in (is_known, is_possible):
        for position in reversed(range(len(above))):
            if is_header(above[position][1]):
                return position
    return None


def with_index_heading(sheet: Sheet, headings: list[str], body: Sequence[Row]) -> list[str]:
    """Return the headings, with an empty one in front if R's write.table has put row names before the values.

    Each row is then one cell longer than the header. So it is too where a separator inside a number splits it in two,
    which must be reported instead.
    """
    if not body or any(len(cells) != len(headings) + 1 or not cells[-1] for _, cells in body):
        return headings
    firsts, seconds = [cells[0] for _, cells in body], [cells[1] for _, cells in body]
    if sheet.quoted:
        has_row_names = True
    elif all(map(is_date, firsts)):
        has_row_names = sheet.delimiter != ","
    elif not any(map(is_meant_as_number, firsts)):
        has_row_names = True
    else:
        end_of_number = {",": r"\d+|\d{3}\.\d+", " ": r"\d{3}([.,]\d+)?"}.get(sheet.delimiter or "")
        is_split = end_of_number is not None and all(re.fullmatch(end_of_number, cell) for cell in seconds)
        has_row_names = len(body) > 1 and is_running(firsts) and not is_split
    return ["", *headings] if has_row_names else headings


def log_titles(sheet: Sheet, rows: Iterable[Row]) -> None:
    """Log that these rows, which are neither the header nor values, are left out."""
    for number, cells in rows:
        title = shown(" ".join(filter(None, cells)))
        logging.getLogger("dengue_fast").info("%s: left out row %d, a title: %s.", sheet.origin, number, title)
