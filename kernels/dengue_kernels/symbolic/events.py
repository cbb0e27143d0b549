"""Sudden changes of states and parameters."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from dengue_kernels.symbolic.graph import ONE, TIME, ZERO, Node, apply, number

UNTIL_SLACK = 1e-12  # A repeat that passes `until` by this share of `every` does so only by rounding.


@dataclass(frozen=True)
class Event:
    """A change that happens at each of the times `at`, or else each time that the condition `when` turns true.

    Events that are due at one time act in their order in the system. Then the conditions are tested again, for another
    round. If any event of the system `acts_alone`, they are tested after every single event, as in SBML. A value that
    is saved at that time is the one after all rounds.
    """

    changes: tuple[tuple[str, Node], ...]  # States or parameters, and new values that are all computed first.
    at: tuple[Node, ...] = ()  # Expressions of parameters alone, like the next two.
    every: Node | None = None  # Each of `at` comes again after this long,
    until: Node | None = None  # up to and including this time.
    when: Node | None = None
    once: bool = False  # For `when`: it fires only the first time.
    at_start: bool = True  # For `when`: whether it fires if it already holds at time 0.
    just_after: Node | None = None  # For `at`: where this is 1, it acts after all else at that time, saving included.
    priority: Node | None = None  # Of the events that wait to act, the one with the highest goes next. None is 0.
    persistent: bool = True  # For `when`: whether it still acts if another event has made that false in the meantime.
    values_at_trigger: bool = False  # Whether its new values are computed when it is triggered, or only when it acts.

    @property
    def acts_alone(self) -> bool:
        """Whether it has a setting that needs events to act one at a time."""
        return self.priority is not None or not self.persistent or self.values_at_trigger

    @cached_property
    def trigger(self) -> Node:
        """The condition, or else the first of its times after TIME, which is infinite if there is none."""
        if self.when is not None:
            return self.when
        soonest = number(math.inf)
        for first in self.at:
            if self.every is None:
                time, is_ahead = first, apply("lt", TIME, first)
            else:
                repeats_so_far = apply("max", apply("floor", (TIME - first) / self.every) + 1, 0)
                time, is_ahead = first + self.every * repeats_so_far, ONE
            if self.until is not None:
                is_ahead = is_ahead * apply("le", time, self.until + (self.every or ZERO) * UNTIL_SLACK)
            soonest = apply("min", soonest, apply("where", is_ahead, time, math.inf))
        return soonest

    @property
    def expressions(self) -> list[Node]:
        """All the expressions that the stepper evaluates for it."""
        settings = [node for node in (self.just_after, self.priority) if node is not None]
        return [self.trigger, *(value for _, value in self.changes), *settings]

    @property
    def form(self) -> tuple[object, ...]:
        """All that its compiled code depends on, besides its `expressions` and what it sets."""
        given = tuple(node is not None for node in (self.when, self.every, self.just_after, self.priority))
        return *given, len(self.at), self.once, self.at_start, self.persistent, self.values_at_trigger

    def new_states(self, states: Sequence[Node]) -> list[Node]:
        """Return the value of each of these states after the event."""
        changes = dict(self.changes)
        return [changes.get(state.name, state) for state in states]

    def mapped(self, change: Callable[[Node], Node]) -> Event:
        """Return the event with each of its expressions changed."""

        def if_given(node: Node | None) -> Node | None:
            return None if node is None else change(node)

        return dataclasses.replace(
            self,
            changes=tuple((name, change(node)) for name, node in self.changes),
            at=tuple(map(change, self.at)),
            every=if_given(self.every),
            until=if_given(self.until),
            when=if_given(self.when),
            just_after=if_given(self.just_after),
            priority=if_given(self.priority),
        )
