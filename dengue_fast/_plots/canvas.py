"""Axes, with their labels, title, legend and notes."""

import logging
import textwrap
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.lines import Line2D

from dengue_fast._plots.palette import Category
from dengue_fast._plots.picking import Members
from dengue_fast._plots.view import View
from dengue_kernels.arrays import Array

FIGURE: dict[str, Any] = {"figsize": (8, 5), "layout": "constrained"}


def plain(text: str, width: int = 200) -> str:
    """Wrapped, and safe from being read as mathematics."""
    return textwrap.fill(text, width).replace("$", r"\$")


def spans_decades(values: Array) -> bool:
    """Whether a logarithmic axis spreads them better."""
    values = values[np.isfinite(values)]
    if values.size < 3 or values.min() <= 0:
        return False
    return bool(values.max() > 30 * values.min() and np.median(values) < 0.16 * values.max())


class Canvas:
    def __init__(self, view: View, ax: Axes | None) -> None:
        if ax is None:
            from matplotlib import pyplot  # Only here, since it picks a backend.

            ax = pyplot.subplots(**FIGURE)[1]
        self.view, self.ax = view, ax
        self._legend: dict[str, Artist] = {}

    def label(self, *names: str) -> str:
        """What the variables are, and their units."""
        attrs = [self.view.data[name].attrs for name in names]
        units = ", ".join(dict.fromkeys(each["units"] for each in attrs if each.get("units", "1") != "1"))
        text = ", ".join(name.removeprefix("initial_").removeprefix("equilibrium_") for name in names)
        if len(names) == 1 and (meaning := attrs[0].get("long_name")):
            text = meaning if text in meaning.split() else f"{meaning}, {text}"
        return plain(f"{text} ({units})" if units else text, 52)

    def axis(self, which: Literal["x", "y"], name: str, values: Array | None = None) -> None:
        """Name an axis, and suit its scale to these values."""
        self.ax.set(**{f"{which}label": self.label(name)})
        if self.view.data[name].dtype.kind == "M":
            locator = AutoDateLocator()
            getattr(self.ax, f"{which}axis").set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
        elif ticks := self.view.ticks.get(name):
            places = range(0, len(ticks), len(ticks) // 16 + 1)
            getattr(self.ax, f"{which}axis").set_ticks(places, [plain(ticks[place], 12) for place in places])
        elif values is not None and spans_decades(values):
            self.ax.set(**{f"{which}scale": "log"})

    def key(self, label: str, handle: Artist) -> None:
        self._legend.setdefault(plain(label, 34), handle)

    def key_marker(self, look: Category) -> None:
        self.key(look.label, Line2D([], [], color=look.colour, marker=look.marker, markersize=8, linestyle=""))

    def points(self, x: Array, y: Array, look: Category, **style: Any) -> None:
        self.ax.scatter(x, y, color=look.colour, marker=look.marker, label=look.label, **style)
        self.key_marker(look)

    def mark_troubled(self, members: Members, axes: Sequence[str]) -> None:
        """Where they are on a map, along the foot of a figure with one input, or else in the legend alone."""
        for code, places in members.troubled.items():
            look = members.tallied(code)
            self.key_marker(look)
            if len(axes) == 2 and members.names[code] != "missing":
                self.points(members.at(places, axes[0]), members.at(places, axes[1]), look, s=45, lw=0, zorder=3)
            elif len(axes) == 1:
                x, foot = members.at(places, axes[0]), self.ax.get_xaxis_transform()
                self.ax.plot(x, np.full(len(x), 0.02), look.marker, color=look.colour, transform=foot, label=look.label)

    def threshold(self, x: Array, r0: Array) -> None:
        """An upright line wherever R0 passes 1 between neighbouring values of x."""
        for at in np.flatnonzero(((r0[:-1] < 1) != (r0[1:] < 1)) & np.isfinite(r0[:-1] + r0[1:])):
            crossing = x[at] + (x[at + 1] - x[at]) * (1 - r0[at]) / (r0[at + 1] - r0[at])
            self.key("R0 = 1", self.ax.axvline(crossing, color="black", linewidth=1.2, label="R0 = 1"))

    def thinned(self, drawn: int, members: Members) -> None:
        if drawn < members.size:
            self.view.notes.append(f"Drawn from {drawn:,} of {members.size:,}, picked at random.")

    def nothing(self, reason: str) -> None:
        self.ax.text(0.5, 0.5, plain(reason, 50), transform=self.ax.transAxes, ha="center", va="center")

    def finish(self, heading: str) -> Axes:
        ax, data, notes = self.ax, self.view.data, self.view.notes
        facts = [data.attrs.get("model_name", ""), *self.view.fixed]
        if "R0" in data and not data.R0.ndim and np.isfinite(r0 := float(data.R0)) and "R0 = " not in heading:
            facts.append(r0_text(r0))
        lines = (heading, ", ".join(filter(None, facts)))
        ax.set_title("\n".join(plain(line, 72) for line in lines if line), loc="center", fontsize="medium")
        if self._legend:
            place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "borderaxespad": 0}
            ax.legend(self._legend.values(), self._legend.keys(), frameon=False, fontsize="small", **place)
        if notes:
            text, under = "\n".join(plain(note, 95) for note in notes), ("axes fraction", ax.xaxis.label)
            ax.annotate(text, (0, 0), (0, -6), under, "offset points", va="top", fontsize="small", color="#555555")
        for note in notes:
            logging.getLogger("dengue_fast").info("%s", note)
        return ax


def r0_text(r0: float) -> str:
    """With enough digits to tell it from 1."""
    digits = next((digits for digits in range(3, 12) if float(f"{r0:.{digits}g}") != 1), 3)
    return f"R0 = {r0:.{digits}g}"
