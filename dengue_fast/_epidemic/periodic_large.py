"""The periodic R0 of a model with many infected states, without a matrix for each moment.

The trace of infection follows the directional derivative of the equations, which is no larger than they are. The
leading Floquet multiplier comes from a few single traces, by Arnoldi's method, and not from one for each state.
"""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dengue_fast._epidemic.next_generation import Linearisation
from dengue_fast._epidemic.periodic import EXACT, Season
from dengue_kernels.arrays import Array
from dengue_kernels.ode.flow import flow
from dengue_kernels.symbolic.graph import symbol
from dengue_kernels.symbolic.system import System, take

MOST_INFECTED_FOR_MATRICES = 100
_MULTIPLIER_TOLERANCE = 1e-9  # The residual of Arnoldi's method, as a share of the multiplier.
_MOST_TRACES = 200  # For one multiplier.
_MOST_NUMBERS = 2**23  # In the parameters of the members that are followed together.


class LargeSeason(Season):
    """As `Season`, one point after another."""

    def averaged(self, rates: Array) -> Array:
        """Return the means of F and V (2, k, k, points). Each column is the integral of the rates of a fixed trace."""
        k, means = self.linear.k, np.empty(rates.shape)
        columns_at_once = max(_MOST_NUMBERS // (len(self.parameters) + 16 * k), 1)
        for point, span in enumerate(self.span):
            for first in range(0, k, columns_at_once):
                traces = np.eye(k)[:, first : first + columns_at_once]
                at = np.full(traces.shape[1], point)
                values = take(self.parameters, at) | {node.name: row for node, row in zip(self.linear.trace, traces)}
                start = np.vstack([self.y[:, at], np.zeros((2 * k, len(at)))])
                integrals = flow(_integrals(self.linear), start, values, span, EXACT)[len(self.y) :]
                means[:, :, first : first + len(at), point] = integrals.reshape(2, k, -1) / span
        return means

    def _log_multiplier(self, at: Array, log_r0: Array) -> Array:
        """Return the logarithm of the leading Floquet multiplier, or NaN if it is not found."""
        periods = (functools.partial(self._after_a_period, point, np.exp(-own)) for point, own in zip(at, log_r0))
        return np.log([_spectral_radius(period, self.linear.k) for period in periods])

    def _after_a_period(self, point: int, scale: float, trace: Array) -> Array:
        """Return what a trace (k,) becomes in one period, with new infections times `scale`."""
        values = {**take(self.parameters, np.array([point])), "@scale": scale}
        start = np.append(self.y[:, point], trace)[:, None]
        return flow(_traced(self.linear), start, values, self.span[point], EXACT)[len(self.y) :, 0]


@functools.lru_cache(maxsize=4)
def _traced(linear: Linearisation) -> System:
    """Return the system of the uninfected states and a trace of infection, with F times the parameter @scale."""
    new, transfers = linear.of_trace
    return linear.with_trace([gain * symbol("@scale") - loss for gain, loss in zip(new, transfers)])


@functools.lru_cache(maxsize=4)
def _integrals(linear: Linearisation) -> System:
    """Return the system of the uninfected states and the integrals of F and V times a trace that is a parameter."""
    new, transfers = linear.of_trace
    trace = {node.name for node in linear.trace}
    events = tuple(
        replace(event, changes=tuple(change for change in event.changes if change[0] not in trace))
        for event in _traced(linear).events
    )
    names = (f"@integral {index}" for index in range(2 * linear.k))
    return System((*linear.uninfected, *names), (*linear.uninfected_rhs, *new, *transfers), events=events)


def _spectral_radius(times: Callable[[Array], Array], k: int) -> float:
    """Return the spectral radius of a non-negative matrix (k, k), or NaN. `times` multiplies it by a vector.

    Only positive vectors are multiplied, since rates such as max(I, 0) are linear only for those.
    """
    of_ones = times(np.ones(k))
    basis, hessenberg = [np.ones(k) / np.sqrt(k)], np.zeros((_MOST_TRACES + 1, _MOST_TRACES))
    image = of_ones / np.sqrt(k)
    for size in range(1, _MOST_TRACES + 1):
        if not np.isfinite(image).all():
            break
        for _ in range(2):  # The second pass removes what rounding has left of the basis.
            overlaps = np.array(basis) @ image
            image = image - overlaps @ np.array(basis)
            hessenberg[:size, size - 1] += overlaps
        rest = hessenberg[size, size - 1] = np.linalg.norm(image)
        values, vectors = np.linalg.eig(hessenberg[:size, :size])
        leading = abs(values).argmax()
        if rest * abs(vectors[-1, leading]) <= _MULTIPLIER_TOLERANCE * abs(values[leading]):
            return float(abs(values[leading]))
        basis.append(image / rest)
        lift = 2 * abs(basis[-1]).max()
        image = times(basis[-1] + lift) - lift * of_ones
    return np.nan
