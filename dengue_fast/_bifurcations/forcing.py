"""The forcing of a seasonal model, as collocation needs it: its period, the times of its jumps, and its events."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from dengue_fast._bifurcations.family import PERIOD, Family
from dengue_fast._bifurcations.span import POSITION
from dengue_kernels.arrays import Array
from dengue_kernels.symbolic import calculus
from dengue_kernels.symbolic.graph import TIME, Formula, names_in, substitute, walk
from dengue_kernels.symbolic.system import System, Values

_INSTANT = 1e-11  # Of the period.
_SAME_TIME = 1e-8
_MOST_PROBES, _MOST_KNOTS = 5000, 400


@dataclass(frozen=True)
class Timetable:
    """One period of the forcing, at one position in the range."""

    period: float
    breaks: Array  # Rising shares of the period, from 0 and below 1, at which the rates jump or kink or events come.
    events: tuple[tuple[int, ...], ...]  # For each break, the events that come at it, by their places in the system.


class Forcing:
    """The timetable of a family's forcing at each position, and what its events do."""

    def __init__(self, family: Family) -> None:
        self._family, system = family, family.system
        varying = family.equations.varying
        times = [node for event in system.events for node in (*event.at, event.every) if node is not None]
        timing = substitute([system.until_switch, varying[PERIOD], *times], varying)
        self.moves = POSITION.name in names_in(timing)  # Whether the timetable depends on the position.
        self.has_events = any(event.at for event in system.events)
        self._timetable = functools.lru_cache(maxsize=4)(self._drawn_up)

    def timetable(self, position: float) -> Timetable:
        """Return the timetable at this position. One that is the same everywhere is drawn up once."""
        return self._timetable(position if self.moves else 0.5)

    def _drawn_up(self, position: float) -> Timetable:
        """Collect the times of all switches, knots and events within one period."""
        system, values = self._family.system, self._family.values(position)
        period = float(values[PERIOD])
        own_times = []
        for event in system.events:
            *firsts, every = Formula([*event.at, event.every]).each(values) if event.at and event.every else [period]
            own_times.append(np.add.outer(firsts, every * np.arange(round(period / every))).ravel() / period)
        times = np.concatenate([[0.0], _switches(system, values, period), _knots(system, period), *own_times])
        times = np.sort((times + _SAME_TIME) % 1 - _SAME_TIME)
        breaks = times[np.append(True, np.diff(times) > _SAME_TIME)]
        breaks[0] = 0.0

        def comes(times: Array, share: float) -> bool:
            return bool((abs((times - share + 0.5) % 1 - 0.5) <= 2 * _SAME_TIME).any())

        events = [tuple(place for place, own in enumerate(own_times) if comes(own, share)) for share in breaks]
        return Timetable(period, breaks, tuple(events))

    def after(self, events: tuple[int, ...], state: Array, position: float, time: float) -> tuple[Array, Array]:
        """The state (n,) after these events, and its derivatives (n, n) by the state before."""
        system, values, derivatives = self._family.system, self._family.values(position), np.eye(len(state))
        for place in events:
            found = _jump(system, place)(system.bind(state, values, time), 1)[:, 0]
            state, derivatives = found[: len(state)], found[len(state) :].reshape(derivatives.shape) @ derivatives
        return state, derivatives


@functools.lru_cache(maxsize=64)
def _jump(system: System, place: int) -> Formula:
    """The states after one event, followed by their Jacobian."""
    after = system.events[place].new_states(system.symbols)
    return Formula([*after, *calculus.jacobian(after, system.states)])


def _switches(system: System, values: Values, period: float) -> Array:
    """The shares of the period at which a function of time in the equations jumps or kinks."""
    found, until, instant = [], Formula([system.until_switch]), _INSTANT * period
    time = instant
    for _ in range(_MOST_PROBES):
        wait = float(until.each({**values, TIME.name: np.float64(time)})[0])
        if not time + wait < period:
            break
        if wait < 2 * instant:
            found.append(time + wait)
        time += wait + (instant if wait < 2 * instant else -instant)
    return np.array(found) / period


def _knots(system: System, period: float) -> Array:
    """Those of the series, as shares of the period. A series with very many is left to the mesh's own adaptation."""
    found = [np.empty(0)]
    for series in (node.value for node in walk(system.rhs) if node.op == "data"):
        knots = np.add.outer(series.knots[:-1], series.span * np.arange(round(period / series.span))).ravel()
        if len(knots) <= _MOST_KNOTS:
            found.append(knots / period)
    return np.concatenate(found)
