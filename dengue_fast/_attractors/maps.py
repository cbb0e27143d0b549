"""Maps whose attracting fixed points are a system's equilibria and cycles, for `capture`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from dengue_fast._attractors.capture import Map
from dengue_fast._attractors.journeys import Journeys
from dengue_fast._attractors.levels import Levels, accurate_copies
from dengue_fast._attractors.segments import run
from dengue_fast._structure.points import wrapped
from dengue_fast._tolerances import NEUTRAL_CYCLE_MULTIPLIER, ROUGH_CYCLE_STEP
from dengue_kernels.arrays import Array
from dengue_kernels.columns import Columns
from dengue_kernels.linalg.eigen import eigenvalues
from dengue_kernels.linalg.linear import identity, solve
from dengue_kernels.ode import record
from dengue_kernels.ode.settle import PoincareSection
from dengue_kernels.symbolic import filippov
from dengue_kernels.symbolic.system import take

# From columns, their members and the tolerance of the steps, to their images under a map.
Image: TypeAlias = Callable[[Array, Array, float], Array]

_NEAR_ROOT = 1e-4  # A point that the map moves by less than this share of each weight may be Newton's last.
_NUDGE = 1e-4  # For derivatives by differences, as a share of each state's weight.
_REUSE_WITHIN = 1e-5  # Derivatives serve again within this share of each weight.
# Rough derivatives will do if each multiplier is this far from 1, plus so many times what the two sides differ by.
_ROUGH_MARGIN, _DOUBTS_IN_MARGIN = 2e-3, 10
_LONG_STEP = 1000  # The step of `rest_map`, in time scales of the strongest coupling.
_LATEST_RETURN = 1.5  # Times the expected time: a member that has not returned by then never does.
_UNCOMPRESSED_DEPTH = 10.0  # In e-folds. Beyond this, a compressed group's coordinate follows the depth's logarithm.
_MOST_NUMBERS = 2**21  # In the copies for derivatives that run at once.


def rest_map(members: Journeys, weight: Array) -> Map:
    """Return one long step of the linearly implicit midpoint rule, which is stable exactly where the equilibrium is.

    Where a population is extinct, and so divides 0 by 0, the derivatives are those at the members' own states.
    """
    system = filippov.resting(members.system)

    def advance(y: Array, which: Array) -> tuple[Array, Array]:
        values, scale, unit = take(members.parameters, which), weight[:, which], identity(len(y))
        jacobian, slope = system.jacobian(y, values), system.slope(y, values)
        absent = (y == 0) & ~np.isfinite(jacobian).all(axis=(0, 1))
        if absent.any():
            near = np.where(absent, members.y[:, which], y)
            jacobian, slope = system.jacobian(near, values), system.slope(near, values) * ~absent
        scaled = jacobian * scale / scale[:, None]
        couplings = np.sqrt(abs(scaled * scaled.swapaxes(0, 1))).max(axis=(0, 1))  # Rates, in any units.
        inverse_step = np.maximum(couplings, 1e-30) / _LONG_STEP
        right = np.concatenate([scaled, (slope / scale)[:, None]], axis=1)
        change = solve(unit * inverse_step - scaled / 2, right) * scale[:, None]
        return y + change[:, -1] * ~absent, unit + change[:, :-1] / scale

    return advance


@dataclass(frozen=True)
class PoincareMap(Columns):
    """The flow back to a section, or else over a given time. There is one map for each member.

    It acts on *points*, which are the plain states, but for the groups that are `compressed`. Such a group lies in a
    deep trough of the cycle, where a tiny change elsewhere moves it by many e-folds, or where it underflows. Its states
    keep their proportions in the point, but its depth is shortened.
    """

    members: Journeys
    span: Array  # The time that the map takes. With a section, it is the time expected.
    section: PoincareSection  # It plays no part under forcing, or where its weights are 0.
    compressed: Array  # (groups, members)
    tolerance: Array | float  # Of each step.

    @property
    def has_section(self) -> Array:
        return np.asarray((self.members.period == 0) & self.section.weight.any(axis=0))

    def to_points(self, levels: Levels) -> Array:
        if not self.compressed.any():
            return levels.amounts
        depths = levels.depths(self.members)
        shortened = _UNCOMPRESSED_DEPTH * np.arcsinh(depths / _UNCOMPRESSED_DEPTH)
        return levels.changed(logs=np.where(self.compressed, levels.logs + depths - shortened, levels.logs)).amounts

    def to_levels(self, points: Array) -> Levels:
        levels = Levels.of(self.members, points)
        if not self.compressed.any():
            return levels
        shortened = levels.depths(self.members)
        depths = _UNCOMPRESSED_DEPTH * np.sinh(shortened / _UNCOMPRESSED_DEPTH)
        return levels.changed(logs=np.where(self.compressed, levels.logs + shortened - depths, levels.logs))

    def starting_at(self, points: Array) -> Journeys:
        return accurate_copies(self.members, self.to_levels(points), self.tolerance)

    def advanced(self, members: Journeys) -> Journeys:
        """Return these copies of the members after one application of the map."""
        section = self.section.changed(weight=self.section.weight * self.has_section)
        return run(members, np.where(self.has_section, _LATEST_RETURN, 1.0) * self.span, section)[0]

    def has_arrived(self, moved: Journeys) -> Array:
        return np.asarray((moved.status == record.OK) & (~self.has_section | (moved.returned_after > 0)))

    def image(self, points: Array) -> Array:
        """Return where the map takes the points (n, members), or NaN. Angles end as near their starts as they can."""
        moved = self.advanced(self.starting_at(points))
        image, turns = self.to_points(Levels.of(moved)), self.members.turns
        image = np.where(turns > 0, points + wrapped(image - points, turns), image)
        return np.where(self.has_arrived(moved), image, np.nan)

    def for_newton(self, weight: Array, *, positive: bool) -> Map:
        """Return the map with its derivatives. `weight` (n, members) is the scale of each state."""
        n, count = weight.shape
        taken_at, known = np.full(weight.shape, np.nan), np.empty((n, n, count))

        def image_of(at: Array) -> Image:
            return lambda x, owner, step: self.take(at[owner]).changed(tolerance=step).image(x)

        def advance(points: Array, which: Array) -> tuple[Array, Array]:
            image, scale = self.take(which).image(points), weight[:, which]
            moved = ~(abs(points - taken_at[:, which]) < _REUSE_WITHIN * scale).all(axis=0)
            if moved.any():
                at = which[moved]
                is_near = np.asarray((abs(image - points) < _NEAR_ROOT * scale)[:, moved].all(axis=0))
                taken_at[:, at] = np.where(is_near, points[:, moved], np.nan)
                tolerance = float(np.min(self.tolerance))
                known[..., at] = map_jacobian(
                    image_of(at), points[:, moved], weight[:, at], positive, tolerance, decides=is_near
                )
            return image, known[..., which]

        return advance


def map_jacobian(
    image: Image, x: Array, weight: Array, positive: Array | bool, tolerance: float, *, decides: Array | bool = True
) -> Array:
    """Return a map's Jacobians (n, n, members) at x. `weight` and `positive` are as in `sided_differences`.

    One that `decides` whether the map attracts is a central difference. Rough steps will do for it if the differences
    to either side give much the same multipliers; otherwise they get the `tolerance`. The others are rough and forward.
    """
    positive, decides = np.broadcast_to(positive, x.shape), np.broadcast_to(decides, x.shape[1])

    def sides(at: Array, step: float) -> Array:
        arguments = x[:, at], weight[:, at], positive[:, at], decides[at]
        return sided_differences(lambda y, owner: image(y, at[owner], step), *arguments)

    found = sides(np.arange(x.shape[1]), ROUGH_CYCLE_STEP)
    moduli = np.array([np.sort(abs(eigenvalues(side * weight / weight[:, None])), axis=0) for side in found])
    margin, doubt = abs(moduli - 1).min(axis=0), abs(moduli[0] - moduli[1])
    is_neutral = abs(moduli - 1).max(axis=0) < NEUTRAL_CYCLE_MULTIPLIER  # As a conserved total's is, at any step.
    unclear = np.flatnonzero(decides & ~((margin > _ROUGH_MARGIN + _DOUBTS_IN_MARGIN * doubt) | is_neutral).all(axis=0))
    if unclear.size:
        found[..., unclear] = sides(unclear, tolerance)
    return np.asarray((found[0] + found[1]) / 2)


def sided_differences(
    function: Callable[[Array, Array], Array],
    x: Array,
    weight: Array,
    positive: Array | bool,
    both: Array | bool = True,
) -> Array:
    """Return a function's Jacobians (2, n, n, members) at x (n, members), by forward and by backward differences.

    The function takes columns, and the member to which each belongs. Entries that are `positive` are never nudged
    below 0. Both of their differences are taken between two points above x, since a state that is absent would change
    the steps. Members that do not need `both` get the forward one twice. Unlike the variational equations, differences
    need no code of their own, and see jumps that move.
    """
    n, count = x.shape
    nudge = _NUDGE * weight
    has_room = ~(positive & (x < nudge))
    above, other = x + nudge, np.where(has_room, x - nudge, x + 2 * nudge)
    jacobians, block = np.empty((2, n, n, count)), max(_MOST_NUMBERS // (2 * n * n), 1)
    for first in range(0, count, block):
        at = np.arange(first, min(first + block, count))
        centre = x[:, None, at]
        nudged = [np.where(identity(n) > 0, side[:, None, at], centre) for side in (above, other)]
        columns = np.concatenate([*nudged, centre], axis=1)  # (n, 2 n + 1, members)
        goes_back = has_room[:, at] & np.broadcast_to(both, count)[at]
        always = np.ones((n + 1, len(at)), bool)
        wanted = np.vstack([always[:n], goes_back | ~has_room[:, at], always[n:]])
        images = np.full(columns.shape, np.nan)
        images[:, wanted] = function(columns[:, wanted], np.broadcast_to(at, wanted.shape)[wanted])
        of_above, of_other, of_centre = images[:, :n], images[:, n:-1], images[:, -1:]
        beyond = (of_other - of_above) / (other - above)[:, at]
        forward = np.where(has_room[:, at], (of_above - of_centre) / (above - x)[:, at], beyond)
        jacobians[..., at] = forward, np.where(goes_back, (of_other - of_centre) / (other - x)[:, at], forward)
    return jacobians
