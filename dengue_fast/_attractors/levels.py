"""States in a form that holds troughs of any depth, and accurate copies of members that start from them."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from dengue_fast._attractors.accuracy import FINE_DEPLETED
from dengue_fast._attractors.journeys import Journeys
from dengue_fast._structure.strains import strains
from dengue_kernels.arrays import Array
from dengue_kernels.columns import Columns
from dengue_kernels.linalg.linear import add_up
from dengue_kernels.ode.solver import Solver

_LEAST_SHARE = 0.01  # In a position, a state's share of its group counts as at least this much of an even one.
NO_POSITION = -1e300  # That of an empty group.
_JUST_AFTER_ZERO = 1e-300  # A time at which an event whose condition holds counts as having fired.


@dataclass(frozen=True)
class Levels(Columns):
    """Each group that can die out is given by the logarithm of its total, and by its states' shares of that.

    The arrays may have further axes before the last, which is that of the members.
    """

    groups: tuple[tuple[int, ...], ...]
    values: Array  # (n, members): a group's states as shares, which are all 0 if it is empty. Others as they are.
    logs: Array  # (groups, members); 0 for an empty group.

    @staticmethod
    def of(members: Journeys, coordinates: Array | None = None) -> Levels:
        """Return the levels of the stepper's coordinates, or of plain states. By default, they are the members' own."""
        if coordinates is None:
            coordinates = members.stepper.coordinates
        n = len(members.y)
        groups = members.groups if strains(members.model).positive else ()
        values, logs = coordinates[:n].copy(), np.zeros((len(groups), *coordinates.shape[1:]))
        if members.system.nonnegative:
            values = np.maximum(values, 0.0)
        for index, group in enumerate(groups):
            total = add_up(abs(values[list(group)]))
            offset = coordinates[n + index] if len(coordinates) > n else 0.0
            logs[index] = np.where(total == 0, 0.0, np.log(total) + offset)
            values[list(group)] /= np.where(total == 0, 1.0, total)
        return Levels(groups, values, logs)

    @property
    def occupied(self) -> Array:
        """A mask (groups, members) of the groups that are not empty."""
        return np.array([self.values[list(group)].any(axis=0) for group in self.groups], bool).reshape(self.logs.shape)

    def for_states(self, of_groups: Array, otherwise: float) -> Array:
        """Return for each state the value that its group has in `of_groups`, or `otherwise` if it is in none."""
        spread = np.full(self.values.shape, otherwise, of_groups.dtype)
        for group, row in zip(self.groups, of_groups):
            spread[list(group)] = row
        return spread

    @property
    def amounts(self) -> Array:
        """The plain states. Those in a deep trough underflow to 0."""
        return np.asarray(self.values * self.for_states(np.exp(self.logs), 1.0))

    def depths(self, members: Journeys) -> Array:
        """Return by how many e-folds each group (groups, members) lies below its typical size; 0 if it is empty."""
        return np.where(self.occupied, np.log(members.group_sizes[: len(self.groups)]) - self.logs, 0.0)


def positions(levels: Levels) -> Array:
    """Return the positions (n, ...) of some levels, in which a state that can die out counts by its logarithm."""
    found = levels.values.copy()
    for group, log, occupied in zip(levels.groups, levels.logs, levels.occupied):
        shares = abs(levels.values[list(group)]) + _LEAST_SHARE / len(group)
        found[list(group)] = np.where(occupied, log + np.log(shares), NO_POSITION)
    return found


def accurate_copies(members: Journeys, levels: Levels, tolerance: Array | float) -> Journeys:
    """Return the members at these levels, with steps that keep every state's relative error to the tolerance.

    Checks of an attractor run on such copies, whatever step the user has given for the journey.
    """
    n, count = members.y.shape
    depths, scales = levels.depths(members), strains(members.model).scales
    deep = (depths > -np.log(FINE_DEPLETED)) & members.takes_logs
    scaled = np.where(deep[scales.strains :].any(axis=0), len(levels.groups), scales.strains * deep.any(axis=0))
    offsets = np.where(np.arange(len(levels.groups))[:, None] < scaled, -depths, 0.0)
    coordinates = np.zeros(members.stepper.coordinates.shape)
    coordinates[:n] = levels.changed(logs=levels.logs - offsets).amounts
    coordinates[n : n + len(offsets)] = offsets

    given = members.solver
    stepper = members.stepper.changed(
        coordinates=coordinates,
        scaled=scaled.astype(float),
        steps=np.zeros(count),
        rests=np.zeros(members.stepper.rests.shape),
    )
    return members.changed(
        solver=Solver("auto" if given.given_step else given.method),
        tolerances=dataclasses.replace(members.tolerances, floor=0.0, depleted=FINE_DEPLETED, rests=False),
        y=levels.amounts,
        stepper=stepper,
        tolerance=np.zeros(count) + tolerance,
        time=np.maximum(members.time, _JUST_AFTER_ZERO),
    )
