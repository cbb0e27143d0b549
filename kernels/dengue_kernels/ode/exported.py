"""A system's right-hand side and Jacobian as Numba functions of (t, y, p), for other people's solvers.

Each is a thin wrapper around a traced program. So its time to compile hardly grows with the model, and no text of a
model becomes code. The program is called through ctypes, which tells Numba never to cache its address.
"""

import ctypes
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numba
import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.compiling.scalar_code import lookups_in, scalar_code
from dengue_kernels.symbolic.graph import TIME, Node, symbol
from dengue_kernels.symbolic.series import AT_KNOT, TERMS, Series
from dengue_kernels.symbolic.system import System

_PROGRAM = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)
# A piece of a series: its first and last time, its least and greatest value, and its coefficients.
_START, _END, _LEAST, _GREATEST, _COEFFICIENTS = range(5)


class Refusals(NamedTuple):
    """The error that the functions raise, and its message for each kind of bad call."""

    error: type[Exception]
    wrong_states: str
    wrong_parameters: str
    beyond_series: str


def right_hand_side(system: System, parameters: Sequence[str], refusals: Refusals) -> Callable[..., Array]:
    """Return the function that gives the slope, with shape (n,). `parameters` names the entries of p."""
    n = len(system.states)
    return _exported(system, parameters, refusals, dict(enumerate(system.rhs)), (n,))


def jacobian(system: System, parameters: Sequence[str], refusals: Refusals) -> Callable[..., Array]:
    """Return the function that gives the Jacobian, with shape (n, n)."""
    n = len(system.states)
    entries = {n * row + column: entry for (row, column), entry in system.sparse_jacobian.items()}
    return _exported(system, parameters, refusals, entries, (n, n))


def _exported(
    system: System, parameters: Sequence[str], refusals: Refusals, entries: dict[int, Node], shape: tuple[int, ...]
) -> Any:
    """Return the function whose result has these entries at their flat places, and 0 elsewhere."""
    roots = list(entries.values())
    lookups = lookups_in(roots)
    inputs = [TIME, *system.symbols, *map(symbol, parameters), *lookups]
    code = scalar_code(roots, inputs, "the model's equations", list(entries))
    program = _PROGRAM(code.address)
    n, count, input_count, scratch_count = len(system.states), len(parameters), len(inputs), code.scratch_rows
    pieces, spans = _packed(lookups)
    look_up = _look_up if lookups else _look_up_nothing
    error, wrong_states, wrong_parameters, beyond_series = refusals

    def function(t: float, y: Array, p: Array) -> Array:
        if len(y) != n:
            raise error(wrong_states)
        if len(p) != count:
            raise error(wrong_parameters)
        work = np.empty(input_count + scratch_count)
        work[0] = t
        for index in range(n):
            work[1 + index] = y[index]
        for index in range(count):
            work[1 + n + index] = p[index]
        if not look_up(work[0], pieces, spans, work[1 + n + count :]):
            raise error(beyond_series)
        result = np.zeros(shape)
        program(work.ctypes, work[input_count:].ctypes, result.ctypes)
        return result

    return numba.njit(function, nogil=True)


def _packed(lookups: Sequence[Node]) -> tuple[Array, Array]:
    """Return the pieces of all lookups as rows, and for each lookup its first row, its last, and whether it repeats."""
    tables, spans, first = [np.empty((0, _COEFFICIENTS + TERMS))], [], 0
    for node in lookups:
        series: Series = node.args[0].value
        column = int(node.args[2].value)
        ends = np.array([series.values[column, :-1], series.values[column, 1:]])
        bounds = [series.knots[:-1], series.knots[1:], ends.min(axis=0), ends.max(axis=0)]
        tables.append(np.column_stack([*bounds, series.coefficients[column]]))
        spans.append((first, first + len(tables[-1]) - 1, series.repeats))
        first += len(tables[-1])
    return np.vstack(tables), np.array(spans, np.int64).reshape(-1, 3)


@numba.njit
def _look_up(t: float, pieces: Array, spans: Array, values: Array) -> bool:
    """Write each lookup's value at the time t, as `Series` gives it. Return whether all have data for that time."""
    for index in range(len(spans)):
        low, high = spans[index, 0], spans[index, 1]
        start, end = pieces[low, _START], pieces[high, _END]
        slack, time = AT_KNOT * (abs(t) + abs(start)), t
        if spans[index, 2]:
            time -= np.floor((t + slack - start) / (end - start)) * (end - start)
        elif t < start - slack or t > end + slack:
            return False
        while low < high:
            middle = (low + high) // 2
            if time + slack < pieces[middle, _END]:
                high = middle
            else:
                low = middle + 1
        value = 0.0
        for power in range(TERMS - 1, -1, -1):
            value = value * (time - pieces[low, _START]) + pieces[low, _COEFFICIENTS + power]
        values[index] = min(max(value, pieces[low, _LEAST]), pieces[low, _GREATEST])
    return True


@numba.njit
def _look_up_nothing(t: float, pieces: Array, spans: Array, values: Array) -> bool:
    """Stand in for `_look_up` in a model without series, which then need not wait for it to be compiled."""
    return True
