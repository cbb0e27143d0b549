"""Watch the groups of states that can die out: keep their errors relative, and hand deep ones over to a log scale."""

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.ode.parts import Block, Part
from dengue_kernels.ode.record import HANDED_OVER, Batch, Record
from dengue_kernels.symbolic.scaling import LEAST_SHARE, Scaled
from dengue_kernels.vector.lanes import NO_LANE, Lanes, larger, smaller
from dengue_kernels.vector.program import IndexTable
from dengue_kernels.vector.rows import each_row, variable


class Depletion(Part):
    """The caller gives "group_size" (groups, members), and the share of it that counts as "depleted"."""

    def __init__(self, record: Record, scaled: Scaled) -> None:
        self._groups, self.form = scaled.scales.groups, scaled.scales
        self._sizes = record.field("group_size", len(self._groups))
        self._depleted = record.field("depleted")
        self.changing = {size: self._sizes.part(index) for index, size in enumerate(scaled.sizes)}

    def set_floors(self, block: Block) -> None:
        """A state's floor falls with its group."""
        least = LEAST_SHARE if block.scaled else block.least_floor
        for index, group in enumerate(self._groups):
            share, places = smaller(self._share(block, index), 1.0), IndexTable(group)
            for member in each_row(len(group)):
                block.floor[places[member]] = larger(share * block.floor[places[member]], least)

    def close_block(self, block: Block) -> None:
        low = NO_LANE
        for index in range(len(self._groups)):
            share = self._share(block, index)
            low = low | ((share > 0.0) & (share < self._depleted.get()))
        block.record.status.set(HANDED_OVER, block.running() & low)

    def _share(self, block: Block, index: int) -> Lanes:
        total, places = variable(0.0), IndexTable(self._groups[index])
        for member in each_row(len(self._groups[index])):
            total.set(total.get() + abs(block.y[places[member]]))
        return total.get() / self._sizes[index]

    def rescale(self, batch: Batch, members: Array) -> None:
        """Of these members, put those with a depleted group on the log scale, with all their groups."""
        state, n = batch["state"][:, members], batch.record.states - len(self._groups)
        shares = (
            np.array([sum(abs(state[i]) for i in group) for group in self._groups]) / batch["group_size"][:, members]
        )
        low = ((shares > 0) & (shares < batch["depleted"][members])).any(axis=0)
        if low.any():
            shares[:, ~low] = shares[shares == 0] = 1.0
            for group, share in zip(self._groups, shares):
                state[list(group)] /= share
            state[n:] += np.log(shares)
            batch["state"][:, members], batch["scaled"][members[low]] = state, 1.0
