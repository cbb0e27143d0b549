"""A model at many parameter points."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dengue_fast._model.spec import ModelSpec
from dengue_fast._structure.totals import Totals, conserved
from dengue_kernels.arrays import Array
from dengue_kernels.scramble import uniform
from dengue_kernels.symbolic import hoisting
from dengue_kernels.symbolic.graph import ONE, TIME, ZERO, Formula, Node, replaced, substitute, walk
from dengue_kernels.symbolic.system import Values, take

# A hidden parameter of final equations (see `final`): the time from which they hold, or NEVER.
ONSET, NEVER = "@onset", -1.0
_MOST_MULTIPLES, _WHOLE = 100, 1e-9  # A common period is at most so many of the longest, and whole to within this.
_LAGS = {1: 1e-5, 40: 1e-3}  # After so many periods, slopes must agree to this share. A period may have been rounded.
_PHASES = 5
_SEAM = 0.499999  # Angles run from this share of a turn below 0, so that exactly half a turn has one value.


@dataclass(frozen=True)
class Points:
    model: ModelSpec
    parameters: Values
    initial: Array  # (n, points). It sets the scale, the conserved totals and the disease-free state.

    @staticmethod
    def of(model: ModelSpec, parameters: Values, count: int) -> Points:
        return Points(model, parameters, model.start(parameters, count))

    def __len__(self) -> int:
        return self.initial.shape[1]

    def take(self, which: Array) -> Points:
        return Points(self.model, take(self.parameters, which), self.initial[:, which])

    @cached_property
    def valid(self) -> Array:
        finite = np.asarray(np.isfinite(self.initial).all(axis=0))
        for value in self.parameters.values():
            finite &= np.isfinite(value)
        return finite

    @cached_property
    def totals(self) -> Totals:
        """Those that are conserved at each point."""
        return conserved(self.model, self.parameters, self.initial, self.valid)

    @cached_property
    def onset(self) -> Array:
        return np.broadcast_to(self.parameters.get(ONSET, 0.0), len(self))

    @cached_property
    def probe(self) -> Array:
        """States (n, points) of about the right size, of which none is 0."""
        shares = uniform(4, np.arange(len(self.initial)))[:, None]
        return abs(self.initial) + shares * np.maximum(abs(self.initial).max(axis=0), 1e-3)

    @cached_property
    def turns(self) -> Array:
        """Shape (n, points): the length of a full turn for states that are angles, and 0 for the others."""
        return Formula([self.model.wraps.get(state, ZERO) for state in self.model.states])(self.parameters, len(self))

    @cached_property
    def forced(self) -> Array:
        """Where the equations hold t once the terms that are 0 are taken out, or where events come at set times."""
        return self.uses_time(())

    def uses_time(self, zeroed: Iterable[str]) -> Array:
        """As `forced`, with the named states taken out too."""
        system = self.model.system
        if not system.uses_time or not len(self):
            return np.zeros(len(self), bool)
        if any(event.at and event.changes for event in system.events):
            return np.ones(len(self), bool)
        return self._holds_time(substitute(self._timed_graphs, dict.fromkeys(zeroed, ZERO))) | (self.onset == NEVER)

    @property
    def _timed_graphs(self) -> list[Node]:
        return [*self.model.system.rhs, *self.model.system.conditions]

    def _holds_time(self, graphs: list[Node]) -> Array:
        constants = [
            node for node in hoisting.constants(graphs, [TIME, *self.model.system.symbols]) if node.op != "data"
        ]
        values = Formula(constants)(self.parameters, len(self))
        conditions = {node.args[0] for node in walk(graphs) if node.op == "where"}
        decides = np.array([node in conditions for node in constants], bool)[:, None]
        plain = np.where((values == 0) | (decides & (values == 1)), values, -1.0)  # -1 stays what it is.
        found, open_ = np.zeros(len(self), bool), np.ones(len(self), bool)
        while open_.any():
            pattern = plain[:, open_.argmax()]
            alike = (pattern == plain.T).all(axis=1)
            known = {node: ONE if value else ZERO for node, value in zip(constants, pattern) if value >= 0}
            found[alike], open_[alike] = TIME in walk(replaced(graphs, known)), False
        return found

    @cached_property
    def period(self) -> Array:
        """Of the forcing: 0 without any, and NaN where the equations do not repeat.

        It is the least common multiple of the model's `period`, and the repeats of its series and events.
        """
        if not self.forced.any():
            return np.zeros(len(self))
        with np.errstate(all="ignore"):
            period = _common_multiple(self._repeats())
            repeats = np.isfinite(period) & (period > 0) & (self.onset != NEVER)
            repeats &= all(event.every and not event.until for event in self.model.system.events if event.at)
            graphs, phases = Formula(self._timed_graphs), uniform(5, np.arange(_PHASES))
            times = np.add.outer(np.array([0, *_LAGS]), phases)[:, :, None] * np.where(repeats, period, 1.0)
            slopes = graphs(self.model.system.bind(self.probe, self.parameters, times), times.shape)
            size = abs(slopes).max(axis=(1, 2), keepdims=True)[:, 0]
            for later, allowed in enumerate(_LAGS.values(), 1):
                repeats &= ~(abs(slopes[:, later] - slopes[:, 0]) > allowed * size).any(axis=(0, 1))
        return np.where(self.forced, np.where(repeats, period, np.nan), 0.0)

    def _repeats(self) -> Array:
        """Shape (count, points), with NaN for those that play no part."""
        system, stated = self.model.system, self.model.period
        rows = [np.full(len(self), np.nan)]
        rows += [np.full(len(self), node.value.span) for node in walk(self._timed_graphs) if node.op == "data"]
        rows += list(Formula([event.every for event in system.events if event.every])(self.parameters, len(self)))
        if stated is not None:
            needed = len(rows) == 1 or self._holds_time(self._timed_graphs)
            rows.append(np.where(needed, Formula([stated])(self.parameters, len(self))[0], np.nan))
        return np.array(rows)


def _common_multiple(lengths: Array) -> Array:
    longest, found = np.fmax.reduce(lengths), np.full(lengths.shape[1], np.nan)
    for multiple in range(1, _MOST_MULTIPLES + 1):
        counts = multiple * longest / lengths
        fits = np.isnan(found) & ~(abs(counts - np.round(counts)) > _WHOLE * counts).any(axis=0)
        found[fits] = multiple * longest[fits]
        if not (np.isnan(found) & np.isfinite(longest)).any():
            break
    return found


def wrapped(y: Array, turns: Array) -> Array:
    """States, or differences of states, with each angle within half a turn of 0. `turns` is as `Points.turns`."""
    if not turns.any():
        return y
    return y - turns * np.floor(y / np.where(turns > 0, turns, np.inf) + _SEAM)
