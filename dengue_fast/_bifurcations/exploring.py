"""Put one diagram together: follow each solution that is on no branch yet, and all that leaves a bifurcation."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from dengue_fast._bifurcations import categories, seeds, switching
from dengue_fast._bifurcations.branches import (
    ESSENTIAL,
    PERIOD,
    POSITION,
    STABLE,
    Bifurcation,
    Branch,
    Curve,
    Solution,
    Stretch,
    differences,
    same_solution,
)
from dengue_fast._bifurcations.charts import Chart
from dengue_fast._bifurcations.cycle_following import CycleFollower
from dengue_fast._bifurcations.cycles import CycleCurve
from dengue_fast._bifurcations.equilibria import EquilibriumCurve
from dengue_fast._bifurcations.family import Family
from dengue_kernels.arrays import Array
from dengue_kernels.continuation import stepping

_POSITION_ERROR = 2e-6  # Of a located bifurcation, as seen from another branch.
_VANISHING_WINDOW = 1e-4  # How far a transcritical point may be from the last step of a branch that ends on it.
_SLOW_WINDOW = 5  # Times the uncertainty of a homoclinic end: how far it may be from the bifurcation that causes it.
_NEARBY = 0.5  # The greatest relative difference between a branch's last step and the bifurcation on which it ends.
_SAME_PERIOD, _SAME_POINT = 0.1, 1e-3
_UNSTABLE = 1e-4  # A growth rate that is clearly above 0 at a bifurcation.
_BRANCH_POINTS = (categories.PITCHFORK, categories.CYCLE_BRANCH)
_PLAIN_ENDS = {
    stepping.AT_END: categories.AT_RANGE,
    stepping.CLOSED: categories.CLOSED,
    stepping.ESCAPED: categories.UNBOUNDED,
    stepping.FULL: categories.STEP_LIMIT,
}


@dataclass(frozen=True)
class Limits:
    cycles: bool  # Whether they are followed.
    doublings: int  # So many period doublings in a row are followed.
    branches: int


@dataclass
class _Half:
    """A branch from its first solution on, in one direction."""

    tables: list[Array] = field(default_factory=list)
    end: int = categories.STEP_LIMIT
    bifurcations: list[Bifurcation] = field(default_factory=list)
    landed: list[Solution] = field(default_factory=list)


class Diagram:
    def __init__(self, family: Family, limits: Limits) -> None:
        self.family, self.limits = family, limits
        self.branches: list[Branch] = []
        self.bifurcations: list[Bifurcation] = []
        self.caveats: set[str] = set()
        self._unexplored: list[Bifurcation] = []
        self._begun = 0  # Branches, with those that are still being followed.

    def add_equilibria(self, states: Array, positions: Array) -> None:
        """Make sure that each of the states (count, n), at its mark, is on a branch."""
        rows = np.column_stack([positions, np.full((len(states), 3), np.nan), states, states])
        waiting, compared = np.argsort((states != 0).sum(axis=1), kind="stable"), 0
        while waiting.size:
            seed, waiting = waiting[0], waiting[1:]
            curve = EquilibriumCurve(Chart(self.family, states[seed, None], positions[seed]))
            if (solution := curve.through(states[seed], positions[seed])) is None:
                self.caveats.add("jumps" if self.family.system.jumps else "not_isolated")
                continue
            self.add(curve, solution)
            self.explore(cycles=False)
            if new := self.branches[compared:]:
                waiting, compared = waiting[~_on_branches(new, rows[waiting])], len(self.branches)

    def add(self, curve: Curve, solution: Solution, doublings: int = 0) -> None:
        """Follow the branch through a solution both ways, unless it is known."""
        row = curve.row(solution)
        row[ESSENTIAL] = True
        if _on_branches(self.branches, row[None])[0] or not self._has_room():
            return
        marks = self.family.span.marks
        if solution.position not in marks:  # A closed branch is recognised when it lands on its first solution.
            marks = np.sort(np.append(marks, solution.position))
        onward = self._follow(curve, solution, stepping.FIRST_STEP, marks, doublings)
        back = _Half(end=categories.CLOSED)
        if onward.end != categories.CLOSED:
            back = self._follow(curve, solution.reversed(), stepping.FIRST_STEP, marks, doublings)
        table = np.concatenate([*(table[::-1] for table in back.tables[::-1]), row[None], *onward.tables])
        found, landed = back.bifurcations + onward.bifurcations, [*back.landed, solution, *onward.landed]
        self._keep(Branch(table, (back.end, onward.end), curve, found, landed))

    def explore(self, cycles: bool = True) -> None:
        """Follow the branches that leave the bifurcations found so far, first of all where stability is lost."""
        while ready := [point for point in self._unexplored if cycles or point.kind != categories.HOPF]:
            point = min(ready, key=lambda point: (point.doublings, int((point.solution.growth > _UNSTABLE).sum())))
            self._unexplored.remove(point)
            doublings = point.doublings + (point.kind == categories.PERIOD_DOUBLING)
            for departure in switching.departures(point, self.limits.cycles):
                if departure is None:
                    self.caveats.add("lost")
                elif self._has_arrived(point, departure.curve.row(departure.solution)):
                    continue
                elif doublings > self.limits.doublings:
                    self.caveats.add("cascade")
                elif self._has_room():
                    self._leave(point, departure, doublings)

    def _has_room(self) -> bool:
        if self._begun >= self.limits.branches:
            self.caveats.add("overflow")
            return False
        self._begun += 1
        return True

    def _has_arrived(self, point: Bifurcation, row: Array) -> bool:
        """Whether the branch that leaves the point by this row is one that is known to end there."""
        if not point.arrivals or point.kind in (categories.HOPF, categories.PERIOD_DOUBLING):
            return bool(point.arrivals)
        ways = differences(point.curve.chart, np.array([row, *point.arrivals]), point.row)
        return bool((ways[1:] @ ways[0] > 0).any())

    def _leave(self, point: Bifurcation, departure: switching.Departure, doublings: int) -> None:
        curve, first = departure.curve, departure.curve.row(departure.solution)
        half = self._follow(curve, departure.solution, departure.step, self.family.span.marks, doublings)
        table = np.concatenate([_as_end(point, first)[None], first[None], *half.tables])
        self._keep(Branch(table, (categories.AT_BIFURCATION, half.end), curve, half.bifurcations, half.landed))

    def _keep(self, branch: Branch) -> None:
        table = branch.table
        if rivals := [other for other in self.branches if other.curve.chart.face == branch.curve.chart.face]:
            on_marks = table[np.isin(table[:, POSITION], self.family.span.sample_positions)]
            if len(on_marks) and _on_branches(rivals, on_marks).all():  # It was reached in another way before.
                self._begun -= 1
                return
        if branch.ends[0] > branch.ends[1]:
            branch.table, branch.ends = table[::-1], branch.ends[::-1]
        if branch.ends[1] >= categories.AT_JUMP:
            self.caveats.add("jumps" if branch.ends[1] == categories.AT_JUMP else "lost")
        self.branches.append(branch)
        for point in branch.bifurcations:
            if (known := self._same_branch_point(point)) is not None:
                place = int(np.flatnonzero(table[:, POSITION] == point.position)[0])
                known.arrivals += [table[max(place - 1, 0)], table[min(place + 1, len(table) - 1)]]
            else:
                self.bifurcations.append(point)
                self._unexplored.append(point)

    def _same_branch_point(self, point: Bifurcation) -> Bifurcation | None:
        """Two branches that cross each find the point at which they do."""
        if point.kind not in _BRANCH_POINTS:
            return None
        for known in self.bifurcations:
            on_face = known.critical < len(known.solution.angles)
            crossing = on_face and known.kind in (*_BRANCH_POINTS, categories.TRANSCRITICAL)
            near = crossing and abs(known.position - point.position) < 10 * _POSITION_ERROR
            if near and abs(differences(point.curve.chart, point.row, known.row)).max() < _SAME_POINT:
                return known
        return None

    def _follow(self, curve: Curve, start: Solution, step: float, marks: Array, doublings: int) -> _Half:
        half = _Half()
        for stretch in _stretches(curve, start, step, marks):
            self.caveats |= stretch.caveats
            half.tables.append(stretch.table)
            half.bifurcations += stretch.bifurcations
            half.landed += stretch.landed
            if (end := self._end(curve, stretch, half, doublings)) is not None:
                half.end = end
                break
        for point in half.bifurcations:
            point.doublings = doublings
        return half

    def _end(self, curve: Curve, stretch: Stretch, half: _Half, doublings: int) -> int | None:
        """Why the branch stops after this stretch, or None if it goes on. What it ends on is added to `half`."""
        reason, last = stretch.reason, stretch.last
        if reason in _PLAIN_ENDS:
            return _PLAIN_ENDS[reason]
        if reason == stepping.STALLED:
            return categories.AT_JUMP if self.family.system.jumps_move else categories.LOST
        if reason == stepping.RESUMED:
            return None
        if reason == stepping.ENDLESS:
            half.bifurcations.append(self._homoclinic(curve, stretch))
            return categories.AT_HOMOCLINIC
        if reason == stepping.VANISHED:
            stretch.window = last.position - _VANISHING_WINDOW, last.position + _VANISHING_WINDOW
        approach = np.concatenate(half.tables)
        if reason == stepping.TURNED:  # The last step has gone through the point, and on along the twin branch.
            approach = approach[: -stretch.last_step_rows]
        row = approach[-1] if len(approach) else curve.row(last)
        point = self._met(curve, stretch, row)
        if point is None and reason != stepping.TURNING and (parent := seeds.parent(curve, stretch)) is not None:
            self.add(*parent, max(doublings - 1, 0))
            point = self._met(curve, stretch, row)
        if point is not None:
            point.arrivals.append(row)
            half.tables = [approach, _as_end(point, row)[None]]
            return categories.AT_BIFURCATION
        if reason == stepping.VANISHED:
            at_end = min(last.position, 1 - last.position) < _VANISHING_WINDOW
            return categories.AT_RANGE if at_end else categories.AT_BOUNDARY
        if reason == stepping.SHRUNK:
            return categories.LOST
        if reason == stepping.TURNED:
            self.caveats.add("unlocated")
        return None

    def _met(self, curve: Curve, stretch: Stretch, row: Array) -> Bifurcation | None:
        """The known bifurcation on which a branch ends whose last row this is."""
        if stretch.reason == stepping.VANISHED:  # With each kind: how many of its periods this branch's cycles have.
            kinds = {categories.TRANSCRITICAL: 1}
        elif stretch.reason == stepping.SHRUNK:
            kinds = {categories.HOPF: 1, categories.PERIOD_DOUBLING: 2}
        else:
            kinds = {categories.CYCLE_BRANCH if curve.of_cycles else categories.PITCHFORK: 1}
        low, high = stretch.window[0] - _POSITION_ERROR, stretch.window[1] + _POSITION_ERROR
        best, least = None, math.inf
        for point in self.bifurcations:
            if point.kind not in kinds or not low <= point.position <= high:
                continue
            if abs(kinds[point.kind] * point.period / row[PERIOD] - 1) > _SAME_PERIOD:
                continue
            present, chart = point.curve.chart.present, point.curve.chart
            if stretch.reason == stepping.VANISHED:
                invaders = np.flatnonzero(~present)[chart.groups == point.critical - chart.size]
                if not (
                    invaders.size and (curve.chart.present >= present).all() and curve.chart.present[invaders].all()
                ):
                    continue
            elif (present != curve.chart.present).any():
                continue
            peaks = abs(differences(chart, row, point.row))[len(present) :][present]
            distance = peaks.max(initial=0) if stretch.reason == stepping.VANISHED else peaks.mean()
            distance += _SAME_POINT * bool(point.arrivals)  # Of two that coincide, the one that is still free.
            if distance < min(least, _NEARBY):
                best, least = point, distance
        return best

    def _homoclinic(self, curve: Curve, stretch: Stretch) -> Bifurcation:
        """If the period grows slowly, the cycle ends on a fold or a transcritical point, whose value is known."""
        row, (low, high) = curve.row(stretch.last), stretch.window
        row[POSITION], row[PERIOD] = (low + high) / 2, np.nan
        for point in self.bifurcations if stretch.slow_approach else ():
            at_rest = point.kind in (categories.FOLD, categories.TRANSCRITICAL) and not point.curve.of_cycles
            if at_rest and abs(point.position - row[POSITION]) <= _SLOW_WINDOW * (high - low):
                row[POSITION] = point.position
                break
        return Bifurcation(categories.HOMOCLINIC, row, curve, stretch.last)


def _stretches(curve: Curve, start: Solution, step: float, marks: Array) -> Iterator[Stretch]:
    if isinstance(curve, CycleCurve):
        return CycleFollower(curve, start, step, marks).stretches()
    assert isinstance(curve, EquilibriumCurve)
    return curve.stretches(start, step, marks)


def _as_end(point: Bifurcation, neighbour: Array) -> Array:
    """The point's row, as the end of another branch whose next row is `neighbour`."""
    row = point.row.copy()
    row[PERIOD] = point.period * (2 if point.kind == categories.PERIOD_DOUBLING else 1)
    if np.isnan(row[PERIOD]):  # Under forcing, infection may oscillate although the state that it invades does not.
        row[PERIOD] = neighbour[PERIOD]
    row[STABLE] = neighbour[STABLE]
    return row


def _on_branches(branches: list[Branch], rows: Array) -> Array:
    """For each of some rows on marks, whether it is on one of the branches."""
    if not branches or not len(rows):
        return np.zeros(len(rows), bool)
    known = np.concatenate([branch.table for branch in branches])
    ours, theirs = np.nonzero(rows[:, POSITION, None] == known[:, POSITION])
    found = np.zeros(len(rows), bool)
    found[ours[same_solution(branches[0].curve.chart, rows[ours], known[theirs])]] = True
    return found
