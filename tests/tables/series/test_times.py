"""The times of series: units, parts of dates, weeks, zones and order."""

import datetime

import numpy as np
import pandas as pd
import pytest

from dengue_fast import InputError
from dengue_fast._ensemble.arguments import from_arguments
from dengue_fast._ensemble.ensemble import Ensemble
from dengue_fast._tables.series.calendars import from_weeks
from series_support import dates, knots, model, taken, values_at

MONTHS = "JAN,FEB,MAR,APR,MAY,JUN,JUL,AUG,SEP,OCT,NOV,DEC"


def months(first):
    return ",".join(str(first + month) for month in range(12))


@pytest.mark.parametrize(
    ("heading", "days"),
    [
        *[(heading, 7) for heading in ("week", "Weeks", "Week no.", "time_weeks", "weeks since release", "semana")],
        *[(heading, 1 / 24) for heading in ("hour", "time (h)", "t [hours]", "elapsed_hours", "TimeHrs")],
        *[(heading, 1) for heading in ("day", "time", "t", "doy", "x")],
        ("month", 365.25 / 12),
        ("year", 365.25),
    ],
)
def test_a_unit_that_a_heading_names_is_converted(table, heading, days):
    keys = {"time": "x"} if heading == "x" else {}
    assert knots(table(f"{heading},T\n0,20\n2,21\n", **keys))[0] == pytest.approx([0, 2 * days])


def test_the_key_time_unit_wins_over_the_heading(table):
    assert knots(table("week,T\n0,20\n48,21\n", time_unit="hour"))[0] == [0, 2]
    assert knots(taken({"times": [0, 2], "values": [1, 2], "time_unit": "week"}))[0] == [0, 14]


def test_a_model_without_a_unit_takes_numbers_as_they_are_and_says_so(table, caplog):
    assert knots(table("week,T\n0,20\n2,21\n", model("")))[0] == [0, 2]
    assert "in weeks" in caplog.text and "time_unit" in caplog.text


def test_a_row_of_units_is_read(tmp_path):
    (tmp_path / "t.csv").write_text("Logger 7\ntime,air\nh,K\n0,293.15\n12,294.15\n")
    assert np.allclose(knots(taken(tmp_path / "t.csv", model(units="degC"))), [[0, 0.5], [20, 21]])


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("YEAR,MO,T\n2020,1,1\n2020,2,2", {}, ["2020-01-01", "2020-02-01"]),
        ("id,Year,Month,T\n1,2020,Dec,1\n2,2021,January,2", {}, ["2020-12-01", "2021-01-01"]),
        ("year,month,day,T,mm\n2014,1,1,1,3\n2014,1,2,2,4", {}, ["2014-01-01", "2014-01-02"]),
        ("year,mm,doy,T\n2014,3,1,1\n2014,4,2,2", {}, ["2014-01-01", "2014-01-02"]),
        ("year,week,mm,T\n2024,1,3,1\n2024,2,4,2", {}, ["2024-01-01", "2024-01-08"]),
        ("yyyy,mm,T\n2014,3,1\n2014,4,2", {}, ["2014-03-01", "2014-04-01"]),
        ("year,month,week,T\n2024,1,1,1\n2024,1,2,2", {}, ["2024-01-01", "2024-01-08"]),
        ("year,week,T\n2024,1,1\n2024,2,2", {"weeks": "cdc"}, ["2023-12-31", "2024-01-07"]),
        ("year,epiweek,T\n2024,1,1\n2024,2,2", {}, ["2023-12-31", "2024-01-07"]),
        ("year,epiweek,T\n2024,1,1\n2024,2,2", {"weeks": "iso"}, ["2024-01-01", "2024-01-08"]),
        ("year,week,T\n2014,53,1\n2015,1,2", {}, ["2014-12-28", "2015-01-04"]),  # Only the CDC's 2014 has 53 weeks.
        ("week,T\n202401,1\n202402,2", {}, ["2024-01-01", "2024-01-08"]),
        ("SE,T\n202401,1\n202402,2", {}, ["2023-12-31", "2024-01-07"]),
        ("time,T\n202352,1\n202401,2", {}, ["2023-12-25", "2024-01-01"]),
        ("week,T\n2024-01,1\n2024-02,2", {}, ["2024-01-01", "2024-01-08"]),
        ("when,T\n2024-W01,1\n2024-W02,2", {"weeks": "cdc"}, ["2023-12-31", "2024-01-07"]),
        ("month,T\n202401,1\n202402,2", {}, ["2024-01-01", "2024-02-01"]),
        ("YEAR,MO,DY,HR,T\n2026,3,1,0,1\n2026,3,1,12,2", {}, ["2026-03-01", "2026-03-01T12:00"]),
        ("date,hour,T\n2026-03-01,23,1\n2026-03-01,24,2", {}, ["2026-03-01T23:00", "2026-03-02"]),
        ("date,time,T\n2026-03-01,00:30,1\n2026-03-01,1:15 PM,2", {}, ["2026-03-01T00:30", "2026-03-01T13:15"]),
        ("date,hour,T\n2026-03-01,30,1\n2026-03-01,1315,2", {}, ["2026-03-01T00:30", "2026-03-01T13:15"]),
        ("date,hr,min,T\n2026-03-01,1,0,1\n2026-03-01,1,30,2", {}, ["2026-03-01T01:00", "2026-03-01T01:30"]),
        ("a,b,T\n2024,13,1\n2024,14,2", {"time": ["a", "b"]}, ["2024-03-25", "2024-04-01"]),
        ("a,b,T\n2026-03-01,6,1\n2026-03-02,6,2", {"time": ["a", "b"]}, ["2026-03-01T06:00", "2026-03-02T06:00"]),
        ("year,week,T\n2024,W01,1\n2024,W02,2", {}, ["2024-01-01", "2024-01-08"]),
        ("ano,mes,T\n2023,dic,1\n2024,ene,2", {}, ["2023-12-01", "2024-01-01"]),
        ("time,T\n2024010100,1\n2024010106,2", {}, ["2024-01-01", "2024-01-01T06:00"]),
        ("date,T\n0,1\n86400,2", {"time_unit": "seconds since 1970-01-01"}, ["1970-01-01", "1970-01-02"]),
        ("year,T\n2023,1\n2024.5,2", {}, ["2023-01-01", "2024-07-02"]),
        ("days since 2020-01-01,T\n1,1\n31,2", {}, ["2020-01-02", "2020-02-01"]),
        ("day,made,T\n2024-01-01,2025-05-19,1\n2024-01-02,2025-05-19,2", {}, ["2024-01-01", "2024-01-02"]),
    ],
)
def test_dates_in_parts(table, text, keys, expected):
    found = table(text, **keys)
    assert (dates(found), knots(found)[1]) == (expected, [1, 2])


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("year,week,T\n2023,52,1\n2023,53,2", {}, "year 2023, week 53.*no date"),
        ("year,month,day,T\n2023,2,28,1\n2023,2,29,2", {}, "day 29.*no date"),
        ("time,T\n202401,1\n202402,2", {}, "a week or a month"),
        ("week,month,T\n1,1,1\n2,1,2", {"time": ["week", "month"]}, "do not make up a time"),
        ("day,T\n0,1\n1,2", {"time_unit": "moon"}, "'moon'.*Choose from"),
        ("day,T\n3,1\n2,2\n4,3\n0,4", {}, "4 is out of order"),
    ],
)
def test_refusals(table, text, keys, message):
    with pytest.raises(InputError, match=message):
        table(text, **keys)


def test_weeks_are_those_of_pythons_calendar():
    mondays = [datetime.date(1990, 1, 1) + datetime.timedelta(weeks=k) for k in range(2000)]
    year, week, _ = np.array([day.isocalendar() for day in mondays], float).T
    assert from_weeks(year, week, ["iso"]).astype("M8[D]").tolist() == mondays
    # A CDC week belongs to the year of its Wednesday.
    wednesdays = [day + datetime.timedelta(2) for day in mondays]
    year, week = np.array([(day.year, (day.timetuple().tm_yday + 6) // 7) for day in wednesdays], float).T
    assert from_weeks(year, week, ["cdc"]).astype("M8[D]").tolist() == [day - datetime.timedelta(1) for day in mondays]


@pytest.mark.parametrize("first", ["1992-12-11", "2019-12-16"])
def test_weeks_beside_the_calendar_year_of_one_of_their_days(table, first):
    days = pd.date_range(first, periods=6, freq="7D")
    found = table("year,week,T\n" + "".join(f"{day.year},{day.week},1\n" for day in days))
    assert dates(found) == [str((day - pd.Timedelta(days=day.weekday())).date()) for day in days]


def test_rows_may_run_from_newest_to_oldest(table):
    assert knots(table("date,T\n2024-01-21,28\n2024-01-14,27\n2024-01-07,26\n")) == ([0, 7, 14], [26, 27, 28])


@pytest.mark.parametrize("heading", ["id", "no", "Unnamed: 0", "row"])
def test_row_numbers_give_way_to_a_column_of_times(table, heading):
    assert knots(table(f"{heading},day,rain,T\n0,0,5,20\n1,10,6,21\n")) == ([0, 10], [20, 21])


def test_months_as_columns(table):
    text = f"PARAMETER,YEAR,{MONTHS},ANN\n" + "".join(
        f"{name},{year},{months(first)},0\n"
        for name, year, first in [("T2M", 2024, 13), ("T2M", 2023, 1), ("RH2M", 2023, 51), ("RH2M", 2024, 63)]
    )
    for keys in ({"column": "T2M"}, {"select": {"PARAMETER": "T2M"}}):
        found = table(text, **keys)
        assert dates(found) == pd.date_range("2023-01", "2024-12", freq="MS").strftime("%Y-%m-%d").tolist()
        assert knots(found)[1] == list(range(1, 25))
    assert values_at(table(text, column=["RH2M", "T2M"]), 31).tolist() == [[52], [2]]
    with pytest.raises(InputError, match=r"unclear.*T2M, RH2M"):
        table(text)


@pytest.mark.parametrize(
    "text",
    [
        f"PARAMETER,{MONTHS},ANN\nT,{months(1)},6.5\nrain,{months(30)},0\n",
        "month,T\n" + "".join(f"{name},{value}\n" for value, name in enumerate(MONTHS.split(","), 1)),
        "month,T\n" + "".join(f"{month},{month}\n" for month in range(1, 13)),
    ],
)
def test_months_without_a_year_repeat_in_step_with_the_calendar(table, text):
    assert values_at(table(text), [0, 31, 334, 365.25 + 59])[0] == pytest.approx([1, 2, 12, 3])
    assert values_at(table(text, sweep={"start_date": "2021-03-01"}), [0, 31])[0] == pytest.approx([3, 4])


def test_a_model_that_counts_months_keeps_the_numbers_of_months_that_repeat(table):
    text = "month,T\n" + "".join(f"{month},{month}\n" for month in range(1, 13))
    assert values_at(table(text, model("month"), repeat=12), [0, 1]).tolist() == [[12, 1]]


@pytest.mark.parametrize(
    "above",
    [
        "-BEGIN HEADER-\nDates: 01/01/2024 through 01/02/2024\nAverage for 0.5 x 0.625 degrees\n-END HEADER-\n",
        "latitude,longitude,elevation\n1.25,103.8,5.0\n\n",
    ],
)
def test_what_a_download_says_above_its_table_is_left_out(tmp_path, above):
    (tmp_path / "t.csv").write_text(above + "time,air (°C)\n2024-01-01,25\n2024-01-02,26\n", "utf-8")
    assert knots(taken(tmp_path / "t.csv")) == ([0, 1], [25, 26])


HOURS = pd.Series(np.arange(99.0), pd.date_range("2020-01-01", periods=99, freq="h", tz="UTC"))


@pytest.mark.parametrize("start", ["2020-01-02T00:00+07:00", "2020-01-01T17:00Z", "2020-01-01T12:00-05:00"])
@pytest.mark.parametrize("zone", ["UTC", "Asia/Kolkata"])
def test_an_instant_is_the_same_in_any_zone(start, zone):
    found = taken(HOURS.tz_convert(zone), start_date=start, t_end="2020-01-03T02:00+09:00")
    assert values_at(found, 0) == 17 and found.sweep.solver.t_end == 1
    in_model = f'start_date = "{start}"\n{model()}[events.e]\nat = "2020-01-02T18:00+01:00"\nset = {{ total = 0 }}'
    found = taken(HOURS.tz_convert(zone), in_model)
    assert values_at(found, 0) == 17 and found.model.system.events[0].at[0].value == 1


def test_series_in_different_zones_are_put_on_one_clock(tmp_path):
    HOURS.tz_convert("America/Lima").to_csv(tmp_path / "lima.csv")
    series = {"T": HOURS.tz_convert("Asia/Bangkok"), "U": {"file": tmp_path / "lima.csv"}}
    found = Ensemble(from_arguments("simulate", model(), {"series": series}))
    assert values_at(found, [0, 2], "T").tolist() == values_at(found, [0, 2], "U").tolist() == [[0, 48]]
