"""The coordinates in which a branch is followed.

In an epidemic model they are the logarithms of the states that are present. Troughs then keep their digits however
deep they are, no state can turn negative, and units do not matter. Logarithms cannot show that an absent strain
invades, so the growth rate of each group of absent states is watched apart.
"""

from __future__ import annotations

import functools

import numpy as np
from scipy.sparse.csgraph import connected_components

from dengue_fast._bifurcations.family import Family
from dengue_kernels.arrays import Array
from dengue_kernels.continuation.field import LOGARITHM, linearised


class Chart:
    """For a branch through the `states` (count, n), which are those of an equilibrium or of a cycle at some `times`."""

    def __init__(self, family: Family, states: Array, position: float, times: Array | None = None) -> None:
        self.family, nonnegative = family, family.system.nonnegative
        self.present = np.asarray(states.any(axis=0) | (not nonnegative))
        # A state that is 0 for part of a cycle, as after a pulse, has no logarithm.
        self.logarithmic = (states[:, self.present] > 0).all(axis=0) & nonnegative
        self.face = self.present.tobytes()
        self.sizes = family.sizes[self.present]
        self.units = np.where(self.logarithmic, LOGARITHM, self.sizes)
        self.size, self._all_logarithmic = len(self.units), bool(self.logarithmic.all())
        self.field = family.equations.rates.field(family.constants, self.present, self.units)
        self.groups = np.empty(0, np.int64)  # For each absent state, the number of its group.
        self.group_count = 0
        if self.size < len(self.present) or family.equations.rates.inputs > 2:  # This also sets the field's inputs.
            inputs = family.inputs(position, np.zeros(len(states)) if times is None else times)
            couplings = np.asarray(linearised(self.field, self.coordinates(states), inputs)[2].any(axis=0))
            self.group_count, self.groups = _groups(couplings.tobytes(), len(couplings))

    def coordinates(self, states: Array) -> Array:
        """Shape (..., present states), from (..., n)."""
        present = states[..., self.present]
        if self._all_logarithmic:
            return np.log(present)
        return np.where(self.logarithmic, np.log(np.where(self.logarithmic, present, 1.0)), present / self.sizes)

    def states(self, coordinates: Array) -> Array:
        """Shape (..., n), from (..., present states)."""
        states = np.zeros((*coordinates.shape[:-1], len(self.present)))
        if self._all_logarithmic:
            states[..., self.present] = np.exp(coordinates)
        else:
            logarithms = np.where(self.logarithmic, coordinates, 0.0)
            states[..., self.present] = np.where(self.logarithmic, np.exp(logarithms), coordinates * self.sizes)
        return states

    def stretches(self, states: Array) -> Array:
        """The derivative of each present state by its coordinate."""
        return np.where(self.logarithmic, states[..., self.present], self.sizes)


@functools.lru_cache(maxsize=1024)
def _groups(couplings: bytes, size: int) -> tuple[int, Array]:
    """The absent states that produce each other form a group, such as the stages of one strain."""
    if not size:
        return 0, np.empty(0, np.int64)
    count, labels = connected_components(np.frombuffer(couplings, bool).reshape(size, size), connection="strong")
    return int(count), labels.astype(np.int64)
