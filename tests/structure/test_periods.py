"""Periods are derived from the form of the equations. Each expected one is worked out by hand."""

import logging
import math

import numpy as np
import pytest

from dengue_fast import InputError, analyze, basins, equilibria
from dengue_fast._loading.loading import find_model
from dengue_fast._long_term.counters import analysed
from dengue_fast._structure.points import Points

SPRAYED = """
name = "sprayed"
infected = ["I"]
period = 365
[parameters]
interval = 300
[definitions]
F = "0.3 * (1 + 0.2 * cos(2 * pi * t / 365)) * S * I"
[equations]
S = "0.01 * (1 - S) - F"
I = "F - (0.2 + 3 * (mod(t, interval) < 7)) * I"
[initial]
S = 0.99
I = 0.01
"""
ROUNDS = """
name = "rounds"
infected = ["I"]
[parameters]
interval = 28
[series]
beta = { times = [0, 100, 200], values = [0.2, 0.5, 0.3], repeat = 365.25 }
[equations]
S = "0.002 * (1 - S) - beta * S * I"
I = "beta * S * I - 0.102 * I"
[initial]
S = 0.999
I = 0.001
[events.round]
at = 0
every = "interval"
set = { S = "0.99 * S" }
"""


def period(forcing, top="", a=(1.0,)):
    model = find_model(f'name = "m"\n{top}\n[parameters]\na = 1\n[equations]\nx = "{forcing} - x"')
    return analysed(Points.of(model, {"a": np.array(a)}, len(a))).period


@pytest.mark.parametrize(
    ("forcing", "expected"),
    [
        ("cos(2 * pi * (t - 40) / 365)", 365),
        ("sin(t) + cos(1.5 * t)", 4 * math.pi),
        ("sin(pi * t / 365)^2", 365),
        ("abs(sin(pi * t / 365)) * x", 365),
        ("(1 + sin(pi * t / 365))^2", 730),
        ("sin(pi * t / 10)^2 + (mod(t, 4) < 1)", 20),
        ("cos(2 * pi * t / 365) + (mod(t, 300) < 1e-6)", 21900),
        ("mod(floor(t / 7), 3)", 21),
        ("exp(-(mod(t + 3, 30) - 15)^2)", 30),
        ("sin(2 * pi * t / 12 + sin(2 * pi * t / 8) + x)", 24),
        ("where(t < 100, sin(t), cos(2 * pi * t / 7))", 7),
        ("sin(t) + sin(sqrt(2) * t)", math.nan),
        ("sin(t^2)", math.nan),
        ("sin(x * t)", math.nan),
        ("cos(2 * pi * t) * (floor(t) > 50) * mod(t * t, 2)", math.nan),
    ],
)
def test_the_least_period(forcing, expected):
    assert period(forcing)[0] == pytest.approx(expected, rel=1e-14, nan_ok=True)


def test_a_term_that_is_switched_off_plays_no_part():
    assert period("a * sin(t) + mod(t, 7)", a=(0.0, 1.0)) == pytest.approx([7, math.nan], nan_ok=True)


def test_a_stated_period_holds_if_the_equations_repeat_after_it():
    assert period("sin(2 * pi * t)", "period = 3") == 3
    assert period("sin(t)", "period = 6.2832") == 6.2832
    assert period("sin(2 * pi * t)", "period = 1.3") == 1


def test_whole_intervals_give_their_least_common_multiple_in_any_unit():
    random = np.random.default_rng(0)
    for first, second in random.integers(2, 366, (20, 2)):
        units = 10 ** random.uniform(-4, 4, 8)
        found = period(f"cos(2 * pi * t / ({first} * a)) + (mod(t, {second} * a) < a)", a=units)
        assert found == pytest.approx(math.lcm(first, second) * units, rel=1e-12)


def test_pulses_that_do_not_fit_the_stated_period(caplog):
    """With one infected state, R0 is the mean rate of infection over the mean rate of removal."""
    intervals = np.array([300, 73, 250])
    with caplog.at_level(logging.INFO, "dengue_fast"):
        result = equilibria(SPRAYED, parameters={"interval": intervals}, workers=1)
    assert result.R0.values == pytest.approx(0.3 / (0.2 + 3 * 7 / intervals), rel=1e-7)
    assert "repeat after 21900" in caplog.text


def test_a_yearly_series_with_rounds_every_four_weeks():
    """Over 112 years, each phase of the rounds meets each phase of the year. The value is by quadrature."""
    assert pytest.approx(2.646992, rel=1e-6) == analyze(ROUNDS).R0


def test_a_period_over_which_infection_would_overflow():
    """Hosts and vectors infect each other at one rate, and die at another. So their sum grows as one state would."""
    model = """
        name = "pair"
        infected = ["I", "V"]
        [definitions]
        bites = "4 * (1 + 0.5 * cos(2 * pi * t / 365.25))"
        [equations]
        S = "1 - S"
        I = "bites * S * V - 0.2 * I"
        V = "bites * S * I - 0.2 * V"
        [initial]
        S = 1
        [events.spraying]
        at = 0
        every = 28
        set = { I = "I / 100", V = "V / 100" }
        """
    assert pytest.approx(4 / (0.2 + math.log(100) / 28), rel=1e-7) == analyze(model).R0


def test_cycles_without_a_short_common_multiple_are_named():
    named = r"the series 'beta' repeats every 365.25, and events.round repeats every 28.013"
    assert named in str(analyze(ROUNDS, parameters={"interval": 28.013}))
    with pytest.raises(InputError, match=named):
        basins(ROUNDS, parameters={"interval": 28.013})
