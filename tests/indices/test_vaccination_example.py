"""The example of four serotypes in age classes, against the same equations in NumPy."""

import tomllib

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from dengue_fast import simulate
from dengue_fast._bundled import SWEEPS

WIDTH = np.array([2, 2, 2, 3, 3, 4, 4, 10, 20, 25.0])
PEOPLE, MIDDLE = 100_000 * WIDTH / 75, np.cumsum(WIDTH) - WIDTH / 2
CONTACT = 1 + 3 * np.exp(-abs(MIDDLE[:, None] - MIDDLE) / 6)
BETA = np.array([115, 113, 110, 108])[:, None]


def admissions(age_class, coverage, years):
    """By age, with vaccination from the start."""
    cover = coverage * (np.arange(10) == age_class)

    def entering(x, births=0):
        return np.concatenate([np.full((*x.shape[:-1], 1), births), (x / WIDTH)[..., :-1]], axis=-1)

    def rates(t, state):
        (S, V, _), (I, C, R, Y) = state[:30].reshape(3, 10), state[30:].reshape(4, 4, 10)
        risk = BETA * ((I + Y) @ CONTACT.T) / (CONTACT @ PEOPLE) + 2e-4
        first, second, new = risk * S, risk * (V + R.sum(0) - R), entering(S, 100_000 / 75)
        slopes = [
            (1 - cover) * new - first.sum(0) - S / WIDTH,
            cover * new + entering(V) - risk.sum(0) * V - V / WIDTH,
            0.01 * first.sum(0) + 0.08 * second.sum(0),
            first - 52 * I,
            (1 - cover) * entering(C) + 52 * I - C - C / WIDTH,
            (1 - cover) * entering(R) + C - (risk.sum(0) - risk) * R - R / WIDTH,
            second - 52 * Y,
        ]
        return np.concatenate(slopes, axis=None)

    start = [PEOPLE * np.exp(-0.04 * MIDDLE), np.zeros(20), np.full(40, 0.5), np.zeros(40), [0.07 * PEOPLE] * 4]
    start = np.concatenate([*start, np.zeros(40)], axis=None)
    return solve_ivp(rates, (0, years), start, "DOP853", rtol=1e-9, atol=1e-12).y[20:30, -1]


def test_the_map_of_age_and_coverage():
    sweep = tomllib.loads(SWEEPS["vaccination_age"].read_text("utf-8"))
    parameters = sweep["parameters"] | {"launch": 0, "coverage": [0.5, 1]}
    result = simulate(sweep["model"], parameters=parameters, t_end=3, workers=1, **sweep["output"])
    assert result.admissions.dims == ("vaccination_age", "coverage", "age")
    for age, age_class, coverage in ((2, 1, 1.0), (9, 4, 0.5)):
        found = result.admissions.sel(vaccination_age=age, coverage=coverage)
        assert found.values == pytest.approx(admissions(age_class, coverage, 3), rel=1e-4)
