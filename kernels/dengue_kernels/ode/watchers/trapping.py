"""Take a member out of its lane once it is inside a trap, or has left for infinity.

A trap is an ellipsoid around a stable equilibrium. Its row in the table "traps" holds the centre (n), the half
widths of its bounding box (n), and a matrix P (n by n): inside, (y - centre)' P (y - centre) <= 1.
"""

from dengue_kernels.ode.parts import Block, Part
from dengue_kernels.ode.record import CAPTURED, ESCAPED, OK, Record
from dengue_kernels.ode.watchers.angles import Angles
from dengue_kernels.vector.lanes import larger, select
from dengue_kernels.vector.program import count, loop, only_if
from dengue_kernels.vector.rows import local, over_rows, stored, variable


class Escape(Part):
    def __init__(self, record: Record) -> None:
        self._bound = record.field("escape_bound")

    def close_block(self, block: Block) -> None:
        size = over_rows(lambda most, y: larger(most, abs(y)), 0.0, block.amounts(block.y))
        block.record.status.set(ESCAPED, size > self._bound.get())


class Traps(Part):
    def __init__(self, record: Record, angles: Angles) -> None:
        self._angles = angles
        self._table = record.table("traps")
        self._first, self._stop = record.field("first_trap"), record.field("trap_stop")  # The member's rows.
        self._caught_by = record.field("trap")

    def close_block(self, block: Block) -> None:
        status, n = block.record.status, len(block.system.states)
        trap, y, offset = variable(self._first.get()), stored(block.amounts(block.y)), local(n)
        with loop() as again:
            again.go_on_if((open_ := (status.get() <= OK) & (trap.get() < self._stop.get())).any())
            row = self._table.at(select(open_, trap.get(), 0.0) * (n * (n + 2)))
            boxed = variable(select(open_, 1.0, 0.0))
            for i in count(0, n):
                with only_if(boxed.get().differs(0).any()):
                    offset[i] = self._angles.wrapped(i, y[i] - row[i])
                    boxed.set(0, ~(abs(offset[i]) <= row[i + n]))
            with only_if(boxed.get().differs(0).any()):
                level = variable(0.0)
                for i in count(0, n):
                    for j in count(0, n):
                        level.set(level.get() + row[(i + 2) * n + j] * offset[i] * offset[j])
                inside = boxed.get().differs(0) & (level.get() <= 1.0)
                status.set(CAPTURED, inside)
                self._caught_by.set(trap.get(), inside)
            trap.set(trap.get() + 1)
