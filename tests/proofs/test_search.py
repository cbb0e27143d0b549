"""The kinds of model that the search must reach. Each threshold is worked out by hand, beside the model."""

import pytest

from dengue_fast import prove

# R0 = beta * sigma / ((sigma + mu) * (gamma + mu + d)).
DISEASE_DEATHS = """
name = "seirs"
infected = ["E", "I"]
[parameters]
R0 = 2.5
beta = "R0 * 0.21 * 0.13 / 0.2"
[definitions]
incidence = "beta * S * I / (S + E + I + R)"
[equations]
S = "10 - incidence - 0.01 * S + 0.02 * R"
E = "incidence - 0.21 * E"
I = "0.2 * E - 0.13 * I"
R = "0.1 * I - 0.03 * R"
"""
# Hethcote, Ma and Liao (2002): those in quarantine meet nobody, so the denominator is a part of the population.
QUARANTINE = """
name = "siqr"
infected = ["I"]
parameters = { R0 = 2.5 }
definitions = { incidence = "R0 * 0.21 * S * I / (S + I + R)" }
[equations]
S = "3 - incidence - 0.01 * S"
I = "incidence - 0.21 * I"
Q = "0.1 * I - 0.11 * Q"
R = "0.1 * I + 0.1 * Q - 0.01 * R"
"""
# Crowding limits the larvae A, and only they replace the adults. The next-generation matrix has R0 ^ 2 = 16 b ^ 2 here,
# whatever the number of adults.
LARVAE = """
name = "larvae"
infected = ["I", "Y"]
parameters = { R0 = 2.5, b = "R0 / 4" }
definitions = { adults = "X + Y" }
[equations]
I = "b * (1 - I) * Y / adults - I / 4"
A = "6 * (1 - A / 20000) * adults - 0.4 * A"
X = "0.1 * A - b * I * X - X / 4"
Y = "b * I * X - Y / 4"
[region]
people = { states = ["I"], at_most = 1 }
"""
# The strains have R0 ^ 2 = b ^ 2 / (0.1 * 0.1) and b ^ 2 / (0.2 * 0.1), so the first excludes the second.
TWO_STRAINS = """
name = "strains"
infected = ["I1", "I2", "V1", "V2"]
parameters = { R0 = 2.5, b = "R0 / 10" }
[equations]
S = "0.001 - b * S * (V1 + V2) - 0.001 * S"
I1 = "b * S * V1 - 0.1 * I1"
I2 = "b * S * V2 - 0.2 * I2"
V1 = "b * (1 - V1 - V2) * I1 - 0.1 * V1"
V2 = "b * (1 - V1 - V2) * I2 - 0.1 * V2"
[region]
people = { states = ["S", "I1", "I2"], at_most = 1 }
vectors = { states = ["V1", "V2"], at_most = 1 }
"""


@pytest.mark.parametrize("text", [DISEASE_DEATHS, QUARANTINE, LARVAE, TWO_STRAINS], ids=lambda text: text.split('"')[1])
@pytest.mark.parametrize(("r0", "claim"), [(0.99, "dies_out"), (2.5, "endemic")])
def test_each_side_of_the_threshold_is_proved(text, r0, claim):
    assert prove(text, parameters={"R0": r0}).claim == claim


def test_the_order_of_the_states_does_not_matter():
    head, equations = DISEASE_DEATHS.split("[equations]")
    backwards = "\n".join([head, "[equations]", *reversed(equations.splitlines())])
    assert prove(backwards, parameters={"R0": 0.99}).claim == "dies_out"
    assert prove(backwards).claim == "endemic"


def test_a_search_that_runs_out_of_effort_says_how_to_raise_it():
    proof = prove("therapeutic_vaccine", "bistable", {"C_HV": 0.0875298}, effort=0.2)
    assert proof.claim is None
    assert "used up its effort of 0.2" in proof.reason
    assert "--effort" in proof.reason


def test_extinction_is_proved_not_far_below_a_fold():
    # R0 is 0.80 here, and endemic equilibria appear at 0.857.
    assert prove("therapeutic_vaccine", "bistable", {"C_HV": 0.0875298}).claim == "dies_out"
