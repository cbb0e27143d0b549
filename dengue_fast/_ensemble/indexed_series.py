"""Series with an element for each label of an index, such as the temperature of each patch."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from dengue_fast._errors import InputError
from dengue_fast._language.indices import IndexedName, bare_name
from dengue_fast._model.indexed.array_values import arranged, index_dims
from dengue_fast._model.indexed.labels import place_finder
from dengue_fast._model.keys import SeriesKeys
from dengue_fast._model.spec import ModelSpec
from dengue_fast._tables.series.readings import Readings

_COLUMNS = "column"  # What the readers call the dimension of a table's columns, unless a key names it.


def series_by_name(model: ModelSpec) -> dict[str, SeriesKeys]:
    """Return the model's series as they were typed: elements that share one entry come under their bare name."""
    typed = {}
    for name, keys in model.series.items():
        indexed = model.notation.indexed.get(bare_name(name))
        if indexed and indexed.name in typed:
            continue
        is_shared = indexed and all(model.series.get(element) is keys for element in indexed.places)
        typed[bare_name(name) if is_shared else name] = keys
    return typed


def with_index_dimension(keys: SeriesKeys, indexed: IndexedName) -> SeriesKeys:
    """Return the keys with the columns of a file set to lie along the index, unless they say otherwise."""
    if keys.file is None or keys.dimension or keys.column or Path(keys.file).suffix.lower() == ".nc":
        return keys
    return keys.model_copy(update={"dimension": indexed.dims[0]})


def along_indices(found: Readings, keys: SeriesKeys, indexed: IndexedName, where: str) -> Readings:
    """Return the readings with the indices as their last dimensions before time, in the order of their labels.

    Readings that have none of the indices serve every element, and stay as they are.
    """
    found = _with_index_named(found, keys, indexed)
    if not any(index_dims(dict(zip(found.labels, found.values.shape)), found.labels, indexed)):
        return found
    others, values = arranged(found.values, {**found.labels, "@time": None}, indexed, where)
    del others["@time"]
    labels = others | {dim: np.array(index.labels) for dim, index in zip(indexed.dims, indexed.indices)}
    return replace(found, values=np.moveaxis(values, len(others), -1), labels=labels)


def _with_index_named(found: Readings, keys: SeriesKeys, indexed: IndexedName) -> Readings:
    """Give the name of the index to the dimension that is meant for it, so that a mistyped label is refused."""
    index, wanted = indexed.indices[0], indexed.dims[0]
    find = place_finder(index)
    for axis, (dim, ticks) in enumerate(found.labels.items()):
        if ticks is None or len(indexed.dims) > 1 or (wanted in found.labels and dim != wanted):
            continue
        has_a_label = any(find(tick) is not None for tick in ticks)
        if not (dim in (wanted, _COLUMNS) or (has_a_label and ticks.dtype.kind not in "iuf")):
            continue
        if not has_a_label and len(ticks) == 1 < len(index):  # One column for all.
            labels = {other: each for other, each in found.labels.items() if other != dim}
            return replace(found, values=found.values.squeeze(axis), labels=labels)
        is_listed_in_order = not has_a_label and keys.column is not None
        renamed = {wanted if other == dim else other: each for other, each in found.labels.items()}
        return replace(found, labels=renamed | ({wanted: None} if is_listed_in_order else {}))
    return found


def check_every_element(found: Readings, indexed: IndexedName, where: str) -> None:
    """Refuse a series in which some element has no data for any member, since nothing could then run.

    Where only some members lack the data, those are flagged later.
    """
    is_empty = np.isnan(found.values).all(axis=-1)
    if set(indexed.dims) <= found.labels.keys() and (lacking := is_empty.reshape(-1, indexed.size).all(axis=0)).any():
        raise InputError(
            f"{where} lacks values that {list(indexed.places)[lacking.argmax()]} needs. "
            'Fill them in, or give the series gaps = "interpolate".'
        )
