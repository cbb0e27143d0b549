"""Follow members until something is shown to hold them: advance a segment, offer each to the tests, retire the decided.

Segments grow longer, and every other one looks for a return. Each member is tested on its own, so that no verdict
depends on another.
"""

import dataclasses

import numpy as np

from dengue_fast._attractors import accuracy, endings, limit_sets, outcomes
from dengue_fast._attractors.journeys import Journeys
from dengue_fast._attractors.limit_sets import LimitSets
from dengue_fast._attractors.portrait import PhasePortrait
from dengue_fast._attractors.segments import advance, lead_in
from dengue_fast._structure.alive import alive_states
from dengue_kernels.arrays import Array
from dengue_kernels.ode.solver import Solver

_SEGMENT_GROWTH = 1.5
# Under forcing, segments are shares of the time so far. A return after many periods is most often a coincidence,
# and costly to test, so it is sought only in the course of a long journey.
_LEAST_LAPS, _SEEKING_SHARE, _PLAIN_SHARE = 4, 1 / 20, 1 / 4
_RADIUS_SHRINKS, _LEAST_RADIUS = 4, 1e-6  # After a return that led to no cycle.
# A horizon that is only our guess is raised by this factor, so often, for members that took few steps to reach it.
_HORIZON_GROWTH, _EXTENSIONS, _FEW_STEPS = 4, 10, 1e5
_AFTER_ANY_SEGMENT = (endings.trapped, endings.escaped, endings.outgrown, endings.broken_off, endings.burnt_out)
_IN_DOUBT = (outcomes.UNDECIDED, outcomes.FAILED, outcomes.UNBOUNDED)


def settle(
    portrait: PhasePortrait, point: Array, start: Array, solver: Solver, rule: accuracy.ToleranceRule = accuracy.coarse
) -> LimitSets:
    """Where members end that leave `start` (n, members), each at its `point` of the portrait.

    Those that the look leaves in doubt start again under a close one.
    """

    def follow(which: Array | slice, solver: Solver, how: accuracy.Tolerances) -> LimitSets:
        return _follow(Journeys.leaving(portrait, point[which], start[:, which], solver, how))

    with np.errstate(all="ignore"):
        first = rule(portrait, solver)
        ends = follow(slice(None), solver, first)
        if (regrown := np.flatnonzero(ends.cause == limit_sets.UNDERFLOW)).size:
            ends.put(regrown, follow(regrown, solver, dataclasses.replace(first, rests=False)))
        if not first.is_final and (doubtful := np.flatnonzero(np.isin(ends.outcome, _IN_DOUBT))).size:
            ends.put(doubtful, follow(doubtful, solver, accuracy.fine(portrait, solver)))
        if solver.given_step:  # An unstable step looks like an escape.
            wild = np.flatnonzero((ends.outcome == outcomes.UNBOUNDED) | (ends.cause == limit_sets.NONFINITE))
            again = follow(wild, free := Solver(atol=solver.atol), accuracy.fine(portrait, free))
            tame = wild[(again.outcome != outcomes.UNBOUNDED) & (again.outcome != outcomes.FAILED)]
            ends.outcome[wild], ends.cause[wild], ends.time[wild] = again.outcome, again.cause, again.time
            ends.outcome[tame], ends.cause[tame], ends.time[tame] = outcomes.FAILED, limit_sets.INACCURATE, np.nan
    return ends


def _follow(members: Journeys) -> LimitSets:
    ends = LimitSets.undecided(*members.y.shape)
    if members := _offer(members, ends, endings.invalid):
        members = _offer(lead_in(members), ends, endings.escaped, endings.broken_off)
    if not (members := _segment(members.changed(alive=members.y != 0), ends)):
        return ends
    present = (members.alive | (members.y != 0)) * np.maximum(members.extent, members.typical)
    members = members.changed(alive=alive_states(members.model, present, members.parameters))
    uninfected = members.index[~members.alive[members.model.infected].any(axis=0) & bool(members.model.infection)]

    while members := _extended(_offer(members, ends, endings.at_rest, endings.irregular)):
        members = _segment(members.changed(segment=_seeking_segment(members)), ends, seek_returns=True)
        members = _offer(members, ends, endings.on_forced_cycle, endings.on_free_cycle)
        members = _segment(_stricter(members).changed(segment=_plain_segment(members)), ends)

    # Whatever else they do, these can never be infected.
    uninfected = uninfected[np.isin(ends.outcome[uninfected], (outcomes.UNDECIDED, outcomes.UNBOUNDED))]
    ends.outcome[uninfected], ends.cause[uninfected] = outcomes.DISEASE_FREE, limit_sets.SETTLED
    ends.time[uninfected] = 0
    return ends


def _segment(members: Journeys, ends: LimitSets, *, seek_returns: bool = False) -> Journeys:
    return _offer(advance(members, seek_returns=seek_returns), ends, *_AFTER_ANY_SEGMENT) if members else members


def _offer(members: Journeys, ends: LimitSets, *tests: endings.Test) -> Journeys:
    """Note in `ends` what each test decides, and return the other members."""
    for test in tests:
        decided = np.zeros(len(ends.time), bool)
        for decision in test(members) if members else ():
            at = decision.members.index
            if decision.orbits is not None:
                ends.orbits.put(at, decision.orbits)
                ends.listed[at], ends.evidence[at] = decision.attracts, decision.evidence
            ends.outcome[at], ends.cause[at], decided[at] = decision.outcome, decision.cause, True
            ends.time[at] = decision.members.time if decision.cause == limit_sets.SETTLED else np.nan
        members = members.take(~decided[members.index])
    return members


def _seeking_segment(members: Journeys) -> Array:
    forced = np.maximum(_LEAST_LAPS * members.period, _SEEKING_SHARE * members.time)
    return np.where(members.period > 0, forced, members.segment)


def _plain_segment(members: Journeys) -> Array:
    forced = np.maximum(_LEAST_LAPS * members.period, _PLAIN_SHARE * members.time)
    return np.where(members.period > 0, forced, members.segment * _SEGMENT_GROWTH)


def _stricter(members: Journeys) -> Journeys:
    """After a return that led to no cycle, the next must be nearer, and the steps to it more accurate."""
    shrinks = np.where(members.returned_after > 0, _RADIUS_SHRINKS, 1)
    least = np.minimum(members.tolerance, members.solver.local_tolerance)
    tolerance = np.maximum(members.tolerance / shrinks, least)
    return members.changed(radius=np.maximum(members.radius / shrinks, _LEAST_RADIUS), tolerance=tolerance)


def _extended(members: Journeys) -> Journeys:
    """Without those that have reached their horizon for good, and so stay undecided."""
    at_horizon, cheap = members.span == 0, (members.stepper.steps < _FEW_STEPS) & (members.extensions < _EXTENSIONS)
    raised = at_horizon & cheap & members.portrait.open_ended
    members = members.changed(
        horizon=members.horizon * np.where(raised, _HORIZON_GROWTH, 1), extensions=members.extensions + raised
    )
    return members.take(raised | ~at_horizon)
