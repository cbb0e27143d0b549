"""The data of a series from pandas, xarray or a netCDF file."""

import datetime
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._files.netcdf_library import open_dataset
from dengue_fast._model.keys import SeriesKeys
from dengue_fast._tables.dates import is_date, is_time_heading, read_dates
from dengue_fast._tables.series.readings import Readings
from dengue_kernels.arrays import Array

MOST_VALUES = 20_000_000  # In one series. Each takes 40 bytes in every worker.


def read_netcdf(path: Path, name: str, keys: SeriesKeys) -> Readings:
    if len(keys.column or ()) > 1:
        raise InputError(f"{path}: 'column' names several variables. Give one; its own dimensions are swept.")
    try:
        with warnings.catch_warnings(action="ignore"), open_dataset(path) as file:
            known = [str(key) for key in file.data_vars if not str(key).endswith(("_bnds", "_bounds"))]
            wanted = keys.column[0] if keys.column else known[0] if len(known) == 1 else name
            if wanted not in known:
                raise InputError(
                    f"{path} has no variable {shown(wanted)}. Give one as 'column'. {suggest(wanted, known)}"
                )
            return read_array(file[wanted], keys, f"{path}: {wanted}")
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError, OverflowError) as error:
        raise InputError(
            f"{path} cannot be read as netCDF ({shown(str(error), 150)}). "
            "Check that it is whole, and that its times have units such as 'days since 2013-10-01'."
        ) from None


def read_array(data: Any, keys: SeriesKeys, where: str) -> Readings:
    """`data` is a pandas Series or DataFrame, or a DataArray."""
    array = _as_data_array(data, keys, where)
    if array.dtype.kind not in "iufb" or not array.size or not array.ndim:
        raise InputError(f"{where} is empty, or does not hold numbers along time. Give a number for each time.")
    if array.size > MOST_VALUES:
        raise InputError(f"{where} has {array.size:,} values. Keep to {MOST_VALUES:,}: select fewer places or times.")
    time = _time_coordinate(array, keys.time, where)
    (dim,) = array[time].dims
    if hasattr(array[time].to_index(), "calendar"):  # A climate model's year may have 360 or 365 days.
        array = array.convert_calendar("standard", dim, align_on="year", use_cftime=False)
    array, given = array.transpose(..., dim), array[time].to_index()
    labels = {str(other): array[other].to_numpy() if other in array.coords else None for other in array.dims[:-1]}

    def place(at: int) -> str:
        return f"{where}, position {at} along '{dim}'"

    return Readings(_times(given, keys, place), np.array(array, float), labels, place)


def _as_data_array(data: Any, keys: SeriesKeys, where: str) -> Any:
    import pandas as pd
    import xarray as xr

    if isinstance(data, xr.DataArray):
        return data
    if not isinstance(data, pd.Series | pd.DataFrame):
        raise InputError(
            f"{where} cannot be {shown(data)}. Give a pandas Series or a DataArray, whose index has the times; "
            "a file's path; or a dict with 'times' and 'values'."
        )
    data = _indexed_by_time(data, keys, where) if isinstance(data, pd.DataFrame) else data
    try:
        values = data.to_numpy(float, na_value=np.nan)
        if isinstance(data.index, pd.MultiIndex):
            return xr.DataArray.from_series(pd.Series(values, data.index))
    except (TypeError, ValueError):
        raise InputError(f"{where} must hold one number for each time. Select one column, and drop repeats.") from None
    coords = {keys.time or "time": data.index.rename(None)}
    if isinstance(data, pd.DataFrame):
        coords[keys.dimension or str(data.columns.name or "column")] = data.columns.rename(None)
    return xr.DataArray(values, coords, list(coords))


def _indexed_by_time(frame: Any, keys: SeriesKeys, where: str) -> Any:
    """A DataFrame may hold its times in a column, as a file does. A lone column of values makes no dimension."""
    timed = [name for name in frame.columns.unique() if name == keys.time]
    if not timed and not holds_dates(frame.index) and frame.columns.is_unique:
        timed = [name for name in frame.columns if holds_dates(frame[name])]
        if not timed and frame.index.name is None:
            timed = [name for name in frame.columns if is_time_heading(str(name))]
    if len(timed) > 1:
        raise InputError(f"{where} has times in the columns {shown(timed)}. Make one the index, and drop the others.")
    frame = frame.set_index(timed[0]) if timed else frame
    for name in set(keys.column or ()).difference(frame.columns):
        raise InputError(f"{where} has no column {shown(name)}. {suggest(name, map(str, frame.columns))}")
    if keys.dimension in frame.columns:  # A row for each label and time.
        frame = frame.set_index(keys.dimension, append=True)
        return (frame[keys.column] if keys.column else frame).squeeze("columns")
    frame = frame[keys.column] if keys.column else frame
    return frame if keys.dimension or frame.columns.name else frame.squeeze("columns")


def holds_dates(labels: Any) -> bool:
    """Whether an index or a coordinate is of dates, periods or durations."""
    if labels.dtype.kind not in "OUT" or not labels.size:
        return labels.dtype.kind in "Mm"
    values = np.ravel(labels)[:1]
    return hasattr(values[0], "month") or (isinstance(values[0], str) and is_date(values[0]))


def _time_coordinate(array: Any, wanted: str | None, where: str) -> str:
    """The one with dates; or else the one that is named like a time, or that of the first dimension."""
    lines = [str(name) for name, coordinate in array.coords.items() if coordinate.ndim == 1]
    if wanted is None:
        dated = sorted((name for name in lines if holds_dates(array[name])), key=lambda name: name not in array.dims)
        named = [str(dim) for dim in array.dims if is_time_heading(str(dim))]
        if len({array[name].dims for name in dated or named}) > 1:
            raise InputError(f"{where} has times along {' and '.join(dated or named)}. Name the one to use as 'time'.")
        wanted = (dated or named or [str(array.dims[0])])[0]
    if wanted not in lines:
        remedy = "Give that dimension its times as a coordinate." if wanted in array.dims else suggest(wanted, lines)
        raise InputError(f"{where} has no coordinate {shown(wanted)}. {remedy}")
    return wanted


def _times(index: Any, keys: SeriesKeys, place: Callable[[int], str]) -> Array:
    if hasattr(index, "to_timestamp"):  # A period counts from its start.
        index = index.to_timestamp()
    if getattr(index, "tz", None):  # On the clock of the first, without jumps for summer time.
        index = index.tz_convert(datetime.timezone(index[0].utcoffset())).tz_localize(None)
    times = np.asarray(index)
    if times.dtype.kind in "iuf":
        return times.astype(float)
    if times.dtype.kind in "Mm":
        return times
    if not holds_dates(times):
        raise InputError(f"{place(0)}: {shown(times[0])} is not a time. Index the values by numbers or dates.")
    return read_dates([str(time) for time in times], keys.date_order, place)
