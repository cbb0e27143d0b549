"""Locate something within a step, in every lane at once."""

from collections.abc import Callable

from dengue_kernels.vector.lanes import Lanes, Mask, Number
from dengue_kernels.vector.program import count
from dengue_kernels.vector.rows import variable

_TURNING_HALVINGS = 12


def bracket(is_past: Callable[[Lanes], Mask], halvings: int, end: Number = 1.0) -> tuple[Lanes, Lanes]:
    """Return fractions of the step just before and just after a place where `is_past` turns true.

    It must be false at 0, and true at the fraction `end`.
    """
    low, high = variable(0.0), variable(end)
    for _ in count(0, halvings):
        middle = 0.5 * (low.get() + high.get())
        past = is_past(middle)
        low.set(middle, ~past)
        high.set(middle, past)
    return low.get(), high.get()


def turning_point(rate: Callable[[Lanes], Lanes], first: Lanes, last: Lanes) -> Lanes:
    """Return the fraction of the step at which a rate changes sign, given its values at both ends.

    Bisection narrows the place down, and a secant finishes.
    """
    before, after = variable(first), variable(last)

    def is_past(theta: Lanes) -> Mask:
        """Tell whether the rate has changed its sign by theta, and keep its value for the secant."""
        value = rate(theta)
        past = ~(value / first > 0.0)
        before.set(value, ~past)
        after.set(value, past)
        return past

    low, high = bracket(is_past, _TURNING_HALVINGS)
    return low + (high - low) * before.get() / (before.get() - after.get())
