"""The rules for the length of a step along a branch, which equilibria and cycles share.

The parameter is given as its *position* in the range, from 0 to 1. A *mark* is a position on which every branch that
passes it has a point. The ends of the range are marks. The functions here are plain enough for Numba to compile.
"""

import math

from dengue_kernels.arrays import Array

# Why a run of steps has stopped.
AT_END, FULL, STALLED, TURNED, VANISHED, ESCAPED, CLOSED = range(7)
RESUMED = 7  # It goes on beyond a kink.
TURNING, SHRUNK, ENDLESS = range(8, 11)  # For cycles: about to turn, shrunk to a point, and of unbounded period.

FIRST_STEP = 0.02  # The length of a branch's first step.
LEAST_STEP = 1e-9  # A branch that needs a shorter step has stalled.
LONGEST_ADVANCE = 1 / 32  # Of the position, in one step.
SHARPEST_TURN = 0.3  # Radians between the tangents at the two ends of a step.
FARTHEST_CORRECTION = 0.2  # Of the step. A point that Newton's method moves further may be on another branch.
_REACH = 1.25  # A step is stretched by up to this factor, to land on a mark.
_NEAR_END = 1e-5  # A branch whose step fails this near an end of the range has reached that end.
_CLOSING_IN = 0.75  # After a failed step onto an end of the range, the next is this share of it.
FINEST_SEARCH = 1e-4  # Steps are not cut below this length to look for hidden bifurcations.
SETTLED_POSITION = 1e-6  # The change of the position for each e-fold of states that vanish.
NO_TURN = 1e-9  # A smaller change of the position along a branch may be rounding.
_ON_MARK = 1e-7
_USUAL_TURN = 0.17  # Steps are sized so that the tangent turns by about so many radians in each.
_MOST_GROWTH = 2.0  # A step is longer than the one before by at most this factor,
_EASY_ITERATIONS = 5  # and only if Newton's method took at most so many iterations.
_OFF_LINE = 0.9  # The relative error that is allowed in the linear prediction of a growth rate.
_OFF_EXPONENTIAL = 0.2  # The same for the exponential one.
_SLOW_POSITION = 0.02
_COLLAPSE = 1e-6  # A growth rate that shrinks by this factor in one step has become 0.
_FALLING = -1e-2  # A state is falling if its component of the unit tangent is below this,
_RESTING = 1e-3  # and at rest if the size of that component is below this.


def aim(marks: Array, position: float, slope: float, bend: float, length: float) -> tuple[float, float]:
    """The length of the next step, and the mark on which it is to land, or NaN.

    `slope` and `bend` are the position's first and second derivatives along the branch, and `marks` rise.
    """
    advance, found = length * (slope + 0.5 * length * bend), math.nan
    for mark in marks if advance * slope > 0.0 else marks[:0]:
        way = mark - position
        if abs(way) > _ON_MARK and 0.0 < way / advance <= _REACH and not abs(found - position) < abs(way):
            found = mark
    return (length if math.isnan(found) else length * (found - position) / advance), found


def passes_mark(marks: Array, start: float, stop: float, first_slope: float, last_slope: float, length: float) -> bool:
    """Whether a step between these positions has left the range or passed a mark, or may have if it turned back."""
    farthest = stop
    if first_slope * last_slope < 0.0:  # The branch stays within the tangents at the step's ends.
        way = (stop - start - last_slope * length) / (first_slope - last_slope)
        farthest = start + first_slope * min(max(way, 0.0), length)
    for mark in marks:
        going_out = abs(mark - start) > _ON_MARK and (mark - start) * (farthest - mark) >= 0.0
        coming_back = abs(mark - farthest) > _ON_MARK and (mark - farthest) * (stop - mark) >= 0.0
        if going_out or coming_back:
            return True
    return not 0.0 <= stop <= 1.0


def is_near_end(position: float, slope: float) -> bool:
    """Whether a branch that can go no further has reached the end of the range, at which it may be degenerate."""
    return (1.0 - position if slope > 0.0 else position) < _NEAR_END


def may_hide_crossings(before: Array, last: Array, new: Array, ratio: float, slope: float) -> bool:
    """Whether a growth rate may have passed 0 and come back between the points `last` and `new`.

    It may if the line from the point `before` misses it by about its distance from 0. Where the position hardly moves,
    as beside a transcritical point, a rate may also go with an exponential. `ratio` is the length of the step over
    that of the one before, and `slope` is that of the position.
    """
    for j in range(len(new)):
        miss = abs(new[j] - last[j] - ratio * (last[j] - before[j]))
        if last[j] * new[j] <= 0.0 or miss <= _OFF_LINE * max(abs(last[j]), abs(new[j])):
            continue
        if abs(slope) > _SLOW_POSITION or before[j] * last[j] <= 0.0:
            return True
        if abs(math.log(new[j] / last[j]) - ratio * math.log(last[j] / before[j])) > _OFF_EXPONENTIAL:
            return True
    return False


def has_collapsed(last: Array, new: Array) -> bool:
    """Whether a growth rate has become 0, as it does where a parameter of 0 makes a line of equilibria."""
    for j in range(len(new)):  # noqa: SIM110 (Numba has no generator expressions)
        if abs(new[j]) < _COLLAPSE * abs(last[j]):
            return True
    return False


def next_length(planned: float, step: float, turn: float, iterations: int) -> float:
    """Return the length of the step after one that turned by this angle and took so many Newton iterations.

    A step that a mark has made shorter than `planned` does not shorten the next.
    """
    most = _MOST_GROWTH if iterations <= _EASY_ITERATIONS else 1.0
    return min(most * max(planned, step), step * _USUAL_TURN / max(turn, 1e-9))


def shorter_length(planned: float, step: float, mark: float) -> float:
    """Return the length to try after a step has failed.

    If that was to land on an end of the range, the next goes most of the way there.
    """
    return (_CLOSING_IN if mark == 0.0 or mark == 1.0 else 0.5) * min(planned, step)


def only_vanishes(tangent: Array, position_slope: float) -> bool:
    """Whether all that happens along a branch is that some logarithms fall. `tangent` has an entry for each state."""
    falling = False
    for slope in tangent:
        if slope < _FALLING:
            falling = True
        elif abs(slope) > _RESTING:
            return False
    return falling and abs(position_slope) < SETTLED_POSITION
