"""Which starts are followed again more closely: those on which a claim rests, and a sample of the rest."""

import dataclasses

import numpy as np

from dengue_fast._attractors import accuracy, limit_sets, outcomes
from dengue_fast._attractors.limit_sets import LimitSets
from dengue_fast._attractors.settling import settle
from dengue_fast._stability.counting import end_alike
from dengue_fast._stability.point_analysis import PointAnalysis
from dengue_kernels.arrays import Array
from dengue_kernels.ode.solver import Solver
from dengue_kernels.scramble import uniform

# The sample is about this share of a point's starts, and between these numbers of them. It is smaller where just one
# attractor is known.
_SAMPLE, _SAMPLE_BESIDE_ONE_TRAP = (1 / 64, 16, 256), (1 / 256, 4, 64)


def confirmed_ends(analysis: PointAnalysis, point: Array, start: Array, solver: Solver, unsure: Array) -> LimitSets:
    """As `settle`, with a close look at each end that could be a counterexample.

    At the points that are `unsure` of their R0, any could.
    """
    portrait, known = analysis.portrait, analysis.reproduction
    if known is None:
        return settle(portrait, point, start, solver, accuracy.fine)
    ends, r0 = settle(portrait, point, start, solver), known.r0[point]
    if not accuracy.coarse(portrait, solver).is_final:
        offends = np.where(ends.outcome == outcomes.DISEASE_FREE, (r0 > 1) & ~ends.orbits.family, r0 < 1)
        at = np.flatnonzero((offends | unsure[point]) & _is_regular(ends))
        ends.put(at, settle(portrait, point[at], start[:, at], solver, accuracy.fine))
    return ends


def sensitive_starts(
    analysis: PointAnalysis, point: Array, start: Array, ends: LimitSets, sample: Array, starts: int, solver: Solver
) -> Array:
    """Shape (2, points): how many starts were tried again more tightly, and how many of them then ended otherwise.

    `sample` is each member's place among the `starts` of its point.
    """
    portrait = analysis.portrait
    usual, small = (
        np.clip(share * starts, least, most) / starts for share, least, most in (_SAMPLE, _SAMPLE_BESIDE_ONE_TRAP)
    )
    share = np.where(portrait.attractors[point] == 1, small, usual)
    tried = ((uniform(14, sample) < share) | (sample == 0)) & (ends.cause == limit_sets.SETTLED)
    at = np.flatnonzero(tried & _is_regular(ends))
    halved = dataclasses.replace(solver, dt=solver.dt / 2) if solver.given_step and solver.dt else solver
    again = settle(portrait, point[at], start[:, at], halved, accuracy.tightened)
    changed = at[~end_alike(ends.take(at), again) & (again.cause == limit_sets.SETTLED)]
    return np.array([np.bincount(point[which], minlength=len(portrait.points)) for which in (tried, changed)])


def _is_regular(ends: LimitSets) -> Array:
    """The others have had two looks already."""
    return np.asarray(
        (ends.cause == limit_sets.SETTLED) & ~np.isin(ends.outcome, (outcomes.IRREGULAR, outcomes.UNBOUNDED))
    )
