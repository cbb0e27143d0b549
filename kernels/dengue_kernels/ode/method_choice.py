"""Give each member the method that is cheaper for it, from moment to moment.

Steps are measured in the time scale of the fastest decay, as the Jacobian's diagonal shows it. Where explicit steps
are held near that, the stiff method gets a trial. It keeps the member for as long as its longer steps pay for their
cost. After each trial that did not pay, the next waits longer.
"""

from dengue_kernels.ode.parts import LaneBlock, StepperPart
from dengue_kernels.ode.record import HANDED_OVER, Batch, Record
from dengue_kernels.symbolic.system import Values
from dengue_kernels.vector.lanes import larger, select, smaller
from dengue_kernels.vector.rows import over_rows

_HELD, _STABLE = 1.0, 3.3  # Explicit steps longer than the first may be held by stability, which ends at the second.
_WORTHWHILE = 1000  # Explicit steps still to go. Fewer are done before a trial would pay.
_WORTHWHILE_TWICE = 2500  # The same for a trajectory, which is run again to check it once it has had stiff steps.
_COST = 2.0  # Of a stiff step, in explicit ones.
_FIRST_CREDIT, _MOST_CREDIT = 1.5, 6.0  # Blocks of stiff steps that may be wasted: in a trial, and after a success.
_PATIENCE_GROWTH = 4.0


class MethodChoice(StepperPart):
    def __init__(self, record: Record, *, runs_twice: bool) -> None:
        self._worthwhile = self.form = _WORTHWHILE_TWICE if runs_twice else _WORTHWHILE
        self._credit = record.field("credit")  # For the stiff method, in blocks of steps.
        self._patience = record.field("patience")  # The credit at which a trial starts.
        self._explicit = record.field("explicit_length")  # Of the last explicit steps.
        self._stiff_steps = record.field("stiff_steps")

    def prepare(self, batch: Batch, parameters: Values) -> None:
        batch["patience"], batch["explicit_length"] = 1.0, _STABLE

    def close_block(self, block: LaneBlock) -> None:
        record, credit, patience = block.record, self._credit, self._patience
        t = record.t.get()
        h = (t - block.opened_at) * (1 / block.length)
        diagonal = block.evaluate(block.system.diagonal, t, block.y)
        length = h * over_rows(lambda fastest, entry: larger(-entry, fastest), 0.0, diagonal)
        if block.method.stiff:
            self._stiff_steps.set(self._stiff_steps.get() + block.length)
            gain = length / (_COST * self._explicit.get()) - 1.0
            credit.set(smaller(credit.get() + gain, _MOST_CREDIT), block.running())
            patience.set(1.0, credit.get() >= _MOST_CREDIT)
            leaves = block.running() & (credit.get() < 0.0)
            credit.set(0.0, leaves)
        else:
            held = (length > _HELD) & (record.t_end.get() - t > self._worthwhile * h)
            credit.set(larger(credit.get() + select(held, 1.0, -1.0), 0.0))
            leaves = block.running() & (credit.get() >= patience.get())
            credit.set(_FIRST_CREDIT, leaves)
            patience.set(patience.get() * _PATIENCE_GROWTH, leaves)
            self._explicit.set(smaller(length, _STABLE), leaves)
        record.stiff.set(float(not block.method.stiff), leaves)
        record.status.set(HANDED_OVER, leaves)
