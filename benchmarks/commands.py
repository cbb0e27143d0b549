"""Whole commands and calls, in processes of their own. With `--against`, they are timed beside another commit."""

import compileall
import contextlib
import functools
import io
import itertools
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from benchmarks.published import GALLERY
from benchmarks.stopwatch import Row, Session, on_cores, peak_mib
from benchmarks.workloads import MODELS, outbreaks, unforced
from dengue_fast._bundled import SWEEPS
from dengue_fast._loading.loading import find_model

_ROOT = Path(__file__).parents[1]
_NEW_MODELS = ("capeverde", "feng2000", "perelson1993", "esteva1998")  # The first also fills an empty cache.
_MAPS = {"treatment": ("B", "mu_m"), "two_vectors": ("omega_a", "omega_b")}
_NOISE = 1.1  # The most that anything may take, beside the other commit.


@dataclass(frozen=True)
class Tree:
    """A copy of the source, with a compile cache of its own."""

    source: Path
    work: Path
    usual_cache: bool = False

    @property
    def environment(self) -> dict[str, str]:
        paths = os.pathsep.join(map(str, (self.source, self.source / "kernels")))
        cache = {} if self.usual_cache else {"DENGUE_FAST_CACHE": str(self.work / "cache")}
        return os.environ | cache | {"PYTHONPATH": paths}

    def command(self, *arguments: str) -> tuple[float, float]:
        """Its seconds, and its peak memory in MiB."""
        began = time.perf_counter()
        peak = peak_mib([sys.executable, "-m", "dengue_fast", *arguments], cwd=self.work, env=self.environment)
        return time.perf_counter() - began, peak

    def run(self, task: str, model: Path, more: str = "") -> tuple[float, float]:
        (self.work / "sweep.toml").write_text(f"task = '{task}'\nmodel = '{model}'\n{more}")
        return self.command("run", "sweep.toml", "-o", "out.nc", "--overwrite")

    def first_answer(self, model: Path) -> float:
        return self.run("stability", model, "sampling.samples = 64")[0] + self.run("simulate", model)[0]

    @contextlib.contextmanager
    def session(self) -> Iterator[subprocess.Popen[str]]:
        """A Python that runs each line that it is sent, and answers when it is done."""
        loop = (
            "import logging, sys, dengue_fast\nlogging.disable()\nfor line in sys.stdin: exec(line); print(flush=True)"
        )
        pipe = subprocess.PIPE
        with subprocess.Popen(
            [sys.executable, "-c", loop], stdin=pipe, stdout=pipe, text=True, cwd=self.work, env=self.environment
        ) as process:
            yield process


@contextlib.contextmanager
def trees(session: Session) -> Iterator[dict[str, Tree]]:
    """Our source and the other commit's, each with an empty cache. Quick mode takes the usual cache."""
    with tempfile.TemporaryDirectory() as folder:
        found = {"ours": Tree(_ROOT, Path(folder), usual_cache=session.quick)}
        if session.against:
            found["other"] = Tree(Path(folder, "other"), Path(folder, "other"))
            archive = subprocess.run(["git", "archive", session.against], cwd=_ROOT, capture_output=True, check=True)
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
                tar.extractall(found["other"].source, filter="data")
        for source in itertools.product((each.source for each in found.values()), ("dengue_fast", "kernels")):
            compileall.compile_dir(Path(*source), quiet=1)  # As pip does.
        yield found


def _compared(session: Session, work: str, name: str, seconds: dict[str, float]) -> Iterator[Row]:
    yield Row(work, name, "seconds", seconds["ours"])
    if "other" in seconds:
        yield Row(work, name, f"time / {session.against}'s", seconds["ours"] / seconds["other"], at_most=_NOISE)


def first_answers(session: Session) -> Iterator[Row]:
    """`stability` and then `simulate` from the shell, for models that have never been compiled."""
    with trees(session) as both, on_cores(2):
        for name in _NEW_MODELS[: session.size(len(_NEW_MODELS), 1)]:
            seconds = {side: tree.first_answer(GALLERY / f"{name}.toml") for side, tree in both.items()}
            yield from _compared(session, "empty cache" if name == _NEW_MODELS[0] else "new model", name, seconds)


def _warm_calls() -> Iterator[tuple[str, str]]:
    """The name of each thing that is timed, and its line of Python."""
    options = "workers=1, progress=False"
    for name in ("basin_map", "global_stability", "duffing", "outbreak"):
        yield name, f"dengue_fast.run({str(SWEEPS[name])!r}, {options})"
    for model in MODELS:
        keys = f"{model!r}, **{outbreaks(model).keys}, samples=16384, {options}"
        yield f"{model}, default simulate", f"dengue_fast.simulate({keys})"
        yield f"{model}, final states", f"dengue_fast.simulate({keys}, times='final')"
        yield f"{model}, fixed step", f"dengue_fast.simulate({keys}, dt=0.25, times='final')"
        yield (
            f"{model}, equilibria",
            f"dengue_fast.equilibria({model!r}, **{unforced(model).keys}, samples=8192, {options})",
        )
        yield f"{model}, simulate one member", f"dengue_fast.simulate({model!r}, {options})"
        yield f"{model}, basins from one start", f"dengue_fast.basins({model!r}, start='region', samples=1, {options})"
    for model, axes in _MAPS.items():
        values = find_model(model).parameters
        grids = {name: {"linspace": [values[name] / 4, 2 * values[name], 16]} for name in axes}
        yield (
            f"{model}, a 16 by 16 stability map",
            f"dengue_fast.stability({model!r}, parameters={grids}, samples=64, {options})",
        )


def warm_runs(session: Session) -> Iterator[Row]:
    def send(process: subprocess.Popen[str], line: str) -> None:
        assert process.stdin and process.stdout
        print(line, file=process.stdin, flush=True)
        assert process.stdout.readline(), "the run failed"

    with trees(session) as both, on_cores(2), contextlib.ExitStack() as stack:
        processes = {side: stack.enter_context(tree.session()) for side, tree in both.items()}
        for name, line in itertools.islice(_warm_calls(), session.size(100, 1)):
            sides = {side: functools.partial(send, process, line) for side, process in processes.items()}
            yield from _compared(session, "warm run", name, session.race(sides, 2 if "stability map" in name else 4))
