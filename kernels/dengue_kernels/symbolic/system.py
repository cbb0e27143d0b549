"""A system of differential equations, and what follows from its form alone."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.symbolic import calculus
from dengue_kernels.symbolic.events import Event
from dengue_kernels.symbolic.graph import ONE, TIME, ZERO, Formula, Node, apply, dependents, number, symbol, walk

# Parameters by name: a number where all members agree, else an array with a value for each.
Values: TypeAlias = Mapping[str, Any]


def take(values: Values, members: Array | slice) -> dict[str, Any]:
    return {name: value[members] if np.ndim(value) else value for name, value in values.items()}


@dataclass(frozen=True)
class System:
    """d states / dt = rhs. Every other symbol in it, TIME aside, is a parameter."""

    states: tuple[str, ...]
    rhs: tuple[Node, ...]
    nonnegative: bool = False
    events: tuple[Event, ...] = ()
    logarithms: int = 0  # So many of the last states are logarithms of a scale, and may be negative in any system.

    @cached_property
    def symbols(self) -> tuple[Node, ...]:
        return tuple(map(symbol, self.states))

    @property
    def amounts(self) -> int:
        """How many states are no logarithms."""
        return len(self.states) - self.logarithms

    def bind(self, y: Array, parameters: Values, t: Any = 0.0) -> dict[str, Any]:
        """Values for a Formula, from states of shape (n, ...)."""
        return {**parameters, **dict(zip(self.states, y)), TIME.name: t}

    def slope(self, y: Array, parameters: Values, t: Any = 0.0) -> Array:
        """The right-hand side, with the shape of y."""
        return self._slope(self.bind(y, parameters, t), y.shape[1:])

    def jacobian(self, y: Array, parameters: Values, t: Any = 0.0) -> Array:
        """Shape (n, n, members), from states of shape (n, members)."""
        n, members = y.shape
        matrix, (rows, columns) = np.zeros((n, n, members)), np.array([*self.sparse_jacobian], int).reshape(-1, 2).T
        matrix[rows, columns] = self._jacobian(self.bind(y, parameters, t), members)
        return matrix

    def fastest_rate(self, y: Array, parameters: Values) -> Array:
        """A cheap guess at each member's spectral radius: the largest entry on the Jacobian's diagonal."""
        rates = abs(self._diagonal(self.bind(y, parameters), y.shape[1]))
        return np.where(np.isfinite(rates), rates, 0.0).max(axis=0)

    @cached_property
    def _diagonal(self) -> Formula:
        return Formula(self.diagonal)

    @cached_property
    def diagonal(self) -> list[Node]:
        """Of the Jacobian."""
        return [calculus.along([f], {state: ONE})[0] for state, f in zip(self.states, self.rhs)]

    @cached_property
    def _slope(self) -> Formula:
        return Formula(self.rhs)

    @cached_property
    def _jacobian(self) -> Formula:
        return Formula(list(self.sparse_jacobian.values()))

    @cached_property
    def sparse_jacobian(self) -> dict[tuple[int, int], Node]:
        """The entries that are not 0, by row and column."""
        rows = calculus.gradients(self.rhs, self.states)
        return {(row, column): entry for row, entries in enumerate(rows) for column, entry in entries.items()}

    @cached_property
    def jacobian_entries(self) -> list[Node]:
        """All of them, row by row."""
        places = range(len(self.states))
        return [self.sparse_jacobian.get((row, column), ZERO) for row in places for column in places]

    def rates_of(self, roots: Sequence[Node]) -> list[Node]:
        """Their time derivatives along the flow."""
        return calculus.along(roots, {TIME.name: ONE, **dict(zip(self.states, self.rhs))})

    @cached_property
    def uses_time(self) -> bool:
        return TIME in walk(self.rhs)

    @cached_property
    def tangent(self) -> System:
        """The states, followed by a small displacement that the flow carries along."""
        shift = calculus.direction("shift", self.states)
        names = tuple(node.name for node in shift.values())
        return System(self.states + names, self.rhs + tuple(calculus.along(self.rhs, shift)))

    @cached_property
    def _of_states(self) -> set[Node]:
        return dependents(self.rhs, map(symbol, self.states))

    @cached_property
    def smooth(self) -> bool:
        """Whether the only jumps and kinks are at times that `until_switch` foresees."""
        return not any(_switches(node) for node in self._of_states)

    @cached_property
    def jumps(self) -> bool:
        """Whether the right-hand side jumps where a state crosses some level."""
        return any(node.op in ("lt", "le", "floor") for node in self._of_states)

    @property
    def switches(self) -> bool:
        return bool(self.until_switch.args)

    @cached_property
    def until_switch(self) -> Node:
        """The time left until the next jump or kink that depends on time alone.

        It is exact where the condition is piecewise linear in time, as in `mod(t, 365) < 30`.
        Otherwise it falls short of Newton's estimate, so that steps close in on the switch, and of the
        time in which a higher derivative could close the gap.
        """
        soonest = number(math.inf)
        timed = dependents(self.rhs, [TIME]) - self._of_states
        for gap in (gap for node in walk(self.rhs) if node in timed for gap in _switches(node)):
            (rate,) = calculus.along([gap], {TIME.name: ONE})
            (bend,) = calculus.along([rate], {TIME.name: ONE})
            (jerk,) = calculus.along([bend], {TIME.name: ONE})
            for order, derivative in ((2, bend), (3, jerk)):
                if derivative is not ZERO:
                    reach = apply("pow", apply("abs", gap / derivative), 1 / order)
                    soonest = apply("min", soonest, apply("where", derivative, reach, math.inf))
            wait = -gap / rate * (1.0 if bend is ZERO else 0.8)
            ahead = apply("where", rate, apply("le", 0, wait), 0)
            soonest = apply("min", soonest, apply("where", ahead, wait, math.inf))
        return soonest


@lru_cache(maxsize=64)
def steered_by(system: System, observed: tuple[Node, ...]) -> System:
    """The system with a further state for each quantity that holds time, a jump or a kink.

    Steps that suit the states need not suit such a quantity. The integral of its square puts it under
    the same error control, and keeps the new state non-negative.
    """
    rough = [node for node in observed if any(each is TIME or _switches(each) for each in walk([node]))]
    names = tuple(f"@steer {index}" for index in range(len(rough)))
    return replace(system, states=system.states + names, rhs=system.rhs + tuple(node * node for node in rough))


def _switches(node: Node) -> list[Node]:
    """Expressions that pass through zero where `node` jumps or kinks."""
    match node.op:
        case "lt" | "le" | "min" | "max":
            return [node.args[0] - node.args[1]]
        case "abs":
            return [node.args[0]]
        case "floor":
            return [node.args[0] - node, node.args[0] - node - 1]
    return []
