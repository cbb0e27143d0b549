"""How sides are timed, and what a measurement looks like."""

import contextlib
import os
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import psutil

from dengue_kernels.arrays import Array


@dataclass(frozen=True)
class Row:
    work: str
    model: str
    measure: str
    value: float
    at_least: float | None = None
    at_most: float | None = None

    @property
    def target(self) -> str:
        if self.at_least is not None:
            return f">= {self.at_least:g}: {'met' if self.value >= self.at_least else 'MISSED'}"
        if self.at_most is not None:
            return f"<= {self.at_most:g}: {'met' if self.value <= self.at_most else 'MISSED'}"
        return ""


@dataclass
class Session:
    quick: bool  # Tiny sizes, to show that the suite works. The numbers mean nothing.
    pybasin_python: str | None = None
    against: str | None = None  # A commit, beside which whole commands are timed.
    # For each model and side: (error, members a second) at each setting.
    curves: dict[str, dict[str, list[tuple[float, float]]]] = field(default_factory=dict)

    def size(self, full: int, quick: int) -> int:
        return quick if self.quick else full

    def race(self, sides: Mapping[str, Callable[[], object]], rounds: int = 3) -> dict[str, float]:
        """Each side's best time in seconds. Sides take turns, so that all meet the same noise."""
        best = dict.fromkeys(sides, np.inf)
        for _ in range(self.size(rounds, 1)):
            for name, side in sides.items():
                began = time.perf_counter()
                side()
                best[name] = min(best[name], time.perf_counter() - began)
        return best


@contextlib.contextmanager
def on_cores(count: int) -> Iterator[None]:
    """Hold every thread of this process, and its children, to so many cores, where the system can."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return

    def hold(cores: set[int]) -> None:
        for thread in os.listdir("/proc/self/task"):
            with contextlib.suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread), cores)

    before = os.sched_getaffinity(0)
    hold(set(sorted(before)[:count]))
    try:
        yield
    finally:
        hold(before)


def peak_mib(command: list[str], **options: Any) -> float:
    """Run a command to its end, and return its greatest resident memory."""
    process, peak = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options), 0
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            peak = max(peak, process.memory_info().rss)
        time.sleep(0.02)
    assert process.wait() == 0, f"{command} failed"
    return peak / 2**20


def error_of(found: Array, exact: Array) -> float:
    return float(np.nan_to_num(abs(found - exact) / (1 + abs(exact)), nan=np.inf).max())
