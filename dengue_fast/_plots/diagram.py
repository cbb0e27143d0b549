"""The diagram of one point of the task `bifurcations`: its branches, their bifurcations, and aperiodic motion."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from dengue_fast._bifurcations import categories
from dengue_fast._bifurcations.survey import APERIODIC
from dengue_fast._language.indices import bare_name
from dengue_fast._plots import labels, palette
from dengue_fast._plots.canvas import Canvas, small_font
from dengue_fast._plots.labels import plain
from dengue_fast._plots.view import Select, View
from dengue_kernels.arrays import Array

# The name, the colour and the marker of each kind of bifurcation.
_POINTS = {
    "transcritical": ("transcritical", "#000000", "s"),
    "fold": ("fold", "#882255", "o"),
    "pitchfork": ("pitchfork", "#663300", "p"),
    "hopf": ("Hopf", "#332288", "^"),
    "cycle_fold": ("fold of cycles", "#CC79A7", "D"),
    "period_doubling": ("period doubling", "#E69F00", "v"),
    "torus": ("torus", "#0072B2", "h"),
    "cycle_branch": ("branch point of cycles", "#999933", "P"),
    "homoclinic": ("homoclinic", "#000000", "*"),
}
_MOST_NAMED = 9  # With more bifurcations than this, the legend names each kind once, and not each point.
_MOST_DECADES = 8  # Of a logarithmic axis. Deeper troughs run off the figure.
_DEEP = 1e-3  # Troughs below this share of their peak call for a logarithmic axis.
_CYCLE_COLOURS = ("#009E73", "#0072B2", "#882255", "#999933", "#332288", "#663300")
_OFFSETS = ((9, 8), (9, -9), (-9, 8), (-9, -9))  # Of a point's number, in points.
_LINES = {"stable": ("-", 2.0), "neutral": (":", 2.0), "unstable": ("--", 1.0)}
_STOPPED = {"lost": "branch lost", "step_limit": "branch cut short", "jump": "branch meets a jump"}


def bifurcation_category(kind: int) -> palette.Category:
    """Return the name, the colour and the marker of a kind of bifurcation."""
    return palette.Category(*_POINTS[categories.KINDS[kind]])


def parameter_label(view: View) -> str:
    """Return the label of the parameter along which the branches were followed."""
    return plain(
        labels.quantity_label(view.data.attrs.get("along", "parameter"), view.data.bifurcation_value.attrs), 60
    )


def diagram(
    result: xr.Dataset,
    variable: str | None = None,
    x: str | None = None,
    *,
    ax: Axes | None = None,
    select: Select = None,
) -> Axes:
    """`variable` is a state or "period", and `x` is the parameter or "R0"."""
    view = View(result, select)
    view.require("branch_value", "A diagram of branches", "Use a result of the task 'bifurcations'.")
    view.fix(view.dims_of("branch_value"))
    data, along = view.data, view.data.attrs.get("along", "value")
    rank = {state: int(term.op != "number") for state, term in view.model.infection.items()}
    states = _stored(view, sorted(view.model.states, key=lambda state: rank.get(state, 2)))
    name = view.find(variable, [*states, "period"], "state") if variable else states[0]
    across = "R0" if view.find(x or along, [along, *["R0"] * ("branch_R0" in data)], "axis") != along else "value"
    ends = [f"{name}_min", f"{name}_max"] if name in states else ["period", "period"]
    canvas = Canvas(view, ax)
    xs, low, high = (data[f"branch_{each}"].to_numpy() for each in (across, *ends))
    logarithmic = _needs_logarithms(low, high) and name in states
    floor = _scale(canvas, low, high) if logarithmic else -np.inf

    def shown(values: Array) -> Array:
        """On a logarithmic axis, 0 is drawn along the foot."""
        return np.where(values == 0, floor, values) if logarithmic else values

    _branches(canvas, _to_homoclinic_ends(data, xs, across), shown(low), shown(high))
    _motions(canvas, across, ends)
    _bifurcations(canvas, data[f"bifurcation_{across}"].to_numpy(), shown(data[f"bifurcation_{ends[1]}"].to_numpy()))
    if not np.isfinite(high).any():
        canvas.nothing("There are no cycles." if np.isfinite(xs).any() else "No branch was found.")
    if (status := float(data.get("diagram_status", 0))) > 0:
        caveat = categories.STATUSES[int(status)]
        view.notes.append(f"Status '{caveat}': {categories.CAVEATS[caveat].split('. ')[0].rstrip('.')}.")
    about = dict(data[f"branch_{ends[1]}"].attrs)
    about["long_name"] = about["long_name"].removeprefix("greatest ")
    canvas.ax.set_xlabel(labels.symbol("R0") if across == "R0" else parameter_label(view))
    canvas.ax.set_ylabel(plain(labels.quantity_label(name, about), 50))
    if np.nanmin(xs, initial=np.inf) > 0 and np.nanmax(xs, initial=0) > 100 * np.nanmin(xs, initial=np.inf):
        canvas.ax.set_xscale("log")
    return canvas.finish("Bifurcation diagram")


def _stored(view: View, states: Iterable[str]) -> list[str]:
    """Those whose extremes the result holds. Elements are under their bare name."""
    names = dict.fromkeys(each for state in states for each in (bare_name(state), state))
    return [name for name in names if f"branch_{name}_max" in view.data]


def _to_homoclinic_ends(data: xr.Dataset, xs: Array, across: str) -> Array:
    """Return xs (branch, step), with the last step before each homoclinic end moved to that end, to leave no gap."""
    xs, endless = xs.copy(), categories.AT_HOMOCLINIC
    limits = data[f"bifurcation_{across}"].to_numpy()[data.bifurcation_kind == categories.HOMOCLINIC]
    for row, start, end in zip(xs, data.branch_start.to_numpy(), data.branch_end.to_numpy()):
        for step, reason in ((0, start), (np.isfinite(row).sum() - 1, end)):
            if reason == endless and np.isfinite(limits).any():
                row[step] = limits[np.nanargmin(abs(limits - row[step]))]
    return xs


def _needs_logarithms(low: Array, high: Array) -> bool:
    """Whether some cycle has troughs that a plain axis would show as 0."""
    return bool(not (low < 0).any() and ((low > 0) & (low < _DEEP * high)).any())


def _scale(canvas: Canvas, low: Array, high: Array) -> float:
    """Make the upright axis logarithmic, and return the height at which 0 is drawn."""
    top, troughs = np.nanmax(high), low[(low > 0) & (low < high)]
    bottom = max(troughs.min(), top * 10.0**-_MOST_DECADES) / 3
    canvas.ax.set(yscale="log", ylim=(bottom / 2, 3 * top))
    if (high == 0).any():
        canvas.view.notes.append("A value of 0 is drawn along the foot of the logarithmic axis.")
    return float(bottom)


def _parts(stable: Array, neutral: Array) -> Iterator[tuple[slice, str]]:
    """Runs of steps that are all stable, neutral or unstable. Neighbours share a step, so that there is no gap."""
    words = np.select([stable[:-1] & stable[1:], neutral[:-1] & neutral[1:]], ["stable", "neutral"], "unstable")
    edges = [0, *(np.flatnonzero(words[1:] != words[:-1]) + 1), len(words)]
    for first, last in zip(edges, edges[1:] if len(words) else ()):
        yield slice(first, last + 1), str(words[first])


def _fixed_periods(periods: Array) -> list[float]:
    """Those of the branches of cycles, if there are several and none varies along its branch, as under forcing."""
    own = [np.unique(row[np.isfinite(row)]) for row in periods]
    found = sorted({float(each[0]) for each in own if each.size})
    return found if len(found) > 1 and all(each.size <= 1 for each in own) else []


def _cycle_category(periods: Array, fixed: list[float]) -> palette.Category:
    """Each fixed period has a colour, which it shares with the periods that its doublings give."""
    if not fixed:
        return palette.category("periodic")._replace(label="cycle")
    roots = [period for period in fixed if not np.isclose(fixed, period / 2).any()]
    root = max(
        place for place, each in enumerate(roots) if np.isclose(np.log2(np.nanmax(periods) / each) % 1, (0, 1)).any()
    )
    doubled = ", and doubled" if np.isclose(fixed, 2 * roots[root]).any() else ""
    return palette.Category(f"period {roots[root]:.4g}{doubled}", _CYCLE_COLOURS[root % len(_CYCLE_COLOURS)])


def _branches(canvas: Canvas, xs: Array, low: Array, high: Array) -> None:
    """Draw each branch from its positions and its extremes (branch, step), and mark any that was given up."""
    data, model = canvas.view.data, canvas.view.model
    periods = _fixed_periods(data.branch_period.to_numpy())
    for branch in np.flatnonzero(np.isfinite(xs).any(axis=1)):
        steps = np.flatnonzero(np.isfinite(xs[branch]))
        own = data.isel(branch=branch, step=steps)
        kind = "endemic" if model.infection else "equilibrium"
        if model.infection and not own.branch_infected:
            kind = "disease_free"
        elif own.branch_period.notnull().any():
            kind = "periodic"
        category = palette.category(kind)
        if kind == "periodic":
            category = _cycle_category(own.branch_period.to_numpy(), periods)
        for part, word in _parts(*(own[name].to_numpy().astype(bool) for name in ("branch_stable", "branch_neutral"))):
            label, (dashes, width) = f"{category.label}, {word}", _LINES[word]
            style: dict[str, Any] = {"color": category.colour, "linestyle": dashes, "linewidth": width}
            for values in (high, low) if (low[branch, steps] < high[branch, steps]).any() else (high,):
                (line,) = canvas.ax.plot(xs[branch, steps][part], values[branch, steps][part], label=label, **style)
                if word == "stable" or category.label == "cycle" or kind != "periodic":
                    canvas.key(label, line)
        for code, step in ((own.branch_start, steps[0]), (own.branch_end, steps[-1])):
            if (label := _STOPPED.get(categories.ENDS[int(code)], "")) != "":
                canvas.points(
                    xs[branch, step], high[branch, step], palette.Category(label, "#777777", "X"), s=70, zorder=5
                )


def _motions(canvas: Canvas, across: str, ends: list[str]) -> None:
    """Draw the peaks and troughs of aperiodic motion as dots."""
    data = canvas.view.data
    if f"motion_{ends[1]}" not in data:
        return
    for code, kind in enumerate(APERIODIC):
        own = data.isel(motion=np.flatnonzero(data.motion_kind == code))
        if own.sizes["motion"]:
            visits = np.hstack([own[f"motion_{end}"].to_numpy() for end in ends])
            xs, category = (
                np.broadcast_to(own[f"motion_{across}"].to_numpy()[:, None], visits.shape),
                palette.category(kind),
            )
            canvas.points(
                xs, visits, category._replace(label=f"{kind}: peaks and troughs", marker="."), s=9, lw=0, zorder=3
            )


def _bifurcations(canvas: Canvas, xs: Array, ys: Array) -> None:
    """A few are each named in the legend, with their value. The numbers beside the markers lead there."""
    data = canvas.view.data
    listed = np.flatnonzero(data.bifurcation_value.notnull())
    values = data.bifurcation_value.to_numpy()[listed]
    texts = labels.distinct_numbers(values.astype("f4").tolist()) if values.size else []
    numbered = []
    for number, (place, text) in enumerate(zip(listed, texts), 1):
        category, side = (
            bifurcation_category(int(data.bifurcation_kind[place])),
            int(data.bifurcation_criticality[place]),
        )
        if len(listed) <= _MOST_NAMED:
            words = f"{categories.CRITICALITIES[side]} {category.label}" if side else category.label
            category = category._replace(label=labels.typeset("{}. {}, {}", number, words, text))
        if not np.isfinite(ys[place]):  # It has no period, or an infinite one.
            if category.marker == "*":
                canvas.key(
                    category.label, canvas.ax.axvline(xs[place], color=category.colour, linestyle=":", linewidth=1)
                )
            continue
        canvas.points(
            xs[place],
            ys[place],
            category,
            s=110 if category.marker == "*" else 55,
            edgecolors="white",
            lw=0.6,
            zorder=6,
        )
        if len(listed) <= _MOST_NAMED:
            numbered.append((number, xs[place], ys[place]))
    _number(canvas.ax, numbered)


def _number(ax: Axes, points: list[tuple[int, float, float]]) -> None:
    """Write each number beside its point. Those of points that lie close together go to different sides."""
    ax.autoscale_view()
    drawn = [ax.transData.transform((x, y)) for _, x, y in points]
    for place, (number, x, y) in enumerate(points):
        crowd = sum(np.hypot(*(drawn[place] - other)) < ax.figure.dpi / 6 for other in drawn[:place])
        offset = _OFFSETS[crowd % len(_OFFSETS)]
        ax.annotate(
            str(number), (x, y), offset, textcoords="offset points", fontsize=small_font(), ha="center", va="center"
        )
