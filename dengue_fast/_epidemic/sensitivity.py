"""Normalised forward sensitivity indices of R0, (p / R0) dR0/dp, with the shift of the disease-free state."""

import functools

import numpy as np

from dengue_fast._epidemic.next_generation import linearisation, spectral_radius
from dengue_fast._epidemic.reproduction import Reproduction, reproduction
from dengue_fast._language.indices import bare_name
from dengue_fast._language.terms import turnover
from dengue_fast._long_term.counters import analysed, counters
from dengue_fast._model.spec import ModelSpec
from dengue_fast._structure.points import Points
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.linear import add_up, product, solve
from dengue_kernels.symbolic import calculus
from dengue_kernels.symbolic.graph import ZERO, Formula, Node, substitute, symbol, total
from dengue_kernels.symbolic.names import visible
from dengue_kernels.symbolic.system import take

MOST_ELEMENTS = 64  # Of a vector or a matrix whose elements each have an index.
_DIFFERENCE_STEP = 1e-4  # Of a central difference, as a share of the parameter.
_INVERSE_SHIFT = 1e-12  # Of R0, which keeps inverse iteration off a singular matrix.
_SINGULAR_PIVOT = 1e-13  # With a smaller pivot, the disease-free state is not isolated.
_MOST_ENTRIES = 2**21  # Entries of the Jacobians of the points that are differenced at once.


def indexed(model: ModelSpec) -> list[str]:
    """Return the names that have a sensitivity index: all parameters that the user named.

    The bare name of a vector or a matrix has the index for scaling all its elements together. If they are few, each
    has its own too.
    """
    names = []
    for name in dict.fromkeys(map(bare_name, visible(model.parameters))):
        elements = _scaled(model, name)
        names += [name, *elements] if name in model.notation.indexed and len(elements) <= MOST_ELEMENTS else [name]
    return names


def _scaled(model: ModelSpec, name: str) -> list[str]:
    """Return the parameters that the index of this name is about."""
    return [element for element in model.elements(name) if element in model.parameters]


@np.errstate(all="ignore")
def sensitivity(points: Points, known: Reproduction) -> Array:
    """Return the indices (`indexed` parameters, points). They are NaN where R0 is 0 or does not exist.

    They are exact where the disease-free state is an isolated equilibrium of equations that never change, and central
    differences elsewhere. Parameters that follow the one that is changed move with it.
    """
    points, y, names = counters(points.model).without(points), known.disease_free.state, indexed(points.model)
    indices, laws = np.full((len(names), len(points)), np.nan), known.points.totals.count
    at = np.flatnonzero((known.r0 > 0) & ~known.periodic & (laws == 0) & (known.points.model is points.model))
    if at.size:
        indices[:, at] = _exact(points.take(at), y[:, at], known.r0[at])
    at = np.flatnonzero((known.r0 > 0) & np.isnan(indices).any(axis=0))
    entries_each = max(2 * len(names) * len(y) ** 2, 1)
    length = max(_MOST_ENTRIES // entries_each, 1)
    for first in range(0, len(at), length):
        part = at[first : first + length]
        indices[:, part] = _differenced(
            points.take(part), np.where(known.periodic[part], np.nan, y[:, part]), laws[part]
        )
    return indices + 0.0


@functools.lru_cache(maxsize=32)
def _formulas(model: ModelSpec) -> tuple[Formula, Formula, Formula]:
    """Return the three derivatives that the adjoint method needs.

    Let phi = u (F - R0 V) v, where u and v are the null vectors of that matrix, and let g be the equations of the
    uninfected states. The formulas are the gradient of phi by those states, the Jacobian of g, and the gradient of
    phi - w g by the parameters. The adjoint w makes up for the shift of the disease-free state.
    """
    linear = linearisation(model)
    pencil = np.array([f - symbol("@R0") * v for f, v in zip(linear.f, linear.v)], object).reshape(linear.k, -1)
    phi = total(
        symbol(f"@u {i}") * total(entry * symbol(f"@v {j}") for j, entry in enumerate(row) if entry is not ZERO)
        for i, row in enumerate(pencil)
    )
    whole = phi - total(symbol(f"@w {i}") * rate for i, rate in enumerate(linear.uninfected_rhs))
    return (
        Formula(calculus.jacobian([phi], linear.uninfected)),
        Formula(calculus.jacobian(linear.uninfected_rhs, linear.uninfected)),
        Formula(_logarithmic_slopes(model, whole)),
    )


def _logarithmic_slopes(model: ModelSpec, root: Node) -> list[Node]:
    """Return p d root / dp for each of the `indexed` names, with the parameters that follow p moving too."""
    names = indexed(model)
    single = [name for name in names if name in model.parameters]
    rules = dict(model.derived)
    unlisted: dict[str, Node] = {}  # The followers that have no index of their own, in terms of those that have.
    for name in rules:
        (rules[name],) = substitute([rules[name]], unlisted)
        if name not in single:
            unlisted[name] = rules[name]
    followers = [name for name in reversed(rules) if name not in unlisted]
    direct, *of_rules = calculus.gradients([*substitute([root], unlisted), *map(rules.__getitem__, followers)], single)
    slopes = {name: direct.get(place, ZERO) for place, name in enumerate(single)}
    for follower, gradient in zip(followers, of_rules):
        for place, slope in gradient.items():
            slopes[single[place]] += slopes[follower] * slope
    return [slopes[name] * symbol(name) if name in slopes else _slope_of_scaling(model, root, name) for name in names]


def _slope_of_scaling(model: ModelSpec, root: Node, name: str) -> Node:
    """Return the rate at which the root changes as all elements of a name grow in proportion."""
    rates = {element: symbol(element) for element in _scaled(model, name)}
    for follower, rule in model.derived.items():
        if follower not in rates:
            (rates[follower],) = calculus.along([rule], rates)
    return calculus.along([root], rates)[0]


def _exact(points: Points, y: Array, r0: Array) -> Array:
    """Return the indices at isolated disease-free equilibria y (n, points), by the adjoint method."""
    count, linear = len(points), linearisation(points.model)
    f, v = linear.rates(y, points.parameters)
    pencil = r0 * (1 + _INVERSE_SHIFT) * v - f
    left, right = _null_vector(pencil.swapaxes(0, 1)), _null_vector(pencil)
    values = points.model.system.bind(y, points.parameters) | {"@R0": r0}
    values |= {f"@u {i}": row for i, row in enumerate(left)} | {f"@v {i}": row for i, row in enumerate(right)}
    by_state, jacobian, by_parameter = _formulas(points.model)
    size = len(linear.uninfected)
    transposed = jacobian(values, count).reshape(size, size, count).swapaxes(0, 1)
    values |= {f"@w {i}": row for i, row in enumerate(solve(transposed, by_state(values, count), _SINGULAR_PIVOT))}
    return np.asarray(by_parameter(values, count) / (r0 * add_up(left * product(v, right))))


def _null_vector(matrix: Array) -> Array:
    """Return the null vectors of nearly singular matrices (k, k, points), by two steps of inverse iteration."""
    vector = np.ones(matrix.shape[1:])
    for _ in range(2):
        vector = solve(matrix, vector)
        vector /= abs(vector).max(axis=0)
    return vector


def _differenced(points: Points, steady: Array, laws: Array) -> Array:
    """Return the indices by central differences, from a copy of each point for each parameter and direction.

    `steady` (n, points) is the disease-free state, or NaN where R0 is periodic. `laws` counts the conserved totals.
    """
    model, names, count = points.model, indexed(points.model), len(points)
    copies, factors = np.tile(np.arange(count), 2), np.repeat([1 + _DIFFERENCE_STEP, 1 - _DIFFERENCE_STEP], count)
    old = take(points.parameters, copies)
    changed = [model.completed({each: old[each] * factors for each in _scaled(model, name)}, old) for name in names]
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
    return np.log(up / down) / np.log((1 + _DIFFERENCE_STEP) / (1 - _DIFFERENCE_STEP))


def _drifts(points: Points, y: Array) -> Array:
    """Return whether the uninfected at y (n, points) grow or dwindle in proportion to their number, without end."""
    system = points.model.system
    rate, doubled = add_up(system.slope(y, points.parameters)), add_up(system.slope(2 * y, points.parameters))
    flows = add_up(turnover(system)(system.bind(y, points.parameters), len(points)))
    return np.asarray(
        (abs(rate) > _DIFFERENCE_STEP**2 * flows) & (abs(doubled - 2 * rate) <= _DIFFERENCE_STEP * abs(rate))
    )
