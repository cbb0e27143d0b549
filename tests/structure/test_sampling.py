"""The sampler visits each side of every switch, in any unit, and a point's samples are its own."""

import numpy as np
import pytest

from dengue_fast._structure.sampling import around_model, around_states
from dengue_kernels.symbolic.graph import Formula
from structure_support import build

WINDOWS = [
    "where(100 * u < t and t < 100.001 * u, 1, 0)",
    "where(mod(t, 365 * u) > 364.9 * u, 1, 0)",
    "where(mod(t / u, 365) > 360 and mod(t / u, 365) < 360.1, 1, 0)",
    "where(sin(t / u) < -0.99999, 1, 0)",
    "max(1 - abs(t / u - 5000), 0)",
    "exp(-((t / u - 700) / 0.01)^2)",
    "where(x > 1e6 * u, 1, 0)",
    "max(1e-3 * u - x, 0)",
]


def values_of(model, samples):
    """The first equation, with the shape (samples, points)."""
    bound = model.system.bind(samples.states, samples.parameters, samples.times)
    return Formula(model.system.rhs)(bound, samples.shape)[0]


@pytest.mark.parametrize("window", WINDOWS)
def test_each_point_sees_a_window_open_and_shut_whatever_its_neighbours(window):
    model, units = build({"x": window}, parameters={"u": 1}), np.array([1e-5, 1, 86400])
    together = values_of(model, around_states(model.system, np.ones((1, 3)), {"u": units}, 4, 1))
    assert (together > 0).any(axis=0).all() and (together == 0).any(axis=0).all()
    for column, unit in zip(together.T, units):
        alone = values_of(model, around_states(model.system, np.ones((1, 1)), {"u": unit}, 4, 1))
        assert alone[:, 0].tolist() == column.tolist()


@pytest.mark.parametrize("switch", ["where(u > 1e5, 1, 0)", "where(u == 3, 1, 0)", "max(u * sin(t) - 1e4, 0)"])
def test_samples_for_any_sweep_cross_the_switches_of_parameters(switch):
    model = build({"x": switch}, parameters={"u": {"value": 1, "min": 0}})
    found = values_of(model, around_model(model, 4, 1))
    assert (found > 0).any() and (found == 0).any()


def test_parameters_stay_in_their_ranges():
    model = build({"x": "where(p > 2, 1, 0)"}, parameters={"p": {"value": 0.9, "min": 0, "max": 1}})
    values = around_model(model, 50, 5).parameters["p"]
    assert values.min() > 0 and values.max() <= 1
