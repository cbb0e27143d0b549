"""Decide whether states are held by an attracting fixed point of a map.

Newton's method finds the fixed point, the multipliers show that it attracts, and a last test shows that
the state is near enough: in a norm in which the linearised map contracts, the non-linear remainder must
be well below the contraction. The same three steps serve equilibria, forced cycles and free cycles.

Distances here are in *weights*: each state is divided by a scale of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from dengue_fast._tolerances import NEUTRAL_MULTIPLIER, NONLINEAR_SHARE
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.eigen import eigenvalues
from dengue_kernels.linalg.linear import add_up, identity, product, restricted, solve

# A map takes states (n, k) and their places among the members. It returns their images and its Jacobian (n, n, k).
Map: TypeAlias = Callable[[Array, Array], tuple[Array, Array]]

_NEWTON_ITERATIONS = 7
_NEWTON_REACH = 0.05  # Newton's method is given up once it has moved a state further than this,
_DYING_REACH = 0.2  # unless the state has moved by its whole value, to within this: it then dies out.
_ZERO_AMOUNT, _ZERO_SIGNED = 1e-3, 1e-7  # A compartment, or a signed state, that falls this low is tried at 0.
_LINEAR_DISTANCE = 1e-6  # So near the fixed point, nothing but the linear terms can matter.
_LEAST_DYING_DISTANCE = 1e-4  # What a dying state's distance counts for, at least.
_SIGNED_NOISE = 1e-14  # In a general ODE, each state may hold a rounding error of this share of the greatest,
_NOISE_REACH = 100  # and a member within so many times that of the fixed point can get no nearer.
_STEP_ALLOWANCE = 1e3  # Times the tolerance: slow modes magnify a residual into a step.
_STILL_FALLING = 1 + 1e-4  # The greatest multiplier where a member is, if some of its states are to die out.
_NEUTRAL_PUSH = 0.01  # How far along a neutral direction another fixed point is sought.
_MOST_DOUBLINGS, _NEGLIGIBLE_POWER = 30, 0.05  # A power of the matrix that is this small adds nothing to the norm.
_REGULARISER = 1e-10  # Keeps Newton's steps out of the neutral directions.


@dataclass(frozen=True)
class Capture:
    """What the test found for each member."""

    root: Array  # (n, members): the fixed point.
    attracts: Array  # Whether there is one, and it attracts,
    held: Array  # and whether it also holds the member.
    neutral: Array  # How many of its multipliers are 1.
    robust: Array  # Whether it also attracts starts that have the states which the member lacks.


@dataclass(frozen=True)
class _NewtonRun:
    """The outcome of Newton's method. The Jacobians (n, n, members) are in weights."""

    root: Array
    found: Array
    first_image: Array  # Of the start.
    first_jacobian: Array  # At the start.
    jacobian: Array  # At the last iterate.


@dataclass(frozen=True)
class CaptureTest:
    """The test, for one map and some members."""

    advance: Map
    weight: Array  # (n, members): the scale of each state.
    alive: Array  # (n, members): the states that are not bound to stay 0.
    positive: bool  # Whether the states are compartments, which cannot be negative.
    tolerance: float  # Of Newton's method.
    margin: float = NEUTRAL_MULTIPLIER  # A multiplier must be this far below 1, to be clear of the map's error.
    neutral_band: float = NEUTRAL_MULTIPLIER  # One that is this close to 1 counts as 1.

    @np.errstate(all="ignore")
    def __call__(self, y: Array, laws: Array) -> Capture:
        """Test the states y (n, members).

        Each member is expected to have a neutral direction for each of its conservation `laws`. Any further one must
        be shown to lead along a family of fixed points.
        """
        count = y.shape[1]
        newton = self._newton(y, np.arange(count))
        root, held, robust, neutral = newton.root, np.zeros(count, bool), newton.found.copy(), np.zeros(count, int)

        at = np.flatnonzero(newton.found)
        matrix = restricted(newton.jacobian[..., at], self.alive[:, at], 0.0)
        radius, neutral[at] = self._spectrum(matrix)
        confined = at[~self.alive[:, at].all(axis=0)]
        robust[confined] = self._spectrum(newton.jacobian[..., confined])[0] < 1 - self.neutral_band

        attracts = radius < 1 - self.margin
        matrix, radius, at = matrix[..., attracts], radius[attracts], at[attracts]
        offset = (y - root)[:, at] / self.weight[:, at]
        image = (newton.first_image - root)[:, at] / self.weight[:, at]
        dying = self.positive & (root[:, at] == 0)
        held[at] = _contracts(matrix, radius, offset, image, dying, neutral[at] > 0)
        if not self.positive:
            noise = _NOISE_REACH * _SIGNED_NOISE * abs(root[:, at]).max(axis=0)
            held[at] |= abs(y - root)[:, at].max(axis=0) < noise

        # A state that dies out is a whole weight from its limit, so it must be seen to fall where the member is, too.
        far = at[held[at] & (dying & (y[:, at] > 0)).any(axis=0)]
        where_it_is = restricted(newton.first_jacobian[..., far], self.alive[:, far], 0.0)
        held[far] = self._spectrum(where_it_is)[0] < _STILL_FALLING

        doubtful = held[at] & (neutral[at] > laws[at])
        held[at[doubtful]] = self._is_family(root[:, at[doubtful]], matrix[..., doubtful], at[doubtful])
        return Capture(root, np.isin(np.arange(count), at), held, neutral, robust)

    def _newton(self, y: Array, members: Array) -> _NewtonRun:
        """Seek a fixed point near each of the states y, which belong to these members."""
        n, count = y.shape
        root, found, matrix = y.copy(), np.zeros(count, bool), np.zeros((n, n, count))
        active, first_image, first_matrix = np.arange(count), y, matrix
        for iteration in range(_NEWTON_ITERATIONS):
            weight, alive, old = self.weight[:, members[active]], self.alive[:, members[active]], root[:, active]
            image, jacobian = self.advance(old, members[active])
            scaled = jacobian * weight / weight[:, None]
            matrix[..., active] = scaled
            if iteration == 0:
                first_image, first_matrix = image, scaled
            residual = (image - old) / weight
            a = identity(n) - restricted(scaled, alive, 0.0)
            step = alive * solve(product(a, a) + _REGULARISER * identity(n), product(a, residual))
            stays_absent = (old == 0) & (image == 0) & self.positive  # Rounding in the step must not bring it back.
            new = self._with_zeros(old, old + step * weight * ~stays_absent, weight)

            allowed = self.tolerance + (0 if self.positive else _SIGNED_NOISE * abs(old).max(axis=0) / weight)
            done = ((abs(residual) < allowed) & (abs(step) < allowed + _STEP_ALLOWANCE * self.tolerance)).all(axis=0)
            done &= ((new == 0) == (old == 0)).all(axis=0)
            moved = abs(new - y[:, active]) / weight
            near = ((moved < _NEWTON_REACH) | (self.positive & (abs(moved - 1) < _DYING_REACH))).all(axis=0)
            root[:, active], found[active] = new, done & near
            active = active[near & ~done]
            if not active.size:
                break
        return _NewtonRun(root, found, first_image, first_matrix, matrix)

    def _with_zeros(self, old: Array, new: Array, weight: Array) -> Array:
        """Return the new iterate, with 0 for each state that has fallen to next to nothing.

        A state that is tiny but not falling, as in a cycle's trough, keeps its value.
        """
        size, least = (new, _ZERO_AMOUNT) if self.positive else (abs(new), _ZERO_SIGNED)
        return np.where(size < np.minimum(least * weight, 0.5 * abs(old)), 0.0, new)

    def _is_family(self, root: Array, matrix: Array, members: Array) -> Array:
        """Return whether fixed points go on along the neutral directions. At a fold, or its ghost, they do not."""
        if not members.size:
            return np.zeros(0, bool)
        weight = self.weight[:, members]
        push = np.sqrt(np.arange(2.0, len(root) + 2))[:, None] * self.alive[:, members]
        push = push - product(_off_neutral(matrix), push)
        pushed = self._newton(root + _NEUTRAL_PUSH * push / abs(push).max(axis=0) * weight, members)
        return np.asarray(pushed.found & (abs((pushed.root - root) / weight).max(axis=0) > _NEUTRAL_PUSH / 2))

    def _spectrum(self, matrix: Array) -> tuple[Array, Array]:
        """Return the largest modulus among the multipliers that are not 1, and how many are 1."""
        multipliers = eigenvalues(matrix)
        neutral = abs(multipliers - 1) <= self.neutral_band
        return np.where(neutral, 0, abs(multipliers)).max(axis=0), neutral.sum(axis=0)


def _off_neutral(matrix: Array) -> Array:
    """Return the projection along the neutral directions onto the others."""
    a = identity(len(matrix)) - matrix
    square = product(a, a)
    return solve(square + _REGULARISER * identity(len(matrix)), square)


def _contracts(matrix: Array, radius: Array, offset: Array, image: Array, dying: Array, neutral: Array) -> Array:
    """Return whether the linear terms outweigh the rest, where the map takes `offset` from the root to `image`.

    `radius` is the largest modulus among the multipliers, and `neutral` marks the members that have some of 1.
    """
    # A dying state is a whole weight from its limit of 0. Shrink it, so that it does not hide the others.
    distance = np.maximum(abs(offset * ~dying).max(axis=0), _LEAST_DYING_DISTANCE)
    shrink = np.where(dying, distance, 1.0)
    matrix, offset, image = matrix * shrink[:, None] / shrink, offset * shrink, image * shrink
    remainder = image - product(matrix, offset)
    projection = _off_neutral(matrix[..., neutral])
    for x in (matrix, offset, remainder):
        x[..., neutral] = product(projection, x[..., neutral])

    rate = (1 + radius) / 2
    form = _contracting_form(matrix / rate)
    error, size = (np.sqrt(add_up(x * product(form, x))) for x in (remainder, offset))
    return (error <= NONLINEAR_SHARE * (1 - rate) * size) | (abs(offset).max(axis=0) <= _LINEAR_DISTANCE)


def _contracting_form(matrix: Array) -> Array:
    """Return the quadratic form (n, n, members) of the sum of |M^k x|^2 over k, which M cannot raise."""
    power, form = matrix.copy(), np.repeat(identity(len(matrix)), matrix.shape[2], axis=2)
    for _ in range(_MOST_DOUBLINGS):
        at = np.flatnonzero(abs(power).max(axis=(0, 1)) > _NEGLIGIBLE_POWER)
        if not at.size:
            break
        some = power[..., at]
        form[..., at] += product(some.swapaxes(0, 1), product(form[..., at], some))
        power[..., at] = product(some, some)
    return form
