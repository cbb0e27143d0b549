"""The starts from which Newton's method searches a face, before anything is known of its roots.

They have the shape (tries, 4, n). The root finder multiplies the four rows by four scales of each point, and adds
them up. A start that is NaN is left out. A state's part depends on its name, and not on its place.
"""

from collections.abc import Sequence

import numpy as np

from dengue_fast._structure.sampling import draws, named_draws
from dengue_kernels.arrays import Array

QUICK_STARTS = 5  # On each face.
# The scales: each state's own size; the greatest state; the point's initial values; and the smallest state.
_OWN, _GREATEST, _INITIAL, _SMALLEST = range(4)
_LARGE = 1e4  # Some starts are this many times the initial values.
# The first starts on a face with infection: the shares of the uninfected and of the infected states.
_FIRST_SHARES = ((1, 1e-7), (0.1, 0.1), (0.5, 0.01), (0.5, 0.5))
_INITIAL_TRACE = 1e-4  # Of the greatest state: what is added to each of the initial values.


def general_starts(states: Sequence[str], tries: int, seed: int) -> Array:
    """Return starts for a general ODE: its initial values, the origin, and states of either sign over four decades."""
    starts = np.zeros((tries, 4, len(states)))
    if not tries:
        return starts
    level, first, second = _draws(states, tries, seed)
    starts[:, _OWN] = (2 * first - 1) * 10 ** (4.5 * level**2 - 0.5) * 10 ** (2 * (second - 0.5) * level)
    # A quarter have one scale for all states, and a quarter are positive.
    starts[1::4, _GREATEST], starts[1::4, _OWN] = starts[1::4, _OWN], 0
    starts[2::4, _OWN] = abs(starts[2::4, _OWN])
    starts[:2] = 0
    starts[0, _INITIAL] = 1
    return starts


def epidemic_starts(states: Sequence[str], face: Array, infected: Array, tries: int, seed: int) -> Array:
    """Return starts on a face. `infected` also marks the states that come and go with infection, like the recovered."""
    starts = np.zeros((tries, 4, len(states)))
    if not tries:
        return starts
    level, each, _ = _draws(states, tries, seed)
    unevenness, largeness = draws(4 + 100 * seed, 2, tries, 1)
    starts[:, _OWN] = ~infected * 10 ** (0.5 - 2.5 * each * unevenness)
    starts[:, _GREATEST] = infected * 10 ** (-6 * level**2 - 3 * each * unevenness)
    starts[9::3] *= _LARGE ** largeness[9::3, :, None]
    # First a trace of infection, then larger amounts, then the model's own start.
    for start, (uninfected_share, infected_share) in zip(starts, _FIRST_SHARES):
        start[_OWN], start[_GREATEST] = uninfected_share * ~infected, infected_share * infected
    own_start = starts[len(_FIRST_SHARES)]
    own_start[_OWN], own_start[_GREATEST], own_start[_INITIAL] = 0, _INITIAL_TRACE, 1
    if not face[infected].any():  # Start from far above too, since the initial values may be a small colony.
        starts[2], starts[3] = own_start, 0
        starts[3, [_OWN, _INITIAL]] = _LARGE
        if tries == QUICK_STARTS:
            starts[4:] = np.nan
    return np.asarray(starts * face)


def with_small_infection(starts: Array) -> Array:
    """Return the same starts (..., 4, n) with the infection at the scale of the smallest state, not of the greatest."""
    return starts[..., [_OWN, _SMALLEST, _INITIAL, _GREATEST], :]


def _draws(states: Sequence[str], tries: int, seed: int) -> tuple[Array, Array, Array]:
    """Return numbers between 0 and 1: one for each start (tries, 1), and two for each of its states (tries, n)."""
    key = 3 + 100 * seed
    return draws(key, tries, 1), named_draws(key, states, tries).T, named_draws(key + 1, states, tries).T
