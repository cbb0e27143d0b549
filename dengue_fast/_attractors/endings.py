"""The tests that end a member's journey. Each takes the members after a segment, and yields those that it decides."""

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from dengue_fast._attractors import burnout, capture, chaos, cycles, limit_sets, maps, outcomes, runaway
from dengue_fast._attractors.journeys import Journeys
from dengue_fast._attractors.limit_sets import Orbits
from dengue_fast._attractors.segments import BEFORE_ONSET
from dengue_fast._structure.points import wrapped
from dengue_fast._tolerances import (
    CHAOS_E_FOLDS,
    COARSE_CYCLE_MARGIN,
    CYCLE_MARGIN,
    CYCLE_RESIDUAL,
    ESCAPE_FACTOR,
    NEUTRAL_MULTIPLIER,
    REST_RESIDUAL,
)
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.eigen import eigenvalues
from dengue_kernels.linalg.linear import add_up, restricted
from dengue_kernels.ode import record
from dengue_kernels.symbolic.graph import Formula

_LEAST_AMOUNT, _LEAST_SHARE = 1e-200, 1e-8  # Scales for states near 0: non-negative ones, and others beside the rest.
_NOISE = 1e-6  # Of its typical size: the least scale of an uninfected state at rest, which rounding in others may feed.
_TRACE = 1e-6  # Of the member's size. So little infection, if it neither grows nor falls, means R0 = 1.
_LEAST_SPEED, _LEAST_TRAVEL = 0.5, 1e-3  # On a free cycle: beside the member's own speed, and in one period.
_SPIRAL = (
    10  # Times the radius of a return: a member that was this near sooner may be spiralling in to a shorter cycle.
)
_FAR_OUT = 1e3  # Times every number in the problem.
_EXTINCT, _SAME_RATE = 1e-30, 0.01  # A population that is this share of its size, and falls this near its final rate.
_FAILURES = {
    record.REGROWN: (outcomes.UNDECIDED, limit_sets.UNDERFLOW),
    BEFORE_ONSET: (outcomes.UNDECIDED, limit_sets.HORIZON),
    record.EVENT_PILEUP: (outcomes.FAILED, limit_sets.EVENT_PILEUP),
    record.STEP_LIMIT: (outcomes.UNDECIDED, limit_sets.STEP_LIMIT),
    record.INACCURATE: (outcomes.FAILED, limit_sets.INACCURATE),
    record.NEGATIVE: (outcomes.FAILED, limit_sets.NEGATIVE),
    record.NONFINITE: (outcomes.FAILED, limit_sets.NONFINITE),
}


@dataclass(frozen=True)
class Decision:
    members: Journeys
    outcome: Array | int
    cause: int = limit_sets.SETTLED
    orbits: Orbits | None = None  # What each has reached,
    attracts: Array | bool = True  # and whether that is an attractor, to be listed.
    evidence: Array | float = 0.0


Test: TypeAlias = Callable[[Journeys], Iterator[Decision]]


def invalid(members: Journeys) -> Iterator[Decision]:
    """A start or a parameter is not finite, or the equations do not have their period."""
    sound = (
        np.isfinite(members.y).all(axis=0) & members.portrait.points.valid[members.point] & ~np.isnan(members.period)
    )
    yield Decision(members.take(~sound), outcomes.FAILED, limit_sets.NONFINITE)


def trapped(members: Journeys) -> Iterator[Decision]:
    """The member is inside an ellipsoid in which a Lyapunov function of a stable equilibrium was seen to fall.

    It fails if the function rises in a sliver between the points that were tried.
    """
    caught = members.take(members.status == record.CAPTURED)
    orbits = members.portrait.trapped.take(caught.trap.astype(int))
    yield Decision(caught, orbits.kind, orbits=orbits)


def escaped(members: Journeys) -> Iterator[Decision]:
    """A state has passed every number in the problem by far, or has blown up in a finite time.

    It fails for an excursion that is so large and yet returns. Slow, polynomial growth is not seen.
    """
    yield Decision(members.take(members.status == record.ESCAPED), outcomes.UNBOUNDED)


def outgrown(members: Journeys) -> Iterator[Decision]:
    """The member is far out, and its greatest state escapes when it is followed with only the states that it reads.

    The others may then be as hard to follow as they like. It can fail as `escaped` can.
    """
    far = (abs(members.y).max(axis=0) > members.escape_bound * (_FAR_OUT / ESCAPE_FACTOR)) & (members.period == 0)
    members = members.take(far & np.isin(members.status, (record.OK, record.STEP_LIMIT)))
    if members and not members.system.events:
        span = members.horizon - members.time
        leaves = runaway.escapes(members.system, members.y, members.parameters, span, members.escape_bound)
        yield Decision(members.take(leaves), outcomes.UNBOUNDED)


def broken_off(members: Journeys) -> Iterator[Decision]:
    """The stepper could not finish the segment, so nothing is known of the member's end."""
    for status, (outcome, cause) in _FAILURES.items():
        yield Decision(members.take(members.status == status), outcome, cause)


def burnt_out(members: Journeys) -> Iterator[Decision]:
    """Nothing changes without infection, and what is left of that falls at rates that it can no longer change much.

    It is a quick case of `at_rest`. It fails if the rates are far larger between the member and its end than at both.
    """
    if members := members.take(members.burns_out):
        model = members.model
        ends = burnout.last_states(model.system, model.infected, members.y, members.parameters)
        faded = np.asarray(np.isfinite(ends).all(axis=0))
        orbits = Orbits.of(model, ends[:, faded])
        orbits.family[:] = True
        yield Decision(members.take(faded), orbits.kind, orbits=orbits)


def at_rest(members: Journeys) -> Iterator[Decision]:
    """The member is held by an equilibrium that has no trap, as in a closed population or on a line of equilibria.

    It shows that the equilibrium attracts, and that the linear terms outweigh the rest where the member is. It fails
    if the other terms are larger on the way there. Equilibria that attract more slowly than linearly are not seen.
    """
    if members := members.take(members.period == 0):
        dynamics, least = _dynamics(members), _NOISE * members.typical * ~members.model.infected[:, None]
        dynamics = dataclasses.replace(dynamics, weight=np.maximum(dynamics.weight, least * members.system.nonnegative))
        found = _captured(members, maps.rest_map(dynamics, members.y), dynamics.weight, cycle=False)
        found.held[found.held] = _undisturbed(members.take(found.held), found.root[:, found.held])
        yield from _held(members, found, Orbits.of(members.model, wrapped(found.root, dynamics.turns)[:, found.held]))


def _undisturbed(members: Journeys, root: Array) -> Array:
    """No event lies between the member and its equilibrium. Where that is an extinction at which the equations
    divide 0 by 0, the member is all but extinct, in the proportions that fall most slowly."""
    system, y, parameters = members.system, members.y, members.parameters
    conditions = [Formula(system.conditions)(system.bind(each, parameters), len(members)) for each in (y, root)]
    sound = np.asarray((conditions[0] == conditions[1]).all(axis=0))
    if (at := np.flatnonzero(~np.isfinite(system.jacobian(root, parameters)).all(axis=(0, 1)))).size:
        dying = (root == 0) & (y != 0)
        rate = add_up(system.slope(y, parameters) * dying) / add_up(y * dying)
        slowest = eigenvalues(restricted(system.jacobian(y, parameters), dying, 2 * rate)[..., at]).real.max(axis=0)
        sound[at] &= (abs(y * dying) < _EXTINCT * members.typical)[:, at].all(axis=0)
        sound[at] &= abs(slowest - rate[at]) < -_SAME_RATE * rate[at]
    return sound


def on_forced_cycle(members: Journeys) -> Iterator[Decision]:
    """The member returned after whole forcing periods, and is held by a cycle with all Floquet multipliers below 1.

    It can fail as `at_rest` can.
    """
    if members := members.take((members.returned_after > 0) & (members.period > 0)):
        dynamics, period = _dynamics(members), members.period
        laps = np.round(members.returned_after / period)
        laps = cycles.fewest_laps(dynamics, members.y, period, laps, _SPIRAL * members.radius)
        found = _captured(members, maps.stroboscopic_map(dynamics, laps * period), dynamics.weight, cycle=True)
        held = found.held
        orbits = cycles.forced_cycles(members.model, dynamics.take(held), found.root[:, held], period[held], laps[held])
        yield from _held(members, found, orbits)


def on_free_cycle(members: Journeys) -> Iterator[Decision]:
    """The member returned across a section, and is held by a limit cycle that is not the eye of a slow spiral.

    It can fail as `at_rest` can. Among neutral cycles nothing attracts, and the member stays undecided.
    """
    if members := members.take((members.returned_after > 0) & (members.period == 0)):
        dynamics, span = _dynamics(members), members.returned_after.copy()
        found = _captured(members, maps.return_map(dynamics, span, members.normal), dynamics.weight, cycle=True)
        speed, own = (abs(dynamics.slope(y) / dynamics.weight).max(axis=0) for y in (found.root, members.y))
        held = found.held
        held &= (speed > _LEAST_SPEED * own) & (speed * span > _LEAST_TRAVEL)
        if held.any():
            orbits = cycles.free_cycles(members.model, dynamics.take(held), found.root[:, held], span[held])
            yield from _held(members, found, orbits)


def irregular(members: Journeys) -> Iterator[Decision]:
    """At the horizon, a displacement goes on stretching at a steady rate, while the member stays bounded.

    It fails for a chaotic transient that outlasts twice the horizon.
    """
    possible = (members.period > 0) | (len(members.y) > 2)  # There is no chaos in the plane.
    possible &= members.tolerances.is_final and not members.system.jumps_move
    if members := members.take((members.span == 0) & possible):
        folds = chaos.stretching(members)
        members, folds = members.take(folds >= CHAOS_E_FOLDS), folds[folds >= CHAOS_E_FOLDS]
        orbits = Orbits.of(members.model, members.y)
        orbits.kind[:], orbits.family[:] = outcomes.IRREGULAR, True
        yield Decision(members, orbits.kind, orbits=orbits, evidence=folds)


def _dynamics(members: Journeys) -> maps.Dynamics:
    turns = members.portrait.points.turns[:, members.point]
    if members.system.nonnegative:
        weight = np.maximum(members.y, _LEAST_AMOUNT)
    else:
        weight = np.maximum(members.extent, _LEAST_SHARE * members.extent.max(axis=0) + 1e-100)
    weight = np.where(turns > 0, turns / 2, weight)
    return maps.Dynamics(members.system, members.parameters, weight, turns, not members.tolerances.is_final)


def _captured(members: Journeys, advance: capture.Map, weight: Array, *, cycle: bool) -> capture.Capture:
    tolerance, margin = REST_RESIDUAL, NEUTRAL_MULTIPLIER
    if cycle:
        tolerance, margin = CYCLE_RESIDUAL, CYCLE_MARGIN if members.tolerances.is_final else COARSE_CYCLE_MARGIN
    test = capture.CaptureTest(advance, weight, members.alive, members.system.nonnegative, tolerance, margin)
    return test(members.y, members.totals.count)


def _held(members: Journeys, found: capture.Capture, orbits: Orbits) -> Iterator[Decision]:
    """`orbits` describes the roots that hold their members."""
    members, neutral, robust = members.take(found.held), found.neutral[found.held], found.robust[found.held]
    orbits.family[:] = neutral > 0
    trace = orbits.state[members.model.infected].max(axis=0, initial=0) < _TRACE * members.size
    doubtful = (orbits.kind == outcomes.PERIODIC) | ((orbits.kind == outcomes.ENDEMIC) & trace)
    laws = members.totals.count
    sound = ~(doubtful & (neutral > laws)) & np.isfinite(orbits.state).all(axis=0)
    orbits = orbits.take(sound)
    attracts = (orbits.kind != outcomes.DISEASE_FREE) | robust[sound]
    yield Decision(members.take(sound), orbits.kind, orbits=orbits, attracts=attracts)
