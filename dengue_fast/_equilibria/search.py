"""Every equilibrium, with its eigenvalues.

A quick search is checked by the index theorem for dissipative systems on the orthant (Hofbauer 1990): the
equilibria that no absent state can invade have indices that sum to 1. Where they do not, or three
lie on one face, the search is repeated with twenty times the starts.
"""

from dataclasses import dataclass

import numpy as np

from dengue_fast._attractors import outcomes
from dengue_fast._attractors.limit_sets import Orbits
from dengue_fast._epidemic.disease_free import DiseaseFree, healthy_start
from dengue_fast._model.points import Points
from dengue_fast._model.structure import MOST_FACES, QUICK, THOROUGH, structure
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.eigen import eigenvalues
from dengue_kernels.linalg.linear import add_up, decays, restricted
from dengue_kernels.symbolic.system import take

STATUSES = ("complete", "overflow", "not_isolated", "forced", "incomplete", "invalid")
NOTES = (
    "",
    "There are more equilibria than are listed. In a sweep, raise max_equilibria under [output].",
    "Some equilibria are not isolated: they form a line, or sit exactly at a bifurcation. Of those, only the "
    "disease-free state is listed.",
    "The equations depend on time, so no equilibria are sought. The basins task finds the cycles.",
    f"States can be absent in more than {MOST_FACES} ways, and not all were searched for equilibria.",
    "A parameter or an initial value is not finite, or is out of its range. Check the expressions that set them.",
)
COMPLETE, OVERFLOW, NOT_ISOLATED, FORCED, INCOMPLETE, INVALID = range(len(STATUSES))


@dataclass(frozen=True)
class Equilibria:
    """In order of point; within one, by kind, and then by infection or by the first state."""

    states: Array  # (n, equilibria)
    point: Array
    kind: Array
    spectra: Array  # (n less the conserved totals, equilibria)
    status: Array  # For each point.

    @property
    def growth_rate(self) -> Array:
        return self.spectra.real.max(axis=0, initial=-np.inf)

    @property
    def stable(self) -> Array:
        return self.growth_rate < -1e-14 * abs(self.spectra).max(axis=0, initial=0)

    @property
    def place(self) -> Array:
        """Of each among those of its point."""
        return np.arange(len(self.point)) - np.searchsorted(self.point, self.point)


def equilibria(points: Points, healthy: DiseaseFree | None, capacity: int = 64, r0: Array | None = None) -> Equilibria:
    """Where equilibria form a line, `healthy` stands for the disease-free ones.

    `r0` only saves time: points that are alike share lanes, and so wait less for each other.
    """
    model, form = points.model, structure(points.model)
    if model.disease_free:
        points = Points(model, points.parameters, healthy_start(points))
    status = np.select([~points.valid, points.forced], [INVALID, FORCED], COMPLETE).astype(np.int8)
    if len(form.faces) >= MOST_FACES:
        status[status == COMPLETE] = INCOMPLETE
    pending, parts = np.flatnonzero(points.valid & ~points.forced), []
    if r0 is not None:
        pending = pending[np.argsort(r0[pending])]
    for tries in (QUICK, THOROUGH) if model.infection else (THOROUGH,):
        roots = form.roots(points.take(pending), tries, capacity)
        states, point = roots.states, pending[roots.point]
        jacobian = form.jacobian(states, take(points.parameters, point))
        spectra = eigenvalues(jacobian)
        status[pending[roots.degenerate]], status[pending[roots.overflow]] = NOT_ISOLATED, OVERFLOW
        again = np.zeros(len(points), bool)
        if tries == QUICK:
            again[pending] = _doubtful(states[form.free], roots.point, jacobian, spectra, len(pending))
        parts.append((states[:, ~again[point]], point[~again[point]], spectra[:, ~again[point]]))
        pending = np.flatnonzero(again)

    states, point, spectra = (np.concatenate(columns, axis=-1) for columns in zip(*parts))
    if healthy is not None:
        has_one = np.bincount(
            point[_close(states, healthy.state[:, point], form.laws.size > 0, model.infected)], minlength=len(points)
        )
        lacking = np.flatnonzero(
            (has_one == 0) & ~points.forced & np.isfinite(healthy.state[0]) & (healthy.period == 0)
        )
        extra = healthy.state[:, lacking]
        spectra = np.concatenate([spectra, eigenvalues(form.jacobian(extra, take(points.parameters, lacking)))], axis=1)
        states, point = np.concatenate([states, extra], axis=1), np.concatenate([point, lacking])
    kind = Orbits.of(model, states).kind
    keys = (
        [add_up(states[model.infected]), -add_up(states) * (kind == outcomes.DISEASE_FREE)] if model.infection else []
    )
    order = np.lexsort([*states[::-1], *keys, kind, point])
    return Equilibria(states[:, order], point[order], kind[order], spectra[:, order], status)


def _close(states: Array, healthy: Array, closed: bool, infected: Array) -> Array:
    """Which are the disease-free state. In a closed population its total may lack the initial infected."""
    uninfected = ~states[infected].any(axis=0)
    return uninfected & (closed | (abs(states - healthy) <= 1e-5 * abs(healthy).max(axis=0)).all(axis=0))


def _doubtful(states: Array, point: Array, jacobian: Array, spectra: Array, count: int) -> Array:
    saturated = decays(restricted(jacobian, states == 0, -1.0))
    index = saturated * (1 - 2 * ((spectra.real > 0).sum(axis=0) % 2))
    doubtful = np.bincount(point, index, count) != 1
    support = states > 0
    crowded = (point[2:] == point[:-2]) & (support[:, 2:] == support[:, :-2]).all(axis=0)
    doubtful[point[2:][crowded]] = True
    return doubtful
