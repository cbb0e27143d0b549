"""How fast a small displacement grows along a member's path: the evidence for its largest Lyapunov exponent.

This is Benettin's method. The member and a displaced copy are followed for a window of time, and the displacement is
then scaled back. A second copy, displaced further in the same direction, shows whether the growth can be trusted: it
stays in proportion only if neither the errors of the steps nor non-linear terms have had a say.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dengue_fast._attractors.journeys import Journeys
from dengue_fast._attractors.levels import Levels, accurate_copies
from dengue_fast._attractors.segments import run
from dengue_fast._structure.points import wrapped
from dengue_fast._tolerances import CHAOS_E_FOLDS
from dengue_kernels.arrays import Array
from dengue_kernels.columns import Columns
from dengue_kernels.ode import record

_DISPLACEMENT = 1e-5  # As a share of each state's scale.
_FURTHER = 3.0  # The second copy's displacement, in those of the first.
_DISPROPORTION = 0.3  # A window counts only if the two displacements stay in proportion to within this.
_FIRST_TOLERANCE, _LEAST_TOLERANCE = 1e-7, 1e-13
_FIRST_WINDOW = 1 / 256  # As a share of the span.
_FEW_E_FOLDS, _MANY_E_FOLDS = (
    1.5,
    4.0,
)  # The window doubles after a change below the first, and halves above the second.
_MOST_REFUSALS = 12  # Of windows in a row.
_MOST_WINDOWS = 4000
_CONVERGED = -20.0  # In e-folds: a displacement that has shrunk so far shows a stable equilibrium or cycle.
_WARM_UP = 0.2  # In this share of the span, or of the e-folds, the displacement turns to where it grows fastest.
_LEAST_E_FOLDS = 10  # A member that has stretched less by the end of its span is followed no further.
_SHALLOW_DEPTH = 10.0  # In e-folds. The logarithm of a deeper group has a scale in proportion to its depth.
_LEAST_AMOUNT, _LEAST_SIGNED = 1e-6, 1e-8  # Least scales: of its typical size, and of the greatest state.


@dataclass(frozen=True)
class Stretch(Columns):
    """What a displacement did along each member's path."""

    levels: Levels  # Where the member ended.
    e_folds: Array
    time: Array
    late_e_folds: Array  # Those after the warm-up,
    late_time: Array  # and the time that they took.
    sound: Array  # Whether the measurement succeeded.


def scales(members: Journeys, levels: Levels) -> Array:
    """Return the scale of each row of `stacked(levels)`. It is 0 for what is absent, and must stay so."""
    grouped = levels.for_states(np.ones(levels.logs.shape, bool), False)
    amount = abs(levels.values) + _LEAST_AMOUNT * members.typical * (~grouped & (levels.values != 0))
    signed = members.extent + _LEAST_SIGNED * members.extent.max(axis=0)
    of_states = np.where(members.turns > 0, members.turns / 2, np.where(grouped | members.positive, amount, signed))
    return np.concatenate([of_states, levels.occupied * np.maximum(levels.depths(members) / _SHALLOW_DEPTH, 1.0)])


def stacked(levels: Levels) -> Array:
    """Return the values and then the logarithms, as the rows of one array."""
    return np.concatenate([levels.values, levels.logs])


def displaced(members: Journeys, levels: Levels, change: Array) -> Levels:
    """Return the levels after a change to the rows of `stacked(levels)`. No amount is taken below a tenth of itself."""
    values, logs = np.split(stacked(levels) + change, [len(levels.values)])
    return levels.changed(values=np.where(members.positive, np.maximum(values, 0.1 * levels.values), values), logs=logs)


def stretching(members: Journeys, levels: Levels, span: Array, longest: float = 1.0) -> Stretch:
    """Follow a displacement from these levels for `span`, or until it shows chaos or convergence.

    A member that is on course to show chaos within `longest` times the span is followed on.
    """
    count, rows = len(members), len(levels.values) + len(levels.logs)
    e_folds, time, late_e_folds, late_time, refusals = np.zeros((5, count))
    found = Stretch(levels.take(np.arange(count)), e_folds, time, late_e_folds, late_time, np.ones(count, bool))
    direction = np.repeat(np.cos(np.arange(rows) * 2.4)[:, None], count, axis=1)
    window = members.whole_periods(_FIRST_WINDOW * span)
    tolerance, size = np.full(count, _FIRST_TOLERANCE), np.full(count, _DISPLACEMENT)
    at = np.arange(count)
    for _ in range(_MOST_WINDOWS):
        some = members.take(at)
        end, shift, in_proportion = _one_window(
            some, found.levels.take(at), direction[:, at] * size[at], window[at], tolerance[at]
        )
        length = abs(shift).max(axis=0)
        growth = np.log(length / size[at])

        kept = at[in_proportion]
        warm = (
            (time[kept] >= _WARM_UP * span[kept]) | (e_folds[kept] >= _WARM_UP * CHAOS_E_FOLDS) | (late_time[kept] > 0)
        )
        late_e_folds[kept] += warm * growth[in_proportion]
        late_time[kept] += warm * window[kept]
        e_folds[kept] += growth[in_proportion]
        time[kept] += window[kept]
        found.levels.put(kept, end.take(in_proportion))
        direction[:, kept] = (shift / length)[:, in_proportion]

        # A displacement that grew too far needs a shorter window, or else a smaller start. One that did not has
        # drowned in the errors of the steps.
        too_far = ~in_proportion & (growth > _MANY_E_FOLDS)
        shortest = too_far & (window[at] <= some.period)
        size[at[shortest]] /= 10
        noisy = at[shortest | (~in_proportion & ~too_far)]
        tolerance[noisy] = np.maximum(tolerance[noisy] / 10, _LEAST_TOLERANCE)
        factor = np.select(
            [~in_proportion | (abs(growth) > _MANY_E_FOLDS), abs(growth) < _FEW_E_FOLDS], [0.5, 2.0], 1.0
        )
        window[at] = some.whole_periods(np.minimum(window[at] * factor, _WARM_UP * span[at]))
        refusals[at] = np.where(in_proportion, 0, refusals[at] + 1)

        found.sound[at] = refusals[at] < _MOST_REFUSALS
        on_course = (e_folds > np.maximum(_LEAST_E_FOLDS, CHAOS_E_FOLDS * time / (2 * longest * span))) & (
            time < longest * span
        )
        going = found.sound & (e_folds < CHAOS_E_FOLDS) & (e_folds > _CONVERGED) & ((time < span) | on_course)
        at = at[going[at]]
        if not at.size:
            break
    found.sound[at] = False
    return found


def _one_window(
    members: Journeys, levels: Levels, shift: Array, window: Array, tolerance: Array
) -> tuple[Levels, Array, Array]:
    """Return the levels and the displacement after the window, and whether the two copies stayed in proportion.

    Displacements are in the units of `scales`.
    """
    change = shift * scales(members, levels)
    starts = Levels.join([levels, displaced(members, levels, change), displaced(members, levels, _FURTHER * change)])
    moved, _ = run(accurate_copies(members.repeated(3), starts, np.tile(tolerance, 3)), np.tile(window, 3))
    ends = Levels.of(moved)
    own, near, far = np.split(stacked(ends), 3, axis=1)
    end = ends.take(slice(len(members)))
    scale, turns = scales(members, end), np.concatenate([members.turns, np.zeros(end.logs.shape)])
    near, far = (np.where(scale > 0, wrapped(each - own, turns) / scale, 0.0) for each in (near, far))
    in_proportion = abs(far - _FURTHER * near).max(axis=0) < _DISPROPORTION * abs(far).max(axis=0)
    return end, near, in_proportion & (moved.status == record.OK).reshape(3, -1).all(axis=0)
