"""How members run one more segment of their journey."""

from __future__ import annotations

import dataclasses

import numpy as np

from dengue_fast._attractors.journeys import Journeys, single_events
from dengue_fast._long_term.limit_system import FinalModel
from dengue_fast._model.spec import ModelSpec
from dengue_fast._structure.strains import strains
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.linear import add_up, identity, product, solve
from dengue_kernels.ode import record
from dengue_kernels.ode.integrator import Control
from dengue_kernels.ode.settle import Section, SegmentEnd, Stops, Troughs, settle
from dengue_kernels.ode.watchers.depletion import MOST_RAISED
from dengue_kernels.symbolic import filippov

MAX_STEPS = 2e7
_BLOW_UP = 300  # Times its size: so far out, a member whose steps can get no smaller has left for infinity.
_MEMORY = 0.4  # What is left of a state's extent after a segment in which it is small.
_LEAST_EXTENT = 1e-4  # Of the greatest, so that states that die out do not hinder a return.
_FIRST_STEP, _LEAST_STEPS = 0.05, 64  # A share of the fastest time scale, or of so many in a segment or period.
_ROUGH = 1e-3  # A fixed step whose mean estimate is above this is too long.
_ROUNDING_BELOW_ZERO, _NOISE_BELOW_ZERO = 1e-13, 1e-9  # Of the size, at the start and on the way.
_ERRORS_BELOW_ZERO = 30  # So many steps' errors may add up in a state that is below its floor.
_SAME_TOTAL, _MOST_DRIFT = 1e-9, 0.1  # Of the size. A greater change of a total is no error of the steps.
BEFORE_ONSET = -2  # A status beside those of `record`: the horizon came before the final equations.


def lead_in(members: Journeys) -> Journeys:
    """The members at the time from which the final equations hold, or at a horizon that comes first."""
    model, portrait = members.model, members.portrait
    if not (portrait.leads_in and isinstance(model, FinalModel)):
        return members
    onset = portrait.points.onset[members.point]
    members = members.changed(horizon=members.horizon + onset) if portrait.open_ended else members
    span, none = np.minimum(onset, members.horizon), np.zeros(len(members))
    led = _run(members, model.typed, span, traps=(none, none), period=none, heeds_pulses=none + 1)
    cut_short = (led.status == record.OK) & (span < onset)
    return led.changed(status=np.where(cut_short, BEFORE_ONSET, led.status))


def advance(members: Journeys, *, seek_returns: bool = False) -> Journeys:
    """The members after one segment. It ends early for those that a trap catches, that escape, or that return."""
    portrait, period, totals = members.portrait, members.period, members.totals
    first, stop = portrait.first_trap[members.point], portrait.first_trap[members.point + 1]
    if totals.weights.size and portrait.traps.size:  # A trap is only for members that have its totals.
        excess = totals.of(members.y - portrait.trapped.state[:, np.minimum(first, stop - 1)])
        stop = np.where((abs(excess) <= _SAME_TOTAL * members.size).all(axis=0), stop, first)
    return _run(members, members.model, members.span, (first, stop), period, period > 0, seek_returns=seek_returns)


def _run(
    members: Journeys,
    model: ModelSpec,
    span: Array,
    traps: tuple[Array, Array],
    period: Array,
    heeds_pulses: Array,
    *,
    seek_returns: bool = False,
) -> Journeys:
    solver, tolerances, found, portrait = members.solver, members.tolerances, strains(members.model), members.portrait
    system, n, parameters = model.system, len(members.y), members.parameters
    whole, step = system.with_parameter_states, members.stepper.step
    if np.isnan(step).any():
        fastest = whole.fastest_rate(whole.padded(members.y, parameters), parameters)
        rate = np.maximum(fastest, _LEAST_STEPS / np.where(period > 0, period, span))
        step = np.where(np.isnan(step) & (span > 0), _FIRST_STEP / rate, step)
    floor = _floors(members)
    limit = solver.max_steps or MAX_STEPS
    control = Control(not solver.given_step, members.tolerance, floor, limit, method=solver.stepper)

    sizes, may_rest = np.zeros((2, len(found.scales.groups), len(members)))
    for index, group in enumerate(found.scales.groups):
        sizes[index] = add_up(members.typical[list(group)])
        may_rest[index] = portrait.lacks(group)[members.point] & (traps[1] > traps[0]) & tolerances.rests
    depleted = tolerances.depleted * (found.positive & ((members.y >= 0).all(axis=0) | system.nonnegative))
    section, normal = None, np.zeros(members.y.shape)
    if seek_returns:
        weight = 1 / (members.extent + _LEAST_EXTENT * members.extent.max(axis=0) + 1e-100)
        normal = filippov.resting(system).slope(members.y, parameters) * weight**2
        section = Section(members.y, normal, weight, members.radius)
    end = settle(
        system,
        members.stepper.changed(step=step),
        parameters,
        span,
        control,
        Stops(members.escape_bound, portrait.traps, *traps, section),
        Troughs(dataclasses.replace(found.scales, exact=False), sizes, may_rest, depleted),
        period=period,
        turns=portrait.points.turns[:, members.point] if model.wraps else None,
        heeds_pulses=heeds_pulses,
        resumed=members.time > 0,
    )

    y = end.amounts
    if portrait.points.totals.weights.size and not system.events:
        gain = _gain_for_totals(members, y)
        y = y * gain
        end.state.coordinates[:n] *= gain
    once = [list(model.events).index(label) for label in single_events(members.model)]
    return members.changed(
        y=y,
        stepper=end.state,
        spent=np.maximum(members.spent, end.spent_events[once]),
        extent=np.where(span > 0, np.maximum(abs(y), _MEMORY * members.extent), members.extent),
        time=members.time + end.time,
        status=_status(members, end, y, floor),
        trap=end.trap,
        returned_after=end.returned_after,
        normal=normal,
    )


def _floors(members: Journeys) -> Array:
    """Shape (n, members). The stepper lowers those of a strain or a population as it dwindles."""
    found, solver = strains(members.model), members.solver
    if solver.atol is not None or solver.given_step:
        return np.full(members.y.shape, solver.floor)
    grouped = np.isin(np.arange(len(members.y)), [place for group in found.scales.groups for place in group])
    shrinks = ~grouped[:, None] & (members.extent > 0) & np.isnan(members.portrait.typical[:, members.point])
    size = np.where(shrinks, np.minimum(members.typical, members.extent), members.typical)
    return members.tolerances.floor * size * ~found.exposed[:, None]


def _gain_for_totals(before: Journeys, y: Array) -> Array:
    """Factors (n, members) that give y its totals back, which a log scale keeps only to the tolerance."""
    totals = before.totals
    weights, lost = totals.weights, totals.of(before.y - y)
    moments = product(weights * abs(y), weights.swapaxes(0, 1)) + identity(len(weights)) * (totals.pivots < 0)
    change = np.sign(y) * product(weights.swapaxes(0, 1), solve(moments, lost))
    return 1 + np.where((abs(change) < _MOST_DRIFT).all(axis=0), change, 0.0)


def _status(before: Journeys, end: SegmentEnd, y: Array, floor: Array) -> Array:
    status, size = end.status.copy(), before.size
    if before.solver.given_step:
        rough = end.summed_errors > _ROUGH * (end.state.steps - before.stepper.steps)
        status[rough & ~np.isin(status, (record.NONFINITE, record.ESCAPED))] = record.INACCURATE
    else:
        far_out = (end.forced_steps > 0) & (abs(y).max(axis=0) > _BLOW_UP * size)
        status[(status == record.NONFINITE) & far_out] = record.ESCAPED
    if before.system.nonnegative:
        raised = np.where(end.state.scaled > 0, MOST_RAISED / _ERRORS_BELOW_ZERO, 1.0)
        error = 0.0 if before.solver.given_step else before.tolerance * floor.max(axis=0) * raised
        noise = (before.solver.atol or 0.0) + _NOISE_BELOW_ZERO * size + _ERRORS_BELOW_ZERO * error
        fell = (end.lowest < -noise) & (status != record.NONFINITE)
        status[fell | (before.y < -_ROUNDING_BELOW_ZERO * size).any(axis=0)] = record.NEGATIVE
    return status
