"""Describe verified cycles: their least period, their extremes, and one agreed point on each."""

import numpy as np

from dengue_fast._attractors.limit_sets import Orbits
from dengue_fast._attractors.maps import TIGHT, flow
from dengue_fast._model.spec import ModelSpec
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.linear import add_up
from dengue_kernels.ode.integrator import Watching, integrator
from dengue_kernels.ode.watchers.summaries import KINDS, MINIMUM, PEAK, PEAK_TIME
from dengue_kernels.symbolic.system import Values, take

_SAME = 1e-5
_MOST_LAPS = 16


def forced_cycles(
    model: ModelSpec, root: Array, parameters: Values, period: Array, lag: Array, weight: Array
) -> Orbits:
    """`root` comes back after `lag` periods. The agreed point is the one with the greatest first state."""
    best, high, low, y = (root.copy() for _ in range(4))
    laps, active = np.ones(len(lag)), np.flatnonzero(lag > 1)
    while active.size:
        y[:, active] = flow(model.system, y[:, active], take(parameters, active), period[active])
        active = active[(abs(y - root) > _SAME * weight)[:, active].any(axis=0)]
        here = y[:, active]
        high[:, active], low[:, active] = np.maximum(high[:, active], here), np.minimum(low[:, active], here)
        gain = (here - best[:, active]) / weight[:, active]
        ahead = gain[(abs(gain) > _SAME).argmax(axis=0), np.arange(len(active))] > 0
        best[:, active[ahead]] = here[:, ahead]
        laps[active] += 1
        active = active[laps[active] < lag[active]]

    steady = laps == 1
    for phase in (0.137, 0.382, 0.618, 0.871):  # Forcing may leave an equilibrium alone.
        at = np.flatnonzero(steady)
        moved = flow(model.system, root[:, at], take(parameters, at), phase * period[at]) - root[:, at]
        steady[at] = (abs(moved) <= 1e-7 * weight[:, at]).all(axis=0)
    return Orbits.of(model, best, np.where(steady, 0.0, laps * period), np.concatenate([high, low]))


def free_cycles(model: ModelSpec, root: Array, parameters: Values, span: Array, weight: Array) -> Orbits:
    """`root` comes back after `span`. The agreed point is the peak of the first state that moves, or else NaN."""
    count = root.shape[1]
    divisors = np.arange(1, _MOST_LAPS + 1)
    copies = np.tile(np.arange(count), len(divisors))
    parts = span[copies] / np.repeat(divisors, count)
    back = flow(model.system, root[:, copies], take(parameters, copies), parts) - root[:, copies]
    closes = (add_up(abs(back) / weight[:, copies]) <= _SAME).reshape(len(divisors), count)
    period = span / np.maximum((closes * divisors[:, None]).max(axis=0), 1)

    stepper = integrator(model.system, TIGHT, Watching(observed=model.system.symbols))
    batch = stepper.prepare(root, parameters, period, period / 4096, TIGHT)
    stepper.advance(batch)
    summaries = batch["summaries"].reshape(len(root), KINDS, count)
    high, low = summaries[:, PEAK], summaries[:, MINIMUM]
    leader = (high - low > 1e-3 * weight).argmax(axis=0)
    wait = np.maximum(summaries[leader, PEAK_TIME, np.arange(count)], 1e-12 * period)
    state = np.where(closes.any(axis=0), flow(model.system, root, parameters, wait), np.nan)
    return Orbits.of(model, state, period, np.concatenate([high, low]))
