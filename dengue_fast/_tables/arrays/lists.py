"""A vector or a matrix as a list: a row for each element, with a column of labels for each index and one of values."""

import numpy as np

from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._language.indices import Index, IndexedName
from dengue_fast._language.parser import normal_name
from dengue_fast._model.indexed.array_values import wrong_shape
from dengue_fast._model.indexed.labels import place_finder, places_of, unknown_label
from dengue_fast._tables.arrays.cells import Cell, Cells
from dengue_fast._tables.headings import is_index
from dengue_kernels.arrays import Array


def read_list(cells: Cells, indexed: IndexedName, wanted: str | None) -> Array:
    """Return the vector or matrix that the cells list, in the order of its indices.

    `wanted` is the heading of the values. A vector may also run across the page, and may lack labels.
    """
    if len(indexed.shape) == 1 and _runs_across(cells, indexed.indices[0]):
        cells = cells.transposed()
    has_header = _has_header(cells, indexed, wanted)
    headings = [normal_name(cell.text) if has_header else "" for cell in cells.rows[0]]
    columns = dict(enumerate(map(list, zip(*(cells.rows[1:] if has_header else cells.rows)))))
    if len(columns) > len(indexed.shape) + 1 and is_index(headings[0]) and _numbers_the_rows(columns[0]):
        del columns[0]
    if not columns:
        raise wrong_shape([0], indexed, cells.sheet.origin)

    named = _named_column(headings, wanted, indexed, cells.sheet.origin)
    given = None if named is None else columns.pop(named)
    label_columns = _label_columns(columns, headings, indexed, keep_one=given is None)
    values = cells.numbers(given or _only_values(columns, headings, cells.sheet.origin))
    if len(label_columns) == len(indexed.shape):
        return _placed(values, label_columns, cells, indexed)
    if len(indexed.shape) > 1:
        raise InputError(
            f"{cells.sheet.origin} needs a column of labels for each index of {indexed.outline}, and one of values. "
            f"Head them {', '.join(indexed.dims)} and {indexed.name}."
        )
    if values.shape != indexed.shape:
        raise wrong_shape(values.shape, indexed, cells.sheet.origin)
    return values


def _runs_across(cells: Cells, index: Index) -> bool:
    """Return whether a vector is laid out along a row, and not down a column."""
    size, rows = len(index), cells.rows
    if len(rows) == 1:
        return size > 1
    if len(rows) - size not in (0, 1):
        return cells.width - size in (0, 1) and (len(rows) == 2 or _are_labels(rows[0][-size:], index))
    return _are_labels(rows[0][-size:], index) and not _are_labels([row[0] for row in rows[-size:]], index)


def _are_labels(line: list[Cell], index: Index) -> bool:
    return places_of([cell.text for cell in line], index) is not None


def _has_header(cells: Cells, indexed: IndexedName, wanted: str | None) -> bool:
    """Return whether the first row holds headings.

    Headings may be numbers, such as years. Then the first of them is empty, or a word that is no label.
    """
    top = cells.rows[0]
    if wanted is not None or not top[0].text:
        return True
    has_spare_row = len(cells.rows) == indexed.size + 1
    is_label = any(place_finder(index)(top[0].text) is not None for index in indexed.indices)
    if top[0].is_word and not is_label and has_spare_row:
        return True
    return all(cell.is_word for cell in top) and not (is_label and not has_spare_row)


def _numbers_the_rows(column: list[Cell]) -> bool:
    texts = [cell.text for cell in column]
    return any(texts == [str(first + row) for row in range(len(texts))] for first in (0, 1))


def _named_column(headings: list[str], wanted: str | None, indexed: IndexedName, origin: str) -> int | None:
    """Return the column that the key `column` names, or else the one with the parameter's own name, or None."""
    name = normal_name(wanted.strip()) if wanted else indexed.name
    found = [at for at, heading in enumerate(headings) if heading == name]
    found = found or [at for at, heading in enumerate(headings) if heading.casefold() == name.casefold()]
    if len(found) > 1:
        raise InputError(f"{origin} has {len(found)} columns headed {shown(name)}. Keep one.")
    if wanted is not None and not found:
        raise InputError(f"{origin} has no column {shown(wanted)}. {suggest(wanted, filter(None, headings))}")
    return found[0] if found else None


def _label_columns(
    columns: dict[int, list[Cell]], headings: list[str], indexed: IndexedName, keep_one: bool
) -> list[list[Cell]]:
    """Take the labels for each index out of the columns. With `keep_one`, the last that is left holds the values.

    They are headed with the name of the index. Failing that, they are the first column that holds labels of it, or
    else the first that holds words, whose faults will then be named. Numbers count as labels only at the far left.
    """
    by_heading = {heading.casefold(): at for at, heading in enumerate(headings) if at in columns}
    named = [by_heading.pop(dim.casefold(), None) for dim in indexed.dims]
    found = [None if at is None else columns.pop(at) for at in named]
    for place, index in enumerate(indexed.indices):
        if found[place] is not None or len(columns) <= int(keep_one):
            continue
        words = [at for at, column in columns.items() if all(cell.is_word for cell in column)]
        fitting = [at for at in sorted({min(columns), *words}) if _holds_labels(columns[at], index)]
        if fitting or words:
            found[place] = columns.pop((fitting or words)[0])
    return [column for column in found if column is not None]


def _holds_labels(column: list[Cell], index: Index) -> bool:
    find = place_finder(index)
    return 2 * sum(find(cell.text) is not None for cell in column) > len(column) or _are_labels(column, index)


def _only_values(columns: dict[int, list[Cell]], headings: list[str], origin: str) -> list[Cell]:
    """Return the one column that holds numbers, or raise an error that asks which is meant."""
    numeric = [at for at, column in columns.items() if not all(cell.is_word or not cell.text for cell in column)]
    if len(numeric) == 1 or len(columns) == 1:
        return columns[(numeric or list(columns))[0]]
    if not any(headings):
        raise InputError(
            f"{origin} has {len(numeric)} columns of numbers. Keep one, or add a header and give 'column'."
        )
    listed = suggest("", (headings[at] for at in numeric))
    raise InputError(f"{origin} has {len(numeric)} columns of numbers. Name one with 'column'. {listed}")


def _placed(values: Array, label_columns: list[list[Cell]], cells: Cells, indexed: IndexedName) -> Array:
    """Put each value at the element that its labels name. Refuse one that is given twice, or lacking without `fill`."""
    places = [_places(column, index, cells) for column, index in zip(label_columns, indexed.indices)]
    names = list(indexed.places)
    result = np.full(indexed.size, np.nan if cells.fill is None else cells.fill)
    rows: dict[int, Cell] = {}
    for flat, value, cell in zip(np.ravel_multi_index(places, indexed.shape).tolist(), values, label_columns[0]):
        if rows.setdefault(flat, cell) is not cell:
            raise InputError(f"{cells.place(cell)}: {names[flat]} is in row {rows[flat].row} too. Keep one of them.")
        result[flat] = value
    if cells.fill is None and len(rows) < indexed.size:
        lacking = next(flat for flat in range(indexed.size) if flat not in rows)
        labels = [index.labels[int(at)] for index, at in zip(indexed.indices, np.unravel_index(lacking, indexed.shape))]
        raise InputError(
            f"{cells.sheet.origin} has {len(rows)} of the {indexed.size} values of {indexed.outline}, and lacks that "
            f"for {', '.join(map(repr, labels))}. Add it, or add fill = 0 beside 'file'."
        )
    return result.reshape(indexed.shape)


def _places(column: list[Cell], index: Index, cells: Cells) -> list[int]:
    """Return the place in the index of each cell's label, or raise an error for one that is unknown."""
    distinct = list(dict.fromkeys(cell.text for cell in column))
    together = places_of(distinct, index)
    places = dict(zip(distinct, together or map(place_finder(index), distinct)))
    found = []
    for cell in column:
        if (place := places[cell.text]) is None:
            raise unknown_label(cell.text, index, cells.place(cell))
        found.append(place)
    return found
