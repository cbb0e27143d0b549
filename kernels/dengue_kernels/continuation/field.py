"""A model's rates and their Jacobian at single points, in the coordinates in which a branch is followed.

A branch lies on a face of the orthant: some states are *present*, and the others are exactly 0. The coordinate of a
present state is its logarithm, or else its value in some unit. That change is made here, on numbers, so one compiled
function serves all branches of a model.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numba import types

from dengue_kernels.arrays import Array
from dengue_kernels.compiling.codegen import Evaluator, fingerprint, hoisted
from dengue_kernels.compiling.common_code import MATRIX, compiled_kernel, helper
from dengue_kernels.compiling.intrinsics import call_at
from dengue_kernels.compiling.model_code import Code, compiled_program
from dengue_kernels.symbolic import calculus
from dengue_kernels.symbolic.graph import Formula, Node
from dengue_kernels.vector.program import IndexTable
from dengue_kernels.vector.rows import Memory, each_row, scratch

VECTOR, INDICES, MATRICES = types.float64[::1], types.int64[::1], types.float64[:, :, ::1]
LOGARITHM = 0.0  # In place of a unit, for a state on a log scale.

# The address of the code, the number of states, the constants, room for the code's arguments and for its results,
# the present states, their units, and the absent states.
Field: TypeAlias = tuple[int, int, Array, Array, Array, Array, Array, Array]
FIELD = types.Tuple([types.int64, types.int64, VECTOR, VECTOR, VECTOR, INDICES, VECTOR, INDICES])


@dataclass(frozen=True)
class CompiledRates:
    """Code that takes n states and some inputs. It gives the n rates, and their derivatives as a matrix (n, n + 1).

    The last column holds the derivatives by the first input.
    """

    code: Code
    constants: Formula  # Of the parameters. The code needs their values.
    states: int
    inputs: int

    def field(self, constants: Array, present: Array, units: Array) -> Field:
        """Return what the kernels need for one face.

        `present` is a mask, and `units` has an entry for each state in it.
        """
        arguments, results = np.zeros(self.states + self.inputs), np.zeros(self.code.scratch_rows)
        inside, outside = np.flatnonzero(present), np.flatnonzero(~present)
        return self.code.address, self.states, constants, arguments, results, inside, units, outside


def compiled_rates(rates: Sequence[Node], states: Sequence[Node], inputs: Sequence[Node]) -> CompiledRates:
    """Compile the rates, with their derivatives by the states and by the first input.

    Every symbol that is neither one of the states nor one of the inputs is a parameter.
    """
    n, variables = len(states), (*states, *inputs)
    gradients = calculus.gradients(rates, [symbol.name for symbol in variables[: n + 1]])
    entries = {n + (n + 1) * row + column: node for row, own in enumerate(gradients) for column, node in own.items()}
    graphs = (*rates, *entries.values())
    constants = hoisted(graphs, variables)[1]

    def trace() -> None:
        results = scratch(n + n * (n + 1))  # Only the entries that are not 0 are ever written.
        evaluator = Evaluator({node: Memory("%tables", row, 1) for row, node in enumerate(constants)})
        values = evaluator(graphs, (variables, Memory("%work", 0, len(variables))))
        places = IndexTable([*range(n), *entries])
        for index in each_row(len(graphs)):
            results[places[index]] = values[index]

    key = fingerprint([*variables, *graphs], "continuation", n, list(entries))
    code = compiled_program(key, "the model's equations for continuation", trace, width=1)
    return CompiledRates(code, Formula(constants), n, len(inputs))


@helper
def linearise(field: Field, coordinates: Array, rates: Array, matrix: Array) -> None:
    """Fill `rates` (m,) and the first m rows and m + 1 columns of `matrix`, for the m present states.

    The inputs must already stand behind the states in the field's arguments.
    """
    address, n, constants, arguments, results, present, units, _ = field
    m = len(present)
    for i in range(m):
        arguments[present[i]] = math.exp(coordinates[i]) if units[i] == LOGARITHM else coordinates[i] * units[i]
    call_at(address, arguments, results, constants)
    for i in range(m):
        inverse = 1 / (arguments[present[i]] if units[i] == LOGARITHM else units[i])
        row = n + (n + 1) * present[i]
        rates[i] = results[present[i]] * inverse
        for j in range(m):
            stretch = arguments[present[j]] if units[j] == LOGARITHM else units[j]
            matrix[i, j] = results[row + present[j]] * stretch * inverse
        matrix[i, m] = results[row + n] * inverse
        if units[i] == LOGARITHM:
            matrix[i, i] -= rates[i]


def linearise_all(
    field: Field, coordinates: Array, inputs: Array, rates: Array, matrices: Array, invasions: Array
) -> None:
    """Fill `rates`, `matrices` and `invasions` for each point. This is the kernel of `linearised`."""
    _, n, _, arguments, results, _, _, absent = field
    for point in range(len(coordinates)):
        for k in range(inputs.shape[1]):
            arguments[n + k] = inputs[point, k]
        linearise(field, coordinates[point], rates[point], matrices[point])
        for i in range(len(absent)):
            for j in range(len(absent)):
                invasions[point, i, j] = results[n + (n + 1) * absent[i] + absent[j]]


def linearised(field: Field, coordinates: Array, inputs: Array) -> tuple[Array, Array, Array]:
    """Return the rates (points, m) and their derivatives (points, m, m + 1), from coordinates (points, m) and inputs.

    The third array (points, n - m, n - m) is the Jacobian among the absent states, which says whether they can invade.
    """
    points, m = coordinates.shape
    absent = field[1] - m
    found = np.empty((points, m)), np.empty((points, m, m + 1)), np.empty((points, absent, absent))
    kernel = compiled_kernel(
        linearise_all, [FIELD, MATRIX, MATRIX, MATRIX, MATRICES, MATRICES], "the rates on a branch"
    )
    kernel(field, np.ascontiguousarray(coordinates), inputs, *found)
    return found
