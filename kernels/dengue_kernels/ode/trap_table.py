"""Traps: regions that are known to lead to an attractor, as rows of a table that the stepper reads.

A trap is the set z'Pz <= 1 around a centre c. Each state y has one of two coordinates z:

- a straight one, (y - c) / unit;
- or a curved one, `volterra_coordinate(y / c)`. Its square is nearly 2 (y / c - 1 - log(y / c)), the term of that
  state in Volterra's function, along whose levels an epidemic spirals in.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from dengue_kernels.arrays import Array

# A row holds n numbers for each of these, and then P.
CENTRE, LOWEST_OFFSET, HIGHEST_OFFSET, INVERSE_UNIT, MATRIX = range(5)
# With these weights, the coordinate agrees with the root of Volterra's function up to the second order.
_ABOVE, _BELOW = 5 / 3, 1 / 3


def row_length(n: int) -> int:
    return n * (n + MATRIX)


def volterra_coordinate(ratio: Any, sqrt: Callable[[Any], Any] = np.sqrt) -> Any:
    """Return the curved coordinate of a state that is `ratio` times its value at the centre. It needs no logarithm."""
    root = sqrt(ratio)
    return _ABOVE * (root - 1.0) + _BELOW * (1.0 - 1.0 / root)


def volterra_ratio(z: Array) -> Array:
    """Undo `volterra_coordinate`."""
    b = z + _ABOVE - _BELOW
    return np.asarray(((b + np.sqrt(b * b + 4 * _ABOVE * _BELOW)) / (2 * _ABOVE)) ** 2)


def to_coordinates(y: Array, centre: Array, unit: Array) -> Array:
    """Return the coordinates z of the states y. A unit of 0 stands for the curved coordinate."""
    with np.errstate(all="ignore"):
        return np.where(unit > 0, (y - centre) / unit, volterra_coordinate(y / centre))


def to_states(z: Array, centre: Array, unit: Array) -> Array:
    """Undo `to_coordinates`."""
    if (unit > 0).all():
        return np.asarray(centre + z * unit)
    return np.where(unit > 0, centre + z * unit, centre * volterra_ratio(z))


def trap_rows(centre: Array, unit: Array, matrix: Array, half_width: Array) -> Array:
    """Return the rows (traps, row_length) of some traps.

    `matrix` is P, with the shape (traps, n, n). The others are (traps, n), and `half_width` is the greatest |z| inside.
    """
    with np.errstate(all="ignore"):
        lowest, highest = (to_states(side * half_width, centre, unit) - centre for side in (-1, 1))
        inverse_unit = np.where(unit > 0, 1 / unit, 0.0)
    return np.hstack([centre, lowest, highest, inverse_unit, matrix.reshape(len(centre), centre.shape[1] ** 2)])
