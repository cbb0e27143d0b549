"""Find the linear conservation laws of a model: weighted sums of states that no flow and no recurring event changes.

Those that hold at all parameter values are read from the table of flows. A point may have more, as when births equal
deaths under two names. Only numbers can show those, so they are sought on samples around that point.
"""

from __future__ import annotations

import functools
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from dengue_fast._language.flows import flow_table
from dengue_fast._language.signatures import generic_values
from dengue_fast._language.terms import turnover
from dengue_fast._model.spec import ModelSpec
from dengue_fast._structure.alive import recurs
from dengue_fast._structure.sampling import around_states, at_states, named_draws
from dengue_fast._structure.totals import Totals
from dengue_fast._tolerances import CONSERVATION_TOLERANCE, NEGLIGIBLE_RATE
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.linear import add_up, solve
from dengue_kernels.symbolic.graph import ZERO, Formula, Node
from dengue_kernels.symbolic.system import System, Values, take

_CANCELLED = 1e-12  # A sum of weights is 0 if it is below this share of its terms.
# Elimination picks the sparsest pivot among those above this share of the largest. A smaller one would let rounding
# grow along a chain of age classes.
_LEAST_PIVOT = 0.999
_DRAWS_AT_ONCE = 4  # Of generic values for the coefficients.
_SINGULAR_PIVOT = 1e-9  # A point whose Jacobian has a smaller pivot may have laws of its own.
_VAST_SOLUTION = 1e11  # So may one whose states must move by this many times their size to change their rates.
_NOISE_WEIGHT = 1e-10  # A smaller weight that was found from samples is 0.
_WHOLE_WEIGHT = 1e-8  # A weight that is this near a whole number is that number.
_DECADES = 5  # That samples span on either side of the initial values.
_MOST_SAMPLED_STATES = 200  # Samples cost the cube of the states. Larger models use their flows at each point instead.
_MOST_NUMBERS = 2**20  # That are held at once, in the Jacobians or the samples of several points.


@functools.lru_cache(maxsize=32)
def laws_of_model(model: ModelSpec) -> Totals:
    """Return the totals that are conserved at all parameter values, as those of a single point."""
    draws = itertools.count()

    def generic(nodes: Sequence[Node]) -> Array:
        value = generic_values(np.fromiter(draws, int, _DRAWS_AT_ONCE))
        return np.array([value(node) for node in nodes]).reshape(len(nodes), _DRAWS_AT_ONCE)

    return _laws_of_flows(model, generic)


@np.errstate(all="ignore")
def conserved_totals(model: ModelSpec, parameters: Values, initial: Array, valid: Array) -> Totals:
    """Return the totals that are conserved at each point.

    `initial` (n, points) sets the scale. Points that are not `valid` get the laws that hold at all values.
    """
    general, (n, count) = laws_of_model(model), initial.shape
    find = _from_samples if n <= _MOST_SAMPLED_STATES else _from_flows
    found = list(find(model, parameters, initial, np.flatnonzero(valid)))
    least = len(general.pivots)
    most = max([least, *(len(own.pivots) for _, own in found)])
    weights, pivots = np.zeros((most, n, count)), np.full((most, count), -1)
    weights[:least], pivots[:least] = general.weights, general.pivots
    for places, own in found:
        has_more = own.count > least
        weights[: len(own.pivots), :, places[has_more]] = own.weights[..., has_more]
        pivots[: len(own.pivots), places[has_more]] = own.pivots[:, has_more]
    return Totals(np.nan_to_num(weights), pivots)


def _movements(system: System) -> list[System]:
    """Return the system itself, and for each recurring event a system whose equations are the jumps that it makes."""
    found = [system]
    for event in filter(recurs, system.events):
        pairs = zip(event.new_states(system.symbols), system.symbols)
        found.append(System(system.states, tuple(ZERO if new is old else new - old for new, old in pairs)))
    return found


def _laws_of_flows(model: ModelSpec, evaluate: Callable[[Sequence[Node]], Array]) -> Totals:
    """Return the totals that each flow leaves unchanged, as those of a single point.

    `evaluate` gives some values (nodes, any number) of the flows' coefficients. It is called until they rule out no
    more totals.
    """
    places = {state: place for place, state in enumerate(model.states)}
    flows = [flow for system in _movements(model.system) for flow in flow_table(system).flows]
    flows.sort(key=lambda flow: len(flow.coefficients))  # Short ones first, which keeps the elimination sparse.
    nodes = [side(state) for flow in flows for state in flow.coefficients for side in (flow.gain, flow.loss)]
    candidates, before = _CandidateTotals(len(places)), -1
    while len(candidates) not in (0, before):
        before = len(candidates)
        values = evaluate(nodes)
        gains, losses = values[0::2], values[1::2]
        with np.errstate(all="ignore"):
            changes = np.where(abs(gains - losses) <= _CANCELLED * (abs(gains) + abs(losses)), 0.0, gains - losses)
        changes = changes[:, np.isfinite(changes).all(axis=0)]
        if flows and not changes.size:  # Nothing can be shown.
            return _echelon_form(_pivot_order(model), np.zeros((0, len(places), 1)))
        rows = iter(changes.tolist())
        for flow in flows:
            states = [places[state] for state in flow.coefficients]
            for amounts in zip(*itertools.islice(rows, len(states))):
                candidates.require(dict(zip(states, amounts)))
    return _echelon_form(_pivot_order(model), candidates.weights()[:, :, None])


class _CandidateTotals:
    """A basis of the totals that no change has ruled out so far, kept by sparse Gaussian elimination."""

    def __init__(self, n: int) -> None:
        self._weights = [{place: 1.0} for place in range(n)]  # For each state: its weight in each total.
        self._states = {place: {place} for place in range(n)}  # For each total: the states in it.

    def __len__(self) -> int:
        return len(self._states)

    def weights(self) -> Array:
        """Return the totals, with the shape (totals, n)."""
        found = np.zeros((len(self), len(self._weights)))
        for row, (label, states) in zip(found, self._states.items()):
            row[list(states)] = [self._weights[state][label] for state in states]
        return found

    def require(self, change: dict[int, float]) -> None:
        """Keep only the totals that stay the same when the states change by these amounts."""
        sums, sizes = defaultdict[int, float](float), defaultdict[int, float](float)
        for state, amount in change.items():
            for label, weight in self._weights[state].items():
                sums[label] += amount * weight
                sizes[label] += abs(amount * weight)
        moved = {label: amount for label, amount in sums.items() if abs(amount) > _CANCELLED * sizes[label]}
        if not moved:
            return
        # One of the totals that move is given up, and a multiple of it brings each of the others to rest.
        least = _LEAST_PIVOT * max(map(abs, moved.values()))
        spent = min((label for label in moved if abs(moved[label]) >= least), key=lambda each: len(self._states[each]))
        pivot = moved.pop(spent)
        for state in self._states.pop(spent):
            weight = self._weights[state].pop(spent)
            for label, amount in moved.items():
                self._add(state, label, -weight * amount / pivot)

    def _add(self, state: int, label: int, amount: float) -> None:
        """Add to a state's weight in a total."""
        old = self._weights[state].pop(label, 0.0)
        new = old + amount
        if abs(new) > _CANCELLED * abs(old):
            is_whole = abs(new - round(new)) <= _CANCELLED * abs(new)  # Then no rounding is passed on.
            self._weights[state][label] = float(round(new)) if is_whole else new
            self._states[label].add(state)
        else:
            self._states[label].discard(state)


@functools.lru_cache(maxsize=32)
def _pivot_order(model: ModelSpec) -> list[int]:
    """Return the places of the states, in the order in which they are chosen as pivots.

    A law takes the place of its pivot's equation, so the search for equilibria is at its best if the pivot is never 0.
    Hence the susceptible come first and the infected last, and among equals those with the greater initial value.
    """
    table, start = flow_table(model.system), np.nan_to_num(abs(model.start(model.parameters, 1)[:, 0]))

    def rank(place: int) -> tuple[bool, bool, float, str]:
        state = model.states[place]
        lost_with = (
            table.states_in(*flow.rate.numerator) for flow in table.flows_of[state] if flow.loss(state) is not ZERO
        )
        is_susceptible = any(state in read and not read.isdisjoint(model.infection) for read in lost_with)
        return state in model.infection, not is_susceptible, -start[place], state

    return sorted(range(len(model.states)), key=rank)


def _echelon_form(pivot_order: Sequence[int], laws: Array) -> Totals:
    """Bring the weights (laws, n, points) to reduced echelon form, with the first pivots that the order allows."""
    count = laws.shape[2]
    pivots, done = np.full((len(laws), count), -1), np.zeros(count, int)
    for column in pivot_order:
        rows = np.flatnonzero((laws[:, column] * (pivots < 0)).any(axis=1))
        if not rows.size:
            continue
        shares = abs(laws[rows, column]) / np.maximum(abs(laws[rows]).max(axis=1), 1e-300) * (pivots[rows] < 0)
        at = np.flatnonzero(shares.max(axis=0) > _WHOLE_WEIGHT)
        row, best = done[at], rows[shares.argmax(axis=0)[at]]
        law = laws[best, :, at] / laws[best, column, at][:, None]
        laws[best, :, at] = laws[row, :, at]
        for other in np.flatnonzero(laws[:, column].any(axis=1)):
            laws[other][:, at] -= laws[other, column, at] * law.T
        laws[row, :, at], pivots[row, at], done[at] = law, column, row + 1
    return Totals(np.where(abs(laws - laws.round()) < _WHOLE_WEIGHT, laws.round(), laws) + 0.0, pivots)


def _from_flows(model: ModelSpec, parameters: Values, initial: Array, at: Array) -> Iterator[tuple[Array, Totals]]:
    """Yield each of the points `at` with its totals, from the flows' coefficients at its own parameters."""
    for place in at[:, None]:
        samples = at_states(model.system, initial[:, place], take(parameters, place))
        values = model.system.bind(samples.states, samples.parameters, samples.times)
        yield place, _laws_of_flows(model, functools.partial(_evaluated, values, samples.shape))


def _evaluated(values: Values, shape: tuple[int, ...], nodes: Sequence[Node]) -> Array:
    """Return the distinct values (nodes, any number) that the nodes take in the samples of one point."""
    return np.unique(Formula(nodes)(values, shape)[..., 0], axis=1)


def _from_samples(model: ModelSpec, parameters: Values, initial: Array, at: Array) -> Iterator[tuple[Array, Totals]]:
    """Yield blocks of the points `at` with their totals. Points that can have none of their own are left out."""
    n, size = len(initial), abs(initial).max(axis=0, initial=0)
    size = np.where(size > 0, size, 1.0)
    suspects = [
        block[_may_have_more(model, take(parameters, block), initial[:, block], size[block])]
        for block in _blocks(at, n * n)
    ]
    count = 16 + 4 * n
    for block in _blocks(np.concatenate([at[:0], *suspects]), n * count):
        sizes = np.broadcast_to(size[block], (n, len(block)))
        samples = around_states(model.system, sizes, take(parameters, block), count, _DECADES)
        y = _with_carried_totals(model, samples.states, initial[:, block])
        yield block, laws_on_samples(model.system, _pivot_order(model), y, samples.parameters, samples.times)


def _blocks(at: Array, numbers_each: int) -> list[Array]:
    length = max(_MOST_NUMBERS // numbers_each, 1)
    return [at[first : first + length] for first in range(0, len(at), length)]


def _may_have_more(model: ModelSpec, parameters: Values, initial: Array, size: Array) -> Array:
    """Return which points may have laws beyond the model's. A law makes the Jacobian singular at every state.

    So one state is tried. An equation that is 0 there but for rounding counts too.
    """
    system, general = model.system, laws_of_model(model)
    y = _with_carried_totals(model, (0.2 + 0.7 * named_draws(7, model.states, 1)) * size, initial)
    jacobian = system.jacobian(y, parameters)
    jacobian[general.pivots[:, 0]] = general.weights
    terms = turnover(system)(system.bind(y, parameters), y.shape[1])
    is_idle = abs(system.slope(y, parameters)) < NEGLIGIBLE_RATE * terms
    # After one small pivot, rounding may keep the next from looking singular. The solution is then still vast.
    demands = terms * named_draws(9, model.states, 1)
    demands[general.pivots[:, 0]] = 0
    is_singular = ~(abs(solve(jacobian, demands, _SINGULAR_PIVOT)) < _VAST_SOLUTION * size)
    return np.asarray((is_singular | is_idle).any(axis=0))


def _with_carried_totals(model: ModelSpec, y: Array, initial: Array) -> Array:
    """Change y (n, ..., points) in place, so that a state that starts as the total of others is that total there too.

    Only then is a population constant whose births follow the carried total, and whose deaths follow the sum.
    """
    for law in laws_of_model(model).weights[..., 0]:
        negative, positive = np.flatnonzero(law < 0), np.flatnonzero(law > 0)
        if not negative.size or min(len(negative), len(positive)) > 1:
            continue
        carried = negative[0] if len(negative) == 1 else positive[0]
        at_start = law[:, None] * initial
        starts_balanced = abs(add_up(at_start)) <= NEGLIGIBLE_RATE * add_up(abs(at_start))
        y[carried] -= starts_balanced * (add_up(law.reshape(-1, *[1] * (y.ndim - 1)) * y) / law[carried])
    return y


@np.errstate(all="ignore")
def laws_on_samples(
    system: System, pivot_order: Sequence[int], y: Array, parameters: Values, t: Array | float = 0.0
) -> Totals:
    """Return the totals that the equations and recurring events leave unchanged at all of y (n, samples, points).

    There must be at least 2 n samples. `pivot_order` has the places of the states, in order of preference as pivots.
    """
    n, values, systems = len(y), system.bind(y, parameters, t), _movements(system)
    changes = np.hstack([each.slope(y, parameters, t) for each in systems])
    terms = np.hstack([turnover(each)(values, y.shape[1:]) for each in systems])
    finite = np.isfinite(changes).all(axis=0)
    changes = np.where(finite & ~(abs(changes) < NEGLIGIBLE_RATE * terms), changes, 0.0)
    # Each sample, and then each state, is scaled to a largest change of 1.
    changes = changes / np.maximum(abs(changes).max(axis=0), 1e-300)
    units = np.where(changes.any(axis=1), abs(changes).max(axis=1), 1.0)
    vectors, strengths, _ = np.linalg.svd(np.moveaxis(changes / units[:, None], 2, 0), full_matrices=False)
    is_law = (strengths <= CONSERVATION_TOLERANCE * strengths[:, :1]) & (finite.sum(axis=0) >= 2 * n)[:, None]
    weakest_first = (vectors * is_law[:, None]).transpose(2, 1, 0)[::-1]
    laws = weakest_first[: is_law.sum(axis=1).max(initial=0)]
    return _echelon_form(pivot_order, np.where(abs(laws) < _NOISE_WEIGHT, 0.0, laws) / units)
