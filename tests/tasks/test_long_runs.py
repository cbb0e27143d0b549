"""Stiffness, deep troughs, pulses and switches. The sweeps in data/long_runs have answers from theory or from SciPy."""

import re

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from dengue_fast import basins, run, simulate, stability
from support import DATA, OPEN_SIR, POLYNOMIAL, names


def sweep(name, **how):
    return run(DATA / "long_runs" / f"{name}.toml", **how)


def outcomes(result):
    return set(np.ravel(names(result.outcome)))


def test_every_start_comes_back_from_troughs_of_1e_minus_999():
    result = sweep("deep_trough")
    assert outcomes(result) == {"endemic"}
    assert [result.attractor_S[0], result.attractor_I[0]] == pytest.approx([0.666797, 6.51933e-5], rel=1e-5)
    xr.testing.assert_equal(result, sweep("deep_trough", chunk_size=7, workers=2))


@pytest.mark.parametrize("solver", [{}, {"method": "stiff"}, {"method": "fixed"}, {"dt": 0.05}])
def test_infection_comes_back_on_the_right_day(solver):
    beta, gamma, mu = 3, 1, 1e-4

    def on_logarithms(_, y):
        return [mu - (beta * np.exp(min(y[1], 1)) + mu) * y[0], beta * y[0] - gamma - mu]

    def returns(_, y):
        return y[1] - np.log(1e-6)

    returns.direction = 1
    exact = solve_ivp(on_logarithms, (0, 9000), [0.9, np.log(0.1)], "DOP853", events=returns, rtol=1e-12, atol=1e-13)
    assert exact.y[1].min() < -1000
    parameters = {"beta": beta, "gamma": gamma, "mu": mu}
    result = simulate(OPEN_SIR, parameters=parameters, times=exact.t_events[0][:1], **solver)
    assert names(result.status) == "ok"
    assert result.I.item() == pytest.approx(1e-6, rel=1e-4)


def test_each_strain_and_each_population_has_a_scale_of_its_own():
    model = """name = "apart"
    infected = ["I", "J"]
    initial = { S = 1, I = 1, J = 1, M = 1 }
    [equations]
    S = "1 - S"
    I = "(t > 1500) * (t < 3000) * 2 * S * I - I"
    J = "(t > 2000) * 4 * S * J - 2 * J"
    M = "where(t < 1000, -M, M * (t < 2000))"
    """
    result = simulate(model, times=[2000, 3000, 3700])
    assert result.M[0] == pytest.approx(1, rel=1e-5)
    assert result.I[1] == pytest.approx(1, rel=1e-5)
    assert result.J[2] == pytest.approx(np.exp(-600), rel=1e-5, abs=0)


def test_an_infection_that_dwindles_before_it_takes_off_is_not_lost():
    """R0 is 1/2. Hosts surge from day 92, when I is 1e-23, and it then grows at the rate 1: until day 120, or 300."""
    model = """name = "surge"
    infected = ["I"]
    parameters.end = 0.7
    initial = { S = 1, I = 1e-3 }
    [equations]
    slow = "0.01 * (1 - slow)"
    S = "1 + 3 * (slow > 0.6) * (slow < end) - S"
    I = "0.5 * S * I * (1 + 9 * I) - I - 2 * I^3"
    """
    result = basins(model, parameters={"end": [0.7, 0.95]})
    assert names(result.outcome) == ["disease_free", "endemic"]


def test_a_host_that_dies_out():
    result = sweep("host_extinction")
    assert outcomes(result) == {"disease_free"}
    assert [result.attractor_S[0], result.attractor_I[0]] == [0, 0]


def test_a_closed_population_that_its_infection_wipes_out():
    model = """name = "lethal"
    infected = ["I"]
    equations = { S = "0.1 * I - S * I / (S + I)", I = "S * I / (S + I) - 0.3 * I" }
    initial = { S = 999, I = 1 }"""
    result = basins(model)
    assert names(result.outcome) == "disease_free"
    assert result.attractor_S.max() == 0


@pytest.mark.parametrize(
    ("name", "outcome"), [("growth_that_spins", "unbounded"), ("seasonal_die_out", "disease_free")]
)
def test_every_start_ends_alike(name, outcome):
    assert outcomes(sweep(name)) == {outcome}


def test_a_fast_stage_costs_no_steps():
    text = (DATA / "long_runs" / "two_time_scales.toml").read_text()
    model = re.search(r"'''(.*)'''", text, re.S)[1]
    result = basins(model, parameters={"k": [0.5, 60, 6e5]}, initial={"S": 0.4, "I": 1e-3}, max_steps=5000)
    assert outcomes(result) == {"endemic"}
    assert result.attractor_S[:, 0].values == pytest.approx(0.333399, rel=1e-5)


def test_peaks_beside_a_steep_switch_and_on_a_plateau():
    result = sweep("peak_beside_steep_switch")
    assert result.inc_peak.values == pytest.approx(113620.447, rel=1e-6)
    assert result.inc_peak_time.values == pytest.approx(22.97598, rel=1e-6)
    assert sweep("peak_on_plateau").I_peak_time == 365


def test_rounding_noise_is_no_error():
    result = sweep("rounding_noise")
    assert names(result.status) == "ok"
    assert result.y[-1] == pytest.approx(1.9950105, rel=1e-6)


PULSES = [  # Each has the integral 1, but for less than 1e-7.
    "exp(-((t - t0) / w)^2) / (w * sqrt(pi))",
    "(tanh((t - t0) / w) - tanh((t - t0 - 3 * w) / w)) / (6 * w)",
    "w^5 / ((t - t0)^2 + w^2)^3 * 8 / (3 * pi)",
    "max(0, 1 - abs(t - t0) / w) / w",
    "exp(-(365 / pi * sin(pi * (t - t0) / 365) / w)^2) / (w * sqrt(pi))",
]


@pytest.mark.parametrize("pulse", PULSES)
@pytest.mark.parametrize("method", ["auto", "fixed", "stiff"])
def test_no_step_jumps_a_pulse(pulse, method):
    model = f'name = "pulse"\nparameters = {{ t0 = 1, w = 0.02 }}\nequations.x = "-x * ({pulse})"\ninitial.x = 1'
    result = simulate(model, parameters={"t0": np.linspace(20, 345, 8)}, method=method, times="final")
    assert set(names(result.status)) == {"ok"}
    assert result.x.values == pytest.approx(np.exp(-1), rel=1e-5)


def test_a_given_step_that_misses_a_pulse_is_flagged_and_the_named_one_works(caplog):
    model = f'name = "pulse"\nparameters = {{ t0 = 1, w = 0.02 }}\nequations.x = "-x * ({PULSES[0]})"\ninitial.x = 1'
    common = {"parameters": {"t0": [100.55, 200.1]}, "times": "final"}
    assert "ok" not in names(simulate(model, dt=1, **common).status)
    result = simulate(model, dt=float(re.search(r"Use dt = ([\d.]+\d)", caplog.text)[1]), **common)
    assert names(result.status) == ["ok", "ok"]
    assert result.x.values == pytest.approx(np.exp(-1), rel=1e-3)


def test_r0_and_the_verdict_feel_a_yearly_campaign():
    assert sweep("pulse_missed_by_R0").R0.values.ravel() == pytest.approx([0.70512] * 2 + [0.704581] * 2, rel=2e-6)
    model = re.search(r"'''(.*)'''", (DATA / "long_runs" / "pulse_missed_by_R0.toml").read_text(), re.S)[1]
    assert outcomes(basins(model, parameters={"t0": [220, 260]})) == {"disease_free"}


def test_an_outflow_that_stops_at_0():
    result = sweep("doses_until_empty")
    assert set(names(result.status)) == {"ok"}
    assert result.S.values == pytest.approx(0, abs=1e-12)
    assert result.V[0] == pytest.approx(999349.7639, rel=1e-9)


@pytest.mark.parametrize("method", ["auto", "stiff"])
@pytest.mark.parametrize("condition", ["I > c", "I^2 / (S + I + R) >= c^2 / N"])
def test_cases_slide_along_a_threshold(method, condition):
    model = re.search(r"'''(.*)'''", (DATA / "long_runs" / "threshold_control.toml").read_text(), re.S)[1]
    result = simulate(model.replace("I > c", condition), method=method, variables=["S", "I", "inc"], summaries=["inc"])
    assert names(result.status) == "ok"
    assert [result.S[-1], result.I[-1]] == pytest.approx([654600.19, 10000], rel=1e-6)
    assert result.inc[20:].values == pytest.approx(1000, rel=1e-5)  # As many as recover.
    assert result.inc_integral == pytest.approx(999_990 - 654600.19, rel=1e-5)


def test_sliding_ends_where_one_side_lets_go():
    result = simulate('name = "m"\nequations.x = "t - where(x > 0, 3, -3)"\ninitial.x = 1', times=[2, 3, 5])
    assert names(result.status) == "ok"
    assert result.x.values == pytest.approx([0, 0, 2], abs=1e-6)


def test_floquet_multipliers_see_jumps_that_move():
    """x rises from 0 to 1 and is reset. Without the jump's timing, y would seem to grow by exp(0.5) a round."""
    model = """name = "reset"
    parameters.keep = 0.5
    equations = { x = "1 + 0 * y", y = "0.5 * y" }
    events.fire = { when = "x > 1", set = { x = 0, y = "keep * y + 1" } }
    initial = { x = 0.3, y = 1 }"""
    result = basins(model, parameters={"keep": [0.5, 0.7]})
    assert names(result.outcome) == ["periodic", "unbounded"]
    assert result.attractor_period[0, 0] == pytest.approx(1)


def test_an_event_that_repeats_too_fast_for_any_step_piles_up():
    model = 'name = "m"\nequations.x = 2\nevents.e = { at = 0, every = 1e-12, set = { x = 0 } }'
    assert names(simulate(model, t_end=10).status) == "event_pileup"


def test_a_counterexample_near_the_edge_of_a_basin_is_a_true_one():
    """The saddle is at 0.5. A first look cannot tell these starts from it."""
    near = 0.5 + np.array([-1e-9, 1e-9])
    result = stability(POLYNOMIAL, parameters={"b": -0.5, "c": 1.5, "d": -1}, initial={"x": [*near, 0.1, 0.2]})
    assert names(result.verdict) == "multistable"
    assert result.counterexample_x > 0.5


def test_chaos_through_troughs_below_the_least_float():
    """Two serotypes with strong enhancement. Runge-Kutta steps on logarithms give 10 to 20 e-folds in 1,000 years."""
    model = """name = "enhancement"
    infected = ["x1", "x2", "x21", "x12"]
    parameters = { mu = "1/70", beta = 400, sigma = 100, phi = 3.5 }
    definitions = { l1 = "beta*(x1 + phi*x21)", l2 = "beta*(x2 + phi*x12)" }
    initial = { s = 0.997, x1 = 0.001, x2 = 0.002 }
    [equations]
    s = "mu - s*(l1 + l2) - mu*s"
    x1 = "s*l1 - (sigma + mu)*x1"
    x2 = "s*l2 - (sigma + mu)*x2"
    r1 = "sigma*x1 - r1*l2 - mu*r1"
    r2 = "sigma*x2 - r2*l1 - mu*r2"
    x21 = "r2*l1 - (sigma + mu)*x21"
    x12 = "r1*l2 - (sigma + mu)*x12" """
    assert names(basins(model).outcome) == "irregular"


@pytest.mark.parametrize("r0", [0.5, 1.05, 3])
def test_a_closed_outbreak_ends_at_its_final_size_however_small_its_start(r0):
    model = f"""name = "closed"
    infected = ["E", "I"]
    equations = {{ S = "-{r0}*S*I", E = "{r0}*S*I - 2*E", I = "2*E - I", R = "I" }}
    initial = {{ S = 1, E = 1e-30, I = 1e-30 }}"""
    final = 1 if r0 < 1 else brentq(lambda s: np.log(s) + r0 * (1 - s), 1e-9, 1 / r0)
    assert basins(model).attractor_S[0].item() == pytest.approx(final, rel=1e-4)
