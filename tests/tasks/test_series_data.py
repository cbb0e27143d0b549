"""Runs on series that have empty cells, that touch 0, and that are counted in other units."""

import os

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dengue_fast
from support import OPEN_SIR, names

ROOTS = """
name = "roots"
time_unit = "{}"
[parameters]
rain = 0
days = 1
[equations]
x = "days * sqrt(rain)"
"""
DAYS_IN = {"hour": 1 / 24, "day": 1, "week": 7, "month": 365.25 / 12, "year": 365.25}


def integral_of_root(days, rain):
    """Exact for straight lines, on which the mean of the root is 2 (a + sqrt(a b) + b) / 3 (sqrt(a) + sqrt(b))."""
    a, b = np.sqrt(rain[:-1]), np.sqrt(rain[1:])
    return np.sum(np.diff(days) * 2 * (a * a + a * b + b * b) / (3 * np.maximum(a + b, 1e-300)))


@pytest.mark.parametrize("seed", range(int(os.environ.get("SERIES_SEEDS", "5"))))
def test_rain_never_dips_below_zero_in_any_unit(seed):
    rng, unit = np.random.default_rng(seed), list(DAYS_IN)[seed % 5]
    days = np.cumsum([0, *rng.integers(1, 9, 11)])
    rain = rng.uniform(0, 40, 12).round(1) * (np.arange(12) % 2 == 0)
    series = pd.Series(rain, pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D"))
    keys = {"parameters": {"days": DAYS_IN[unit]}, "times": series.index, "variables": ["x", "rain"], "workers": 1}
    result = dengue_fast.simulate(ROOTS.format(unit), series={"rain": series}, **keys)
    assert names(result.status) == "ok" and result.rain.min() == 0
    assert result.x[-1].item() == pytest.approx(integral_of_root(days, rain), rel=1e-5)


@pytest.mark.parametrize("unit", DAYS_IN)
def test_a_step_series_is_saved_with_the_value_of_its_own_day(unit):
    days = pd.date_range("2020-01-01", periods=1000)
    year = {"values": pd.Series(np.arange(365.0), days[:365]), "interpolation": "step", "repeat": 365 / DAYS_IN[unit]}
    result = dengue_fast.simulate(ROOTS.format(unit), series={"rain": year}, times=days, variables=["rain"], workers=1)
    assert result.rain.values.tolist() == (np.arange(1000) % 365).tolist()


def test_a_column_without_the_data_that_a_run_needs_flags_its_own_members(tmp_path, caplog):
    values = [[np.nan] * 4, [4, 4, 4, np.nan], [9, 9, np.nan, np.nan], [9, np.nan, 9, 9], [9, 9, 9, 9]]
    cells = xr.DataArray(values, {"cell": list("abcde"), "time": np.arange(4)})
    keys = {"times": [2], "variables": ["x", "rain"], "output": tmp_path / "out.nc", "workers": 1}
    result = dengue_fast.simulate(ROOTS.format("day"), series={"rain": cells}, **keys)
    assert names(result.status) == ["nonfinite", "ok", "nonfinite", "nonfinite", "ok"]
    assert result.x.values.ravel() == pytest.approx([np.nan, 4, np.nan, np.nan, 6], nan_ok=True)
    assert result.rain.values.ravel() == pytest.approx([np.nan, 4, np.nan, np.nan, 9], nan_ok=True)
    assert "3 of its 5 columns" in caplog.text
    xr.testing.assert_equal(dengue_fast.run(tmp_path / "out.nc", workers=1), result)


def test_an_empty_column_has_no_r0_and_the_others_have():
    towns = {"times": [0, 10], "values": {"sea": [np.nan] * 2, "warm": [0.3, 0.7]}, "dimension": "town", "repeat": 30}
    result = dengue_fast.equilibria(OPEN_SIR, series={"beta": towns}, workers=1)
    assert result.R0.values == pytest.approx([np.nan, 2], rel=1e-6, nan_ok=True)
