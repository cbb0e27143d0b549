"""The whole population without its infection: the start from which the disease-free state is sought."""

import functools
from dataclasses import dataclass

import numpy as np

from dengue_fast._epidemic.next_generation import linearisation, spectral_radius
from dengue_fast._model.spec import ModelSpec
from dengue_fast._structure.points import Points
from dengue_fast._structure.structure import draws, ordinary_parameters, probes, reachable
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.linear import add_up
from dengue_kernels.symbolic import calculus
from dengue_kernels.symbolic.graph import ZERO, Formula

SAME_TOTAL = 1e-9  # Totals that differ by less than this share are one.
_PROBES = 24
_SLACK = 1e-6  # For rounding, where a gain is compared with a loss.
_MINORITY = 0.1  # The share of an empty group of the region that goes to its states that are not susceptible.
_SPAN = 1000.0  # The time over which rates that never repeat are sampled.


@dataclass(frozen=True)
class DiseaseFreePopulation:
    state: Array  # (n, points)
    guessed: Array  # (n, points): the states whose size nothing gives. They are 1.
    alive: Array  # (n, points): the states that are or become positive.


@functools.lru_cache(maxsize=32)
@np.errstate(all="ignore")
def susceptible_of(model: ModelSpec) -> Array:
    """For each state, the uninfected one that its members come from; -1 if there is none, as for a free virus.

    A state comes from another if it gains from that one, and never more than that one loses.
    """
    system, infected, n = model.system, np.flatnonzero(model.infected), len(model.states)
    y, _, t = probes(model, 1, _PROBES)
    parameters = dict(zip(model.parameters, draws(20, len(model.parameters), _PROBES)))  # Any may be a fraction.
    values, clean = (system.bind(each, parameters, t) for each in (y, y * ~model.infected[:, None]))
    diagonal = Formula([system.sparse_jacobian.get((i, i), ZERO) for i in range(n)])
    loss, typed = diagonal(clean, _PROBES) - diagonal(values, _PROBES), model.start(model.parameters, 1)[:, 0]

    def moves(gain: Array, lost: Array) -> bool:
        return bool((gain > 0).any() and not ((gain > 0) & (gain > lost * (1 + _SLACK))).any())

    sources = np.full(n, -1)
    for state, slopes in zip(infected, calculus.gradients(list(model.infection.values()), model.states)):
        formula = Formula(list(slopes.values()))
        gains = zip(slopes, formula(values, _PROBES) - formula(clean, _PROBES))
        pools = [pool for pool, gain in gains if not model.infected[pool] and moves(gain, loss[pool])]
        sources[state] = min(pools, key=lambda pool: (-typed[pool], pool), default=-1)
    v = linearisation(model).rates(y, parameters, t)[1]
    stages = [(infected[j], infected[k]) for j, k in np.argwhere((v < 0).any(axis=2)) if moves(-v[j, k], v[k, k])]
    while fresh := [(later, earlier) for later, earlier in stages if sources[later] < 0 <= sources[earlier]]:
        sources[fresh[0][0]] = sources[fresh[0][1]]
    return sources


def cured(model: ModelSpec, y: Array) -> Array:
    """The states y (n, ...) with the infected back among the susceptible."""
    sources, y = susceptible_of(model), y.copy()
    for state in np.flatnonzero(sources >= 0):
        y[sources[state]] += y[state]
        y[state] = 0
    return y


def disease_free_population(points: Points) -> DiseaseFreePopulation:
    """The initial values with the infected counted as susceptible, and with the hosts that infection needs."""
    model, infected = points.model, points.model.infected[:, None]
    y = cured(model, points.initial)
    if y[model.infected].any():  # Those that come from no state must still keep their totals.
        whole, y = y * ~infected, y * infected
        for pivot, amount in zip(points.totals.pivots, points.totals.of(y)):
            at = np.flatnonzero((pivot >= 0) & ~model.infected[pivot])
            whole[pivot[at], at] += amount[at]
        y = np.where((whole >= 0).all(axis=0), whole, points.initial * ~infected)
    if model.disease_free:
        y = _as_tabled(points, y)

    span = np.nan_to_num(points.period, nan=_SPAN)
    alive, guessed = reachable(model.system, y, points.parameters, span), np.zeros(y.shape, bool)
    lacking, left = np.asarray(~y.any(axis=0)), np.arange(len(points))
    while left.size:
        pattern = alive[:, left[0]]
        same = (alive[:, left] == pattern[:, None]).all(axis=0)
        lacking[left[same]] |= not _transmits(model, tuple(pattern))
        left = left[~same]
    if (at := np.flatnonzero(lacking)).size:
        some = points.take(at)
        y[:, at], guessed[:, at] = _populated(some, y[:, at])
        alive[:, at] = reachable(model.system, y[:, at], some.parameters, span[at])
    return DiseaseFreePopulation(y, guessed, alive)


@np.errstate(all="ignore")
def _as_tabled(points: Points, y: Array) -> Array:
    """[disease_free] says where all of a closed population is. The initial values may make that larger or smaller."""
    model, totals = points.model, points.totals
    named = np.array([state in model.disease_free for state in model.states])
    tabled = np.where(totals.sizes(np.broadcast_to(named[:, None], y.shape)) > 0, 0.0, y)
    rules = [model.disease_free[state] for state in model.states if state in model.disease_free]
    tabled[named] = Formula(rules)(points.parameters, len(points))
    size, whole, uninfected = map(totals.sizes, (tabled, points.initial, points.initial * ~model.infected[:, None]))
    other = (size > whole * (1 + SAME_TOTAL)) | (size < uninfected * (1 - SAME_TOTAL))
    return np.where(other & (uninfected > 0) & (size > 0), tabled * (whole / size), tabled)


@functools.lru_cache(maxsize=256)
@np.errstate(all="ignore")
def _transmits(model: ModelSpec, alive: tuple[bool, ...]) -> bool:
    """Whether these states are enough for infection to be passed on, if any are."""
    linear, (y, _, t) = linearisation(model), probes(model, 1, _PROBES)
    everyone, few = (
        spectral_radius(linear, *linear.rates(y * np.array(present)[:, None], ordinary_parameters(model), t))
        for present in (~model.infected, alive)
    )
    return bool((few > 0).any() or not (everyone > 0).any())


@functools.lru_cache(maxsize=32)
@np.errstate(all="ignore")
def _self_limiting(model: ModelSpec) -> Array:
    """The uninfected states whose rate depends on themselves without infection, so that they forget their start."""
    y, parameters, t = probes(model, 1, _PROBES)
    jacobian = model.system.jacobian(y * ~model.infected[:, None], parameters, t)
    return np.asarray((abs(np.diagonal(jacobian)) > 0).any(axis=0) & ~model.infected)


def _populated(points: Points, y: Array) -> tuple[Array, Array]:
    """y with each empty group of the region filled to its bound; and the other absent hosts, which are guessed."""
    model, y = points.model, y.copy()
    susceptible, limiting = np.isin(np.arange(len(y)), susceptible_of(model)), _self_limiting(model)
    placed = np.zeros(y.shape, bool)
    bounds = Formula([group.bound for group in model.region])(points.parameters, len(points))
    for group, bound in zip(model.region, bounds):
        rows = np.isin(model.states, group.states) & ~model.infected
        hosts = np.flatnonzero(rows & susceptible)
        shares = (rows & limiting) * _MINORITY / max((rows & limiting).sum(), 1)
        if hosts.size:
            shares[hosts[0]] += 1 - shares.sum()
        elif shares.any():
            shares /= shares.sum()
        empty = add_up(y[rows]) == 0
        y += shares[:, None] * np.where(empty, bound, 0.0)
        placed[rows] = empty
    guessed = (susceptible | limiting)[:, None] & (y == 0) & ~placed & ~(points.totals.sizes(y) > 0)
    return y + guessed, guessed
