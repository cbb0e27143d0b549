"""Whole runs from Python, with each side at the loosest setting that meets the same measured error."""

import functools
import importlib.util
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import dengue_fast
from benchmarks.peers import Solve, libraries, textbook
from benchmarks.stopwatch import Row, Session, error_of
from benchmarks.workloads import DAYS, MODELS, T_END, Workload, outbreaks
from dengue_kernels.arrays import Array

ERROR = 1e-6
STEPS = T_END / np.round(120 * 1.02 ** np.arange(190))
TOLERANCES = 10 ** -np.arange(2, 12, 1 / 8)
# heyoka's order, and with it its error and speed, changes only at each factor of e^2 in its tolerance.
TAYLOR_TOLERANCES = 1.001 * np.exp(-2.0 * np.arange(2, 15))
HEYOKA_BATCHES = (4, 8, 16, 32)


@dataclass(frozen=True)
class Side:
    make: Callable[[float], Solve]
    settings: Sequence[float] | Array  # From loose to tight. 0 is none.
    members: int  # As many as take a fair fraction of a second.


def _ours(workload: Workload, times: Array | None, method: str, key: str, setting: float) -> Solve:
    def solve(starts: Array, _: Array) -> Array:
        """It makes its own members, and labels the result."""
        saved = "final" if times is None else times
        options: dict[str, Any] = {
            "samples": len(starts),
            "t_end": T_END,
            "times": saved,
            "method": method,
            key: setting or None,
        }
        result = dengue_fast.simulate(workload.model, **workload.keys, **options, workers=1, progress=False)
        return workload.stacked(result) if len(starts) <= 1024 else result.status.to_numpy()

    return solve


def _sides(session: Session, workload: Workload, times: Array | None) -> dict[str, Side]:
    many = session.size((262_144 if workload.model == MODELS[0] else 65_536) if times is None else 8192, 64)
    sides = {
        "ours, fixed": Side(functools.partial(_ours, workload, times, "fixed", "dt"), STEPS, many),
        "ours, adaptive": Side(functools.partial(_ours, workload, times, "adaptive", "rtol"), TOLERANCES, many),
        "ours, default": Side(functools.partial(_ours, workload, times, "auto", "rtol"), [0.0], many),
        "textbook Numba": Side(lambda dt: textbook.solver(workload, dt, times), STEPS, session.size(2048, 64)),
        "tuned scalar Numba": Side(
            lambda dt: textbook.solver(workload, dt, times, tuned=True), STEPS, session.size(2048, 64)
        ),
        "SciPy": Side(
            lambda tolerance: libraries.scipy_solver(workload, tolerance, times), TOLERANCES[24::4], session.size(32, 2)
        ),
    }
    if importlib.util.find_spec("diffrax") and not session.quick:
        sides["diffrax"] = Side(lambda dt: libraries.diffrax_solver(workload, dt, times), STEPS, 512)
    if importlib.util.find_spec("heyoka"):
        starts, parameters = workload.members(session.size(2048, 64))
        makers = {
            str(b): functools.partial(libraries.heyoka_solver, workload, times=times, batch=b) for b in HEYOKA_BATCHES
        }
        seconds = session.race({b: functools.partial(make(1e-6), starts, parameters) for b, make in makers.items()})
        sides["heyoka"] = Side(makers[min(seconds, key=seconds.__getitem__)], TAYLOR_TOLERANCES, max(many // 4, 64))
    return sides


def _loosest(errors: Callable[[int], float], count: int, target: float) -> int:
    low, high = -1, count - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if errors(middle) <= target else (middle, high)
    return high


def whole_runs(session: Session) -> Iterator[Row]:
    for model in MODELS[: session.size(4, 1)]:
        yield from _compare(session, outbreaks(model), None)
        yield from _compare(session, outbreaks(model), DAYS)


def _compare(session: Session, workload: Workload, times: Array | None) -> Iterator[Row]:
    sides, checked = _sides(session, workload, times), session.size(512, 64)
    starts, parameters = workload.members(max(side.members for side in sides.values()))
    exact = textbook.solver(workload, 0.02, times, tuned=True)(starts[:checked], parameters[:checked])

    @functools.cache
    def error(name: str, index: int) -> float:
        side = sides[name]
        count = min(side.members, checked)
        return error_of(side.make(float(side.settings[index]))(starts[:count], parameters[:count]), exact[:count])

    def rates(chosen: dict[str, int], rounds: int, share: int = 1) -> dict[str, float]:
        counts = {name: min(sides[name].members, max(sides[name].members // share, 4096)) for name in chosen}
        solves = {name: sides[name].make(float(sides[name].settings[index])) for name, index in chosen.items()}
        runs = {
            name: functools.partial(solves[name], starts[:count], parameters[:count]) for name, count in counts.items()
        }
        return {name: counts[name] / seconds for name, seconds in session.race(runs, rounds).items()}

    def meeting(target: float) -> dict[str, int]:
        return {
            name: _loosest(functools.partial(error, name), len(side.settings), target) for name, side in sides.items()
        }

    work, model, chosen = "final states" if times is None else "daily output", workload.model, meeting(ERROR)
    rate = rates(chosen, 6)
    for name, index in chosen.items():
        setting = f"{sides[name].settings[index]:.3g}, error {error(name, index):.1e}"
        yield Row(work, model, f"{name} at {setting}: members a second", rate[name])
    main = times is None and model == MODELS[0]
    yield Row(
        work,
        model,
        "fixed / textbook Numba",
        rate["ours, fixed"] / rate["textbook Numba"],
        at_least=8 if main else None,
    )
    if "heyoka" in rate:
        best = max(value for name, value in rate.items() if name.startswith("ours"))
        yield Row(work, model, "default settings / heyoka", rate["ours, default"] / rate["heyoka"], at_least=1)
        yield Row(work, model, "fixed / heyoka", rate["ours, fixed"] / rate["heyoka"], at_least=1.2 if main else None)
        yield Row(
            work,
            model,
            "our best / heyoka",
            best / rate["heyoka"],
            at_least=2 if main else 1 if times is None else None,
        )
    if times is None:
        curves = session.curves[model] = {name: [(error(name, chosen[name]), rate[name])] for name in sides}
        del sides["ours, default"]  # It has no other setting.
        for target in () if session.quick else (1e-4, 1e-8):
            chosen = meeting(target)
            for name, value in rates(chosen, 3, 8).items():
                curves[name].append((error(name, chosen[name]), value))
