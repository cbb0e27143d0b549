"""Write a result as a tidy table: a row for each member and time, and a column for each variable.

Some of a result's dimensions make the rows. A variable that lacks one of those is repeated along it. A variable with
further dimensions is spread over columns such as `R0_sensitivity[beta]`.
"""

from __future__ import annotations

import codecs
import itertools
import logging
import math
import re
from collections.abc import Iterator, Sequence
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from dengue_fast._errors import InputError, suggest
from dengue_fast._language.indices import listed_names
from dengue_fast._storage.tiling import Tiling
from dengue_kernels.arrays import Array

if TYPE_CHECKING:
    import xarray as xr

# For each task, the variable whose dimensions make the rows, together with `time` and the indices of trajectories.
_ROWS_FOLLOW = {
    "simulate": "status",
    "equilibria": "stable",
    "basins": "outcome",
    "stability": "verdict",
    "bifurcations": "bifurcation_kind",
}
_SPREAD = ("parameter", "kind")  # Short dimensions with names, over which a variable is spread by default.
_CELLS_AT_ONCE = 2**18
_STARTS_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")
_SPREADSHEET_ROWS = 1_048_576
_log = logging.getLogger("dengue_fast")


def write(result: xr.Dataset, file: IO[bytes], variables: Sequence[str] = ()) -> None:
    """Write the result's main variables, or those that are named, with the inputs that belong to them."""
    names, dims = _chosen(result, variables) if variables else _main_variables(result)
    columns = _inputs(result, dims)
    for name in names:
        columns |= dict(_spread(result, name, dims))
    shape = tuple(result.sizes[dim] for dim in dims)
    if math.prod(shape) >= _SPREADSHEET_ROWS:
        _log.warning("The table has %s rows, which is more than a spreadsheet shows.", f"{math.prod(shape):,}")
    if not all(map(str.isascii, _all_text(columns))):
        file.write(codecs.BOM_UTF8)  # Without it, Excel takes the text for another encoding.
    file.write(_lines([[_text_cell(heading)] for heading in columns]))
    tiling = Tiling(shape, max(_CELLS_AT_ONCE // len(columns), 1))  # So a result of any size needs little memory.
    for tile in range(tiling.count):
        places = dict(zip(dims, tiling.box(tile))) if dims else {}
        sizes = {dim: len(range(result.sizes[dim])[place]) for dim, place in places.items()}
        file.write(_lines([_cells(column, places, sizes) for column in columns.values()]))


def _main_variables(result: xr.Dataset) -> tuple[list[str], list[str]]:
    """Return the variables that a table holds by default, and the dimensions of its rows."""
    indices = result.attrs.get("index_dimensions", "").split()
    leading = _ROWS_FOLLOW.get(result.attrs.get("task", ""))
    if leading not in result.data_vars:
        return _chosen(result, list(map(str, result.data_vars)))
    dims = list(map(str, result[leading].dims))
    if result.attrs["task"] == "simulate":
        trajectories = [variable for variable in result.data_vars.values() if "time" in variable.dims]
        dims = list(map(str, max(trajectories or result.data_vars.values(), key=lambda each: each.ndim).dims))
    fitting = {*dims, *indices, *_SPREAD}
    names = [str(name) for name, variable in result.data_vars.items() if fitting.issuperset(variable.dims)]
    if left_out := [str(name) for name in result.data_vars if name not in names]:
        _log.info(
            "The table leaves out what does not fit its rows: %s. For a table of those, write a netCDF file, and "
            "name them in 'dengue-fast export --variable'.",
            listed_names(left_out),
        )
    return sorted(names, key=lambda name: not set(dims).issuperset(result[name].dims)), dims  # Spread ones come last.


def _chosen(result: xr.Dataset, names: Sequence[str]) -> tuple[list[str], list[str]]:
    """Check the names, and return them with the dimensions of the one that has most."""
    for name in names:
        if name not in result.variables:
            raise InputError(f"The result has no variable '{name}'. {suggest(name, map(str, result.data_vars))}")
    widest = max((result.variables[name] for name in names), key=lambda variable: variable.ndim)
    return list(names), list(map(str, widest.dims))


def _inputs(result: xr.Dataset, dims: list[str]) -> dict[str, xr.Variable]:
    """Return the columns that say which row is which: its place along each dimension, and the inputs that vary."""
    indices = set(result.attrs.get("index_dimensions", "").split())
    columns = {dim: result[dim].variable for dim in dims}
    for name, coordinate in result.coords.items():
        others = set(coordinate.dims) - indices  # A vector or a matrix that all members share has none.
        if name not in columns and others and others.issubset(dims):
            columns |= dict(_spread(result, str(name), dims))
    return columns


def _spread(result: xr.Dataset, name: str, dims: list[str]) -> Iterator[tuple[str, xr.Variable]]:
    """Yield a variable's columns with their headings: one for each place along the dimensions that rows lack."""
    variable = result.variables[name]
    further = [str(dim) for dim in variable.dims if dim not in dims]
    labels = [result[dim].to_numpy().tolist() for dim in further]
    for places in itertools.product(*(range(len(each)) for each in labels)):
        subscripts = ",".join(str(each[place]) for each, place in zip(labels, places))
        yield f"{name}[{subscripts}]" if further else name, variable.isel(dict(zip(further, places)))


def _all_text(columns: dict[str, xr.Variable]) -> Iterator[str]:
    """Yield the headings, and the labels in all columns."""
    yield from columns
    for column in columns.values():
        if column.dtype.kind in "OTU":
            yield from map(str, column.to_numpy().ravel())


def _cells(column: xr.Variable, places: dict[str, slice], sizes: dict[str, int]) -> list[str]:
    """Return a column's cells in the rows of one box."""
    part = column.isel(places, missing_dims="ignore")
    cells = np.array(_written(part.to_numpy().ravel(), column), object).reshape(part.shape)
    return list(type(part.to_base_variable())(part.dims, cells).set_dims(sizes).to_numpy().ravel())


def _written(values: Array, column: xr.Variable) -> list[str]:
    """Return values as cells. A category is written by its name, and NaN is an empty cell."""
    if "flag_meanings" in column.attrs:
        names = dict(zip(np.atleast_1d(column.attrs["flag_values"]).tolist(), column.attrs["flag_meanings"].split()))
        return [names.get(code, "") for code in values.tolist()]
    if values.dtype.kind == "M":
        every_date = column.to_numpy()
        unit: Any = "D" if (every_date == every_date.astype("datetime64[D]")).all() else "s"
        return [text.replace("T", " ") for text in np.datetime_as_string(values, unit)]
    if values.dtype.kind in "fiub":
        return ["" if value != value else repr(value) for value in values.tolist()]
    return [_text_cell(str(value)) for value in values]


def _text_cell(text: str) -> str:
    """Return a name or a label as a cell that no spreadsheet splits, or runs as a formula."""
    if _STARTS_FORMULA.match(text):
        text = f"'{text}"
    return text if re.fullmatch(r"\w*", text) else '"' + text.replace('"', '""') + '"'


def _lines(columns: list[list[str]]) -> bytes:
    """Join columns of cells into rows. A row of one empty cell is quoted, since readers skip a blank line."""
    return "".join((",".join(row) or '""') + "\n" for row in zip(*columns)).encode(errors="backslashreplace")
