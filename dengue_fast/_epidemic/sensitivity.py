"""Normalised forward sensitivity indices of R0, (p / R0) dR0/dp, with the shift of the disease-free state."""

import functools

import numpy as np

from dengue_fast._epidemic.reproduction import Reproduction, linearisation, reproduction
from dengue_fast._model.points import Points
from dengue_fast._model.spec import ModelSpec
from dengue_fast._model.structure import structure
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.linear import add_up, product, solve
from dengue_kernels.symbolic import calculus
from dengue_kernels.symbolic.graph import Formula, symbol, total
from dengue_kernels.symbolic.system import take

_STEP = 1e-4


def sensitivity(points: Points, known: Reproduction) -> Array:
    """Shape (parameters, points); NaN where R0 is 0 or does not exist.

    It is exact where the disease-free state is an isolated equilibrium, and by central differences elsewhere.
    """
    indices = np.full((len(points.parameters), len(points)), np.nan)
    with np.errstate(all="ignore"):
        at = np.flatnonzero((known.r0 > 0) & ~known.periodic & (not structure(points.model).laws.size))
        indices[:, at] = _exact(points.take(at), known.healthy.state[:, at], known.r0[at])
        at = np.flatnonzero((known.r0 > 0) & np.isnan(indices).any(axis=0))
        if at.size:
            indices[:, at] = [_differenced(points.take(at), name) for name in points.model.parameters]
    return indices + 0.0


@functools.lru_cache(maxsize=32)
def _formulas(model: ModelSpec) -> tuple[Formula, Formula, Formula]:
    """With phi = u (F - R0 V) v: its gradient by the uninfected states, their Jacobian, and the gradient
    by the parameters of phi less an adjoint times the uninfected states' equations."""
    linear = linearisation(model)
    pairs = [(symbol(f"@u {i}"), symbol(f"@v {j}")) for i in range(linear.k) for j in range(linear.k)]
    phi = total((f - symbol("@R0") * v) * (left * right) for f, v, (left, right) in zip(linear.f, linear.v, pairs))
    whole = phi - total(symbol(f"@w {i}") * rate for i, rate in enumerate(linear.healthy_rhs))
    return (
        Formula(calculus.jacobian([phi], linear.healthy)),
        Formula(calculus.jacobian(linear.healthy_rhs, linear.healthy)),
        Formula(calculus.jacobian([whole], list(model.parameters))),
    )


def _exact(points: Points, y: Array, r0: Array) -> Array:
    count, linear = len(points), linearisation(points.model)
    f, v = linear.rates(y, points.parameters)
    pencil = r0 * (1 + 1e-12) * v - f
    left, right = _null_vector(pencil.swapaxes(0, 1)), _null_vector(pencil)
    values = points.model.system.bind(y, points.parameters) | {"@R0": r0}
    values |= {f"@{letter} {i}": row for letter, rows in (("u", left), ("v", right)) for i, row in enumerate(rows)}
    by_state, jacobian, by_parameter = _formulas(points.model)
    size = len(linear.healthy)
    transposed = jacobian(values, count).reshape(size, size, count).swapaxes(0, 1)
    values |= {f"@w {i}": row for i, row in enumerate(solve(transposed, by_state(values, count), 1e-13))}
    indices = by_parameter(values, count) / (r0 * add_up(left * product(v, right)))
    for row, name in zip(indices, points.model.parameters):
        row *= points.parameters[name]
    return indices


def _null_vector(matrix: Array) -> Array:
    """By two steps of inverse iteration."""
    vector = np.ones(matrix.shape[1:])
    for _ in range(2):
        vector = solve(matrix, vector)
        vector /= abs(vector).max(axis=0)
    return vector


def _differenced(points: Points, name: str) -> Array:
    count = len(points)
    twice = np.tile(np.arange(count), 2)
    values = take(points.parameters, twice)
    values[name] = values[name] * np.repeat([1 + _STEP, 1 - _STEP], count)
    up, down = reproduction(Points.of(points.model, values, 2 * count)).r0.reshape(2, count)
    return np.log(up / down) / np.log((1 + _STEP) / (1 - _STEP))
