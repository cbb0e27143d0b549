"""What the path around the kernel costs: Dask, files, threads, start-up, memory and a cluster's client."""

import functools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import dengue_fast
from benchmarks import kernels
from benchmarks.timing import Row, Session, on_cores
from benchmarks.workloads import DAYS, MODELS, outbreaks
from dengue_fast._bundled import SWEEPS
from dengue_kernels.arrays import Array

_COMMAND = [sys.executable, "-m", "dengue_fast"]
_COLD = """
import time
from benchmarks.peers import textbook
from benchmarks.workloads import outbreaks
from dengue_fast._model.loading import find_model
from dengue_kernels.ode.integrator import integrator
import numpy as np
workload = outbreaks("{model}")
y, p = np.ones((1, len(workload.states))), np.ones((1, len(workload.varied)))
began = time.perf_counter()
{action}
print(time.perf_counter() - began)
"""


def _simulate(model: str, samples: int, **keys: Any) -> Any:
    keys = {"dt": 0.5, "times": "final", "workers": 1, "progress": False, "overwrite": True, **keys}
    return functools.partial(dengue_fast.simulate, model, **outbreaks(model).keys, samples=samples, **keys)


def overheads(session: Session) -> Iterator[Row]:
    for model in MODELS[: session.size(4, 1)]:
        workload, count = outbreaks(model), session.size(262_144 if model == MODELS[0] else 65_536, 256)
        dt = 0.5 if model == MODELS[0] else 0.25
        with tempfile.TemporaryDirectory() as folder:
            to_file = functools.partial(_simulate, model, dt=dt, output=Path(folder, "out.nc"))
            sides = {"bare": kernels.bare(workload, *workload.members(count), dt), "whole": to_file(count)}
            with on_cores(1):
                seconds = session.race(sides | {"tenth": to_file(count // 10)})
            with on_cores(2):
                threads = session.race({"one": to_file(count), "two": to_file(count, workers=2)})
        main = model == MODELS[0]
        yield Row(
            "into a file",
            model,
            "whole run / bare kernel",
            seconds["bare"] / seconds["whole"],
            at_least=0.85 if main else None,
        )
        yield Row(
            "into a file", model, "time for ten times the members", seconds["whole"] / seconds["tenth"], at_most=11
        )
        yield Row(
            "into a file", model, "two workers / one", threads["one"] / threads["two"], at_least=1.7 if main else None
        )


def start_up(session: Session) -> Iterator[Row]:
    for model in MODELS[: session.size(4, 1)]:
        with tempfile.TemporaryDirectory() as folder:
            (sweep := Path(folder, "one.toml")).write_text(f'task = "simulate"\nmodel = "{model}"')
            commands = {
                "run": [*_COMMAND, "run", str(sweep), "-o", f"{folder}/out.nc", "--overwrite"],
                "import": [sys.executable, "-c", "import numba, xarray, dask"],
            }
            sides = {
                name: functools.partial(subprocess.run, c, check=True, capture_output=True)
                for name, c in commands.items()
            }
            seconds = session.race(sides, 5)
            yield Row("warm start", model, "one member from the shell: seconds", seconds["run"])
            yield Row(
                "warm start",
                model,
                "that / importing Numba, xarray and Dask",
                seconds["run"] / seconds["import"],
                at_most=2,
            )

            actions = (f'integrator(find_model("{model}").system).kernel', "textbook.solver(workload, 1.0)(y, p)")
            ours, theirs = (_printed(_COLD.format(model=model, action=action), folder) for action in actions)
            yield Row("cold compile", model, "seconds", ours)
            yield Row("cold compile", model, "that / the textbook loop's", ours / theirs, at_most=3)


def _printed(code: str, cache: str) -> float:
    options: dict[str, Any] = {"env": os.environ | {"DENGUE_FAST_CACHE": cache}, "cwd": Path(__file__).parents[1]}
    return float(subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, **options).stdout)


def _peak_mib(text: str) -> float:
    """Of the command line, on a sweep with this text."""
    with tempfile.TemporaryDirectory() as folder:
        (sweep := Path(folder, "s.toml")).write_text(text)
        command = [*_COMMAND, "run", str(sweep), "-o", f"{folder}/out.nc"]
        process, peak = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL), 0
        while process.poll() is None:
            try:
                peak = max(peak, process.memory_info().rss)
            except psutil.Error:
                break
            time.sleep(0.005)
        assert process.wait() == 0, "the run failed"
    return peak / 2**20


def memory(session: Session) -> Iterator[Row]:
    text = SWEEPS["outbreak"].read_text().replace("dt = 0.5", 'method = "adaptive"\nrtol = 1e-4')
    small, large = (_peak_mib(text.replace("262_144", str(session.size(count, 100)))) for count in (10**6, 10**7))
    yield Row("peak memory", MODELS[0], "ten million final states, MiB", large, at_most=1024)
    yield Row("peak memory", MODELS[0], "that / one million's", large / small, at_most=1.2)
    members = session.size(2**32 // (8 * 8 * len(DAYS)) + 1, 100)
    daily = text.replace("262_144", str(members)).replace('"final"', "{ linspace = [0, 365, 366] }")
    yield Row("peak memory", MODELS[0], "4 GiB of daily output, MiB", _peak_mib(daily), at_most=1024)
    for model in MODELS[1 : session.size(4, 1)]:
        first = outbreaks(model).varied[0]
        low, high = outbreaks(model).keys["parameters"][first]["uniform"]
        sweep = f'task = "simulate"\nmodel = "{model}"\nparameters.{first}.linspace = [{low}, {high}, 20000]'
        yield Row("peak memory", model, "20,000 members with default settings, MiB", _peak_mib(sweep))


def cluster(session: Session) -> Iterator[Row]:
    """The client's own processor time is what bounds the workers that one run can feed."""
    from distributed import Client, LocalCluster

    model, count = MODELS[0], session.size(1_048_576, 256)
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    bistable: dict[str, Any] = {"preset": "bistable", "samples": count // 4, "progress": False, "overwrite": True}
    jobs = {
        "final states": _simulate(model, count),
        "final states in chunks of 262,144": _simulate(model, count, chunk_size=262_144),
        "daily output": _simulate(model, count // 32, times=DAYS),
        "stability": functools.partial(dengue_fast.stability, model, **bistable),
        "chunks of 16": _simulate(model, count // 256, chunk_size=16),
    }
    with (
        LocalCluster(**options) as local,
        Client(local, set_as_default=False) as client,
        tempfile.TemporaryDirectory() as folder,
    ):

        def clocks() -> Array:
            return np.array([time.perf_counter(), time.process_time(), *client.run(time.process_time).values()])

        for job in jobs.values():
            job(samples=16, workers=None, client=client)
        before = clocks()
        time.sleep(session.size(5, 0))
        idle = clocks() - before  # Heartbeats cost this much, however little work there is.
        for name, job in jobs.items():
            before = clocks()
            job(workers=None, client=client, output=Path(folder, "out.nc"))
            spent = clocks() - before
            _, ours, theirs = spent - idle * session.size(1, 0) * spent[0] / idle[0]
            if job.keywords.get("chunk_size") == 16:
                yield Row(
                    "cluster", model, "client and scheduler, ms a chunk", 1e3 * ours * 16 / job.keywords["samples"]
                )
            else:
                yield Row("cluster", model, f"{name}: worker's time / client's and scheduler's", theirs / ours)
