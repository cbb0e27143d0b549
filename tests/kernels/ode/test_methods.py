import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from dengue_fast import simulate
from dengue_fast._loading.loading import find_model
from dengue_kernels.ode.integrator import METHODS, Control, Watching, integrator
from dengue_kernels.ode.methods import dormand_prince
from dengue_kernels.ode.watchers.saved_times import save_into
from support import names

ORDERS = {"dormand_prince": (5, 4), "rodas4": (4, 3)}  # Of a step, and of the dense output.
# x = 1 / (1 + exp(-sin t)) and y = x^2, in a form that is non-linear, coupled, and holds t.
EXACT = 'name = "exact"\nequations = { x = "cos(t) * (x - y)", y = "2 * cos(t) * x * (x - y) + x^2 - y" }'


def fixed_steps(method, step, times):
    control = Control(adaptive=False, method=method)
    stepper = integrator(find_model(EXACT).system, control, Watching(saves=True))
    batch = stepper.prepare(np.array([[0.5], [0.25]]), {}, times[-1], step, control)
    save_into(batch, times, saved := np.empty((2, 1, len(times))))
    stepper.advance(batch)
    x = 1 / (1 + np.exp(-np.sin(times)))
    return abs(saved[:, 0] - [x, x * x]).max()


def test_the_tableau_meets_the_order_conditions():
    a = np.array([[getattr(dormand_prince, f"A{i}{j}", 0) for j in range(1, 8)] for i in range(1, 8)], float)
    b, e = (np.array([getattr(dormand_prince, f"{letter}{i}", 0) for i in range(1, 8)]) for letter in "BE")
    a[6] = b
    c = a.sum(axis=1)
    assert c == pytest.approx([0, *(getattr(dormand_prince, f"C{i}") for i in range(2, 6)), 1, 1])
    assert [b @ c**k for k in range(5)] == pytest.approx([1 / (k + 1) for k in range(5)])
    assert [b @ np.linalg.matrix_power(a, k) @ c for k in range(1, 4)] == pytest.approx([1 / 6, 1 / 24, 1 / 120])
    assert [e @ c**k for k in range(4)] == pytest.approx([0] * 4, abs=1e-16)


@pytest.mark.parametrize("method", METHODS)
def test_the_measured_order(method):
    order, dense_order = ORDERS[method]
    coarse, fine = (fixed_steps(method, step, np.arange(1, 17) / 8) for step in (1 / 32, 1 / 64))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.3)
    coarse, fine = (fixed_steps(method, step, np.linspace(0, 2, 333)) for step in (1 / 32, 1 / 64))
    assert np.log2(coarse / fine) == pytest.approx(min(order, dense_order + 1), abs=0.3)


def test_robertson():
    model = """name = "robertson"
    equations = { a = "-0.04*a + 1e4*b*c", b = "0.04*a - 1e4*b*c - 3e7*b^2", c = "3e7*b^2" }
    initial.a = 1"""
    result = simulate(model, t_end=1e11, times="final")
    assert names(result.status) == "ok"
    assert result.a == pytest.approx(2.08334e-8, rel=1e-5)  # Hairer and Wanner's reference solution.


def test_van_der_pol_at_mu_1000():
    result = simulate('name = "vdp"\nequations = { x = "v", v = "1000*(1 - x^2)*v - x" }\ninitial.x = 2', t_end=3000)
    times = result.time.values
    exact = solve_ivp(
        lambda _, y: [y[1], 1000 * (1 - y[0] ** 2) * y[1] - y[0]],
        (0, 3000),
        [2, 0],
        "LSODA",
        times,
        rtol=1e-12,
        atol=1e-14,
    )
    assert names(result.status) == "ok"
    assert result.x.values == pytest.approx(exact.y[0], rel=1e-5)


@pytest.mark.parametrize("n", [2, 30])
def test_a_zero_on_the_diagonal_or_a_vanishing_pivot_costs_no_answer(n):
    """Rotations, and growth at every rate that makes a pivot of some step 0. Thirty states take the looped factors."""
    generator = np.random.default_rng(n)
    matrix = generator.normal(size=(n, n)).round(1) * (generator.random((n, n)) < 0.4) / np.sqrt(n)
    matrix[0, :2], matrix[1, :2] = (0, 1), (-1, 0)
    rows = "".join(
        f'x{i} = "g * x{i} + {" + ".join(f"({a}) * x{j}" for j, a in enumerate(row))}"\n'
        for i, row in enumerate(matrix)
    )
    growth = np.geomspace(0.05, 4, 9)
    model = f'name = "linear"\nparameters.g = 1\ninitial.x0 = 1\n[equations]\n{rows}'
    result = simulate(model, parameters={"g": growth}, t_end=3, dt=1, method="stiff", times="final")
    assert set(names(result.status)) == {"ok"}
    assert result.x0.values == pytest.approx(expm(3 * matrix)[0, 0] * np.exp(3 * growth), rel=1e-5)
