"""How accurately members are followed. A verdict needs less than a trajectory, and least in harmless states."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from dengue_fast._attractors.portrait import PhasePortrait
from dengue_kernels.arrays import Array
from dengue_kernels.ode.accuracy import DEPLETED
from dengue_kernels.ode.solver import Solver

# The tolerance of each step in a first look. An error matters least where one trap awaits all members; more where it
# may tip a member into another basin; and most where there is no trap, and the end is read off the trajectory.
_ONE_TRAP, _SEASONS, _RIVALS, _NO_TRAP = 1e-4, 1e-4, 1e-5, 1e-6
_TIGHTER, _LEAST_TOLERANCE = 1e-3, 1e-14


@dataclass(frozen=True)
class Tolerances:
    tolerance: Array  # (points,)
    floor: float  # Errors in a state count as absolute below this share of its typical size.
    depleted: float  # A strain or population goes on a log scale below this share of its typical size.
    rests: bool  # One that some trap lacks rests there instead, as in `watchers.depletion`.
    is_final: bool  # No closer look follows.


def coarse(portrait: PhasePortrait, solver: Solver) -> Tolerances:
    """What a user has asked for, or else what is enough for most members."""
    if solver.given_step or solver.rtol is not None or solver.atol is not None:
        return fine(portrait, solver)
    traps, forced = portrait.attractors, portrait.points.period > 0
    tolerance = np.select([forced, traps > 1, traps == 1], [_SEASONS, _RIVALS, _ONE_TRAP], _NO_TRAP)
    return Tolerances(tolerance, floor=1e-2, depleted=1e-4, rests=True, is_final=False)


def fine(portrait: PhasePortrait, solver: Solver) -> Tolerances:
    tolerance = np.full(len(portrait.points), np.inf if solver.given_step else solver.local_tolerance)
    return Tolerances(
        tolerance, floor=1e-6, depleted=DEPLETED if solver.given_step else 1e-20, rests=False, is_final=True
    )


def tightened(portrait: PhasePortrait, solver: Solver) -> Tolerances:
    """Members end otherwise under this than under the first look only if their ends are a matter of error."""
    first = coarse(portrait, solver)
    return dataclasses.replace(first, tolerance=np.maximum(first.tolerance * _TIGHTER, _LEAST_TOLERANCE))


ToleranceRule: TypeAlias = Callable[[PhasePortrait, Solver], Tolerances]
