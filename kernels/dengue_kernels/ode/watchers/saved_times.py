"""Save the states at given times, from each step's dense output."""

from collections.abc import Callable

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.ode.parts import LaneBlock, Step, StepperPart
from dengue_kernels.ode.record import Batch, Record
from dengue_kernels.vector.lanes import Lanes, Mask, larger, select
from dengue_kernels.vector.program import loop, only_if
from dengue_kernels.vector.rows import Rows, each_row, stored


def save_into(batch: Batch, times: Array, saved: Array, compare_floor: float = 0.0) -> None:
    """Have the states at `times` written to `saved` (n, members, times), which must be in C order.

    With a `compare_floor`, the field "change" gets the largest relative change to what `saved` held before.
    """
    batch.tables |= {"times": np.append(times, np.inf), "saved": saved, "stride": np.array([float(saved[0].size)])}
    batch["next_time"], batch["compare_floor"] = times[0], compare_floor
    batch["saved_place"] = np.arange(batch.members) * len(times)


class SavedTimes(StepperPart):
    """Writes each member's states into the array that `save_into` names, as its steps pass the times."""

    uses_interpolant = True

    def __init__(self, record: Record) -> None:
        self._times, self._saved, self._stride = map(record.table, ("times", "saved", "stride"))
        self._count = record.field("saved_count")
        self._next_time = record.field("next_time")
        self._place = record.field("saved_place")  # Of the first state at the next time, in the flattened array.
        self._compare_floor = record.field("compare_floor")
        self._change = record.field("change")

    def interpolates(self, block: LaneBlock, step: Step) -> Mask:
        return self._next_time.get() < step.t_new

    def save(self, block: LaneBlock, step: Step, accepted: Mask) -> None:
        """Save the states at each of the times that the step has passed."""

        def is_due(time: Lanes) -> Mask:
            """What is saved at an event's time is the value after it, so that is left to `notice_jump`."""
            due = accepted & (time <= step.t_new)
            at_end = (time >= step.t_new - 2 * block.smallest) & (time > step.t)
            for part in block.parts:
                due = due & ~(at_end & part.jumps_by(block, step, time))
            return due

        with only_if((accepted & (self._next_time.get() <= step.t_new)).any()):
            curve = step.dense_output()
            # The smallest step, which crosses a switch, holds only rounding. A time within it takes the values before.
            is_long = step.h > block.smallest
            self._save(block, is_due, lambda time: curve(select(is_long, (time - step.t) / step.h, 0.0)), step.y_new)

    def notice_jump(self, block: LaneBlock, jumped: Mask) -> None:
        now = block.record.t.get() + block.smallest
        self._save(block, lambda time: jumped & (time <= now), lambda _: block.y, block.y)

    def _save(
        self, block: LaneBlock, is_due: Callable[[Lanes], Mask], states_at: Callable[[Lanes], Rows], y_new: Rows
    ) -> None:
        """Write the states at each next time for as long as that is due. y_new only helps to size up their change."""
        stride = self._stride.number(0)
        with loop() as again:
            due = is_due(self._next_time.get())
            again.go_on_if(due.any())
            values = stored(block.amounts(states_at(self._next_time.get())))
            with only_if((self._compare_floor.get() > 0.0).any()):
                before = self._saved.at(select(due, self._place.get(), 0.0))
                first, last = block.amounts(block.y), block.amounts(y_new)
                for row in each_row(len(values)):
                    size = larger(larger(abs(first[row]), abs(last[row])), self._floor(block, row))
                    change = abs(values[row] - before[stride * row]) / size
                    self._change.set(larger(change, self._change.get()), due)
            self._saved.write(values, self._place, stride, due)
            self._place.set(self._place.get() + 1, due)
            self._count.set(self._count.get() + 1, due)
            self._next_time.set(self._times.at(self._count.get())[0], due)

    def _floor(self, block: LaneBlock, row: int) -> Lanes:
        """Return the size below which a state's change counts as absolute. It allows for the noise of all steps."""
        noisy = block.floor[row] > larger(block.record.floor[row], block.least_floor)
        return larger(select(noisy, block.floor[row] * block.record.steps.get(), 0.0), self._compare_floor.get())
