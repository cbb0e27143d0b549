"""The checker's one error, and the limits that keep a hostile or hopeless proof file from running on."""

import contextlib
import contextvars
import math
import time
from collections.abc import Iterator

LARGEST_FILE = 2**25  # Bytes.
MOST_STATES = 64
MOST_TERMS = 50_000  # In one polynomial.
MOST_BITS = 400_000  # In one numerator or denominator.
MOST_CORNERS = 256  # Of the box in which the ranges, seasons and other inputs lie.
HIGHEST_POWER = 64
LONGEST_CHECK = 60.0  # Seconds of processor time.

_deadline = contextvars.ContextVar("deadline", default=math.inf)


class NotProved(Exception):
    """A hypothesis of a theorem was not shown. That never means that the claim is false."""


def require(condition: object, reason: str) -> None:
    """Refuse the proof for this reason, unless the condition holds."""
    if not condition:
        raise NotProved(reason)


@contextlib.contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Within the block, arithmetic stops once this thread has had so much more processor time."""
    token = _deadline.set(min(_deadline.get(), time.thread_time() + seconds))
    try:
        yield
    finally:
        _deadline.reset(token)


def time_left() -> float:
    return _deadline.get() - time.thread_time()


def check_time() -> None:
    """Refuse the proof if the time limit has passed."""
    require(time_left() > 0, "the time limit was reached")
