import re

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq

from dengue_fast import InputError, run, simulate
from dengue_fast._bundled import SWEEPS
from support import BUILT_IN, LOGISTIC, LORENZ, POLYNOMIAL, REFERENCE, SIR, Independent, names, states_of

METHODS = pytest.mark.parametrize("method", ["auto", "fixed", "stiff"])
EXPLICIT = pytest.mark.parametrize("method", ["fixed", "adaptive"])


@METHODS
@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: f"{case['model']}-{case['preset']}")
def test_reference_trajectories(case, method):
    times = [float(time) for time in case["trajectory"]]
    result = simulate(case["model"], preset=case["preset"], times=times, method=method)
    assert names(result.status) == "ok"
    for time, states in zip(times, case["trajectory"].values()):
        for state, value in states.items():
            assert result[state].sel(time=time) == pytest.approx(value, rel=1e-5, abs=1e-14)


@pytest.mark.parametrize(("model", "steps"), [("therapeutic_vaccine", [0.25, 0.125]), ("two_vectors", [0.5, 0.25])])
def test_the_order_is_five(model, steps):
    exact = Independent(model).solve([8.0], rtol=3e-14)[:, 0]
    runs = [states_of(simulate(model, t_end=8, dt=dt, times="final"), model) for dt in steps]
    coarse, fine = (abs(y / exact - 1).max() for y in runs)
    assert np.log2(coarse / fine) == pytest.approx(5, abs=0.5)


@METHODS
def test_the_trough_of_treatment(method):
    result = simulate("treatment", t_end=3650, times="final", summaries=["I_h"], method=method)
    assert result.I_h_min == pytest.approx(3.549e-10, rel=1e-3, abs=0)


@METHODS
def test_a_trough_of_1e_minus_44_keeps_its_digits(method):
    start = dict(zip(Independent("treatment").states, [0.999, 0.001, 0, 0, 2.877, 3.165, 0]))
    result = simulate("treatment", initial=start, t_end=3000, times="final", summaries=["I_h"], method=method)
    assert result.I_h_min == pytest.approx(5.3e-44, rel=0.02, abs=0)
    assert names(result.status) == "ok"


def test_an_unstable_step_is_flagged_and_the_named_one_works(caplog):
    assert names(simulate("treatment", dt=1).status) != "ok"
    step = float(re.search(r"Use dt = ([\d.]+)", caplog.text)[1])
    result = simulate("treatment", dt=step)
    assert names(result.status) == "ok"
    assert states_of(result, "treatment")[:, -1] == pytest.approx(Independent("treatment").solve([365])[:, 0], rel=1e-3)


def test_every_outbreak_is_ok_and_right():
    result = run(SWEEPS["outbreak"])
    assert result.sizes == {"sample": 262_144}
    assert (result.status == 0).all()
    member = result.isel(sample=123_456)
    drawn = {name: member[name].item() for name in member.coords}
    model = Independent("therapeutic_vaccine", **{k: v for k, v in drawn.items() if not k.startswith("initial_")})
    start = [drawn.get(f"initial_{state}", value) for state, value in zip(model.states, model.start)]
    assert states_of(member, "therapeutic_vaccine") == pytest.approx(model.solve([365], start)[:, 0], rel=1e-6)


@pytest.mark.parametrize("model", BUILT_IN)
@pytest.mark.parametrize("times", ["final", [3, 10, 200]])
def test_the_flag_neither_sleeps_nor_cries_wolf(model, times):
    exact = Independent(model).solve([3, 10, 200])
    exact = exact[:, -1] if times == "final" else exact
    for dt in np.geomspace(0.1, 8, 14):
        result = simulate(model, t_end=200, dt=dt, times=times)
        error = np.nan_to_num(abs(states_of(result, model) / exact - 1), nan=1).max()
        assert error < 1e-3 if result.status == 0 else error > 1e-5 or names(result.status) == "negative"


def test_a_given_step_is_held_to_a_given_rtol():
    exact = 1 / (1 + 9 * np.exp(-3))
    error = abs(simulate(LOGISTIC, t_end=3, dt=0.5, times="final").x.item() / exact - 1)
    statuses = [simulate(LOGISTIC, t_end=3, dt=0.5, rtol=rtol, times="final").status for rtol in (error * 3, error / 3)]
    assert [names(status) for status in statuses] == ["ok", "inaccurate"]


@pytest.mark.parametrize("solver", [{"dt": 0.002}, {"max_steps": 100_000}, {"method": "adaptive"}])
def test_chaos_is_not_passed_as_accurate(solver):
    assert names(simulate(LORENZ, t_end=60, times="final", **solver).status) == "inaccurate"


@METHODS
def test_times_between_steps_and_other_tolerances(method):
    times = np.sort(np.random.default_rng(1).uniform(0, 10, 50))
    for rtol in (1e-4, 1e-10):
        result = simulate(LOGISTIC, times=times, rtol=rtol, method=method)
        assert result.x.values == pytest.approx(1 / (1 + 9 * np.exp(-times)), rel=3 * rtol)


@METHODS
def test_nothing_above_1e_minus_300_is_lost(method):
    result = simulate(POLYNOMIAL, parameters={"b": -1}, initial={"x": 1}, times=[600, 688, 800], method=method)
    assert result.x.values == pytest.approx([np.exp(-600), np.exp(-688), 0], rel=1e-3, abs=1e-304)
    assert names(result.status) == "ok"


@METHODS
def test_one_bad_member_leaves_the_others_alone(method):
    common = {"parameters": {"c": 1}, "times": [0.25, 2], "method": method}
    result = simulate(POLYNOMIAL, initial={"x": [0.1, 1, -1]}, **common)
    assert names(result.status) == ["ok", "nonfinite", "ok"]
    assert result.x[1].values == pytest.approx([4 / 3, np.nan], rel=1e-4, nan_ok=True)
    xr.testing.assert_equal(result.x[[0, 2]], simulate(POLYNOMIAL, initial={"x": [0.1, -1]}, **common).x)


@EXPLICIT
def test_a_stiff_member_ends_at_the_step_limit(method):
    result = simulate(LOGISTIC, parameters={"r": [1, 1e9]}, t_end=10, max_steps=10_000, times="final", method=method)
    assert names(result.status) == ["ok", "step_limit"]
    assert np.isnan(result.x[1])


def test_a_negative_compartment_is_flagged():
    result = simulate(SIR, initial={"S": [500, 1500], "R": "N - S - I"}, times="final")
    assert names(result.status) == ["ok", "negative"]


@METHODS
def test_summaries_match_the_closed_forms_of_sir(method):
    result = simulate(SIR, t_end=400, times="final", summaries=["I", "incidence"], method=method)
    s_end = brentq(lambda s: 1000 - s + 500 * np.log(s / 999), 1, 500)
    assert result.I_peak == pytest.approx(1000 - 500 + 500 * np.log(500 / 999), rel=1e-6)
    assert result.I_integral == pytest.approx((1000 - s_end) / 0.25, rel=1e-6)
    assert result.incidence_integral == pytest.approx(999 - s_end, rel=1e-6)
    assert Independent(SIR).solve([result.I_peak_time.item()])[0, 0] == pytest.approx(500, rel=1e-5)


def test_variables_may_be_definitions_and_r0():
    result = simulate(SIR, parameters={"beta": [0.5, 1]}, initial={"I": [1, 2, 3]}, variables=["incidence", "R0"])
    assert result.incidence.dims == ("beta", "initial_I", "time")
    assert result.incidence[1, 2, 0] == pytest.approx(1 * 999 * 3 / 1000)
    assert result.R0.values == pytest.approx([2, 4])
    assert "S" not in result


@METHODS
def test_jumps_in_time_are_met_exactly(method):
    model = 'name = "pulses"\n[equations]\nx = "where(mod(t, 10) < 0.01, 100, 0)"\ny = "(t > 33.3) * 2"'
    result = simulate(model, times=[5, 95], method=method)
    assert result.x.values == pytest.approx([1, 10], rel=1e-6)
    assert result.y.values == pytest.approx([0, 123.4], rel=1e-6)
    assert names(result.status) == "ok"


def test_every_function_in_the_kernel():
    terms = {"sin(a)": np.sin, "cos(a)": np.cos, "tanh(a)": np.tanh, "exp(a)": np.exp, "abs(a)": np.abs}
    terms |= {"log(a^2)": lambda a: np.log(a * a), "sqrt(a^2)": np.abs, "mod(a, 3)": lambda a: a % 3}
    terms |= {"max(min(a, 2), -1)": lambda a: a.clip(-1, 2), "2^a": np.exp2, "(a >= 1)": lambda a: 1.0 * (a >= 1)}
    model = 'name = "functions"\n[equations]\na = 0\n' + "".join(f'y{i} = "{term}"\n' for i, term in enumerate(terms))
    a = np.random.default_rng(2).uniform(-1, 1, 400) * np.geomspace(1e-8, 700, 400)
    result = simulate(model, initial={"a": a}, t_end=1, dt=1, times="final")
    for index, function in enumerate(terms.values()):
        assert result[f"y{index}"].values == pytest.approx(function(a), rel=1e-13, abs=1e-13 * (index in (1, 7)))


def test_sixty_states():
    from scipy.stats import poisson

    stages = "".join(f'x{i} = "k * (x{i - 1} - x{i})"\n' for i in range(1, 60))
    model = f'name = "chain"\n[parameters]\nk = 2\n[equations]\nx0 = "-k * x0"\n{stages}[initial]\nx0 = 1'
    result = simulate(model, t_end=20, times="final")
    assert states_of(result, model) == pytest.approx(poisson.pmf(np.arange(60), 40), rel=1e-5, abs=0)
    assert names(result.status) == "ok"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"times": [5, 1]}, "out of order"),
        ({"times": [500], "t_end": 365}, "past t_end"),
        ({"times": "last"}, '"final"'),
        ({"dt": 1e-9}, "Raise dt"),
        ({"dt": -1}, "solver.dt cannot be -1"),
        ({"variables": ["incidense"]}, "Did you mean 'incidence'"),
        ({"tend": 3}, "Did you mean 't_end'"),
        ({"method": "adaptiv"}, "Did you mean 'adaptive'"),
        ({"workers": 0}, "workers cannot be 0"),
    ],
)
def test_bad_settings(keys, message):
    with pytest.raises(InputError, match=message):
        simulate(SIR, **keys)


def test_a_name_that_would_clash_with_a_summary():
    with pytest.raises(InputError, match="'x_peak' would clash"):
        simulate('name = "m"\n[equations]\nx = 1\nx_peak = 1', summaries=["x"])


@pytest.mark.parametrize("method", ["fixed", "adaptive"])
def test_short_seasons_and_definitions_that_the_states_do_not_feel(method):
    model = """name = "seasons"
    definitions = { tested = "where(mod(t, 365) < 30, y, 0)", wave = "y * (1 + cos(2 * pi * t / 365))" }
    equations = { x = "-0.01 * x * (sin(2 * pi * t / 365) > 0.99)", y = "0" }
    initial = { x = 1, y = 1 }
    """
    result = simulate(model, method=method, t_end=3650, times="final", summaries=["tested", "wave"])
    assert names(result.status) == "ok"
    assert result.x == pytest.approx(np.exp(-0.1 * 365 / np.pi * np.arccos(0.99)), rel=1e-6)
    assert [result.tested_integral, result.wave_integral] == pytest.approx([300, 3650], rel=1e-6)


def test_the_time_spent_above_a_level():
    result = simulate(LOGISTIC + '[definitions]\nabove = "x > 0.5"', t_end=10, times="final", summaries=["above"])
    assert names(result.status) == "ok"
    assert result.above_integral == pytest.approx(10 - np.log(9), rel=1e-6)
