"""Contour lines on a map."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.contour import ContourSet
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import LogLocator, MaxNLocator
from matplotlib.tri import Triangulation

from dengue_fast._errors import InputError, shown
from dengue_fast._plots import labels
from dengue_fast._plots.canvas import Canvas, small_font, spans_decades
from dengue_kernels.arrays import Array

_MOST_LEVELS = 8  # Of those that are chosen for the user.
_THRESHOLD_WIDTH = 1.8  # Of the line R0 = 1, in points.


def checked_levels(levels: Any) -> list[float] | None:
    """Return the levels that a user gave, in rising order, or None for the default."""
    if levels is None:
        return None
    given = list(levels) if np.iterable(levels) and not isinstance(levels, str) else [levels]
    if not all(isinstance(level, numbers.Real) and np.isfinite(float(level)) for level in given):
        raise InputError(f"levels cannot be {shown(levels)}. Give a list of finite numbers.")
    return sorted(set(map(float, given)))


def draw_threshold(canvas: Canvas, x: Array, y: Array, r0: Array) -> None:
    """Draw the line R0 = 1 in bold, and name it in the legend. The arrays are as in `draw_contours`."""
    halo = [withStroke(linewidth=_THRESHOLD_WIDTH + 1.4, foreground="white")]
    if _contour_set(canvas, x, y, r0, [1], colors="black", linewidths=_THRESHOLD_WIDTH, path_effects=halo):
        canvas.key("R0 = 1", Line2D([], [], color="black", linewidth=_THRESHOLD_WIDTH))


def draw_contours(canvas: Canvas, x: Array, y: Array, values: Array, levels: list[float] | None, is_r0: bool) -> None:
    """Draw contours that are labelled with their values, at these levels or at round ones.

    `values` has the shape (y, x) on a grid. For scattered points, all three arrays have one value for each point.
    """
    finite = values[np.isfinite(values)]
    if not finite.size:
        return
    low, high = finite.min(), finite.max()
    if levels is None:
        locator = (
            LogLocator(subs=(1, 2, 5)) if spans_decades(finite) else MaxNLocator(_MOST_LEVELS, steps=[1, 2, 5, 10])
        )
        levels = [float(level) for level in locator.tick_values(low, high)]
    if is_r0:
        levels = [level for level in levels if not np.isclose(level, 1)]
        if values.ndim == 1 and low < 1 < high:  # On a grid, the cells come with that line.
            draw_threshold(canvas, x, y, values)
    colour = "white" if values.ndim == 2 else "black"  # Between scattered points, the ground is white.
    inside = [level for level in levels if low < level < high]
    lines = _contour_set(canvas, x, y, values, inside, colors=colour, linewidths=0.8, linestyles="solid")
    for text in canvas.ax.clabel(lines, fmt=labels.number, fontsize=small_font(), colors="black") if lines else ():
        text.set_path_effects([withStroke(linewidth=2.5, foreground="white")])


def _contour_set(
    canvas: Canvas, x: Array, y: Array, values: Array, levels: Sequence[float], **style: Any
) -> ContourSet | None:
    """Draw bare contour lines, and leave the limits of the axes alone. Return None if there can be none."""
    ax = canvas.ax
    if not levels:
        return None
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    if values.ndim == 2:
        lines: ContourSet = ax.contour(x, y, values, levels, **style)
    else:
        # The triangles are chosen as the points lie on the page, where the units of the axes play no part.
        on_page = ax.transData.transform(np.column_stack([x, y]))
        try:
            triangles = Triangulation(*on_page.T).triangles
        except (RuntimeError, ValueError):  # The points are fewer than three, or on one line.
            return None
        triangles = triangles[np.isfinite(values)[triangles].all(axis=1)]
        if not triangles.size:
            return None
        lines = ax.tricontour(Triangulation(x, y, triangles), np.nan_to_num(values), levels, **style)
    ax.set(**limits)
    return lines
