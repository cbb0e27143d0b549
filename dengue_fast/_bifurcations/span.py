"""The range of the parameter, and smooth functions of the parameter that are known only at some of its values."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from dengue_kernels.arrays import Array
from dengue_kernels.symbolic.graph import Node, apply, number, symbol

POSITION = symbol("@position")  # Of the parameter in its range, from 0 to 1.
_WIDE = 100  # A range whose ends differ by more than this factor is on a log scale.
_FIRST_SAMPLE, _LAST_SAMPLE = 0.003719, 0.995871  # Near the ends, and on no round value.
DEGREE = 4
_FORMS = [(1.0, 0), *((power, degree) for degree in (1, DEGREE) for power in (1.0, -1.0, 0.5, -0.5))]
_FITS = 1e-10  # Of the greatest value.


@dataclass(frozen=True)
class Span:
    """Continuation works with *positions*, which run from 0 at `low` to 1 at `high`."""

    name: str
    low: float
    high: float
    samples: int  # At so many values, equilibria and attractors are sought.
    stops: tuple[float, ...] = ()  # Further values, at which every branch has a step.

    @property
    def logarithmic(self) -> bool:
        """Whether positions are on a log scale."""
        return self.low > 0 and self.high > _WIDE * self.low

    def value(self, position: Any) -> Any:
        """The parameter at these positions. The ends and the stops are given exactly."""
        if self.logarithmic:
            values = self.low * np.exp(math.log(self.high / self.low) * position)
        else:
            values = self.low + (self.high - self.low) * position
        for exact in (self.high, *self.stops):
            values = np.where(position == self.position(exact), exact, values)
        return values

    def position(self, value: float) -> float:
        if self.logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def relative(self, position: float) -> float:
        """The change of the position that changes the parameter by its own size, or near 0 by a little of the range."""
        if self.logarithmic:
            return 1 / math.log(self.high / self.low)
        return max(abs(position + self.low / (self.high - self.low)), 0.01)

    @property
    def constants(self) -> dict[str, float]:
        """For the symbols in `value_node`. They are parameters, so that a new range needs no compiling."""
        width = math.log(self.high / self.low) if self.logarithmic else self.high - self.low
        return {"@low": self.low, "@high": self.high, "@width": width}

    @functools.cached_property
    def sample_positions(self) -> Array:
        """The positions at which equilibria and attractors are sought."""
        return np.linspace(_FIRST_SAMPLE, _LAST_SAMPLE, self.samples)

    @functools.cached_property
    def marks(self) -> Array:
        """The positions on which every branch lands."""
        return np.unique([0.0, 1.0, *self.sample_positions, *map(self.position, self.stops)])

    def centred(self, values: Array) -> Array:
        """The parameter, scaled to run from -1 to 1."""
        return np.asarray((2 * values - self.low - self.high) / (self.high - self.low))


def value_node(logarithmic: bool) -> Node:
    """The parameter as an expression of POSITION."""
    way = symbol("@width") * POSITION
    return symbol("@low") * apply("exp", way) if logarithmic else symbol("@low") + way


@dataclass(frozen=True)
class Fit:
    """For each point, a function of the parameter that is a polynomial raised to the power 1, -1, 1/2 or -1/2.

    That is the form of nearly every total, period and R0. It is accepted only if it reproduces all the samples.
    """

    power: Array  # (points,): 0 for a constant, and NaN where nothing fits.
    coefficients: Array  # (DEGREE + 1, points), of the centred parameter.

    @staticmethod
    @np.errstate(all="ignore")
    def of(span: Span, values: Array) -> Fit:
        """`values` (points, samples) are at the span's sample positions."""
        fit = Fit(np.full(len(values), np.nan), np.zeros((DEGREE + 1, len(values))))
        centred, left = span.centred(span.value(span.sample_positions)), np.arange(len(values))
        for power, degree in _FORMS:
            if not left.size or degree + 2 > span.samples:
                break
            own = values[left].T
            weights = np.linalg.pinv(polynomial.polyvander(centred, degree)) if degree else np.eye(1, span.samples)
            coefficients = sum(weight[:, None] * row for weight, row in zip(weights.T, own ** (1 / power)))
            miss = abs(polynomial.polyval(centred, coefficients).T ** power - own).max(axis=0)
            fits = miss <= _FITS * abs(own).max(axis=0)
            fit.power[left[fits]] = power if degree else 0.0
            fit.coefficients[: degree + 1, left[fits]] = coefficients[:, fits]  # type: ignore[index]
            left = left[~fits]
        return fit

    @np.errstate(all="ignore")
    def at(self, point: int, centred: Array) -> Array:
        """Return one point's function at these values of the centred parameter."""
        base = polynomial.polyval(centred, self.coefficients[:, point])
        return np.asarray(base if self.power[point] in (0, 1) else np.maximum(base, 0.0) ** self.power[point])


def fit_node(name: str, power: float, value: Node) -> Node:
    """A `Fit` as an expression of the parameter's `value`. Its coefficients are the symbols `name 0`, `name 1`, ..."""
    if not power:
        return symbol(f"{name} 0")
    low, high, total = symbol("@low"), symbol("@high"), number(0)
    for degree in range(DEGREE, -1, -1):
        total = total * ((value * 2 - low - high) / (high - low)) + symbol(f"{name} {degree}")
    return apply("pow", total, power)
