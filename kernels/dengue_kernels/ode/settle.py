"""Run members for one segment of a long journey. A trap, an escape or a return may end the segment early."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.columns import Columns
from dengue_kernels.ode import record
from dengue_kernels.ode.event_firing import SPENT
from dengue_kernels.ode.integrator import Control, Watching, integrator
from dengue_kernels.symbolic.scaling import Scales
from dengue_kernels.symbolic.system import System, Values


@dataclass(frozen=True)
class StepperState(Columns):
    """What the stepper needs in order to take up a member's journey where the last segment left it."""

    coordinates: Array  # (n + groups, members): the states, and each group's logarithm, as in `symbolic.scaling`.
    scaled: Array  # How many groups are on a log scale.
    stiff: Array  # 1 where the member has the stiff method.
    step: Array  # The length of the next step.
    steps: Array  # How many have been taken.

    @staticmethod
    def at(start: Array, groups: int, step: float) -> StepperState:
        """Return the state of members that are about to leave `start` (n, members)."""
        zeros = np.zeros(start.shape[1])
        return StepperState(np.pad(start, ((0, groups), (0, 0))), zeros, zeros.copy(), zeros + step, zeros.copy())


@dataclass(frozen=True)
class Troughs:
    """How groups of states that dwindle are followed. See `watchers.depletion`."""

    scales: Scales
    sizes: Array  # (groups, members): the usual total of each group.
    may_rest: Array  # (groups, members): whether the group may be held at a tiny level.
    depleted: Array | float  # The share of its usual total below which a group goes on a log scale, or is held.


@dataclass(frozen=True)
class Section:
    """A point to which each member may return, and a plane through it. See `watchers.returns`."""

    anchor: Array  # (n, members)
    normal: Array  # (n, members)
    weight: Array  # (n, members): the inverse of each state's scale.
    radius: Array  # How near the anchor a return must be.


@dataclass(frozen=True)
class Stops:
    """What ends a segment early."""

    escape_bound: Array  # A state passes this.
    traps: Array | None = None  # The member enters one of these, which are as in `watchers.trapping`,
    first_trap: Array | float = 0.0  # from this row
    trap_stop: Array | float = 0.0  # up to this one.
    section: Section | None = None  # It returns.


@dataclass(frozen=True)
class SegmentEnd:
    """Where and why a segment ended. The last axis of each array is that of the members."""

    state: StepperState
    amounts: Array  # (n, members): the states, whatever scale they are on.
    status: Array  # As in `record`.
    time: Array  # Since the start of the segment.
    trap: Array  # The row of the trap that caught the member.
    returned_after: Array  # 0 where the member did not return.
    lowest: Array  # The least value that a compartment had on the way.
    forced_steps: Array  # Of adaptive steps: how many were accepted only because they could not be shorter.
    summed_errors: Array  # Of fixed steps: the sum of their estimated errors, but for the first few.
    spent_events: Array  # (events, members): whether an event that happens once has had its turn.


def settle(
    system: System,
    state: StepperState,
    parameters: Values,
    span: Array,
    control: Control,
    stops: Stops,
    troughs: Troughs | None = None,
    *,
    period: Array | float = 0.0,
    turns: Array | None = None,
    heeds_pulses: Array | float = 1.0,
    resumed: Array | float = 0.0,
) -> SegmentEnd:
    """Advance each member from time 0 by its `span`, unless one of the `stops` comes first.

    `period` is that of the forcing, or 0. `turns` (n, members) is the length of a full turn for states that are
    angles, and 0 for the others. Where `resumed` is true, an event whose condition holds at the start does not fire.
    Parameters that events set start from their values in `parameters`.
    """
    n, whole = len(system.states), system.with_parameter_states
    scales = troughs.scales if troughs else Scales()
    extra_rows = ((0, len(whole.states) - n), (0, 0))
    floor = np.pad(np.broadcast_to(control.floor, (n, len(span))), extra_rows)
    control = Control(control.adaptive, control.tolerance, floor, control.max_steps, control.longest, control.method)
    stepper = integrator(whole, control, Watching(settles=True, angles=turns is not None, scales=scales))

    batch = stepper.prepare(whole.padded(state.coordinates[:n], parameters), parameters, span, state.step, control)
    own_rows = np.r_[:n, len(whole.states) : len(batch["state"])]
    batch["state"][own_rows], batch["scaled"], batch["stiff"] = state.coordinates, state.scaled, state.stiff
    batch["status"], batch["steps"] = np.where(span > 0, record.RUNNING, record.OK), state.steps
    batch["period"], batch["escape_bound"] = period, stops.escape_bound
    batch["first_trap"], batch["trap_stop"] = stops.first_trap, stops.trap_stop
    batch.tables["traps"] = np.empty(0) if stops.traps is None else stops.traps
    batch.offer(heeds_pulses=heeds_pulses, resumed=resumed)
    if troughs:
        batch["group_size"], batch["may_rest"], batch["depleted"] = troughs.sizes, troughs.may_rest, troughs.depleted
    if turns is not None:
        batch["turn"][:n] = turns
    if section := stops.section:
        batch["anchor"], batch["return_radius"] = whole.padded(section.anchor, parameters), section.radius
        batch["weight"][:n], batch["normal"][:n] = section.weight, section.normal
    stepper.advance(batch)

    if system.nonnegative:
        batch["state"][:n] = np.maximum(batch["state"][:n], 0.0)
    zeros = np.zeros(len(span))
    return SegmentEnd(
        StepperState(batch["state"][own_rows], batch["scaled"], batch["stiff"], batch["h"], batch["steps"]),
        amounts=stepper.amounts(batch)[:n],
        status=batch["status"],
        time=batch["t"],
        trap=batch["trap"].astype(np.int64),
        returned_after=batch["return_time"],
        lowest=batch["lowest"],
        forced_steps=batch["forced_steps"] if control.adaptive else zeros,
        summed_errors=zeros if control.adaptive else batch["later_errors"],
        spent_events=batch["event_marks"] == SPENT if system.events else np.zeros((0, len(span)), bool),
    )
