"""The disease-free population: the whole population with its infection taken away.

It is chosen here alone. The disease-free state is where it settles, and equilibria are those that have its totals.
"""

import functools
from dataclasses import dataclass

import numpy as np

from dengue_fast._epidemic.next_generation import linearisation, spectral_radius
from dengue_fast._language.flows import Flow, flow_table
from dengue_fast._language.signatures import generic_values
from dengue_fast._model.spec import ModelSpec
from dengue_fast._structure.alive import alive_states, inflows
from dengue_fast._structure.points import Points
from dengue_fast._structure.sampling import affordable, around_model, around_states, generic_parameters, positive_sizes
from dengue_fast._tolerances import SAME_TOTAL_TOLERANCE
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.linear import add_up
from dengue_kernels.symbolic.graph import Formula

_SAMPLES = 12  # The points at which the equations are tried.
_DECADES = 1  # The powers of ten by which those stray from the model's own values.
_COMPARISONS = 64  # A gain is compared with a loss at so many values of its parameters, from 0 to 1 as fractions are.
_SKEW = 4  # Those values are raised to this power, so that each is now and then far the largest.
_MOVED_SLACK = 1 + 1e-6  # For rounding, in that comparison.
_MINORITY = 0.1  # The share of an empty group of the region that goes to its states that are not susceptible.


@dataclass(frozen=True)
class DiseaseFreePopulation:
    """Each array has the shape (n, points)."""

    state: Array
    guessed: Array  # The states whose size nothing gives. They are 1.
    alive: Array  # The states that are or become positive.
    scale: Array  # States of the right size for a search: the initial values, unless those do not give the hosts.


def disease_free_population(points: Points) -> DiseaseFreePopulation:
    """Return the initial values with the infected counted as susceptible, and with the hosts that infection needs.

    In a general ODE, they are the initial values as they are.
    """
    model, guessed = points.model, np.zeros(points.initial.shape, bool)
    if not model.infection:
        return DiseaseFreePopulation(points.initial, guessed, ~guessed, points.initial)
    y = _without_infection(points)
    if model.disease_free:
        y = _as_declared(points, y)
    alive = alive_states(model, y, points.parameters)
    at = np.flatnonzero(~y.any(axis=0) | _lacks_hosts(model, alive))
    if at.size:
        some = points.take(at)
        y[:, at], guessed[:, at] = _with_hosts(some, y[:, at])
        alive[:, at] = alive_states(model, y[:, at], some.parameters)
    gives_hosts = points.initial[~model.infected].any(axis=0) & (not model.disease_free)
    return DiseaseFreePopulation(y, guessed, alive, np.where(gives_hosts, points.initial, y))


@np.errstate(all="ignore")
def resized(points: Points, sizes: Array) -> Points:
    """Return the points with each closed population at its size in `sizes` (n, points), unless that is NaN."""
    population = disease_free_population(points).state
    factor = sizes / points.totals.sizes(population)
    differs = np.isfinite(factor) & (abs(sizes - points.totals.sizes(points.initial)) > SAME_TOTAL_TOLERANCE * sizes)
    initial = np.where(differs.any(axis=0), population * np.where(differs, factor, 1.0), points.initial)
    return Points(points.model, points.parameters, initial)


def cured(model: ModelSpec, y: Array) -> Array:
    """Return the states y (n, ...) with the infected back among the susceptible."""
    sources, y = susceptible_of(model), y.copy()
    for state in np.flatnonzero(sources >= 0):
        y[sources[state]] += y[state]
        y[state] = 0
    return y


@functools.lru_cache(maxsize=32)
def susceptible_of(model: ModelSpec) -> Array:
    """Return for each infected state the place of the uninfected one that its members come from.

    It is -1 for uninfected states, and for those that come from none, such as a free virus. Among several, the one
    with the greatest initial value counts, and then the one that is infected most readily.
    """
    table, value = flow_table(model.system), generic_values(np.arange(_COMPARISONS), _SKEW)
    start = dict(zip(model.states, model.start(model.parameters, 1)[:, 0]))

    def origins(state: str, flow: Flow) -> list[str]:
        """Return the states that the flow moves into this one: it reads them, and they lose no less than this gains."""
        gain, read = value(flow.net(state)), table.states_in(flow.rate.size)
        others = [source for source in flow.sources if source in read and source != state and (gain > 0).any()]
        return [
            source for source in others if not ((gain > 0) & (gain > value(flow.loss(source)) * _MOVED_SLACK)).any()
        ]

    found: dict[str, str] = {}
    earlier_stages: dict[str, list[str]] = {}
    for state, term in model.infection.items():
        new = {table.flow_of(each) for each in table.terms_of(term)}
        pools = [
            (-start[pool], -value(flow.net(state)).mean(), pool)
            for flow in new
            if not table.states_in(flow.rate.size).isdisjoint(model.infection)
            for pool in origins(state, flow)
            if pool not in model.infection
        ]
        if pools:
            found[state] = min(pools)[-1]
        else:
            moves = [flow for flow in table.flows_of[state] if flow not in new]
            earlier_stages[state] = [stage for flow in moves for stage in origins(state, flow)]
    while True:  # A later stage comes from where its nearest earlier stage does.
        pools_of = {
            state: [found[each] for each in stages if each in found] for state, stages in earlier_stages.items()
        }
        reached = {state: min(own, key=lambda pool: (-start[pool], pool)) for state, own in pools_of.items() if own}
        if not reached:
            break
        found |= reached
        earlier_stages = {state: stages for state, stages in earlier_stages.items() if state not in reached}
    places = {state: place for place, state in enumerate(model.states)}
    return np.array([places[found[state]] if state in found else -1 for state in model.states])


def _without_infection(points: Points) -> Array:
    """Return the initial values, cured. What comes from no state is dropped, but the conserved totals are kept."""
    model, infected = points.model, points.model.infected[:, None]
    y = cured(model, points.initial)
    if not y[model.infected].any():
        return y
    population = y * ~infected
    for pivot, amount in zip(points.totals.pivots, points.totals.of(y * infected)):
        at = np.flatnonzero((pivot >= 0) & ~model.infected[pivot])
        population[pivot[at], at] += amount[at]
    return np.where((population >= 0).all(axis=0), population, y * ~infected)


@np.errstate(all="ignore")
def _as_declared(points: Points, y: Array) -> Array:
    """Return y with the values of [disease_free].

    That table says where all of a closed population is. The initial values may make the population larger or smaller.
    """
    model, totals = points.model, points.totals
    named = np.array([state in model.disease_free for state in model.states])
    shares_population = totals.sizes(np.broadcast_to(named[:, None], y.shape)) > 0
    declared = np.where(shares_population, 0.0, y)
    rules = [model.disease_free[state] for state in model.states if state in model.disease_free]
    declared[named] = Formula(rules)(points.parameters, len(points))
    size, everyone, uninfected = map(
        totals.sizes, (declared, points.initial, points.initial * ~model.infected[:, None])
    )
    differs = (size > everyone * (1 + SAME_TOTAL_TOLERANCE)) | (size < uninfected * (1 - SAME_TOTAL_TOLERANCE))
    return np.where(differs & (uninfected > 0) & (size > 0), declared * (everyone / size), declared)


def _lacks_hosts(model: ModelSpec, alive: Array) -> Array:
    """Return at which points the `alive` states (n, points) are too few for infection to be passed on."""
    lacking, left = np.zeros(alive.shape[1], bool), np.flatnonzero(~alive[~model.infected].all(axis=0))
    while left.size:
        pattern = alive[:, left[0]]
        same = (alive[:, left] == pattern[:, None]).all(axis=0)
        lacking[left[same]] = not _transmits(model, tuple(pattern)) and _transmits(model, tuple(~model.infected))
        left = left[~same]
    return lacking


@functools.lru_cache(maxsize=256)
@np.errstate(all="ignore")
def _transmits(model: ModelSpec, present: tuple[bool, ...]) -> bool:
    """Return whether R0 can be above 0 with only these states present."""
    linear, sizes = linearisation(model), positive_sizes(model.start(model.parameters, 1))
    count = affordable(_SAMPLES, 16 * linear.k**2, least=0)
    samples = around_states(model.system, sizes, generic_parameters(model), count, _DECADES)
    y, parameters, t = samples.of_only_point()
    return bool((spectral_radius(linear, *linear.rates(y * np.array(present)[:, None], parameters, t)) > 0).any())


@functools.lru_cache(maxsize=32)
def _self_limiting(model: ModelSpec) -> Array:
    """Return a mask of the uninfected states that act on themselves without infection, and so forget their start."""
    table, flows, found = flow_table(model.system), inflows(model.system), np.zeros(len(model.states), bool)
    running = flows.running(~model.infected[:, None], around_model(model, _SAMPLES, _DECADES))[:, 0]
    for (place, flow), runs in zip(flows.entries, running):
        found[place] |= runs and model.states[place] in table.states_in(flow.rate.size)
    return np.asarray(found & ~model.infected)


def _with_hosts(points: Points, y: Array) -> tuple[Array, Array]:
    """Return y with hosts where it has none, and a mask of those whose number is a guess.

    Each empty group of the region is filled to its bound, mostly with the first susceptible state that it lists.
    Other absent hosts are set to 1.
    """
    model, y = points.model, y.copy()
    susceptible, limiting = np.isin(np.arange(len(y)), susceptible_of(model)), _self_limiting(model)
    places = {state: place for place, state in enumerate(model.states)}
    filled = np.zeros(y.shape, bool)
    bounds = Formula([group.bound for group in model.region])(points.parameters, len(points))
    for group, bound in zip(model.region, bounds):
        rows = np.array([places[state] for state in group.states if state not in model.infection], int)
        shares = limiting[rows] * _MINORITY / max(limiting[rows].sum(), 1)
        if susceptible[rows].any():
            shares[susceptible[rows].argmax()] += 1 - shares.sum()
        elif shares.any():
            shares /= shares.sum()
        filled[rows] = empty = add_up(y[rows]) == 0
        y[rows] += shares[:, None] * np.where(empty, bound, 0.0)
    guessed = (susceptible | limiting)[:, None] & (y == 0) & ~filled & ~(points.totals.sizes(y) > 0)
    return y + guessed, guessed
