"""Ellipsoids around stable equilibria that no trajectory leaves.

The shape is a quadratic Lyapunov function of the linearised system. The size is the largest at which the
true system was seen to descend it, at many points inside, with a margin.
"""

import functools

import numpy as np
from scipy.linalg import solve_continuous_lyapunov
from scipy.special import ndtri

from dengue_fast._attractors.limit_sets import Orbits
from dengue_fast._attractors.portrait import PhasePortrait, default_cap
from dengue_fast._equilibria.search import Equilibria
from dengue_fast._model.points import Points, wrapped
from dengue_kernels.arrays import Array
from dengue_kernels.scramble import uniform
from dengue_kernels.symbolic import filippov
from dengue_kernels.symbolic.graph import Formula
from dengue_kernels.symbolic.system import System, Values, take

_DIRECTIONS, _HALVINGS = 768, 8
_MARGIN, _SHORT_OF_OTHERS = 0.75, 0.8  # Of the radius that passed, and of the way to any other equilibrium.
_LEAST, _GREATEST = 1e-10, 3.0  # Radii, in units of the states' scales.
_ABSENT_SCALE = 0.03  # Of the greatest state, for one that is 0 at the equilibrium.
_MOST_OUTSIDE = 0.7  # The share of the points that may lie outside the orthant, where they show nothing.
_ROUNDING = 1e-12  # A state that is this share of the greatest in a general ODE is 0.
_NUMBERS_AT_ONCE = 2**19


def phase_portrait(points: Points, found: Equilibria, cap: float | None) -> PhasePortrait:
    model, n = points.model, len(points.initial)
    size, typical = abs(points.initial).max(axis=0), np.full((len(points), n), np.nan)
    np.maximum.at(size, found.point, abs(found.states).max(axis=0))
    present = abs(found.states) > _ROUNDING * size[found.point] * (not model.infection)
    np.fmin.at(typical, found.point, np.where(present, abs(found.states), np.nan).T)
    stable = np.flatnonzero(found.stable)
    with np.errstate(all="ignore"):
        block = max(_NUMBERS_AT_ONCE // (n * _DIRECTIONS), 1)
        rows = [_traps(points, found, stable[at : at + block]) for at in range(0, len(stable), block)]
    traps = np.concatenate([np.empty((0, n * (n + 2))), *rows])
    sound = np.isfinite(traps).all(axis=1)
    point = found.point[stable[sound]]
    trapped = Orbits.of(model, wrapped(found.states[:, stable[sound]], points.turns[:, point]))
    trapped.family[:] = points.totals.count[point] > 0  # In a closed population, other totals have other equilibria.
    caps = default_cap(points, found.spectra, found.point) if cap is None else np.full(len(points), cap)
    first_trap = np.searchsorted(point, np.arange(len(points) + 1))
    return PhasePortrait(points, caps, cap is None, size, typical.T, traps[sound], trapped, first_trap, True)


@functools.cache
def _sphere(n: int) -> tuple[Array, Array]:
    """Directions, and how far out along each to look."""
    draws = uniform(6, np.arange((n + 1) * _DIRECTIONS)).reshape(n + 1, _DIRECTIONS)
    return ndtri(draws[:n]), np.minimum(0.3 + 1.2 * draws[n], 1.0)


def _traps(points: Points, found: Equilibria, which: Array) -> Array:
    system, point = filippov.resting(points.model.system), found.point[which]
    centre, values = found.states[:, which].T, take(points.parameters, point)
    jacobian = np.moveaxis(system.jacobian(centre.T, values), 2, 0)
    # A closed population cannot leave its totals. Let whatever would decay, and look only at points that keep them.
    totals, n = points.totals.take(point), centre.shape[1]
    drift = np.einsum("lip,ljp->pij", totals.pivots[:, None] == np.arange(n)[:, None], totals.weights)
    jacobian = jacobian - drift * abs(np.diagonal(jacobian, axis1=1, axis2=2)).max(axis=1)[:, None, None]
    others = [
        found.states[:, (found.point == at) & (np.arange(len(found.point)) != own)] for at, own in zip(point, which)
    ]
    best, reach = np.full((len(which), centre.shape[1] * (centre.shape[1] + 2)), np.nan), np.zeros(len(which))
    for scale in _scales(system, centre, jacobian, points.initial[:, point].T):
        scaled = jacobian * scale[:, None] / scale[:, :, None]
        form, axes = _lyapunov(scaled)
        keeping = np.eye(n) - drift * scale[:, None] / scale[:, :, None]
        radius = _radius(system, values, centre, scale, form, _offsets(system, centre, form, axes, keeping))
        for index, other in enumerate(others):
            x = (other - centre[index, :, None]) / scale[index, :, None]
            radius[index] = np.minimum(
                radius[index], _SHORT_OF_OTHERS * np.sqrt(((form[index] @ x) * x).sum(axis=0).min(initial=np.inf))
            )
        halves = radius[:, None] * scale * np.linalg.norm(axes, axis=2)
        matrix = form / (radius[:, None, None] ** 2 * scale[:, None] * scale[:, :, None])
        # Members arrive along the slowest direction, so the trap that is longest there is the best.
        rates, modes = np.linalg.eig(np.nan_to_num(jacobian))
        slow = np.take_along_axis(modes, rates.real.argmax(axis=1)[:, None, None], axis=2)
        length = 1 / (slow.conj() * (matrix @ slow)).real.sum(axis=(1, 2))
        better = length > reach
        reach[better] = length[better]
        best[better] = np.concatenate([centre, halves, matrix.reshape(len(which), -1)], axis=1)[better]
    return best


def _scales(system: System, centre: Array, jacobian: Array, initial: Array) -> list[Array]:
    """Units to try for the states: each its own size, all the same, and between the two."""
    size = abs(centre).max(axis=1, keepdims=True)
    size = np.where(size > 0, size, np.maximum(abs(initial).max(axis=1, keepdims=True), 1.0))
    own = np.where(centre != 0, abs(centre), _ABSENT_SCALE * size)
    return [own, np.sqrt(own * size), np.broadcast_to(size, own.shape)]


def _lyapunov(jacobian: Array) -> tuple[Array, Array]:
    """P with J'P + PJ a negative multiple of I, and A such that A u lies on x'Px = 1 for any unit u."""
    unit = np.eye(jacobian.shape[1])
    form = np.array([solve_continuous_lyapunov(each.T, -unit) for each in jacobian])
    levels, vectors = np.linalg.eigh(np.nan_to_num(form + form.swapaxes(1, 2)))
    levels = np.where(levels[:, :1] > 1e-14 * levels[:, -1:], levels / levels[:, :1], np.nan)
    return (vectors * levels[:, None]) @ vectors.swapaxes(1, 2), vectors / np.sqrt(levels[:, None])


def _offsets(system: System, centre: Array, form: Array, axes: Array, keeping: Array) -> Array:
    """Points (traps, n, directions) within x'Px = 1, in units of the scales."""
    sphere, depth = _sphere(centre.shape[1])
    # The decay is |x|^2, and so weakest where the ellipsoid is thin. Half the directions favour those parts.
    x = np.where(np.arange(_DIRECTIONS) % 2, axes @ sphere, sphere)
    if system.nonnegative:
        x = np.where(centre[:, :, None] == 0, abs(x) * np.where(np.arange(_DIRECTIONS) % 3, 1, x > 0), x)
    x = keeping @ x
    return x * depth / np.sqrt(np.maximum((x * (form @ x)).sum(axis=1, keepdims=True), 1e-300))


def _radius(system: System, values: Values, centre: Array, scale: Array, form: Array, x: Array) -> Array:
    """By bisection, the greatest radius within which x'Px fell, and no event came, at every point; or else NaN."""
    offsets, pull = (np.moveaxis(each, 1, 0).copy() for each in (x * scale[:, :, None], form @ x / scale[:, :, None]))
    columns = {name: np.reshape(value, (-1, 1)) for name, value in values.items()}
    conditions = Formula(system.conditions)
    at_centre = conditions(system.bind(centre.T[:, :, None], columns), (len(centre), 1))
    low, high = np.full(len(centre), _LEAST), np.full(len(centre), _GREATEST)
    for _ in range(_HALVINGS):
        middle = np.sqrt(low * high)
        y = centre.T[:, :, None] + middle[:, None] * offsets
        outside = (y < 0).any(axis=0) & system.nonnegative
        falls = (((pull * system.slope(y, columns)).sum(axis=0) < 0) | outside | ~pull.any(axis=0)).all(axis=1)
        falls &= ((conditions(system.bind(y, columns), y.shape[1:]) == at_centre) | outside).all(axis=(0, 2))
        falls &= outside.sum(axis=1) < _MOST_OUTSIDE * _DIRECTIONS
        low, high = np.where(falls, middle, low), np.where(falls, high, middle)
    return np.where(low > _LEAST, _MARGIN * low, np.nan)
