"""How accurately members are followed. A verdict needs less than a trajectory does, and least in harmless states."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from dengue_fast._attractors.portrait import PhasePortrait
from dengue_fast._tolerances import COARSE_STEP, EXPLORING_STEP
from dengue_kernels.arrays import Array
from dengue_kernels.ode.accuracy import DEPLETED
from dengue_kernels.ode.solver import Solver

COARSE_DEPLETED = 1e-10  # In the coarse pass, a group goes on a log scale below this share of its typical size.
FINE_DEPLETED = 1e-20  # The same in the other passes.


@dataclass(frozen=True)
class Tolerances:
    """The settings of one pass over some members."""

    step: Array  # (points,): the relative error that a step may make.
    floor: float  # Errors in a state count as absolute below this share of its typical size.
    depleted: float  # A strain or population goes on a log scale below this share of its typical size.
    rests: bool  # One that some stable equilibrium lacks rests there instead, as in `watchers.depletion`.
    is_final: bool  # No finer pass follows.

    def with_step(self, step: Array) -> Tolerances:
        return dataclasses.replace(self, step=step)


def coarse(portrait: PhasePortrait, solver: Solver) -> Tolerances:
    """Return what the user has asked for, or else what is enough for most members.

    Where no attractor is known and no forcing sets the pace, the end has to be read off the trajectory itself, so steps
    are more accurate there. So they are where a trap is too small to be hit otherwise.
    """
    if solver.given_step or solver.rtol is not None or solver.atol is not None:
        return fine(portrait, solver)
    guided = portrait.has_traps | (portrait.dwell > 0) | (portrait.points.period > 0)
    step = np.where(guided, COARSE_STEP, EXPLORING_STEP)
    np.minimum.at(step, portrait.traps.point, portrait.traps.step)
    return Tolerances(step, floor=1e-2, depleted=COARSE_DEPLETED, rests=True, is_final=False)


def fine(portrait: PhasePortrait, solver: Solver) -> Tolerances:
    """Return the tolerances for members that the coarse pass left in doubt, or on which a claim rests."""
    step = np.full(len(portrait.points), np.inf if solver.given_step else solver.local_tolerance)
    depleted = DEPLETED if solver.given_step else FINE_DEPLETED
    return Tolerances(step, floor=1e-6, depleted=depleted, rests=False, is_final=True)
