"""What the path around the kernel costs: Dask, files, threads, start-up, memory and a cluster's client."""

import contextlib
import functools
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask.config
import numpy as np

import dengue_fast
from benchmarks import kernels
from benchmarks.stopwatch import Row, Session, on_cores, peak_mib
from benchmarks.workloads import DAYS, MODELS, outbreaks
from dengue_fast._bundled import SWEEPS
from dengue_fast._ensemble.arguments import from_arguments
from dengue_fast._runs import runner
from dengue_fast._runs.options import RunOptions
from dengue_fast._tasks import job_for
from dengue_kernels.arrays import Array

_COMMAND = [sys.executable, "-m", "dengue_fast"]
_BUSY_SECONDS, _MOST_BYTES = 60, 32e9  # Of the worker, and on the disk, for each run on the cluster.
_TRIAL_SECONDS = 3  # A shorter trial is mostly fixed costs, and would make the run too short.
_DECAY = 'name = "decay"\nequations.x = "1 - x"'
_MEMORY_RUNS = [("simulate", "out.zarr"), ("basins", "out.nc")]  # The least and the most that a client has to do.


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


def _peak_mib(text: str, name: str = "out.nc", *options: str) -> float:
    """Of the command line, on a sweep with this text."""
    with tempfile.TemporaryDirectory() as folder:
        (sweep := Path(folder, "s.toml")).write_text(text)
        command = [*_COMMAND, "run", str(sweep), "-o", f"{folder}/{name}", *options]
        return peak_mib(command)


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


@contextlib.contextmanager
def _one_worker(threads: int = 1) -> Iterator[Any]:
    """A client, with the scheduler in this process and the worker in another."""
    from distributed import Client, LocalCluster

    where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.worker.profile.enabled": False}),
        LocalCluster(n_workers=1, threads_per_worker=threads, scheduler_sync_interval=3600, **where) as local,
        Client(local, set_as_default=False) as client,
    ):
        # Idling is heartbeats and monitors. They cost several times what a run adds, and would drown that in noise.
        client.run(_stop_timers)
        for server in (client, local.scheduler, *local.workers.values()):
            client.loop.add_callback(_stop_timers, server)
        yield client


def _stop_timers(dask_worker: Any) -> None:
    for timer in (getattr(dask_worker, "periodic_callbacks", None) or dask_worker._periodic_callbacks).values():
        timer.stop()


def cluster(session: Session) -> Iterator[Row]:
    """The processor time of the client and the scheduler is what bounds the workers that one run can feed."""
    model = MODELS[0]
    bistable, year = {"preset": "bistable"}, outbreaks(model).keys
    drawn = {name: year["parameters"][name] for name in ("C_HV", "delta_H")}
    jobs: dict[str, tuple[str, dict[str, Any]]] = {
        "final states": ("simulate", {**year, "times": "final"}),
        "daily output": ("simulate", {**year, "times": DAYS}),
        "equilibria": ("equilibria", {**bistable, "parameters": drawn}),
        "basins": ("basins", {**bistable, "start": "region"}),
        "stability": ("stability", bistable),
    }
    runs = [(name, "out.zarr") for name in jobs] + [(name, "out.nc") for name in ("final states", "daily output")]
    room = min(_MOST_BYTES, shutil.disk_usage(tempfile.gettempdir()).free / 2)
    with _one_worker() as client:

        def clocks() -> Array:
            return np.array([time.perf_counter(), time.process_time(), *client.run(time.process_time).values()])

        def timed(name: str, output: str, samples: int, **how: Any) -> tuple[float, float, int]:
            """As the command runs it: our processor time and the worker's, net of idling, and the result's bytes."""
            with tempfile.TemporaryDirectory() as folder:
                (task, keys), before = jobs[name], clocks()
                job = job_for(from_arguments(task, model, {**keys, "samples": samples}))
                runner.to_file(job, Path(folder, output), RunOptions(client=client, progress=False, **how))
                spent = clocks() - before
            _, ours, theirs = spent - idle * session.size(1, 0) * spent[0] / idle[0]
            return ours, theirs, job.bytes

        before = clocks()
        time.sleep(session.size(10, 0))
        idle = clocks() - before
        for name, output in runs[: session.size(len(runs), 1)]:
            timed(name, output, samples := 64)  # It compiles and imports.
            while not session.quick and (trial := timed(name, output, samples := 4 * samples))[1] < _TRIAL_SECONDS:
                pass
            if not session.quick:
                seconds = _BUSY_SECONDS if output == "out.zarr" else _BUSY_SECONDS / 6
                samples = int(samples * min(seconds / trial[1], room / trial[2]))
            ours, theirs, _ = timed(name, output, samples)
            measure = f"{name} into {output}, {theirs:.0f} s: worker's time / client's and scheduler's"
            yield Row("cluster", model, measure, theirs / ours, at_least=300 if output == "out.zarr" else None)
        yield Row("cluster", model, "client and scheduler, ms a run", 1e3 * timed("final states", "out.zarr", 64)[0])
        count = session.size(500, 4)
        ours, _, _ = timed("final states", "out.zarr", 16 * count, chunk_size=16)
        yield Row("cluster", model, "client and scheduler, ms a chunk", 1e3 * ours / count)


def client_memory(session: Session) -> Iterator[Row]:
    """On a model so cheap that the members are many."""
    with _one_worker(threads=2) as client, tempfile.TemporaryDirectory() as folder:
        (model := Path(folder, "decay.toml")).write_text(_DECAY)
        for task, output in _MEMORY_RUNS[: session.size(len(_MEMORY_RUNS), 1)]:
            text = f"task = '{task}'\nmodel = '{model}'\ninitial.x.uniform = [0, 2]\n"
            text += "solver = { t_end = 1, dt = 0.25 }\noutput.times = 'final'\n" * (task == "simulate")
            small, large = (
                _peak_mib(
                    f"{text}sampling.samples = {session.size(count, 100)}",
                    output,
                    f"--scheduler={client.scheduler.address}",
                )
                for count in (10**7, 10**8)
            )
            yield Row("client's memory", "decay", f"{task} into {output}: 10^8 members, MiB", large)
            yield Row("client's memory", "decay", f"{task} into {output}: that / 10^7's", large / small, at_most=1.2)
