"""States against time, and against each other."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D

from dengue_fast._errors import InputError
from dengue_fast._plots import palette
from dengue_fast._plots.canvas import Canvas, plain
from dengue_fast._plots.picking import Members
from dengue_fast._plots.view import Select, View
from dengue_fast._results.index_dimensions import index_dimensions
from dengue_kernels.arrays import Array

_FEW, _MOST_ORBITS, _MOST_TROUBLED, _MOST_BANDED, _MOST_VALUES = len(palette.SERIES), 100, 20, 10_000, 2**22
_MOST_TICKS = 12  # On a colour bar of labels.


def _series(view: View, figure: str) -> list[str]:
    """The variables along time, the most telling first."""
    timed = [str(name) for name, values in view.data.data_vars.items() if "time" in values.dims]
    if not timed:
        raise InputError(
            f"{figure} needs values along time, and this result has none. Use the task 'simulate' with several times."
        )
    return list(dict.fromkeys([*(state for state in view.states() if state in timed), *timed]))


def trajectories(
    result: xr.Dataset, variables: str | Sequence[str] = (), *, ax: Axes | None = None, select: Select = None
) -> Axes:
    """Variables against time: a line for each of up to 8 members, or else the median with 50% and 90% bands.

    One variable of one member has a line for each label of an index.
    """
    view = View(result, select)
    known = _series(view, "A figure of trajectories")
    asked = [variables] if isinstance(variables, str) else variables
    names = [view.find(name, known, "variable along time") for name in asked]
    members = Members(view, names[0] if names else known[0])
    infected = [name for name in known if name in view.stored(view.model.infection)]
    names = names or (known[:1] if members.size > 1 else (infected or known)[:_FEW])
    own = [dim for dim in index_dimensions(result) if dim in result[names[0]].dims and dim not in (select or {})]
    if members.size == len(names) == 1 and own and members.sound(1).size:
        shortest = min(own, key=result.sizes.__getitem__)
        return _by_label(View(result, select, kept=[shortest]), names[0], shortest, ax)
    clock = "date" if view.has_dates else "time"
    canvas, time = Canvas(view, ax), view.data[clock].to_numpy()
    canvas.ax.xaxis.update_units(time)
    most = max(min(_MOST_BANDED, _MOST_VALUES // len(time)), _FEW)
    places = members.sound(most)
    for index, name in enumerate(names):
        values = members.at(places, name)
        if len(places) > _FEW:
            _bands(canvas, time, values, name, palette.series(index))
        elif len(names) == 1 and members.size > 1:
            _lines(canvas, np.broadcast_to(time, values.shape), values, _member_labels(view, members, places))
        else:
            for row in values:
                canvas.key(canvas.label(name), canvas.ax.plot(time, row, color=palette.series(index), label=name)[0])
    _troubled(canvas, members, clock, names)
    canvas.axis("x", clock)
    canvas.ax.set_ylabel(canvas.label(*names))
    canvas.thinned(most, members)
    return canvas.finish(f"Trajectories of {members.size:,} members" if members.size > 1 else "Trajectory")


def _by_label(view: View, name: str, dim: str, ax: Axes | None) -> Axes:
    """One member's variable, with a line for each label of an index. Many lines are told apart by a colour bar."""
    clock = "date" if view.has_dates else "time"
    canvas, time = Canvas(view, ax), view.data[clock].to_numpy()
    values = view.data[name].transpose(..., "time").to_numpy().reshape(-1, len(time))
    labels = view.ticks.get(dim) or [format(label, "g") for label in np.atleast_1d(view.data[dim]).tolist()]
    if len(values) <= _FEW:
        _lines(canvas, np.broadcast_to(time, values.shape), values, [f"{dim} {label}" for label in labels])
    else:
        colours = ScalarMappable(Normalize(0, len(values) - 1), "viridis")
        for row, colour in zip(values, colours.to_rgba(np.arange(len(values)))):
            canvas.ax.plot(time, row, color=colour, linewidth=1)
        places = range(0, len(values), len(values) // _MOST_TICKS + 1)
        bar = canvas.ax.figure.colorbar(colours, ax=canvas.ax, label=dim)
        bar.set_ticks(places, labels=[plain(labels[place]) for place in places])
    canvas.axis("x", clock)
    canvas.ax.set_ylabel(canvas.label(name))
    return canvas.finish(f"Trajectory, by {dim}")


def phase_portrait(
    result: xr.Dataset, x: str | None = None, y: str | None = None, *, ax: Axes | None = None, select: Select = None
) -> Axes:
    """One variable against another, for up to 100 members. A ring marks each start, and a dot each end."""
    view = View(result, select)
    known = _series(view, "A phase portrait")
    x, y = (name and view.find(name, known, "variable along time") for name in (x, y))
    x = x or next((name for name in (*view.stored(view.model.states), *known) if name in known and name != y), None)
    y = y or next((name for name in known if name != x), None)
    if not (x and y):
        raise InputError(f"A phase portrait needs two variables, and this result has only {known[0]}. Save another.")
    members, canvas = Members(view, x), Canvas(view, ax)
    places = members.sound(_MOST_ORBITS)
    across, up = members.at(places, x), members.at(places, y)
    if 1 < len(places) <= _FEW:
        _lines(canvas, across, up, _member_labels(view, members, places))
    else:
        canvas.ax.plot(across.T, up.T, color=palette.series(0), linewidth=0.8, alpha=0.5 if len(places) > 1 else 1)
    for label, at, face in (("start", 0, "white"), ("end", -1, "black")):
        canvas.key(label, canvas.ax.plot(across[:, at], up[:, at], "ko", markerfacecolor=face, ms=4, label=label)[0])
    _troubled(canvas, members, x, [y])
    canvas.axis("x", x)
    canvas.axis("y", y)
    canvas.thinned(_MOST_ORBITS, members)
    return canvas.finish("Phase portrait")


def _member_labels(view: View, members: Members, places: Array) -> list[str]:
    """What tells them apart: their values on each grid, and their places among the draws."""
    columns = []
    for dim in map(str, members.codes.dims):
        ticks = view.ticks.get(dim)
        columns.append([f"{dim} = {ticks[at] if ticks else format(at, 'g')}" for at in members.at(places, dim)])
    return [", ".join(parts) for parts in zip(*columns)]


def _lines(canvas: Canvas, x: Array, y: Array, labels: list[str]) -> None:
    for index, label in enumerate(labels):
        canvas.key(label, canvas.ax.plot(x[index], y[index], color=palette.series(index), label=plain(label))[0])


def _bands(canvas: Canvas, time: Array, values: Array, name: str, colour: str) -> None:
    with np.errstate(invalid="ignore"):
        lowest, low, median, high, highest = np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    canvas.key(f"{name}, median", canvas.ax.plot(time, median, color=colour, label=name)[0])
    for share, edges, alpha in ((50, (low, high), 0.35), (90, (lowest, highest), 0.15)):
        band = canvas.ax.fill_between(time, *edges, color=colour, alpha=alpha, linewidth=0)
        canvas.key(f"{name}, middle {share}%", band)


def _troubled(canvas: Canvas, members: Members, x: str, names: list[str]) -> None:
    """Dotted, and without a say in the limits of the axes unless there is nothing else."""
    ax, alone = canvas.ax, all(code in members.troubles for code in members.counts)
    for code, places in members.troubled.items():
        look, places = members.tallied(code), places[:_MOST_TROUBLED]
        canvas.key(look.label, Line2D([], [], color=look.colour, linestyle=":"))
        for name in names:
            for across, up in zip(members.at(places, x), members.at(places, name)):
                pair = ax.xaxis.convert_units(across), up
                line = Line2D(*np.clip(pair, -1e100, 1e100), color=look.colour, linestyle=":", label=look.label)
                (ax.add_line if alone else ax.add_artist)(line)
    ax.autoscale_view()
