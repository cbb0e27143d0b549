"""Pick the figure that suits a result, and write it to a file."""

import functools
import io
from collections.abc import Callable, Sequence
from pathlib import Path

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._files.paths import refuse_to_overwrite
from dengue_fast._plots.basin_figures import basin_fractions, basin_map
from dengue_fast._plots.bifurcation import bifurcation
from dengue_fast._plots.canvas import FIGURE
from dengue_fast._plots.tornado import sensitivity
from dengue_fast._plots.trajectories import phase_portrait, trajectories
from dengue_fast._plots.values import distribution, numbers, response
from dengue_fast._plots.verdicts import HEADINGS, stability_map
from dengue_fast._plots.view import Select, View
from dengue_fast._report.analysis import Report
from dengue_fast._results.opening import open_result

# Each figure, and how many names it takes. Trajectories take any number, as one list.
_KINDS: dict[str, tuple[Callable[..., Axes], int | None]] = {
    "trajectories": (trajectories, None),
    "phase_portrait": (phase_portrait, 2),
    "distribution": (distribution, 1),
    "response": (response, 3),
    "basin_map": (basin_map, 2),
    "basin_fractions": (basin_fractions, 1),
    "bifurcation": (bifurcation, 2),
    "stability_map": (stability_map, 2),
    "sensitivity": (sensitivity, 1),
}
_FORMATS = ("png", "svg", "pdf")


def auto(
    result: xr.Dataset | Report,
    variables: str | Sequence[str] = (),
    *,
    kind: str | None = None,
    ax: Axes | None = None,
    select: Select = None,
) -> Axes:
    """The figure that suits a result, as `dengue-fast plot` draws it.

    `kind` names another of this module's figures, and `variables` are the names that its function takes.
    """
    names = [variables] if isinstance(variables, str) else list(variables)
    if kind is None:
        kind = "sensitivity" if isinstance(result, Report) else _suited(View(result, select), names)
    if (known := kind.replace("-", "_")) not in _KINDS:
        raise InputError(f"There is no kind of figure {shown(kind)}. {suggest(kind, _KINDS)}")
    draw, most = _KINDS[known]
    if most is None:
        return draw(result, names, ax=ax, select=select)
    if draw is stability_map and (verdicts := [name for name in names if name in HEADINGS]):
        draw, names = functools.partial(draw, variable=verdicts[0]), [name for name in names if name != verdicts[0]]
    if len(names) > most:
        raise InputError(f"The figure '{kind}' cannot show {len(names)} variables. Name at most {most}.")
    return draw(result, *names, ax=ax, select=select)


def _suited(view: View, names: list[str]) -> str:
    data = view.data
    if "prcc" in data:
        return "sensitivity"
    shown_first = [name for name in names if name in data][:1] or data.data_vars
    if any(data[name].sizes.get("time", 0) > 1 for name in shown_first):
        return "trajectories"
    known = numbers(view)
    if view.task == "simulate" or (names and names[0] in known):
        dims = view.dims_of(*[name for name in names if name in known][:1] or known[:1])
        return "response" if len(names) > 1 or (dims and all(map(view.is_grid, dims))) else "distribution"
    if "equilibrium_kind" in data:
        if names or "R0_sensitivity" not in data:
            return "bifurcation"
        if not view.dims_of("R0"):
            return "sensitivity" if data.R0_sensitivity.notnull().any() else "bifurcation"
        return "response" if data.equilibrium_kind.isnull().all() and "R0_averaged" in data else "bifurcation"
    if "verdict" in data:
        return "stability_map" if view.dims_of("verdict") or HEADINGS.keys() & names else "basin_fractions"
    view.require("outcome", "A figure", "Give a whole result, or a slice of one along its dimensions.")
    points = view.dims_of("outcome_fraction")
    starts = [dim for dim in view.dims_of("outcome") if dim not in points]
    if points and starts and len(names) < 2 and not all(map(view.is_grid, points + starts)):
        return "basin_fractions"
    return "basin_map" if points or starts else "basin_fractions"


def save_figure(result: Path, output: Path, kind: str | None, variables: list[str], select: dict[str, str]) -> None:
    """Draw a stored result, without a display. The format follows the output's suffix."""
    refuse_to_overwrite(output, [result])
    if (suffix := output.suffix.lower().lstrip(".")) not in _FORMATS:
        raise InputError(f"The figure {output} has no known format. End its name with .png, .svg or .pdf.")
    if output.is_dir():
        raise InputError(f"The figure {output} is a folder. Give a file's path, such as figure.png.")
    if not output.parent.is_dir():
        raise InputError(f"The folder {output.parent} for the figure does not exist. Create it, or choose another.")
    figure, picture = Figure(**FIGURE), io.BytesIO()
    with open_result(result) as data:
        auto(data, variables, kind=kind, ax=figure.add_subplot(), select=select)
    figure.savefig(picture, format=suffix, dpi=150)
    output.write_bytes(picture.getvalue())
