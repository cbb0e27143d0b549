"""Branches of equilibria. A kernel takes the steps, and this module reads what it has found."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from dengue_fast._bifurcations import locating
from dengue_fast._bifurcations.branches import (
    ESSENTIAL,
    EXTREMES,
    PERIOD,
    POSITION,
    STABLE,
    Bifurcation,
    BranchPiece,
    BranchSolution,
    Curve,
    stability,
)
from dengue_fast._bifurcations.charts import Chart
from dengue_kernels.arrays import Array
from dengue_kernels.continuation import equilibria as kernel
from dengue_kernels.continuation import stepping
from dengue_kernels.continuation.field import linearised

_MOST_STEPS, _MOST_RESUMPTIONS = 2000, 50
_PAST_CORNER = 1e-6  # The length of the step that crosses a kink.
_CONTINUOUS = 100  # Times that length. An equilibrium that is further away lies beyond a jump.
_SAME_DIRECTION = 0.99  # A cosine.
_EQUALLY_SINGULAR = 30  # Times the least singular value.


class EquilibriumCurve(Curve):
    """The equations of the equilibria on one face."""

    of_cycles = False

    def __init__(self, chart: Chart) -> None:
        self.chart = chart
        self._row_length = kernel.row_length(chart.size, chart.group_count)

    def corrected(self, guess: Array, normal: Array, mesh: Any = None) -> BranchSolution | None:
        row = kernel.corrected(self.chart.field, self.chart.groups, guess, normal, self._row_length)
        return None if row is None else self._solution(row)

    def through(self, state: Array, position: float) -> BranchSolution | None:
        """The equilibrium near this state at this very position."""
        guess, normal = np.append(self.chart.coordinates(state), position), np.zeros(self.chart.size + 1)
        normal[-1] = 1.0
        if (solution := self.corrected(guess, normal)) is not None:
            solution.unknowns[-1] = position
        return solution

    def length(self, vector: Array, mesh: Any = None) -> float:
        return float(np.dot(vector, vector)) ** 0.5

    def row(self, solution: BranchSolution) -> Array:
        state = self.chart.states(solution.unknowns[:-1])
        return np.concatenate([(solution.position, np.nan, stability(solution.growth.max()), False), state, state])

    def jacobians(self, unknowns: Array) -> tuple[Array, Array]:
        """At each of the unknowns (count, m + 1): on the face (count, m, m + 1), and among the absent states."""
        inputs = self.chart.family.inputs(float(unknowns[0, -1]), np.zeros(len(unknowns)))
        return linearised(self.chart.field, unknowns[:, :-1], inputs)[1:]

    def null_direction(self, solution: BranchSolution) -> Array:
        bordered = np.vstack([self.jacobians(solution.unknowns[None])[0][0], solution.tangent])
        return null_vector(bordered)

    def _solution(self, row: Array) -> BranchSolution:
        """Return the solution that a row of the kernel holds."""
        m, end = self.chart.size, self._row_length - self.chart.size
        return BranchSolution(row[: m + 1], row[m + 1 : 2 * m + 2], row[2 * m + 2 : end], row[end:])

    def stretches(self, start: BranchSolution, length: float, marks: Array) -> Iterator[BranchPiece]:
        """Follow the branch from `start`, with a first step of this length. Each further stretch resumes the last."""
        chart = self.chart
        for _ in range(_MOST_RESUMPTIONS):
            first = np.concatenate([start.unknowns, start.tangent, start.growth, start.angles])
            rows, reason = kernel.followed(chart.field, chart.groups, chart.sizes, marks, first, length, _MOST_STEPS)
            stretch, length = self._stretch(rows, reason), stepping.FIRST_STEP
            if reason == stepping.STALLED and (beyond := self._past_corner(stretch.last)) is not None:
                found = locating.at_corner(self, stretch.last, beyond)
                corners = [point for point in found.points if isinstance(point, Bifurcation)]
                stretch.table = np.vstack([stretch.table, *(point.row for point in corners), self.row(beyond)])
                stretch.bifurcations += corners
                stretch.caveats |= found.caveats
                stretch.reason, stretch.last = stepping.RESUMED, beyond
            yield stretch
            start = stretch.last

    def _stretch(self, rows: Array, reason: int) -> BranchPiece:
        """Turn the kernel's rows into a table, and locate the bifurcations between them."""
        m, last = self.chart.size, self._solution(rows[-1].copy())
        growth = rows[:, 2 * m + 2 : self._row_length - m]
        if not growth.all() and len(rows) > 2:  # A rate of 0 says nothing, unless it is 0 throughout.
            telling = np.asarray(growth[:, growth.any(axis=0)].all(axis=1))
            telling[0] = True
            rows, growth = rows[telling], growth[telling]
        table = np.empty((len(rows), EXTREMES + 2 * len(self.chart.present)))
        table[:, POSITION], table[:, PERIOD], table[:, STABLE] = rows[:, m], np.nan, stability(growth.max(axis=1))
        marks = self.chart.family.span.marks
        table[:, ESSENTIAL] = marks.take(marks.searchsorted(rows[:, m]), mode="clip") == rows[:, m]
        states = self.chart.states(rows[:, :m])
        table[:, EXTREMES:] = np.concatenate([states, states], axis=1)

        stretch, pieces, done = BranchPiece(table, [], set(), reason, last), [], 1
        for step in np.flatnonzero((growth[1:] * growth[:-1] < 0).any(axis=1)).tolist():
            found = locating.crossings(self, self._solution(rows[step]), self._solution(rows[step + 1]))
            pieces.append(table[done : step + 1])
            pieces += [
                (point.row if isinstance(point, Bifurcation) else self.row(point))[None] for point in found.points
            ]
            stretch.bifurcations += [point for point in found.points if isinstance(point, Bifurcation)]
            stretch.caveats |= found.caveats
            done = step + 1
        stretch.table = np.concatenate([*pieces, table[done:]])
        if reason == stepping.TURNED and len(rows) > 1:
            stretch.window = locating.turning_window(self, self._solution(rows[-2]), self._solution(rows[-1]))
        return stretch

    def _past_corner(self, last: BranchSolution) -> BranchSolution | None:
        """Where a branch has stalled at a kink in the equations, its first solution on the other side."""
        if self.chart.family.system.smooth:
            return None
        ahead = last.unknowns + _PAST_CORNER * last.tangent
        jacobian = self.jacobians(ahead[None])[0][0]
        if not np.isfinite(jacobian).all():
            return None
        direction = np.linalg.svd(jacobian / (abs(jacobian).max(axis=1, keepdims=True) + 1e-300))[2][-1]
        for way in (direction, -direction):  # Only one of the two stays on the other side.
            beyond = self.corrected(last.unknowns + _PAST_CORNER * way, way)
            if beyond is None or self.length(beyond.unknowns - last.unknowns) > _CONTINUOUS * _PAST_CORNER:
                continue
            if beyond.tangent @ way > _SAME_DIRECTION > abs(beyond.tangent @ last.tangent):
                return beyond
        return None


def null_vector(matrix: Array) -> Array:
    """A unit vector that a nearly singular matrix, real or complex, takes to 0.

    A symmetry can make several eigenvalues critical at once. New branches then leave only in directions that keep some
    of the symmetry. The projection of one axis on the null space is such a direction, since it treats alike all strains
    but one.
    """
    _, singular, directions = np.linalg.svd(matrix / (abs(matrix).max(axis=1, keepdims=True) + 1e-300))
    basis = directions[singular <= _EQUALLY_SINGULAR * singular[-1] + 1e-13].conj()
    vector = basis.T @ basis[:, (abs(basis) ** 2).sum(axis=0).argmax()].conj()
    return np.asarray(vector / np.linalg.norm(vector))
