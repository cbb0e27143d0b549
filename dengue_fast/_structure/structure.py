"""What can be read off a model's equations at fixed pseudo-random states and parameters.

That sees through any way of writing them.
"""

import functools
import math
from collections.abc import Callable, Collection, Mapping

import numpy as np

from dengue_fast._language.gains import turnover
from dengue_fast._model.spec import ModelSpec
from dengue_kernels.arrays import Array
from dengue_kernels.scramble import uniform
from dengue_kernels.symbolic.events import Event
from dengue_kernels.symbolic.graph import Formula, names_in
from dengue_kernels.symbolic.system import System, Values

PROBES = 96
ROUNDING = 1e-13  # A rate below this share of its turnover is 0.
_DEPENDENT = 1e-11  # A combination of the equations that is this small, beside the equations, is a conservation law.
_NEGLIGIBLE = 1e-8  # A weight in a law is whole, or 0, if it is this close to that.
_PRESENT = 0.01  # Of the greatest state: how much of the others is tried, to see what they produce.


def draws(seed: int, *shape: int) -> Array:
    """Fixed numbers between 0 and 1."""
    return uniform(seed, np.arange(math.prod(shape))).reshape(shape)


def probes(
    model: ModelSpec,
    decades: float,
    count: int = PROBES,
    fixed: Mapping[str, float] | None = None,
    further: Collection[str] = (),
) -> tuple[Array, Values, Array]:
    """States (n, count), parameters and times. Each probe has a spread of its own, up to `decades`.

    The parameters in `fixed` keep those values, and the `further` names get values too.
    """
    n, names = len(model.states), [*model.parameters, *further]
    signed = 2 * draws(1, 2, n + len(names), count) - 1
    values = 10 ** (signed[0] * np.linspace(0.1, decades, count))
    parameters = {}
    for name, value, sign in zip(names, values[n:], np.sign(signed[1, n:])):
        about = model.quantities.get(name)
        value = value * np.where(np.arange(count) % 2, abs(model.parameters.get(name, 0)) or 1, 1)
        if about and about.low < 0:
            value = value * sign
        # Reflect into the allowed range, so that 1 - p keeps its sign.
        parameters[name] = np.where(value > about.high, about.high**2 / value, value) if about else value
    typical = float(abs(model.start(model.parameters, 1)).max()) or 1.0
    y = values[:n] * np.where(np.arange(count) % 4 == 3, typical, 1)
    return y, {**parameters, **(fixed or {})}, 400 * draws(2, count)


def ordinary_parameters(model: ModelSpec) -> dict[str, float]:
    """Values a little below the model's, of which none is 0 and no two agree by chance."""
    shares = 0.9 + 0.09 * draws(12, len(model.parameters))
    return {name: (value or 0.1) * share for (name, value), share in zip(model.parameters.items(), shares)}


def recurs(event: Event) -> bool:
    """Whether it may come at any time, however late."""
    return event.when is not None or (event.every is not None and event.until is None)


def conservation_laws(model: ModelSpec, y: Array, parameters: Values, t: Array) -> tuple[Array, Array]:
    """The linear totals that the equations leave unchanged at all of a point's probes y (n, points, probes).

    Gives their weights (laws, n, points), in reduced echelon form, and the state that each stands in for
    (laws, points): an uninfected one if possible, and -1 where a point has fewer laws.
    """
    system, (n, count, _) = model.system, y.shape
    with np.errstate(all="ignore"):
        f, size = system.slope(y, parameters, t), turnover(system)(system.bind(y, parameters, t), y.shape[1:])
        for event in filter(recurs, system.events):  # What it moves is a flow like any other.
            after = Formula(event.new_states(system.symbols))(system.bind(y, parameters, t), y.shape[1:])
            f, size = np.dstack([f, after - y]), np.dstack([size, abs(after) + abs(y)])
        finite = np.isfinite(f).all(axis=0)
        f = np.where(finite & ~(abs(f) < ROUNDING * size), f, 0.0)
        f = f / np.maximum(abs(f).max(axis=0), 1e-300)
        units = np.where(f.any(axis=2), abs(f).max(axis=2), 1.0)
        left, singular, _ = np.linalg.svd((f / units[:, :, None]).swapaxes(0, 1), full_matrices=False)
    null = (singular <= _DEPENDENT * singular[:, :1]) & (finite.sum(axis=1) >= 2 * n)[:, None]
    laws = (left * null[:, None]).transpose(2, 1, 0)[n - null.sum(axis=1).max(initial=0) :]
    laws = np.where(abs(laws) < 1e-10, 0.0, laws)[::-1] / units

    pivots, done = np.full((len(laws), count), -1), np.zeros(count, int)
    for column in np.argsort(model.infected, kind="stable") if len(laws) else ():
        shares = abs(laws[:, column]) / np.maximum(abs(laws).max(axis=1), 1e-300) * (pivots < 0)
        at = np.flatnonzero(shares.max(axis=0) > _NEGLIGIBLE)
        row, best = done[at], shares.argmax(axis=0)[at]
        law = laws[best, :, at] / laws[best, column, at][:, None]
        laws[best, :, at] = laws[row, :, at]
        laws[:, :, at] -= laws[:, column, at][:, None] * law.T
        laws[row, :, at], pivots[row, at], done[at] = law, column, row + 1
    return np.where(abs(laws - laws.round()) < _NEGLIGIBLE, laws.round(), laws) + 0.0, pivots


class Structure:
    """The totals that are conserved at all parameter values. `totals.conserved` adds those of a point."""

    def __init__(self, model: ModelSpec) -> None:
        y, parameters, t = probes(model, 1, PROBES + 4 * len(model.states))
        laws, pivots = conservation_laws(model, y[:, None], parameters, t)
        self.laws, self.pivots = laws[..., 0], pivots[:, 0]  # (laws, n) and (laws,)


@functools.lru_cache(maxsize=32)
def structure(model: ModelSpec) -> Structure:
    return Structure(model)


def spread(present: Array, produced: Callable[[Array], Array]) -> Array:
    """Add to a mask of states those that it produces, until there are no more."""
    while ((more := present | produced(present)) != present).any():
        present = more
    return present


def reachable(system: System, y: Array, parameters: Values, span: Array | float) -> Array:
    """Which states (n, members) are or become positive from y, at these very parameters.

    Forcing is sampled over the time `span`.
    """
    if not system.nonnegative:
        return np.ones(y.shape, bool)
    size = np.maximum(y.max(axis=0), 1e-30)
    times = [span * share for share in np.arange(0.013, 1, 1 / 64)] if system.uses_time else [0.0]

    def produced(present: Array) -> Array:
        found = np.zeros(y.shape, bool)
        if present.all():
            return found
        probe = present * np.maximum(y, _PRESENT * size)
        for t in times:
            found |= abs(system.slope(probe, parameters, t)) > 0
        for event in filter(recurs, system.events):
            values, may_come = system.bind(probe, parameters, times[-1]), True
            if event.when is not None:  # Unless its condition is false, and reads only states that are absent.
                read = np.isin(system.states, names_in([event.when]))
                may_come = present[read].any(axis=0) | (Formula([event.when]).each(values)[0] != 0) | (not read.any())
            found |= may_come & (abs(Formula(event.new_states(system.symbols))(values, y.shape[1])) > 0)
        return found

    return spread(y > 0, produced)
