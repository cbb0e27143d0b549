import numpy as np
import pytest

from dengue_kernels.symbolic import calculus, jacobians
from dengue_kernels.symbolic.graph import ONE, Formula, apply, symbol, total
from dengue_kernels.symbolic.jacobians import JacobianFormula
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


def test_dual_numbers_give_what_expressions_give(monkeypatch):
    x, y, z, p = map(symbol, "xyzp")
    roots = [
        apply(op, x * y + p) for op in ("neg", "sin", "cos", "tanh", "atan", "exp", "expit", "log", "abs", "floor")
    ]
    roots += [apply(op, a, b) for op in ("sub", "div", "pow", "min", "max", "lt") for a, b in ((x, y), (p, x), (y, p))]
    roots += [apply("where", apply("lt", x, y), x * x, p), apply("sqrt", z) * x, p * p, y, ONE / apply("exp", x * 1e4)]
    values = dict(zip("xyzp", np.random.default_rng(0).uniform(0.1, 1, (4, 5))))
    expected = JacobianFormula(roots, "xy", zeroed="z")(values, 5)
    monkeypatch.setattr(jacobians, "_MOST_DERIVATIVES", 0)
    for most_numbers in (1, 10**6):
        monkeypatch.setattr(jacobians, "_MOST_NUMBERS", most_numbers)
        formula = JacobianFormula(roots, "xy", zeroed="z")
        assert formula._uses_duals
        assert formula(values, 5) == pytest.approx(expected, rel=1e-13)


def test_a_partial_sum_that_is_also_a_root_keeps_its_own_gradient():
    x, y, z = map(symbol, "xyz")
    rows = calculus.gradients([x + y, x + y + z, x + y + z - x, (x + x) + (x + x)], "xyz")
    found = [{place: slope.value for place, slope in row.items()} for row in rows]
    assert found == [{0: 1, 1: 1}, {0: 1, 1: 1, 2: 1}, {1: 1, 2: 1}, {0: 4}]
