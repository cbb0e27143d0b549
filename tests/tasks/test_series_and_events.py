"""Runs with series and events, against exact solutions and against SciPy restarted at each knot and event."""

import itertools
import math
import tomllib

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.interpolate import PchipInterpolator, make_interp_spline

import dengue_fast
from dengue_fast import InputError
from dengue_fast._bundled import SWEEPS
from support import GROWTH, names

DOSED = """
name = "dosed"
[parameters]
k = 0.3
first = 1
gap = 2.5
dose = 1
[equations]
x = "-k * x"
[events.dose]
at = "first"
every = "gap"
until = 9
set = { x = "x + dose" }
"""
# Exactly at t = 2: x and y change places, and then x is doubled and the rate changes.
ORDERED = """
name = "ordered"
[parameters]
a = 1
rate = "2 * a"
[definitions]
shown = "10 * rate"
[equations]
x = "rate"
y = "0"
[events.swap]
at = 2
set = { x = "y", y = "x" }
[events.double]
at = 2
set = { x = "2 * x", a = 3 }
[initial]
y = 5
"""
BALL = """
name = "ball"
[parameters]
e = 0.9
[equations]
h = "v"
v = "-2"
[events.bounce]
when = "h < 0"
set = { h = 0, v = "-e * v" }
[initial]
h = 1
"""
CONTROLLED = """
name = "controlled"
infected = ["I"]
[parameters]
beta = 0.02
c = 0.05
kill = 0.3
T = 25
[equations]
S = "-beta * T * S * I"
I = "beta * T * S * I - 0.2 * I"
[events.treat]
at = 3.3
every = 7
set = { I = "(1 - kill) * I" }
[events.alarm]
when = "I > c"
once = true
set = { beta = "beta / 2" }
[initial]
S = 1
I = 0.01
"""
KNOTS = np.cumsum([0, *np.random.default_rng(0).uniform(0.05, 2, 60)])
WEATHER = np.random.default_rng(1).uniform(-1, 1, (3, len(KNOTS)))
TOWNS = xr.DataArray(25 + 5 * WEATHER, {"town": ["a", "b", "c"], "time": KNOTS})
SOLVERS = [{}, {"method": "fixed"}, {"method": "adaptive"}, {"method": "stiff"}]
each_solver = pytest.mark.parametrize("solver", SOLVERS, ids=lambda keys: keys.get("method", "auto"))


def spline(interpolation, values):
    if interpolation == "cubic":
        return PchipInterpolator(KNOTS, values)
    return make_interp_spline(KNOTS, values, k=int(interpolation == "linear"))


@each_solver
@pytest.mark.parametrize("interpolation", ["step", "linear", "cubic"])
def test_growth_is_the_exponential_of_the_integral(interpolation, solver):
    series = {"r": {"times": KNOTS, "values": WEATHER[0], "interpolation": interpolation}}
    result = dengue_fast.simulate(GROWTH, series=series, t_end=50, rtol=1e-8, variables=["x", "r"], **solver)
    rate = spline(interpolation, WEATHER[0])
    assert names(result.status) == "ok"
    assert result.r.values == pytest.approx(rate(result.time))
    assert result.x.values == pytest.approx(np.exp(rate.antiderivative()(result.time)), rel=1e-6)


@pytest.mark.parametrize("solver", [*SOLVERS, {"dt": 5, "rtol": 0.01}], ids=str)
def test_no_step_passes_over_a_brief_spike(solver):
    spike = {"times": [0, 700.1, 700.101, 700.102, 1000], "values": [0, 0, 100, 0, 0]}
    result = dengue_fast.simulate(GROWTH, series={"r": spike}, t_end=1000, times="final", **solver)
    assert result.x.item() == pytest.approx(math.exp(0.1), rel=1e-5)


def test_a_series_repeats_for_many_rounds():
    rounds = {"times": [0.1, 0.4], "values": [1, -0.7], "interpolation": "step", "repeat": 0.7}
    result = dengue_fast.simulate(GROWTH, series={"r": rounds}, times=[700], rtol=1e-10)
    assert result.x.item() == pytest.approx(math.exp(1000 * (0.3 - 0.7 * 0.4)), rel=1e-6)


def test_dates_stand_beside_time_and_the_data_are_not_passed():
    rate = pd.Series([0.0, 0.2], pd.to_datetime(["2024-02-27", "2024-03-02"]))
    result = dengue_fast.simulate(GROWTH, series={"r": rate}, times=[0, 2, 4])
    assert result.date.dt.strftime("%m-%d").values.tolist() == ["02-27", "02-29", "03-02"]
    assert result.x[-1].item() == pytest.approx(math.exp(0.4), rel=1e-6)
    with pytest.raises(InputError, match=r"ends at t = 4 \(2024-03-02\)"):
        dengue_fast.simulate(GROWTH, series={"r": rate}, t_end=5)


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_a_result_is_made_again_without_the_file_of_its_series(tmp_path, suffix):
    if suffix == ".zarr":
        pytest.importorskip("zarr")
    file, output = tmp_path / "rates.csv", tmp_path / f"out{suffix}"
    file.write_text("date,north,south\n2024-01-01,0,0.1\n2024-01-11,0.2,0.1\n")
    series = {"r": {"file": file, "column": ["north", "south"], "dimension": "town"}}
    first = dengue_fast.simulate(GROWTH, series=series, t_end=10, output=output)
    file.unlink()
    assert first.x.sel(town="north", time=10).item() == pytest.approx(math.e, rel=1e-6)
    xr.testing.assert_equal(dengue_fast.run(output), first)


@each_solver
def test_doses_whose_times_are_swept(solver):
    grids = {"first": [0, 1, 1.37], "gap": [0.7, 2, 20]}
    times = np.arange(11.0)
    result = dengue_fast.simulate(DOSED, parameters=grids, times=times, summaries=["x"], rtol=1e-9, **solver)
    for first, gap in itertools.product(*grids.values()):
        doses = np.round(np.arange(first, 9.0001, gap), 9)

        def level(t, doses=doses):
            since = np.subtract.outer(t, doses)
            return np.where(since >= 0, np.exp(-0.3 * since), 0).sum(axis=-1)

        member = result.sel(first=first, gap=gap)
        assert member.x.values == pytest.approx(level(times), rel=1e-7)
        assert member.x_peak.item() == pytest.approx(level(doses).max(), rel=1e-7)
        assert member.x_peak_time.item() == pytest.approx(doses[-1])
        assert member.x_integral.item() == pytest.approx((len(doses) - level(10)) / 0.3, rel=1e-7)


@pytest.mark.parametrize("solver", [{}, {"dt": 0.7}], ids=str)
def test_events_at_one_time_act_in_order_and_show_in_definitions(solver):
    result = dengue_fast.simulate(ORDERED, times=[1, 2, 3], variables=["x", "y", "shown"], summaries=["y"], **solver)
    assert result.x.values == pytest.approx([2, 10, 16])
    assert result.y.values == pytest.approx([5, 4, 4])
    assert result.shown.values == pytest.approx([20, 60, 60])
    assert (result.y_peak.item(), result.y_min.item()) == pytest.approx((5, 4))


@each_solver
def test_bounces_that_pile_up_fail_that_member_alone(solver):
    """It lands at t = 1, and flight k lasts 2 e^k. So with e = 0.5 the bounces pile up at t = 3."""
    result = dengue_fast.simulate(BALL, parameters={"e": [0.5, 0.9]}, times=[5], rtol=1e-9, **solver)
    assert names(result.status) == ["event_pileup", "ok"]
    since = 5 - (1 + 2 * 0.9 + 2 * 0.9**2)
    assert result.h.sel(e=0.9).item() == pytest.approx(2 * 0.9**3 * since - since**2, rel=1e-7)


def restarted(temperature, c, t_end):
    """The final state of CONTROLLED."""
    doses, y, beta = np.arange(3.3, t_end, 7), [1, 0.01], 0.02 / (1 + (c < 0.01))

    def rates(t, y):
        incidence = beta * temperature(t) * y[0] * y[1]
        return [-incidence, incidence - 0.2 * y[1]]

    def alarm(t, y):
        return y[1] - c if beta == 0.02 else 1

    alarm.terminal = True
    for start, end in itertools.pairwise(np.union1d(KNOTS[t_end > KNOTS], [*doses, t_end])):
        while start < end:
            leg = solve_ivp(rates, (start, end), y, "DOP853", events=alarm, rtol=1e-12, atol=1e-15)
            start, y, beta = leg.t[-1], leg.y[:, -1], beta / (1 + leg.status)
        y = y * [1, 0.7 if end in doses else 1]
    return y


@each_solver
def test_towns_with_pulses_and_an_alarm(solver):
    keys = {"series": {"T": TOWNS}, "parameters": {"c": [0.005, 0.05, 2]}, "t_end": 50, "times": "final"}
    result = dengue_fast.simulate(CONTROLLED, **keys, rtol=1e-8, **solver)
    for town, c in [("a", 0.005), ("b", 0.05), ("c", 0.05), ("c", 2)]:
        member = result.sel(town=town, c=c)
        expected = restarted(spline("linear", TOWNS.sel(town=town)), c, 50)
        assert [member.S.item(), member.I.item()] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("solver", [*SOLVERS, {"dt": 0.5}], ids=str)
def test_the_same_bits_in_any_chunks(solver):
    drawn = {"c": {"uniform": [0, 0.2]}, "kill": {"uniform": [0, 1]}}
    keys = {"series": {"T": TOWNS}, "parameters": drawn, "samples": 23, "t_end": 50, **solver}
    whole = dengue_fast.simulate(CONTROLLED, **keys, workers=1)
    for size in (1, 7):
        xr.testing.assert_identical(dengue_fast.simulate(CONTROLLED, **keys, chunk_size=size, workers=2), whole)


def test_the_example_has_a_best_time_to_spray_in_each_town():
    """The hills are the last to warm up, and the plain is the first."""
    sweep = tomllib.loads(SWEEPS["spraying"].read_text("utf-8"))
    keys = {"series": sweep["series"], "parameters": {"first": np.arange(30, 300, 10)}, "times": "final"}
    best = dengue_fast.simulate(sweep["model"], **keys).cases.idxmin("first")
    assert 30 < best.sel(town="plain").item() < best.sel(town="hills").item() < 290
