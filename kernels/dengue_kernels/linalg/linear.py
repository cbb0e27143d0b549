"""Many small linear systems at once, side by side in lanes.

NumPy solves them one by one, and one singular matrix makes it give up on all.
"""

import numpy as np
from numba import types

from dengue_kernels.arrays import Array
from dengue_kernels.compiling.common_code import MATRIX, compiled_kernel, helper, inlined
from dengue_kernels.vector.machine import WIDTH, aligned
from dengue_kernels.vector.numba_lanes import Lanes, fabs, lane_bits, larger, load, select, smaller, store

MOST_ROWS_IN_LANES = 100  # Larger matrices outgrow the caches in lanes, and go to LAPACK and BLAS one by one.


@inlined
def eliminate(a: Array, n: int, width: int, least: float) -> Lanes:
    """Solve [A | B] in place by Gaussian elimination with partial pivoting, and return the smallest pivot.

    Row i * width + j of `a` holds entry (i, j). Rows are first scaled to a largest entry of 1. An unknown
    whose pivot is below `least` is set to 0.
    """
    for i in range(n):
        largest = larger(fabs(load(a, i * width)), 1e-300)
        for j in range(1, n):
            largest = larger(fabs(load(a, i * width + j)), largest)
        inverse = 1.0 / largest
        for j in range(width):
            store(a, i * width + j, load(a, i * width + j) * inverse)
    smallest = smaller(fabs(load(a, 0)) + 1.0, 1.0)
    for k in range(n):
        for i in range(k + 1, n):
            swap = fabs(load(a, i * width + k)) > 2.0 * fabs(load(a, k * width + k))
            if lane_bits(swap):
                for j in range(k, width):
                    upper, lower = load(a, k * width + j), load(a, i * width + j)
                    store(a, k * width + j, select(swap, lower, upper))
                    store(a, i * width + j, select(swap, upper, lower))
        pivot = load(a, k * width + k)
        smallest = smaller(fabs(pivot), smallest)
        inverse = select(fabs(pivot) < least, 0.0, 1.0 / pivot)
        store(a, k * width + k, inverse)
        for i in range(k + 1, n):
            factor = load(a, i * width + k) * inverse
            used = factor != 0.0
            if lane_bits(used):
                for j in range(k + 1, width):
                    entry = load(a, i * width + j)
                    store(a, i * width + j, select(used, entry - factor * load(a, k * width + j), entry))
    for j in range(n, width):
        for k in range(n - 1, -1, -1):
            value = load(a, k * width + j)
            for i in range(k + 1, n):
                value = value - load(a, k * width + i) * load(a, i * width + j)
            store(a, k * width + j, value * load(a, k * width + k))
    return smallest


@helper
def eliminate_one_lane(a: Array, n: int, least: float, lane: int, copy: Array) -> float:
    """Do as `eliminate` does, for one right side and in one lane alone. `copy` (n, n + 1) is work space.

    For large matrices this is as quick for each lane, and it spends nothing on lanes that are idle.
    """
    for i in range(n):
        largest = 1e-300
        for j in range(n + 1):
            copy[i, j] = a[i * (n + 1) + j, lane]
            largest = max(largest, abs(copy[i, j])) if j < n else largest
        inverse = 1.0 / largest
        for j in range(n + 1):
            copy[i, j] *= inverse
    smallest = 1.0
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            if abs(copy[i, k]) > 2.0 * abs(copy[best, k]):
                best = i
        for j in range(k, n + 1):
            copy[k, j], copy[best, j] = copy[best, j], copy[k, j]
        smallest = min(smallest, abs(copy[k, k]))
        copy[k, k] = 0.0 if abs(copy[k, k]) < least else 1.0 / copy[k, k]
        upper = copy[k, k + 1 :]
        for i in range(k + 1, n):
            factor, lower = copy[i, k] * copy[k, k], copy[i, k + 1 :]
            if factor != 0.0:
                for j in range(len(lower)):
                    lower[j] -= factor * upper[j]
    for k in range(n - 1, -1, -1):
        for j in range(k + 1, n):
            copy[k, n] -= copy[k, j] * copy[j, n]
        copy[k, n] *= copy[k, k]
        a[k * (n + 1) + n, lane] = copy[k, n]
    return smallest


@helper
def fill_lanes(source: Array, first: int, lanes: Array, row: int, count: int, to_row: int) -> None:
    """Copy `count` rows of the members from `first` on into lanes. Spare lanes repeat the last member."""
    for i in range(count):
        for lane in range(WIDTH):
            lanes[to_row + i, lane] = source[row + i, min(first + lane, source.shape[1] - 1)]


def solve_all(left: Array, right: Array, n: int, singular: float, out: Array, a: Array) -> None:
    """Solve every member's system into `out`, one set of lanes at a time. This is the kernel behind `solve`."""
    columns = right.shape[0] // n
    width = n + columns
    for first in range(0, left.shape[1], WIDTH):
        for i in range(n):
            fill_lanes(left, first, a, i * n, n, i * width)
            fill_lanes(right, first, a, i * columns, columns, i * width + n)
        store(a, n * width, eliminate(a, n, width, 0.0))
        for lane in range(min(WIDTH, left.shape[1] - first)):
            for i in range(n):
                for j in range(columns):
                    regular = a[n * width, lane] > singular
                    out[i * columns + j, first + lane] = a[i * width + n + j, lane] if regular else np.nan


def solve(matrices: Array, right: Array, singular: float = 0.0) -> Array:
    """Return x in A x = b, for A (n, n, members) and b (n, members) or (n, columns, members).

    It is NaN where a pivot, relative to its row, is no more than `singular`.
    """
    n, _, members = matrices.shape
    if not right.size:
        return np.empty(right.shape)
    if n > MOST_ROWS_IN_LANES:
        solved = [_solve_large(matrices[..., member], right[..., member], singular) for member in range(members)]
        return np.stack(solved, axis=-1)
    left, flat = (np.require(x, float, ["C", "W"]).reshape(-1, members) for x in (matrices, right))
    out = np.empty(flat.shape)
    kernel = compiled_kernel(
        solve_all, [MATRIX, MATRIX, types.int64, types.float64, MATRIX, MATRIX], "the linear solver"
    )
    kernel(left, flat, n, singular, out, aligned(n * n + len(flat) + 1))
    return out.reshape(right.shape)


@np.errstate(all="ignore")
def _solve_large(matrix: Array, right: Array, singular: float) -> Array:
    """Solve one system with LAPACK. Rows are scaled, and small pivots refused, as in `eliminate`."""
    from scipy.linalg import lapack  # It is slow to import.

    scale = 1 / np.maximum(abs(matrix).max(axis=1, keepdims=True), 1e-300)
    factors, order, _ = lapack.dgetrf(matrix * scale)
    if not abs(factors.diagonal()).min() > singular:
        return np.full(right.shape, np.nan)
    return np.asarray(lapack.dgetrs(factors, order, right.reshape(len(matrix), -1) * scale)[0]).reshape(right.shape)


def product(a: Array, b: Array) -> Array:
    """Return a (n, k, members) times b (k, members) or (k, columns, members), with the same bits at any length."""
    if b.ndim == 3 and len(b) > MOST_ROWS_IN_LANES:
        stacked = [np.ascontiguousarray(np.moveaxis(factor, 2, 0)) for factor in (a, b)]
        return np.moveaxis(stacked[0] @ stacked[1], 0, 2)
    left = a if b.ndim == 2 else a[:, :, None]
    total = left[:, 0] * b[0]
    for k in range(1, len(b)):
        total += left[:, k] * b[k]
    return total


def add_up(rows: Array) -> Array:
    """Return the sum over the first axis, in a fixed order. NumPy's own order changes when there is one member."""
    return sum(rows, np.zeros(rows.shape[1:]))


def identity(n: int) -> Array:
    """Return the identity matrix with shape (n, n, 1), which broadcasts over members."""
    return np.eye(n)[:, :, None]


def decays(matrices: Array) -> Array:
    """Return whether each Metzler matrix (n, n, members) is stable.

    It is so if all the leading minors of -A are positive, or equally if -A x = 1 has a positive solution.
    """
    if len(matrices) > MOST_ROWS_IN_LANES:
        return np.asarray((solve(-matrices, np.ones(matrices.shape[1:])) > 0).all(axis=0))
    a, stable = -matrices, np.ones(matrices.shape[2], bool)
    with np.errstate(all="ignore"):
        for k in range(len(a)):
            stable &= a[k, k] > 0
            a[k + 1 :, k + 1 :] -= a[k + 1 :, k, None] / a[k, k] * a[k, k + 1 :]
    return stable


def restricted(matrices: Array, kept: Array, diagonal: Array | float) -> Array:
    """Return the matrices with the rows and columns outside `kept` (n, members) cleared, but for `diagonal`."""
    return np.where(kept & kept[:, None], matrices, identity(len(matrices)) * diagonal)
