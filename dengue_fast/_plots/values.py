"""Choose a variable with one number for each member, such as a final state, a peak or R0, and say what it is."""

import numpy as np
import xarray as xr

from dengue_fast._errors import InputError
from dengue_fast._plots import labels
from dengue_fast._plots.picking import PlottedMembers
from dengue_fast._plots.view import View


def numeric_variables(view: View) -> list[str]:
    """Return the variables with one number for each member or point, at each time. The states come first."""
    names = [
        str(name)
        for name, values in view.data.data_vars.items()
        if values.dtype.kind in "if"
        and "flag_meanings" not in values.attrs
        and values.ndim == len(view.dims_of(name, own=("time",)))
    ]
    return list(dict.fromkeys([*(state for state in view.states() if state in names), *names]))


def chosen_variable(view: View, variable: str | None) -> str:
    """Return the variable that was asked for, or the first. If it lies along time, fix the view at the last time."""
    known = numeric_variables(view)
    if not known:
        raise InputError("This result has no variable with one number for each member. Choose another figure.")
    name = view.find(variable, known, "variable with one number for each member") if variable else known[0]
    if "time" in view.data[name].dims:
        view.fix(["time"])
    return name


def sound_values(view: View, members: PlottedMembers, name: str) -> xr.DataArray:
    """Return a variable with NaN where it is infinite, and where its member is troubled.

    The variants of R0 stand wherever they are finite, since `R0_status` speaks of R0 itself.
    """
    values = view.data[name].reset_coords(drop=True)
    if name in ("R0_averaged", "R0_initial"):
        return values.where(np.isfinite(values))
    return values.where(np.isfinite(values) & ~members.codes.isin(members.troubles))


def is_final(view: View, name: str) -> bool:
    """Return whether it holds a quantity of the model at the end of a run that kept no other time."""
    if view.task != "simulate" or "time" in view.data.coords:
        return False
    operands = view.data[name].attrs.get("operands", [name])
    return set(operands) <= set(view.stored(view.model.names))


def heading_of(view: View, name: str) -> labels.Markup:
    """Return what a title calls the variable."""
    if is_final(view, name):
        return labels.typeset("Final {}", view.short_label(name))
    attrs = view.data[name].attrs
    text = labels.description(name, attrs)
    starts_with_name = "expression" in attrs or text.startswith(name)  # The case of a name is part of it.
    return text if starts_with_name else labels.Markup(text[0].upper() + text[1:])
