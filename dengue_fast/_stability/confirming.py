"""Follow again, with fine tolerances, each start that could be a counterexample."""

import numpy as np

from dengue_fast._attractors import accuracy, outcomes
from dengue_fast._attractors.limit_sets import LimitSets
from dengue_fast._attractors.settling import settle
from dengue_fast._stability.point_analysis import PointAnalysis
from dengue_kernels.arrays import Array
from dengue_kernels.ode.solver import Solver


def confirmed_ends(
    analysis: PointAnalysis, point: Array, sample: Array, start: Array, solver: Solver, unsure: Array
) -> LimitSets:
    """Return the ends of some starts, which are given as to `Atlas.assign`.

    An end that R0 does not predict is confirmed. At the points that are `unsure` of their R0, every end is.
    """
    atlas, known = analysis.atlas, analysis.reproduction
    ends, _ = atlas.assign(point, sample, start, solver)
    if known is not None and not atlas.tolerances.is_final:
        r0, fine = known.r0[point], accuracy.fine(atlas.portrait, solver)
        offends = np.where(ends.outcome == outcomes.DISEASE_FREE, (r0 > 1) & ~ends.orbits.family, r0 < 1)
        # Escapes have had a fine pass already, and chaos would only end at other numbers.
        regular = ends.settled & (ends.outcome != outcomes.UNBOUNDED) & ~ends.orbits.aperiodic
        at = np.flatnonzero((offends | unsure[point]) & regular)
        tolerances = fine.with_step(np.minimum(fine.step, atlas.tolerances.step))
        ends.put(at, settle(atlas.portrait, point[at], start[:, at], solver, tolerances))
    return ends
