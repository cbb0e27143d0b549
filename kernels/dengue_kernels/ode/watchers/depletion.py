"""Watch the groups of states that can die out: keep their errors relative, and hand deep ones over to a log scale.

For a verdict, a group that is not expected back may *rest* instead: it is kept from falling further, which costs
nothing to follow. If even that overestimate stays small, the true amount does. If it grows back, the member ends with
the status REGROWN, and has to be run again without this shortcut.
"""

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.linalg.linear import add_up
from dengue_kernels.ode.parts import LaneBlock, StepperPart
from dengue_kernels.ode.record import HANDED_OVER, REGROWN, Batch, Record
from dengue_kernels.symbolic.graph import ZERO, names_in, substitute
from dengue_kernels.symbolic.scaling import LEAST_SHARE, Scaled
from dengue_kernels.vector.elementary import exp
from dengue_kernels.vector.lanes import NO_LANE, Lanes, Mask, lanes, larger, select, smaller
from dengue_kernels.vector.program import IndexTable, only_if
from dengue_kernels.vector.rows import Memory, Rows, each_row, local, variable

# Deep in a trough, an error in a group's proportions only shifts the date of its return by a little. So for a verdict,
# its floors rise with the depth.
_SHALLOW_E_FOLDS = 5.0  # They begin to rise at this depth,
_RAISE_PER_E_FOLD = 100.0  # by this factor for each further e-fold,
MOST_RAISED = 3000.0  # and up to this factor.
_RESTING_FLOOR = 100.0  # A resting group has the floors of one that is so many times the share at which it rests.
_RESTING_LEVEL = 1e-4  # It is kept at this share of the error that a step may make, which step control does not feel.


def true_amounts(block: LaneBlock, coordinates: Rows) -> Memory:
    """Return the system's own states. Unlike `block.amounts`, this never lifts a deep group: it may underflow to 0."""
    n = len(block.system.states)
    amounts = local(n)
    amounts.fill(coordinates)
    for index, group in enumerate(block.scaled.scales.groups if block.scaled else ()):
        factor, places = exp(coordinates[n + index]), IndexTable(group)
        for member in each_row(len(group)):
            amounts[places[member]] = amounts[places[member]] * factor
    return amounts


def _feeders(scaled: Scaled) -> list[tuple[int, int, int]]:
    """Return each state that can by itself restock a group other than its own, with its own group and that one.

    Infected mosquitoes, for one, belong to a strain, and lay the eggs of the uninfected population.
    """
    system, groups = scaled.plain, scaled.scales.groups
    group_of = {system.states[place]: index for index, group in enumerate(groups) for place in group}
    found = []
    for fed, group in enumerate(groups):
        emptied = dict.fromkeys((system.states[place] for place in group), ZERO)
        inflows = substitute([system.rhs[place] for place in group], emptied)
        for name in sorted(group_of.keys() & names_in(inflows), key=system.states.index):
            alone = substitute(inflows, dict.fromkeys(group_of.keys() - {name}, ZERO))
            if name in names_in(alone):
                found.append((system.states.index(name), group_of[name], fed))
    return found


class Depletion(StepperPart):
    """The caller gives each group's usual total as "group_size", and whether it "may_rest", both (groups, members).

    A group is depleted once it falls below the share "depleted" of that total. "rests" is the share at which it rests,
    or 0.
    """

    def __init__(self, record: Record, scaled: Scaled) -> None:
        self._scales = self.form = scaled.scales
        self._groups = scaled.scales.groups
        self._feeders = [] if scaled.scales.exact else _feeders(scaled)  # With exact scales, there are no floors.
        self._sizes, self._may_rest, self._rests = (
            record.field(name, len(self._groups)) for name in ("group_size", "may_rest", "rests")
        )
        self._depleted = record.field("depleted")
        self.changing = {size: self._sizes.part(index) for index, size in enumerate(scaled.sizes)}

    def set_floors(self, block: LaneBlock) -> None:
        """Lower each state's floor as its group dwindles, or as a group does that the state feeds."""
        for index, group in enumerate(self._groups):
            share, places, least = self._share(block, index), IndexTable(group), block.least_floor
            if self._allows_rest(block):
                begins = self._is_low(share) & self._may_rest[index].differs(0)
                self._rests.part(index).set(self._depleted.get(), begins)
                share = larger(share, self._rests[index] * _RESTING_FLOOR)
            share = smaller(share, 1.0)
            if self._is_scaled(block, index):
                least, depth = lanes(LEAST_SHARE), -self._log(block, index)
                if not self._scales.exact:
                    share = share * smaller(larger(_RAISE_PER_E_FOLD * (depth - _SHALLOW_E_FOLDS), 1.0), MOST_RAISED)
            for member in each_row(len(group)):
                block.floor[places[member]] = larger(share * block.floor[places[member]], least)
        for place, own, fed in self._feeders:
            least = lanes(LEAST_SHARE) if self._is_scaled(block, own) else block.least_floor
            needed = block.floor[self._groups[fed][0]] * exp(self._log(block, fed) - self._log(block, own))
            block.floor[place] = smaller(larger(needed, least), block.floor[place])

    def _is_scaled(self, block: LaneBlock, index: int) -> bool:
        return block.scaled is not None and index < len(block.scaled.logs)

    def _log(self, block: LaneBlock, index: int) -> Lanes:
        """Return the logarithm of the factor by which a group's states are scaled."""
        return block.y[len(block.system.states) + index] if self._is_scaled(block, index) else lanes(0.0)

    def arrive(self, block: LaneBlock, accepted: Mask) -> None:
        """Keep the resting groups from falling below their level."""
        if not self._allows_rest(block):
            return
        for index, group in enumerate(self._groups):
            with only_if((rests := accepted & self._rests[index].differs(0)).any()):
                level, places = _RESTING_LEVEL * block.record.tolerance.get(), IndexTable(group)
                for member in each_row(len(group)):
                    row = places[member]
                    block.y[row] = select(rests, larger(level * block.floor[row], block.y[row]), block.y[row])

    def close_block(self, block: LaneBlock) -> None:
        """Hand over the members that need a log scale, and stop those in which a resting group has grown back."""
        leaves = barely_rests = regrown = NO_LANE
        for index in range(len(self._groups)):
            share = self._share(block, index)
            is_low = self._is_low(share)
            if not self._scales.exact:
                rests = self._rests[index].differs(0)
                true_share = share * exp(self._log(block, index)) if self._is_scaled(block, index) else share
                regrown = regrown | (rests & (true_share > self._depleted.get()))
            if self._allows_rest(block):
                barely_rests = barely_rests | (rests & self._may_rest[index].differs(0))
                is_low = is_low & self._may_rest[index].equals(0) & ~rests
            leaves = leaves | is_low
        block.record.status.set(HANDED_OVER, block.running() & leaves)
        if not self._scales.exact:  # Beside a group in a trough, one that rests so high up would no longer be small.
            block.record.status.set(REGROWN, regrown | (barely_rests & leaves))

    def _allows_rest(self, block: LaneBlock) -> bool:
        return not self._scales.exact and not block.scaled

    def _is_low(self, share: Lanes) -> Mask:
        return (share > 0.0) & (share < self._depleted.get())

    def _share(self, block: LaneBlock, index: int) -> Lanes:
        """Return a group's total, as a share of its usual one."""
        total, places = variable(0.0), IndexTable(self._groups[index])
        for member in each_row(len(self._groups[index])):
            total.set(total.get() + abs(block.y[places[member]]))
        return total.get() / self._sizes[index]

    def rescale(self, batch: Batch, members: Array) -> None:
        """Of these members, put those with a depleted group on the log scale: all strains, or else all groups."""
        state, count, strains = batch["state"][:, members], len(self._groups), self._scales.strains
        totals = np.array([add_up(abs(state[list(group)])) for group in self._groups])
        shares, scaled = totals / batch["group_size"][:, members], batch["scaled"][members]
        rests = batch["rests"][:, members] > 0
        stays = ((batch["may_rest"][:, members] > 0) | rests) & (scaled == 0)
        low = (shares > 0) & (shares < batch["depleted"][members]) & ~stays
        if low.any():
            low |= rests & low.any(axis=0)
            needed = np.where(low[strains:].any(axis=0), count, strains * low.any(axis=0))
            shares[(np.arange(count)[:, None] >= needed) | (shares == 0)] = 1.0
            for group, share in zip(self._groups, shares):
                state[list(group)] /= share
            state[-count:] += np.log(shares)
            batch["state"][:, members], batch["scaled"][members] = state, np.maximum(scaled, needed)
