"""Stop running kernels from another thread. Compiled code does not see Ctrl-C, so it polls a flag."""

from contextvars import ContextVar

import numpy as np

from dengue_kernels.arrays import Array


class Cancelled(Exception):
    """The run that this work belongs to was given up."""


def new_flag() -> Array:
    """Return a flag that is not raised, in a form that compiled code can read."""
    return np.zeros(1, np.uint8)


# The flag that the current thread's kernels poll. Set its element to 1 to stop them.
FLAG: ContextVar[Array] = ContextVar("cancel flag", default=new_flag())  # noqa: B039


def check() -> None:
    """Raise Cancelled if the current thread's flag is set."""
    if FLAG.get()[0]:
        raise Cancelled
