"""Python's values as a sweep file would hold them."""

import datetime
import numbers
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dengue_fast._errors import InputError, shown
from dengue_fast._tables.members.frames import FRAME, is_frame


def plain(value: Any, where: str) -> Any:
    """Return the value as numbers, text, lists and dicts, which TOML can hold. Paths and dates become text."""
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        if array.dtype.kind in "fiu" and array.dtype.itemsize <= 8:
            return array.tolist()
        value = (array.astype("datetime64[s]") if array.dtype.kind == "M" else array).tolist()
    if isinstance(value, str | os.PathLike):
        return str(os.fspath(value))
    if isinstance(value, datetime.date):
        return str(value)
    if isinstance(value, int | float):
        return value
    if isinstance(value, numbers.Real):
        return float(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item, where) for key, item in value.items()}
    if isinstance(value, Sequence):
        return [plain(item, where) for item in value]
    raise InputError(
        f"{where} cannot be {shown(value)}. Give a number, an expression as text, a sequence, "
        "a DataArray, or a frozen distribution such as scipy.stats.gamma(2, scale=0.1)."
    )


def table_entry(table: Any, origin: str) -> tuple[str, Any]:
    """Return the key `table` for the argument `table`, and the DataFrame if it is one."""
    if is_frame(table):
        return FRAME, table
    if not isinstance(table, str | os.PathLike):
        raise InputError(f"{origin}: table cannot be {shown(table)}. Give a file's path, or a pandas DataFrame.")
    return str(os.fspath(table)), None


def series_entries(series: Any, origin: str) -> dict[str, dict[str, Any]]:
    """Return the [series] table for the argument `series`. Data from pandas or xarray stay as they are, as `values`."""
    if not hasattr(series, "keys") or hasattr(series, "name"):
        raise InputError(f'{origin}: series cannot be {shown(series)}. Give a dict of names and data: {{"T": data}}.')
    entries = {}
    for name in series.keys():  # noqa: SIM118  A DataFrame or a Dataset serves too.
        entry, where = series[name], f"{origin}: series.{name}"
        if not isinstance(entry, Mapping) or hasattr(entry, "data_vars"):
            entry = {"file" if isinstance(entry, str | os.PathLike) else "values": entry}
        entries[str(name)] = {
            key: value if key == "values" and "times" not in entry else plain(value, f"{where}.{key}")
            for key, value in entry.items()
            if value is not None
        }
    return entries
