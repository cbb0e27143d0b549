"""The readings of a DataArray, a Dataset or a netCDF file. The coordinates along time are read as a table's columns."""

from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._model.clock import unit_length
from dengue_fast._model.keys import SeriesKeys
from dengue_fast._tables.headings import NameMatcher
from dengue_fast._tables.netcdf_input import netcdf_input
from dengue_fast._tables.series.columns import ColumnTable, DataColumn, column_of
from dengue_fast._tables.series.netcdf_rules import masked
from dengue_fast._tables.series.readings import Readings, check_size
from dengue_fast._tables.series.selecting import picked_rows
from dengue_fast._tables.series.time_headings import is_time_heading, time_role
from dengue_fast._tables.series.times import read_times, time_columns


def read_netcdf(path: Path, name: str, keys: SeriesKeys) -> Readings:
    """Read a netCDF file. Only the values that `select` picks are loaded."""
    with netcdf_input(path, decode_times=False) as file:
        return read_xarray(file, name, keys, str(path))


def read_xarray(data: xr.DataArray | xr.Dataset, name: str, keys: SeriesKeys, where: str) -> Readings:
    """Read a DataArray, or the variables of a Dataset that `column` or the series' name picks."""
    if isinstance(data, xr.DataArray):
        return _read_array(data, keys, where)
    data = _with_coordinates_set(data, keys)
    variables = [_variable(data, wanted, name, where) for wanted in keys.column or [""]]
    if len(variables) == 1:
        return _read_array(data[variables[0]], keys, f"{where}: {variables[0]}")
    parts = []
    for variable in variables:
        parts.append(_read_array(data[variable], keys, f"{where}: {variable}"))
        check_size((len(variables), parts[0].values.size), where)
    if len({(data[variable].dims, part.units) for variable, part in zip(variables, parts)}) > 1:
        raise InputError(
            f"{where}: the variables {shown(variables)} differ in dimensions or units. Give one as 'column'."
        )
    labels = {keys.dimension or "column": np.array(variables)} | parts[0].labels
    return replace(parts[0], values=np.stack([part.values for part in parts]), labels=labels)


def _with_coordinates_set(data: xr.Dataset, keys: SeriesKeys) -> xr.Dataset:
    """Mark as coordinates the variables that hold times or labels, which not every writer does."""
    named = {*(keys.time or ()), *keys.select}
    lines = [str(key) for key, variable in data.data_vars.items() if variable.ndim == 1]
    lines = [key for key in lines if key not in (keys.column or ())]
    return data.set_coords([key for key in lines if key in named or time_role(key) or holds_dates(data[key])])


def _variable(data: xr.Dataset, wanted: str, name: str, where: str) -> str:
    """Return the `wanted` variable. If that is empty, take the only one with numbers, or the one called `name`."""
    bounds = {variable.attrs.get(key) for variable in data.variables.values() for key in ("bounds", "climatology")}
    known = [
        str(key)
        for key, variable in data.data_vars.items()
        if variable.ndim and variable.dtype.kind in "iufb"
        if key not in bounds and not str(key).endswith(("_bnds", "_bounds"))
    ]
    if not wanted and len(known) == 1:
        return known[0]
    found = NameMatcher(known).positions(wanted or name)
    if len(found) != 1:
        remedy = suggest(wanted or name, known)
        raise InputError(f"{where} has no variable {shown(wanted or name)}. Give one as 'column'. {remedy}")
    return known[found[0]]


def _read_array(array: xr.DataArray, keys: SeriesKeys, where: str) -> Readings:
    """Return what `select` picks from one array, with its times along the last axis."""
    for label, wanted in keys.select.items():
        array = _selected(array, label, wanted, where)
    if array.dtype.kind not in "iufb" or not array.size or not array.ndim:
        raise InputError(f"{where} is empty, or does not hold numbers along time. Give a number for each time.")
    check_size(array.shape, where)
    dims = _time_dimensions(array, keys, where)
    array = array.transpose(..., *dims)
    lengths = array.shape[-len(dims) :]

    def place(at: int) -> str:
        return f"{where}, position {at} along '{' and '.join(map(str, dims))}'"

    # Where the times span several dimensions, each combination of them is a row.
    positions = dict(zip(dims, np.indices(lengths).reshape(len(dims), -1)))
    lines = [name for name, line in array.coords.items() if line.ndim == 1 and line.dims[0] in dims]
    columns = [
        replace(_column(array, name).take(positions[array[name].dims[0]]), place=place, is_index=name in dims)
        for name in sorted(lines, key=lambda name: name not in dims)
    ]
    usable = [column for column in columns if column.is_index or column.role or column.holds_dates or keys.time]
    if not usable:
        raise InputError(f"{where} has no coordinate {shown(dims[0])}. Give that dimension its times as a coordinate.")
    table = ColumnTable(where, usable, place)
    times, scale = read_times(table, time_columns(table, keys, ()), keys)
    others = array.dims[: -len(dims)]
    labels = {str(dim): _labels(array, dim) if dim in array.coords else None for dim in others}
    values = masked(array).reshape(*array.shape[: len(others)], -1)
    return Readings(times, scale, values, labels, place, str(array.attrs.get("units", "")))


def _column(array: xr.DataArray, name: Hashable) -> DataColumn:
    """Return a coordinate as a column. A dimension that has none gives its positions, from 0."""
    coordinate = array[name]
    return column_of(str(name), np.ravel(coordinate.to_numpy()), str, coordinate.attrs)


def _labels(array: xr.DataArray, dim: Hashable) -> Any:
    """Return a dimension's coordinate, with any bytes turned into text."""
    labels = array[dim].to_numpy()
    return _column(array, dim).cells if labels.dtype.kind == "S" else labels


def _selected(array: xr.DataArray, label: str, wanted: Any, where: str) -> xr.DataArray:
    """Pick along one dimension. One label drops that dimension, and a list of them keeps it."""
    known = [str(name) for name in dict.fromkeys([*array.dims, *array.coords]) if array[name].ndim <= 1]
    found = NameMatcher(known).positions(label)
    if len(found) != 1:
        raise InputError(
            f"{where} has no dimension {shown(label)}, which the series' 'select' names. {suggest(label, known)}"
        )
    name = known[found[0]]
    rows = picked_rows(_column(array, name), wanted, where)
    if not array[name].ndim:
        return array
    return array.isel({array[name].dims[0]: rows if isinstance(wanted, list) or len(rows) > 1 else rows[0]})


def holds_dates(labels: Any) -> bool:
    """Whether a pandas index or an xarray coordinate holds dates, periods or durations."""
    first = np.ravel(labels[:1])
    return first.size > 0 and column_of("", first, str, getattr(labels, "attrs", {})).holds_dates


def _time_dimensions(array: xr.DataArray, keys: SeriesKeys, where: str) -> list[Hashable]:
    """Return the dimensions of the coordinates that `time` names.

    Without that key there is one: that with dates, or else the one that is named or marked as time, or else the first.
    """
    lines = {str(name): line for name, line in array.coords.items() if line.ndim == 1}
    if keys.time:
        names, matcher = list(lines), NameMatcher(list(lines))
        for wanted in keys.time:
            if not matcher.positions(wanted):
                is_bare = wanted in array.dims
                remedy = "Give that dimension its times as a coordinate." if is_bare else suggest(wanted, names)
                raise InputError(f"{where} has no coordinate {shown(wanted)}. {remedy}")
        return list(dict.fromkeys(lines[names[matcher.positions(wanted)[0]]].dims[0] for wanted in keys.time))
    dated = [line.dims[0] for line in lines.values() if holds_dates(line)]
    named = [dim for dim in array.dims if is_time_heading(str(dim))]
    marked = [
        line.dims[0]
        for name, line in lines.items()
        if line.attrs.get("axis") == "T" or unit_length(str(line.attrs.get("units"))) or time_role(name)
    ]
    dims = list(dict.fromkeys(dated or named or marked)) or [array.dims[0]]
    if len(dims) > 1:
        raise InputError(
            f"{where} has times along {' and '.join(map(str, dims))}. Name the one to use as 'time', or list them all."
        )
    return dims
