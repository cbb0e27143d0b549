"""The style that all figures share. Nothing here needs a display."""

from pathlib import Path
from string import ascii_lowercase

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours. Dashes differ too, so that curves that coincide both show.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")


def panels(title: str, rows: int, columns: int) -> tuple[Figure, list[Axes]]:
    """Make a figure with a grid of lettered panels, and return it with the panels in reading order."""
    figure = Figure(figsize=(4.2 * columns, 3.1 * rows + 0.9), layout="constrained")
    figure.suptitle(title)
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for letter, panel in zip(ascii_lowercase, axes):
        panel.set_title(f"({letter})", loc="left", fontsize="medium")
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def label(variable: xr.DataArray) -> str:
    """Return an axis label with a variable's meaning, name and units."""
    return f"{variable.attrs['long_name']}\n{variable.name} ({variable.attrs['units']})"


def curves(panel: Axes, variable: xr.DataArray, along: str) -> None:
    """Draw a curve in time for each value of the dimension `along`."""
    for index, value in enumerate(variable[along].values):
        series, dashes = variable.isel({along: index}), DASHES[index % len(DASHES)]
        panel.plot(series.time, series, color=COLOURS[index], linestyle=dashes, label=f"{along} = {value:g}")
    panel.set(xlabel="time (days)", ylabel=label(variable))


def legend(figure: Figure, panel: Axes) -> None:
    """Put one panel's legend under the whole figure."""
    handles, labels = panel.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)


def save(figure: Figure, folder: Path, name: str) -> None:
    """Write the figure into the folder as NAME.png."""
    figure.savefig(folder / f"{name}.png", dpi=110)
