"""The map of global stability."""

import xarray as xr
from matplotlib.axes import Axes

from dengue_fast._plots import palette
from dengue_fast._plots.bifurcation_curves import over_map
from dengue_fast._plots.canvas import Canvas
from dengue_fast._plots.grids import category_map
from dengue_fast._plots.picking import PlottedMembers
from dengue_fast._plots.proved_ground import split_by_proof
from dengue_fast._plots.view import Select, View

HEADINGS = {"verdict": "Where all starts in the region end", "disease_verdict": "Whether the infection lasts"}


def stability_map(
    result: xr.Dataset,
    x: str | None = None,
    y: str | None = None,
    *,
    variable: str = "verdict",
    curves: xr.Dataset | None = None,
    ax: Axes | None = None,
    select: Select = None,
) -> Axes:
    """Draw the verdict on global stability over one or two parameters, with the line R0 = 1.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `stability`.
    x, y : str, optional
        Parameters that vary, or ``"R0"``. The defaults are the first grids, or R0 if the parameters were drawn.
    variable : {"verdict", "disease_verdict"}, optional
        Whether to show where the starts end, or only whether the infection lasts.
    curves : xarray.Dataset, optional
        A result of `bifurcations` along one of the two parameters, on a grid of the other. Its curves are drawn too.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    select : dict, optional
        A value at which to fix each of some dimensions.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import dengue_fast as dengue
    >>> grids = {"C_HV": [0.05, 0.15], "eta_H": [0.4, 0.8]}
    >>> result = dengue.stability("therapeutic_vaccine", parameters=grids, samples=4)
    >>> ax = dengue.plot.stability_map(result, "C_HV", "eta_H")
    """
    view = View(result, select)
    view.require("verdict", "A stability map", "Use a result of the task 'stability'.")
    variable = view.find(variable, [name for name in HEADINGS if name in view.data], "verdict")
    dims = view.dims_of(variable)
    if dims == ["draw"] and not (x or y) and "R0" in view.data and view.data.R0.notnull().all():
        x = "R0"
    axes = view.axes(dims, x, y)
    view.fix(dims, but=axes)
    members, canvas = PlottedMembers(view, variable), Canvas(view, ax)
    if "proved" in view.data:
        categories = split_by_proof(members, view.data["proved"])
    else:
        categories = {code: palette.category(members.names[code]) for code in sorted(members.counts)}
    category_map(canvas, members, categories, axes)
    if curves is not None:
        over_map(canvas, axes, curves)
    if "outcome_fraction" in view.data:
        unsure = view.data.outcome_fraction.sel(kind=["undecided", "failed"]).sum("kind") > 0
        count = int(unsure.sum())
        if count:
            view.notes.append(f"Some starts are undecided or failed at {count:,} of {members.size:,} points.")
    return canvas.finish(HEADINGS[variable])
