"""Large graphs are compiled as loops, and must give what NumPy gives."""

import ctypes
import random

import numpy as np
import pytest

from dengue_kernels.compiling.codegen import Evaluator, fingerprint
from dengue_kernels.compiling.model_code import compiled_program
from dengue_kernels.symbolic.graph import Formula, apply, number, symbol, total
from dengue_kernels.vector import program
from dengue_kernels.vector.machine import WIDTH, aligned
from dengue_kernels.vector.rows import Memory


def tracer(roots, states, parameters):
    """The rows of the work array are the states, the parameters and then the roots."""

    def trace():
        evaluator = Evaluator({node: Memory("%work", len(states) + row, 1) for row, node in enumerate(parameters)})
        evaluator.refresh_constants()
        values = evaluator(roots, (states, Memory("%work", 0, len(states))))
        Memory("%work", len(states) + len(parameters), len(roots)).fill(values)
        evaluator.finish()

    return trace


def assert_as_numpy(roots, states, parameters):
    symbols = [*states, *parameters]
    code = compiled_program(fingerprint([*symbols, *roots], "test"), "a test", tracer(roots, states, parameters))
    work, scratch = aligned(len(symbols) + len(roots)), aligned(code.scratch_rows)
    work[: len(symbols)] = np.random.default_rng(0).uniform(0.5, 1.5, (len(symbols), WIDTH))
    expected = Formula(roots)({node.name: row for node, row in zip(symbols, work)}, WIDTH)
    ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)(code.address)(work.ctypes.data, scratch.ctypes.data, None)
    assert work[len(symbols) :] == pytest.approx(expected, rel=1e-9, abs=1e-12)


def mixing(size):
    """Patches that all mix, as (roots, states, parameters)."""
    sick, people = ([symbol(f"{name}{i}") for i in range(size)] for name in "IN")
    contact = [[symbol(f"c{i},{j}") for j in range(size)] for i in range(size)]
    forces = [total(c * x / n for c, x, n in zip(row, sick, people)) for row in contact]
    roots = [force * (n - x) - x * 0.1 for force, x, n in zip(forces, sick, people)]
    return roots, sick, [*people, *(c for row in contact for c in row)]


def test_sums_over_a_matrix():
    assert_as_numpy(*mixing(37))


def test_the_code_does_not_grow_with_the_matrix():
    small, large = (len(program.traced(tracer(*mixing(size)), WIDTH).splitlines()) for size in (35, 56))
    assert large < 1.2 * small


@pytest.mark.parametrize("seed", range(2))
def test_a_graph_with_no_pattern(seed):
    draw = random.Random(seed)
    states, parameters = ([symbol(f"{name}{i}") for i in range(25)] for name in "xp")
    nodes = [*states, *parameters, number(0.7), number(1.3)]
    for _ in range(900):
        a, b, c = draw.choice(nodes[-30:]), draw.choice(nodes), draw.choice(nodes)
        options = (a * b * 0.5, (a - c) * 0.5, -a, a / (b * b + 1), apply("where", apply("lt", b, 0.9), a, c))
        nodes.append(draw.choice(options))
    # Roots may repeat, and may be leaves or parts of other roots.
    assert_as_numpy([*nodes, nodes[-1]], states, parameters)
