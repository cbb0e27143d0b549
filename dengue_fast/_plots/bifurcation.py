"""Equilibria against a parameter."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from dengue_fast._attractors import outcomes
from dengue_fast._equilibria.search import FORCED
from dengue_fast._plots import palette
from dengue_fast._plots.branches import branches
from dengue_fast._plots.canvas import Canvas
from dengue_fast._plots.picking import Members
from dengue_fast._plots.view import Select, View
from dengue_kernels.arrays import Array

_MOST_POINTS = 4000


def bifurcation(
    result: xr.Dataset,
    variable: str | None = None,
    x: str | None = None,
    *,
    ax: Axes | None = None,
    select: Select = None,
) -> Axes:
    """A state at each equilibrium against `x`, a parameter or "R0". Stable is solid, and unstable dashed.

    Drawn parameters give filled and hollow points instead, against R0 where there is one.
    """
    view = View(result, select)
    view.require("equilibrium_kind", "A bifurcation diagram", "Use a result of the task 'equilibria'.")
    states, dims = view.states("equilibrium_"), view.dims_of("equilibrium_kind")
    name = view.find(variable, states, "state", "equilibrium_") if variable else states[0]
    if not x and dims and not any(map(view.is_grid, dims)) and "R0" in view.data and view.data.R0.notnull().all():
        x = "R0"
    axes = view.axes(dims, x)
    along = view.axes(dims, None) if axes == ["R0"] else axes
    view.fix(dims, but=along)
    members, canvas = Members(view, name), Canvas(view, ax)
    places = members.sample(_MOST_POINTS)
    across = members.at(places, axes[0]) if axes else np.zeros(1)
    up, kinds, stable = (members.at(places, each) for each in (name, "equilibrium_kind", "stable"))
    if axes:
        canvas.axis("x", axes[0], across)
    else:
        canvas.ax.set_xticks([])
    joined = bool(along) and view.is_grid(along[0]) and along[0] not in view.ticks
    lone = ~np.isnan(kinds)
    if joined:
        everything = np.stack([members.at(places, state) for state in states], axis=2)
        everything = np.nan_to_num(everything)  # A counter that keeps growing has no value.
        growth = members.at(places, "growth_rate")
        for branch in branches(members.at(places, along[0]), everything, kinds, stable):
            if len(branch[0]) > 1:
                _branch(canvas, across[branch[0]], up[branch], growth[branch], stable[branch], kinds[branch][0])
                lone[branch] = False
    _points(canvas, np.broadcast_to(across[:, None], up.shape)[lone], up[lone], stable[lone], kinds[lone])
    if "R0" in view.data and (joined or axes == ["R0"]):
        order = np.argsort(across)
        canvas.threshold(across[order], members.at(places, "R0")[order])
    if np.isnan(kinds).all():
        forced = "The equations depend on time, so there are no equilibria. The task 'basins' finds the cycles."
        canvas.nothing(forced if members.counts[FORCED] else "No equilibria were found.")
    elif np.isnan(up[~np.isnan(kinds)]).any():
        view.notes.append(f"{name.removeprefix('equilibrium_')} only counts, and is left out where it keeps growing.")
    canvas.axis("y", name)
    canvas.mark_troubled(members, axes)
    canvas.thinned(len(places), members)
    return canvas.finish("Equilibria and their stability")


def _look(kind: float, stable: bool) -> tuple[str, str]:
    label, colour, _ = palette.category(outcomes.OUTCOMES[int(kind)])
    return f"{label}, {'stable' if stable else 'unstable'}", colour


def _branch(canvas: Canvas, x: Array, y: Array, growth: Array, stable: Array, kind: float) -> None:
    """The line changes style where the growth rate passes 0."""
    changes = np.flatnonzero(stable[1:] != stable[:-1])
    before, after = abs(growth[changes]), abs(growth[changes + 1])
    bounds = np.concatenate([[0], changes + before / np.maximum(before + after, 1e-300), [len(x) - 1]])
    index = np.arange(len(x))
    for first, last, solid in zip(bounds, bounds[1:], stable[np.append(0, changes + 1)]):
        at = np.concatenate([[first], index[(index > first) & (index < last)], [last]])
        label, colour = _look(kind, solid)
        line = np.interp(at, index, x), np.interp(at, index, y), "-" if solid else "--"
        canvas.key(label, canvas.ax.plot(*line, color=colour, linewidth=2, label=label)[0])


def _points(canvas: Canvas, x: Array, y: Array, stable: Array, kinds: Array) -> None:
    for kind, solid in sorted(set(zip(kinds, stable))):
        chosen, (label, colour) = (kinds == kind) & (stable == solid), _look(kind, solid)
        face, size = colour if solid else "none", 6 if len(x) < 500 else 3
        canvas.key(label, canvas.ax.plot(x[chosen], y[chosen], "o", color=colour, mfc=face, ms=size, label=label)[0])
