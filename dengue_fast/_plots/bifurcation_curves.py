"""How the bifurcations of the task `bifurcations` move with other parameters: as curves, or as distributions."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.optimize import linear_sum_assignment

from dengue_fast._bifurcations import categories
from dengue_fast._errors import InputError
from dengue_fast._plots.canvas import Canvas
from dengue_fast._plots.diagram import bifurcation_category, parameter_label
from dengue_fast._plots.view import Select, View
from dengue_kernels.arrays import Array

_LONGEST_JOIN = 0.25  # Of the range: bifurcations further apart, at neighbouring points of a grid, are not joined.
_BINS = 60


def bifurcation_curves(
    result: xr.Dataset, y: str | None = None, *, ax: Axes | None = None, select: Select = None
) -> Axes:
    """Draw the bifurcations in the plane of their own parameter and another. A grid gives curves, and draws points.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `bifurcations` with several points.
    y : str, optional
        A parameter that varies between the points. The default is the first grid.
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
    >>> keys = {"preset": "bistable", "along": "C_HV", "between": (0.05, 0.15), "cycles": False}
    >>> result = dengue.bifurcations("therapeutic_vaccine", parameters={"delta_H": [0.5, 1, 2]}, **keys)
    >>> ax = dengue.plot.bifurcation_curves(result)
    """
    view = _view(result, select)
    dims = view.dims_of("bifurcation_value")
    if not (axes := view.axes(dims, y)):
        raise InputError("Curves of bifurcations need a second parameter. Give it a grid under [parameters].")
    view.fix(dims, but=axes)
    canvas = Canvas(view, ax)
    _draw(canvas, view, axes[0], upright=False)
    canvas.ax.set_xlabel(parameter_label(view))
    canvas.axis("y", axes[0], view.data[axes[0]].to_numpy())
    return canvas.finish("Bifurcations in two parameters")


def suited_to_diagrams(result: xr.Dataset, names: list[str], select: Select) -> str:
    """Return the kind of figure for a result of `bifurcations`. Naming a state asks for the diagram of one point."""
    view = _view(result, select)
    dims = view.dims_of("bifurcation_value")
    if "branch_value" in result and (not dims or (names and names[0] not in view.inputs(dims))):
        return "bifurcation"
    return "bifurcation_curves" if names or any(map(view.is_grid, dims)) else "bifurcation_values"


def over_map(canvas: Canvas, axes: list[str], result: xr.Dataset) -> None:
    """Draw the curves on a map whose two `axes` are the result's own parameter and one of its grids."""
    view = _view(result, None)
    along, dims = view.data.attrs.get("along"), view.dims_of("bifurcation_value")
    others = [name for name in axes if name != along]
    if len(axes) != 2 or len(others) != 1 or others[0] not in view.inputs(dims):
        raise InputError(
            f"The map is over {' and '.join(axes) or 'no parameter'}, and the curves are over "
            f"{' and '.join([str(along), *view.inputs(dims)])}. Compute both for the same two parameters."
        )
    view.fix(dims, but=others)
    limits = canvas.ax.get_xlim(), canvas.ax.get_ylim()
    _draw(canvas, view, others[0], upright=axes[1] == along)
    canvas.ax.set(xlim=limits[0], ylim=limits[1])
    canvas.view.notes += view.notes


def bifurcation_values(result: xr.Dataset, *, ax: Axes | None = None, select: Select = None) -> Axes:
    """Draw a histogram of the values of each kind of bifurcation, over all points: the uncertainty of a threshold.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `bifurcations`, usually with drawn parameters.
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
    >>> keys = {"preset": "bistable", "along": "C_HV", "between": (0.05, 0.15), "cycles": False}
    >>> drawn = {"delta_H": {"uniform": [0.5, 2]}}
    >>> result = dengue.bifurcations("therapeutic_vaccine", parameters=drawn, samples=16, **keys)
    >>> ax = dengue.plot.bifurcation_values(result)
    """
    view = _view(result, select)
    canvas, points = Canvas(view, ax), view.data.diagram_status.size
    values, kinds = (
        view.data[name].to_numpy().reshape(points, -1) for name in ("bifurcation_value", "bifurcation_kind")
    )
    for kind in np.unique(kinds[np.isfinite(values)]).astype(int):
        category, own = bifurcation_category(kind), values[kinds == kind]
        label = f"{category.label}, at {(kinds == kind).any(axis=1).mean():.0%} of the points"
        bins = np.histogram_bin_edges(values[np.isfinite(values)], _BINS)
        canvas.key(
            label, canvas.ax.stairs(np.histogram(own, bins)[0], bins, fill=True, color=category.colour, alpha=0.55)
        )
    if not np.isfinite(values).any():
        canvas.nothing("There is no bifurcation in the range.")
    _note_caveats(view)
    canvas.ax.set(xlabel=parameter_label(view), ylabel="bifurcations")
    return canvas.finish(f"Where the bifurcations lie, over {points:,} points")


def _view(result: xr.Dataset, select: Select) -> View:
    """The branches are left out, since they are by far the largest part."""
    if isinstance(result, xr.Dataset):
        result = result.drop_dims(["branch", "motion"], errors="ignore")
    view = View(result, select)
    view.require("bifurcation_value", "A figure of bifurcations", "Use a result of the task 'bifurcations'.")
    return view


def _note_caveats(view: View) -> None:
    """Say under the figure at how many points the diagram is in doubt."""
    status = view.data.diagram_status
    if count := int(((status != 0) & (status != categories.STATUSES.index("cascade"))).sum()):
        view.notes.append(f"At {count:,} of {status.size:,} points the diagram may lack something: see diagram_status.")


def _draw(canvas: Canvas, view: View, other: str, upright: bool) -> None:
    """With `upright`, the result's own parameter is on the upright axis."""
    data = view.data
    second = data[other].broadcast_like(data.diagram_status).transpose(*data.diagram_status.dims).to_numpy().ravel()
    values, kinds = (
        data[name].to_numpy().reshape(len(second), -1) for name in ("bifurcation_value", "bifurcation_kind")
    )
    joined = view.is_grid(other) and other not in view.ticks
    for kind in np.unique(kinds[np.isfinite(values)]).astype(int):
        category, own = bifurcation_category(kind), np.where(kinds == kind, values, np.nan)
        longest = _LONGEST_JOIN * (np.nanmax(values) - np.nanmin(values))
        for points, places in _chains(own, longest) if joined else [np.nonzero(np.isfinite(own))]:
            pair = (second[points], own[points, places]) if upright else (own[points, places], second[points])
            style: dict[str, Any] = {"ls": "-" if joined else "", "ms": 4 if len(second) < 30 else 2, "lw": 1.8}
            (line,) = canvas.ax.plot(
                *pair, color=category.colour, marker=category.marker, label=category.label, zorder=4, **style
            )
            canvas.key(category.label, line)
    _note_caveats(view)


def _chains(values: Array, longest: float) -> Iterator[tuple[Array, Array]]:
    """Pair off the values (points, places) at neighbouring points so that they move least. Yield each chain."""
    chains: list[list[tuple[int, int]]] = []
    for point, row in enumerate(values):
        places, open_chains = np.flatnonzero(np.isfinite(row)), [each for each in chains if each[-1][0] == point - 1]
        moves = abs(np.array([values[chain[-1]] for chain in open_chains])[:, None] - row[places])
        pairs = {new: old for old, new in zip(*linear_sum_assignment(moves**2)) if moves[old, new] <= longest}
        for new, place in enumerate(places):
            if new in pairs:
                open_chains[pairs[new]].append((point, place))
            else:
                chains.append([(point, int(place))])
    for chain in chains:
        points, places = np.array(chain).T
        yield points, places
