"""From the ways in which a point's starts end, to its verdicts. Each function returns a value for each point."""

import numpy as np

from dengue_fast._attractors import outcomes
from dengue_fast._stability.counting import OutcomeCounts
from dengue_kernels.arrays import Array

DISEASE_VERDICTS = ("dies_out", "persists", "depends_on_start", "undecided")  # A name's place is its stored code.
_DIES_OUT, _PERSISTS, _DEPENDS, _UNDECIDED = range(len(DISEASE_VERDICTS))


def verdict(ends: OutcomeCounts, unsure: Array) -> Array:
    """Return where all starts end, as a code of `outcomes.VERDICTS`.

    `ends` are those that were decided, and `unsure` marks the points that have others, or no start.
    """
    only = np.zeros(len(unsure), np.int8)
    only[ends.point] = outcomes.VERDICT_OF_OUTCOME[ends.kind]
    several = np.bincount(ends.point, minlength=len(unsure)) > 1
    return np.select([several, unsure], [outcomes.MULTISTABLE, outcomes.VERDICTS.index("undecided")], only)


def disease_verdict(ends: OutcomeCounts, unsure: Array) -> Array:
    """Return what becomes of the infection, from the same arguments. Growth without bound says nothing of that."""
    dies, lasts, unbounded = (
        np.bincount(ends.point, np.isin(ends.kind, kinds), len(unsure)) > 0
        for kinds in (outcomes.DISEASE_FREE, outcomes.PERSISTING, outcomes.UNBOUNDED)
    )
    return np.select([dies & lasts, unsure | unbounded, dies], [_DEPENDS, _UNDECIDED, _DIES_OUT], _PERSISTS)


def commonest(ends: OutcomeCounts, points: int) -> Array:
    """Return the greatest number of sampled starts that end in one way."""
    counts = np.zeros(points)
    np.maximum.at(counts, ends.point, ends.count)
    return counts
