"""Run the stepper on arrays of members."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import types

from dengue_kernels.arrays import Array
from dengue_kernels.compiling import cache, cancelling, codegen
from dengue_kernels.ode import record as r
from dengue_kernels.symbolic import calculus
from dengue_kernels.symbolic.graph import ONE, TIME, Formula, Node
from dengue_kernels.symbolic.system import System, Values
from dengue_kernels.vector.machine import aligned

_LEAST_ERROR = 1e-307  # Slopes below 2e-308 are rounded to 0, so no step can do better.
_ENTRY = """

from dengue_kernels.ode.record import Layout
from dengue_kernels.ode.stepper import make_stepper

integrate = make_stepper({layout}, {nonnegative}, {functions})


def kernel({arguments}):
    integrate({arguments})
"""
_MATRIX = types.float64[:, ::1]
_ARGUMENTS = {
    "records": _MATRIX,
    "members": types.int64,
    "adaptive": types.boolean,
    "tolerance": types.float64,
    "floor": types.float64,
    "max_steps": types.float64,
    "longest": types.float64,
    "times": types.float64[::1],
    "saved": types.float64[:, :, ::1],
    "compare_floor": types.float64,
    "traps": _MATRIX,
    "cancelled": types.uint8[::1],
    "work": _MATRIX,
    "values": _MATRIX,
}


@dataclass(frozen=True)
class Control:
    """How steps are taken; `stepper.integrate` describes the fields."""

    adaptive: bool
    tolerance: float = np.inf
    floor: float = 0.0
    max_steps: float = np.inf
    longest: float = np.inf


class Batch:
    """Members' records, ready for the stepper. Index it by the rows in `record`."""

    def __init__(self, layout: r.Layout, members: int) -> None:
        # Rows a power of two apart would all fall in the same cache set.
        self.storage = np.zeros((layout.rows, (members // 16 + 1) * 16 + 8))
        self.layout, self.members = layout, members
        rows = self._rows = self.storage[:, :members]
        self.state = rows[r.STATE : layout.turn]
        self.watch = rows[layout.watch : layout.constant]
        self.summaries = rows[layout.summary : layout.watch].reshape(layout.summaries, 4, members)

    def __getitem__(self, row: int | slice) -> Array:
        return self._rows[row]


class Integrator:
    """The compiled stepper of one system. Get it from `integrator`."""

    def __init__(self, system: System, observed: tuple[Node, ...], settles: bool) -> None:
        functions = {"rhs": list(system.rhs)}
        if system.switches:
            functions["until_switch"] = [system.until_switch]
        if observed:
            functions["observe"] = list(observed)
            functions["observe_rate"] = calculus.along(
                observed, {TIME.name: ONE, **dict(zip(system.states, system.rhs))}
            )
        module = codegen.Module(system.states, functions)
        self.system, self._constants, self._observed = system, module.constants, Formula(observed)
        self.layout = r.Layout(len(system.states), module.constant_count, len(observed), settles)
        self.source = module.source + _ENTRY.format(
            layout=self.layout,
            nonnegative=system.nonnegative,
            functions=", ".join(f"{name}={name}" for name in functions),
            arguments=", ".join(_ARGUMENTS),
        )

    @functools.cached_property
    def kernel(self) -> Callable[..., None]:
        return cache.compiled(self.source, types.void(*_ARGUMENTS.values()), "the model's stepper")

    def prepare(self, start: Array, parameters: Values, t_end: Any, step: Any) -> Batch:
        """Records for members that leave `start` (n, members) at time 0."""
        batch = Batch(self.layout, start.shape[1])
        batch.state[:], batch[r.LOWEST][:] = start, start.min(axis=0)
        batch[r.T_END][:], batch[r.H][:] = t_end, step
        batch[r.STATUS][:], batch[r.PREVIOUS][:] = r.RUNNING, 1.0
        for row, value in enumerate(self._constants.each(parameters), self.layout.constant):
            batch[row][:] = value
        if self.layout.summaries:
            first = self._observed(self.system.bind(start, parameters), batch.members)
            batch.summaries[:, r.PEAK] = batch.summaries[:, r.MINIMUM] = first
        return batch

    def advance(
        self,
        batch: Batch,
        control: Control,
        times: Array | None = None,
        saved: Array | None = None,
        compare_floor: float = 0.0,
        traps: Array | None = None,
    ) -> None:
        """Run every member to its end, and write its states at `times` to `saved` (n, members, times)."""
        layout = self.layout
        stops = np.append([] if times is None else times, np.inf)
        batch[r.T_SAVE][:] = stops[0]
        work = aligned(layout.rows)
        work[r.MEMBER] = -1
        self.kernel(
            batch.storage,
            batch.members,
            control.adaptive,
            control.tolerance,
            max(control.floor, _LEAST_ERROR / (control.tolerance if control.adaptive else 1e-7)),
            control.max_steps,
            control.longest,
            stops,
            np.empty((layout.states, 0, 0)) if saved is None else saved,
            compare_floor,
            np.empty((0, 0)) if traps is None else traps,
            cancelling.FLAG.get(),
            work,
            aligned(2 * layout.states + 5 * layout.summaries),
        )
        cancelling.check()


@functools.lru_cache(maxsize=64)
def integrator(system: System, observed: tuple[Node, ...] = (), *, settles: bool = False) -> Integrator:
    """The stepper for `system`, with summaries of `observed`, and with traps and returns if it `settles`."""
    return Integrator(system, observed, settles)
