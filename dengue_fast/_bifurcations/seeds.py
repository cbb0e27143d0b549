"""First solutions of branches that leave no known bifurcation: from a trajectory, or from a branch that meets them."""

from __future__ import annotations

import math

import numpy as np

from dengue_fast._bifurcations.branches import BranchPiece, BranchSolution, Curve
from dengue_fast._bifurcations.charts import Chart
from dengue_fast._bifurcations.cycles import MOST_INTERVALS, CycleCurve
from dengue_fast._bifurcations.equilibria import EquilibriumCurve
from dengue_fast._bifurcations.family import Family
from dengue_fast._bifurcations.forcing import Forcing
from dengue_fast._bifurcations.meshes import Mesh
from dengue_kernels.arrays import Array
from dengue_kernels.continuation import stepping
from dengue_kernels.continuation.collocation import STAGES
from dengue_kernels.ode.flow import flow

_FIRST_INTERVALS, _MESH_ROUNDS = 16, 4
_FALLING = -1e-2  # A component of the tangent, for a state that vanishes.
_BEYOND = 1e-4  # A parent branch is sought at least so far past the position at which it is met.
_REPEATS = 1e-4  # The gap between the two halves of a cycle that is run through twice.
_DOUBLED = 3.0  # Times that gap. A cycle with a greater amplitude is near a doubling, and not near a Hopf point.


def _settled_on(curve: CycleCurve, guess: Array, mesh: Mesh) -> tuple[Curve, BranchSolution] | None:
    """Return the cycle near a guess at the guess's position, on a mesh that suits it and with its least period."""
    solution = curve.resolved(guess, mesh, lambda unknowns, mesh: curve.at_position(unknowns, mesh, patient=True))
    if solution is None or not (curve.forcing or curve.amplitude(solution.unknowns, solution.mesh) > _REPEATS):
        return None
    if curve.half_turn_gap(solution.unknowns, solution.mesh) < _REPEATS:
        return _halved(curve, solution, solution.position)
    return curve, solution


def from_trajectory(
    family: Family, forcing: Forcing | None, state: Array, period: float, position: float
) -> tuple[Curve, BranchSolution] | None:
    """The cycle that comes back to this state, or near it, after `period`."""
    values = family.values(position)

    def states_at(times: Array) -> Array:
        return flow(family.system, np.repeat(state[:, None], len(times), axis=1), values, times).T

    times = period * np.linspace(0, 1, 4 * _FIRST_INTERVALS + 1)[1:]
    if not np.isfinite(states := states_at(times)).all():
        return None
    chart = Chart(family, states, position, times)
    turns = np.where(family.turns > 0, family.turns, np.inf)
    winding = (np.round((states[-1] - state) / turns) * family.turns)[chart.present] / chart.sizes
    laps = round(period / forcing.timetable(position).period) if forcing else 1
    curve, ending = CycleCurve(chart, forcing, laps, winding), (0.0 if forcing else math.log(period), position)
    mesh = curve.first_mesh(position, _FIRST_INTERVALS)
    for attempt in range(_MESH_ROUNDS):
        guess = np.append(chart.coordinates(states_at(period * mesh.phases[:, 1:].ravel())), ending)
        if not np.isfinite(guess).all() or len(mesh) > MOST_INTERVALS:
            return None
        wanted = curve.wanted_intervals(guess, mesh)
        if wanted.max() < 3 or attempt == _MESH_ROUNDS - 1:
            break
        mesh = curve.better_mesh(wanted, mesh) or mesh
    return _settled_on(curve, guess, mesh)


def from_level(family: Family, forcing: Forcing, state: Array, position: float) -> tuple[Curve, BranchSolution] | None:
    """The cycle of one lap that swings about this state, whether or not it is stable."""
    times = forcing.timetable(position).period * np.linspace(0, 1, _FIRST_INTERVALS, endpoint=False)
    curve = CycleCurve(Chart(family, np.tile(state, (len(times), 1)), position, times), forcing)
    mesh = curve.first_mesh(position, 2 * _FIRST_INTERVALS)
    guess = np.append(np.tile(curve.chart.coordinates(state), len(mesh) * STAGES), (0.0, position))
    return _settled_on(curve, guess, mesh)


def parent(curve: Curve, stretch: BranchPiece) -> tuple[Curve, BranchSolution] | None:
    """A solution on the branch that this stretch has run into. It lies a little beyond the point where they meet."""
    last, chart, (low, high) = stretch.last, curve.chart, stretch.window
    onward = math.copysign(1.0, last.tangent[-1]) * (-1 if stretch.reason == stepping.TURNED else 1)
    position = (high if onward > 0 else low) + onward * max(high - low, _BEYOND)
    if not 0 < position < 1:
        return None
    ending = 2 if curve.of_cycles else 1
    coordinates, changes = (each[:-ending].reshape(-1, chart.size) for each in (last.unknowns, last.tangent))
    if stretch.reason == stepping.TURNED:  # Back to the turn, where the symmetry is whole.
        coordinates = coordinates - changes * 2 * abs((low + high) / 2 - last.position) / abs(last.tangent[-1])
    states = chart.states(coordinates)
    if stretch.reason == stepping.VANISHED:
        states[:, np.flatnonzero(chart.present)[changes.mean(axis=0) < _FALLING]] = 0.0

    if isinstance(curve, CycleCurve) and stretch.reason == stepping.SHRUNK:
        gap = curve.half_turn_gap(last.unknowns, last.mesh)
        if curve.forcing or curve.amplitude(last.unknowns, last.mesh) > _DOUBLED * gap:
            return _halved(curve, last, position)
    if not isinstance(curve, CycleCurve) or stretch.reason == stepping.SHRUNK:
        state = last.mesh.weights @ states if curve.of_cycles else states[0]
        equilibria = EquilibriumCurve(Chart(chart.family, state[None], position))
        solution = (
            equilibria.through(state, position)
            if _stays(equilibria.chart, state[None], position, np.zeros(1))
            else None
        )
        return (equilibria, solution) if solution else None
    times = curve.times(last.unknowns, last.mesh)[1][:, 1:].ravel()
    narrower = Chart(chart.family, states, position, times)
    if not _stays(narrower, states, position, times):
        return None
    cycles = CycleCurve(narrower, curve.forcing, curve.laps, curve.winding[narrower.present[chart.present]])
    return _settled_on(cycles, np.append(narrower.coordinates(states), (last.unknowns[-2], position)), last.mesh)


def _stays(chart: Chart, states: Array, position: float, times: Array) -> bool:
    """Whether the absent states stay 0. If not, the branch has left the orthant, and there is no other to meet."""
    return not chart.family.slopes(states, position, times)[0][:, ~chart.present].any()


def _halved(curve: CycleCurve, solution: BranchSolution, position: float) -> tuple[Curve, BranchSolution] | None:
    """At this position, the cycle of half the period that lies between the two halves of this one."""
    mesh, nodes = solution.mesh, curve.nodes(solution.unknowns, solution.mesh)
    half = CycleCurve(curve.chart, curve.forcing, max(curve.laps // 2, 1), curve.winding / 2)
    breaks = half.first_mesh(position).breaks
    inner = 2 * mesh.edges[mesh.edges < 0.5]
    shorter = Mesh(np.union1d(inner[abs(inner[:, None] - breaks).min(axis=1) > 1e-6], breaks), breaks)
    first, second = (mesh.values_at(nodes, shorter.phases[:, 1:].ravel() / 2 + shift) for shift in (0.0, 0.5))
    period = 0.0 if curve.forcing else solution.unknowns[-2] - math.log(2)
    return _settled_on(half, np.append((first + second - half.winding) / 2, (period, position)), shorter)
