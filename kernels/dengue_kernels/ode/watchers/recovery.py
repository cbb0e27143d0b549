"""Take a member off the log scale once its troughs have become shallow. Plain steps cost about half as much.

A group that has sunk far out of reach, and is not expected back, does not stand in the way: it goes to rest at a level
that is above its true one, as in `depletion`.
"""

import math

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.ode.parts import LaneBlock, StepperPart
from dengue_kernels.ode.record import HANDED_OVER, Batch, Record
from dengue_kernels.symbolic.scaling import Scaled
from dengue_kernels.vector.lanes import EVERY_LANE, NO_LANE, select

_FIRST_WAIT = 24  # So many blocks of steps in a row must be shallow. That is more than one outbreak.
_WAIT_GROWTH = 4  # Each return to the plain scale makes the wait for the next so many times longer.
_DEEP_REST = 1e-100  # Below this share of its usual total, a group is out of reach. It then rests at this share.


class Recovery(StepperPart):
    """The caller says which groups "may_vanish" (groups, members), and above which logarithm one is "shallow"."""

    def __init__(self, record: Record, scaled: Scaled) -> None:
        self._groups = scaled.scales.groups
        self._allows_rest = self.form = not scaled.ratios_matter
        self._may_vanish, self._shallow = record.field("may_vanish", len(self._groups)), record.field("shallow")
        self._blocks = record.field("shallow_blocks")  # How many in a row there have been,
        self._further = record.field("further_wait")  # and how many it takes beyond the first wait.

    def prepare(self, batch: Batch, parameters: object) -> None:
        batch["shallow"] = math.inf

    def close_block(self, block: LaneBlock) -> None:
        """Hand over the members whose groups have all been shallow, or out of reach, for long enough."""
        if not block.scaled:
            return
        shallow = EVERY_LANE
        for index in range(len(block.scaled.logs)):
            log = block.y[len(block.system.states) + index]
            may_vanish = self._may_vanish[index].differs(0) if self._allows_rest else NO_LANE
            is_gone = may_vanish & (log < math.log(_DEEP_REST))
            shallow = shallow & ((log > self._shallow.get()) | is_gone)
        self._blocks.set(select(shallow, self._blocks.get() + 1.0, 0.0))
        is_due = self._blocks.get() >= self._further.get() + _FIRST_WAIT
        block.record.status.set(HANDED_OVER, block.running() & is_due)

    def rescale(self, batch: Batch, members: Array) -> None:
        """Of these members, put those that are due back on the plain scale."""
        members = members[batch["shallow_blocks"][members] >= batch["further_wait"][members] + _FIRST_WAIT]
        if not members.size:
            return
        state, count = batch["state"][:, members], len(self._groups)
        is_gone = state[-count:] < math.log(_DEEP_REST)
        for group, log, gone in zip(self._groups, state[-count:], is_gone):
            state[list(group)] *= np.where(gone, _DEEP_REST, np.exp(log))
        state[-count:] = 0.0
        batch["state"][:, members] = state
        batch["rests"][:, members] = np.maximum(batch["rests"][:, members], is_gone * _DEEP_REST)
        batch["scaled"][members] = batch["shallow_blocks"][members] = 0
        batch["further_wait"][members] = _WAIT_GROWTH * (batch["further_wait"][members] + _FIRST_WAIT) - _FIRST_WAIT
