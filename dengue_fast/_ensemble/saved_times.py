"""The times at which `simulate` saves values, and the time at which it ends."""

import numpy as np

from dengue_fast._ensemble.entries import grid
from dengue_fast._ensemble.sweep import Sweep
from dengue_fast._errors import InputError, shown
from dengue_fast._model.forcing import SAME_TIME
from dengue_fast._model.spec import Quantity
from dengue_kernels.arrays import Array

_DEFAULT_END = 365.0  # The time at which a run ends, if the sweep gives none.
_DEFAULT_COUNT = 101  # The number of saved times, if the sweep gives none.


def saved_times(sweep: Sweep, origin: str) -> tuple[Array | None, float]:
    """Return the saved times, or None if only the final state is kept, and the time at which the run ends."""
    given, t_end, where = sweep.output.times, sweep.solver.t_end, f"{origin}: output.times"
    if given is None:
        return np.linspace(0, t_end or _DEFAULT_END, _DEFAULT_COUNT), t_end or _DEFAULT_END
    if given == "final":
        return None, t_end or _DEFAULT_END
    if not isinstance(given, list | dict):
        raise InputError(
            f'{where} cannot be {shown(given)}. Give "final", a list, or {{ linspace = [first, last, count] }}.'
        )
    times = grid(given if isinstance(given, dict) else {"values": given}, Quantity(low=0), where)
    if (np.diff(times) <= 0).any():
        raise InputError(f"{where} is out of order, or repeats a time. List each once, from first to last.")
    if t_end and times[-1] > t_end * (1 + SAME_TIME):
        raise InputError(f"{where} goes on to {times[-1]:g}, past t_end = {t_end:g}. Raise t_end, or drop those times.")
    return times, max(t_end or 0, times[-1]) or _DEFAULT_END
