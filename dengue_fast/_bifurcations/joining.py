"""Find the known bifurcation on which a branch ends.

No branch is followed into such a point, where its equations are singular. It stops just short, and says between which
positions the point must lie. The point itself is located on the other branch, on which it is a plain root.
"""

import math
from collections.abc import Sequence

import numpy as np

from dengue_fast._bifurcations import categories
from dengue_fast._bifurcations.branches import PERIOD, POSITION, STABLE, Bifurcation, BranchPiece, Curve, differences
from dengue_kernels.arrays import Array
from dengue_kernels.continuation import stepping

_POSITION_ERROR = 2e-6  # Of a located bifurcation, as seen from another branch.
_EXTRAPOLATION_ERROR = 0.3  # Of the way from the last cycle to a homoclinic end that is approached slowly.
_NEARBY = 0.5  # The greatest relative difference between a branch's last step and the bifurcation on which it ends.
_SAME_PERIOD, _SAME_POINT = 0.1, 1e-3
_BRANCH_POINTS = (categories.PITCHFORK, categories.CYCLE_BRANCH)


def met(known: Sequence[Bifurcation], curve: Curve, stretch: BranchPiece, row: Array) -> Bifurcation | None:
    """Return the nearest bifurcation that explains why the stretch has stopped. `row` is the branch's last."""
    low, high = stretch.window[0] - _POSITION_ERROR, stretch.window[1] + _POSITION_ERROR
    best, least = None, _NEARBY
    for point in known:
        if low <= point.position <= high and _could_end_on(point, curve, stretch.reason, row):
            distance = _distance(point, row, stretch.reason)
            if point.arrivals:  # Of two that coincide, the one that is still free comes first.
                distance += _SAME_POINT
            if distance < least:
                best, least = point, distance
    return best


def _could_end_on(point: Bifurcation, curve: Curve, reason: int, row: Array) -> bool:
    """Whether the point has the right kind, period and face."""
    if abs(as_end(point, row)[PERIOD] / row[PERIOD] - 1) > _SAME_PERIOD:
        return False
    ours, theirs = curve.chart, point.curve.chart
    if reason == stepping.VANISHED:
        invaders = np.flatnonzero(~theirs.present)[theirs.groups == point.critical - theirs.size]
        return bool(invaders.size and ours.present[invaders].all() and ours.present[theirs.present].all())
    if ours.face != theirs.face:
        return False
    if reason == stepping.SHRUNK:
        return point.kind in (categories.HOPF, categories.PERIOD_DOUBLING)
    return point.kind == (categories.CYCLE_BRANCH if curve.of_cycles else categories.PITCHFORK)


def _distance(point: Bifurcation, row: Array, reason: int) -> float:
    """From the greatest values of the states that the point has. One that vanishes on the way rules it out."""
    chart = point.curve.chart
    peaks = abs(differences(chart, row, point.row))[len(chart.present) :][chart.present]
    if not peaks.size:
        return 0.0
    return float(peaks.max() if reason == stepping.VANISHED else peaks.mean())


def same_branch_point(known: Sequence[Bifurcation], point: Bifurcation) -> Bifurcation | None:
    """Two branches that cross each find the point at which they do. Return the first finding, if this is the second."""
    if point.kind not in _BRANCH_POINTS:
        return None
    for other in known:
        on_face = other.critical < len(other.solution.angles)
        crossing = on_face and other.kind in (*_BRANCH_POINTS, categories.TRANSCRITICAL)
        near = crossing and abs(other.position - point.position) < 10 * _POSITION_ERROR
        if near and abs(differences(point.curve.chart, point.row, other.row)).max() < _SAME_POINT:
            return other
    return None


def has_arrived(point: Bifurcation, row: Array) -> bool:
    """Whether the branch that leaves the point by this row is one that is already known to end there."""
    if not point.arrivals or point.kind in (categories.HOPF, categories.PERIOD_DOUBLING):
        return bool(point.arrivals)
    ways = differences(point.curve.chart, np.array([row, *point.arrivals]), point.row)
    return bool((ways[1:] @ ways[0] > 0).any())


def homoclinic_end(known: Sequence[Bifurcation], curve: Curve, stretch: BranchPiece) -> Bifurcation:
    """If the period grows slowly, the cycle ends on a fold or a transcritical point, whose value is known better."""
    row, (low, high) = curve.row(stretch.last), stretch.window
    row[POSITION], row[PERIOD] = (low + high) / 2, math.nan
    doubt = high - low + _EXTRAPOLATION_ERROR * abs(row[POSITION] - stretch.last.position)
    for point in known if stretch.slow_approach else ():
        at_rest = point.kind in (categories.FOLD, categories.TRANSCRITICAL) and not point.curve.of_cycles
        if at_rest and abs(point.position - row[POSITION]) <= doubt:
            row[POSITION] = point.position
            break
    return Bifurcation(categories.HOMOCLINIC, row, curve, stretch.last)


def as_end(point: Bifurcation, neighbour: Array) -> Array:
    """Return the point's row, as the end of another branch whose next row is `neighbour`."""
    row = point.row.copy()
    row[PERIOD] = point.period * (2 if point.kind == categories.PERIOD_DOUBLING else 1)
    if math.isnan(row[PERIOD]):  # Under forcing, infection may oscillate although the state that it invades does not.
        row[PERIOD] = neighbour[PERIOD]
    row[STABLE] = neighbour[STABLE]
    return row
