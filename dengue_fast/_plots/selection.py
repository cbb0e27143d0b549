"""Find the place along a dimension that an entry of `select` asks for."""

import math
from typing import Any

import numpy as np
import xarray as xr

from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._model.keys import as_moment


def selected_place(ticks: xr.DataArray, value: Any) -> int:
    """Return the place of the nearest date or number, or of the same name.

    Along a dimension without coordinates, such as `sample`, the value is the place itself.
    """
    where = f"select: {ticks.name} cannot be {shown(value)}."
    if ticks.dtype.kind == "M":
        return _nearest_date(ticks, value, where)
    if ticks.dtype.kind not in "iuf":
        names = [str(tick) for tick in ticks.to_numpy()]
        if str(value) not in names:
            raise InputError(f"{where} {suggest(str(value), names)}")
        return names.index(str(value))
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if ticks.name not in ticks.indexes and not (number.is_integer() and 0 <= number < ticks.size):
        raise InputError(f"{where} Give a whole number from 0 to {ticks.size - 1}.")
    if not math.isfinite(number):
        raise InputError(f"{where} Give one number, from {ticks.values.min():g} to {ticks.values.max():g}.")
    return int(abs(ticks.to_numpy() - number).argmin())


def _nearest_date(ticks: xr.DataArray, value: Any, where: str) -> int:
    """Return the place of the nearest date. `where` starts the message if the value is no date."""
    try:
        wanted = np.datetime64(as_moment(str(value)).replace(tzinfo=None), "s")
    except ValueError as error:
        raise InputError(f"{where} {error}.") from None
    return int(abs(ticks.to_numpy().astype("M8[s]") - wanted).argmin())
