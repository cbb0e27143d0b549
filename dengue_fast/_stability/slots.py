"""Places along the dimension `attractor`. An attractor keeps its place from one grid point to the next."""

from collections.abc import Sequence

import numpy as np

from dengue_fast._stability.counting import OutcomeCounts
from dengue_fast._tolerances import SAME_AT_ZERO
from dengue_kernels.arrays import Array

_ORDERING_DIGITS = 6  # A state orders attractors only if it is not 0 to so many digits of the greatest.
_SMALL_DIFFERENCE = 0.1  # Differences well below this share of a state's greatest value hardly count.


def places(endings: OutcomeCounts, shape: Sequence[int], capacity: int) -> Array:
    """Return the place of each column, or -1 for what is no attractor or finds no room.

    The columns are in order of point, and the points form a grid of this `shape`. A place belongs to one *sort* of
    attractor, that is, to one kind and period. Among the places of its sort, an attractor takes that of the most
    similar one at the grid point before.
    """
    found, listed = np.full(len(endings), -1), _in_order(endings)
    if not listed.size:
        return found
    seating = _Seating(endings, listed, capacity)
    strides = [int(np.prod(shape[axis + 1 :])) for axis in range(len(shape))] or [1]
    # For each dimension: the last column in each place, as of the latest point that was first along all later ones.
    latest: list[dict[int, int]] = [{} for _ in strides]
    for columns in np.split(listed, np.flatnonzero(np.diff(endings.point[listed])) + 1):
        point = endings.point[columns[0]]
        axis = next(axis for axis, stride in enumerate(strides) if point % stride == 0)
        commonest = np.sort(np.argsort(-endings.count[columns], kind="stable")[:capacity])
        taken = seating.seat(columns[commonest].tolist(), latest[axis])
        found[list(taken.values())] = list(taken)
        latest[axis:] = [latest[axis] | taken] * (len(strides) - axis)
    return found


def _in_order(endings: OutcomeCounts) -> Array:
    """Return the columns that are attractors, in order of point, kind, period, and then of their extremes."""
    listed = np.flatnonzero(endings.listed)
    extremes = endings.orbits.extremes[:, listed]
    counts = np.round(extremes / np.maximum(abs(extremes).max(axis=0), 1e-300), _ORDERING_DIGITS) != 0
    keys = [*(extremes * counts)[::-1], endings.laps[listed], endings.kind[listed], endings.point[listed]]
    return listed[np.lexsort(keys)]


class _Seating:
    """Gives places to the attractors of one point after another, and remembers the sort of each place."""

    def __init__(self, endings: OutcomeCounts, listed: Array, capacity: int) -> None:
        self._extremes, self._capacity = endings.orbits.extremes, capacity
        self._sort_of = list(zip(endings.kind.tolist(), endings.laps.tolist()))
        self._sorts: list[tuple[int, int]] = []
        sizes = np.tile(abs(self._extremes[:, listed]).max(axis=1).reshape(2, -1).max(axis=0), 2)
        self._sizes = sizes + SAME_AT_ZERO * sizes.max()

    def seat(self, waiting: list[int], before: dict[int, int]) -> dict[int, int]:
        """Return which of the `waiting` columns goes in each place, given the column that was there `before`."""
        sorts = self._sorts
        pairs = [
            (column, place) for column in waiting for place, sort in enumerate(sorts) if sort == self._sort_of[column]
        ]
        has_choice = len({column for column, _ in pairs}) < len(pairs) or len({place for _, place in pairs}) < len(
            pairs
        )
        if has_choice:
            pairs.sort(key=lambda pair: self._distance(pair[0], before.get(pair[1])))
        taken: dict[int, int] = {}
        for column, place in pairs:
            if place not in taken and column in waiting:
                taken[place] = column
                waiting.remove(column)
        for column in waiting:
            if len(sorts) < self._capacity:
                taken[len(sorts)] = column
                sorts.append(self._sort_of[column])
            else:  # It is better to borrow the place of another sort than to leave an attractor out.
                taken[max(set(range(self._capacity)) - set(taken))] = column
        return taken

    def _distance(self, column: int, other: int | None) -> float:
        if other is None:
            return np.inf
        a, b = self._extremes[:, column], self._extremes[:, other]
        return float(np.linalg.norm((a - b) / (abs(a) + abs(b) + _SMALL_DIFFERENCE * self._sizes + 1e-300)))
