"""R0 where rates are periodic.

It is the number by which new infections must be divided to put the leading Floquet multiplier at 1 (Bacaër and
Guernaoui 2006; Wang and Zhao 2008).
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dengue_fast._epidemic.next_generation import Linearisation
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.eigen import eigenvalues
from dengue_kernels.ode.flow import flow
from dengue_kernels.ode.integrator import Control
from dengue_kernels.symbolic.system import Values, take

EXACT = Control(adaptive=True, tolerance=1e-11, max_steps=2e6)
_FIRST_STEP = 0.01  # The first step of the secant method, in the logarithm of R0.
_LONGEST_STEP = 0.5  # Its longest step.
_LOG_R0_TOLERANCE = 1e-12  # It ends when the product of two steps in a row, which is about the error, is below this.
_MOST_STEPS = 40  # It is given up after so many steps.
_PIECES = (1, 16, 256)
_OFF_BEAT = np.pi / 100  # Pieces end this share of their length early, so that none ends on a regular event.
_LEAST_TRACE = 1e-200  # A trace of infection that is smaller has lost digits.


@dataclass(frozen=True)
class Season:
    """One period of the linearised infection, from the uninfected states y."""

    linear: Linearisation
    y: Array  # (uninfected states, points)
    parameters: Values
    span: Array  # (points,)

    def _follow(self, at: Array, y: Array, trace: Array, scale: Array, shares: Sequence[float] = (0, 1)) -> list[Array]:
        """Follow the points `at` from one share of the period to another, with new infections times `scale`.

        Return the uninfected states, the trace of infection, and the integrals of the rates that vary.
        """
        start = np.concatenate([y, trace, np.zeros((len(self.linear.varying), len(at)))])
        values, (begin, end) = {**take(self.parameters, at), "@scale": scale}, np.outer(shares, self.span[at])
        return np.split(flow(self.linear.floquet, start, values, end, EXACT, begin), np.cumsum([len(y), len(trace)]))

    def averaged(self, rates: Array) -> Array:
        """Return F and V (2, k, k, points), with each entry that varies replaced by its mean."""
        count, k = len(self.span), self.linear.k
        means = self._follow(np.arange(count), self.y, np.zeros((k, count)), np.ones(count))[-1] / self.span
        known, entries = dict(zip(self.linear.varying, means)), rates.reshape(-1, count)
        nodes = [*self.linear.f, *self.linear.v]
        return np.array([known.get(node, entry) for node, entry in zip(nodes, entries)]).reshape(rates.shape)

    def _log_multiplier(self, at: Array, log_r0: Array) -> Array:
        """The logarithm of the leading Floquet multiplier. A period in which it would overflow is taken in pieces."""
        found = np.full(len(at), np.nan)
        for pieces in _PIECES:
            if (left := np.flatnonzero(~np.isfinite(found))).size:
                found[left] = self._log_multiplier_in_pieces(at[left], log_r0[left], pieces)
        return found

    def _log_multiplier_in_pieces(self, at: Array, log_r0: Array, pieces: int) -> Array:
        """After each piece, the trace of infection is scaled back to 1. It is NaN where it left the range of floats."""
        k, every_column = self.linear.k, np.tile(at, self.linear.k)
        y, monodromy, log_size = self.y[:, every_column], np.repeat(np.eye(k), len(at), axis=1), np.zeros(len(at))
        for shares in itertools.pairwise([0, *(np.arange(1, pieces) - _OFF_BEAT) / pieces, 1]):
            y, monodromy, _ = self._follow(every_column, y, monodromy, np.tile(np.exp(-log_r0), k), shares)
            largest = abs(monodromy).reshape(k * k, len(at)).max(axis=0)
            monodromy = monodromy / np.tile(largest, k)
            log_size += np.where(largest > _LEAST_TRACE, np.log(largest), np.nan)
            if np.isnan(log_size).all():
                return log_size
        return np.log(abs(eigenvalues(monodromy.reshape(k, k, len(at)))).max(axis=0)) + log_size

    def threshold(self, guess: Array) -> Array:
        """Return R0, found from `guess` by the secant method on logarithms, in which the multiplier is convex."""
        r0, at = np.where(guess > 0, np.nan, guess), np.flatnonzero(guess > 0)
        old = np.log(guess[at])
        old_value = self._log_multiplier(at, old) if at.size else old
        new = old + np.copysign(_FIRST_STEP, old_value)
        for _ in range(_MOST_STEPS):
            if not at.size:
                break
            value = self._log_multiplier(at, new)
            step = np.clip(-value * (new - old) / (value - old_value), -_LONGEST_STEP, _LONGEST_STEP)
            done = abs(step * (new - old)) < _LOG_R0_TOLERANCE
            r0[at[done]] = np.exp(new + step)[done]
            going = ~done & np.isfinite(step)
            at, old, old_value, new = at[going], new[going], value[going], (new + step)[going]
        return r0
