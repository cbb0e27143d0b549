"""Gaussian elimination on one small matrix, with its right-hand sides as further columns."""

from dengue_kernels.arrays import Array
from dengue_kernels.compiling.common_code import helper

_LEAST_PIVOT = 1e-150  # It stands in for 0, so that a singular matrix gives a huge multiple of its null vector.


@helper
def eliminate_columns(a: Array, columns: int, candidates: int) -> None:
    """Clear the first `columns` below the diagonal. Pivots are the largest among the first `candidates` rows."""
    for k in range(columns):
        best = k
        for i in range(k + 1, candidates):
            if abs(a[i, k]) > abs(a[best, k]):
                best = i
        upper = a[k, k:]
        if best != k:
            lower = a[best, k:]
            for j in range(len(upper)):
                upper[j], lower[j] = lower[j], upper[j]
        if upper[0] == 0.0:
            upper[0] = _LEAST_PIVOT
        inverse = 1 / upper[0]
        for i in range(k + 1, len(a)):
            if a[i, k] != 0.0:
                factor, lower = a[i, k] * inverse, a[i, k:]
                for j in range(len(upper)):
                    lower[j] -= factor * upper[j]


@helper
def solve_in_place(a: Array) -> None:
    """Turn B in [A | B] into the solution of A X = B."""
    n = len(a)
    eliminate_columns(a, n, n)
    for k in range(n - 1, -1, -1):
        solved, inverse = a[k, n:], 1 / a[k, k]
        for j in range(len(solved)):
            solved[j] *= inverse
        for i in range(k):
            factor, row = a[i, k], a[i, n:]
            for j in range(len(solved)):
                row[j] -= factor * solved[j]
