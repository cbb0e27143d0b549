"""Sensitivity indices and partial rank correlations: as bars in order of size, or as lines over time."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from dengue_fast._plots import labels, palette
from dengue_fast._plots.canvas import Canvas, plain, small_font
from dengue_fast._plots.view import Select, View, prepared
from dengue_fast._report.analysis import Report
from dengue_fast._results.index_dimensions import index_dimensions
from dengue_fast._results.prcc import prcc
from dengue_kernels.arrays import Array

_MOST_BARS, _MOST_LINES = 25, 16
_SIGNIFICANCE = 0.05  # A correlation whose p-value is not below this is drawn hollow or faint.
_NOT_SIGNIFICANT = labels.typeset("{} ≥ {}", labels.symbol("p"), _SIGNIFICANCE)
_FAINT = 0.3  # The opacity of such a stretch of a line.
_CORRELATION_WITH = "partial rank correlation with "  # How `prcc` describes its result.


def sensitivity(
    result: xr.Dataset | Report, variable: str | None = None, *, ax: Axes | None = None, select: Select = None
) -> Axes:
    """Draw the sensitivity indices of R0, or partial rank correlations, as bars in order of size.

    Correlations along time give a line for each input instead, unless `select` fixes the time.

    Parameters
    ----------
    result : xarray.Dataset or Report
        A result of `equilibria`, `analyze` or `prcc`. With `variable`, a result of any sweep that has draws.
    variable : str, optional
        A variable or an expression, whose partial rank correlations with the drawn inputs are to be drawn.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    select : dict, optional
        A value at which to fix each of some dimensions, as in ``{"time": 50}``.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import dengue_fast as dengue
    >>> ax = dengue.plot.sensitivity(dengue.analyze("therapeutic_vaccine"))
    >>> draws = {"C_HV": {"uniform": [0.05, 0.1]}, "eta_H": {"uniform": [0.5, 1]}}
    >>> result = dengue.simulate("therapeutic_vaccine", parameters=draws, samples=32, t_end=100)
    >>> ax = dengue.plot.sensitivity(result, "I_H")
    """
    if isinstance(result, Report):
        result = _indices_of_report(result)
    view = _view_of_correlations(result, variable, select) if variable else View(result, select)
    name = "prcc" if "prcc" in view.data else "R0_sensitivity"
    view.require(
        name, "A figure of sensitivities", "Use 'equilibria' on an epidemic model, or name a variable of a drawn sweep."
    )
    view.fix(view.dims_of(name))
    canvas = Canvas(view, ax)
    if "time" in view.data[name].dims:
        _draw_lines(canvas)
        canvas.ax.set_ylabel(plain(_axis_label(view, name), 45))
    else:
        _draw_bars(canvas, view.data[name].to_numpy())
        canvas.ax.set_xlabel(_axis_label(view, name))
    left_out = int(view.data.left_out.max()) if "left_out" in view.data else 0
    if left_out:
        at_most = "up to " if view.data.left_out.min() < left_out else ""
        view.notes.append(f"Members left out, since they failed or have no value: {at_most}{left_out:,}.")
    return canvas.finish("Partial rank correlations" if name == "prcc" else "Sensitivity of R0")


def _indices_of_report(report: Report) -> xr.Dataset:
    """Return a report's sensitivity indices, laid out as in a result of `equilibria`."""
    attrs = {"model_name": report.model}
    if not report.sensitivity:
        return xr.Dataset(attrs=attrs)
    about = {"long_name": "normalised forward sensitivity index of R0"}
    indices = xr.Variable("parameter", list(report.sensitivity.values()), about)
    return xr.Dataset({"R0_sensitivity": indices, "R0": report.R0}, {"parameter": list(report.sensitivity)}, attrs)


def _view_of_correlations(result: xr.Dataset, variable: str, select: Select) -> View:
    """Correlate a variable or an expression with the inputs. The model's indices are selected or summed over first."""
    folded = prepared(result, select, [variable])
    picked = {dim: folded[dim].item() for dim in index_dimensions(result) if dim in (select or {})}
    correlations = prcc(folded, variable).assign_coords(picked)
    correlations.attrs["model_name"] = result.attrs.get("model_name", "")
    return View(correlations, {name: value for name, value in (select or {}).items() if name not in picked})


def _axis_label(view: View, name: str) -> labels.Markup:
    """Say what the indices or correlations are of."""
    meaning = view.data[name].attrs.get("long_name", name)
    if meaning.startswith(_CORRELATION_WITH):
        return labels.typeset(_CORRELATION_WITH + "{}", labels.formula(meaning.removeprefix(_CORRELATION_WITH)))
    return labels.sentence(meaning)


def _largest(view: View, sizes: Array, most: int) -> Array:
    """Return the places along `parameter` in falling order of size. If there are too many, a note says so."""
    if len(sizes) > most:
        view.notes.append(f"The largest {most} of {len(sizes)} are shown.")
    return np.argsort(-sizes, kind="stable")[:most]


def _draw_lines(canvas: Canvas) -> None:
    """Draw each input's correlation against time. The line is faint where the correlation is not significant."""
    ax, view = canvas.ax, canvas.view
    time = view.data[view.clock].to_numpy()
    values = view.data.prcc.transpose("parameter", "time").to_numpy()
    is_unsure = np.zeros(values.shape, bool)
    if "p_value" in view.data:
        is_unsure = view.data.p_value.transpose("parameter", "time").to_numpy() >= _SIGNIFICANCE
    shown = np.sort(_largest(view, np.nan_to_num(abs(values)).mean(axis=1), _MOST_LINES))
    for index, place in enumerate(shown):
        name, style = str(view.data.parameter.values[place]), palette.line_style(index)
        (line,) = ax.plot(time, np.where(is_unsure[place], np.nan, values[place]), label=plain(name), **style)
        canvas.key(labels.symbol(name), line)
        if is_unsure[place].any():
            ax.plot(time, values[place], alpha=_FAINT, **style)
    if is_unsure[shown].any():
        canvas.key(_NOT_SIGNIFICANT, Line2D([], [], color=palette.NEUTRAL, alpha=_FAINT))
    if np.isnan(values).all():
        canvas.nothing("No correlation is defined: too few members are sound, or the variable is the same in all.")
    ax.grid(axis="y", color="#DDDDDD", linewidth=0.6)
    canvas.axis("x", view.clock)
    ax.set(ylim=(-1.05, 1.05), yticks=[-1, -0.5, 0, 0.5, 1], xlim=(time.min(), time.max()))


def _draw_bars(canvas: Canvas, all_values: Array) -> None:
    """Draw a bar for each parameter, the longest on top. It is hollow if its correlation is not significant."""
    ax, data = canvas.ax, canvas.view.data
    order = _largest(canvas.view, abs(all_values), _MOST_BARS)
    values = all_values[order]
    colours = np.where(values > 0, palette.SPARE[2], palette.SPARE[0])
    bars = ax.barh(range(len(order)), np.nan_to_num(values), color=colours, edgecolor=colours)
    texts = ["undefined" if np.isnan(value) else f"{value:+z.3f}".replace("-", "\N{MINUS SIGN}") for value in values]
    ax.bar_label(bars, texts, padding=3, fontsize=small_font())
    if "p_value" in data:
        for row in np.flatnonzero(data.p_value.to_numpy()[order] >= _SIGNIFICANCE):
            bars[row].set_facecolor("none")
            canvas.key(_NOT_SIGNIFICANT, Patch(facecolor="none", edgecolor="black"))
    ax.set_yticks(range(len(order)), [labels.symbol(str(name)) for name in data.parameter.values[order]])
    ax.axvline(0, color="black", linewidth=0.8)
    reach = 1.35 * (abs(np.nan_to_num(values)).max() or 1)
    ax.set(xlim=(-reach, reach), ylim=(len(order) - 0.4, -0.6))
