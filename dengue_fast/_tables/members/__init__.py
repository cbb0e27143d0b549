"""Tables that give each member of a sweep its values, with a row for each member or a row for each name."""

from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import islice
from typing import Any

from dengue_fast._errors import InputError
from dengue_fast._model.spec import Quantity
from dengue_fast._tables.formats import read_sheet
from dengue_fast._tables.members.frames import frame_sheet, is_frame
from dengue_fast._tables.members.member_rows import MemberRows
from dengue_fast._tables.members.model_names import ModelNames
from dengue_fast._tables.members.parameter_list import ParameterList, name_column
from dengue_fast._tables.members.reader import MemberTable
from dengue_fast._tables.numbers import trimmed
from dengue_fast._tables.sheet import HEAD


def read_table(
    source: Any,
    quantities: Mapping[str, Quantity],
    states: Collection[str],
    overridden: Collection[str] = (),
    scenarios: Sequence[str] | None = None,
    spelling: Callable[[str], str] = str,
) -> MemberTable:
    """Read a table in either layout, from a file's Path or a DataFrame.

    `scenarios` picks members by their labels.
    `quantities` holds all of the model's parameters and states. Values for the `overridden` ones are not read.
    `spelling` turns a cell that names an element into the name that it has there.
    """
    names = ModelNames(quantities, states, overridden, spelling)
    sheet = frame_sheet(source, names.has) if is_frame(source) else read_sheet(source, names.has)
    head = [(number, list(map(trimmed, cells))) for number, cells in islice(sheet.rows, HEAD)]
    if not head:
        raise InputError(f"{sheet.origin} has only blank rows and comments. Add a header and rows of values.")
    column = name_column(sheet, head, names)
    if column is None:
        return MemberRows(sheet, names).read(head, scenarios)
    return ParameterList(sheet, names, column).read(head, scenarios)
