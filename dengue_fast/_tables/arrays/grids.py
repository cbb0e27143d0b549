"""A matrix that is laid out as one: a row for each label of its first index, and a column for each of its second."""

import logging
from dataclasses import replace

import numpy as np

from dengue_fast._language.indices import Index, IndexedName
from dengue_fast._model.indexed.array_values import in_index_order, wrong_shape
from dengue_fast._model.indexed.labels import place_finder, places_of
from dengue_fast._tables.arrays.cells import Cell, Cells
from dengue_fast._tables.numbers import is_number
from dengue_kernels.arrays import Array

_WIDEST_LIST = 4  # Columns: the two labels, the value, and the row numbers that R and pandas add.


def is_grid(cells: Cells, indexed: IndexedName) -> bool:
    """Return whether the cells are laid out as a matrix.

    The other layout is a list, with a row for each element. That is narrow, and repeats its labels.
    """
    if len(indexed.shape) != 2:
        return False
    rows = cells.rows
    if cells.width < 3 or len(rows) < 2:
        return True
    if set(indexed.dims) <= {cell.text for cell in rows[0]}:
        return False
    if (
        any(_are_named(rows[0], index) for index in indexed.indices)
        and len(rows) - indexed.size not in (0, 1)
        and cells.fill is None
    ):
        return True
    has_two_label_columns = sum(cell.is_word for cell in rows[-1]) >= 2 and sum(cell.is_word for cell in rows[1]) >= 2
    is_long = len(rows) > indexed.shape[0] + 1 and len(rows) - indexed.size in (0, 1)
    is_sparse = cells.fill is not None and cells.width - indexed.shape[1] not in (0, 1)
    return not (has_two_label_columns or (cells.width <= _WIDEST_LIST and (is_long or is_sparse)))


def _are_named(line: list[Cell], index: Index) -> bool:
    """Whether its words hold every label of the index."""
    places = {*map(place_finder(index), (cell.text for cell in line if cell.is_word))}
    return len(places - {None}) == len(index)


def _with_labels_first(cells: Cells, indexed: IndexedName) -> Cells:
    """Move the column that labels the rows to the front. Other columns of words are remarks, and are left out."""
    columns = cells.transposed().rows
    wordy = [column for column in columns if not any(is_number(cell.text) for cell in column[1:])]
    named = [column for column in wordy if any(_are_named(column, index) for index in indexed.indices)]
    if not named or len(cells.rows) < 2:
        return cells
    finders = [place_finder(index) for index in indexed.indices]
    kept = [
        column for column in columns if column not in wordy or any(find(column[0].text) is not None for find in finders)
    ]
    return replace(cells, rows=[named[0], *(column for column in kept if column is not named[0])]).transposed()


def read_grid(cells: Cells, indexed: IndexedName) -> Array:
    """Return the matrix in the order of its indices. Its rows, its columns, both or neither may have labels."""
    cells = _with_labels_first(cells, indexed)
    rows, origin = cells.rows, cells.sheet.origin
    (down, across), (height, width) = indexed.indices, indexed.shape

    def are_labels(line: list[Cell], is_spare: bool, axis: int) -> bool:
        """Numbers are labels only if there is a line too many, and they are those of an index."""
        words = sum(cell.is_word for cell in line)
        texts = [cell.text for cell in line[-indexed.shape[axis] :]]
        return 2 * words > len(line) or (is_spare and places_of(texts, indexed.indices[axis]) is not None)

    corner = rows[0][0]
    has_corner = len(rows) > 1 and cells.width > 1 and not corner.text and cells.fill is None
    has_corner = has_corner and (len(rows), cells.width) != indexed.shape
    has_header = has_corner or (len(rows) > 1 and are_labels(rows[0], len(rows) == height + 1, axis=1))
    body = rows[1:] if has_header else rows
    has_row_labels = has_corner or are_labels([row[0] for row in body], cells.width == width + 1, axis=0)
    first = 1 if has_row_labels else 0
    if cells.width == first:
        raise wrong_shape((len(body), 0), indexed, origin)

    values = cells.numbers([cell for row in body for cell in row[first:]]).reshape(len(body), -1)
    row_labels = [row[0].text for row in body] if has_row_labels else None
    column_labels = [cell.text for cell in rows[0][first:]] if has_header else None
    if down is across and values.shape == indexed.shape:
        row_labels, column_labels = _for_both_sides(row_labels, column_labels, indexed, origin)
    return np.asarray(in_index_order(values, [row_labels, column_labels], indexed, origin))


def _for_both_sides(
    row_labels: list[str] | None, column_labels: list[str] | None, indexed: IndexedName, origin: str
) -> tuple[list[str] | None, list[str] | None]:
    """Return the labels of a square matrix's rows and columns.

    If only one side has labels that give an order, they serve for the other too, which may just be numbered.
    """
    index, in_order = indexed.indices[0], list(range(indexed.shape[0]))

    def says_order(labels: list[str] | None) -> bool:
        """Whether they are more than V1, V2, ... or 0, 1, ..."""
        if labels is None:
            return False
        return places_of(labels, index) != in_order or None not in map(place_finder(index), labels)

    if says_order(row_labels) == says_order(column_labels):
        return row_labels, column_labels
    labels, side = (row_labels, "columns") if says_order(row_labels) else (column_labels, "rows")
    if labels and places_of(labels, index) not in (None, in_order):
        logging.getLogger("dengue_fast").warning(
            "%s: the %s have no labels, and are taken to be in the same order as the other side: %s, ...",
            *(origin, side, ", ".join(labels[:3])),
        )
    return labels, labels
