"""Floquet multipliers, from the linear maps that take a small displacement across each interval of a cycle."""

import math

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.continuation.collocation import STAGES, WEIGHTS, condensed
from dengue_kernels.linalg.eigen import eigenvalues

_LEAST_GROWTH = -12.0  # The logarithm of a multiplier is raised to this, since smaller ones may be rounding.
_NEUTRAL_GROWTH = 1e-10
_RESOLVED = 1e-12  # Of the greatest eigenvalue of a matrix.
_MOST_STRETCH, _MOST_FACTORS = math.log(1e5), 8


def exponents(maps: Array) -> tuple[Array, Array]:
    """The logarithms of the moduli, in falling order, and the arguments, of the eigenvalues of the maps' product.

    `maps` is (N, m, m), and the first acts first. A product with a huge multiplier would lose those near 1. It is then
    left as k factors, which are put in a cyclic matrix whose eigenvalues are the k-th roots of the multipliers.
    """
    m, scales = maps.shape[1], np.zeros(len(maps))
    while len(maps) > 1:
        pairs = len(maps) // 2
        products = maps[1 : 2 * pairs : 2] @ maps[: 2 * pairs : 2]
        sizes = abs(products).max(axis=(1, 2)) + 1e-300
        merged = scales[1 : 2 * pairs : 2] + scales[: 2 * pairs : 2] + np.log(sizes)
        if len(maps) <= _MOST_FACTORS and merged.max() > _MOST_STRETCH and m > 2:
            break
        maps = np.concatenate([products / sizes[:, None, None], maps[2 * pairs :]])
        scales = np.concatenate([merged, scales[2 * pairs :]])
    k = len(maps)
    cyclic = np.zeros((k, m, k, m))
    cyclic[(np.arange(k) + 1) % k, :, np.arange(k)] = maps
    if not np.isfinite(cyclic).all():
        return np.full(m, np.nan), np.zeros(m)
    roots = np.linalg.eigvals(cyclic.reshape(k * m, k * m)).astype(complex)
    roots = roots[np.argsort(-abs(roots), kind="stable")[::k]]
    resolved = abs(roots) > _RESOLVED * abs(roots[0])  # The others are rounding, and count as 0.
    growth = np.where(resolved, k * np.log(abs(roots) + 1e-300) + scales.sum(), -np.inf)
    return growth, np.angle(np.exp(1j * k * np.angle(roots)))


def across_flow(maps: Array, flow: Array) -> Array:
    """The maps without the displacement along the cycle, whose multiplier is always 1. It gets the multiplier 0.

    `flow` (N, m) is the direction of motion at each interval's end. It is taken out after every interval, and not just
    once, which keeps the other multipliers accurate near a homoclinic orbit (Lust 2001).
    """
    direction = flow / (np.sqrt((flow * flow).sum(axis=1, keepdims=True)) + 1e-300)
    return np.asarray(maps - direction[:, :, None] * (direction[:, None] @ maps))


def invasion(lengths: Array, jacobians: Array, jumps: dict[int, Array]) -> float:
    """The logarithm of the factor by which a group of absent states would multiply in one period.

    `jacobians` (N STAGES, k, k) are those among its states, and `jumps` the linear maps of events at the starts of some
    intervals. The greatest eigenvalue at each time is integrated apart, so that what is left neither grows nor decays
    fast, and needs no finer mesh.
    """
    k = jacobians.shape[1]
    rates = jacobians[:, 0, 0] if k == 1 else eigenvalues(jacobians.transpose(1, 2, 0)).real.max(axis=0)
    growth = float(lengths @ (rates.reshape(-1, STAGES) @ WEIGHTS))
    if k == 1 and not jumps:
        return growth
    maps = condensed(lengths, jacobians - rates[:, None, None] * np.eye(k), np.empty((len(rates), k, 0)))[:, -k:]
    for interval, jump in jumps.items():
        maps[interval] = maps[interval] @ jump
    return growth + float(exponents(maps)[0][0])


def bounded(growth: Array) -> Array:
    """The logarithms of multipliers without what rounding has added to them."""
    return np.where(abs(growth) < _NEUTRAL_GROWTH, 0.0, np.maximum(growth, _LEAST_GROWTH))
