"""Members that are still being followed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dengue_fast._attractors.accuracy import Tolerances
from dengue_fast._attractors.burnout import rests_without_infection
from dengue_fast._attractors.portrait import PhasePortrait
from dengue_fast._long_term.late_events import spent_name
from dengue_fast._model.spec import ModelSpec
from dengue_fast._structure.strains import strains
from dengue_fast._structure.totals import Totals
from dengue_fast._tolerances import ESCAPE_FACTOR, FORCED_RETURN, FREE_RETURN, SAME_TOTAL_TOLERANCE
from dengue_kernels.arrays import Array
from dengue_kernels.columns import Columns
from dengue_kernels.linalg.linear import add_up
from dengue_kernels.ode import record
from dengue_kernels.ode.settle import StepperState
from dengue_kernels.ode.solver import Solver
from dengue_kernels.symbolic.system import System, Values, take

_TIME_SLACK = 1e-9  # For the rounding of times.
NO_CLOUD = -1


@dataclass(frozen=True)
class Journeys(Columns):
    """Arrays have a last axis of members, and those of states have the shape (n, members)."""

    portrait: PhasePortrait
    solver: Solver
    tolerances: Tolerances
    are_pilots: bool  # What they find will be shared with the other starts of their points.
    index: Array  # Each member's place among the starts.
    point: Array
    size: Array  # The greatest state among its start, and its point's initial values and equilibria.
    y: Array  # Its states. Those on a log scale are lifted, as in `symbolic.scaling`.
    typical: Array  # The size of each state, which sets its floor.
    stepper: StepperState
    spent: Array  # (events that happen once, members): whether each has had its turn.
    extent: Array  # The size that each state has had lately.
    alive: Array  # The states that are not bound to stay 0.
    starts_untied: Array  # No two of its states were equal at its start, unless they were 0.
    burns_out: Array  # Nothing would change, were it not for its infection.
    time: Array
    horizon: Array
    extensions: Array  # How often the horizon was raised.
    segment: Array  # The length of the next one.
    segments: Array  # How many it has run.
    tolerance: Array  # Of each step.
    radius: Array  # How near a return must be, as a share of each state's extent.
    recurs: Array  # Its latest search for a return found one that was no coincidence.
    near_cycle_at: Array  # When such a return last led to a cycle that attracts, but did not hold it yet.
    examined_at: Array  # When it was last examined for motion that never repeats.
    cloud: Array  # The place in `portrait.clouds` of the one on which it moves, or NO_CLOUD,
    on_cloud_since: Array  # and the last time at which it was not seen there.
    # How the last segment ended:
    status: Array  # As in `record`.
    trap: Array  # The one that caught it.
    returned_after: Array  # 0 if it did not return.

    @staticmethod
    def leaving(
        portrait: PhasePortrait,
        point: Array,
        start: Array,
        solver: Solver,
        tolerances: Tolerances,
        *,
        are_pilots: bool = False,
    ) -> Journeys:
        """Return members that are about to leave `start` (n, members), each at its `point` of the portrait."""
        model, zeros = portrait.points.model, np.zeros(len(point))
        return Journeys(
            portrait,
            solver,
            tolerances,
            are_pilots,
            index=np.arange(len(point)),
            point=point,
            size=np.fmax(portrait.size[point], abs(start).max(axis=0, initial=0)),
            y=start,
            typical=_typical(portrait, point, start),
            stepper=StepperState.at(start, len(strains(model).scales.groups), solver.dt or np.nan),
            spent=np.zeros((len(single_events(model)), len(point))),
            extent=abs(start),
            alive=np.ones(start.shape, bool),
            starts_untied=~has_ties(start),
            burns_out=_burns_out(portrait, point, start),
            time=zeros,
            horizon=portrait.horizon[point],
            extensions=zeros,
            segment=zeros,
            segments=zeros.astype(int),
            tolerance=tolerances.step[point],
            radius=np.where(portrait.points.period[point] > 0, FORCED_RETURN, FREE_RETURN),
            recurs=zeros > 0,
            near_cycle_at=zeros.copy(),
            examined_at=zeros,
            cloud=np.full(len(point), NO_CLOUD),
            on_cloud_since=zeros,
            status=zeros + record.OK,
            trap=zeros.astype(int),
            returned_after=zeros,
        )

    def take(self, which: Array | slice) -> Journeys:
        is_everyone = isinstance(which, np.ndarray) and which.dtype == bool and which.all()
        return self if is_everyone else super().take(which)

    def __len__(self) -> int:
        return len(self.index)

    def repeated(self, copies: int) -> Journeys:
        """Return all the members, then all of them again, and so on."""
        return self.take(np.tile(np.arange(len(self)), copies))

    @property
    def model(self) -> ModelSpec:
        return self.portrait.points.model

    @property
    def system(self) -> System:
        return self.model.system

    @cached_property
    def parameters(self) -> Values:
        spent = zip(map(spent_name, single_events(self.model)), self.spent)
        return take(self.portrait.points.parameters, self.point) | dict(spent)

    @cached_property
    def totals(self) -> Totals:
        return self.portrait.points.totals.take(self.point)

    @property
    def turns(self) -> Array:
        """Shape (n, members): the length of a full turn for states that are angles, and 0 for the others."""
        return self.portrait.points.turns[:, self.point]

    @property
    def period(self) -> Array:
        """That of the forcing, or 0."""
        return self.portrait.points.period[self.point]

    @property
    def groups(self) -> tuple[tuple[int, ...], ...]:
        """The places of the states in each strain or population that can die out."""
        return strains(self.model).scales.groups

    @property
    def group_sizes(self) -> Array:
        """Shape (groups, members): the typical total of each group."""
        return np.array([add_up(self.typical[list(group)]) for group in self.groups]).reshape(-1, len(self))

    @property
    def positive(self) -> Array:
        """Whether each member's states are amounts, which are not negative and will not become so."""
        return np.asarray(strains(self.model).positive & ((self.y >= 0).all(axis=0) | self.system.nonnegative))

    @property
    def takes_logs(self) -> Array:
        """Whether each member's groups may go on a log scale."""
        return np.asarray(self.positive & ~self.portrait.empties_abruptly[self.point])

    @property
    def escape_bound(self) -> Array:
        return np.asarray(ESCAPE_FACTOR * np.fmax(self.size, self.portrait.greatest_parameter[self.point]))

    @property
    def may_be_trapped(self) -> Array:
        """Whether the member's point has traps, and the member has the conserved totals that they are for."""
        portrait = self.portrait
        eligible = portrait.has_traps[self.point]
        if not (eligible.any() and self.totals.weights.size):
            return eligible
        first = np.minimum(portrait.first_trap[self.point], len(portrait.traps) - 1)
        return np.asarray(eligible & same_totals(self.totals, self.y, portrait.traps.orbits.state[:, first], self.size))

    @property
    def has_own_totals(self) -> Array:
        """Whether the member has conserved totals that the other starts of its point may not share."""
        usual = same_totals(self.totals, self.y, self.portrait.points.initial[:, self.point], self.size)
        return np.asarray((self.totals.count > 0) & (self.portrait.mixed[self.point] | ~usual))

    @property
    def span(self) -> Array:
        """How far each runs next: 0 at the horizon. Under forcing it is a whole number of periods."""
        span, period = np.minimum(self.segment, self.horizon - self.time), self.period
        span = np.where(period > 0, np.floor(span / period + _TIME_SLACK) * period, span)
        return np.where(span > _TIME_SLACK * self.horizon, span, 0.0)

    def whole_periods(self, time: Array, multiple: int = 1) -> Array:
        """Return the times, rounded up under forcing to a number of periods that this `multiple` divides."""
        unit = multiple * self.period
        return np.where(unit > 0, np.ceil(time / unit - _TIME_SLACK) * unit, time)


def same_totals(totals: Totals, these: Array, those: Array, size: Array) -> Array:
    """Return whether two sets of states (n, count) of about this size have the same conserved totals."""
    if not totals.weights.size:
        return np.ones(len(size), bool)
    return np.asarray((abs(totals.of(these - those)) <= SAME_TOTAL_TOLERANCE * size).all(axis=0))


def has_ties(y: Array) -> Array:
    """Return whether each column of states has two of exactly the same size, other than 0."""
    sizes = np.sort(abs(y), axis=0)
    return np.asarray(((sizes[1:] == sizes[:-1]) & (sizes[1:] > 0)).any(axis=0))


def single_events(model: ModelSpec) -> list[str]:
    """Return the labels of the events that wait for a condition, and then happen only once."""
    return [label for label, event in model.events.items() if event.when is not None and event.once]


def _burns_out(portrait: PhasePortrait, point: Array, start: Array) -> Array:
    """Return whether each start is in a population that changes only through its infection."""
    model, points = portrait.points.model, portrait.points
    possible = (points.period[point] == 0) & ~portrait.has_traps[point]
    if not model.infection or model.system.events or model.system.jumps or not possible.any():
        return np.zeros(len(point), bool)
    return possible & rests_without_infection(model.system, model.infected, start, take(points.parameters, point))


def _typical(portrait: PhasePortrait, point: Array, start: Array) -> Array:
    """Return each state's size, from the attractors or else from the start.

    A state that is 0 in both goes by the least of the others.
    """
    typical = portrait.typical[:, point]
    typical = np.where(np.isnan(typical), np.maximum(abs(start), abs(portrait.points.initial[:, point])), typical)
    least = np.where(typical > 0, typical, np.inf).min(axis=0)
    return np.where(typical > 0, typical, np.where(np.isfinite(least), least, 1.0))
