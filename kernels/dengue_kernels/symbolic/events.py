"""Sudden changes of states and parameters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from dengue_kernels.symbolic.graph import ONE, TIME, Node, apply, number

_SLACK = 1e-12  # A repeat that passes `until` by this share of `every` does so only by rounding.


@dataclass(frozen=True)
class Event:
    """It happens at each of the times `at`, or else each time that `when` turns from 0 to anything else.

    Events at one time act in their order in the system, and a value saved at that time is the one after them.
    """

    changes: tuple[tuple[str, Node], ...]  # States or parameters, and new values that are all computed first.
    at: tuple[Node, ...] = ()  # Of parameters alone, like the next two.
    every: Node | None = None  # Each of `at` comes again after this long,
    until: Node | None = None  # up to and including this time.
    when: Node | None = None
    once: bool = False  # For `when`: only the first time.
    at_start: bool = True  # For `when`: whether it fires if it already holds at time 0.

    @cached_property
    def trigger(self) -> Node:
        """The condition, or else the first of its times after TIME, which is infinite if there is none."""
        if self.when is not None:
            return self.when
        soonest = number(math.inf)
        for time in self.at:
            ahead = apply("lt", TIME, time) if self.every is None else ONE
            if self.every is not None:
                time = time + self.every * apply("max", apply("floor", (TIME - time) / self.every) + 1, 0)
            if self.until is not None:
                ahead = ahead * apply("le", time, self.until + (self.every or number(0)) * _SLACK)
            soonest = apply("min", soonest, apply("where", ahead, time, math.inf))
        return soonest

    @property
    def expressions(self) -> list[Node]:
        return [self.trigger, *(value for _, value in self.changes)]

    def new_states(self, states: Sequence[Node]) -> list[Node]:
        changes = dict(self.changes)
        return [changes.get(state.name, state) for state in states]
