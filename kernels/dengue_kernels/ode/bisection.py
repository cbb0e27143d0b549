"""Locate something within a step, in every lane at once."""

from collections.abc import Callable

from dengue_kernels.vector.lanes import Lanes, Mask, Number
from dengue_kernels.vector.program import count
from dengue_kernels.vector.rows import variable

_TURNING_HALVINGS = 12


def bracket(is_past: Callable[[Lanes], Mask], halvings: int, end: Number = 1.0) -> tuple[Lanes, Lanes]:
    """Fractions of the step just before and just after a place where `is_past` turns true. It must be so at `end`."""
    low, high = variable(0.0), variable(end)
    for _ in count(0, halvings):
        past = is_past(middle := 0.5 * (low.get() + high.get()))
        low.set(middle, ~past)
        high.set(middle, past)
    return low.get(), high.get()


def turning_point(rate: Callable[[Lanes], Lanes], first: Lanes, last: Lanes) -> Lanes:
    """The fraction at which a rate changes sign, given its values at both ends: by bisection, and then a secant."""
    before, after = variable(first), variable(last)

    def is_past(theta: Lanes) -> Mask:
        past = ~((value := rate(theta)) / first > 0.0)
        before.set(value, ~past)
        after.set(value, past)
        return past

    low, high = bracket(is_past, _TURNING_HALVINGS)
    return low + (high - low) * before.get() / (before.get() - after.get())
