"""Notice when a member comes back near an anchor: after whole forcing periods, or across a section through it.

A return only suggests a cycle; the caller has to verify it.
"""

from dengue_kernels.ode.bisection import bracket
from dengue_kernels.ode.parts import Block, Part, Step
from dengue_kernels.ode.record import Record
from dengue_kernels.ode.watchers.angles import Angles
from dengue_kernels.vector.lanes import Lanes, Mask, floor, larger, select, smaller
from dengue_kernels.vector.program import only_if
from dengue_kernels.vector.rows import Rows, each_row, local, over_rows, variable

_HALVINGS = 20
_SLACK = 1e-9  # Of a period, so that a time that is a whole number of them counts as such.


class Returns(Part):
    def __init__(self, record: Record, n: int, angles: Angles) -> None:
        self._angles = angles
        self._period = record.field("period")  # Of the forcing, or 0.
        self._radius = record.field("return_radius")  # How near counts as a return; 0 to look for none.
        self._side = record.field("side")  # The signed distance from the section.
        self._reach = record.field("reach")  # The greatest distance from the anchor so far.
        self._time = record.field("return_time")  # 0 until then.
        self._anchor, self._normal, self._weight = (record.field(name, n) for name in ("anchor", "normal", "weight"))

    def watch(self, block: Block, step: Step, accepted: Mask) -> None:
        with only_if((looking := accepted & (self._radius.get() > 0.0)).any()):
            period, before = self._period.get(), self._side.get()
            forced = period > 0.0
            with only_if((looking & ~forced).any()):
                self._side.set(self._side_of(y_new := block.amounts(step.y_new)), looking & ~forced)
                self._reach.set(larger(self._distance(y_new), self._reach.get()), looking & ~forced)
            laps = floor(step.t / period + _SLACK)
            strobed = forced & (floor(step.t_new / period + _SLACK) > laps)
            with only_if((crossed := looking & (strobed | ((before < 0.0) & (self._side.get() >= 0.0)))).any()):
                curve, theta = step.dense_output(), variable((laps * period + period - step.t) / step.h)
                with only_if((crossed & ~forced).any()):
                    theta.set(bracket(lambda at: self._side_of(block.amounts(curve(at))) >= 0.0, _HALVINGS)[0], ~forced)
                near = self._radius.get() * select(forced, 1.0, self._reach.get())
                returned = crossed & (self._distance(block.amounts(curve(theta.get()))) < near)
                self._time.set(step.t + theta.get() * step.h, returned)
                self._radius.set(0, returned)
                # The member goes on to the end of its forcing period, or of this step.
                t_stop = select(forced, self._time.get() + period, step.t_new)
                block.record.t_end.set(smaller(t_stop, block.record.t_end.get()), returned)

    def notice_jump(self, block: Block, jumped: Mask) -> None:
        """A jump across the section is no crossing of it."""
        self._side.set(self._side_of(block.amounts(block.y)), jumped)

    def _side_of(self, y: Rows) -> Lanes:
        return over_rows(lambda total, x, normal: total + x * normal, 0.0, self._offsets(y), self._normal)

    def _distance(self, y: Rows) -> Lanes:
        return over_rows(lambda most, x, weight: larger(most, abs(x) * weight), 0.0, self._offsets(y), self._weight)

    def _offsets(self, y: Rows) -> Rows:
        offsets = local(len(y))
        for row in each_row(len(y)):
            offsets[row] = self._angles.wrapped(row, y[row] - self._anchor[row])
        return offsets
