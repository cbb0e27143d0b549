"""Set the units that a series' source states against those of the model."""

from __future__ import annotations

import logging
import re
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from dengue_fast._tables.series.readings import Readings

_log = logging.getLogger("dengue_fast")
# The spellings of the usual units of climate data, in lower case and without spaces, dots or underscores.
_SPELLINGS = {
    "K": r"(deg(rees?)?|°)?k(elvins?)?",
    "degC": r"(deg(rees?)?|[°ºo])?(c|celsius|centigrade)|℃",
    "degF": r"(deg(rees?)?|[°ºo])?(f|fahrenheit)|℉",
    "mm": r"mm|millimet(er|re)s?|kg/m\^?2|kgm(\*\*|\^)?-2",
    "cm": r"cm",
    "m": r"m|met(er|re)s?",
    "inch": r"in|inch(es)?",
    "mm/s": r"(mm|kg/m\^?2|kgm(\*\*|\^)?-2)(/s|s(\*\*|\^)?-1)",
    "mm/hour": r"mm((/|per)(h|hr|hour)|(h|hr|hour)\^?-1)",
    "mm/day": r"mm((/|per)(d|day)|(d|day)\^?-1)",
    "mm/week": r"mm(/|per)(wk|week)",
    "mm/month": r"mm(/|per)(mo|mon|month)",
    "%": r"%|percent|pct",
    "1": r"1|fraction|0-1",
    "Pa": r"pa",
    "hPa": r"hpa|mb|mbar|millibars?",
    "kPa": r"kpa",
}
_ZERO_CELSIUS = 273.15
_LEAST_KELVIN = 150  # No weather is below this in kelvin, and none is above it in degC or degF.


def _squeezed(units: str) -> str:
    """Return the units in lower case, without spaces, dots or underscores."""
    return re.sub(r"[\s._]", "", units.lower())


def known_unit(units: str) -> str | None:
    """Return the one spelling of a unit that is usual in climate data, and None for any other text."""
    return next((unit for unit, pattern in _SPELLINGS.items() if re.fullmatch(pattern, _squeezed(units))), None)


def differ(units: str, others: str) -> bool:
    """Whether two units contradict each other, as far as their spellings show. Empty text contradicts nothing."""
    if not units or not others:
        return False
    return (known_unit(units) or _squeezed(units)) != (known_unit(others) or _squeezed(others))


def in_model_units(found: Readings, name: str, units: str) -> Readings:
    """Convert between kelvin and degC where the model's `units` call for it, and warn of every contradiction.

    No other unit is converted. Arithmetic on a DataArray keeps its `units`, so they may be out of date, and only for
    kelvin do the values themselves show whether they are.
    """
    stated, wanted = known_unit(found.units), known_unit(units)
    looks_like_kelvin = bool(np.nanmin(found.values) > _LEAST_KELVIN)
    start = f"{found.place(0)}: the series {name}"
    if (stated, wanted) == (("K", "degC") if looks_like_kelvin else ("degC", "K")):
        _log.warning("%s is in %s, and has been converted to the model's %s.", start, found.units, units)
        shift = -_ZERO_CELSIUS if looks_like_kelvin else _ZERO_CELSIUS
        return replace(found, values=found.values + shift, units=units)
    if differ(found.units, units):
        _log.warning(
            "%s is stated to be in %s, and the model's is in %s. Its values are used as they are: "
            "convert them, or correct the units.",
            *(start, found.units, units),
        )
    elif wanted in ("K", "degC", "degF") and looks_like_kelvin != (wanted == "K"):
        _log.warning(
            "%s should be in %s, but its values look like %s. They are used as they are: convert them.",
            *(start, units, "kelvin" if looks_like_kelvin else "degC"),
        )
    return found
