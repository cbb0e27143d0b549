"""Cycles as solutions of a boundary value problem, by collocation on a mesh that adapts to them.

The unknowns are the coordinates at the stages (N, STAGES, m), then the logarithm of the period, and then the position.
Under forcing the period is a given number of *laps* of the forcing, and its unknown stays 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dengue_fast._bifurcations import floquet, kinks
from dengue_fast._bifurcations.branches import BranchSolution, Curve, stability
from dengue_fast._bifurcations.charts import Chart
from dengue_fast._bifurcations.forcing import Forcing
from dengue_fast._bifurcations.meshes import Mesh
from dengue_kernels.arrays import Array
from dengue_kernels.compiling import cancelling
from dengue_kernels.continuation.collocation import DERIVATIVES, NODES, STAGES, closed, condensed, interpolation
from dengue_kernels.continuation.field import linearised
from dengue_kernels.linalg.eigen import eigenvalues

_MOST_ITERATIONS, _PATIENT_ITERATIONS = 7, 40
_CONVERGED = 1e-7  # The last update of a coordinate. The error that is left is about its square.
_LONGEST_UPDATE = 1.5
_INTERVAL_ERROR = 1e-6  # Of a coordinate, within an interval. At the edges the error is far smaller.
_ERROR_PER_DEFECT = 0.02
_RADIANS = 2.0  # An interval spans at most so many of an oscillation, or so many e-folds of a mode that grows.
_FEWEST_INTERVALS, MOST_INTERVALS = 12, 3000  # The first is for each lap.
_MARGIN, _TOO_COARSE, _TOO_FINE = 1.15, 1.25, 0.6  # In intervals wanted for each one that there is.
_INSIDE = 1e-10  # Of a lap. Rates at an interval's ends are taken so far inside it, on its own side of any jump.
_NUDGE = 1e-7  # Of the parameter, for a derivative by it.
_STEADY = 1e-9  # A solution whose coordinates vary by less is an equilibrium that the forcing leaves alone.
_OPPOSITE_PHASES = (np.arange(192) + 0.5) / 192
_DENSE = interpolation(np.linspace(0, 1, 41))
_ROUGHNESS = np.eye(1, STAGES + 1)[0] - np.append(0, np.polyfit(NODES[1:], np.eye(STAGES), STAGES - 1)[-1])


@dataclass
class _Collocation:
    """The equations at some unknowns. Arrays have a first axis of intervals, or of all their stages."""

    lengths: Array  # In time.
    residual: Array
    rates: Array
    jacobians: Array
    invasions: Array
    jumps: dict[int, tuple[Array, Array]]  # The Jacobians of events, on the face and among the absent states.


class CycleCurve(Curve):
    """The collocation equations of the cycles on one face, with a given number of laps."""

    of_cycles = True

    def __init__(self, chart: Chart, forcing: Forcing | None, laps: int = 1, winding: Array | None = None) -> None:
        """`winding` is how far the coordinates of angles advance in one period."""
        self.chart, self.forcing, self.laps = chart, forcing, laps
        self.winding = np.zeros(chart.size) if winding is None else winding
        self._groups = [np.flatnonzero(chart.groups == group) for group in range(chart.group_count)]

    def period(self, unknowns: Array) -> float:
        """Return the cycle's period, in the model's time."""
        if self.forcing:
            return self.laps * self.forcing.timetable(float(unknowns[-1])).period
        return math.exp(min(unknowns[-2], 700.0))

    def first_mesh(self, position: float, intervals: int = _FEWEST_INTERVALS) -> Mesh:
        """With so many even intervals in each lap."""
        return Mesh.even(intervals * self.laps, self._breaks(position))

    def _breaks(self, position: float) -> Array:
        """Return the phases at which every mesh must have an edge."""
        shares = self.forcing.timetable(position).breaks if self.forcing else np.zeros(1)
        return np.append(np.add.outer(np.arange(self.laps), shares).ravel() / self.laps, 1.0)

    def times(self, unknowns: Array, mesh: Mesh) -> tuple[Array, Array]:
        """The lengths (N,) of the intervals, and the times (N, STAGES + 1) of their nodes."""
        period, widths, phases = self.period(unknowns), mesh.widths, mesh.phases
        if self.forcing and self.forcing.moves:  # The mesh is stretched between the breaks.
            breaks = self._breaks(float(unknowns[-1]))
            if len(breaks) == len(mesh.breaks):
                widths, phases = (
                    np.diff(np.interp(mesh.edges, mesh.breaks, breaks)),
                    np.interp(phases, mesh.breaks, breaks),
                )
            else:
                widths = widths * np.nan
        return period * widths, period * (phases + (0.5 - NODES) * (2 * _INSIDE / self.laps))

    def stages(self, unknowns: Array) -> Array:
        """Return the coordinates (N, STAGES, m) among the unknowns."""
        return unknowns[:-2].reshape(-1, STAGES, self.chart.size)

    def _starts(self, unknowns: Array, mesh: Mesh) -> tuple[Array, dict[int, tuple[Array, Array]]]:
        """The coordinates (N, m) at which the intervals start, and the Jacobians of the events that lead there."""
        ends, chart, jumps = self.stages(unknowns)[:, -1], self.chart, {}
        starts = np.concatenate([ends[-1:] - self.winding, ends[:-1]])
        if self.forcing and self.forcing.has_events:
            position, present = float(unknowns[-1]), chart.present
            timetable = self.forcing.timetable(position)
            for interval, events, share in zip(mesh.after_breaks, timetable.events * self.laps, self._breaks(position)):
                if events:
                    before = chart.states(starts[interval])
                    after, jacobian = self.forcing.after(events, before, position, share * self.period(unknowns))
                    starts[interval] = chart.coordinates(after)
                    on_face = jacobian[present][:, present] * chart.stretches(before) / chart.stretches(after)[:, None]
                    jumps[int(interval)] = on_face, jacobian[~present][:, ~present]
        return starts, jumps

    def nodes(self, unknowns: Array, mesh: Mesh) -> Array:
        """The coordinates (N, STAGES + 1, m) at each interval's start and stages."""
        return np.concatenate([self._starts(unknowns, mesh)[0][:, None], self.stages(unknowns)], axis=1)

    def collocation(self, unknowns: Array, mesh: Mesh) -> _Collocation:
        """Evaluate the equations and their derivatives at these unknowns."""
        stages, (starts, jumps), (lengths, times) = (
            self.stages(unknowns),
            self._starts(unknowns, mesh),
            self.times(unknowns, mesh),
        )
        inputs = self.chart.family.inputs(float(unknowns[-1]), times[:, 1:].ravel())
        rates, jacobians, invasions = linearised(self.chart.field, stages.reshape(len(inputs), -1), inputs)
        slopes = DERIVATIVES[1:, 1:] @ (stages - starts[:, None])
        residual = slopes - lengths[:, None, None] * rates.reshape(stages.shape)
        return _Collocation(lengths, residual.reshape(rates.shape), rates, jacobians, invasions, jumps)

    def _metric(self, mesh: Mesh) -> Array:
        """The weight of each unknown in a scalar product."""
        return np.concatenate([np.repeat(mesh.weights, self.chart.size), (1.0, 1.0)])

    def product(self, first: Array, second: Array, mesh: Mesh) -> float:
        """Return the scalar product of two changes in the unknowns."""
        return float((first * second) @ self._metric(mesh))

    def length(self, vector: Array, mesh: Mesh | None = None) -> float:
        assert mesh is not None
        return self.product(vector, vector, mesh) ** 0.5

    def _borders(self, guess: Array, normal: Array, mesh: Mesh) -> tuple[Array, Array]:
        """The two further equations, as `closed` takes them: the phase stays that of the guess, or under forcing the
        period stays; and the correction is at right angles to `normal`. The second side gives the tangent."""
        metric = self._metric(mesh)
        borders, rest = np.zeros((2, len(mesh), STAGES * self.chart.size)), np.zeros((2, 4))
        if self.forcing:
            rest[0, 0] = 1.0
        else:
            motion = (DERIVATIVES[1:] @ self.nodes(guess, mesh)) / mesh.widths[:, None, None]
            borders[0].flat = motion.ravel() * metric[:-2] / (abs(motion).max() + 1e-300)
        borders[1].flat = normal[:-2] * metric[:-2]
        rest[1, :2], rest[1, 3] = normal[-2:], 1.0
        return borders, rest

    def _maps(self, unknowns: Array, mesh: Mesh, equations: _Collocation, residual: Array) -> Array:
        """As `condensed` gives them, with columns for the period, the position, the residual and the tangent."""
        lengths, m = np.repeat(equations.lengths, STAGES)[:, None], self.chart.size
        right = np.zeros((*residual.shape, 4))
        right[:, :, 0], right[:, :, 2] = lengths * equations.rates, -residual
        if self.forcing and (self.forcing.moves or self.forcing.has_events):
            nudged = unknowns.copy()
            nudge = math.copysign(_NUDGE * min(self.chart.family.span.relative(unknowns[-1]), 1e3), 0.5 - unknowns[-1])
            nudged[-1] += nudge
            right[:, :, 1] = (equations.residual - self.collocation(nudged, mesh).residual) / nudge
        else:
            right[:, :, 1] = lengths * equations.jacobians[:, :, m]
        maps = condensed(equations.lengths, equations.jacobians, right)
        for interval, (jump, _) in equations.jumps.items():
            maps[interval, :, :m] = maps[interval, :, :m] @ jump
        return maps

    def corrected(
        self, guess: Array, normal: Array, mesh: Mesh | None = None, patient: bool = False
    ) -> BranchSolution | None:
        """A `patient` search takes many short steps, for a guess that may be far off."""
        assert mesh is not None
        if self.chart.family.system.smooth:
            return self._newton(guess, normal, mesh, patient)
        # The equations are solved on a mesh that is split at the kinks, until those stay where they are.
        unknowns, fine, solution, known = guess, mesh, None, np.empty(0)
        for _ in range(_MOST_ITERATIONS):
            if (found := self._kinks(unknowns, fine)) is None:
                return None
            if solution and len(found) == len(known) and (abs(found - known) < kinks.WIDTH / 2).all():
                tangent = self.moved_change(solution.tangent, unknowns, fine, mesh)
                solution.unknowns, solution.mesh = self.moved(unknowns, fine, mesh), mesh
                solution.tangent = tangent / self.length(tangent, mesh)
                return solution
            finer, known = kinks.split(mesh, found), found
            across = self.moved_change(normal, guess, mesh, finer)
            if (solution := self._newton(self.moved(unknowns, fine, finer), across, finer, patient)) is None:
                return None
            unknowns, fine = solution.unknowns, finer
        return None

    def _kinks(self, unknowns: Array, mesh: Mesh) -> Array | None:
        """Return the phases at which the cycle crosses a kink, or None if it meets a jump."""
        return kinks.crossings(self.chart, self.nodes(unknowns, mesh), mesh, self.period(unknowns), float(unknowns[-1]))

    def _newton(self, guess: Array, normal: Array, mesh: Mesh, patient: bool) -> BranchSolution | None:
        """Do what `corrected` does, on a mesh within whose intervals the equations are smooth."""
        cancelling.check()
        unknowns, (borders, rest), before = guess.copy(), self._borders(guess, normal, mesh), math.inf
        goal = _CONVERGED * (1.0 if self.forcing else min(30 * self.amplitude(guess, mesh), 1.0))
        for iteration in range(1, 1 + (_PATIENT_ITERATIONS if patient else _MOST_ITERATIONS)):
            equations = self.collocation(unknowns, mesh)
            maps = self._maps(unknowns, mesh, equations, equations.residual)
            stages, free = closed(maps, borders, rest)
            update = np.concatenate([stages[0].ravel(), free[0]])
            size = float(abs(update).max())
            if not size < (math.inf if patient or iteration <= 2 else before):
                return None
            unknowns += update * min(_LONGEST_UPDATE / (size + 1e-300), 1.0)
            if size < goal:
                tangent = np.concatenate([stages[1].ravel(), free[1]])
                growth, angles = self._stability(equations, maps)
                if np.isnan(growth).any():
                    return None
                return BranchSolution(unknowns, tangent / self.length(tangent, mesh), growth, angles, mesh, iteration)
            before = size
        return None

    def at_position(self, guess: Array, mesh: Mesh, side: float = 1.0, patient: bool = False) -> BranchSolution | None:
        """The cycle near the guess at the guess's own position. Its tangent points to that `side`."""
        normal = np.zeros(len(guess))
        normal[-1] = side
        if (solution := self.corrected(guess, normal, mesh, patient)) is not None:
            solution.unknowns[-1] = guess[-1]
        return solution

    def _stability(self, equations: _Collocation, maps: Array) -> tuple[Array, Array]:
        """Return the growth rates and the angles of a solution, from its linearised equations."""
        m = self.chart.size
        transfers = maps[:, -m:, :m]
        if not self.forcing:
            transfers = floquet.across_flow(transfers, equations.rates[STAGES - 1 :: STAGES])
        growth, angles = floquet.exponents(transfers)
        invasions = []
        for group in self._groups:
            jumps = {interval: jump[group][:, group] for interval, (_, jump) in equations.jumps.items()}
            invasions.append(floquet.invasion(equations.lengths, equations.invasions[:, group][:, :, group], jumps))
        return floquet.bounded(np.concatenate([growth, invasions])), angles

    def null_direction(self, solution: BranchSolution) -> Array:
        """By inverse iteration: a push on one state has a huge response in that direction. Of all the states, the one
        with the greatest response is taken. See `equilibria.null_vector` for why just one state is pushed."""
        unknowns, mesh, responses = solution.unknowns, solution.mesh, []
        equations, borders = self.collocation(unknowns, mesh), self._borders(unknowns, solution.tangent, mesh)
        pulse = np.exp(3 * np.cos(2 * np.pi * mesh.phases[:, 1:].ravel() - 1)) * mesh.weights
        for axis in np.eye(self.chart.size):
            stages, free = closed(self._maps(unknowns, mesh, equations, np.outer(pulse, axis)), *borders)
            responses.append(np.concatenate([stages[0].ravel(), free[0]]))
        greatest = max(responses, key=lambda response: self.length(response, mesh))
        return greatest / self.length(greatest, mesh)

    def amplitude(self, unknowns: Array, mesh: Mesh) -> float:
        """The root of the mean squared distance from the cycle's mean."""
        stages = unknowns[:-2].reshape(-1, self.chart.size)
        return float(mesh.weights @ ((stages - mesh.weights @ stages) ** 2).sum(axis=1)) ** 0.5

    def half_turn_gap(self, unknowns: Array, mesh: Mesh) -> float:
        """Half the root of the mean squared distance between points that are half a period apart.

        It goes to 0 where the cycle shrinks to a Hopf point, and where it becomes a cycle of half the period.
        """
        if self.forcing and self.laps % 2:
            return math.inf
        values = mesh.values_at(self.nodes(unknowns, mesh), _OPPOSITE_PHASES).reshape(2, -1, self.chart.size)
        return float(((values[1] - values[0] - self.winding / 2) ** 2).sum(axis=1).mean()) ** 0.5 / 2

    def sharpened(self, solution: BranchSolution) -> BranchSolution | None:
        """The same cycle on a mesh with twice as many intervals."""
        finer = solution.mesh.refined(np.full(len(solution.mesh), 2.0))
        return self.at_position(self.moved(solution.unknowns, solution.mesh, finer), finer)

    def dense(self, unknowns: Array, mesh: Mesh) -> Array:
        """The coordinates (count, m) at many phases."""
        return np.asarray(_DENSE @ self.nodes(unknowns, mesh)).reshape(-1, self.chart.size)

    def row(self, solution: BranchSolution) -> Array:
        return self.row_of(solution.unknowns, solution.mesh, stability(solution.growth.max()))

    def row_of(self, unknowns: Array, mesh: Mesh, stable: float) -> Array:
        """Return a table's row for the cycle with these unknowns."""
        by_state = self.nodes(unknowns, mesh).transpose(2, 0, 1).reshape(-1, STAGES + 1) @ _DENSE.T
        by_state = by_state.reshape(self.chart.size, -1)
        low, high = by_state.min(axis=1), by_state.max(axis=1)
        period = np.nan if self.forcing and (high - low).max() < _STEADY else self.period(unknowns)
        if self.winding.any():  # An angle that rotates takes all its values.
            half = self.chart.family.turns[self.chart.present] / self.chart.sizes / 2
            low, high = np.where(self.winding != 0, -half, low), np.where(self.winding != 0, half, high)
        return np.concatenate([(unknowns[-1], period, stable, False), self.chart.states(np.array([low, high])).ravel()])

    def wanted_intervals(self, unknowns: Array, mesh: Mesh) -> Array:
        """For each interval, into how many it should be cut. The number need not be whole, and may be below 1."""
        nodes, (lengths, times) = self.nodes(unknowns, mesh), self.times(unknowns, mesh)
        inputs = self.chart.family.inputs(float(unknowns[-1]), times.ravel())
        rates, jacobians, invasions = linearised(self.chart.field, nodes.reshape(len(inputs), -1), inputs)
        # The equations hold at the stages. How far they fail at the start of an interval shows its error.
        defect = abs(DERIVATIVES[0] @ nodes - lengths[:, None] * rates[:: STAGES + 1]).max(axis=1)
        if invasions.size:  # The growth of absent states must be resolved too, even where nothing else moves.
            by_node = (invasions * np.sqrt(abs(invasions.swapaxes(1, 2)) / (abs(invasions) + 1e-300))).reshape(
                *times.shape, -1
            )
            defect = np.maximum(defect, lengths * abs(_ROUGHNESS @ by_node).max(axis=1) * _ERROR_PER_DEFECT)
        wanted = (_ERROR_PER_DEFECT * defect / _INTERVAL_ERROR) ** (1 / (STAGES + 1))
        if not self.chart.family.system.smooth and (phases := self._kinks(unknowns, mesh)) is not None:
            for interval in np.clip(np.searchsorted(mesh.edges, phases) - 1, 0, len(mesh) - 1):
                sides = np.array([interval - 1, interval + 1]) % len(mesh)  # The defect at a kink says nothing.
                wanted[interval] = min(wanted[interval], (wanted / mesh.widths)[sides].max() * mesh.widths[interval])
        modes = eigenvalues(jacobians[STAGES // 2 + 1 :: STAGES + 1, :, :-1].transpose(1, 2, 0))
        lively = np.where(modes.real > -abs(modes.imag), abs(modes), 0.0).max(axis=0)  # Those not quickly damped.
        density = np.maximum(np.fmax(wanted, lively * lengths / _RADIANS) / mesh.widths, _FEWEST_INTERVALS * self.laps)
        # Sharp features move as the parameter does, so their neighbours are refined too.
        beside = np.maximum(np.roll(density, 1), np.roll(density, -1))
        return np.asarray(np.maximum(density, np.minimum(beside / 2, 1 / mesh.widths)) * mesh.widths)

    def better_mesh(self, wanted: Array, mesh: Mesh) -> Mesh | None:
        """None if this one is good enough."""
        if wanted.max() <= _TOO_COARSE and wanted.sum() + len(mesh.breaks) >= _TOO_FINE * len(mesh):
            return None
        return mesh.refined(np.minimum(_MARGIN * np.nan_to_num(wanted, nan=2.0), 8.0))

    def moved(self, unknowns: Array, mesh: Mesh, other: Mesh) -> Array:
        """The unknowns of a cycle on another mesh."""
        return np.concatenate(
            [mesh.values_at(self.nodes(unknowns, mesh), other.phases[:, 1:].ravel()).ravel(), unknowns[-2:]]
        )

    def moved_change(self, change: Array, unknowns: Array, mesh: Mesh, other: Mesh) -> Array:
        """The same for a change in the unknowns, such as the tangent."""
        size = 1e-5 / (abs(change).max() + 1e-300)
        return (self.moved(unknowns + size * change, mesh, other) - self.moved(unknowns, mesh, other)) / size

    def resolved(
        self, unknowns: Array, mesh: Mesh, solve: Callable[[Array, Mesh], BranchSolution | None]
    ) -> BranchSolution | None:
        """The solution that `solve` finds from these unknowns, on a mesh that is adapted until it suits."""
        solution = None
        for _ in range(8):
            if len(mesh) > MOST_INTERVALS or (solution := solve(unknowns, mesh)) is None:
                return None
            if (better := self.better_mesh(self.wanted_intervals(solution.unknowns, mesh), mesh)) is None:
                break
            unknowns, mesh = self.moved(solution.unknowns, mesh, better), better
        return solution
