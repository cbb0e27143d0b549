"""The totals that are conserved at some parameter points, and the closed populations that they stand for."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.columns import Columns
from dengue_kernels.linalg.linear import add_up, product


@dataclass(frozen=True)
class Totals(Columns):
    """Conservation laws in reduced echelon form. Each is a weighted sum of states that never changes."""

    weights: Array  # (laws, n, points); all 0 where a point has fewer laws.
    pivots: Array  # (laws, points): the state whose equation each law makes needless, or -1.

    @property
    def count(self) -> Array:
        """The number of laws at each point."""
        return np.asarray((self.pivots >= 0).sum(axis=0))

    def of(self, y: Array) -> Array:
        """Return the value of each total (laws, points) in the states y (n, points)."""
        return product(self.weights, y)

    def sizes(self, y: Array) -> Array:
        """Return for each state in y (n, points) the size of its closed population, or NaN if it is in none."""
        found = np.full(y.shape, np.nan)
        for weights in self._populations:
            found = np.where(weights != 0, add_up(weights * y), found)
        return found

    @cached_property
    def _populations(self) -> Array:
        """For each law, the weights (laws, n, points) of the closed population that it is about.

        Laws that share states, as when both deaths and recoveries are counted, are about the sum of all of those.
        """
        holds = self.weights != 0
        linked = np.einsum("anp,bnp->abp", holds, holds)
        for _ in range(len(holds).bit_length()):  # Each round doubles the length of the chains of shared states.
            linked = np.einsum("abp,bcp->acp", linked, linked)
        alone = (linked.sum(axis=1) == 1) & (self.weights >= 0).all(axis=1)
        return np.where(alone[:, None], self.weights, np.einsum("abp,bnp->anp", linked, holds))
