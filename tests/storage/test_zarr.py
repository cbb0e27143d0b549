"""A Zarr store is the netCDF result in another form."""

import errno
import itertools
import math
import os
import shutil

import numpy as np
import pytest
import xarray as xr

from dengue_fast import InputError, RunError, basins, open_result, prcc, run, simulate
from dengue_fast._plots.figure import save_figure
from dengue_fast._runs import zarr_steps
from dengue_fast._storage import formats, tiles
from dengue_fast._storage.tiling import Tiling
from support import LOGISTIC, SIR

DRAWN = {"parameters": {"r": {"uniform": [1, 2]}}, "t_end": 1}


@pytest.fixture
def output(tmp_path):
    return tmp_path / "out.zarr"


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "_FEWEST_TILE_BYTES", 1)


def assert_same_bits(found, expected):
    xr.testing.assert_identical(found, expected)
    for name, variable in expected.variables.items():
        if variable.dtype.kind in "fib":
            assert (found[name].dtype, found[name].values.tobytes()) == (variable.dtype, variable.values.tobytes())


def break_off(sweep, output):
    """Run until the disk is full after three chunks."""
    compute, calls = zarr_steps.compute, itertools.count()

    def filling(*arguments):
        if next(calls) == 3:
            raise OSError(errno.ENOSPC, "No space left on device")
        return compute(*arguments)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(RunError, match=r"No space.*resumes"):
        patch.setattr(zarr_steps, "compute", filling)
        run(sweep, output, workers=1, chunk_size=25)


@pytest.mark.parametrize("shape", [(), (7,), (3, 5), (2, 1, 9), (4, 3, 2)])
def test_tiles_are_boxes_that_cover_each_offset_once(shape):
    offsets = np.arange(math.prod(shape)).reshape(shape)
    for most in range(1, offsets.size + 2):
        tiling, covered = Tiling(shape, most), []
        for index in range(tiling.count):
            corner = map(int, tiles.tile_file_name(tiling.position(index)).split("."))
            box = offsets[tuple(slice(at * width, (at + 1) * width) for at, width in zip(corner, tiling.tile_shape))]
            assert box.ravel().tolist() == list(range(*tiling.span(index)))
            assert {tiling.index_at(offset) for offset in box.ravel()} == {index}
            assert np.array_equal(offsets[tiling.box(index)], box)
            covered += box.ravel().tolist()
        assert covered == offsets.ravel().tolist()
        assert tiling.tile_size <= most


@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize("chunk_size", [None, 19])
def test_plain_xarray_reads_the_bits_of_the_netcdf_result(sweep, output, chunk_size):
    run(sweep, output.with_suffix(".nc"))
    expected = xr.load_dataset(output.with_suffix(".nc"))
    assert_same_bits(run(sweep, output, workers=2, chunk_size=chunk_size), expected)
    assert_same_bits(xr.open_zarr(output).load(), expected)
    assert_same_bits(open_result(output).load(), expected)
    assert sorted(os.listdir(output.parent)) == ["out.nc", "out.zarr", "sweep.toml"]


@pytest.mark.usefixtures("small_tiles")
def test_an_unfinished_store_opens_marked_and_resumes(sweep, output, caplog):
    break_off(sweep, output)
    assert not output.exists()
    partial, whole = open_result(output).compute(), run(sweep)
    assert 0 < partial.missing.sum() < partial.missing.size
    name = next(name for name in ("I_H", "growth_rate", "settling_time", "miss_bound") if name in whole)
    np.testing.assert_array_equal(partial[name], whole[name].where(~partial.missing))
    for damaged in sorted(output.parent.glob("*.partial/tiles-*/*/0*"))[:1]:
        damaged.write_bytes(bytes(damaged.stat().st_size))
    assert_same_bits(run(sweep, output, workers=2, chunk_size=11), whole)
    assert "Resuming" in caplog.text
    assert ("damaged" in caplog.text) == (whole.attrs["task"] != "stability")  # That writes all its tiles at the end.


def test_values_go_straight_to_their_tiles(output, monkeypatch):
    seal, held = zarr_steps.seal, []

    def measuring(site, *arguments):
        held.append(sum(path.stat().st_size for path in site.folder.iterdir() if path.is_file()))
        seal(site, *arguments)

    monkeypatch.setattr(zarr_steps, "seal", measuring)
    result = simulate(LOGISTIC, **DRAWN, samples=200_000, output=output, workers=1)
    assert held[0] < result.nbytes / 5


def test_what_takes_a_result_takes_a_store(output, tmp_path):
    (table := tmp_path / "t.csv").write_text("scenario,r\n" + "".join(f"é{n},{1 + n / 9}\n" for n in range(9)))
    result = simulate(LOGISTIC, table=table, t_end=1, times="final", output=output)
    assert result.x.values == pytest.approx(1 / (1 + 9 * np.exp(-result.r.values)))
    assert prcc(open_result(output), "x").prcc.item() == pytest.approx(1)
    save_figure(output, tmp_path / "out.png", None, [], {})
    assert (tmp_path / "out.png").stat().st_size
    xr.testing.assert_identical(run(output, tmp_path / "again.nc"), result)
    xr.testing.assert_identical(run(tmp_path / "again.nc", output, overwrite=True), result)


def test_a_single_member(output):
    for task in (simulate, basins):
        assert_same_bits(task(SIR, output=output, overwrite=True), task(SIR))


@pytest.mark.usefixtures("small_tiles")
def test_any_selection_reads_what_zarr_reads(output):
    simulate(
        LOGISTIC, parameters={"K": {"values": [1, 2]}, **DRAWN["parameters"]}, samples=50, output=output, chunk_size=7
    )
    ours, theirs = formats.read(output), xr.open_dataset(output, engine="zarr")
    for sample in (3, -1, slice(5, 45, 4), slice(None, None, -9), slice(0, 0), [49, 0, 7, 7, 6], []):
        for rest in ({}, {"K": 1, "time": [9, 2]}):
            assert_same_bits(ours.isel(sample=sample, **rest).load(), theirs.isel(sample=sample, **rest).load())


def test_coordinates_that_are_all_zero_are_stored(output):
    keys = {"parameters": {"r": [0]}, "times": [0]}
    assert_same_bits(simulate(LOGISTIC, **keys, output=output), simulate(LOGISTIC, **keys))


def test_only_a_result_is_ever_replaced(output):
    output.mkdir()
    simulate(LOGISTIC, output=output)
    with pytest.raises(InputError, match="exists"):
        simulate(LOGISTIC, output=output)
    shutil.rmtree(output)
    xr.Dataset({"x": 1}).to_zarr(output, zarr_format=2)
    with pytest.raises(InputError, match="no result of dengue-fast"):
        simulate(LOGISTIC, output=output, overwrite=True)
    with pytest.raises(InputError, match="not a result"):
        open_result(output)
    assert xr.open_zarr(output).x == 1


def test_a_store_that_was_replaced_or_lost_a_tile_says_so(output):
    simulate(LOGISTIC, **DRAWN, samples=4, output=output)
    earlier = open_result(output)
    simulate(LOGISTIC, **DRAWN, samples=4, seed=5, output=output, overwrite=True)
    with pytest.raises(RunError, match="replaced"):
        earlier.x.load()
    (output / "x" / "0.0").unlink()
    with pytest.raises(RunError, match="not whole"):
        open_result(output).x.load()
