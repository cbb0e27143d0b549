"""Keep a member on a switch for as long as both sides push it there. See `symbolic.filippov`."""

import math
from collections.abc import Sequence

from dengue_kernels.ode.parts import LaneBlock, Step, StepperPart
from dengue_kernels.ode.record import Batch, Record
from dengue_kernels.symbolic.filippov import Surface
from dengue_kernels.symbolic.graph import symbol
from dengue_kernels.symbolic.system import Values
from dengue_kernels.vector.lanes import Mask, larger, select
from dengue_kernels.vector.program import only_if

# Step control closes in on a jump. A member has reached the switch once it has crossed it, or would do so within
# so many of the smallest steps, or within so many times the tolerance of the steps that it took on the way.
_SMALLEST_STEPS, _TOLERANCES = 1e3, 100.0
_MEMORY = 0.9  # The remembered length of recent steps fades by this factor at each step.


class Sliding(StepperPart):
    """Decides after each step which switching surfaces a member slides along.

    The equations read that decision from the symbols in `conditions`.
    """

    def __init__(self, record: Record, surfaces: Sequence[Surface]) -> None:
        self._slides = record.field("sliding", len(surfaces))  # 1 while the member is on that surface.
        self._gaps = record.field("last_gaps", len(surfaces))  # Its signed distance from each, after the last step.
        self._recent = record.field("recent_step")
        self.conditions = {surface: symbol(f"@sliding {index}") for index, surface in enumerate(surfaces)}
        self.changing = {node: self._slides.part(index) for index, node in enumerate(self.conditions.values())}

    def prepare(self, batch: Batch, parameters: Values) -> None:
        batch["last_gaps"] = math.nan

    def open_block(self, block: LaneBlock) -> None:
        new = self._recent.get().equals(0)
        with only_if(new.any()):
            self.arrive(block, new)

    def watch(self, block: LaneBlock, step: Step, accepted: Mask) -> None:
        self._recent.set(larger(step.h, _MEMORY * self._recent.get()), accepted)

    def arrive(self, block: LaneBlock, accepted: Mask) -> None:
        """Start or stop sliding on each surface, and put the members that slide exactly onto it."""
        record = block.record
        soon = larger(_SMALLEST_STEPS * block.smallest, _TOLERANCES * record.tolerance.get() * self._recent.get())
        for index, surface in enumerate(self.conditions):
            gap, squeeze, holds = block.evaluate([surface.gap, surface.squeeze, surface.holds], record.t.get(), block.y)
            slid = self._slides[index].differs(0)
            reached = slid | (gap / self._gaps[index] < 0.0) | (abs(gap) <= soon * squeeze)
            slides = accepted & reached & (holds > 0.0)
            self._slides.part(index).set(select(slides, 1.0, 0.0), accepted)
            self._gaps.part(index).set(select(slides | gap.equals(0), math.nan, gap), accepted)
            block.stale.set(1, accepted & (slides ^ slid))
            with only_if(slides.any()):
                block.jump(surface.projected, slides)

    def notice_jump(self, block: LaneBlock, jumped: Mask) -> None:
        """Decide afresh, since an event may have moved the member off a surface."""
        for index in range(len(self.conditions)):
            self._slides.part(index).set(0, jumped)
            self._gaps.part(index).set(math.nan, jumped)
        self.arrive(block, jumped)
