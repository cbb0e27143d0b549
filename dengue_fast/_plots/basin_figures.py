"""Basin maps, and the share of the starts that each basin takes."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from dengue_fast._attractors import outcomes
from dengue_fast._job import MISSING
from dengue_fast._plots import palette
from dengue_fast._plots.canvas import Canvas, plain, r0_text
from dengue_fast._plots.grids import category_map
from dengue_fast._plots.palette import Category
from dengue_fast._plots.picking import PlottedMembers
from dengue_fast._plots.view import Select, View
from dengue_kernels.arrays import Array

_KINDS = len(outcomes.OUTCOMES)
_MOST_POINTS = 2000  # Parameter points in a figure of shares.
_SAME_PERIOD = 1e-3  # Periods within this share of each other are one in a legend.
_NO_SHARE = 1e-12  # What rounding leaves when shares are subtracted.


def _attractor_categories(view: View) -> dict[tuple[int, int], Category]:
    """Return how each attractor is drawn, by its outcome and its place along `attractor`.

    The first attractor of an outcome has that outcome's colour, and the others have spare ones. The place MISSING
    stands for starts that have the outcome but no listed attractor.
    """
    categories, spare_colours = {}, itertools.cycle(palette.SPARE)
    for kind, name in enumerate(outcomes.OUTCOMES):
        outcome, periods = palette.category(name), _periods_by_place(view, kind)
        for rank, (place, period) in enumerate(periods.items()):
            label = f"{outcome.label} #{place}" if len(periods) > 1 else outcome.label
            if np.isfinite(period):
                label += f", period {period:.4g}"
            colour = next(spare_colours) if rank else outcome.colour
            categories[kind, place] = Category(label, colour, palette.SHAPES[rank % len(palette.SHAPES)])
        unlisted = Category(f"{outcome.label}, on no listed attractor", outcome.colour, "*")
        categories[kind, MISSING] = unlisted if periods else outcome
    return categories


def _periods_by_place(view: View, kind: int) -> dict[int, float]:
    """Return the places along `attractor` that hold this outcome at any point, each with its period.

    The period is NaN for what is no cycle, and for a cycle whose period changes from point to point.
    """
    if "attractor_kind" not in view.data:
        return {}
    is_of_kind, points = view.data.attractor_kind == kind, view.dims_of("attractor_kind")
    periods = view.data.attractor_period.where(is_of_kind)
    low, high = periods.fillna(np.inf).min(points).to_numpy(), periods.fillna(0).max(points).to_numpy()
    shared = np.where(np.isclose(low, high, rtol=_SAME_PERIOD), low, np.nan)
    return {place: float(shared[place]) for place in np.flatnonzero(is_of_kind.any(points)).tolist()}


def basin_map(
    result: xr.Dataset, x: str | None = None, y: str | None = None, *, ax: Axes | None = None, select: Select = None
) -> Axes:
    """Draw which attractor each start reaches: as cells for grids, and as points for draws.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `basins`.
    x, y : str, optional
        Initial states or parameters that vary. The defaults are the first two, with initial states first.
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
    >>> starts = {"I_H": [0, 30, 60], "I_V": [0, 30, 90]}
    >>> result = dengue.basins("therapeutic_vaccine", preset="bistable", start="disease_free", initial=starts)
    >>> ax = dengue.plot.basin_map(result, "I_H", "I_V")
    """
    view = View(result, select)
    for name in ("outcome", "attractor_id"):
        view.require(name, "A basin map", "Use a result of the task 'basins'.")
    categories = {_code(kind, place): category for (kind, place), category in _attractor_categories(view).items()}
    categories[MISSING] = palette.category("missing")
    dims, points = view.dims_of("outcome"), view.dims_of("outcome_fraction")
    starts = [dim for dim in dims if dim not in points]
    starts_fill_the_map = not (x or y) and len(view.axes(starts, None, None)) == 2
    axes = view.axes(starts if starts_fill_the_map else starts + points, x, y)
    view.fix(dims, but=axes)
    members, canvas = PlottedMembers(view, "outcome"), Canvas(view, ax)
    members.codes = _code(members.codes, view.data.attractor_id.fillna(MISSING).astype(np.int32))
    occurring = {code: category for code, category in categories.items() if members.counts[code]}
    category_map(canvas, members, occurring, axes)
    return canvas.finish(_heading_for_persistence(view) or "Where each start ends")


def _code(kind: Any, place: Any) -> Any:
    """Join an outcome and a place along `attractor` into one number. Without a place, it is the outcome's own."""
    return kind + _KINDS * (place - MISSING)


def _heading_for_persistence(view: View) -> str:
    """Return a heading if the view is of one point, at which infection lasts although R0 is below 1."""
    if "R0" not in view.data or view.data.R0.ndim or not view.data.R0 < 1:
        return ""
    r0, shares = float(view.data.R0), view.data.outcome_fraction
    lasting = shares.where(shares.kind.isin([outcomes.OUTCOMES[kind] for kind in outcomes.PERSISTING])).sum()
    return f"Infection persists from some starts although {r0_text(r0)} < 1" if lasting > 0 else ""


class _BasinShare(NamedTuple):
    """The share of the starts that reach one attractor, and its 95% interval, at each parameter point."""

    category: Category
    value: Array
    low: Array  # NaN where there is no interval.
    high: Array


def _shares(view: View, members: PlottedMembers, places: Array) -> Iterator[_BasinShare]:
    """Yield the share of each attractor, and then whatever is left of its outcome's share, at these points."""
    left = members.at(places, "outcome_fraction").copy()
    absent = 0 * left[:, 0]  # The share of an attractor that a point lacks: 0, or NaN if the point is unfinished.
    no_interval = np.full(len(places), np.nan)
    stored = ("attractor_kind", "basin_fraction", "basin_fraction_low", "basin_fraction_high")
    tables = [members.at(places, name) for name in stored if name in view.data]
    for (kind, place), category in _attractor_categories(view).items():
        if place != MISSING:
            kinds, *share_tables = tables
            value, low, high = (np.where(kinds[:, place] == kind, table[:, place], absent) for table in share_tables)
            left[:, kind] -= value
            yield _BasinShare(category, value, low, high)
        elif (left[:, kind] > _NO_SHARE).any():
            yield _BasinShare(category, left[:, kind], no_interval, no_interval)


def basin_fractions(result: xr.Dataset, x: str | None = None, *, ax: Axes | None = None, select: Select = None) -> Axes:
    """Draw each attractor's share of the starts, with its 95% interval, over a parameter. One point gives bars.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `basins`. One of `stability` gives each outcome's share, without intervals.
    x : str, optional
        A parameter that varies, or ``"R0"``. The default is the first.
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
    >>> grid = {"C_HV": [0.08, 0.1, 0.12]}
    >>> result = dengue.basins("therapeutic_vaccine", preset="bistable", parameters=grid, start="region", samples=8)
    >>> ax = dengue.plot.basin_fractions(result, "C_HV")
    """
    view = View(result, select)
    view.require("outcome_fraction", "A figure of basin fractions", "Use a result of the task 'basins'.")
    dims = view.dims_of("outcome_fraction")
    axes = view.axes(dims, x)
    view.fix(dims, but=axes)
    members, canvas = PlottedMembers(view, "outcome_fraction"), Canvas(view, ax)
    places = _points_shown(view, members)
    if axes:
        places = places[np.argsort(members.at(places, axes[0]))]
    shares = [share for share in _shares(view, members, places) if np.isfinite(share.value).any()]
    if axes:
        _draw_curves(canvas, members, places, axes[0], shares)
    else:
        _draw_bars(canvas, shares)
    if not shares:
        canvas.nothing("No point has all its starts counted.")
    canvas.thinned(len(places), members)
    if "verdict" in view.data and not axes:
        verdicts = [PlottedMembers(view, name) for name in ("verdict", "disease_verdict") if name in view.data]
        labels = [palette.category(each.names[int(each.codes)]).label for each in verdicts]
        return canvas.finish("Verdict: " + "; infection: ".join(labels))
    has_intervals = "basin_fraction" in view.data
    return canvas.finish("Share of the starts, with 95% intervals" if has_intervals else "Share of the starts")


def _points_shown(view: View, members: PlottedMembers) -> Array:
    """Return the places of a sample of the points, and of those with the most undecided and the most failed starts."""
    unsure = view.data.outcome_fraction.sel(kind=["undecided", "failed"]).fillna(0).to_numpy().reshape(-1, 2)
    return np.union1d(members.sample(_MOST_POINTS), unsure.argmax(axis=0))


def _draw_curves(canvas: Canvas, members: PlottedMembers, places: Array, name: str, shares: list[_BasinShare]) -> None:
    """Draw the shares against the input `name`: as lines with bands over a grid, and else as points with bars."""
    ax, view, x = canvas.ax, canvas.view, members.at(places, name)
    joined = view.is_grid(name) and name not in view.ticks
    canvas.axis("x", name, x)
    for (label, colour, marker), value, low, high in shares:
        size = 5 if len(x) < 60 else 2.5
        line = "-" if joined else ""
        canvas.key(label, ax.plot(x, value, color=colour, marker=marker, ms=size, linestyle=line, label=label)[0])
        if joined:
            ax.fill_between(x, low, high, color=colour, alpha=0.25, linewidth=0)
        else:
            ax.vlines(x, low, high, color=colour, alpha=0.5)
    if (joined or name == "R0") and "R0" in view.data:
        canvas.threshold(x, members.at(places, "R0"))
    ax.set(ylabel="share of the starts", ylim=(-0.03, 1.03))


def _draw_bars(canvas: Canvas, shares: list[_BasinShare]) -> None:
    """Draw the shares at one parameter point."""
    ax = canvas.ax
    for row, (category, value, low, high) in enumerate(shares):
        ax.barh(row, value, color=category.colour, label=category.label)
        ax.hlines(row, low, high, color="black")
        ax.text(np.fmax(value, high)[0] + 0.01, row, f"{value[0]:.3g}", va="center")
    ax.set_yticks(range(len(shares)), [plain(share.category.label) for share in shares])
    ax.set(xlabel="share of the starts", xlim=(0, 1.1), ylim=(max(len(shares), 1) - 0.3, -0.7))
