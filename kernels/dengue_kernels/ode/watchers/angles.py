"""States that are angles: they stay within half a turn of 0, and their differences go the short way round."""

from dengue_kernels.ode.parts import LaneBlock, StepperPart
from dengue_kernels.ode.record import Record
from dengue_kernels.vector.lanes import Lanes, Mask, floor, select
from dengue_kernels.vector.program import Index
from dengue_kernels.vector.rows import each_row


class Angles(StepperPart):
    """The caller gives "turn" (n, members), which is 0 for the other states. With n = 0, this part does nothing."""

    def __init__(self, record: Record, n: int) -> None:
        self._turn, self.form = record.field("turn", n), n

    def wrapped(self, row: Index, x: Lanes) -> Lanes:
        """Return a value or a difference of the state in this row, less any whole turns."""
        if not len(self._turn):
            return x
        turn = self._turn[row]
        return select(turn > 0.0, x - turn * floor(x / turn + 0.5), x)

    def arrive(self, block: LaneBlock, accepted: Mask) -> None:
        for row in each_row(len(self._turn)):
            block.y[row] = self.wrapped(row, block.y[row])
