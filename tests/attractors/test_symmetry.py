"""Attractors that are mirror images, that go round several bands, or that rounding would hide."""

import numpy as np
import pytest
from scipy import stats

from dengue_fast import basins
from support import names

# Two oscillators on the unit circle. The second's lead, psi, obeys psi' = sin 2 psi, and so ends at 90 or -90 degrees.
LEAD_OR_LAG = """name = "lead_or_lag"
initial = { x = 1 }
[definitions]
pace = "2 + 2 * (x * u + y * v) * (x * v - y * u)"
[equations]
x = "(1 - x^2 - y^2) * x - 2 * y"
y = "(1 - x^2 - y^2) * y + 2 * x"
u = "(1 - u^2 - v^2) * u - pace * v"
v = "(1 - u^2 - v^2) * v + pace * u"
"""
# Lorenz's chaos, beside an oscillator that locks to twice the period of the forcing, in either of two phases.
BANDS = """name = "bands"
period = 1
initial = { x = 1, p = 1 }
[equations]
x = "10 * (y - x)"
y = "x * (28 - z) - y"
z = "x * y - 8 / 3 * z"
p = "(1 - p^2 - q^2) * p - pi * q + (p * cos(2 * pi * t) + q * sin(2 * pi * t)) / 2"
q = "(1 - p^2 - q^2) * q + pi * p + (p * sin(2 * pi * t) - q * cos(2 * pi * t)) / 2"
"""
# The difference d falls by hundreds of e-folds while the coupling k fades. Then it grows back, to 1 or -1.
FADING_COUPLING = """name = "fading_coupling"
initial = { x = 3, y = 2, k = 20 }
definitions = { d = "(x - y) / 2", parting = "(1 - k) * d - d^3", mean = "(x + y) / 2" }
equations = { x = "2 - mean + parting", y = "2 - mean - parting", k = "-k / 20" }
"""
# Where v ends at 1, p falls by 800 e-folds up to the time 40, and regains them by 80. Where it ends at 0, p dies out.
LATE_RETURN = """name = "late_return"
period = 1
initial = { p = 1, c = 0, v = 1, z = 1 }
[equations]
p = "p * (20 * v * tanh(50 * (c - 0.8)) - 20 * (1 - v) - p)"
c = "0.02 * (1 - c^40)"
v = "50 * v * (1 - v) * (v - 0.5)"
z = "2 - z + cos(2 * pi * t)"
"""


def attractors(result):
    return result.dropna("attractor", subset=["basin_fraction"])


def test_cycles_that_differ_only_in_the_order_of_their_peaks_are_told_apart():
    result = basins(LEAD_OR_LAG, initial={"u": stats.uniform(-1, 2), "v": stats.uniform(-1, 2)}, samples=32)
    found = attractors(result)
    assert found.attractor_period.values == pytest.approx([np.pi, np.pi])
    lead = np.sign(found.attractor_x * found.attractor_v - found.attractor_y * found.attractor_u).values
    assert lead[result.attractor_id].tolist() == np.sign(result.initial_v).values.tolist()


def test_chaos_that_goes_round_two_bands_is_listed_once():
    found = attractors(basins(BANDS, initial={"p": np.linspace(-1, 1, 6)}))
    assert names(found.attractor_kind) == ["irregular"]


def test_states_that_rounding_has_made_equal_part_again_and_the_run_says_that_their_side_is_noise():
    result = basins(FADING_COUPLING, initial={"x": np.linspace(2.1, 3, 32)}, t_end=2000)
    assert set(names(result.outcome)) == {"equilibrium"}
    assert attractors(result).attractor_x.values == pytest.approx([1, 3])
    assert result.sensitive_fraction > 0.1


def test_a_start_that_is_symmetric_stays_so():
    assert names(basins(FADING_COUPLING, initial={"x": 2.5, "y": 2.5}, t_end=2000).outcome) == "undecided"


def test_a_population_that_seemed_gone_returns_no_sooner_than_it_should():
    result = basins(LATE_RETURN, initial={"v": np.linspace(0.05, 0.95, 32)})
    returns = result.initial_v > 0.5
    assert (result.attractor_p[result.attractor_id] > 1).values.tolist() == returns.values.tolist()
    assert result.settling_time[returns].min() > 79
