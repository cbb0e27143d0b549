"""Put one diagram together: follow each solution that is on no branch yet, and all that leaves a bifurcation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from dengue_fast._bifurcations import categories, joining, seeds, switching
from dengue_fast._bifurcations.branches import (
    ESSENTIAL,
    POSITION,
    Bifurcation,
    Branch,
    BranchPiece,
    BranchSolution,
    Curve,
    same_solution,
)
from dengue_fast._bifurcations.charts import Chart
from dengue_fast._bifurcations.cycle_following import CycleFollower
from dengue_fast._bifurcations.cycles import CycleCurve
from dengue_fast._bifurcations.equilibria import EquilibriumCurve
from dengue_fast._bifurcations.family import Family
from dengue_kernels.arrays import Array
from dengue_kernels.continuation import stepping

_VANISHING_WINDOW = 1e-4  # How far a transcritical point may be from the last step of a branch that ends on it.
_UNSTABLE = 1e-4  # A growth rate that is clearly above 0 at a bifurcation.
_PLAIN_ENDS = {
    stepping.AT_END: categories.AT_RANGE,
    stepping.CLOSED: categories.CLOSED,
    stepping.ESCAPED: categories.UNBOUNDED,
    stepping.FULL: categories.STEP_LIMIT,
}


@dataclass(frozen=True)
class Limits:
    """How much of a diagram is followed."""

    cycles: bool  # Whether they are followed.
    doublings: int  # So many period doublings in a row are followed.
    branches: int


@dataclass
class _Half:
    """A branch from its first solution on, in one direction."""

    tables: list[Array] = field(default_factory=list)
    end: int = categories.STEP_LIMIT
    bifurcations: list[Bifurcation] = field(default_factory=list)
    landed: list[BranchSolution] = field(default_factory=list)


class Diagram:
    """The branches and bifurcations of one family of equations that have been found so far."""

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

    def add(self, curve: Curve, solution: BranchSolution, doublings: int = 0) -> None:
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
                elif joining.has_arrived(point, departure.curve.row(departure.solution)):
                    continue
                elif doublings > self.limits.doublings:
                    self.caveats.add("cascade")
                elif self._has_room():
                    self._leave(point, departure, doublings)

    def _has_room(self) -> bool:
        """Take a place for one more branch, or note that there is none."""
        if self._begun >= self.limits.branches:
            self.caveats.add("overflow")
            return False
        self._begun += 1
        return True

    def _leave(self, point: Bifurcation, departure: switching.Departure, doublings: int) -> None:
        """Follow a branch that starts at a bifurcation."""
        curve, first = departure.curve, departure.curve.row(departure.solution)
        half = self._follow(curve, departure.solution, departure.step, self.family.span.marks, doublings)
        table = np.concatenate([joining.as_end(point, first)[None], first[None], *half.tables])
        self._keep(Branch(table, (categories.AT_BIFURCATION, half.end), curve, half.bifurcations, half.landed))

    def _keep(self, branch: Branch) -> None:
        """Add a finished branch and its bifurcations, unless it is one of the others."""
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
            if (known := joining.same_branch_point(self.bifurcations, point)) is not None:
                place = int(np.flatnonzero(table[:, POSITION] == point.position)[0])
                known.arrivals += [table[max(place - 1, 0)], table[min(place + 1, len(table) - 1)]]
            else:
                self.bifurcations.append(point)
                self._unexplored.append(point)

    def _follow(self, curve: Curve, start: BranchSolution, step: float, marks: Array, doublings: int) -> _Half:
        """Follow a branch in the direction of the start's tangent, to its end."""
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

    def _end(self, curve: Curve, stretch: BranchPiece, half: _Half, doublings: int) -> int | None:
        """Why the branch stops after this stretch, or None if it goes on. What it ends on is added to `half`."""
        reason, last = stretch.reason, stretch.last
        if reason in _PLAIN_ENDS:
            return _PLAIN_ENDS[reason]
        if reason == stepping.STALLED:
            return categories.AT_JUMP if self.family.system.jumps_move else categories.LOST
        if reason == stepping.RESUMED:
            return None
        if reason == stepping.ENDLESS:
            half.bifurcations.append(joining.homoclinic_end(self.bifurcations, curve, stretch))
            return categories.AT_HOMOCLINIC
        if reason == stepping.VANISHED:
            stretch.window = last.position - _VANISHING_WINDOW, last.position + _VANISHING_WINDOW
        approach = np.concatenate(half.tables)
        if reason == stepping.TURNED:  # The last step has gone through the point, and on along the twin branch.
            approach = approach[: -stretch.last_step_rows]
        row = approach[-1] if len(approach) else curve.row(last)
        point = joining.met(self.bifurcations, curve, stretch, row)
        if point is None and reason != stepping.TURNING and (parent := seeds.parent(curve, stretch)) is not None:
            self.add(*parent, max(doublings - 1, 0))
            point = joining.met(self.bifurcations, curve, stretch, row)
        if point is not None:
            point.arrivals.append(row)
            half.tables = [approach, joining.as_end(point, row)[None]]
            return categories.AT_BIFURCATION
        if reason == stepping.VANISHED:
            at_end = min(last.position, 1 - last.position) < _VANISHING_WINDOW
            return categories.AT_RANGE if at_end else categories.AT_BOUNDARY
        if reason == stepping.SHRUNK:
            return categories.LOST
        if reason == stepping.TURNED:
            self.caveats.add("unlocated")
        return None


def _stretches(curve: Curve, start: BranchSolution, step: float, marks: Array) -> Iterator[BranchPiece]:
    """Return the pieces of the branch that leaves `start`, one after another."""
    if isinstance(curve, CycleCurve):
        return CycleFollower(curve, start, step, marks).stretches()
    assert isinstance(curve, EquilibriumCurve)
    return curve.stretches(start, step, marks)


def _on_branches(branches: list[Branch], rows: Array) -> Array:
    """For each of some rows on marks, whether it is on one of the branches."""
    if not branches or not len(rows):
        return np.zeros(len(rows), bool)
    known = np.concatenate([branch.table for branch in branches])
    ours, theirs = np.nonzero(rows[:, POSITION, None] == known[:, POSITION])
    found = np.zeros(len(rows), bool)
    found[ours[same_solution(branches[0].curve.chart, rows[ours], known[theirs])]] = True
    return found
