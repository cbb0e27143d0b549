"""Axes, with their labels, title, legend and notes."""

import logging
import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import ScalarFormatter
from matplotlib.transforms import ScaledTranslation

from dengue_fast._plots import labels, palette
from dengue_fast._plots.labels import Markup, plain
from dengue_fast._plots.palette import Category
from dengue_fast._plots.picking import PlottedMembers
from dengue_fast._plots.view import MOST_NAMED, View
from dengue_kernels.arrays import Array

FIGURE: dict[str, Any] = {"figsize": (8, 5), "layout": "constrained"}
NOTES = "notes"  # The `gid` of the text under a figure.

_POINTS_PER_INCH = 72
_AXES_SHARE = 0.775  # Of a panel's width and height, its axes take this much until the figure is laid out.
_CHARACTER_WIDTH = 0.56  # The mean, as a share of the font's size.
_SMALLEST_FONT = 7.5  # Points. Subscripts are hard to read in smaller type.
_FEWEST_CHARACTERS = 20  # Text is never wrapped into shorter lines than this.
_NARROW = 55  # Characters. Beside narrower axes there is no room for a legend, which then goes below them.
_LEGEND_WIDTH = 34  # Characters in one line of a legend.
_LEGEND_HANDLE_WIDTH = 4  # Characters that a legend's line or marker takes.
_LEGEND_ROW_HEIGHT = 2.5  # In widths of a character.
# An axis is logarithmic if its greatest value is over this many times its least, and its median is below this share of
# the greatest. Evenly spaced values have their median near one half.
_WIDE_RANGE, _LOW_MEDIAN = 30, 0.16


def spans_decades(values: Array) -> bool:
    """Return whether a logarithmic axis would spread the values better than a linear one."""
    values = values[np.isfinite(values)]
    if values.size < 3 or values.min() <= 0:
        return False
    return bool(values.max() > _WIDE_RANGE * values.min() and np.median(values) < _LOW_MEDIAN * values.max())


def small_font() -> float:
    """Return the size in points of legends and notes: a little below the usual size, unless that is small already."""
    usual = float(rcParams["font.size"])
    return max(usual * 5 / 6, min(usual, _SMALLEST_FONT))


def characters_along(ax: Axes) -> tuple[int, int]:
    """Estimate how many characters of the usual size fit along the width of the axes, and along their height."""
    width, height = (
        np.array(ax.bbox.size) / ax.figure.dpi * _POINTS_PER_INCH / (_CHARACTER_WIDTH * rcParams["font.size"])
    )
    return max(int(width), _FEWEST_CHARACTERS), max(int(height), _FEWEST_CHARACTERS)


class Canvas:
    """Matplotlib's axes for one view. It gathers the legend's entries, and `finish` adds them with the title and notes.

    Every text that it is given is shown as it is, unless it is a `Markup`.
    """

    def __init__(self, view: View, ax: Axes | None) -> None:
        if ax is None:
            from matplotlib import pyplot  # Only here, since it picks a backend.

            ax = pyplot.subplots(**FIGURE)[1]
        self.view, self.ax = view, ax
        self._legend: dict[str, Artist] = {}
        self._colour_bar: Colorbar | None = None
        self._width, self._height = characters_along(ax)

    def label(self, *names: str) -> Markup:
        """Say what the variables are, and give their units, in lines that fit along the upright axis."""
        variables = {name: self.view.data[name].attrs for name in names}
        if len(variables) == 1:
            text = labels.description(names[0], variables[names[0]])
        else:
            text = labels.joined(map(self.view.short_label, names))
        units = [attrs.get("units", "1") for attrs in variables.values()]
        return plain(labels.with_units(text, units), self._height)

    def axis(self, which: Literal["x", "y"], name: str, values: Array | None = None) -> None:
        """Label an axis with a variable, and give it dates, names, or the scale that suits these values."""
        axis = self.ax.xaxis if which == "x" else self.ax.yaxis
        axis.set_label_text(plain(self.label(name), self._width if which == "x" else self._height))
        if self.view.data[name].dtype.kind == "M":
            locator = AutoDateLocator()
            axis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
        elif name in self.view.ticks:
            self._name_ticks(which, self.view.ticks[name])
        elif values is not None and spans_decades(values):
            self.ax.set(**{f"{which}scale": "log"})

    def _name_ticks(self, which: Literal["x", "y"], names: list[str]) -> None:
        """Put names at 0, 1, ... along an axis. They are slanted if they would run into each other."""
        places = range(0, len(names), math.ceil(len(names) / MOST_NAMED))
        room = self._width // len(places) - 1
        if which == "y":
            self.ax.set_yticks(places, [plain(names[place], self._width // 4) for place in places])
        elif all(len(word) <= room for place in places for word in names[place].split()):
            self.ax.set_xticks(places, [plain(names[place], room) for place in places])
        else:
            slanted: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
            self.ax.set_xticks(places, [plain(names[place]) for place in places], **slanted)
        self.ax.set(**{f"{which}lim": (-0.5, len(names) - 0.5)})

    def colour_bar(self, colours: ScalarMappable, label: str) -> Colorbar:
        """Add a colour bar on the right. The legend then goes below the axes."""
        self._colour_bar = self.ax.figure.colorbar(colours, ax=self.ax, label=plain(label, self._height), pad=0.02)
        return self._colour_bar

    def key(self, label: str, handle: Artist) -> None:
        """Add an entry to the legend, unless it has one with this label."""
        self._legend.setdefault(plain(labels.sentence(label), _LEGEND_WIDTH), handle)

    def key_marker(self, category: Category) -> None:
        """Add a category's marker to the legend."""
        marker = Line2D([], [], color=category.colour, marker=category.marker, markersize=8, linestyle="")
        self.key(category.label, marker)

    def points(self, x: Array, y: Array, category: Category, **style: Any) -> None:
        """Draw points of one category, and add it to the legend."""
        self.ax.scatter(x, y, color=category.colour, marker=category.marker, label=category.label, **style)
        self.key_marker(category)

    def mark_troubled(self, members: PlottedMembers, axes: Sequence[str]) -> None:
        """Count the undecided, failed and missing members in the legend, and mark where they are.

        With two inputs on the `axes` they are marked on the map, and with one along the foot of the figure.
        """
        for code, places in members.troubled.items():
            category = members.tallied(code)
            self.key_marker(category)
            if len(axes) == 2 and members.names[code] != "missing":
                x, y = (members.at(places, name) for name in axes)
                self.points(x, y, category, s=45, lw=0, zorder=3, clip_on=False)
            elif len(axes) == 1:
                x, foot = members.at(places, axes[0]), self.ax.get_xaxis_transform()
                style: dict[str, Any] = {"color": category.colour, "label": category.label, "transform": foot}
                self.ax.plot(x, np.full(len(x), 0.02), category.marker, **style)

    def threshold(self, x: Array, r0: Array) -> None:
        """Draw an upright line wherever R0 passes 1 between neighbouring values of x."""
        passes = (r0[:-1] < 1) != (r0[1:] < 1)
        for at in np.flatnonzero(passes & np.isfinite(r0[:-1] + r0[1:])):
            crossing = x[at] + (x[at + 1] - x[at]) * (1 - r0[at]) / (r0[at + 1] - r0[at])
            self.key("R0 = 1", self.ax.axvline(crossing, color="black", linewidth=1.2, label="R0 = 1"))

    def thinned(self, drawn: int, members: PlottedMembers) -> None:
        """Add a note if only so many of the members were drawn."""
        if drawn < members.size:
            self.view.notes.append(f"Drawn from {drawn:,} of {members.size:,}, picked at random.")

    def nothing(self, reason: str) -> None:
        """Say, in the middle of the axes, why they are empty."""
        text = plain(labels.sentence(reason), self._width * 2 // 3)
        self.ax.text(0.5, 0.5, text, transform=self.ax.transAxes, ha="center", va="center")

    def finish(self, heading: str) -> Axes:
        """Add the title, the legend and the notes, and return the axes."""
        self._add_title(labels.sentence(heading))
        last_above_notes: Artist = self.ax.xaxis.label
        if self._legend and (self._colour_bar or self._width < _NARROW):
            last_above_notes = self._add_legend_below()
        elif self._legend:
            columns = math.ceil(len(self._legend) * _LEGEND_ROW_HEIGHT / (self._height / _AXES_SHARE))
            self._add_legend(loc="upper left", bbox_to_anchor=(1.01, 1), ncols=columns)
        if self.view.notes:
            self._add_notes(last_above_notes)
        for ax in [self.ax, self._colour_bar.ax] if self._colour_bar else [self.ax]:
            _set_text_style(ax)
        return self.ax

    def _add_title(self, heading: Markup) -> None:
        """Write the heading, and under it the model's name and all that is fixed."""
        data = self.view.data
        facts = [data.attrs.get("model_name", ""), *self.view.fixed]
        has_one_r0 = "R0" in data and not data.R0.ndim and np.isfinite(data.R0)
        if has_one_r0 and labels.sentence("R0 = ") not in heading:
            facts.append(labels.sentence(r0_text(float(data.R0))))
        lines = [plain(line, self._width) for line in (heading, labels.joined(facts)) if line]
        self.ax.set_title("\n".join(lines), loc="center", fontsize="medium")

    def _add_legend(self, **place: Any) -> Legend:
        # The labels are set afterwards, since Matplotlib before 3.10 drops those that start with an underscore.
        blanks = [""] * len(self._legend)
        legend = self.ax.legend(
            self._legend.values(), blanks, frameon=False, fontsize=small_font(), borderaxespad=0, **place
        )
        for text, label in zip(legend.get_texts(), self._legend):
            text.set_text(label)
        return legend

    def _add_legend_below(self) -> Legend:
        """Put the legend under the label of the x axis, in as many columns as fit."""
        ax = self.ax
        widest = max(labels.shown_length(line) for label in self._legend for line in label.split("\n"))
        columns = max(1, round(self._width / _AXES_SHARE) // (widest + _LEGEND_HANDLE_WIDTH))
        height_left = self._height - round(math.ceil(len(self._legend) / columns) * _LEGEND_ROW_HEIGHT)
        ax.yaxis.label.set_text(plain(Markup(ax.get_ylabel()), max(height_left, _FEWEST_CHARACTERS)))
        _set_text_style(ax)  # The labels are about to be measured.
        labels_box = ax.xaxis.get_tightbbox()
        inches_below = (ax.bbox.y0 - labels_box.y0) / ax.figure.dpi if labels_box else 0
        under_labels = ax.transAxes + ScaledTranslation(0, -inches_below - 0.05, ax.figure.dpi_scale_trans)
        return self._add_legend(
            loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=under_labels, ncols=columns, columnspacing=1
        )

    def _add_notes(self, above: Artist) -> None:
        """Write the notes under an artist, and in the log."""
        text = "\n".join(plain(labels.sentence(note), round(1.2 * self._width)) for note in self.view.notes)
        anchor = ("axes fraction", above)
        notes = self.ax.annotate(
            text, (0, 0), (0, -6), anchor, "offset points", va="top", fontsize=small_font(), color=palette.NEUTRAL
        )
        notes.set_gid(NOTES)
        for note in self.view.notes:
            logging.getLogger("dengue_fast").info("%s", note)


def _set_text_style(ax: Axes) -> None:
    """Write an axis's power of ten as in a paper, and keep all text from LaTeX, whatever Matplotlib's settings are."""
    for axis in (ax.xaxis, ax.yaxis):
        formatter = axis.get_major_formatter()
        if isinstance(formatter, ScalarFormatter):
            formatter.set_useMathText(True)
    for text in ax.findobj(Text):
        text.set(usetex=False, parse_math=True)


def r0_text(r0: float) -> str:
    """Return "R0 = ...", with enough digits to tell the value from 1."""
    digits = next((digits for digits in range(3, 12) if float(f"{r0:.{digits}g}") != 1), 3)
    return f"R0 = {r0:.{digits}g}"
