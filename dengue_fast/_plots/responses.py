"""One number for each member, against one input or over two."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from dengue_fast._errors import InputError
from dengue_fast._plots import grids, palette
from dengue_fast._plots.canvas import Canvas
from dengue_fast._plots.contours import checked_levels, draw_contours
from dengue_fast._plots.groups import FEW, grouping_dims, groups_along
from dengue_fast._plots.picking import PlottedMembers, rests_on_r0_alone
from dengue_fast._plots.values import chosen_variable, heading_of, sound_values
from dengue_fast._plots.view import Select, View
from dengue_fast._results.prcc import independent_inputs

_MOST_MARKED = 40  # A curve with more points than this has no markers.


def response(
    result: xr.Dataset,
    variable: str | None = None,
    x: str | None = None,
    y: str | None = None,
    *,
    levels: float | Sequence[float] | None = None,
    ax: Axes | None = None,
    select: Select = None,
) -> Axes:
    """Draw a number against one input, or as a map in colour over two. A map of R0 has contours.

    Against one input, each scenario and each value of a short grid gets a curve or a colour of its own.

    Parameters
    ----------
    result : xarray.Dataset
        A result of any task.
    variable : str, optional
        A variable with one number for each member, such as ``"R0"`` or ``"I_peak"``, or an expression of such. One
        along time is taken at the last time. The default is the infectious state.
    x, y : str, optional
        Inputs that vary. With neither, two grids of numbers give a map.
    levels : float or list of float, optional
        The values at which a map has contours. The default is round values for R0, and none for other variables.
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
    >>> grids = {"C_HV": {"linspace": [0.05, 0.15, 11]}, "eta_H": {"linspace": [0, 1, 11]}}
    >>> result = dengue.equilibria("therapeutic_vaccine", parameters=grids)
    >>> ax = dengue.plot.response(result, "R0", "C_HV", "eta_H", levels=[0.75, 1.25, 1.5])
    """
    view = View(result, select, shown_names=[variable])
    name, contour_levels = chosen_variable(view, variable), checked_levels(levels)
    axes = _chosen_axes(view, name, x, y)
    if contour_levels and (len(axes) < 2 or view.ticks.keys() & axes):
        raise InputError("Contours need a map over two inputs that are numbers. Name both, or leave the levels out.")
    other_grids = [dim for dim in view.dims_of(name) if view.is_grid(dim) and dim not in view.dims_of(*axes)]
    grouped = grouping_dims(view, other_grids, None) if len(axes) == 1 else []
    view.fix(other_grids, but=grouped)
    members, canvas = PlottedMembers(view, name), Canvas(view, ax)
    values = sound_values(view, members, name)
    if len(axes) == 1:
        _draw_curves(canvas, members, values, name, axes[0], grouped)
    else:
        _draw_map(canvas, members, values, name, axes, contour_levels)
    if not np.isfinite(members.at(members.sample(grids.MOST_POINTS), values)).any():
        canvas.nothing("No member has a sound value.")
    canvas.mark_troubled(members, axes)
    return canvas.finish(heading_of(view, name))


def _chosen_axes(view: View, name: str, x: str | None, y: str | None) -> list[str]:
    """Return the one or two inputs to draw against. Unasked, there are two only for grids that suit a map."""
    dims = view.dims_of(name)
    axes = view.axes(dims, x, y)
    if not axes:
        raise InputError(f"{name} does not lie along an input that varies. Use the figure 'distribution'.")
    if y:
        return axes
    has_few_names = axes[-1] in view.ticks and view.data.sizes[axes[-1]] <= FEW
    return axes[:1] if x or has_few_names or not all(map(view.is_grid, axes)) else axes


def _draw_map(
    canvas: Canvas,
    members: PlottedMembers,
    values: xr.DataArray,
    name: str,
    axes: list[str],
    levels: list[float] | None,
) -> None:
    """Draw the values in colour: as cells over two grids, and else as points."""
    view = canvas.view
    has_contours = (rests_on_r0_alone(view, name) if levels is None else levels) and not view.ticks.keys() & axes
    if values.ndim == 2 and all(map(view.is_grid, axes)):
        shown = grids.on_grid(canvas, values, axes)
        canvas.colour_bar(grids.cells(canvas, shown, axes, cmap="viridis"), canvas.label(name))
        across, up = grids.centres(canvas, axes)
    else:
        places = members.sample(grids.MOST_POINTS)
        across, up, shown = members.at(places, axes[0]), members.at(places, axes[1]), members.at(places, values)
        canvas.axis("x", axes[0], across)
        canvas.axis("y", axes[1], up)
        size = grids.point_size(len(places))
        dots = canvas.ax.scatter(across, up, size, shown, cmap="viridis", linewidths=0, rasterized=True)
        canvas.colour_bar(dots, canvas.label(name))
        canvas.thinned(len(places), members)
        if has_contours and _count_of_free_inputs(view, name) > 2:
            view.notes.append("There are no contours, since other inputs vary too.")
            return
    if has_contours:
        draw_contours(canvas, across, up, shown, levels, is_r0=name == "R0")


def _count_of_free_inputs(view: View, name: str) -> int:
    """Count the inputs that vary along a variable's dimensions, without those that only follow others."""
    independent = independent_inputs(view.data)
    return sum(view.is_grid(each) or each in independent for each in view.inputs(view.dims_of(name)))


def _draw_curves(
    canvas: Canvas, members: PlottedMembers, values: xr.DataArray, name: str, x: str, grouped: list[str]
) -> None:
    """Draw each group's values against the input `x`. They are joined if that is a grid, and nothing else varies."""
    ax, view = canvas.ax, canvas.view
    groups = groups_along(view, grouped)
    is_joined = values.ndim == 1 + len(grouped) and view.is_grid(x) and x not in view.ticks
    most = grids.MOST_POINTS // len(groups)
    size = 0.8 * grids.point_size(min(members.size, grids.MOST_POINTS)) ** 0.5
    everything = []
    for index, group in enumerate(groups):
        places = members.sample(most, group.within)
        points = members.at(places, x), members.at(places, values)
        style = palette.line_style(index) if is_joined else palette.line_style(index) | {"linestyle": ""}
        has_gaps = np.isnan(points[1]).any()  # A value between two gaps would not show without its marker.
        marker = "" if is_joined and len(places) > _MOST_MARKED and not has_gaps else "o"
        (line,) = ax.plot(*points, marker=marker, ms=size, mew=0, label=group.name or canvas.label(name), **style)
        if group.within:
            canvas.key(group.label, line)
        everything.append(points)
    across, up = np.concatenate(everything, axis=1)
    canvas.axis("x", x, across)
    canvas.axis("y", name, up)
    if name == "R0":
        canvas.key("R0 = 1", ax.axhline(1, color="black", linewidth=1.2))
    canvas.thinned(most * len(groups), members)
