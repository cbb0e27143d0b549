"""Beside the first release: the wait for a first answer, large models, and warm runs. It needs the git history."""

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

import dengue_fast
from benchmarks.patches import ring_of_patches
from benchmarks.published import GALLERY
from benchmarks.stopwatch import Row, Session, on_cores, peak_mib
from benchmarks.workloads import MODELS, outbreaks, unforced
from dengue_fast._bundled import SWEEPS

RELEASE = "778e5bd"
_ROOT = Path(__file__).parents[1]
_NEW_MODELS = ("capeverde", "feng2000", "perelson1993", "esteva1998")  # The first also fills an empty cache.
_GIB = 1024
_NOISE = 1.05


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
def _trees(session: Session) -> Iterator[dict[str, Tree]]:
    """Ours and the release's, both with an empty cache. Quick mode takes ours twice, with the usual cache."""
    with tempfile.TemporaryDirectory() as folder:
        trees = {"ours": Tree(_ROOT, Path(folder, "ours")), RELEASE: Tree(Path(folder, RELEASE), Path(folder, RELEASE))}
        trees["ours"].work.mkdir()
        if session.quick:
            trees = dict.fromkeys(trees, Tree(_ROOT, trees["ours"].work, usual_cache=True))
        else:
            archive = subprocess.run(["git", "archive", RELEASE], cwd=_ROOT, capture_output=True, check=True).stdout
            with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
                tar.extractall(trees[RELEASE].source, filter="data")
            for source in itertools.product((each.source for each in trees.values()), ("dengue_fast", "kernels")):
                compileall.compile_dir(Path(*source), quiet=1)  # As pip does.
        yield trees


def first_answers(session: Session) -> Iterator[Row]:
    with _trees(session) as trees, on_cores(2):
        for name in _NEW_MODELS[: session.size(len(_NEW_MODELS), 1)]:
            work, target = ("empty cache", 0.75) if name == _NEW_MODELS[0] else ("new model", 0.5)
            seconds = {side: tree.first_answer(GALLERY / f"{name}.toml") for side, tree in trees.items()}
            yield Row(work, name, "stability and simulate from the shell: seconds", seconds["ours"])
            yield Row(work, name, f"that / {RELEASE}'s", seconds["ours"] / seconds[RELEASE], at_most=target)


def large_models(session: Session) -> Iterator[Row]:
    with _trees(session) as trees, on_cores(2):
        tree, seconds = trees["ours"], {}
        model = tree.work / "patches.toml"
        for states in (5,) if session.quick else (10, 20, 200):  # The first fills the cache with what all models share.
            model.write_text(ring_of_patches(states))
            (first, peak), (second, other_peak) = tree.command("analyze", str(model)), tree.run("simulate", model)
            seconds[states] = first + second
            yield Row("patches", f"{states} states", "analyze and simulate: seconds", seconds[states])
        label = f"{states} states"
        yield Row("patches", label, "that / at 20 states", seconds[states] / seconds.get(20, 1), at_most=15)
        yield Row("patches", label, "their peak memory, MiB", max(peak, other_peak), at_most=2 * _GIB)
        took, peak = tree.run("basins", model, "start = 'region'\nsampling.samples = 64")
        endemic = float(dengue_fast.open_result(tree.work / "out.nc").outcome_fraction.sel(kind="endemic"))
        yield Row("patches", label, f"basins from 64 starts, {endemic:.0%} endemic: seconds", took)
        yield Row("patches", label, "its peak memory, MiB", peak, at_most=2 * _GIB)


def _warm_calls() -> Iterator[tuple[str, str, float]]:
    """What is timed, as a line of Python, and the most that it may take beside the release."""
    options = "workers=1, progress=False"
    for name in ("basin_map", "global_stability", "duffing", "outbreak"):
        for workers in (1, 2):
            call = f"dengue_fast.run({str(SWEEPS[name])!r}, workers={workers}, progress=False)"
            yield f"{name}, {workers} worker(s)", call, _NOISE
    for model in MODELS:
        keys = f"{model!r}, **{outbreaks(model).keys}, samples=32768, {options}"
        yield f"{model}, fixed step", f"dengue_fast.simulate({keys}, dt=0.25, times='final')", _NOISE
    for model in MODELS:
        keys = f"{model!r}, **{unforced(model).keys}, samples=32768, {options}"
        yield f"{model}, equilibria", f"dengue_fast.equilibria({keys})", 1.5


def warm_runs(session: Session) -> Iterator[Row]:
    def send(process: subprocess.Popen[str], line: str) -> None:
        assert process.stdin and process.stdout
        print(line, file=process.stdin, flush=True)
        assert process.stdout.readline(), "the run failed"

    with _trees(session) as trees, on_cores(2), contextlib.ExitStack() as stack:
        processes = {side: stack.enter_context(tree.session()) for side, tree in trees.items()}
        for name, line, most in itertools.islice(_warm_calls(), session.size(100, 1)):
            seconds = session.race({side: functools.partial(send, each, line) for side, each in processes.items()}, 5)
            yield Row("warm run", name, f"time / {RELEASE}'s", seconds["ours"] / seconds[RELEASE], at_most=most)
