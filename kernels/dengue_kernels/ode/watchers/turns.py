"""Count how often each state changes direction from one block of steps to the next, to tell an oscillation."""

from dengue_kernels.ode.parts import LaneBlock, StepperPart
from dengue_kernels.ode.record import Record
from dengue_kernels.vector.lanes import intrinsic, select, smaller
from dengue_kernels.vector.rows import each_row

# At the edge of stability, steps jitter. So a relative change counts as a direction only if it is above
_TOLERANCES = 100  # so many tolerances, under step control.
_MOST_JITTER = 1e-3  # That bound is never higher than this.
_FIXED_JITTER = 1e-8  # The bound with fixed steps.


class Turns(StepperPart):
    """Counts the turns of each state in the field "turns", whose sign is that of the latest direction."""

    def __init__(self, record: Record, *, adaptive: bool) -> None:
        self._turns = record.field("turns", record.states)
        self._adaptive = adaptive

    def close_block(self, block: LaneBlock) -> None:
        """Count a turn for each state whose slope has changed sign. The sign of the count holds its direction."""
        record = block.record
        jitter = smaller(_TOLERANCES * record.tolerance.get(), _MOST_JITTER) if self._adaptive else _FIXED_JITTER
        for row in each_row(len(block.y)):
            change, turns = record.h.get() * block.slope[row], self._turns[row]
            direction = intrinsic("copysign", 1.0, change)
            turned = (abs(change) > jitter * abs(block.y[row])) & (direction * turns <= 0.0)
            self._turns[row] = select(turned, direction * (abs(turns) + 1.0), turns)
