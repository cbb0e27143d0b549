"""End a step just past the place where a condition on the states changes, so that an event can act there."""

import math
from collections.abc import Sequence

from dengue_kernels.ode.bisection import bracket, turning_point
from dengue_kernels.ode.parts import Curve, LaneBlock, Step, StepperPart
from dengue_kernels.ode.record import Batch, Record
from dengue_kernels.symbolic import timing
from dengue_kernels.symbolic.graph import Node
from dengue_kernels.symbolic.system import Values
from dengue_kernels.vector.lanes import Lanes, Mask, select, smaller
from dengue_kernels.vector.program import Index, count, only_if
from dengue_kernels.vector.rows import stored, variable

_HALVINGS = 48


class Crossings(StepperPart):
    """A step in which one of the comparisons changes is refused, and taken again as far as its dense output says.

    A comparison that changes and changes back is found where the difference of its sides turns, once in a step.
    """

    may_refuse = True

    def __init__(self, record: Record, comparisons: Sequence[Node]) -> None:
        self.expressions = comparisons
        self._aim = record.field("aim")

    def prepare(self, batch: Batch, parameters: Values) -> None:
        batch["aim"] = math.inf

    def limit(self, block: LaneBlock, t: Lanes, t_new: Lanes) -> Lanes:
        return smaller(self._aim.get(), t_new)

    def refuse(self, block: LaneBlock, step: Step, accurate: Mask) -> Mask:
        t, h, truths = step.t, step.h, self.expressions
        rates = block.system.rates_of([timing.gaps(node)[0] for node in truths])
        first, first_rate = (stored(block.evaluate(nodes, t, step.y)) for nodes in (truths, rates))
        last, last_rate = (stored(block.evaluate(nodes, step.t_new, step.y_new)) for nodes in (truths, rates))
        open_, earliest = accurate & (step.t_new < self._aim.get()), variable(math.inf)
        for index in count(0, len(truths)):
            turns, ends_otherwise = (
                open_ & (first_rate[index] / last_rate[index] < 0.0),
                abs(last[index] - first[index]) > 0,
            )
            with only_if((turns | (open_ & ends_otherwise)).any()):
                curve = step.dense_output()

                def at(nodes: Sequence[Node], theta: Lanes, index: Index = index, curve: Curve = curve) -> Lanes:
                    return stored(block.evaluate(nodes, t + theta * h, curve(theta)))[index]

                def has_changed(theta: Lanes, index: Index = index) -> Mask:
                    return abs(at(truths, theta) - first[index]) > 0.0

                end = variable(select(open_ & ends_otherwise, 1.0, 0.0))
                with only_if(turns.any()):
                    theta = turning_point(lambda theta: at(rates, theta), first_rate[index], last_rate[index])
                    end.set(theta, turns & has_changed(theta))
                with only_if((crosses := end.get() > 0.0).any()):
                    _, after = bracket(has_changed, _HALVINGS, end.get())
                    earliest.set(smaller(t + after * h + 0.5 * block.smallest, earliest.get()), crosses)
        refused = earliest.get() < step.t_new - block.smallest
        self._aim.set(select(refused, earliest.get(), math.inf), refused | (accurate & ~open_))
        return refused
