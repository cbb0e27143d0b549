"""Open a CSV file or a workbook as a sheet, by its content and not by its name."""

from collections.abc import Callable
from pathlib import Path

from dengue_fast._errors import InputError
from dengue_fast._files.text import decode, read_bytes
from dengue_fast._tables.delimited import text_sheet
from dengue_fast._tables.sheet import LARGEST_TABLE, Sheet
from dengue_fast._tables.workbook import workbook_sheet

_OLD_EXCEL_SIGNATURE, _ZIP_SIGNATURE = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"


def read_sheet(
    path: Path, is_expected: Callable[[str], bool], title: str | None = None, least_columns: int = 1
) -> Sheet:
    """Return the file's rows. `title` picks a workbook's sheet.

    A text file is split into at least `least_columns`, by the delimiter that best gives cells that `is_expected` knows.
    """
    data = read_bytes(path, LARGEST_TABLE)
    if data.startswith(_OLD_EXCEL_SIGNATURE):
        raise InputError(
            f"{path} is an old .xls workbook or has a password. Save it as .xlsx with no password, or as CSV."
        )
    if data.startswith(_ZIP_SIGNATURE):
        return workbook_sheet(data, str(path), title)
    return text_sheet(decode(data, str(path)), str(path), is_expected, least_columns)
