"""A recipe from the arguments of a task function."""

import logging
import numbers
from collections.abc import Mapping, Sized
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dengue_fast._ensemble import recipe
from dengue_fast._ensemble.array_intake import sets_elements
from dengue_fast._ensemble.labelled import STORED, Store, label
from dengue_fast._ensemble.plain import plain, series_entries, table_entry
from dengue_fast._ensemble.recipe import Recipe
from dengue_fast._errors import InputError, shown
from dengue_fast._loading.loading import ModelLike, find_model
from dengue_fast._model.settings import targets_of
from dengue_fast._model.spec import ModelSpec
from dengue_fast._tables.series.from_arrays import holds_dates
from dengue_fast._tables.series.time_headings import is_time_heading

_SECTIONS = {
    "sampling": ("samples", "draws", "sampler", "seed"),
    "solver": ("method", "t_end", "dt", "rtol", "atol", "max_steps"),
    "output": (
        "times",
        "variables",
        "summaries",
        "per_interval",
        "critical",
        "prove",
        "max_equilibria",
        "max_attractors",
        "max_bifurcations",
        "max_branches",
        "branch_steps",
    ),
    "lyapunov": ("lyapunov",),
    "continuation": ("along", "between", "at", "cycles", "doublings", "checks", "starts"),
}
_SECTION_OF = {key: section for section, keys in _SECTIONS.items() for key in keys}
_FILE_KEYS = {"sampler": "method", "lyapunov": "function"}  # Arguments that a sweep file spells otherwise.
_LONGEST_LIST = 10_000  # Longer grids are stored as arrays, not as text.
_SHORTEST_RECORD = 24  # A list that may be a record over time has at least the values of two years of months,
_LONGEST_RECORD = 40_000  # and at most those of a century of days.
_SMOOTH = 0.7  # A correlation of neighbouring values that chance does not reach in so long a list.


def from_arguments(task: str, model: ModelLike, given: Mapping[str, Any], origin: str = "") -> Recipe:
    """Return the recipe for a task function's call. `given` holds the sweep's keys, and None stands for none.

    `origin` starts each message, if the function is not named after the task.
    """
    origin, spec = origin or f"{task}()", find_model(model)
    document: dict[str, Any] = {"task": task, "model": spec.name}
    store, frame = Store(), None
    for key, value in given.items():
        if value is None:
            continue
        if key in ("parameters", "initial"):
            if not hasattr(value, "items"):
                raise InputError(f"{origin}: {key} cannot be {shown(value)}. Give a dict of names and values.")
            along = "draw" if key == "parameters" and task in ("basins", "stability") else "sample"
            document[key] = _section(spec, key, value, along, store, origin)
        elif key == "series":
            document[key] = series_entries(value, origin)
        elif key == "table":
            document[key], frame = table_entry(value, origin)
        elif key in _SECTION_OF:
            document.setdefault(_SECTION_OF[key], {})[_FILE_KEYS.get(key, key)] = plain(value, f"{origin}: {key}")
        else:
            document[key] = plain(value, f"{origin}: {key}")
    _warn_of_crossed_rows(spec, given, origin)
    return recipe.from_document(document, spec, store, origin, Path(), frame)


def _warn_of_crossed_rows(model: ModelSpec, given: Mapping[str, Any], origin: str) -> None:
    """Warn if columns of one DataFrame are given as grids, since its rows were probably meant as members."""
    columns = [
        (str(name), value)
        for section in ("parameters", "initial")
        if given.get(section) is not None
        for name, value in given[section].items()
        if hasattr(value, "iloc") and value.ndim == 1 and len(value) > 1 and not sets_elements(model, str(name), value)
    ]
    for _, column in columns:
        names = [name for name, other in columns if other.index.equals(column.index)]
        if len(names) > 1:
            logging.getLogger("dengue_fast").warning(
                "%s: the columns %s are each a grid, so their %d rows are crossed into %s combinations. To run one "
                "member for each row, give the DataFrame as table=. For grids without this warning, give lists.",
                *(origin, ", ".join(names), len(column), f"{len(column) ** len(names):,}"),
            )
            return


def _section(model: ModelSpec, section: str, given: Any, along: str, store: Store, origin: str) -> dict[str, Any]:
    """Return [parameters] or [initial] as a sweep file would hold it. Whole vectors and matrices stay as they are."""
    entries, values = {}, {str(key): value for key, value in given.items()}
    allowed = model.parameters if section == "parameters" else dict.fromkeys(model.states)
    for target in targets_of(model, values, allowed, f"{origin}: [{section}]"):
        value, where = values[target.key], f"{origin}: {section}.{target.key}"
        if sets_elements(model, target.key, value):
            entries[target.key] = _along(value, along) if isinstance(value, xr.DataArray) else value
        elif target.whole and isinstance(value, Sized) and not _is_stored(value):
            entries[target.whole.name] = plain(value, where)  # A list may be a grid, or the rows of a matrix.
        elif target.whole:
            entries[target.whole.name] = _entry(value, label(model, target.whole.name), along, store, where)
        elif target.is_single or _is_stored(value):
            entries |= {name: _entry(value, label(model, name), along, store, where) for name in target.elements}
        else:
            entries[target.key] = _entry(value, target.key, along, store, where)
        if section == "parameters" and _runs_along_time(value):
            logging.getLogger("dengue_fast").warning(
                "%s: parameters.%s seems to run along time, but each of its values makes a run of its own, "
                'in which it is constant. To have it change within a run, give series={"%s": ...}.',
                *(origin, target.key, target.key),
            )
    return entries


def _is_stored(value: Any) -> bool:
    """Whether a value is kept as an array, and not as text: it has named dimensions, or is a very long grid."""
    if isinstance(value, xr.DataArray):
        return value.ndim > 0
    return hasattr(value, "__len__") and np.ndim(np.asarray(value, object)) == 1 and len(value) > _LONGEST_LIST


def _along(array: xr.DataArray, along: str) -> xr.DataArray:
    return array.rename({"sample": along}) if "sample" in array.dims and along not in array.dims else array


def _entry(value: Any, name: str, along: str, store: Store, where: str) -> Any:
    """Return a parameter's or a start's value as a sweep file would hold it. Large or labelled arrays go to the store.

    `along` is the dimension that takes the place of a DataArray's `sample`.
    """
    if hasattr(value, "dist") and hasattr(value, "kwds"):
        return plain({"scipy": value.dist.name, "args": value.args, "kwds": value.kwds}, where)
    if not _is_stored(value):
        value = plain(value, where)
        return {"values": value} if isinstance(value, list) else value
    array = _along(value, along) if isinstance(value, xr.DataArray) else xr.DataArray(np.asarray(value), dims=name)
    if array.dtype.kind not in "iuf" or not array.size:
        raise InputError(f"{where} is empty, or does not hold numbers. Give at least one number.")
    labels = {str(dim): array[dim].to_numpy() if dim in array.indexes else None for dim in array.dims}
    store.add(name, array.to_numpy(), labels, where)
    return STORED


def _runs_along_time(value: Any) -> bool:
    """Whether a value is indexed by time, or is a list that rises and falls smoothly, unlike any grid."""
    if isinstance(value, xr.DataArray):
        return any(is_time_heading(str(dim)) or holds_dates(value[dim]) for dim in value.dims)
    if hasattr(value, "iloc") and (holds_dates(value.index) or is_time_heading(str(value.index.name))):
        return True
    values = np.asarray(value if hasattr(value, "__len__") else (), object)
    if values.ndim != 1 or not _SHORTEST_RECORD <= len(values) <= _LONGEST_RECORD:
        return False
    if not all(isinstance(item, numbers.Real) for item in values):
        return False
    with np.errstate(all="ignore"):
        centred = values.astype(float) - values.astype(float).mean()
        turns = np.diff(centred).min() < 0 < np.diff(centred).max()
        return bool(turns and centred[1:] @ centred[:-1] > _SMOOTH * (centred @ centred))
