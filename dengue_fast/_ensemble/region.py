"""The feasible region: uniform points in it, and whether points lie in it."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from dengue_fast._model.spec import Group, ModelSpec
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.linear import add_up
from dengue_kernels.symbolic.graph import Formula
from dengue_kernels.symbolic.system import Values

_ON_BOUND = 1e-9  # A sum within this share of its bound meets it but for rounding.


def freedom(group: Group, named: Collection[str]) -> int:
    """How many numbers it takes to place the group's other states."""
    return max(sum(state not in named for state in group.states) - group.exact, 0)


def share_out(group: Group, named: Collection[str], values: Mapping[str, Any], unit: Array) -> dict[str, Array]:
    """Give the group's other states uniform shares of what the named ones leave, by breaking a stick."""
    taken = sum(values[state] for state in group.states if state in named)
    rest = np.maximum(Formula([group.bound]).each(values)[0] - taken, 0.0)
    shares, others = {}, [state for state in group.states if state not in named]
    for index, (state, u) in enumerate(zip(others, unit)):
        kept = np.log1p(-u) / (len(unit) - index)
        shares[state], rest = rest * -np.expm1(kept), rest * np.exp(kept)
    return shares | dict.fromkeys(others[len(unit) :], rest)


def _groups(model: ModelSpec, parameters: Values) -> list[tuple[list[int], Any, bool]]:
    bounds = Formula([group.bound for group in model.region]).each(parameters)
    rows = [[model.states.index(state) for state in group.states] for group in model.region]
    return [(row, bound, group.exact) for row, bound, group in zip(rows, bounds, model.region)]


def contains(model: ModelSpec, y: Array, parameters: Values) -> Array:
    inside = np.isfinite(y).all(axis=0) & ((y >= 0).all(axis=0) | (not model.infection))
    for rows, bound, exact in _groups(model, parameters):
        excess = add_up(y[rows]) - bound
        inside &= (y[rows] >= 0).all(axis=0) & ((abs(excess) if exact else excess) <= _ON_BOUND * bound)
    return np.asarray(inside)


def pulled_in(model: ModelSpec, y: Array, parameters: Values) -> Array:
    """The points, with each group scaled to its bound where it has to be."""
    y = y.copy()
    with np.errstate(all="ignore"):
        for rows, bound, exact in _groups(model, parameters):
            factor = bound / add_up(y[rows])
            y[rows] *= factor if exact else np.fmin(factor, 1.0)
    return y
