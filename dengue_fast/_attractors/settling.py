"""Follow members until something is shown to hold them: advance a leg, offer each to the tests, retire the decided.

Legs grow longer, and every other one looks for a return. Each member is tested on its own, so that no verdict
depends on another.
"""

import numpy as np

from dengue_fast._attractors import endings, limit_sets, outcomes
from dengue_fast._attractors.legs import Members, advance
from dengue_fast._attractors.limit_sets import LimitSets
from dengue_fast._attractors.portrait import PhasePortrait, unmapped
from dengue_fast._model.structure import reachable
from dengue_kernels.arrays import Array
from dengue_kernels.ode.accuracy import Solver

__all__ = ["settle", "unmapped"]

_LEG_GROWTH = 1.5
_RADIUS_SHRINKS, _LEAST_RADIUS = 4, 1e-6  # After a return that led to no cycle.
# A cap that is only our guess is raised by this factor, so often, for members that took few steps to reach it.
_CAP_GROWTH, _EXTENSIONS, _FEW_STEPS = 4, 10, 1e5
_AFTER_ANY_LEG = (endings.trapped, endings.escaped, endings.broken_off)


def settle(portrait: PhasePortrait, point: Array, start: Array, solver: Solver) -> LimitSets:
    """Where members end that leave `start` (n, members), each at its `point` of the portrait."""
    with np.errstate(all="ignore"):
        ends = _follow(Members.leaving(portrait, point, start, solver))
        if solver.dt is not None and not solver.adaptive:  # An unstable step looks like an escape.
            wild = np.flatnonzero((ends.outcome == outcomes.UNBOUNDED) | (ends.cause == limit_sets.NONFINITE))
            again = _follow(Members.leaving(portrait, point[wild], start[:, wild], Solver(atol=solver.atol)))
            tame = wild[(again.outcome != outcomes.UNBOUNDED) & (again.outcome != outcomes.FAILED)]
            ends.outcome[wild], ends.cause[wild], ends.time[wild] = again.outcome, again.cause, again.time
            ends.outcome[tame], ends.cause[tame], ends.time[tame] = outcomes.FAILED, limit_sets.INACCURATE, np.nan
    return ends


def _follow(members: Members) -> LimitSets:
    ends, start = LimitSets.undecided(*members.y.shape), members.y
    members = _offer(members, ends, endings.invalid)
    members = _offer(advance(members), ends, *_AFTER_ANY_LEG)
    members = members.changed(
        alive=reachable(members.system, start[:, members.index], members.parameters, members.period)
    )
    uninfected = members.index[~members.alive[members.model.infected].any(axis=0) & bool(members.model.infection)]

    while members := _extended(_offer(members, ends, endings.at_rest, endings.irregular), ends):
        members = _offer(advance(members, seek_returns=True), ends, *_AFTER_ANY_LEG)
        members = _offer(members, ends, endings.on_forced_cycle, endings.on_free_cycle)
        radius = np.maximum(members.radius / np.where(members.returned_after > 0, _RADIUS_SHRINKS, 1), _LEAST_RADIUS)
        members = _offer(advance(members.changed(leg=members.leg * _LEG_GROWTH, radius=radius)), ends, *_AFTER_ANY_LEG)

    # Whatever else they do, these can never be infected.
    uninfected = uninfected[np.isin(ends.outcome[uninfected], (outcomes.UNDECIDED, outcomes.UNBOUNDED))]
    ends.outcome[uninfected], ends.cause[uninfected], ends.time[uninfected] = (
        outcomes.DISEASE_FREE,
        limit_sets.SETTLED,
        0,
    )
    return ends


def _offer(members: Members, ends: LimitSets, *tests: endings.Test) -> Members:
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


def _extended(members: Members, ends: LimitSets) -> Members:
    """Without those that have reached their cap for good, and so stay undecided."""
    at_cap, infected = members.span == 0, endings._infected(members)
    ends.cause[members.index[at_cap & ~infected]] = limit_sets.UNDERFLOW
    cheap = (members.steps < _FEW_STEPS) & (members.extensions < _EXTENSIONS) & infected
    raised = at_cap & cheap & members.portrait.open_ended
    members = members.changed(
        cap=members.cap * np.where(raised, _CAP_GROWTH, 1), extensions=members.extensions + raised
    )
    return members.take(raised | ~at_cap)
