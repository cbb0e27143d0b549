"""Figures of one number for each member: a final state, a peak, R0."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from dengue_fast._errors import InputError
from dengue_fast._plots import grids, palette
from dengue_fast._plots.canvas import Canvas, spans_decades
from dengue_fast._plots.picking import Members, pieces
from dengue_fast._plots.view import Select, View
from dengue_kernels.arrays import Array

_BINS = 60  # More would be too thin to see.
_ALIKE = 1e-9  # Values within this share of each other differ by rounding, and go in one bin.


def numbers(view: View) -> list[str]:
    """The variables with one number for each member or point, the most telling first."""
    names = [
        str(name)
        for name, values in view.data.data_vars.items()
        if values.dtype.kind in "if"
        and "flag_meanings" not in values.attrs
        and values.ndim == len(view.dims_of(name, own=("time",)))
    ]
    return list(dict.fromkeys([*(state for state in view.states() if state in names), *names]))


def _chosen(view: View, variable: str | None) -> str:
    """Of a variable along time, the last value is taken."""
    if not (known := numbers(view)):
        raise InputError("This result has no variable with one number for each member. Choose another figure.")
    name = view.find(variable, known, "variable with one number for each member") if variable else known[0]
    if "time" in view.data[name].dims:
        view.fix(["time"])
    return name


def _sound(view: View, members: Members, name: str) -> xr.DataArray:
    """R0 does not come from the integration, and stands even where that failed."""
    values = view.data[name].reset_coords(drop=True)
    return values.where(np.isfinite(values) & (name.startswith("R0") | ~members.codes.isin(members.troubles)))


def _is_final(view: View, name: str) -> bool:
    return view.task == "simulate" and "time" not in view.data.coords and name in view.stored(view.model.names)


def _heading(view: View, name: str) -> str:
    return f"Final {name}" if _is_final(view, name) else name


def distribution(
    result: xr.Dataset, variable: str | None = None, *, ax: Axes | None = None, select: Select = None
) -> Axes:
    """A histogram over all members. A single member gives a bar for each state, or for `variable`."""
    view = View(result, select)
    name = _chosen(view, variable)
    members, canvas = Members(view, name), Canvas(view, ax)
    canvas.mark_troubled(members, [])
    if members.size == 1:
        states = [] if variable else view.stored(view.model.states)
        _bars(canvas, states or [name])
        every = "Final states" if _is_final(view, name) else "States"
        return canvas.finish(every if states else _heading(view, name))
    _histogram(canvas, members, name)
    return canvas.finish(f"{_heading(view, name)} over {members.size:,} members")


def _bars(canvas: Canvas, names: list[str]) -> None:
    ax, values = canvas.ax, np.array([float(canvas.view.data[name]) for name in names])
    bars = ax.barh(range(len(names)), np.where(np.isfinite(values), values, 0), color=palette.series(0))
    ax.bar_label(bars, [f"{value:.4g}" for value in values], padding=3)
    ax.set_yticks(range(len(names)), [canvas.label(name) for name in names])
    ax.set(xlabel="value", xmargin=0.15)
    ax.invert_yaxis()


def _histogram(canvas: Canvas, members: Members, name: str) -> None:
    values = _sound(canvas.view, members, name)

    def finite() -> Iterator[Array]:
        return (piece[~np.isnan(piece)] for piece in pieces(values))

    ends = np.array([(piece.min(), piece.max()) for piece in finite() if piece.size])
    canvas.axis("x", name)
    canvas.ax.set_ylabel("members")
    if not ends.size:
        return canvas.nothing(f"No member has a sound value of {name}.")
    low, high, count = ends.min(), ends.max(), int(np.clip(2 * np.sqrt(members.size), 5, _BINS))
    if high - low <= _ALIKE * abs(high):
        low, high = low - 0.05 * (abs(low) or 1), high + 0.05 * (abs(high) or 1)
    logarithmic = low > 0 and high > 1e3 * low and spans_decades(members.at(members.sample(1000), values))
    edges = np.geomspace(low, high, count + 1) if logarithmic else np.linspace(low, high, count + 1)
    canvas.ax.set_xscale("log" if logarithmic else "linear")
    canvas.ax.stairs(
        sum(np.histogram(piece, edges)[0] for piece in finite()), edges, fill=True, color=palette.series(0)
    )


def response(
    result: xr.Dataset,
    variable: str | None = None,
    x: str | None = None,
    y: str | None = None,
    *,
    ax: Axes | None = None,
    select: Select = None,
) -> Axes:
    """A variable against the input `x`, or in colour over `x` and `y`. Two grids give the latter unasked."""
    view = View(result, select)
    name = _chosen(view, variable)
    dims = view.dims_of(name)
    axes = view.axes(dims, x, y)
    if not axes:
        raise InputError(f"{name} does not lie along an input that varies. Use the figure 'distribution'.")
    if not y and (x or not all(map(view.is_grid, axes))):
        axes = axes[:1]
    view.fix(filter(view.is_grid, dims), but=axes)
    members, canvas = Members(view, name), Canvas(view, ax)
    values = _sound(view, members, name)
    if len(axes) == 2 and values.ndim == 2 and all(map(view.is_grid, axes)):
        mesh = grids.cells(canvas, grids.on_grid(canvas, values, axes), axes, cmap="viridis")
        canvas.ax.figure.colorbar(mesh, ax=canvas.ax, label=canvas.label(name), location="bottom", aspect=40)
    else:
        _points(canvas, members, values, name, axes)
    canvas.mark_troubled(members, axes)
    return canvas.finish(_heading(view, name))


def _points(canvas: Canvas, members: Members, values: xr.DataArray, name: str, axes: list[str]) -> None:
    ax, places = canvas.ax, members.sample(grids.MOST_POINTS)
    x, shown, size = members.at(places, axes[0]), members.at(places, values), grids.point_size(len(places))
    canvas.axis("x", axes[0], x)
    if len(axes) == 2:
        canvas.axis("y", axes[1], y := members.at(places, axes[1]))
        dots = ax.scatter(x, y, size, shown, cmap="viridis", linewidths=0, rasterized=True)
        ax.figure.colorbar(dots, ax=ax, label=canvas.label(name), location="bottom", aspect=40)
    else:
        joined = values.ndim == 1 and canvas.view.is_grid(axes[0]) and axes[0] not in canvas.view.ticks
        ax.plot(x, shown, "o-" if joined else "o", color=palette.series(0), ms=size**0.5 * 0.7, mew=0, label=name)
        canvas.axis("y", name, shown)
        if name == "R0":
            canvas.key("R0 = 1", ax.axhline(1, color="black", linewidth=1.2))
    if np.isnan(shown).all():
        canvas.nothing(f"No member has a sound value of {name}.")
    canvas.thinned(len(places), members)
