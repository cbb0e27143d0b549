"""Check the two usual proofs of global stability at points of the region."""

from collections.abc import Callable

import numpy as np

from dengue_fast._attractors import outcomes
from dengue_fast._epidemic.next_generation import linearisation
from dengue_fast._errors import InputError
from dengue_fast._language.parser import expression
from dengue_fast._model.spec import ModelSpec
from dengue_fast._stability.point_analysis import PointAnalysis
from dengue_fast._structure.sampling import draws
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.linear import product
from dengue_kernels.ode.flow import flow
from dengue_kernels.scramble import uniform
from dengue_kernels.symbolic import calculus
from dengue_kernels.symbolic.graph import ONE, TIME, Formula, Node, apply, names_in, substitute, symbol, total
from dengue_kernels.symbolic.system import take

_CANCELLATION_NOISE = 1e-12  # A sum is 0 if it is below this share of the sizes of its terms.
_LEVELS = ("disease_free", "endemic")  # The equilibria at which a Lyapunov function may read an expression.
# The search for the worst point has rounds of so many candidates. The first rounds look anywhere, and the others near
# the best so far.
_CANDIDATES, _BLIND_ROUNDS, _NEAR_ROUNDS = 256, 8, 24
_NARROWING = 0.8  # Each of those reaches this share as far as the one before.
_EDGE = 1e-6  # Candidates stay this far inside the unit cube.


def phases(analysis: PointAnalysis, point: Array, samples: Array) -> Array:
    """Return for each sample a time within the period of the forcing, or 0."""
    return uniform(8, samples) * analysis.portrait.points.period[point]


class LyapunovFunction:
    """A user's candidate for a Lyapunov function. `where` names its key in error messages."""

    def __init__(self, model: ModelSpec, text: str, where: str) -> None:
        def at_level(level: str) -> Callable[[Node], Node]:
            return lambda node: substitute([node], {state: symbol(f"@{level} {state}") for state in model.states})[0]

        names = {"R0": symbol("@R0"), **model.names} if model.infection else model.names
        function = expression(
            text, names, where, {level: at_level(level) for level in _LEVELS if model.infection}, model.notation
        )
        if not set(names_in([function])) & set(model.states):
            raise InputError(f"{where} does not depend on any state. Give a function of the states.")
        counters = set(names_in([function])).intersection(model.quantities).difference(model.states, model.parameters)
        if counters:
            raise InputError(f"{where} holds '{min(counters)}', which only counts and is not followed. Leave it out.")
        slopes = calculus.jacobian([function], model.states)
        (by_time,) = calculus.along([function], {TIME.name: ONE})
        entries = np.array(model.system.jacobian_entries, object).reshape(len(slopes), -1)
        flows = [
            total(apply("abs", x) for x in (f, *(e * symbol(s) for e, s in zip(row, model.states))))
            for f, row in zip(model.system.rhs, entries)
        ]
        rate = by_time + total(slope * f for slope, f in zip(slopes, model.system.rhs))
        self._formula = Formula(
            [function, rate, total(apply("abs", slope) * size for slope, size in zip(slopes, flows))]
        )
        self._model = model

    def rise(self, analysis: PointAnalysis, point: Array, y: Array, t: Array) -> Array:
        """Return how fast the function rises at the states y and times t: 0 if it does not, and NaN if undefined."""
        model, found = self._model, analysis.equilibria
        values = model.system.bind(y, take(analysis.portrait.points.parameters, point), t)
        if known := analysis.reproduction:
            endemic = np.full(known.disease_free.state.shape, np.nan)
            is_endemic = found.kind == outcomes.ENDEMIC
            for at in (is_endemic, is_endemic & found.stable):  # A stable one takes the place of any other.
                endemic[:, found.point[at]] = found.states[:, at]
            values["@R0"] = known.r0[point]
            for level, states in zip(_LEVELS, (known.disease_free.state, endemic)):
                values |= {f"@{level} {state}": row[point] for state, row in zip(model.states, states)}
        function, rate, size = self._formula(values, len(point))
        return np.where(np.isnan(function), np.nan, np.where(rate <= _CANCELLATION_NOISE * size, 0.0, rate))


def climb(height: Callable[[Array], Array], freedom: int, count: int) -> Array:
    """Return a place (freedom, count) in the unit cube where `height` is great, for `count` problems at once.

    `height` takes (freedom, count, candidates). Each round draws candidates ever closer around the best so far.
    """
    best, top, rows = np.full((freedom, count), 0.5), np.full(count, -np.inf), np.arange(count)
    for turn, draw in enumerate(draws(9, _BLIND_ROUNDS + _NEAR_ROUNDS, freedom, 1, _CANDIDATES), -_BLIND_ROUNDS):
        near = best[:, :, None] + (draw - 0.5) * _NARROWING**turn * np.linspace(0.1, 1, _CANDIDATES)
        candidates = np.clip(near if turn >= 0 else np.repeat(draw, count, axis=1), _EDGE, 1 - _EDGE)
        heights = np.nan_to_num(height(candidates), nan=-np.inf, posinf=-np.inf, neginf=-np.inf)
        pick = heights.argmax(axis=1)
        better = heights[rows, pick] > top
        best[:, better], top[better] = candidates[:, rows, pick][:, better], heights[rows, pick][better]
    return best


def outgrows_linearisation(analysis: PointAnalysis, point: Array, y: Array, t: Array) -> Array:
    """Return 1 where an infected state grows faster than its linearisation without infection, else 0, or NaN.

    That is where the condition of Castillo-Chavez, Feng and Huang (2002) fails.
    """
    assert analysis.reproduction
    points, disease_free = analysis.portrait.points, analysis.reproduction.disease_free
    model, values, base = points.model, take(points.parameters, point), disease_free.state[:, point]
    moving = np.flatnonzero((disease_free.period[point] > 0) & (t > 0))
    base[:, moving] = flow(model.system, base[:, moving], take(values, moving), t[moving])
    f, v = linearisation(model).rates(base, values, t)
    z = y[model.infected]
    excess = model.system.slope(y, values, t)[model.infected] - product(f - v, z)
    return np.where(
        np.isnan(excess).any(axis=0), np.nan, (excess > _CANCELLATION_NOISE * product(abs(f) + abs(v), z)).any(axis=0)
    )
