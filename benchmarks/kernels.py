"""The right-hand side alone, and one step."""

import ctypes
import functools
import shutil
from collections.abc import Callable, Iterator
from typing import Any

import numba
import numpy as np

from benchmarks.peers import textbook, vector_c
from benchmarks.stopwatch import Row, Session, error_of
from benchmarks.workloads import MODELS, T_END, Workload, outbreaks
from dengue_fast._loading.loading import find_model
from dengue_kernels.arrays import Array
from dengue_kernels.compiling.codegen import Evaluator, fingerprint
from dengue_kernels.compiling.model_code import compiled_program
from dengue_kernels.ode.integrator import Control, integrator
from dengue_kernels.ode.record import Batch
from dengue_kernels.symbolic.graph import TIME, symbol
from dengue_kernels.symbolic.system import System, Values
from dengue_kernels.vector import program
from dengue_kernels.vector.machine import WIDTH, aligned
from dengue_kernels.vector.rows import Memory, combine, variable

_DT = 0.25


def bare(
    workload: Workload,
    starts: Array,
    parameters: Array,
    dt: float,
    t_end: float = T_END,
    tolerance: float | None = None,
) -> Callable[[], Batch]:
    """The stepper alone, on members that are already in place."""
    control = Control(True, tolerance) if tolerance else Control(False)
    stepper = integrator(find_model(workload.model).system, control)
    batch = stepper.prepare(starts.T, workload.fixed | dict(zip(workload.varied, parameters.T)), t_end, dt, control)
    fresh = batch.storage.copy()

    def run() -> Batch:
        batch.storage[:] = fresh
        stepper.advance(batch)
        return batch

    run()
    return run


def right_hand_sides(session: Session) -> Iterator[Row]:
    count = session.size(2_000_000, 1000)
    for model in MODELS[: session.size(4, 1)]:
        workload, system = outbreaks(model), find_model(model).system
        starts, parameters = workload.members(WIDTH)
        values = workload.fixed | dict(zip(workload.varied, parameters.T))
        sides: dict[str, Callable[[], object]] = {
            "ours": _repeated_in_lanes(system, starts.T, values, count),
            "tuned scalar Numba": functools.partial(
                _repeated(textbook.right_hand_side(workload)), starts[0], parameters[0], count
            ),
        }
        for name, seconds in session.race(sides).items():
            yield Row(
                "right-hand side",
                model,
                f"{name}, ns a member",
                1e9 * seconds / count / (WIDTH if name == "ours" else 1),
            )


def _repeated_in_lanes(system: System, starts: Array, values: Values, calls: int) -> Callable[[], None]:
    n, symbols = len(starts), [symbol(name) for name in values]

    def trace() -> None:
        evaluator = Evaluator({node: Memory("%work", n + row, 1) for row, node in enumerate(symbols)})
        evaluator.refresh_constants()
        y, t = Memory("%work", 0, n), variable(0.0)
        for _ in program.count(0, calls):
            y.fill(combine(y, [1e-6], [evaluator(system.rhs, ([TIME], t), (system.symbols, y))]))
            t.set(t.get() + 1e-6)
        evaluator.finish()

    key = fingerprint([*system.symbols, *symbols, *system.rhs], "repeated", calls)
    code = compiled_program(key, "the right-hand side", trace)
    work, scratch = aligned(n + len(values)), aligned(code.scratch_rows)
    work[:] = np.broadcast_arrays(*starts, *values.values())
    function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)(code.address)
    return lambda: function(work.ctypes.data, scratch.ctypes.data, None)


def _repeated(rhs: Any) -> Any:
    @numba.njit
    def repeat(y: Array, p: Array, count: int) -> None:
        out = np.empty_like(y)
        for call in range(count):
            rhs(1e-6 * call, y, p, out)
            for i in range(len(y)):
                y[i] += 1e-6 * out[i]

    return repeat


def steps(session: Session) -> Iterator[Row]:
    for model in MODELS[: session.size(4, 1)]:
        workload = outbreaks(model)
        starts, parameters = workload.members(session.size(1024, 64))
        few = len(starts) // 16
        sides: dict[str, Callable[[], Any]] = {
            "ours, fixed": bare(workload, starts, parameters, _DT),
            "ours, adaptive": bare(workload, starts, parameters, 0.01, tolerance=1e-8),
            "textbook Numba": functools.partial(textbook.solver(workload, _DT), starts[:few], parameters[:few]),
        }
        widths = (4, 8, 16) if shutil.which("gcc") else ()
        for width in widths:
            sides[f"C {width}"] = functools.partial(vector_c.solver(workload, _DT, width), starts, parameters)
            assert error_of(sides[f"C {width}"](), sides["ours, fixed"]()["state"].T) < 1e-9, "C runs another scheme"
        seconds, taken = session.race(sides, 40), len(starts) * T_END / _DT
        counts = {
            "ours, fixed": taken,
            "ours, adaptive": sides["ours, adaptive"]()["steps"].sum(),
            "textbook Numba": taken / 16,
        }
        for name, count in counts.items():
            yield Row("a step", model, f"{name}, ns", 1e9 * seconds[name] / count)
        if widths:
            limit = min(seconds[f"C {width}"] for width in widths)
            yield Row("a step", model, "vectorised C without an estimate, ns", 1e9 * limit / taken)
            yield Row("a step", model, "fixed, with its estimate / C", limit / seconds["ours, fixed"], at_least=0.8)


def dying_out(session: Session) -> Iterator[Row]:
    """A run whose infection passes through the subnormal numbers, beside one whose does not."""
    workload = Workload(MODELS[0], {"parameters": {"C_HV": {"uniform": [0.03, 0.06]}}})
    starts, parameters = workload.members(session.size(2048, 64))
    faint = starts * np.where(find_model(workload.model).infected, 1e-300, 1)
    seconds = session.race(
        {name: bare(workload, y, parameters, 0.5, 2000) for name, y in (("usual", starts), ("faint", faint))}, 5
    )
    yield Row(
        "a step",
        workload.model,
        "cost in the subnormal range / usual",
        seconds["faint"] / seconds["usual"],
        at_most=1.2,
    )
