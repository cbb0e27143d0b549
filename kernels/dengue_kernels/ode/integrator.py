"""Put a stepper together from its parts, and run it on arrays of members."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.compiling.codegen import Evaluator, fingerprint
from dengue_kernels.compiling.model_code import Code, compiled_program
from dengue_kernels.ode import driver
from dengue_kernels.ode.control import AdaptiveSteps, FixedSteps
from dengue_kernels.ode.methods.dormand_prince import DormandPrince
from dengue_kernels.ode.parts import Block, Method, Part
from dengue_kernels.ode.record import RUNNING, Batch, Record
from dengue_kernels.ode.scheduling import run_members
from dengue_kernels.ode.time_limits import Switches
from dengue_kernels.ode.watchers.returns import Returns
from dengue_kernels.ode.watchers.saved_times import SavedTimes
from dengue_kernels.ode.watchers.summaries import Summaries
from dengue_kernels.ode.watchers.trapping import Escape, Traps
from dengue_kernels.ode.watchers.turns import Turns
from dengue_kernels.symbolic.graph import TIME, Node, walk
from dengue_kernels.symbolic.system import System, Values
from dengue_kernels.vector.rows import local

METHODS: dict[str, Method] = {"dormand_prince": DormandPrince()}
_LEAST_ERROR = 1e-307  # Slopes below 2e-308 are rounded to 0, so no step can do better.


@dataclass(frozen=True)
class Control:
    """How steps are taken. Numbers may be given for each member, and `floor` for each state and member."""

    adaptive: bool
    tolerance: Any = np.inf  # Adaptive: of each step. Fixed: a member whose estimates sum to more is given up.
    floor: Any = 0.0  # Errors are relative to the state, but at least to this.
    max_steps: float = np.inf
    longest: float = np.inf  # Of adaptive steps.
    method: str = "dormand_prince"


@dataclass(frozen=True)
class Watching:
    """Which watchers a stepper has."""

    saves: bool = False  # Saved times, and turns.
    observed: tuple[Node, ...] = ()  # Summaries of these.
    settles: bool = False  # Traps, escapes and returns.


class Integrator:
    """The stepper of one system. It is compiled when it is first run."""

    def __init__(self, system: System, watching: Watching, adaptive: bool, method: str) -> None:
        self.system, self._method = system, method
        self.record = record = Record(len(system.states))
        self._control = AdaptiveSteps(record) if adaptive else FixedSteps(record)
        self._parts: list[Part] = [self._control]
        if system.switches:
            self._parts.append(Switches(system))
        if watching.observed:
            self._parts.append(Summaries(record, watching.observed))
        if watching.saves:
            self._parts += [SavedTimes(record), Turns(record, adaptive=adaptive)]
        if watching.settles:
            self._parts += [Returns(record, system.amounts), Escape(record), Traps(record)]

        graphs = [TIME, *system.symbols, *system.rhs, *(node for part in self._parts for node in part.expressions)]
        self._parameters = [node for node in walk(graphs) if node.op == "symbol"][1 + len(system.states) :]
        record.finish(len(self._parameters))
        form = [(type(part).__name__, len(part.expressions), part.form) for part in self._parts]
        self._key = fingerprint(graphs, len(system.states), system.nonnegative, system.logarithms, form)

    def code(self, method: str) -> Code:
        return compiled_program(f"{self._key} {method}", "the model's stepper", lambda: self.trace(METHODS[method]))

    def trace(self, method: Method) -> None:
        record, n = self.record, self.record.states
        evaluator = Evaluator({node: record.parameters.part(row) for row, node in enumerate(self._parameters)})
        length = self._control.block_length
        block = Block(self.system, record, method, self._parts, evaluator, length, local(n), local(n), local(1))
        driver.advance_block(block, self._control)
        evaluator.finish()

    def prepare(self, start: Array, parameters: Values, t_end: Any, step: Any, control: Control) -> Batch:
        """Records for members that leave `start` (n, members) at time 0, with this first step."""
        batch = Batch(self.record, start.shape[1])
        batch["status"], batch["state"], batch["lowest"] = RUNNING, start, start[: self.system.amounts].min(axis=0)
        batch["t_end"], batch["time_scale"], batch["h"] = t_end, t_end, step
        batch["tolerance"], batch["max_steps"], batch["longest"] = control.tolerance, control.max_steps, control.longest
        tolerance = control.tolerance if control.adaptive else driver.USUAL_TOLERANCE
        batch["floor"] = np.maximum(control.floor, _LEAST_ERROR / tolerance)
        for row, node in zip(batch["parameters"], self._parameters):
            row[:] = parameters[node.name]
        for part in self._parts:
            part.prepare(batch, parameters)
        return batch

    def advance(self, batch: Batch) -> None:
        """Run each member whose status is RUNNING until it has another."""
        if (queue := np.flatnonzero(batch["status"] == RUNNING)).size:
            run_members(self.code(self._method), batch, queue)


def integrator(system: System, control: Control, watching: Watching = Watching()) -> Integrator:
    return _integrator(system, watching, control.adaptive, control.method)


_integrator = functools.lru_cache(maxsize=64)(Integrator)
