"""Put a stepper together from its parts, and run it on arrays of members."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.compiling.codegen import Evaluator, fingerprint
from dengue_kernels.compiling.model_code import Code, compiled_program
from dengue_kernels.ode import driver
from dengue_kernels.ode.control import AdaptiveSteps, FixedSteps
from dengue_kernels.ode.crossings import Crossings
from dengue_kernels.ode.event_firing import EventFiring
from dengue_kernels.ode.method_choice import MethodChoice
from dengue_kernels.ode.methods.dormand_prince import DormandPrince
from dengue_kernels.ode.methods.rodas4 import Rodas4
from dengue_kernels.ode.parts import LaneBlock, Method, StepperPart
from dengue_kernels.ode.record import HANDED_OVER, RUNNING, Batch, Record
from dengue_kernels.ode.scheduling import run_members
from dengue_kernels.ode.series_pieces import SeriesPieces
from dengue_kernels.ode.sliding import Sliding
from dengue_kernels.ode.time_limits import Pulses, Switches
from dengue_kernels.ode.watchers.depletion import Depletion
from dengue_kernels.ode.watchers.intervals import IntervalIntegrals
from dengue_kernels.ode.watchers.recovery import Recovery
from dengue_kernels.ode.watchers.saved_times import SavedTimes
from dengue_kernels.ode.watchers.summaries import Summaries
from dengue_kernels.ode.watchers.trapping import settling_watchers
from dengue_kernels.ode.watchers.turns import Turns
from dengue_kernels.symbolic import filippov, timing
from dengue_kernels.symbolic.graph import TIME, Node, apply, dependents, number, walk
from dengue_kernels.symbolic.scaling import Scaled, Scales
from dengue_kernels.symbolic.system import JUMPS, System, Values
from dengue_kernels.vector.machine import stepper_width

METHODS: dict[str, Method] = {"dormand_prince": DormandPrince(), "rodas4": Rodas4()}
AUTO = ("dormand_prince", "rodas4")  # The explicit and the stiff one between which "auto" chooses.
_NO_SCALES = Scales()
_FIRST_STEPS = 1e3  # In a smooth system, steps may be a tiny share of so many first steps, however long the run.


@dataclass(frozen=True)
class Control:
    """How steps are taken. Numbers may be given for each member, and `floor` for each state and member."""

    adaptive: bool
    tolerance: Any = np.inf  # The error of each adaptive step, or the sum over fixed steps that ends a member.
    floor: Any = 0.0  # Errors are relative to the state, but at least to this.
    max_steps: float = np.inf
    longest: float = np.inf  # The longest that an adaptive step may be.
    method: str = "auto"  # Or one of METHODS. With fixed steps, "auto" is the explicit one.


@dataclass(frozen=True)
class Watching:
    """Which watchers a stepper has."""

    saves: bool = False  # Whether it saves the states at given times, and counts their turns.
    observed: tuple[Node, ...] = ()  # The quantities whose peaks, minima and integrals it keeps.
    integrated: tuple[Node, ...] = ()  # Those that it integrates from each saved time to the next.
    settles: bool = False  # Whether it looks for traps, escapes and returns,
    angles: bool = False  # and whether some of the states are then angles.
    scales: Scales = _NO_SCALES  # The groups of states that go on a log scale when they are depleted.


class Integrator:
    """The steppers of one system: one for each method and scale that its members need, compiled when first run."""

    def __init__(self, system: System, watching: Watching, adaptive: bool, method: str) -> None:
        plain, scales = system, watching.scales
        self._methods = _methods_for(method, adaptive)
        self.record = record = Record(len(system.states) + len(scales.groups))
        self._control = AdaptiveSteps(record) if adaptive else FixedSteps(record)
        self._parts = [self._control, *_limits(record, plain, watching)]
        surfaces = filippov.surfaces(plain) if adaptive else []
        if surfaces:
            sliding = Sliding(record, surfaces)
            self._parts.append(sliding)
            system = replace(plain, rhs=tuple(filippov.mixed(plain.rhs, sliding.conditions)))
            observed = tuple(filippov.mixed(watching.observed, sliding.conditions))
            integrated = tuple(filippov.mixed(watching.integrated, sliding.conditions))
            watching = replace(watching, observed=observed, integrated=integrated)
        # A member may have its strains on a log scale, or all groups.
        counts = sorted({scales.strains, len(scales.groups)} - {0})
        self.system, self._scaled = system, {count: Scaled(system, scales.first(count)) for count in counts}
        all_scaled = Scaled(system, scales)
        depletion = Depletion(record, all_scaled)  # Callers fill its fields even where there are no groups.
        self._parts += _watchers(record, system, watching, adaptive)
        if len(self._methods) > 1:
            self._parts.append(MethodChoice(record, runs_twice=watching.saves))
        self._rescaling: list[Depletion | Recovery] = [depletion] if scales.groups else []
        if scales.groups and not scales.exact:
            self._rescaling.append(Recovery(record, all_scaled))
        self._parts += self._rescaling

        graphs = [TIME, *system.symbols, *system.rhs, *(node for part in self._parts for node in part.expressions)]
        known = {TIME, *system.symbols, *(node for part in self._parts for node in part.changing)}
        self._parameters = [node for node in walk(graphs) if node.op == "symbol" and node not in known]
        record.finish(len(self._parameters))
        form = [(type(part).__name__, len(part.expressions), part.form) for part in self._parts]
        self._key = fingerprint(graphs, len(system.states), system.nonnegative, system.auxiliary, form)

    @property
    def parameter_names(self) -> list[str]:
        """The names of the rows in the field "parameters"."""
        return [node.name for node in self._parameters]

    def first_code(self) -> Code:
        """Return the machine code in which every member begins."""
        return self._code(self._methods[0], 0)

    def time_scale_formula(self, step: Node, t_end: float) -> Node:
        """Return, for step control, the field "time_scale" that `prepare` gives a member with this first step."""
        return number(t_end) if self._is_rough else apply("min", t_end, step * _FIRST_STEPS)

    @property
    def _is_rough(self) -> bool:
        """Whether the system has events, jumps or kinks."""
        return bool(self.system.switches or self.system.events or not self.system.smooth)

    def _code(self, method: str, scaled: int) -> Code:
        """Return the machine code for one method, with so many groups on a log scale. It is compiled if need be."""
        what = "the model's stiff stepper" if METHODS[method].stiff else "the model's stepper"
        if scaled:
            what += " for deep troughs"
        key, width = f"{self._key} {method} {scaled}", stepper_width(len(self.system.states))
        return compiled_program(key, what, lambda: self.trace(METHODS[method], scaled), width)

    def trace(self, method: Method, scaled: int = 0) -> None:
        """Write the program that advances the lanes by one block of steps."""
        record, control = self.record, self._control
        parameters = {node: record.parameters.part(row) for row, node in enumerate(self._parameters)}
        evaluator = Evaluator(parameters, {node: row for part in self._parts for node, row in part.changing.items()})
        coordinates = self._scaled.get(scaled)
        block = LaneBlock(self.system, coordinates, record, method, self._parts, evaluator, control.block_length)
        driver.advance_block(block, control)
        evaluator.finish()

    def prepare(
        self, start: Array, parameters: Values, t_end: Any, step: Any, control: Control, t_start: Any = 0.0
    ) -> Batch:
        """Return the records of members that leave `start` (n, members) at `t_start`, with this first step."""
        batch, system, n = Batch(self.record, start.shape[1]), self.system, len(start)
        batch["state"][:n], batch["floor"][: len(system.states)] = start, control.floor
        batch["lowest"] = start[: system.compartments].min(axis=0)
        batch["status"], batch["t"], batch["t_end"], batch["h"] = RUNNING, t_start, t_end, step
        rough = not control.adaptive or self._is_rough
        batch["time_scale"] = t_end if rough else np.minimum(t_end, _FIRST_STEPS * step)
        batch["tolerance"], batch["max_steps"], batch["longest"] = control.tolerance, control.max_steps, control.longest
        for row, node in zip(batch["parameters"], self._parameters):
            row[:] = parameters[node.name]
        for part in self._parts:
            part.prepare(batch, parameters)
        return batch

    def advance(self, batch: Batch) -> None:
        """Run each member whose status is RUNNING until it has another, in whichever steppers it needs on the way."""
        status = batch["status"]
        while (status == RUNNING).any():
            for scaled, (stiff, method) in itertools.product((0, *self._scaled), enumerate(self._methods)):
                queue = np.flatnonzero((status == RUNNING) & (batch["scaled"] == scaled) & (batch["stiff"] == stiff))
                if not queue.size:
                    continue
                run_members(self._code(method, scaled), batch, queue)
                handed_over = queue[status[queue] == HANDED_OVER]
                status[handed_over] = RUNNING
                for part in self._rescaling if handed_over.size else ():
                    part.rescale(batch, handed_over)
                if RUNNING not in status:
                    return

    def amounts(self, batch: Batch) -> Array:
        """Return the states (n, members), whatever scale each member is on."""
        amounts = batch["state"][: len(self.system.states)].copy()
        for count, scaled in self._scaled.items():
            members = np.flatnonzero(batch["scaled"] == count)
            if members.size:
                amounts[:, members] = scaled.amounts(batch["state"][:, members])
        return amounts


def _methods_for(method: str, adaptive: bool) -> tuple[str, ...]:
    """Return the methods between which a member may change. With fixed steps, "auto" is the explicit one alone."""
    if method in METHODS:
        return (method,)
    return AUTO if adaptive else AUTO[:1]


def _limits(record: Record, system: System, watching: Watching) -> Iterator[StepperPart]:
    """Yield the parts that keep steps from passing over knots, switches, pulses and the conditions of events."""
    of_events = [node for event in system.events for node in event.expressions]
    watched = watching.observed + watching.integrated
    lookups = [node for node in walk([*system.rhs, *of_events, *watched]) if node.op == "lookup"]
    if lookups:
        yield SeriesPieces(record, lookups)
    if system.switches:
        yield Switches(record, system)
    phases, exponents = timing.phases(system.timed), timing.exponents(system.timed, system.rhs)
    if phases or exponents:
        yield Pulses(record, phases, exponents)
    varying = dependents(system.conditions, [TIME, *system.moving])
    comparisons = [node for node in walk(system.conditions) if node in varying and node.op in JUMPS]
    if comparisons:
        yield Crossings(record, system, comparisons)


def _watchers(record: Record, system: System, watching: Watching, adaptive: bool) -> Iterator[StepperPart]:
    """Yield the parts that watch the steps or act after them, in the order in which they must."""
    if watching.observed:
        yield Summaries(record, watching.observed)
    if watching.integrated:
        yield IntervalIntegrals(record, watching.integrated)
    if watching.saves:
        yield from (SavedTimes(record), Turns(record, adaptive=adaptive))
    if system.events:  # After those that must see the states before an event at the start.
        yield EventFiring(record, system)
    if watching.settles:
        yield from settling_watchers(record, len(system.states), has_angles=watching.angles)


def integrator(system: System, control: Control, watching: Watching | None = None) -> Integrator:
    """Return the steppers for a system. They are kept, so that the same request costs nothing again."""
    return _integrator(system, watching or Watching(), control.adaptive, control.method)


_integrator = functools.lru_cache(maxsize=64)(Integrator)
