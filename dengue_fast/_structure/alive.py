"""The one test of which states are alive: that is, which are or become positive when only some are present.

A flow runs if none of its factors is 0. For products, and for sums of positive parts, that is a matter of logic, so
each state's inflow becomes a condition of "and" and "or" on the states that are present. Any other factor, such as
1 - exp(-I) or a coefficient, is tried on samples. The cost follows the number of terms in the equations.

A condition is an expression graph in which a product means "and" and a sum means "or". Many *cases*, each with its
own states present, are decided at once: a condition's value is an integer with a bit for each case.
"""

from __future__ import annotations

import functools
import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dengue_fast._language.flows import Flow, flow_table, summands_or_whole
from dengue_fast._language.signatures import CachedFold
from dengue_fast._model.spec import ModelSpec
from dengue_fast._structure.sampling import Samples, at_states, named_draws, positive_sizes
from dengue_kernels.arrays import Array
from dengue_kernels.symbolic.events import Event
from dengue_kernels.symbolic.graph import ONE, TIME, ZERO, Formula, Node, apply, names_in, symbol, total, walk
from dengue_kernels.symbolic.system import System, Values

_NUDGE = 1e-6  # Of a state: enough to outweigh rounding in a difference of states.
_MOST_NUMBERS = 2**23  # That are held at once while factors are tried on samples.


def recurs(event: Event) -> bool:
    """Return whether the event may come at any time, however late."""
    return event.when is not None or (event.every is not None and event.until is None)


def alive_states(model: ModelSpec, y: Array, parameters: Values) -> Array:
    """Return a mask (n, members) of the states that are or become positive from y, at these very parameters.

    A gain such as 1 - H may cancel just where a member is. What it would feed after a nudge counts as alive too,
    unless that brings infection: a start without any must stay without.
    """
    system, infected, present = model.system, model.infected[:, None], y > 0
    if not system.nonnegative or present.all():
        return np.ones(y.shape, bool)
    feeding, sizes = inflows(system), positive_sizes(y)
    samples = at_states(system, sizes, parameters)
    alive = feeding.spread(present, samples)
    if (alive | infected).all():
        return alive
    nudged = sizes * (1 - _NUDGE * (1 + named_draws(6, system.states, 1)))
    nearby = feeding.spread(present, Samples(nudged[:, None], parameters, samples.times))
    brings_infection = (nearby & ~alive & infected).any(axis=0)
    return np.asarray(alive | (nearby & ~brings_infection))


def closure(links: Array) -> Array:
    """Return which states lead to which in any number of steps, from a square mask of single steps (Warshall 1962)."""
    reach = np.packbits(links | np.eye(len(links), dtype=bool), axis=1, bitorder="little")
    for place in range(len(links)):
        passes_through = (reach[:, place // 8] >> place % 8) & 1 == 1
        reach[passes_through] |= reach[place]
    return np.unpackbits(reach, axis=1, count=len(links), bitorder="little").astype(bool)


class _Nonzero(NamedTuple):
    """When an expression is not 0."""

    condition: Node | None  # None if it has no states, and so is tried as a whole.
    is_positive: bool  # Whether its form rules out that it cancels against another such in a sum.


class Inflows:
    """Which of a system's flows run. Masks have the shape (n, cases), and samples one point, or one for each case."""

    def __init__(self, system: System) -> None:
        self._system, self._table = system, flow_table(system)
        self._states = set(system.states)
        self._trials: dict[Node, Node] = {}  # For each expression that is tried on samples, the symbol for its result.
        self._nonzero = CachedFold(self._nonzero_rule)

    def fed(self, present: Array, samples: Samples) -> Array:
        """Return which states the `present` ones would at once make positive."""
        return self._inflows.evaluate(present, samples)

    def spread(self, present: Array, samples: Samples, allowed: Array | None = None) -> Array:
        """Return the `present` states and all that they lead to. Only those in the mask `allowed` (n,) may be added."""
        return self._inflows.spread(present, samples, np.ones(len(present), bool) if allowed is None else allowed)

    @functools.cached_property
    def entries(self) -> list[tuple[int, Flow]]:
        """Each flow of each equation, with the place of that equation's state."""
        return [(place, flow) for place, flows in enumerate(self._table.flows_of.values()) for flow in flows]

    def running(self, present: Array, samples: Samples) -> Array:
        """Return which of the `entries` change their state in some sample, with the shape (entries, cases)."""
        return self._changes.evaluate(present, samples)

    def running_gains(self, present: Array, samples: Samples) -> Array:
        """Return which of the `entries` add to their state in some sample, with the shape (entries, cases)."""
        return self._gains.evaluate(present, samples)

    def can_grow(self, present: Array, samples: Samples) -> Array:
        """Return which states have any gain, be it from others or from themselves."""
        return self._any_gains.evaluate(present, samples)

    @functools.cached_property
    def _inflows(self) -> _Conditions:
        """Return, for each state, the condition under which a flow or a recurring event adds to it."""
        system = self._system
        conditions = {state: self._inflow(state, rate) for state, rate in zip(system.symbols, system.rhs)}
        for event in filter(recurs, system.events):
            read = [] if event.when is None else sorted(self._table.states_in(event.when))
            # It may come unless its condition is false, and reads only states that are absent.
            may_come = total(map(symbol, read)) + self._tried(event.when) if event.when and read else ONE
            for name, value in event.changes:
                if name in self._states:
                    conditions[symbol(name)] += may_come * self._condition(value)
        return self._ready(list(conditions.values()))

    @functools.cached_property
    def _changes(self) -> _Conditions:
        states = self._system.states
        return self._ready([self._tried(flow.net(states[place])) * self._runs(flow) for place, flow in self.entries])

    @functools.cached_property
    def _gains(self) -> _Conditions:
        return self._ready([self._gain(self._system.states[place], flow) for place, flow in self.entries])

    @functools.cached_property
    def _any_gains(self) -> _Conditions:
        table = self._table
        return self._ready([total(self._gain(state, flow) for flow in table.flows_of[state]) for state in table.states])

    def _ready(self, conditions: list[Node]) -> _Conditions:
        return _Conditions(self._system, conditions, {result: node for node, result in self._trials.items()})

    def _inflow(self, state: Node, equation: Node) -> Node:
        """Return the condition that the equation of an absent state is not 0."""
        flows = [flow for flow in self._table.flows_of[state.name] if state not in flow.rate.numerator]
        if all(flow.gain(state.name) is not ZERO for flow in flows):
            return total(self._tried(flow.net(state.name)) * self._runs(flow) for flow in flows)
        # Some losses go on without the state, and may cancel its gains. A part that is 0 / 0 counts for nothing.
        parts = [part for part in summands_or_whole(equation) if state not in part.numerator]
        return self._tried(total(apply("defined", part.size) * part.sign for part in parts))

    def _gain(self, state: str, flow: Flow) -> Node:
        """Return the condition that the flow adds to the state, as even -x * log(x) may."""
        net = flow.net(state)
        signed = [factor for factor, _ in flow.rate.factors if not self._nonzero(factor).is_positive]
        rate_is_negative = total(self._tried(apply("min", factor, 0)) for factor in signed)
        adds = self._tried(apply("max", net, 0)) + self._tried(apply("min", net, 0)) * rate_is_negative
        return adds * self._runs(flow)

    def _runs(self, flow: Flow) -> Node:
        """Return the condition that the flow's rate is not 0."""
        return math.prod(map(self._condition, flow.rate.numerator), start=ONE)

    def _condition(self, node: Node) -> Node:
        """Return the condition that an expression is not 0."""
        return self._nonzero(node).condition or self._tried(node)

    def _tried(self, node: Node) -> Node:
        """Return the condition that an expression is not 0 in some sample."""
        if node.op == "number":
            return ONE if node.value else ZERO
        return self._trials.setdefault(node, symbol(f"@tried {len(self._trials)}"))

    def _nonzero_rule(self, node: Node, args: list[_Nonzero]) -> _Nonzero:
        """Return the condition under which a node is not 0, given those of its arguments."""
        if node.name in self._states:
            return _Nonzero(node, is_positive=True)
        if all(arg.condition is None for arg in args):
            return _Nonzero(None, is_positive=node.op != "neg" and not (node.op == "number" and node.value < 0))
        is_positive = all(arg.is_positive for arg in args)
        if node.op == "div":
            return _Nonzero(self._condition(node.args[0]), is_positive)
        if node.op == "mul" or (node.op == "add" and is_positive):
            return _Nonzero(apply(node.op, *map(self._condition, node.args)), is_positive)
        return _Nonzero(self._tried(node), is_positive=False)


@functools.lru_cache(maxsize=64)
def inflows(system: System) -> Inflows:
    return Inflows(system)


class _Conditions:
    """Conditions made ready to be decided. `trials` gives the expression behind each symbol that is no state."""

    def __init__(self, system: System, roots: Sequence[Node], trials: dict[Node, Node]) -> None:
        self._symbols, self._roots = system.symbols, roots
        self._order = walk([*system.symbols, *roots])
        table = flow_table(system)
        used = {node: trials[node] for node in self._order if node in trials}
        self._constant_trials = _Trials(system, {key: node for key, node in used.items() if not table.has_states(node)})
        self._state_trials = _Trials(system, {key: node for key, node in used.items() if table.has_states(node)})

    @functools.cached_property
    def _readers(self) -> dict[Node, list[int]]:
        """For each condition that others use, the places of those others in the order of evaluation."""
        readers = defaultdict(list)
        for place, node in enumerate(self._order):
            for arg in node.args:
                readers[arg].append(place)
        return readers

    def evaluate(self, present: Array, samples: Samples) -> Array:
        """Return the value of each condition, with the shape (conditions, cases)."""
        values = self._values(present, samples)
        return _as_mask((values[root] for root in self._roots), present.shape[1])

    def spread(self, present: Array, samples: Samples, allowed: Array) -> Array:
        """Make each allowed state present where its condition holds, until nothing changes. Return the states."""
        values = self._values(present, samples)
        fed_by: dict[Node, list[Node]] = {}
        for state, root, is_allowed in zip(self._symbols, self._roots, allowed):
            if is_allowed:
                fed_by.setdefault(root, []).append(state)
        news = [(state, values[root]) for root, states in fed_by.items() for state in states]
        while True:
            self._propagate(values, news, fed_by)
            reached = _as_mask((values[state] for state in self._symbols), present.shape[1])
            if (reached == present).all():
                return reached
            present = reached
            news = list(self._state_trials.results(present, samples).items())

    def _values(self, present: Array, samples: Samples) -> dict[Node, int]:
        """Evaluate every node for all columns of `present` at once. A value has one bit for each column."""
        values = dict(zip(self._symbols, _as_bits(present)))
        values |= self._constant_trials.results(present, samples) | self._state_trials.results(present, samples)
        every_case = (1 << present.shape[1]) - 1
        for node in self._order:
            if node.args:
                values[node] = _combined(node, values)
            elif node.op == "number":
                values[node] = every_case if node.value else 0
        return values

    def _propagate(self, values: dict[Node, int], news: list[tuple[Node, int]], fed_by: dict[Node, list[Node]]) -> None:
        """Turn on the bits in `news`, and update only the conditions and states that this changes."""
        stale: list[int] = []
        while news or stale:
            if news:
                node, bits = news.pop()
            else:
                node = self._order[heapq.heappop(stale)]
                bits = _combined(node, values)
            if bits & ~values[node]:
                values[node] |= bits
                news += [(state, values[node]) for state in fed_by.get(node, ())]
                for place in self._readers.get(node, ()):
                    heapq.heappush(stale, place)


class _Trials:
    """Expressions that are tried on samples, each under the symbol for its result."""

    def __init__(self, system: System, expressions: dict[Node, Node]) -> None:
        self._symbols, self._formula = list(expressions), Formula(list(expressions.values()))
        self._names = names_in(expressions.values())
        places = {state: place for place, state in enumerate(system.states)}
        self._places = {name: places[name] for name in self._names if name in places}
        self._last: tuple[Samples | None, Array] = None, np.empty(0)

    def results(self, present: Array, samples: Samples) -> dict[Node, int]:
        """Return for each expression the cases in which it is not 0 in some sample, with the absent states at 0."""
        if not self._symbols:
            return {}
        # Without states, the results depend on the samples alone, and the same ones are asked about many times.
        known_samples, found = self._last
        if self._places or samples is not known_samples:
            found = self._nonzero(present, samples)
            self._last = samples, found
        if found.shape[1] == 1:
            every_case = (1 << present.shape[1]) - 1
            return {key: every_case if holds else 0 for key, holds in zip(self._symbols, found[:, 0].tolist())}
        return dict(zip(self._symbols, _as_bits(found)))

    def _nonzero(self, present: Array, samples: Samples) -> Array:
        """Return those results as a mask (expressions, cases). It has one column if all cases are alike."""
        count, points = samples.shape
        cases = present.shape[1] if self._places else points
        given = {**samples.parameters, TIME.name: samples.times}
        found = np.zeros((len(self._symbols), cases), bool)
        length = max(_MOST_NUMBERS // (count * (len(self._symbols) + len(self._places))), 1)
        for first in range(0, cases, length):
            block = slice(first, first + length)
            values = {name: _of_cases(given[name], block) for name in self._names if name not in self._places}
            for name, place in self._places.items():
                values[name] = _of_cases(samples.states[place], block) * present[place, block]
            found[:, block] = (abs(self._formula(values, (count, found[:, block].shape[1]))) > 0).any(axis=1)
        return found


def _of_cases(value: Array, block: slice) -> Array:
    """Return a block of the last axis, unless the value is the same for all cases."""
    return value if isinstance(value, float) or np.ndim(value) == 0 or value.shape[-1] == 1 else value[..., block]


def _combined(node: Node, values: dict[Node, int]) -> int:
    first, second = values[node.args[0]], values[node.args[1]]
    return first & second if node.op == "mul" else first | second


def _as_bits(mask: Array) -> list[int]:
    """Return each row of a mask as an integer with a bit for each column."""
    return [int.from_bytes(row.tobytes(), "little") for row in np.packbits(mask, axis=1, bitorder="little")]


def _as_mask(rows: Iterable[int], cases: int) -> Array:
    """Undo `_as_bits`."""
    width = cases // 8 + 1
    packed = np.frombuffer(b"".join(row.to_bytes(width, "little") for row in rows), np.uint8).reshape(-1, width)
    return np.unpackbits(packed, axis=1, count=cases, bitorder="little").astype(bool)
