"""What the other analyses know at sample values of the parameter: totals, periods, R0, equilibria and attractors.

Continuation asks the rest of the package through this module alone.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dengue_fast._attractors import outcomes
from dengue_fast._attractors.settling import settle
from dengue_fast._bifurcations.span import Span
from dengue_fast._epidemic.reproduction import Reproduction, reproduction
from dengue_fast._equilibria import search, traps
from dengue_fast._long_term.counters import analysed
from dengue_fast._long_term.late_times import LATE
from dengue_fast._model.spec import ModelSpec, in_order
from dengue_fast._structure.points import ONSET, Points
from dengue_fast._structure.strains import strains
from dengue_kernels.arrays import Array
from dengue_kernels.ode.solver import Solver
from dengue_kernels.symbolic.graph import Formula, Node, names_in
from dengue_kernels.symbolic.system import Values, take

_ABSENT_SIZE = 1e-3  # Of the greatest state, for one that no sample has.
_ROUNDED_TO_ZERO = 1e-9  # Of the greatest state, in a system whose states may be negative.
_MOST_STEPS = 5e5  # For each start. One that runs away ever more stiffly would otherwise hold up the whole diagram.
APERIODIC = ("irregular", "quasiperiodic")


@dataclass(frozen=True)
class Settling:
    """How starts are followed to their attractors."""

    solver: Solver
    horizon: float | None
    starts: int | None  # At each sample.


@dataclass(frozen=True)
class Attractors:
    """The end of each of some starts."""

    outcome: Array  # Its name.
    repeats: Array  # It is an equilibrium or a cycle that attracts.
    aperiodic: Array
    undecided: Array
    period: Array  # 0 unless it is a cycle.
    state: Array  # (n, starts): a point on it. Under forcing that is at a whole number of periods.


@dataclass(frozen=True)
class Line:
    """A model at some parameter points, at each of which one parameter runs through a range."""

    model: ModelSpec
    span: Span
    parameters: Values
    initial: Array  # (n, points)
    rules: Mapping[str, Node]  # For the parameters and initial values that are expressions of parameters.

    def __len__(self) -> int:
        return self.initial.shape[1]

    @cached_property
    def _moving_rules(self) -> dict[str, Node]:
        """Those that follow the parameter, each after the ones that it uses."""
        rules, moving = {name: rule for name, rule in self.rules.items() if name != self.span.name}, {}
        for name in in_order(rules, f"{self.model.origin}: [parameters]"):
            if any(used == self.span.name or used in moving for used in names_in([rules[name]])):
                moving[name] = rules[name]
        return moving

    @cached_property
    def parameter_rules(self) -> dict[str, Node]:
        """The expressions of the parameters that follow the one that runs."""
        return {name: rule for name, rule in self._moving_rules.items() if name in self.model.parameters}

    def at(self, point: Array, position: Array) -> Points:
        """These points, each with the parameter at its position, without counters and under the final equations."""
        return self.with_values(self.span.value(position), point)

    def with_values(self, own: Array, point: Array | None = None) -> Points:
        """The same for values of the parameter, which need not be in the range. The default point is the first."""
        point = np.zeros(len(own), int) if point is None else point
        values = take(self.parameters, point) | {self.span.name: own}
        values |= dict(zip(self.model.states, self.initial[:, point]))
        for name, rule in self._moving_rules.items():
            value = Formula([rule])(values, len(point))[0]
            values[name] = np.where(self.model.quantities[name].allows(value), value, np.nan)
        initial = np.array([values[state] for state in self.model.states])
        return analysed(Points(self.model, {name: values[name] for name in self.model.parameters}, initial))

    def over(self, span: Span) -> Line:
        """Return the same points with another range."""
        return dataclasses.replace(self, span=span)


def r0_of(points: Points) -> Array:
    """Return R0 at each of the points."""
    return reproduction(points).r0


def has_endemic_equilibrium(points: Points) -> Array:
    """Return for each of the points whether it has one, stable or not."""
    found = search.equilibria(points, None)
    return np.isin(np.arange(len(points)), found.point[found.kind == outcomes.ENDEMIC])


class RangeSurvey:
    """A *sample* is a point with the parameter at one of the span's sample positions. They are in order of point.

    Arrays have the shape (points, samples of each), with any further axes in front, unless a comment says otherwise.
    """

    def __init__(self, line: Line) -> None:
        self.line, count, each = line, len(line), line.span.samples
        self.position = np.tile(line.span.sample_positions, count)  # (all samples,)
        self.samples = samples = line.at(np.repeat(np.arange(count), each), self.position)
        self.model, self.system = samples.model, samples.model.system
        known, self.equilibria = _equilibria(samples)
        self.disease_free = known.disease_free.state if known else None  # (n, all samples), at time 0.
        self.whole = (
            known.disease_free.start.state if known else samples.initial
        )  # (n, all samples): it has the totals.

        def by_point(values: Array) -> Array:
            return values.reshape(*values.shape[:-1], count, each)

        self.r0 = by_point(known.r0 if known else np.full(len(samples), np.nan))
        self.valid = np.asarray(by_point(samples.valid).all(axis=1))  # (points,)
        self.period = by_point(samples.period)
        self.weights, self.totals = by_point(samples.totals.weights), by_point(samples.totals.of(self.whole))
        doubtful = np.isin(self.equilibria.status, (search.NOT_ISOLATED, search.INCOMPLETE, search.OVERFLOW))
        self.doubtful = np.asarray(by_point(doubtful).any(axis=1))  # (points,)

        # The final equations have parameters of their own, which may follow the one that runs.
        firsts = np.arange(count) * each
        self.constant_parameters = take(samples.parameters, firsts)
        hidden = [name for name in samples.parameters if name not in (*line.model.parameters, LATE.name, ONSET)]
        self.hidden_parameters = {
            name: by_point(np.broadcast_to(samples.parameters[name], len(samples))) for name in hidden
        }
        self.stays_positive = strains(self.model).positive and bool(
            (line.model.start(line.model.parameters, 1) >= 0).all()
        )
        self.turns = samples.turns[:, firsts].T  # (points, n)
        self.sizes = self._sizes()  # (points, n)
        self.population = abs(self.whole[:, firsts]) if self.system.nonnegative else np.ones(self.sizes.T.shape)
        fastest = self.system.fastest_rate(self.sizes.T, self.constant_parameters)
        self.fastest_rate = np.where(fastest > 0, fastest, 1.0)  # (points,)

    def _sizes(self) -> Array:
        """The greatest value of each state at an equilibrium; or else its initial value."""
        each = self.line.span.samples
        sizes = np.zeros((len(self.line), len(self.model.states)))
        np.fmax.at(sizes, self.equilibria.point // each, abs(self.equilibria.states.T))
        initial = np.nan_to_num(abs(self.samples.initial[:, ::each].T), posinf=0.0)
        greatest = np.maximum(sizes, initial).max(axis=1, keepdims=True)
        greatest = np.where(greatest > 0, greatest, 1.0)
        if self.system.nonnegative:
            return np.where(sizes > 0, sizes, np.where(initial > 0, initial, _ABSENT_SIZE * greatest))
        sizes = np.maximum(sizes, initial)
        return np.where(sizes > _ROUNDED_TO_ZERO * greatest, sizes, greatest)

    def attractors(self, sample: Array, starts: Array, settling: Settling) -> Attractors:
        """Where the starts (n, count) end, each at its sample. This is what the task `basins` does."""
        return _attractors(self.samples, self.equilibria, sample, starts, settling)


def attractors_at(points: Points, starts: Array, settling: Settling) -> Attractors:
    """As `RangeSurvey.attractors`, for one start at each of some points from `Line.at`."""
    return _attractors(points, _equilibria(points)[1], np.arange(len(points)), starts, settling)


def _equilibria(points: Points) -> tuple[Reproduction | None, search.Equilibria]:
    """Return what is known of R0, if the model has infection, and every equilibrium."""
    if not points.model.infection:
        return None, search.equilibria(points, None)
    known = reproduction(points)
    return known, search.equilibria(points, known.disease_free, r0=known.r0)


def _attractors(
    points: Points, found: search.Equilibria, point: Array, starts: Array, settling: Settling
) -> Attractors:
    """Settle the starts (n, count), each at its `point`. They start under the final equations."""
    portrait = dataclasses.replace(traps.phase_portrait(points, found, settling.horizon), leads_in=False)
    solver = dataclasses.replace(settling.solver, max_steps=settling.solver.max_steps or _MOST_STEPS)
    ends = settle(portrait, point, starts, solver)
    kinds = np.array(outcomes.OUTCOMES)[ends.outcome]
    aperiodic = np.isin(kinds, APERIODIC) & ends.listed
    undecided = kinds == "undecided"
    return Attractors(kinds, ends.listed & ~aperiodic, aperiodic, undecided, ends.orbits.period, ends.orbits.state)
