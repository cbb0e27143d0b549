"""The values of a vector or a matrix, from lists, from tables by label, or from NumPy, pandas and xarray."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dengue_fast._errors import InputError, shown
from dengue_fast._language.indices import Index, IndexedName
from dengue_fast._model.indexed.labels import checked_places, places_of
from dengue_kernels.arrays import Array

_DRAWN_DIMS = ("sample", "draw")


class IndexedData(NamedTuple):
    """Values of shape (*other dimensions, *shape of the name), in the order of its indices."""

    others: dict[str, Array | None]  # The other dimensions, with their coordinates where they have any.
    values: Array


def is_array(value: Any) -> bool:
    """Whether it holds a value for each element, and not one for all."""
    return isinstance(value, list | tuple | Mapping) or bool(getattr(value, "ndim", 0))


def shape_text(shape: Sequence[int]) -> str:
    """Describe a shape in words, for a message."""
    if len(shape) == 2:
        return f"{shape[0]} row(s) of {shape[1]} value(s)"
    return f"{' x '.join(map(str, shape)) or 1} value(s)"


def wrong_shape(found: Sequence[int], indexed: IndexedName, where: str) -> InputError:
    return InputError(f"{where} has {shape_text(found)}, but {indexed.outline} needs {shape_text(indexed.shape)}.")


def flat_items(value: Any, indexed: IndexedName, where: str) -> list[Any]:
    """Return the number or expression for each place, with the last index running fastest."""
    if hasattr(value, "ndim"):
        return list(one_array(value, indexed, where).ravel().tolist())
    items = [value]
    for depth, index in enumerate(indexed.indices):
        items = [item for row in items for item in _in_order(row, index, indexed, where, is_outermost=not depth)]
    if any(map(is_array, items)):
        raise InputError(f"{where} has lists within lists, deeper than {indexed.outline} has indices. Flatten them.")
    return items


def _in_order(row: Any, index: Index, indexed: IndexedName, where: str, is_outermost: bool) -> Sequence[Any]:
    """Return the items of a list, or of a table by label, in the order of the index. Refuse a wrong number."""
    if isinstance(row, Mapping):
        items = dict(zip(checked_places(list(row), index, where), row.values()))
        return [items[place] for place in range(len(index))]
    if is_array(row) and len(row) == len(index):
        return list(row)
    found = f"{len(row)} item(s)" if is_array(row) else f"the single value {shown(row)}"
    raise InputError(
        f"{where} has {found if is_outermost else f'a row with {found}'}, where '{index.name}' has {len(index)} "
        f"labels. {indexed.outline} needs {shape_text(indexed.shape)}."
    )


def one_array(data: Any, indexed: IndexedName, where: str) -> Array:
    """Return the values of a name in the shape of its indices, from data that have no further dimensions.

    Unlike in `indexed_data`, the dimensions of the data may therefore have any names.
    """
    if hasattr(data, "dims") and data.ndim == len(set(data.dims)) == len(indexed.dims):
        own = index_dims(data.sizes, coordinates_of(data), indexed)
        unmatched = [wanted for wanted, dim in zip(indexed.dims, own) if dim is None]
        spare = [dim for dim in data.dims if dim not in own]
        data = data.drop_vars(unmatched, errors="ignore").rename(dict(zip(spare, unmatched)))
    others, values = indexed_data(data, indexed, where)
    for dim, size in zip(others, values.shape):
        if size > 1:
            raise InputError(
                f"{where} has {size} values along '{dim}', which is no index of {indexed.outline}. Select one of them."
            )
    return values.reshape(indexed.shape)


def coordinates_of(data: Any) -> dict[str, Array | None]:
    """Return each dimension of a DataArray, with its coordinates if it has any."""
    return {str(dim): data[dim].to_numpy() if dim in data.coords else None for dim in data.dims}


def indexed_data(data: Any, indexed: IndexedName, where: str) -> IndexedData:
    """Arrange a NumPy array, a pandas Series or DataFrame, or a DataArray by the indices of a name.

    A DataArray may have further dimensions, and may lack an index, along which its values are then the same.
    """
    if hasattr(data, "columns") and len(indexed.indices) == 1 and data.shape[1] == 1:
        data = data.iloc[:, 0]
    if hasattr(data, "iloc") and data.index.nlevels > 1:
        data = data.to_xarray()
    try:
        values = np.asarray(data, float)
    except (TypeError, ValueError):
        raise InputError(f"{where} does not hold numbers alone. Give labels as its index or coordinates.") from None
    if hasattr(data, "dims"):
        if len(set(data.dims)) < data.ndim:  # netCDF lets a square matrix have one dimension twice.
            ticks = coordinates_of(data)
            return IndexedData({}, in_index_order(values, [ticks[dim] for dim in data.dims], indexed, where))
        return arranged(values, coordinates_of(data), indexed, where)
    axes = [list(axis) for axis in data.axes] if hasattr(data, "iloc") else [None] * values.ndim
    return IndexedData({}, in_index_order(values, axes, indexed, where))


def in_index_order(values: Array, labels: Sequence[Any], indexed: IndexedName, where: str) -> Array:
    """Arrange values whose axes have no names, and perhaps labels. Labels may show that a matrix is transposed."""
    if values.ndim != len(indexed.indices):
        raise wrong_shape(values.shape, indexed, where)
    if values.ndim == 2 and not _fits(values.shape, labels, indexed.indices):
        are_labelled = any(axis is not None and not _only_count(axis) for axis in labels)
        if are_labelled and _fits(values.shape[::-1], labels[::-1], indexed.indices):
            values, labels = values.T, labels[::-1]
    if values.shape != indexed.shape and all(axis is None or _only_count(axis) for axis in labels):
        raise wrong_shape(values.shape, indexed, where)
    for axis, (ticks, index) in enumerate(zip(labels, indexed.indices)):
        if ticks is not None:
            values = values.take(np.argsort(checked_places(ticks, index, where)), axis)
    if values.shape != indexed.shape:
        raise wrong_shape(values.shape, indexed, where)
    return values


def _only_count(labels: Sequence[Any]) -> bool:
    """Whether they are the 0, 1, ... that pandas gives to what has no labels."""
    return list(map(str, labels)) == list(map(str, range(len(labels))))


def _fits(shape: Sequence[int], labels: Sequence[Sequence[Any] | None], indices: Sequence[Index]) -> bool:
    """Return whether each axis has the length of its index and, if it has labels, those of that index."""
    return all(
        size == len(index) and (ticks is None or places_of(ticks, index) is not None)
        for size, ticks, index in zip(shape, labels, indices)
    )


def index_dims(sizes: Mapping[str, int], labels: Mapping[str, Any], indexed: IndexedName) -> list[str | None]:
    """Return, for each index of the name, the dimension of some data that runs along it, or None.

    A dimension has the name that results give it. Failing that, its coordinates are the labels of the index; or the
    data are a matrix of the right shape, whose dimensions have no coordinates.
    """
    found: list[str | None] = [dim if dim in sizes else None for dim in indexed.dims]
    is_bare_matrix = len(sizes) > 1 and tuple(sizes.values()) == indexed.shape
    for place, index in enumerate(indexed.indices):
        for dim in sizes:
            if found[place] or dim in found or dim in _DRAWN_DIMS or sizes[dim] != len(index):
                continue
            if labels[dim] is None:
                runs_along = is_bare_matrix
            else:  # Coordinates such as 1 to 4 are as likely those of scenarios.
                are_telling = is_bare_matrix or labels[dim].dtype.kind not in "iuf"
                runs_along = are_telling and places_of(labels[dim], index) is not None
            if runs_along:
                found[place] = dim
    return found


def arranged(values: Array, labels: Mapping[str, Array | None], indexed: IndexedName, where: str) -> IndexedData:
    """Arrange values whose axes are named. `labels` has each dimension, with its coordinates if it has any."""
    dims, sizes = list(labels), dict(zip(labels, values.shape))
    own = index_dims(sizes, labels, indexed)
    others = {dim: ticks for dim, ticks in labels.items() if dim not in own}
    for dim, index in zip(own, indexed.indices):
        if dim is not None and (ticks := labels[dim]) is not None:
            order = np.argsort(checked_places(list(ticks), index, f"{where}, along '{dim}'"))
            values = values.take(order, dims.index(dim))
        elif dim is not None and sizes[dim] != len(index):
            raise InputError(f"{where} has {sizes[dim]} value(s) along '{dim}'. Give {len(index)}: {index.described}")
    if any(own) and None in own:
        for dim, index, wanted in zip(own, indexed.indices, indexed.dims):
            alike = [other for other in others if other not in _DRAWN_DIMS and sizes[other] == len(index)]
            if dim is None and alike:
                raise InputError(
                    f"{where} has a dimension '{alike[0]}', which may or may not be meant for {indexed.outline}. "
                    f"Rename it to '{wanted}', or add that dimension."
                )
    values = values.transpose([dims.index(dim) for dim in (*others, *filter(None, own))])
    outer = values.shape[: len(others)]
    values = values.reshape([*outer, *(sizes[dim] if dim else 1 for dim in own)])
    return IndexedData(others, np.broadcast_to(values, (*outer, *indexed.shape)))
