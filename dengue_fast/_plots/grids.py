"""Members laid out over one or two inputs: as cells on a grid, or as points."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr
from matplotlib.collections import QuadMesh
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D

from dengue_fast._plots.canvas import Canvas
from dengue_fast._plots.palette import Category
from dengue_fast._plots.picking import Members
from dengue_kernels.arrays import Array

MOST_POINTS = 20_000
_MOST_CELLS, _MOST_NAMED = 600, 5  # Along each axis.


def on_grid(canvas: Canvas, values: xr.DataArray, axes: Sequence[str]) -> Array:
    """Evenly thinned, with the last axis first."""
    steps = {dim: slice(None, None, math.ceil(canvas.view.data.sizes[dim] / _MOST_CELLS)) for dim in axes}
    return values.variable.isel(steps, missing_dims="ignore").transpose(*axes[::-1], missing_dims="ignore").to_numpy()


def _centres(canvas: Canvas, axes: Sequence[str]) -> list[Array]:
    return [on_grid(canvas, canvas.view.data[name], [name]) for name in axes]


def _edges(centres: Array, scale: str) -> Array:
    if scale == "log":
        return np.exp(_edges(np.log(centres), "linear"))
    padded = np.pad(centres.astype(float), 1, "reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def _cell_axis(canvas: Canvas, which: Literal["x", "y"], name: str | None) -> Array:
    """Lay out an axis, and give the edges of its cells."""
    axis = getattr(canvas.ax, f"{which}axis")
    if name is None:
        axis.set_ticks([])
        return np.array([0, 1])
    (centres,) = _centres(canvas, [name])
    canvas.axis(which, name, centres)
    if len(centres) <= _MOST_NAMED and name not in canvas.view.ticks:
        axis.set_ticks(centres, [f"{centre:g}" for centre in centres])
    return _edges(centres, axis.get_scale())


def cells(canvas: Canvas, values: Array, axes: Sequence[str], **style: Any) -> QuadMesh:
    """Paint what `on_grid` gave, and the line where R0 is 1. With one axis, it is a strip."""
    x, y, *_ = *axes, None, None
    edges = _cell_axis(canvas, "x", x), _cell_axis(canvas, "y", y)
    mesh = canvas.ax.pcolormesh(*edges, np.atleast_2d(values), rasterized=True, **style)
    if "R0" in canvas.view.data and not canvas.view.ticks.keys() & axes:
        _threshold(canvas, axes)
    return mesh


def _threshold(canvas: Canvas, axes: Sequence[str]) -> None:
    data, centres = canvas.view.data, _centres(canvas, axes)
    if not (data.R0.ndim and set(data.R0.dims) <= set(axes)):
        return
    r0 = on_grid(canvas, data.R0.broadcast_like(data[list(axes)]), axes)
    if len(axes) == 1:
        canvas.threshold(centres[0], r0)
    elif (r0 < 1).any() and (r0 > 1).any():
        canvas.ax.contour(*centres, r0, [1], colors="black", linewidths=1.5)
        canvas.key("R0 = 1", Line2D([], [], color="black", linewidth=1.5))
    elif np.isfinite(r0).all():
        canvas.view.notes.append(f"R0 is {'above' if (r0 > 1).any() else 'below'} 1 throughout.")


def category_map(canvas: Canvas, members: Members, looks: Mapping[int, Category], axes: Sequence[str]) -> None:
    """`looks` has each code that occurs, in the order of the legend."""
    looks = {code: members.tallied(code, look) for code, look in looks.items()}
    gridded = all(map(canvas.view.is_grid, axes))
    for code, look in looks.items():
        canvas.key_marker(look._replace(marker="s") if gridded and code not in members.troubles else look)
    if gridded:
        codes = sorted(looks)
        colours = ListedColormap([looks[code].colour for code in codes])
        values = np.searchsorted(codes, on_grid(canvas, members.codes, axes))
        cells(canvas, values, axes, cmap=colours, vmin=-0.5, vmax=len(codes) - 0.5)
    else:
        _scatter(canvas, members, looks, axes)
    canvas.mark_troubled(members, axes)


def _scatter(canvas: Canvas, members: Members, looks: Mapping[int, Category], axes: Sequence[str]) -> None:
    places = members.sample(MOST_POINTS)
    codes, x = members.at(places, members.codes), members.at(places, axes[0])
    y = members.at(places, axes[1]) if len(axes) == 2 else places
    canvas.axis("x", axes[0], x)
    if len(axes) == 2:
        canvas.axis("y", axes[1], y)
    else:
        canvas.ax.set_ylabel(", ".join(map(str, members.codes.dims)))
    style = {"s": point_size(len(places)), "edgecolors": "black", "linewidths": 0.4 * (len(places) < 500)}
    for code in sorted(looks, key=lambda code: -members.counts[code]):
        canvas.points(x[codes == code], y[codes == code], looks[code], rasterized=len(places) > 2000, **style)
    if axes[0] == "R0":
        canvas.threshold(np.sort(x), np.sort(x))
    canvas.thinned(len(places), members)


def point_size(count: int) -> float:
    return float(np.clip(130_000 / max(count, 1), 4, 40))
