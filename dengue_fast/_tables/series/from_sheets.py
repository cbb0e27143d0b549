"""The columns of a CSV file or a workbook's sheet, without its titles and notes."""

import logging
import re
from collections.abc import Callable, Sequence

from dengue_fast._errors import InputError
from dengue_fast._files.dates import is_date, month_number
from dengue_fast._tables.header import find_header, log_titles, with_index_heading
from dengue_fast._tables.headings import NameMatcher
from dengue_fast._tables.numbers import Numbers, is_missing, is_number, trimmed
from dengue_fast._tables.series.columns import ColumnTable, is_unit, text_column
from dengue_fast._tables.series.layouts import month_positions
from dengue_fast._tables.series.time_headings import time_role
from dengue_fast._tables.sheet import HEAD, Row, Sheet, cell_at, unheaded

_log = logging.getLogger("dengue_fast")


def sheet_columns(sheet: Sheet, name: str, wanted: Sequence[str]) -> ColumnTable:
    """Return the sheet as a table. The series' `name` and the `wanted` headings help to find its header."""
    rows = [(number, list(map(trimmed, cells))) for number, cells in sheet.rows]
    first = _first_row_of_values(sheet, rows, wanted)
    above, body = rows[:first], _without_notes(sheet, rows[first:])
    headings, units = _headings_and_units(sheet, above, body, [name, *wanted])
    width = max((index + 1 for index, heading in enumerate(headings) if heading), default=len(headings))
    for number, cells in body:
        for index in range(width, len(cells)):
            if cells[index]:
                raise unheaded(sheet, number, index, cells[index])
    numbers = [number for number, _ in body]

    def place(index: int) -> Callable[[int], str]:
        return lambda at: sheet.place(numbers[at], index, headings[index])

    columns = [
        text_column(heading, [cell_at(cells, index) for _, cells in body], place(index), cell_at(units, index))
        for index, heading in enumerate(headings)
    ]
    columns = [column for column in columns if column.heading or any(column.cells)]
    return ColumnTable(sheet.origin, columns, lambda at: f"{sheet.origin}: row {numbers[at]}", Numbers(sheet.delimiter))


def _is_value(cell: str) -> bool:
    """Whether the cell is a number or a date."""
    return is_number(cell) or is_date(cell)


def _holds_values(cells: Sequence[str]) -> bool:
    """Whether a row holds a time and a value. A title may hold one number or date, but beside other words."""
    values = sum(map(_is_value, cells))
    return values > 1 or (values == 1 and any(is_missing(cell) or month_number(cell) for cell in cells if cell))


def _first_row_of_values(sheet: Sheet, rows: list[Row], wanted: Sequence[str]) -> int:
    """Return the position of the first row below the header. Headings that are known may be numbers, such as years."""
    start = 0
    for at, (_, cells) in enumerate(rows[:HEAD]):
        is_not_a_title = sum(map(bool, cells)) > 1 or not cells[0]
        has_wanted = bool(wanted) and set(wanted) <= set(cells) and is_not_a_title
        # Some downloads have a small table about the place above the one with the times.
        below = rows[at + 1][1] if at + 1 < len(rows) else [""]
        heads_dates = time_role(cells[0]) is not None and is_date(below[0]) and not any(map(_is_value, cells))
        if has_wanted or heads_dates or month_positions(cells):
            start = at + 1
            break
        if is_date(cells[0]) and _holds_values(cells):
            break
    first = next((at for at in range(start, min(len(rows), HEAD)) if _holds_values(rows[at][1])), None)
    if first is None:
        raise InputError(f"{sheet.origin} has no row with a time and a value. Give a column of each, under a header.")
    while first > start and _is_value(rows[first - 1][1][0]):
        first -= 1  # That row has a time, whose value is missing.
    return first


def _without_notes(sheet: Sheet, body: list[Row]) -> list[Row]:
    """Leave out the rows at the foot that hold one cell of words."""
    while True:
        number, cells = body[-1]
        filled = list(filter(None, cells))
        if len(filled) != 1 or re.match(r"[-+−]?\d", filled[0]):
            return body
        _log.info("%s: left out row %d, a note.", sheet.origin, number)
        body.pop()


def _headings_and_units(
    sheet: Sheet, above: list[Row], body: list[Row], known: Sequence[str]
) -> tuple[list[str], list[str]]:
    """Return the headings, which are empty if there is no header, and the row of units below them if there is one."""
    width, matcher = len(body[0][1]), NameMatcher(known)
    units: list[str] = []
    if len(above) > 1 and _holds_units(above[-1][1], above[-2][1]):
        above, units = above[:-1], [cell.strip("()[] ") for cell in above[-1][1]]

    def is_wide_enough(cells: list[str]) -> bool:
        return len(cells) >= width - 1

    def has_known_heading(cells: list[str]) -> bool:
        return is_wide_enough(cells) and any(time_role(cell) or matcher.positions(cell) for cell in cells)

    top = find_header(above, has_known_heading, is_wide_enough)
    log_titles(sheet, [row for at, row in enumerate(above) if at != top])
    if top is None:
        return [""] * width, []
    headings = with_index_heading(sheet, above[top][1], body)
    return headings, [""] * (len(headings) - len(above[top][1])) + units


def _holds_units(cells: list[str], row_above: list[str]) -> bool:
    """Whether a row gives the units of the headings above it. Its first cell may be a date's pattern."""

    def could_be_unit(cell: str) -> bool:
        return cell.startswith(("(", "[")) or is_missing(cell) or is_unit(cell)

    is_under_headings = sum(map(bool, row_above)) >= max(sum(map(bool, cells)), 2)
    if not is_under_headings or any(map(_is_value, row_above)):
        return False
    if time_role(cells[0]) in ("date", "time"):
        return False
    return not cells[0] or 2 * sum(map(could_be_unit, cells[1:])) >= len(cells[1:])
