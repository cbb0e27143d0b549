"""Members that are still being followed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dengue_fast._attractors.accuracy import Tolerances
from dengue_fast._attractors.burnout import rests_without_infection
from dengue_fast._attractors.portrait import PhasePortrait
from dengue_fast._long_term.limit_system import spent_name
from dengue_fast._model.spec import ModelSpec
from dengue_fast._structure.strains import strains
from dengue_fast._structure.totals import Totals
from dengue_fast._tolerances import ESCAPE_FACTOR
from dengue_kernels.arrays import Array
from dengue_kernels.columns import Columns
from dengue_kernels.ode import record
from dengue_kernels.ode.settle import StepperState
from dengue_kernels.ode.solver import Solver
from dengue_kernels.symbolic.names import is_hidden
from dengue_kernels.symbolic.system import System, Values, take

_FIRST_PERIODS = 12  # The first segment under forcing. Otherwise it is a share of the horizon:
_LONG_FIRST_SHARE, _FIRST_SHARE = 1 / 16, 1 / 128  # long where a trap can end it early, or no cycle is to be expected.
_FORCED_RADIUS, _FREE_RADIUS = 2e-3, 1e-3  # How near a first return must be, as a share of each state's extent.
_SLACK = 1e-9  # For the rounding of times.


@dataclass(frozen=True)
class Journeys(Columns):
    """Arrays have a last axis of members, and those of states are (n, members)."""

    portrait: PhasePortrait
    solver: Solver
    tolerances: Tolerances
    index: Array  # Its place among the starts.
    point: Array
    size: Array  # The greatest state among its start, and its point's initial values and equilibria.
    y: Array  # Those on a log scale are lifted, as in `scaling`.
    typical: Array  # The size of each state, for its floor.
    stepper: StepperState
    spent: Array  # (events that happen once, members): whether each has had its turn.
    extent: Array  # Of each state, lately.
    alive: Array  # The states that are not bound to stay 0.
    burns_out: Array  # Nothing would change, were it not for its infection.
    time: Array
    horizon: Array
    extensions: Array  # How often the horizon was raised.
    segment: Array  # The length of the next.
    tolerance: Array
    radius: Array  # How near a return must be.
    # How the last segment ended:
    status: Array  # As in `record`.
    trap: Array  # The one that caught it.
    returned_after: Array  # 0 if it did not return.
    normal: Array  # Of the section across which it returned.

    @staticmethod
    def leaving(
        portrait: PhasePortrait, point: Array, start: Array, solver: Solver, tolerances: Tolerances
    ) -> Journeys:
        period, horizon, zeros = portrait.points.period[point], portrait.horizon[point], np.zeros(len(point))
        model, burns_out = portrait.points.model, _burns_out(portrait, point, start)
        share = np.where((np.diff(portrait.first_trap)[point] > 0) | burns_out, _LONG_FIRST_SHARE, _FIRST_SHARE)
        return Journeys(
            portrait,
            solver,
            tolerances,
            index=np.arange(len(point)),
            point=point,
            size=np.fmax(portrait.size[point], abs(start).max(axis=0, initial=0)),
            y=start,
            typical=_typical(portrait, point, start),
            stepper=StepperState.at(start, len(strains(model).scales.groups), solver.dt or np.nan),
            spent=np.zeros((len(single_events(model)), len(point))),
            extent=abs(start),
            alive=np.ones(start.shape, bool),
            burns_out=burns_out,
            time=zeros,
            horizon=horizon,
            extensions=zeros,
            segment=np.where(period > 0, _FIRST_PERIODS * period, horizon * share),
            tolerance=tolerances.tolerance[point],
            radius=np.where(period > 0, _FORCED_RADIUS, _FREE_RADIUS),
            status=zeros + record.OK,
            trap=zeros,
            returned_after=zeros,
            normal=np.zeros(start.shape),
        )

    def take(self, which: Array | slice) -> Journeys:
        is_everyone = isinstance(which, np.ndarray) and which.dtype == bool and which.all()
        return self if is_everyone else super().take(which)

    @property
    def model(self) -> ModelSpec:
        return self.portrait.points.model

    @property
    def system(self) -> System:
        return self.model.system

    @property
    def parameters(self) -> Values:
        spent = zip(map(spent_name, single_events(self.model)), self.spent)
        return take(self.portrait.points.parameters, self.point) | dict(spent)

    @property
    def totals(self) -> Totals:
        return self.portrait.points.totals.take(self.point)

    @property
    def escape_bound(self) -> Array:
        largest = np.fmax(self.size, 1.0)
        for name, value in self.parameters.items():
            largest = largest if is_hidden(name) else np.fmax(largest, abs(value))
        return ESCAPE_FACTOR * largest

    @property
    def period(self) -> Array:
        """Of the forcing, or 0."""
        return self.portrait.points.period[self.point]

    @property
    def span(self) -> Array:
        """How far each runs next: 0 at the horizon. Under forcing it is a whole number of periods."""
        span, period = np.minimum(self.segment, self.horizon - self.time), self.period
        span = np.where(period > 0, np.floor(span / period + _SLACK) * period, span)
        return np.where(span > _SLACK * self.horizon, span, 0.0)


def single_events(model: ModelSpec) -> list[str]:
    return [label for label, event in model.events.items() if event.when is not None and event.once]


def _burns_out(portrait: PhasePortrait, point: Array, start: Array) -> Array:
    model, points = portrait.points.model, portrait.points
    if not model.infection or model.system.events or model.system.jumps:
        return np.zeros(len(point), bool)
    resting = rests_without_infection(model.system, model.infected, start, take(points.parameters, point))
    return np.asarray(resting & (points.period[point] == 0) & (np.diff(portrait.first_trap)[point] == 0))


def _typical(portrait: PhasePortrait, point: Array, start: Array) -> Array:
    """From the equilibria, or else from the start. A state that is 0 in both goes by the least of the others."""
    typical = portrait.typical[:, point]
    typical = np.where(np.isnan(typical), np.maximum(abs(start), abs(portrait.points.initial[:, point])), typical)
    least = np.where(typical > 0, typical, np.inf).min(axis=0)
    return np.where(typical > 0, typical, np.where(np.isfinite(least), least, 1.0))
