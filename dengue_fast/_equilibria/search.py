"""Find every equilibrium of some parameter points, with its eigenvalues."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dengue_fast._attractors import outcomes
from dengue_fast._attractors.limit_sets import Orbits
from dengue_fast._epidemic.disease_free import DiseaseFree
from dengue_fast._epidemic.faces import MOST_FACES, MOST_STATES_SEARCHED_THOROUGHLY, Faces, group_by_faces
from dengue_fast._epidemic.population import disease_free_population
from dengue_fast._equilibria.completeness import RootSet, all_roots, is_neutral, verified
from dengue_fast._equilibria.jumps import acting_rates
from dengue_fast._long_term.counters import analysed, counters
from dengue_fast._long_term.limit_system import why_no_limit_system
from dengue_fast._model.spec import ModelSpec
from dengue_fast._structure.conservation import laws_of_model
from dengue_fast._structure.points import NEVER, Points, wrapped
from dengue_fast._tolerances import DISEASE_FREE_ROOT_TOLERANCE, NEUTRAL_EIGENVALUE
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
    "Some equilibria may be missing: those found do not fit together, new ones kept coming, states can be absent in "
    f"more than {MOST_FACES} ways, or there are more than {MOST_STATES_SEARCHED_THOROUGHLY} states to search. "
    "The basins task finds those that attract.",
    "A parameter or an initial value is not finite, or is out of its range. Check the expressions that set them.",
)
COMPLETE, OVERFLOW, NOT_ISOLATED, FORCED, INCOMPLETE, INVALID = range(len(STATUSES))
_CAPACITY = 128  # Roots of one point, where the user sets no limit.


@dataclass(frozen=True)
class Equilibria:
    """The equilibria of some points, in order of point. Within one, they go by kind, and then by infection."""

    states: Array  # (n, equilibria). A counter that keeps growing is NaN.
    point: Array  # (equilibria,)
    kind: Array  # (equilibria,): as in `outcomes`.
    # (n less the counters and the model's conserved totals, equilibria). Where a point has further totals, the first
    # eigenvalue fills the last places.
    spectra: Array
    status: Array  # (points,): a place in STATUSES.

    @property
    def growth_rate(self) -> Array:
        """The largest real part of each one's eigenvalues."""
        return self.spectra.real.max(axis=0, initial=-np.inf)

    @property
    def stable(self) -> Array:
        return self.growth_rate < -NEUTRAL_EIGENVALUE * abs(self.spectra).max(axis=0, initial=0)

    @property
    def place(self) -> Array:
        """The place of each among the equilibria of its own point."""
        return np.arange(len(self.point)) - np.searchsorted(self.point, self.point)


@np.errstate(all="ignore")
def equilibria(
    points: Points,
    disease_free: DiseaseFree | None,
    capacity: int = _CAPACITY,
    r0: Array | None = None,
    *,
    quickly: bool = False,
) -> Equilibria:
    """Return the equilibria of points as they were typed, up to `capacity` for each.

    Where equilibria form a line, the state in `disease_free` stands for the disease-free ones. Where `r0` is above 1,
    an endemic state is sought harder. Giving it also saves time, since similar points then share a vector.
    `quickly` is for a caller to whom a missed equilibrium costs only time: see `all_roots`.
    """
    core = analysed(points)
    model, r0 = core.model, np.zeros(len(points)) if r0 is None else r0
    status = np.select([~core.valid, core.forced | (core.onset == NEVER)], [INVALID, FORCED], COMPLETE).astype(np.int8)
    if disease_free:  # Without its size, a closed population has a line of each.
        status[(status == COMPLETE) & disease_free.open_ended & (core.totals.count > 0)] = NOT_ISOLATED
    pending = np.flatnonzero(status == COMPLETE)
    n, dimension = len(model.states), len(model.states) - len(laws_of_model(model).pivots)
    parts = [(np.empty((n, 0)), np.empty(0, int), np.empty((dimension, 0), complex))]
    for at, faces, group, population in _groups(core, disease_free, pending[np.argsort(r0[pending])]):
        found = all_roots(faces, group, population, r0[at] > 1, capacity, quickly=quickly)
        if disease_free:
            steady = np.where(disease_free.period[at] == 0, disease_free.state[:, at], np.nan)
            found = _with_disease_free(faces, group, found, steady)
        doubtful = found.doubtful | (len(faces.supports) >= MOST_FACES)
        status[at] = np.select([found.overflow, found.degenerate, doubtful], [OVERFLOW, NOT_ISOLATED, INCOMPLETE])
        first_eigenvalue = found.spectra[0] if len(found.spectra) else -1.0
        filling = np.broadcast_to(first_eigenvalue, (dimension - len(found.spectra), len(found.point)))
        parts.append((found.states, at[found.point], np.concatenate([found.spectra, filling])))

    states, point, spectra = (np.concatenate(columns, axis=-1) for columns in zip(*parts))
    states = wrapped(states, core.turns[:, point]) if model.wraps else states
    kind = Orbits.of(model, states).kind
    order = _listing_order(model, states, kind, point)
    states, point, counted = states[:, order], point[order], counters(points.model)
    if counted.core is not points.model:
        states = counted.restored(states, points.initial[:, point], take(points.parameters, point))
    return Equilibria(states, point, kind[order], spectra[:, order], status)


def _groups(points: Points, known: DiseaseFree | None, at: Array) -> Iterator[tuple[Array, Faces, Points, Array]]:
    """Yield the `analysed` points `at` as `group_by_faces` does, and each group's disease-free population."""
    population = known.start if known else disease_free_population(points)
    scaled = Points(points.model, points.parameters, population.scale)
    for among, faces, group in group_by_faces(scaled.take(at), points.totals.take(at), population.state[:, at]):
        yield at[among], faces, group, population.state[:, at[among]]


def _listing_order(model: ModelSpec, states: Array, kind: Array, point: Array) -> Array:
    """Return the order by point, by kind, by infection or the largest population if there is none, and by state."""
    keys = [*states[::-1]]  # The last key decides first.
    if model.infection:
        keys += [add_up(states[model.infected]), -add_up(states) * (kind == outcomes.DISEASE_FREE)]
    return np.lexsort([*keys, kind, point])


def _with_disease_free(faces: Faces, points: Points, found: RootSet, steady: Array) -> RootSet:
    """Return the roots with the disease-free state among them, and without the ends of a line on which that lies.

    `steady` (n, points) is that state, or NaN where it is no equilibrium.
    """
    states, point, spectra = found.states, found.point, found.spectra
    uninfected = np.flatnonzero(~states[points.model.infected].any(axis=0) & ~np.isnan(steady[0, point]))
    own = steady[:, point[uninfected]]
    is_close = (abs(states[:, uninfected] - own) <= DISEASE_FREE_ROOT_TOLERANCE * abs(own).max(axis=0)).all(axis=0)
    is_on_line = is_neutral(spectra[:, uninfected])  # There, even a close root is another state.
    line_ends = uninfected[is_on_line]
    lacking = np.setdiff1d(np.flatnonzero(~np.isnan(steady[0])), point[uninfected[is_close & ~is_on_line]])
    rates = points.model.system.slope(steady[:, lacking], take(points.parameters, lacking))
    lacking = lacking[np.isfinite(rates).all(axis=0)]  # A population that is extinct may divide 0 by 0.
    if not (lacking.size or line_ends.size):
        return found
    further = eigenvalues(faces.jacobian(steady[:, lacking], take(points.parameters, lacking)))
    return dataclasses.replace(
        found,
        states=np.hstack([np.delete(states, line_ends, 1), steady[:, lacking]]),
        point=np.append(np.delete(point, line_ends), lacking),
        spectra=np.hstack([np.delete(spectra, line_ends, 1), further]),
        degenerate=found.degenerate | np.isin(np.arange(len(points)), lacking[is_neutral(further)]),
    )


def at_one_point(points: Points) -> tuple[Faces, Points]:
    """Return the faces of a single `analysed` point, and that point with its totals among its parameters."""
    ((_, faces, group, _),) = _groups(points, None, np.arange(1))
    return faces, group


def reduced_jacobians(points: Points, found: Equilibria) -> list[Array]:
    """Return the Jacobian at each equilibrium of a single point: without the counters, and at fixed totals."""
    if not found.point.size:
        return []
    faces, group = at_one_point(analysed(points))
    _, jacobians = verified(faces, group, counters(points.model).stripped(found.states), found.point)
    return list(np.moveaxis(jacobians, 2, 0))


def notes(points: Points, found: Equilibria) -> list[str]:
    """Return what a reader should know about the equilibria of a single point."""
    states, points, lines = counters(points.model).stripped(found.states), analysed(points), []
    if reason := why_no_limit_system(points.model):
        lines.append(f"No equilibria are sought. There are no final equations, since {reason}.")
    elif np.isnan(points.period[0]):
        lines.append("The equations keep changing with time, so no equilibria are sought.")
    elif found.status[0]:
        lines.append(NOTES[found.status[0]])
    for place in np.flatnonzero(acting_rates(points.model.system, states, points.parameters).on_jump):
        lines.append(
            f"Equilibrium {place + 1} rests on a jump in the equations, with a blend of the rates on its two sides. "
            "Its very large eigenvalues stand for that jump."
        )
    if points.model.system.conditions and found.point.size:
        lines.append("Events on a condition may keep starts from a stable equilibrium. The basins task shows that.")
    return lines
