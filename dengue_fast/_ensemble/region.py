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
    """Return how many random numbers it takes to place those of the group's states that the sweep has not `named`."""
    return max(sum(state not in named for state in group.states) - group.exact, 0)


def share_out(group: Group, named: Collection[str], values: Mapping[str, Any], unit: Array) -> dict[str, Array]:
    """Share what the `named` states leave of the group's bound among its other states, uniformly at random.

    `unit` (freedom, members) holds numbers from 0 to 1. Each state in turn takes a beta-distributed share of the rest.
    """
    taken = sum(values[state] for state in group.states if state in named)
    rest = np.maximum(Formula([group.bound]).each(values)[0] - taken, 0.0)
    shares, others = {}, [state for state in group.states if state not in named]
    for index, (state, u) in enumerate(zip(others, unit)):
        kept = np.log1p(-u) / (len(unit) - index)
        shares[state], rest = rest * -np.expm1(kept), rest * np.exp(kept)
    return shares | dict.fromkeys(others[len(unit) :], rest)


def _groups(model: ModelSpec, parameters: Values) -> list[tuple[list[int], Any, bool]]:
    """Return for each group the rows of its states, its bound, and whether their sum must equal that."""
    bounds = Formula([group.bound for group in model.region]).each(parameters)
    rows = [[model.states.index(state) for state in group.states] for group in model.region]
    return [(row, bound, group.exact) for row, bound, group in zip(rows, bounds, model.region)]


def contains(model: ModelSpec, y: Array, parameters: Values) -> Array:
    """Return which of the points `y` (n, points) lie in the region."""
    inside = np.isfinite(y).all(axis=0) & ((y >= 0).all(axis=0) | (not model.infection))
    for rows, bound, exact in _groups(model, parameters):
        excess = add_up(y[rows]) - bound
        inside &= (y[rows] >= 0).all(axis=0) & ((abs(excess) if exact else excess) <= _ON_BOUND * bound)
    return np.asarray(inside)


def pulled_in(model: ModelSpec, y: Array, parameters: Values) -> Array:
    """Return the points `y` (n, points), with each group scaled to its bound if it exceeds that, or must equal it."""
    y = y.copy()
    with np.errstate(all="ignore"):
        for rows, bound, exact in _groups(model, parameters):
            factor = bound / add_up(y[rows])
            y[rows] *= factor if exact else np.fmin(factor, 1.0)
    return y
