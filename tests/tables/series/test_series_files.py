"""The files of series, as people save them."""

import datetime
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

from dengue_fast import InputError
from dengue_fast._model.keys import SeriesKeys
from dengue_fast._tables.series import missing
from dengue_fast._tables.series.reading import read_series

DAYS, VALUES = ["2014-01-12", "2014-01-13", "2014-01-14"], [25.5, 26.0, 24.25]


def load(path, **given):
    keys = SeriesKeys(**given)
    found = missing.without_empty_ends(read_series(path, "T", keys, "test"), "T", keys)
    found = missing.without_incomplete_columns(found, "T", keys, slice(0, None))
    times = found.times.astype("M8[D]").astype(str) if found.times.dtype.kind == "M" else found.times
    return times.tolist(), found.values.tolist()


@pytest.fixture
def read(tmp_path):
    def read(text, **keys):
        (tmp_path / "climate.csv").write_bytes(text.encode())
        return load(tmp_path / "climate.csv", **keys)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "date,tmean\n2014-01-12,25.5\n2014-01-13,26\n2014-01-14,24.25\n",
        "2014-01-12,25.5\n2014-01-13,26\n2014-01-14,24.25",
        "Week,Date,T\r2,2014-01-12,25.5\r3,2014-01-13,26\r3,2014-01-14,24.25\r",
        "Station 12, 2014\n\nDatum;Temp\n12.01.2014;25,5\n13.01.2014;26\n14.01.2014;24,25\n",
        "date\tT\n\tdeg C\n1/12/2014\t25.5\n1/13/2014\t26\n1/14/2014\t24.25\nSource: our own\n",
        "date,T\n12 Jan 2014,25.5\n13-Jan-14,26\n14 January 2014,24.25\n",
        "YEAR,MO,DY,T2M\n2014,1,12,25.5\n2014,1,13,26\n2014,1,14,24.25\n",
        "Year,DOY,T2M\n2014,12,25.5\n2014,13,26\n2014,14,24.25\n",
        "date,T,rain\n-,-,-\n2014-01-12,25.5,0\n2014-01-13,26,0\n2014-01-14,24.25,0\n",
        "date,T\n20140112,25.5\n20140113,26\n20140114,24.25\n",
        '"","date","x"\n"1",2014-01-12,25.5\n"2",2014-01-13,26\n"3",2014-01-14,24.25\n',
        "time,T\n2014-01-12T00:00:00+12:00,25.5\n2014-01-13T00:00:00+12:00,26\n2014-01-13T12:00:00Z,24.25\n",
    ],
)
def test_layouts_and_dates(read, text):
    assert read(text) == (DAYS, VALUES)


def test_times_are_the_first_column_unless_named(read):
    text = "day,week,T\n0,0,1\n7,1,2\n"
    assert read(text) == ([0, 7], [1, 2])
    assert read(text, time="week") == ([0, 1], [1, 2])


def test_values_may_stand_before_the_times(read):
    assert read("tmean,day\n1,0\n2,7\n") == ([0, 7], [1, 2])


def test_a_column_of_towns_becomes_a_dimension(read, caplog):
    text = "town,day,T\nb,0,1\nb,7,2\na,0,3\na,7,4\n"
    assert read(text, dimension="town") == ([0, 7], [[1, 2], [3, 4]])
    with pytest.raises(InputError, match=r"row 6.*repeated for a"):
        read(text + "a,7,5\n", dimension="town")
    _, (b, a) = read(text + "a,9,5\n", dimension="town")
    assert np.isnan(b).all() and a == [3, 4, 5]
    assert re.search(r"row 6.*no value at 9 for town b.*flagged", caplog.text)


def test_dates_saved_as_counts_of_days_are_refused(read):
    with pytest.raises(InputError, match="Format the column as dates"):
        read("date,T\n41649,1\n41650,2\n")


def test_an_ambiguous_date_is_never_guessed(read):
    text = "date,T\n01/01/2014,1\n01/02/2014,2\n"
    with pytest.raises(InputError, match=r"row 3.*ambiguous.*date_order"):
        read(text)
    assert read(text, date_order="day_first")[0][1] == "2014-02-01"
    assert read(text, date_order="month_first")[0][1] == "2014-01-02"


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,1\n1,NA\n2,3", r'row 3.*no value.*gaps = "interpolate"'),
        ("0,1\n1,\n2,3", "row 3.*no value"),
        ("0,1\n1,-999\n2,3", "row 3.*no value"),
        ("0,1\n1,2\n1,3", "row 4.*repeated"),
        ("0,1\n2,2\n1,3", "row 4.*out of order.*Sort"),
        ("0,1\n1,2\n2,warm", "row 4.*not a number"),
        ("0,1,5\n1,2\n2,3", "row 2.*no heading"),
        ("2014-02-28,1\n2014-02-30,2", "row 3.*no date of the calendar"),
        ("2014-02-27,1\n,2\n2014-02-28,1", "row 3.*date is missing"),
        ("0,1", "fewer than two"),
    ],
)
def test_faults_name_the_row(read, rows, message):
    with pytest.raises(InputError, match=rf"climate\.csv.*{message}"):
        read(f"time,T\n{rows}\n")


def test_gaps_are_filled_as_the_series_is_interpolated(read):
    text = "t,T\n0,1\n1,NA\n4,9\n5,NA\n"
    assert read(text, gaps="interpolate") == ([0, 1, 4], [1, 3, 9])
    assert read(text, gaps="interpolate", interpolation="step") == ([0, 1, 4], [1, 1, 9])


def test_a_column_is_named_unless_it_is_plain_which(read):
    text = "date,low,high\n2014-01-12,1,2\n2014-01-13,3,4\n"
    assert read(text, column="high")[1] == [2, 4]
    assert read(text, column=["high", "low"])[1] == [[2, 4], [1, 3]]
    with pytest.raises(InputError, match=r"unclear.*low, high"):
        read(text)
    with pytest.raises(InputError, match="Did you mean 'high'"):
        read(text, column="hihg")


def test_a_workbook_with_dates_on_one_of_its_sheets(tmp_path):
    book = openpyxl.Workbook()
    book.active.append([1, 2])
    sheet = book.create_sheet("daily")
    for row in [("date", "T"), *zip(map(datetime.date.fromisoformat, DAYS), VALUES)]:
        sheet.append(row)
    book.save(tmp_path / "climate.xlsx")
    assert load(tmp_path / "climate.xlsx", sheet="daily") == (DAYS, VALUES)
    with pytest.raises(InputError, match="'sheet'"):
        load(tmp_path / "climate.xlsx")


def test_netcdf_keeps_its_further_dimensions(tmp_path):
    coords = {"time": pd.to_datetime(DAYS), "town": ["a", "b"]}
    xr.DataArray(np.outer(VALUES, [1, 2]), coords, name="tas").to_netcdf(tmp_path / "climate.nc")
    assert load(tmp_path / "climate.nc") == (DAYS, [VALUES, [51, 52, 48.5]])


def test_a_climate_model_without_leap_days_keeps_its_dates(tmp_path):
    time = xr.Variable("time", [58, 59], {"units": "days since 2016-01-01", "calendar": "noleap"})
    xr.Dataset({"T": ("time", [1.0, 2.0])}, {"time": time}).to_netcdf(tmp_path / "climate.nc")
    assert load(tmp_path / "climate.nc") == (["2016-02-28", "2016-03-01"], [1, 2])
