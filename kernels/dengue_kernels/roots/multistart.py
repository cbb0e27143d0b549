"""Search for a system's equilibria at many parameter points."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from numba import types

from dengue_kernels.arrays import Array
from dengue_kernels.compiling import cancelling
from dengue_kernels.compiling.codegen import Evaluator, fingerprint, hoisted
from dengue_kernels.compiling.common_code import MATRIX, compiled_kernel
from dengue_kernels.compiling.model_code import Code, compiled_program
from dengue_kernels.roots import collecting, newton
from dengue_kernels.symbolic.graph import TIME, ZERO, Formula, Node, substitute
from dengue_kernels.symbolic.system import System, Values
from dengue_kernels.vector.machine import aligned
from dengue_kernels.vector.program import IndexTable
from dengue_kernels.vector.rows import Memory, each_row, scratch

_CREEPING = 1e-6  # Of a state's size: a root this near a singular one is that one.
_ARGUMENTS = {
    "address": types.int64,
    "all_constants": MATRIX,
    "given": MATRIX,
    "positive": types.boolean,
    "supports": types.uint8[:, ::1],
    "divisors": types.uint8[:, :, ::1],
    "held": types.uint8[:, ::1],
    "starts": types.float64[:, :, :, ::1],
    "own_starts": types.float64[:, :, ::1],
    "roots": types.float64[:, :, ::1],
    "notes": types.int64[:, ::1],
    "cancelled": types.uint8[::1],
    **dict.fromkeys(("constants", "work", "model", "a"), MATRIX),
}


@dataclass(frozen=True)
class SearchPlan:
    """Where to look; `collecting.search` describes the fields."""

    supports: Array
    divisors: Array
    held: Array
    starts: Array


@dataclass(frozen=True)
class Roots:
    """What a search has found, in a form from which it can go on."""

    table: Array  # (capacity + 1, n, points), as `collecting.search` fills it.
    notes: Array
    kept: Array  # (points, capacity + 1): the places of the table that hold an isolated root.
    degenerate: Array  # For each point: whether it has roots with a singular Jacobian that are left out.

    @property
    def states(self) -> Array:
        """Shape (n, roots), in order of point."""
        point, place = np.nonzero(self.kept)
        return np.asarray(self.table[place, :, point].T)

    @property
    def point(self) -> Array:
        return np.nonzero(self.kept)[0]

    @property
    def count(self) -> Array:
        """Of the regular roots, which come first in the table, for each point."""
        return np.asarray(self.notes[collecting.COUNT])

    @property
    def overflow(self) -> Array:
        """For each point: whether it has more roots than the capacity."""
        return np.asarray(self.notes[collecting.OVERFLOW] > 0)

    def take(self, which: Array) -> Roots:
        return Roots(self.table[..., which], self.notes[:, which], self.kept[which], self.degenerate[which])

    def put(self, which: Array, other: Roots) -> None:
        self.table[..., which], self.notes[:, which] = other.table, other.notes
        self.kept[which], self.degenerate[which] = other.kept, other.degenerate


@functools.lru_cache(maxsize=64)
def _model(system: System) -> tuple[Code, list[Node]]:
    """Code that takes the states, a place for f and then the dense Jacobian, and the values of these constants."""
    n, entries = len(system.states), system.sparse_jacobian
    graphs = tuple(substitute([*system.rhs, *entries.values()], {TIME.name: ZERO}))
    constants = hoisted(graphs, system.symbols)[1]

    def trace() -> None:
        out = scratch(n + n * n)  # Only the entries that are not 0 are ever written.
        evaluator = Evaluator({node: Memory("%tables", row, 1) for row, node in enumerate(constants)})
        values = evaluator(graphs, (system.symbols, Memory("%work", 0, n)))
        places = IndexTable([*range(n), *(n + n * row + column for row, column in entries)])
        for index in each_row(len(graphs)):
            out[places[index]] = values[index]

    key = fingerprint([*system.symbols, *graphs], "Jacobian", list(entries))
    return compiled_program(key, "the model's Jacobian", trace), constants


def find_roots(
    system: System,
    parameters: Values,
    given: Array,
    plan: SearchPlan,
    capacity: int,
    starts: Array | None = None,
    known: Roots | None = None,
) -> Roots:
    """The distinct roots, at time 0, that are `known` or that the plan and the `starts` (tries, n, points) lead to.

    `given` (2, n, points) holds states that set the scale, and the full turn of each that is an angle, or 0.
    """
    _, n, points = given.shape
    given = np.where(np.isfinite(given), given, 0.0)
    found = known.table.copy(order="C") if known else np.zeros((capacity + 1, n, points))
    notes = known.notes.copy(order="C") if known else np.zeros((3, points), np.int64)
    if points and len(plan.supports):
        code, constants = _model(system)
        compiled_kernel(collecting.search, _ARGUMENTS.values(), "the root finder")(
            code.address,
            Formula(constants)(parameters, points),
            given.reshape(2 * n, points).copy(order="C"),
            system.nonnegative,
            plan.supports,
            plan.divisors,
            plan.held,
            plan.starts,
            np.empty((0, n, points)) if starts is None else starts.copy(order="C"),
            found,
            notes,
            cancelling.FLAG.get(),
            aligned(len(constants)),
            aligned(newton.BLOCKS * n + newton.SINGLES),
            aligned(code.scratch_rows),
            aligned(n + n * n),
        )
        cancelling.check()
    # Without a boundary, a singular root that every start agrees on is isolated, like that of x^3.
    lone = (notes[collecting.DEGENERATE] == 1) & (not system.nonnegative)
    kept = np.column_stack([np.arange(capacity) < notes[collecting.COUNT, :, None], lone])
    if lone.any():  # Newton's method only creeps towards such a root, and leaves near copies of it.
        size = np.where(given[0] != 0, abs(given[0]), 1.0)
        kept[:, :-1] &= ~(lone & (abs(found[:-1] - found[-1]) <= _CREEPING * size).all(axis=1)).T
    return Roots(found, notes, kept, (notes[collecting.DEGENERATE] > 0) & ~lone)
