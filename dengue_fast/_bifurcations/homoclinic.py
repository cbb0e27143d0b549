"""Recognise that a branch of cycles ends on an orbit of infinite period, and find the parameter at which it does.

Such a cycle spends ever longer beside an equilibrium, while the parameter converges: exponentially in the period if
that equilibrium is a saddle, and as a power of the period if it is itself at a fold or a transcritical point. The
limit is extrapolated at every step, and is accepted once it has stopped changing.
"""

import math

import numpy as np

from dengue_fast._bifurcations.branches import BranchSolution
from dengue_fast._bifurcations.cycles import CycleCurve

_GROWTH = math.log(1.3)  # The period grows by this factor while the limit is watched.
# How much the limit may change meanwhile, beside the parameter's value and beside the branch's extent. A branch that
# can be followed no further is allowed some more.
_OF_VALUE, _OF_EXTENT, _LAST_CHANCE = 1e-4, 2e-3, 20
_LINGERS = 0.05  # The least speed on the cycle, in its own extents for each period.
_LEAST_POWER, _SLOW_POWER = 0.5, 3.0  # Of the period, by which the distance to the limit shrinks.


class PeriodWatch:
    """Keeps the periods and positions along a branch of cycles, and extrapolates them to an infinite period."""

    def __init__(self, curve: CycleCurve) -> None:
        self._curve, self.slow_approach = curve, False
        self._positions: list[float] = []
        self._growing: list[tuple[float, float, float]] = []  # The log of the period, the position's slope, the limit.

    def note(self, solution: BranchSolution) -> None:
        """Take in the branch's next solution."""
        self._positions.append(solution.position)
        if solution.tangent[-2] <= 0:
            self._growing.clear()
            return
        log_period, slope = float(solution.unknowns[-2]), float(solution.tangent[-1] / solution.tangent[-2])
        limit, self.slow_approach = solution.position, False
        if self._growing and slope * self._growing[-1][1] > 0 and log_period > self._growing[-1][0]:
            power = math.log(self._growing[-1][1] / slope) / (log_period - self._growing[-1][0])
            if power > _LEAST_POWER:
                limit, self.slow_approach = limit + slope / power, power < _SLOW_POWER
        self._growing.append((log_period, slope, limit))

    def limit(self, solution: BranchSolution, last_chance: bool = False) -> tuple[float, float] | None:
        """Positions on either side of the limit, at the distance by which it has lately changed; or None."""
        if not self._growing or self._growing[-1][0] - self._growing[0][0] < _GROWTH:
            return None
        log_periods, _, limits = np.array(self._growing).T
        change = float(np.ptp(limits[np.searchsorted(log_periods, log_periods[-1] - _GROWTH, "right") - 1 :]))
        limit, span = float(limits[-1]), self._curve.chart.family.span
        allowed = min(_OF_VALUE * span.relative(limit), _OF_EXTENT * float(np.ptp(self._positions)))
        if change > allowed * (_LAST_CHANCE if last_chance else 1) or not 0 < limit < 1 or not self._lingers(solution):
            return None
        return limit - change, limit + change

    def _lingers(self, solution: BranchSolution) -> bool:
        """Whether the cycle nearly comes to rest. One that only grows suddenly, as a canard does, does not."""
        curve, chart = self._curve, self._curve.chart
        states = chart.states(curve.stages(solution.unknowns).reshape(-1, chart.size))
        speeds = abs(curve.collocation(solution.unknowns, solution.mesh).rates) * chart.stretches(states)
        extents = np.ptp(states[:, chart.present], axis=0) + 1e-6 * abs(states[:, chart.present]).max(axis=0)
        return bool((speeds / (extents + 1e-300)).max(axis=1).min() * curve.period(solution.unknowns) < _LINGERS)
