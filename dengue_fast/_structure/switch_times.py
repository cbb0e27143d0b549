"""The times at which to sample equations that depend on time: on each side of every switch, in whatever unit."""

import functools
import math
from typing import NamedTuple

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.scramble import uniform
from dengue_kernels.symbolic import calculus, timing
from dengue_kernels.symbolic.graph import ONE, TIME, Formula, Node, apply, dependents, names_in, walk
from dengue_kernels.symbolic.series import Series
from dengue_kernels.symbolic.switches import switches
from dengue_kernels.symbolic.system import System, Values

# A step is sought after each of these delays, from 1e-9 to 1e13. None is a whole number, where switches gather.
_DELAYS = (math.pi / 3 * 1.5 ** np.arange(-51, 75))[:, None]
_STEPS = 2  # Of each marker. Two enclose a whole window, or a whole period.
_REFINEMENTS = 10  # The time of a step is narrowed down so often.
_PARTS = np.arange(8)[:, None] / 8  # Each time, it is narrowed to one of the parts that start at these shares.
_SCATTERED = uniform(2, np.arange(16))[:, None]  # Further times, as shares of twice the latest step.
_LEAST_HORIZON = 1e-8  # If nothing happens later than this, nothing happens at all, and one unit of time serves.


def acting_expressions(system: System) -> list[Node]:
    """Return all that acts on the states: the equations, the conditions of events, and the values that those set."""
    return [*system.rhs, *system.conditions, *(value for event in system.events for _, value in event.changes)]


class _Marker(NamedTuple):
    """An expression that is constant in time, but for steps at which something happens."""

    formula: Formula
    names: list[str]  # Those that it reads, time aside.
    is_nested: bool  # It reads a floor or a series, and so may step between their steps and extremes.

    def step_among(self, times: Array, values: Values) -> tuple[Array, Array]:
        """Return for each point the times just before and after a step between two of the rising times (count, points).

        Both are the first of the times if the marker is the same at all.
        """
        own = {name: values[name] for name in self.names}
        shape = np.broadcast_shapes(times.shape, *map(np.shape, own.values()))
        early, late = self._enclosing(np.broadcast_to(times, shape), own)
        for _ in range(_REFINEMENTS if (early < late).any() else 0):
            early, late = self._enclosing(np.vstack([early + (late - early) * _PARTS, late]), own)
        return early, late

    def _enclosing(self, times: Array, values: Values) -> tuple[Array, Array]:
        """Return for each point the two neighbours among the times between which the marker first changes."""
        levels = self.formula({**values, TIME.name: times}, times.shape)[0]
        place, points = (abs(levels - levels[0]) > 0).argmax(axis=0), np.arange(times.shape[1])
        return times[np.maximum(place - 1, 0), points], times[place, points]


@np.errstate(all="ignore")
def telling_times(system: System, values: Values) -> Array:
    """Return times (count, points) that between them show all that the equations do in time.

    The first are scattered. The others lie beside and between the first steps of every switch, pulse and wave, and at
    the extremes of every series. `values` has the states and parameters. If those that matter are the same at all
    points, there is one column.
    """
    if not system.uses_time:
        return np.zeros((1, 1))
    markers, lookups = _markers(system)
    found: list[Array] = [np.zeros(1)]
    for marker in markers:
        late = found[0]
        for _ in range(_STEPS):
            early, late = marker.step_among(late + _DELAYS, values)
            found += [early, late]
    end = np.inf
    for lookup in lookups:
        series, column = lookup.args[0].value, Formula([lookup.args[2]]).each(values)[0]
        found += list(_extreme_times(series)[:, np.nan_to_num(np.atleast_1d(column)).astype(int)])
        if not series.repeats:  # It has no values beyond its last knot.
            end = min(end, series.knots[-1])

    def in_order() -> Array:
        return np.sort(np.clip(np.broadcast_arrays(*found), 0, end), axis=0)

    so_far = in_order()
    found += [time for marker in markers if marker.is_nested for time in marker.step_among(so_far, values)]
    steps = in_order()
    horizon = np.minimum(np.where(steps[-1] > _LEAST_HORIZON, 2 * steps[-1], 1.0), end)
    between = (steps + np.vstack([steps[1:], horizon])) / 2
    return np.vstack([_SCATTERED * horizon, between, steps])


@functools.lru_cache(maxsize=64)
def _markers(system: System) -> tuple[list[_Marker], list[Node]]:
    """Return the system's markers, and the places where it reads a series.

    A window that opens only near a peak is too brief to be hit by chance, so the turning points of a switch's gap have
    markers too.
    """
    roots = acting_expressions(system)
    found, of_time = switches(roots, [TIME]), timing.of_time_alone(roots, system.symbols)
    exponents = timing.exponents(of_time, roots)
    slopes = calculus.along([*(switch.gap for switch in found), *exponents], {TIME.name: ONE})
    nodes = [switch.side for switch in found]
    nodes += [apply("lt", node, 0) for node in (*exponents, *slopes)]
    nodes += [apply("floor", phase / math.tau) for phase in timing.phases(of_time)]
    timed = dependents(nodes, [TIME])
    markers = [
        _Marker(
            Formula([node]),
            [name for name in names_in([node]) if name != TIME.name],
            is_nested=any(inner.op in ("floor", "lookup") for inner in walk(node.args)),
        )
        for node in dict.fromkeys(nodes)
        if node in timed
    ]
    return markers, [node for node in walk(roots) if node.op == "lookup"]


@functools.lru_cache(maxsize=32)
def _extreme_times(series: Series) -> Array:
    """Return the knots (3, columns) at which each column is least and greatest, and the last knot."""
    levels = series.coefficients[:, :, 0]
    last = np.full(len(levels), len(series.knots) - 1)
    times = series.knots[np.array([levels.argmin(axis=1), levels.argmax(axis=1), last])]
    return np.asarray(np.where(series.repeats & (times < 0), times % series.span, times))
