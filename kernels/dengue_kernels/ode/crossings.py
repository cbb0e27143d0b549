"""End a step just past the place where an event's condition changes, so that the event can act there."""

import math
from collections.abc import Sequence

from dengue_kernels.ode.bisection import bracket, turning_point
from dengue_kernels.ode.parts import LaneBlock, Step, StepperPart
from dengue_kernels.ode.record import Batch, Record
from dengue_kernels.symbolic import timing
from dengue_kernels.symbolic.graph import Node
from dengue_kernels.symbolic.system import Values
from dengue_kernels.vector.lanes import Lanes, Mask, select, smaller
from dengue_kernels.vector.program import Index, count, only_if
from dengue_kernels.vector.rows import stored, variable

_HALVINGS = 48  # They narrow any step down to less than the smallest.


class Crossings(StepperPart):
    """Refuses a step in which one of the comparisons changes, and has it taken again as far as that change.

    The change is located on the interpolant. A comparison that changes and changes back within a step is found where
    the difference of its two sides turns, once in each step. `Switches` foresees the changes of comparisons of time
    alone, and this part catches those of them that rounding has moved.
    """

    may_refuse = True
    uses_interpolant = True

    def __init__(self, record: Record, comparisons: Sequence[Node]) -> None:
        self.expressions = comparisons
        self._gaps = [timing.gaps(node)[0] for node in comparisons]
        self._aim = record.field("aim")  # Where the step that is taken again must end; otherwise infinite.

    def prepare(self, batch: Batch, parameters: Values) -> None:
        batch["aim"] = math.inf

    def limit(self, block: LaneBlock, t: Lanes, t_new: Lanes) -> Lanes:
        return smaller(self._aim.get(), t_new)

    def refuse(self, block: LaneBlock, step: Step, accurate: Mask) -> Mask:
        reaches_aim = accurate & (step.t_new >= self._aim.get())
        searched = accurate & ~reaches_aim & (step.h > block.smallest)
        first = stored(block.evaluate_conditions(self.expressions, step.t, step.y))
        last = stored(block.evaluate_conditions(self.expressions, step.t_new, step.y_new))
        first_rate = stored(block.rates_in_step(self._gaps, step, 0.0, step.t, step.y))
        last_rate = stored(block.rates_in_step(self._gaps, step, 1.0, step.t_new, step.y_new))
        earliest = variable(math.inf)
        for index in count(0, len(self.expressions)):
            ends_changed = searched & (abs(last[index] - first[index]) > 0)
            turns = searched & (first_rate[index] / last_rate[index] < 0.0)
            with only_if((ends_changed | turns).any()):
                rates = first_rate[index], last_rate[index]
                time = self._first_change(block, step, index, first[index], rates, ends_changed, turns)
                earliest.set(smaller(time, earliest.get()))
        refused = earliest.get() < step.t_new - block.smallest
        self._aim.set(select(refused, earliest.get(), math.inf), refused | reaches_aim)
        return refused

    def _first_change(
        self,
        block: LaneBlock,
        step: Step,
        index: Index,
        first: Lanes,
        rates: tuple[Lanes, Lanes],
        ends_changed: Mask,
        turns: Mask,
    ) -> Lanes:
        """Return the time just after one comparison leaves its `first` value, or infinity if it keeps it.

        `rates` are those of the difference of its sides at the step's two ends, and `turns` where their signs differ.
        """
        t, h, curve = step.t, step.h, step.dense_output()

        def rate(theta: Lanes) -> Lanes:
            return stored(block.rates_in_step(self._gaps, step, theta, t + theta * h, curve(theta)))[index]

        def has_changed(theta: Lanes) -> Mask:
            values = stored(block.evaluate_conditions(self.expressions, t + theta * h, curve(theta)))
            return abs(values[index] - first) > 0.0

        changed_by = variable(select(ends_changed, 1.0, 0.0))  # A fraction of the step, or 0 if there is no change.
        with only_if(turns.any()):
            theta = turning_point(rate, *rates)
            changed_by.set(theta, turns & has_changed(theta))
        time, changes = variable(math.inf), changed_by.get() > 0.0
        with only_if(changes.any()):
            _, after = bracket(has_changed, _HALVINGS, changed_by.get())
            time.set(t + after * h + 0.5 * block.smallest, changes)
        return time.get()
