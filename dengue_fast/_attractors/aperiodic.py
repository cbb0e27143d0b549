"""Verify that a member which has neither come to rest nor closed a cycle is on a torus or a chaotic attractor.

A short look first shows whether it keeps moving within steady bounds, and which groups die out meanwhile. Then a small
displacement either stretches, or keeps its length. In each case, copies of the member must confirm an attractor.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dengue_fast._attractors import outcomes
from dengue_fast._attractors.clouds import Cloud, Metric, resolution, tree_of
from dengue_fast._attractors.journeys import Journeys
from dengue_fast._attractors.levels import NO_POSITION, Levels, accurate_copies, positions
from dengue_fast._attractors.limit_sets import Orbits
from dengue_fast._attractors.segments import change_for_totals, run, section_of_traps, section_through
from dengue_fast._attractors.stretching import Stretch, displaced, scales, stacked, stretching
from dengue_fast._progress import doing
from dengue_fast._structure.points import wrapped
from dengue_fast._tolerances import (
    CHAOS_E_FOLDS,
    CHECKING_STEP,
    CYCLE_STEP,
    EXTINCT_E_FOLDS,
    EXTINCT_SHARE,
    LASTING_CHAOS_E_FOLDS,
    LASTING_STEP,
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
_LOOK_SPAN, _LOOK_SAMPLES = 0.25, 64  # The first look lasts for this share of the time so far.
_CLOSING_SPAN = 1 / 32  # An orbit that closes within this share of that needs no further look.
_MOST_DRIFT = 0.6  # Between its halves, a state's mean may move by this share of its range.
_LEAST_UNIT, _LEAST_TYPICAL_UNIT = 1e-3, 1e-4  # A state's unit is at least these shares of its mean and typical size.
_LONGEST_STRETCHING = 32  # In times so far.
# Where no other attractor is known, chaos is shown to last only for more than so many starts, and so much work.
_FEW_STARTS, _CHEAP_WORK = 4, 1.5e8  # The second is in steps times states.

_CHAOS_COPIES, _CHAOS_SAMPLES = 8, 512
_LEAST_STAYING = 6  # So many of them must stay on a transient for half the horizon.
_TRANSIENT_DWELL = 10  # In e-folds.
_SURVEYED_E_FOLDS = 50  # Each copy is surveyed for so many, or for half the horizon if that is longer.
_SCATTER = 1e-4  # The displacement of the copies.
_LEAST_OVERLAP = 0.1  # This share of each copy's last samples must lie among the first samples of all.
_FINAL_E_FOLDS, _LEAST_FINAL_E_FOLDS, _FINAL_TRIES = 30, 4, 3  # At its end, each is given time for the first.
_CLOUD_MARGIN = 1.5  # A cloud's radius, in its resolutions.
_LEAST_CLOUD_RADIUS = 0.05  # In its units. However thin the attractor, the errors of a start's steps must fit in.

_TORUS_SAMPLES = 2048
_TORUS_STRETCHING = 0.75  # A displacement must keep its length for this share of the horizon.
_TORUS_PUSHES = (0.1, 0.02)  # Copies are pushed off a torus by the first share of its size, or else by the second.
_LEAST_SCATTER = 0.1  # In the units of a cloud: a state that scatters less counts as if it scattered this much.
_AT_REST, _SMALL_MOTION = 0.1, 0.1  # As shares of the least motion that matters, and of the largest motion.
_TORUS_COPIES = np.array([0.0, 1.0, -1.0, 0.5])  # The push of each.
_TORUS_SPAN, _TORUS_DWELL = 1 / 5, 1 / 32  # As shares of the horizon. Copies run twice for the first, at most.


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
    """What members did in a stretch of time from where they are."""

    members: Journeys  # With the extents that were seen.
    levels: Levels  # At the end, without the groups that die out.
    centre: Array  # The mean of `stacked(levels)`.
    dying: Array  # (groups, members)
    steady: Array  # The member kept moving, within bounds that did not drift.


@doing("examining motion that does not repeat")
def _first_look(members: Journeys) -> _FirstLook:
    span = members.whole_periods(_LOOK_SPAN * members.time, _LOOK_SAMPLES)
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
    steady[steady] = ~_closes(moved.take(steady), size[:, steady], _CLOSING_SPAN * span[steady])
    centre = add_up(stacked(path).swapaxes(0, 1)) / _LOOK_SAMPLES
    return _FirstLook(members.changed(extent=size, stepper=moved.stepper), levels, centre, dying, steady)


def _closes(members: Journeys, extent: Array, span: Array) -> Array:
    """Return which members are on a cycle after all. Copies get one span to settle on it, and one to go round."""
    if not members:
        return np.zeros(0, bool)
    copies = accurate_copies(members, Levels.of(members), CYCLE_STEP)
    settled, _ = run(copies, copies.whole_periods(span))
    return _comes_back(settled, extent, span)


def _comes_back(copies: Journeys, extent: Array, span: Array) -> Array:
    """Return which of these accurate copies return to the very point where they are, within the span."""
    section = section_through(copies, copies.y, extent, SAME_CYCLE_POINT)
    return np.asarray(run(copies, copies.whole_periods(span), section)[0].returned_after > 0)


def _least_units(members: Journeys, levels: Levels, place: Array) -> Array:
    """Return for each state (n, members) a change of position that is too small to matter near this `place`."""
    logarithmic = levels.for_states(np.ones(levels.logs.shape, bool), False)
    return np.where(logarithmic, _LEAST_UNIT, _LEAST_UNIT * abs(place) + _LEAST_TYPICAL_UNIT * members.typical)


@doing("measuring a Lyapunov exponent")
def _attractor(look: _FirstLook, index: int) -> Cloud | None:
    """Return the attractor of one member whose first look was steady."""
    only, dying = np.array([index]), look.dying[:, index]
    member = look.members.take(only)
    stretch = stretching(member, look.levels.take(only), member.time, _LONGEST_STRETCHING)
    if _keeps_its_length(stretch):
        torus = _torus(member, stretch, dying, look.centre[:, only])
        # Only a long run tells a torus from weak chaos. That is spared for a further one, most often a mirror image.
        span = _TORUS_STRETCHING * member.horizon
        is_further = any(
            cloud.point == member.point[0] and np.isinf(cloud.evidence) for cloud in member.portrait.clouds
        )
        if torus is None or is_further or stretch.time[0] >= span[0]:
            return torus
        stretch = stretching(member, stretch.levels, span, _LONGEST_STRETCHING)
        if _keeps_its_length(stretch):
            torus.orbit.exponent[:] = stretch.late_e_folds / stretch.late_time
            return torus
    return _chaos(member, stretch, dying) if stretch.sound[0] and stretch.e_folds[0] >= CHAOS_E_FOLDS else None


def _keeps_its_length(stretch: Stretch) -> bool:
    return bool(stretch.sound[0] and stretch.late_time[0] > 0 and abs(stretch.late_e_folds[0]) < TORUS_E_FOLDS)


@doing("verifying chaos")
def _chaos(member: Journeys, stretch: Stretch, dying: Array) -> Cloud | None:
    """Show that chaos lasts: copies follow it for many e-folds in all, stay together, and still stretch at the end.

    If some do not, it is a transient. That still counts as chaos if most copies stay on it for half the horizon, and
    the point has no stable equilibrium. Its lifetime is then noted, for the summary.
    """
    portrait, rate = member.portrait, stretch.e_folds[0] / stretch.time[0]
    copies, levels = member.repeated(_CHAOS_COPIES), stretch.levels.take(np.zeros(_CHAOS_COPIES, int))
    scale = scales(copies, levels)
    scatter = _SCATTER * scale * (uniform(30, np.arange(scale.size)).reshape(scale.shape) - 0.5)
    copies = accurate_copies(copies, displaced(copies, levels, scatter), CHECKING_STEP)
    first_span = max(_SURVEYED_E_FOLDS / rate, member.horizon[0] / 2)
    surveyed, survey, places = _follow_chaos(copies, first_span, surveyed=True)
    assert survey is not None
    if (surveyed.status == record.OK).sum() < _LEAST_STAYING:
        return None

    is_shared = portrait.starts > _FEW_STARTS and (member.are_pilots or not member.has_own_totals[0])
    later_span = LASTING_CHAOS_E_FOLDS / (_CHAOS_COPIES * rate) - first_span
    is_cheap = surveyed.stepper.steps.sum() * len(member.y) * later_span / first_span < _CHEAP_WORK
    goes_on = ((is_shared and is_cheap) or portrait.has_traps[member.point[0]]) and later_span > 0
    goes_on &= bool((surveyed.status == record.OK).all())
    last, later_places = surveyed, places
    if goes_on:
        last, _, later_places = _follow_chaos(
            surveyed.changed(tolerance=np.full(len(copies), LASTING_STEP)), later_span
        )
    metric = _metric(member, stretch.levels, places[..., surveyed.status == record.OK])
    stays, e_folds, time = _still_chaotic(last, rate)
    stays &= _overlap(metric, places, later_places)
    followed, lifetime = first_span + goes_on * later_span, np.inf
    if stays.all():
        places = np.concatenate([places, later_places], axis=1) if goes_on else places
    elif portrait.has_stable_equilibria[member.point[0]]:
        return None
    else:
        lifetime = -followed / np.log(max(stays.mean(), 0.5 / _CHAOS_COPIES))
        if goes_on:
            stays, e_folds, time = _still_chaotic(surveyed, rate)
            stays &= _overlap(metric, places, places)
        if stays.sum() < _LEAST_STAYING:
            return None
        places, survey = places[..., stays], survey.take(stays)

    exponent = (stretch.late_e_folds[0] + e_folds[stays].sum()) / (stretch.late_time[0] + time[stays].sum())
    orbit = _described(member, stretch.levels, survey, outcomes.IRREGULAR, exponent)
    orbit.lifetime[:] = lifetime
    # Whether a start soon leaves a transient again is a matter of chance, so there is no point in waiting to see.
    dwell = min((CHAOS_E_FOLDS if np.isinf(lifetime) else _TRANSIENT_DWELL) / exponent, member.horizon[0] / 2)
    radius = max(_CLOUD_MARGIN * resolution(metric.embedded(places)), _LEAST_CLOUD_RADIUS)
    is_lasting = np.isinf(lifetime) and (goes_on or later_span <= 0)
    evidence = LASTING_CHAOS_E_FOLDS if is_lasting else _CHAOS_COPIES * _SURVEYED_E_FOLDS
    return _cloud(member, stretch.levels, dying, orbit, places, metric, radius, dwell, evidence)


def _follow_chaos(copies: Journeys, span: float, *, surveyed: bool = False) -> tuple[Journeys, Survey | None, Array]:
    """Return the copies after the span, unless a trap takes them; a survey; and positions (n, samples, copies)."""
    spans = copies.whole_periods(np.full(len(copies), span), _CHAOS_SAMPLES)
    moved, end = run(copies, spans, section_of_traps(copies), traps=True, surveyed=surveyed, samples=_CHAOS_SAMPLES)
    return moved, end.survey, positions(Levels.of(copies, end.samples))


def _still_chaotic(copies: Journeys, rate: float) -> tuple[Array, Array, Array]:
    """Return which copies go on stretching, and the e-folds and the time that were measured for each.

    Intermittent motion may idle for a while, so a copy that does not stretch gets longer, unless it has closed.
    """
    stays, (e_folds, time) = np.zeros(len(copies), bool), np.zeros((2, len(copies)))
    at, levels = np.flatnonzero(copies.status == record.OK), Levels.of(copies)
    for attempt in range(_FINAL_TRIES):
        if not at.size:
            break
        some, span = copies.take(at), np.full(len(at), 4**attempt * _FINAL_E_FOLDS / rate)
        stretch = stretching(some, levels.take(at), span)
        levels.put(at, stretch.levels)
        e_folds[at] += stretch.late_e_folds
        time[at] += stretch.late_time
        stays[at] = stretch.late_e_folds >= _LEAST_FINAL_E_FOLDS
        at = at[~stays[at]]
        if at.size:
            idle = accurate_copies(copies.take(at), levels.take(at), CYCLE_STEP)
            at = at[~_comes_back(idle, idle.extent, np.full(len(at), _FINAL_E_FOLDS / rate))]
    return stays, e_folds, time


def _overlap(metric: Metric, early: Array, late: Array) -> Array:
    """Return whether each copy's last positions lie among the first ones of all. If not, it has gone elsewhere."""
    first, last = metric.embedded(early[:, : _CHAOS_SAMPLES // 2]), metric.embedded(late[:, -_CHAOS_SAMPLES // 4 :])
    first = first[:, np.isfinite(first).all(axis=(0, 2))]
    together = np.isfinite(last).all(axis=(0, 2)) & (first.shape[1] > 1)
    if together.any():
        distances, _ = tree_of(first).query(last[:, together])
        together[together] = (distances <= resolution(first)).mean(axis=0) >= _LEAST_OVERLAP
    return np.asarray(together)


@doing("verifying a torus")
def _torus(member: Journeys, stretch: Stretch, dying: Array, centre: Array) -> Cloud | None:
    """Show that a torus attracts and never repeats.

    Copies are pushed off it, away from its `centre` and towards it, and must come back to motion of the very same size.
    On a slow spiral, or where nothing attracts, they would keep their distance.
    """
    for push in _TORUS_PUSHES:
        copies = _pushed_copies(member, stretch.levels, centre, push)
        span, places, surveys = _torus_span(copies, np.minimum(member.time / 2, _TORUS_SPAN * copies.horizon)), [], []
        for _ in range(2):
            # The copy that was not pushed also looks out for a return.
            section = section_through(copies, copies.y, member.extent, SAME_CYCLE_POINT * (_TORUS_COPIES == 0))
            copies, end = run(copies, span, section, surveyed=True, samples=_TORUS_SAMPLES, staggered=False)
            if copies.returned_after[0] or copies.status[0] != record.OK:
                return None
            assert end.survey is not None
            places.append(positions(Levels.of(copies, end.samples)))
            surveys.append(end.survey)
        if (copies.status != record.OK).any():
            continue

        # The first copy's early motion is compared too, so that a torus which drifts does not pass.
        metric = _metric(member, stretch.levels, places[1])
        if member.period[0] > 0:  # Only whole periods show the torus alone, without the seasons.
            mismatch = _mismatch_of_moments(metric.embedded(np.concatenate([places[0][..., :1], places[1]], axis=2)))
        else:
            mismatch = _mismatch_of_ranges(member, Survey.join([surveys[0].take(slice(1)), surveys[1]]))
        if mismatch <= TORUS_RETURN * push:
            rows = metric.embedded(places[1])
            radius = max(_CLOUD_MARGIN * resolution(rows), push * float(np.linalg.norm(rows.std(axis=(0, 1)))) / 2)
            exponent, dwell = stretch.late_e_folds[0] / stretch.late_time[0], _TORUS_DWELL * member.horizon[0]
            orbit = _described(member, stretch.levels, surveys[1], outcomes.QUASIPERIODIC, exponent)
            return _cloud(member, stretch.levels, dying, orbit, places[1], metric, radius, dwell, np.inf)
    return None


def _torus_span(copies: Journeys, least: Array) -> Array:
    """Return a span of at least this length, whose samples are evenly spaced, as averages over a torus need.

    Under forcing, a torus may be several rings that are visited in turn. So the samples are a number of periods apart
    that neither 2 nor 3 divides.
    """
    if not copies.period[0]:
        return least
    apart = int(np.ceil(least[0] / (_TORUS_SAMPLES * copies.period[0])))
    while math.gcd(apart, 6) > 1:
        apart += 1
    return apart * _TORUS_SAMPLES * copies.period


def _pushed_copies(member: Journeys, levels: Levels, centre: Array, push: float) -> Journeys:
    """Return copies of a member whose distances from the `centre` are changed by shares of the push."""
    copies, levels = member.repeated(len(_TORUS_COPIES)), levels.take(np.zeros(len(_TORUS_COPIES), int))
    turns = np.concatenate([copies.turns, np.zeros(levels.logs.shape)])
    outward = (stacked(levels) - centre) * (scales(copies, levels) > 0) * (turns == 0)
    pushed = _with_totals(copies, displaced(copies, levels, push * _TORUS_COPIES * outward), levels)
    return accurate_copies(copies, pushed, TORUS_STEP)


def _mismatch_of_moments(rows: Array) -> float:
    """Return by what share of their scatter some runs (samples, runs, coordinates) differ in mean or in scatter.

    The samples get smooth weights that vanish at both ends. On a torus, such averages converge very fast.
    """
    time = (np.arange(len(rows)) + 0.5) / len(rows)
    weights = np.exp(-1 / (time * (1 - time)))
    mean = np.average(rows, axis=0, weights=weights)
    scatter = np.sqrt(np.average((rows - mean) ** 2, axis=0, weights=weights))
    return _mismatch(np.maximum(np.ptp(mean, axis=0), np.ptp(scatter, axis=0)), scatter[0], _LEAST_SCATTER)


def _mismatch_of_ranges(member: Journeys, runs: Survey) -> float:
    """Return by what share of a state's range some runs differ in its extremes. Angles that go round are left out."""
    top, swing = runs.greatest[:, :1], (runs.greatest - runs.least)[:, :1]
    least = _LEAST_UNIT * abs(top) + _LEAST_TYPICAL_UNIT * member.typical
    apart = np.maximum(np.ptp(runs.greatest, axis=1), np.ptp(runs.least, axis=1))[:, None]
    rotates = (member.turns > 0) & (swing > 0.9 * member.turns)
    return _mismatch(np.where(rotates, 0.0, apart), swing, least)


def _mismatch(apart: Array, size: Array, least: Array | float) -> float:
    """Return the greatest share of its motion's `size` by which a state differs between runs.

    A state that hardly moves counts as if it moved by `least`. That allowance shrinks with the largest motion, or else
    the last turns of a spiral would pass. Where nothing moves at all, there is no torus.
    """
    largest = float((size / least).max())
    if not largest > _AT_REST:
        return np.inf
    return float((apart / (size + least * min(_SMALL_MOTION * largest, 1.0))).max())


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
    ceiling = np.where(dying, negligible, np.where(empty, NO_POSITION, np.inf))
    never_infected = levels.for_states((empty & ~dying)[:, None], False)[member.model.infected].any()
    attracts = not (orbit.kind[0] == outcomes.DISEASE_FREE and never_infected)
    ceiling = levels.for_states(ceiling[:, None], np.inf)[:, 0]
    flat = places.reshape(len(places), -1)
    return Cloud(int(member.point[0]), orbit, attracts, evidence, flat, metric, radius, ceiling, dwell)
