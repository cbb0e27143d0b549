"""How many members ended in each way, at each parameter point. The counts of chunks merge into one."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from dengue_fast._attractors import limit_sets, outcomes
from dengue_fast._attractors.limit_sets import LimitSets, Orbits
from dengue_fast._equilibria.search import Equilibria
from dengue_fast._tolerances import LASTING_CHAOS_E_FOLDS, TRANSIENT_LEAK
from dengue_kernels.arrays import Array
from dengue_kernels.columns import Columns
from dengue_kernels.linalg.linear import add_up

_CODES = 16  # More than there are outcomes or causes.


@dataclass(frozen=True)
class OutcomeCounts(Columns):
    """A column for each way of ending. It keeps the numbers of its lowest-ranked member, whatever the chunks."""

    orbits: Orbits
    point: Array
    rank: Array
    count: Array
    listed: Array  # It is an attractor.
    cause: Array
    laps: Array  # The forcing periods in a cycle. For a family of equilibria, which one it is: see `branches`.
    weak: Array  # It is chaos, on evidence that would not do beside another attractor.
    start: Array  # (n, columns): that member's start. It has no rows where starts are not wanted.

    @staticmethod
    def of(ends: LimitSets, point: Array, rank: Array, count: Array, laps: Array, start: Array) -> OutcomeCounts:
        """Return a column for each of the ends, which stands for `count` starts."""
        weak = ends.orbits.aperiodic & (ends.evidence < LASTING_CHAOS_E_FOLDS)
        return OutcomeCounts(ends.orbits, point, rank, count, ends.listed, ends.cause, laps, weak, start)

    @property
    def kind(self) -> Array:
        return self.orbits.kind

    def arrays(self) -> dict[str, Array]:
        """Return the columns as a chunk stores them."""
        columns = {**vars(self), **vars(self.orbits)}
        return {f"@{name}": values for name, values in columns.items() if name != "orbits"}

    @staticmethod
    def from_arrays(stored: Iterable[Mapping[str, Array]]) -> OutcomeCounts:
        """Undo `arrays` for each chunk, and join them."""
        own = [field.name for field in dataclasses.fields(OutcomeCounts) if field.name != "orbits"]
        return OutcomeCounts.join(
            OutcomeCounts(_stored_orbits(arrays), *(arrays[f"@{name}"] for name in own)) for arrays in stored
        )

    def merged(self, *, by_estimates: bool = False) -> tuple[OutcomeCounts, Array]:
        """Return one column for each way of ending, in order of point and rank; and where each old column went.

        `by_estimates` is as in `Orbits.same`. That comparison depends on the order, and so needs whole points.
        """
        orbits, leader = self.orbits, np.empty(len(self), np.int64)
        group = (self.point - self.point.min(initial=0)) * _CODES**2 + self.kind.astype(int) * _CODES + self.cause
        for flag in (self.listed, self.weak, orbits.family):
            group = 2 * group + flag
        waiting = np.lexsort([self.rank, self.laps, group])
        while waiting.size:
            opens = np.append(True, (np.diff(group[waiting]) != 0) | (np.diff(self.laps[waiting]) != 0))
            first = waiting[opens][np.cumsum(opens) - 1]
            same = opens | ~self.listed[waiting] | orbits.family[waiting]
            same |= orbits.same(waiting, first, by_estimates=by_estimates)
            leader[waiting[same]], waiting = first[same], waiting[~same]
        kept = np.flatnonzero(leader == np.arange(len(self)))
        kept = kept[np.lexsort([self.rank[kept], self.point[kept]])]
        place = np.empty(len(self), np.int64)
        place[kept] = np.arange(len(kept))
        counts = np.bincount(place[leader], self.count, len(kept)).astype(np.int64)
        return self.take(kept).changed(count=counts), place[leader]

    def concluded(self) -> tuple[OutcomeCounts, Array]:
        """Return what `merged` does, for whole points.

        Chaos on weak evidence may be a passage to another end. Where its point has one, it becomes undecided. A
        transient that is known to outlast the horizon stays chaos, unless many starts have left it already.
        """
        chaotic = self.weak | (self.kind == outcomes.IRREGULAR)
        chaotic |= self.orbits.aperiodic & (self.kind == outcomes.DISEASE_FREE)
        other = (self.listed & ~chaotic) | (self.kind == outcomes.UNBOUNDED)
        passing = self.weak & np.isin(self.point, self.point[other])
        point = self.point - self.point.min(initial=np.iinfo(int).max)
        elsewhere = np.bincount(point, self.count * other) / np.maximum(np.bincount(point, self.count), 1)
        passing &= np.isinf(self.orbits.lifetime) | (elsewhere[point] >= TRANSIENT_LEAK)
        self.kind[passing], self.cause[passing] = outcomes.UNDECIDED, limit_sets.HORIZON
        self.listed[passing] = self.orbits.family[passing] = self.weak[:] = False
        return self.merged(by_estimates=True)


def _stored_orbits(arrays: Mapping[str, Array]) -> Orbits:
    """Return a chunk's attractors. One of an earlier revision has only their extremes at whole periods."""
    blank = Orbits.unknown(*arrays["@state"].shape)
    return blank.changed(**{name: arrays[f"@{name}"] for name in vars(blank) if f"@{name}" in arrays})


def branches(orbits: Orbits, point: Array, found: Equilibria) -> Array:
    """Return for each family of equilibria the nearest among its point's stable equilibria of that kind; else 0.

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
