"""The disease-free state: where the system settles from its initial values with no infection."""

from dataclasses import dataclass

import numpy as np

from dengue_fast._attractors import outcomes, settling
from dengue_fast._model.points import Points
from dengue_fast._model.structure import QUICK, THOROUGH, reachable, structure
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.eigen import eigenvalues
from dengue_kernels.linalg.linear import product, restricted
from dengue_kernels.ode.accuracy import Solver
from dengue_kernels.symbolic.graph import Formula
from dengue_kernels.symbolic.system import take


@dataclass(frozen=True)
class DiseaseFree:
    state: Array  # (n, points), at time 0; NaN where there is none.
    period: Array  # 0 where it is steady.


def healthy_start(points: Points) -> Array:
    """The initial values without infection, and as [disease_free] sets them."""
    model = points.model
    y = np.where(model.infected[:, None], 0.0, points.initial)
    named = np.array([state in model.disease_free for state in model.states])
    if named.any():  # The table says where all of a closed population is.
        laws = structure(model).laws != 0
        y[laws[laws[:, named].any(axis=1)].any(axis=0)] = 0
        rules = [model.disease_free[state] for state in model.states if state in model.disease_free]
        y[named] = Formula(rules)(points.parameters, len(points))
    return y


def whole_population(points: Points) -> Points:
    """The points, with the infected of a closed population counted among the uninfected, so that no total is lost."""
    model, form = points.model, structure(points.model)
    if not form.laws.size or model.disease_free:
        return points
    y = healthy_start(points)
    y[form.pivots] += product(form.laws[:, :, None], points.initial - y)
    return Points(model, points.parameters, np.where((y >= 0).all(axis=0), y, points.initial))


def disease_free(points: Points) -> DiseaseFree:
    """An equilibrium is taken without integrating where the start is at rest, or only one can attract it."""
    model, start = points.model, healthy_start(points)
    state, period = np.full(start.shape, np.nan), np.zeros(len(points))
    seasonal = points.uses_time(model.infection)
    alive = reachable(model.system, start, points.parameters, np.nan_to_num(points.period, nan=1000.0))
    open_ = points.valid & ~alive[model.infected].any(axis=0) & ~(seasonal & np.isnan(points.period))

    resting = open_ & ~seasonal & ~model.system.slope(start, points.parameters).any(axis=0)
    state[:, resting] = start[:, resting]
    for tries in (QUICK, THOROUGH):
        at = np.flatnonzero(open_ & ~seasonal & np.isnan(state[0]))
        if at.size:
            state[:, at] = _only_attractor(
                Points(model, take(points.parameters, at), start[:, at]), alive[:, at], tries
            )

    at = np.flatnonzero(open_ & np.isnan(state[0]) & ~np.isnan(points.period))
    if at.size:
        portrait = settling.unmapped(Points(model, take(points.parameters, at), start[:, at]))
        ends = settling.settle(portrait, np.arange(len(at)), start[:, at], Solver(max_steps=2e6)).orbits
        state[:, at], period[at] = np.where(ends.kind == outcomes.DISEASE_FREE, ends.state, np.nan), ends.period
    return DiseaseFree(state, period)


def _only_attractor(points: Points, living: Array, tries: int) -> Array:
    form = structure(points.model)
    roots = form.roots(points, tries, 8, healthy_only=True)
    alive = living[:, roots.point]
    free = ~points.model.infected[form.free]
    jacobian = form.jacobian(roots.states, take(points.parameters, roots.point))[free][:, free]
    growth = eigenvalues(restricted(jacobian, alive[form.free[free]], -1.0)).real.max(axis=0, initial=-1.0)
    attracts = np.flatnonzero((growth < 0) & ~(roots.states * ~alive).any(axis=0))
    state = np.full(points.initial.shape, np.nan)
    state[:, roots.point[attracts]] = roots.states[:, attracts]
    state[:, (np.bincount(roots.point[attracts], minlength=len(points)) != 1) | roots.degenerate] = np.nan
    # Extinction is not taken on trust: past an Allee threshold, there may be a state that the search missed.
    for face in form.faces:
        if not face[points.model.infected].any():
            state[:, living[face].all(axis=0) & (state[face] == 0).any(axis=0)] = np.nan
    return state
