"""Basin maps, and the share of the starts that each basin takes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from dengue_fast._attractors import outcomes
from dengue_fast._job import MISSING
from dengue_fast._plots import palette
from dengue_fast._plots.canvas import Canvas, plain, r0_text
from dengue_fast._plots.grids import category_map
from dengue_fast._plots.palette import Category
from dengue_fast._plots.picking import Members
from dengue_fast._plots.view import Select, View
from dengue_kernels.arrays import Array

_KINDS, _MOST_POINTS = len(outcomes.OUTCOMES), 2000
_SAME_PERIOD = 1e-3  # Periods this close look alike in a legend.
_NO_SHARE = 1e-12  # What rounding leaves when shares are subtracted.


def _looks(view: View) -> dict[tuple[int, int], Category]:
    """By outcome and place along `attractor`, with -1 for none. The first of a kind has that outcome's colour."""
    data, looks, spare = view.data, {}, 0
    for kind, name in enumerate(outcomes.OUTCOMES):
        base, places = palette.category(name), []
        if "attractor_kind" in data:
            here, points = data.attractor_kind == kind, view.dims_of("attractor_kind")
            places = np.flatnonzero(here.any(points)).tolist()
            periods = data.attractor_period.where(here)
            low, high = periods.fillna(np.inf).min(points).values, periods.fillna(0).max(points).values
        for rank, place in enumerate(places):
            label = base.label + f" #{place}" * (len(places) > 1)
            label += f", period {low[place]:.4g}" * bool(np.isclose(low[place], high[place], rtol=_SAME_PERIOD))
            colour = palette.SPARE[spare % len(palette.SPARE)] if rank else base.colour
            looks[kind, place] = Category(label, colour, palette.SHAPES[rank % len(palette.SHAPES)])
            spare += rank > 0
        looks[kind, MISSING] = Category(f"{base.label}, on no listed attractor", base.colour, "*") if places else base
    return looks


def basin_map(
    result: xr.Dataset, x: str | None = None, y: str | None = None, *, ax: Axes | None = None, select: Select = None
) -> Axes:
    """Which attractor each start reaches, over the inputs `x` and `y`: cells for grids, points for draws."""
    view = View(result, select)
    for name in ("outcome", "attractor_id"):
        view.require(name, "A basin map", "Use a result of the task 'basins'.")
    looks = {kind + _KINDS * (place + 1): look for (kind, place), look in _looks(view).items()}
    looks[MISSING] = palette.category("missing")
    dims, points = view.dims_of("outcome"), view.dims_of("outcome_fraction")
    starts = [dim for dim in dims if dim not in points]
    axes = view.axes(starts if not (x or y) and len(view.axes(starts, None, None)) == 2 else starts + points, x, y)
    view.fix(dims, but=axes)
    members, canvas = Members(view, "outcome"), Canvas(view, ax)
    members.codes = members.codes + _KINDS * (view.data.attractor_id.fillna(MISSING).astype(np.int32) + 1)
    category_map(canvas, members, {code: look for code, look in looks.items() if members.counts[code]}, axes)
    return canvas.finish(_surprise(view) or "Where each start ends")


def _surprise(view: View) -> str:
    """A heading for a point at which infection outlasts an R0 below 1."""
    if "R0" not in view.data or view.data.R0.ndim or not (r0 := float(view.data.R0)) < 1:
        return ""
    shares = view.data.outcome_fraction
    lasting = shares.where(shares.kind.isin([outcomes.OUTCOMES[kind] for kind in outcomes.PERSISTING])).sum()
    return f"Infection persists from some starts although {r0_text(r0)} < 1" if lasting > 0 else ""


class _Share(NamedTuple):
    look: Category
    value: Array
    low: Array  # NaN where there is no interval.
    high: Array


def _shares(view: View, members: Members, places: Array) -> Iterator[_Share]:
    """Each attractor's, and what is left of each outcome."""
    left = members.at(places, "outcome_fraction").copy()
    absent, none = 0 * left[:, 0], np.full(len(places), np.nan)
    stored = ("attractor_kind", "basin_fraction", "basin_fraction_low", "basin_fraction_high")
    tables = [members.at(places, name) for name in stored if name in view.data]
    for (kind, place), look in _looks(view).items():
        if place != MISSING:
            value, low, high = (np.where(tables[0][:, place] == kind, table[:, place], absent) for table in tables[1:])
            left[:, kind] -= value
            yield _Share(look, value, low, high)
        elif (left[:, kind] > _NO_SHARE).any():
            yield _Share(look, left[:, kind], none, none)


def basin_fractions(result: xr.Dataset, x: str | None = None, *, ax: Axes | None = None, select: Select = None) -> Axes:
    """Each attractor's share of the starts, with its 95% interval, over the parameter `x`. One point gives bars.

    A result of `stability` gives each outcome's share, without intervals.
    """
    view = View(result, select)
    view.require("outcome_fraction", "A figure of basin fractions", "Use a result of the task 'basins'.")
    dims = view.dims_of("outcome_fraction")
    axes = view.axes(dims, x)
    view.fix(dims, but=axes)
    members, canvas = Members(view, "outcome_fraction"), Canvas(view, ax)
    places = _points_shown(view, members)
    if axes:
        places = places[np.argsort(members.at(places, axes[0]))]
    shares = [share for share in _shares(view, members, places) if np.isfinite(share.value).any()]
    if axes:
        _curves(canvas, members, places, axes[0], shares)
    else:
        _bars(canvas, shares)
    if not shares:
        canvas.nothing("No point has all its starts counted.")
    canvas.thinned(len(places), members)
    if "verdict" in view.data and not axes:
        verdicts = [Members(view, name) for name in ("verdict", "disease_verdict") if name in view.data]
        labels = [palette.category(each.names[int(each.codes)]).label for each in verdicts]
        return canvas.finish("Verdict: " + "; infection: ".join(labels))
    return canvas.finish("Share of the starts" + ", with 95% intervals" * ("basin_fraction" in view.data))


def _points_shown(view: View, members: Members) -> Array:
    """A sample, and the points with the most undecided and the most failed starts."""
    unsure = view.data.outcome_fraction.sel(kind=["undecided", "failed"]).fillna(0).to_numpy().reshape(-1, 2)
    return np.union1d(members.sample(_MOST_POINTS), unsure.argmax(axis=0))


def _curves(canvas: Canvas, members: Members, places: Array, name: str, shares: list[_Share]) -> None:
    ax, view, x = canvas.ax, canvas.view, members.at(places, name)
    joined = view.is_grid(name) and name not in view.ticks
    canvas.axis("x", name, x)
    for (label, colour, marker), value, low, high in shares:
        size, line = (5 if len(x) < 60 else 2.5), "-" if joined else ""
        canvas.key(label, ax.plot(x, value, color=colour, marker=marker, ms=size, linestyle=line, label=label)[0])
        if joined:
            ax.fill_between(x, low, high, color=colour, alpha=0.25, linewidth=0)
        else:
            ax.vlines(x, low, high, color=colour, alpha=0.5)
    if (joined or name == "R0") and "R0" in view.data:
        canvas.threshold(x, members.at(places, "R0"))
    ax.set(ylabel="share of the starts", ylim=(-0.03, 1.03))


def _bars(canvas: Canvas, shares: list[_Share]) -> None:
    ax = canvas.ax
    for row, (look, value, low, high) in enumerate(shares):
        ax.barh(row, value, color=look.colour, label=look.label)
        ax.hlines(row, low, high, color="black")
        ax.text(np.fmax(value, high)[0] + 0.01, row, f"{value[0]:.3g}", va="center")
    ax.set_yticks(range(len(shares)), [plain(share.look.label) for share in shares])
    ax.set(xlabel="share of the starts", xlim=(0, 1.1), ylim=(max(len(shares), 1) - 0.3, -0.7))
