"""The linear equations of collocation for a cycle, solved by condensation (Doedel, Keller and Kernévez 1991).

On each of N intervals the cycle is a polynomial through the interval's start and STAGES further nodes, of which the
last is its end. These are the nodes of the Radau IIA method. Unlike those of Gauss, they damp a stiff mode however long
the interval is, so that such a mode never gives a false multiplier near 1.
"""

import numpy as np
from numba import types
from numpy.polynomial import legendre, polynomial

from dengue_kernels.arrays import Array
from dengue_kernels.compiling.common_code import MATRIX, compiled_kernel
from dengue_kernels.continuation.elimination import eliminate_columns, solve_in_place
from dengue_kernels.continuation.field import MATRICES, VECTOR

STAGES = 5
NODES = np.concatenate([[0.0], (1 + legendre.legroots([0] * (STAGES - 1) + [-1, 1])[:-1]) / 2, [1.0]])
# Column k has the coefficients of the polynomial that is 1 at node k and 0 at the others, in powers of x - 1/2.
_LAGRANGE = np.linalg.inv(polynomial.polyvander(NODES - 0.5, STAGES))
DERIVATIVES = polynomial.polyvander(NODES - 0.5, STAGES - 1) @ polynomial.polyder(_LAGRANGE)  # At the nodes.
WEIGHTS = np.linalg.inv(DERIVATIVES[1:, 1:])[-1]  # Of the stages, in an integral over the interval.


def interpolation(places: Array) -> Array:
    """Return the matrix (places, STAGES + 1) that takes values at the nodes to values at these places from 0 to 1."""
    return np.asarray(polynomial.polyvander(places - 0.5, STAGES) @ _LAGRANGE)


def condense_all(derivatives: Array, lengths: Array, jacobians: Array, right: Array, out: Array, a: Array) -> None:
    """Solve each interval's equations into `out`, with `a` as scratch space. This is the kernel of `condensed`."""
    m, size = jacobians.shape[1], len(a)
    for interval in range(len(lengths)):
        for stage in range(STAGES):
            node = interval * STAGES + stage
            for i in range(m):
                row = a[stage * m + i]
                for j in range(size + m):
                    row[j] = 0.0
                for other in range(STAGES):
                    row[other * m + i] = derivatives[stage + 1, other + 1]
                for j in range(m):
                    row[stage * m + j] -= lengths[interval] * jacobians[node, i, j]
                row[size + i] = -derivatives[stage + 1, 0]
                for j in range(right.shape[2]):
                    row[size + m + j] = right[node, i, j]
        solve_in_place(a)
        for i in range(size):
            for j in range(out.shape[2]):
                out[interval, i, j] = a[i, size + j]


def condensed(lengths: Array, jacobians: Array, right: Array) -> Array:
    """Solve each interval's own linear equations, D x - length J x = right, where D is DERIVATIVES.

    `lengths` (N,) are in time. `jacobians` (N STAGES, m, at least m) and `right` (N STAGES, m, c) are at the stages.
    The result (N, STAGES m, m + c) takes x at an interval's start, and a factor for each column of `right`, to x at
    its stages.
    """
    size, columns = STAGES * jacobians.shape[1], jacobians.shape[1] + right.shape[2]
    out = np.empty((len(lengths), size, columns))
    argument_types = [MATRIX, VECTOR, MATRICES, MATRICES, MATRICES, MATRIX]
    kernel = compiled_kernel(condense_all, argument_types, "the collocation of cycles")
    kernel(DERIVATIVES, lengths, jacobians, right, out, np.empty((size, size + columns)))
    return out


def close_cycle(maps: Array, borders: Array, rest: Array, sides: int, out: Array, free: Array) -> None:
    """Join the intervals into a cycle, and fill `out` and `free`. This is the kernel of `closed`."""
    count, size, columns = maps.shape
    b = len(borders)
    m = columns - b - sides
    # The columns of the window: x at an interval's start, at its end, and at the end of the cycle; the b free
    # unknowns; and the right-hand sides. Its rows: those carried from earlier intervals, the interval's, the borders.
    window, pivots = np.zeros((2 * m + b, 3 * m + b + sides)), np.empty((count, m, 3 * m + b + sides))
    for i in range(m):
        window[i, i], window[i, 2 * m + i] = 1.0, -1.0
    for i in range(b):
        for j in range(b + sides):
            window[2 * m + i, 3 * m + j] = rest[i, j]
    for interval in range(count):
        for i in range(m):
            row = window[m + i]
            for j in range(m):
                row[j], row[m + j], row[2 * m + j] = -maps[interval, size - m + i, j], 0.0, 0.0
            row[m + i] = 1.0
            for j in range(b + sides):
                row[3 * m + j] = maps[interval, size - m + i, m + j] * (-1.0 if j < b else 1.0)
        for i in range(b):
            for node in range(size):
                weight = borders[i, interval, node]
                for j in range(m):
                    window[2 * m + i, j] += weight * maps[interval, node, j]
                for j in range(b + sides):
                    window[2 * m + i, 3 * m + j] += weight * maps[interval, node, m + j] * (1.0 if j < b else -1.0)
        eliminate_columns(window, m, 2 * m)
        for i in range(m):
            for j in range(window.shape[1]):
                pivots[interval, i, j], window[i, j] = window[i, j], window[m + i, j]
        for i in range(2 * m + b):
            for j in range(m):
                window[i, j], window[i, m + j] = window[i, m + j], 0.0

    last = np.empty((m + b, m + b + sides))  # Now the start of the next interval is the end of the cycle.
    for i in range(m + b):
        row = window[i if i < m else m + i]
        for j in range(m + b + sides):
            last[i, j] = row[2 * m + j] + (row[j] if j < m else 0.0)
    solve_in_place(last)

    known = np.empty(3 * m + b)
    for side in range(sides):
        for i in range(m + b):
            known[2 * m + i] = last[i, m + b + side]
        for i in range(b):
            free[side, i] = known[3 * m + i]
        for i in range(m):
            known[i] = known[2 * m + i]
        for interval in range(count - 1, -1, -1):
            for i in range(m):
                known[m + i] = known[i]
            for i in range(m - 1, -1, -1):
                value = pivots[interval, i, 3 * m + b + side]
                for j in range(i + 1, 3 * m + b):
                    value -= pivots[interval, i, j] * known[j]
                known[i] = value / pivots[interval, i, i]
            for node in range(size):
                value = maps[interval, node, m + b + side]
                for j in range(m):
                    value += maps[interval, node, j] * known[j]
                for j in range(b):
                    value += maps[interval, node, m + j] * known[3 * m + j]
                out[side, interval, node] = value


def closed(maps: Array, borders: Array, rest: Array) -> tuple[Array, Array]:
    """Join the intervals into a cycle: each starts where the one before ends, and the first where the last does.

    `maps` is from `condensed`. Its columns after the first m are for b free unknowns, such as the period, and then one
    for each right-hand side. There are b further equations. `borders` (b, N, STAGES m) has their factors for x at the
    stages, and `rest` (b, b + sides) their factors for the free unknowns and then their right-hand sides.

    Give x (sides, N, STAGES m), and the free unknowns (sides, b).
    """
    sides = rest.shape[1] - len(rest)
    out, free = np.empty((sides, *maps.shape[:2])), np.empty((sides, len(rest)))
    argument_types = [MATRICES, MATRICES, MATRIX, types.int64, MATRICES, MATRIX]
    compiled_kernel(close_cycle, argument_types, "the closing of cycles")(maps, borders, rest, sides, out, free)
    return out, free
