"""The distribution of one number over the members."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.ticker import MaxNLocator

from dengue_fast._plots import labels, palette
from dengue_fast._plots.canvas import Canvas, spans_decades
from dengue_fast._plots.groups import group_count, grouping_dims, groups_along, note_pooled_grids
from dengue_fast._plots.picking import PlottedMembers, pieces
from dengue_fast._plots.values import chosen_variable, heading_of, is_final, sound_values
from dengue_fast._plots.view import Select, View
from dengue_kernels.arrays import Array

_FEWEST_BINS, _MOST_BINS = 5, 60  # More would be too thin to see.
_FEWEST_MEMBERS = 4  # Groups with fewer members than this get no histograms of their own.
_SAME_VALUE = 1e-9  # Values within this share of each other differ by rounding, and go in one bin.
_WIDE_RANGE = 1e3  # Bins may be logarithmic if the greatest value is over this many times the least.
_SAMPLED_FOR_SCALE = 1000  # Members that decide whether they are.


def distribution(
    result: xr.Dataset,
    variable: str | None = None,
    *,
    by: str | Sequence[str] | None = None,
    ax: Axes | None = None,
    select: Select = None,
) -> Axes:
    """Draw a histogram of a number over the members, with one for each scenario or value of a short grid.

    A single member gives a bar for each state, or for `variable`. Scenarios of one member each give a bar each.

    Parameters
    ----------
    result : xarray.Dataset
        A result of any task.
    variable : str, optional
        A variable with one number for each member, or an expression of such. One along time is taken at the last
        time. The default is the infectious state.
    by : str or list of str, optional
        The dimensions whose values get a histogram each. An empty list pools all members.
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
    >>> values = {"C_HV": {"uniform": [0.05, 0.1]}}
    >>> result = dengue.simulate("therapeutic_vaccine", parameters=values, samples=32, t_end=100)
    >>> ax = dengue.plot.distribution(result, "R_H / N_H", select={"time": 50})
    """
    view = View(result, select, shown_names=[variable])
    name = chosen_variable(view, variable)
    members, dims = PlottedMembers(view, name), view.dims_of(name)
    grouped = grouping_dims(view, dims, by)
    canvas = Canvas(view, ax)
    canvas.mark_troubled(members, [])
    if members.size == 1:
        states = [] if variable else view.stored(view.model.states)
        names = states or [name]
        _draw_bars(canvas, np.array([float(view.data[each]) for each in names]), [canvas.label(each) for each in names])
        canvas.ax.set_xlabel("value")
        heading_of_states = "Final states" if is_final(view, name) else "States"
        return canvas.finish(heading_of_states if states else heading_of(view, name))

    values = sound_values(view, members, name)
    canvas.axis("x", name)
    if grouped == dims and all(dim in view.ticks for dim in dims):
        _draw_bars(canvas, values.to_numpy().ravel(), [group.label for group in groups_along(view, grouped)])
        return canvas.finish(heading_of(view, name))
    if by is None and members.size < _FEWEST_MEMBERS * group_count(view, grouped):
        grouped = []
    _draw_histograms(canvas, members, values, grouped)
    note_pooled_grids(view, dims, grouped)
    return canvas.finish(labels.typeset("{}, over {} members", heading_of(view, name), f"{members.size:,}"))


def _draw_bars(canvas: Canvas, values: Array, names: Sequence[str]) -> None:
    """Draw a horizontal bar for each name, with its value beside it."""
    ax = canvas.ax
    bars = ax.barh(range(len(names)), np.where(np.isfinite(values), values, 0), color=palette.series(0))
    ax.bar_label(bars, [labels.number(value) if np.isfinite(value) else "no value" for value in values], padding=3)
    ax.set_yticks(range(len(names)), [labels.plain(name, 40) for name in names])
    ax.set(xmargin=0.2)
    ax.invert_yaxis()


def _sound_pieces(values: xr.DataArray) -> Iterator[Array]:
    """Yield the values that are not NaN, in pieces that fit in memory."""
    return (piece[~np.isnan(piece)] for piece in pieces(values))


def _draw_histograms(canvas: Canvas, members: PlottedMembers, values: xr.DataArray, grouped: list[str]) -> None:
    """Draw a histogram for each group, with the same bins. Several are translucent, so that none hides another."""
    ax, groups = canvas.ax, groups_along(canvas.view, grouped)
    ax.set_ylabel("members")
    ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ends = np.array([(piece.min(), piece.max()) for piece in _sound_pieces(values) if piece.size])
    if not ends.size:
        canvas.nothing("No member has a sound value.")
        return
    low, high = ends.min(), ends.max()
    if high - low <= _SAME_VALUE * abs(high):
        low, high = low - 0.05 * (abs(low) or 1), high + 0.05 * (abs(high) or 1)
    count = int(np.clip(2 * np.sqrt(members.size), _FEWEST_BINS, _MOST_BINS))
    edges = np.linspace(low, high, count + 1)
    if high > _WIDE_RANGE * low > 0 and spans_decades(members.at(members.sample(_SAMPLED_FOR_SCALE), values)):
        edges = np.geomspace(low, high, count + 1)
        ax.set_xscale("log")
    for index, group in enumerate(groups):
        counts = sum(np.histogram(piece, edges)[0] for piece in _sound_pieces(values.isel(group.within)))
        style = palette.line_style(index)
        face = to_rgba(style["color"], 0.25 if group.within else 1)
        outline = {"edgecolor": style["color"], "linestyle": style["linestyle"], "linewidth": 1.2}
        steps = ax.stairs(counts, edges, fill=True, facecolor=face, label=group.name, **outline)
        if group.within:
            canvas.key(group.label, steps)
