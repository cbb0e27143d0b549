"""Colours from the colour-blind-safe schemes of Okabe and Ito, and of Paul Tol."""

from typing import NamedTuple

SERIES = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#999933")
SPARE = ("#332288", "#DDCC77", "#882255", "#99DDFF", "#999933", "#FFAABB", "#663300")  # No outcome has these.
SHAPES = ("o", "^", "s", "D", "v", "p", "<", ">")


class Category(NamedTuple):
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
    """How an outcome, a verdict or a status looks in every figure."""
    label = name.replace("_free", "-free").replace("_", " ")
    return Category(label, *TROUBLES.get(name, (_OUTCOMES.get(name, SERIES[0]), "o")))


def series(index: int) -> str:
    return SERIES[index % len(SERIES)]
