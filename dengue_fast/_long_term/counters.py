"""States that only count, such as cumulative cases. The analysis runs on the model without them."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from dengue_fast._language.gains import turnover
from dengue_fast._long_term.limit_system import FinalModel, final_points
from dengue_fast._model.spec import Group, ModelSpec
from dengue_fast._structure.points import Points
from dengue_fast._structure.structure import PROBES, conservation_laws, draws, ordinary_parameters, probes, recurs
from dengue_kernels.arrays import Array
from dengue_kernels.symbolic.graph import names_in
from dengue_kernels.symbolic.system import Values

_AT_REST = 1e-9  # A counter whose rate is below this share of its turnover has stopped.
_UNBALANCED = 1e-7  # Of a counter's weight in the laws. Less is rounding.
_PHASES = 16  # At which a counter's rate is read on a cycle.


@functools.lru_cache(maxsize=32)
def unread(model: ModelSpec) -> tuple[str, ...]:
    """The states on which nothing depends but other such states. Their starts change nothing else."""
    rates, used = dict(zip(model.states, model.system.rhs)), [*model.infection.values(), *model.system.conditions]
    reads = {state: set(names_in([rate])) for state, rate in rates.items()}
    for name, value in (change for event in model.system.events for change in event.changes):
        if name in reads:  # An event may add to a count, or start it again.
            reads[name] |= set(names_in([value])) - {name}
        else:
            used.append(value)
    kept = {*names_in(used), *model.infection, *model.wraps}
    while idle := set(reads).difference(kept, *reads.values()):
        reads = {state: names for state, names in reads.items() if state not in idle}
    return tuple(state for state in model.states if state not in reads) if reads else ()


def _records(model: ModelSpec) -> set[str]:
    """The parameters that events set and that nothing reads, such as the time of a peak."""
    system = model.system
    used = [
        *system.rhs,
        *model.infection.values(),
        *model.derived.values(),
        *(event.trigger for event in system.events),
    ]
    read = set(names_in(used))
    for name, value in (change for event in system.events for change in event.changes):
        read |= set(names_in([value])) - {name}
    return set(system.set_by_events) - read


@dataclass(frozen=True)
class Counters:
    """A model's unread states that are in no conserved total."""

    model: ModelSpec
    core: ModelSpec  # The model without them or its `_records`: the same object, if there are none.
    kept: Array  # A mask over the model's states.

    def without(self, points: Points) -> Points:
        return points if self.core is self.model else Points(self.core, points.parameters, points.initial[self.kept])

    def stripped(self, y: Array) -> Array:
        """Return the states y (n, ...) without the counters."""
        return y[self.kept]

    def filled(self, y: Array, counts: Array | float) -> Array:
        """All states (n, k), from the core's. The counters are as in `counts`, which has that shape or is a number."""
        if self.core is self.model:
            return y
        whole = np.array(np.broadcast_to(counts, (len(self.kept), y.shape[1])), float)
        whole[self.kept] = y
        return whole

    @np.errstate(all="ignore")
    def restored(self, y: Array, start: Array, parameters: Values, period: Array | float = 0.0) -> Array:
        """As `filled`, on equilibria or cycles. A counter is NaN where it keeps counting, and else as at `start`."""
        if self.core is self.model:
            return y
        system, whole = self.model.system, self.filled(y, start)
        moving = np.zeros(whole.shape, bool)
        for phase in draws(16, _PHASES) if system.uses_time else [0.0]:
            t = phase * np.where(period > 0, period, 400.0)
            size = turnover(system)(system.bind(whole, parameters, t), y.shape[1])
            moving |= ~(abs(system.slope(whole, parameters, t)) <= _AT_REST * size)
        for event in filter(recurs, system.events):
            moving[np.isin(system.states, [name for name, _ in event.changes])] = True
        return np.where(moving & ~self.kept[:, None], np.nan, whole)


@functools.lru_cache(maxsize=32)
def counters(model: ModelSpec) -> Counters:
    if isinstance(model, FinalModel):
        return Counters(model, model, np.ones(len(model.states), bool))
    kept = np.array([state not in unread(model) for state in model.states])
    if not kept.all():  # The weights of a total may depend on the parameters, so those are held.
        y, _, t = probes(model, 1, PROBES + 4 * len(kept))
        laws = conservation_laws(model, y[:, None], ordinary_parameters(model), t)[0][:, :, 0]
        kept[~kept] = _bounded_by(laws[:, ~kept])
        sources = np.array(
            [model.system.rhs, *(event.new_states(model.system.symbols) for event in model.system.events)]
        )
        while read := set(names_in(sources[:, kept].flat)).intersection(np.array(model.states)[~kept]):
            kept |= np.isin(model.states, list(read))
    gone = {state for state, keep in zip(model.states, kept) if not keep} | _records(model)
    if not gone:
        return Counters(model, model, kept)
    rates = {state: rate for state, rate, keep in zip(model.states, model.system.rhs, kept) if keep}
    groups = [(tuple(state for state in group.states if state in rates), group) for group in model.region]
    events = {}
    for label, event in model.events.items():
        if changes := tuple(change for change in event.changes if change[0] not in gone):
            events[label] = dataclasses.replace(event, changes=changes)
    core = model.replaced(
        events=events,
        system=dataclasses.replace(model.system, states=tuple(rates), rhs=tuple(rates.values())),
        initial={state: model.initial[state] for state in rates},
        disease_free={state: node for state, node in model.disease_free.items() if state in rates},
        region=tuple(Group(own, group.bound, group.exact and own == group.states) for own, group in groups if own),
    )
    return Counters(model, core, kept)


def _bounded_by(laws: Array) -> Array:
    """Which counters some conserved total keeps from growing for ever. `laws` has their weights (laws, counters).

    Not every law does. Cases less removals are those ill now, and yet both counts grow.
    """
    bounded = np.array(laws.any(axis=0))
    if bounded.sum() > 1:
        from scipy.optimize import nnls  # It is slow to import.

        weights = laws / np.where(bounded, abs(laws).max(axis=0), 1.0)
        for place in np.flatnonzero(bounded):  # Can the growth of the others make up for its own?
            bounded[place] = nnls(np.delete(weights, place, axis=1), -weights[:, place])[1] > _UNBALANCED
    return bounded


def analysed(points: Points) -> Points:
    """The points as R0, equilibria and verdicts see them: without the counters, and under the final equations."""
    return points if isinstance(points.model, FinalModel) else final_points(counters(points.model).without(points))
