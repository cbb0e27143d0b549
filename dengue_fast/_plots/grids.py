"""Members laid out over one or two inputs: as cells on a grid, or as points."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr
from matplotlib.collections import QuadMesh
from matplotlib.colors import ListedColormap

from dengue_fast._plots import labels
from dengue_fast._plots.canvas import Canvas
from dengue_fast._plots.contours import draw_threshold
from dengue_fast._plots.palette import Category
from dengue_fast._plots.picking import PlottedMembers
from dengue_kernels.arrays import Array

MOST_POINTS = 20_000
_MOST_CELLS = 600  # Along each axis.
_MOST_NAMED_CELLS = 5  # An axis with no more cells than this has a tick at each.
_MOST_OUTLINED = 500  # More points than this have no outline.
_MOST_VECTOR_POINTS = 2000  # More points than this are pixels, even in a PDF or an SVG file.
_INK = 130_000  # The area that all points of a scatter cover together, in square points.


def on_grid(canvas: Canvas, values: xr.DataArray, axes: Sequence[str]) -> Array:
    """Return the values with shape (y, x), evenly thinned along each axis that has too many cells."""
    steps = {dim: slice(None, None, math.ceil(canvas.view.data.sizes[dim] / _MOST_CELLS)) for dim in axes}
    return values.variable.isel(steps, missing_dims="ignore").transpose(*axes[::-1], missing_dims="ignore").to_numpy()


def centres(canvas: Canvas, axes: Sequence[str]) -> list[Array]:
    """Return, for each axis, the coordinates of the cells that `on_grid` keeps."""
    return [on_grid(canvas, canvas.view.data[name], [name]) for name in axes]


def _edges(middles: Array, scale: str) -> Array:
    """Return the edges of cells, which lie halfway between their middles on an axis of this scale."""
    if scale == "log":
        return np.exp(_edges(np.log(middles), "linear"))
    padded = np.pad(middles.astype(float), 1, "reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def _cell_axis(canvas: Canvas, which: Literal["x", "y"], name: str | None) -> Array:
    """Lay out the axis of a grid, or a blank one for None, and return the edges of its cells."""
    axis = canvas.ax.xaxis if which == "x" else canvas.ax.yaxis
    if name is None:
        axis.set_ticks([])
        return np.array([0, 1])
    (middles,) = centres(canvas, [name])
    canvas.axis(which, name, middles)
    if len(middles) <= _MOST_NAMED_CELLS and name not in canvas.view.ticks:
        axis.set_ticks(middles, labels.distinct_numbers(middles.tolist()))
        axis.set_ticks([], minor=True)
    elif name not in canvas.view.ticks:  # The outer halves of the outer cells may be impossible values, such as -1.
        canvas.ax.set(**{f"{which}lim": (middles[0], middles[-1])})
    return _edges(middles, axis.get_scale())


def cells(canvas: Canvas, values: Array, axes: Sequence[str], **style: Any) -> QuadMesh:
    """Paint the values that `on_grid` gave, and the line where R0 is 1. With one axis, the cells form a strip."""
    x_edges = _cell_axis(canvas, "x", axes[0] if axes else None)
    y_edges = _cell_axis(canvas, "y", axes[1] if len(axes) == 2 else None)
    mesh = canvas.ax.pcolormesh(x_edges, y_edges, np.atleast_2d(values), rasterized=True, **style)
    if "R0" in canvas.view.data and not canvas.view.ticks.keys() & axes:
        _mark_threshold(canvas, axes)
    return mesh


def _mark_threshold(canvas: Canvas, axes: Sequence[str]) -> None:
    """Show where R0 is 1, if R0 varies along these axes alone. A note says so if it is nowhere on the map."""
    data, middles = canvas.view.data, centres(canvas, axes)
    if not (data.R0.ndim and set(data.R0.dims) <= set(axes)):
        return
    r0 = on_grid(canvas, data.R0.broadcast_like(data[list(axes)]), axes)
    if len(axes) == 1:
        canvas.threshold(middles[0], r0)
    elif (r0 < 1).any() and (r0 > 1).any():
        draw_threshold(canvas, middles[0], middles[1], r0)
    elif np.isfinite(r0).all():
        canvas.view.notes.append(f"R0 is {'above' if (r0 > 1).any() else 'below'} 1 throughout.")


def category_map(
    canvas: Canvas, members: PlottedMembers, categories: Mapping[int, Category], axes: Sequence[str]
) -> None:
    """Colour each member by its code. `categories` has every code that occurs, in the order of the legend."""
    categories = {code: members.tallied(code, category) for code, category in categories.items()}
    is_gridded = all(map(canvas.view.is_grid, axes))
    for code, category in categories.items():
        is_cell = is_gridded and code not in members.troubles
        canvas.key_marker(category._replace(marker="s") if is_cell else category)
    if is_gridded:
        codes = sorted(categories)
        colours = ListedColormap([categories[code].colour for code in codes])
        values = np.searchsorted(codes, on_grid(canvas, members.codes, axes))
        cells(canvas, values, axes, cmap=colours, vmin=-0.5, vmax=len(codes) - 0.5)
    else:
        _scatter(canvas, members, categories, axes)
    canvas.mark_troubled(members, axes)


def _scatter(canvas: Canvas, members: PlottedMembers, categories: Mapping[int, Category], axes: Sequence[str]) -> None:
    """Draw members as points, with the rarest category on top. With one axis, a member's place is its height."""
    places = members.sample(MOST_POINTS)
    codes, x = members.at(places, members.codes), members.at(places, axes[0])
    y = members.at(places, axes[1]) if len(axes) == 2 else places
    canvas.axis("x", axes[0], x)
    if len(axes) == 2:
        canvas.axis("y", axes[1], y)
    elif len(members.codes.dims) == 1 and members.codes.dims[0] in canvas.view.ticks:
        canvas.axis("y", str(members.codes.dims[0]))
    else:
        canvas.ax.set_ylabel(labels.joined(members.codes.dims))
    style = {
        "s": point_size(len(places)),
        "edgecolors": "black",
        "linewidths": 0.4 if len(places) < _MOST_OUTLINED else 0,
        "rasterized": len(places) > _MOST_VECTOR_POINTS,
    }
    for code in sorted(categories, key=lambda code: -members.counts[code]):
        canvas.points(x[codes == code], y[codes == code], categories[code], **style)
    if axes[0] == "R0":
        canvas.threshold(np.sort(x), np.sort(x))
    canvas.thinned(len(places), members)


def point_size(count: int) -> float:
    """Return the area of each point, in square points, in a scatter of so many."""
    return float(np.clip(_INK / max(count, 1), 4, 40))
