"""Sensitivity indices and rank correlations as bars."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from dengue_fast._plots import palette
from dengue_fast._plots.canvas import Canvas, plain
from dengue_fast._plots.view import Select, View
from dengue_fast._report.analysis import Report
from dengue_fast._results.prcc import prcc

_MOST_BARS, _SIGNIFICANT = 25, 0.05


def sensitivity(
    result: xr.Dataset | Report, variable: str | None = None, *, ax: Axes | None = None, select: Select = None
) -> Axes:
    """Bars in order of size, from a result of `equilibria`, of `prcc` or of `analyze`.

    With `variable`, they are its partial rank correlations with the result's drawn inputs.
    """
    if isinstance(result, Report):
        result = _dataset(result)
    if variable:
        result = prcc(result, variable).assign_attrs(model_name=result.attrs.get("model_name", ""))
    view = View(result, select)
    name = "prcc" if "prcc" in view.data else "R0_sensitivity"
    view.require(
        name, "A figure of sensitivities", "Use 'equilibria' on an epidemic model, or name a variable of a drawn sweep."
    )
    view.fix(view.dims_of(name, own=("time",)))
    canvas = Canvas(view, ax)
    _bars(canvas, view.data[name].to_numpy())
    canvas.ax.set_xlabel(plain(view.data[name].attrs.get("long_name", name)))
    if "left_out" in view.data and (count := int(view.data.left_out)):
        view.notes.append(f"Members left out, since they failed or have no value: {count:,}.")
    return canvas.finish("Partial rank correlations" if name == "prcc" else "Sensitivity of R0")


def _dataset(report: Report) -> xr.Dataset:
    attrs = {"model_name": report.model}
    if not report.sensitivity:
        return xr.Dataset(attrs=attrs)
    indices = (
        "parameter",
        list(report.sensitivity.values()),
        {"long_name": "normalised forward sensitivity index of R0"},
    )
    return xr.Dataset({"R0_sensitivity": indices, "R0": report.R0}, {"parameter": list(report.sensitivity)}, attrs)


def _bars(canvas: Canvas, values: np.ndarray) -> None:
    ax, data = canvas.ax, canvas.view.data
    order = np.argsort(-abs(values), kind="stable")[:_MOST_BARS]
    if len(values) > _MOST_BARS:
        canvas.view.notes.append(f"The largest {_MOST_BARS} of {len(values)} are shown.")
    values = values[order]
    colours = np.where(values > 0, palette.SPARE[2], palette.SPARE[0])
    bars = ax.barh(range(len(order)), np.nan_to_num(values), color=colours, edgecolor=colours)
    texts = ["undefined" if np.isnan(value) else f"{value:+.3f}" for value in values]
    ax.bar_label(bars, texts, padding=3, fontsize="small")
    for row in np.flatnonzero(data.p_value.to_numpy()[order] >= _SIGNIFICANT) if "p_value" in data else ():
        bars[row].set_facecolor("none")
        canvas.key(f"p ≥ {_SIGNIFICANT}", Patch(facecolor="none", edgecolor="black"))
    ax.set_yticks(range(len(order)), [plain(str(name)) for name in data.parameter.values[order]])
    ax.axvline(0, color="black", linewidth=0.8)
    reach = 1.25 * (abs(np.nan_to_num(values)).max() or 1)
    ax.set(xlim=(-reach, reach), ylim=(len(order) - 0.4, -0.6))
