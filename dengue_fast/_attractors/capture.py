"""Decide whether states are held by an attracting fixed point of a map.

Newton's method finds the fixed point, the multipliers show that it attracts, and a last test shows that
the state is near enough: in a norm in which the linearised map contracts, the non-linear remainder must
be well below the contraction. The same three steps serve equilibria, forced cycles and free cycles.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.linalg.eigen import eigenvalues
from dengue_kernels.linalg.linear import add_up, identity, product, restricted, solve

# From states (n, k) and their places among the members, to their images and the map's Jacobian (n, n, k).
Map: TypeAlias = Callable[[Array, Array], tuple[Array, Array]]

NEUTRAL = 1e-7  # A multiplier this close to 1 neither attracts nor repels.
_ITERATIONS = 7
# Distances, in weights: to a fixed point that is near, from 0 to a state that is 0, and from a whole weight to a state
# that dies out. The last is one at which nothing but the linear terms can matter.
_NEAR, _ZERO, _DYING, _ON_IT = 0.05, 1e-7, 0.2, 1e-6
_GONE = 1e-3  # In weights: a compartment that falls this low in one step is tried at 0.
_LEAST_DISTANCE = 1e-4  # What a dying state's distance counts for, at least.
_ROUNDING = 1e-14  # Of the greatest state, in a general ODE. A member within a hundred times this can get no nearer.
_STEP_ALLOWANCE = 1e3  # Times the tolerance: slow modes magnify a residual into a step.
_STILL_FALLING = 1 + 1e-4  # The greatest multiplier where a member is, if some of its states are to die out.
_PUSH = 0.01  # Along a neutral direction, in weights.
_REMAINDER = 0.25  # The share of the contraction that the non-linear terms may take.
_DOUBLINGS, _SPENT = 30, 0.05  # A power of the matrix that is this small adds nothing to the norm.
_REGULAR = 1e-10  # Keeps Newton's steps out of the neutral directions.


@dataclass(frozen=True)
class Capture:
    root: Array  # (n, members)
    held: Array
    neutral: Array  # How many multipliers are 1.
    robust: Array  # It also attracts states from outside the member's face.


@dataclass(frozen=True)
class CaptureTest:
    advance: Map
    weight: Array  # (n, members): the scale of each state.
    alive: Array  # (n, members): the states that are not bound to stay 0.
    positive: bool
    tolerance: float
    margin: float = NEUTRAL  # A multiplier must be this far below 1, to be clear of the map's error.

    def __call__(self, y: Array, laws: Array) -> Capture:
        """`laws` neutral directions are expected. More must be shown to be a family of fixed points."""
        with np.errstate(all="ignore"):
            root, found, first_image, first_matrix, matrix = self._converge(y, np.arange(y.shape[1]))
            held, robust = np.zeros((2, y.shape[1]), bool)
            neutral = np.zeros(y.shape[1], int)
            at = np.flatnonzero(found)
            within = restricted(matrix[..., at], self.alive[:, at], 0.0)
            radius, neutral[at] = _spectrum(within)
            held[at] = radius < 1 - self.margin
            robust[at] = True
            confined = at[~self.alive[:, at].all(axis=0)]
            robust[confined] = _spectrum(matrix[..., confined])[0] < 1 - NEUTRAL

            within, radius, at = within[..., held[at]], radius[held[at]], at[held[at]]
            offset, image = ((x[:, at] - root[:, at]) / self.weight[:, at] for x in (y, first_image))
            dying = self.positive & (root[:, at] == 0)
            held[at] = _contracts(within, radius, offset, image, dying, neutral[at] > 0)
            if not self.positive:  # Or it is as near as rounding lets it get.
                held[at] |= abs(y - root)[:, at].max(axis=0) < 100 * _ROUNDING * abs(root[:, at]).max(axis=0)
            far = at[held[at] & (dying & (y[:, at] > 0)).any(axis=0)]  # It must be falling where it is, too.
            held[far] = _spectrum(restricted(first_matrix[..., far], self.alive[:, far], 0.0))[0] < _STILL_FALLING
            doubtful = held[at] & (neutral[at] > laws[at])
            held[at[doubtful]] = self._is_family(root[:, at[doubtful]], within[..., doubtful], at[doubtful])
        return Capture(root, held, neutral, robust)

    def _converge(self, y: Array, members: Array) -> tuple[Array, ...]:
        """The fixed points, where they were found, the first images, and the first and last scaled Jacobians."""
        n, count = y.shape
        x, found, matrix = y.copy(), np.zeros(count, bool), np.zeros((n, n, count))
        active, first_image, first_matrix = np.arange(count), y, matrix
        for iteration in range(_ITERATIONS):
            weight, alive, old = self.weight[:, members[active]], self.alive[:, members[active]], x[:, active]
            image, jacobian = self.advance(old, members[active])
            matrix[..., active] = scaled = jacobian * weight / weight[:, None]
            if not iteration:
                first_image, first_matrix = image, scaled
            residual = (image - old) / weight
            a = identity(n) - restricted(scaled, alive, 0.0)
            step = alive * solve(product(a, a) + _REGULAR * identity(n), product(a, residual))
            new = old + step * weight
            # A state that is tiny but not falling, as in a cycle's trough, must keep its value.
            zero = (_GONE if self.positive else _ZERO) * weight
            new[(new if self.positive else abs(new)) < np.minimum(zero, 0.5 * abs(old))] = 0
            # In a general ODE, a state at rest at 0 may hold the rounding error of the others.
            allowed = self.tolerance + (0 if self.positive else _ROUNDING * abs(old).max(axis=0) / weight)
            done = ((abs(residual) < allowed) & (abs(step) < allowed + _STEP_ALLOWANCE * self.tolerance)).all(axis=0)
            done &= ((new == 0) == (old == 0)).all(axis=0)
            moved = abs(new - y[:, active]) / weight
            near = ((moved < _NEAR) | (self.positive & (abs(moved - 1) < _DYING))).all(axis=0)
            x[:, active], found[active] = new, done & near
            active = active[near & ~done]
            if not active.size:
                break
        return x, found, first_image, first_matrix, matrix

    def _is_family(self, root: Array, matrix: Array, members: Array) -> Array:
        """Whether fixed points go on along the neutral directions. At a fold, or its ghost, they do not."""
        if not members.size:
            return np.zeros(0, bool)
        push = np.sqrt(np.arange(2.0, len(root) + 2))[:, None] * self.alive[:, members]
        push = push - product(_off_neutral(matrix), push)
        shift = _PUSH * push / abs(push).max(axis=0) * self.weight[:, members]
        moved, found, *_ = self._converge(root + shift, members)
        return found & (abs((moved - root) / self.weight[:, members]).max(axis=0) > _PUSH / 2)


def _spectrum(matrix: Array) -> tuple[Array, Array]:
    """The largest modulus among the multipliers that are not 1, and how many are."""
    multipliers = eigenvalues(matrix)
    neutral = abs(multipliers - 1) <= NEUTRAL
    return np.where(neutral, 0, abs(multipliers)).max(axis=0), neutral.sum(axis=0)


def _off_neutral(matrix: Array) -> Array:
    """The projection along the neutral directions onto the others."""
    a = identity(len(matrix)) - matrix
    square = product(a, a)
    return solve(square + _REGULAR * identity(len(matrix)), square)


def _contracts(matrix: Array, radius: Array, offset: Array, image: Array, dying: Array, neutral: Array) -> Array:
    # A dying state is a whole weight from its limit of 0. Shrink it, so that it does not hide the others.
    distance = np.maximum(abs(offset * ~dying).max(axis=0), _LEAST_DISTANCE)
    shrink = np.where(dying, distance, 1.0)
    matrix, offset, image = matrix * shrink[:, None] / shrink, offset * shrink, image * shrink
    remainder = image - product(matrix, offset)
    projection = _off_neutral(matrix[..., neutral])
    for x in (matrix, offset, remainder):
        x[..., neutral] = product(projection, x[..., neutral])

    # The norm is the sum of |(M / rate)^k x|^2 over k, built by doubling. In it, M contracts by `rate`.
    rate = (1 + radius) / 2
    power, form = matrix / rate, np.repeat(identity(len(matrix)), len(rate), axis=2)
    for _ in range(_DOUBLINGS):
        at = np.flatnonzero(abs(power).max(axis=(0, 1)) > _SPENT)
        if not at.size:
            break
        p = power[..., at]
        form[..., at] += product(p.swapaxes(0, 1), product(form[..., at], p))
        power[..., at] = product(p, p)
    error, size = (np.sqrt(add_up(x * product(form, x))) for x in (remainder, offset))
    return (error <= _REMAINDER * (1 - rate) * size) | (abs(offset).max(axis=0) <= _ON_IT)
