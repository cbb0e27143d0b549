"""CSV and XLSX files as rows of cells, and the numbers that those cells spell."""

import csv
import datetime
import functools
import io
import logging
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from dengue_fast._errors import InputError, shown
from dengue_fast._files.text import decode, read_bytes
from dengue_fast._model.parser import expression
from dengue_kernels.arrays import Array

LARGEST_TABLE = 512 * 2**20
LONGEST_LINE = 2**20
HEAD = 200  # The number of rows from which a table's form is judged.

Row: TypeAlias = tuple[int, list[str]]  # Its number in an editor or a spreadsheet, and its cells.

_log = logging.getLogger("dengue_fast")

_DELIMITERS = ("", "\t", ";", ",", "|", " ")  # The first is that of a file with one column.
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
_EXCEL_ERROR = re.compile(r"#(N/[ADV]|NV|NA|[^\W\d][\w/]*[!?]|DIV/0!|[¡¿]\S+)")
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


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


def read_sheet(path: Path, is_expected: Callable[[str], bool]) -> Sheet:
    """`is_expected` tells the names that the file may hold, which show how its lines are to be split."""
    data = read_bytes(path, LARGEST_TABLE)
    if data.startswith(_OLD_EXCEL):
        raise InputError(
            f"{path} is an old .xls workbook or has a password. Save it as .xlsx with no password, or as CSV."
        )
    if data.startswith(b"PK\x03\x04"):
        return _workbook_sheet(data, str(path))
    return _text_sheet(decode(data, str(path)), str(path), is_expected)


def trimmed(cell: str) -> str:
    return cell.strip().strip("\u200b\u2060\ufeff").strip().replace("\xa0", " ")


def _content(rows: Iterable[Row], on_comments: Callable[[list[int]], None] | None = None) -> Iterator[Row]:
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
    return first.startswith("#") and not _EXCEL_ERROR.fullmatch(first)


def _log_comments(origin: str, rows: list[int]) -> None:
    _log.info("%s: left out %d comment(s), the first in row %d.", origin, len(rows), rows[0])


# Text files


def _text_sheet(text: str, origin: str, is_expected: Callable[[str], bool]) -> Sheet:
    head = list(islice((line for line in _lines(text, origin) if line[1].strip()), 5 * HEAD))
    declared = _DECLARED_DELIMITER.match(text)
    if declared:
        delimiter = declared[1]
    else:
        delimiter = max(_DELIMITERS, key=lambda delimiter: _fit(head, delimiter, is_expected))
    rows = _split(islice(_lines(text, origin), bool(declared), None), delimiter, origin)
    content = _content(rows, functools.partial(_log_comments, origin))
    return Sheet(origin, content, delimiter, quoted=head[-1][1].startswith('"'))


def _lines(text: str, origin: str) -> Iterator[tuple[int, str]]:
    """Numbered lines, split a piece at a time so that a large file is not held twice."""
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


def _fit(head: list[tuple[int, str]], delimiter: str, is_expected: Callable[[str], bool]) -> tuple[bool, float, int]:
    """Whether a name appears, the share of cells that are names or numbers, and failing those, its uses."""
    cells: list[str] = []
    try:
        for _, row in islice(_content(_split(iter(head), delimiter, "")), HEAD):
            cells += filter(None, map(trimmed, row[:HEAD]))
    except InputError:  # Quotes do not pair up: the delimiter is wrong, or the reading proper will say so.
        cells.append('"')
    names = sum(map(is_expected, cells))
    share = (names + sum(map(is_number, cells))) / max(len(cells), 1)
    uses = head[-1][1].count(delimiter) if delimiter.strip(" ") and not share else 0
    return names > 0, share, uses


def _split(lines: Iterator[tuple[int, str]], delimiter: str, origin: str) -> Iterator[Row]:
    """The rows that are not blank."""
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
    """Takes as many lines as the row has, since a quoted cell may hold line ends."""
    padding = _padding(delimiter)
    tidy = (padding.sub('"', line) + "\n" for line in lines)
    return next(csv.reader(tidy, delimiter=delimiter or "\x1f", skipinitialspace=True, strict=True))


@functools.cache
def _padding(delimiter: str) -> re.Pattern[str]:
    """A closing quote with spaces after it, which the csv module refuses."""
    return re.compile(rf'" ++(?={re.escape(delimiter) or "$"}|$)')


# Workbooks


def _workbook_sheet(data: bytes, origin: str) -> Sheet:
    try:
        book = _Workbook(data, origin)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever zipfile, zlib and the XML parser raise.
        raise _damaged(origin) from error
    heads = {title: list(islice(book.rows(title), HEAD)) for title in book.titles}
    filled = [title for title, head in heads.items() if head]
    if not filled:
        raise InputError(f"{origin} is empty. Check that it was saved, and that it is the right file.")
    tables = [title for title in filled if any(is_number(cell) for _, row in heads[title] for cell in row)]
    if len(tables) > 1:
        raise InputError(
            f"{origin} has numbers on several sheets: {shown(tables, 200)}. "
            "Save the one that you want as a file of its own."
        )
    chosen = (tables or filled)[0]
    for title in filled:
        if title != chosen:
            _log.info("%s: left out the sheet %s, which has no numbers.", origin, shown(title))
    place = origin if len(filled) == 1 else f"{origin}, sheet {shown(chosen)}"
    return Sheet(place, _content(book.rows(chosen), functools.partial(_log_comments, place)))


def _damaged(origin: str) -> InputError:
    return InputError(
        f"{origin} is damaged, or is not an XLSX workbook (.ods, .xlsb and .numbers are not read). "
        "Save it again as .xlsx or as CSV."
    )


class _Workbook:
    """openpyxl gives either formulas or their saved results, so a sheet with formulas is read both ways."""

    def __init__(self, data: bytes, origin: str) -> None:
        self._data, self._origin = data, origin
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > LARGEST_TABLE:
                raise InputError(
                    f"{origin} unpacks to more than the limit of {LARGEST_TABLE // 2**20} MiB. "
                    "Save the table as CSV, or split it."
                )
            # Libraries that cannot calculate set this, and some save 0 as the result of every formula.
            self._uncalculated = bool(re.search(b'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")))
        self._formulas = self._load(results=False)
        self.titles: list[str] = [sheet.title for sheet in self._formulas.worksheets]

    def rows(self, title: str) -> Iterator[Row]:
        """The rows that are not blank."""
        results = self._results(title)
        try:
            for number, row in self._numbered(self._formulas[title]):
                values = [cell.value for cell in row]
                if any(cell.data_type == "f" for cell in row):
                    saved = next(cells for at, cells in results if at == number)
                    values = [self._result(*pair) for pair in zip(row, saved)]
                cells = list(map(_cell_text, values))
                if any(map(str.strip, cells)):
                    yield number, cells
        except Exception as error:
            raise _damaged(self._origin) from error

    def _load(self, results: bool) -> Any:
        import openpyxl

        with warnings.catch_warnings(action="ignore"):  # About styles and features, which do not matter here.
            return openpyxl.load_workbook(io.BytesIO(self._data), read_only=True, data_only=results, keep_links=False)

    def _results(self, title: str) -> Iterator[tuple[int, Any]]:
        yield from self._numbered(self._load(results=True)[title])

    @staticmethod
    def _numbered(sheet: Any) -> Iterator[tuple[int, Any]]:
        sheet.reset_dimensions()  # Some programs declare too small a range, which would cut the table short.
        return enumerate(sheet.iter_rows(), 1)

    def _result(self, cell: Any, saved: Any) -> object:
        missing = saved.data_type == "n" and (saved.value is None or (self._uncalculated and saved.value == 0))
        if cell.data_type == "f" and missing:
            return cell.value if isinstance(cell.value, str) else "=..."
        return saved.value


def _cell_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, float) and _DOUBTFUL["."].search(f" {value}"):
        return f"{value}0"  # A stored 1.125 is not in doubt.
    return str(value)


# Numbers

_SIGNS = str.maketrans("−–－．／", "---./", "\u200b\u2060\ufeff")
_PLAIN = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?")
_ARITHMETIC = re.compile(r"(?=.*[/*^×·])(?!.*[\d.)] *[-+])[-+\d.eE/*^×·() ]+")  # 1-5 may be a range.
_DATE = re.compile(
    r"\d{4}([-/.])\d\d?\1\d\d?([ T].*)?|\d\d?([-/.])\d\d?\3(\d\d|\d{4})( .*)?|0\d/\d+|\d\d?/0\d"
    r"|\d\d?(-|\. ?)[^\W\d]{3,4}|[^\W\d]{3}-\d\d"
)
_MISSING = re.compile(r"n/?a|nan|null|none|[-+]?inf(inity)?|tb[ad]|[.?]", re.IGNORECASE)
# What surrounds a point or a comma that could as well separate thousands.
_IN_THOUSANDS = r"\d{3}(?![\deE])(?:(?<=\D[1-9].{4})|(?<=\D[1-9]\d.{4})|(?<=\D[1-9]\d\d.{4}))"
_DOUBTFUL = {mark: re.compile(rf"\{mark}{_IN_THOUSANDS}") for mark in ".,"}
_DECIMAL = {mark: re.compile(rf"\{mark}(?!{_IN_THOUSANDS})") for mark in ".,"}


def is_number(cell: str) -> bool:
    return _number(cell) is not None


def is_meant_as_number(cell: str) -> bool:
    """Whether the cell is a number, or stands where one should: NA, 5 days, TRUE or a formula."""
    text = trimmed(cell).translate(_SIGNS)
    return bool(
        re.match(r"(?!1 ?/ ?[^\W\d])[-+~≈<>(.,$€£ ]*\d|=|(?i:true|false)$|.*\*", text)
        or _MISSING.fullmatch(text)
        or _EXCEL_ERROR.fullmatch(text)
    )


@functools.lru_cache(maxsize=1024)
def _number(cell: str) -> float | None:
    text = cell.translate(_SIGNS).strip()
    if _PLAIN.fullmatch(text):
        return float(text.replace(",", "."))
    if len(text) > 200 or _DATE.fullmatch(text) or not _ARITHMETIC.fullmatch(text := text.replace(",", ".")):
        return None
    try:
        return expression(text, {}, "").value
    except InputError:
        return None


def _fault(cell: str) -> str:
    """Why the cell is no number, and the remedy."""
    text = trimmed(cell)
    if not text:
        return "the cell is empty. Give a number."
    if _MISSING.fullmatch(text) or _EXCEL_ERROR.fullmatch(text):
        return f"{shown(text)} is not a number. Give a finite number, or remove the row."
    if _DATE.fullmatch(text):
        return (
            f"{shown(text)} is a date. A spreadsheet turns a fraction such as 1/11 into one: "
            "set the cell's format to General, and type =1/11."
        )
    if text.startswith("="):
        return (
            f"the formula {shown(text)} has no saved result. "
            "Open the file in a spreadsheet and save it, or give the number."
        )
    if re.fullmatch(r"[-+]?\d{1,3}([.,'’\s]\d{2,3})+([.,]\d+)?", text):
        return f"{shown(text)} has its digits in groups. Write it with no thousands separators."
    if text.endswith("%"):
        return f"{shown(text)} is a percentage. Give a plain number, such as 0.05 for 5%."
    return f"{shown(text)} is not a number. Give one such as 0.25, 1e-3 or 1/11, with no units or words."


class Numbers:
    """Reads a sheet's numbers. 1,500 and 1.500 count as decimals, and `settle` then checks that they are."""

    def __init__(self, sheet: Sheet) -> None:
        self._point_is_usual = sheet.delimiter not in (";", "\t")
        self._decimal_marks: set[str] = set()
        self._doubts: dict[str, tuple[str, str]] = {}

    def read(self, cells: Sequence[str], place: Callable[[int], str]) -> Array:
        """`place` starts a message about the cell at an index."""
        joined = "\0" + "\0".join(cells)
        values = self._plain(cells, joined)
        if values is None:
            numbers = list(map(_number, cells))
            if None in numbers:
                index = numbers.index(None)
                raise InputError(f"{place(index)}: {_fault(cells[index])}")
            values = np.array(numbers, dtype=np.float64)
        for mark in filter(joined.__contains__, ".,"):
            if mark not in self._decimal_marks and _DECIMAL[mark].search(joined):
                self._decimal_marks.add(mark)
            if mark not in self._doubts and (doubt := _DOUBTFUL[mark].search(joined)):
                index = joined.count("\0", 1, doubt.start())
                self._doubts[mark] = place(index), trimmed(cells[index])
        return values

    def settle(self) -> None:
        """Refuses a number in doubt, unless the others use its mark for decimals, and only that mark."""
        marks = self._decimal_marks or ({"."} if self._point_is_usual else set())
        for mark, (place, text) in self._doubts.items():
            if marks != {mark}:
                decimal = re.sub(rf"\{mark}\d{{3}}(?!\d)", r"\g<0>0", text)
                raise InputError(
                    f"{place}: {shown(text)} is ambiguous, since '{mark}' may mark thousands or decimals. "
                    f"Write {text.replace(mark, '')} or {decimal}."
                )

    @staticmethod
    def _plain(cells: Sequence[str], joined: str) -> Array | None:
        """The quick way, for when there are only plain numbers."""
        if "_" in joined:  # Python alone takes it for a separator.
            return None
        texts = joined[1:].replace(",", ".").split("\0") if "," in joined else cells
        try:
            return np.fromiter(map(float, texts), np.float64, len(cells))
        except ValueError:
            return None
