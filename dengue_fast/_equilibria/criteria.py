"""The algebraic stability tests that papers use, in exact arithmetic on the Jacobian's entries."""

from fractions import Fraction
from typing import Any

import numpy as np

from dengue_kernels.arrays import Array

LARGEST = 24  # The most states. Beyond them, the coefficients say nothing to a reader and outgrow floats.


def routh_hurwitz(jacobian: Array) -> dict[str, Any] | None:
    """Return the characteristic polynomial, highest power first, and the first column of its Routh array.

    The result is None if the Jacobian is too large or not finite.
    """
    n = len(jacobian)
    if n > LARGEST or not np.isfinite(jacobian).all():
        return None
    exact = [[Fraction(entry) for entry in row] for row in jacobian]
    denominator = max((entry.denominator for row in exact for entry in row), default=1)
    matrix = np.array([[int(entry * denominator) for entry in row] for row in exact], object).reshape(n, n)
    coefficients, power = [Fraction(1)], matrix
    for k in range(1, n + 1):  # Faddeev and LeVerrier's recurrence.
        coefficient = -np.trace(power) // k
        coefficients.append(Fraction(coefficient, denominator**k))
        power = matrix @ power + coefficient * matrix

    # Each row of the Routh array comes from the two above it.
    upper, lower, column = coefficients[0::2], coefficients[1::2], [Fraction(1)]
    while lower:
        column.append(lower[0])
        if not lower[0]:
            break
        ratio, padded = upper[0] / lower[0], [*lower, Fraction(0)]
        upper, lower = lower, [a - ratio * b for a, b in zip(upper[1:], padded[1:])]
    return {
        "coefficients": [_rounded(x) for x in coefficients],
        "first_column": [_rounded(x) for x in column],
        "stable": all(x > 0 for x in column),
    }


def _rounded(x: Fraction) -> float:
    """Return the nearest float, which may be infinite."""
    if abs(x) < 1e308:
        return float(x)
    return np.inf if x > 0 else -np.inf


def compound_test(jacobian: Array) -> dict[str, Any] | None:
    """Return the trace, the determinant and that of the second additive compound, or None unless there are 3 states.

    The matrix is stable exactly when all three are negative (McCluskey and van den Driessche 2004).
    """
    if jacobian.shape != (3, 3) or not np.isfinite(jacobian).all():
        return None
    (a, b, c), (d, e, f), (g, h, i) = jacobian
    compound = [[a + e, f, -c], [h, a + i, b], [-g, d, e + i]]
    values = {
        "trace": float(a + e + i),
        "determinant": float(np.linalg.det(jacobian)),
        "compound_determinant": float(np.linalg.det(compound)),
    }
    return {**values, "stable": all(value < 0 for value in values.values())}
