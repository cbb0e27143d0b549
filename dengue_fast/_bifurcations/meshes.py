"""The intervals into which a cycle is cut for collocation. A *phase* runs from 0 to 1 over the whole cycle."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.continuation.collocation import NODES, WEIGHTS, interpolation


@dataclass(frozen=True, eq=False)
class Mesh:
    """The edges of the intervals."""

    edges: Array  # (N + 1,): rising phases from 0 to 1.
    breaks: Array  # The edges that must stay: 0, 1, and those at which the forcing jumps or an event comes.

    @staticmethod
    def even(intervals: int, breaks: Array) -> Mesh:
        """Return a mesh of about so many even intervals that has these breaks."""
        return Mesh(breaks, breaks).refined(np.diff(breaks) * intervals)

    def __len__(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def widths(self) -> Array:
        return np.diff(self.edges)

    @cached_property
    def phases(self) -> Array:
        """Shape (N, STAGES + 1): of each interval's start and stages."""
        return np.asarray(self.edges[:-1, None] + self.widths[:, None] * NODES)

    @cached_property
    def weights(self) -> Array:
        """Shape (N STAGES,): of the stages, in an integral over the phase."""
        return np.asarray(self.widths[:, None] * WEIGHTS).ravel()

    @cached_property
    def after_breaks(self) -> Array:
        """The intervals that start at a break."""
        return np.searchsorted(self.edges, self.breaks[:-1])

    def refined(self, wanted: Array) -> Mesh:
        """The mesh in which each of these intervals has become about `wanted` (N,) intervals, whole numbers or not."""
        count = np.concatenate([[0.0], np.cumsum(wanted)])
        at_breaks, edges = count[np.searchsorted(self.edges, self.breaks)], [self.breaks]
        for first, last in itertools.pairwise(at_breaks):
            edges.append(np.interp(np.linspace(first, last, int(np.ceil(last - first)) + 1)[1:-1], count, self.edges))
        return Mesh(np.unique(np.concatenate(edges)), self.breaks)

    def twice(self) -> Mesh:
        """For the cycle run through twice."""
        return Mesh(*(np.concatenate([phases[:-1], phases + 1]) / 2 for phases in (self.edges, self.breaks)))

    def values_at(self, nodes: Array, phases: Array) -> Array:
        """Shape (phases, m), from the values (N, STAGES + 1, m) at the nodes. An edge ends its interval."""
        interval = np.clip(np.searchsorted(self.edges, phases - 1e-14) - 1, 0, len(self) - 1)
        factors = interpolation((phases - self.edges[interval]) / self.widths[interval])
        return np.asarray((factors[:, :, None] * nodes[interval]).sum(axis=1))
