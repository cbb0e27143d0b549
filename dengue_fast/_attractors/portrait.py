"""What is known of each parameter point before a member runs: its time scales, and the attractors found so far."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dengue_fast._attractors.clouds import Cloud
from dengue_fast._attractors.limit_sets import Orbits
from dengue_fast._structure.points import Points
from dengue_fast._structure.strains import strains
from dengue_kernels.arrays import Array
from dengue_kernels.columns import Columns
from dengue_kernels.linalg.eigen import eigenvalues
from dengue_kernels.ode.trap_table import row_length
from dengue_kernels.symbolic.graph import walk
from dengue_kernels.symbolic.names import is_hidden
from dengue_kernels.symbolic.system import take

_HORIZON_E_FOLDS = 200  # The default horizon is so many times the slowest time scale,
_HORIZON_PERIODS = 1000  # and at least so many periods of the forcing.
_ZERO_RATE = 1e-10  # A rate this far below the fastest is taken for 0.
_RADIANS_PER_E_FOLD = 10  # What stands in for the decay of an oscillation that has none.
_RATE_WITHOUT_CLUE = 0.1  # What stands in for the slowest rate where all are 0.
_TRACE, _ENDLESS_RATE = 1e-100, 1e20  # A group that is the first share of its size, and falls at the second rate.
_PHASES = np.linspace(0, 1, 24, endpoint=False)  # Of the forcing, at which that is tried.


@dataclass(frozen=True)
class KnownTraps(Columns):
    """Traps around equilibria and cycles, one in each column. An attractor may have several."""

    point: Array
    rows: Array  # (row_length, traps), as in `ode.trap_table`.
    orbits: Orbits  # The attractor in each.
    # A cycle without forcing has its trap on a section through `orbits.state`. For the others, both of these are 0.
    normal: Array  # (n, traps)
    weight: Array  # (n, traps)
    step: Array  # With a looser tolerance than this, members might circle outside the trap for ever.
    spiral_time: Array  # Around an equilibrium: the time of an e-fold of its slow spiral, if it has one; or 0.

    @staticmethod
    def of_equilibria(point: Array, rows: Array, orbits: Orbits, spiral_time: Array) -> KnownTraps:
        """`rows` has the shape (traps, row_length)."""
        normal, weight = np.zeros((2, *orbits.state.shape))
        return KnownTraps(point, rows.T, orbits, normal, weight, np.full(len(point), np.inf), spiral_time)

    @cached_property
    def table(self) -> Array:
        """The rows as the stepper reads them."""
        return np.ascontiguousarray(self.rows.T)


@dataclass(frozen=True)
class PhasePortrait:
    """The arrays have a last axis of points."""

    points: Points
    horizon: Array  # The time up to which members are followed.
    open_ended: bool  # The horizon is only our guess, and may be raised.
    size: Array  # The greatest state among the initial values and equilibria.
    typical: Array  # (n, points): the least size of each state on an equilibrium or attractor that has it, or NaN.
    traps: KnownTraps  # In order of point.
    leads_in: bool  # Members start at time 0 of the equations as typed, and not of the final ones.
    mixed: Array  # The starts may have conserved totals that differ.
    # What pilots have shown:
    expected_time: Array  # By this time, most members are in a trap. It is 0 if nothing is known.
    hopeless: Array  # A pilot stayed undecided however long it was followed.
    clouds: tuple[Cloud, ...] = ()  # The attractors on which motion never repeats.
    starts: int = 1  # How many starts each point has. The more there are, the more a trap may cost.

    @staticmethod
    def of(
        points: Points,
        horizon: Array,
        size: Array,
        typical: Array,
        traps: KnownTraps,
        *,
        open_ended: bool,
        leads_in: bool,
    ) -> PhasePortrait:
        """Return a portrait of which no pilot has told anything yet."""
        nothing = np.zeros(len(points))
        return PhasePortrait(
            points, horizon, open_ended, size, typical, traps, leads_in, nothing == 0, nothing, nothing > 0
        )

    def changed(self, **fields: Any) -> PhasePortrait:
        return dataclasses.replace(self, **fields)

    def with_traps(self, more: KnownTraps) -> PhasePortrait:
        traps = KnownTraps.join([self.traps, more])
        return self.changed(traps=traps.take(np.argsort(traps.point, kind="stable")))

    @cached_property
    def first_trap(self) -> Array:
        """Shape (points + 1,): where each point's traps start."""
        return np.searchsorted(self.traps.point, np.arange(len(self.points) + 1))

    @cached_property
    def trap_counts(self) -> Array:
        """For each point, how many traps it has. Here its clouds count as traps."""
        of_clouds = np.bincount(np.array([cloud.point for cloud in self.clouds], int), minlength=len(self.points))
        return np.asarray(np.diff(self.first_trap) + of_clouds)

    @cached_property
    def has_traps(self) -> Array:
        return np.asarray(np.diff(self.first_trap) > 0)

    @cached_property
    def greatest_parameter(self) -> Array:
        """For each point, the greatest size of a parameter, or 1 if that is more."""
        greatest = np.ones(len(self.points))
        for name, value in self.points.parameters.items():
            if not is_hidden(name):
                greatest = np.fmax(greatest, abs(value))
        return greatest

    @cached_property
    def dwell(self) -> Array:
        """For each point, the longest time that a member must spend on one of its clouds; 0 if it has none."""
        longest = np.zeros(len(self.points))
        for cloud in self.clouds:
            longest[cloud.point] = max(longest[cloud.point], cloud.dwell)
        return longest

    def count_traps(self, which: Array) -> Array:
        """Return for each point how many of its traps are in a mask."""
        return np.bincount(self.traps.point[which], minlength=len(self.points))

    @cached_property
    def sections(self) -> Array:
        """For each point, how many of its traps lie on sections. They are its last ones."""
        return self.count_traps(np.asarray(self.traps.weight.any(axis=0)))

    @cached_property
    def empties_abruptly(self) -> Array:
        """For each point, whether some group can reach 0 in a finite time, as under a constant rate of removal.

        No log scale can follow that. Only a jump or a power in the equations can bring it about.
        """
        points, system = self.points, self.points.model.system
        found = np.zeros(len(points), bool)
        if system.smooth and not any(node.op in ("sqrt", "pow") for node in walk(system.rhs)):
            return found
        usual = abs(points.initial) + np.fmax(self.size, 1e-3)
        times = _PHASES[:, None] * points.period
        for group in map(list, strains(points.model).scales.groups):
            y = np.repeat(usual[:, None], len(times), axis=1)
            y[group] *= _TRACE
            rate = system.slope(y, points.parameters, times)[group].sum(axis=0) / y[group].sum(axis=0)
            found |= (rate < -_ENDLESS_RATE).any(axis=0)
        return found

    @cached_property
    def has_stable_equilibria(self) -> Array:
        return np.asarray((self.count_traps(self.traps.orbits.period == 0) > 0) & (self.points.period == 0))

    @cached_property
    def has_only_equilibria(self) -> Array:
        """For each point, whether it has stable equilibria, and no other attractor that is known."""
        return np.asarray(self.has_stable_equilibria & (self.sections == 0) & (self.dwell == 0))

    @cached_property
    def absent_somewhere(self) -> Array:
        """A mask (groups, points) of the groups that some equilibrium or cycle with a trap lacks."""
        return self._absent_on(np.ones(len(self.traps), bool))

    @cached_property
    def absent_at_rest(self) -> Array:
        """The same for the stable equilibria of points without forcing."""
        return np.asarray(self._absent_on(self.traps.orbits.period == 0) & (self.points.period == 0))

    def _absent_on(self, traps: Array) -> Array:
        groups, greatest = strains(self.points.model).scales.groups, self.traps.orbits.greatest
        lacking = [self.count_traps(traps & ~greatest[list(group)].any(axis=0)) > 0 for group in groups]
        return np.array(lacking, bool).reshape(len(groups), len(self.points))


def default_horizon(points: Points, spectra: Array | None = None, point: Array | None = None) -> Array:
    """Return a horizon for each point, from its slowest rate.

    That is sought among the `spectra` (eigenvalues, count) of equilibria, each at its `point`, and otherwise at the
    initial values.
    """
    rate = np.full(len(points), np.inf)
    if spectra is not None:
        np.minimum.at(rate, point, _slowest_rate(spectra))  # type: ignore[arg-type]
    at = np.flatnonzero(np.isinf(rate))
    jacobian = points.model.system.jacobian(points.initial[:, at], take(points.parameters, at))
    rate[at] = _slowest_rate(eigenvalues(jacobian))
    rate[np.isinf(rate)] = _RATE_WITHOUT_CLUE
    return np.fmax(_HORIZON_E_FOLDS / rate, _HORIZON_PERIODS * points.period)


def _slowest_rate(spectra: Array) -> Array:
    """Return the least rate that is not 0 in each column of eigenvalues, or infinity."""
    least = _ZERO_RATE * abs(spectra).max(axis=0)
    rates = np.where(abs(spectra.real) > least, abs(spectra.real), abs(spectra) / _RADIANS_PER_E_FOLD)
    # Nothing waits for a spiral to wind in to an equilibrium that repels.
    rates = np.where((spectra.real < 0) & (spectra.real > least).any(axis=0), abs(spectra), rates)
    return np.asarray(np.where(rates > least, rates, np.inf).min(axis=0))


def unmapped(points: Points) -> PhasePortrait:
    """Return a portrait that knows no attractor, for members that start under the final equations."""
    n = len(points.initial)
    none = KnownTraps.of_equilibria(np.empty(0, int), np.empty((0, row_length(n))), Orbits.unknown(n, 0), np.empty(0))
    size, typical = abs(points.initial).max(axis=0), np.full(points.initial.shape, np.nan)
    return PhasePortrait.of(points, default_horizon(points), size, typical, none, open_ended=True, leads_in=False)
