"""The tests that end a member's journey. Each takes the members after a segment, and yields those that it decides."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from dengue_fast._attractors import aperiodic, burnout, cycles, limit_sets, maps, outcomes, runaway
from dengue_fast._attractors.capture import Capture, CaptureTest
from dengue_fast._attractors.clouds import Cloud
from dengue_fast._attractors.journeys import NO_CLOUD, Journeys
from dengue_fast._attractors.limit_sets import Orbits
from dengue_fast._attractors.segments import BEFORE_ONSET
from dengue_fast._structure.points import wrapped
from dengue_fast._tolerances import ESCAPE_FACTOR, REST_RESIDUAL
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.eigen import eigenvalues
from dengue_kernels.linalg.linear import add_up, product, restricted
from dengue_kernels.ode import record
from dengue_kernels.symbolic import filippov
from dengue_kernels.symbolic.graph import Formula

_LEAST_UNINFECTED = 1e-6  # Of its typical size: the least weight of an uninfected state, which rounding may feed.
_TRACE = 1e-6  # Of the member's size. So little infection, if it neither grows nor falls, means R0 = 1.
# Tori and chaos are sought after this share of the horizon, so many forcing periods, and so many dwells on a cloud.
_EARLY_SHARE, _EARLY_PERIODS, _EARLY_DWELLS = 1 / 10, 1000, 3
_CANCELLED = 1e-8  # A state creeps if its slope is above this share of the terms in it,
_CREEP = 1e-6  # and would have moved it by this share of itself in the course of the journey.
_FAR_OUT = 1e3  # Times every number in the problem.
_ALL_BUT_EXTINCT = 1e-30  # Of its typical size: a population that is so small,
_SAME_RATE = 0.01  # and falls this near its final rate, dies out.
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
    """The end of some members. The last four fields are as in `LimitSets`."""

    members: Journeys
    outcome: Array | int
    cause: int = limit_sets.SETTLED
    orbits: Orbits | None = None  # What each has reached,
    attracts: Array | bool = True  # and whether that is an attractor, to be listed.
    evidence: float = 0.0
    cloud: Cloud | None = None


Ending: TypeAlias = Callable[[Journeys], Iterator[Decision]]


def invalid(members: Journeys) -> Iterator[Decision]:
    """A start or a parameter is not finite, or the equations do not have their period."""
    sound = np.isfinite(members.y).all(axis=0) & members.portrait.points.valid[members.point]
    sound &= ~np.isnan(members.period)
    if not sound.all():
        yield Decision(members.take(~sound), outcomes.FAILED, limit_sets.NONFINITE)


def trapped(members: Journeys) -> Iterator[Decision]:
    """The member is inside a trap, where a Lyapunov function of an equilibrium or a cycle was seen to fall.

    It fails if the function rises in a sliver between the points that were tried.
    """
    if (caught := members.status == record.CAPTURED).any():
        orbits = members.portrait.traps.orbits.take(members.trap[caught])
        yield Decision(members.take(caught), orbits.kind, orbits=orbits)


def escaped(members: Journeys) -> Iterator[Decision]:
    """A state has passed every number in the problem by far, or has blown up in a finite time.

    It fails for an excursion that is so large and yet returns. Slow, polynomial growth is not seen.
    """
    if (gone := members.status == record.ESCAPED).any():
        yield Decision(members.take(gone), outcomes.UNBOUNDED)


def outgrown(members: Journeys) -> Iterator[Decision]:
    """The member is far out, and its greatest state escapes when it is followed with only the states that it reads.

    The others may then be as hard to follow as they like. It can fail as `escaped` can.
    """
    far = (abs(members.y).max(axis=0) > members.escape_bound * (_FAR_OUT / ESCAPE_FACTOR)) & (members.period == 0)
    if far.any() and not members.system.events:
        members = members.take(far & np.isin(members.status, (record.OK, record.STEP_LIMIT)))
        span = members.horizon - members.time
        leaves = runaway.escapes(members.system, members.y, members.parameters, span, members.escape_bound)
        yield Decision(members.take(leaves), outcomes.UNBOUNDED)


def broken_off(members: Journeys) -> Iterator[Decision]:
    """The stepper could not finish the segment, so nothing is known of the member's end."""
    for status, (outcome, cause) in _FAILURES.items():
        if (stopped := members.status == status).any():
            yield Decision(members.take(stopped), outcome, cause)


def burnt_out(members: Journeys) -> Iterator[Decision]:
    """Nothing changes without infection, and what is left of that falls at rates that it can no longer change much.

    It is a quick case of `at_rest`. It fails if the rates are far larger between the member and its end than at both.
    """
    if members.burns_out.any():
        members, model = members.take(members.burns_out), members.model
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
    members = members.take((members.period == 0) & (members.cloud == NO_CLOUD))
    if not members:
        return
    positive = members.system.nonnegative
    weight = cycles.weights(members, members.y, positive=positive)
    if positive:
        least = _LEAST_UNINFECTED * members.typical
        weight = np.where(members.model.infected[:, None], np.maximum(members.y, 1e-200), np.maximum(weight, least))
    test = CaptureTest(maps.rest_map(members, weight), weight, members.alive, positive, REST_RESIDUAL)
    found = test(members.y, members.totals.count)
    found.held[found.held] = _undisturbed(members.take(found.held), found.root[:, found.held])
    yield _held(members, found, Orbits.of(members.model, wrapped(found.root, members.turns)[:, found.held]))


def _undisturbed(members: Journeys, root: Array) -> Array:
    """Return whether nothing that the linear terms cannot see lies between each member and its equilibrium.

    No state may creep on there, at a rate that only seems 0 beside faster ones. No event may come on the way. Where the
    equilibrium is an extinction at which the equations divide 0 by 0, the member must be all but extinct, in the
    proportions that fall most slowly.
    """
    system, y, parameters = members.system, members.y, members.parameters
    conditions = [Formula(system.conditions)(system.bind(each, parameters), len(members)) for each in (y, root)]
    sound = np.asarray((conditions[0] == conditions[1]).all(axis=0))
    resting = filippov.resting(system)
    speed, terms = abs(resting.slope(root, parameters)), product(abs(resting.jacobian(root, parameters)), abs(root))
    creeps = (speed > _CANCELLED * terms) & (speed * members.time > _CREEP * np.maximum(abs(root), members.typical))
    sound &= ~creeps.any(axis=0)
    at = np.flatnonzero(~np.isfinite(system.jacobian(root, parameters)).all(axis=(0, 1)))
    if at.size:
        dying = (root == 0) & (y != 0)
        rate = add_up(system.slope(y, parameters) * dying) / add_up(y * dying)
        slowest = eigenvalues(restricted(system.jacobian(y, parameters), dying, 2 * rate)[..., at]).real.max(axis=0)
        sound[at] &= (abs(y * dying) < _ALL_BUT_EXTINCT * members.typical)[:, at].all(axis=0)
        sound[at] &= abs(slowest - rate[at]) < -_SAME_RATE * rate[at]
    return sound


def on_cycle(members: Journeys) -> Iterator[Decision]:
    """The member has returned, and is held by a cycle all of whose Floquet multipliers are below 1.

    It can fail as `at_rest` can. Among neutral cycles nothing attracts, and the member stays undecided. One that
    is near an attracting cycle, but not yet held, gets that noted in "near_cycle_at".
    """
    if not members.recurs.any():
        return
    for positive, forced in itertools.product((True, False), repeat=2):
        alike = members.recurs & (members.positive == positive) & ((members.period > 0) == forced)
        if alike.any():
            some = members.take(alike)
            found, orbits = cycles.verified(some, positive=positive, forced=forced)
            members.near_cycle_at[alike] = np.where(found.attracts, some.time, some.near_cycle_at)
            yield _held(some, found, orbits)


def on_cloud(members: Journeys) -> Iterator[Decision]:
    """The member has long moved all over a known torus or chaotic attractor, and not come near an attracting cycle.

    It fails for a member that is bound for another attractor, and yet stays within the cloud for so long.
    """
    for number in np.unique(members.cloud[members.cloud != NO_CLOUD]):
        cloud = members.portrait.clouds[number]
        stayed = members.time - np.maximum(members.on_cloud_since, members.near_cycle_at) >= cloud.dwell
        yield _on(members.take((members.cloud == number) & stayed), cloud)


def is_due_for_examination(members: Journeys) -> Array:
    """Return which members are to be examined for motion that never repeats.

    That is costly, and so waits for the horizon where an equilibrium is stable. Elsewhere it is tried sooner, and again
    each time that the journey has doubled in length, unless the member seems bound for a known cloud or a cycle.
    """
    portrait, point = members.portrait, members.point
    earliest = np.maximum(_EARLY_SHARE * members.horizon, _EARLY_PERIODS * members.period)
    doubled = 2 * np.maximum(members.examined_at, members.near_cycle_at)
    earliest = np.maximum(earliest, np.maximum(doubled, _EARLY_DWELLS * portrait.dwell[point]))
    is_likely = ~portrait.has_stable_equilibria[point] & (members.cloud == NO_CLOUD)
    return np.asarray((members.span == 0) | (is_likely & (members.time >= earliest) & (members.extensions == 0)))


def never_repeating(members: Journeys) -> Iterator[Decision]:
    """The member is on a torus or a chaotic attractor. See `aperiodic`.

    It fails for a chaotic transient that outlasts the time for which its copies are followed.
    """
    # In the plane, motion without forcing, events or angles ends in equilibria or cycles.
    possible = (members.period > 0) | (len(members.y) > 2 or bool(members.system.events or members.model.wraps))
    members = members.take(is_due_for_examination(members) & possible)
    for place, found in enumerate(aperiodic.examine(members)):
        if found:
            known = next((cloud for cloud in members.portrait.clouds if cloud.is_same_as(found)), None)
            yield _on(members.take(np.array([place])), known or found, is_new=known is None)


def _on(members: Journeys, cloud: Cloud, *, is_new: bool = False) -> Decision:
    orbits = cloud.orbit.take(np.zeros(len(members), int))
    kept = cloud if is_new and members.are_pilots else None
    return Decision(members, orbits.kind, orbits=orbits, attracts=cloud.attracts, evidence=cloud.evidence, cloud=kept)


def _held(members: Journeys, found: Capture, orbits: Orbits) -> Decision:
    """Decide the members that their roots hold. `orbits` describes those roots.

    A cycle, or a trace of infection, with a neutral direction that no conserved total explains is no attractor.
    """
    members, neutral, robust = members.take(found.held), found.neutral[found.held], found.robust[found.held]
    # Each set of totals has cycles of its own. Where all starts share one set, those are told apart like any others.
    orbits.family[:] = np.where(orbits.kind == outcomes.PERIODIC, members.has_own_totals, neutral > 0)
    trace = orbits.state[members.model.infected].max(axis=0, initial=0) < _TRACE * members.size
    doubtful = (orbits.kind == outcomes.PERIODIC) | ((orbits.kind == outcomes.ENDEMIC) & trace)
    sound = ~(doubtful & (neutral > members.totals.count)) & np.isfinite(orbits.state).all(axis=0)
    orbits = orbits.take(sound)
    attracts = (orbits.kind != outcomes.DISEASE_FREE) | robust[sound]
    return Decision(members.take(sound), orbits.kind, orbits=orbits, attracts=attracts)
