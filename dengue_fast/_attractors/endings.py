"""The tests that end a member's journey. Each takes the members after a leg, and yields those that it decides."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from dengue_fast._attractors import capture, chaos, cycles, limit_sets, maps, outcomes
from dengue_fast._attractors.legs import MAX_STEPS, Members
from dengue_fast._attractors.limit_sets import Orbits
from dengue_kernels.arrays import Array
from dengue_kernels.ode import record
from dengue_kernels.ode.integrator import Control

_REST_TOLERANCE, _CYCLE_TOLERANCE = 1e-10, 1e-7  # Of Newton's method. That for cycles is above the flow's error.
_CHAOS_TOLERANCE = 1e-7
_LEAST_AMOUNT, _LEAST_SHARE = 1e-200, 1e-8  # Scales for states near 0: non-negative ones, and others beside the rest.
_TRACE = 1e-6  # Of the member's size. So little infection, if it neither grows nor falls, means R0 = 1.
_LEAST_SPEED, _LEAST_TRAVEL = 0.5, 1e-3  # On a free cycle: beside the member's own speed, and in one period.
_FAILURES = {
    record.STEP_LIMIT: (outcomes.UNDECIDED, limit_sets.STEP_LIMIT),
    record.INACCURATE: (outcomes.FAILED, limit_sets.INACCURATE),
    record.NEGATIVE: (outcomes.FAILED, limit_sets.NEGATIVE),
    record.NONFINITE: (outcomes.FAILED, limit_sets.NONFINITE),
}


@dataclass(frozen=True)
class Decision:
    members: Members
    outcome: Array | int
    cause: int = limit_sets.SETTLED
    orbits: Orbits | None = None  # What each has reached,
    attracts: Array | bool = True  # and whether that is an attractor, to be listed.
    evidence: Array | float = 0.0


Test: TypeAlias = Callable[[Members], Iterator[Decision]]


def invalid(members: Members) -> Iterator[Decision]:
    """A start or a parameter is not finite, or the equations do not have their period."""
    sound = (
        np.isfinite(members.y).all(axis=0) & members.portrait.points.valid[members.point] & ~np.isnan(members.period)
    )
    yield Decision(members.take(~sound), outcomes.FAILED, limit_sets.NONFINITE)


def trapped(members: Members) -> Iterator[Decision]:
    """The member is inside an ellipsoid in which a Lyapunov function of a stable equilibrium was seen to fall.

    It fails if the function rises in a sliver between the points that were tried.
    """
    caught = members.take(members.status == record.CAPTURED)
    orbits = members.portrait.trapped.take(caught.trap.astype(int))
    yield Decision(caught, orbits.kind, orbits=orbits)


def escaped(members: Members) -> Iterator[Decision]:
    """A state has passed every number in the problem by far, or has blown up in a finite time.

    It fails for an excursion that is so large and yet returns. Slow, polynomial growth is not seen.
    """
    yield Decision(members.take(members.status == record.ESCAPED), outcomes.UNBOUNDED)


def broken_off(members: Members) -> Iterator[Decision]:
    """The stepper could not finish the leg, so nothing is known of the member's end."""
    for status, (outcome, cause) in _FAILURES.items():
        yield Decision(members.take(members.status == status), outcome, cause)


def at_rest(members: Members) -> Iterator[Decision]:
    """The member is held by an equilibrium that has no trap, as in a closed population or on a line of equilibria.

    It shows that the equilibrium attracts, and that the linear terms outweigh the rest where the member is. It fails
    if the other terms are larger on the way there. Equilibria that attract more slowly than linearly are not seen.
    """
    if members := members.take(members.period == 0):
        weight = _weight(members)
        found = _captured(members, maps.rest_map(members.system, members.parameters, weight), weight, _REST_TOLERANCE)
        yield from _held(members, found, Orbits.of(members.model, found.root[:, found.held]))


def on_forced_cycle(members: Members) -> Iterator[Decision]:
    """The member returned after whole forcing periods, and is held by a cycle with all Floquet multipliers below 1.

    It can fail as `at_rest` can.
    """
    if members := members.take((members.returned_after > 0) & (members.period > 0)):
        weight, laps = _weight(members), np.round(members.returned_after / members.period)
        strobe = maps.strobe_map(members.system, members.parameters, laps * members.period)
        found = _captured(members, strobe, weight, _CYCLE_TOLERANCE)
        held, on = found.held, members.take(found.held)
        orbits = cycles.forced_cycles(
            on.model, found.root[:, held], on.parameters, on.period, laps[held], weight[:, held]
        )
        yield from _held(members, found, orbits)


def on_free_cycle(members: Members) -> Iterator[Decision]:
    """The member returned across a section, and is held by a limit cycle that is not the eye of a slow spiral.

    It can fail as `at_rest` can. Among neutral cycles nothing attracts, and the member stays undecided.
    """
    if members := members.take((members.returned_after > 0) & (members.period == 0)):
        system, parameters, weight, span = (
            members.system,
            members.parameters,
            _weight(members),
            members.returned_after.copy(),
        )
        found = _captured(members, maps.return_map(system, parameters, span, members.normal), weight, _CYCLE_TOLERANCE)
        speed, own = (abs(system.slope(y, parameters) / weight).max(axis=0) for y in (found.root, members.y))
        held = found.held
        held &= (speed > _LEAST_SPEED * own) & (speed * span > _LEAST_TRAVEL)
        on = members.take(held)
        if on:
            orbits = cycles.free_cycles(on.model, found.root[:, held], on.parameters, span[held], weight[:, held])
            yield from _held(members, found, orbits)
        else:
            yield Decision(members.take(found.invaded), outcomes.UNDECIDED, limit_sets.UNDERFLOW)


def irregular(members: Members) -> Iterator[Decision]:
    """At the cap, a displacement goes on stretching at a steady rate, while the member stays bounded.

    It fails for a chaotic transient that outlasts twice the cap.
    """
    possible = (members.period > 0) | (len(members.y) > 2)  # There is no chaos in the plane.
    if members := members.take((members.span == 0) & possible & _infected(members)):
        control = Control(True, _CHAOS_TOLERANCE, members.solver.floor, members.solver.max_steps or MAX_STEPS)
        extent = members.extent + _LEAST_SHARE * members.extent.max(axis=0)
        folds = chaos.stretching(
            members.system, members.y, members.parameters, members.period, members.cap, extent, control
        )
        members, folds = members.take(folds >= chaos.ENOUGH), folds[folds >= chaos.ENOUGH]
        orbits = Orbits.of(members.model, members.y)
        orbits.kind[:], orbits.family[:] = outcomes.IRREGULAR, True
        yield Decision(members, orbits.kind, orbits=orbits, evidence=folds)


def _infected(members: Members) -> Array:
    return np.asarray(members.y[members.model.infected].any(axis=0) | (not members.model.infection))


def _weight(members: Members) -> Array:
    if members.system.nonnegative:
        return np.maximum(members.y, _LEAST_AMOUNT)
    return np.maximum(members.extent, _LEAST_SHARE * members.extent.max(axis=0) + 1e-100)


def _captured(members: Members, advance: capture.Map, weight: Array, tolerance: float) -> capture.Capture:
    test = capture.Test(advance, weight, members.alive, members.system.nonnegative, tolerance)
    return test(members.y, members.portrait.points.totals.count[members.point])


def _held(members: Members, found: capture.Capture, orbits: Orbits) -> Iterator[Decision]:
    """`orbits` describes the roots that hold their members."""
    yield Decision(members.take(found.invaded), outcomes.UNDECIDED, limit_sets.UNDERFLOW)
    members, neutral, robust = members.take(found.held), found.neutral[found.held], found.robust[found.held]
    orbits.family[:] = neutral > 0
    trace = orbits.state[members.model.infected].max(axis=0, initial=0) < _TRACE * members.size
    doubtful = (orbits.kind == outcomes.PERIODIC) | ((orbits.kind == outcomes.ENDEMIC) & trace)
    laws = members.portrait.points.totals.count[members.point]
    sound = ~(doubtful & (neutral > laws)) & np.isfinite(orbits.state).all(axis=0)
    orbits = orbits.take(sound)
    attracts = (orbits.kind != outcomes.DISEASE_FREE) | robust[sound]
    yield Decision(members.take(sound), orbits.kind, orbits=orbits, attracts=attracts)
