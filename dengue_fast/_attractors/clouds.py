"""An attractor on which motion never repeats is known by a cloud of points on it.

The cloud tells it from other attractors, and serves as its trap: a member belongs to it once it has moved within the
cloud for long enough. Points are *positions*, in which a state that can die out counts by its logarithm.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from dengue_fast._attractors.limit_sets import Orbits
from dengue_fast._tolerances import CLOUD_OVERLAP, CLOUD_SHARE
from dengue_kernels.arrays import Array

if TYPE_CHECKING:
    from scipy.spatial import KDTree

_RESOLUTION_QUANTILE = 0.95  # A cloud's resolution is a distance within which this share of its points have another.
_LEAST_SPREAD = 0.25  # A member's positions must scatter at least this much, beside those of the cloud.
_COMPARED = 256  # So many points of one cloud are sought in another.


@dataclass(frozen=True)
class Metric:
    """How distances between positions are measured."""

    unit: Array  # (n,): that of each state. It is infinite for one that plays no part.
    turns: Array  # (n,): the length of a full turn for angles, and 0 for the others.

    def embedded(self, positions: Array) -> Array:
        """Return positions (n, ...) as rows (..., coordinates) between which distances are Euclidean."""
        rows = np.moveaxis(positions, 0, -1)
        plain, angles = np.isfinite(self.unit) & (self.turns == 0), self.turns > 0
        radians = rows[..., angles] * (2 * np.pi / self.turns[angles])
        radius = self.turns[angles] / (2 * np.pi * self.unit[angles])
        circles = (radius * np.cos(radians), radius * np.sin(radians))
        return np.concatenate([rows[..., plain] / self.unit[plain], *circles], axis=-1)


def tree_of(rows: Array) -> KDTree:
    """Return a tree in which to seek the nearest of some embedded points."""
    from scipy.spatial import KDTree  # It takes long to import, and few runs need it.

    return KDTree(rows.reshape(-1, rows.shape[-1]))


def resolution(rows: Array) -> float:
    """Return how near another point nearly every point has, among embedded points (samples, runs, coordinates).

    Points of one run may be near each other only because they are near in time, so half of the runs meet the others.
    """
    ours, theirs = rows[:, 0::2].reshape(-1, rows.shape[-1]), rows[:, 1::2]
    distances, _ = tree_of(theirs).query(_thinned(ours))
    return float(np.quantile(distances, _RESOLUTION_QUANTILE))


def _thinned(rows: Array) -> Array:
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), _COMPARED)).astype(int)]


@dataclass(frozen=True)
class Cloud:
    """One such attractor, at one parameter point."""

    point: int
    orbit: Orbits  # Its description, in a single column.
    attracts: bool  # Whether it is to be listed.
    evidence: float  # As in `LimitSets`.
    positions: Array  # (n, count)
    metric: Metric
    radius: float  # A position this near to one of the cloud's is within it.
    ceiling: Array  # (n,): for a group that the attractor lacks, the greatest position that counts as within it.
    dwell: float  # How long a member must stay within it.

    @cached_property
    def _tree(self) -> KDTree:
        return tree_of(self.metric.embedded(self.positions))

    @cached_property
    def _spread(self) -> float:
        return float(np.linalg.norm(self.metric.embedded(self.positions).std(axis=0)))

    def distances(self, positions: Array) -> Array:
        """Return how far positions (n, ...) are from the cloud, or infinity beyond its radius."""
        rows = self.metric.embedded(positions)
        sound = np.isfinite(rows).all(axis=-1)
        distances = np.full(sound.shape, np.inf)
        distances[sound], _ = self._tree.query(rows[sound], distance_upper_bound=self.radius)
        return distances

    def misfit(self, positions: Array) -> Array:
        """Return how far from the cloud members move, from their positions (n, samples, members).

        It is infinite unless most positions are within the cloud, and are scattered over it.
        """
        distances = np.sort(self.distances(positions), axis=0)
        rows = np.ascontiguousarray(self.metric.embedded(positions).transpose(1, 2, 0))
        scattered = np.linalg.norm(rows.std(axis=2), axis=1) >= _LEAST_SPREAD * self._spread
        lacks_the_same = (positions <= self.ceiling[:, None, None]).all(axis=(0, 1))
        return np.where(scattered & lacks_the_same, distances[int(CLOUD_SHARE * len(distances)) - 1], np.inf)

    def is_same_as(self, other: Cloud) -> bool:
        """Return whether the two lack the same groups, and much of one lies within the other."""
        if self.point != other.point or (np.isinf(self.metric.unit) != np.isinf(other.metric.unit)).any():
            return False
        shares = (np.isfinite(a.distances(_thinned(b.positions.T).T)).mean() for a, b in ((self, other), (other, self)))
        return any(share >= CLOUD_OVERLAP for share in shares)
