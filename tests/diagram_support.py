"""What the tests of bifurcation diagrams share."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import tomli_w

import dengue_fast

GALLERY = Path(__file__).parents[1] / "benchmarks" / "gallery"


class Point(NamedTuple):
    kind: str
    value: float
    period: float
    criticality: str


def model_text(equations, parameters, initial, **keys):
    return tomli_w.dumps({"name": "test", **keys, "parameters": parameters, "equations": equations, "initial": initial})


def diagram(model, along, between, **keys):
    return dengue_fast.bifurcations(model, along=along, between=between, **{"workers": 1, "progress": False, **keys})


def flags(variable):
    """The names of a variable's codes, without its padding."""
    meanings = variable.attrs["flag_meanings"].split()
    return [meanings[int(code)] for code in np.ravel(variable) if code >= 0]


def points(result):
    """The bifurcations of one diagram."""
    kinds, sides = flags(result.bifurcation_kind), flags(result.bifurcation_criticality)
    return list(map(Point, kinds, result.bifurcation_value.to_numpy(), result.bifurcation_period.to_numpy(), sides))
