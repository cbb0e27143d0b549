"""Equilibria against a parameter."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from dengue_fast._attractors import outcomes
from dengue_fast._equilibria.search import FORCED
from dengue_fast._plots import palette
from dengue_fast._plots.branches import branches
from dengue_fast._plots.canvas import Canvas
from dengue_fast._plots.diagram import diagram
from dengue_fast._plots.picking import PlottedMembers
from dengue_fast._plots.view import Select, View
from dengue_kernels.arrays import Array

_MOST_POINTS = 4000
# A result keeps only the growth rate, and not the other eigenvalues, whose size sets its rounding error. So a rate
# counts as 0 up to this share of the greatest in the diagram, or of 1 if that is more.
_NEUTRAL_GROWTH = 1e-12
_STABLE, _NEUTRAL, _UNSTABLE = range(3)
# For each of those: its name, the style of its lines, and how its points are filled.
_STABILITIES = (("stable", "-", "full"), ("neutral", ":", "bottom"), ("unstable", "--", "none"))


def bifurcation(
    result: xr.Dataset,
    variable: str | None = None,
    x: str | None = None,
    *,
    ax: Axes | None = None,
    select: Select = None,
) -> Axes:
    """Draw a state at each equilibrium against a parameter. Stable is solid, neutral dotted, and unstable dashed.

    Drawn parameters give filled, half-filled and hollow points instead. A result of `bifurcations` gives whole
    branches with their bifurcations, cycles by their least and greatest values, and the points that chaos visits.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `equilibria` or `bifurcations`.
    variable : str, optional
        A state, or an expression such as ``"I_H / N_H"``. The default is the infectious state. Of
        `bifurcations`: a state, or ``"period"``.
    x : str, optional
        A parameter that varies, or ``"R0"``. The default is the first grid, or R0 if the parameters were drawn.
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
    >>> result = dengue.equilibria("therapeutic_vaccine", parameters={"C_HV": {"linspace": [0.05, 0.15, 21]}})
    >>> ax = dengue.plot.bifurcation(result, "I_H / N_H", x="R0")
    """
    if isinstance(result, xr.Dataset) and "branch_value" in result:
        return diagram(result, variable, x, ax=ax, select=select)
    view = View(result, select, shown_names=[variable], prefix="equilibrium_")
    view.require(
        "equilibrium_kind", "A bifurcation diagram", "Use a result of the task 'equilibria' or 'bifurcations'."
    )
    states, dims = view.states("equilibrium_"), view.dims_of("equilibrium_kind")
    name = view.find(variable, [*states, *view.expressions], "state", "equilibrium_") if variable else states[0]
    if not x and dims and not any(map(view.is_grid, dims)) and "R0" in view.data and view.data.R0.notnull().all():
        x = "R0"
    axes = view.axes(dims, x)
    along = view.axes(dims, None) if axes == ["R0"] else axes
    view.fix(dims, but=along)
    members, canvas = PlottedMembers(view, name), Canvas(view, ax)
    places = members.sample(_MOST_POINTS)
    across = members.at(places, axes[0]) if axes else np.zeros(1)
    up, kinds, growth = (members.at(places, each) for each in (name, "equilibrium_kind", "growth_rate"))
    stable = members.at(places, "stable")
    stability = _stability(stable, growth)
    r0 = members.at(places, "R0") if "R0" in view.data else np.full(len(places), np.nan)
    if axes:
        canvas.axis("x", axes[0], across)
    else:
        canvas.ax.set_xticks([])
    joined = bool(along) and view.is_grid(along[0]) and along[0] not in view.ticks
    lone = ~np.isnan(kinds)
    if joined:
        everything = np.stack([members.at(places, state) for state in states], axis=2)
        everything = np.nan_to_num(everything)  # A counter that keeps growing has no value.
        for branch in branches(members.at(places, along[0]), everything, kinds, stable):
            if len(branch[0]) > 1:
                kind = kinds[branch][0]
                margin = _margin_of_stability(growth[branch], stability[branch], r0[branch[0]], kind)
                _draw_branch(canvas, across[branch[0]], up[branch], margin, stability[branch], kind)
                lone[branch] = False
    _draw_points(canvas, np.broadcast_to(across[:, None], up.shape)[lone], up[lone], stability[lone], kinds[lone])
    if "R0" in view.data and (joined or axes == ["R0"]):
        order = np.argsort(across)
        canvas.threshold(across[order], r0[order])
    if np.isnan(kinds).all():
        forced = "The equations depend on time, so there are no equilibria. The task 'basins' finds the cycles."
        canvas.nothing(forced if members.counts[FORCED] else "No equilibria were found.")
    elif name in states and np.isnan(up[~np.isnan(kinds)]).any():
        view.notes.append(f"{name.removeprefix('equilibrium_')} only counts, and is left out where it keeps growing.")
    canvas.axis("y", name)
    canvas.mark_troubled(members, axes)
    canvas.thinned(len(places), members)
    return canvas.finish("Equilibria and their stability")


def _stability(stable: Array, growth: Array) -> Array:
    """Return for each equilibrium whether it is stable, neutral or unstable, as a place in `_STABILITIES`."""
    greatest = abs(growth[np.isfinite(growth)]).max(initial=1)
    return np.select([stable.astype(bool), growth <= _NEUTRAL_GROWTH * greatest], [_STABLE, _NEUTRAL], _UNSTABLE)


def _margin_of_stability(growth: Array, stability: Array, r0: Array, kind: float) -> Array:
    """Return values along a branch that pass 0 where its stability changes.

    The growth rate does so, unless it stays at 0 over a whole stretch. A disease-free state does that without births,
    and then R0 - 1 tells where infection starts to grow.
    """
    is_disease_free = outcomes.OUTCOMES[int(kind)] == "disease_free"
    if is_disease_free and (stability == _NEUTRAL).any() and np.isfinite(r0).all():
        return r0 - 1
    return growth


def _label_and_colour(kind: float, stability: int) -> tuple[str, str]:
    category = palette.category(outcomes.OUTCOMES[int(kind)])
    return f"{category.label}, {_STABILITIES[stability][0]}", category.colour


def _draw_branch(canvas: Canvas, x: Array, y: Array, margin: Array, stability: Array, kind: float) -> None:
    """Draw a branch as a line, whose style changes between two points where the `margin` passes 0."""
    changes = np.flatnonzero(stability[1:] != stability[:-1])
    before, after = abs(margin[changes]), abs(margin[changes + 1])
    # The ends of the stretches, as fractional indices of points.
    bounds = np.concatenate([[0], changes + before / np.maximum(before + after, 1e-300), [len(x) - 1]])
    index = np.arange(len(x))
    for first, last, own in zip(bounds, bounds[1:], stability[np.append(0, changes + 1)]):
        if own == _NEUTRAL and np.isclose(first, last):  # A grid point that lies on the bifurcation itself.
            continue
        at = np.concatenate([[first], index[(index > first) & (index < last)], [last]])
        label, colour = _label_and_colour(kind, own)
        line = np.interp(at, index, x), np.interp(at, index, y), _STABILITIES[own][1]
        canvas.key(label, canvas.ax.plot(*line, color=colour, linewidth=2, label=label)[0])


def _draw_points(canvas: Canvas, x: Array, y: Array, stability: Array, kinds: Array) -> None:
    """Draw the equilibria that belong to no branch."""
    size = 6 if len(x) < 500 else 3
    for kind, own in sorted(set(zip(kinds, stability))):
        chosen, (label, colour) = (kinds == kind) & (stability == own), _label_and_colour(kind, own)
        fill = _STABILITIES[own][2]
        (points,) = canvas.ax.plot(x[chosen], y[chosen], "o", color=colour, fillstyle=fill, ms=size, label=label)
        canvas.key(label, points)
