"""A model at many parameter points."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dengue_fast._model.spec import ModelSpec
from dengue_fast._structure.conservation import conserved_totals
from dengue_fast._structure.periods import Cycle, ForcingCycles, derive_forcing
from dengue_fast._structure.switch_times import acting_expressions
from dengue_fast._structure.totals import Totals
from dengue_kernels.arrays import Array
from dengue_kernels.symbolic import hoisting
from dengue_kernels.symbolic.graph import ONE, TIME, ZERO, Formula, Node, number, replaced, substitute, walk
from dengue_kernels.symbolic.system import Values, take

# A hidden parameter of final equations (see `limit_system`): the time from which they hold, or NEVER.
ONSET, NEVER = "@onset", -1.0
_SEAM = 0.499999  # Angles run from this share of a turn below 0, so that exactly half a turn has one value.


@dataclass(frozen=True)
class Points:
    """A model with its parameters and initial values at each of some points."""

    model: ModelSpec
    parameters: Values
    initial: Array  # (n, points). It sets the scale, the conserved totals and the disease-free state.

    @staticmethod
    def of(model: ModelSpec, parameters: Values, count: int) -> Points:
        """Return `count` points that have the model's own initial values."""
        return Points(model, parameters, model.start(parameters, count))

    def __len__(self) -> int:
        return self.initial.shape[1]

    def take(self, which: Array) -> Points:
        return Points(self.model, take(self.parameters, which), self.initial[:, which])

    @cached_property
    def valid(self) -> Array:
        """A mask of the points whose parameters and initial values are all finite."""
        finite = np.asarray(np.isfinite(self.initial).all(axis=0))
        for value in self.parameters.values():
            if not (isinstance(value, float) and math.isfinite(value)):  # Most are, and a matrix has very many.
                finite &= np.isfinite(value)
        return finite

    @cached_property
    def totals(self) -> Totals:
        """The totals that are conserved at each point."""
        return conserved_totals(self.model, self.parameters, self.initial, self.valid)

    @cached_property
    def onset(self) -> Array:
        """The time from which these equations hold, or NEVER. It is 0 unless they are final equations."""
        return np.broadcast_to(self.parameters.get(ONSET, 0.0), len(self))

    @cached_property
    def turns(self) -> Array:
        """The length of a full turn (n, points) for states that are angles, and 0 for the others."""
        return Formula([self.model.wraps.get(state, ZERO) for state in self.model.states])(self.parameters, len(self))

    @cached_property
    def forced(self) -> Array:
        """A mask of the points with events at set times, or with t left once the terms that are 0 are taken out."""
        return self.uses_time(())

    def uses_time(self, zeroed: Iterable[str]) -> Array:
        """Return which points would be `forced` if the named states were 0 too."""
        system = self.model.system
        if not system.uses_time or not len(self):
            return np.zeros(len(self), bool)
        if any(event.at and event.changes for event in system.events):
            return np.ones(len(self), bool)
        return self._holds_time(substitute(acting_expressions(system), dict.fromkeys(zeroed, ZERO))) | (
            self.onset == NEVER
        )

    def _holds_time(self, graphs: list[Node]) -> Array:
        """Return at which points the graphs still hold t, once the terms that are 0 there are taken out."""
        found = np.zeros(len(self), bool)
        for alike, simplified in self._without_zero_terms(graphs):
            found[alike] = TIME in walk(simplified)
        return found

    def _without_zero_terms(self, graphs: list[Node]) -> Iterator[tuple[Array, list[Node]]]:
        """Group the points by the terms that their values switch off. Yield each group's mask, and its graphs."""
        constants = [
            node for node in hoisting.constants(graphs, [TIME, *self.model.system.symbols]) if node.op != "data"
        ]
        values = Formula(constants)(self.parameters, len(self))
        conditions = {node.args[0] for node in walk(graphs) if node.op == "where"}
        decides = np.array([node in conditions for node in constants], bool)[:, None]
        plain = np.where((values == 0) | (decides & (values == 1)), values, -1.0)  # -1 stays what it is.
        waiting = np.ones(len(self), bool)
        while waiting.any():
            pattern = plain[:, waiting.argmax()]
            alike = (pattern == plain.T).all(axis=1)
            known = {node: ONE if value else ZERO for node, value in zip(constants, pattern) if value >= 0}
            waiting[alike] = False
            yield alike, replaced(graphs, known)

    @cached_property
    def period(self) -> Array:
        """The period of the forcing: 0 without any, and NaN where the equations do not repeat."""
        period = np.zeros(len(self))
        if not self.forced.any():
            return period
        for alike, forcing in self.forcings():
            period[alike] = forcing.period
        endless = all(event.every and not event.until for event in self.model.system.events if event.at)
        return np.where(self.forced, np.where(endless & (self.onset != NEVER), period, np.nan), 0.0)

    def forcings(self) -> Iterator[tuple[Array, ForcingCycles]]:
        """Yield a mask of the points that have the same cycles, and their forcing."""
        system = self.model.system
        stated = Formula([self.model.period or number(np.nan)])(self.parameters, len(self))[0]
        for alike, graphs in self._without_zero_terms(acting_expressions(system)):
            parameters, count = take(self.parameters, alike), int(alike.sum())
            rounds = [
                Cycle(place, Formula([event.every])(parameters, count)[0])
                for place, event in enumerate(system.events)
                if event.every
            ]
            yield alike, derive_forcing(graphs, system.symbols, rounds, parameters, stated[alike])


def wrapped(y: Array, turns: Array) -> Array:
    """Return states, or their differences, with each angle within half a turn of 0. `turns` is as `Points.turns`."""
    if not turns.any():
        return y
    return y - turns * np.floor(y / np.where(turns > 0, turns, np.inf) + _SEAM)
