"""Against real scheduler and worker processes, on loopback."""

import os
import socket
import subprocess
import sys
import time

import pytest
import xarray as xr
from distributed import Client

from dengue_fast import RunError, run
from dengue_fast._bundled import SWEEPS
from dengue_fast._execution.journal import Journal
from support import COMMAND, cli

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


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
        cluster.worker()
        yield cluster


@pytest.fixture
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster


def test_every_task_gives_the_same_bits_on_a_cluster(shared, sweep):
    expected = run(sweep)
    xr.testing.assert_identical(run(sweep, scheduler_file=shared.file, chunk_size=40), expected)
    with Client(scheduler_file=shared.file) as client:
        seen = client.run(lambda dask_worker: dask_worker.state.executed_count)
        xr.testing.assert_identical(run(sweep), expected)
        assert client.run(lambda dask_worker: dask_worker.state.executed_count) != seen
        xr.testing.assert_identical(run(sweep, lazy=True, chunk_size=60).compute(), expected)


def test_workers_join_late_and_die(cluster, tmp_path):
    (sweep := tmp_path / "s.toml").write_text(SWEEPS["outbreak"].read_text().replace("262_144", "30_000"))
    output = tmp_path / "out.nc"
    arguments = ["run", sweep, "-o", output, "--scheduler-file", cluster.file, "--chunk-size", "100"]
    with subprocess.Popen([*COMMAND, *arguments], stderr=subprocess.PIPE, text=True) as process:
        assert any("Waiting for workers" in line for line in process.stderr)
        first = cluster.worker()
        while len(Journal(output).ranges()) < 5:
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


def test_an_unreachable_scheduler(tmp_path):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        done = cli("run", SWEEPS["outbreak"], "-o", tmp_path / "out.nc", "--scheduler", address)
    assert done.returncode == 2
    assert f"Cannot reach the scheduler at {address}" in done.stderr
    assert "Traceback" not in done.stderr
    assert not os.listdir(tmp_path)
