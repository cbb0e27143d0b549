import errno
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from dengue_fast import InputError, RunError, open_result, run, simulate
from dengue_fast._bundled import SWEEPS
from dengue_fast._storage.chunk_store import ChunkStore
from dengue_fast._storage.journal import Journal
from support import COMMAND, LOGISTIC, cli


@pytest.fixture
def output(tmp_path):
    return tmp_path / "out.nc"


def parts(output):
    return sorted(Journal(output).folder.glob("*-*.npz"))


def break_off(sweep, output, **options):
    """Run until the disk is full after three chunks."""
    write = ChunkStore.save_part

    def filling(store, job, part):
        if len(parts(output)) == 3:
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(store, job, part)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(RunError, match=r"No space.*resumes"):
        patch.setattr(ChunkStore, "save_part", filling)
        run(sweep, output, workers=1, chunk_size=25, **options)


def test_resuming_repeats_only_what_is_missing_or_damaged(sweep, output, monkeypatch, caplog):
    break_off(sweep, output)
    assert not output.exists()
    kept, damaged = parts(output)[:2], parts(output)[2]
    data = bytearray(damaged.read_bytes())
    data[200] ^= 1
    damaged.write_bytes(data)
    stored, written, write = [path.stem for path in kept], [], ChunkStore.save_part
    monkeypatch.setattr(ChunkStore, "save_part", lambda *args: written.append(args[2]) or write(*args))
    xr.testing.assert_identical(run(sweep, output, workers=2, chunk_size=11), run(sweep))
    assert sum(part.stop - part.start for part in written) == 150 - 25 * len(stored)
    assert "damaged" in caplog.text
    assert not Journal(output).folder.exists()


def test_an_unfinished_run_opens_with_the_rest_marked(sweep, output):
    break_off(sweep, output)
    partial, whole = open_result(output).compute(), run(sweep)
    assert 0 < partial.missing.sum() < partial.missing.size
    name = next(name for name in ("I_H", "growth_rate", "settling_time", "miss_bound") if name in whole)
    np.testing.assert_array_equal(partial[name], whole[name].where(~partial.missing))


def test_a_changed_sweep_is_refused_and_a_new_comment_is_not(sweep, output):
    break_off(sweep, output)
    text = sweep.read_text()
    sweep.write_text(text.replace("0.08", "0.07"))
    with pytest.raises(InputError, match="has changed"):
        run(sweep, output)
    assert len(parts(output)) == 3
    sweep.write_text("# A note.\n" + text, newline="\r\n")
    assert run(sweep, output).C_HV[0] == 0.08


def test_a_changed_model_or_table_is_refused(tmp_path, output):
    (model := tmp_path / "m.toml").write_text(cli("models", "treatment").stdout)
    (table := tmp_path / "t.csv").write_text("B\n" + "0.5\n" * 100)
    (sweep := tmp_path / "s.toml").write_text('task = "simulate"\nmodel = "m.toml"\ntable = "t.csv"')
    break_off(sweep, output)
    for path, old, new in ((model, "0.013", "0.014"), (table, "0.5", "0.6")):
        text = path.read_text()
        path.write_text(text.replace(old, new, 1))
        with pytest.raises(InputError, match="has changed"):
            run(sweep, output)
        path.write_text(text)


def test_an_older_result_survives_a_failed_overwrite(sweep, output):
    output.write_text("older")
    break_off(sweep, output, overwrite=True)
    assert output.read_text() == "older"


def test_a_run_that_was_killed_while_tidying_up_just_finishes(sweep, output):
    run(sweep, output)
    Journal(output).folder.mkdir()
    run(sweep, output)
    assert not Journal(output).folder.exists()


@pytest.fixture
def long_sweep(tmp_path):
    (path := tmp_path / "long.toml").write_text(SWEEPS["outbreak"].read_text().replace("262_144", "40_000"))
    return path


def test_signals_and_a_second_run(long_sweep, output):
    arguments = ["run", str(long_sweep), "-o", str(output), "--workers", "1"]
    for number, status in ((signal.SIGINT, 130), (signal.SIGTERM, 130), (signal.SIGKILL, -9)):
        before = len(parts(output))
        with subprocess.Popen(
            [*COMMAND, *arguments, "--chunk-size", "16"], stderr=subprocess.PIPE, text=True
        ) as process:
            while len(parts(output)) < before + 3:
                assert process.poll() is None
                time.sleep(0.01)
            process.send_signal(signal.SIGSTOP)
            with pytest.raises(InputError, match="Another run"):
                run(long_sweep, output)
            process.send_signal(number)
            process.send_signal(signal.SIGCONT)
            assert "Traceback" not in process.communicate()[1]
        assert process.returncode == status
        assert not output.exists()
    assert "Resuming" in cli(*arguments).stderr
    xr.testing.assert_identical(xr.load_dataset(output), run(long_sweep))


def test_a_disk_that_fills_while_the_result_is_written(long_sweep, output):
    expected = run(long_sweep)
    arguments = ["run", long_sweep, "-o", output, "--chunk-size", 5000]
    failed = cli(*arguments, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2**20, 2**20)))
    assert (failed.returncode, len(parts(output)), output.exists()) == (1, 8, False)
    assert "resumes" in failed.stderr
    assert "Traceback" not in failed.stderr
    xr.testing.assert_identical(run(long_sweep, output), expected)


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_draft_that_could_not_be_finished_holds_no_disk_space(output):
    keys = {"parameters": {"r": np.linspace(1, 2, 2000)}, "t_end": 1, "chunk_size": 200, "workers": 1}
    simulate(LOGISTIC, **keys)  # The compile cache is written before the limit.
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2**20, limits[1]))
    try:
        with pytest.raises(RunError, match="resumes"):
            simulate(LOGISTIC, output=output, **keys)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    links = [link for link in Path("/proc/self/fd").iterdir() if link.is_symlink()]
    assert sum(link.stat().st_size for link in links if str(link.readlink()).endswith(".tmp (deleted)")) == 0
