"""Steps along a branch of cycles, and the ways in which it can end."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from dengue_fast._bifurcations import locating
from dengue_fast._bifurcations.branches import (
    ESSENTIAL,
    Bifurcation,
    BranchPiece,
    BranchSolution,
    extremes,
    same_solution,
    stability,
)
from dengue_fast._bifurcations.cycles import MOST_INTERVALS, CycleCurve
from dengue_fast._bifurcations.homoclinic import PeriodWatch
from dengue_kernels.arrays import Array
from dengue_kernels.continuation import stepping

_MOST_STEPS, _MOST_FAILURES = 600, 200
_LEAST_STEP = 1e-6
_LONGEST_PERIOD_CHANGE = 0.1  # Of its logarithm, in one step,
_LONGEST_PEAK_CHANGE, _MOST_E_FOLDS = 0.3, 2.5  # and of a state's greatest value: beside its usual size, and itself.
_UNRESOLVED = 3.0  # A step is taken again if an interval then ought to be cut into more than so many.
_SHRINKS_BY = 0.6  # A step takes at most this share of a cycle's `half_turn_gap` away.
# A gap at which a Hopf point or a doubling is near; also as a share of the greatest amplitude so far. It must be
# shrinking at least at the last rate.
_SHRUNK, _SHRUNK_SHARE, _STEEP = 0.02, 0.1, 0.3
_INTERPOLATED = (1 / 3, 2 / 3)  # Shares of each step at which the table has further rows.
_ESCAPE = 1e12
_TURN_MARGIN = 0.15  # Of the way to a turn that is foreseen: how far from it the turn may really be.


class CycleFollower:
    """Takes the steps along one branch of cycles, in the direction of the first solution's tangent."""

    def __init__(self, curve: CycleCurve, start: BranchSolution, length: float, marks: Array) -> None:
        self._curve, self._last, self._length, self._marks = curve, start, length, marks
        self._first, self._first_slope = curve.row(start), float(start.tangent[-1])
        self._bend = np.zeros(len(start.unknowns))  # The change of the tangent along the branch.
        self._before: tuple[BranchSolution, float] | None = None  # The solution before the last, and the step from it.
        self._greatest_amplitude, self._watch = curve.amplitude(start.unknowns, start.mesh), PeriodWatch(curve)
        self._gap, self._wanted = self._gap_and_slope(start), np.empty(0)
        self._rows: list[Array] = []
        self._stretch = BranchPiece(np.empty(0), [], set(), stepping.FULL, start)

    def stretches(self) -> Iterator[BranchPiece]:
        """Each further stretch resumes the last."""
        steps = failures = 0
        while steps < _MOST_STEPS:
            last, length = self._last, min(self._length, self._longest_step())
            if (window := self._turn_ahead(length)) is not None:
                yield self._finished(stepping.TURNING, window)
            new, step, mark = self._attempt(length)
            if new is None:
                self._length, failures = stepping.shorter_length(length, step, mark), failures + 1
                if stepping.is_near_end(last.position, last.tangent[-1]):
                    yield self._finished(stepping.AT_END)
                    return
                if self._length < _LEAST_STEP or failures > _MOST_FAILURES:
                    yield self._given_up(stepping.STALLED)
                    return
                continue
            steps += 1
            self._accept(new, step, length, landed=not math.isnan(mark))
            if (ending := self._ending(last, new)) is not None:
                yield ending
            if not self._adapt_mesh():
                yield self._given_up(stepping.STALLED)
                return
        yield self._given_up(stepping.FULL)

    def _finished(self, reason: int, window: tuple[float, float] = (0.0, 0.0)) -> BranchPiece:
        """Hand over what has been gathered, and begin a new piece."""
        stretch, self._stretch = self._stretch, BranchPiece(np.empty(0), [], set(), stepping.FULL, self._last)
        stretch.table, self._rows = np.reshape(self._rows, (-1, len(self._first))), []
        stretch.reason, stretch.last, stretch.window = reason, self._last, window
        stretch.slow_approach = self._watch.slow_approach
        return stretch

    def _given_up(self, reason: int) -> BranchPiece:
        """The branch may have come as near a homoclinic orbit as the numbers allow."""
        if (window := self._watch.limit(self._last, last_chance=True)) is not None:
            return self._finished(stepping.ENDLESS, window)
        return self._finished(reason)

    def _gap_and_slope(self, solution: BranchSolution) -> tuple[float, float]:
        """The curve's `half_turn_gap`, and its derivative along the branch."""
        curve, nudge = self._curve, 1e-7
        if math.isinf(gap := curve.half_turn_gap(solution.unknowns, solution.mesh)):
            return gap, 0.0
        return gap, (curve.half_turn_gap(solution.unknowns + nudge * solution.tangent, solution.mesh) - gap) / nudge

    def _longest_step(self) -> float:
        """Return the longest step that keeps the drawn branch smooth, and stays short of a Hopf point or a doubling."""
        curve, last = self._curve, self._last
        chart, tiny = curve.chart, 1e-300
        stages, changes = (each[:-2].reshape(-1, chart.size) for each in (last.unknowns, last.tangent))
        at_peaks = stages.argmax(axis=0), np.arange(chart.size)
        shares = np.exp(np.log(chart.sizes) - stages[at_peaks])
        allowed = np.where(
            chart.logarithmic,
            np.minimum(_LONGEST_PEAK_CHANGE * np.maximum(shares, 1.0), _MOST_E_FOLDS),
            _LONGEST_PEAK_CHANGE * np.maximum(abs(stages[at_peaks]), 1.0),
        )
        longest = min(
            float((allowed / (abs(changes[at_peaks]) + tiny)).min()),
            stepping.LONGEST_ADVANCE / (abs(last.tangent[-1]) + tiny),
            _LONGEST_PERIOD_CHANGE / (abs(last.tangent[-2]) + tiny),
        )
        gap, slope = self._gap
        return min(longest, _SHRINKS_BY * gap / -slope) if slope < 0 else longest

    def _turn_ahead(self, length: float) -> tuple[float, float] | None:
        """The positions between which the branch will turn back, if it will within the next step."""
        slope, bend = self._last.tangent[-1], self._bend[-1]
        if not (slope * bend < 0 and abs(slope) < 1.5 * length * abs(bend)):
            return None
        way = -slope * slope / bend / 2
        return self._last.position + way - _TURN_MARGIN * abs(way), self._last.position + way + _TURN_MARGIN * abs(way)

    def _attempt(self, length: float) -> tuple[BranchSolution | None, float, float]:
        """The next solution, or None if this step is too long; the step's length; and the mark it is on, or NaN."""
        curve, last, marks = self._curve, self._last, self._marks
        mesh, slope = last.mesh, float(last.tangent[-1])
        step, mark = stepping.aim(marks, last.position, slope, self._bend[-1], length)
        lands = not math.isnan(mark)
        guess = last.unknowns + step * (last.tangent + 0.5 * step * self._bend)
        if lands:
            guess[-1] = mark
        new = curve.at_position(guess, mesh, slope) if lands else curve.corrected(guess, last.tangent, mesh)
        return (new if new is not None and self._is_sound(new, step, mark) else None), step, mark

    def _is_sound(self, new: BranchSolution, step: float, mark: float) -> bool:
        """Whether the step to `new` stayed on this branch, passed no mark, hid no bifurcation, and suits the mesh."""
        curve, last = self._curve, self._last
        if curve.product(last.tangent, new.tangent, new.mesh) < math.cos(stepping.SHARPEST_TURN):
            return False
        moved = curve.length(new.unknowns - last.unknowns - step * last.tangent, new.mesh)
        if moved > stepping.FARTHEST_CORRECTION * step + _LEAST_STEP:
            return False
        slopes = last.tangent[-1], new.tangent[-1]
        if math.isnan(mark) and stepping.passes_mark(self._marks, last.position, new.position, *slopes, step):
            return False
        if mark in (0.0, 1.0) and stepping.has_collapsed(last.growth, new.growth):
            return False
        if self._before and step > 100 * stepping.FINEST_SEARCH:
            before, earlier_step = self._before
            if stepping.may_hide_crossings(before.growth, last.growth, new.growth, step / earlier_step, slopes[0]):
                return False
        self._wanted = curve.wanted_intervals(new.unknowns, new.mesh)
        return bool(self._wanted.max() <= _UNRESOLVED or step < 100 * stepping.FINEST_SEARCH)

    def _accept(self, new: BranchSolution, step: float, planned: float, landed: bool) -> None:
        """Locate the bifurcations within the step to `new`, add its rows to the table, and plan the next step."""
        curve, last, stretch = self._curve, self._last, self._stretch
        found = locating.crossings(curve, last, new)
        stretch.caveats |= found.caveats
        rows_before = len(self._rows)
        stretch.bifurcations += [point for point in found.points if isinstance(point, Bifurcation)]
        points: list[BranchSolution | Bifurcation] = [last, *found.points, new]
        for start, stop in itertools.pairwise(points):
            ends = [point.solution if isinstance(point, Bifurcation) else point for point in (start, stop)]
            if ends[0] is not ends[1] and not found.caveats:
                stable = stability((stop if isinstance(stop, BranchSolution) else ends[0]).growth.max())
                self._rows += [
                    curve.row_of(curve.interpolated(ends[0], ends[1], share), new.mesh, stable)
                    for share in _INTERPOLATED
                ]
            self._rows.append(stop.row if isinstance(stop, Bifurcation) else curve.row(stop))
        self._rows[-1][ESSENTIAL], stretch.last_step_rows = landed, len(self._rows) - rows_before
        if landed or new.growth.max() < 0:
            stretch.landed.append(new)
        turn = math.acos(min(curve.product(last.tangent, new.tangent, new.mesh), 1.0))
        self._length = stepping.next_length(planned, step, turn, new.iterations)
        self._gap = self._gap_and_slope(new)
        self._greatest_amplitude = max(self._greatest_amplitude, curve.amplitude(new.unknowns, new.mesh))
        self._bend, self._before, self._last = (new.tangent - last.tangent) / step, (last, step), new

    def _ending(self, last: BranchSolution, new: BranchSolution) -> BranchPiece | None:
        """The stretch, if the step from `last` to `new` may have ended it."""
        curve, chart, row = self._curve, self._curve.chart, self._rows[-1]
        slopes = float(last.tangent[-1]), float(new.tangent[-1])
        if not 0 < new.position < 1:
            return self._finished(stepping.AT_END)
        if row[0] == self._first[0] and slopes[1] * self._first_slope > 0 and same_solution(chart, row, self._first):
            return self._finished(stepping.CLOSED)
        if (extremes(row)[1] > _ESCAPE * chart.family.sizes).any():
            return self._finished(stepping.ESCAPED)
        changes = new.tangent[:-2].reshape(-1, chart.size)
        if abs(slopes[0]) < stepping.SETTLED_POSITION and abs(new.tangent[-2]) < 1e-3 and chart.logarithmic.any():
            uniform = np.ptp(changes, axis=0).max() < 1e-2
            if uniform and stepping.only_vanishes(changes.mean(axis=0), slopes[1]):
                return self._finished(stepping.VANISHED)
        gap, slope = self._gap
        if slope < -_STEEP and gap < min(_SHRUNK, _SHRUNK_SHARE * self._greatest_amplitude):
            way = slopes[1] * gap / -slope  # The position goes with the square of the gap.
            return self._finished(stepping.SHRUNK, (new.position + min(way, 0), new.position + max(way, 0)))
        if not curve.forcing:
            self._watch.note(new)
            if (window := self._watch.limit(new)) is not None:
                return self._finished(stepping.ENDLESS, window)
        unstable = sum(
            int((each.growth[: len(each.angles)] > 0).sum()) - locating.flips(curve, each) for each in (last, new)
        )
        if slopes[0] * slopes[1] < 0 and min(map(abs, slopes)) > stepping.NO_TURN and unstable % 2 == 0:
            return self._finished(stepping.TURNED, locating.turning_window(curve, last, new))
        return None

    def _adapt_mesh(self) -> bool:
        """Move the last solution to a better mesh, if there is one. Give False if it would need too many intervals."""
        curve, last = self._curve, self._last
        if (mesh := curve.better_mesh(self._wanted, last.mesh)) is None:
            return True
        if len(mesh) > MOST_INTERVALS:
            return False
        guess = curve.moved(last.unknowns, last.mesh, mesh)
        tangent, bend = (
            curve.moved_change(each, last.unknowns, last.mesh, mesh) for each in (last.tangent, self._bend)
        )
        on_mark = last.position in self._marks
        moved = curve.at_position(guess, mesh, last.tangent[-1]) if on_mark else curve.corrected(guess, tangent, mesh)
        # A bifurcation that lies between the two meshes would be missed or counted twice. The old one then serves on.
        if moved is not None and not locating.differ(curve, last, moved) and moved.tangent[-1] * last.tangent[-1] > 0:
            self._last, self._bend = moved, bend
        return True
