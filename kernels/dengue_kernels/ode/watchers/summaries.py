"""Peaks, troughs and integrals, taken from each step's dense output as the stepper goes."""

import math
from collections.abc import Sequence

from dengue_kernels.ode.bisection import turning_point
from dengue_kernels.ode.parts import LaneBlock, Step, StepperPart
from dengue_kernels.ode.record import Record
from dengue_kernels.symbolic.graph import Node
from dengue_kernels.vector.lanes import Lanes, Mask, select, smaller
from dengue_kernels.vector.program import Index, count, only_if
from dengue_kernels.vector.rows import rowwise, stored

PEAK, PEAK_TIME, MINIMUM, INTEGRAL, LEAST_SINCE_PEAK = range(KINDS := 5)  # Rows of each quantity.

# Three-point Gauss–Legendre quadrature on [0, 1].
_NODES = (0.5 - math.sqrt(0.15), 0.5, 0.5 + math.sqrt(0.15))
_WEIGHTS = (5 / 18, 8 / 18, 5 / 18)


class Summaries(StepperPart):
    def __init__(self, record: Record, observed: Sequence[Node]) -> None:
        self.expressions = observed
        self._rows = record.field("summaries", KINDS * len(observed))

    def open_block(self, block: LaneBlock) -> None:
        with only_if((first := block.record.steps.get().equals(0)).any()):
            values = stored(block.evaluate(self.expressions, block.record.t.get(), block.y))
            for index in count(0, len(values)):
                for kind in (PEAK, MINIMUM, LEAST_SINCE_PEAK):
                    self._set(index, kind, values[index], first)

    def watch(self, block: LaneBlock, step: Step, accepted: Mask) -> None:
        t, h, curve = step.t, step.h, step.dense_output()
        observed, rates = self.expressions, block.system.rates_of(self.expressions)
        samples = [block.evaluate(observed, t + node * h, curve(node)) for node in _NODES]
        mean = stored(rowwise(lambda a, b, c: _WEIGHTS[0] * a + _WEIGHTS[1] * b + _WEIGHTS[2] * c, *samples))
        last = stored(block.evaluate(observed, t + h, step.y_new))
        before, after = stored(block.evaluate(rates, t, step.y)), stored(block.evaluate(rates, t + h, step.y_new))
        for index in count(0, len(observed)):
            self._set(index, INTEGRAL, self._get(index, INTEGRAL) + h * mean[index], accepted)

            def rate(theta: Lanes, index: Index = index) -> Lanes:
                return stored(block.evaluate(rates, t + theta * h, curve(theta)))[index]

            with only_if((turns := accepted & (before[index] / after[index] < 0.0)).any()):
                theta = turning_point(rate, before[index], after[index])
                extreme = stored(block.evaluate(observed, t + theta * h, curve(theta)))[index]
                self._note(index, turns, t + theta * h, extreme)
            self._note(index, accepted, t + h, last[index])

    def notice_jump(self, block: LaneBlock, jumped: Mask) -> None:
        values = stored(block.evaluate(self.expressions, t := block.record.t.get(), block.y))
        for index in count(0, len(values)):
            self._note(index, jumped, t, values[index])

    def _note(self, index: Index, which: Mask, t: Lanes, value: Lanes) -> None:
        higher = which & (value > self._get(index, PEAK))
        self._set(index, PEAK, value, higher)
        self._set(index, PEAK_TIME, t, higher)
        self._set(index, MINIMUM, smaller(value, self._get(index, MINIMUM)), which)
        least = select(higher, value, smaller(value, self._get(index, LEAST_SINCE_PEAK)))
        self._set(index, LEAST_SINCE_PEAK, least, which)

    def _get(self, index: Index, kind: int) -> Lanes:
        return self._rows[index * KINDS + kind]

    def _set(self, index: Index, kind: int, value: Lanes, where: Mask) -> None:
        self._rows[index * KINDS + kind] = select(where, value, self._get(index, kind))
