"""Against real scheduler and worker processes, on loopback."""

import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import pytest
import xarray as xr
from distributed import Client, get_task_stream

from dengue_fast import InputError, RunError, run, simulate
from dengue_fast._bundled import SWEEPS
from dengue_fast._execution import census
from dengue_fast._storage.journal import Journal
from support import COMMAND, LOGISTIC, cli

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

# What a worker on another version of Python cannot take: code, and paths.
OTHER_PYTHON = """
import cloudpickle.cloudpickle, sys
def refuse(event, about):
    if event == "pickle.find_class" and (about[0].startswith("pathlib") or about[1] == "_make_function"):
        raise SystemError(about)
sys.addaudithook(refuse)
"""
DRAWN = {"parameters": {"r": {"uniform": [1, 2]}}, "times": "final", "progress": False}


class Cluster:
    def __init__(self, folder):
        self.folder, self.file, self.processes = folder, folder / "scheduler.json", []
        self.scheduler = self._start("scheduler", "--port", "0")

    def _start(self, *arguments, prelude=""):
        code = f"{prelude}\nfrom dask.__main__ import main\nmain()"
        command = [sys.executable, "-c", code, *arguments, *LOOPBACK, "--scheduler-file", self.file]
        self.processes.append(subprocess.Popen(command, cwd=self.folder, stderr=subprocess.DEVNULL))
        return self.processes[-1]

    def worker(self, prelude=""):
        return self._start("worker", "--nthreads", "1", "--no-nanny", prelude=prelude)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        cluster.worker(prelude=OTHER_PYTHON)
        yield cluster


@pytest.fixture
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster


def test_every_task_gives_the_same_bits_on_a_cluster(shared, sweep, tmp_path):
    expected = run(sweep)
    xr.testing.assert_identical(run(sweep, scheduler_file=shared.file, chunk_size=40), expected)
    with Client(scheduler_file=shared.file) as client:
        with get_task_stream(client) as tasks:
            xr.testing.assert_identical(run(sweep, tmp_path / "out.zarr"), expected)
        assert tasks.data
        xr.testing.assert_identical(run(sweep, lazy=True, chunk_size=60).compute(), expected)


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_worker_that_has_another_folder_under_that_path_is_noticed_first(shared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (shared.folder / "out.zarr.partial").mkdir()
    with Client(scheduler_file=shared.file) as client:
        client.wait_for_workers(1)
        with pytest.raises(InputError, match=r"cannot see.*OUT\.nc"):
            simulate(LOGISTIC, output="/proc/self/cwd/out.zarr")
        assert not os.listdir(tmp_path)
        assert simulate(LOGISTIC, output="/proc/self/cwd/out.nc").x.size


def test_an_adaptive_cluster_is_shown_the_work_and_a_closed_client_ends_the_run(shared, tmp_path):
    with ThreadPoolExecutor(1) as pool, Client(scheduler_file=shared.file, set_as_default=False) as client:
        keys = {"samples": 10**7, "t_end": 100, "dt": 0.001, "output": tmp_path / "out.zarr", "client": client}
        running = pool.submit(simulate, LOGISTIC, **DRAWN, **keys)
        while client.sync(client.scheduler.adaptive_target) < 20:
            assert not running.done()
            time.sleep(0.2)
        client.close()
        with pytest.raises(RunError, match=r"Lost the Dask scheduler.*resumes"):
            running.result(60)


def test_no_wait_for_a_cluster_is_silent_or_endless(cluster, monkeypatch, caplog):
    monkeypatch.setattr(census, "_FIRST_NOTICE", 0.5)
    with (
        Client(scheduler_file=cluster.file) as client,
        dask.config.set({"distributed.scheduler.no-workers-timeout": "2s"}),
    ):
        with pytest.raises(RunError, match="no worker for 2s"):
            simulate(LOGISTIC)
        assert "Waiting for workers" in caplog.text
        assert "has 0 thread" in caplog.text
        cluster.scheduler.send_signal(signal.SIGSTOP)
        try:
            with pytest.raises(RunError, match="check that it still runs"):
                simulate(LOGISTIC, client=client)
        finally:
            cluster.scheduler.send_signal(signal.SIGCONT)
        assert "does not answer" in caplog.text


def test_workers_join_late_and_die(cluster, tmp_path):
    (sweep := tmp_path / "s.toml").write_text(SWEEPS["outbreak"].read_text().replace("262_144", "30_000"))
    output = tmp_path / "out.nc"
    arguments = ["run", sweep, "-o", output, "--scheduler-file", cluster.file, "--chunk-size", "100"]
    with subprocess.Popen([*COMMAND, *arguments], stderr=subprocess.PIPE, text=True) as process:
        assert any("Waiting for workers" in line for line in process.stderr)
        first = cluster.worker()
        while len(list(Journal(output).folder.glob("*-*.npz"))) < 5:
            assert process.poll() is None
            time.sleep(0.01)
        first.kill()
        assert not output.exists()
        cluster.worker()
        process.communicate(timeout=120)
    assert process.returncode == 0
    xr.testing.assert_identical(xr.load_dataset(output), run(sweep))


def test_a_worker_with_another_version(cluster):
    cluster.worker(prelude="import dengue_fast; dengue_fast.__version__ = '0.0.1'")
    with pytest.raises(RunError, match=r"has dengue-fast 0\.0\.1"):
        run(SWEEPS["outbreak"], scheduler_file=cluster.file)


def test_text_in_place_of_a_client():
    with pytest.raises(InputError, match="an address as scheduler"):
        simulate(LOGISTIC, client="scheduler.json")


def test_an_unreachable_scheduler(tmp_path):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        done = cli("run", SWEEPS["outbreak"], "-o", tmp_path / "out.nc", "--scheduler", address)
    assert done.returncode == 2
    assert f"Cannot reach the scheduler at {address}" in done.stderr
    assert "Traceback" not in done.stderr
    assert not os.listdir(tmp_path)
