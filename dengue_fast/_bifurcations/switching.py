"""The branches that leave a bifurcation: the first solution on each, and from it the bifurcation's criticality."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from dengue_fast._bifurcations import categories, hopf
from dengue_fast._bifurcations.branches import Bifurcation, BranchSolution, Curve
from dengue_fast._bifurcations.charts import Chart
from dengue_fast._bifurcations.cycles import CycleCurve
from dengue_fast._bifurcations.equilibria import EquilibriumCurve
from dengue_fast._bifurcations.family import Family
from dengue_fast._bifurcations.meshes import Mesh
from dengue_kernels.arrays import Array
from dengue_kernels.continuation.collocation import STAGES

# How far from the bifurcation a first solution is sought. The next distance is tried if Newton's method fails, or if
# the position moves by more than _NEAR. Meshes break a cycle's symmetry a little, so its branches start further out.
_HOPF_DISTANCES, _CYCLE_DISTANCES, _EQUILIBRIUM_DISTANCES = (3e-3, 3e-4), (3e-2, 1e-2, 3e-3), (1e-3, 1e-4)
_INVADER_SHARES = (1e-7, 1e-9, 1e-11, 1e-13, 1e-16)  # Of the greatest state.
_NEAR, _NEAR_FOR_CYCLES, _NEAR_FOR_INVADERS = 2e-5, 3e-4, 3e-6
_FIRST_E_FOLDS = 1.0  # The first step of invaders, whose logarithms at first rise along a straight line.
_DAMPING = 1e-11  # Of the fastest rate. It keeps a singular matrix from being exactly so.
_VERTICAL = 1e-12  # A branch whose position changes less than this is a line of solutions at one value.


@dataclass(frozen=True)
class Departure:
    """The first solution of a branch that leaves a bifurcation."""

    curve: Curve
    solution: BranchSolution  # Its tangent points away from the bifurcation.
    step: float  # A length for the first step.


def departures(point: Bifurcation, with_cycles: bool) -> list[Departure | None]:
    """None stands for a branch that must be there, and was not found. The point gets its kind and criticality."""
    if point.kind == categories.HOPF:
        point.criticality = hopf.criticality(point)
        return [_from_hopf_point(point)] if with_cycles else []
    if point.kind == categories.TRANSCRITICAL:
        found = _of_invaders(point)
        point.criticality = _side(point, found, categories.FORWARD, categories.BACKWARD)
        return found
    if point.kind not in (categories.PERIOD_DOUBLING, categories.CYCLE_BRANCH, categories.PITCHFORK):
        return []
    found = (
        [_doubled(point)]
        if point.kind == categories.PERIOD_DOUBLING
        else _sideways(point.curve, point.solution, (1, -1))
    )
    point.criticality = _side(point, found, categories.SUPERCRITICAL, categories.SUBCRITICAL)
    slopes = [departure.solution.tangent[-1] for departure in found if departure]
    if point.kind == categories.PITCHFORK and len(slopes) == 2 and slopes[0] * slopes[1] < 0:
        point.kind = categories.TRANSCRITICAL  # The other branch passes through, and does not turn.
    return found


def _side(point: Bifurcation, found: list[Departure | None], to_unstable: int, to_stable: int) -> int:
    """The first criticality if all new branches lie where the old one is unstable, and the second if none does."""
    slopes = [departure.solution.tangent[-1] * point.unstable_side for departure in found if departure]
    if slopes and min(slopes) > _VERTICAL:
        return to_unstable
    return to_stable if slopes and max(slopes) < -_VERTICAL else categories.NO_CRITICALITY


def _nearest(
    position: float, near: float, distances: Iterable[float], attempt: Callable[[float], Departure | None]
) -> Departure | None:
    """Try the distances in turn, until one gives a solution near enough to `position`. Else return the last found."""
    best = None
    for distance in distances:
        found = attempt(distance)
        if found is not None and 0 < found.solution.position < 1:
            best = found
            if abs(found.solution.position - position) <= near:
                break
    return best


def _along(
    curve: Curve, base: BranchSolution, direction: Array, near: float, distances: Iterable[float]
) -> Departure | None:
    """Seek a first solution in this direction from `base`."""

    def attempt(distance: float) -> Departure | None:
        solution = curve.corrected(base.unknowns + distance * direction, direction, base.mesh)
        return Departure(curve, solution, distance) if solution else None

    return _nearest(base.position, near, distances, attempt)


def _sideways(curve: Curve, base: BranchSolution, signs: Iterable[int]) -> list[Departure | None]:
    """Seek the branch that crosses the old one at a branch point, on the side of each sign."""
    direction = curve.null_direction(base)
    near, distances = (_NEAR_FOR_CYCLES, _CYCLE_DISTANCES) if curve.of_cycles else (_NEAR, _EQUILIBRIUM_DISTANCES)
    return [_along(curve, base, sign * direction, near, distances) for sign in signs]


def _doubled(point: Bifurcation) -> Departure | None:
    """Run through twice, the cycle is at an ordinary branch point. Its two new branches are one cycle, a lap apart."""
    old, solution = point.curve, point.solution
    assert isinstance(old, CycleCurve)
    curve = CycleCurve(old.chart, old.forcing, 2 * old.laps, 2 * old.winding)
    stages, period = old.stages(solution.unknowns), solution.unknowns[-2] + (0.0 if old.forcing else math.log(2))
    unknowns = np.concatenate([stages.ravel(), (stages + old.winding).ravel(), (period, solution.position)])
    tangent = np.concatenate([solution.tangent[:-2], solution.tangent])
    twice = dataclasses.replace(solution, unknowns=unknowns, tangent=tangent, mesh=solution.mesh.twice())
    return _sideways(curve, twice, (1,))[0]


def _from_hopf_point(point: Bifurcation) -> Departure | None:
    """Seek a small cycle in the shape of the critical eigenvector."""
    curve, (frequency, mode) = CycleCurve(point.curve.chart, None), hopf.critical_mode(point)
    mesh = curve.first_mesh(point.position)
    wave = (np.exp(2j * np.pi * mesh.phases[:, 1:, None]) * mode).real
    rest = np.tile(point.solution.unknowns[:-1], len(mesh) * STAGES)
    unknowns = np.concatenate([rest, (math.log(2 * math.pi / frequency), point.position)])
    direction = np.concatenate([wave.ravel(), (0.0, 0.0)])
    base = dataclasses.replace(point.solution, unknowns=unknowns, mesh=mesh)
    direction /= curve.length(direction, mesh)
    # Where a symmetry makes several modes critical, the equations of a very small cycle are too near singular.
    return _along(curve, base, direction, _NEAR, _HOPF_DISTANCES) or _along(
        curve, base, direction, _NEAR, _CYCLE_DISTANCES[:1]
    )


def _of_invaders(point: Bifurcation) -> list[Departure | None]:
    """The branch on which a group of absent states has become present, with all that it produces."""
    old, solution = point.curve, point.solution
    chart, family = old.chart, old.chart.family
    invaders = chart.groups == point.critical - chart.size
    if isinstance(old, CycleCurve):
        times = old.times(solution.unknowns, solution.mesh)[1][:, 1:].ravel()
        residents = chart.states(old.stages(solution.unknowns).reshape(-1, chart.size))
        mode = _periodic_mode(old, solution, invaders)
    else:
        assert isinstance(old, EquilibriumCurve)
        times, residents = np.zeros(1), chart.states(solution.unknowns[None, :-1])
        mode = _steady_mode(old.jacobians(solution.unknowns[None])[1][0], invaders)
    if mode is None:  # What the invaders produce would pile up without end.
        return []
    arrivals = np.zeros(residents.shape)
    arrivals[:, ~chart.present] = mode * (residents.max() or family.sizes.max()) / mode.max()

    def attempt(share: float) -> Departure | None:
        states = _with_products(family, residents + share * arrivals, point.position, times)
        wider = Chart(family, states, point.position, times)
        guess, direction = wider.coordinates(states).ravel(), np.sign(arrivals[0, wider.present])
        if isinstance(old, CycleCurve):
            cycles, ending = CycleCurve(wider, old.forcing, old.laps), solution.unknowns[-2:]

            def solve(unknowns: Array, mesh: Mesh) -> BranchSolution | None:
                normal = np.append(np.tile(direction, len(mesh) * STAGES), (0.0, 0.0))
                return cycles.corrected(unknowns, normal, mesh, patient=True)

            found = cycles.resolved(np.append(guess, ending), solution.mesh, solve)
            return Departure(cycles, found, _FIRST_E_FOLDS) if found else None
        curve = EquilibriumCurve(wider)
        found = curve.corrected(np.append(guess, point.position), np.append(direction, 0.0))
        return Departure(curve, found, _FIRST_E_FOLDS) if found else None

    return [_nearest(point.position, _NEAR_FOR_INVADERS, _INVADER_SHARES, attempt)]


def _with_products(family: Family, states: Array, position: float, times: Array) -> Array:
    """The states (times, n), with rough values for those that need two invaders, as second infections do."""
    while not states.any(axis=0).all():
        rates, jacobians = family.slopes(states, position, times)
        if not (fed := np.flatnonzero(~states.any(axis=0) & (rates > 0).any(axis=0))).size:
            break
        losses = abs(jacobians[:, fed, fed]).mean(axis=0)
        states[:, fed] = np.maximum(abs(rates[:, fed]).mean(axis=0) / np.where(losses > 0, losses, 1.0), 1e-250)
    return states


def _produced(couplings: Array, invaders: Array) -> Array:
    """A mask of the absent states to which the invaders lead, without the invaders themselves."""
    reached = invaders
    while (more := reached | couplings[:, reached].any(axis=1)).sum() > reached.sum():
        reached = more
    return np.asarray(reached & ~invaders)


def _steady_mode(jacobian: Array, invaders: Array) -> Array | None:
    """Shape (1, absent states): their proportions while they are rare. None if they have no steady ones.

    The invaders' growth rate is 0, so a small inflow of them is magnified in just those proportions.
    """
    kept = np.flatnonzero(invaders | _produced(jacobian != 0, invaders))
    block, mode = jacobian[kept[:, None], kept], np.zeros(len(jacobian))
    damping = np.diag(invaders[kept] * _DAMPING * (abs(block).max() or 1.0))
    try:
        mode[kept] = np.linalg.solve(damping - block, invaders[kept] * 1.0)
    except np.linalg.LinAlgError:
        return None
    mode *= np.sign(mode[invaders].sum())
    return mode[None] if (mode[kept] > 0).all() else None


def _periodic_mode(curve: CycleCurve, solution: BranchSolution, invaders: Array) -> Array | None:
    """The same (N STAGES, absent states) along a cycle. It is only a guess, by a method that keeps states positive."""
    equations, times = (
        curve.collocation(solution.unknowns, solution.mesh),
        curve.times(solution.unknowns, solution.mesh)[1],
    )
    produced = _produced(np.asarray(equations.invasions.any(axis=0)), invaders)
    jacobians, kept = equations.invasions, invaders | produced
    midway = (jacobians + np.roll(jacobians, 1, axis=0)) / 2 * np.outer(kept, kept)
    steps = np.maximum(expm(midway * np.diff(times, axis=1).reshape(-1, 1, 1)), 0.0)
    for interval, (_, jump) in equations.jumps.items():
        steps[interval * STAGES] = steps[interval * STAGES] @ jump
    for index in range(1, len(steps)):
        steps[index] = steps[index] @ steps[index - 1]
    factor = abs(np.linalg.eigvals(steps[-1][invaders][:, invaders])).max()
    start = _steady_mode(steps[-1] - np.diag(np.where(invaders, factor, 1.0)), invaders)
    if start is None:
        return None
    mode = (steps @ start[0]) / factor ** (times[:, 1:].reshape(-1, 1) / times[-1, -1])
    return np.where(kept, np.maximum(mode, 1e-250), 0.0)
