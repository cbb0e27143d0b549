"""The size, the resolution and the title of a figure that is written to a file."""

import contextlib
import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dengue_fast._errors import InputError, shown
from dengue_fast._plots.canvas import FIGURE, NOTES, characters_along
from dengue_fast._plots.labels import plain

_FORMATS = ("png", "svg", "pdf", "tif", "tiff")
_SCREEN_DPI, _PRINT_DPI = 150, 300
_INCHES = {"in": 1, "cm": 1 / 2.54, "mm": 1 / 25.4}  # In each unit of length.
_LENGTH = r"([0-9]+\.?[0-9]*|\.[0-9]+)\s*(in|cm|mm)?"
_SIZE = re.compile(rf"\s*{_LENGTH}\s*[x×, ]\s*{_LENGTH}\s*", re.IGNORECASE)
_SHORTEST_SIDE, _LONGEST_SIDE = 1.5, 50  # Inches.
_MOST_PIXELS = 200_000_000  # A picture takes four bytes for each.
_COLUMN_WIDTH, _COLUMN_FONT = 5, 8  # A figure of up to so many inches across gets type of so many points.


def size_in_inches(text: str) -> tuple[float, float]:
    """Read a width and a height, such as `6x4` (inches) or `85x60mm`."""
    found = _SIZE.fullmatch(text)
    if not found:
        raise InputError(f"--size cannot be {shown(text)}. Give a width and a height, as in 6x4 (inches) or 85x60mm.")
    width, width_unit, height, height_unit = found.groups()
    sides = (
        float(width) * _INCHES[(width_unit or height_unit or "in").lower()],
        float(height) * _INCHES[(height_unit or width_unit or "in").lower()],
    )
    if min(sides) < _SHORTEST_SIDE or max(sides) > _LONGEST_SIDE:
        raise InputError(
            f"--size cannot be {shown(text)}, which is {sides[0]:.3g} by {sides[1]:.3g} inches. Give sides from "
            f"{_SHORTEST_SIDE} to {_LONGEST_SIDE} inches, or name the unit, as in 85x60mm."
        )
    return sides


def checked_format(output: Path) -> str:
    """Return the format that a file's name asks for. Refuse a place at which no figure can be written."""
    suffix = output.suffix.lower().lstrip(".")
    if suffix not in _FORMATS:
        raise InputError(f"The figure {output} has no known format. End its name with .png, .svg, .pdf or .tiff.")
    if output.is_dir():
        raise InputError(f"The figure {output} is a folder. Give a file's path, such as figure.png.")
    if not output.parent.is_dir():
        raise InputError(f"The folder {output.parent} for the figure does not exist. Create it, or choose another.")
    return suffix


@dataclass(frozen=True)
class FigurePage:
    """How a figure is to be written. None stands for the default."""

    size: tuple[float, float] | None = None  # Inches.
    dpi: int | None = None
    title: str | None = None  # An empty one gives a figure without a title.
    has_notes: bool = True

    @contextlib.contextmanager
    def written_to(self, output: Path) -> Iterator[Axes]:
        """Yield axes to draw on, and then write their figure. Nothing is written if the drawing fails."""
        suffix = checked_format(output)
        width, height = self.size or FIGURE["figsize"]
        dpi = self.dpi or (_SCREEN_DPI if suffix == "png" else _PRINT_DPI)
        if width * height * dpi**2 > _MOST_PIXELS:
            raise InputError(f"The figure would have {width * dpi:,.0f} by {height * dpi:,.0f} pixels. Lower --dpi.")
        settings: dict[Any, Any] = {"pdf.fonttype": 42}  # Journals refuse the default, which is Type 3.
        if width <= _COLUMN_WIDTH:
            settings["font.size"] = _COLUMN_FONT
        with matplotlib.rc_context(settings):
            figure = Figure(figsize=(width, height), layout=FIGURE["layout"])
            ax = figure.add_subplot()
            title_width = characters_along(ax)[0]
            yield ax
            if self.title is not None:
                ax.title.set_text(plain(self.title, title_width))
            if not self.has_notes:
                for notes in [text for text in ax.texts if text.get_gid() == NOTES]:
                    notes.remove()
            picture = _rendered(figure, suffix, dpi)
        output.write_bytes(picture)


def _rendered(figure: Figure, suffix: str, dpi: int) -> bytes:
    """Return the contents of the figure's file. Refuse a size that leaves no room for the axes."""
    picture = io.BytesIO()
    compression: dict[str, Any] = {"pil_kwargs": {"compression": "tiff_lzw"}} if suffix.startswith("tif") else {}
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "constrained_layout not applied")
        try:
            figure.savefig(picture, format=suffix, dpi=dpi, **compression)
        except UserWarning:
            raise InputError(
                "The figure's text leaves no room for its axes. Give a larger --size, or draw less with --select."
            ) from None
    return picture.getvalue()
