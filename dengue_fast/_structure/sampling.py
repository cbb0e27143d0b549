"""The one sampler: states, parameters and times at which to try the equations, where only numbers can tell.

Samples lie around the given values, and visit each side of every switch. A sample depends on the names and values of
its own parameter point alone: not on the order of the model's entries, and not on the other points.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dengue_fast._language.signatures import signature_of_text, signatures
from dengue_fast._model.spec import ModelSpec, Quantity
from dengue_fast._structure.switch_times import acting_expressions, telling_times
from dengue_kernels.arrays import Array
from dengue_kernels.scramble import uniform
from dengue_kernels.symbolic.graph import TIME, Formula, names_in, symbol, walk
from dengue_kernels.symbolic.switches import Switch, switches
from dengue_kernels.symbolic.system import System, Values

STAND_IN = 0.01  # The value tried for a parameter that is 0 in the model, but that a sweep may set.
_LEAST_GENERIC_SIZE = 1e-3
_OWN_DECADES = 1.5  # The most by which a state lies below the level that all states of a sample share.
_NEGATIVE_SHARE = 0.3  # Of the values of a state or a parameter that may be negative.
# To cross a switch, one name is multiplied by these factors, nearest to 1 first. They span 24 decades.
_FACTORS = np.array(sorted(1.4 ** np.arange(-82, 83), key=lambda factor: abs(math.log(factor))))
_NAMES_PER_SWITCH = 3  # So many of the names that a switch reads are moved, each in a sample of its own.
_TIMES_PER_SWITCH = 4  # A switch that depends on time too is crossed at so many times.
_MOST_CROSSING_SAMPLES = 64  # If more are needed, each crosses several switches.
_MOST_NUMBERS = 2**19  # In all the samples of one question, unless that would leave too few.


@dataclass(frozen=True)
class Samples:
    """Values for some parameter points. All broadcast to the shape (samples, points)."""

    states: Array  # (n, samples, points)
    parameters: Values
    times: Array

    @functools.cached_property
    def shape(self) -> tuple[int, ...]:
        shapes = {getattr(value, "shape", ()) for value in self.parameters.values()}
        return np.broadcast_shapes(self.states.shape[1:], self.times.shape, *shapes)

    def of_only_point(self) -> tuple[Array, Values, Array]:
        """Return the states (n, samples), the parameters and the times, without the axis of points."""
        parameters = {name: value[..., 0] if np.ndim(value) else value for name, value in self.parameters.items()}
        return self.states[..., 0].copy(), parameters, self.times[..., 0]


def draws(seed: int, *shape: int) -> Array:
    """Return fixed pseudo-random numbers between 0 and 1."""
    return uniform(seed, np.arange(math.prod(shape))).reshape(shape)


def named_draws(seed: int, names: Collection[str], count: int) -> Array:
    """Return fixed pseudo-random numbers (names, count) between 0 and 1. Each row depends on its name alone."""
    keys = np.array([signature_of_text(f"{seed} {name}") for name in names], np.uint64)
    return uniform(keys[:, None], np.arange(count))


def affordable(samples: int, numbers_each: int, least: int = 4) -> int:
    """Return how many of these samples to take, if each needs so many numbers. A large model gets fewer."""
    return min(samples, max(_MOST_NUMBERS // max(numbers_each, 1), least))


def generic_parameters(model: ModelSpec) -> dict[str, float]:
    """Return values a little below the model's, of which none is 0 and no two agree by chance."""
    shares = 0.9 + 0.09 * named_draws(1, model.parameters, 1)[:, 0]
    return {name: (value or STAND_IN) * share for (name, value), share in zip(model.parameters.items(), shares)}


def positive_sizes(y: Array) -> Array:
    """Return the size of each state in y (n, points). One that is 0 gets that of the smallest other, or else 1."""
    size = np.nan_to_num(abs(y), posinf=0)
    least = np.where(size > 0, size, np.inf).min(axis=0)
    return np.where(size > 0, size, np.where(np.isfinite(least), least, 1.0))


def generic_state(system: System, y: Array) -> Array:
    """Return states of about the size of y (n, points), of which none is 0 and no two agree by chance."""
    return abs(y) + named_draws(8, system.states, 1) * np.maximum(abs(y).max(axis=0), _LEAST_GENERIC_SIZE)


def at_states(system: System, y: Array, parameters: Values) -> Samples:
    """Return samples that differ only in time, at the very states y (n, points) and parameters."""
    return Samples(y[:, None], parameters, telling_times(system, system.bind(y, parameters)))


def around_states(system: System, sizes: Array, parameters: Values, count: int, decades: float) -> Samples:
    """Return at least `count` samples within some decades of the states `sizes` (n, points), at these parameters."""
    times = telling_times(system, system.bind(sizes, parameters))
    states = _scattered_states(system, sizes, len(times), count, decades)
    samples = Samples(states, parameters, times[np.arange(states.shape[1]) % len(times)])
    return _with_crossings(system, samples, {})


@np.errstate(all="ignore")
def around_model(
    model: ModelSpec,
    count: int,
    decades: float,
    fixed: Mapping[str, float] | None = None,
    further: Collection[str] = (),
) -> Samples:
    """Return samples of one point that stand for any sweep of the model: its parameters are scattered too.

    The first samples have the model's own parameters, and `count` more stray ever further, up to `decades`.
    The parameters in `fixed` keep those values. The `further` names are parameters that the model lacks.
    """
    system, fixed, count = model.system, fixed or {}, affordable(count, len(model.parameters))
    own = {name: value or STAND_IN for name, value in model.parameters.items()} | dict.fromkeys(further, 1.0)
    ranges = {name: model.quantities.get(name) or Quantity(low=0) for name in own if name not in fixed}
    sizes = positive_sizes(model.start(model.parameters, 1))
    near = len(telling_times(system, system.bind(sizes, {**own, **fixed})))

    spread = np.append(np.zeros(near), np.linspace(0.1, decades, count))
    middle, low, high = np.reshape([(own[name], it.low, it.high) for name, it in ranges.items()], (-1, 3)).T[..., None]
    values = middle * 10 ** (spread * (2 * named_draws(2, ranges, len(spread)) - 1))
    if (low < 0).any():
        flips = named_draws(3, ranges, len(spread)) < _NEGATIVE_SHARE
        values = np.where((low < 0) & flips & (spread > 0), -values, values)
    # Values above the range are reflected into it, so that 1 - p keeps its sign.
    parameters: dict[str, Any] = {**fixed, **dict(zip(ranges, np.where(values > high, high**2 / values, values)))}

    # Each sample takes one of the times that suit its own parameters.
    each = np.arange(len(spread))
    times = np.broadcast_to(telling_times(system, system.bind(sizes, parameters)), (near, len(spread)))
    columns = {name: np.reshape(value, (-1, 1)) if np.ndim(value) else value for name, value in parameters.items()}
    states = _scattered_states(system, sizes, near, count, decades)
    return _with_crossings(system, Samples(states, columns, times[each % near, each][:, None]), ranges)


def _scattered_states(system: System, sizes: Array, near: int, count: int, decades: float) -> Array:
    """Return states (n, near + count, points). The first lie just below `sizes`, the others up to `decades` away."""
    steps = np.linspace(-1, 1, count)
    level = np.append(np.zeros(near), decades * steps * abs(steps))
    below = _OWN_DECADES * min(decades, 1) * named_draws(4, system.states, len(level))
    factors = 10 ** (level - below)
    if not system.nonnegative:
        factors = np.where(named_draws(5, system.states, len(level)) < _NEGATIVE_SHARE, -factors, factors)
    return np.asarray(factors[:, :, None] * sizes[:, None])


@functools.lru_cache(maxsize=64)
def _crossings(system: System, parameters: frozenset[str]) -> list[tuple[Switch, str]]:
    """Return each switch with each of the states or `parameters` that are to be moved across it, in a fixed order."""
    movable, signature = parameters | set(system.states), signatures()
    found = switches(acting_expressions(system), map(symbol, movable))
    return [
        (switch, name)
        for switch in sorted(found, key=lambda switch: signature(switch.node))
        for name in sorted(movable.intersection(names_in([switch.node])))[:_NAMES_PER_SWITCH]
        for _ in range(_TIMES_PER_SWITCH if TIME in walk([switch.node]) else 1)
    ]


def _with_crossings(system: System, samples: Samples, ranges: Mapping[str, Quantity]) -> Samples:
    """Append copies of the first samples, in each of which one name is moved to the other side of a switch.

    States may be moved, and the parameters that have `ranges`.
    """
    crossings = _crossings(system, frozenset(ranges))
    if not crossings:
        return samples
    count = samples.states.shape[1]
    originals = np.arange(min(len(crossings), _MOST_CROSSING_SAMPLES)) % min(_TIMES_PER_SWITCH, count)
    copied = np.append(np.arange(count), originals)
    parameters = {name: value[copied] if name in ranges else value for name, value in samples.parameters.items()}
    samples = Samples(samples.states[:, copied], parameters, samples.times[copied])

    values = system.bind(samples.states, parameters, samples.times)  # These are views, which the loop writes to.
    of_states = Quantity(low=0 if system.nonnegative else -math.inf)
    for place, (switch, name) in zip(itertools.cycle(range(count, len(copied))), crossings):
        read = names_in([switch.node])
        sample = {each: values[each][place] if np.ndim(values[each]) == 2 else values[each] for each in read}
        values[name][place] = _across(switch, sample, name, ranges.get(name, of_states))
    return samples


@np.errstate(all="ignore")
def _across(switch: Switch, sample: Values, name: str, allowed: Quantity) -> Array:
    """Return for each point a value of `name` on another side of the switch, or the old one if none is found."""
    old = sample[name]
    # An equality holds only at a number that it names.
    named: Sequence[float] = [node.value for node in walk([switch.node]) if node.op == "number"]
    scaled = np.multiply.outer(np.append(_FACTORS, -_FACTORS), old)
    tried = np.vstack([scaled, np.multiply.outer(named, np.ones_like(old))])
    tried = np.where(allowed.allows(tried), tried, old)
    sides = Formula([switch.side])({**sample, name: tried}, tried.shape)[0]
    crosses = abs(sides - sides[0]) > 0
    return np.asarray(tried[crosses.argmax(axis=0), np.arange(len(old))])
