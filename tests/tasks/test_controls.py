"""R0, equilibria and verdicts under controls that change with time."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from dengue_fast import InputError, analyze, basins, equilibria, simulate, stability
from support import OPEN_SIR, SIR, names

pytestmark = pytest.mark.filterwarnings("error")

PULSES = OPEN_SIR.replace("[parameters]", "[parameters]\np = 0.5\nT = 10\nfirst = 0")
PULSES += '[events.vaccinate]\nat = "first"\nevery = "T"\nset = { S = "(1 - p) * S", R = "R + p * S" }\n'


def shulgin(p, period, mu=0.05, r0=2):
    """R0 times the mean of S on its cycle (Shulgin, Stone and Agur 1998)."""
    growth = np.exp(mu * period) - 1
    return r0 * (1 - p * growth / (mu * period * (p + growth)))


def test_pulse_vaccination():
    p, periods = np.array([0.1, 0.5, 1]), np.array([3, 10, 40])
    keys = {"parameters": {"p": p, "T": periods, "first": [0, 47]}}
    expected = np.broadcast_to(shulgin(p[:, None], periods)[..., None], (3, 3, 2))
    result = stability(PULSES, samples=4, **keys)
    assert result.R0.values == pytest.approx(expected, rel=1e-6)
    assert result.R0_initial.values == pytest.approx(2)
    assert names(result.disease_verdict) == np.where(expected > 1, "persists", "dies_out").tolist()
    assert result.counterexample_I.isnull().all()


def test_the_longest_time_between_pulses():
    report = analyze(PULSES, threshold="T")
    assert report.threshold.value == pytest.approx(brentq(lambda time: shulgin(0.5, time) - 1, 1, 100), rel=1e-6)
    slope = np.log(shulgin(0.5001, 10) / shulgin(0.4999, 10)) / np.log(0.5001 / 0.4999)
    assert report.sensitivity["p"] == pytest.approx(slope, rel=1e-3)


def test_doses_that_pulses_count_hide_no_cycle():
    text = PULSES.replace("[infection]", 'doses = "0"\n[infection]').replace(
        "set = {", 'set = { doses = "doses + p * S",'
    )
    result = basins(text, start="region", samples=4)
    assert pytest.approx(shulgin(0.5, 10), rel=1e-6) == result.R0
    assert names(result.outcome) == ["disease_free"] * 4
    assert result.attractor_doses.isnull().all()


def test_pulses_that_remove_the_infected():
    """A trace grows by (1 - p) exp((beta / R0 - gamma - mu) T) in a period."""
    text = OPEN_SIR + '[events.cull]\nat = 3\nevery = 10\nset = { I = "0.4 * I" }\n'
    assert pytest.approx(0.5 / (0.25 - np.log(0.4) / 10), rel=1e-6) == equilibria(text).R0


def test_pulses_in_a_closed_population():
    text = SIR + '[events.vaccinate]\nat = 0\nevery = 10\nset = { S = "0.5 * S", R = "R + 0.5 * S" }\n'
    assert pytest.approx(shulgin(0.5, 10), rel=1e-6) == equilibria(text, parameters={"waning": 0.05}).R0


def test_a_series_that_repeats():
    text = OPEN_SIR.replace("beta = 0.5\n", "")
    text += '[series]\nbeta = { times = [0, 10, 40], values = [0.9, 0.1, 0.5], interpolation = "step", repeat = 50 }\n'
    assert pytest.approx((9 + 3 + 5) / 50 / 0.25, rel=1e-6) == analyze(text).R0


def test_spraying_on_a_threshold_gives_a_disease_free_cycle():
    text = OPEN_SIR.replace('"0.9 * N"', "0.1") + '[events.spray]\nwhen = "S > 0.6"\nset = { S = "S / 2" }\n'
    crossing = lambda _, y: y[0] - 0.6  # noqa: E731
    cycle = solve_ivp(
        lambda _, y: [0.05 * (1 - y[0]), y[0]], (0, 50), [0.3, 0], events=crossing, rtol=1e-10, atol=1e-12
    )
    assert pytest.approx(2 * cycle.y_events[0][0, 1] / cycle.t_events[0][0], rel=1e-5) == analyze(text).R0


@pytest.mark.parametrize(
    "text",
    [
        OPEN_SIR.replace("beta * S", "beta * where(t < start, 1, 1 - cut) * S"),
        OPEN_SIR.replace("beta * S", "beta * (1 - cut * (1 - exp(-t / start))) * S"),
        OPEN_SIR + '[events.lockdown]\nat = "start"\nset = { beta = "beta * (1 - cut)" }\n',
    ],
    ids=["switch", "limit", "event"],
)
def test_a_control_that_starts_once(text):
    text, keys = (
        text.replace("[parameters]", "[parameters]\nstart = 60\ncut = 0.25"),
        {"parameters": {"cut": [0.25, 0.9]}},
    )
    listed, judged = equilibria(text, **keys), stability(text, samples=4, **keys)
    for result in (listed, judged, simulate(text, variables=["R0"], **keys)):
        assert result.R0.values == pytest.approx([1.5, 0.2])
        assert result.R0_initial.values == pytest.approx([2, 2])
    assert listed.equilibrium_S[0, :2].values == pytest.approx([1, 1 / 1.5])
    assert names(judged.verdict) == ["endemic", "disease_free"]
    report = analyze(text, threshold="cut")
    assert (report.R0, report.R0_initial, report.R0_averaged) == pytest.approx((1.5, 2, None))
    assert (report.threshold.value, report.threshold.direction) == (pytest.approx(0.5), "forward")
    assert (report.sensitivity["cut"], report.sensitivity["start"]) == pytest.approx((-1 / 3, 0), abs=1e-7)
    assert report.equilibria[0].invasion_number == pytest.approx(1.5)
    assert report.notes == []


def test_imports_that_end_leave_a_disease_free_state():
    report = analyze(OPEN_SIR.replace("beta * S * I", "beta * S * (I + where(t < 30, 0.01, 0))"))
    assert pytest.approx(2) == report.R0
    assert [each.kind for each in report.equilibria] == ["disease_free", "endemic"]
    assert report.notes == []


def test_a_disease_free_start_is_that_before_the_control():
    text = OPEN_SIR.replace('"mu * N -', '"mu * N * where(t < 30, 1, 0.5) -')
    assert simulate(text, start="disease_free", times=[0, 1e3]).S.values == pytest.approx([1, 0.5])


def test_without_final_equations_each_says_why(caplog):
    text = OPEN_SIR + '[events.alarm]\nwhen = "I > 0.2"\nset = { beta = "beta / 2" }\n'
    with pytest.raises(InputError, match=r"events\.alarm sets the parameter 'beta'"):
        equilibria(text)
    assert names(simulate(text, variables=["R0"]).R0_status) == "no_final_equations"
    assert "events.alarm sets" in caplog.text
    report = analyze(text)
    assert np.isnan(report.R0) and not report.equilibria
    assert "events.alarm sets" in repr(report)


def test_an_event_that_only_keeps_a_record_changes_nothing():
    text = OPEN_SIR.replace("[parameters]", "[parameters]\nonset = 0")
    result = basins(text + '[events.note]\nwhen = "I > 0.11"\nset = { onset = "t" }\n')
    assert (result.R0, names(result.outcome)) == (pytest.approx(2), "endemic")


def test_a_state_that_a_switch_starts_to_fill_is_0_at_the_switch():
    model = 'name = "launch"\n[equations]\nS = "1 - S"\nV = "where(t >= 5, 0.8, 0) * S - V"\n[initial]\nS = 1'
    result = simulate(model, times=[5, 6])
    assert result.V[0] == 0 and result.V[1] == pytest.approx(0.8 * (1 - np.exp(-1)), rel=1e-6)
