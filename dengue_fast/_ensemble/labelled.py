"""Inputs that are stored as arrays with named dimensions, and the check that their coordinates agree."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dengue_fast._ensemble.entries import GRIDS, grid
from dengue_fast._errors import InputError
from dengue_fast._language.parser import normal_name
from dengue_fast._model.spec import ModelSpec
from dengue_kernels.arrays import Array

# In a recipe's sweep, the entry for values that are among its arrays.
STORED = {"stored": True}
_SAME_TICK = 1e-12  # Two ways to compute one grid differ by less than this share.


class Labelled(NamedTuple):
    """An array with the names of its dimensions."""

    dims: tuple[str, ...]
    values: Array


def label(model: ModelSpec, name: str) -> str:
    """Return what results call an input: a parameter's own name, or `initial_` and a state's."""
    return name if model.is_parameter(name) else f"initial_{name}"


class Store:
    """Arrays by their names in the result. Inputs and coordinates share those names, so each has one value."""

    def __init__(self) -> None:
        self.arrays: dict[str, Labelled] = {}

    def add(self, name: str, values: Array, labels: Mapping[str, Array | None], where: str) -> None:
        """Store an input and its coordinates. `labels` has each of its dimensions, with coordinates or None."""
        self._claim(name, Labelled(tuple(labels), np.array(values, float, order="C")), where)
        for dim, ticks in labels.items():
            if ticks is not None and dim != name:
                ticks = ticks if ticks.dtype.kind in "iuf" else np.array([str(tick) for tick in ticks])
                self._claim(dim, Labelled((dim,), ticks), where)

    def check_grids(self, model: ModelSpec, entries: Mapping[str, Any], origin: str) -> None:
        """Refuse a coordinate that has the name of a parameter or a start, unless `entries` give that the same grid."""
        entries = {normal_name(name): entry for name, entry in entries.items()}
        for name, about in model.quantities.items():
            dim, entry = label(model, name), entries.get(name)
            if dim in self.arrays and entry != STORED:
                entry = {"values": entry} if isinstance(entry, list) else entry
                values = np.empty(0)
                if isinstance(entry, dict) and entry.keys() <= GRIDS.keys():
                    values = grid(entry, about, f"{origin}: {name}")
                self._claim(dim, Labelled((dim,), values), f"{origin}: {name}")

    def _claim(self, name: str, array: Labelled, where: str) -> None:
        """Store an array under a name, or refuse it if that name already holds other values."""
        if not _agree(self.arrays.setdefault(name, array), array):
            raise InputError(
                f"{where} has other coordinates along '{name}' than another input. "
                "Give both the very same values, in the same order, or rename the dimension."
            )


def _agree(a: Labelled, b: Labelled) -> bool:
    """Whether two arrays have the same dimensions and, but for rounding, the same values."""
    if a.dims != b.dims or a.values.shape != b.values.shape:
        return False
    if a.values.dtype.kind in "iuf" and b.values.dtype.kind in "iuf":
        return a is b or np.allclose(a.values, b.values, rtol=_SAME_TICK, atol=0, equal_nan=True)
    return np.array_equal(a.values, b.values)
