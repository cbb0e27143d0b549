"""How members run one more segment of their journey."""

from __future__ import annotations

import dataclasses

import numpy as np

from dengue_fast._attractors.journeys import Journeys, single_events
from dengue_fast._long_term.limit_system import FinalModel
from dengue_fast._model.spec import ModelSpec
from dengue_fast._structure.followers import followers
from dengue_fast._structure.strains import strains
from dengue_fast._structure.totals import Totals
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.linear import identity, product, solve
from dengue_kernels.ode import record
from dengue_kernels.ode.integrator import Control
from dengue_kernels.ode.settle import PoincareSection, SegmentEnd, Stops, Troughs, settle
from dengue_kernels.ode.watchers.depletion import MOST_RAISED
from dengue_kernels.symbolic import filippov

MAX_STEPS = 2e7
BEFORE_ONSET = -2  # A status beside those of `record`: the horizon came before the final equations.
_BLOW_UP = 300  # Times its size: so far out, a member whose steps can get no smaller has left for infinity.
_EXTENT_MEMORY = 0.4  # What is left of a state's extent after a segment in which it is small.
_LEAST_EXTENT = 1e-4  # As a share of the greatest, so that states that die out do not hinder a return.
_FIRST_STEP = 0.05  # As a share of the fastest time scale,
_LEAST_STEPS = 64  # or of one in so many parts of a segment or a period.
_LONG_FIXED_STEP = 1e-3  # A fixed step whose mean estimated error is above this is too long.
_START_BELOW_ZERO, _NOISE_BELOW_ZERO = 1e-13, 1e-9  # Of the size: what rounding allows at the start, and on the way.
_ERRORS_BELOW_ZERO = 30  # So many steps' errors may add up in a state that is below its floor.
# A follower's floor is so many times its usual one, and at most so many times the greatest. More would pass for a fall
# below 0.
_FOLLOWER_FLOOR, _ABOVE_OTHER_FLOORS = 1e4, 10
_RESTING_SHARE = 1e-4  # A group that may rest does so below this share of its typical size.
_RECOVERED = 10  # A trough is shallow if it stays so many times above the level of depletion.
_MOST_DRIFT = 0.1  # A total that needs a greater change of some state to be restored was not lost by the steps.


def lead_in(members: Journeys) -> Journeys:
    """Return the members at the time from which the final equations hold, or at a horizon that comes first."""
    model, portrait = members.model, members.portrait
    if not (portrait.leads_in and isinstance(model, FinalModel)):
        return members
    onset = portrait.points.onset[members.point]
    if portrait.open_ended:
        members = members.changed(horizon=members.horizon + onset)
    span = np.minimum(onset, members.horizon)
    led, _ = run(members, span, as_typed=model.typed)
    cut_short = (led.status == record.OK) & (span < onset)
    return led.changed(status=np.where(cut_short, BEFORE_ONSET, led.status))


def section_through(members: Journeys, anchor: Array, extent: Array, radius: Array | float) -> PoincareSection:
    """Return the section across the flow at `anchor` (n, members), with distances measured in each state's `extent`."""
    weight, zeros = 1 / (extent + _LEAST_EXTENT * extent.max(axis=0) + 1e-100), np.zeros(len(members))
    if members.period.all():
        return PoincareSection(anchor, np.zeros(anchor.shape), weight, zeros + radius, zeros)
    normal = filippov.resting(members.system).slope(anchor, members.parameters) * weight**2
    return PoincareSection(anchor, normal, weight, zeros + radius, zeros)


def section_of_traps(members: Journeys) -> PoincareSection | None:
    """Return for each member a section on which its point has traps, if there is any.

    Each cycle without forcing has a section of its own, and segments take these in turn.
    """
    portrait, point = members.portrait, members.point
    forced, count = (members.period > 0) & portrait.has_traps[point], portrait.sections[point]
    if not (forced.any() or count.any()):
        return None
    trap = np.maximum(portrait.first_trap[point + 1] - 1 - members.segments % np.maximum(count, 1), 0)
    weight, zeros = portrait.traps.weight[:, trap] * (count > 0) + forced, np.zeros(len(members))
    return PoincareSection(portrait.traps.orbits.state[:, trap], portrait.traps.normal[:, trap], weight, zeros, zeros)


def run(
    members: Journeys,
    span: Array,
    section: PoincareSection | None = None,
    *,
    traps: bool = False,
    hurries: bool = False,
    surveyed: bool = False,
    samples: int = 0,
    sampled: Array | bool = True,
    staggered: bool = True,
    wraps: bool = True,
    as_typed: ModelSpec | None = None,
) -> tuple[Journeys, SegmentEnd]:
    """Advance each member by its span, and return the members and all that the stepper has to tell.

    A member stops sooner if it escapes, returns to the anchor of its `section`, or enters one of its point's `traps`.
    If it `hurries`, only what bears on its fate is kept accurate.
    `surveyed`, `samples`, `sampled` and `staggered` are as in `ode.settle`.
    Angles are kept within half a turn of 0 if it `wraps`.
    With `as_typed`, that model's equations are followed in place of the final ones.
    """
    solver, portrait, model = members.solver, members.portrait, as_typed or members.model
    period = np.zeros(len(members)) if as_typed else members.period
    floor, most_steps = _floors(members), solver.max_steps or MAX_STEPS
    may_be_trapped = members.may_be_trapped & traps
    step_floor = _raised_for_followers(members, floor, may_be_trapped) if hurries else floor
    first_trap = portrait.first_trap[members.point]
    trap_stop = np.where(may_be_trapped, portrait.first_trap[members.point + 1], first_trap)
    end = settle(
        model.system,
        members.stepper.changed(step=_first_steps(members, model, np.where(period > 0, period, span))),
        members.parameters,
        span,
        Control(not solver.given_step, members.tolerance, step_floor, most_steps, method=solver.stepper),
        Stops(members.escape_bound, portrait.traps.table, first_trap, trap_stop, section),
        _troughs(members, may_be_trapped),
        period=period,
        turns=members.turns * wraps if model.wraps else None,
        heeds_pulses=(period > 0) | bool(as_typed),
        resumed=members.time > 0,
        surveyed=surveyed,
        samples=samples,
        sampled=sampled,
        staggered=staggered,
    )

    y = end.amounts
    if portrait.points.totals.weights.size and not model.system.events:  # A log scale keeps totals only roughly.
        change = change_for_totals(members.totals, y, members.y)
        gain = 1 + np.where((abs(change) < _MOST_DRIFT).all(axis=0), change, 0.0)
        y = y * gain
        end.state.coordinates[: len(y)] *= gain
    once = [list(model.events).index(label) for label in single_events(members.model)]
    moved = members.changed(
        y=y,
        stepper=end.state,
        spent=np.maximum(members.spent, end.spent_events[once]),
        extent=np.where(span > 0, np.maximum(abs(y), _EXTENT_MEMORY * members.extent), members.extent),
        time=members.time + end.time,
        status=_status(members, end, y, floor),
        trap=end.trap,
        returned_after=end.returned_after,
    )
    return moved, end


def change_for_totals(totals: Totals, y: Array, reference: Array) -> Array:
    """Return the least relative changes (n, members) that give y the conserved totals of `reference`."""
    weights, missing = totals.weights, totals.of(reference - y)
    moments = product(weights * abs(y), weights.swapaxes(0, 1)) + identity(len(weights)) * (totals.pivots < 0)
    return np.asarray(np.sign(y) * product(weights.swapaxes(0, 1), solve(moments, missing)))


def _first_steps(members: Journeys, model: ModelSpec, length: Array) -> Array:
    """Return each member's next step. Where it has none yet, that is short beside its rates and the `length`."""
    step = members.stepper.step
    if not np.isnan(step).any():
        return step
    system, parameters = model.system.with_parameter_states, members.parameters
    rate = np.maximum(system.fastest_rate(system.padded(members.y, parameters), parameters), _LEAST_STEPS / length)
    return np.where(np.isnan(step) & (length > 0), _FIRST_STEP / rate, step)


def _troughs(members: Journeys, may_be_trapped: Array) -> Troughs:
    """Return how the members' groups are to be followed when they dwindle."""
    portrait, tolerances = members.portrait, members.tolerances
    may_rest, may_vanish = np.zeros((2, len(members.groups), len(members)), bool)
    depleted, recovered = np.full(len(members), tolerances.depleted), np.inf
    if tolerances.rests:
        may_rest = portrait.absent_at_rest[:, members.point] & may_be_trapped
        may_vanish = portrait.absent_somewhere[:, members.point] & may_be_trapped
        depleted[may_rest.any(axis=0)] = _RESTING_SHARE
        recovered = _RECOVERED * depleted
    scales = dataclasses.replace(strains(members.model).scales, exact=False)
    return Troughs(scales, members.group_sizes, may_rest, depleted * members.takes_logs, may_vanish, recovered)


def _floors(members: Journeys) -> Array:
    """Return the sizes (n, members) below which errors are absolute. The stepper lowers a group's as it dwindles."""
    solver = members.solver
    if solver.atol is not None or solver.given_step:
        return np.full(members.y.shape, solver.floor)
    is_guess = np.isnan(members.portrait.typical[:, members.point])
    shrinks = is_guess & ~strains(members.model).grouped[:, None] & (members.extent > 0)
    size = np.where(shrinks, np.minimum(members.typical, members.extent), members.typical)
    return members.tolerances.floor * size * ~strains(members.model).exposed[:, None]


def _raised_for_followers(members: Journeys, floor: Array, may_be_trapped: Array) -> Array:
    """Return the floors, raised for the states that only follow the others.

    That is done where all known attractors are equilibria: as the motion dies down, so do the errors. It is not done
    for a state in a conserved total, since restoring the total would pass its error on.
    """
    follows = followers(members.model) & ~strains(members.model).can_vanish
    if members.tolerances.is_final or not follows.any():
        return floor
    raised = follows[:, None] & ~members.totals.weights.any(axis=0)
    raised &= may_be_trapped & members.portrait.has_only_equilibria[members.point]
    return np.where(raised, np.minimum(_FOLLOWER_FLOOR * floor, _ABOVE_OTHER_FLOORS * floor.max(axis=0)), floor)


def _status(before: Journeys, end: SegmentEnd, y: Array, floor: Array) -> Array:
    """Return the stepper's statuses, with those added that only a look at the whole segment shows."""
    status, size = end.status.copy(), before.size
    if before.solver.given_step:
        too_long = end.summed_errors > _LONG_FIXED_STEP * (end.state.steps - before.stepper.steps)
        status[too_long & ~np.isin(status, (record.NONFINITE, record.ESCAPED))] = record.INACCURATE
    else:
        far_out = (end.forced_steps > 0) & (abs(y).max(axis=0) > _BLOW_UP * size)
        status[(status == record.NONFINITE) & far_out] = record.ESCAPED
    if before.system.nonnegative:
        raised = np.where(end.state.has_been_scaled, MOST_RAISED / _ERRORS_BELOW_ZERO, 1.0)
        error = 0.0 if before.solver.given_step else before.tolerance * floor.max(axis=0) * raised
        noise = (before.solver.atol or 0.0) + _NOISE_BELOW_ZERO * size + _ERRORS_BELOW_ZERO * error
        fell = (end.lowest < -noise) & (status != record.NONFINITE)
        status[fell | (before.y < -_START_BELOW_ZERO * size).any(axis=0)] = record.NEGATIVE
    return status
