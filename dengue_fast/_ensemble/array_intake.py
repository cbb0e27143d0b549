"""Take whole vectors and matrices into a sweep, from files and from Python, and store them for its recipe."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dengue_fast._ensemble.labelled import STORED, Store, label
from dengue_fast._files.schema import validate
from dengue_fast._files.text import parse_toml
from dengue_fast._language.indices import IndexedName
from dengue_fast._language.parser import normal_name
from dengue_fast._model.indexed.array_values import IndexedData, coordinates_of, index_dims, indexed_data
from dengue_fast._model.indexed.labels import place_finder
from dengue_fast._model.indexed.targets import check_over, is_wrapped
from dengue_fast._model.settings import targets_of
from dengue_fast._model.spec import ModelSpec
from dengue_kernels.arrays import Array

_log = logging.getLogger("dengue_fast")


def sets_elements(model: ModelSpec, key: str, value: Any) -> bool:
    """Whether a value from Python has one for each element of a name. If not, it is a grid or a draw for all."""
    if (indexed := model.notation.indexed.get(normal_name(key))) is None:
        return False
    if hasattr(value, "dims"):
        return any(index_dims(value.sizes, coordinates_of(value), indexed))
    if hasattr(value, "iloc") and value.ndim == 1:
        labels, (index, *_) = value.index, indexed.indices
        is_labelled = labels.name == index.name or (
            labels.dtype.kind not in "iuf" and place_finder(index)(labels[0]) is not None
        )
        return is_labelled or labels.nlevels > 1 or list(labels) == list(index.labels)
    return getattr(value, "ndim", 0) > 1


def with_arrays(
    document: Mapping[str, Any], model: ModelSpec, store: Store, origin: str, folder: Path
) -> dict[str, Any]:
    """Return the sweep with its vectors and matrices moved to the store.

    Those that are typed out stay in its text, in the one form `{ value = [...] }`, which no grid has.
    """
    document = dict(document)
    for section, allowed in (("parameters", model.parameters), ("initial", dict.fromkeys(model.states))):
        if not model.notation.indexed or not isinstance(document.get(section), dict):
            continue
        entries = document[section] = dict(document[section])
        for target in targets_of(model, entries, allowed, f"{origin}: [{section}]"):
            indexed, entry, where = target.whole, entries[target.key], f"{origin}: {section}.{target.key}"
            if indexed is None:
                continue
            if isinstance(entry, dict) and "file" in entry:
                data = IndexedData({}, _from_file(entry, indexed, folder, origin, (section, target.key)))
            elif hasattr(entry, "ndim"):
                data = indexed_data(entry, indexed, where)
            else:
                entries[target.key] = _typed_entry(entry, indexed, where)
                continue
            # An element that does not exist, or that another key sets, has no value here.
            is_set = np.reshape([element in target.elements for element in indexed.places], indexed.shape)
            labels = data.others | dict.fromkeys(indexed.dims)
            store.add(label(model, indexed.name), np.where(is_set, data.values, np.nan), labels, where)
            entries[target.key] = STORED
    return document


def _from_file(
    entry: Mapping[str, Any], indexed: IndexedName, folder: Path, origin: str, path: tuple[str, ...]
) -> Array:
    """Read `{ file = ... }`, which stands at `path` in its document."""
    from dengue_fast._tables.arrays import ArrayFileKeys, read_array_file  # Most runs need not load the readers.

    check_over(entry.get("over"), indexed, f"{origin}: {'.'.join(path)}")
    keys = {key: str(value) if key == "file" else value for key, value in entry.items() if key != "over"}
    return read_array_file(folder, validate(ArrayFileKeys, keys, origin, path), indexed)


def with_arrays_read(model: ModelSpec, settings: Mapping[str, Any], origin: str) -> dict[str, Any]:
    """Return settings for one point, with the values of a vector or a matrix in place of its file or its TOML text.

    On the command line, that text is what follows `--set beta=`, as in `[9, 8]` or `{file = "beta.csv"}`.
    """
    read = dict(settings)
    for key, value in settings.items():
        if indexed := model.notation.indexed.get(normal_name(str(key))):
            if isinstance(value, str) and value.lstrip().startswith(("[", "{")):
                value = parse_toml(f"value = {value}", f"{origin}: {key}")["value"]
            has_file = isinstance(value, Mapping) and "file" in value
            read[key] = _from_file(value, indexed, Path(), origin, (str(key),)) if has_file else value
    return read


def _typed_entry(entry: Any, indexed: IndexedName, where: str) -> Any:
    """Return a typed entry with a key that says what it is: `value` for the elements, or `values` for a grid.

    Rows, and tables by label, can only be meant for the elements. A flat list is a grid, as it is for any name.
    """
    has_rows = isinstance(entry, list) and any(isinstance(item, list | dict) for item in entry)
    by_label = isinstance(entry, dict) and not is_wrapped(entry) and entry.keys() & indexed.indices[0].positions.keys()
    if has_rows or by_label:
        return {"value": entry}
    if isinstance(entry, list) and (len(entry),) == indexed.shape and len(entry) > 1:
        _log.warning(
            "%s is a list, and so a grid: each of its values sets every element, in a run of its own. To give each "
            "element one of them, write { over = [\"%s\"], value = [...] }, or give a DataArray along '%s'. "
            "To keep the grid without this warning, write { values = [...] }.",
            *(where, indexed.dims[0], indexed.dims[0]),
        )
    return {"values": entry} if isinstance(entry, list) else entry
