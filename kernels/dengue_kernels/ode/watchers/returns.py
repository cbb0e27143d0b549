"""Note where a member crosses a Poincaré section, and when it comes back near an anchor on it.

Under forcing, the section is the set of whole periods. Otherwise it is a plane through the anchor, crossed in the
direction of its normal. A return only suggests a cycle; the caller has to verify it.
"""

from dengue_kernels.ode.bisection import turning_point
from dengue_kernels.ode.parts import Curve, LaneBlock, Step, StepperPart
from dengue_kernels.ode.record import Record
from dengue_kernels.ode.watchers.angles import Angles
from dengue_kernels.vector.lanes import Lanes, Mask, floor, larger, select, smaller
from dengue_kernels.vector.program import only_if
from dengue_kernels.vector.rows import Rows, each_row, local, over_rows, variable

_WHOLE_PERIOD_SLACK = 1e-9  # Of a period, so that a time that is a whole number of them counts as such.


class Returns(StepperPart):
    """A member that has returned stops soon after: at the end of its step, or of its next forcing period."""

    def __init__(self, record: Record, n: int, angles: Angles) -> None:
        self._angles = angles
        self.period = record.field("period")  # Of the forcing, or 0.
        self._has_section = record.field("has_section")  # 1 where crossings are noted.
        self._radius = record.field("return_radius")  # How near counts as a return; 0 to look for none.
        self._earliest = record.field("earliest_return")
        self._side = record.field("side")  # The signed distance from the section.
        self._reach = record.field("reach")  # The greatest distance from the anchor so far.
        self._time = record.field("return_time")  # 0 until then.
        self._anchor, self._normal, self._weight = (record.field(name, n) for name in ("anchor", "normal", "weight"))
        self.crossed = record.field("crossed")  # 1 if the member has crossed in this block of steps.
        self.crossing = record.field("crossing", record.states)  # The coordinates at its latest crossing.

    def open_block(self, block: LaneBlock) -> None:
        self.crossed.set(0)

    def watch(self, block: LaneBlock, step: Step, accepted: Mask) -> None:
        """Note where the step crosses the section, or ends a period of the forcing. A return there ends the run."""
        with only_if((watched := accepted & self._has_section.get().differs(0)).any()):
            period, before = self.period.get(), self._side.get()
            forced = period > 0.0
            with only_if((free := watched & ~forced).any()):
                y_new = block.amounts(step.y_new)
                self._side.set(self._side_of(y_new), free)
                self._reach.set(larger(self._distance(y_new), self._reach.get()), free)
            laps, after = floor(step.t / period + _WHOLE_PERIOD_SLACK), self._side.get()
            ends_period = forced & (floor(step.t_new / period + _WHOLE_PERIOD_SLACK) > laps)
            crosses = watched & (ends_period | ((before < 0.0) & (after >= 0.0)))
            with only_if(crosses.any()):
                curve = step.dense_output()
                # A trap takes any point near the plane. Only a return must lie right on it.
                theta = variable(select(forced, (laps * period + period - step.t) / step.h, before / (before - after)))
                looking = crosses & (self._radius.get() > 0.0) & (step.t_new > self._earliest.get())
                with only_if((exact := looking & ~forced).any()):
                    theta.set(self._on_plane(block, curve, before, after), exact)
                point = curve(theta.get())
                self.crossing.part(0, len(block.y)).fill(point, crosses)
                self.crossed.set(1, crosses)
                near = self._radius.get() * select(forced, 1.0, self._reach.get())
                returned = looking & (self._distance(block.amounts(point)) < near)
                self._time.set(step.t + theta.get() * step.h, returned)
                self._has_section.set(0, returned)
                t_stop = select(forced, self._time.get() + period, step.t_new)
                block.record.t_end.set(smaller(t_stop, block.record.t_end.get()), returned)

    def notice_jump(self, block: LaneBlock, jumped: Mask) -> None:
        """Note the side of the section that a jump has led to, since a jump across it is no crossing."""
        self._side.set(self._side_of(block.amounts(block.y)), jumped)

    def _on_plane(self, block: LaneBlock, curve: Curve, before: Lanes, after: Lanes) -> Lanes:
        """Return the fraction of the step at which the signed distance from the section is 0."""
        return turning_point(lambda theta: self._side_of(block.amounts(curve(theta))), before, after)

    def _side_of(self, y: Rows) -> Lanes:
        return over_rows(lambda total, x, normal: total + x * normal, 0.0, self._offsets(y), self._normal)

    def _distance(self, y: Rows) -> Lanes:
        return over_rows(lambda most, x, weight: larger(most, abs(x) * weight), 0.0, self._offsets(y), self._weight)

    def _offsets(self, y: Rows) -> Rows:
        """Return each state's offset from the anchor. That of an angle is taken the short way round."""
        offsets = local(len(y))
        for row in each_row(len(y)):
            offsets[row] = self._angles.wrapped(row, y[row] - self._anchor[row])
        return offsets
