"""Neither the form in which the data come, nor the model's unit of time, changes a series.

Set SERIES_SEEDS to try more cases than CI does.
"""

import datetime
import os

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from scipy.interpolate import PchipInterpolator, make_interp_spline

from series_support import model, taken, values_at

SEEDS = range(int(os.environ.get("SERIES_SEEDS", "4")))
DAYS_IN = {"hour": 1 / 24, "day": 1, "week": 7, "month": 365.25 / 12, "year": 365.25}
FREQUENCIES = {"hour": "h", "day": "D", "week": "W-MON", "month": "MS"}


def time_spellings(moments, step):
    """Each way to write these moments as columns, with the keys that it needs."""
    iso, first = moments.isocalendar(), moments[0]
    days = (moments - first) / pd.Timedelta(days=1)
    hour = {"hour": moments.hour} if step == "hour" else {}
    yield {"date": moments}, {}
    yield {"when": moments.strftime("%d/%m/%Y %H:%M")}, {"date_order": "day_first"}
    yield {"time": moments.tz_localize("UTC").tz_convert("Asia/Bangkok")}, {}
    yield {"YEAR": moments.year, "MO": moments.month, "DY": moments.day} | hour, {}
    yield {"year": moments.year, "doy": moments.day_of_year} | hour, {}
    yield {"date": moments.strftime("%Y%m%d").astype(int)} | hour, {}
    yield {"a": moments.strftime("%Y-%m-%d"), "b": moments.strftime("%H:%M")}, {"time": ["a", "b"]}
    yield {"hours": days * 24}, {}
    yield {"time_weeks": days / 7}, {}
    yield {"x": days * 1440}, {"time": "x", "time_unit": "minute"}
    if step == "week":
        yield {"year": iso.year.to_numpy(int), "week": iso.week.to_numpy(int)}, {}
        yield {"week": (100 * iso.year + iso.week).to_numpy(int)}, {}
        yield {"period": moments.strftime("%G-W%V")}, {}
    if step == "month":
        yield {"year": moments.year, "month": moments.strftime("%b")}, {}


def sources(frame, timed, is_long, folder):
    """Each container for a table whose columns of times are `timed`."""
    yield "DataFrame", {"values": frame}
    yield "indexed DataFrame", {"values": frame.set_index(timed)}
    frame.to_csv(folder / "plain.csv", index=False)
    yield "CSV", {"file": folder / "plain.csv"}
    frame.to_csv(folder / "european.csv", sep=";", decimal=",", float_format="%.15e", na_rep="NA")
    yield "CSV with row numbers", {"file": folder / "european.csv"}
    book = openpyxl.Workbook()
    for row in [frame.columns, *frame.itertuples(index=False)]:
        book.active.append([None if pd.isna(c) else str(c) if getattr(c, "tzinfo", None) else c for c in row])
    book.save(folder / "book.xlsx")
    yield "XLSX", {"file": folder / "book.xlsx"}
    if is_long:
        return
    towns = [name for name in frame.columns if name not in timed]
    has_zone = isinstance(frame[timed[0]].dtype, pd.DatetimeTZDtype)
    coords = {name: ("row", np.array(frame[name].astype(str) if has_zone else frame[name])) for name in timed}
    array = xr.DataArray(frame[towns].to_numpy(), coords | {"town": towns}, ["row", "town"], "tas")
    yield "DataArray", {"values": array.T}
    array.to_netcdf(folder / "grid.nc")
    yield "netCDF", {"file": folder / "grid.nc"}


@pytest.mark.parametrize("seed", SEEDS)
def test_form_and_unit_do_not_matter(seed, tmp_path):
    rng = np.random.default_rng(seed)
    step, count = list(FREQUENCIES)[seed % 4], rng.integers(5, 70)
    start = datetime.date(1950, 1, 1) + datetime.timedelta(int(rng.integers(40_000)))
    moments = pd.date_range(start, periods=count, freq=FREQUENCIES[step])
    days = np.array((moments - moments[0]) / pd.Timedelta(days=1))
    true = rng.uniform(15, 35, (count, 2)).round(2)
    given, gap = true.copy(), rng.integers(1, count - 1)
    given[gap, 0] = rng.choice([np.nan, -99, -999, -99.99, 9999.9])
    interpolation = str(rng.choice(["linear", "step", "cubic"]))
    around = [gap - 1, gap + 1]
    true[gap, 0] = true[gap - 1, 0] if interpolation == "step" else np.interp(days[gap], days[around], true[around, 0])
    asked = np.concatenate([days, rng.uniform(0, days[-1], 20)])
    if interpolation == "step":
        expected = true[np.searchsorted(days, asked, "right") - 1].T
    else:
        spline = PchipInterpolator(days, true) if interpolation == "cubic" else make_interp_spline(days, true, k=1)
        expected = spline(asked).T

    for columns, keys in time_spellings(moments, step):
        frame = pd.DataFrame(columns | {"south": given[:, 0], "north": given[:, 1]})
        frame = frame[::-1].reset_index(drop=True) if rng.random() < 0.5 else frame
        if is_long := rng.random() < 0.5:
            frame = frame.melt(list(columns), var_name="town", value_name="tas")
        keys |= {"dimension": "town", "gaps": "interpolate", "interpolation": interpolation}
        for form, source in sources(frame, list(columns), is_long, tmp_path):
            unit = str(rng.choice(list(DAYS_IN)))
            found = taken(source | keys, model(unit), t_end=days[-1] / DAYS_IN[unit])
            case = f"{form}, {list(columns)}, long: {is_long}, in {unit}s"
            order = [1, 0] if is_long and "DataFrame" in form else [0, 1]  # pandas' labels are sorted.
            assert found.coordinates["town"].values[order].tolist() == ["south", "north"], case
            assert np.allclose(values_at(found, asked / DAYS_IN[unit])[order], expected, rtol=1e-9, atol=0), case
            found.series.check_span(days[-1] / DAYS_IN[unit])
