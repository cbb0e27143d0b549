"""The end of an outbreak in a population that changes only through its infection, as in an SIR without births.

Every state without infection is then an equilibrium. With x the infected states, x' = M x + ..., where M depends on
the others. If M z = -x has a solution z > 0, then M is stable, and z is the time that will yet be spent infected.
"""

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.linalg.linear import product, solve
from dengue_kernels.symbolic.system import System, Values

_MOST_RATE_CHANGE = 0.1  # The rest of the way may change M z by at most this share of each infected state.
_MOST_MOVEMENT = 1e-3  # Any other state may still move by at most this share of the greatest.
_OVERSHOOT = 2.0  # Rates are looked at so many times as far on as the predicted end.


def rests_without_infection(system: System, infected: Array, y: Array, parameters: Values) -> Array:
    """Return whether each member (n, members) would be at rest if its infection were taken away."""
    return np.asarray(~system.slope(y * ~infected[:, None], parameters).any(axis=0))


def last_states(system: System, infected: Array, y: Array, parameters: Values) -> Array:
    """Return the states (n, members) at which members end if their infection is bound to fade, and else NaN."""
    x, uninfected = y[infected], y * ~infected[:, None]
    rates = system.jacobian(uninfected, parameters)[:, infected]
    spent = solve(-rates[infected], x)
    change = product(rates, spent) * ~infected[:, None]
    beyond = uninfected + _OVERSHOOT * change
    fades = (x > 0).all(axis=0) & (spent > 0).all(axis=0) & (beyond >= 0).all(axis=0)
    fades &= (rates[infected] >= 0)[~np.eye(len(x), dtype=bool)].all(axis=0)
    fades &= (abs(change) <= _MOST_MOVEMENT * uninfected.max(axis=0)).all(axis=0)
    fades &= rests_without_infection(system, infected, beyond, parameters)
    for state in (y, beyond):
        slopes = product(system.jacobian(state, parameters)[infected][:, infected], spent)
        fades &= (abs(slopes + x) <= _MOST_RATE_CHANGE * x).all(axis=0)
    return np.where(fades, uninfected + change, np.nan)
