"""Places along `attractor`. An attractor keeps its place from one grid point to the next."""

from collections.abc import Sequence

import numpy as np

from dengue_fast._stability.counting import OutcomeCounts
from dengue_kernels.arrays import Array

_NOISE, _DIGITS = 1e-12, 6  # Of the greatest state; and those to which a state must be above 0 to order attractors.
_SMALL = 0.1  # Of a state's greatest value: differences well below this hardly count.


def places(endings: OutcomeCounts, shape: Sequence[int], capacity: int) -> Array:
    """For each column, in order of point; -1 for what is no attractor, or finds no room.

    A place belongs to one kind and period. Among the places of its sort, an attractor takes that of the most
    similar one at the grid point before.
    """
    found = np.full(len(endings), -1)
    listed = np.flatnonzero(endings.listed)
    extremes = endings.orbits.extremes
    sizes = np.tile(abs(extremes[:, listed]).max(axis=1, initial=0).reshape(2, -1).max(axis=0), 2)
    sizes += _NOISE * sizes.max()
    keys = np.round(extremes[:, listed] / np.maximum(abs(extremes[:, listed]).max(axis=0), 1e-300), _DIGITS)
    listed = listed[
        np.lexsort(
            [
                *extremes[::-1, listed] * (keys[::-1] != 0),
                endings.laps[listed],
                endings.kind[listed],
                endings.point[listed],
            ]
        )
    ]
    strides = [int(np.prod(shape[axis + 1 :])) for axis in range(len(shape))] or [1]
    sort_of = list(zip(endings.kind.tolist(), endings.laps.tolist()))
    sorts: list[tuple[int, int]] = []
    # For each dimension, the last column in each place as of the latest point that was first along all later ones.
    latest: list[dict[int, int]] = [{} for _ in strides]
    for columns in np.split(listed, np.flatnonzero(np.diff(endings.point[listed])) + 1) if listed.size else []:
        point = endings.point[columns[0]]
        axis = next(axis for axis, stride in enumerate(strides) if point % stride == 0)
        roomed = np.sort(np.argsort(-endings.count[columns], kind="stable")[:capacity])  # The commonest, if not all.
        before, waiting = latest[axis], columns[roomed].tolist()
        pairs = [(column, place) for column in waiting for place, sort in enumerate(sorts) if sort == sort_of[column]]
        if len({column for column, _ in pairs}) < len(pairs) or len({place for _, place in pairs}) < len(pairs):
            pairs.sort(key=lambda pair: _distance(extremes, sizes, pair[0], before.get(pair[1])))
        taken: dict[int, int] = {}
        for column, place in pairs:
            if place not in taken and column in waiting:
                taken[place] = column
                waiting.remove(column)
        for column in waiting:
            if len(sorts) < capacity:
                taken[len(sorts)] = column
                sorts.append(sort_of[column])
            else:  # Sooner borrow a place than leave an attractor out.
                taken[max(set(range(capacity)) - set(taken))] = column
        found[list(taken.values())] = list(taken)
        latest[axis:] = [before | taken] * (len(strides) - axis)
    return found


def _distance(extremes: Array, sizes: Array, column: int, other: int | None) -> float:
    if other is None:
        return np.inf
    a, b = extremes[:, column], extremes[:, other]
    return float(np.linalg.norm((a - b) / (abs(a) + abs(b) + _SMALL * sizes + 1e-300)))
