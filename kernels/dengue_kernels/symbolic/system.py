"""A system of differential equations, and what follows from its form alone."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.symbolic import calculus, timing
from dengue_kernels.symbolic.early_events import EarlyEvents
from dengue_kernels.symbolic.events import Event
from dengue_kernels.symbolic.graph import ONE, TIME, ZERO, Formula, Node, dependents, symbol, walk
from dengue_kernels.symbolic.jacobians import JacobianFormula

# Parameters by name: a number where all members agree, else an array with a value for each.
Values: TypeAlias = Mapping[str, Any]
JUMPS = ("lt", "le", "floor")  # The operations whose values jump.


def take(values: Values, members: Array | slice) -> dict[str, Any]:
    """Return the values of some members. A value that all members share stays a number."""
    return {
        name: value if isinstance(value, float) or not np.ndim(value) else value[members]
        for name, value in values.items()
    }


@dataclass(frozen=True)
class System:
    """The equations d states / dt = rhs, and their events. Every other symbol, TIME aside, is a parameter."""

    states: tuple[str, ...]
    rhs: tuple[Node, ...]
    nonnegative: bool = False  # Whether the compartments are amounts, which should never fall below 0.
    events: tuple[Event, ...] = ()
    auxiliary: int = 0  # So many of the last states are no compartments, and may be negative in any system.
    logarithms: int = 0  # So many of those are logarithms of a scale.

    @cached_property
    def symbols(self) -> tuple[Node, ...]:
        """The symbol of each state."""
        return tuple(map(symbol, self.states))

    @cached_property
    def moving(self) -> list[Node]:
        """The states that change between events."""
        return [state for state, rate in zip(self.symbols, self.rhs) if rate is not ZERO]

    @property
    def compartments(self) -> int:
        """How many states belong to the model itself. They come first."""
        return len(self.states) - self.auxiliary

    @property
    def amounts(self) -> int:
        """How many states are not logarithms. They come first."""
        return len(self.states) - self.logarithms

    def bind(self, y: Array, parameters: Values, t: Any = 0.0) -> dict[str, Any]:
        """Return the values that a Formula needs, from states of shape (n, ...), parameters and a time."""
        return {**parameters, **dict(zip(self.states, y)), TIME.name: t}

    def slope(self, y: Array, parameters: Values, t: Any = 0.0) -> Array:
        """Return the right-hand side, with the shape of y."""
        return self._slope(self.bind(y, parameters, t), y.shape[1:])

    def jacobian(self, y: Array, parameters: Values, t: Any = 0.0) -> Array:
        """Return the dense Jacobian, with shape (n, n, members), from states of shape (n, members)."""
        return self._jacobian(self.bind(y, parameters, t), y.shape[1])

    def fastest_rate(self, y: Array, parameters: Values) -> Array:
        """Return a cheap guess at each member's spectral radius: the largest entry on the Jacobian's diagonal."""
        rates = abs(self._diagonal(self.bind(y, parameters), y.shape[1]))
        return np.where(np.isfinite(rates), rates, 0.0).max(axis=0)

    @cached_property
    def _diagonal(self) -> Formula:
        return Formula(self.diagonal)

    @cached_property
    def diagonal(self) -> list[Node]:
        """The entries on the Jacobian's diagonal."""
        return calculus.diagonal(self.rhs, self.states)

    @cached_property
    def _slope(self) -> Formula:
        return Formula(self.rhs)

    @cached_property
    def _jacobian(self) -> JacobianFormula:
        return JacobianFormula(self.rhs, self.states)

    @cached_property
    def sparse_jacobian(self) -> dict[tuple[int, int], Node]:
        """The entries of the Jacobian that are not 0, by row and column."""
        rows = calculus.gradients(self.rhs, self.states)
        return {(row, column): entry for row, entries in enumerate(rows) for column, entry in entries.items()}

    @cached_property
    def jacobian_entries(self) -> list[Node]:
        """All entries of the Jacobian, row by row."""
        places = range(len(self.states))
        return [self.sparse_jacobian.get((row, column), ZERO) for row in places for column in places]

    def rates_of(self, roots: Sequence[Node]) -> list[Node]:
        """Return the time derivatives of these expressions along the flow."""
        return calculus.along(roots, {TIME.name: ONE, **dict(zip(self.states, self.rhs))})

    @cached_property
    def uses_time(self) -> bool:
        """Whether the equations or the events depend on time."""
        return TIME in walk([*self.rhs, *(node for event in self.events for node in event.expressions)])

    @cached_property
    def tangent(self) -> System:
        """The states, followed by a small displacement that the flow and the events carry along.

        It is exact only if the times of all jumps are the same for every state: see `jumps_move`.
        """
        shift = calculus.direction("shift", self.states)
        names = tuple(node.name for node in shift.values())

        def carried(event: Event) -> Event:
            rates = calculus.along([value for _, value in event.changes], shift)
            moved = [(shift[name].name, rate) for (name, _), rate in zip(event.changes, rates)]
            return replace(event, changes=(*event.changes, *moved))

        rhs = self.rhs + tuple(calculus.along(self.rhs, shift))
        return System(self.states + names, rhs, events=tuple(map(carried, self.events)))

    @property
    def jumps_move(self) -> bool:
        """Whether the time of some jump or event depends on the states."""
        return self.jumps or not dependents(self.conditions, self.symbols).isdisjoint(self.conditions)

    @cached_property
    def _of_states(self) -> set[Node]:
        """The sub-expressions of the equations that depend on a state that moves."""
        return dependents(self.rhs, self.moving)

    @cached_property
    def smooth(self) -> bool:
        """Whether the only jumps and kinks are at times that are foreseen."""
        return not any(timing.gaps(node) for node in self._of_states) and not self.conditions

    @cached_property
    def jumps(self) -> bool:
        """Whether the right-hand side jumps where a state crosses some level."""
        return any(node.op in JUMPS for node in self._of_states)

    @cached_property
    def conditions(self) -> list[Node]:
        """The conditions of the events that have one."""
        return [event.when for event in self.events if event.when is not None]

    @cached_property
    def timed(self) -> list[Node]:
        """The sub-expressions that depend on time and on no state that moves."""
        return timing.of_time_alone([*self.rhs, *self.conditions], self.moving)

    @property
    def switches(self) -> bool:
        """Whether the equations have a jump or kink at a time that can be foreseen."""
        return bool(self.until_switch.args)

    @cached_property
    def until_switch(self) -> Node:
        """An expression for the wait until the next such jump or kink."""
        return timing.until_switch(self.timed)

    @cached_property
    def set_by_events(self) -> tuple[str, ...]:
        """The parameters that events change."""
        changed = (name for event in self.events for name, _ in event.changes)
        return tuple(dict.fromkeys(name for name in changed if name not in self.states))

    def with_states(self, rates: Mapping[str, Node]) -> System:
        """Return the system with further, auxiliary states, which change at these rates."""
        states, rhs = (*self.states, *rates), (*self.rhs, *rates.values())
        return replace(self, states=states, rhs=rhs, auxiliary=self.auxiliary + len(rates))

    @cached_property
    def with_parameter_states(self) -> System:
        """The system in which the parameters that events set are states, as the stepper needs them."""
        return self.with_states(dict.fromkeys(self.set_by_events, ZERO)) if self.set_by_events else self

    def padded(self, start: Array, parameters: Values) -> Array:
        """Extend a start of the first states (n, members) to all of them.

        A state that stands for a parameter gets the value that this has at the start, and any other gets 0.
        """
        others = self.states[len(start) :]
        if not others:
            return start
        parameters = self.parameters_at_start(start, parameters)
        return np.vstack([start, *(np.broadcast_to(parameters.get(name, 0.0), start.shape[1]) for name in others)])

    def parameters_at_start(self, start: Array, parameters: Values) -> Values:
        """Return the parameters once the events before t = 0 have acted. `start` (n, members) is the initial state."""
        changed = {name for event in self.events for name, _ in event.changes}.difference(self.states[: len(start)])
        if not changed:
            return parameters
        return {**parameters, **EarlyEvents(self.events, parameters).applied(self.bind(start, parameters), changed)}
