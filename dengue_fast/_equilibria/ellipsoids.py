"""The largest ellipsoid of a given shape in which an equilibrium's quadratic Lyapunov function is seen to fall.

The function is x'Px, with J'P + PJ = -Q for the linearised system. The true system is tried at many points inside,
and a margin is kept. Arrays here have a first axis of equilibria.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_continuous_lyapunov
from scipy.special import ndtri

from dengue_fast._structure.points import Points
from dengue_kernels.arrays import Array
from dengue_kernels.scramble import uniform
from dengue_kernels.symbolic import filippov
from dengue_kernels.symbolic.graph import Formula
from dengue_kernels.symbolic.system import System, Values, take

DIRECTIONS = 768
_LEAST, _GREATEST, _HALVINGS = 1e-10, 3.0, 7  # Radii are sought between these, in units of the states' scales.
_MARGIN = 0.75  # Of the radius that passed.
_MOST_OUTSIDE = 0.7  # The share of the points that may lie outside the orthant, where they show nothing.
_DECADES = 6  # Over which the shares of the modes in a direction are spread.
_ILL = 1e-14  # P is of no use if its least eigenvalue is below this share of the greatest.


@dataclass(frozen=True)
class Surroundings:
    system: System
    parameters: Values  # As columns.
    centre: Array  # (equilibria, n)
    jacobian: Array  # (equilibria, n, n)
    keeping: Array  # (equilibria, n, n): the projection onto displacements that keep the conserved totals.
    modes: Array  # (equilibria, n, n): real directions, in columns, that span the eigenvectors.
    slowest: Array  # (equilibria, n, 1): the eigenvector that decays last.

    @staticmethod
    def of(points: Points, point: Array, states: Array) -> Surroundings:
        system, values, n = filippov.resting(points.model.system), take(points.parameters, point), len(states)
        jacobian = np.nan_to_num(np.moveaxis(system.jacobian(states, values), 2, 0))
        # A closed population cannot leave its totals. So a displacement from them may be taken to decay.
        totals = points.totals.take(point)
        leaving = np.einsum("lip,ljp->pij", totals.pivots[:, None] == np.arange(n)[:, None], totals.weights)
        jacobian = jacobian - leaving * abs(np.diagonal(jacobian, axis1=1, axis2=2)).max(axis=1)[:, None, None]
        rates, vectors = np.linalg.eig(jacobian)
        slowest = np.take_along_axis(vectors, rates.real.argmax(axis=1)[:, None, None], axis=2).astype(complex)
        columns = {name: np.reshape(value, (-1, 1)) for name, value in values.items()}
        modes = vectors.real + vectors.imag
        return Surroundings(system, columns, states.T, jacobian, np.eye(n) - leaving, modes, slowest)


def largest_ellipsoid(at: Surroundings, scale: Array, *, slender: bool) -> tuple[Array, Array]:
    """The matrix (equilibria, n, n) of the quadratic form that is 1 on it, and its half widths; or NaN.

    In units of `scale` (equilibria, n), Q is I for a round one, and J'J for a slender one. That leaves the slow
    directions so little decay that the function could rise in a sliver beside them. So there the non-linear terms
    must be too small to outweigh the decay whichever way they point.
    """
    units = scale[:, None] / scale[:, :, None]
    jacobian = at.jacobian * units
    form, axes = _lyapunov(jacobian, slender=slender)
    x = _points_inside(at, scale, form, axes)
    offsets, linear, pull = np.moveaxis(x * scale[:, :, None], 1, 0).copy(), jacobian @ x, form @ x
    if slender:
        decay = -2 * (pull * linear).sum(axis=1)
        bearing = 2 * np.linalg.pinv(jacobian, 0).swapaxes(1, 2) @ form
        allowed = (decay / np.maximum(np.linalg.norm(linear, axis=1), 1e-300)) ** 2

    system, conditions = at.system, Formula(at.system.conditions)
    at_centre = conditions(system.bind(at.centre.T[:, :, None], at.parameters), (len(scale), 1))
    low, high = np.full(len(scale), _LEAST), np.full(len(scale), _GREATEST)
    for _ in range(_HALVINGS):
        radius = np.sqrt(low * high)
        y = at.centre.T[:, :, None] + radius[:, None] * offsets
        slope = np.moveaxis(system.slope(y, at.parameters), 0, 1) / (scale * radius[:, None])[:, :, None]
        if slender:
            falls = ((bearing @ (slope - linear)) ** 2).sum(axis=1) < allowed
        else:
            falls = (pull * slope).sum(axis=1) < 0
        falls &= (conditions(system.bind(y, at.parameters), y.shape[1:]) == at_centre).all(axis=0)  # No event comes.
        outside = (y < 0).any(axis=0) & system.nonnegative
        holds = (falls | outside | ~x.any(axis=1)).all(axis=1) & (outside.mean(axis=1) < _MOST_OUTSIDE)
        low, high = np.where(holds, radius, low), np.where(holds, high, radius)
    size = np.where(low > _LEAST, _MARGIN * low, np.nan)[:, None] * scale
    return form / (size[:, None] * size[:, :, None]), size * np.linalg.norm(axes, axis=2)


def _lyapunov(jacobian: Array, *, slender: bool) -> tuple[Array, Array]:
    """A multiple of P whose least eigenvalue is 1, and A such that A u lies on x'Px = 1 for any unit u."""
    unit = np.eye(jacobian.shape[1])
    form = np.array([solve_continuous_lyapunov(each.T, -(each.T @ each if slender else unit)) for each in jacobian])
    levels, vectors = np.linalg.eigh(np.nan_to_num(form + form.swapaxes(1, 2)))
    levels = np.where(levels[:, :1] > _ILL * levels[:, -1:], levels / levels[:, :1], np.nan)
    return (vectors * levels[:, None]) @ vectors.swapaxes(1, 2), vectors / np.sqrt(levels[:, None])


@functools.cache
def _draws(n: int) -> tuple[Array, Array, Array]:
    """Directions (n, DIRECTIONS), shares of the modes in each, and how far out along each to look."""
    draws = uniform(6, np.arange((2 * n + 1) * DIRECTIONS)).reshape(-1, DIRECTIONS)
    shares = 10 ** (-_DECADES * (draws[n:-1] - draws[n:-1].min(axis=0)))
    return ndtri(draws[:n]), shares, np.minimum(0.3 + 1.2 * draws[-1], 1.0)


def _points_inside(at: Surroundings, scale: Array, form: Array, axes: Array) -> Array:
    """Shape (equilibria, n, DIRECTIONS), in units of the scale, within x'Px = 1.

    A third are spread evenly over the ellipsoid, a third favour its thin parts, and a third lie along a few modes.
    """
    sphere, shares, depth = _draws(scale.shape[1])
    modes = at.modes / scale[:, :, None]
    modes = modes / np.sqrt(np.maximum((modes * (form @ modes)).sum(axis=1, keepdims=True), 1e-300))
    x, turn = np.empty((*scale.shape, DIRECTIONS)), np.arange(DIRECTIONS)
    x[..., 0::3], x[..., 1::3], x[..., 2::3] = (
        axes @ sphere[:, 0::3],
        sphere[:, 1::3],
        modes @ (sphere * shares)[:, 2::3],
    )
    if at.system.nonnegative:  # Absent states can only be above 0, and in half of the points some stay absent.
        x = np.where(at.centre[:, :, None] == 0, abs(x) * np.where(turn % 2, 1, x > 0), x)
    x = (at.keeping * scale[:, None] / scale[:, :, None]) @ x
    return x * depth / np.sqrt(np.maximum((x * (form @ x)).sum(axis=1, keepdims=True), 1e-300))
