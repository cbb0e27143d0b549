"""Saved values, summaries and the times of events meet rtol, with any method and whichever times are saved."""

import os

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import dengue_fast
from support import names

ROUNDS = int(os.environ.get("PROPERTY_ROUNDS", "2"))
RATES = [1e1, 1e3, 1e5, 1e8, 1e12]
W = 2 * np.pi / 365
FOLLOWER = """
name = "follower"
parameters = { k = 1, level = 2, swing = 1, rise = 10, alarm = 100 }
equations = { x = "k * (level + swing * sin(2 * pi * t / 365) - x)", crossed = "0" }
initial.x = 2
events.rise = { at = "rise", set = { level = 3 } }
events.alarm = { when = "x > alarm", once = true, set = { crossed = "t" } }
"""
# The same without an event on a condition, which would have the interpolant checked in every step.
UNWATCHED = FOLLOWER.rpartition("events.alarm")[0]
# Mosquitoes that are k times as fast as their hosts, and a campaign that kills most of them.
VECTORS = """
name = "vectors"
infected = ["I", "V"]
parameters = { k = 1, b = 0.4, spray = 30 }
[equations]
S = "0.01 * (1 - S) - b * S * V"
I = "b * S * V - 0.15 * I"
V = "k * ((1 + 0.5 * sin(t / 20)) * I * (1 - V) - V)"
[initial]
S = 0.99
I = 0.01
[events.spray]
at = "spray"
set = { V = "V / 10", b = "0.8 * b" }
"""
each_method = pytest.mark.parametrize("method", ["auto", "stiff"])


def simulate(model, **keys):
    result = dengue_fast.simulate(model, workers=1, progress=False, **keys)
    assert set(np.ravel(names(result.status))) == {"ok"}
    return result


def follower(t, k, swing=1.0, rise=10.0):
    """The exact solution."""
    wave = (k * k * np.sin(W * t) - k * W * np.cos(W * t) + k * W * np.exp(-k * t)) / (k * k + W * W)
    return 2 + swing * wave - np.expm1(-k * np.maximum(t - rise, 0))


@each_method
def test_saved_values_after_a_jump_and_between_steps(method):
    for seed in range(ROUNDS):
        draw = np.random.default_rng(seed)
        rtol, rise, swing = 10 ** draw.uniform(-9, -4), draw.uniform(1, 300), seed % 2
        times = np.unique([*draw.uniform(0, 730, draw.choice([2, 30, 700])), *(rise + 10.0 ** draw.integers(-4, 2, 2))])
        values = {"k": RATES, "swing": swing, "rise": rise}
        result = simulate(UNWATCHED, parameters=values, times=times, t_end=730, rtol=rtol, method=method)
        for k in RATES:
            assert result.x.sel(k=k).values == pytest.approx(follower(times, k, swing, rise), rel=rtol), (seed, k)


@each_method
def test_summaries(method):
    result = simulate(UNWATCHED, parameters={"k": RATES}, times="final", t_end=300, summaries=["x"], method=method)
    for k in RATES:
        member, lag = result.sel(k=k), np.arctan(W / k) / W
        assert member.x_peak.item() == pytest.approx(follower(365 / 4 + lag, k), rel=1e-6)
        assert member.x_peak_time.item() == pytest.approx(365 / 4 + lag, abs=0.01)
        assert member.x_min.item() == pytest.approx(2, rel=1e-6)
        integral = 2 * 300 + 290 + (1 - np.cos(W * 300)) / W - (follower(300, k) - 2) / k  # From the equation itself.
        assert member.x_integral.item() == pytest.approx(integral, rel=1e-6)
    flat = simulate(UNWATCHED, parameters={"k": RATES, "swing": 0}, times="final", summaries=["x"], method=method)
    assert flat.x_peak.values == pytest.approx(3, rel=1e-6)


@each_method
def test_events_are_located_and_none_is_made_up(method):
    """x peaks just below 4, so it passes 3.999 only briefly, and 4.001 never."""
    alarms = [3.5, 3.999, 4.001]
    result = simulate(FOLLOWER, parameters={"k": RATES, "alarm": alarms}, times="final", method=method)
    for k in RATES:
        expected = [brentq(lambda t, k=k, alarm=alarm: follower(t, k) - alarm, 11, 365 / 4) for alarm in alarms[:2]]
        assert result.crossed.sel(k=k).values == pytest.approx([*expected, 0], rel=1e-6)


def test_a_fast_state_follows_daily_data_without_overshooting():
    days, values = np.arange(366.0), np.random.default_rng(0).uniform(10, 30, 366)
    model = 'name = "daily"\nparameters = { k = 1, T = 1 }\nequations.x = "k * (T - x)"\ninitial.x = 20'
    series = {"T": {"times": days, "values": values, "interpolation": "step"}}
    result = simulate(model, series=series, parameters={"k": [1e3, 1e10]}, times=days[:-1] + 0.4, summaries=["x"])
    assert result.x.values == pytest.approx(np.tile(values[:-1], (2, 1)), rel=1e-6)
    assert result.x_peak.values == pytest.approx(values[:-1].max(), rel=1e-6)


def vectors(times, k, b, spray):
    def rates(t, y, b):
        s, i, v = y
        return [0.01 * (1 - s) - b * s * v, b * s * v - 0.15 * i, k * ((1 + 0.5 * np.sin(t / 20)) * i * (1 - v) - v)]

    keys = {"method": "LSODA", "dense_output": True, "rtol": 1e-12, "atol": 1e-20}
    before = solve_ivp(rates, (0, spray), [0.99, 0.01, 0], args=(b,), **keys)
    after = solve_ivp(lambda t, y: rates(t + spray, y, 0.8 * b), (0, 400), before.y[:, -1] * [1, 1, 0.1], **keys)
    return np.column_stack([before.sol(t) if t < spray else after.sol(t - spray) for t in times])


def test_neither_the_method_nor_the_other_saved_times_matter():
    for seed in range(ROUNDS):
        draw = np.random.default_rng(seed)
        values = {"k": 10 ** draw.uniform(0, 7), "b": draw.uniform(0.2, 0.6), "spray": draw.uniform(5, 100)}
        rtol, times = 10 ** draw.uniform(-8, -4), np.sort([*draw.uniform(0, 400, 5), values["spray"] + 0.5])
        expected = vectors(times, **values)
        for method in ["auto", "stiff", "adaptive", "fixed"] if values["k"] < 100 else ["auto", "stiff"]:
            for saved in (times, np.union1d(times, np.arange(401))):
                result = simulate(VECTORS, parameters=values, times=saved, rtol=rtol, method=method).sel(time=times)
                assert np.array([result.S, result.I, result.V]) == pytest.approx(expected, rel=rtol), (seed, method)
