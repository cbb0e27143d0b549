"""The groups of states that can die out and come back together: strains of infection, and whole populations.

They are read from the table of flows. The stepper keeps each group's digits however small it gets
(see `symbolic.scaling`).
"""

from __future__ import annotations

import functools
from dataclasses import dataclass, field, replace

import numpy as np

from dengue_fast._language.flows import Flow, flow_table
from dengue_fast._model.spec import ModelSpec
from dengue_fast._structure.alive import closure, inflows
from dengue_fast._structure.sampling import STAND_IN, Samples, around_model, around_states, positive_sizes
from dengue_kernels.arrays import Array
from dengue_kernels.symbolic.graph import TIME, ZERO, Formula, substitute, walk
from dengue_kernels.symbolic.scaling import Scales
from dengue_kernels.symbolic.system import Values

_SAMPLES = 12  # The states at which the rates are tried, with the model's own parameters.
_DECADES = 4  # The powers of ten by which those stray from the usual sizes.
_PARAMETER_DECADES = 1.5  # Whether a state can multiply is tried with parameters this far from the model's.
_TRACE = 1e-100  # It stands for a state at 0, since 0 may divide.
_LEAST_LOSS = 1e-70  # A greater loss from such a state does not vanish with it, and so would make it negative.
_STATES_AT_ONCE = 64  # That are tried at 0, one by one.


@dataclass(frozen=True)
class Strains:
    """The groups of a model's states that can die out and come back together."""

    scales: Scales
    exposed: Array  # A mask of states that are in no group, and yet may grow from next to nothing.
    positive: bool  # Whether states that start at 0 or above stay there.

    @functools.cached_property
    def grouped(self) -> Array:
        """A mask of the states that are in some group."""
        return np.isin(np.arange(len(self.exposed)), [place for group in self.scales.groups for place in group])

    @functools.cached_property
    def can_vanish(self) -> Array:
        """A mask of the states that may fall to next to nothing and grow back, whether in a group or not."""
        return np.asarray(self.grouped | self.exposed)


@dataclass(frozen=True)
class _ModelKey:
    """A key that is equal for equal models, although each run reads its own."""

    form: tuple[object, ...]
    model: ModelSpec = field(compare=False)


@functools.lru_cache(maxsize=32)  # By identity. Settling asks in every segment, and the key below is slow to hash.
def strains(model: ModelSpec) -> Strains:
    """Return the model's groups, with the infected ones first."""
    tables = (model.parameters, model.quantities, model.initial, model.infection)
    return _strains(_ModelKey((model.system, *((*table, *table.values()) for table in tables)), model))


@functools.lru_cache(maxsize=32)
def _strains(key: _ModelKey) -> Strains:
    """Find a model's groups that can die out: first among the infected states, and then among the others.

    A group with an inflow that depends on time is marked as exposed instead.
    """
    model = key.model
    infected, n = model.infected, len(model.states)
    own = _GroupFinder(model, model.parameters)
    general = _GroupFinder(model, {name: value or STAND_IN for name, value in model.parameters.items()})
    lasting = own.lasting_states()
    found: list[Array] = []
    for candidates, present in ((infected, ~infected), (~infected & ~lasting, lasting)):
        for group in general.groups(candidates, present):
            # Split a group whose states are linked only through parameters that are now 0.
            parts = own.groups(group, present) if not all(model.parameters.values()) else []
            rest = group & ~np.any(parts, axis=0)
            if len(parts) < 2:
                found.append(group)
            else:
                found += [*parts, rest] if rest.any() else parts
    placed = np.any([infected, lasting, *found], axis=0)
    for hosts in _vanishing_divisors(model, lasting):  # Their shares matter however few they are.
        if (hosts & ~placed).any():
            found.append(hosts & ~placed)
            placed |= hosts

    exposed, groups = np.zeros(n, bool), []
    for group in found:
        if _has_timed_inflow(model, group):
            exposed |= group
        else:
            groups.append(tuple(np.flatnonzero(group).tolist()))
    scales = Scales(tuple(groups), strains=sum(bool(infected[group[0]]) for group in groups))
    return Strains(scales, exposed, model.system.nonnegative or general.stays_positive())


def _vanishing_divisors(model: ModelSpec, lasting: Array) -> list[Array]:
    """Return the states in each divisor that is 0 with only the lasting states left, as a closed population is."""
    system, table = model.system, flow_table(model.system)
    divisors = [node.args[1] for node in walk(system.rhs) if node.op == "div" and table.has_states(node.args[1])]
    values = Formula(divisors)(system.bind(1.0 * lasting[:, None], model.parameters), 1)[:, 0]
    vanishing = {table.states_in(node) for node, value in zip(divisors, values) if value == 0}
    largest_first = sorted(vanishing, key=lambda states: (-len(states), sorted(states)))
    return [np.array([state in states for state in model.states]) for states in largest_first]


def _has_timed_inflow(model: ModelSpec, group: Array) -> bool:
    """Return whether the group's inflow depends on time. A log scale cannot follow one that sets in at once."""
    if not model.system.uses_time:
        return False
    table, states = flow_table(model.system), np.array(model.states)
    zeros = dict.fromkeys(states[group | model.infected].tolist(), ZERO)
    zeros |= {name: ZERO for name, value in model.parameters.items() if not value}
    terms = [
        flow.net(state) * flow.rate.size
        for state in states[group]
        for flow in table.flows_of[state]
        if zeros.keys().isdisjoint(table.carriers(flow.rate))
    ]
    return TIME in walk(substitute(terms, zeros))


class _GroupFinder:
    """Finds groups at given parameter values. In its square masks, the state of a column acts on that of a row."""

    def __init__(self, model: ModelSpec, parameters: Values) -> None:
        self._model, self._n = model, len(model.states)
        self._system = replace(model.system, events=(), nonnegative=True)
        self._inflows, self._table = inflows(self._system), flow_table(self._system)
        sizes = positive_sizes(model.start(model.parameters, 1))
        self._samples = around_states(self._system, sizes, parameters, _SAMPLES, _DECADES)
        self._places = {state: place for place, state in enumerate(model.states)}
        self._mask_of = functools.cache(self._mask)

    def _mask(self, states: frozenset[str]) -> Array:
        mask = np.zeros(self._n, bool)
        mask[[self._places[state] for state in states]] = True
        return mask

    def stays_positive(self) -> bool:
        """Return whether no state falls when it is at 0 and the others are positive."""
        y, parameters, t = self._samples.of_only_point()
        for first in range(0, self._n, _STATES_AT_ONCE):
            tried = np.arange(first, min(first + _STATES_AT_ONCE, self._n))
            levels = np.where(np.arange(self._n)[:, None] == tried, _TRACE, 1.0)
            slopes = self._system.slope(levels[:, :, None] * y[:, None], parameters, t)[tried, tried - first]
            if (np.nan_to_num(slopes, neginf=0) < -_LEAST_LOSS).any():
                return False
        return True

    def lasting_states(self) -> Array:
        """Return a mask of the uninfected states that come in from outside, and of those that follow from them."""
        return self._inflows.spread(np.zeros((self._n, 1), bool), self._samples, ~self._model.infected)[:, 0]

    def groups(self, candidates: Array, present: Array) -> list[Array]:
        """Return the groups among the candidates as masks, with the `present` states beside them and no others.

        A group grows from a *core*: states that lead to each other, or one that multiplies or catches the infection.
        """
        places = np.flatnonzero(candidates)
        if not places.size:
            return []
        among, everyone = np.ix_(places, places), present | candidates
        produces = self._produces(places, present)[places] & ~np.eye(len(places), dtype=bool)
        needs = self._needs(places, everyone) & ~produces.any(axis=1, keepdims=True)
        reaches = closure(produces | needs)
        part = (reaches & reaches.T).argmax(axis=1)  # Each state is labelled with the first that it leads to and from.

        catches = [self._model.infection.get(self._model.states[place], ZERO) is not ZERO for place in places]
        multiplies = self._helps(everyone, self._scattered).diagonal()[places]
        is_core = (np.bincount(part)[part] > 1) | multiplies | catches
        helps = self._helps(everyone, self._samples)[among]
        label = _with_feeders(np.where(is_core, part, -1), produces, produces | helps)
        labels = np.full(self._n, -1)
        labels[places] = label
        return [labels == each for each in dict.fromkeys(label[label >= 0].tolist())]

    @functools.cached_property
    def _scattered(self) -> Samples:
        model = self._model
        return around_model(replace(model, system=self._system), _SAMPLES, _PARAMETER_DECADES)

    def _numerator_states(self, flow: Flow) -> Array:
        """Return a mask of the states that the flow's rate reads, other than in divisors."""
        return np.asarray(self._mask_of(self._table.states_in(*flow.rate.numerator)))

    def _produces(self, places: Array, present: Array) -> Array:
        """Return which states (n, places) gain from each of those at `places`, if it alone joins the present ones."""
        cases = present[:, None] | (np.arange(self._n)[:, None] == np.append(places, -1))
        running = self._inflows.running_gains(cases, self._samples)
        found = np.zeros((self._n, len(places)), bool)
        for (place, flow), runs in zip(self._inflows.entries, running):
            runs_without_any = runs[-1]
            found[place] |= self._numerator_states(flow)[places] if runs_without_any else runs[:-1]
        return found

    def _needs(self, places: Array, everyone: Array) -> Array:
        """Return whose inflow stops without which of the states at `places`, as births do without males."""
        cases = everyone[:, None] & (np.arange(self._n)[:, None] != np.append(places, -1))
        fed = self._inflows.fed(cases, self._samples)[places]
        return np.asarray(fed[:, -1:] & ~fed[:, :-1])

    def _helps(self, everyone: Array, samples: Samples) -> Array:
        """Return which states (n, n) have a gain that rises with which, when all of `everyone` are there."""
        running = self._inflows.running_gains(everyone[:, None], samples)[:, 0]
        found = np.zeros((self._n, self._n), bool)
        for (place, flow), runs in zip(self._inflows.entries, running):
            if runs:
                found[place] |= self._numerator_states(flow)
        return found


def _with_feeders(label: Array, produces: Array, feeds: Array) -> Array:
    """Return the group of each state, or -1, once every state that feeds a group is in one: its digits matter too.

    A feeder joins the group that it can restock by itself, if there is just one. Otherwise it is a group of its own.
    """
    label, newest = label.copy(), label >= 0
    while newest.any():
        newest = feeds[newest].any(axis=0) & (label < 0)
        before = label.copy()
        for feeder in np.flatnonzero(newest):
            restocked = np.unique(before[produces[:, feeder] & (before >= 0)])
            label[feeder] = restocked[0] if len(restocked) == 1 else feeder
    return label
