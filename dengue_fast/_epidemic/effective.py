"""The effective reproduction number Rt: the next-generation number with every rate as it is at one time.

The infected states x obey x' = (F - V) x exactly, if F and V hold the rates for each infected person at the present
prevalence. Rt is the spectral radius of F V^-1. It is R0 at the disease-free state, and 1 at an endemic equilibrium.
Infection that is imported from outside is no part of it.
"""

import functools

import numpy as np

from dengue_fast._epidemic.next_generation import empties, linearisation, spectral_radius
from dengue_fast._model.spec import ModelSpec
from dengue_kernels.arrays import Array
from dengue_kernels.symbolic.graph import ZERO, Formula
from dengue_kernels.symbolic.secants import secants
from dengue_kernels.symbolic.system import Values, take

_MOST_ENTRIES = 2**20  # So many entries of F are held at once.
_TRACE = 1e-100  # It stands for an infected state that is 0, so that a kink there is seen from the side of infection.


@functools.lru_cache(maxsize=32)
def _present_rates(model: ModelSpec) -> Formula:
    """Return a formula for the entries of F and then those of V, row by row, at any state and time."""
    infected, rhs = list(model.infection), dict(zip(model.states, model.system.rhs))
    f, v = [], []
    for row, state in enumerate(infected):
        new_infections, growth = secants([model.infection[state], rhs[state]], infected, owner=row)
        for column in range(len(infected)):
            new, net = new_infections.get(column, ZERO), growth.get(column, ZERO)
            f.append(new)
            v.append(ZERO if new is net else new - net)
    return Formula([*f, *v])


@np.errstate(all="ignore")
def effective_number(model: ModelSpec, y: Array, parameters: Values, t: Array | float = 0.0) -> Array:
    """Rt at the states `y` (n, ...). The parameters and `t` broadcast against the result, whose shape is (...)."""
    shape, k = y.shape[1:], len(model.infection)
    infected = model.infected.reshape(-1, *[1] * len(shape))
    given = model.system.bind(np.where(infected & (y == 0), _TRACE, y), parameters, t)
    values = {name: np.broadcast_to(value, shape).ravel() if np.ndim(value) else value for name, value in given.items()}
    found, length = np.empty(shape).ravel(), max(_MOST_ENTRIES // k**2, 1)
    for first in range(0, len(found), length):
        part = slice(first, first + length)
        f, v = _present_rates(model)(take(values, part), len(found[part])).reshape(2, k, k, -1)
        found[part] = np.where(empties(f, v), spectral_radius(linearisation(model), f, v), np.nan)
    return found.reshape(shape)
