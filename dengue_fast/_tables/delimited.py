"""Rows of a text file, whose delimiter is found from the names and numbers that it gives."""

import csv
import functools
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice

from dengue_fast._errors import InputError
from dengue_fast._tables.numbers import is_number, trimmed
from dengue_fast._tables.sheet import HEAD, Row, Sheet, log_comments, without_comments

LONGEST_LINE = 2**20
_DELIMITERS = ("", "\t", ";", ",", "|", " ")  # The first is that of a file with one column.
# NASA POWER's downloads begin with prose between these marks, whose spaces would pass for delimiters.
_MARKED_PREAMBLE = re.compile(r'"?-BEGIN HEADER-.*?-END HEADER-[^\n]*', re.DOTALL)
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)


def text_sheet(text: str, origin: str, is_expected: Callable[[str], bool], least_columns: int = 1) -> Sheet:
    """Split the text by the delimiter that it declares, or else by the one that fits its first rows best."""
    if preamble := _MARKED_PREAMBLE.match(text):
        text = "\n" * preamble[0].count("\n") + text[preamble.end() :]  # The rows keep their numbers.
    head = list(islice((line for line in _lines(text, origin) if line[1].strip()), 5 * HEAD))
    declared = _DECLARED_DELIMITER.match(text)
    if declared:
        delimiter = declared[1]
    else:
        delimiter = max(_DELIMITERS, key=lambda delimiter: _fit(head, delimiter, is_expected, least_columns))
    skipped_lines = 1 if declared else 0
    rows = _split(islice(_lines(text, origin), skipped_lines, None), delimiter, origin)
    content = without_comments(rows, functools.partial(log_comments, origin))
    return Sheet(origin, content, delimiter, quoted=bool(head) and head[-1][1].startswith('"'))


def _lines(text: str, origin: str) -> Iterator[tuple[int, str]]:
    """Yield numbered lines. The text is split a piece at a time so that a large file is not held twice."""
    start, number = 0, 1
    while start < len(text):
        end = len(text) if len(text) - start <= LONGEST_LINE else text.rfind("\n", start, start + LONGEST_LINE)
        if end < 0:
            raise InputError(
                f"{origin}: row {number} is longer than the limit of {LONGEST_LINE:,} characters. "
                "Give each member a row of its own."
            )
        lines = text[start:end].split("\n")
        yield from enumerate(lines, number)
        start, number = end + 1, number + len(lines)


def _fit(
    head: list[tuple[int, str]], delimiter: str, is_expected: Callable[[str], bool], least_columns: int
) -> tuple[bool, bool, float, int]:
    """Score a delimiter, for comparing with the others.

    In order of weight: whether it gives enough columns, whether an expected name appears, the share of cells that are
    names or numbers and, if there are none, how often the last line uses it.
    """
    cells: list[str] = []
    is_wide = least_columns == 1
    try:
        for _, row in islice(without_comments(_split(iter(head), delimiter, "")), HEAD):
            filled = list(filter(None, map(trimmed, row[:HEAD])))
            cells += filled
            is_wide = is_wide or (len(filled) >= least_columns and any(map(is_number, filled[1:])))
    except InputError:  # Quotes do not pair up: the delimiter is wrong, or the reading proper will say so.
        cells.append('"')
    names = sum(map(is_expected, cells))
    share = (names + sum(map(is_number, cells))) / max(len(cells), 1)
    uses = head[-1][1].count(delimiter) if head and delimiter.strip(" ") and not share else 0
    return is_wide, names > 0, share, uses


def _split(lines: Iterator[tuple[int, str]], delimiter: str, origin: str) -> Iterator[Row]:
    """Split lines into cells, and yield the rows that are not blank."""
    for number, line in lines:
        if '"' in line and not line.lstrip().startswith("# "):
            try:
                cells = _quoted_cells(chain([line], (more for _, more in lines)), delimiter)
            except csv.Error:
                raise InputError(
                    f"{origin}: row {number} has a quote that is not closed at the end of its cell. "
                    "Close it or remove it."
                ) from None
        elif delimiter == " ":
            cells = re.split("(?<!^#) +", line.strip()) if "#" in line else line.split() or [""]
        else:
            cells = line.split(delimiter) if delimiter else [line]
        # A lone "" is how pandas writes a missing value in a table of one column.
        if any(map(str.strip, cells)) or line == '""':
            yield number, cells


def _quoted_cells(lines: Iterable[str], delimiter: str) -> list[str]:
    """Split a row that has quotes. This takes as many lines as the row has, since a quoted cell may hold line ends."""
    padding = _padding(delimiter)
    tidy = (padding.sub('"', line) + "\n" for line in lines)
    return next(csv.reader(tidy, delimiter=delimiter or "\x1f", skipinitialspace=True, strict=True))


@functools.cache
def _padding(delimiter: str) -> re.Pattern[str]:
    """Return the pattern of a closing quote with spaces after it, which the csv module refuses."""
    return re.compile(rf'" ++(?={re.escape(delimiter) or "$"}|$)')
