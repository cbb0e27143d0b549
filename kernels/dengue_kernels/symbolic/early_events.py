"""Timed events that lie before t = 0. What they do to parameters is in force at the start.

What they do to states is not, since the initial values are those at the start, whatever came before.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.symbolic import calculus
from dengue_kernels.symbolic.events import UNTIL_SLACK, Event
from dengue_kernels.symbolic.graph import TIME, Formula, names_in, number

_SAME_TIME = 1e-14  # Times that differ by this share of the terms that make them up are the same.
_MOST_REPEATS = 20_000  # Before the start, of events that build on each other. Beyond that, the parameters are NaN.


class EarlyEvents:
    """The schedule of some events up to the start. It has a row for each time that one of them lists."""

    def __init__(self, events: Sequence[Event], parameters: Mapping[str, Any]) -> None:
        self._events = events
        self._owner = np.array([index for index, event in enumerate(events) for _ in event.at], int)
        owners, firsts = [events[index] for index in self._owner], [at for event in events for at in event.at]
        endless = number(np.inf)
        nodes = [*firsts, *calculus.cancelling_terms(firsts)]
        nodes += [event.every or endless for event in owners] + [event.until or endless for event in owners]
        values = Formula(nodes).each(parameters)
        width = max((np.size(value) for value in values), default=1)  # It is 1 where the members agree.
        self._first, size, self._every, until = _stacked(values, width).reshape(4, len(firsts), width)
        self._slack = _SAME_TIME * size
        self._last = np.minimum(-self._slack, until + np.nan_to_num(self._every, posinf=0) * UNTIL_SLACK)
        self._is_early = (self._first <= self._last) & (self._first < 0)

    def found(self) -> list[int]:
        """Return the index of each event that has a time before the start, for some member."""
        return sorted(set(self._owner[self._is_early.any(axis=1)].tolist()))

    @np.errstate(all="ignore")
    def applied(self, values: Mapping[str, Any], parameters: Collection[str]) -> dict[str, Any]:
        """Return the named parameters once the early events have acted on them, in the order of their times.

        `values` holds all parameters and the initial states, which stand in for the unknown earlier states.
        """
        changes = {
            index: {name: node for name, node in self._events[index].changes if name in parameters}
            for index in self.found()
        }
        formulas = {index: Formula(list(each.values())) for index, each in changes.items() if each}
        rows = np.isin(self._owner, list(formulas)) & self._is_early.any(axis=1)
        if not rows.any():
            return {}
        owner, first, every, last = self._owner[rows], self._first[rows], self._every[rows], self._last[rows]
        slack, repeats = self._slack[rows], np.zeros(first.shape)
        if set(parameters).isdisjoint(names_in(node for each in changes.values() for node in each.values())):
            repeats = np.maximum(np.nan_to_num((last - first) // every), 0)  # Only the last of each leaves a trace.

        values, is_early = dict(values), self._is_early[rows]
        for _ in range(len(owner) + _MOST_REPEATS):
            times = np.where(repeats > 0, first + every * repeats, first)
            times = np.where(is_early & (times <= last), times, np.inf)
            now = times.min(axis=0)
            due = np.isfinite(times) & (times <= now + slack)
            if not due.any():
                return {name: values[name] for name in parameters}
            for index in np.unique(owner[due.any(axis=1)]):
                acts = due[owner == index].any(axis=0)
                new_values = formulas[index].each(values | {TIME.name: np.where(acts, now, 0.0)})
                for name, new in zip(changes[index], new_values):
                    values[name] = np.where(acts, new, values[name])
            repeats += due
        return {name: np.where(np.isfinite(now), np.nan, values[name]) for name in parameters}


def _stacked(values: Sequence[Any], width: int) -> Array:
    """Return numbers and arrays as the rows of one array."""
    rows = np.empty((len(values), width))
    for row, value in zip(rows, values):
        row[:] = value
    return rows
