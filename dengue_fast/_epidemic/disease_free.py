"""The disease-free state: where the whole population settles without infection."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from dengue_fast._attractors import outcomes
from dengue_fast._attractors.portrait import unmapped
from dengue_fast._attractors.settling import settle
from dengue_fast._epidemic.cutting_down import cut_down
from dengue_fast._epidemic.face_starts import QUICK_STARTS
from dengue_fast._epidemic.faces import Faces, group_by_faces
from dengue_fast._epidemic.population import DiseaseFreePopulation, disease_free_population
from dengue_fast._language.terms import turnover
from dengue_fast._long_term.counters import analysed_at_start, counters
from dengue_fast._structure.points import Points
from dengue_fast._tolerances import NEGLIGIBLE_GROWTH, SAME_DISEASE_FREE_TOLERANCE, SETTLED_POPULATION_TOLERANCE
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.eigen import eigenvalues
from dengue_kernels.linalg.linear import add_up, restricted
from dengue_kernels.ode.solver import Solver
from dengue_kernels.symbolic.graph import Formula
from dengue_kernels.symbolic.system import take

_OTHER_GUESS = 1e6  # Hosts whose number nothing gives are tried at 1 and at this many.
_VAST = 1e12  # A population that still grows at this many times its size does so for ever.
_MOST_ROOTS = 8  # Disease-free roots of one point.
_MOST_STEPS = 2e6  # In which a population must settle.
_MOST_STATES_WHOLE = 60  # A larger model is cut down, which costs a compile.
_MOST_STATES_SEARCHED = 60  # With more states, integrating is quicker than a search for all roots.
_MOST_ROUNDS = 100  # Of a cycle without infection, in the period that it shares with the rates of infection.


@dataclass(frozen=True)
class DiseaseFree:
    """The disease-free state of each point, or why it has none."""

    state: Array  # (n, points), at time 0; NaN where there is none.
    period: Array  # 0 where it is steady.
    start: DiseaseFreePopulation  # From which it was reached.
    grows: Array  # There is none, because the population grows for ever.
    open_ended: Array  # There is none, because it depends on a size that nothing gives.


@np.errstate(all="ignore")
def disease_free(points: Points) -> DiseaseFree:
    """Return the disease-free states of points that are `analysed`."""
    start = disease_free_population(points)
    state, period = _settled(points, start.state, start.alive)
    grows, open_ended = np.zeros((2, len(points)), bool)
    missing = np.flatnonzero(np.isnan(state[0]) & points.valid)
    if missing.size:
        grows[missing] = _grows_for_ever(points.take(missing), start.state[:, missing], start.alive[:, missing])
    guessed = np.flatnonzero(start.guessed.any(axis=0) & ~np.isnan(state[0]))
    if guessed.size:
        larger = np.where(start.guessed[:, guessed], _OTHER_GUESS, start.state[:, guessed])
        first, (second, _) = state[:, guessed], _settled(points.take(guessed), larger, start.alive[:, guessed])
        open_ended[guessed] = ~(abs(second - first) <= SAME_DISEASE_FREE_TOLERANCE * first.max(axis=0)).all(axis=0)
    state[:, open_ended] = np.nan
    return DiseaseFree(state, period, start, grows, open_ended)


def before_controls(points: Points) -> Array:
    """Return the disease-free states (n, points) of the equations at time 0. Counters are as they start."""
    return counters(points.model).filled(disease_free(analysed_at_start(points)).state, points.initial)


def _settled(points: Points, start: Array, alive: Array) -> tuple[Array, Array]:
    """Return the state (n, points) in which `start` settles, or NaN, and its period.

    A large model is first cut down to the states that are alive, which are far fewer and seldom all mix.
    """
    if len(start) <= _MOST_STATES_WHOLE:
        return _settled_as_it_is(points, start, alive)
    state, period = np.full(start.shape, np.nan), np.zeros(len(points))
    for at, kept, smaller in cut_down(Points(points.model, points.parameters, start), alive):
        found, period[at] = _settled_as_it_is(smaller, smaller.initial, alive[kept][:, at])
        state[:, at] = np.where(np.isnan(found[0]), np.nan, 0.0)
        state[np.ix_(kept, at)] = found
    # The rates of infection must repeat with the state, and their period may be longer than that of the rest.
    cycles = np.flatnonzero((period > 0) & (points.period > 0))
    period[cycles] = [_common_multiple(*pair) for pair in zip(period[cycles], points.period[cycles])]
    state[:, np.isnan(period)] = np.nan
    return state, period


def _common_multiple(first: float, second: float) -> float:
    """Return the least common multiple of two periods, or NaN if it is not a small multiple of the first."""
    ratio = Fraction(first / second).limit_denominator(_MOST_ROUNDS)
    return first * ratio.denominator if math.isclose(ratio, first / second) else math.nan


def _settled_as_it_is(points: Points, start: Array, alive: Array) -> tuple[Array, Array]:
    """Do the work of `_settled`. Nothing is integrated where the start is at rest, or only one root can attract it."""
    model, state, period = points.model, np.full(start.shape, np.nan), np.zeros(len(points))
    seasonal, begun = points.uses_time(model.infection), Points(model, points.parameters, start)
    can_settle = points.valid & ~alive[model.infected].any(axis=0) & ~(seasonal & np.isnan(points.period))

    at_rest = can_settle & ~seasonal & ~model.system.slope(start, points.parameters).any(axis=0)
    state[:, at_rest] = start[:, at_rest]
    for thorough in (False, True):
        at = np.flatnonzero(can_settle & ~seasonal & np.isnan(state[0]))
        if not at.size or len(start) > _MOST_STATES_SEARCHED:
            break
        for among, faces, group in group_by_faces(begun.take(at), points.totals.take(at), start[:, at]):
            tries = faces.thorough_starts if thorough else QUICK_STARTS
            state[:, at[among]] = _only_attracting_root(faces, group, alive[:, at[among]], tries)

    for y in (start, state):  # An event may come on the way there.
        conditions = Formula(model.system.conditions)(model.system.bind(y, points.parameters), len(points))
        state[:, (conditions != 0).any(axis=0)] = np.nan

    at = np.flatnonzero(can_settle & np.isnan(state[0]) & ~np.isnan(points.period))
    if at.size:
        ends = settle(unmapped(begun.take(at)), np.arange(len(at)), start[:, at], Solver(max_steps=_MOST_STEPS)).orbits
        repeats = (ends.kind == outcomes.DISEASE_FREE) & ~ends.aperiodic
        state[:, at], period[at] = np.where(repeats, ends.state, np.nan), ends.period
        steady = at[(ends.period == 0) & ~seasonal[at] & model.system.smooth]
        state[:, steady[_still_changes(points.take(steady), state[:, steady])]] = np.nan
    return state, period


def _still_changes(points: Points, y: Array) -> Array:
    """Return whether the sum of the states y (n, points) changes. Very slow growth can pass for rest in settling."""
    system = points.model.system
    terms = turnover(system)(system.bind(y, points.parameters), len(points))
    return np.asarray(abs(add_up(system.slope(y, points.parameters))) > SETTLED_POPULATION_TOLERANCE * add_up(terms))


def _only_attracting_root(faces: Faces, points: Points, alive: Array, tries: int) -> Array:
    """Return the disease-free root (n, points) that attracts the `alive` states, or NaN unless exactly one does."""
    roots, infected = faces.roots(points, tries, _MOST_ROOTS, disease_free_only=True), points.model.infected
    states, point = roots.states, roots.point
    alive_at_root, uninfected = alive[:, point], ~infected[faces.free]
    jacobian = faces.jacobian(states, take(points.parameters, point))[uninfected][:, uninfected]
    spectra = eigenvalues(restricted(jacobian, alive_at_root[faces.free[uninfected]], -1.0))
    attracts = np.flatnonzero((spectra.real.max(axis=0, initial=-1.0) < 0) & ~(states * ~alive_at_root).any(axis=0))
    state = np.full(points.initial.shape, np.nan)
    state[:, point[attracts]] = states[:, attracts]
    state[:, (np.bincount(point[attracts], minlength=len(points)) != 1) | roots.degenerate] = np.nan
    # Extinction is not taken on trust: past an Allee threshold, there may be a state that the search missed.
    for face in faces.supports:
        if not face[infected].any():
            state[:, alive[face].all(axis=0) & (state[face] == 0).any(axis=0)] = np.nan
    return state


def _can_grow(points: Points, y: Array, among: Array) -> Array:
    """Return whether the states in the mask `among` have an eigenvalue that grows, at y (n, points)."""
    spectra = eigenvalues(restricted(points.model.system.jacobian(y, points.parameters), among, 0.0))
    return np.asarray(spectra.real.max(axis=0) / np.maximum(abs(spectra).max(axis=0), 1e-300) > NEGLIGIBLE_GROWTH)


def _grows_for_ever(points: Points, start: Array, alive: Array) -> Array:
    """Return whether a vast population would still grow: exponentially, or by an inflow that nothing takes away."""
    if points.model.system.events:  # They may hold it back.
        return np.zeros(len(points), bool)
    vast = alive * _VAST * np.maximum(start.max(axis=0), 1.0)
    has_inflow = add_up(points.model.system.slope(vast, points.parameters)) > 0
    return ~alive[points.model.infected].any(axis=0) & (_can_grow(points, vast, alive) | has_inflow)


@np.errstate(all="ignore")
def invadable(points: Points, found: DiseaseFree) -> Array:
    """Return whether an uninfected state that the disease-free state lacks, such as another mosquito, would spread."""
    uninfected = np.broadcast_to(~points.model.infected[:, None], found.state.shape)
    spreads = _can_grow(points, found.state, (found.state == 0) & uninfected & ~found.start.alive)
    # The absent states may seem to grow only because those that would check them are left out.
    at = np.flatnonzero(spreads)
    if at.size:
        spreads[at] = _can_grow(points.take(at), found.state[:, at], uninfected[:, at])
    return spreads
