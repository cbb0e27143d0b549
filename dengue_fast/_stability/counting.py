"""How many members ended in each way, at each parameter point. Those of chunks merge into one."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from dengue_fast._attractors import limit_sets, outcomes
from dengue_fast._attractors.limit_sets import LimitSets, Orbits
from dengue_fast._equilibria.search import Equilibria
from dengue_fast._tolerances import LASTING_CHAOS_E_FOLDS, SAME_ATTRACTOR
from dengue_kernels.arrays import Array
from dengue_kernels.columns import Columns
from dengue_kernels.linalg.linear import add_up

_SAME_AT_ZERO = 1e-12
# In these, a state may be 0 only because others cancel, as in 1 - S - I, and so hold their rounding error.
_NOISY_AT_ZERO = (outcomes.EQUILIBRIUM, outcomes.DISEASE_FREE)
_CODES = 16  # More than there are outcomes or causes.


@dataclass(frozen=True)
class OutcomeCounts(Columns):
    """A column for each way of ending. It keeps the numbers of its lowest-ranked member, whatever the chunks."""

    orbits: Orbits
    point: Array
    rank: Array
    count: Array
    listed: Array
    cause: Array
    laps: Array  # Forcing periods in a cycle. For a family of equilibria, which one it is: see `branches`.
    weak: Array  # Irregular, on evidence that would not do beside another attractor.
    start: Array  # (n, or 0 if they are not wanted; columns)

    @staticmethod
    def of(ends: LimitSets, point: Array, rank: Array, count: Array, laps: Array, start: Array) -> OutcomeCounts:
        weak = (ends.outcome == outcomes.IRREGULAR) & (ends.evidence < LASTING_CHAOS_E_FOLDS)
        return OutcomeCounts(ends.orbits, point, rank, count, ends.listed, ends.cause, laps, weak, start)

    @property
    def kind(self) -> Array:
        return self.orbits.kind

    def arrays(self) -> dict[str, Array]:
        columns = {**vars(self), **vars(self.orbits)}
        return {f"@{name}": values for name, values in columns.items() if name != "orbits"}

    @staticmethod
    def from_arrays(stored: Iterable[Mapping[str, Array]]) -> OutcomeCounts:
        names = [
            [field.name for field in dataclasses.fields(kind) if field.name != "orbits"]
            for kind in (Orbits, OutcomeCounts)
        ]
        rows = [[part[f"@{name}"] for name in (*names[0], *names[1])] for part in stored]
        columns = [np.concatenate(each, axis=-1) for each in zip(*rows)]
        return OutcomeCounts(Orbits(*columns[: len(names[0])]), *columns[len(names[0]) :])

    def merged(self) -> tuple[OutcomeCounts, Array]:
        """One column for each way of ending, in order of point and rank; and where each old column went."""
        orbits, leader = self.orbits, np.empty(len(self), np.int64)
        group = self.point - self.point.min(initial=0)
        for code, size in (
            (self.kind, _CODES),
            (self.cause, _CODES),
            (self.listed, 2),
            (self.weak, 2),
            (orbits.family, 2),
        ):
            group = group * size + code
        left = np.lexsort([self.rank, self.laps, group])
        while left.size:
            opens = np.append(True, (np.diff(group[left]) != 0) | (np.diff(self.laps[left]) != 0))
            first = left[opens][np.cumsum(opens) - 1]
            same = opens | ~self.listed[left] | orbits.family[left] | _alike(orbits, left, first)
            leader[left[same]], left = first[same], left[~same]
        kept = np.flatnonzero(leader == np.arange(len(self)))
        kept = kept[np.lexsort([self.rank[kept], self.point[kept]])]
        place = np.empty(len(self), np.int64)
        place[kept] = np.arange(len(kept))
        counts = np.bincount(place[leader], self.count, len(kept)).astype(np.int64)
        return dataclasses.replace(self.take(kept), count=counts), place[leader]

    def concluded(self) -> tuple[OutcomeCounts, Array]:
        """As `merged`, for whole points. Irregular motion beside another end may be a passage to it."""
        other = (self.listed & (self.kind != outcomes.IRREGULAR)) | (self.kind == outcomes.UNBOUNDED)
        passing = self.weak & np.isin(self.point, self.point[other])
        self.kind[passing], self.cause[passing] = outcomes.UNDECIDED, limit_sets.HORIZON
        self.listed[passing] = self.orbits.family[passing] = self.weak[:] = False
        return self.merged()


def branches(orbits: Orbits, point: Array, found: Equilibria) -> Array:
    """For each family of equilibria, the nearest among its point's stable equilibria of that kind; else 0.

    In a closed population each total has equilibria of its own. Those that continue each other count as one attractor.
    """
    stable = np.flatnonzero(found.stable)
    sorts, wanted = found.point[stable] * _CODES + found.kind[stable], point * _CODES + orbits.kind
    first, last = np.searchsorted(sorts, wanted), np.searchsorted(sorts, wanted, "right")
    nearest, least = np.zeros(len(point), np.int32), np.full(len(point), np.inf)
    several = orbits.family & (orbits.period == 0) & (last - first > 1)
    for place in range((last - first)[several].max(initial=0)):
        at = np.flatnonzero(several & (first + place < last))
        a, b = orbits.state[:, at], found.states[:, stable[first[at] + place]]
        distance = add_up(abs(a - b) / (abs(a) + abs(b) + 1e-300))
        nearer = distance < least[at]
        nearest[at[nearer]], least[at[nearer]] = place, distance[nearer]
    return nearest


def end_alike(these: LimitSets, those: LimitSets) -> Array:
    """Whether each member has the same end in both."""
    own, both = np.arange(len(these.time)), Orbits.join([these.orbits, those.orbits])
    apart = these.listed & those.listed & ~these.orbits.family & ~those.orbits.family
    return np.asarray((these.outcome == those.outcome) & (~apart | _alike(both, own, own + len(own))))


def _alike(orbits: Orbits, these: Array, those: Array) -> Array:
    same = abs(orbits.period[these] - orbits.period[those]) <= SAME_ATTRACTOR * orbits.period[those]
    leaders, which = np.unique(those, return_inverse=True)
    sizes = np.maximum(*np.split(abs(orbits.extremes[:, leaders]), 2))
    noisy = np.isin(orbits.kind[leaders], _NOISY_AT_ZERO) | (orbits.extremes[:, leaders] < 0).any(axis=0)
    tolerances = np.tile(SAME_ATTRACTOR * sizes + _SAME_AT_ZERO * noisy * sizes.max(axis=0), (2, 1))
    for row, tolerance in zip(orbits.extremes, tolerances):
        same &= abs(row[these] - row[those]) <= tolerance[which]
    return same
