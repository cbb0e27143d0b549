"""Run members for one segment of a long journey. A trap, an escape or a return may end the segment early."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.columns import Columns
from dengue_kernels.ode import record
from dengue_kernels.ode.event_firing import SPENT
from dengue_kernels.ode.integrator import Control, Watching, integrator
from dengue_kernels.symbolic.scaling import Scales
from dengue_kernels.symbolic.system import System, Values

_METHOD_FIELDS = ("stiff", "credit", "patience", "explicit_length")  # What `MethodChoice` has learnt of a member.
_RECOVERY_FIELDS = ("shallow_blocks", "further_wait")  # What `Recovery` has.


@dataclass(frozen=True)
class StepperState(Columns):
    """What the stepper needs in order to take up a member's journey where the last segment left it."""

    coordinates: Array  # (n + groups, members): the states, and each group's logarithm, as in `symbolic.scaling`.
    scaled: Array  # How many groups are on a log scale.
    step: Array  # The length of the next step.
    steps: Array  # How many have been taken.
    method: Array  # (4, members): which method it has, and how that has paid so far. NaN before the first segment.
    rests: Array  # (groups, members): the share at which each group rests, or 0. See `watchers.depletion`.
    recovery: Array  # (2, members): how near it is to leaving the log scale. See `watchers.recovery`.

    @property
    def has_been_scaled(self) -> Array:
        """Whether each member is on a log scale, or has come back from one."""
        return np.asarray((self.scaled > 0) | (self.recovery[1] > 0))

    @staticmethod
    def at(start: Array, groups: int, step: float) -> StepperState:
        """Return the state of members that are about to leave `start` (n, members)."""
        count = start.shape[1]
        coordinates = np.concatenate([start, np.zeros((groups, count))])
        method = np.full((len(_METHOD_FIELDS), count), np.nan)
        rests, recovery = np.zeros((groups, count)), np.zeros((len(_RECOVERY_FIELDS), count))
        return StepperState(
            coordinates, np.zeros(count), np.full(count, step), np.zeros(count), method, rests, recovery
        )


@dataclass(frozen=True)
class Troughs:
    """How groups of states that dwindle are followed. See `watchers.depletion`."""

    scales: Scales
    sizes: Array  # (groups, members): the usual total of each group.
    may_rest: Array  # (groups, members): whether the group may be held at a tiny level.
    depleted: Array | float  # The share of its usual total below which a group goes on a log scale, or is held.
    may_vanish: Array  # (groups, members): whether the group may be held once it is far deeper than that.
    recovered: Array | float  # A member leaves the log scale if its other groups stay above this share.


@dataclass(frozen=True)
class PoincareSection(Columns):
    """A point to which each member may return, and a plane through it. See `watchers.returns`."""

    anchor: Array  # (n, members)
    normal: Array  # (n, members). Under forcing it plays no part.
    weight: Array  # (n, members): the inverse of each state's scale. All 0 for a member that has no section.
    radius: Array  # How near the anchor a return must be; 0 where crossings only serve the traps.
    earliest: Array  # No return counts before this time.


@dataclass(frozen=True)
class Stops:
    """What ends a segment early."""

    escape_bound: Array  # A state passes this.
    traps: Array | None = None  # The member enters one of these, which are as in `trap_table`,
    first_trap: Array | float = 0.0  # from this row
    trap_stop: Array | float = 0.0  # up to this one.
    section: PoincareSection | None = None  # It returns. Without forcing, it then ends right on the section.


@dataclass(frozen=True)
class Survey(Columns):
    """What each state did in the course of a segment. The arrays have the shape (n, members)."""

    greatest: Array
    least: Array
    mean: Array
    peak_time: Array


@dataclass(frozen=True)
class SegmentEnd:
    """Where and why a segment ended. The last axis of each array is that of the members."""

    state: StepperState
    amounts: Array  # (n, members): the states, whatever scale they are on. Deep groups are lifted.
    status: Array  # As in `record`.
    time: Array  # Since the start of the segment.
    trap: Array  # The row of the trap that caught the member.
    returned_after: Array  # 0 where the member did not return.
    lowest: Array  # The least value that a compartment had on the way.
    forced_steps: Array  # Of adaptive steps: how many were accepted only because they could not be shorter.
    summed_errors: Array  # Of fixed steps: the sum of their estimated errors, but for the first few.
    spent_events: Array  # (events, members): whether an event that happens once has had its turn.
    survey: Survey | None  # If one was asked for.
    samples: Array  # (n + groups, samples, members): coordinates at even times. NaN where the member stopped sooner.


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
    surveyed: bool = False,
    samples: int = 0,
    sampled: Array | bool = True,
    staggered: bool = False,
) -> SegmentEnd:
    """Advance each member from time 0 by its `span`, unless one of the `stops` comes first.

    `period` is that of the forcing, or 0. `turns` (n, members) is the length of a full turn for states that are
    angles, and 0 for the others. Where `resumed` is true, an event whose condition holds at the start does not fire.
    Parameters that events set start from their values in `parameters`. The members that are `sampled` give so many
    `samples`, of which the last is at the end of the span. Under forcing, they may be `staggered` by whole periods,
    so that motion which goes round several bands in turn is seen in all of them.
    """
    n, count, whole = len(system.states), len(span), system.with_parameter_states
    floor = np.zeros((len(whole.states), count))
    floor[:n] = control.floor
    control = dataclasses.replace(control, floor=floor)
    scales = troughs.scales if troughs else Scales()
    stepper = integrator(whole, control, Watching(settles=True, angles=turns is not None, scales=scales))

    batch = stepper.prepare(whole.padded(state.coordinates[:n], parameters), parameters, span, state.step, control)
    rows = len(batch["state"])
    own_rows = np.r_[:n, len(whole.states) : rows]  # Without the parameters that events set.
    batch["state"][own_rows], batch["scaled"] = state.coordinates, state.scaled
    batch["status"], batch["steps"] = np.where(span > 0, record.RUNNING, record.OK), state.steps
    chooses_method = all(name in batch for name in _METHOD_FIELDS)
    if chooses_method:
        for name, learnt in zip(_METHOD_FIELDS, state.method):
            batch[name] = np.where(np.isnan(learnt), batch[name], learnt)
    batch["period"], batch["surveyed"] = period, surveyed
    batch.offer(heeds_pulses=heeds_pulses, resumed=resumed)
    _set_stops(batch, stops, whole, parameters)
    if troughs and scales.groups:
        batch["group_size"], batch["may_rest"], batch["depleted"] = troughs.sizes, troughs.may_rest, troughs.depleted
        batch["rests"], batch["may_vanish"], batch["shallow"] = (
            state.rests,
            troughs.may_vanish,
            np.log(troughs.recovered),
        )
        batch.offer(**dict(zip(_RECOVERY_FIELDS, state.recovery)))
    if turns is not None:
        batch["turn"][:n] = turns
    taken = np.zeros((count, samples + 1, rows) if samples else (count, 0, rows))  # One spare, against rounding.
    batch.tables["samples"] = taken
    if samples:
        batch["sample_interval"] = batch["next_sample"] = np.where(sampled & (span > 0), span / samples, np.inf)
        batch["sample_stagger"] = period * staggered
        batch["sample_place"] = np.arange(count) * taken[0].size
    stepper.advance(batch)

    spent = batch["event_marks"] == SPENT if system.events else np.zeros((0, count), bool)
    rewinds = (batch["return_time"] > 0) & (batch["period"] == 0) & ~spent.any(axis=0)
    if rewinds.any():
        batch["state"][:, rewinds], batch["t"][rewinds] = batch["crossing"][:, rewinds], batch["return_time"][rewinds]
    if system.nonnegative:
        batch["state"][:n] = np.maximum(batch["state"][:n], 0.0)
    method = np.array([batch[name] for name in _METHOD_FIELDS]) if chooses_method else state.method
    rests, recovery = state.rests, state.recovery
    if scales.groups:
        rests, recovery = batch["rests"].copy(), np.array([batch[name] for name in _RECOVERY_FIELDS])
    reached = np.arange(samples)[:, None] < batch["samples_taken"]
    zeros = np.zeros(count)
    return SegmentEnd(
        StepperState(
            batch["state"][own_rows],
            batch["scaled"].copy(),
            batch["h"].copy(),
            batch["steps"].copy(),
            method,
            rests,
            recovery,
        ),
        amounts=stepper.amounts(batch)[:n],
        status=batch["status"],
        time=batch["t"],
        trap=batch["trap"].astype(np.int64),
        returned_after=batch["return_time"].copy(),
        lowest=batch["lowest"],
        forced_steps=batch["forced_steps"] if control.adaptive else zeros,
        summed_errors=zeros if control.adaptive else batch["later_errors"],
        spent_events=spent,
        survey=_survey(batch, n) if surveyed else None,
        samples=np.where(reached, taken.T[own_rows, :samples], np.nan),
    )


def _set_stops(batch: record.Batch, stops: Stops, system: System, parameters: Values) -> None:
    """Write into the batch what may end a segment early: the bound for escapes, the traps and the section."""
    batch["escape_bound"], batch["first_trap"], batch["trap_stop"] = (
        stops.escape_bound,
        stops.first_trap,
        stops.trap_stop,
    )
    batch.tables["traps"] = np.empty(0) if stops.traps is None else stops.traps
    if (section := stops.section) is not None:
        n = len(section.anchor)
        batch["anchor"] = system.padded(section.anchor, parameters)
        batch["weight"][:n], batch["normal"][:n] = section.weight, section.normal
        batch["return_radius"], batch["earliest_return"] = section.radius, section.earliest
        batch["has_section"] = np.asarray(section.weight.any(axis=0))


def _survey(batch: record.Batch, n: int) -> Survey:
    """Return the extremes, mean and time of the peak of each of the first n states, from a batch that has run."""
    with np.errstate(all="ignore"):
        mean = batch["integral"][:n] / batch["t"]
    return Survey(batch["greatest"][:n].copy(), batch["least"][:n].copy(), mean, batch["peak_time"][:n].copy())
