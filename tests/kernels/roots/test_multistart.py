"""The root finder alone, on systems whose roots are known."""

import numpy as np
import pytest

from dengue_kernels.roots.multistart import SearchPlan, find_roots
from dengue_kernels.symbolic.graph import apply, symbol
from dengue_kernels.symbolic.system import System

X, Y, A, B, C = map(symbol, "xyabc")
CUBIC = System(("x",), ((X - A) * (X - B) * (X - C),))
# An SI model with births, whose endemic state is x = 1 / a and y = 1 - 1 / a.
EPIDEMIC = System(("x", "y"), (-(X - 1) - A * X * Y, A * X * Y - Y), nonnegative=True)


def search(system, parameters, starts, capacity=8, plan=None, turn=0.0, known=None):
    """From the same starts (tries, n) at every point."""
    n, count = len(system.states), max(map(np.size, parameters.values()), default=1)
    given = np.stack([np.ones((n, count)), np.full((n, count), turn)])
    starts = np.repeat(np.reshape(starts, (-1, n, 1)), count, axis=2).astype(float)
    return find_roots(
        system, parameters, given, plan or SearchPlan.without_starts(np.ones((1, n))), capacity, starts, known
    )


def test_each_root_is_listed_once_and_does_not_depend_on_its_neighbours():
    exact = np.sort(np.random.default_rng(0).uniform(-1, 1, (3, 11)), axis=0) + np.array([[-1], [0], [1]])
    starts = np.linspace(-3, 3, 25)
    roots = search(CUBIC, dict(zip("abc", exact)), starts)
    assert roots.count.tolist() == [3] * 11 and not roots.degenerate.any()
    assert pytest.approx(exact, abs=1e-13) == np.sort(roots.states.reshape(11, 3)).T
    alone = search(CUBIC, dict(zip("abc", exact[:, 9])), starts)
    assert alone.states.tolist() == roots.states[:, roots.point == 9].tolist()


def test_a_search_goes_on_from_known_roots_and_flags_overflow():
    values = {"a": -1.0, "b": 0.5, "c": 2.0}
    first = search(CUBIC, values, [-1.2], capacity=2)
    second = search(CUBIC, values, [-0.9, 2.2], capacity=2, known=first)
    assert first.states[0] == pytest.approx([-1])
    assert second.states[0] == pytest.approx([-1, 2])
    assert not second.overflow[0] and search(CUBIC, values, [0.4], capacity=2, known=second).overflow[0]


def test_a_triple_root_is_one_root():
    roots = search(CUBIC, {"a": 0.0, "b": 0.0, "c": 0.0}, [0, 1e-3, -0.5])
    assert roots.states[0] == pytest.approx([0], abs=1e-6)


def test_a_line_of_roots_is_degenerate():
    roots = search(System(("x", "y"), (Y - X, X - Y)), {}, [[1, 1], [2, 2]])
    assert roots.degenerate[0] and not roots.states.size


def test_no_root_and_no_start_give_nothing():
    assert search(System(("x",), (X * X + 1,)), {}, [0.3, -2, np.nan]).states.size == 0


def test_angles_a_turn_apart_are_one_root():
    roots = search(System(("x",), (apply("sin", X) - 0.5,)), {}, np.linspace(-20, 20, 30), turn=2 * np.pi)
    assert np.sort(roots.states[0]) == pytest.approx([np.pi / 6, 5 * np.pi / 6])


def test_dividing_by_a_state_keeps_a_root_apart_from_the_face_that_it_nearly_touches():
    excess = np.array([-1e-9, 1e-9, 1e-3, 10])
    plan = SearchPlan.without_starts(np.array([[1, 0], [1, 1]]))
    plan.divisors[1, 1, 1] = 1
    roots = search(EPIDEMIC, {"a": 1 + excess}, [[0.5, 0], [0.5, 0.5]], plan=plan)
    assert roots.count.tolist() == [1, 2, 2, 2]
    assert roots.table[0].T.tolist() == [[1, 0]] * 4
    assert roots.table[1, 1, 1:] == pytest.approx((excess / (1 + excess))[1:], rel=1e-6, abs=0)


def test_a_large_system_is_solved_lane_by_lane():
    """Each state is the square root of a times the mean of its neighbours on a ring, so all are a."""
    x = [symbol(f"x{i}") for i in range(60)]
    # Each equation stands beside the next state, so that the elimination has to swap rows.
    rhs = [A * (x[i - 2] + x[i - 3]) / 2 - x[i - 1] * x[i - 1] for i in range(60)]
    system, a = System(tuple(node.name for node in x), tuple(rhs)), np.linspace(1, 2, 9)
    start = np.random.default_rng(0).uniform(2, 3, 60)
    roots = search(system, {"a": a}, start)
    assert roots.states == pytest.approx(np.tile(a, (60, 1)), rel=1e-12)
    assert search(system, {"a": a[3]}, start).states[:, 0].tolist() == roots.states[:, 3].tolist()
