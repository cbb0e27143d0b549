"""Evidence for irregular motion: a displacement that keeps stretching at a steady rate."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from dengue_fast._attractors.journeys import Journeys
from dengue_fast._attractors.segments import MAX_STEPS
from dengue_fast._structure.strains import strains
from dengue_fast._tolerances import CHAOS_E_FOLDS
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.linear import add_up
from dengue_kernels.ode.flow import flow
from dengue_kernels.ode.integrator import Control
from dengue_kernels.symbolic.scaling import Scaled, Scales
from dengue_kernels.symbolic.system import take

_STAGES = 4
_TRIES = 3  # Intermittent motion may idle through a stage. It is followed further, for twice as long each time.
_FIRST_WINDOW = 1 / 4096  # Of the span. Between windows the displacement is scaled back,
_MOST_FOLDS = 30  # and windows double while it changes by fewer e-folds than this.
_BOUNDED = 1e3  # Times the extent so far.
_TOLERANCE = 1e-7
_LEAST_AMOUNT, _LEAST_SHARE = 1e-300, 1e-8  # Scales for states near 0: non-negative ones, and others beside the rest.
_SLACK = 1e-9  # For the rounding of times.


def stretching(members: Journeys) -> Array:
    """The largest Lyapunov exponent times the time followed, or 0 unless it is bounded and alike in each stage."""
    evidence, at, pair = np.zeros(len(members)), np.arange(len(members)), _Displaced.of(members)
    y, extent = pair.start, members.extent.max(axis=0)
    for attempt in range(_TRIES):
        y, folds = _stages(pair, y, at, members.horizon[at] * 2**attempt)
        total, bounded = add_up(folds), abs(pair.scaled.amounts(y)).max(axis=0) < _BOUNDED * extent[at]
        steady = folds.min(axis=0) > total / _STAGES / 2
        evidence[at] = np.where(steady & bounded, total, 0.0)
        again = bounded & (total > CHAOS_E_FOLDS / 2) & (evidence[at] < CHAOS_E_FOLDS)
        if not again.any():
            break
        y, at = y[:, again], at[again]
    return evidence


@dataclass(frozen=True)
class _Displaced:
    """Journeys, each with a small displacement. Strains are on a log scale, or one would be lost in a deep trough."""

    members: Journeys
    scaled: Scaled

    @staticmethod
    def of(members: Journeys) -> _Displaced:
        system = members.system
        scales = strains(members.model).scales if system.nonnegative and not system.events else Scales()
        return _Displaced(members, Scaled(system, dataclasses.replace(scales, exact=False)))

    @property
    def start(self) -> Array:
        return self.members.stepper.coordinates if self.scaled.logs else self.members.y

    def scale(self, y: Array, at: Array) -> Array:
        """Of each coordinate."""
        extent = self.members.extent[:, at]
        if not self.members.system.nonnegative:
            return extent + _LEAST_SHARE * extent.max(axis=0)
        return np.concatenate([np.maximum(y[: len(extent)], _LEAST_AMOUNT), np.ones(y[len(extent) :].shape)])

    def flow(self, y: Array, shift: Array, at: Array, span: Array) -> tuple[Array, Array, Array]:
        """The coordinates and their displacements after `span`, and the greatest relative change of a state."""
        members, groups, n = self.members, self.scaled.scales.groups, len(self.members.y)
        sizes = {size.name: add_up(y[list(group)]) + _LEAST_AMOUNT for size, group in zip(self.scaled.sizes, groups)}
        floor = np.full((2 * len(y), 1), members.solver.floor)
        floor[n : len(y)] = 1.0  # An error in a logarithm is a relative one already.
        control = Control(True, _TOLERANCE, floor, members.solver.max_steps or MAX_STEPS)
        tangent, start = (self.scaled.system if groups else members.system).tangent, np.concatenate([y, shift])
        values = take(members.parameters, at) | sizes
        end = flow(tangent, start, values, span, control)
        if groups and (lost := np.flatnonzero(np.isnan(end[0]))).size:  # A stiff step's Jacobian may overflow here.
            explicit = dataclasses.replace(control, method="dormand_prince")
            end[:, lost] = flow(tangent, start[:, lost], take(values, lost), span[lost], explicit)
        y, shift = np.split(end, 2)
        change = shift / self.scale(y, at)
        for group, of_size in zip(groups, change[n:]):
            change[list(group)] += of_size * (y[list(group)] > 0)
        return y, shift, np.maximum(abs(change[:n]).max(axis=0), _LEAST_AMOUNT)


def _stages(pair: _Displaced, y: Array, which: Array, span: Array) -> tuple[Array, Array]:
    """The coordinates after `span`, and the e-folds (stages, members). A member stops at a stage with next to none."""
    n, period = len(pair.members.y), pair.members.period[which]
    y, folds, going = y.copy(), np.zeros((_STAGES, len(which))), np.arange(len(which))

    def whole(time: Array, at: Array) -> Array:
        return np.where(period[at] > 0, np.ceil(time / np.maximum(period[at], _LEAST_AMOUNT)) * period[at], time)

    shift = np.zeros(y.shape)
    shift[:n] = np.sqrt(np.arange(1, n + 1) / n)[:, None] * (
        y[:n] if pair.members.system.nonnegative else pair.scale(y, which)
    )
    window = whole(span * _FIRST_WINDOW, going)
    for stage in folds:
        left, at = span / _STAGES, going
        while at.size:
            time = whole(np.minimum(window[at], left[at]), at)
            y[:, at], stretched, growth = pair.flow(y[:, at], shift[:, at], which[at], time)
            shift[:, at] = stretched / growth
            stage[at] += np.log(growth)
            window[at] = whole(window[at] * np.where(abs(np.log(growth)) < _MOST_FOLDS, 2, 1), at)
            left[at] -= time
            at = at[(left[at] > _SLACK * span[at]) & (stage[at] > -CHAOS_E_FOLDS)]
        going = going[stage[going] > CHAOS_E_FOLDS / _STAGES / 2]
    return y, folds
