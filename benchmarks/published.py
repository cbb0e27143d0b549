"""Settling the starts of published models, beside CVODE: how fast, and how often to another end."""

import functools
import math
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import dengue_fast
from benchmarks.peers import cvode
from benchmarks.peers.model_text import ModelText
from benchmarks.stopwatch import Row, Session
from dengue_kernels.arrays import Array

GALLERY = Path(__file__).parent / "gallery"
_TOLERANCE, _EXACT_TOLERANCE = 1e-4, 1e-9
_OUR_SECONDS, _PEER_SECONDS = 8.0, 0.5  # The number of starts is raised until a run takes about this long.
_MOST_STARTS, _CHECKED_STARTS = 2**18, 4096


@dataclass(frozen=True)
class Case:
    name: str
    preset: str | None
    horizon: float  # CVODE reaches no verdict. It runs to this time, in which about half of the starts come to rest.
    parameters: tuple[tuple[str, float], ...] = ()
    infected_floor: float = 1e-290  # So that it follows the troughs.
    surely_settled: float = 30  # Times the horizon.

    @property
    def model(self) -> str:
        return str(path) if (path := GALLERY / f"{self.name}.toml").exists() else self.name

    @property
    def label(self) -> str:
        return ", ".join(filter(None, (self.name, self.preset, *(f"{k} = {v:g}" for k, v in self.parameters))))

    @property
    def text(self) -> ModelText:
        return ModelText(dengue_fast.load_model(self.model).text, self.preset, dict(self.parameters))

    @property
    def _keys(self) -> dict[str, Any]:
        return {"preset": self.preset, "parameters": dict(self.parameters), "start": "region"}

    def basins(self, samples: int) -> xr.Dataset:
        return dengue_fast.basins(self.model, **self._keys, samples=samples, workers=1, progress=False)

    def starts(self, samples: int) -> Array:
        """Those of `basins`, with shape (samples, n)."""
        result = dengue_fast.simulate(
            self.model, **self._keys, samples=samples, times=[0], t_end=1e-9, dt=1, progress=False
        )
        return np.stack([result[state].values.ravel() for state in self.text.states], axis=-1)


_KORB = Case("korb", "run2_no_sex", 320_000, infected_floor=1e-12)  # Infection only dies out.
_BISTABLE = Case("therapeutic_vaccine", "bistable", 170)
_SCHWARTZ = Case("schwartz1983", None, 60, surely_settled=8)
_ONE_STRAIN = (
    _KORB,
    Case("therapeutic_vaccine", "endemic", 13_000),
    Case("treatment", None, 45_000),
    Case("capeverde", None, 110_000),
)
_REAL_DENGUE = (
    Case("bianco2009", None, 700),
    Case("wearing2006", None, 400),
    Case("huber2018", "births", 180_000),
    Case("cosner2009_40", None, 1200, (("scale", 2.0),)),
    Case("aguiar2008", None, 2000, (("phi", 0.3),)),
    Case("aguiar2008", None, 13_000, (("phi", 0.6),)),
    _SCHWARTZ,
    Case("two_vectors", None, 95_000),
)
_RIVALS = (
    _BISTABLE,
    _KORB,
    Case("bliman2019", None, 2000, (("Lambda", 1280.0),)),
    Case("ruan2003", None, 300),
    _SCHWARTZ,
)


def one_strain(session: Session) -> Iterator[Row]:
    yield from _beside_cvode(session, (_BISTABLE,) if session.quick else _ONE_STRAIN, target=20, mean_target=50)


def serotypes_and_seasons(session: Session) -> Iterator[Row]:
    yield from _beside_cvode(session, (_SCHWARTZ,) if session.quick else _REAL_DENGUE, target=5, mean_target=15)


def _beside_cvode(session: Session, cases: Sequence[Case], target: float, mean_target: float) -> Iterator[Row]:
    ratios = []
    for case in cases:
        case.basins(4)  # Compile.
        count = 16 if session.quick else _enough_starts(case.basins, _OUR_SECONDS)
        results: list[xr.Dataset] = []
        sides: dict[str, Callable[[], object]] = {
            "ours": functools.partial(_keep, results, case, count),
            "one": functools.partial(case.basins, 1),
        }
        peers = _peers(session, case) if cvode.installed() else {}
        seconds = session.race(sides | {name: run for name, (run, _) in peers.items()}, 1)
        decided = 1 - results[-1].outcome_fraction.sel(kind=["undecided", "failed"]).sum().item()
        rate = count / seconds["ours"]
        yield Row("basins", case.label, f"starts a second, of {count:,}, {decided:.2%} decided", rate)
        yield Row("basins", case.label, "a call with one start, ms", 1e3 * seconds["one"])
        if peers:
            peer_rate, peer = max((starts / seconds[name], name) for name, (_, starts) in peers.items())
            ratios.append(rate / peer_rate)
            yield Row("basins", case.label, f"ours / {peer}", ratios[-1], at_least=target)
    if ratios:
        mean = statistics.geometric_mean(ratios)
        yield Row("basins", f"those {len(ratios)}", "ours / CVODE, geometric mean", mean, at_least=mean_target)


def _keep(results: list[xr.Dataset], case: Case, count: int) -> None:
    results.append(case.basins(count))


def _enough_starts(run: Callable[[int], object], seconds: float, count: int = 16, most: int = _MOST_STARTS) -> int:
    """A power of two for which the run takes at least about so many seconds, and at most twice that."""
    while count < most:
        began = time.perf_counter()
        run(count)
        took = time.perf_counter() - began
        count *= 2 ** max(round(math.log2(seconds / took)), 0)
        if took > seconds / 2:
            break
    return min(count, most)


def _peers(session: Session, case: Case) -> dict[str, tuple[Callable[[], object], int]]:
    """CVODE with and without logarithms, if it finishes every start: a run, and the number of its starts."""
    peers, starts = {}, case.starts(session.size(128, 4))
    for name, logarithms in (("CVODE", False), ("CVODE on logarithms", True)):
        solver = cvode.Cvode(case.text, logarithms)

        def run(count: int, solver: cvode.Cvode = solver) -> Array:
            return solver.ends(starts[:count], case.horizon, _TOLERANCE, case.infected_floor)

        count = _enough_starts(run, _PEER_SECONDS, 4, len(starts))
        if np.isfinite(run(count)).all():
            peers[name] = (functools.partial(run, count), count)
    return dict(peers)


def agreement(session: Session) -> Iterator[Row]:
    """Where attractors compete, each start should end where CVODE ends at a tight tolerance, with default settings."""
    for case in _RIVALS[: session.size(len(_RIVALS), 1)] if cvode.installed() else ():
        count = session.size(_CHECKED_STARTS, 16)
        result, text = case.basins(count), case.text
        peer = cvode.Cvode(text, logarithms="period" in text.file)
        ends = peer.ends(case.starts(count), case.surely_settled * case.horizon, _EXACT_TOLERANCE, 1e-30)
        others = int((_nearest_attractor(result, text, ends) != result.attractor_id).sum())
        yield Row("agreement", case.label, f"starts of {count:,} that end elsewhere", others, at_most=count / 2000)


def _nearest_attractor(result: xr.Dataset, text: ModelText, ends: Array) -> Array:
    """For each of the states `ends` (members, n), the place of the attractor that passes nearest to it."""
    points = np.stack([result[f"attractor_{state}"] for state in text.states], axis=-1)
    size, distances = np.nanmax(points, axis=0) + 1e-3 * np.nanmax(points), np.full((len(points), len(ends)), np.inf)
    for place in np.flatnonzero(np.isfinite(points[:, 0])):
        orbit, period = points[place, None], float(result.attractor_period[place])
        if period > 0:  # Under forcing, the ends are at whole periods of it.
            forcing = text.values(text.file["period"])[0] if "period" in text.file else period / 512
            times = forcing * np.arange(1, round(period / forcing) + 1)
            orbit = cvode.Cvode(text).paths(orbit, times, _EXACT_TOLERANCE)[0]
        distances[place] = (abs(ends[:, None] - orbit) / size).max(axis=2).min(axis=1)
    return np.asarray(distances.argmin(axis=0))
