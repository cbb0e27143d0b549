"""A recipe from the arguments of a task function."""

import numbers
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dengue_fast._ensemble import recipe
from dengue_fast._ensemble.recipe import STORED, Labelled, Recipe
from dengue_fast._errors import InputError, shown
from dengue_fast._model.loading import ModelLike, find_model
from dengue_fast._model.settings import known_name

_SECTIONS = {
    "sampling": ("samples", "draws", "sampler", "seed"),
    "solver": ("method", "t_end", "dt", "rtol", "atol", "max_steps"),
    "output": ("times", "variables", "summaries", "critical", "max_equilibria", "max_attractors"),
    "lyapunov": ("lyapunov",),
}
_KEYS = {"sampler": "method", "lyapunov": "function"}
_LONGEST_LIST = 10_000  # Longer grids are stored as arrays, not as text.


def from_arguments(task: str, model: ModelLike, given: Mapping[str, Any]) -> Recipe:
    """`given` holds the sweep's keys; those that are None are left out."""
    origin, spec = f"{task}()", find_model(model)
    document: dict[str, Any] = {"task": task, "model": spec.name}
    arrays: dict[str, Labelled] = {}
    for key, value in given.items():
        if value is None:
            continue
        if key in ("parameters", "initial"):
            if not hasattr(value, "items"):
                raise InputError(f"{origin}: {key} cannot be {shown(value)}. Give a dict of names and values.")
            document[key] = {}
            for name, entry in value.items():
                name = known_name(
                    spec, name, spec.parameters if key == "parameters" else spec.states, f"{origin}: [{key}]"
                )
                along = "draw" if key == "parameters" and task in ("basins", "stability") else "sample"
                document[key][name] = _entry(entry, recipe.label(spec, name), along, arrays, f"{origin}: {key}.{name}")
        elif section := next((section for section, keys in _SECTIONS.items() if key in keys), None):
            document.setdefault(section, {})[_KEYS.get(key, key)] = _plain(value, f"{origin}: {key}")
        else:
            document[key] = _plain(value, f"{origin}: {key}")
    return recipe.from_document(document, spec, arrays, origin, Path())


def _plain(value: Any, where: str) -> Any:
    """The value as TOML would hold it."""
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, str | os.PathLike):
        return str(os.fspath(value))
    if isinstance(value, int | float):
        return value
    if isinstance(value, numbers.Real):
        return float(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(item, where) for key, item in value.items()}
    if isinstance(value, Sequence):
        return [_plain(item, where) for item in value]
    raise InputError(
        f"{where} cannot be {shown(value)}. Give a number, an expression as text, a sequence, "
        "a DataArray, or a frozen distribution such as scipy.stats.gamma(2, scale=0.1)."
    )


def _entry(value: Any, label: str, along: str, arrays: dict[str, Labelled], where: str) -> Any:
    if hasattr(value, "dist") and hasattr(value, "kwds"):
        return _plain({"scipy": value.dist.name, "args": value.args, "kwds": value.kwds}, where)
    if isinstance(value, xr.DataArray) and value.ndim:
        _store(
            value.rename({"sample": along}) if "sample" in value.dims and along not in value.dims else value,
            label,
            arrays,
            where,
        )
        return STORED
    if hasattr(value, "__len__") and np.ndim(np.asarray(value, object)) == 1 and len(value) > _LONGEST_LIST:
        _store(xr.DataArray(np.asarray(value), dims=label), label, arrays, where)
        return STORED
    value = _plain(value, where)
    return {"values": value} if isinstance(value, list) else value


def _store(array: xr.DataArray, label: str, arrays: dict[str, Labelled], where: str) -> None:
    if array.dtype.kind not in "iuf" or not array.size:
        raise InputError(f"{where} is empty, or does not hold numbers. Give at least one number.")
    dims = tuple(map(str, array.dims))
    own = Labelled(dims, np.array(array, float, order="C"))
    if not np.array_equal(arrays.get(label, own).values, own.values, equal_nan=True):
        raise InputError(f"{where} differs from an earlier value's coordinates along '{label}'. Align them first.")
    arrays[label] = own
    for dim in dims:
        if dim in array.indexes and dim != label:
            ticks = array[dim].to_numpy()
            ticks = ticks if ticks.dtype.kind in "iuf" else np.array([str(tick) for tick in ticks])
            if not np.array_equal(arrays.setdefault(dim, Labelled((dim,), ticks)).values, ticks):
                raise InputError(
                    f"{where} has other coordinates along '{dim}' than an earlier value. Align them first."
                )
