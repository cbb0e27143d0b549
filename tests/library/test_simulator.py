"""`per_interval`, and the simulator."""

import os
import pickle
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from dengue_fast import InputError, load_model, simulate, simulator

WEEKS = 7.0 * np.arange(1, 53)
SEIR = {
    "name": "seir",
    "infected": ["E", "I"],
    "parameters": {"beta": {"value": 0.4, "max": 1e5}, "sigma": 0.2, "days": 6, "gamma": "1 / days", "N": 1e6},
    "definitions": {"incidence": "sigma * E", "prevalence": "I / N"},
    "equations": {"S": "-beta * S * I / N", "E": "beta * S * I / N - incidence", "I": "incidence - gamma * I"},
    "initial": {"S": "N", "I": 10},
}
# Decay at a rate that follows data, in two towns. A round of spraying halves both, and then doubles the rate.
TOWNS = {
    "name": "towns",
    "indices": {"town": ["a", "b"]},
    "parameters": {"k": {"over": ["town"], "value": [0.1, 0.2]}, "day": 1.5, "boost": 1},
    "series": {"T": {"times": [0, 1, 4], "values": [1, 2, 5]}},
    "definitions": {"loss[p in town]": "boost * k[p] * T * x[p]"},
    "equations": {"x[p in town]": "-loss[p]"},
    "events": {"spray": {"at": "day", "set": {"x[p in town]": "x[p] / 2", "boost": 2}}},
    "initial": {"x": "T"},
}
DECAY = {
    "name": "decay",
    "parameters": {"k": 1},
    "definitions": {"high": "where(x > 0.5, 1, 0)", "wave": "sin(2 * pi * t)"},
    "equations": {"x": "-k * x"},
    "initial": {"x": 1},
}


def exact_seir(beta, days, I):
    def rhs(t, y):
        S, E, I, _ = y
        return [-beta * S * I / 1e6, beta * S * I / 1e6 - 0.2 * E, 0.2 * E - I / days, 0.2 * E]

    rows, y = [], [1e6, 0, I, 0]
    for week in WEEKS:
        y = solve_ivp(rhs, (week - 7, week), [*y[:3], 0], "DOP853", rtol=1e-11, atol=1e-30, first_step=1e-3).y[:, -1]
        rows.append([y[2] / 1e6, y[3]])
    return np.array(rows)


def exact_town(k, day, t):
    """Return x, and the integral of the loss since t = 0. The series is 1 + t."""

    def exposure(time):
        return k * (time + time**2 / 2)

    if day < 0:
        return np.exp(-2 * exposure(t)), 1 - np.exp(-2 * exposure(t))
    sprayed = np.exp(-exposure(day)) / 2
    x = np.where(t < day, np.exp(-exposure(t)), sprayed * np.exp(-2 * (exposure(t) - exposure(day))))
    return x, 1 - x - sprayed * (t >= day)


@pytest.fixture(scope="module")
def solve():
    return simulator(SEIR, ["beta", "days", "initial_I"], WEEKS, ["prevalence"], ["incidence"])


@pytest.mark.parametrize("keys", [{"rtol": 1e-8}, {"method": "stiff"}, {"dt": 0.02}])
def test_integrals_keep_their_digits_late_in_a_run(keys):
    times = np.array([0, 1e-9, 0.5, 0.5001, 100, 199, 200])
    result = simulate(DECAY, times=times, per_interval="x", t_end=201, workers=1, **keys)
    before = np.append(0, times[:-1])
    assert result.x_per_interval.values == pytest.approx(-np.exp(-before) * np.expm1(before - times), rel=2e-6, abs=0)
    assert result.status == 0


def test_integrals_of_jumps_and_of_waves_that_cancel():
    result = simulate(DECAY, times=[1, 2, 3], per_interval=["high", "wave"], workers=1)
    assert result.high_per_interval.values == pytest.approx([np.log(2), 0, 0], rel=1e-6) and result.status == 0
    assert result.wave_per_interval.values == pytest.approx(0, abs=1e-7)
    solve = simulator(DECAY, "k", [1, 2, 3], [], ["high", "wave"])
    assert solve([0.5])[:, 0] == pytest.approx([1, 2 * np.log(2) - 1, 0], rel=1e-6)


def test_the_simulator_agrees_with_scipy_and_with_simulate(solve):
    values = np.array([[0.4, 6, 10], [0.9, 3, 1e-3], [0.1, 5, 1000]])
    found = solve(values)
    assert found.shape == (3, 52, 2) and solve.variables == ("prevalence", "incidence_per_interval")
    for member, each in zip(found, values):
        assert member == pytest.approx(exact_seir(*each), rel=1e-6, abs=0)
    table = pd.DataFrame(values, columns=solve.vary)
    result = simulate(SEIR, table=table, times=WEEKS, variables="prevalence", per_interval="incidence", workers=1)
    assert found == pytest.approx(np.stack([result[name] for name in solve.variables], -1), rel=1e-11, abs=0)
    assert (solve(table.iloc[:, ::-1]) == found).all()


def test_a_member_depends_on_its_values_alone(solve):
    values = np.random.default_rng(1).uniform([0.1, 2, 1], [1, 9, 100], (600, 3))
    values[::50, 0] = -1
    values[7, 1] = 1e-3  # It is stiff.
    together = solve(values)
    assert np.isnan(together).any(axis=(1, 2)).tolist() == (values[:, 0] < 0).tolist()
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(solve, values.tolist())), together)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(solve))(values[::-1])[::-1], together)
    assert solve(values[:0]).shape == (0, 52, 2)


@pytest.mark.parametrize("values", [[np.nan, 6, 10], [2e5, 6, 10], [0.4, 0, 10], [0.4, 6, -1], [0.4, 6, np.inf]])
def test_values_out_of_range_give_nan(solve, values):
    assert np.isnan(solve(values)).all()


def test_a_failure_is_nan_and_is_explained_once(caplog):
    solve = simulator(SEIR, ["beta"], WEEKS, ["prevalence"], ["incidence"], max_steps=8)
    assert np.isnan(solve([[0.4], [0.5]])).all() and np.isnan(solve(0.6)).all()
    assert caplog.text.count("gives NaN") == 1 and "beta = 0.4, since its status is step_limit" in caplog.text


def test_indices_series_and_events():
    times = np.array([1, 1.5, 3])
    solve = simulator(TOWNS, ["k[:]", "day"], times, ["x"], ["loss"])
    assert solve.vary == ("k[a]", "k[b]", "day") and solve.variables[1:3] == ("x[b]", "loss[a]_per_interval")
    for *rates, day in ([0.1, 0.2, 1.5], [0.5, 0.3, 0.7], [0.2, 0.1, -1]):
        x, lost = np.array([exact_town(k, day, times) for k in rates]).transpose(1, 2, 0)
        assert solve([*rates, day]) == pytest.approx(np.hstack([x, np.diff(lost, axis=0, prepend=0)]), rel=1e-6)
    result = simulate(TOWNS, times=times, per_interval="loss", workers=1)
    assert result.loss_per_interval.dims == ("time", "town")
    assert result.loss_per_interval.values == pytest.approx(solve([0.1, 0.2, 1.5])[:, 2:], rel=1e-11)
    shared = simulator(TOWNS, ["k"], times, ["loss"], ["loss"])([0.3])
    assert shared[:, 1] == pytest.approx([1, 2, 2] * (0.3 * (1 + times) * exact_town(0.3, 1.5, times)[0]), rel=1e-6)


def test_starts_follow_the_values():
    model = load_model(SEIR).replace(disease_free={"S": "N"})
    keys = {"times": [0, 7], "variables": ["S"], "per_interval": ["incidence"]}
    typed = simulator(model, ["N", "I"], initial={"S": "N - I"}, **keys)
    assert typed([500, 20])[0].tolist() == [480, 0]
    healthy = simulator(model, ["N"], start="disease_free", initial={"I": 1}, **keys)
    assert healthy([[500], [700]])[:, 0, 0] == pytest.approx([500, 700])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"vary": ["bta"]}, "Did you mean 'beta'"),
        ({"vary": ["initial_i"]}, "Did you mean 'initial_I'"),
        ({"vary": ["beta", "beta"]}, "twice"),
        ({"vary": ["incidence"]}, "It is a definition"),
        ({"vary": {"beta", "N"}}, "Give a list"),
        ({"parameters": {"days": [5, 6]}}, "must give a single one"),
        ({"variables": ["Rt"]}, r"Use simulate\(\)"),
        ({"samples": 8}, "Draw the values"),
        ({"per_interval": ["incidense"]}, "Did you mean 'incidence'"),
        ({"series": {"beta": pd.Series([1, 1], [0, 400])}}, "follows a series"),
    ],
)
def test_bad_arguments_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        simulator(SEIR, **{"vary": ["beta"], "times": WEEKS, **keys})


def test_values_of_a_wrong_shape_are_refused(solve):
    for values, words in [([0.4], "takes 3 number"), (np.ones((3, 5)), "Transpose"), ({"beta": 1}, "beta, days")]:
        with pytest.raises(InputError, match=words):
            solve(values)


def test_ctrl_c_stops_a_single_trajectory():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    keys = {"times": "final", "per_interval": "x", "dt": 1e-9}
    simulate(DECAY, t_end=1e-6, **keys)
    timer = threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT))
    began = time.process_time()
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        simulate(DECAY, t_end=0.9, **keys)  # These steps would take a minute.
    signal.signal(signal.SIGINT, before)
    assert time.process_time() - began < 10
