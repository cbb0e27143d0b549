"""States that only follow the others, as the recovered do in many models. They have no say in where a start ends."""

import functools

import numpy as np

from dengue_fast._language.flows import flow_table
from dengue_fast._model.spec import ModelSpec
from dengue_kernels.arrays import Array


@functools.lru_cache(maxsize=32)
def followers(model: ModelSpec) -> Array:
    """Return a mask of the uninfected states that feed none but each other, and decay at rates that no state sets."""
    system, table = model.system, flow_table(model.system)
    found = np.zeros(len(model.states), bool)
    if system.events or model.wraps or not system.smooth:
        return found
    reads = [table.states_in(equation) - {state} for state, equation in zip(model.states, system.rhs)]
    is_linear = np.array([not table.has_states(entry) for entry in system.diagonal]) & ~model.infected
    while True:
        read = frozenset().union(*(states for states, follows in zip(reads, found) if not follows))
        further = is_linear & ~found & ~np.isin(model.states, list(read))
        if not further.any():
            return found
        found |= further
