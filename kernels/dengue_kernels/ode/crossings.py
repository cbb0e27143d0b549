"""End a step just past the place where an event's condition changes, so that the event can act there."""

import math
from collections.abc import Sequence

from dengue_kernels.ode.bisection import bracket, turning_point
from dengue_kernels.ode.parts import Curve, LaneBlock, Step, StepperPart
from dengue_kernels.ode.record import Batch, Record
from dengue_kernels.symbolic import calculus, timing
from dengue_kernels.symbolic.graph import ONE, TIME, Node
from dengue_kernels.symbolic.system import System, Values
from dengue_kernels.vector.lanes import Lanes, Mask, larger, select, smaller
from dengue_kernels.vector.program import Index, count, only_if
from dengue_kernels.vector.rows import Memory, Rows, over_rows, stored, variable

_HALVINGS = 48  # They narrow any step down to less than the smallest.


class Crossings(StepperPart):
    """Refuses a step in which one of the comparisons changes, and has it taken again as far as that change.

    The change is located on the interpolant. A comparison that changes and changes back within a step is found where
    the difference of its two sides turns, once in each step. `Switches` foresees the changes of comparisons of time
    alone, and this part catches those of them that rounding has moved.
    """

    may_refuse = True
    uses_interpolant = True

    def __init__(self, record: Record, system: System, comparisons: Sequence[Node]) -> None:
        self.expressions = comparisons
        # The gap between a comparison's sides. Those that differ only by a constant turn together, so one will do.
        gaps = [timing.gaps(node)[0] for node in comparisons]
        motion = {TIME.name: ONE, **calculus.direction("rate", [state.name for state in system.moving])}
        self._gaps = list(dict(zip(calculus.along(gaps, motion), gaps)).values())
        self._aim = record.field("aim")  # Where the step that is taken again must end; otherwise infinite.

    def prepare(self, batch: Batch, parameters: Values) -> None:
        batch["aim"] = math.inf

    def limit(self, block: LaneBlock, t: Lanes, t_new: Lanes) -> Lanes:
        return smaller(self._aim.get(), t_new)

    def refuse(self, block: LaneBlock, step: Step, accurate: Mask) -> Mask:
        """Return the lanes in which a condition changes within the step, and aim their next try just past that."""
        reaches_aim = accurate & (step.t_new >= self._aim.get())
        searched = accurate & ~reaches_aim & (step.h > block.smallest)
        first = stored(block.evaluate_conditions(self.expressions, step.t, step.y))
        last = block.evaluate_conditions(self.expressions, step.t_new, step.y_new)
        changed_by = variable(select(searched & _any_differs(first, last), 1.0, math.inf))  # A fraction of the step.
        self._look_at_turns(block, step, first, searched, changed_by)

        earliest, changes = variable(math.inf), changed_by.get() <= 1.0
        with only_if(changes.any()):
            curve = step.dense_output()

            def has_changed(theta: Lanes) -> Mask:
                values = block.evaluate_conditions(self.expressions, step.t + theta * step.h, curve(theta))
                return _any_differs(first, values)

            _, after = bracket(has_changed, _HALVINGS, select(changes, changed_by.get(), 0.0))
            earliest.set(step.t + after * step.h + 0.5 * block.smallest, changes)
        refused = earliest.get() < step.t_new - block.smallest
        self._aim.set(select(refused, earliest.get(), math.inf), refused | reaches_aim)
        return refused

    def _look_at_turns(self, block: LaneBlock, step: Step, first: Rows, searched: Mask, changed_by: Memory) -> None:
        """Lower `changed_by` to each place where a gap turns, if some comparison has left its `first` value there."""
        t, h = step.t, step.h
        first_rate = stored(block.rates_in_step(self._gaps, step, 0.0, t, step.y))
        last_rate = stored(block.rates_in_step(self._gaps, step, 1.0, step.t_new, step.y_new))
        for index in count(0, len(self._gaps)):
            turns = searched & (first_rate[index] / last_rate[index] < 0.0)
            with only_if(turns.any()):
                curve = step.dense_output()

                def rate(theta: Lanes, index: Index = index, curve: Curve = curve) -> Lanes:
                    return stored(block.rates_in_step(self._gaps, step, theta, t + theta * h, curve(theta)))[index]

                theta = turning_point(rate, first_rate[index], last_rate[index])
                values = block.evaluate_conditions(self.expressions, t + theta * h, curve(theta))
                changed_by.set(smaller(theta, changed_by.get()), turns & _any_differs(first, values))


def _any_differs(old: Rows, new: Rows) -> Mask:
    """Return the lanes in which some row has changed. One that is NaN has not."""
    return over_rows(lambda most, a, b: larger(abs(b - a), most), 0.0, old, new) > 0.0
