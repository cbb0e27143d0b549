"""The disease-free state: where the whole population settles without infection."""

from dataclasses import dataclass

import numpy as np

from dengue_fast._attractors import outcomes
from dengue_fast._attractors.portrait import unmapped
from dengue_fast._attractors.settling import settle
from dengue_fast._epidemic.faces import QUICK, Faces, group_by_faces
from dengue_fast._epidemic.population import DiseaseFreePopulation, disease_free_population
from dengue_fast._long_term.counters import counters
from dengue_fast._long_term.limit_system import first_points
from dengue_fast._structure.points import Points
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.eigen import eigenvalues
from dengue_kernels.linalg.linear import add_up, restricted
from dengue_kernels.ode.solver import Solver
from dengue_kernels.symbolic.graph import Formula
from dengue_kernels.symbolic.system import take

_OTHER_GUESS = 1e6  # Hosts whose number nothing gives are tried at 1 and at this many.
_AGREE = 1e-6  # Two disease-free states that are this close, beside their size, are one.
_VAST = 1e12  # A population that still grows at this many times its size does so for ever.
_ROUNDING = 1e-10  # A growth rate this far below the fastest rate is 0.


@dataclass(frozen=True)
class DiseaseFree:
    state: Array  # (n, points), at time 0; NaN where there is none.
    period: Array  # 0 where it is steady.
    start: DiseaseFreePopulation
    grows: Array  # There is none, because the population grows for ever,
    open_ended: Array  # or because it depends on a size that nothing gives.


@np.errstate(all="ignore")
def disease_free(points: Points) -> DiseaseFree:
    """Of points that are `analysed`."""
    start = disease_free_population(points)
    state, period = _settled(points, start.state, start.alive)
    grows, open_ended = np.zeros((2, len(points)), bool)
    if (at := np.flatnonzero(np.isnan(state[0]) & points.valid)).size:
        grows[at] = _grows(points.take(at), start.state[:, at], start.alive[:, at])
    if (at := np.flatnonzero(start.guessed.any(axis=0) & ~np.isnan(state[0]))).size:
        larger = np.where(start.guessed[:, at], _OTHER_GUESS, start.state[:, at])
        other, _ = _settled(points.take(at), larger, start.alive[:, at])
        open_ended[at] = ~(abs(other - state[:, at]) <= _AGREE * state[:, at].max(axis=0)).all(axis=0)
    state[:, open_ended] = np.nan
    return DiseaseFree(state, period, start, grows, open_ended)


def before_controls(points: Points) -> Array:
    """The disease-free states (n, points) of the equations as they stand at time 0. Counters are as they start."""
    counted = counters(points.model)
    return counted.filled(disease_free(first_points(counted.without(points))).state, points.initial)


def _settled(points: Points, start: Array, alive: Array) -> tuple[Array, Array]:
    """The state and the period. Nothing is integrated where the start is at rest, or only one root can attract it."""
    model, state, period = points.model, np.full(start.shape, np.nan), np.zeros(len(points))
    seasonal, begun = points.uses_time(model.infection), Points(model, points.parameters, start)
    open_ = points.valid & ~alive[model.infected].any(axis=0) & ~(seasonal & np.isnan(points.period))

    resting = open_ & ~seasonal & ~model.system.slope(start, points.parameters).any(axis=0)
    state[:, resting] = start[:, resting]
    for thorough in (False, True):
        if (at := np.flatnonzero(open_ & ~seasonal & np.isnan(state[0]))).size:
            for among, faces, group in group_by_faces(begun.take(at), points.totals.take(at), start[:, at]):
                state[:, at[among]] = _only_attractor(
                    faces, group, alive[:, at[among]], faces.thorough if thorough else QUICK
                )

    for y in (start, state):  # An event may come on the way there.
        conditions = Formula(model.system.conditions)(model.system.bind(y, points.parameters), len(points))
        state[:, (conditions != 0).any(axis=0)] = np.nan

    if (at := np.flatnonzero(open_ & np.isnan(state[0]) & ~np.isnan(points.period))).size:
        portrait = unmapped(begun.take(at))
        ends = settle(portrait, np.arange(len(at)), start[:, at], Solver(max_steps=2e6)).orbits
        state[:, at], period[at] = np.where(ends.kind == outcomes.DISEASE_FREE, ends.state, np.nan), ends.period
    return state, period


def _only_attractor(faces: Faces, points: Points, living: Array, tries: int) -> Array:
    """The states (n, points); NaN unless exactly one disease-free root attracts the `living` states."""
    roots, infected = faces.roots(points, tries, 8, disease_free_only=True), points.model.infected
    states, point = roots.states, roots.point
    alive, free = living[:, point], ~infected[faces.free]
    jacobian = faces.jacobian(states, take(points.parameters, point))[free][:, free]
    growth = eigenvalues(restricted(jacobian, alive[faces.free[free]], -1.0)).real.max(axis=0, initial=-1.0)
    attracts = np.flatnonzero((growth < 0) & ~(states * ~alive).any(axis=0))
    state = np.full(points.initial.shape, np.nan)
    state[:, point[attracts]] = states[:, attracts]
    state[:, (np.bincount(point[attracts], minlength=len(points)) != 1) | roots.degenerate] = np.nan
    # Extinction is not taken on trust: past an Allee threshold, there may be a state that the search missed.
    for face in faces.supports:
        if not face[infected].any():
            state[:, living[face].all(axis=0) & (state[face] == 0).any(axis=0)] = np.nan
    return state


def _leading_rate(points: Points, y: Array, among: Array) -> Array:
    """The largest real part of an eigenvalue of some states at y (n, points), as a share of the fastest rate."""
    spectra = eigenvalues(restricted(points.model.system.jacobian(y, points.parameters), among, 0.0))
    return np.asarray(spectra.real.max(axis=0) / np.maximum(abs(spectra).max(axis=0), 1e-300))


def _grows(points: Points, start: Array, alive: Array) -> Array:
    """Whether a vast population would still grow: exponentially, or by an inflow that nothing takes away."""
    vast = alive * _VAST * np.maximum(start.max(axis=0), 1.0)
    inflow = add_up(points.model.system.slope(vast, points.parameters)) > 0
    if points.model.system.events:  # They may hold it back.
        return np.zeros(len(points), bool)
    return ~alive[points.model.infected].any(axis=0) & ((_leading_rate(points, vast, alive) > _ROUNDING) | inflow)


@np.errstate(all="ignore")
def invadable(points: Points, healthy: DiseaseFree) -> Array:
    """Whether an uninfected state that the disease-free state lacks, such as another kind of mosquito, would spread."""
    uninfected = np.broadcast_to(~points.model.infected[:, None], healthy.state.shape)
    absent = (healthy.state == 0) & uninfected & ~healthy.start.alive
    spreads = np.asarray(_leading_rate(points, healthy.state, absent) > _ROUNDING)
    # The absent states may seem to grow only because those that would check them are left out.
    if (at := np.flatnonzero(spreads)).size:
        checked = _leading_rate(points.take(at), healthy.state[:, at], uninfected[:, at]) <= _ROUNDING
        spreads[at[checked]] = False
    return spreads
