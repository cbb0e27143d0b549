"""Work stops when nobody waits for it, never waits for its own thread, and shows that it is alive."""

import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_client, worker_client

from dengue_fast import simulate
from dengue_fast._execution import cluster, progress_display
from dengue_fast._progress import report_progress
from dengue_fast._tasks.simulate import SimulationJob
from dengue_kernels.compiling import cancelling
from support import LOGISTIC

KEYS = {"t_end": 1, "times": "final"}
PATIENCE = 30  # Seconds.


@pytest.fixture(scope="module")
def one_thread():
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard": False, "scheduler_kwargs": {"dashboard": False}}
    local |= {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as started:
        yield started


@pytest.fixture
def client(one_thread):
    with Client(one_thread) as connected:
        yield connected


def final_state(rate, how):
    if how == "seceded":
        with worker_client() as inner:
            return simulate(LOGISTIC, parameters={"r": rate}, client=inner, **KEYS).x.item()
    where = {"client": get_client()} if how == "client" else {}
    return simulate(LOGISTIC, parameters={"r": rate}, **where, **KEYS).x.item()


@pytest.mark.parametrize("how", ["default", "client", "seceded"])
def test_a_call_inside_a_task_that_has_the_only_thread(client, how):
    found = [future.result(4 * PATIENCE) for future in client.map(final_state, [1, 2], how=how)]
    assert found == pytest.approx(1 / (1 + 9 * np.exp([-1, -2])))


@pytest.fixture
def stopped(monkeypatch):
    """Makes each chunk press Ctrl-C and then poll its flag, as a kernel does. The event is set when that is raised."""
    event = threading.Event()

    def endless(*_):
        time.sleep(0.1)
        os.kill(os.getpid(), signal.SIGINT)
        deadline = time.monotonic() + PATIENCE
        while not cancelling.FLAG.get()[0] and time.monotonic() < deadline:
            time.sleep(0.01)
        if cancelling.FLAG.get()[0]:
            event.set()
        raise cancelling.Cancelled

    monkeypatch.setattr(SimulationJob, "compute", endless)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield event
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("lazy", [False, True])
def test_ctrl_c_stops_a_worker(client, stopped, lazy):
    with pytest.raises(KeyboardInterrupt):
        simulate(LOGISTIC, lazy=lazy, **KEYS).compute()
    assert stopped.wait(PATIENCE)
    assert client.submit(abs, -1).result(PATIENCE) == 1


@pytest.mark.parametrize("scheduler", ["threads", "synchronous"])
def test_ctrl_c_stops_a_lazy_result(stopped, scheduler):
    with pytest.raises(KeyboardInterrupt), dask.config.set(scheduler=scheduler):
        simulate(LOGISTIC, lazy=True, **KEYS).compute()
    assert stopped.wait(PATIENCE)


@pytest.mark.parametrize("on_cluster", [False, True])
def test_a_log_shows_what_a_slow_chunk_reports(request, on_cluster, monkeypatch, capsys):
    where = {"client": request.getfixturevalue("client")} if on_cluster else {"workers": 1}
    compute, seen, log = SimulationJob.compute, threading.Event(), ""

    def slow(job, start, stop):
        report_progress(0.5, "finding cycles")
        seen.wait(PATIENCE)
        return compute(job, start, stop)

    monkeypatch.setattr(SimulationJob, "compute", slow)
    monkeypatch.setattr(progress_display, "_FIRST_LINE_INTERVAL", 0.05)
    monkeypatch.setattr(cluster, "_PROGRESS_POLL", 0.05)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(simulate, LOGISTIC, parameters={"r": [1, 2, 3, 4]}, **where, **KEYS)
        while "(finding cycles)" not in log and not running.done():
            time.sleep(0.02)
            log += capsys.readouterr().err
        seen.set()
    running.result()
    assert any(line.startswith("50%: 2 of 4 members") and "(finding cycles)" in line for line in log.split("\n"))
    assert "\r" not in log
