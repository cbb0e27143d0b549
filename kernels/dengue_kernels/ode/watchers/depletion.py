"""Watch the groups of states that can die out: keep their errors relative, and hand deep ones over to a log scale.

For a verdict, a group that is not expected back may *rest* instead. It is then kept from falling further, which costs
nothing to follow. If even that overestimate stays small, the true amount does. If not, the member ends as REGROWN.
"""

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.ode.parts import Block, Part
from dengue_kernels.ode.record import HANDED_OVER, REGROWN, Batch, Record
from dengue_kernels.symbolic.scaling import LEAST_SHARE, Scaled
from dengue_kernels.vector.lanes import NO_LANE, Lanes, Mask, lanes, larger, select, smaller
from dengue_kernels.vector.program import IndexTable, only_if
from dengue_kernels.vector.rows import each_row, variable

# Deep in a trough, an error in a group's proportions only shifts the date of its return by a little. So for a verdict,
# from so many e-folds down, the floors rise by this factor for each further one, up to the last.
_SHALLOW, _PER_E_FOLD, MOST_RAISED = 5.0, 100.0, 3000.0
# The floors of a resting group are those of one so many times larger. It is kept at this share of the error that a step
# may make, which step control does not feel.
_RESTING_FLOOR, _RESTING_LEVEL = 100.0, 1e-4


class Depletion(Part):
    """The caller gives "group_size" and "may_rest" (groups, members), and the share of the size that is "depleted"."""

    def __init__(self, record: Record, scaled: Scaled) -> None:
        self._scales = self.form = scaled.scales
        self._groups = scaled.scales.groups
        self._sizes, self._may_rest, self._rests = (
            record.field(name, len(self._groups)) for name in ("group_size", "may_rest", "rests")
        )
        self._depleted = record.field("depleted")
        self.changing = {size: self._sizes.part(index) for index, size in enumerate(scaled.sizes)}

    def set_floors(self, block: Block) -> None:
        """A state's floor falls with its group."""
        for index, group in enumerate(self._groups):
            share, places, least = self._share(block, index), IndexTable(group), block.least_floor
            if self._allows_rest(block):
                self._rests.part(index).set(self._may_rest[index], self._is_low(share))
                share = larger(share, self._rests[index] * _RESTING_FLOOR * self._depleted.get())
            share = smaller(share, 1.0)
            if block.scaled and index < len(block.scaled.logs):
                least, depth = lanes(LEAST_SHARE), -block.y[len(block.system.states) + index]
                if not self._scales.exact:
                    share = share * smaller(larger(_PER_E_FOLD * (depth - _SHALLOW), 1.0), MOST_RAISED)
            for member in each_row(len(group)):
                block.floor[places[member]] = larger(share * block.floor[places[member]], least)

    def arrive(self, block: Block, accepted: Mask) -> None:
        for index, group in enumerate(self._groups if self._allows_rest(block) else ()):
            with only_if((rests := accepted & self._rests[index].differs(0)).any()):
                level, places = _RESTING_LEVEL * block.record.tolerance.get(), IndexTable(group)
                for member in each_row(len(group)):
                    row = places[member]
                    block.y[row] = select(rests, larger(level * block.floor[row], block.y[row]), block.y[row])

    def close_block(self, block: Block) -> None:
        leaves = resting = regrown = NO_LANE
        for index in range(len(self._groups)):
            share = self._share(block, index)
            if self._allows_rest(block):
                rests = self._rests[index].differs(0)
                resting, regrown = resting | rests, regrown | (rests & (share > self._depleted.get()))
                leaves = leaves | (self._is_low(share) & self._may_rest[index].equals(0))
            else:
                leaves = leaves | self._is_low(share)
        block.record.status.set(HANDED_OVER, block.running() & leaves)
        if self._allows_rest(block):  # A log scale would take the overestimate for the truth.
            block.record.status.set(REGROWN, regrown | (resting & leaves))

    def _allows_rest(self, block: Block) -> bool:
        return not self._scales.exact and not block.scaled

    def _is_low(self, share: Lanes) -> Mask:
        return (share > 0.0) & (share < self._depleted.get())

    def _share(self, block: Block, index: int) -> Lanes:
        total, places = variable(0.0), IndexTable(self._groups[index])
        for member in each_row(len(self._groups[index])):
            total.set(total.get() + abs(block.y[places[member]]))
        return total.get() / self._sizes[index]

    def rescale(self, batch: Batch, members: Array) -> None:
        """Of these members, put those with a depleted group on the log scale: all strains, or else all groups."""
        state, count, strains = batch["state"][:, members], len(self._groups), self._scales.strains
        totals = np.array([sum(abs(state[i]) for i in group) for group in self._groups])
        shares, scaled = totals / batch["group_size"][:, members], batch["scaled"][members]
        low = (
            (shares > 0) & (shares < batch["depleted"][members]) & ((batch["may_rest"][:, members] == 0) | (scaled > 0))
        )
        if low.any():
            needed = np.where(low[strains:].any(axis=0), count, strains * low.any(axis=0))
            shares[(np.arange(count)[:, None] >= needed) | (shares == 0)] = 1.0
            for group, share in zip(self._groups, shares):
                state[list(group)] /= share
            state[-count:] += np.log(shares)
            batch["state"][:, members], batch["scaled"][members] = state, np.maximum(scaled, needed)
