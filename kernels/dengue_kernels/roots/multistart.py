"""Search for a system's roots at many parameter points, by Newton's method from many starts."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from numba import types

from dengue_kernels.arrays import Array
from dengue_kernels.columns import Columns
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

_NEAR_SINGULAR_ROOT = 1e-6  # Of a state's size: a root this near a singular one is that one.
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
    """The faces on which to search, and the starts that all points share. All but `starts` are masks of uint8."""

    supports: Array  # (faces, n): the states that are free on each face. The others are 0.
    divisors: Array  # (faces, n, n): for each equation, the states by whose sum it is divided.
    held: Array  # (faces, n): the states whose sum stays as it is while a start is brought into proportion.
    # (faces, tries, 4, n): multiples of each state's own size, the greatest state, the given state and the smallest
    # state, which are added up. A start that is NaN is left out.
    starts: Array

    @staticmethod
    def without_starts(supports: Array) -> SearchPlan:
        """Return a plan for these faces (faces, n), on which only the caller's own starts are tried."""
        faces, n = supports.shape
        divisors, held = np.zeros((faces, n, n), np.uint8), np.zeros((faces, n), np.uint8)
        return SearchPlan(supports.astype(np.uint8), divisors, held, np.empty((faces, 0, 4, n)))


@dataclass(frozen=True)
class Roots(Columns):
    """What a search has found at each point, in a form from which it can go on.

    A root is *regular* if its Jacobian is not singular. Those fill the table from the top, and its last place holds
    one singular root.
    """

    table: Array  # (capacity + 1, n, points)
    notes: Array  # (3, points), as `collecting` names its rows.
    kept: Array  # (capacity + 1, points): the places of the table that hold an isolated root.
    degenerate: Array  # (points,): whether there are singular roots that are left out.

    @property
    def capacity(self) -> int:
        return len(self.table) - 1

    @property
    def states(self) -> Array:
        """The isolated roots (n, roots), in order of point."""
        point, place = np.nonzero(self.kept.T)
        return np.asarray(self.table[place, :, point].T)

    @property
    def point(self) -> Array:
        """The point of each of the `states`."""
        return np.nonzero(self.kept.T)[0]

    @property
    def is_regular(self) -> Array:
        """Which of the `states` are regular."""
        return np.nonzero(self.kept.T)[1] < self.capacity

    @property
    def count(self) -> Array:
        """The number of regular roots at each point."""
        return np.asarray(self.notes[collecting.COUNT])

    @property
    def overflow(self) -> Array:
        """Whether each point has more roots than the capacity."""
        return np.asarray(self.notes[collecting.OVERFLOW] > 0)


@functools.lru_cache(maxsize=64)
def _compiled_equations(system: System) -> tuple[Code, list[Node]]:
    """Return code that writes the equations and then their dense Jacobian, and the constants that it needs.

    The code takes the states, the place to write to, and the values of those constants.
    """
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
    """Return the distinct roots at time 0: those `known`, and those that the plan and `starts` (tries, n, points) find.

    `given` (2, n, points) holds states that set the scale, and the full turn of each that is an angle, or 0.
    """
    _, n, points = given.shape
    given = np.where(np.isfinite(given), given, 0.0)
    found = known.table.copy(order="C") if known else np.zeros((capacity + 1, n, points))
    notes = known.notes.copy(order="C") if known else np.zeros((3, points), np.int64)
    if points and len(plan.supports):
        code, constants = _compiled_equations(system)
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
    kept = np.vstack([np.arange(capacity)[:, None] < notes[collecting.COUNT], lone])
    if lone.any():  # Newton's method only creeps towards such a root, and leaves near copies of it.
        size = np.where(given[0] != 0, abs(given[0]), 1.0)
        kept[:-1] &= ~(lone & (abs(found[:-1] - found[-1]) <= _NEAR_SINGULAR_ROOT * size).all(axis=1))
    return Roots(found, notes, kept, (notes[collecting.DEGENERATE] > 0) & ~lone)
