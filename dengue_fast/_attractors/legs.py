"""How members run one more leg of their journey."""

from __future__ import annotations

import dataclasses

import numpy as np

from dengue_fast._attractors.members import Members, single_events
from dengue_fast._long_term.limit_system import FinalModel
from dengue_fast._model.spec import ModelSpec
from dengue_fast._structure.strains import strains
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.linear import add_up, identity, product, solve
from dengue_kernels.ode import record
from dengue_kernels.ode.event_firing import SPENT
from dengue_kernels.ode.integrator import Control, Watching, integrator
from dengue_kernels.ode.watchers.depletion import MOST_RAISED
from dengue_kernels.symbolic import filippov

MAX_STEPS = 2e7
_BLOW_UP = 300  # Times its size: so far out, a member whose steps can get no smaller has left for infinity.
_MEMORY = 0.4  # What is left of a state's extent after a leg in which it is small.
_LEAST_EXTENT = 1e-4  # Of the greatest, so that states that die out do not hinder a return.
_FIRST_STEP, _LEAST_STEPS = 0.05, 64  # A share of the fastest time scale, or of so many in a leg or period.
_ROUGH = 1e-3  # A fixed step whose mean estimate is above this is too long.
_ROUNDING_BELOW_ZERO, _NOISE_BELOW_ZERO = 1e-13, 1e-9  # Of the size, at the start and on the way.
_ERRORS_BELOW_ZERO = 30  # So many steps' errors may add up in a state that is below its floor.
_SAME_TOTAL, _MOST_DRIFT = 1e-9, 0.1  # Of the size. A greater change of a total is no error of the steps.
BEFORE_ONSET = -2  # A status beside those of `record`: the cap came before the final equations.


def lead_in(members: Members) -> Members:
    """The members at the time from which the final equations hold, or at a cap that comes first."""
    model, portrait = members.model, members.portrait
    if not (portrait.leads_in and isinstance(model, FinalModel)):
        return members
    onset = portrait.points.onset[members.point]
    members = members.changed(cap=members.cap + onset) if portrait.open_ended else members
    span, none = np.minimum(onset, members.cap), np.zeros(len(members))
    led = _run(members, model.typed, span, traps=(none, none), period=none, heeds_pulses=none + 1)
    cut_short = (led.status == record.OK) & (span < onset)
    return led.changed(status=np.where(cut_short, BEFORE_ONSET, led.status))


def advance(members: Members, *, seek_returns: bool = False) -> Members:
    """The members after one leg. It ends early for those that a trap catches, that escape, or that return."""
    portrait, period, totals = members.portrait, members.period, members.totals
    first, stop = portrait.first_trap[members.point], portrait.first_trap[members.point + 1]
    if totals.weights.size and portrait.traps.size:  # A trap is only for members that have its totals.
        excess = totals.of(members.y - portrait.trapped.state[:, np.minimum(first, stop - 1)])
        stop = np.where((abs(excess) <= _SAME_TOTAL * members.size).all(axis=0), stop, first)
    return _run(members, members.model, members.span, (first, stop), period, period > 0, seek_returns=seek_returns)


def _run(
    members: Members,
    model: ModelSpec,
    span: Array,
    traps: tuple[Array, Array],
    period: Array,
    heeds_pulses: Array,
    *,
    seek_returns: bool = False,
) -> Members:
    solver, care, found = members.solver, members.care, strains(members.model)
    system, n, parameters = model.system.with_parameter_states, len(members.y), members.parameters
    y, step = system.padded(members.y, parameters), members.step
    if np.isnan(step).any():
        rate = np.maximum(system.fastest_rate(y, parameters), _LEAST_STEPS / np.where(period > 0, period, span))
        step = np.where(np.isnan(step) & (span > 0), _FIRST_STEP / rate, step)
    floor, tolerance = _floors(members), members.tolerance
    floors = np.pad(floor, ((0, len(y) - n), (0, 0)))
    control = Control(not solver.given_step, tolerance, floors, solver.max_steps or MAX_STEPS, method=solver.stepper)

    scales = dataclasses.replace(found.scales, exact=False)
    stepper = integrator(system, control, Watching(settles=True, angles=bool(model.wraps), scales=scales))
    batch = stepper.prepare(y, parameters, span, step, control)
    own_rows = np.r_[:n, len(y) : len(batch["state"])]  # Without the parameters that events set.
    batch["state"][own_rows], batch["scaled"], batch["stiff"] = members.coordinates, members.scaled, members.stiff
    batch["status"], batch["steps"] = np.where(span > 0, record.RUNNING, record.OK), members.steps
    batch["period"], batch["escape_bound"] = period, members.escape_bound
    batch["first_trap"], batch["trap_stop"] = traps
    batch.tables["traps"] = members.portrait.traps
    for size, may_rest, group in zip(batch["group_size"], batch["may_rest"], found.scales.groups):
        size[:] = add_up(members.typical[list(group)])
        may_rest[:] = members.portrait.lacks(group)[members.point] & (traps[1] > traps[0]) & care.rests
    batch["depleted"] = care.depleted * (found.positive & ((members.y >= 0).all(axis=0) | system.nonnegative))
    batch.offer(heeds_pulses=heeds_pulses, resumed=members.time > 0)
    if model.wraps:
        batch["turn"][:n] = members.portrait.points.turns[:, members.point]
    if seek_returns:
        batch["anchor"], batch["return_radius"] = y, members.radius
        batch["weight"] = 1 / (members.extent + _LEAST_EXTENT * members.extent.max(axis=0) + 1e-100)
        batch["normal"] = filippov.resting(system).slope(y, parameters) * batch["weight"] ** 2
    stepper.advance(batch)

    state, spent = batch["state"], members.spent
    if system.nonnegative:
        state[:n] = np.maximum(state[:n], 0.0)
    y = stepper.amounts(batch)[:n]
    if members.portrait.points.totals.weights.size and not system.events:
        gain = _gain_for_totals(members, y)
        y, state[:n] = y * gain, state[:n] * gain
    if len(spent):
        marks = batch["event_marks"][[list(model.events).index(label) for label in single_events(members.model)]]
        spent = np.maximum(spent, marks == SPENT)
    return members.changed(
        y=y,
        coordinates=state[own_rows],
        scaled=batch["scaled"],
        stiff=batch["stiff"],
        spent=spent,
        extent=np.where(span > 0, np.maximum(abs(y), _MEMORY * members.extent), members.extent),
        time=members.time + batch["t"],
        steps=batch["steps"],
        step=batch["h"],
        status=_status(members, batch, y, floor),
        trap=batch["trap"],
        returned_after=batch["return_time"],
        normal=batch["normal"][:n],
    )


def _floors(members: Members) -> Array:
    """Shape (n, members). The stepper lowers those of a strain or a population as it dwindles."""
    found, solver = strains(members.model), members.solver
    if solver.atol is not None or solver.given_step:
        return np.full(members.y.shape, solver.floor)
    grouped = np.isin(np.arange(len(members.y)), [place for group in found.scales.groups for place in group])
    shrinks = ~grouped[:, None] & (members.extent > 0) & np.isnan(members.portrait.typical[:, members.point])
    size = np.where(shrinks, np.minimum(members.typical, members.extent), members.typical)
    return members.care.floor * size * ~found.exposed[:, None]


def _gain_for_totals(before: Members, y: Array) -> Array:
    """Factors (n, members) that give y its totals back, which a log scale keeps only to the tolerance."""
    totals = before.totals
    weights, lost = totals.weights, totals.of(before.y - y)
    moments = product(weights * abs(y), weights.swapaxes(0, 1)) + identity(len(weights)) * (totals.pivots < 0)
    change = np.sign(y) * product(weights.swapaxes(0, 1), solve(moments, lost))
    return 1 + np.where((abs(change) < _MOST_DRIFT).all(axis=0), change, 0.0)


def _status(before: Members, batch: record.Batch, y: Array, floor: Array) -> Array:
    status, size = batch["status"].copy(), before.size
    if before.solver.given_step:
        rough = batch["later_errors"] > _ROUGH * (batch["steps"] - before.steps)
        status[rough & ~np.isin(status, (record.NONFINITE, record.ESCAPED))] = record.INACCURATE
    else:
        far_out = (batch["forced_steps"] > 0) & (abs(y).max(axis=0) > _BLOW_UP * size)
        status[(status == record.NONFINITE) & far_out] = record.ESCAPED
    if before.system.nonnegative:
        raised = np.where(batch["scaled"] > 0, MOST_RAISED / _ERRORS_BELOW_ZERO, 1.0)
        error = 0.0 if before.solver.given_step else before.tolerance * floor.max(axis=0) * raised
        noise = (before.solver.atol or 0.0) + _NOISE_BELOW_ZERO * size + _ERRORS_BELOW_ZERO * error
        fell = (batch["lowest"] < -noise) & (status != record.NONFINITE)
        status[fell | (before.y < -_ROUNDING_BELOW_ZERO * size).any(axis=0)] = record.NEGATIVE
    return status
