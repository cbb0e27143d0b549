"""Choose the figure that suits a result, and draw a stored result into a file."""

import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._files.paths import refuse_to_overwrite
from dengue_fast._plots.basin_figures import basin_fractions, basin_map
from dengue_fast._plots.bifurcation import bifurcation
from dengue_fast._plots.bifurcation_curves import bifurcation_curves, bifurcation_values, suited_to_diagrams
from dengue_fast._plots.histograms import distribution
from dengue_fast._plots.page import FigurePage
from dengue_fast._plots.responses import response
from dengue_fast._plots.tornado import sensitivity
from dengue_fast._plots.trajectories import phase_portrait, trajectories
from dengue_fast._plots.values import numeric_variables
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
    "bifurcation_curves": (bifurcation_curves, 1),
    "bifurcation_values": (bifurcation_values, 0),
    "stability_map": (stability_map, 2),
    "sensitivity": (sensitivity, 1),
}


def auto(
    result: xr.Dataset | Report,
    variables: str | Sequence[str] = (),
    *,
    kind: str | None = None,
    ax: Axes | None = None,
    select: Select = None,
    **options: Any,
) -> Axes:
    """Draw the figure that suits a result, as `dengue-fast plot` does.

    Parameters
    ----------
    result : xarray.Dataset or Report
        A result of any task, of `prcc` or of `analyze`.
    variables : str or list of str, optional
        The names or expressions that the figure's own function takes, in order.
    kind : str, optional
        The name of another function of this module, to draw in place of the default.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    select : dict, optional
        A value at which to fix each of some dimensions.
    **options
        Further keywords of the figure's own function, such as `levels` and `by`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import dengue_fast as dengue
    >>> result = dengue.simulate("therapeutic_vaccine", parameters={"C_HV": [0.05, 0.1]}, t_end=100)
    >>> ax = dengue.plot.auto(result, "I_H")
    """
    names = [variables] if isinstance(variables, str) else list(variables)
    if kind is None:
        kind = "sensitivity" if isinstance(result, Report) else _suited_kind(result, names, select)
    if kind.replace("-", "_") not in _KINDS:
        raise InputError(f"There is no kind of figure {shown(kind)}. {suggest(kind, _KINDS)}")
    draw, most = _KINDS[kind.replace("-", "_")]
    for option in options:
        _check_option(option, draw, kind)
    if most is None:
        return draw(result, names, ax=ax, select=select, **options)
    verdicts = [name for name in names if name in HEADINGS]
    if draw is stability_map and verdicts:
        options["variable"] = verdicts[0]
        names = [name for name in names if name != verdicts[0]]
    if len(names) > most:
        raise InputError(f"The figure '{kind}' cannot show {len(names)} variables. Name at most {most}.")
    return draw(result, *names, ax=ax, select=select, **options)


def _check_option(option: str, draw: Callable[..., Axes], kind: str) -> None:
    """Refuse a keyword that this figure does not take, and name the figures that do."""
    if option not in inspect.signature(draw).parameters:
        others = [name for name, (other, _) in _KINDS.items() if option in inspect.signature(other).parameters]
        remedy = f"Leave it out, or choose the kind {' or '.join(others)}." if others else "Leave it out."
        raise InputError(f"The figure '{kind}' takes no '{option}'. {remedy}")


def _suited_kind(result: xr.Dataset, names: list[str], select: Select) -> str:
    """Return the kind of figure that suits a result, and the names that the user wants to see."""
    if isinstance(result, xr.Dataset) and "bifurcation_value" in result:
        return suited_to_diagrams(result, names, select)
    prefix = "equilibrium_" if isinstance(result, xr.Dataset) and "equilibrium_kind" in result else ""
    view = View(result, select, shown_names=names[:1], prefix=prefix)
    data = view.data
    if "prcc" in data:
        return "sensitivity"
    candidates = [name for name in names if name in data][:1] or data.data_vars
    if any(data[name].sizes.get("time", 0) > 1 for name in candidates):
        return "trajectories"
    known = numeric_variables(view)
    asked = [each for name in names for each in (name, prefix + name) if each in known]
    if view.task == "simulate" or (asked and asked[0] in (names[0], prefix + names[0])):
        dims = view.dims_of(*(asked or known)[:1])
        is_on_grids = all(map(view.is_grid, dims)) and any(dim != "scenario" for dim in dims)
        return "response" if len(names) > 1 or is_on_grids else "distribution"
    if "equilibrium_kind" in data:
        return _kind_for_equilibria(view, names)
    if "verdict" in data:
        return "stability_map" if view.dims_of("verdict") or HEADINGS.keys() & names else "basin_fractions"
    view.require("outcome", "A figure", "Give a whole result, or a slice of one along its dimensions.")
    return _kind_for_basins(view, names)


def _kind_for_equilibria(view: View, names: list[str]) -> str:
    """Choose the diagram, unless there is only one point, or the model is forced and so has R0 but no equilibria."""
    data = view.data
    if names or "R0_sensitivity" not in data:
        return "bifurcation"
    if not view.dims_of("R0"):
        return "sensitivity" if data.R0_sensitivity.notnull().any() else "bifurcation"
    return "response" if data.equilibrium_kind.isnull().all() and "R0_averaged" in data else "bifurcation"


def _kind_for_basins(view: View, names: list[str]) -> str:
    """Choose the map, unless there is only one member, or many parameter points each have many drawn starts."""
    points = view.dims_of("outcome_fraction")
    starts = [dim for dim in view.dims_of("outcome") if dim not in points]
    if points and starts and len(names) < 2 and not all(map(view.is_grid, points + starts)):
        return "basin_fractions"
    return "basin_map" if points or starts else "basin_fractions"


def save_figure(
    result: Path,
    output: Path,
    kind: str | None,
    variables: list[str],
    select: dict[str, str],
    page: FigurePage | None = None,
    **options: Any,
) -> None:
    """Draw a stored result into a file, without a display. The format follows the output's suffix."""
    refuse_to_overwrite(output, [result])
    with (page or FigurePage()).written_to(output) as ax, open_result(result) as data:
        auto(data, variables, kind=kind, ax=ax, select=select, **options)
