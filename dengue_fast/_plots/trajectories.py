"""States against time, and against each other."""

import itertools
import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from dengue_fast._errors import InputError, shown
from dengue_fast._plots import labels, palette
from dengue_fast._plots.canvas import Canvas, plain
from dengue_fast._plots.groups import FEW, MemberGroup, group_count, grouping_dims, groups_along, note_pooled_grids
from dengue_fast._plots.picking import PlottedMembers
from dengue_fast._plots.tornado import sensitivity
from dengue_fast._plots.view import Select, View
from dengue_fast._results.index_dimensions import index_dimensions
from dengue_kernels.arrays import Array

_MOST_ORBITS = 100  # In a phase portrait.
_MOST_TROUBLED = 20  # Dotted lines for each status.
_MOST_BANDED = 10_000  # Members behind one band.
_MOST_VALUES = 2**22  # Behind one band, over all its times.
_MOST_TICKS = 12  # On a colour bar of labels.
_LEVELS_OF_ONE, _LEVELS_OF_SEVERAL = (50.0, 90.0), (90.0,)  # Nested bands of several groups would hide each other.
_BAND_OPACITY = 0.2  # Of one band. Narrower ones lie on wider ones, and so look darker.
_LARGEST_DRAWN = 1e100  # Matplotlib overflows on values near the largest float.


def trajectories(
    result: xr.Dataset,
    variables: str | Sequence[str] = (),
    *,
    levels: float | Sequence[float] | None = None,
    by: str | Sequence[str] | None = None,
    ax: Axes | None = None,
    select: Select = None,
) -> Axes:
    """Draw variables against time: a line for each of a few members, or else medians with bands.

    Each scenario, and each value of a short grid, gets its own line or band. One variable of one member gets a line for
    each label of an index. A result of `prcc` gives a line for each input.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `simulate` with several times, or of `prcc`.
    variables : str or list of str, optional
        Variables of the result, or expressions such as ``"E_H + I_H"``. The default is the infectious state.
    levels : float or list of float, optional
        The percentage of the members that each band holds, as in ``[50, 95]``. A number up to 1 is a share. The
        default is 50 and 90, or 90 alone if there are several groups. An empty list gives only the medians.
    by : str or list of str, optional
        The dimensions whose values get a band each. An empty list pools all members.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    select : dict, optional
        A value at which to fix each of some dimensions, as in ``{"scenario": "nets"}``.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import dengue_fast as dengue
    >>> values = {"C_HV": [0.05, 0.1], "eta_H": {"uniform": [0.8, 1]}}
    >>> result = dengue.simulate("therapeutic_vaccine", parameters=values, samples=32, t_end=100)
    >>> ax = dengue.plot.trajectories(result, "E_H + I_H", levels=[50, 95])
    """
    if isinstance(result, xr.Dataset) and "prcc" in result:
        return sensitivity(result, ax=ax, select=select)
    asked = [variables] if isinstance(variables, str) else list(variables)
    view, percentages = View(result, select, shown_names=asked), _percentages(levels)
    known = _variables_along_time(view, "A figure of trajectories")
    names = [view.find(name, known, "variable along time") for name in asked]
    members = PlottedMembers(view, max(names or known[:1], key=lambda name: view.data[name].ndim))
    if not names:
        infected = [name for name in known if name in view.stored(view.model.infection)]
        names = known[:1] if members.size > 1 else (infected or known)[:FEW]
    if members.size == len(names) == 1 and names[0] in result and members.sound(1).size:
        indices = [
            dim for dim in index_dimensions(result) if dim in result[names[0]].dims and dim not in (select or {})
        ]
        if indices:
            shortest = min(indices, key=lambda dim: result.sizes[dim])
            return _line_for_each_label(View(result, select, kept=[shortest]), names[0], shortest, ax)

    dims = [str(dim) for dim in members.codes.dims]
    wants_bands = levels is not None or by is not None
    grouped = dims if members.size <= FEW and not wants_bands else grouping_dims(view, dims, by)
    canvas = Canvas(view, ax)
    canvas.ax.xaxis.update_units(view.data[view.clock].to_numpy())
    _draw_groups(canvas, members, names, grouped, percentages)
    _draw_troubled(canvas, members, view.clock, names)
    note_pooled_grids(view, dims, grouped)
    canvas.axis("x", view.clock)
    canvas.ax.set(ylabel=canvas.label(*names), xmargin=0)
    return canvas.finish(f"Trajectories of {members.size:,} members" if members.size > 1 else "Trajectory")


def _variables_along_time(view: View, figure: str) -> list[str]:
    """Return the variables along time, with the states first. Refuse a result that has none."""
    timed = [str(name) for name, values in view.data.data_vars.items() if "time" in values.dims]
    if not timed:
        raise InputError(
            f"{figure} needs values along time, and this result has none. Use the task 'simulate' with several times."
        )
    return list(dict.fromkeys([*(state for state in view.states() if state in timed), *timed]))


def _percentages(levels: Any) -> list[float] | None:
    """Return the levels of the bands as percentages in rising order, or None for the default."""
    if levels is None:
        return None
    given = list(levels) if np.iterable(levels) and not isinstance(levels, str) else [levels]
    if not all(isinstance(level, numbers.Real) and 0 < float(level) <= 100 for level in given):
        raise InputError(
            f"levels cannot be {shown(levels)}. Give percentages above 0 and up to 100, such as 50 and 95."
        )
    return sorted({100.0 * level if level <= 1 else float(level) for level in given})


def _draw_groups(
    canvas: Canvas, members: PlottedMembers, names: list[str], grouped: list[str], levels: Sequence[float] | None
) -> None:
    """Draw each variable for each group: the line of its only member, or the median and the bands of its members."""
    view, groups = canvas.view, groups_along(canvas.view, grouped)
    time = view.data[view.clock].to_numpy()
    has_bands = members.size > len(groups)
    if levels is None:
        levels = _LEVELS_OF_ONE if len(groups) == 1 else _LEVELS_OF_SEVERAL
    most = max(min(_MOST_BANDED, _MOST_VALUES // len(time)), FEW)
    places = [members.sound(most, group.within) for group in groups]
    colours = []
    for (variable_index, name), (group_index, group) in itertools.product(enumerate(names), enumerate(groups)):
        if not places[group_index].size:
            continue
        style = _curve_style(group_index, len(groups), variable_index)
        values = members.at(places[group_index], name)
        with np.errstate(invalid="ignore"):
            (line,) = canvas.ax.plot(time, np.median(values, axis=0), label=group.name or plain(name), **style)
        canvas.key(_curve_label(view, name, group, len(names) > 1, has_bands), line)
        if has_bands:
            _draw_bands(canvas.ax, time, values, levels, style["color"])
            colours.append(style["color"])
    if len(colours) > 1:  # The legend shows the bands once, for all curves.
        canvas.key("median", Line2D([], [], color=palette.NEUTRAL))
    for rank, level in enumerate(levels if colours else ()):
        opacity = 1 - (1 - _BAND_OPACITY) ** (len(levels) - rank)
        colour = colours[0] if len(colours) == 1 else palette.NEUTRAL
        canvas.key(f"middle {level:g}%", Patch(color=colour, alpha=opacity, linewidth=0))
    canvas.thinned(most * len(groups), members)


def _curve_style(group_index: int, group_total: int, variable_index: int) -> dict[str, Any]:
    """Tell groups apart by colour, and variables by dashes. If there is one group, the variables get the colours."""
    if group_total == 1:
        return palette.line_style(variable_index)
    rounds_of_colours = math.ceil(group_total / FEW)
    return palette.line_style(group_index + FEW * rounds_of_colours * variable_index)


def _curve_label(view: View, name: str, group: MemberGroup, names_variable: bool, is_median: bool) -> labels.Markup:
    """Return the legend's entry for one variable of one group."""
    if group.within:
        return labels.joined([view.short_label(name) if names_variable else "", group.label])
    return labels.joined([view.short_label(name), "median" if is_median and not names_variable else ""])


def _draw_bands(ax: Axes, time: Array, values: Array, levels: Sequence[float], colour: str) -> None:
    """Shade the middle so many percent of `values` (member, time), for each level."""
    for level in levels:
        with np.errstate(invalid="ignore"):
            low, high = np.percentile(values, [50 - level / 2, 50 + level / 2], axis=0)
        ax.fill_between(time, low, high, color=colour, alpha=_BAND_OPACITY, linewidth=0)


def _line_for_each_label(view: View, name: str, dim: str, ax: Axes | None) -> Axes:
    """Draw one member's variable, with a line for each label of an index. A colour bar tells many lines apart."""
    canvas, time = Canvas(view, ax), view.data[view.clock].to_numpy()
    values = view.data[name].transpose(..., "time").to_numpy().reshape(-1, len(time))
    ticks = view.ticks.get(dim) or [format(label, "g") for label in np.atleast_1d(view.data[dim]).tolist()]
    if len(values) <= FEW:
        for index, (row, tick) in enumerate(zip(values, ticks)):
            label = plain(f"{dim} {tick}")
            canvas.key(label, canvas.ax.plot(time, row, label=label, **palette.line_style(index))[0])
    else:
        colours = ScalarMappable(Normalize(0, len(values) - 1), "viridis")
        for row, colour in zip(values, colours.to_rgba(np.arange(len(values)))):
            canvas.ax.plot(time, row, color=colour, linewidth=1)
        places = range(0, len(values), len(values) // _MOST_TICKS + 1)
        canvas.colour_bar(colours, dim).set_ticks(places, labels=[plain(ticks[place]) for place in places])
    canvas.axis("x", view.clock)
    canvas.ax.set(ylabel=canvas.label(name), xmargin=0)
    return canvas.finish(f"Trajectory, by {dim}")


def phase_portrait(
    result: xr.Dataset,
    x: str | None = None,
    y: str | None = None,
    *,
    by: str | Sequence[str] | None = None,
    ax: Axes | None = None,
    select: Select = None,
) -> Axes:
    """Draw one variable against another, for up to 100 members. A ring marks each start, and a dot each end.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `simulate` with several times.
    x, y : str, optional
        Variables of the result, or expressions of them. The defaults are the first state and the infectious one.
    by : str or list of str, optional
        The dimensions whose values get a colour each. The default is scenarios and short grids.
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
    >>> result = dengue.simulate("therapeutic_vaccine", initial={"I_V": [10, 100]}, t_end=100)
    >>> ax = dengue.plot.phase_portrait(result, "E_V + I_V", "I_H")
    """
    view = View(result, select, shown_names=(x, y))
    known = _variables_along_time(view, "A phase portrait")
    x, y = (view.find(name, known, "variable along time") if name else None for name in (x, y))
    x = x or next((name for name in (*view.stored(view.model.states), *known) if name in known and name != y), None)
    y = y or next((name for name in known if name != x), None)
    if not (x and y):
        raise InputError(f"A phase portrait needs two variables, and this result has only {known[0]}. Save another.")
    members, canvas = PlottedMembers(view, max(x, y, key=lambda name: view.data[name].ndim)), Canvas(view, ax)
    dims = [str(dim) for dim in members.codes.dims]
    grouped = dims if members.size <= FEW and by is None else grouping_dims(view, dims, by)
    count = group_count(view, grouped)
    weight: dict[str, Any] = {"linewidth": 0.8, "alpha": 0.6} if members.size > count else {}
    ends = []
    for index, group in enumerate(groups_along(view, grouped)):
        places = members.sound(_MOST_ORBITS // count, group.within)
        across, up = members.at(places, x), members.at(places, y)
        orbits = canvas.ax.plot(across.T, up.T, label=group.name, **palette.line_style(index), **weight)
        if orbits and group.within:
            canvas.key(group.label, orbits[0])
        ends.append([across[:, [0, -1]], up[:, [0, -1]]])
    across, up = np.concatenate(ends, axis=1)  # Each has the shape (orbits, 2).
    for label, at, face in (("start", 0, "white"), ("end", -1, "black")):
        canvas.key(label, canvas.ax.plot(across[:, at], up[:, at], "ko", markerfacecolor=face, ms=4, label=label)[0])
    _draw_troubled(canvas, members, x, [y])
    canvas.axis("x", x)
    canvas.axis("y", y)
    canvas.thinned(_MOST_ORBITS // count * count, members)
    return canvas.finish("Phase portrait")


def _draw_troubled(canvas: Canvas, members: PlottedMembers, x: str, names: list[str]) -> None:
    """Draw some failed members as dotted lines. They set the limits of the axes only if there is nothing else."""
    ax, are_alone = canvas.ax, all(code in members.troubles for code in members.counts)
    for code, all_places in members.troubled.items():
        category, places = members.tallied(code), all_places[:_MOST_TROUBLED]
        style: dict[str, Any] = {"color": category.colour, "linestyle": ":", "label": category.label}
        canvas.key(category.label, Line2D([], [], **style))
        for name in names:
            for across, up in zip(members.at(places, x), members.at(places, name)):
                line = Line2D(*np.clip((ax.xaxis.convert_units(across), up), -_LARGEST_DRAWN, _LARGEST_DRAWN), **style)
                if are_alone:
                    ax.add_line(line)
                else:
                    ax.add_artist(line)
    ax.autoscale_view()
