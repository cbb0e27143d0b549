"""How accurately members are followed. A verdict needs less than a trajectory, and least in harmless states."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from dengue_fast._attractors.portrait import PhasePortrait
from dengue_kernels.arrays import Array
from dengue_kernels.ode.accuracy import DEPLETED
from dengue_kernels.ode.solver import LOCAL_SHARE, Solver

# The tolerance of each step in a first look. An error matters least where one trap awaits all members; more where it
# may tip a member into another basin; and most where there is no trap, and the end is read off the trajectory.
_ONE_TRAP, _RIVALS_OR_SEASONS, _NO_TRAP = 1e-4, 1e-5, 1e-6
_TIGHTER, _LEAST_RTOL = 1e-3, 1e-13  # Times the tolerance, when it is asked whether that decided a member's end.


@dataclass(frozen=True)
class Care:
    tolerance: Array  # (points,)
    floor: float  # Errors in a state count as absolute below this share of its typical size.
    depleted: float  # A strain or population goes on a log scale below this share of its typical size.
    last_word: bool  # No closer look follows.


def first_look(portrait: PhasePortrait, solver: Solver) -> Care:
    """What a user has asked for, or else what is enough for most members."""
    if _is_given(solver):
        return close_look(portrait, solver)
    traps, forced = np.diff(portrait.first_trap), portrait.points.period > 0
    tolerance = np.select([forced | (traps > 1), traps == 1], [_RIVALS_OR_SEASONS, _ONE_TRAP], _NO_TRAP)
    return Care(tolerance, floor=1e-2, depleted=1e-4, last_word=False)


def close_look(portrait: PhasePortrait, solver: Solver) -> Care:
    tolerance = np.full(len(portrait.points), np.inf if solver.given_step else solver.local_tolerance)
    return Care(tolerance, floor=1e-6, depleted=DEPLETED if solver.given_step else 1e-20, last_word=True)


def tighter(solver: Solver) -> Solver:
    """Settings under which members end otherwise only if their first ends were a matter of error."""
    if solver.given_step and solver.dt:
        return dataclasses.replace(solver, dt=solver.dt / 2)
    usual = solver.local_tolerance if _is_given(solver) else _RIVALS_OR_SEASONS
    return dataclasses.replace(solver, rtol=max(usual * _TIGHTER / LOCAL_SHARE, _LEAST_RTOL))


def _is_given(solver: Solver) -> bool:
    return solver.given_step or solver.rtol is not None or solver.atol is not None
