import dask
import numpy as np
import pytest
import xarray as xr

from dengue_fast import InputError, RunError, basins, matches, open_result, run, simulate
from dengue_fast._bundled import SWEEPS
from support import LOGISTIC, SIR


def test_the_same_bits_for_any_chunks_and_workers(sweep):
    whole = run(sweep, workers=1)
    for chunk_size, workers in ((7, 2), (64, 3), (149, 1)):
        xr.testing.assert_identical(run(sweep, workers=workers, chunk_size=chunk_size), whole)


def test_cycles_have_the_same_bits_and_order_in_any_chunks(tmp_path):
    (path := tmp_path / "duffing.toml").write_text(SWEEPS["duffing"].read_text().replace("10_000", "60"))
    xr.testing.assert_identical(run(path, chunk_size=1), run(path))


def test_file_memory_lazy_and_rerun_agree(sweep, tmp_path):
    whole = run(sweep)
    run(sweep, tmp_path / "out.nc", chunk_size=37)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.nc", "sweep.toml"]
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out.nc"), whole)
    assert all(variable.attrs["long_name"] for variable in whole.variables.values())

    def refuse(*_, **__):
        raise AssertionError("computed too early")

    with dask.config.set(scheduler=refuse):
        lazies = [run(sweep, lazy=True, chunk_size=20), open_result(tmp_path / "out.nc")]
    for lazy in lazies:
        assert all(variable.chunks is not None for variable in lazy.data_vars.values())
        xr.testing.assert_identical(lazy.compute(), whole)
    sweep.unlink()
    xr.testing.assert_identical(run(tmp_path / "out.nc"), whole)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_single_member(tmp_path, lazy):
    for task in (simulate, basins):
        stored = task(SIR, output=tmp_path / f"{task.__name__}.nc")
        xr.testing.assert_identical(stored, task(SIR, lazy=lazy).compute())


def test_time_reads_back_as_numbers(tmp_path):
    simulate(SIR, summaries=["I"], output=tmp_path / "out.nc")
    result = xr.load_dataset(tmp_path / "out.nc", decode_timedelta=True)
    assert result.time.values == pytest.approx(np.linspace(0, 365, 101))
    assert result.I_peak_time.dtype == float
    assert result.status.dtype == np.int8


def test_an_existing_file_is_kept_unless_overwritten(tmp_path):
    held = simulate(SIR, output=(path := tmp_path / "out.nc")).load()
    with pytest.raises(InputError, match="exists"):
        simulate(SIR, output=path, t_end=1)
    xr.testing.assert_identical(xr.load_dataset(path), held)
    assert simulate(SIR, output=path, t_end=1, overwrite=True).time[-1] == 1


def test_what_cannot_fit_is_refused(tmp_path):
    huge = {"parameters": {"beta": {"uniform": [0, 1]}}, "samples": 10**13}
    with pytest.raises(InputError, match="of memory is free"):
        simulate(SIR, **huge)
    with pytest.raises(InputError, match="of disk space"):
        simulate(SIR, output=tmp_path / "out.nc", **huge)
    assert not list(tmp_path.iterdir())


def test_other_files_are_refused(tmp_path):
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "other.nc")
    xr.Dataset({"x": 1}, attrs={"format_version": 99, "task": "basins"}).to_netcdf(tmp_path / "later.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "other.nc").read_bytes()[:200])
    for reader in (open_result, run):
        for name, message in (("other", "not a result"), ("cut", "damaged"), ("later", "Upgrade")):
            with pytest.raises(InputError, match=message):
                reader(tmp_path / f"{name}.nc")


def test_matches_names_the_nearest_category():
    with pytest.raises(InputError, match="Did you mean 'inaccurate'"):
        matches(simulate(SIR).status, "inacurate")


def test_a_dataset_never_shows_the_run_that_replaced_its_file(tmp_path, monkeypatch):
    keys = {"t_end": 1, "times": "final", "output": tmp_path / "out.nc", "overwrite": True}
    small = simulate(LOGISTIC, parameters={"r": [1, 2]}, **keys)
    monkeypatch.setattr("dengue_fast._api._SMALL", 0)
    large = simulate(LOGISTIC, parameters={"r": [1, 2]}, **keys)
    opened = open_result(keys["output"])
    simulate(LOGISTIC, parameters={"r": [3, 4]}, **keys)
    for result in (small, opened):
        assert result.x.values == pytest.approx(1 / (1 + 9 * np.exp([-1, -2])))
    assert open_result(keys["output"]).x.values == pytest.approx(1 / (1 + 9 * np.exp([-3, -4])))
    with pytest.raises(RunError, match="replaced"):
        large.x.load()
