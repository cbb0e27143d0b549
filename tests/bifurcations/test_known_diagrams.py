"""Diagrams whose bifurcations are known in closed form."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

from diagram_support import diagram, flags, model_text, points
from support import LORENZ, OPEN_SIR, SIR

# In polar coordinates r' = r (s + a p + q p^2 + b r^2 + c r^4), and the angle turns at the rate 1.
CIRCLES = model_text(
    {"x": "growth * x - y", "y": "growth * y + x"},
    {name: {"value": 0, "min": -10} for name in "pqsabc"},
    {"x": 1, "y": 0.5},
    definitions={"u": "x^2 + y^2", "growth": "s + p * a + q * p^2 + b * u + c * u^2"},
)
TWO_STRAINS = model_text(
    {"S": "mu - S * (b1 * I + b2 * J) - mu * S", "I": "b1 * S * I - I", "J": "b2 * S * J - J"},
    {"b1": 2, "b2": 3, "mu": 0.1},
    {"S": 0.9, "I": 0.01, "J": 0.01},
    infected=["I", "J"],
)
# Wang (2006): treatment is in proportion to the cases, up to a capacity.
CAPACITY = model_text(
    {"S": "A - d * S - k * S * I", "I": "k * S * I - (d + g) * I - r * min(I, I0)"},
    {"A": 10, "d": 0.1, "k": 0.01, "g": 0.4, "r": 1, "I0": 2},
    {"S": 90, "I": 5},
    infected=["I"],
)
PULSES = model_text(
    {"S": "mu - beta * S * I - mu * S", "I": "beta * S * I - (gamma + mu) * I", "R": "gamma * I - mu * R"},
    {"beta": 5, "gamma": 1, "mu": 0.2, "p": 0.8, "T": 2},
    {"S": 0.6, "I": 0.01, "R": 0.39},
    infected=["I"],
    events={"campaign": {"at": 0, "every": "T", "set": {"S": "(1 - p) * S", "R": "R + p * S"}}},
)


def assert_points(result, *expected, rel=1e-7):
    found = points(result)
    assert [(point.kind, point.criticality) for point in found] == [(kind, side) for kind, _, side in expected]
    assert [point.value for point in found] == pytest.approx([value for _, value, _ in expected], rel=rel, abs=1e-9)


def test_a_subcritical_hopf_point_and_the_fold_of_its_cycles():
    result = diagram(CIRCLES, "p", (-1, 1), parameters={"a": 1, "b": 1, "c": -1}, at=[-0.16])
    assert_points(result, ("cycle_fold", -0.25, "none"), ("hopf", 0, "subcritical"))
    assert result.bifurcation_period[:2].to_numpy() == pytest.approx(2 * np.pi)
    there = ((result.branch_value == -0.16) & result.branch_period.notnull()).to_numpy()
    radii = dict(zip(result.branch_stable.to_numpy()[there], result.branch_x_max.to_numpy()[there]))
    assert radii == pytest.approx({False: math.sqrt(0.2), True: math.sqrt(0.8)}, rel=1e-4)


def test_a_closed_branch_of_cycles_that_touches_no_other_is_found():
    """The cycles lie on the circle p^2 + (r^2 - 1)^2 = 1/4."""
    result = diagram(CIRCLES, "p", (-1, 1), parameters={"s": -0.75, "q": -1, "b": 2, "c": -1})
    assert_points(result, ("cycle_fold", -0.5, "none"), ("cycle_fold", 0.5, "none"))
    assert (flags(result.branch_end), flags(result.diagram_status)) == (["range", "closed"], ["complete"])


def test_two_hopf_points_within_one_step_are_told_apart_and_joined_once():
    width = 1e-3
    result = diagram(CIRCLES, "p", (-1, 1.3), parameters={"s": width**2, "q": -1, "b": -1})
    assert_points(result, ("hopf", -width, "supercritical"), ("hopf", width, "supercritical"), rel=1e-5)
    assert flags(result.branch_end) == ["range", "bifurcation"]


def test_the_lorenz_equations():
    result = diagram(LORENZ, "rho", (0.5, 30), cycles=False)
    assert_points(result, ("pitchfork", 1, "supercritical"), ("hopf", 470 / 19, "subcritical"))


def test_two_strains_exchange_along_a_line_of_equilibria():
    result = diagram(TWO_STRAINS, "b1", (0.5, 5), cycles=False)
    assert_points(result, ("transcritical", 1, "forward"), ("transcritical", 3, "none"))
    assert flags(result.branch_end).count("bifurcation") == 1 and result.diagram_status == 0


def test_a_total_that_follows_the_parameter():
    closed = SIR.replace("beta * S * I / N", "beta * S * I / 1000")
    result = diagram(closed, "N", (10, 2000), parameters={"beta": 0.5, "gamma": 0.25, "waning": 0.1}, cycles=False)
    assert_points(result, ("transcritical", 500, "forward"))
    total = result.branch_S_max + result.branch_I_max + result.branch_R_max
    assert float(abs(total / result.branch_value - 1).max()) < 1e-9


def test_a_range_that_ends_where_the_equilibria_form_a_line():
    result = diagram(OPEN_SIR, "mu", (0, 1), parameters={"beta": 0.5, "gamma": 0.2}, cycles=False)
    assert_points(result, ("transcritical", 0.3, "forward"))
    assert result.diagram_status == 0
    r0 = 0.5 / (0.2 + result.branch_value)
    assert float(abs(result.branch_R0 / r0 - 1).max()) < 1e-9


def test_a_branch_goes_on_beyond_a_kink():
    """Above the capacity, k (A - r I0 - (d + g) I) I = d ((d + g) I + r I0), whose two roots meet at a fold."""
    fold = brentq(lambda k: (8 * k - 0.05) ** 2 - 4 * 0.5 * k * 0.2, 0.01, 0.1)
    result = diagram(CAPACITY, "k", (0.002, 0.03), cycles=False)
    found = {point.kind: [p.value for p in points(result) if p.kind == point.kind] for point in points(result)}
    assert found["transcritical"] == pytest.approx([0.015])
    assert found["fold"] == pytest.approx([fold, 0.01 * 1.5 / 0.7], rel=1e-7)  # The second is at the kink itself.


def test_a_branch_that_meets_a_jump_says_so():
    halved = TWO_STRAINS.replace("b1 * S * I", "b1 * S * I * w").replace("b1 * I +", "b1 * I * w +")
    text = halved + '[definitions]\nw = "where(I > 0.05, 0.5, 1)"\n'
    result = diagram(text, "b1", (0.5, 8), parameters={"b2": 0.1}, cycles=False)
    assert flags(result.diagram_status) == ["jumps"] and flags(result.branch_end).count("jump") == 2
    assert_points(result, ("transcritical", 1, "forward"))


def test_pulses_whose_period_is_the_parameter():
    """Infection invades once the mean of the susceptible share is (gamma + mu) / beta (Shulgin et al. 1998)."""

    def excess(period, mu=0.2, p=0.8):
        kept = math.exp(-mu * period)
        return 1 - p * (1 - kept) / (mu * period * (1 - (1 - p) * kept)) - 1.2 / 5

    result = diagram(PULSES, "T", (0.5, 4), checks=6, starts=4)
    assert_points(result, ("transcritical", brentq(excess, 0.5, 4), "forward"))
    assert result.diagram_status == 0 and result.bifurcation_R0[0] == pytest.approx(1, rel=1e-4)


def test_cycles_that_cross_a_kink_have_no_false_points():
    """A cycle in the plane has one multiplier, so it can only fold. Here that multiplier reaches e^45."""
    result = diagram(CAPACITY, "k", (0.017, 0.023), checks=6)
    of_cycles = [point.kind for point in points(result) if point.kind not in ("fold", "hopf")]
    assert (of_cycles, flags(result.diagram_status)) == (["cycle_fold", "homoclinic", "cycle_fold"], ["complete"])


def test_chaos_is_reported_by_the_peaks_that_it_visits():
    """On the Lorenz attractor every peak of z lies above the two equilibria, at rho - 1, and below 2 rho."""
    result = diagram(LORENZ, "rho", (27, 29), checks=6, starts=1)
    assert flags(result.motion_kind) == ["irregular"] * 6 and not points(result)
    peaks, rho = result.motion_z_max, result.motion_value
    assert (peaks.count("visit") > 50).all() and (peaks.std("visit") > 1).all()
    assert (peaks.min("visit") > rho - 1).all() and (peaks.max("visit") < 2 * rho).all()
