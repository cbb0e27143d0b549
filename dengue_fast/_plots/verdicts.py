"""The map of global stability."""

import xarray as xr
from matplotlib.axes import Axes

from dengue_fast._plots import palette
from dengue_fast._plots.canvas import Canvas
from dengue_fast._plots.grids import category_map
from dengue_fast._plots.picking import Members
from dengue_fast._plots.view import Select, View

HEADINGS = {"verdict": "Where all starts in the region end", "disease_verdict": "Whether the infection lasts"}


def stability_map(
    result: xr.Dataset,
    x: str | None = None,
    y: str | None = None,
    *,
    variable: str = "verdict",
    ax: Axes | None = None,
    select: Select = None,
) -> Axes:
    """`verdict` or `disease_verdict` over one or two parameters, with the line R0 = 1.

    Drawn parameters are shown against R0.
    """
    view = View(result, select)
    view.require("verdict", "A stability map", "Use a result of the task 'stability'.")
    variable = view.find(variable, [name for name in HEADINGS if name in view.data], "verdict")
    dims = view.dims_of(variable)
    if dims == ["draw"] and not (x or y) and "R0" in view.data and view.data.R0.notnull().all():
        x = "R0"
    axes = view.axes(dims, x, y)
    view.fix(dims, but=axes)
    members, canvas = Members(view, variable), Canvas(view, ax)
    looks = {code: palette.category(members.names[code]) for code in sorted(members.counts)}
    category_map(canvas, members, looks, axes)
    if "outcome_fraction" in view.data:
        unsure = view.data.outcome_fraction.sel(kind=["undecided", "failed"]).sum("kind") > 0
        if count := int(unsure.sum()):
            view.notes.append(f"Some starts are undecided or failed at {count:,} of {members.size:,} points.")
    return canvas.finish(HEADINGS[variable])
