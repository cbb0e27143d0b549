import json
import math
import re
import subprocess
import sys

import numpy as np
import pytest

from dengue_fast import InputError, analyze
from dengue_fast._formulas import deriving
from support import LORENZ, OPEN_SIR, SIR, cli


def model(infected, values, **rates):
    lines = ['name = "test"', f"infected = {json.dumps(infected.split())}", "[parameters]"]
    lines += [*(f"{name} = {value}" for name, value in values.items()), "[equations]"]
    lines += [*(f'{state} = "{rate}"' for state, rate in rates.items()), "[initial]"]
    return "\n".join([*lines, *(f"{state} = 0.1" for state in rates)])


def evaluated(formula, values):
    return eval(formula.replace("^", "**"), {"sqrt": math.sqrt, "exp": math.exp}, dict(values))


def assert_same(found, expected, parameters):
    """Compare two formulas at points of our own choosing, by Python's own parser."""
    draw = np.random.default_rng(0)
    for _ in range(5):
        values = {name: value * draw.uniform(0.9, 1.1) for name, value in parameters.items()}
        assert evaluated(found, values) == pytest.approx(evaluated(expected, values), rel=1e-12)


@pytest.mark.parametrize(("text", "r0"), [(SIR, "beta / gamma"), (OPEN_SIR, "beta / (gamma + mu)")])
def test_sir(text, r0):
    found = analyze(text, formulas=True).formulas
    assert (found.R0, found.disease_free, found.F) == (r0, {"S": "N", "I": "0", "R": "0"}, [["beta"]])


def test_equation_23_of_the_vaccination_paper():
    report = analyze("preventive_vaccine", formulas=True)
    q1 = (
        "beta_h * b * Lambda_h * (omega + mu_h + psi * upsilon) / ((omega + mu_h) * (upsilon + mu_h) - omega * upsilon)"
    )
    below = "mu_v * (phi_h + mu_h) * (mu_h + delta + gamma_h) * (mu_v + phi_v)"
    square = f"phi_h * phi_v * {q1} * beta_v * b * Lambda_v / mu_v / ({below})"
    assert_same(report.formulas.R0, f"sqrt({square})", report.parameters)
    assert_same(report.formulas.R0_squared, square, report.parameters)
    assert re.search(r"\n  k\d = phi_h \+ mu_h\n", repr(report))
    assert r"\begin{pmatrix}" in report._repr_markdown_()
    assert report.formulas.R0_latex.startswith(r"\sqrt{\frac{")


def test_the_therapeutic_vaccine_by_following_one_infection():
    """A human passes from E to I, and then to and fro between I and V. Rabiu and Akinyemi (2016) print 0.7433."""
    leaves_e, leaves_v = "(mu_H + sigma_H)", "(mu_H + alpha_H + omega_H)"
    time_in_i = f"sigma_H / {leaves_e} / (mu_H + eta_H + delta_H + tau_H - eta_H * omega_H / {leaves_v})"
    human_days = f"(phi_H / {leaves_e} + {time_in_i} * (1 + theta * phi_H * eta_H / {leaves_v}))"
    mosquito_days = "(phi_V + sigma_V / (mu_V + delta_V)) / (mu_V + sigma_V)"
    r0 = f"sqrt(C_HV^2 * (pi_V / mu_V) / (pi_H / mu_H) * {human_days} * {mosquito_days})"
    report = analyze("therapeutic_vaccine", formulas=True)
    assert evaluated(r0, report.parameters) == pytest.approx(0.7433, abs=5e-5)
    assert_same(report.formulas.R0, r0, report.parameters | {"delta_V": 0.01})


def test_the_treatment_model_from_its_mosquito_population():
    """Without infection, S_m = eta_A A_m / mu_m, and the larvae balance. This gives R0 = 3.562124 at the defaults."""
    mosquitoes = "k * N_h * (eta_A * phi - mu_m * (eta_A + mu_A)) / (phi * mu_m)"
    r0 = f"sqrt(B * beta_mh / mu_m * B * beta_hm * {mosquitoes} / N_h / (mu_h + eta_h))"
    report = analyze("treatment", formulas=True)
    assert evaluated(r0, report.parameters) == pytest.approx(3.562124, abs=5e-7)
    assert_same(report.formulas.R0, r0, report.parameters)
    assert_same(report.formulas.disease_free["S_m"], mosquitoes, report.parameters)


def test_each_of_two_vectors_has_the_number_of_ross_and_macdonald():
    humans = "kappa * N_h / (mu_d + mu_h)"
    numbers = [
        f"sqrt(omega_{x} * {humans} / mu_v{x} * beta_v{x} * Q_{x} / mu_v{x} / (mu_d + mu_h + alpha_h{x}))" for x in "ab"
    ]
    report = analyze("two_vectors", "unforced", formulas=True)
    assert [evaluated(number, report.parameters) for number in numbers] == pytest.approx([2.091389, 1.568541], abs=5e-7)
    for strain, number in zip(report.formulas.strains, numbers, strict=True):
        assert_same(strain.R0, number, report.parameters)
    assert_same(report.formulas.R0, f"max({', '.join(numbers)})", report.parameters)


def test_each_strain_has_a_number_and_names_are_only_names():
    values = {"E": 2, "S": 3, "gamma": 0.5, "lambda": 1.5}
    text = model("I J", values, N="1 - N - E * N * I - S * N * J", I="E * N * I - gamma * I", J="(S * N - lambda) * J")
    found = analyze(text, formulas=True).formulas
    assert [(each.states, each.R0) for each in found.strains] == [(["I"], "E / gamma"), (["J"], "S / lambda")]
    assert found.R0 == "max(E / gamma, S / lambda)"


def test_two_routes_give_the_root_of_a_quadratic():
    rates = {"S": "1 - S - S * (a * I + b * J)", "I": "S * (a * I + b * J) - g * I"}
    report = analyze(
        model("I J", {"a": 1, "b": 2, "c": 3, "g": 4}, **rates, M="1 - M - c * M * I", J="c * M * I - J"), formulas=True
    )
    assert_same(report.formulas.R0, "(a / g + sqrt(a^2 / g^2 + 4 * b * c / g)) / 2", report.parameters)
    assert report.formulas.R0_squared is None


def test_births_that_equal_deaths_and_a_counter():
    rates = {"S": "b * (S + I) - mu * S - a * S^p * I + g * I", "I": "a * S^p * I - (g + mu) * I", "C": "a * S^p * I"}
    text = model("I", {"b": 0.1, "mu": 0.1, "a": 2, "g": 1, "p": 1.5}, **rates).replace("= 0.1\nI = 0.1", "= 1\nI = 0")
    report = analyze(text, formulas=True)
    assert report.formulas.R0 == "a / (mu + g)"
    assert "hold only where b = 0.1; mu = 0.1" in report.notes[-1]


@pytest.mark.parametrize(
    ("rate", "events"),
    [
        ("b * where(t < T, 1, c)", ""),
        ("b * (c + (1 - c) * exp(-t / T))", ""),
        (
            "b",
            '\n[events.ease]\nat = "40 * T"\nset = { b = "2 * b" }\n[events.cut]\nat = "T"\nset = { b = "c * b / 2" }',
        ),
    ],
)
def test_formulas_are_those_of_the_final_equations(rate, events):
    rates = {"S": f"1 - S - {rate} * S * I", "I": f"{rate} * S * I - g * I"}
    report = analyze(
        model("I", {"b": 3, "c": 0.2, "g": 1.5, "T": 9}, **rates) + events, formulas=True, check_R0="b / g"
    )
    assert (report.formulas.R0, report.R0_check.agrees) == ("b * c / g", "neither")
    assert "The formula is R0 at time 0" in repr(report)


def test_where_there_is_no_closed_form_it_says_so():
    report = analyze(model("I", {"a": 2, "b": 3}, S="exp(-a * S) - S - b * S * I", I="b * S * I - I"), formulas=True)
    assert json.loads(report.to_json())["formulas"]["R0"] is None
    assert "No closed form was found for the disease-free value of S" in repr(report)
    assert "periodic R0 has no closed form" in repr(analyze("two_vectors", formulas=True))
    with pytest.raises(InputError, match="a formula needs R0"):
        analyze(LORENZ, formulas=True)


def test_a_wrong_formula_is_not_shown(monkeypatch):
    right = deriving.blocks
    monkeypatch.setattr(deriving, "blocks", lambda f, v: right(2 * f, v))
    report = analyze(OPEN_SIR, formulas=True)
    assert report.formulas.R0 is None
    assert "agrees with its numerical value" in report.notes[-1]


def test_algebra_that_does_not_end_is_stopped(monkeypatch):
    def endless(f, v):
        while True:
            pass

    monkeypatch.setattr(deriving, "blocks", endless)
    monkeypatch.setattr(deriving, "SECONDS", 0.3)
    assert "within 0.3 s" in analyze(OPEN_SIR, formulas=True).notes[-1]


def test_the_command():
    done = cli("analyze", OPEN_SIR, "--formulas", "--check-R0", "beta / gamma", "--json", check=True)
    found = json.loads(done.stdout)
    assert (found["formulas"]["R0_latex"], found["R0_check"]["agrees"]) == (r"\frac{\beta}{\gamma + \mu}", "neither")


def test_a_plain_analysis_imports_no_algebra():
    code = f"import sys, dengue_fast; repr(dengue_fast.analyze({OPEN_SIR!r})); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not re.search("sympy|_formulas|sbml", modules)
