"""Keep steps from passing over what the equations do at certain times."""

import math
from collections.abc import Sequence

from dengue_kernels.ode.parts import LaneBlock, StepperPart
from dengue_kernels.ode.record import Batch, Record
from dengue_kernels.symbolic import timing
from dengue_kernels.symbolic.graph import Node
from dengue_kernels.symbolic.system import System, Values
from dengue_kernels.vector.lanes import Lanes, Mask, intrinsic, larger, rough_power, select, smaller
from dengue_kernels.vector.program import count, only_if
from dengue_kernels.vector.rows import stored, variable

_RADIANS = 1.5  # One step may cover so many radians of a sine, or so many e-folds of an exponent near 0.
_APPROACH = 0.5  # The share of the way to a turn or a zero that one step may go.
_CLEAR_SHARE = 0.9  # The wait for a switch is worked out again once this share of it has passed.
_LEAST_STEP = 1e4  # Times the smallest: where an exponent has a pole, steps must get past it.


class Switches(StepperPart):
    """Stop just short of a jump or kink that depends on time alone, and then cross it with the smallest step."""

    def __init__(self, record: Record, system: System) -> None:
        self.expressions = [system.until_switch]
        self._clear_until = record.field("no_switch_until")  # Steps that end before this need not look for a switch.

    def prepare(self, batch: Batch, parameters: Values) -> None:
        batch["no_switch_until"] = -math.inf

    def limit(self, block: LaneBlock, t: Lanes, t_new: Lanes) -> Lanes:
        limited, beyond = variable(t_new), t_new > self._clear_until.get()
        with only_if(beyond.any()):
            wait, smallest = block.evaluate(self.expressions, t, block.y)[0], block.smallest
            latest = t + select(wait > 0.5 * smallest, wait - 0.25 * smallest, 0.75 * smallest)
            limited.set(smaller(t_new, latest), beyond)
            self._clear_until.set(t + _CLEAR_SHARE * wait, beyond)
        return limited.get()

    def notice_jump(self, block: LaneBlock, jumped: Mask) -> None:
        self._clear_until.set(-math.inf, jumped)


class Pulses(StepperPart):
    """Close in on each smooth pulse, such as exp(-(t - 200)^2), so that step control gets to see it.

    Far from a pulse its value says nothing, but its exponent shows where it will turn. "pulse_step" is the shortest
    step that a pulse called for. Steps are held to "heeds_pulses" times that, or left as they are where it is 0.
    """

    def __init__(self, record: Record, phases: Sequence[Node], exponents: Sequence[Node]) -> None:
        self._heeds, self._shortest = record.field("heeds_pulses"), record.field("pulse_step")
        self._clear_until = record.field("clear_until")  # No pulse can be missed up to this time.
        # For each phase and then each exponent: itself, and its first three derivatives.
        self.expressions = [each for node in (*phases, *exponents) for each in (node, *timing.derivatives(node))]
        self._phases = self.form = len(phases)

    def prepare(self, batch: Batch, parameters: Values) -> None:
        batch["heeds_pulses"], batch["clear_until"], batch["pulse_step"] = 1.0, -math.inf, math.inf

    def limit(self, block: LaneBlock, t: Lanes, t_new: Lanes) -> Lanes:
        """Return the time that the next step may reach without passing over a short pulse in the equations."""
        beyond = t_new > self._clear_until.get()
        with only_if(beyond.any()):
            longest, share = self._longest(block, t), self._heeds.get()
            self._clear_until.set(t + longest * select(share > 0.0, share, 1.0), beyond)
            self._shortest.set(smaller(longest, self._shortest.get()), beyond)
        return select(self._heeds.get().differs(0), smaller(self._clear_until.get(), t_new), t_new)

    def _longest(self, block: LaneBlock, t: Lanes) -> Lanes:
        """Return the longest step from t that passes over no wave or pulse unseen."""
        values, longest = stored(block.evaluate(self.expressions, t, block.y)), variable(math.inf)
        for index in count(0, self._phases):
            _, rate, bend, _ = (abs(values[index * 4 + order]) for order in range(4))
            longest.set(smaller(smaller(_RADIANS / rate, _sqrt(_RADIANS / bend)), longest.get()))
        for index in count(self._phases, len(values) // 4):
            level, rate, bend, jerk = (values[index * 4 + order] for order in range(4))
            to_zero = larger(_APPROACH * abs(level), _RADIANS) / abs(rate)
            # Far from a turn, a share of the way there; near it, a share of the pulse's width.
            to_turn = larger(_APPROACH * abs(rate / bend), _sqrt(_APPROACH / abs(bend)))
            to_bend = larger(_sqrt(_APPROACH * abs(rate / jerk)), rough_power(1.0 / abs(jerk), 1 / 3))
            for bound in (to_zero, to_turn, select(abs(jerk) > 0.0, to_bend, math.inf)):
                longest.set(smaller(bound, longest.get()))  # NaN, as from an overflow, is no bound.
        return larger(longest.get(), _LEAST_STEP * block.smallest)


def _sqrt(x: Lanes) -> Lanes:
    return intrinsic("sqrt", x)
