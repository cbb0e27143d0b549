"""Traps: regions around stable equilibria that no trajectory leaves, so that a member's journey can end early.

Each equilibrium gets a round one, which holds what comes from any side, and a slender one, which reaches far out along
the slow directions.
"""

import numpy as np

from dengue_fast._attractors.limit_sets import Orbits
from dengue_fast._attractors.portrait import SHAPES, PhasePortrait, default_horizon
from dengue_fast._equilibria.ellipsoids import DIRECTIONS, Surroundings, largest_ellipsoid
from dengue_fast._equilibria.search import Equilibria
from dengue_fast._structure.points import Points, wrapped
from dengue_kernels.arrays import Array

ROUND, SLENDER = range(SHAPES)
_SHORT_OF_OTHERS = 0.8  # A trap reaches at most this share of the way to any other equilibrium.
_ABSENT_SCALE = 0.03  # Of the greatest state, for one that is 0 at the equilibrium.
_ROUNDING = 1e-12  # A state that is this share of the greatest in a general ODE is 0.
_NUMBERS_AT_ONCE = 2**19


def phase_portrait(points: Points, found: Equilibria, horizon: float | None) -> PhasePortrait:
    model, n = points.model, len(points.initial)
    size, typical = abs(points.initial).max(axis=0), np.full((len(points), n), np.nan)
    np.maximum.at(size, found.point, abs(found.states).max(axis=0))
    present = abs(found.states) > _ROUNDING * size[found.point] * (not model.infection)
    np.fmin.at(typical, found.point, np.where(present, abs(found.states), np.nan).T)
    stable = np.flatnonzero(found.stable)
    with np.errstate(all="ignore"):
        block = max(_NUMBERS_AT_ONCE // (n * DIRECTIONS), 1)
        rows = [_traps(points, found, stable[at : at + block]) for at in range(0, len(stable), block)]
    traps = np.concatenate([np.empty((0, SHAPES, n * (n + 2))), *rows])
    sound = np.isfinite(traps).all(axis=2)
    traps = np.where(sound[:, :, None], traps, traps[:, ::-1])[sound.any(axis=1)].reshape(-1, n * (n + 2))
    stable = np.repeat(stable[sound.any(axis=1)], SHAPES)
    point = found.point[stable]
    trapped = Orbits.of(model, wrapped(found.states[:, stable], points.turns[:, point]))
    trapped.family[:] = points.totals.count[point] > 0  # In a closed population, other totals have other equilibria.
    horizons = default_horizon(points, found.spectra, found.point) if horizon is None else np.full(len(points), horizon)
    first_trap = np.searchsorted(point, np.arange(len(points) + 1))
    return PhasePortrait(points, horizons, horizon is None, size, typical.T, traps, trapped, first_trap, True)


def _traps(points: Points, found: Equilibria, which: Array) -> Array:
    """Shape (equilibria, SHAPES, n (n + 2)), with NaN where there is none."""
    at = Surroundings.of(points, found.point[which], found.states[:, which])
    count, n = at.centre.shape
    others = [(found.point == found.point[own]) & (np.arange(len(found.point)) != own) for own in which]
    best, reach = np.full((count, SHAPES, n * (n + 2)), np.nan), np.zeros((count, SHAPES))
    scales = _scales(at.centre, points.initial[:, found.point[which]].T)
    for shape, scale in [*((ROUND, scale) for scale in scales), (SLENDER, scales[1])]:
        matrix, halves = largest_ellipsoid(at, scale, slender=shape == SLENDER)
        for index, other in enumerate(others):
            x = found.states[:, other] - at.centre[index, :, None]
            shrink = min(_SHORT_OF_OTHERS * np.sqrt(((matrix[index] @ x) * x).sum(axis=0).min(initial=np.inf)), 1.0)
            matrix[index], halves[index] = matrix[index] / shrink**2, halves[index] * shrink
        # Members arrive along the slowest direction, so the trap that is longest there is the best.
        length = 1 / (at.slowest.conj() * (matrix @ at.slowest)).real.sum(axis=(1, 2))
        better = length > reach[:, shape]
        reach[better, shape] = length[better]
        best[better, shape] = np.concatenate([at.centre, halves, matrix.reshape(count, -1)], axis=1)[better]
    return best


def _scales(centre: Array, initial: Array) -> list[Array]:
    """Units to try for the states: each its own size, all the same, and between the two."""
    size = abs(centre).max(axis=1, keepdims=True)
    size = np.where(size > 0, size, np.maximum(abs(initial).max(axis=1, keepdims=True), 1.0))
    own = np.where(abs(centre) > _ROUNDING * size, abs(centre), _ABSENT_SCALE * size)
    return [own, np.sqrt(own * size), np.broadcast_to(size, own.shape)]
