"""Tables of members, from CSV and XLSX files as people save them."""

from collections.abc import Callable, Collection, Mapping
from itertools import islice
from pathlib import Path

from dengue_fast._errors import InputError
from dengue_fast._files.text import decode, read_bytes
from dengue_fast._model.spec import Quantity
from dengue_fast._tables.delimited import text_sheet
from dengue_fast._tables.headings import Names
from dengue_fast._tables.member_rows import MemberRows
from dengue_fast._tables.numbers import trimmed
from dengue_fast._tables.parameter_list import ParameterList, name_column
from dengue_fast._tables.reader import Table
from dengue_fast._tables.sheet import HEAD, LARGEST_TABLE, Sheet
from dengue_fast._tables.workbook import workbook_sheet

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def read_table(path: Path, quantities: Mapping[str, Quantity], states: Collection[str]) -> Table:
    """`quantities` holds all of the model's parameters and states."""
    names = Names(quantities, states)
    sheet = _read_sheet(path, names.has)
    head = [(number, list(map(trimmed, cells))) for number, cells in islice(sheet.rows, HEAD)]
    if not head:
        raise InputError(f"{sheet.origin} has only blank rows and comments. Add a header and rows of values.")
    column = name_column(sheet, head, names)
    if column is None:
        return MemberRows(sheet, names).read(head)
    return ParameterList(sheet, names, column).read(head)


def _read_sheet(path: Path, is_expected: Callable[[str], bool]) -> Sheet:
    """`is_expected` tells the names that the file may hold, which show how its lines are to be split."""
    data = read_bytes(path, LARGEST_TABLE)
    if data.startswith(_OLD_EXCEL):
        raise InputError(
            f"{path} is an old .xls workbook or has a password. Save it as .xlsx with no password, or as CSV."
        )
    if data.startswith(b"PK\x03\x04"):
        return workbook_sheet(data, str(path))
    return text_sheet(decode(data, str(path)), str(path), is_expected)
