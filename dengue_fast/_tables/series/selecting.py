"""The key `select`: find the labels that it picks in a column or along a dimension."""

import contextlib
from typing import Any

import numpy as np

from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._tables.headings import NameMatcher
from dengue_fast._tables.series.columns import DataColumn
from dengue_kernels.arrays import Array

_SAME_LABEL = 2e-7  # Coordinates are often stored in single precision, so 1.1 must pick 1.10000002.


def picked_rows(column: DataColumn, wanted: Any, origin: str) -> Array:
    """Return the positions of the cells that hold a wanted label. `wanted` is a label or a list of them."""
    if wanted == []:
        raise InputError(f"{origin}: select.{column.heading} is empty. List what to pick, or remove it.")
    labels, label_of_row = np.unique(column.texts(), return_inverse=True)
    matcher, numbers = NameMatcher(labels.tolist()), np.array([_as_number(label) for label in labels])
    rows = []
    for label in dict.fromkeys(wanted) if isinstance(wanted, list) else [wanted]:
        number = _as_number(label)
        found = matcher.positions(str(label)) or np.flatnonzero(abs(numbers - number) <= _SAME_LABEL * abs(number))
        if not len(found) and column.cells.dtype.kind == "M":
            with contextlib.suppress(ValueError):
                found = label_of_row[column.cells == np.datetime64(label)]
        if not len(found):
            distances = abs(numbers - number)
            has_nearest = np.isfinite(distances).any()
            remedy = f"The nearest is {labels[np.nanargmin(distances)]}." if has_nearest else ""
            raise InputError(
                f"{origin} has no {column.heading} {shown(label)}, which the series' 'select' picks. "
                + (remedy or suggest(str(label), labels.tolist()))
            )
        rows.append(np.flatnonzero(np.isin(label_of_row, found)))
    return np.concatenate(rows)


def _as_number(label: Any) -> float:
    """Return the finite number that a label spells, such as 1 for "0001", and otherwise NaN."""
    try:
        number = float(str(label).replace(",", "."))
    except ValueError:
        return np.nan
    return number if np.isfinite(number) else np.nan
