import pytest

from dengue_fast import InputError, analyze
from support import OPEN_SIR

EQUATION_24 = """sqrt(
    phi_h * phi_v * b^2 * beta_v * Lambda_v * beta_h * b * Lambda_h * (omega + mu_h + psi * upsilon)
    / (mu_v^2 * (phi_h + mu_h) * (mu_h + delta + gamma_h) * (mu_v + phi_v))
    / ((omega + mu_h) * (upsilon + mu_h) - omega * upsilon)
)"""


def test_the_stray_factor_in_equation_24_of_the_vaccination_paper():
    found = analyze("preventive_vaccine", check_R0=EQUATION_24).R0_check
    assert (found.agrees, found.relation, found.same_threshold) == ("neither", "R0 * sqrt(b)", False)
    assert found.formula / found.R0 == pytest.approx(found.point["b"] ** 0.5)
    assert analyze("preventive_vaccine", check_R0=EQUATION_24.replace("b^2", "b")).R0_check.agrees == "R0"


@pytest.mark.parametrize(
    ("formula", "agrees", "same_threshold"),
    [
        ("beta / (gamma + mu)", "R0", True),
        ("beta * S / N / (gamma + mu)", "R0", True),
        ("(beta / (gamma + mu))^2", "R0_squared", True),
        ("(beta - mu) / gamma", "neither", True),
        ("beta / gamma", "neither", False),
        ("beta * N / (gamma + mu)", "neither", False),  # Right at the model's own N = 1.
        ("1.0001 * beta / (gamma + mu)", "neither", False),
        ("sqrt(-beta)", "neither", False),
    ],
)
def test_verdicts(formula, agrees, same_threshold):
    found = analyze(OPEN_SIR, check_R0=formula).R0_check
    assert (found.agrees, found.same_threshold) == (agrees, same_threshold)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("bta / gamma", "Did you mean 'beta'"),
        ("beta * t", "depends on t"),
        ("beta.real", "unexpected"),
        ("", "missing"),
    ],
)
def test_a_formula_is_only_arithmetic(formula, words):
    with pytest.raises(InputError, match=words):
        analyze(OPEN_SIR, check_R0=formula)
