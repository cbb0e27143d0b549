"""Join the equilibria at neighbouring parameter values into branches."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from dengue_kernels.arrays import Array

# Towards a fold a branch goes like a square root, whose last step is at most 2.42 times the one before.
_STEEPER = 4.0
_SMALL = 0.02  # A step below this share of a state's range is never a jump,
_LONE = 0.25  # and one with no neighbours to go by is a jump above this share.
_FLAT = 1e-6  # A state whose range is below this share of its size varies only by the solver's error.


def branches(x: Array, states: Array, kinds: Array, stable: Array) -> Iterator[tuple[Array, Array]]:
    """Each branch's indices into (point, equilibrium), in order of x.

    `states` is (point, equilibrium, state), and `kinds` is NaN in the padding. Distances are measured in all
    states, each as a share of its range, so that branches which cross in the figure are still told apart.
    A jump must stand out both per unit of x and per point, since a grid may be uneven.
    """
    found = states[~np.isnan(kinds)]
    if not found.size:
        return
    scaled = states / np.maximum(np.ptp(found, axis=0), _FLAT * abs(found).max(axis=0) + 1e-300)
    for chain in _chains(scaled, kinds, stable):
        points, places = np.array(chain).T
        steps = abs(np.diff(scaled[points, places], axis=0)).max(axis=1)
        cuts = np.flatnonzero(_jumps(steps, np.diff(x[points])) & _jumps(steps, np.diff(points))) + 1
        yield from zip(np.split(points, cuts), np.split(places, cuts))


def _chains(scaled: Array, kinds: Array, stable: Array) -> list[list[tuple[int, Any]]]:
    """Pair off equilibria of one kind so that they move least, and rather keep their stability."""
    chains: list[list[tuple[int, Any]]] = []
    ending: dict[tuple[int, Any], list[tuple[int, Any]]] = {}
    for point, kind in itertools.product(range(len(kinds)), np.unique(kinds[~np.isnan(kinds)])):
        before, now = np.flatnonzero((kinds[point - 1] == kind) & (point > 0)), np.flatnonzero(kinds[point] == kind)
        cost = np.linalg.norm(scaled[point - 1, before, None] - scaled[point, now], axis=2)
        cost *= 1 + (stable[point - 1, before, None] != stable[point, now])
        rows, columns = linear_sum_assignment(cost**2)
        source = dict(zip(now[columns], before[rows]))
        for place in now:
            if place not in source:
                chains.append([])
            ending[point, place] = ending[point - 1, source[place]] if place in source else chains[-1]
            ending[point, place].append((point, place))
    return chains


def _jumps(steps: Array, widths: Array) -> Array:
    """Steps that are far steeper than those on either side."""
    if len(steps) < 2:
        return steps > _LONE
    slopes = np.pad(steps / np.maximum(widths, 1e-300), 1)
    return (steps > _SMALL) & (slopes[1:-1] > _STEEPER * np.maximum(slopes[:-2], slopes[2:]))
