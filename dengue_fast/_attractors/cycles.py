"""Verify the cycle that a member's return suggests, and describe it: its least period, its extremes, and one point."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dengue_fast._attractors.capture import Capture, CaptureTest
from dengue_fast._attractors.journeys import Journeys
from dengue_fast._attractors.levels import Levels, accurate_copies, positions
from dengue_fast._attractors.limit_sets import Orbits
from dengue_fast._attractors.maps import PoincareMap
from dengue_fast._attractors.segments import run, section_through
from dengue_fast._progress import doing
from dengue_fast._structure.points import wrapped
from dengue_fast._structure.strains import strains
from dengue_fast._tolerances import (
    CHECKING_STEP,
    COARSE_CYCLE_MARGIN,
    CYCLE_MARGIN,
    CYCLE_RESIDUAL,
    CYCLE_STEP,
    FINE_CYCLE_STEP,
    NEUTRAL_CYCLE_MULTIPLIER,
    SAME_AT_ZERO,
    SAME_CYCLE_POINT,
)
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.linear import add_up
from dengue_kernels.ode.settle import Survey
from dengue_kernels.scramble import uniform
from dengue_kernels.symbolic import filippov

_LEAST_AMOUNT = 1e-200  # The weight of an amount that is 0.
_LEAST_SIGNED = 1e-8  # The least weight of a signed state, as a share of the greatest state.
_LEAST_HARMLESS = 1e-6  # The least weight of an amount that cannot grow from nothing, as a share of its typical size.
_STILL, _SWINGING = (
    1e-7,
    1e-3,
)  # A state is at rest, or swings, if its range is below or above this share of its weight.
_LEAST_SPEED = 0.5  # Times the member's own: a cycle that is much slower than that is the eye of a spiral.
_SPIRAL_RADII = 10  # A member that was within so many radii of a return sooner may be spiralling in to a shorter cycle.
_EARLIEST_RETURN = 0.98  # Newton's iterates return after at least this share of the member's own time,
_NEWTON_RADIUS = 0.3  # and this near the member.
_RECURRING_RADIUS = 0.05  # With accurate steps, a return must come again this near.
_CLEAR_OF_EVENTS = 0.382  # With events, the agreed point comes this share of the period after the peak.
_TIMING_SAMPLES = 240  # In a lap of a cycle without forcing.
_FREE_LAGS, _FORCED_LAGS = (7, 53), (1, 2)  # In samples. Under forcing, there is one in each period.
_LEAST_TIMED_RANGE = 1e-2  # In its timing, a state's range counts as at least this share of its size.
_DEEP, _ACTIVE = 30.0, 15.0  # In e-folds. A group is compressed if it lies below the first and rises above the second.


def weights(members: Journeys, y: Array, *, positive: bool) -> Array:
    """Return the scale of each of the states y (n, members): an amount's own value, or a signed state's extent."""
    if positive:
        harmless = ~strains(members.model).can_vanish
        weight = np.maximum(y, np.maximum(_LEAST_HARMLESS * members.typical * harmless[:, None], _LEAST_AMOUNT))
    else:
        weight = np.maximum(members.extent, _LEAST_SIGNED * members.extent.max(axis=0) + 1e-100)
    return np.where(members.turns > 0, members.turns / 2, weight)


def recurs(members: Journeys) -> Array:
    """Return which members have just returned, and come back about as near after the same time again.

    In chaos a return is most often chance, and this is a cheap way to tell.
    """
    again = members.returned_after > 0
    if again.any():
        some = members.take(again)
        section = section_through(some, some.y, some.extent, _NEWTON_RADIUS)
        earliest = _EARLIEST_RETURN * some.returned_after
        uncompressed = np.zeros(Levels.of(some).logs.shape, bool)
        poincare = PoincareMap(some, some.returned_after, section.changed(earliest=earliest), uncompressed, 0.0)
        once = poincare.advanced(accurate_copies(some, Levels.of(some), np.minimum(some.tolerance, CHECKING_STEP)))
        twice = poincare.advanced(once)
        first, second = (
            abs(wrapped(b.y - a.y, some.turns) * section.weight).max(axis=0) for a, b in ((some, once), (once, twice))
        )
        near = (first < _RECURRING_RADIUS) & (second < np.maximum(_SPIRAL_RADII * some.radius, first))
        for moved in (once, twice):
            near &= moved.returned_after * _EARLIEST_RETURN <= some.returned_after
        again[again] = near & poincare.has_arrived(once) & poincare.has_arrived(twice)
    return again


@doing("verifying a cycle")
def verified(members: Journeys, *, positive: bool, forced: bool) -> tuple[Capture, Orbits]:
    """Test members that have just returned, and describe the cycles of those that are held.

    The members must all be `forced`, or none; and the same goes for `positive`.
    """
    poincare, dying = _map_of(members, _fewest_laps(members) * members.period if forced else members.returned_after)
    levels = Levels.of(members)
    start = np.where(levels.for_states(poincare.compressed, False), poincare.to_points(levels), members.y)
    start[levels.for_states(dying, False)] = 0.0  # They still count as alive, so the cycle has to resist them.
    weight = weights(members, start, positive=positive)
    margin = CYCLE_MARGIN if members.tolerances.is_final else COARSE_CYCLE_MARGIN
    advance = poincare.for_newton(weight, positive=positive)
    test = CaptureTest(advance, weight, members.alive, positive, CYCLE_RESIDUAL, margin, NEUTRAL_CYCLE_MULTIPLIER)
    found = test(start, members.totals.count)

    # Near 0, a compressed group's multiplier means nothing. If it does die out, it will not be compressed later.
    held, at_root = found.held, poincare.to_levels(found.root)
    held &= ~(poincare.compressed & ~at_root.occupied).any(axis=0)
    if not forced:
        held &= _speed(poincare, at_root.amounts) > _LEAST_SPEED * _speed(poincare, members.y)
    if not held.any():
        return found, Orbits.unknown(len(start), 0)
    on_cycle, span = poincare.take(held).starting_at(found.root[:, held]), poincare.span[held]
    describe = _forced_cycles if forced else _free_cycles
    orbits = describe(on_cycle, span, weight[:, held])
    return found, orbits if members.system.nonnegative else _without_noise(orbits)


def _map_of(members: Journeys, span: Array) -> tuple[PoincareMap, Array]:
    """Return the map that takes each member back to where it is, after about this span.

    Also return which strains (groups, members) are dying: they are negligible throughout that time, and end lower.
    """
    levels = Levels.of(members)
    compressed = levels.depths(members) > _DEEP
    at, dying = np.flatnonzero(compressed.any(axis=0)), np.zeros(compressed.shape, bool)
    if at.size:
        some = members.take(at)
        moved, end = run(accurate_copies(some, levels.take(at), CHECKING_STEP), span[at], surveyed=True)
        assert end.survey is not None
        peaks = Levels.of(some, end.survey.greatest)
        dying[:, at] = (~peaks.occupied | (peaks.depths(some) > _DEEP)) & (Levels.of(moved).logs < levels.logs[:, at])
        dying[strains(members.model).scales.strains :] = False
        compressed[:, at] &= peaks.occupied & (peaks.depths(some) < _ACTIVE)
    section = section_through(members, members.y, members.extent, _NEWTON_RADIUS)
    tolerance = FINE_CYCLE_STEP if members.tolerances.is_final else CYCLE_STEP
    return PoincareMap(members, span, section.changed(earliest=_EARLIEST_RETURN * span), compressed, tolerance), dying


def _speed(poincare: PoincareMap, y: Array) -> Array:
    members = poincare.members
    slope = filippov.resting(members.system).slope(y, members.parameters)
    return np.asarray(abs(np.nan_to_num(slope) * poincare.section.weight).max(axis=0))


def _by_count(counts: Array) -> Iterator[tuple[int, Array]]:
    """Yield each whole number that occurs, with its places."""
    for count in np.unique(counts):
        yield int(count), np.flatnonzero(counts == count)


def _fewest_laps(members: Journeys) -> Array:
    """Return the least divisor of the periods that a return took, after which the member is nearly back as well."""
    laps = np.round(members.returned_after / members.period).astype(int)
    for count, at in _by_count(laps.copy()):
        divisors = np.array([lap for lap in range(1, count) if count % lap == 0])
        if divisors.size:
            some = members.take(at)
            copies = accurate_copies(some, Levels.of(some), CHECKING_STEP)
            _, end = run(copies, divisors[-1] * some.period, samples=divisors[-1])
            later = Levels.of(some, end.samples[:, divisors - 1]).amounts
            weight = section_through(some, some.y, some.extent, 0.0).weight
            distance = (abs(wrapped(later - some.y[:, None], some.turns[:, None])) * weight[:, None]).max(axis=0)
            near = distance < _SPIRAL_RADII * some.radius
            laps[at] = np.where(near.any(axis=0), divisors[near.argmax(axis=0)], count)
    return laps


def _forced_cycles(on_cycle: Journeys, span: Array, weight: Array) -> Orbits:
    """Describe cycles that close after `span`. The agreed point is the whole period with the greatest first state."""
    orbits = Orbits.unknown(*weight.shape)
    for count, at in _by_count(np.round(span / on_cycle.period)):
        some, scale = on_cycle.take(at), weight[:, at]
        moved, end = run(some, span[at], surveyed=True, samples=count, wraps=False)
        assert end.survey is not None
        strobes = wrapped(Levels.of(some, end.samples).amounts, some.turns[:, None])  # (n, count, members)
        apart = abs(wrapped(strobes - some.y[:, None], some.turns[:, None])) / scale[:, None]
        closes = (apart <= SAME_CYCLE_POINT).all(axis=0)
        closes[-1] = True
        laps = closes.argmax(axis=0) + 1
        best = wrapped(some.y, some.turns)
        for strobe in strobes.swapaxes(0, 1)[:-1]:
            gain = (strobe - best) / scale
            first_to_differ = (abs(gain) > SAME_CYCLE_POINT).argmax(axis=0)
            best = np.where(gain[first_to_differ, np.arange(len(at))] > SAME_CYCLE_POINT, strobe, best)
        steady = (laps == 1) & (end.survey.greatest - end.survey.least <= _STILL * scale).all(axis=0)
        found = _described(some, moved.y, best, end.survey, np.where(steady, 0.0, laps * some.period))
        extremes = np.concatenate([strobes.max(axis=1), strobes.min(axis=1)])
        orbits.put(at, found.changed(extremes=extremes, timing=timing(some, end.samples, _FORCED_LAGS)))
    return orbits


def _free_cycles(on_cycle: Journeys, span: Array, weight: Array) -> Orbits:
    """Describe cycles that close after about `span`. The agreed point is the peak of the first state that swings.

    It is NaN where nothing swings, or the cycle does not close.
    """
    _, end = run(on_cycle, span, surveyed=True)
    assert end.survey is not None
    section = section_through(on_cycle, on_cycle.y, end.survey.greatest - end.survey.least, SAME_CYCLE_POINT)
    period = run(on_cycle, 2 * span, section)[0].returned_after
    moved, end = run(on_cycle, period, surveyed=True, samples=_TIMING_SAMPLES, wraps=False)
    survey = end.survey
    assert survey is not None
    moves = survey.greatest - survey.least > _SWINGING * weight
    swings = moves & ~_rotates(on_cycle, moved.y)
    wait = survey.peak_time[swings.argmax(axis=0), np.arange(len(span))] * swings.any(axis=0)
    if on_cycle.system.conditions:  # The peak may be the very moment of an event, which is no place to start from.
        wait = np.nan_to_num((wait + _CLEAR_OF_EVENTS * period) % period)
    at_peak = wrapped(Levels.of(run(on_cycle, wait)[0]).amounts, on_cycle.turns)
    state = np.where((period > 0) & moves.any(axis=0), at_peak, np.nan)
    orbits = _described(on_cycle, moved.y, state, survey, period)
    return orbits.changed(timing=timing(on_cycle, end.samples, _FREE_LAGS))


def timing(on_cycle: Journeys, samples: Array, lags: tuple[int, int]) -> Array:
    """Return how each state varies with a fixed blend of all states, so many samples earlier: (2 n, members).

    `samples` are the stepper's, at even times over whole laps. The result does not depend on where these begin.
    States count in shares of their ranges, and angles not at all.
    """
    levels = Levels.of(on_cycle, samples)
    places, count = positions(levels), samples.shape[1]
    offsets = np.nan_to_num(places - places[:, :1]) * (on_cycle.turns == 0)[:, None]
    size = np.where(strains(on_cycle.model).grouped[:, None], 1.0, abs(levels.values).max(axis=1))
    unit = np.ptp(offsets, axis=1) + _LEAST_TIMED_RANGE * (size + _LEAST_SIGNED * size.max(axis=0)) + _LEAST_AMOUNT
    swings = (offsets - add_up(offsets.swapaxes(0, 1))[:, None] / count) / unit[:, None]
    shares = uniform(31, np.arange(len(swings))) - 0.5
    blend = add_up(swings * (shares / np.linalg.norm(shares))[:, None, None])
    parts = [add_up((swings * np.roll(blend, lag, axis=0)).swapaxes(0, 1)) / count for lag in lags]
    return np.nan_to_num(np.concatenate(parts)).astype(np.float32)


def _rotates(on_cycle: Journeys, end: Array) -> Array:
    """Return which states (n, members) are angles that have gone round by the `end` of a lap."""
    return np.asarray((on_cycle.turns > 0) & (abs(end - on_cycle.y) > on_cycle.turns / 2))


def _described(on_cycle: Journeys, end: Array, state: Array, survey: Survey, period: Array) -> Orbits:
    """Return the cycles that a survey went round. An angle's range is the whole turn, or is centred within it."""
    turns, rotates = on_cycle.turns, _rotates(on_cycle, end)
    middle = (survey.greatest + survey.least) / 2
    shift = wrapped(middle, turns) - middle
    greatest = np.where(rotates, turns / 2, survey.greatest + shift)
    least = np.where(rotates, -turns / 2, survey.least + shift)
    if on_cycle.system.nonnegative:
        least = np.maximum(least, 0.0)
    return Orbits.moving(on_cycle.model, state, greatest, least, np.where(rotates, 0.0, survey.mean + shift), period)


def _without_noise(orbits: Orbits) -> Orbits:
    """Return the cycles with 0 for each state that holds nothing but the rounding error of the others."""
    size = np.maximum(abs(orbits.greatest), abs(orbits.least))
    noise = (size < SAME_AT_ZERO**2 * size.max(axis=0)) | (
        (size < SAME_AT_ZERO * size.max(axis=0)) & (orbits.least < 0)
    )
    for values in (orbits.state, orbits.greatest, orbits.least, orbits.mean, *np.split(orbits.extremes, 2)):
        values[noise] = 0.0
    return orbits
