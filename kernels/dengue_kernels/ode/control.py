"""Step control: fixed steps, or steps that meet a tolerance."""

from dengue_kernels.ode.parts import LaneBlock, Step, StepControl
from dengue_kernels.ode.record import INACCURATE, STEP_LIMIT, Batch, Record
from dengue_kernels.symbolic.system import Values
from dengue_kernels.vector.lanes import Lanes, Mask, larger, rough_power, select, smaller
from dengue_kernels.vector.rows import over_rows

SAFETY = 0.9  # Aim a little below the tolerance, so that few steps are refused.
LEAST_GROWTH = 0.2  # A step is at least this share of the last,
GROWTH_AFTER_REFUSAL = 0.8  # and at most this share of one that was refused.
LEAST_EXCESS = 1e-10  # An error below this share of the tolerance says nothing about how long the next step may be.
LEAST_PREVIOUS_EXCESS = 1e-4  # The same for the error of the step before.
LEAST_EXCESS_IN_TREND = 1e-2  # In the trend of stiff steps' errors, the earlier one counts as at least this share.
TREND_EXPONENT = 0.25  # Where those errors rise by some factor, the next step shortens by this power of it.
MOST_FORCED = 2000  # More steps than this at the smallest length are no longer the crossing of a few jumps.


class FixedSteps(StepControl):
    """Accepts every step, and sums their relative errors. A member whose sum passes the tolerance is given up."""

    block_length = 16

    def __init__(self, record: Record) -> None:
        self._opening = record.field("opening_errors")  # Those of the first block, which are often large and harmless.
        self._later = record.field("later_errors")  # Those of all other blocks.

    def judge(self, block: LaneBlock, step: Step, error: Lanes) -> Mask:
        """Accept every step, and add its estimated error to the member's sum."""
        if block.system.switches:  # The step across a jump has a large estimate, and no effect.
            error = select(step.h > block.smallest, error, 0.0)
        self._later.set(self._later.get() + error)
        return step.h > 0.0

    def close_block(self, block: LaneBlock) -> None:
        """Keep the first block's sum of errors apart, and flag a member whose later sum passes the tolerance."""
        first = block.record.steps.get().equals(self.block_length)
        self._opening.set(self._later.get(), first)
        self._later.set(0, first)
        block.record.status.set(INACCURATE, block.running() & (self._later.get() > block.record.tolerance.get()))


class AdaptiveSteps(StepControl):
    """Holds each step's error below the tolerance, by proportional-integral control as in Hairer's DOPRI5."""

    block_length = 8
    may_refuse = True

    def __init__(self, record: Record) -> None:
        self._previous = record.field("previous_error")  # That of the last accepted step, over the tolerance.
        self._last = record.field("last_step")  # The length of that step, or minus that if a refusal has followed it.
        self._forced = record.field("forced_steps")  # How many were accepted only because they could not be smaller.

    def prepare(self, batch: Batch, parameters: Values) -> None:
        batch["previous_error"] = 1.0

    def judge(self, block: LaneBlock, step: Step, error: Lanes) -> Mask:
        """Accept the steps that meet the tolerance or cannot be shorter, and set each lane's next step."""
        record, method, h = block.record, block.method, step.h
        excess = larger(error * (1 / record.tolerance.get()), LEAST_EXCESS)
        summed_slopes = over_rows(lambda total, slope: total + slope, 0.0, step.slope_new)
        good = (excess <= 1.0) & (summed_slopes * 0.0).equals(0)  # Infinity times 0 is NaN.
        forced = (h > 0.0) & ~good & block.is_shortest(step)
        accepted = ((h > 0.0) & good) | forced

        growth = SAFETY * rough_power(excess, -method.exponent_now)
        if method.exponent_before:
            growth = growth * rough_power(self._previous.get(), method.exponent_before)
        if method.stiff:
            growth = self._foreseen(step, growth, excess, good)
        growth = smaller(larger(growth, LEAST_GROWTH), select(good, method.greatest_growth, GROWTH_AFTER_REFUSAL))
        wanted = record.h.get()
        cut_short = (accepted & (h < 0.99 * wanted)) | h.equals(0)  # Such a step says little about the next.
        record.h.set(larger(select(cut_short, wanted, smaller(h * growth, record.longest.get())), block.smallest))
        self._previous.set(larger(excess, LEAST_PREVIOUS_EXCESS), accepted)
        self._forced.set(self._forced.get() + select(forced, 1.0, 0.0))
        if method.stiff:  # A very fast decay forces some steps after each knot or event, so the count starts anew.
            self._forced.set(0, accepted & cut_short & ~block.is_shortest(step))
        return accepted

    def _foreseen(self, step: Step, growth: Lanes, excess: Lanes, good: Mask) -> Lanes:
        """Return the growth, lowered where errors are on the rise or a step has just been refused.

        This is Gustafsson's predictive control, as in Hairer and Wanner's RODAS.
        """
        last = self._last.get()
        rise = excess / larger(self._previous.get(), LEAST_EXCESS_IN_TREND)
        trend = smaller(step.h / abs(last) * rough_power(rise, -TREND_EXPONENT), 1.0)
        growth = select(good & last.differs(0), growth * trend, growth)
        self._last.set(select(good, step.h, -abs(last)), step.h > 0.0)
        return select(last < 0.0, smaller(growth, 1.0), growth)

    def close_block(self, block: LaneBlock) -> None:
        block.record.status.set(STEP_LIMIT, block.running() & (self._forced.get() > MOST_FORCED))
