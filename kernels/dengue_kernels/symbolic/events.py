"""Sudden changes of states and parameters."""

from dataclasses import dataclass

from dengue_kernels.symbolic.graph import Node


@dataclass(frozen=True)
class Event:
    """It happens at each of the times `at`, or else each time that `when` turns from 0 to anything else.

    Events at one time act in their order in the system, and a value saved at that time is the one after them.
    A condition that holds at time 0 fires then.
    """

    changes: tuple[tuple[str, Node], ...]  # States or parameters, and new values that are all computed first.
    at: tuple[Node, ...] = ()  # Of parameters alone, like the next two.
    every: Node | None = None  # Each of `at` comes again after this long,
    until: Node | None = None  # up to and including this time.
    when: Node | None = None
    once: bool = False  # For `when`: only the first time.
