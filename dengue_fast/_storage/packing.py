"""Store many small arrays as one array for each name and a table of contents, since each array in a file is costly."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from dengue_fast._job import Slab
from dengue_kernels.arrays import Array


def pack(rows: Iterable[tuple[Any, Mapping[str, Array]]]) -> tuple[list[Any], dict[str, Array]]:
    """Pack rows that each have a label and named arrays. Return the contents, fit for JSON, and the joined arrays."""
    contents, columns = [], defaultdict(list)
    for label, arrays in rows:
        contents.append([label, {name: values.shape for name, values in arrays.items()}])
        for name, values in arrays.items():
            columns[name].append(values.ravel())
    return contents, {name: np.concatenate(pieces) for name, pieces in columns.items()}


def unpack(contents: list[Any], columns: Mapping[str, Array]) -> Iterator[tuple[Any, dict[str, Array]]]:
    """Yield the rows that `pack` was given, each with those of its arrays whose names are in `columns`."""
    used = dict.fromkeys(columns, 0)
    for label, shapes in contents:
        arrays = {}
        for name, shape in shapes.items():
            if name in columns:
                first = used[name]
                used[name] += math.prod(shape)
                arrays[name] = columns[name][first : used[name]].reshape(shape)
        yield label, arrays


def pack_slabs(slabs: Iterable[Slab]) -> tuple[list[Any], dict[str, Array]]:
    """Pack slabs, each labelled by its offset."""
    return pack((int(offset), {name: values}) for name, offset, values in slabs)


def unpack_slabs(contents: list[Any], columns: Mapping[str, Array]) -> list[Slab]:
    """Return the slabs that `pack_slabs` was given."""
    return [
        Slab(name, offset, values) for offset, arrays in unpack(contents, columns) for name, values in arrays.items()
    ]
