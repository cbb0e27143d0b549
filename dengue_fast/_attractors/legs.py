"""Members that are still being followed, and how they run one more leg of their journey."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from dengue_fast._attractors.portrait import PhasePortrait
from dengue_fast._model.spec import ModelSpec
from dengue_kernels.arrays import Array
from dengue_kernels.ode import record
from dengue_kernels.ode.accuracy import Solver
from dengue_kernels.ode.integrator import Control, Watching, integrator
from dengue_kernels.symbolic.system import System, Values, take

MAX_STEPS = 2e7
_ESCAPE = 1e15  # Times the greatest number in the member's start, parameters and equilibria.
_BLOW_UP = 300  # Times its size: so far out, a member whose steps can get no smaller has left for infinity.
_FIRST_PERIODS = 12  # The first leg under forcing. Otherwise it is a share of the cap:
_FIRST_SHARE_WITH_TRAPS, _FIRST_SHARE = 1 / 16, 1 / 128  # long where a trap can end it early.
_FORCED_RADIUS, _FREE_RADIUS = 5e-3, 1e-3  # How near a first return must be, as a share of each state's extent.
_MEMORY = 0.4  # What is left of a state's extent after a leg in which it is small.
_LEAST_EXTENT = 1e-4  # Of the greatest, so that states that die out do not hinder a return.
_FIRST_STEP, _LEAST_STEPS = 0.05, 64  # A share of the fastest time scale, or of so many in a leg or period.
_ROUGH = 1e-3  # A fixed step whose mean estimate is above this is too long.
_ROUNDING_BELOW_ZERO, _NOISE_BELOW_ZERO = 1e-13, 1e-9  # Of the size, at the start and on the way.
_SLACK = 1e-9  # For the rounding of times.


@dataclass(frozen=True)
class Members:
    """Arrays have a last axis of members, and those of states are (n, members)."""

    portrait: PhasePortrait
    solver: Solver
    index: Array  # Its place among the starts.
    point: Array
    size: Array  # The greatest state among its start, and its point's initial values and equilibria.
    y: Array
    extent: Array  # Of each state, lately.
    alive: Array  # The states that are not bound to stay 0.
    time: Array
    cap: Array
    extensions: Array  # How often the cap was raised.
    leg: Array  # The length of the next.
    steps: Array
    step: Array  # The next one, or NaN.
    radius: Array  # How near a return must be.
    # How the last leg ended:
    status: Array  # As in `record`.
    trap: Array  # The one that caught it.
    returned_after: Array  # 0 if it did not return.
    normal: Array  # Of the section across which it returned.

    @staticmethod
    def leaving(portrait: PhasePortrait, point: Array, start: Array, solver: Solver) -> Members:
        period, cap, zeros = portrait.points.period[point], portrait.cap[point], np.zeros(len(point))
        share = np.where(np.diff(portrait.first_trap)[point] > 0, _FIRST_SHARE_WITH_TRAPS, _FIRST_SHARE)
        return Members(
            portrait,
            solver,
            index=np.arange(len(point)),
            point=point,
            size=np.fmax(portrait.size[point], abs(start).max(axis=0, initial=0)),
            y=start,
            extent=abs(start),
            alive=np.ones(start.shape, bool),
            time=zeros,
            cap=cap,
            extensions=zeros,
            leg=np.where(period > 0, _FIRST_PERIODS * period, cap * share),
            steps=zeros,
            step=zeros + (solver.dt or np.nan),
            radius=np.where(period > 0, _FORCED_RADIUS, _FREE_RADIUS),
            status=zeros + record.OK,
            trap=zeros,
            returned_after=zeros,
            normal=np.zeros(start.shape),
        )

    def __len__(self) -> int:
        return len(self.index)

    def take(self, which: Array) -> Members:
        """Those in a mask."""
        if which.all():
            return self
        return self.changed(**{name: values[..., which] for name, values in self._arrays().items()})

    def changed(self, **arrays: Array) -> Members:
        return dataclasses.replace(self, **arrays)  # type: ignore[arg-type]

    def _arrays(self) -> dict[str, Array]:
        return {name: values for name, values in vars(self).items() if isinstance(values, np.ndarray)}

    @property
    def model(self) -> ModelSpec:
        return self.portrait.points.model

    @property
    def system(self) -> System:
        return self.model.system

    @property
    def parameters(self) -> Values:
        return take(self.portrait.points.parameters, self.point)

    @property
    def period(self) -> Array:
        """Of the forcing, or 0."""
        return self.portrait.points.period[self.point]

    @property
    def span(self) -> Array:
        """How far each runs next: 0 at the cap. Under forcing it is a whole number of periods."""
        span, period = np.minimum(self.leg, self.cap - self.time), self.period
        span = np.where(period > 0, np.floor(span / period + _SLACK) * period, span)
        return np.where(span > _SLACK * self.cap, span, 0.0)


def advance(members: Members, *, seek_returns: bool = False) -> Members:
    """The members after one leg. It ends early for those that a trap catches, that escape, or that return."""
    solver, system, portrait = members.solver, members.system, members.portrait
    y, parameters, span, period = members.y, members.parameters, members.span, members.period
    fixed = solver.dt is not None and not solver.adaptive
    tolerance = np.inf if fixed else solver.local_tolerance
    control = Control(not fixed, tolerance, solver.floor, solver.max_steps or MAX_STEPS)
    step = members.step
    if np.isnan(step).any():
        rate = np.maximum(system.fastest_rate(y, parameters), _LEAST_STEPS / np.where(period > 0, period, span))
        step = np.where(np.isnan(step), _FIRST_STEP / rate, step)
    largest = np.fmax(members.size, 1.0)
    for value in parameters.values():
        largest = np.fmax(largest, abs(value))

    stepper = integrator(system, control, Watching(settles=True))
    batch = stepper.prepare(y, parameters, span, step, control)
    batch["status"] = np.where(span > 0, record.RUNNING, record.OK)
    batch["steps"], batch["period"], batch["escape_bound"] = members.steps, period, _ESCAPE * largest
    batch["first_trap"], batch["trap_stop"] = portrait.first_trap[members.point], portrait.first_trap[members.point + 1]
    batch.tables["traps"] = portrait.traps
    if seek_returns:
        batch["anchor"], batch["return_radius"] = y, members.radius
        batch["weight"] = 1 / (members.extent + _LEAST_EXTENT * members.extent.max(axis=0) + 1e-100)
        batch["normal"] = system.slope(y, parameters) * batch["weight"] ** 2
    stepper.advance(batch)

    y = np.maximum(batch["state"], 0.0) if system.nonnegative else batch["state"]
    return members.changed(
        y=y,
        extent=np.where(span > 0, np.maximum(abs(y), _MEMORY * members.extent), members.extent),
        time=members.time + batch["t"],
        steps=batch["steps"],
        step=batch["h"],
        status=_status(members, batch, fixed),
        trap=batch["trap"],
        returned_after=batch["return_time"],
        normal=batch["normal"],
    )


def _status(before: Members, batch: record.Batch, fixed: bool) -> Array:
    status, size = batch["status"].copy(), before.size
    if fixed:
        rough = batch["later_errors"] > _ROUGH * (batch["steps"] - before.steps)
        status[rough & ~np.isin(status, (record.NONFINITE, record.ESCAPED))] = record.INACCURATE
    else:
        far_out = (batch["forced_steps"] > 0) & (abs(batch["state"]).max(axis=0) > _BLOW_UP * size)
        status[(status == record.NONFINITE) & far_out] = record.ESCAPED
    if before.system.nonnegative:
        fell = (batch["lowest"] < -(before.solver.atol + _NOISE_BELOW_ZERO * size)) & (status != record.NONFINITE)
        status[fell | (before.y < -_ROUNDING_BELOW_ZERO * size).any(axis=0)] = record.NEGATIVE
    return status
