"""Read a series from whichever source it has, and clean its readings."""

from pathlib import Path
from typing import Any

from dengue_fast._errors import InputError, shown
from dengue_fast._files.dates import is_date
from dengue_fast._model.keys import SeriesKeys
from dengue_fast._tables.formats import read_sheet
from dengue_fast._tables.headings import NameMatcher
from dengue_fast._tables.series import missing
from dengue_fast._tables.series.from_python import read_pandas, read_typed
from dengue_fast._tables.series.from_sheets import sheet_columns
from dengue_fast._tables.series.layouts import read_columns
from dengue_fast._tables.series.readings import Readings, oldest_first


def read_series(source: Any, name: str, keys: SeriesKeys, where: str) -> Readings:
    """Return the readings of a Path or of a series' `values`, oldest first, with NaN for missing values.

    Gaps are filled if `gaps` allows it. `where` starts a message about the series' keys.
    """
    found = _read_file(source, name, keys) if isinstance(source, Path) else _read_values(source, name, keys, where)
    found = missing.without_codes(oldest_first(found), name, keys)
    if keys.times is None:
        missing.warn_of_lone_values(found, name)
    return missing.with_gaps_filled(found, keys)


def _read_file(path: Path, name: str, keys: SeriesKeys) -> Readings:
    """Read a netCDF file, a workbook or a CSV file, whichever its content shows it to be."""
    # These libraries are slow to load, and a sweep without series does without them.
    from dengue_fast._files.netcdf_library import is_netcdf

    if is_netcdf(path):
        from dengue_fast._tables.series.from_arrays import read_netcdf

        return read_netcdf(path, name, keys)
    wanted = NameMatcher(keys.column or ())
    sheet = read_sheet(path, lambda cell: bool(wanted.positions(cell)) or is_date(cell), keys.sheet, least_columns=2)
    return read_columns(sheet_columns(sheet, name, keys.column or ()), name, keys)


def _read_values(values: Any, name: str, keys: SeriesKeys, where: str) -> Readings:
    """Read the key `values`, which holds lists, or data from pandas or xarray."""
    has_columns = hasattr(values, "iloc") and values.ndim == 2
    has_variables = hasattr(values, "data_vars")
    if keys.sheet is not None or (keys.column is not None and not has_columns and not has_variables):
        key = "column" if keys.sheet is None else "sheet"
        raise InputError(f"{where}.{key} is for a series from a file. Remove it.")
    if keys.times is not None or isinstance(values, list | dict):
        return read_typed(keys, where)
    if hasattr(values, "iloc"):
        return read_pandas(values, name, keys, where)
    if hasattr(values, "coords") and hasattr(values, "dims"):
        from dengue_fast._tables.series.from_arrays import read_xarray

        return read_xarray(values, name, keys, where)
    raise InputError(
        f"{where} cannot be {shown(values)}. Give a pandas Series or a DataArray, whose index has the times; "
        "a file's path; or a dict with 'times' and 'values'."
    )
