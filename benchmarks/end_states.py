"""Equilibria and basins, beside what one would use without this package."""

import functools
import importlib.util
import itertools
import math
import operator
import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy.optimize import root

import dengue_fast
from benchmarks.epidemics import HEYOKA_BATCHES, TAYLOR_TOLERANCES
from benchmarks.peers import libraries
from benchmarks.stopwatch import Row, Session, on_cores
from benchmarks.workloads import MODELS, Workload, from_example, unforced
from dengue_fast._loading.loading import find_model
from dengue_kernels.arrays import Array


class _SciPyLoop:
    """For each point: roots from given starts, their eigenvalues, and the spectral radius that R0 takes."""

    def __init__(self, workload: Workload) -> None:
        self._rhs, self._infected = workload.function(math.sin), find_model(workload.model).infected

    def roots(self, starts: Array, p: list[float]) -> list[Array]:
        def f(y: Array) -> Array:
            return np.array(self._rhs(0.0, y.tolist(), p))

        found: list[Array] = []
        for start in starts:
            solution = root(f, start)
            y, size = solution.x, abs(solution.x).max()
            if solution.success and y.min() > -1e-9 * size and all(abs(y - old).max() > 1e-6 * size for old in found):
                found.append(y)
                jacobian = (np.array([f(y + step) for step in 1e-7 * size * np.eye(len(y))]) - solution.fun).T
                np.linalg.eigvals(jacobian)
                if len(found) == 1:
                    np.linalg.eigvals(jacobian[self._infected][:, self._infected])
        return found

    def sweep(self, starts: Array, parameters: list[list[float]]) -> list[list[Array]]:
        return [self.roots(starts, p) for p in parameters]

    def reached(self, start: Array, parameters: list[list[float]], known: Array) -> set[tuple[int, int]]:
        """The point and place of each of the known equilibria that this start leads to."""
        found = enumerate(self.sweep(start[None], parameters))
        return {(point, int(np.nanargmin(abs(known[point] - y).sum(axis=1)))) for point, ys in found for y in ys}


def equilibria(session: Session) -> Iterator[Row]:
    for model in MODELS[: session.size(4, 1)]:
        yield from _equilibria(session, unforced(model))


def _equilibria(session: Session, workload: Workload) -> Iterator[Row]:
    model, count, few = workload.model, session.size(100_000, 64), session.size(128, 8)
    ours = functools.partial(dengue_fast.equilibria, model, **workload.keys, workers=1, progress=False)
    result, loop = ours(samples=count), _SciPyLoop(workload)
    # SciPy is timed on the first points. Its starts must also serve the hardest, next to the threshold.
    nearest = np.argsort(abs(result.R0.to_numpy() - 1))[: 8 * few : 8]
    result = result.isel(sample=[*range(few), *nearest])
    parameters = np.array([result[name] for name in workload.varied]).T.tolist()
    known = np.stack([result[f"equilibrium_{state}"] for state in workload.states], -1)
    exists = np.isfinite(known[..., 0])

    # Without our answers, one tries the model's start with and without infection, then starts in the region.
    own = Workload(model, {"preset": workload.keys["preset"]}).members(None)[0]
    spread = Workload(model, {"preset": workload.keys["preset"], "start": "region"}).members(session.size(64, 4))[0]
    blind = np.concatenate([own * ~find_model(model).infected, own, spread])
    picked = np.unique(known[:8][exists[:8]].round(9), axis=0)
    choices = {
        "blind starts": (blind, _in_turn, len(known)),
        "blind starts for the easy points": (blind, _in_turn, few),
        "starts picked from our answers": (picked, _fewest, few),
    }
    sides: dict[str, Callable[[], object]] = {"ours": functools.partial(ours, samples=count)}
    shares = {}
    for name, (pool, choose, checked) in choices.items():
        reached = [loop.reached(start, parameters[:checked], known) for start in pool]
        starts = pool[choose(reached)]
        sides[name] = functools.partial(loop.sweep, starts, parameters[:few])
        shares[name] = f"{len(starts)} {name}, finds {len(set().union(*reached)) / exists[:checked].sum():.0%}"
    seconds = session.race(sides)
    rate = count / seconds["ours"]
    yield Row("equilibria", model, "ours, with sensitivity indices: points a second", rate)
    for name, text in shares.items():
        target = 100 if name == "blind starts" else None
        yield Row("equilibria", model, f"ours / SciPy with {text}", rate * seconds[name] / few, at_least=target)


def _in_turn(reached: list[set[tuple[int, int]]]) -> list[int]:
    """The starts up to the last one that finds anything new."""
    totals = [len(each) for each in itertools.accumulate(reached, operator.or_)]
    return list(range(totals.index(totals[-1]) + 1))


def _fewest(reached: list[set[tuple[int, int]]]) -> list[int]:
    """A greedy choice of starts that find as much as all do."""
    chosen: list[int] = []
    while any(reached):
        chosen.append(max(range(len(reached)), key=lambda place: len(reached[place])))
        reached = [each - reached[chosen[-1]] for each in reached]
    return chosen


def basin_map(session: Session) -> Iterator[Row]:
    workload = from_example("basin_map")
    if session.quick:
        workload.keys["initial"] = {name: {"linspace": [0, 100, 8]} for name in workload.keys["initial"]}
    ours = functools.partial(dengue_fast.basins, workload.model, **workload.keys, workers=1, progress=False)
    sides: dict[str, Callable[[], object]] = {"ours": ours}
    labels = dengue_fast.matches(ours().outcome, "endemic").to_numpy().ravel()
    if importlib.util.find_spec("heyoka"):
        starts, parameters = workload.members(None)
        for tolerance in TAYLOR_TOLERANCES:  # The loosest at which it labels every start as we do.
            ends = libraries.heyoka_solver(workload, tolerance, batch=16, t_end=3000)(starts, parameters)
            if ((ends[:, workload.states.index("I_H")] > 1) == labels).all():
                break
        for batch in HEYOKA_BATCHES[1:]:
            solve = libraries.heyoka_solver(workload, tolerance, batch=batch, t_end=3000)
            sides[f"heyoka {batch}"] = functools.partial(solve, starts, parameters)
    seconds = session.race(sides)
    ours_took = seconds.pop("ours")
    yield Row("basin_map", workload.model, f"ours, {labels.sum():,} endemic: seconds", ours_took)
    if seconds:
        yield Row(
            "basin_map", workload.model, f"heyoka at {tolerance:.1e} for 3,000 days: seconds", min(seconds.values())
        )
        yield Row("basin_map", workload.model, "ours / heyoka", min(seconds.values()) / ours_took, at_least=5)


def duffing(session: Session) -> Iterator[Row]:
    workload = from_example("duffing")
    ours = functools.partial(
        dengue_fast.basins, workload.model, **workload.keys, samples=session.size(10_000, 32), workers=2, progress=False
    )
    with on_cores(2):
        ours()
        seconds = session.race({"ours": ours}, 5)["ours"]
        yield Row("duffing", "duffing", "ours, two cores: seconds", seconds)
        if session.pybasin_python:
            command = [session.pybasin_python, str(Path(__file__).parent / "peers" / "pybasin_duffing.py")]
            theirs = float(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()[-1])
            yield Row("duffing", "duffing", "pybasin, two cores: seconds", theirs)
            yield Row("duffing", "duffing", "ours / pybasin", theirs / seconds, at_least=100)
