"""Colours and dashes that tell lines apart."""

from typing import Any

from dengue_fast._plots import palette

NEUTRAL = "#555555"  # For notes, and for an entry of a legend that stands for several colours.
_DASHES = ("-", "--", "-.", (0, (1, 1)), (0, (8, 2)), (0, (4, 1, 1, 1, 1, 1)))


def line_style(index: int) -> dict[str, Any]:
    """Return the colour and the dashes of a line. Each time that the colours run out, the dashes change."""
    return {"color": palette.series(index), "linestyle": _DASHES[index // len(palette.SERIES) % len(_DASHES)]}
