"""All the roots at points that have the same faces, and whether there is reason to think that some are missing.

The check is the index theorem for dissipative systems on the orthant (Hofbauer 1990): the equilibria that no absent
state can invade have indices that sum to 1. An index is -1 if an odd number of eigenvalues is unstable, and else 1.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dengue_fast._epidemic.face_starts import QUICK_STARTS
from dengue_fast._epidemic.faces import MOST_STATES_SEARCHED_THOROUGHLY, Faces
from dengue_fast._epidemic.next_generation import has_groups
from dengue_fast._equilibria import informed_starts, jumps
from dengue_fast._equilibria.sides import is_plain
from dengue_fast._language.terms import turnover
from dengue_fast._structure.points import Points
from dengue_fast._tolerances import NEUTRAL_EIGENVALUE, RESIDUAL_TOLERANCE
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.eigen import eigenvalues
from dengue_kernels.linalg.linear import decays, restricted
from dengue_kernels.roots.multistart import Roots
from dengue_kernels.symbolic.system import take

_LEAST_SIGNED_SIZE = 1e-3  # In a residual's terms, a state that may be negative counts as this share of the greatest.
_STARTS_PER_ROOT = 12  # In a round. A root that is as easy to reach as a known one is missed once in e^12 times.
_ROUNDS = 8  # The most rounds of further starts, in the search for roots that were missed.
_BISECTIONS = 2  # The tries by bisection, before the ends of trajectories are tried.
_FEW_ROOTS = 3  # A point with more gets a second round in any case.


@dataclass(frozen=True)
class RootSet:
    """The verified roots of some points."""

    states: Array  # (n, roots)
    point: Array  # (roots,)
    spectra: Array  # (free states, roots)
    # For each point:
    degenerate: Array  # It has roots that are not isolated, and are left out.
    overflow: Array  # It has more roots than there is room for.
    doubtful: Array  # Some roots may be missing.

    def replaced(self, at: Array, other: RootSet) -> RootSet:
        """Return a copy with the findings at the points `at` taken from `other`, which is of those alone."""
        kept, flags = ~np.isin(self.point, at), np.array([self.degenerate, self.overflow, self.doubtful])
        flags[:, at] = other.degenerate, other.overflow, other.doubtful
        return RootSet(
            np.hstack([self.states[:, kept], other.states]),
            np.append(self.point[kept], at[other.point]),
            np.hstack([self.spectra[:, kept], other.spectra]),
            *flags,
        )


def is_neutral(spectra: Array) -> Array:
    """Return whether each column of eigenvalues has one that is 0."""
    return np.asarray((abs(spectra) <= NEUTRAL_EIGENVALUE * abs(spectra).max(axis=0, initial=0)).any(axis=0))


def all_roots(
    faces: Faces, points: Points, population: Array, invaded: Array, capacity: int, *, quickly: bool
) -> RootSet:
    """Return the roots of each point. `population` (n, points) has their totals, and `invaded` marks where R0 > 1.

    A few starts do for a plain epidemic model of one group, unless the indices are wrong, there is no endemic state
    where R0 > 1, or three roots lie on one face. Then the search goes on, as it does for all other models.
    `quickly` treats a model of several groups like one of a single group.
    A very large model gets only the few starts, and so its roots are always marked as doubtful.
    """
    model = points.model
    if len(model.states) > MOST_STATES_SEARCHED_THOROUGHLY:
        found = _examined(faces, points, faces.roots(points, QUICK_STARTS, capacity, starts=population[None]))
        found.doubtful[:] = True
        return found
    if not model.infection or not is_plain(faces.pinned) or (has_groups(model) and not quickly):
        return _searched_thoroughly(
            faces, points, population, faces.roots(points, 0, capacity, starts=population[None])
        )
    roots = faces.roots(points, QUICK_STARTS, capacity)
    found = _examined(faces, points, roots)
    point, support = found.point, found.states > 0
    has_endemic = np.bincount(point, support[model.infected].any(axis=0), len(points)) > 0
    again = found.doubtful | (invaded & ~has_endemic)
    # A point's roots come face by face. So three share a face if a root has that of the last but one.
    is_third_on_face = (point[2:] == point[:-2]) & (support[:, 2:] == support[:, :-2]).all(axis=0)
    again[point[2:][is_third_on_face]] = True
    at = np.flatnonzero(again)
    if not at.size:
        return found
    return found.replaced(at, _searched_thoroughly(faces, points.take(at), population[:, at], roots.take(at)))


def _searched_thoroughly(faces: Faces, points: Points, population: Array, roots: Roots) -> RootSet:
    """Go on from `roots` with many starts, each side of each switch, and restarts from the roots found.

    Where the indices are still wrong, bisection follows, and then the ends of trajectories.
    """
    sides = informed_starts.on_each_side(faces, points)
    roots = faces.roots(points, faces.thorough_starts, roots.capacity, starts=sides, known=roots)
    unfinished, near = _restart_from_roots(faces, points, roots), np.concatenate([population[None], sides])
    found = _examined(faces, points, roots, near)
    for stage in range(_BISECTIONS + 1):
        at = np.flatnonzero(found.doubtful & ~found.degenerate & ~found.overflow)
        if not at.size:
            break
        some, before, leaves = points.take(at), roots.take(at), np.zeros(len(at), bool)
        if stage < _BISECTIONS:
            starts = informed_starts.by_bisection(faces, some, before, singly=stage > 0)
        else:
            starts, leaves = informed_starts.trajectory_ends(some, population[:, at])
        more = faces.roots(
            some, faces.thorough_starts, roots.capacity, starts=starts, known=before, seed=_ROUNDS + stage
        )
        unfinished[at] = _restart_from_roots(faces, some, more)
        roots.put(at, more)
        found = found.replaced(at, _examined(faces, some, more, np.concatenate([near[..., at], starts])))
        found.doubtful[at[leaves]] = False  # The theorem does not hold there.
    found.doubtful[unfinished] = True
    return found


def _restart_from_roots(faces: Faces, points: Points, roots: Roots) -> Array:
    """Add to `roots` in rounds, until one finds nothing new. Return a mask of the points where new ones kept coming."""
    going = ~roots.overflow
    for turn in range(_ROUNDS):
        at = np.flatnonzero(going)
        if not at.size:
            break
        some, before, is_first = points.take(at), roots.take(at), turn == 0
        more = faces.roots(some, 0 if is_first else faces.thorough_starts, roots.capacity, known=before, seed=turn)
        for starts in informed_starts.from_pairs_of_roots(points.model.system, before, _STARTS_PER_ROOT, turn + 1):
            more = faces.roots(some, 0, roots.capacity, starts=starts, known=more)
        roots.put(at, more)
        enough = np.minimum(before.count, _FEW_ROOTS) if is_first else before.count
        going[at] = (more.count > enough) & ~more.overflow
    return np.asarray(going)


@np.errstate(all="ignore")
def verified(faces: Faces, points: Points, states: Array, point: Array) -> tuple[Array, Array]:
    """Return whether the equations as typed hold at the states (n, count), and the Jacobian there at fixed totals."""
    system, values = points.model.system, take(points.parameters, point)
    acting = jumps.acting_rates(system, states, values)
    terms = acting.terms
    if not system.nonnegative:
        size = abs(np.vstack([states, points.initial[:, point]])).max(axis=0)
        least = np.maximum(abs(states), _LEAST_SIGNED_SIZE * np.where(size > 0, size, 1.0))
        terms = np.fmax(terms, turnover(system)(system.bind(least, values), len(point)))
    holds = np.asarray((abs(acting.rates) <= RESIDUAL_TOLERANCE * terms).all(axis=0))
    return holds, faces.jacobian(states, values, acting.jacobian)


def _with_sliding(faces: Faces, points: Points, roots: Roots, near: Array) -> tuple[Array, Array]:
    """Return the states and points of the roots and of the sliding equilibria, with none listed twice."""
    states, point = jumps.roots_on_jumps(faces, points, near)
    known = np.where(roots.kept[:, None, point], roots.table[..., point], np.nan)
    is_new = ~(abs(known - states) <= RESIDUAL_TOLERANCE * abs(states).max(axis=0)).all(axis=1).any(axis=0)
    return np.hstack([roots.states, states[:, is_new]]), np.append(roots.point, point[is_new])


def _examined(faces: Faces, points: Points, roots: Roots, near: Array | None = None) -> RootSet:
    """Verify the roots, take their eigenvalues, and sum their indices.

    Sliding equilibria are sought too, if there are states `near` (tries, n, points) to start from.
    """
    states, point = roots.states, roots.point
    if near is not None and jumps.jump_surfaces(points.model.system):
        states, point = _with_sliding(faces, points, roots, near)
    holds, jacobian = verified(faces, points, states, point)
    if not holds.all():
        states, point, jacobian = states[:, holds], point[holds], jacobian[..., holds]
    spectra = eigenvalues(jacobian)
    index = 1 - 2 * ((spectra.real > 0).sum(axis=0) % 2)
    if points.model.infection:
        resists_invasion = decays(restricted(jacobian, states[faces.free] == 0, -1.0))
        doubtful = np.bincount(point, index * resists_invasion, len(points)) != 1
    else:  # Nothing bounds a general ODE, but two stable states with no saddle between them are still suspect.
        doubtful = abs(np.bincount(point, index, len(points))) > 1
    suspect = np.flatnonzero(doubtful[point])  # At a bifurcation, indices say nothing.
    doubtful[point[suspect[is_neutral(spectra[:, suspect])]]] = False
    return RootSet(states, point, spectra, roots.degenerate, roots.overflow, doubtful)
