"""Series from netCDF files and xarray."""

import os

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from dengue_fast import InputError, simulate
from series_support import dates, knots, taken, values_at
from support import GROWTH

GAP = np.ma.masked_array([25.0, 26, 0, 28], [0, 0, 1, 0])
PACKED = {"scale_factor": 0.01, "add_offset": 20.0}


def write(path, values, kind="f4", attributes=None, times=None, time=None, form="NETCDF3_CLASSIC", length=None):
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.createDimension("time", length)
        file.createVariable("time", "f8", ("time",)).setncatts(time or {"units": "days since 2020-01-01"})
        file.createVariable("tas", kind, ("time",)).setncatts(attributes or {})
        file["time"][:], file["tas"][:] = np.arange(len(values)) if times is None else times, values
    return path


@pytest.mark.parametrize(
    ("kind", "attributes", "values"),
    [
        ("f4", {}, GAP),
        ("i2", PACKED, GAP),
        ("i4", {}, GAP),
        ("f4", {"valid_range": np.float32([-50, 60])}, GAP.filled(-77)),
        ("f4", {"valid_max": np.float32(60)}, GAP.filled(61)),
        ("i2", PACKED | {"valid_min": np.int16(0)}, GAP.filled(19)),
        ("f4", {"missing_value": np.float32(-7.7)}, GAP.filled(-7.7)),
    ],
)
def test_what_netcdf4_masks_is_missing(tmp_path, kind, attributes, values):
    path = write(tmp_path / "t.nc", values, kind, attributes)
    with netCDF4.Dataset(path) as file:
        assert file["tas"][:].mask.tolist() == GAP.mask.tolist()
    opened = [{"values": xr.load_dataarray(path, decode_cf=decodes)} for decodes in (True, False)]
    for source in [{"file": path}, *opened]:
        assert knots(taken(source | {"gaps": "interpolate"}))[1] == pytest.approx([25, 26, 27, 28])


def test_the_range_of_unsigned_bytes_is_unsigned_too(tmp_path):
    attributes = {"_Unsigned": "true", "valid_range": np.int8([0, -6])}
    path = write(tmp_path / "t.nc", np.uint8([200, 253, 210]).view("i1"), "i1", attributes)
    assert knots(taken({"file": path, "gaps": "interpolate"}))[1] == [200, 205, 210]


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"])
@pytest.mark.parametrize("length", [None, 3])
def test_a_file_that_is_cut_short_is_refused(tmp_path, form, length):
    path = write(tmp_path / "t.nc", [25, 26, 27], "i2", {"long_name": "odd"}, form=form, length=length)
    assert knots(taken(path))[1] == [25, 26, 27]
    os.truncate(path, path.stat().st_size - 3)
    with pytest.raises(InputError, match=r"cut short|is whole"):
        taken(path)


@pytest.mark.parametrize(
    ("units", "calendar", "times", "expected"),
    [
        ("days since 0001-01-01", "noleap", [0, 59], ["0001-01-01", "0001-03-01"]),
        ("days since 0000-01-01", "noleap", [0, 59], ["0001-01-01", "0001-03-01"]),
        ("days since 1800-01-01 00:00:0.0", "standard", [-657_073, -657_042], ["0001-01-01", "0001-02-01"]),
        ("days since 2299-01-01", "standard", [0, 365], ["2299-01-01", "2300-01-01"]),
        ("days since 2299-01-01", "360_day", [0, 359], ["2299-01-01", "2299-12-31"]),
        ("days since 2021-02-28", "all_leap", [0, 1, 2], ["2021-02-28", "2021-03-01"]),
        ("hours since 1900-01-01 06:00", "julian", [0, 18], ["1900-01-01T06:00", "1900-01-02"]),
        ("months since 1960-01-01", "standard", [1, 14], ["1960-02-01", "1961-03-01"]),
        ("months since 1960-01-01", "360", [3.5, 4], ["1960-04-16", "1960-05-01"]),
        ("years since 2000-07-01", "gregorian", [0, 1], ["2000-07-01", "2001-07-01"]),
        ("weeks since 2020-01-01", "proleptic_gregorian", [0, 1], ["2020-01-01", "2020-01-08"]),
        ("seconds since 1970-01-01T00:00:00Z", "standard", [0, 86_400], ["1970-01-01", "1970-01-02"]),
    ],
)
def test_every_calendar_and_year(tmp_path, units, calendar, times, expected):
    path = write(tmp_path / "t.nc", np.ones(len(times)), times=times, time={"units": units, "calendar": calendar})
    assert dates(taken(path)) == expected


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "all_leap"])
def test_a_models_calendar_is_converted_as_xarray_does(calendar, caplog):
    days = xr.date_range("2019-12-01", periods=800, calendar=calendar, use_cftime=True)
    array = xr.DataArray(np.linspace(20, 30, 800), {"time": days})
    expected = array.convert_calendar("standard", align_on="year", use_cftime=False)
    found = taken(array)
    assert dates(found) == expected.time.dt.strftime("%Y-%m-%d").values.tolist()
    assert knots(found)[1] == expected.values.tolist() and not caplog.text


def test_a_climatology_of_the_year_1_keeps_its_seasons(tmp_path):
    path = write(tmp_path / "t.nc", np.arange(365), time={"units": "days since 0001-01-01", "calendar": "noleap"})
    assert values_at(taken({"file": path, "repeat": 365}), [100, 465]).tolist() == [[100, 100]]
    assert values_at(taken({"file": path, "repeat": 365}, start_date="2021-02-01"), 0) == 31


def test_the_units_of_a_time_coordinate_are_converted(tmp_path):
    assert knots(taken(write(tmp_path / "t.nc", [1, 2], times=[0, 36], time={"units": "hours"})))[0] == [0, 1.5]


def test_select_picks_along_dimensions(tmp_path):
    grid = {"time": pd.date_range("2024-01-01", periods=2), "expver": ["0001", "0005"], "lat": np.float32([1.1, 1.2])}
    array = xr.DataArray(np.arange(8.0).reshape(2, 2, 2), grid, name="t2m").assign_coords(site=("lat", ["a", "b"]))
    array.to_netcdf(tmp_path / "t.nc")
    for source in ({"file": tmp_path / "t.nc"}, {"values": array}, {"values": array.to_dataset()}):
        assert knots(taken(source | {"select": {"expver": 1, "lat": 1.2}}))[1] == [1, 5]
        assert knots(taken(source | {"select": {"expver": ["0005", 1], "site": "a"}}))[1] == [[2, 6], [0, 4]]
        with pytest.raises(InputError, match=r"no lat 1\.16.*nearest is 1\.2"):
            taken(source | {"select": {"lat": 1.16}})


def test_times_may_span_two_dimensions():
    array = xr.DataArray([[1, 2], [3, 4]], {"year": [2020, 2021], "month": [1, 7]})
    found = taken({"values": array, "time": ["year", "month"]})
    assert dates(found) == ["2020-01-01", "2020-07-01", "2021-01-01", "2021-07-01"] and knots(found)[1] == [1, 2, 3, 4]


def test_the_labels_of_a_long_frame_pair_with_those_that_xarray_makes():
    rows = pd.DataFrame({"time": [0, 1] * 2, "town": ["Suva", "Suva", "Nadi", "Nadi"], "r": [1.0, 1.0, 2.0, 2.0]})
    k = xr.DataArray([3.0, 5.0], {"town": ["Nadi", "Suva"]})
    for series in ({"values": rows, "dimension": "town"}, rows.set_index(["town", "time"]).r):
        result = simulate(GROWTH, series={"r": series}, parameters={"k": k}, times=[1])
        assert np.log(result.x.values.ravel()) == pytest.approx([6, 5], rel=1e-5)
