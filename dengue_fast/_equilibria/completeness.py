"""All the roots at points that have the same faces, and whether there is reason to think that some are missing.

The check is the index theorem for dissipative systems on the orthant (Hofbauer 1990): the equilibria that no absent
state can invade have indices that sum to 1.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dengue_fast._epidemic.faces import QUICK, Faces
from dengue_fast._epidemic.next_generation import has_groups
from dengue_fast._equilibria import informed_starts, jumps, switches
from dengue_fast._language.gains import turnover
from dengue_fast._structure.points import Points
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.eigen import eigenvalues
from dengue_kernels.linalg.linear import decays, restricted
from dengue_kernels.roots.multistart import Roots
from dengue_kernels.symbolic.system import take

NEUTRAL = 1e-14  # A real part this far below the largest eigenvalue is 0.
_RESIDUAL = 1e-6  # The most that a rate may be at a root, beside the terms that cancel in it,
_FLOOR = 1e-3  # in which a state that may be negative counts as at least this share of the greatest.
_OFFSPRING = 12  # Starts for each known root in a round. One that is as easy to reach is missed once in e^12 times.
_ROUNDS, _BISECTIONS = 8, 2
_FEW_ROOTS = 3  # A point with more gets a second round in any case.


@dataclass(frozen=True)
class RootSet:
    states: Array  # (n, roots)
    point: Array
    spectra: Array  # (free states, roots)
    # For each point:
    degenerate: Array  # It has roots that are not isolated, and are left out.
    overflow: Array
    doubtful: Array

    def replaced(self, at: Array, other: RootSet) -> RootSet:
        """With the findings at the points `at` taken from `other`, which is of those alone."""
        kept, flags = ~np.isin(self.point, at), np.array([self.degenerate, self.overflow, self.doubtful])
        flags[:, at] = other.degenerate, other.overflow, other.doubtful
        return RootSet(
            np.hstack([self.states[:, kept], other.states]),
            np.append(self.point[kept], at[other.point]),
            np.hstack([self.spectra[:, kept], other.spectra]),
            *flags,
        )


def is_neutral(spectra: Array) -> Array:
    """Whether each column of eigenvalues has one that is 0."""
    return np.asarray((abs(spectra) <= NEUTRAL * abs(spectra).max(axis=0, initial=0)).any(axis=0))


def all_roots(faces: Faces, points: Points, whole: Array, invaded: Array, capacity: int) -> RootSet:
    """`whole` (n, points) is a state with the points' totals, and `invaded` marks the points where R0 > 1.

    A few starts do for a plain epidemic model of one group, unless the indices are wrong, there is no endemic state
    where R0 > 1, or three roots lie on one face. Then the search goes on, as it does for all other models.
    """
    model = points.model
    if not model.infection or not switches.is_plain(faces.pinned) or has_groups(model):
        return _thorough(faces, points, whole, faces.roots(points, 0, capacity, starts=whole[None]))
    roots = faces.roots(points, QUICK, capacity)
    found = _examined(faces, points, roots)
    point, support = found.point, found.states > 0
    again = found.doubtful | (invaded & (np.bincount(point, support[model.infected].any(axis=0), len(points)) == 0))
    again[point[2:][(point[2:] == point[:-2]) & (support[:, 2:] == support[:, :-2]).all(axis=0)]] = True
    if not (at := np.flatnonzero(again)).size:
        return found
    return found.replaced(at, _thorough(faces, points.take(at), whole[:, at], roots.take(at)))


def _thorough(faces: Faces, points: Points, whole: Array, roots: Roots) -> RootSet:
    """Many starts, each side of each switch, and offspring. Where doubt is left, bisection and then trajectories."""
    capacity, sides = len(roots.table) - 1, informed_starts.on_each_side(faces, points)
    roots = faces.roots(points, faces.thorough, capacity, starts=sides, known=roots)
    unfinished, near = _bred(faces, points, roots), np.concatenate([whole[None], sides])
    found = _examined(faces, points, roots, near)
    for stage in range(_BISECTIONS + 1):
        if not (at := np.flatnonzero(found.doubtful & ~found.degenerate & ~found.overflow)).size:
            break
        some, before, leaves = points.take(at), roots.take(at), np.zeros(len(at), bool)
        if stage < _BISECTIONS:
            starts = informed_starts.between(faces, some, before, singly=stage > 0)
        else:
            starts, leaves = informed_starts.trajectory_ends(some, whole[:, at])
        more = faces.roots(some, faces.thorough, capacity, starts=starts, known=before, seed=_ROUNDS + stage)
        unfinished[at] = _bred(faces, some, more)
        roots.put(at, more)
        found = found.replaced(at, _examined(faces, some, more, np.concatenate([near[..., at], starts])))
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
        more = faces.roots(some, faces.thorough if turn else 0, capacity, known=before, seed=turn)
        for starts in informed_starts.offspring(before, _OFFSPRING, turn + 1, system.nonnegative):
            more = faces.roots(some, 0, capacity, starts=starts, known=more)
        roots.put(at, more)
        going[at] = (more.count > (before.count if turn else np.minimum(before.count, _FEW_ROOTS))) & ~more.overflow
    return np.asarray(going)


@np.errstate(all="ignore")
def verified(faces: Faces, points: Points, states: Array, point: Array) -> tuple[Array, Array]:
    """Whether the equations as typed hold at each of the states (n, count), and the Jacobian there at fixed totals."""
    system, values = points.model.system, take(points.parameters, point)
    acting = jumps.on_jumps(system, states, values)
    terms = acting.terms
    if not system.nonnegative:
        size = abs(np.vstack([states, points.initial[:, point]])).max(axis=0)
        least = np.maximum(abs(states), _FLOOR * np.where(size > 0, size, 1.0))
        terms = np.fmax(terms, turnover(system)(system.bind(least, values), len(point)))
    sound = np.asarray((abs(acting.rates) <= _RESIDUAL * terms).all(axis=0))
    return sound, faces.jacobian(states, values, acting.jacobian)


def _with_sliding(faces: Faces, points: Points, roots: Roots, near: Array) -> tuple[Array, Array]:
    """The roots and those at rest on a jump, without any that is both."""
    states, point = jumps.roots_on_jumps(faces, points, near)
    own = np.where(roots.kept[point].T[:, None], roots.table[..., point], np.nan)
    new = ~(abs(own - states) <= _RESIDUAL * abs(states).max(axis=0)).all(axis=1).any(axis=0)
    return np.hstack([roots.states, states[:, new]]), np.append(roots.point, point[new])


def _examined(faces: Faces, points: Points, roots: Roots, near: Array | None = None) -> RootSet:
    """Equilibria on a jump are sought from the states `near` (tries, n, points)."""
    states, point = roots.states, roots.point
    if near is not None and jumps.blended(faces.pinned):
        states, point = _with_sliding(faces, points, roots, near)
    sound, jacobian = verified(faces, points, states, point)
    if not sound.all():
        states, point, jacobian = states[:, sound], point[sound], jacobian[..., sound]
    spectra = eigenvalues(jacobian)
    index = 1 - 2 * ((spectra.real > 0).sum(axis=0) % 2)
    if points.model.infection:
        saturated = decays(restricted(jacobian, states[faces.free] == 0, -1.0))
        doubtful = np.bincount(point, index * saturated, len(points)) != 1
    else:  # Nothing bounds a general ODE, but two stable states with no saddle between them are still suspect.
        doubtful = abs(np.bincount(point, index, len(points))) > 1
    suspect = np.flatnonzero(doubtful[point])  # At a bifurcation, indices say nothing.
    doubtful[point[suspect[is_neutral(spectra[:, suspect])]]] = False
    return RootSet(states, point, spectra, roots.degenerate, roots.overflow, doubtful)
