"""The integrals of some quantities from each saved time to the next.

Each starts again from 0, so it keeps its digits however much came before. A counter state would lose them.
"""

from collections.abc import Sequence

from dengue_kernels.arrays import Array
from dengue_kernels.ode.parts import LaneBlock, Step, StepperPart
from dengue_kernels.ode.record import Batch, Record
from dengue_kernels.ode.watchers.summaries import GAUSS_NODES, GAUSS_WEIGHTS
from dengue_kernels.symbolic.graph import Node
from dengue_kernels.vector.lanes import Mask, select, smaller
from dengue_kernels.vector.program import count, loop, only_if
from dengue_kernels.vector.rows import NumberTable, each_row, stored, variable


def integrate_into(batch: Batch, integrals: Array) -> None:
    """Have the integrals written to this array (quantities, members, times), in C order. Call `save_into` first."""
    batch.tables |= {"interval ends": batch.tables["times"], "integrals": integrals}
    batch.tables["integral stride"] = batch.tables["stride"]
    batch["interval_end"], batch["interval_place"] = batch["next_time"], batch["saved_place"]


class IntervalIntegrals(StepperPart):
    """Cuts each step at the saved times, and integrates over the pieces by Gauss–Legendre quadrature."""

    uses_interpolant = True

    def __init__(self, record: Record, integrated: Sequence[Node]) -> None:
        self.expressions = integrated
        self._ends, self._integrals, self._stride = map(record.table, ("interval ends", "integrals", "integral stride"))
        self._sums = record.field("interval_sums", len(integrated))
        self._sizes = record.field("interval_sizes", len(integrated))  # The integrals of |quantity| over the run.
        self._count = record.field("interval_count")
        self._end = record.field("interval_end")  # The time at which the present interval ends.
        self._place = record.field("interval_place")  # Of its first integral, in the flattened array.

    def watch(self, block: LaneBlock, step: Step, accepted: Mask) -> None:
        """Add the step to the integrals by Gauss quadrature, and close each interval that ends within it."""
        curve, per_step = step.dense_output(), 1.0 / step.h
        nodes, weights = NumberTable(GAUSS_NODES), NumberTable(GAUSS_WEIGHTS)
        covered = variable(0.0)  # How much of the step's length is integrated already.
        pending = variable(select(accepted, 1.0, 0.0))
        with loop() as again:
            active = pending.get().differs(0)
            again.go_on_if(active.any())
            first, last = covered.get(), smaller(self._end.get() - step.t, step.h)
            counts = active & (last > first)
            for node in count(0, len(GAUSS_NODES)):
                since = first + nodes[node] * (last - first)
                values = stored(block.evaluate(self.expressions, step.t + since, curve(since * per_step)))
                for row in each_row(len(values)):
                    term = select(counts, weights[node] * (last - first) * values[row], 0.0)
                    self._sums[row] = self._sums[row] + term
                    self._sizes[row] = self._sizes[row] + abs(term)
            closes = active & (self._end.get() <= step.t_new)
            with only_if(closes.any()):
                self._close_interval(closes)
            covered.set(last)
            pending.set(select(closes, 1.0, 0.0))

    def _close_interval(self, closes: Mask) -> None:
        """Write the sums of these lanes, and begin their next interval."""
        self._integrals.write(self._sums, self._place, self._stride.number(0), closes)
        for row in each_row(len(self._sums)):
            self._sums[row] = select(closes, 0.0, self._sums[row])
        self._place.set(self._place.get() + 1, closes)
        self._count.set(self._count.get() + 1, closes)
        self._end.set(self._ends.at(self._count.get())[0], closes)
