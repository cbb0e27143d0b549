"""Equilibria at rest on a jump, such as a policy that acts only while I > c (Filippov 1988).

There the rates are a blend of those on the two sides, and the blend is one more unknown.
"""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from dengue_fast._epidemic.faces import Faces
from dengue_fast._language.gains import turnover
from dengue_fast._structure.points import Points
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.linear import add_up
from dengue_kernels.roots.multistart import SearchPlan, find_roots
from dengue_kernels.symbolic.filippov import all_surfaces
from dengue_kernels.symbolic.graph import symbol
from dengue_kernels.symbolic.system import System, Values, take

_BLEND = "@blend"
_ON = 1e-9  # A gap this small, beside its terms, is closed.
_STEEP = 1e7  # In a Jacobian, a jump acts so many times faster than the other rates.
_CAPACITY = 8


@functools.lru_cache(maxsize=64)
def blended(system: System) -> list[System]:
    """For each level at which rates jump: the system with the blend as a last state, whose equation is the gap."""
    found = []
    for surface in all_surfaces(system):
        sides = zip(surface.on_side(system.rhs, below=True), surface.on_side(system.rhs, below=False))
        rates = [below if above is below else below + symbol(_BLEND) * (above - below) for below, above in sides]
        found.append(dataclasses.replace(system, states=(*system.states, _BLEND), rhs=(*rates, surface.gap)))
    return found


def roots_on_jumps(faces: Faces, points: Points, near: Array) -> tuple[Array, Array]:
    """The states (n, count) and the point of each, sought from and between the states `near` (tries, n, points)."""
    (n, count), size = points.initial.shape, len(faces.supports)
    starts = np.concatenate([near, *((near + other) / 2 for other in near[:_CAPACITY])])
    starts = np.concatenate([starts, np.full((len(starts), 1, count), 0.5)], axis=1)
    given = np.zeros((2, n + 1, count))
    given[0, :n], given[0, n] = points.initial, 1.0
    supports = np.column_stack([faces.supports, np.ones(size)]).astype(np.uint8)
    plan = SearchPlan(supports, np.zeros((size, n + 1, n + 1), np.uint8), 0 * supports, np.empty((size, 0, 4, n + 1)))
    parts = [(np.empty((n, 0)), np.empty(0, int))]
    for system in blended(faces.pinned):
        roots = find_roots(system, points.parameters, given, plan, _CAPACITY, starts)
        regular = roots.kept.nonzero()[1] < _CAPACITY
        inside = regular & (roots.states[n] >= 0) & (roots.states[n] <= 1)
        parts.append((roots.states[:n, inside], roots.point[inside]))
    states, point = (np.concatenate(columns, axis=-1) for columns in zip(*parts))
    return states, point


@dataclass(frozen=True)
class OnJumps:
    """The equations at some states, as they act where those lie on a jump."""

    held: Array  # (count,): which do.
    rates: Array  # (n, count): with the blend that comes nearest to rest,
    terms: Array  # and the size of the terms that cancel in them.
    jacobian: Array  # (n, n, count): as if the jump were a very steep slope.


@np.errstate(all="ignore")
def on_jumps(system: System, y: Array, parameters: Values) -> OnJumps:
    n, count = y.shape
    values, held = system.bind(y, parameters), np.zeros(count, bool)
    found = OnJumps(held, system.slope(y, parameters), turnover(system)(values, count), system.jacobian(y, parameters))
    for each in blended(system):
        off, on = (each.slope(np.vstack([y, np.full(count, blend)]), parameters) for blend in (0.0, 1.0))
        terms, change = turnover(each)({**values, _BLEND: 1.0}, count), (on - off)[:n]
        weights = np.where(change != 0, change / terms[:n] ** 2, 0.0)
        blend = np.clip(-add_up(weights * off[:n]) / add_up(weights * change), 0, 1)
        at = np.flatnonzero((abs(off[n]) <= _ON * terms[n]) & (abs(change) > _ON * terms[:n]).any(axis=0))
        whole = each.jacobian(np.vstack([y, blend])[:, at], take(parameters, at))
        smooth, push = whole[:n, :n], whole[:n, n:] * whole[n:, :n]
        scale = np.where(y[:, at] != 0, abs(y[:, at]), np.maximum(abs(y[:, at]).max(axis=0), _ON))
        rate, strength = (abs(matrix * scale / scale[:, None]).max(axis=(0, 1)) for matrix in (smooth, push))
        found.jacobian[..., at] = smooth + push * (_STEEP * np.where(rate > 0, rate / strength, 1.0))
        found.rates[:, at], found.terms[:, at], held[at] = (off[:n] + blend * change)[:, at], terms[:n, at], True
    return found
