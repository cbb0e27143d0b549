"""What releases stored in format 1 still opens and resumes."""

import shutil

import numpy as np
import pytest
import xarray as xr

from dengue_fast import open_result, run
from dengue_fast._job import REVISION
from support import DATA, names

STORED = DATA / "format_1"
ZARR_SAMPLES_REVISION = 2


def logistic(result):
    return (1 / (1 + 9 * np.exp(-result.r * result.time))).values


@pytest.mark.parametrize("name", ["result.nc", "result.zarr"])
def test_a_stored_result(name):
    result = open_result(STORED / name).load()
    assert result.attrs["format_version"] == 1
    assert result.x.values == pytest.approx(logistic(result), rel=1e-6)
    assert set(np.ravel(names(result.status))) == {"ok"}
    xr.testing.assert_allclose(run(STORED / name), result, rtol=1e-6)


@pytest.mark.parametrize("task", ["simulate", "equilibria", "basins", "stability"])
def test_an_unfinished_run_into_netcdf(task, tmp_path, caplog):
    shutil.copytree(STORED / f"{task}.nc.partial", tmp_path / "out.nc.partial")
    assert open_result(tmp_path / "out.nc").missing.values.ravel().tolist() == [False, True]
    result = run(tmp_path / "out.nc.partial", tmp_path / "out.nc")
    assert "1 stored chunk(s) are from another version" in caplog.text
    assert result.R0.values == pytest.approx(result.beta.values / 0.25)
    xr.testing.assert_allclose(result, run(tmp_path / "out.nc"), rtol=1e-5)


def look_and_resume(task, folder, caplog):
    """The unfinished run, which has the first two of its four members, and its result."""
    shutil.copytree(STORED / f"{task}.zarr.partial", folder / "out.zarr.partial")
    unfinished = open_result(folder / "out.zarr").load()
    assert unfinished.missing.values.ravel().tolist() == [False, False, True, True]
    result = run(folder / "out.zarr.partial", folder / "out.zarr")
    notice = "Resuming: 2 of 4" if REVISION == ZARR_SAMPLES_REVISION else "1 stored chunk(s) are from another version"
    assert notice in caplog.text
    assert [path.name for path in folder.iterdir()] == ["out.zarr"]
    return unfinished, result


def test_an_unfinished_simulation_into_zarr(tmp_path, caplog):
    unfinished, result = look_and_resume("simulate", tmp_path, caplog)
    assert unfinished.x.values[:2] == pytest.approx(logistic(result)[:2], rel=1e-6)
    assert result.x.values == pytest.approx(logistic(result), rel=1e-6)


def test_unfinished_basins_into_zarr(tmp_path, caplog):
    unfinished, result = look_and_resume("basins", tmp_path, caplog)
    assert names(unfinished.outcome) == [["endemic"] * 2, ["missing"] * 2]
    assert names(result.outcome) == [["endemic"] * 2] * 2
    assert result.attractor_S.values[:, 0] == pytest.approx(0.25 / result.beta.values)
