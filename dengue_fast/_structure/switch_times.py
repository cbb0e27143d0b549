"""The times at which to sample equations that depend on time: on each side of every switch, in whatever unit."""

import functools
import math

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.scramble import uniform
from dengue_kernels.symbolic import calculus, timing
from dengue_kernels.symbolic.graph import ONE, TIME, Formula, Node, apply, dependents, names_in, walk
from dengue_kernels.symbolic.series import Series
from dengue_kernels.symbolic.switches import switches
from dengue_kernels.symbolic.system import System, Values

# A change is sought after each of these delays, from 1e-9 to 1e13. None is a whole number, where switches gather.
_DELAYS = (math.pi / 3 * 1.5 ** np.arange(-51, 75))[:, None]
_CHANGES = 2  # Of each marker. Two enclose a whole window, or a whole period.
# The time of a change is narrowed down so often, each time to one of these parts.
_REFINEMENTS, _PARTS = 10, np.linspace(0, 1, 9)[:, None]
_SCATTERED = uniform(2, np.arange(16))[:, None]  # Further times, as shares of the latest change.


def acting_expressions(system: System) -> list[Node]:
    """Return all that acts on the states: the equations, the conditions of events, and the values that those set."""
    return [*system.rhs, *system.conditions, *(value for event in system.events for _, value in event.changes)]


@np.errstate(all="ignore")
def telling_times(system: System, values: Values) -> Array:
    """Return times (count, points) that between them show all that the equations do in time.

    They lie at and between the first changes of every switch, pulse and wave, and at the extremes of every series.
    `values` has the states and parameters. If those that matter are the same at all points, there is one column.
    """
    markers, lookups = _markers(system)
    if not system.uses_time:
        return np.zeros((1, 1))
    found: list[Array] = [np.zeros(1)]
    end = np.inf
    for marker, names in markers:
        own = {name: values[name] for name in names}
        time: Array = np.zeros(np.broadcast_shapes((1,), *map(np.shape, own.values())))
        for _ in range(_CHANGES):
            time = _next_change(marker, own, time)
            found.append(time)
    for lookup in lookups:
        series, column = lookup.args[0].value, Formula([lookup.args[2]]).each(values)[0]
        found += list(_extreme_times(series)[:, np.nan_to_num(np.atleast_1d(column)).astype(int)])
        if not series.repeats:  # It has no values beyond its last knot.
            end = min(end, series.knots[-1])

    changes = np.sort(np.clip(np.broadcast_arrays(*found), 0, end), axis=0)
    latest = changes[-1]
    horizon = np.minimum(np.where(latest > 0, 2 * latest, 1.0), end)
    between = (changes + np.vstack([changes[1:], horizon])) / 2
    return np.vstack([between, changes[1:], _SCATTERED * horizon])


@functools.lru_cache(maxsize=64)
def _markers(system: System) -> tuple[list[tuple[Formula, list[str]]], list[Node]]:
    """Return expressions that are constant but for steps at which something happens, and the system's series.

    Each marker comes with the names that it reads, time aside. A window that opens only near a peak is too brief to
    be hit by chance, so the turning points of a switch's gap have markers too.
    """
    if not system.uses_time:
        return [], []
    roots = acting_expressions(system)
    found, of_time = switches(roots, [TIME]), timing.of_time_alone(roots, system.symbols)
    exponents = timing.exponents(of_time, roots)
    slopes = calculus.along([*(switch.gap for switch in found), *exponents], {TIME.name: ONE})
    markers = [switch.side for switch in found]
    markers += [apply("lt", node, 0) for node in (*exponents, *slopes)]
    markers += [apply("floor", phase / math.tau) for phase in timing.phases(of_time)]
    timed = dependents(markers, [TIME])
    formulas = [
        (Formula([marker]), [name for name in names_in([marker]) if name != TIME.name])
        for marker in dict.fromkeys(markers)
        if marker in timed
    ]
    return formulas, [node for node in walk(roots) if node.op == "lookup"]


def _next_change(marker: Formula, values: Values, after: Array) -> Array:
    """Return for each point a time just past the marker's next step, or `after` if it takes none."""
    points = np.arange(len(after))

    def first_change(times: Array) -> tuple[Array, Array, Array]:
        """Return the two of the times (count, points) that enclose the first step, and whether there is one."""
        levels = marker({**values, TIME.name: times}, times.shape)[0]
        changed = abs(levels - levels[0]) > 0
        place = changed.argmax(axis=0)
        return times[np.maximum(place - 1, 0), points], times[place, points], changed.any(axis=0)

    early, late, changes = first_change(after + _DELAYS)
    if not changes.any():
        return after
    for _ in range(_REFINEMENTS):
        nearer_early, nearer_late, found = first_change(early + (late - early) * _PARTS)
        early, late = np.where(found, nearer_early, early), np.where(found, nearer_late, late)
    return np.where(changes, late, after)


@functools.lru_cache(maxsize=32)
def _extreme_times(series: Series) -> Array:
    """Return the knots (3, columns) at which each column is least and greatest, and the last knot."""
    levels = series.coefficients[:, :, 0]
    last = np.full(len(levels), len(series.knots) - 1)
    times = series.knots[np.array([levels.argmin(axis=1), levels.argmax(axis=1), last])]
    return np.asarray(np.where(series.repeats & (times < 0), times % series.span, times))
