import json
import math

import numpy as np
import pytest

from dengue_fast import InputError, analyze
from dengue_fast._epidemic.consistency import doubts
from dengue_fast._loading.loading import find_model
from support import DATA, LORENZ, OPEN_SIR, SIR, Independent

MALARIA = DATA / "malaria.toml"


def test_the_numbers_of_the_therapeutic_paper():
    assert [round(analyze("therapeutic_vaccine", preset).R0, 4) for preset in (None, "endemic")] == [0.7433, 1.0030]


def test_equation_23_of_the_vaccination_paper():
    assert pytest.approx(0.00476325, rel=1e-6) == analyze("preventive_vaccine").R0


def test_table_1_of_the_treatment_paper():
    table = {"B": 1, "eta_A": 0.51185, "beta_hm": 0.5, "k": 0.5, "beta_mh": 0.5, "phi": 0.02133, "mu_h": -0.00005}
    table |= {"mu_A": -0.01185, "eta_h": -0.49995, "mu_m": -1.02133, "delta_h": 0, "N_h": 0}
    assert analyze("treatment").sensitivity == pytest.approx(table, abs=5e-6)


def test_a_backward_bifurcation_and_its_fold():
    found = analyze("therapeutic_vaccine", "bistable", threshold="C_HV").threshold
    assert found.direction == "backward"
    assert (found.value, found.fold.value, found.fold.R0) == pytest.approx((0.1094122, 0.0937199, 0.856576), rel=1e-6)


@pytest.mark.parametrize(("deaths", "direction"), [(0, "forward"), (0.28, "forward"), (0.295, "backward")])
def test_the_direction_turns_at_a_death_rate_of_0_287(deaths, direction):
    found = analyze("therapeutic_vaccine", "endemic", {"delta_H": deaths}, "C_HV").threshold
    assert (found.direction, found.fold is None) == (direction, direction == "forward")


def test_thresholds_in_closed_form():
    assert analyze(OPEN_SIR, threshold="gamma").threshold.value == pytest.approx(0.45)
    waning = analyze(SIR, parameters={"waning": "1/100"}, threshold="beta").threshold
    assert (waning.value, waning.direction) == (pytest.approx(0.25), "forward")


def test_no_threshold_says_why():
    report = analyze("treatment", threshold="delta_h")
    assert math.isnan(report.threshold.value)
    assert json.loads(report.to_json())["threshold"]["value"] is None
    assert "does not pass through 1" in repr(report)


@pytest.mark.parametrize(
    ("preset", "r0", "humans", "share"), [(None, 1.126664, 578.27, 0.08038), ("high", 4.440223, 490.44, 0.15725)]
)
def test_malaria(preset, r0, humans, share):
    report = analyze(MALARIA, preset)
    (state,) = (each.state for each in report.equilibria if each.kind == "endemic")
    total = sum(state[name] for name in ("S_h", "E_h", "I_h", "R_h"))
    assert (report.R0, total, state["I_h"] / total) == pytest.approx((r0, humans, share), rel=1e-4)
    assert len(report.equilibria) == 3
    assert not report.notes


def test_the_published_indices_for_malaria():
    table = {"sigma_v": 0.76, "beta_hv": 0.5, "psi_v": -0.46, "gamma_h": -0.43, "nu_v": 0.31, "mu_2v": -0.26}
    assert {name: round(analyze(MALARIA).sensitivity[name], 2) for name in table} == table


@pytest.mark.parametrize(
    ("model", "r0", "averaged"), [(DATA / "chikungunya.toml", 1.8409, 1.9666), ("two_vectors", 2.091972, 2.091389)]
)
def test_periodic_and_averaged_r0(model, r0, averaged):
    report = analyze(model)
    assert (report.R0, report.R0_averaged) == pytest.approx((r0, averaged), rel=2e-5)
    assert report.equilibria == []


def test_r0_with_a_seasonal_disease_free_state():
    model = OPEN_SIR.replace('"mu * N -', '"mu * N * (1 + sin(t)) -').replace(
        "[parameters]", 'period = "2 * pi"\n[parameters]'
    )
    report = analyze(model)  # With one infected state, R0 is that of the averaged rates.
    assert (report.R0, report.R0_averaged) == pytest.approx((2, 2), rel=1e-6)
    assert report.disease_free["S"] == pytest.approx(1 - 0.05 / (1 + 0.05**2), rel=1e-6)


def test_the_algebraic_tests_agree_with_the_eigenvalues():
    for each in (*analyze(LORENZ).equilibria, *analyze(LORENZ, parameters={"rho": 10}).equilibria):
        assert each.routh_hurwitz["stable"] == each.compound_test["stable"] == each.stable
        sums = np.array(each.eigenvalues) + np.roll(each.eigenvalues, 1)
        assert each.compound_test["compound_determinant"] == pytest.approx(sums.prod().real)
    endemic = analyze("treatment").equilibria[-1]
    jacobian = Independent("treatment").jacobian(np.array(list(endemic.state.values())))
    assert endemic.routh_hurwitz["coefficients"] == pytest.approx(np.poly(jacobian), rel=1e-6, abs=0)


def test_a_closed_population_names_the_state_used():
    report = analyze(SIR.replace('[disease_free]\nS = "N"\n', ""), parameters={"S": 800})
    assert pytest.approx(2 * 801 / 1000) == report.R0
    assert "not unique. The one used is S = 801" in repr(report)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ('I = "2 * beta * S * I / N"', "is not the term in equations.I"),
        ('I = "beta * S * I"', "is not in infection.I"),
        ('I = "-beta * S * I / N"', "is negative"),
        ('I = "beta * S"', "is not 0 without infection"),
        ("I = 0", "is not in infection.I"),
        ('R = "gamma * I"', "R arises from I"),
    ],
)
def test_an_inconsistent_infection_table_is_reported(term, message):
    report = analyze(OPEN_SIR.replace('[infection]\nI = "beta * S * I / N"', f"[infection]\n{term}"))
    assert message in " ".join(report.notes)


def test_bad_names():
    with pytest.raises(InputError, match="Did you mean 'beta'"):
        analyze(SIR, threshold="bta")
    with pytest.raises(InputError, match="gamma cannot be -1"):
        analyze(SIR, parameters={"gamma": "-1"})
    with pytest.raises(InputError, match=r"\[infection\]"):
        analyze(LORENZ, threshold="rho")


def test_a_closed_population_has_no_false_fold():
    report = analyze(SIR.replace('[disease_free]\nS = "N"\n', ""), parameters={"waning": 0.1}, threshold="beta")
    assert report.threshold.value == pytest.approx(0.25)
    assert (report.threshold.direction, report.threshold.fold) == ("forward", None)


def test_reinfection_of_the_infected_is_no_missing_inflow():
    """Tuberculosis, after Feng, Castillo-Chavez and Capurro (2000): an outflow that S dilutes through N."""
    model = """name = "tb"
    parameters.beta = 8
    definitions.force = "beta * I / (S + E + I)"
    infection = { E = "force * S", I = 0 }
    initial.S = 1
    [equations]
    S = "0.016 - force * S - 0.016 * S"
    E = "force * S - 0.4 * force * E - 0.021 * E"
    I = "0.4 * force * E + 0.005 * E - 2 * I"
    """
    assert doubts(find_model(model)) == []


def test_a_small_colony_above_its_allee_threshold_is_not_taken_for_extinct():
    model = """name = "allee"
    equations = { S = "0.1 * S * (S / 1000 - 1) * (1 - S / 1e4) - 1e-4 * S * I", I = "1e-4 * S * I - 0.2 * I" }
    infection.I = "1e-4 * S * I"
    """
    for start, r0 in ((900, 0), (1100, 5), (2000, 5), (5000, 5), (20_000, 5)):
        report = analyze(model, parameters={"S": start})
        assert pytest.approx(r0) == report.R0
        assert [each.state["S"] for each in report.equilibria] == pytest.approx([10_000, 1000, 0, 2000])
