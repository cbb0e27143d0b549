"""Tables of members and the data of series, from files as people save them."""

from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import islice
from pathlib import Path

from dengue_fast._errors import InputError
from dengue_fast._files.text import decode, read_bytes
from dengue_fast._model.keys import SeriesKeys
from dengue_fast._model.spec import Quantity
from dengue_fast._tables.dates import is_date
from dengue_fast._tables.delimited import text_sheet
from dengue_fast._tables.headings import Names
from dengue_fast._tables.members.member_rows import MemberRows
from dengue_fast._tables.members.parameter_list import ParameterList, name_column
from dengue_fast._tables.members.reader import MemberTable
from dengue_fast._tables.numbers import trimmed
from dengue_fast._tables.series.readings import Readings
from dengue_fast._tables.series.timed_rows import read_timed_rows
from dengue_fast._tables.sheet import HEAD, LARGEST_TABLE, Sheet
from dengue_fast._tables.workbook import workbook_sheet

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def read_table(
    path: Path,
    quantities: Mapping[str, Quantity],
    states: Collection[str],
    overridden: Collection[str] = (),
    scenarios: Sequence[str] | None = None,
) -> MemberTable:
    """`quantities` holds all of the model's parameters and states. Values for the `overridden` ones are not read."""
    names = Names(quantities, states, overridden)
    sheet = _read_sheet(path, names.has)
    head = [(number, list(map(trimmed, cells))) for number, cells in islice(sheet.rows, HEAD)]
    if not head:
        raise InputError(f"{sheet.origin} has only blank rows and comments. Add a header and rows of values.")
    column = name_column(sheet, head, names)
    if column is None:
        return MemberRows(sheet, names).read(head, scenarios)
    return ParameterList(sheet, names, column).read(head, scenarios)


def read_series_file(path: Path, name: str, keys: SeriesKeys) -> Readings:
    from dengue_fast._files.netcdf_library import is_netcdf  # The library is slow to load, and tables do without it.
    from dengue_fast._tables.series.data_arrays import read_netcdf

    if is_netcdf(path):
        return read_netcdf(path, name, keys)
    headings = {heading.casefold() for heading in keys.column or ()}
    sheet = _read_sheet(path, lambda cell: cell.casefold() in headings or is_date(cell), keys.sheet, least_columns=2)
    return read_timed_rows(sheet, name, keys)


def _read_sheet(
    path: Path, is_expected: Callable[[str], bool], title: str | None = None, least_columns: int = 1
) -> Sheet:
    """`is_expected` tells the names that the file may hold, which show how its lines are to be split."""
    data = read_bytes(path, LARGEST_TABLE)
    if data.startswith(_OLD_EXCEL):
        raise InputError(
            f"{path} is an old .xls workbook or has a password. Save it as .xlsx with no password, or as CSV."
        )
    if data.startswith(b"PK\x03\x04"):
        return workbook_sheet(data, str(path), title)
    return text_sheet(decode(data, str(path)), str(path), is_expected, least_columns)
