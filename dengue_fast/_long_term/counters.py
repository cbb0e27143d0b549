"""States that only count, such as cumulative cases. The analysis runs on the model without them.

This is the one place that strips them from states and points, and that puts them back.
"""

import dataclasses
import functools
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from dengue_fast._language.flows import flow_table
from dengue_fast._language.terms import turnover
from dengue_fast._long_term.limit_system import FinalModel, final_points, first_points
from dengue_fast._model.spec import Group, ModelSpec
from dengue_fast._structure.alive import recurs
from dengue_fast._structure.points import Points
from dengue_fast._structure.sampling import at_states, generic_parameters
from dengue_fast._tolerances import STOPPED_COUNTER_TOLERANCE
from dengue_kernels.arrays import Array
from dengue_kernels.symbolic.graph import names_in
from dengue_kernels.symbolic.system import Values

_UNBALANCED_WEIGHT = 1e-7  # Of a counter's weight in the laws. If the other counters leave less, that is rounding.


@dataclass(frozen=True)
class Counters:
    """A model's counters: the states that nothing reads, and that no conserved total bounds."""

    model: ModelSpec
    core: ModelSpec  # The model without them, and without events' records. It is the same object if there are none.
    kept: Array  # A mask of the model's states that are no counters.

    def without(self, points: Points) -> Points:
        """Return the same points in the model without its counters."""
        if self.core is self.model:
            return points
        return Points(self.core, points.parameters, self.stripped(points.initial))

    def stripped(self, y: Array) -> Array:
        """Return the states y (n, ...) without the counters."""
        return y[self.kept]

    def filled(self, y: Array, counts: Array | float) -> Array:
        """Return all states (n, k) from the core's. The counters are as in `counts`, a number or of that shape."""
        if self.core is self.model:
            return y
        whole = np.array(np.broadcast_to(counts, (len(self.kept), y.shape[1])), float)
        whole[self.kept] = y
        return whole

    @np.errstate(all="ignore")
    def restored(self, y: Array, start: Array, parameters: Values) -> Array:
        """Return all states on equilibria or cycles. A counter is NaN if it keeps counting, or else as at `start`."""
        system, whole = self.model.system, self.filled(y, start)
        if self.kept.all():
            return whole
        moving = np.zeros(whole.shape, bool)
        for t in at_states(system, whole, parameters).times:
            terms = turnover(system)(system.bind(whole, parameters, t), y.shape[1])
            moving |= ~(abs(system.slope(whole, parameters, t)) <= STOPPED_COUNTER_TOLERANCE * terms)
        for event in filter(recurs, system.events):
            moving[np.isin(system.states, [name for name, _ in event.changes])] = True
        return np.where(moving & ~self.kept[:, None], np.nan, whole)


def analysed(points: Points) -> Points:
    """Return the points as R0, equilibria and verdicts see them: without counters, and under the final equations."""
    return points if isinstance(points.model, FinalModel) else final_points(counters(points.model).without(points))


def analysed_at_start(points: Points) -> Points:
    """Return the points without counters, and under the equations as they stand at time 0."""
    return first_points(counters(points.model).without(points))


@functools.lru_cache(maxsize=32)
def counters(model: ModelSpec) -> Counters:
    """Return the model's counters. Final equations have none, since they are made from a model without them."""
    if isinstance(model, FinalModel):
        return Counters(model, model, np.ones(len(model.states), bool))
    idle = np.isin(model.states, unread(model))
    if idle.any():
        # The weights of a total may depend on the parameters. So it must bound a state both at the model's own
        # values, and at others that stand for any.
        generic = generic_parameters(model)
        both = {name: np.array([value, generic[name]]) for name, value in model.parameters.items()}
        weights = Points.of(model, both, 2).totals.weights[:, idle]
        bounded = np.array(model.states)[idle][_bounded_by(weights[..., 0]) & _bounded_by(weights[..., 1])]
        idle = np.isin(model.states, _unread_but_for(model, bounded.tolist()))
    gone = {state for state, is_idle in zip(model.states, idle) if is_idle} | _records(model)
    return Counters(model, without_names(model, gone) if gone else model, ~idle)


@functools.lru_cache(maxsize=32)
def unread(model: ModelSpec) -> tuple[str, ...]:
    """Return the states on which nothing depends but other such states. Their starts change nothing else."""
    return _unread_but_for(model, ())


def _unread_but_for(model: ModelSpec, needed: Collection[str]) -> tuple[str, ...]:
    """Return the unread states, if the `needed` ones count as read. There are none if that would leave no other."""
    table, used = flow_table(model.system), [*model.infection.values(), *model.system.conditions]
    reads = {state: table.states_in(equation) for state, equation in zip(model.states, model.system.rhs)}
    for event in model.system.events:
        for name, value in event.changes:
            if name in reads:  # An event may add to a count, or start it again.
                reads[name] |= table.states_in(value) - {name}
            else:
                used.append(value)
    readers = Counter([*table.states_in(*used), *model.infection, *model.wraps, *needed])
    for states in reads.values():
        readers.update(states)
    idle = [state for state in model.states if not readers[state]]
    for state in idle:  # The list grows as this runs.
        readers.subtract(reads[state])
        idle += [other for other in reads[state] if not readers[other]]
    return tuple(state for state in model.states if not readers[state]) if len(idle) < len(reads) else ()


def _records(model: ModelSpec) -> set[str]:
    """Return the parameters that events set and that nothing reads, such as the time of a peak."""
    system = model.system
    triggers = [event.trigger for event in system.events]
    read = set(names_in([*system.rhs, *model.infection.values(), *model.derived.values(), *triggers]))
    for event in system.events:
        for name, value in event.changes:
            read |= set(names_in([value])) - {name}
    return set(system.set_by_events) - read


def _bounded_by(laws: Array) -> Array:
    """Return which states some conserved total keeps from growing for ever. `laws` has their weights (laws, states).

    Not every law does. Cases less removals are those ill now, and yet both counts grow.
    """
    bounded = np.array(laws.any(axis=0))
    if bounded.sum() > 1:
        from scipy.optimize import nnls  # It is slow to import.

        weights = laws / np.where(bounded, abs(laws).max(axis=0), 1.0)
        for place in np.flatnonzero(bounded & (laws < 0).any()):  # Can the growth of the others make up for its own?
            bounded[place] = nnls(np.delete(weights, place, axis=1), -weights[:, place])[1] > _UNBALANCED_WEIGHT
    return bounded


def without_names(model: ModelSpec, gone: Collection[str]) -> ModelSpec:
    """Return the model without these states, and without what its events do to these names."""
    equations = {state: rate for state, rate in zip(model.states, model.system.rhs) if state not in gone}
    events = {}
    for label, event in model.events.items():
        changes = tuple((name, value) for name, value in event.changes if name not in gone)
        if changes:
            events[label] = dataclasses.replace(event, changes=changes)
    region = []
    for group in model.region:
        states = tuple(state for state in group.states if state in equations)
        if states:
            region.append(Group(states, group.bound, group.exact and states == group.states))
    return model.replaced(
        events=events,
        system=dataclasses.replace(model.system, states=tuple(equations), rhs=tuple(equations.values())),
        initial={state: model.initial[state] for state in equations},
        disease_free={state: node for state, node in model.disease_free.items() if state in equations},
        region=tuple(region),
    )
