"""R0 where rates are periodic.

It is the number by which new infections must be divided to put the leading Floquet multiplier at 1 (Bacaër and
Guernaoui 2006; Wang and Zhao 2008).
"""

from dataclasses import dataclass

import numpy as np

from dengue_fast._epidemic.next_generation import Linearisation
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.eigen import eigenvalues
from dengue_kernels.ode.flow import flow
from dengue_kernels.ode.integrator import Control
from dengue_kernels.symbolic.system import Values, take

_EXACT = Control(adaptive=True, tolerance=1e-11, max_steps=2e6)
# Of the secant method, in the logarithm of R0. The error after a step is about its product with the step before.
_FIRST_STEP, _LONGEST_STEP, _TOLERANCE, _MOST_STEPS = 0.01, 0.5, 1e-12, 40


@dataclass(frozen=True)
class Season:
    """One period of the linearised infection, from the uninfected states y."""

    linear: Linearisation
    y: Array  # (uninfected states, points)
    parameters: Values
    span: Array  # (points,)

    def _run(self, at: Array, trace: Array, scale: Array) -> Array:
        start = np.concatenate([self.y[:, at], trace, np.zeros((len(self.linear.varying), len(at)))])
        values = {**take(self.parameters, at), "@scale": scale}
        return flow(self.linear.floquet, start, values, self.span[at], _EXACT)[len(self.y) :]

    def averaged(self, rates: Array) -> Array:
        """F and V (2, k, k, points), with each entry that varies replaced by its mean."""
        count, k = len(self.span), self.linear.k
        means = self._run(np.arange(count), np.zeros((k, count)), np.ones(count))[k:] / self.span
        known, entries = dict(zip(self.linear.varying, means)), rates.reshape(-1, count)
        nodes = [*self.linear.f, *self.linear.v]
        return np.array([known.get(node, entry) for node, entry in zip(nodes, entries)]).reshape(rates.shape)

    def _log_multiplier(self, at: Array, log_r0: Array) -> Array:
        k = self.linear.k
        end = self._run(np.tile(at, k), np.repeat(np.eye(k), len(at), axis=1), np.tile(np.exp(-log_r0), k))
        monodromy = end[:k].reshape(k, k, len(at))
        largest = abs(monodromy).max(axis=(0, 1))
        return np.log(abs(eigenvalues(monodromy / largest)).max(axis=0)) + np.log(largest)

    def threshold(self, guess: Array) -> Array:
        """By the secant method on logarithms, in which the multiplier is convex."""
        r0, at = np.where(guess > 0, np.nan, guess), np.flatnonzero(guess > 0)
        old = np.log(guess[at])
        old_value = self._log_multiplier(at, old) if at.size else old
        new = old + np.copysign(_FIRST_STEP, old_value)
        for _ in range(_MOST_STEPS):
            if not at.size:
                break
            value = self._log_multiplier(at, new)
            step = np.clip(-value * (new - old) / (value - old_value), -_LONGEST_STEP, _LONGEST_STEP)
            done = abs(step * (new - old)) < _TOLERANCE
            r0[at[done]] = np.exp(new + step)[done]
            on = ~done & np.isfinite(step)
            at, old, old_value, new = at[on], new[on], value[on], (new + step)[on]
        return r0
