"""The largest ellipsoid of a given shape in which an equilibrium's quadratic Lyapunov function is seen to fall.

The function is z'Pz, where z is the displacement in each state's scale, and J'P + PJ = -Q for the linearised system.
For a round ellipsoid Q is I. For a slender one it is J'J, which makes it long in the slow directions. The true system
is tried at many points inside. Arrays here have a first axis of equilibria.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from dengue_fast._structure.points import Points
from dengue_fast._tolerances import EQUILIBRIUM_TRAP_POINTS
from dengue_kernels.arrays import Array
from dengue_kernels.scramble import uniform
from dengue_kernels.symbolic import filippov
from dengue_kernels.symbolic.graph import Formula
from dengue_kernels.symbolic.system import System, Values, take

_LEAST_RADIUS = 1e-10  # The least radius that is tried, in the states' scales.
_GREATEST_RADIUS = 3.0  # The greatest.
_LADDER_POINTS = 192  # So many points, at radii between those, give a first guess.
_RETREAT = 0.85  # After a failure, the radius is this share of that of the nearest point that failed.
_MOST_RETREATS = 24  # A trap is given up after so many failures.
_MOST_OUTSIDE = 0.7  # The share of the points that may lie outside the orthant, where they show nothing.
_DECADES = 6  # Over which the shares of the modes in a direction are spread.
_ILL_CONDITIONED = 1e-14  # P is of no use if its least eigenvalue is below this share of the greatest.
_MOST_DOUBLINGS = 50  # The most steps of the iteration that solves Lyapunov's equation.
_NEGLIGIBLE_POWER = 1e-30  # In that iteration, a smaller entry of the matrix's power is set to 0.


@dataclass(frozen=True)
class Surroundings:
    """The equations near some stable equilibria."""

    system: System
    parameters: Values
    centre: Array  # (equilibria, n)
    jacobian: Array  # (equilibria, n, n)
    leaving: Array  # (equilibria, n, n): what must be taken from a displacement so that it keeps the conserved totals.
    rates: Array  # (equilibria, n): the eigenvalues.
    vectors: Array  # (equilibria, n, n): the eigenvectors, in columns.

    @staticmethod
    def of(points: Points, point: Array, states: Array) -> Surroundings:
        """Return the surroundings of the equilibria at `states` (n, equilibria), each at its `point`."""
        system, values, n = filippov.resting(points.model.system), take(points.parameters, point), len(states)
        jacobian = np.nan_to_num(np.moveaxis(system.jacobian(states, values), 2, 0))
        # A closed population cannot leave its totals. So a displacement from them may be taken to decay.
        totals = points.totals.take(point)
        leaving = np.einsum("lip,ljp->pij", totals.pivots[:, None] == np.arange(n)[:, None], totals.weights)
        jacobian = jacobian - leaving * abs(np.diagonal(jacobian, axis1=1, axis2=2)).max(axis=1)[:, None, None]
        rates, vectors = np.linalg.eig(jacobian)
        return Surroundings(system, values, states.T, jacobian, leaving, rates.astype(complex), vectors.astype(complex))

    def take(self, which: Array) -> Surroundings:
        arrays = (self.centre, self.jacobian, self.leaving, self.rates, self.vectors)
        return Surroundings(self.system, take(self.parameters, which), *(array[which] for array in arrays))

    def slope_before_events(self, y: Array) -> Array:
        """Return the slopes at states y (equilibria, n, points). They are NaN past an event's condition."""
        system, states = self.system, np.moveaxis(y, 1, 0)
        columns = {name: value[:, None] if np.ndim(value) else value for name, value in self.parameters.items()}
        slope = system.slope(states, columns)
        if system.conditions:
            formula = Formula(system.conditions)
            here, at_centre = (
                formula(system.bind(x, columns), x.shape[1:]) for x in (states, self.centre.T[..., None])
            )
            slope = np.where((here == at_centre).all(axis=0), slope, np.nan)
        return np.moveaxis(slope, 0, 1)


@dataclass(frozen=True)
class LyapunovForms:
    """A quadratic Lyapunov function for each equilibrium. The form is NaN where there is none."""

    around: Surroundings
    scale: Array  # (equilibria, n)
    slender: bool
    form: Array  # (equilibria, n, n): the multiple of P whose least eigenvalue is 1.
    axes: Array  # (equilibria, n, n): an A such that A u lies on z'Pz = 1 for any unit u.

    @staticmethod
    def of(around: Surroundings, scale: Array, *, slender: bool) -> LyapunovForms:
        """Solve Lyapunov's equation at each equilibrium. A form that is too ill-conditioned to use is NaN."""
        jacobian = _in_scale(around.jacobian, scale)
        decay = jacobian.swapaxes(1, 2) @ jacobian if slender else np.eye(scale.shape[1])
        form = _solve_lyapunov(jacobian, decay, abs(around.rates))
        levels, vectors = np.linalg.eigh(np.nan_to_num(form + form.swapaxes(1, 2), posinf=0, neginf=0))
        levels = np.where(levels[:, :1] > _ILL_CONDITIONED * levels[:, -1:], levels / levels[:, :1], np.nan)
        form = (vectors * levels[:, None]) @ vectors.swapaxes(1, 2)
        return LyapunovForms(around, scale, slender, form, vectors / np.sqrt(levels[:, None]))

    def take(self, which: Array) -> LyapunovForms:
        return LyapunovForms(
            self.around.take(which), self.scale[which], self.slender, self.form[which], self.axes[which]
        )

    @property
    def slow_length(self) -> Array:
        """How far the ellipsoid of radius 1 reaches along the slowest eigenvector, from where members arrive."""
        slowest = self.around.rates.real.argmax(axis=1)[:, None, None]
        z = np.take_along_axis(self.around.vectors, slowest, axis=2) / self.scale[:, :, None]
        return np.asarray(1 / np.sqrt((z.conj() * (self.form @ z)).real.sum(axis=(1, 2))))

    def guessed_radius(self) -> Array:
        """Return the least radius at which one of a few points, spread over all radii, fails."""
        radii = np.geomspace(_LEAST_RADIUS, _GREATEST_RADIUS, _LADDER_POINTS)
        passes, _ = self._try(self._directions(_LADDER_POINTS) * radii)
        return np.asarray(np.where(passes, _GREATEST_RADIUS, radii).min(axis=1))

    def verified_radius(self, guess: Array) -> Array:
        """Return a radius, up to the guess, within which the function falls at every point that is tried; or NaN."""
        _, _, depth = _draws(self.scale.shape[1])
        inside = self._directions(EQUILIBRIUM_TRAP_POINTS) * depth
        radius, found, at = guess.copy(), np.full(len(guess), np.nan), np.flatnonzero(guess > _LEAST_RADIUS)
        for _ in range(_MOST_RETREATS):
            if not at.size:
                break
            passes, outside = self.take(at)._try(inside[at] * radius[at, None, None])
            holds = passes.all(axis=1) & (outside.mean(axis=1) < _MOST_OUTSIDE)
            found[at[holds]] = radius[at[holds]]
            radius[at] *= _RETREAT * np.where(passes, 1.0, depth).min(axis=1)
            at = at[~holds & (radius[at] > _LEAST_RADIUS)]
        return found

    def _try(self, z: Array) -> tuple[Array, Array]:
        """Return which points z (equilibria, n, points) pass, and which lie outside the orthant, and so do."""
        scale, jacobian = self.scale[:, :, None], _in_scale(self.around.jacobian, self.scale)
        y = self.around.centre[:, :, None] + z * scale
        slope, pull = self.around.slope_before_events(y) / scale, self.form @ z
        if self.slender:
            # The slow directions have so little decay that the function could rise in a sliver beside them. So the
            # non-linear terms must be too small to outweigh the decay, whichever way they point.
            linear = jacobian @ z
            push = (2 * _inverse(jacobian).swapaxes(1, 2) @ self.form) @ (slope - linear)
            falls = _dot(push, push) * _dot(linear, linear) < (2 * _dot(pull, linear)) ** 2
        else:
            falls = _dot(pull, slope) < 0
        outside = (y.min(axis=1) < 0) & self.around.system.nonnegative
        return falls | outside | ~z.any(axis=1), outside

    def _directions(self, count: int) -> Array:
        """Return points (equilibria, n, count) on z'Pz = 1.

        A third are spread evenly over the ellipsoid, a third favour its thin parts, and a third lie along a few modes.
        """
        around, form = self.around, self.form
        sphere, shares, _ = (draws[..., :count] for draws in _draws(self.scale.shape[1]))
        modes = (around.vectors.real + around.vectors.imag) / self.scale[:, :, None]
        modes = modes / np.sqrt(np.maximum(_dot(modes, form @ modes), 1e-300))[:, None]
        z = np.empty((*self.scale.shape, count))
        z[..., 0::3] = self.axes @ sphere[:, 0::3].copy()
        z[..., 1::3] = sphere[:, 1::3]
        z[..., 2::3] = modes @ (sphere * shares)[:, 2::3].copy()
        absent = (around.centre[:, :, None] == 0) & around.system.nonnegative
        if absent.any():  # These can only be above 0, and in half of the points some stay absent.
            z = np.where(absent, abs(z) * np.where(np.arange(count) % 2, 1, z > 0), z)
        if around.leaving.any():
            z = z - _in_scale(around.leaving, self.scale) @ z
        return np.asarray(z / np.sqrt(np.maximum(_dot(z, form @ z), 1e-300))[:, None])


def _dot(a: Array, b: Array) -> Array:
    """Return the products (equilibria, points) of columns."""
    return np.asarray((a * b).sum(axis=1))


def _in_scale(matrix: Array, scale: Array) -> Array:
    return np.asarray(matrix * scale[:, None] / scale[:, :, None])


def _inverse(matrices: Array) -> Array:
    """Return the inverse of each matrix, or NaN where it is singular."""
    regular = (np.linalg.slogdet(matrices)[0] != 0)[:, None, None]
    return np.where(regular, np.linalg.inv(np.where(regular, matrices, np.eye(matrices.shape[1]))), np.nan)


def _solve_lyapunov(jacobian: Array, decay: Array, moduli: Array) -> Array:
    """Return a multiple of the P in J'P + PJ = -Q, for all equilibria at once.

    This is Smith's method: a Cayley transform turns the equation into a geometric series, which is summed by doubling.
    """
    shift = np.sqrt(moduli.max(axis=1) * moduli.min(axis=1))[:, None, None] * np.eye(jacobian.shape[1])
    inverse = _inverse(jacobian - shift)
    power, form = inverse @ (jacobian + shift), inverse.swapaxes(1, 2) @ decay @ inverse
    for _ in range(_MOST_DOUBLINGS):
        form, power = form + power.swapaxes(1, 2) @ form @ power, power @ power
        power[~(abs(power) > _NEGLIGIBLE_POWER)] = 0.0
        if not power.any():
            break
    return np.asarray(form)


@functools.cache
def _draws(n: int) -> tuple[Array, Array, Array]:
    """Return directions (n, points), shares of the modes in each, and how far out along each to look."""
    draws = uniform(6, np.arange((2 * n + 1) * EQUILIBRIUM_TRAP_POINTS)).reshape(-1, EQUILIBRIUM_TRAP_POINTS)
    shares = 10 ** (-_DECADES * (draws[n:-1] - draws[n:-1].min(axis=0)))
    return ndtri(draws[:n]), shares, np.minimum(0.3 + 1.2 * draws[-1], 1.0)
