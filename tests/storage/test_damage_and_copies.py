"""A damaged result never reads as if it were whole, and a sound copy of one always does."""

import json
import os
import shutil

import numpy as np
import pytest
import xarray as xr
import zarr

from dengue_fast import InputError, RunError, open_result, run, simulate
from dengue_fast._storage import tiles
from support import DATA, LOGISTIC

pytestmark = pytest.mark.filterwarnings("ignore:.*(format 3|Zarr V3)")
KEYS = {"times": [0, 1, 2], "start_date": "2024-01-01", "workers": 1, "chunk_size": 2}
DAYS = f'time_unit = "day"\n{LOGISTIC}'
RATES = xr.DataArray([0.5, 1, 2], {"place": ["a", "b", "é"]})


def make(output=None, rates=RATES):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tiles, "_FEWEST_TILE_BYTES", 1)
        return simulate(DAYS, parameters={"r": rates}, output=output, **KEYS)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    make(path := tmp_path_factory.mktemp("original") / "out.zarr")
    return path


@pytest.fixture(scope="module")
def expected():
    result = make()
    assert result.x.values == pytest.approx((1 / (1 + 9 * np.exp(-result.r * result.time))).values, rel=1e-6)
    return result


def is_refused(path):
    try:
        open_result(path).load(scheduler="synchronous").close()
    except (RunError, InputError) as error:
        assert str(path) in str(error)
        return True
    return False


def flip_a_bit(file, at=-1):
    data = bytearray(file.read_bytes())
    data[at] ^= 1
    file.write_bytes(data)


DAMAGE = {
    "gone": os.remove,
    "emptied": lambda file: os.truncate(file, 0),
    "cut short": lambda file: os.truncate(file, file.stat().st_size - 1),
    "longer": lambda file: os.truncate(file, file.stat().st_size + 8),
    "overwritten": lambda file: file.write_bytes(b"\1" * file.stat().st_size),
    "one bit": flip_a_bit,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_to_any_file_of_a_store_shows(original, expected, tmp_path, damage):
    store = shutil.copytree(original, tmp_path / "out.zarr")
    for file in sorted(path for path in store.rglob("*") if path.is_file()):
        sound = file.read_bytes()
        DAMAGE[damage](file)
        if not is_refused(store):
            assert file.name in (".zmetadata", ".zgroup", ".checksums"), file  # They add nothing to the values.
            xr.testing.assert_identical(open_result(store).load(), expected)
        file.write_bytes(sound)


def test_a_lost_file_shows_at_once(original, tmp_path):
    store = shutil.copytree(original, tmp_path / "out.zarr")
    (store / "status" / "1").unlink()
    with pytest.raises(RunError, match="not whole: status/1 is gone"):
        open_result(store)


@pytest.mark.parametrize("consolidated", [True, False])
def test_a_variable_that_is_gone_or_from_another_run(original, tmp_path, consolidated):
    make(tmp_path / "other.zarr", 2 * RATES)
    store = shutil.copytree(original, tmp_path / "out.zarr")
    if not consolidated:
        (store / ".zmetadata").unlink()
    shutil.rmtree(store / "x")
    assert is_refused(store)
    shutil.copytree(tmp_path / "other.zarr" / "x", store / "x")
    assert is_refused(store)


def test_tiles_that_have_changed_places_and_metadata_that_have_changed(original, tmp_path):
    store = shutil.copytree(original, tmp_path / "out.zarr")
    text = (store / ".zmetadata").read_text()
    for old, new in (("2024-01-01", "2025-01-01"), ('"C"', '"F"'), ("<f8", ">f8")):
        (store / ".zmetadata").write_text(text.replace(old, new))
        assert is_refused(store)
    (store / ".zmetadata").write_text(text)
    shutil.copy(store / "x" / "0.0", store / "x" / "1.0")
    assert is_refused(store)


FORMS = [
    {"zarr_format": 2},
    {"zarr_format": 2, "consolidated": False},
    {"zarr_format": 2, "encoding": {"x": {"compressors": None, "chunks": (2, 2)}, "status": {"compressors": None}}},
    {"zarr_format": 3},
    {"zarr_format": 3, "consolidated": False, "encoding": {"x": {"chunks": (1, 3), "shards": (3, 3)}}},
]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("order", "CF")
def test_a_result_saved_again_as_zarr(original, expected, tmp_path, form, order):
    for number, source in enumerate([open_result(original).load(), expected]):
        with zarr.config.set({"array.order": order}):
            source.to_zarr(copy := tmp_path / f"{number}.zarr", **form)
            xr.testing.assert_identical(open_result(copy).load(), expected)
    xr.testing.assert_identical(run(copy), expected)


def test_other_sound_copies(original, expected, tmp_path):
    open_result(original).to_zarr(tmp_path / "lazy.zarr")
    xr.open_zarr(original).to_zarr(tmp_path / "plain.zarr", zarr_format=2)
    open_result(original).load().to_netcdf(tmp_path / "copy.nc")
    open_result(tmp_path / "copy.nc").load().to_zarr(tmp_path / "back.zarr")
    shutil.copytree(original, tmp_path / "linked", copy_function=os.symlink)
    shutil.copytree(original, tmp_path / "littered.zarr")
    for name in (".DS_Store", "x/._0.0", "notes/readme.txt"):
        (tmp_path / "littered.zarr" / name).parent.mkdir(exist_ok=True)
        (tmp_path / "littered.zarr" / name).write_text("mine")
    for path in tmp_path.iterdir():
        xr.testing.assert_identical(open_result(path).load(), expected)


def test_a_part_of_a_result_and_a_result_with_a_variable_added(original, expected, tmp_path):
    part = {"place": [2, 0], "time": [0]}
    open_result(original).isel(part).to_zarr(tmp_path / "part.zarr", zarr_format=2)
    xr.testing.assert_identical(open_result(tmp_path / "part.zarr").load(), expected.isel(part))
    more = expected.assign(nothing=0 * expected.status)
    more[["nothing"]].drop_vars(["place", "r"]).to_zarr(shutil.copytree(original, tmp_path / "more.zarr"), mode="a")
    xr.testing.assert_equal(open_result(tmp_path / "more.zarr").load(), more)


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("damage", ["gone", "emptied", "cut short"])
def test_damage_to_a_copy(expected, tmp_path, zarr_format, damage):
    expected.to_zarr(store := tmp_path / "copy.zarr", zarr_format=zarr_format)
    for name in ("x", "time", "date", "place"):
        (file,) = (path for path in (store / name).rglob("[0-9]*") if path.is_file())
        sound = file.read_bytes()
        DAMAGE[damage](file)
        assert is_refused(store), name
        file.write_bytes(sound)


def test_the_users_setting_of_order_does_not_reach_a_store(expected, tmp_path):
    with zarr.config.set({"array.order": "F"}):
        make(store := tmp_path / "out.zarr")
    assert json.loads((store / "x" / ".zarray").read_text())["order"] == "C"
    xr.testing.assert_equal(xr.open_zarr(store).load(), expected)


@pytest.mark.parametrize("tile", ["x/1.0", "status/0", "r/0"])
@pytest.mark.parametrize("damage", ["gone", "cut short"])
def test_damage_to_a_store_without_checksums(tmp_path, tile, damage):
    store = shutil.copytree(DATA / "format_1" / "result.zarr", tmp_path / "out.zarr")
    DAMAGE[damage](store / tile)
    with pytest.raises(RunError, match="not whole"):
        open_result(store)


def test_damage_to_a_netcdf_file(expected, tmp_path):
    make(sound := tmp_path / "out.nc")
    for name in ("x", "r"):
        flip_a_bit(
            shutil.copy(sound, tmp_path / f"{name}.nc"), sound.read_bytes().index(expected[name].values.tobytes())
        )
        assert is_refused(tmp_path / f"{name}.nc")
    expected.to_netcdf(tmp_path / "classic.nc", format="NETCDF3_64BIT")
    xr.testing.assert_equal(open_result(tmp_path / "classic.nc").load(), expected)
    for name in ("out", "classic"):
        os.truncate(cut := shutil.copy(tmp_path / f"{name}.nc", tmp_path / f"cut_{name}.nc"), cut.stat().st_size - 8)
        assert is_refused(cut)


def test_an_old_zarr_is_refused_before_the_run(original, tmp_path, monkeypatch):
    monkeypatch.setattr(zarr, "__version__", "2.18.7")
    for attempt in (lambda: make(tmp_path / "out.zarr"), lambda: open_result(original)):
        with pytest.raises(InputError, match=r"2\.18\.7.*pip install 'zarr>=3'"):
            attempt()
    assert not os.listdir(tmp_path)
