"""Traced LU factors of a sparse matrix in each lane. All lanes share one order of pivots, so none waits for another."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

from dengue_kernels.symbolic.sparsity import Elimination
from dengue_kernels.vector.lanes import Lanes, Mask, intrinsic, select
from dengue_kernels.vector.program import Index, IndexTable, count
from dengue_kernels.vector.rows import Memory, local, variable

_WRITTEN_OUT = 400  # Entries and products. Larger factors are worked through in loops, over tables of places.


class _PlacesByPivot:
    """A list of tuples of places for each pivot. Indexing by the pivot's turn gives a traced loop over its list."""

    def __init__(self, lists: Sequence[Sequence[tuple[int, ...]]], width: int, unrolled: bool) -> None:
        self._starts, self._unrolled = IndexTable([0, *itertools.accumulate(map(len, lists))]), unrolled
        self._columns = [IndexTable([item[at] for items in lists for item in items]) for at in range(width)]

    def __getitem__(self, turn: Index) -> Iterator[list[Any]]:
        for item in count(self._starts[turn], self._starts[turn + 1], unrolled=self._unrolled):
            yield [column[item] for column in self._columns]


class SparseLU:
    """The factors of one matrix in each lane. Fill `entries` by the plan's slots, and then call `factor`."""

    def __init__(self, plan: Elimination) -> None:
        self.size, slots = len(plan.order), plan.slots
        self.unrolled = unrolled = len(slots) + plan.work <= _WRITTEN_OUT
        self.entries = local(len(slots), unrolled=unrolled)
        turns = list(zip(plan.order, plan.below, plan.beside))
        self._pivots = IndexTable(plan.order)
        self._below = _PlacesByPivot([[(slots[i, k], i) for i in rows] for k, rows, _ in turns], 2, unrolled)
        self._beside = _PlacesByPivot([[(slots[k, j], j) for j in columns] for k, _, columns in turns], 2, unrolled)
        updates = [
            [(slots[i, j], slots[i, k], slots[k, j]) for i in rows for j in columns] for k, rows, columns in turns
        ]
        self._updates = _PlacesByPivot(updates, 3, unrolled)

    def factor(self, least_pivots: Memory) -> Mask:
        """Factor the entries in place, and leave the pivots inverted.

        Return the lanes in which no pivot is below its least value, and the determinant is above 0.
        """
        a, sign = self.entries, variable(1.0)
        for turn in count(0, self.size, unrolled=self.unrolled):
            k = self._pivots[turn]
            pivot = a[k]
            sign.set(select(abs(pivot) >= least_pivots[k], sign.get() * _sign(pivot), 0.0))
            a[k] = inverse = 1.0 / pivot
            for slot, _ in self._beside[turn]:
                a[slot] = a[slot] * inverse
            for slot, left, upper in self._updates[turn]:
                a[slot] = a[slot] - a[left] * a[upper]
        return sign.get() > 0.0

    def solve(self, x: Memory) -> None:
        """Replace the right side x by the solution."""
        a = self.entries
        for turn in count(0, self.size, unrolled=self.unrolled):
            k = self._pivots[turn]
            x[k] = value = x[k] * a[k]
            for slot, row in self._below[turn]:
                x[row] = x[row] - a[slot] * value
        for back in count(0, self.size, unrolled=self.unrolled):
            turn = back * -1 + (self.size - 1)
            k = self._pivots[turn]
            for slot, column in self._beside[turn]:
                x[k] = x[k] - a[slot] * x[column]


def _sign(x: Lanes) -> Lanes:
    return intrinsic("copysign", 1.0, x)
