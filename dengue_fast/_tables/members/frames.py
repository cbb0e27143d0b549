"""A pandas DataFrame or Series as a sheet, so that it is read and checked just as a file is."""

from collections.abc import Callable
from typing import Any

from dengue_fast._errors import InputError
from dengue_fast._tables.headings import is_label
from dengue_fast._tables.sheet import Sheet

FRAME = "the DataFrame"  # What messages call it.
INDEX_HEADING = "label"  # It heads the index, whose cells are labels even if they look like values.


def is_frame(table: object) -> bool:
    """Whether a table is given as a DataFrame or a Series, and not as a path."""
    return hasattr(table, "iloc")


def frame_sheet(frame: Any, is_name: Callable[[str], bool]) -> Sheet:
    """Return the frame's headings as row 0, and its rows from 1 on. `is_name` knows the model's names.

    The index labels the members, unless it only counts them, holds the model's names, or is itself named after one.
    """
    if frame.ndim == 1:
        frame = frame.to_frame(frame.name if is_name(str(frame.name)) else "value")
    if frame.empty:
        raise InputError(f"{FRAME} is empty. Give a row for each member, and a column for each name that it sets.")
    if frame.columns.nlevels > 1:
        raise InputError(f"{FRAME} has several rows of headings. Keep the one with the model's names.")
    headings = [str(heading) for heading in frame.columns]
    columns = [_cells(frame.iloc[:, place]) for place in range(len(headings))]
    lists_parameters = not any(map(is_name, headings))
    for level in reversed(range(frame.index.nlevels)):
        index = frame.index.get_level_values(level)
        cells = _cells(index)
        if index.name is not None and is_name(str(index.name)):
            heading = str(index.name)
        elif lists_parameters and any(map(is_name, cells)):
            heading = "parameter"
        elif index.name is None and index.dtype.kind in "iu" and _needs_no_labels(cells, headings, lists_parameters):
            continue
        else:
            heading = INDEX_HEADING
        headings, columns = [heading, *headings], [cells, *columns]
    rows = [headings, *map(list, zip(*columns))]
    return Sheet(FRAME, enumerate(rows), delimiter="")  # With a delimiter, messages count the columns.


def _needs_no_labels(numbers: list[str], headings: list[str], lists_parameters: bool) -> bool:
    """Whether an index of whole numbers adds nothing: it counts from 0, or a column already names the rows."""
    counts_rows = all(cell == str(place) for place, cell in enumerate(numbers))
    return counts_rows or lists_parameters or any(map(is_label, headings))


def _cells(column: Any) -> list[str]:
    """Return a column as text from which every float is read back exactly. A missing value is an empty cell."""
    values = column.astype(int) if column.dtype == bool else column
    return ["" if is_missing else str(value) for value, is_missing in zip(values.tolist(), column.isna())]
