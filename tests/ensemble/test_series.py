"""From the data of series to functions of a model's time."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.interpolate import PchipInterpolator

from dengue_fast import InputError
from dengue_fast._ensemble import recipe
from dengue_fast._ensemble.arguments import from_arguments
from dengue_fast._ensemble.ensemble import Ensemble
from dengue_kernels.symbolic.graph import TIME, Formula

MODEL = """
name = "warmed"
time_unit = "day"
[parameters]
T = { value = 20, min = 0 }
k = 1
twice = "2 * T"
[equations]
x = "k * twice"
"""
TIMES, VALUES = [0, 1, 3, 7], [2.0, 5.0, 4.0, 9.0]
TYPED = {"times": TIMES, "values": VALUES}
DATED = pd.Series(VALUES, pd.Timestamp("2014-01-01") + pd.to_timedelta(TIMES, "D"))
TOWNS = xr.DataArray(np.outer(VALUES, [1, 10]), {"time": TIMES, "town": ["a", "b"]})


def ensemble(data, model=MODEL, **keys):
    return Ensemble(from_arguments("simulate", model, {"series": None if data is None else {"T": data}, **keys}))


def at(found, t, name="T"):
    parameters = found.members(np.arange(found.dims.count())).parameters
    return Formula([found.model.names[name]]).each({**parameters, TIME.name: np.asarray(t, float)})[0]


def test_the_three_interpolations():
    t = np.linspace(0, 7, 29)
    assert at(ensemble(TYPED), t) == pytest.approx(np.interp(t, TIMES, VALUES))
    assert at(ensemble(TYPED | {"interpolation": "cubic"}), t) == pytest.approx(PchipInterpolator(TIMES, VALUES)(t))
    assert at(ensemble(TYPED | {"interpolation": "step"}), [0, 0.99, 1, 6.9, 7]).tolist() == [2, 2, 5, 4, 9]


def test_a_series_that_repeats_goes_round_to_its_first_value():
    t = np.linspace(0, 35, 71)
    late = {"times": np.add(TIMES, 2), "values": VALUES, "repeat": 10}
    assert at(ensemble(late), t) == pytest.approx(np.interp(t, late["times"], VALUES, period=10))
    rounds = PchipInterpolator(np.add.outer(np.arange(-20, 50, 10), late["times"]).ravel(), VALUES * 7)
    assert at(ensemble(late | {"interpolation": "cubic"}), t) == pytest.approx(rounds(t))


def test_a_parameter_that_follows_a_series_changes_with_it():
    assert at(ensemble(TYPED), 2, "twice") == 9
    assert ensemble(TYPED, parameters={"twice": 3}).members(np.arange(1)).parameters["twice"] == 3


def test_dates_count_from_the_start_date_in_the_models_unit():
    assert at(ensemble(DATED), 3) == 4
    assert at(ensemble(DATED, start_date="2014-01-04"), 4) == 9
    weekly = ensemble(DATED, MODEL.replace('"day"', '"week"'))
    assert at(weekly, 1) == 9
    assert weekly.series.dates(np.array([1.0])) == np.datetime64("2014-01-08")


def test_dates_may_stand_for_t_end_and_times():
    sweep = ensemble(DATED, t_end="2014-01-08", times=DATED.index).sweep
    assert (sweep.solver.t_end, sweep.output.times) == (7, TIMES)


def test_further_dimensions_are_swept_and_shared_with_other_inputs():
    found = ensemble(TOWNS, parameters={"k": xr.DataArray([3, 4], {"town": ["a", "b"]})})
    assert found.dims.sizes == {"town": 2} and found.point_dims == ("town",)
    assert at(found, 1).tolist() == [5, 50]
    with pytest.raises(InputError, match="other coordinates along 'town'"):
        ensemble(TOWNS, parameters={"k": xr.DataArray([3, 4], {"town": ["b", "a"]})})


def test_the_columns_of_a_data_frame_are_a_dimension():
    assert ensemble(TOWNS.to_pandas()).coordinates["town"].values.tolist() == ["a", "b"]


def test_a_data_frame_may_have_a_row_for_each_town_and_time():
    rows = pd.DataFrame({"day": [0, 10, 0, 10], "town": ["a", "a", "b", "b"], "tmean": [1, 2, 3, 4], "rain": 0})
    stored = ensemble({"values": rows, "column": "tmean", "dimension": "town"}).coordinates
    assert stored["town"].values.tolist() == ["a", "b"]
    assert stored["series_T"].values.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("times", [{"date": DATED.index}, {"day": TIMES}, {"when": DATED.index.astype(str)}])
def test_a_data_frame_may_hold_its_times_in_a_column(times):
    assert at(ensemble(pd.DataFrame({"T": VALUES, **times})), 5) == 6.5
    assert at(ensemble({"values": pd.DataFrame({**times, "a": 0, "b": VALUES}), "column": "b"}), 5) == 6.5


@pytest.mark.parametrize(
    ("data", "keys", "message"),
    [
        (DATED, {"start_date": "2013-12-31"}, "position 0.*after the run does.*start_date"),
        (DATED.where(DATED != 4), {}, "position 2.*no value at 2014-01-04"),
        (TYPED | {"repeat": 5}, {}, "entry 4.*repeats after 5"),
        ({"times": [0, 1], "values": [1, -1]}, {}, "entry 2: T cannot be -1"),
        ({"times": [0, 1], "values": [1]}, {}, "does not fit the 2 times"),
        (TYPED, {"t_end": "2014-01-08"}, "needs the date of t = 0"),
        (DATED, {"times": ["2013-01-08"]}, "before the start on 2014-01-01"),
        (DATED, {"parameters": {"k": ["2014-01-08"]}}, "cannot be the date"),
        ({"times": [0, 1e-320], "values": [1, 2]}, {}, "entry 2.*too steeply"),
        (VALUES, {}, "needs 'times' and 'values'"),
        (np.array(VALUES), {}, "Give a pandas Series"),
        (TYPED, {"parameters": {"T": 1}}, r"both \[parameters\] and \[series\]"),
    ],
)
def test_refusals(data, keys, message):
    with pytest.raises(InputError, match=message):
        ensemble(data, **keys)


def test_a_missing_row_is_not_bridged_silently(caplog):
    ensemble(pd.Series(1.0, [0, 1, 2, 3, 9, 10]))
    assert "position 3" in caplog.text and "gap" in caplog.text


def test_a_models_file_is_found_beside_it_and_its_end_is_named(tmp_path):
    (tmp_path / "models").mkdir()
    (tmp_path / "models/t.csv").write_text("date,T\n2014-01-01,1\n2014-01-03,5\n")
    (tmp_path / "models/m.toml").write_text('name = "m"\n[series]\nT = { file = "t.csv" }\n[equations]\nx = "T"')
    (tmp_path / "sweep.toml").write_text('task = "simulate"\nmodel = "models/m.toml"')
    read = recipe.from_file(tmp_path / "sweep.toml")
    (tmp_path / "models/t.csv").unlink()
    found = Ensemble(read)
    assert at(found, 1) == 3
    found.series.check_span(2)
    with pytest.raises(InputError, match=r"t\.csv: row 3.*ends at t = 2 \(2014-01-03\).*t_end"):
        found.series.check_span(2.5)


@pytest.mark.parametrize(
    ("value", "warns"),
    [
        (DATED, True),
        (TOWNS.rename(time="day"), True),
        (25 + 3 * np.cos(np.arange(365) / 58), True),
        (np.linspace(20, 30, 365), False),
        (np.random.default_rng(0).uniform(20, 30, 365), False),
    ],
)
def test_a_parameter_along_time_points_to_series(value, warns, caplog):
    ensemble(None, parameters={"T": value})
    assert ('series={"T"' in caplog.text) == warns
