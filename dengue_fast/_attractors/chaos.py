"""Evidence for irregular motion: a displacement that keeps stretching at a steady rate."""

import numpy as np

from dengue_fast._attractors.maps import flow
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.linear import add_up
from dengue_kernels.ode.integrator import Control
from dengue_kernels.symbolic.system import System, Values, take

ENOUGH = 100  # E-folds of stretching that show irregular motion,
ENOUGH_BESIDE_OTHERS = 10_000  # and as many where it might be a passage to another attractor.
_STAGES = 4
_TRIES = 3  # Intermittent motion may idle through a stage. It is followed further, for twice as long each time.
_FIRST_WINDOW = 1 / 4096  # Of the span. Between windows the displacement is scaled back,
_MOST_FOLDS = 30  # and windows double while it changes by fewer e-folds than this.
_BOUNDED = 1e3  # Times the extent so far.


def stretching(
    system: System, y: Array, parameters: Values, period: Array, span: Array, extent: Array, control: Control
) -> Array:
    """The largest Lyapunov exponent times the time followed, or 0 unless it is bounded and alike in each stage."""
    evidence, at = np.zeros(y.shape[1]), np.arange(y.shape[1])
    for attempt in range(_TRIES):
        y, folds = _stages(system, y, take(parameters, at), period[at], span[at] * 2**attempt, extent[:, at], control)
        total, bounded = add_up(folds), abs(y).max(axis=0) < _BOUNDED * extent[:, at].max(axis=0)
        steady = folds.min(axis=0) > total / _STAGES / 2
        evidence[at] = np.where(steady & bounded, total, 0.0)
        again = bounded & (total > ENOUGH / 2) & (evidence[at] < ENOUGH)
        y, at = y[:, again], at[again]
    return evidence


def _stages(
    system: System, y: Array, parameters: Values, period: Array, span: Array, extent: Array, control: Control
) -> tuple[Array, Array]:
    """The states after `span`, and the e-folds (stages, members). A member stops at a stage with next to none."""
    n, count = y.shape
    y, folds = y.copy(), np.zeros((_STAGES, count))

    def scale(at: Array) -> Array:
        return np.maximum(y[:, at], 1e-300) if system.nonnegative else extent[:, at]

    def whole(time: Array, at: Array) -> Array:
        return np.where(period[at] > 0, np.ceil(time / np.maximum(period[at], 1e-300)) * period[at], time)

    members = np.arange(count)
    shift = np.sqrt(np.arange(1, n + 1) / n)[:, None] * (y if system.nonnegative else extent)
    window = whole(span * _FIRST_WINDOW, members)
    for stage in folds:
        left, at = span / _STAGES, members
        while at.size:
            time = whole(np.minimum(window[at], left[at]), at)
            end = flow(system.tangent, np.concatenate([y[:, at], shift[:, at]]), take(parameters, at), time, control)
            y[:, at] = end[:n]
            growth = np.maximum(abs(end[n:] / scale(at)).max(axis=0), 1e-300)
            shift[:, at] = end[n:] / growth
            stage[at] += np.log(growth)
            window[at] = whole(window[at] * np.where(abs(np.log(growth)) < _MOST_FOLDS, 2, 1), at)
            left[at] -= time
            at = at[(left[at] > 1e-9 * span[at]) & (stage[at] > -ENOUGH)]
        members = members[stage[members] > ENOUGH / _STAGES / 2]
    return y, folds
