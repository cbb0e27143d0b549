"""Eigenvalues of many small matrices, several times faster than a LAPACK call for each.

The method is the usual one (Golub and Van Loan, Matrix Computations, section 7.5): balance, reduce to
Hessenberg form, and run Francis's double-shift QR steps.
"""

import math

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.compiling.common_code import MATRIX, compiled_kernel, helper

_EPSILON = 2.0**-52
_MOST_ROWS = 200  # LAPACK is quicker on larger matrices.
_MOST_BALANCING_SWEEPS = 30
_MOST_QR_STEPS = 30  # For one eigenvalue. A matrix that needs more is handed to LAPACK.


@helper
def _isolate(a: Array, n: int, real: Array) -> int:
    """Split off each diagonal entry that is alone in its row or column, since it is an eigenvalue.

    These go to the end of `real`. Return the size of the matrix that is left.
    """
    i = 0
    while i < n:
        row = column = 0.0
        for j in range(n):
            if j != i:
                row += abs(a[i, j])
                column += abs(a[j, i])
        if row == 0.0 or column == 0.0:
            n -= 1
            real[n] = a[i, i]
            for j in range(n + 1):
                a[i, j] = a[n, j]
            for j in range(n):
                a[j, i] = a[j, n]
            i = 0
        else:
            i += 1
    return n


@helper
def _balance(a: Array, n: int) -> None:
    """Scale rows and columns in place to similar norms, which keeps the eigenvalues and reduces rounding errors."""
    for _ in range(_MOST_BALANCING_SWEEPS):
        changed = False
        for i in range(n):
            row = column = 1e-300
            for j in range(n):
                if j != i:
                    row += abs(a[i, j])
                    column += abs(a[j, i])
            if row > 16 * column or column > 16 * row:
                changed, factor = True, math.sqrt(row) / math.sqrt(column)
                inverse, diagonal = 1 / factor, a[i, i]
                for j in range(n):
                    a[i, j] *= inverse
                    a[j, i] *= factor
                a[i, i] = diagonal
        if not changed:
            break


@helper
def _to_hessenberg(a: Array, n: int) -> None:
    """Clear the entries below the subdiagonal in place, by similarity transformations with pivoting."""
    for k in range(1, n - 1):
        best = k
        for i in range(k + 1, n):
            if abs(a[i, k - 1]) > abs(a[best, k - 1]):
                best = i
        for j in range(n):
            a[best, j], a[k, j] = a[k, j], a[best, j]
        for j in range(n):
            a[j, best], a[j, k] = a[j, k], a[j, best]
        for i in range(k + 1, n):
            if a[i, k - 1] != 0.0:
                factor, a[i, k - 1] = a[i, k - 1] / a[k, k - 1], 0.0
                for j in range(k, n):
                    a[i, j] -= factor * a[k, j]
                for j in range(n):
                    a[j, k] += factor * a[j, i]


@helper
def _francis_step(a: Array, low: int, high: int, trace: float, determinant: float) -> None:
    """Take one QR step on rows and columns low to high, with the two shifts that have this sum and product."""
    x = a[low, low] * (a[low, low] - trace) + a[low, low + 1] * a[low + 1, low] + determinant
    y = a[low + 1, low] * (a[low, low] + a[low + 1, low + 1] - trace)
    z = a[low + 1, low] * a[low + 2, low + 1]
    for k in range(low, high):
        third = min(k + 2, high)  # At the last step z is 0, so this row is left as it is.
        if k > low:
            x, y, z = a[k, k - 1], a[k + 1, k - 1], a[third, k - 1] if k + 2 <= high else 0.0
        norm = math.copysign(math.sqrt(x * x + y * y + z * z), x)
        if norm == 0.0:
            continue
        if k > low:
            a[k, k - 1], a[k + 1, k - 1], a[third, k - 1] = -norm, 0.0, 0.0
        inverse = 1 / (x + norm)
        tau, v, w = (x + norm) / norm, y * inverse, z * inverse
        for j in range(k, high + 1):
            p = tau * (a[k, j] + v * a[k + 1, j] + w * a[third, j])
            a[k, j] -= p
            a[k + 1, j] -= p * v
            a[third, j] -= p * w
        for i in range(low, min(k + 3, high) + 1):
            p = tau * (a[i, k] + v * a[i, k + 1] + w * a[i, third])
            a[i, k] -= p
            a[i, k + 1] -= p * v
            a[i, third] -= p * w


@helper
def _deflate(a: Array, n: int, real: Array, imaginary: Array) -> bool:
    """Find the eigenvalues of a Hessenberg matrix, from the last row up. Return whether the steps converged."""
    high, steps = n - 1, 0
    while high >= 0:
        low = high
        while low > 0 and not abs(a[low, low - 1]) <= _EPSILON * (abs(a[low, low]) + abs(a[low - 1, low - 1])):
            low -= 1
        if low == high:
            real[high], high, steps = a[high, high], high - 1, 0
            continue
        p, q, coupling = a[high - 1, high - 1], a[high, high], a[high, high - 1] * a[high - 1, high]
        if low == high - 1:
            half = 0.5 * (p - q)
            discriminant = half * half + coupling
            if discriminant < 0.0:
                real[low] = real[high] = q + half
                imaginary[low], imaginary[high] = math.sqrt(-discriminant), -math.sqrt(-discriminant)
            else:
                far = half + math.copysign(math.sqrt(discriminant), half)
                real[low], real[high] = q + far, q - coupling / far if far != 0.0 else q
            high, steps = high - 2, 0
            continue
        steps += 1
        if steps > _MOST_QR_STEPS:
            return False
        _francis_step(a, low, high, p + q, p * q - coupling)
    return True


def eigenvalues_of_all(matrices: Array, real: Array, imaginary: Array, a: Array) -> None:
    """Fill `real` and `imaginary`, each (members, n), from `matrices` (n * n, members). `a` is work space.

    A member that fails gets NaN as its first real part.
    """
    n = len(a)
    for member in range(matrices.shape[1]):
        size_of_entries = 0.0
        for i in range(n):
            for j in range(n):
                a[i, j] = matrices[i * n + j, member]
                size_of_entries += abs(a[i, j])
        if size_of_entries < np.inf:
            size = _isolate(a, n, real[member])
            _balance(a, size)
            _to_hessenberg(a, size)
            if _deflate(a, size, real[member], imaginary[member]):
                continue
        real[member, 0] = np.nan


def eigenvalues(matrices: Array) -> Array:
    """Return the eigenvalues (n, members) of matrices (n, n, members), in no order.

    They are NaN where a matrix is not finite.
    """
    n, _, members = matrices.shape
    real, imaginary = np.zeros((2, members, n))
    if n > _MOST_ROWS:
        real[:, 0] = np.nan
    elif real.size:
        kernel = compiled_kernel(eigenvalues_of_all, [MATRIX] * 4, "the eigenvalue solver")
        kernel(np.require(matrices, float, ["C", "W"]).reshape(n * n, members), real, imaginary, np.empty((n, n)))
    values = np.empty((n, members), complex)
    values.real, values.imag = real.T, imaginary.T
    for member in np.flatnonzero(np.isnan(real).any(axis=1)):  # Large matrices, and those that need special shifts.
        matrix = matrices[:, :, member]
        values[:, member] = np.linalg.eigvals(matrix) if np.isfinite(matrix).all() else np.nan
    return values
