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

KINDS = 5
PEAK, PEAK_TIME, MINIMUM, INTEGRAL, LEAST_SINCE_PEAK = range(KINDS)  # The rows of each quantity.

# Three-point Gauss–Legendre quadrature on [0, 1].
GAUSS_NODES = (0.5 - math.sqrt(0.15), 0.5, 0.5 + math.sqrt(0.15))
GAUSS_WEIGHTS = (5 / 18, 8 / 18, 5 / 18)


class Summaries(StepperPart):
    """Keeps KINDS rows for each observed quantity, in the field "summaries"."""

    uses_interpolant = True

    def __init__(self, record: Record, observed: Sequence[Node]) -> None:
        self.expressions = observed
        self._rows = record.field("summaries", KINDS * len(observed))

    def open_block(self, block: LaneBlock) -> None:
        """Start the peaks and troughs of new members at their initial values."""
        first = block.record.steps.get().equals(0)
        with only_if(first.any()):
            values = stored(block.evaluate(self.expressions, block.record.t.get(), block.y))
            for index in count(0, len(values)):
                for kind in (PEAK, MINIMUM, LEAST_SINCE_PEAK):
                    self._set(index, kind, values[index], first)

    def watch(self, block: LaneBlock, step: Step, accepted: Mask) -> None:
        """Add the step to each integral, and update the extremes from its end and from any turning point within it."""
        t, h, curve = step.t, step.h, step.dense_output()
        observed = self.expressions
        samples = [block.evaluate(observed, t + node * h, curve(node)) for node in GAUSS_NODES]
        weights = GAUSS_WEIGHTS
        mean = stored(rowwise(lambda a, b, c: weights[0] * a + weights[1] * b + weights[2] * c, *samples))
        last = stored(block.evaluate(observed, t + h, step.y_new))
        before = stored(block.rates_in_step(observed, step, 0.0, t, step.y))
        after = stored(block.rates_in_step(observed, step, 1.0, t + h, step.y_new))
        # The interpolant of a stiff step that could not be shorter is unchecked, and may overshoot.
        searched = accepted & ~block.is_shortest(step) if block.method.stiff else accepted
        for index in count(0, len(observed)):
            self._set(index, INTEGRAL, self._get(index, INTEGRAL) + h * mean[index], accepted)

            def rate(theta: Lanes, index: Index = index) -> Lanes:
                return stored(block.rates_in_step(observed, step, theta, t + theta * h, curve(theta)))[index]

            turns = searched & (before[index] / after[index] < 0.0)
            with only_if(turns.any()):
                theta = turning_point(rate, before[index], after[index])
                extreme = stored(block.evaluate(observed, t + theta * h, curve(theta)))[index]
                self._note(index, turns, t + theta * h, extreme)
            self._note(index, accepted, t + h, last[index])

    def notice_jump(self, block: LaneBlock, jumped: Mask) -> None:
        t = block.record.t.get()
        values = stored(block.evaluate(self.expressions, t, block.y))
        for index in count(0, len(values)):
            self._note(index, jumped, t, values[index])

    def _note(self, index: Index, which: Mask, t: Lanes, value: Lanes) -> None:
        """Take the value that a quantity has at the time t into its extremes."""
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
