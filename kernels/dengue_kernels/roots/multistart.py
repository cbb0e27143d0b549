"""Search for a system's equilibria at many parameter points."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import types

from dengue_kernels.arrays import Array
from dengue_kernels.compiling import cache, cancelling, codegen
from dengue_kernels.linalg.linear import MATRIX
from dengue_kernels.roots import newton
from dengue_kernels.symbolic.system import System, Values
from dengue_kernels.vector.machine import aligned

_ENTRY = """

def kernel(y, c, out):
    store(out, 0, linearise(stack((0.0,)), load(y, 0, {states}), load(c, 0, {constants})))
"""
_ARGUMENTS = {
    "address": types.int64,
    "all_constants": MATRIX,
    "given": MATRIX,
    "positive": types.boolean,
    "supports": types.uint8[:, ::1],
    "divisors": types.uint8[:, :, ::1],
    "held": types.uint8[:, ::1],
    "starts": types.float64[:, :, :, ::1],
    "roots": types.float64[:, :, ::1],
    "notes": types.int64[:, ::1],
    "cancelled": types.uint8[::1],
    **dict.fromkeys(("constants", "work", "model", "a"), MATRIX),
}


@dataclass(frozen=True)
class Plan:
    """Where to look; `newton.search` describes the fields."""

    supports: Array
    divisors: Array
    held: Array
    starts: Array


@dataclass(frozen=True)
class Roots:
    states: Array  # (n, roots), in order of point.
    point: Array
    overflow: Array  # For each point: whether it has more roots than the capacity,
    degenerate: Array  # and whether it has some with a singular Jacobian that are left out.


@functools.lru_cache(maxsize=64)
def _model(system: System) -> tuple[Any, codegen.Module]:
    module = codegen.Module(system.states, {"linearise": [*system.rhs, *system.jacobian_entries]})
    source = module.source + _ENTRY.format(states=len(system.states), constants=module.constant_count)
    signature = types.void(*[types.CPointer(types.float64)] * 3)
    return cache.compiled(source, signature, "the model's Jacobian", c_callable=True), module


def find_roots(system: System, parameters: Values, given: Array, plan: Plan, capacity: int) -> Roots:
    """The distinct roots, at time 0, that the plan's starts lead to. `given` (n, points) sets the scale."""
    n, points = given.shape
    found, notes = np.zeros((capacity + 1, n, points)), np.zeros((3, points), np.int64)
    if points and len(plan.supports):
        function, module = _model(system)
        cache.compiled_function(newton.__name__, "search", _ARGUMENTS, "the root finder")(
            function.address,
            module.constants(parameters, points),
            np.where(np.isfinite(given), given, 0.0).copy(order="C"),
            system.nonnegative,
            plan.supports,
            plan.divisors,
            plan.held,
            plan.starts,
            found,
            notes,
            cancelling.FLAG.get(),
            aligned(module.constant_count),
            aligned(newton.BLOCKS * n + newton.SINGLES),
            aligned(n + n * n),
            aligned(n + n * n),
        )
        cancelling.check()
    # Without a boundary, a singular root that every start agrees on is isolated, like that of x^3.
    lone = (notes[newton.DEGENERATE] == 1) & (not system.nonnegative)
    kept = np.column_stack([np.arange(capacity) < notes[newton.COUNT, :, None], lone])
    if lone.any():  # Newton's method only creeps towards such a root, and leaves near copies of it.
        size = np.where(np.isfinite(given) & (given != 0), abs(given), 1.0)
        kept[:, :-1] &= ~(lone & (abs(found[:-1] - found[-1]) <= 1e-6 * size).all(axis=1)).T
    point, place = np.nonzero(kept)
    return Roots(found[place, :, point].T, point, notes[newton.OVERFLOW] > 0, (notes[newton.DEGENERATE] > 0) & ~lone)
