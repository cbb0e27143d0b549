"""Rt uses the rates as they are. It is R0 without infection, and 1 at an endemic equilibrium."""

import numpy as np
import pytest
from scipy.optimize import brentq

from dengue_fast._epidemic.effective import effective_number
from dengue_fast._loading.loading import find_model
from support import REFERENCE

SIR = """
name = "sir"
[parameters]
p = 0.8
[definitions]
incidence = "{incidence}"
[equations]
S = "0.01 - incidence - 0.01 * S"
I = "incidence - {removal}"
[infection]
I = "incidence"
"""
# Each expression of the model, beside the same in Python.
INCIDENCES = {
    "where(I > 0.01, 0.05, 0.5) * S * I": lambda s, i: (0.05 if i > 0.01 else 0.5) * s * i,
    "0.5 * S * I / (1 + 30 * I)": lambda s, i: 0.5 * s * i / (1 + 30 * i),
    "0.5 * exp(-20 * I) * S * max(0, I)": lambda s, i: 0.5 * np.exp(-20 * i) * s * i,
    "S * (1 - exp(-0.5 * I))": lambda s, i: -s * np.expm1(-0.5 * i),
    "0.5 * S * I^p / (S + I)": lambda s, i: 0.5 * s * i**0.8 / (s + i),
    "S * min(0.5 * I, 0.01) + S * I * I": lambda s, i: s * min(0.5 * i, 0.01) + s * i * i,
}
REMOVALS = {
    "0.11 * I": lambda i: 0.11 * i,
    "0.1 * I - min(0.2 * I, 0.001)": lambda i: 0.1 * i + min(0.2 * i, 0.001),
    "0.1 * I - where(I > 0.02, 0.001, 0)": lambda i: 0.1 * i + 0.001 * (i > 0.02),
}


@pytest.mark.parametrize("incidence", INCIDENCES)
@pytest.mark.parametrize("removal", REMOVALS)
def test_with_one_infected_state_it_is_incidence_over_removal(incidence, removal):
    model = find_model(SIR.format(incidence=incidence, removal=removal))
    y = np.array([[0.95, 0.5, 0.7, 0.9, 0.9], [0.05, 0.3, 1e-3, 1e-9, 1e-30]])
    expected = [INCIDENCES[incidence](s, i) / REMOVALS[removal](i) for s, i in y.T]
    assert effective_number(model, y, model.parameters) == pytest.approx(expected, rel=1e-7)


def test_without_infection_it_is_r0():
    model = find_model(SIR.format(incidence="0.5 * exp(-20 * I) * S * max(0, I)", removal="0.1 * I"))
    assert effective_number(model, np.array([[1.0], [0.0]]), model.parameters) == pytest.approx(5)


def test_imported_cases_are_no_part_of_it():
    model = find_model(SIR.format(incidence="0.5 * S * (I + 0.01)", removal="0.1 * I"))
    assert effective_number(model, np.array([[0.8], [0.02]]), model.parameters) == pytest.approx(4)


def test_it_is_1_at_the_endemic_equilibria_of_the_papers():
    checked = 0
    for case in REFERENCE:
        model = find_model(case["model"]).with_preset(case.get("preset"))
        for equilibrium in case.get("equilibria", []):
            y = np.array([[equilibrium["state"][state]] for state in model.states])
            if y[model.infected].all():
                assert effective_number(model, y, model.parameters) == pytest.approx(1, rel=1e-6)
                checked += 1
    assert checked >= 4


def test_it_is_1_where_two_strains_coexist_by_superinfection():
    model = find_model("""
        name = "superinfection"
        [equations]
        S = "0.1 - S * (A + 0.3 * B) - 0.1 * S"
        A = "S * A - 0.1 * A - 0.2 * A * B"
        B = "0.3 * S * B + 0.2 * A * B - 0.1 * B"
        [infection]
        A = "S * A"
        B = "0.3 * S * B + 0.2 * A * B"
        """)
    s = brentq(lambda s: s + (0.1 - 0.3 * s) / 0.2 + (s - 0.1) / 0.2 - 1, 0, 1)
    y = np.array([[s], [(0.1 - 0.3 * s) / 0.2], [(s - 0.1) / 0.2]])
    assert (y > 0).all() and effective_number(model, y, {}) == pytest.approx(1)
