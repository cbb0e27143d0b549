"""Settling the starts of published models, beside CVODE: how fast, and how often to another end."""

import functools
import statistics
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import dengue_fast
from benchmarks.peers import cvode
from benchmarks.stopwatch import Row, Session
from benchmarks.workloads import Workload
from dengue_fast._loading.loading import find_model
from dengue_kernels.arrays import Array

GALLERY = Path(__file__).parent / "gallery"
_TOLERANCE, _EXACT_TOLERANCE = 1e-4, 1e-8
_PEER_STARTS, _CHECKED_STARTS = 128, 8192
_SURELY_SETTLED = 30  # Times the horizon.


@dataclass(frozen=True)
class Case:
    name: str
    preset: str | None
    horizon: float  # CVODE reaches no verdict. It runs to this median time of settling.
    target: float = 15
    starts_timed: int = 16_384
    infected_floor: float = 1e-290  # So that it follows the troughs.
    parameters: tuple[tuple[str, float], ...] = ()

    @property
    def model(self) -> str:
        return str(path) if (path := GALLERY / f"{self.name}.toml").exists() else self.name

    @property
    def label(self) -> str:
        return ", ".join(filter(None, (self.name, self.preset)))

    def basins(self, samples: int) -> xr.Dataset:
        keys: dict[str, Any] = {"preset": self.preset, "parameters": dict(self.parameters), "start": "region"}
        return dengue_fast.basins(self.model, **keys, samples=samples, workers=1, progress=False)

    def starts(self, samples: int) -> Array:
        return Workload(self.model, {"preset": self.preset, "start": "region"}).members(samples)[0]

    def peer(self) -> cvode.Cvode:
        return cvode.Cvode(find_model(self.model).with_preset(self.preset), dict(self.parameters))


_KORB = Case("korb", "run2_no_sex", 320_000, infected_floor=1e-12)  # Infection only dies out.
_BISTABLE = Case("therapeutic_vaccine", "bistable", 170)
_STIFF = (
    _KORB,
    Case("therapeutic_vaccine", "endemic", 13_000),
    Case("treatment", None, 45_000),
    Case("capeverde", None, 110_000),
)
_OTHERS = (
    Case("feng2000", None, 1200),
    Case("two_vectors", "unforced", 69_000),
    _BISTABLE,
    Case("esteva1998", None, 79_000),
    Case("perelson1993", None, 190),
    Case("two_vectors", None, 95_000, target=8, starts_timed=2048),
    Case("two_vectors", "multiyear", 54_000, target=8, starts_timed=2048),
)
_RIVALS = (_BISTABLE, _KORB, Case("bliman2019", None, 2000, parameters=(("Lambda", 1280.0),)))


def gallery(session: Session) -> Iterator[Row]:
    ratios = {}
    for case in (_BISTABLE,) if session.quick else (*_STIFF, *_OTHERS):
        count, few = session.size(case.starts_timed, 16), session.size(_PEER_STARTS, 4)
        sides: dict[str, Any] = {
            "ours": functools.partial(case.basins, count),
            "one": functools.partial(case.basins, 1),
        }
        decided = 1 - sides["ours"]().outcome_fraction.sel(kind=["undecided", "failed"]).sum().item()
        if cvode.installed():
            settings = case.horizon, _TOLERANCE, case.infected_floor
            sides["CVODE"] = functools.partial(case.peer().ends, case.starts(few), *settings)
        seconds = session.race(sides)
        yield Row("basins", case.label, f"starts a second, {decided:.2%} decided", count / seconds["ours"])
        yield Row("basins", case.label, "a call with one start, ms", 1e3 * seconds["one"])
        if "CVODE" in seconds:
            ratios[case] = (count / seconds["ours"]) / (few / seconds["CVODE"])
            yield Row("basins", case.label, "ours / CVODE", ratios[case], at_least=case.target)
    if ratios.keys() >= set(_STIFF):
        mean = statistics.geometric_mean(ratios[case] for case in _STIFF)
        yield Row("basins", "the first four", "ours / CVODE, geometric mean", mean, at_least=25)


def agreement(session: Session) -> Iterator[Row]:
    """On bistable models, with default settings, each start should end where CVODE ends at a tight tolerance."""
    for case in _RIVALS[: session.size(len(_RIVALS), 1)] if cvode.installed() else ():
        count = session.size(_CHECKED_STARTS, 16)
        result, states = case.basins(count), find_model(case.model).states
        attractors = np.stack([result[f"attractor_{state}"] for state in states], axis=-1)
        ends = case.peer().ends(case.starts(count), _SURELY_SETTLED * case.horizon, _EXACT_TOLERANCE, 1e-30)
        distances = abs(ends[:, None] - attractors) / (np.nanmax(attractors, axis=0) + 1)
        nearest = np.nan_to_num(distances.max(axis=2), nan=np.inf).argmin(axis=1)
        others = int((nearest != result.attractor_id).sum())
        yield Row("agreement", case.label, f"starts of {count:,} that end elsewhere", others, at_most=count / 2000)
