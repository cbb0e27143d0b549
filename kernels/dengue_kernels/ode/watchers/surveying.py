"""Describe an attractor while a member moves on it: each state's extremes and mean, and samples at even times.

Both parts cost next to nothing in members that do not ask for them.
"""

import math

from dengue_kernels.ode.bisection import turning_point
from dengue_kernels.ode.parts import LaneBlock, Step, StepperPart
from dengue_kernels.ode.record import Batch, Record
from dengue_kernels.ode.watchers.depletion import true_amounts
from dengue_kernels.symbolic.system import Values
from dengue_kernels.vector.elementary import exp
from dengue_kernels.vector.lanes import Lanes, Mask, Number, floor, select, smaller
from dengue_kernels.vector.program import Index, IndexTable, count, only_if
from dengue_kernels.vector.rows import Memory, Rows, local, stored

_SAMPLE_SLACK = 10  # A step that ends within so many of the smallest steps of a sample's time gives that sample.
_GOLDEN_SHARE = (math.sqrt(5) - 1) / 2  # Its multiples spread evenly over the shares from 0 to 1.


class _Cubic:
    """Hermite's cubic through a step, from one row of the coordinates and of their slopes at both ends."""

    def __init__(self, ends: list[Memory], row: Index, h: Lanes) -> None:
        self._old, new, old_slope, new_slope = (rows[row] for rows in ends)
        change, self._linear = new - self._old, h * old_slope
        self._cubic = self._linear + h * new_slope - 2.0 * change
        self._square = change - self._linear - self._cubic

    def value(self, theta: Number) -> Lanes:
        return self._old + theta * (self._linear + theta * (self._square + theta * self._cubic))

    def slope(self, theta: Number) -> Lanes:
        return self._linear + theta * (2.0 * self._square + 3.0 * theta * self._cubic)


class Extremes(StepperPart):
    """Where "surveyed" is 1, note each state's greatest and least amount, when it peaked, and its integral."""

    def __init__(self, record: Record, n: int) -> None:
        self._surveyed = record.field("surveyed")
        self._greatest, self._least = record.field("greatest", n), record.field("least", n)
        self._peak_time, self._integral = record.field("peak_time", n), record.field("integral", n)

    def prepare(self, batch: Batch, parameters: Values) -> None:
        batch["greatest"], batch["least"] = -math.inf, math.inf

    def watch(self, block: LaneBlock, step: Step, accepted: Mask) -> None:
        """Update the statistics of each state from the step, in the lanes that are surveyed."""
        with only_if((surveyed := accepted & self._surveyed.get().differs(0)).any()):
            n, size = len(self._greatest), len(block.y)
            ends = [_with_zero_row(rows) for rows in (step.y, step.y_new, block.slope, step.slope_new)]
            log_rows = [size] * n  # A state that is on no log scale reads the row of zeros for its logarithm.
            for index, group in enumerate(block.scaled.scales.groups if block.scaled else ()):
                for place in group:
                    log_rows[place] = n + index
            table = IndexTable(log_rows)
            for row in count(0, n):
                self._follow(block, step, row, _Cubic(ends, row, step.h), _Cubic(ends, table[row], step.h), surveyed)

    def _follow(self, block: LaneBlock, step: Step, row: Index, u: _Cubic, log: _Cubic, which: Mask) -> None:
        """Follow through the step one state, whose amount is u exp(log)."""

        def amount(theta: Number) -> Lanes:
            return u.value(theta) * exp(log.value(theta)) if block.scaled else u.value(theta)

        def rise(theta: Number) -> Lanes:
            return u.slope(theta) + u.value(theta) * log.slope(theta)

        first, middle, last = amount(0.0), amount(0.5), amount(1.0)
        simpson = step.h * (1 / 6) * (first + 4.0 * middle + last)
        self._integral[row] = self._integral[row] + select(which, simpson, 0.0)
        self._note(row, first, step.t, which)
        self._note(row, last, step.t_new, which)
        before, after = rise(0.0), rise(1.0)
        with only_if((turns := which & (before / after < 0.0)).any()):
            theta = turning_point(rise, before, after)
            self._note(row, amount(theta), step.t + theta * step.h, turns)

    def notice_jump(self, block: LaneBlock, jumped: Mask) -> None:
        with only_if((surveyed := jumped & self._surveyed.get().differs(0)).any()):
            amounts = true_amounts(block, block.y)
            for row in count(0, len(self._greatest)):
                self._note(row, amounts[row], block.record.t.get(), surveyed)

    def _note(self, row: Index, amount: Lanes, t: Lanes, which: Mask) -> None:
        """Update one state's least and greatest values with this amount, in the lanes `which`."""
        higher = which & (amount > self._greatest[row])
        self._greatest[row] = select(higher, amount, self._greatest[row])
        self._peak_time[row] = select(higher, t, self._peak_time[row])
        self._least[row] = select(which, smaller(amount, self._least[row]), self._least[row])


def _with_zero_row(rows: Rows) -> Memory:
    """Return a copy of the rows that can be indexed at run time, with a row of zeros after them."""
    copy = local(len(rows) + 1)
    copy.part(0, len(rows)).fill(rows)
    copy[len(rows)] = 0.0
    return copy


class Sampler(StepperPart):
    """End a step after each "sample_interval", and write the coordinates there, before any event, to a table.

    The first sample goes to the member's "sample_place" in the table "samples", and each takes `record.states` numbers.
    With a "sample_stagger", which divides the interval, each sample comes early by some whole number of those.
    """

    def __init__(self, record: Record) -> None:
        self._interval, self._taken = record.field("sample_interval"), record.field("samples_taken")
        self._stagger = record.field("sample_stagger")
        self._next = record.field("next_sample")  # Its time.
        self._place, self._table = record.field("sample_place"), record.table("samples")

    def prepare(self, batch: Batch, parameters: Values) -> None:
        batch["next_sample"] = math.inf

    def limit(self, block: LaneBlock, t: Lanes, t_new: Lanes) -> Lanes:
        return smaller(self._next.get(), t_new)

    def watch(self, block: LaneBlock, step: Step, accepted: Mask) -> None:
        with only_if((due := accepted & (step.t_new >= self._next.get() - _SAMPLE_SLACK * block.smallest)).any()):
            self._table.write(stored(step.y_new), self._place, 1, due)
            self._place.set(self._place.get() + block.record.states, due)
            self._taken.set(self._taken.get() + 1, due)
            taken, interval, stagger = self._taken.get(), self._interval.get(), self._stagger.get()
            share = taken * _GOLDEN_SHARE - floor(taken * _GOLDEN_SHARE)
            early = select(stagger > 0.0, floor(share * interval / stagger) * stagger, 0.0)
            self._next.set((taken + 1) * interval - early, due)
