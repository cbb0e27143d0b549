"""What is known of each parameter point before any of its members runs."""

from dataclasses import dataclass

import numpy as np

from dengue_fast._attractors.limit_sets import Orbits
from dengue_fast._structure.points import Points
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.eigen import eigenvalues
from dengue_kernels.symbolic.system import take

SHAPES = 2  # Of traps around each equilibrium.
_E_FOLDS, _LEAST_PERIODS = 200, 1000  # The default horizon, in units of the slowest rate and of the forcing.
_ROUNDING = 1e-10  # A rate this far below the fastest is taken for 0.
_RADIANS_PER_E_FOLD = 10  # What stands in for the decay of an oscillation that has none,
_RATE_WITHOUT_CLUE = 0.1  # and for the rate where all are 0.


@dataclass(frozen=True)
class PhasePortrait:
    points: Points
    horizon: Array  # (points,): the time up to which members are followed.
    open_ended: bool  # The horizon is only our guess.
    size: Array  # (points,): the greatest state among the initial values and equilibria.
    typical: Array  # (n, points): the least size of each state at an equilibrium that has it, or NaN.
    traps: Array  # (traps, n (n + 2)), as in `watchers.trapping`, in order of point;
    trapped: Orbits  # the equilibrium in each;
    first_trap: Array  # (points + 1,): and where each point's traps start.
    leads_in: bool  # Members start at time 0 of the equations as typed, and not of the final ones.

    @property
    def attractors(self) -> Array:
        """For each point, how many equilibria have traps."""
        return np.diff(self.first_trap) // SHAPES

    def lacks(self, states: tuple[int, ...]) -> Array:
        """For each point, whether these states are all absent from one of those equilibria."""
        before = np.append(0, np.cumsum(~self.trapped.state[list(states)].any(axis=0)))
        return np.diff(before[self.first_trap]) > 0


def default_horizon(points: Points, spectra: Array | None = None, point: Array | None = None) -> Array:
    """From the slowest rate: among `spectra` (eigenvalues, count) at each `point`, and at the initial values."""

    def slowest(values: Array) -> Array:
        least = _ROUNDING * abs(values).max(axis=0)
        rates = np.where(abs(values.real) > least, abs(values.real), abs(values) / _RADIANS_PER_E_FOLD)
        # Nothing waits for a spiral to wind in to an equilibrium that repels.
        rates = np.where((values.real < 0) & (values.real > least).any(axis=0), abs(values), rates)
        return np.where(rates > least, rates, np.inf).min(axis=0)

    rate = np.full(len(points), np.inf)
    if spectra is not None:
        np.minimum.at(rate, point, slowest(spectra))  # type: ignore[arg-type]
    at = np.flatnonzero(np.isinf(rate))
    rate[at] = slowest(eigenvalues(points.model.system.jacobian(points.initial[:, at], take(points.parameters, at))))
    return np.fmax(_E_FOLDS / np.where(np.isinf(rate), _RATE_WITHOUT_CLUE, rate), _LEAST_PERIODS * points.period)


def unmapped(points: Points) -> PhasePortrait:
    """A portrait without traps or lead-in."""
    n = len(points.initial)
    none = Orbits.of(points.model, np.empty((n, 0)))
    size = abs(points.initial).max(axis=0)
    typical, first_trap = np.full(points.initial.shape, np.nan), np.zeros(len(points) + 1, int)
    return PhasePortrait(
        points, default_horizon(points), True, size, typical, np.empty((0, 0)), none, first_trap, False
    )
