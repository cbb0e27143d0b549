"""Colours from the colour-blind-safe schemes of Okabe and Ito, and of Paul Tol."""

from typing import Any, NamedTuple

# For lines and bands that stand for no outcome.
SERIES = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#999933")
SPARE = ("#332288", "#DDCC77", "#882255", "#99DDFF", "#999933", "#FFAABB", "#663300")  # No outcome has these.
SHAPES = ("o", "^", "s", "D", "v", "p", "<", ">")
NEUTRAL = "#555555"  # For notes, and for an entry of a legend that stands for several colours.
_DASHES = ("-", "--", "-.", (0, (1, 1)), (0, (8, 2)), (0, (4, 1, 1, 1, 1, 1)))


class Category(NamedTuple):
    """How one outcome, verdict, status or attractor is drawn, and what a legend calls it."""

    label: str
    colour: str
    marker: str = "o"


_OUTCOMES = {
    "disease_free": "#56B4E9",
    "endemic": "#D55E00",
    "equilibrium": "#0072B2",
    "periodic": "#009E73",
    "irregular": "#CC79A7",
    "quasiperiodic": "#117733",
    "unbounded": "#E69F00",
    "multistable": "#F0E442",
    "dies_out": "#56B4E9",
    "persists": "#D55E00",
    "depends_on_start": "#F0E442",
}
_UNSURE, _FAILED = "#777777", "#000000"
# The colour and the marker of each state of a member that has no sound answer.
TROUBLES = {
    "undecided": (_UNSURE, "P"),
    "inaccurate": (_UNSURE, "P"),
    "incomplete": (_UNSURE, "P"),
    "overflow": (_UNSURE, "^"),
    "not_isolated": (_UNSURE, "D"),
    "step_limit": (_UNSURE, "s"),
    "event_pileup": (_FAILED, "D"),
    "failed": (_FAILED, "X"),
    "nonfinite": (_FAILED, "X"),
    "invalid": (_FAILED, "X"),
    "negative": (_FAILED, "v"),
    "missing": ("#E8E8E8", "."),
}


def category(name: str) -> Category:
    """Return how an outcome, a verdict or a status is drawn. It is the same in every figure."""
    label = name.replace("_free", "-free").replace("_", " ")
    if name in TROUBLES:
        return Category(label, *TROUBLES[name])
    return Category(label, _OUTCOMES.get(name, SERIES[0]))


def series(index: int) -> str:
    """Return the colour of the line or the bar with this number. The colours repeat."""
    return SERIES[index % len(SERIES)]


def line_style(index: int) -> dict[str, Any]:
    """Return the colour and the dashes of a line. Each time that the colours run out, the dashes change."""
    return {"color": series(index), "linestyle": _DASHES[index // len(SERIES) % len(_DASHES)]}
