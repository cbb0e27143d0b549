"""Functions of time that follow data: a cubic on each piece between two knots."""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.symbolic.graph import TIME, Node, apply, data

TERMS = 4  # Of a cubic.
AT_KNOT = 1e-13  # A time that falls short of a knot by this share of its size is at the knot, but for rounding.


@dataclass(frozen=True, eq=False, repr=False)
class Series:
    """One or more columns of data on shared knots.

    A piece holds its first knot and not its last, and its values stay between those at the two. Beyond the knots, the
    outer pieces go on within that range: it is for the caller to refuse a run that leaves them. A series that repeats
    does so after `knots[-1] - knots[0]`.
    """

    knots: Array  # (pieces + 1,), rising.
    values: Array  # (columns, pieces + 1): at the knots.
    coefficients: Array  # (columns, pieces, TERMS): of the powers 0 to 3 of the time since the piece's first knot.
    repeats: bool = False

    @property
    def span(self) -> float:
        """The time from the first knot to the last."""
        return float(self.knots[-1] - self.knots[0])

    def node(self, column: Node | float = 0.0) -> Node:
        """Return the series as an expression. `column` may be a symbol, so that each member has its own."""
        return apply("lookup", data(self), TIME, column, 0)

    def locate(self, t: Any) -> tuple[Array, Array]:
        """Return the piece that each time is in, and the time that has passed before it in whole repeats."""
        nudged = t + AT_KNOT * (abs(t) + abs(self.knots[0]))
        passed = np.floor((nudged - self.knots[0]) / self.span) * self.span if self.repeats else np.zeros(np.shape(t))
        return np.searchsorted(self.knots[1:-1], nudged - passed, "right"), passed

    def column_index(self, column: Any) -> Array:
        """Return the nearest column that exists, since a probe of the equations may try any number. NaN gives 0."""
        return np.asarray(np.clip(np.nan_to_num(column), 0, len(self.values) - 1), np.int64)

    def __call__(self, t: Any, column: Any, order: int = 0) -> Array:
        """Return the values, or a derivative, for times and columns that broadcast. The column NaN gives NaN."""
        piece, passed = self.locate(t)
        row = self.column_index(column)
        terms, since = self.coefficients[row, piece], t - passed - self.knots[piece]
        value = 0.0 * terms[..., 0]
        for power in reversed(range(order, TERMS)):
            value = value * since + terms[..., power] * math.perm(power, order)
        if order == 0:  # Rounding may leave the range, and the root of a rainfall of -1e-15 is NaN.
            first, last = self.values[row, piece], self.values[row, piece + 1]
            value = np.clip(value, np.minimum(first, last), np.maximum(first, last))
        return np.where(np.isnan(column), np.nan, value)

    @cached_property
    def _digest(self) -> str:
        return hashlib.sha256(self.knots.tobytes() + self.values.tobytes() + self.coefficients.tobytes()).hexdigest()

    def __repr__(self) -> str:
        return f"Series({self.coefficients.shape}, {self.repeats}, {self._digest})"
