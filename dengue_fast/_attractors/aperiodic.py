"""Verify that a member which has neither come to rest nor closed a cycle is on a torus or a chaotic attractor.

A short look first shows whether it keeps moving within steady bounds, and which groups die out meanwhile. Then a small
displacement either stretches, or keeps its length. In each case, copies of the member must confirm an attractor.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dengue_fast._attractors import outcomes
from dengue_fast._attractors.clouds import Cloud, Metric, resolution, tree_of
from dengue_fast._attractors.journeys import Journeys
from dengue_fast._attractors.levels import Levels, accurate_copies
from dengue_fast._attractors.limit_sets import Orbits
from dengue_fast._attractors.segments import change_for_totals, run, section_of_traps, section_through
from dengue_fast._attractors.stretching import Stretch, displaced, scales, stacked, stretching
from dengue_fast._structure.points import wrapped
from dengue_fast._tolerances import (
    CHAOS_E_FOLDS,
    CHECKING_STEP,
    EXTINCT_E_FOLDS,
    EXTINCT_SHARE,
    LASTING_CHAOS_E_FOLDS,
    SAME_AT_ZERO,
    SAME_CYCLE_POINT,
    TORUS_E_FOLDS,
    TORUS_RETURN,
    TORUS_STEP,
)
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.linear import add_up
from dengue_kernels.ode import record
from dengue_kernels.ode.settle import Survey
from dengue_kernels.scramble import uniform

_AT_ONCE = 32  # So many members are examined together. Their samples take much memory.
_LOOK_SPAN, _LOOK_SAMPLES = 0.5, 64  # The first look lasts for this share of the horizon.
_MOST_DRIFT = 0.6  # Between its halves, a state's mean may move by this share of its range.
_LEAST_SHARE = 0.01  # A state's share of its group counts as at least this much of an even one.
_LEAST_UNIT, _LEAST_TYPICAL_UNIT = 1e-3, 1e-4  # A state's unit is at least these shares of its mean and typical size.
_NO_POSITION = -1e300  # That of an empty group.
_LONGEST_STRETCHING = 32  # In horizons.
_FEW_STARTS = 4  # At a point with no more, and no other attractor, chaos is not shown to last.

_CHAOS_COPIES, _CHAOS_SAMPLES = 8, 512
_SCATTER = 1e-6  # The displacement of those copies.
_LEAST_OVERLAP = 0.1  # This share of each copy's last samples must lie among the first samples of all.
_FINAL_E_FOLDS, _LEAST_FINAL_E_FOLDS, _FINAL_TRIES = 40, 5, 3  # At its end, each is given time for the first.
_CLOUD_MARGIN = 1.5  # A cloud's radius, in its resolutions.

_TORUS_SAMPLES = 2048
_TORUS_PUSHES = (0.1, 0.02)  # Copies are pushed off a torus by the first share of its size, or else by the second.
_TORUS_COPIES = np.array([0.0, 1.0, -1.0, 0.5])  # The push of each.
_TORUS_DWELL = 1 / 16  # As a share of the horizon.


def positions(levels: Levels) -> Array:
    """Return the positions (n, ...) of some levels, as in `clouds`."""
    found = levels.values.copy()
    for group, log, occupied in zip(levels.groups, levels.logs, levels.occupied):
        shares = abs(levels.values[list(group)]) + _LEAST_SHARE / len(group)
        found[list(group)] = np.where(occupied, log + np.log(shares), _NO_POSITION)
    return found


def examine(members: Journeys) -> list[Cloud | None]:
    """Return for each member the attractor that it was shown to be on, or None."""
    clouds: list[Cloud | None] = [None] * len(members)
    for first in range(0, len(members), _AT_ONCE):
        place = np.arange(first, min(first + _AT_ONCE, len(members)))
        look = _first_look(members.take(place))
        for index in np.flatnonzero(look.steady).tolist():
            clouds[place[index]] = _attractor(look, index)
    return clouds


@dataclass(frozen=True)
class _FirstLook:
    """What members did in the time after their horizon."""

    members: Journeys  # With the extents that were seen.
    levels: Levels  # At the end, without the groups that die out.
    centre: Array  # The mean of `stacked(levels)`.
    dying: Array  # (groups, members)
    steady: Array  # The member kept moving, within bounds that did not drift.


def _first_look(members: Journeys) -> _FirstLook:
    span = members.whole_periods(_LOOK_SPAN * members.horizon, _LOOK_SAMPLES)
    copies = accurate_copies(members, Levels.of(members), CHECKING_STEP)
    moved, end = run(copies, span, surveyed=True, samples=_LOOK_SAMPLES)
    assert end.survey is not None
    path, levels = Levels.of(members, end.samples), Levels.of(moved)
    size = np.maximum(abs(end.survey.greatest), abs(end.survey.least))

    # A group dies out if it is negligible throughout, falls in each quarter of the time, and falls far in all.
    peaks = Levels.of(members, size)
    negligible = levels.occupied & (~peaks.occupied | (peaks.depths(members) > -np.log(EXTINCT_SHARE)))
    marks = path.logs[:, np.linspace(0, _LOOK_SAMPLES - 1, 5).astype(int)]
    dying = negligible & (np.diff(marks, axis=1) < 0).all(axis=1) & (marks[:, 0] - marks[:, -1] > EXTINCT_E_FOLDS)
    absent = levels.for_states(dying, False) | (members.positive & (size < SAME_AT_ZERO**2 * members.typical))
    levels = levels.changed(values=levels.values * ~absent, logs=levels.logs * ~dying)

    places = np.where(absent[:, None], 0.0, positions(path))
    early, late = np.split(places, 2, axis=1)
    swing = (np.ptp(early, axis=1) + np.ptp(late, axis=1)) / 2
    drift = abs(add_up((late - early).swapaxes(0, 1))) / early.shape[1]
    least = _least_units(members, levels, places[:, -1])
    steady = (drift <= _MOST_DRIFT * swing + least).all(axis=0) & (swing > least).any(axis=0)
    steady &= (moved.status == record.OK) & (negligible == dying).all(axis=0)
    centre = add_up(stacked(path).swapaxes(0, 1)) / _LOOK_SAMPLES
    return _FirstLook(members.changed(extent=size, stepper=moved.stepper), levels, centre, dying, steady)


def _least_units(members: Journeys, levels: Levels, place: Array) -> Array:
    """Return for each state (n, members) a change of position that is too small to matter near this `place`."""
    logarithmic = levels.for_states(np.ones(levels.logs.shape, bool), False)
    return np.where(logarithmic, _LEAST_UNIT, _LEAST_UNIT * abs(place) + _LEAST_TYPICAL_UNIT * members.typical)


def _attractor(look: _FirstLook, index: int) -> Cloud | None:
    """Return the attractor of one member whose first look was steady."""
    only = np.array([index])
    member = look.members.take(only)
    stretch = stretching(member, look.levels.take(only), member.horizon, _LONGEST_STRETCHING)
    if not stretch.sound[0]:
        return None
    if stretch.e_folds[0] >= CHAOS_E_FOLDS:
        return _chaos(member, stretch, look.dying[:, index])
    if abs(stretch.late_e_folds[0]) < TORUS_E_FOLDS and stretch.time[0] >= member.horizon[0]:
        for push in _TORUS_PUSHES:
            if cloud := _torus(member, stretch, look.dying[:, index], look.centre[:, only], push):
                return cloud
    return None


def _chaos(member: Journeys, stretch: Stretch, dying: Array) -> Cloud | None:
    """Show that chaos lasts: copies follow it for many e-folds in all, stay together, and still stretch at the end."""
    portrait, rate = member.portrait, stretch.e_folds[0] / stretch.time[0]
    shared = portrait.starts > _FEW_STARTS and (member.are_pilots or not member.has_own_totals[0])
    may_be_passage = shared or portrait.has_traps[member.point[0]]
    exposure = LASTING_CHAOS_E_FOLDS if may_be_passage else _CHAOS_COPIES * CHAOS_E_FOLDS

    copies, levels = member.repeated(_CHAOS_COPIES), stretch.levels.take(np.zeros(_CHAOS_COPIES, int))
    scale = scales(copies, levels)
    scatter = _SCATTER * scale * (uniform(30, np.arange(scale.size)).reshape(scale.shape) - 0.5)
    copies = accurate_copies(copies, displaced(copies, levels, scatter), CHECKING_STEP)
    span = copies.whole_periods(np.full(_CHAOS_COPIES, exposure / (_CHAOS_COPIES * rate)), _CHAOS_SAMPLES)
    moved, end = run(copies, span, section_of_traps(copies), traps=True, surveyed=True, samples=_CHAOS_SAMPLES)
    if (moved.status != record.OK).any():
        return None

    places = positions(Levels.of(copies, end.samples))
    metric = _metric(member, stretch.levels, places)
    rows = metric.embedded(places)
    first, last = rows[: _CHAOS_SAMPLES // 4], rows[-_CHAOS_SAMPLES // 4 :]
    distances, _ = tree_of(first).query(last)
    if ((distances <= resolution(first)).mean(axis=0) < _LEAST_OVERLAP).any():  # One has left for other chaos.
        return None

    e_folds, time, levels = stretch.late_e_folds[0], stretch.late_time[0], Levels.of(moved)
    for attempt in range(_FINAL_TRIES):  # Intermittent motion may idle for a while.
        final = stretching(moved, levels, np.full(len(moved), 4**attempt * _FINAL_E_FOLDS / rate))
        e_folds, time = e_folds + final.late_e_folds.sum(), time + final.late_time.sum()
        idle = final.late_e_folds < _LEAST_FINAL_E_FOLDS
        if not idle.any():
            break
        moved, levels = moved.take(idle), final.levels.take(idle)
    else:
        return None

    assert end.survey is not None
    orbit = _described(member, stretch.levels, end.survey, outcomes.IRREGULAR, e_folds / time)
    dwell = min(CHAOS_E_FOLDS * time / e_folds, member.horizon[0] / 2)
    radius = _CLOUD_MARGIN * resolution(rows)
    return _cloud(member, stretch.levels, dying, orbit, places, metric, radius, dwell, exposure)


def _torus(member: Journeys, stretch: Stretch, dying: Array, centre: Array, push: float) -> Cloud | None:
    """Show that a torus attracts and never repeats.

    Copies are pushed off it, away from its `centre` and towards it, and must come back to the very same ranges. On a
    slow spiral, or where nothing attracts, they would keep their distance.
    """
    count, forced = len(_TORUS_COPIES), member.period[0] > 0
    copies, levels = member.repeated(count), stretch.levels.take(np.zeros(count, int))
    turns = np.concatenate([copies.turns, np.zeros(levels.logs.shape)])
    outward = (stacked(levels) - centre) * (scales(copies, levels) > 0) * (turns == 0)
    pushed = _with_totals(copies, displaced(copies, levels, push * _TORUS_COPIES * outward), levels)
    copies = accurate_copies(copies, pushed, TORUS_STEP)
    span = copies.whole_periods(copies.horizon, _TORUS_SAMPLES)
    ranges = []
    for _ in range(2):
        # The copy that was not pushed also looks out for a return.
        section = section_through(copies, copies.y, member.extent, SAME_CYCLE_POINT * (_TORUS_COPIES == 0))
        copies, end = run(copies, span, section, surveyed=True, samples=_TORUS_SAMPLES)
        if (copies.status != record.OK).any() or copies.returned_after.any():
            return None
        assert end.survey is not None
        path = Levels.of(copies, end.samples)
        # Under forcing, the range over a period holds the seasons too. Only whole periods show the torus alone.
        amounts = path.amounts
        ranges.append((amounts.max(axis=1), amounts.min(axis=1)) if forced else (end.survey.greatest, end.survey.least))

    (early_top, early_bottom), (top, bottom) = ranges
    top, bottom = np.hstack([early_top[:, :1], top]), np.hstack([early_bottom[:, :1], bottom])
    swing = (top - bottom)[:, :1]
    allowed = TORUS_RETURN * push * (swing + _least_units(member, levels.changed(groups=()).take(slice(1)), top[:, :1]))
    rotates = (member.turns > 0) & (swing > 0.9 * member.turns)
    if not ((np.maximum(np.ptp(top, axis=1), np.ptp(bottom, axis=1))[:, None] <= allowed) | rotates).all():
        return None

    places = positions(path)
    metric = _metric(member, stretch.levels, places)
    rows = metric.embedded(places)
    size = float(np.linalg.norm(rows.std(axis=(0, 1))))
    radius = max(_CLOUD_MARGIN * resolution(rows), push * size / 2)
    exponent = stretch.late_e_folds[0] / stretch.late_time[0]
    assert end.survey is not None
    orbit = _described(member, stretch.levels, end.survey, outcomes.QUASIPERIODIC, exponent)
    return _cloud(
        member, stretch.levels, dying, orbit, places, metric, radius, _TORUS_DWELL * member.horizon[0], np.inf
    )


def _with_totals(members: Journeys, levels: Levels, reference: Levels) -> Levels:
    """Return the levels with the conserved totals of the reference."""
    if not members.totals.weights.size:
        return levels
    change = change_for_totals(members.totals, levels.amounts, reference.amounts)
    return levels.changed(values=levels.values * (1 + change))


def _metric(member: Journeys, levels: Levels, places: Array) -> Metric:
    """Return a metric in which each state of the attractor scatters alike, from positions (n, samples, copies)."""
    flat, turns = places.reshape(len(places), -1), member.turns[:, 0]
    absent = levels.for_states(~levels.occupied, False)[:, 0]
    flat = np.where(absent[:, None], 0.0, flat)
    least = _least_units(member, levels, flat.mean(axis=1, keepdims=True))[:, 0]
    return Metric(np.where(absent, np.inf, flat.std(axis=1) + 10 * least), turns)


def _described(member: Journeys, levels: Levels, survey: Survey, kind: int, exponent: float) -> Orbits:
    """Return the attractor that some copies of a member have surveyed. Without infection, it is `disease_free`."""
    turns = member.turns
    greatest, least = survey.greatest.max(axis=1, keepdims=True), survey.least.min(axis=1, keepdims=True)
    greatest = np.where(turns > 0, np.minimum(greatest, turns / 2), greatest)
    least = np.where(turns > 0, np.maximum(least, -turns / 2), least)
    if member.system.nonnegative:
        least = np.maximum(least, 0.0)
    state, mean = wrapped(levels.amounts, turns), survey.mean.mean(axis=1, keepdims=True)
    orbit = Orbits.moving(member.model, state, greatest, least, mean, 0.0)
    orbit.kind[orbit.kind != outcomes.DISEASE_FREE] = kind
    orbit.exponent[:], orbit.family[:], orbit.estimated[:] = exponent, member.has_own_totals, True
    return orbit


def _cloud(
    member: Journeys,
    levels: Levels,
    dying: Array,
    orbit: Orbits,
    places: Array,
    metric: Metric,
    radius: float,
    dwell: float,
    evidence: float,
) -> Cloud:
    """Return the cloud of these positions (n, samples, copies).

    It takes members in which the groups that were seen `dying` are negligible. Of a group that the member never had,
    it is not known whether it could invade, so the cloud takes only members that lack it altogether.
    """
    empty = ~levels.occupied[:, 0]
    negligible = np.log(EXTINCT_SHARE * member.group_sizes[: len(dying), 0])
    ceiling = np.where(dying, negligible, np.where(empty, _NO_POSITION, np.inf))
    never_infected = levels.for_states((empty & ~dying)[:, None], False)[member.model.infected].any()
    attracts = not (orbit.kind[0] == outcomes.DISEASE_FREE and never_infected)
    ceiling = levels.for_states(ceiling[:, None], np.inf)[:, 0]
    flat = places.reshape(len(places), -1)
    return Cloud(int(member.point[0]), orbit, attracts, evidence, flat, metric, radius, ceiling, dwell)
