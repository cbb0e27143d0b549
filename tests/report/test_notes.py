"""What a report says about slips in a model, and about advice that does not hold."""

import re

import numpy as np
import pytest
from scipy.optimize import fsolve

from dengue_fast import analyze
from support import OPEN_SIR, Independent

TWO_INFECTIONS = """
name = "two_infections"
time_unit = "year"
infected = ["I_P", "I_S", "V"]

[parameters]
mu = "1/65"
gamma = 52
alpha = 2
beta = 104
nu = 36.5
theta = 73
phi = 2.6
N = 1000
M = 10000

[equations]
S = "mu*(N - S) - beta*S*V/M"
I_P = "beta*S*V/M - (gamma + mu)*I_P"
R_P = "gamma*I_P - (alpha + mu)*R_P"
S_P = "alpha*R_P - beta*S_P*V/M - mu*S_P"
I_S = "beta*S_P*V/M - (gamma + mu)*I_S"
R = "gamma*I_S - mu*R"
U = "nu*M - theta*U*(I_P + phi*I_S)/N - nu*U"
V = "theta*U*(I_P + phi*I_S)/N - nu*V"

[initial]
S = "N - 1"
I_P = 1
U = "M"

[region]
people = { states = ["S", "I_P", "R_P", "S_P", "I_S", "R"], total = "N" }
mosquitoes = { states = ["U", "V"], total = "M" }
"""
SUBLINEAR = OPEN_SIR.replace("S * I / N", "S * I^p / N").replace("[equations]", "p = 0.8\n[equations]")


def test_advice_about_a_fold_is_given_where_the_branch_is_stable():
    assert "A control must go that far" in str(analyze("therapeutic_vaccine", "bistable", threshold="C_HV"))


def test_an_unstable_branch_gets_its_hopf_point_and_no_advice():
    report = analyze(TWO_INFECTIONS, threshold="beta")
    text, end = str(report), report.threshold.end
    assert (end.kind, end.R0, report.threshold.fold.value) == ("homoclinic", 1, pytest.approx(20.95084))  # By AUTO.
    assert "A control must go that far" not in text
    hopf = float(re.search(r"Hopf bifurcation at beta = ([\d.]+)", text)[1])

    def growth(beta):
        model = Independent(TWO_INFECTIONS, beta=beta)
        guess = analyze(TWO_INFECTIONS, parameters={"beta": beta}).equilibria[-1].state
        rest = fsolve(lambda y: model.rhs(0, y), list(guess.values()), xtol=1e-13)
        return np.linalg.eigvals(model.jacobian(rest)).real.max()

    assert growth(hopf * 0.9999) > 0 > growth(hopf * 1.0001)


@pytest.mark.parametrize(("recovery", "noted"), [("gamma * I", False), ("gamma * S", True)])
def test_a_total_that_the_equations_do_not_keep(recovery, noted):
    model = OPEN_SIR.replace("at_most", "total").replace('R = "gamma * I', f'R = "{recovery}')
    assert any("S + I + R has the total 1" in note for note in analyze(model).notes) == noted


def test_an_incidence_with_an_infinite_slope():
    assert "any infection spreads" in str(analyze(SUBLINEAR))
    assert pytest.approx(2) == analyze(SUBLINEAR, parameters={"p": 1}).R0
