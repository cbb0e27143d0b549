"""Rows of an XLSX workbook."""

import datetime
import functools
import io
import logging
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._tables.numbers import DOUBTFUL, is_number
from dengue_fast._tables.sheet import HEAD, LARGEST_TABLE, Row, Sheet, log_comments, without_comments

_log = logging.getLogger("dengue_fast")


def workbook_sheet(data: bytes, origin: str, wanted: str | None = None) -> Sheet:
    """Return the sheet with the `wanted` title, or else the only one that holds numbers."""
    try:
        book = _Workbook(data, origin)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever zipfile, zlib and the XML parser raise.
        raise _damaged(origin) from error
    if wanted is not None and wanted not in book.titles:
        raise InputError(f"{origin} has no sheet {shown(wanted)}. {suggest(wanted, book.titles)}")
    heads = {title: list(islice(book.rows(title), HEAD)) for title in book.titles if wanted in (None, title)}
    filled = [title for title, head in heads.items() if head]
    if not filled:
        raise InputError(f"{origin} is empty. Check that it was saved, and that it is the right file.")
    tables = [title for title in filled if any(is_number(cell) for _, row in heads[title] for cell in row)]
    if len(tables) > 1:
        raise InputError(
            f"{origin} has numbers on several sheets: {shown(tables, 200)}. "
            "Save the one that you want as a file of its own; or for a series, name it with 'sheet'."
        )
    chosen = (tables or filled)[0]
    for title in filled:
        if title != chosen:
            _log.info("%s: left out the sheet %s, which has no numbers.", origin, shown(title))
    place = origin if len(filled) == 1 else f"{origin}, sheet {shown(chosen)}"
    return Sheet(place, without_comments(book.rows(chosen), functools.partial(log_comments, place)))


def _damaged(origin: str) -> InputError:
    """Return the error for a file that openpyxl cannot read."""
    return InputError(
        f"{origin} is damaged, or is not an XLSX workbook (.ods, .xlsb and .numbers are not read). "
        "Save it again as .xlsx or as CSV."
    )


class _Workbook:
    """An open workbook. openpyxl gives either formulas or their results, so a sheet with formulas is read both ways."""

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
        """Yield the sheet's rows that are not blank, as text."""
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
        """Open the workbook with either its formulas or their saved results."""
        import openpyxl

        with warnings.catch_warnings(action="ignore"):  # About styles and features, which do not matter here.
            return openpyxl.load_workbook(io.BytesIO(self._data), read_only=True, data_only=results, keep_links=False)

    def _results(self, title: str) -> Iterator[tuple[int, Any]]:
        """Yield numbered rows of saved results. The workbook is opened again only once one is asked for."""
        yield from self._numbered(self._load(results=True)[title])

    @staticmethod
    def _numbered(sheet: Any) -> Iterator[tuple[int, Any]]:
        """Return all of a sheet's rows, each with its number."""
        sheet.reset_dimensions()  # Some programs declare too small a range, which would cut the table short.
        return enumerate(sheet.iter_rows(), 1)

    def _result(self, cell: Any, saved: Any) -> object:
        """Return a cell's saved result, or its formula if it has none, which the reader of numbers then reports."""
        missing = saved.data_type == "n" and (saved.value is None or (self._uncalculated and saved.value == 0))
        if cell.data_type == "f" and missing:
            return cell.value if isinstance(cell.value, str) else "=..."
        return saved.value


def _cell_text(value: object) -> str:
    """Spell a cell's value as a CSV file would."""
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, float) and DOUBTFUL["."].search(f" {value}"):
        return f"{value}0"  # A stored 1.125 is not in doubt.
    return str(value)
