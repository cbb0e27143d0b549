"""Describe verified cycles: their least period, their extremes, and one agreed point on each."""

import numpy as np

from dengue_fast._attractors.limit_sets import Orbits
from dengue_fast._attractors.maps import ROUGH, Dynamics
from dengue_fast._model.spec import ModelSpec
from dengue_fast._structure.points import wrapped
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.linear import add_up
from dengue_kernels.ode.flow import excursion

# As shares of each state's weight: two points of a cycle that are one, a state that is at rest, and one that moves.
_SAME, _STILL, _MOVING = 1e-5, 1e-7, 1e-3
_PHASES = (0.137, 0.382, 0.618, 0.871)  # Of the forcing, at which a state that it leaves alone must be unchanged.
_SMALL = 1e-4  # Of the greatest weight, so that states that die out do not hinder a return.
_MOST_LAPS = 16


def fewest_laps(dynamics: Dynamics, y: Array, period: Array, laps: Array, near: Array) -> Array:
    """The least divisor of `laps` after which y comes `near` itself, as a share of each weight; or else `laps`."""
    laps, image, active, lap = laps.copy(), y.copy(), np.flatnonzero(laps > 1), 0
    scale = dynamics.weight + _SMALL * dynamics.weight.max(axis=0)
    while active.size:
        lap += 1
        image[:, active] = dynamics.take(active).flow(image[:, active], period[active], ROUGH)
        back = (abs(wrapped(image - y, dynamics.turns)) < near * scale)[:, active].all(axis=0)
        laps[active[back & (laps[active] % lap == 0)]] = lap
        active = active[laps[active] >= 2 * (lap + 1)]
    return laps


def forced_cycles(model: ModelSpec, dynamics: Dynamics, root: Array, period: Array, lag: Array) -> Orbits:
    """`root` comes back after `lag` periods. The agreed point is the one with the greatest first state."""
    weight, turns = dynamics.weight, dynamics.turns
    root = wrapped(root, turns)
    best, high, low, y = (root.copy() for _ in range(4))
    laps, active = np.ones(len(lag)), np.flatnonzero(lag > 1)
    while active.size:
        y[:, active] = wrapped(dynamics.take(active).flow(y[:, active], period[active]), turns[:, active])
        active = active[(abs(wrapped(y - root, turns)) > _SAME * weight)[:, active].any(axis=0)]
        here = y[:, active]
        high[:, active], low[:, active] = np.maximum(high[:, active], here), np.minimum(low[:, active], here)
        gain = (here - best[:, active]) / weight[:, active]
        ahead = gain[(abs(gain) > _SAME).argmax(axis=0), np.arange(len(active))] > 0
        best[:, active[ahead]] = here[:, ahead]
        laps[active] += 1
        active = active[laps[active] < lag[active]]

    steady = laps == 1
    for phase in _PHASES:
        at = np.flatnonzero(steady)
        moved = dynamics.take(at).flow(root[:, at], phase * period[at]) - root[:, at]
        steady[at] = (abs(moved) <= _STILL * weight[:, at]).all(axis=0)
    return Orbits.of(model, best, np.where(steady, 0.0, laps * period), np.concatenate([high, low]))


def free_cycles(model: ModelSpec, dynamics: Dynamics, root: Array, span: Array) -> Orbits:
    """`root` comes back after `span`. The agreed point is the peak of the first state that swings, or else NaN."""
    weight, turns, count = dynamics.weight, dynamics.turns, root.shape[1]
    speed, miss = dynamics.slope(root) / weight, (dynamics.flow(root, span) - root) / weight
    span = span - add_up(speed * miss) / add_up(speed * speed)  # It was found before the root's last correction.
    divisors = np.arange(1, _MOST_LAPS + 1)
    copies = np.tile(np.arange(count), len(divisors))
    back = dynamics.take(copies).flow(root[:, copies], span[copies] / np.repeat(divisors, count)) - root[:, copies]
    closes = (add_up(abs(back) / weight[:, copies]) <= _SAME).reshape(len(divisors), count)
    period = span / np.maximum((closes * divisors[:, None]).max(axis=0), 1)

    passed = excursion(model.system, root, dynamics.parameters, period)
    high, low = passed.greatest, passed.least
    rotates = (turns > 0) & (abs(passed.end - root) > turns / 2)
    swings = (high - low > _MOVING * weight) & ~rotates
    wait = passed.peak_time[swings.argmax(axis=0), np.arange(count)] * swings.any(axis=0)
    state = np.where(closes.any(axis=0), wrapped(dynamics.flow(root, np.maximum(wait, 1e-12 * period)), turns), np.nan)
    shift = wrapped((high + low) / 2, turns) - (high + low) / 2
    extremes = [np.where(rotates, sign * turns / 2, each + shift) for sign, each in ((1, high), (-1, low))]
    return Orbits.of(model, state, period, np.concatenate(extremes))
