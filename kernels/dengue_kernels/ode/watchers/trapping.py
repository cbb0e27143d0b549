"""Take a member out of its lane once it is inside a trap, or has left for infinity. See `ode.trap_table`."""

from dengue_kernels.ode import trap_table
from dengue_kernels.ode.parts import LaneBlock, StepperPart
from dengue_kernels.ode.record import CAPTURED, ESCAPED, OK, Record
from dengue_kernels.ode.trap_table import CENTRE, HIGHEST_OFFSET, INVERSE_UNIT, LOWEST_OFFSET, MATRIX
from dengue_kernels.ode.watchers.angles import Angles
from dengue_kernels.ode.watchers.depletion import true_amounts
from dengue_kernels.ode.watchers.returns import Returns
from dengue_kernels.ode.watchers.surveying import Extremes, Sampler
from dengue_kernels.vector.lanes import Lanes, Mask, intrinsic, larger, select
from dengue_kernels.vector.program import count, loop, only_if
from dengue_kernels.vector.rows import Memory, Places, local, over_rows, variable


def settling_watchers(record: Record, n: int, *, has_angles: bool) -> list[StepperPart]:
    """Return the watchers of a stepper for `ode.settle`, for a system of n states."""
    angles = Angles(record, n if has_angles else 0)
    returns = Returns(record, n, angles)
    return [angles, returns, Extremes(record, n), Sampler(record), Escape(record), Traps(record, angles, returns)]


class Escape(StepperPart):
    """A member has escaped when a state passes its "escape_bound"."""

    def __init__(self, record: Record) -> None:
        self._bound = record.field("escape_bound")

    def close_block(self, block: LaneBlock) -> None:
        size = over_rows(lambda most, y: larger(most, abs(y)), 0.0, block.amounts(block.y))
        block.record.status.set(ESCAPED, size > self._bound.get())


class Traps(StepperPart):
    """After each block of steps, try a member against its rows of the table "traps".

    If it has just crossed its section, that crossing is tried. Otherwise its present state is, unless there is forcing:
    a trap then holds only at whole periods.
    """

    def __init__(self, record: Record, angles: Angles, returns: Returns) -> None:
        self._angles, self._returns = angles, returns
        self._table = record.table("traps")
        self._first, self._stop = record.field("first_trap"), record.field("trap_stop")  # The member's rows.
        self._caught_by = record.field("trap")

    def close_block(self, block: LaneBlock) -> None:
        """Mark the members that are inside one of their traps as captured, and note by which."""
        status, n, returns = block.record.status, len(block.system.states), self._returns
        crossed = returns.crossed.get().differs(0)
        eligible = (crossed | returns.period.get().equals(0)) & (self._first.get() < self._stop.get())
        with only_if(eligible.any()):
            coordinates = local(len(block.y))
            coordinates.fill(block.y)
            coordinates.fill(returns.crossing, crossed)
            y, trap = true_amounts(block, coordinates), variable(self._first.get())
            with loop() as again:
                waiting = eligible & (status.get() <= OK) & (trap.get() < self._stop.get())
                again.go_on_if(waiting.any())
                row = self._table.at(select(waiting, trap.get(), 0.0) * trap_table.row_length(n))
                with only_if((boxed := self._in_box(row, y, waiting)).any()):
                    inside = boxed & (self._level(row, y) <= 1.0)
                    status.set(CAPTURED, inside)
                    self._caught_by.set(trap.get(), inside)
                trap.set(trap.get() + 1)

    def _in_box(self, row: Places, y: Memory, which: Mask) -> Mask:
        """Return which of these lanes are inside the bounding box of their trap. That rules most out cheaply."""
        n, boxed = len(y), variable(select(which, 1.0, 0.0))
        for i in count(0, n):
            with only_if(boxed.get().differs(0).any()):
                offset = self._angles.wrapped(i, y[i] - row[i + CENTRE * n])
                boxed.set(0, ~((offset >= row[i + LOWEST_OFFSET * n]) & (offset <= row[i + HIGHEST_OFFSET * n])))
        return boxed.get().differs(0)

    def _level(self, row: Places, y: Memory) -> Lanes:
        """Return the trap's quadratic form z'Pz, where z is y in the trap's coordinates. It is at most 1 inside."""
        n = len(y)
        z, level = local(n), variable(0.0)
        for i in count(0, n):
            centre, inverse_unit = row[i + CENTRE * n], row[i + INVERSE_UNIT * n]
            curved = trap_table.volterra_coordinate(y[i] / centre, lambda x: intrinsic("sqrt", x))
            z[i] = select(inverse_unit > 0.0, self._angles.wrapped(i, y[i] - centre) * inverse_unit, curved)
            below_diagonal = variable(0.0)
            for j in count(0, i):
                below_diagonal.set(below_diagonal.get() + row[(i + MATRIX) * n + j] * z[j])
            level.set(level.get() + z[i] * (2.0 * below_diagonal.get() + row[(i + MATRIX) * n + i] * z[i]))
        return level.get()
