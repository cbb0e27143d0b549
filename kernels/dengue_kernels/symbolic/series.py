"""Functions of time that follow data: a cubic on each piece between two knots."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.symbolic.graph import TIME, Node, apply, data

TERMS = 4  # Of a cubic.


@dataclass(frozen=True, eq=False, repr=False)
class Series:
    """One or more columns of data on shared knots.

    A piece holds its first knot and not its last. Beyond the knots, the outer pieces go on: it is for the
    caller to refuse a run that leaves them. A series that repeats does so after `knots[-1] - knots[0]`.
    """

    knots: Array  # (pieces + 1,), rising.
    coefficients: Array  # (columns, pieces, TERMS): of the powers 0 to 3 of the time since the piece's first knot.
    repeats: bool = False

    @property
    def span(self) -> float:
        return float(self.knots[-1] - self.knots[0])

    def node(self, column: Node | float = 0.0) -> Node:
        """The series as an expression. `column` may be a symbol, so that each member has its own."""
        return apply("lookup", data(self), TIME, column, 0)

    def __call__(self, t: Any, column: Any, order: int = 0) -> Array:
        """The values, or their derivatives of some order, for times and columns that broadcast."""
        if self.repeats:
            t = t - np.floor((t - self.knots[0]) / self.span) * self.span
        piece = np.searchsorted(self.knots[1:-1], t, "right")
        terms, since = self.coefficients[np.asarray(column).astype(np.int64), piece], t - self.knots[piece]
        value = 0.0 * terms[..., 0]
        for power in reversed(range(order, TERMS)):
            value = value * since + terms[..., power] * np.prod(np.arange(power, power - order, -1))
        return np.asarray(value)

    @cached_property
    def _digest(self) -> str:
        return hashlib.sha256(self.knots.tobytes() + self.coefficients.tobytes()).hexdigest()

    def __repr__(self) -> str:
        return f"Series({self.coefficients.shape}, {self.repeats}, {self._digest})"
