"""Normalised forward sensitivity indices of R0, (p / R0) dR0/dp, with the shift of the disease-free state."""

import functools

import numpy as np

from dengue_fast._epidemic.next_generation import linearisation, spectral_radius
from dengue_fast._epidemic.reproduction import Reproduction, reproduction
from dengue_fast._language.terms import turnover
from dengue_fast._long_term.counters import analysed, counters
from dengue_fast._model.spec import ModelSpec
from dengue_fast._structure.points import Points
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.linear import add_up, product, solve
from dengue_kernels.symbolic import calculus
from dengue_kernels.symbolic.graph import ZERO, Formula, symbol, total
from dengue_kernels.symbolic.names import visible
from dengue_kernels.symbolic.system import take

_STEP = 1e-4  # Of a central difference, as a share of the parameter.
_SHIFT = 1e-12  # Of R0, which keeps inverse iteration off a singular matrix.
_SINGULAR = 1e-13  # With a smaller pivot, the disease-free state is not isolated.
_BLOCK = 2**21  # Entries of the Jacobians of the points that are differenced at once.


def indexed(model: ModelSpec) -> list[str]:
    """The parameters that have an index: all that the user named."""
    return visible(model.parameters)


@np.errstate(all="ignore")
def sensitivity(points: Points, known: Reproduction) -> Array:
    """Shape (`indexed` parameters, points); NaN where R0 is 0 or does not exist.

    It is exact where the disease-free state is an isolated equilibrium of equations that never change, and by
    central differences elsewhere.
    Parameters that follow the one that is changed move with it.
    """
    points, y, names = counters(points.model).without(points), known.disease_free.state, indexed(points.model)
    indices, laws = np.full((len(names), len(points)), np.nan), known.points.totals.count
    at = np.flatnonzero((known.r0 > 0) & ~known.periodic & (laws == 0) & (known.points.model is points.model))
    if at.size:
        indices[:, at] = _exact(points.take(at), y[:, at], known.r0[at])
    at = np.flatnonzero((known.r0 > 0) & np.isnan(indices).any(axis=0))
    length = max(_BLOCK // (2 * len(names) * len(y) ** 2 or 1), 1)
    for first in range(0, len(at), length):
        part = at[first : first + length]
        indices[:, part] = _differenced(
            points.take(part), np.where(known.periodic[part], np.nan, y[:, part]), laws[part]
        )
    return indices + 0.0


@functools.lru_cache(maxsize=32)
def _formulas(model: ModelSpec) -> tuple[Formula, Formula, Formula]:
    """With phi = u (F - R0 V) v: its gradient by the uninfected states, their Jacobian, and the gradient
    by the parameters of phi less an adjoint times the uninfected states' equations."""
    linear = linearisation(model)
    pencil = np.array([f - symbol("@R0") * v for f, v in zip(linear.f, linear.v)], object).reshape(linear.k, -1)
    phi = total(
        symbol(f"@u {i}") * total(entry * symbol(f"@v {j}") for j, entry in enumerate(row) if entry is not ZERO)
        for i, row in enumerate(pencil)
    )
    whole = phi - total(symbol(f"@w {i}") * rate for i, rate in enumerate(linear.uninfected_rhs))
    slopes = dict(zip(model.parameters, calculus.jacobian([whole], list(model.parameters))))
    for follower, rule in reversed(list(model.derived.items())):
        for name, slope in zip(slopes, calculus.jacobian([rule], list(slopes))):
            slopes[name] += slopes[follower] * slope
    return (
        Formula(calculus.jacobian([phi], linear.uninfected)),
        Formula(calculus.jacobian(linear.uninfected_rhs, linear.uninfected)),
        Formula([slopes[name] for name in indexed(model)]),
    )


def _exact(points: Points, y: Array, r0: Array) -> Array:
    count, linear = len(points), linearisation(points.model)
    f, v = linear.rates(y, points.parameters)
    pencil = r0 * (1 + _SHIFT) * v - f
    left, right = _null_vector(pencil.swapaxes(0, 1)), _null_vector(pencil)
    values = points.model.system.bind(y, points.parameters) | {"@R0": r0}
    values |= {f"@{letter} {i}": row for letter, rows in (("u", left), ("v", right)) for i, row in enumerate(rows)}
    by_state, jacobian, by_parameter = _formulas(points.model)
    size = len(linear.uninfected)
    transposed = jacobian(values, count).reshape(size, size, count).swapaxes(0, 1)
    values |= {f"@w {i}": row for i, row in enumerate(solve(transposed, by_state(values, count), _SINGULAR))}
    indices = by_parameter(values, count) / (r0 * add_up(left * product(v, right)))
    for row, name in zip(indices, indexed(points.model)):
        row *= points.parameters[name]
    return indices


def _null_vector(matrix: Array) -> Array:
    """By two steps of inverse iteration."""
    vector = np.ones(matrix.shape[1:])
    for _ in range(2):
        vector = solve(matrix, vector)
        vector /= abs(vector).max(axis=0)
    return vector


def _differenced(points: Points, steady: Array, laws: Array) -> Array:
    """`steady` (n, points) is the disease-free state, or NaN where R0 is periodic. `laws` counts the totals."""
    model, names, count = points.model, indexed(points.model), len(points)
    copies, factors = np.tile(np.arange(count), 2), np.repeat([1 + _STEP, 1 - _STEP], count)
    old = take(points.parameters, copies)
    changed = [model.completed({name: old[name] * factors}, old) for name in names]
    values = {name: np.concatenate([np.broadcast_to(each[name], 2 * count) for each in changed]) for name in old}
    copies = np.tile(copies, len(names))
    # Initial values that the model derives from parameters move too, and those that a sweep sets do not.
    own = (points.initial == model.start(points.parameters, count))[:, copies]
    moved = Points(model, values, np.where(own, model.start(values, len(copies)), points.initial[:, copies]))
    moved = analysed(moved)

    # Where births equal deaths, a change in either leaves no disease-free state. The population is then held.
    held = (moved.totals.count < laws[copies]) | _drifts(moved, steady[:, copies])
    r0, linear = np.empty(len(copies)), linearisation(moved.model)
    r0[held] = spectral_radius(linear, *linear.rates(steady[:, copies[held]], take(moved.parameters, held)))
    if not held.all():
        r0[~held] = reproduction(moved.take(np.flatnonzero(~held))).r0
    up, down = r0.reshape(len(names), 2, count).swapaxes(0, 1)
    return np.log(up / down) / np.log((1 + _STEP) / (1 - _STEP))


def _drifts(points: Points, y: Array) -> Array:
    """Whether the uninfected at y (n, points) grow or dwindle in proportion to their number, and so without end."""
    system = points.model.system
    rate, doubled = add_up(system.slope(y, points.parameters)), add_up(system.slope(2 * y, points.parameters))
    flows = add_up(turnover(system)(system.bind(y, points.parameters), len(points)))
    return np.asarray((abs(rate) > _STEP**2 * flows) & (abs(doubled - 2 * rate) <= _STEP * abs(rate)))
