"""Follow members until something is shown to hold them: advance a segment, offer each to the tests, retire the decided.

A member first heads for the attractors that its point is known to have. If none takes it, segments grow longer, and
every other one looks for a return. Each member is tested on its own, so that no verdict depends on another.
"""

import dataclasses
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from dengue_fast._attractors import accuracy, cycles, endings, limit_sets, outcomes
from dengue_fast._attractors.accuracy import Tolerances
from dengue_fast._attractors.journeys import NO_CLOUD, Journeys
from dengue_fast._attractors.levels import Levels, positions
from dengue_fast._attractors.limit_sets import LimitSets
from dengue_fast._attractors.portrait import PhasePortrait
from dengue_fast._attractors.segments import lead_in, run, section_of_traps, section_through
from dengue_fast._attractors.symmetry import with_ties_parted
from dengue_fast._structure.alive import alive_states
from dengue_kernels.arrays import Array
from dengue_kernels.ode.solver import Solver

# From points and the ends of a pilot at each, to a portrait with their traps, and a mask of the points that got one.
Learner: TypeAlias = Callable[[Array, LimitSets], tuple[PhasePortrait, Array]]

_FIRST_PERIODS = 12  # The first segment under forcing.
_FIRST_SHARE = 1 / 128  # Otherwise it is this share of the horizon,
_LONG_FIRST_SHARE = 1 / 16  # or this where a trap can end it early, or where no cycle is to be expected.
_FIRST_DWELL_SHARE = 0.25  # Beside a cloud, it is this share of the dwell,
_DWELL_MARGIN = 1.01  # and the next two are together this much longer than that.
_TURNS_PER_SECTION = 8  # Where a point has several sections, each gets so many segments in the expected time.
_AFTER_EXPECTED = 0.25  # The segment after the expected time is at most this share of it.
_SEGMENT_GROWTH = 1.5
# Under forcing, segments are shares of the time so far. A return after many periods is most often a coincidence,
# and costly to test, so it is sought only in the course of a long journey.
_LEAST_LAPS, _SEEKING_SHARE, _PLAIN_SHARE = 4, 1 / 20, 1 / 4
_CLOUD_SAMPLES = 16  # So many positions in a segment are compared with the clouds.
_RADIUS_SHRINKS, _LEAST_RADIUS = 4, 1e-6  # After a return that led to no cycle.
_HORIZON_GROWTH, _MOST_EXTENSIONS = 4, 10  # A horizon that is only our guess is raised by this factor, so often,
_PATIENT_STEPS, _FEW_STEPS = 1e6, 1e5  # for members below so many steps; or below the second, where a pilot gave up.
_AFTER_ANY_SEGMENT = (endings.trapped, endings.escaped, endings.outgrown, endings.broken_off, endings.burnt_out)
_IN_DOUBT = (outcomes.UNDECIDED, outcomes.FAILED, outcomes.UNBOUNDED)


@np.errstate(all="ignore")
def settle(
    portrait: PhasePortrait,
    point: Array,
    start: Array,
    solver: Solver,
    tolerances: Tolerances | None = None,
    *,
    learn: Learner | None = None,
) -> LimitSets:
    """Return where members end that leave `start` (n, members), each at its `point` of the portrait.

    The tolerances are the coarse ones by default. Members that they leave in doubt start again with fine ones.
    If the members are pilots, `learn` is told early of an attractor that others of them may be waiting for.
    """
    first = tolerances or accuracy.coarse(portrait, solver)

    def follow(which: Array, solver: Solver, how: Tolerances) -> LimitSets:
        nonlocal portrait  # Later passes must know all that `learn` does, or they would depend on other points' finds.
        if not which.size:
            return LimitSets.undecided(len(start), 0)
        leaving = Journeys.leaving(portrait, point[which], start[:, which], solver, how, are_pilots=learn is not None)
        ends, portrait = _follow(leaving, learn)
        return ends

    ends = follow(np.arange(len(point)), solver, first)
    regrown = np.flatnonzero(ends.cause == limit_sets.UNDERFLOW)
    ends.put(regrown, follow(regrown, solver, dataclasses.replace(first, rests=False)))
    if not first.is_final:
        doubtful, fine = np.flatnonzero(np.isin(ends.outcome, _IN_DOUBT)), accuracy.fine(portrait, solver)
        ends.put(doubtful, follow(doubtful, solver, fine.with_step(np.minimum(fine.step, first.step))))
    if solver.given_step:  # An unstable step looks like an escape, so steps of our own have to confirm it.
        wild = np.flatnonzero((ends.outcome == outcomes.UNBOUNDED) | (ends.cause == limit_sets.NONFINITE))
        adaptive = Solver(atol=solver.atol)
        again = follow(wild, adaptive, accuracy.fine(portrait, adaptive))
        tame = wild[(again.outcome != outcomes.UNBOUNDED) & (again.outcome != outcomes.FAILED)]
        ends.outcome[wild], ends.cause[wild], ends.time[wild] = again.outcome, again.cause, again.time
        ends.outcome[tame], ends.cause[tame], ends.time[tame] = outcomes.FAILED, limit_sets.INACCURATE, np.nan
    return ends


def _follow(members: Journeys, learn: Learner | None) -> tuple[LimitSets, PhasePortrait]:
    """Return the members' ends after a single pass, and the portrait with what was learnt on the way."""
    ends = LimitSets.undecided(*members.y.shape)
    members = _offer(members, ends, endings.invalid)
    if members:
        members = _offer(lead_in(members), ends, endings.escaped, endings.broken_off)
    if members:
        members = _towards_known(members.changed(alive=members.y != 0), ends)
    if not members:
        return ends, members.portrait
    present = (members.alive | (members.y != 0)) * np.maximum(members.extent, members.typical)
    members = members.changed(alive=alive_states(members.model, present, members.parameters))
    uninfected = members.index[~members.alive[members.model.infected].any(axis=0) & bool(members.model.infection)]

    while members:
        members = _offer(members, ends, endings.at_rest)
        members = _discover(members, ends, endings.never_repeating, endings.is_due_for_examination(members), learn)
        examined_at = np.where(endings.is_due_for_examination(members), members.time, members.examined_at)
        members = _extended(members.changed(examined_at=examined_at))
        members = _seek_returns(members, ends)
        members = _discover(members, ends, endings.on_cycle, members.recurs, learn)
        members = _offer(_move_on(with_ties_parted(_stricter(members)), ends), ends, endings.on_cloud)

    # Whatever else they do, these can never be infected.
    uninfected = uninfected[np.isin(ends.outcome[uninfected], (outcomes.UNDECIDED, outcomes.UNBOUNDED))]
    ends.outcome[uninfected], ends.cause[uninfected] = outcomes.DISEASE_FREE, limit_sets.SETTLED
    ends.time[uninfected] = 0
    return ends, members.portrait


def _towards_known(members: Journeys, ends: LimitSets) -> Journeys:
    """Run the first segment, and go on without any search for as long as a trap is expected to take the member."""
    portrait, point, period = members.portrait, members.point, members.period
    share = np.where(portrait.has_traps[point] | members.burns_out, _LONG_FIRST_SHARE, _FIRST_SHARE)
    usual = np.where(period > 0, _FIRST_PERIODS * period, members.horizon * share)
    dwell = portrait.dwell[point]
    usual = np.where(dwell > 0, members.whole_periods(_FIRST_DWELL_SHARE * dwell), usual)
    expected = portrait.expected_time[point] * (members.may_be_trapped & (dwell == 0))
    sections = portrait.sections[point]
    turns = np.where(sections > 1, _TURNS_PER_SECTION * sections, 1)
    length = np.where(expected > 0, members.whole_periods(expected / turns), usual)
    members = members.changed(segment=length)

    # Members leave as they are decided, so what is known of each is looked up by its index.
    segments, next_length = np.zeros(len(ends), int), np.zeros(len(ends))
    later = np.where(expected > 0, np.minimum(usual, members.whole_periods(_AFTER_EXPECTED * expected)), usual)
    segments[members.index], next_length[members.index] = np.where(expected > 0, turns, 1), later
    while members and (going := members.segments < segments[members.index]).any():
        moved, _ = run(members, members.span * going, section_of_traps(members), traps=True, hurries=True)
        members = with_ties_parted(_offer(moved.changed(segments=members.segments + going), ends, *_AFTER_ANY_SEGMENT))
    return members.changed(segment=next_length[members.index], on_cloud_since=members.time)


def _seek_returns(members: Journeys, ends: LimitSets) -> Journeys:
    """Run a segment that ends early for members that come back to where they are now."""
    if not members:
        return members
    by_share = (members.period > 0) & (members.portrait.dwell[members.point] == 0)
    forced = np.maximum(_LEAST_LAPS * members.period, _SEEKING_SHARE * members.time)
    members = members.changed(segment=np.where(by_share, forced, members.segment))
    moved, _ = run(
        members, members.span, section_through(members, members.y, members.extent, members.radius), traps=True
    )
    moved = _offer(moved, ends, *_AFTER_ANY_SEGMENT)
    return moved.changed(recurs=cycles.recurs(moved))


def _move_on(members: Journeys, ends: LimitSets) -> Journeys:
    """Run a longer segment, in which members are compared with their point's clouds."""
    if not members:
        return members
    has_clouds, period = members.portrait.dwell[members.point] > 0, members.period
    forced = np.maximum(_LEAST_LAPS * period, _PLAIN_SHARE * members.time)
    length = members.segment * _SEGMENT_GROWTH
    rest_of_dwell = _DWELL_MARGIN * members.portrait.dwell[members.point] - (members.time - members.on_cloud_since)
    on_cloud = members.whole_periods(np.maximum(length, rest_of_dwell), _CLOUD_SAMPLES)
    length = np.where(has_clouds, on_cloud, np.where(period > 0, forced, length))
    members = members.changed(segment=length)
    span = members.span
    sampled = has_clouds & (span > 0) & ((period == 0) | (np.round(span / period) % _CLOUD_SAMPLES == 0))
    samples = _CLOUD_SAMPLES if sampled.any() else 0
    moved, end = run(members, span, section_of_traps(members), traps=True, samples=samples, sampled=sampled)
    moved = moved.changed(segments=members.segments + 1)
    if samples:
        moved = _compared_with_clouds(moved, end.samples, sampled)
    return _offer(moved, ends, *_AFTER_ANY_SEGMENT)


def _compared_with_clouds(members: Journeys, samples: Array, sampled: Array) -> Journeys:
    """Note on which cloud, if any, the members that were `sampled` have moved."""
    places = positions(Levels.of(members, samples))
    nearest, least = np.where(sampled, NO_CLOUD, members.cloud), np.full(len(members), np.inf)
    for number, cloud in enumerate(members.portrait.clouds):
        at = np.flatnonzero(sampled & (members.point == cloud.point))
        if at.size:
            misfit = cloud.misfit(places[..., at])
            nearer = misfit < least[at]
            nearest[at[nearer]], least[at[nearer]] = number, misfit[nearer]
    left = (nearest == NO_CLOUD) | ((members.cloud != NO_CLOUD) & (members.cloud != nearest))
    return members.changed(cloud=nearest, on_cloud_since=np.where(left, members.time, members.on_cloud_since))


def _offer(members: Journeys, ends: LimitSets, *tests: endings.Ending) -> Journeys:
    """Note in `ends` what each test decides, and return the other members."""
    for test in tests:
        if not members:
            break
        decided = np.zeros(len(ends), bool)
        for decision in test(members):
            at = decision.members.index
            if decision.orbits is not None:
                ends.orbits.put(at, decision.orbits)
                ends.listed[at], ends.evidence[at] = decision.attracts, decision.evidence
                ends.cloud[at] = decision.cloud
            ends.outcome[at], ends.cause[at], decided[at] = decision.outcome, decision.cause, True
            ends.time[at] = decision.members.time if decision.cause == limit_sets.SETTLED else np.nan
        members = members.take(~decided[members.index])
    return members


def _discover(
    members: Journeys, ends: LimitSets, test: endings.Ending, is_due: Array, learn: Learner | None
) -> Journeys:
    """Offer the members to a costly test. Of the pilots that are due for it at one point, one goes ahead.

    If that one finds a new attractor, the others first try its trap.
    """
    due = np.flatnonzero(is_due & (members.span > 0))
    _, first, counts = np.unique(members.point[due], return_index=True, return_counts=True)
    if learn is None or not (counts > 1).any():
        return _offer(members, ends, test)
    leads = np.isin(np.arange(len(members)), due[first[counts > 1]])
    leaders, others = members.take(leads), members.take(~leads)
    undecided, found = _offer(leaders, ends, test), ends.take(leaders.index)
    portrait, is_new = learn(leaders.point, found)
    ends.put(leaders.index, found)
    waits = np.isin(others.point, leaders.point[is_new]) & (others.span > 0)
    waiting = others.take(waits).changed(recurs=np.zeros(waits.sum(), bool), returned_after=np.zeros(waits.sum()))
    left = Journeys.join([undecided, waiting, _offer(others.take(~waits), ends, test)])
    return left.take(np.argsort(left.index)).changed(portrait=portrait)


def _stricter(members: Journeys) -> Journeys:
    """After a return that led to no cycle, the next must be nearer. Unless it was chance, steps get more accurate."""
    shrinks = np.where(members.returned_after > 0, _RADIUS_SHRINKS, 1)
    least = np.minimum(members.tolerance, members.solver.local_tolerance)
    tolerance = np.where(members.recurs, np.maximum(members.tolerance / shrinks, least), members.tolerance)
    return members.changed(radius=np.maximum(members.radius / shrinks, _LEAST_RADIUS), tolerance=tolerance)


def _extended(members: Journeys) -> Journeys:
    """Raise the horizon of members that have reached it cheaply. Drop the others that have: they stay undecided."""
    portrait, at_horizon = members.portrait, members.span == 0
    most_steps = np.where(portrait.hopeless[members.point], _FEW_STEPS, _PATIENT_STEPS)
    cheap = (members.stepper.steps < most_steps) & (members.extensions < _MOST_EXTENSIONS)
    raised = at_horizon & cheap & portrait.open_ended
    horizon = members.horizon * np.where(raised, _HORIZON_GROWTH, 1)
    return members.changed(horizon=horizon, extensions=members.extensions + raised).take(raised | ~at_horizon)
