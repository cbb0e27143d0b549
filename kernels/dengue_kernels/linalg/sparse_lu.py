"""Traced LU factors of a sparse matrix in each lane. All lanes share one order of pivots, so none waits for another."""

from collections.abc import Iterator

import numpy as np

from dengue_kernels.symbolic.sparsity import Elimination
from dengue_kernels.vector.lanes import Lanes, Mask, intrinsic, select
from dengue_kernels.vector.program import Index, IndexTable, count
from dengue_kernels.vector.rows import Memory, local, variable

_WRITTEN_OUT = 400  # Entries and products. Larger factors are worked through in loops, over tables of places.
_LOWER, _UPPER = range(2)  # The parts of a row, before and after its pivot.


class SparseLU:
    """The factors of one matrix in each lane. Fill `entries` by the plan's slots, and then call `factor`."""

    def __init__(self, plan: Elimination) -> None:
        self.size = len(plan.order)
        self.unrolled = len(plan.columns) + plan.work <= _WRITTEN_OUT
        self.entries = local(len(plan.columns), unrolled=self.unrolled)
        self._pivots, self._turns = IndexTable(plan.order), IndexTable(np.argsort(plan.order))
        self._columns, self._starts = IndexTable(plan.columns), IndexTable(plan.starts)

    def _entries_of(self, turn: Index, first_part: int, last_part: int) -> Iterator[tuple[Index, Index]]:
        """Loop over the slot and the column of each entry in some parts of a pivot's row: _LOWER, _UPPER or both."""
        start, stop = self._starts[2 * turn + first_part], self._starts[2 * turn + (last_part + 1)]
        for slot in count(start, stop, unrolled=self.unrolled):
            yield slot, self._columns[slot]

    def factor(self, least_pivots: Memory) -> Mask:
        """Factor the entries in place, one row after another, and leave the pivots inverted.

        Return the lanes in which no pivot is below its least value, and the determinant is above 0.
        """
        a, sign = self.entries, variable(1.0)
        row = local(self.size, unrolled=self.unrolled)  # The one that is being worked on, by column.
        for turn in count(0, self.size, unrolled=self.unrolled):
            k = self._pivots[turn]
            row[k] = a[k]
            for slot, column in self._entries_of(turn, _LOWER, _UPPER):
                row[column] = a[slot]
            for slot, earlier in self._entries_of(turn, _LOWER, _LOWER):
                a[slot] = multiplier = row[earlier]
                for upper, column in self._entries_of(self._turns[earlier], _UPPER, _UPPER):
                    row[column] = row[column] - multiplier * a[upper]
            pivot = row[k]
            sign.set(select(abs(pivot) >= least_pivots[k], sign.get() * _sign(pivot), 0.0))
            a[k] = inverse = 1.0 / pivot
            for slot, column in self._entries_of(turn, _UPPER, _UPPER):
                a[slot] = row[column] * inverse
        return sign.get() > 0.0

    def solve(self, x: Memory) -> None:
        """Replace the right side x by the solution."""
        for turn in count(0, self.size, unrolled=self.unrolled):
            k = self._pivots[turn]
            x[k] = self._remainder(x, turn, _LOWER) * self.entries[k]
        for back in count(0, self.size, unrolled=self.unrolled):
            turn = back * -1 + (self.size - 1)
            x[self._pivots[turn]] = self._remainder(x, turn, _UPPER)

    def _remainder(self, x: Memory, turn: Index, part: int) -> Lanes:
        """Return the pivot's entry of x, less the product of x with one part of the pivot's row."""
        rest = variable(x[self._pivots[turn]])
        for slot, column in self._entries_of(turn, part, part):
            rest.set(rest.get() - self.entries[slot] * x[column])
        return rest.get()


def _sign(x: Lanes) -> Lanes:
    return intrinsic("copysign", 1.0, x)
