"""Folders and file systems as users really have them."""

import errno
import fcntl
import os
import shutil
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr

from dengue_fast import InputError, RunError, open_result, run, simulate
from dengue_fast._storage import claim
from support import COMMAND, DATA, LOGISTIC, cli

EACH_FORMAT = pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
SWEEP = """
task = "simulate"
model = "model.toml"
parameters.r = { uniform = [1, 2] }
sampling.samples = 2000
solver = { t_end = 1, dt = 0.01 }
output.times = "final"
"""


def write_sweep(folder):
    folder.mkdir(exist_ok=True)
    (folder / "model.toml").write_text(LOGISTIC)
    (folder / "sweep.toml").write_text(SWEEP)
    return folder / "sweep.toml"


def assert_logistic(result):
    assert result.x.values == pytest.approx(1 / (1 + 9 * np.exp(-result.r.values)))


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs LD_PRELOAD and a compiler")
@pytest.mark.parametrize(("name", "error"), [("out.nc", errno.ENOLCK), ("out.zarr", errno.ENOSYS)])
def test_without_locks_another_node_finishes_a_killed_run(tmp_path, name, error):
    sweep = write_sweep(folder := tmp_path / "no-locks")
    subprocess.run(["cc", "-shared", "-fPIC", "-o", tmp_path / "shim.so", DATA / "no_locks.c"], check=True)
    node = os.environ | {"LD_PRELOAD": str(tmp_path / "shim.so"), "FLOCK_ERRNO": str(error)}
    node["DENGUE_FAST_CACHE"] = str(folder / "cache")
    arguments = ["run", sweep, "-o", folder / name, "--chunk-size", "4"]
    with subprocess.Popen([*COMMAND, *arguments], env=node | {"NODE_NAME": "a"}, stderr=subprocess.DEVNULL) as first:
        while not any(folder.glob("*.partial/0-*.npz")):
            assert first.poll() is None
            time.sleep(0.005)
        first.send_signal(signal.SIGKILL)
    second = cli(*arguments[:4], env=node | {"NODE_NAME": "b"}, timeout=120)
    assert second.returncode == 0, second.stderr
    assert all(notice in second.stderr for notice in ("has no locks", "A run on a was writing", "Resuming"))
    assert_logistic(open_result(folder / name))


@pytest.fixture
def node(tmp_path, monkeypatch):
    """Makes a claim in the name of a host, on a file system without locks."""

    def no_locks(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    def claim_of(host):
        monkeypatch.setattr(socket, "gethostname", lambda: host)
        return claim.Claim(tmp_path, tmp_path / "out.nc")

    monkeypatch.setattr(fcntl, "flock", no_locks)
    monkeypatch.setattr(claim, "_BEAT", 0.05)
    return claim_of


@pytest.mark.parametrize("second", ["a", "b"])
def test_without_locks_a_live_run_is_not_disturbed(node, second):
    with node("a").held() as first:
        with pytest.raises(InputError, match=r"Another run \(process \d+ on a\)"), node(second).held():
            pass
        first.check()


def test_a_run_that_was_held_up_stops_when_another_has_taken_over(node, monkeypatch):
    monkeypatch.setattr(claim, "_SILENCE", 0)
    with node("a").held() as first, node("b").held() as second:
        time.sleep(0.2)  # Some beats of both.
        with pytest.raises(RunError, match="taken over"):
            first.check()
        second.check()


@pytest.mark.skipif(sys.platform != "linux", reason="others refuse such names")
@EACH_FORMAT
def test_a_folder_whose_name_is_not_utf8(tmp_path, name):
    sweep = write_sweep(folder := tmp_path / os.fsdecode(b"r\xe9sultats"))
    assert_logistic(run(sweep, folder / name))
    assert_logistic(open_result(folder / name))
    assert_logistic(run(folder / name))


@EACH_FORMAT
@pytest.mark.parametrize("own", ["notes.txt", "0-10.npz", "recipe.npz", "lock", "owner", "result.tmp", "a/b.txt"])
def test_a_users_folder_with_the_name_of_an_unfinished_run_is_kept(tmp_path, name, own):
    (file := tmp_path / f"{name}.partial" / own).parent.mkdir(parents=True)
    with file.open("wb") as opened:
        np.savez(opened, x=[1, 2])
    before = file.read_bytes(), sorted(tmp_path.rglob("*"))
    for overwrite in (False, True):
        with pytest.raises(InputError, match="is not an unfinished run"):
            simulate(LOGISTIC, output=tmp_path / name, overwrite=overwrite)
    assert (file.read_bytes(), sorted(tmp_path.rglob("*"))) == before


def test_what_a_user_put_into_an_unfinished_run_is_kept(tmp_path):
    shutil.copytree(DATA / "format_1" / "simulate.nc.partial", folder := tmp_path / "out.nc.partial")
    (folder / "notes.txt").write_text("mine")
    simulate(LOGISTIC, output=tmp_path / "out.nc", overwrite=True)
    assert (folder / "notes.txt").read_text() == "mine"
    assert not list(folder.glob("*.npz"))


THREADS = """
import sys, dengue_fast
from concurrent.futures import ThreadPoolExecutor

def work(number):
    output = f"{number}.nc"
    dengue_fast.simulate("model.toml", parameters={"r": [number, 1]}, t_end=1, output=output, workers=1)
    assert dengue_fast.open_result(output).compute().r[0] == number  # It is left for the collector to close.

sys.setswitchinterval(1e-5)
list(ThreadPoolExecutor(4).map(work, range(2, 42)))
"""


def test_runs_into_files_from_four_threads(tmp_path):
    write_sweep(tmp_path)
    subprocess.run([sys.executable, "-c", THREADS], cwd=tmp_path, check=True, timeout=240)
    assert xr.load_dataset(tmp_path / "41.nc").r[0] == 41
