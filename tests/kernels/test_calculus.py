import numpy as np
import pytest

from dengue_kernels.symbolic import calculus
from dengue_kernels.symbolic.graph import Formula, symbol, total
from dengue_kernels.symbolic.system import System


def competition(size):
    """x_i' = x_i (1 - sum_j a_ij x_j), whose Jacobian is diag(1 - A x) - diag(x) A."""
    draw = np.random.default_rng(size)
    a, y = draw.uniform(size=(size, size)), draw.uniform(size=(size, 3))
    x = [symbol(f"x{i}") for i in range(size)]
    rhs = [own - own * total(other * weight for other, weight in zip(x, row)) for own, row in zip(x, a)]
    expected = np.eye(size)[:, :, None] * (1 - a @ y) - y[:, None] * a[:, :, None]
    return System(tuple(node.name for node in x), tuple(rhs)), y, expected


@pytest.mark.parametrize("size", [3, 40])
def test_the_jacobian_and_its_diagonal(size):
    system, y, expected = competition(size)
    assert system.jacobian(y, {}) == pytest.approx(expected)
    assert Formula(system.diagonal)(system.bind(y, {}), 3) == pytest.approx(np.diagonal(expected).T)


def test_a_partial_sum_that_is_also_a_root_keeps_its_own_gradient():
    x, y, z = map(symbol, "xyz")
    rows = calculus.gradients([x + y, x + y + z, x + y + z - x, (x + x) + (x + x)], "xyz")
    found = [{place: slope.value for place, slope in row.items()} for row in rows]
    assert found == [{0: 1, 1: 1}, {0: 1, 1: 1, 2: 1}, {1: 1, 2: 1}, {0: 4}]
