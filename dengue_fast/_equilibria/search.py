"""Every equilibrium, with its eigenvalues."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dengue_fast._attractors import outcomes
from dengue_fast._attractors.limit_sets import Orbits
from dengue_fast._epidemic.disease_free import DiseaseFree
from dengue_fast._epidemic.faces import MOST_FACES, QUICK, Faces, group_by_faces
from dengue_fast._epidemic.population import disease_free_population
from dengue_fast._equilibria.completeness import NEUTRAL, RootSet, all_roots, is_neutral, verified
from dengue_fast._equilibria.jumps import on_jumps
from dengue_fast._long_term.counters import analysed, counters
from dengue_fast._long_term.limit_system import why_no_limit_system
from dengue_fast._structure.points import NEVER, Points, wrapped
from dengue_fast._structure.structure import structure
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.eigen import eigenvalues
from dengue_kernels.linalg.linear import add_up
from dengue_kernels.symbolic.system import take

STATUSES = ("complete", "overflow", "not_isolated", "forced", "incomplete", "invalid")
NOTES = (
    "",
    "There are more equilibria than are listed. In a sweep, raise max_equilibria under [output].",
    "Some equilibria are not isolated: they form a line, or sit exactly at a bifurcation. Of those, only the "
    "disease-free state is listed. An eigenvalue of 0 along the line makes it neutral at best, even if R0 < 1.",
    "The equations depend on time, so no equilibria are sought. The basins task finds the cycles.",
    "Some equilibria may be missing: those found do not fit together, new ones kept coming, or states can be absent "
    f"in more than {MOST_FACES} ways. The basins task finds those that attract.",
    "A parameter or an initial value is not finite, or is out of its range. Check the expressions that set them.",
)
COMPLETE, OVERFLOW, NOT_ISOLATED, FORCED, INCOMPLETE, INVALID = range(len(STATUSES))
_CAPACITY = 128  # Roots of one point, where the user sets no limit.
_SAME = 1e-5  # A root this close to the disease-free state, beside its size, is that state.


@dataclass(frozen=True)
class Equilibria:
    """In order of point; within one, by kind, and then by infection or by the first state."""

    states: Array  # (n, equilibria). A counter that keeps growing is NaN.
    point: Array
    kind: Array
    # (n less the counters and the model's conserved totals, equilibria). Where a point has further totals, the first
    # eigenvalue fills the last places.
    spectra: Array
    status: Array  # For each point.

    @property
    def growth_rate(self) -> Array:
        return self.spectra.real.max(axis=0, initial=-np.inf)

    @property
    def stable(self) -> Array:
        return self.growth_rate < -NEUTRAL * abs(self.spectra).max(axis=0, initial=0)

    @property
    def place(self) -> Array:
        """Of each among those of its point."""
        return np.arange(len(self.point)) - np.searchsorted(self.point, self.point)


def _groups(points: Points, healthy: DiseaseFree | None, at: Array) -> Iterator[tuple[Array, Faces, Points, Array]]:
    """The `analysed` points `at`, in groups that are `group_by_faces`, with states that have their totals."""
    whole = scale = points.initial
    if points.model.infection:
        whole = (healthy.start if healthy else disease_free_population(points)).state
        scale = np.where(
            points.initial[~points.model.infected].any(axis=0) & (not points.model.disease_free), scale, whole
        )
    scaled = Points(points.model, points.parameters, scale)
    for among, faces, group in group_by_faces(scaled.take(at), points.totals.take(at), whole[:, at]):
        yield at[among], faces, group, whole[:, at[among]]


@np.errstate(all="ignore")
def equilibria(
    points: Points, healthy: DiseaseFree | None, capacity: int = _CAPACITY, r0: Array | None = None
) -> Equilibria:
    """Where equilibria form a line, `healthy` stands for the disease-free ones.

    Where `r0` is above 1, an endemic state is sought harder. It also saves time: points that are alike share lanes.
    """
    counted = counters(points.model)
    core = analysed(points)
    model, status = (
        core.model,
        np.select([~core.valid, core.forced | (core.onset == NEVER)], [INVALID, FORCED], COMPLETE).astype(np.int8),
    )
    if healthy:  # Without its size, a closed population has a line of each.
        status[(status == COMPLETE) & healthy.open_ended & (core.totals.count > 0)] = NOT_ISOLATED
    pending, r0 = np.flatnonzero(status == COMPLETE), np.zeros(len(points)) if r0 is None else r0
    n, size = len(model.states), len(model.states) - len(structure(model).laws)
    parts = [(np.empty((n, 0)), np.empty(0, int), np.empty((size, 0), complex))]
    for at, faces, group, whole in _groups(core, healthy, pending[np.argsort(r0[pending])]):
        found = all_roots(faces, group, whole, r0[at] > 1, capacity)
        if healthy:
            steady = np.where(healthy.period[at] == 0, healthy.state[:, at], np.nan)
            found = _with_disease_free(faces, group, found, steady)
        doubtful = found.doubtful | (len(faces.supports) >= MOST_FACES)
        status[at] = np.select([found.overflow, found.degenerate, doubtful], [OVERFLOW, NOT_ISOLATED, INCOMPLETE])
        states, point, spectra = found.states, found.point, found.spectra
        filling = np.broadcast_to(spectra[0] if len(spectra) else -1.0, (size - len(spectra), len(point)))
        parts.append((states, at[point], np.concatenate([spectra, filling])))

    states, point, spectra = (np.concatenate(columns, axis=-1) for columns in zip(*parts))
    states = wrapped(states, core.turns[:, point]) if model.wraps else states
    kind = Orbits.of(model, states).kind
    keys = (
        [add_up(states[model.infected]), -add_up(states) * (kind == outcomes.DISEASE_FREE)] if model.infection else []
    )
    order = np.lexsort([*states[::-1], *keys, kind, point])
    states, point = states[:, order], point[order]
    if not counted.kept.all():
        states = counted.restored(states, points.initial[:, point], take(points.parameters, point))
    return Equilibria(states, point, kind[order], spectra[:, order], status)


def _with_disease_free(faces: Faces, points: Points, found: RootSet, steady: Array) -> RootSet:
    """The roots with `steady` (n, points) among them, and without the ends of a line on which it lies."""
    states, point, spectra = found.states, found.point, found.spectra
    at, has_one = np.flatnonzero(~states[points.model.infected].any(axis=0)), np.isnan(steady[0])
    close = (abs(states[:, at] - steady[:, point[at]]) <= _SAME * abs(steady).max(axis=0)[point[at]]).all(axis=0)
    close &= ~is_neutral(spectra[:, at])  # On a line, that is another state.
    has_one[point[at[close]]] = True
    others = at[~close & ~np.isnan(steady[0, point[at]])]
    ends, lacking = others[is_neutral(spectra[:, others])], np.flatnonzero(~has_one)
    rates = points.model.system.slope(steady[:, lacking], take(points.parameters, lacking))
    lacking = lacking[np.isfinite(rates).all(axis=0)]  # A population that is extinct may divide 0 by 0.
    if not (lacking.size or ends.size):
        return found
    further = eigenvalues(faces.jacobian(steady[:, lacking], take(points.parameters, lacking)))
    return dataclasses.replace(
        found,
        states=np.hstack([np.delete(states, ends, 1), steady[:, lacking]]),
        point=np.append(np.delete(point, ends), lacking),
        spectra=np.hstack([np.delete(spectra, ends, 1), further]),
        degenerate=found.degenerate | np.isin(np.arange(len(points)), lacking[is_neutral(further)]),
    )


def continued(points: Points, starts: Array) -> tuple[Array, Array]:
    """The roots (n, count) that `starts` (n, tries) and a few others lead to at every point, and the point of each.

    The points are `analysed`.
    """
    parts = [(np.empty((len(starts), 0)), np.empty(0, int))]
    for at, faces, group, _ in _groups(points, None, np.flatnonzero(points.valid & ~points.forced)):
        roots = faces.roots(group, QUICK, _CAPACITY, starts=np.repeat(starts.T[:, :, None], len(at), axis=2))
        sound, _ = verified(faces, group, roots.states, roots.point)
        parts.append((roots.states[:, sound], at[roots.point[sound]]))
    states, point = (np.concatenate(columns, axis=-1) for columns in zip(*parts))
    return states, point


def at_one_point(points: Points) -> tuple[Faces, Points]:
    """The faces of a single `analysed` point, and the point with its totals among its parameters."""
    ((_, faces, group, _),) = _groups(points, None, np.arange(1))
    return faces, group


def reduced_jacobians(points: Points, found: Equilibria) -> list[Array]:
    """At each equilibrium of a single point: without the counters, and at fixed totals."""
    if not found.point.size:
        return []
    counted = counters(points.model)
    faces, group = at_one_point(analysed(points))
    return list(np.moveaxis(verified(faces, group, counted.stripped(found.states), found.point)[1], 2, 0))


def notes(points: Points, found: Equilibria) -> list[str]:
    """What to tell of the equilibria of a single point."""
    kept, points, lines = counters(points.model).kept, analysed(points), []
    if reason := why_no_limit_system(points.model):
        lines.append(f"No equilibria are sought. There are no final equations, since {reason}.")
    elif np.isnan(points.period[0]):
        lines.append("The equations keep changing with time, so no equilibria are sought.")
    elif found.status[0]:
        lines.append(NOTES[found.status[0]])
    for place in np.flatnonzero(on_jumps(points.model.system, found.states[kept], points.parameters).held):
        lines.append(
            f"Equilibrium {place + 1} rests on a jump in the equations, with a blend of the rates on its two sides. "
            "Its very large eigenvalues stand for that jump."
        )
    if points.model.system.conditions and found.point.size:
        lines.append("Events on a condition may keep starts from a stable equilibrium. The basins task shows that.")
    return lines
