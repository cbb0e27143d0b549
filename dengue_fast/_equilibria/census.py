"""All the roots at points that have the same faces, and whether there is reason to think that some are missing.

The check is the index theorem for dissipative systems on the orthant (Hofbauer 1990): the equilibria that no absent
state can invade have indices that sum to 1.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dengue_fast._equilibria import further, switches
from dengue_fast._model.faces import QUICK, THOROUGH, Faces
from dengue_fast._model.gains import turnover
from dengue_fast._model.points import Points
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.eigen import eigenvalues
from dengue_kernels.linalg.linear import decays, restricted
from dengue_kernels.roots.multistart import Roots
from dengue_kernels.symbolic.system import take

NEUTRAL = 1e-14  # A real part this far below the largest eigenvalue is 0.
_RESIDUAL = 1e-6  # The most that a rate may be at a root, beside the terms that cancel in it,
_FLOOR = 1e-9  # in which a state that may be negative counts as at least this share of the greatest.
_OFFSPRING = 12  # Starts for each known root in a round. One that is as easy to reach is missed once in e^12 times.
_ROUNDS = 8


@dataclass(frozen=True)
class Census:
    states: Array  # (n, roots)
    point: Array
    spectra: Array  # (free states, roots)
    # For each point:
    degenerate: Array  # It has roots that are not isolated, and are left out.
    overflow: Array
    doubtful: Array

    def replaced(self, at: Array, other: Census) -> Census:
        """With the findings at the points `at` taken from `other`, which is of those alone."""
        kept, flags = ~np.isin(self.point, at), np.array([self.degenerate, self.overflow, self.doubtful])
        flags[:, at] = other.degenerate, other.overflow, other.doubtful
        return Census(
            np.hstack([self.states[:, kept], other.states]),
            np.append(self.point[kept], at[other.point]),
            np.hstack([self.spectra[:, kept], other.spectra]),
            *flags,
        )


def census(faces: Faces, points: Points, whole: Array, invaded: Array, capacity: int) -> Census:
    """`whole` (n, points) is a state with the points' totals, and `invaded` marks the points where R0 > 1.

    A few starts do for a plain epidemic model, unless the indices are wrong, there is no endemic state where
    R0 > 1, or three roots lie on one face. Then, and for all other models, the search goes on.
    """
    model = points.model
    if not (model.infection and switches.is_plain(faces.pinned)):
        return _thorough(faces, points, whole, faces.roots(points, 0, capacity, starts=whole[None]))
    roots = faces.roots(points, QUICK, capacity)
    found = _examined(faces, points, roots)
    point, support = found.point, found.states > 0
    again = found.doubtful | (invaded & (np.bincount(point, support[model.infected].any(axis=0), len(points)) == 0))
    again[point[2:][(point[2:] == point[:-2]) & (support[:, 2:] == support[:, :-2]).all(axis=0)]] = True
    if not (at := np.flatnonzero(again)).size:
        return found
    return found.replaced(at, _thorough(faces, points.take(at), whole[:, at], roots.take(at)))


def _thorough(faces: Faces, points: Points, whole: Array, roots: Roots) -> Census:
    """Many starts, each side of each switch, offspring while they find more, and last of all trajectories."""
    capacity = len(roots.table) - 1
    roots = faces.roots(points, THOROUGH, capacity, starts=further.on_each_side(faces, points), known=roots)
    unfinished = _bred(faces, points, roots)
    found = _examined(faces, points, roots)
    if (at := np.flatnonzero(found.doubtful & ~found.degenerate & ~found.overflow)).size:
        some = points.take(at)
        ends, leaves = further.trajectory_ends(some, whole[:, at])
        roots = faces.roots(some, THOROUGH, capacity, starts=ends, known=roots.take(at), seed=_ROUNDS)
        unfinished[at] = _bred(faces, some, roots)
        found = found.replaced(at, _examined(faces, some, roots))
        found.doubtful[at[leaves]] = False  # The theorem does not hold there.
    found.doubtful[unfinished] = True
    return found


def _bred(faces: Faces, points: Points, roots: Roots) -> Array:
    """Add to `roots` in rounds, until one finds nothing new. Give a mask of the points at which none did so."""
    system, capacity, going = points.model.system, len(roots.table) - 1, ~roots.overflow
    for turn in range(_ROUNDS):
        if not (at := np.flatnonzero(going)).size:
            break
        some, before = points.take(at), roots.take(at)
        steep = None if switches.is_plain(system) else further.steepest(some, before)
        more = faces.roots(some, THOROUGH if turn else 0, capacity, starts=steep, known=before, seed=turn)
        for starts in further.offspring(before, _OFFSPRING, turn + 1, system.nonnegative):
            more = faces.roots(some, 0, capacity, starts=starts, known=more)
        roots.put(at, more)
        going[at] = (more.count > before.count) & ~more.overflow
    return np.asarray(going)


@np.errstate(all="ignore")
def balanced(points: Points, y: Array, point: Array) -> Array:
    """Whether the equations as typed hold at each of the states y (n, count)."""
    system, values = points.model.system, take(points.parameters, point)
    sizes = turnover(system)(system.bind(y, values), len(point))
    if not system.nonnegative:
        least = np.maximum(abs(y), _FLOOR / _RESIDUAL * abs(np.vstack([y, points.initial[:, point]])).max(axis=0))
        sizes = np.fmax(
            sizes, turnover(system)(system.bind(np.where(least.any(axis=0), least, _FLOOR), values), len(point))
        )
    return np.asarray((abs(system.slope(y, values)) <= _RESIDUAL * sizes).all(axis=0))


def _examined(faces: Faces, points: Points, roots: Roots) -> Census:
    states, point = roots.states, roots.point
    if not (sound := balanced(points, states, point)).all():
        states, point = states[:, sound], point[sound]
    jacobian = faces.jacobian(states, take(points.parameters, point))
    spectra = eigenvalues(jacobian)
    index = 1 - 2 * ((spectra.real > 0).sum(axis=0) % 2)
    if points.model.infection:
        saturated = decays(restricted(jacobian, states[faces.free] == 0, -1.0))
        doubtful = np.bincount(point, index * saturated, len(points)) != 1
    else:  # Nothing bounds a general ODE, but two stable states with no saddle between them are still suspect.
        doubtful = abs(np.bincount(point, index, len(points))) > 1
    suspect = np.flatnonzero(doubtful[point])  # At a bifurcation, indices say nothing.
    sizes = abs(spectra[:, suspect])
    doubtful[point[suspect[(sizes <= NEUTRAL * sizes.max(axis=0, initial=0)).any(axis=0)]]] = False
    return Census(states, point, spectra, roots.degenerate, roots.overflow, doubtful)
