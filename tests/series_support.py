"""What the tests of series share. None of it compiles a model."""

import numpy as np

from dengue_fast._ensemble.arguments import from_arguments
from dengue_fast._ensemble.ensemble import Ensemble
from dengue_kernels.symbolic.graph import TIME, Formula


def model(time_unit="day", units=""):
    return f"""
name = "degree_days"
time_unit = "{time_unit}"
[parameters]
T = {{ value = 25, units = "{units}" }}
U = 0
[equations]
total = "T + U"
"""


def taken(series, text=None, **keys):
    """The ensemble whose T follows `series`."""
    return Ensemble(from_arguments("simulate", text or model(), {"series": {"T": series}, **keys}))


def values_at(ensemble, times, name="T"):
    """The series as the equations see it, with shape (members, times)."""
    members = ensemble.members(np.arange(ensemble.dims.count())).parameters
    inputs = {key: np.reshape(value, (-1, 1)) for key, value in members.items()}
    inputs[TIME.name] = np.array(times, float, ndmin=2)
    return Formula([ensemble.model.names[name]]).each(inputs)[0]


def knots(ensemble):
    """The times and the values that the recipe stores for T."""
    return tuple(ensemble.coordinates[name].values.tolist() for name in ("series_T_time", "series_T"))


def dates(ensemble):
    """The dates of T's rows as text, without a time of day if that is midnight."""
    seconds = np.round(np.array(knots(ensemble)[0]) * 86_400).astype("m8[s]")
    start = np.datetime64(ensemble.model.start_date, "s")
    return [str(date).removesuffix(":00").removesuffix("T00:00") for date in start + seconds]
