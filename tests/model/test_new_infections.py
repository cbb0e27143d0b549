"""`infected = [...]`, against the terms that an author would mark."""

import tomllib

import numpy as np
import pytest
import tomli_w

from dengue_fast import InputError
from dengue_fast._loading.loading import find_model
from dengue_kernels.symbolic.graph import TIME, Formula
from support import BUILT_IN, DATA


def model(infected, **equations):
    parameters = {"b": 0.5, "g": 0.2, "s": 0.3, "p": 0.4, "m": 0.01, "N": 10}
    top = {"name": "m"} if infected is None else {"name": "m", "infected": infected}
    return tomli_w.dumps({**top, "parameters": parameters, "equations": equations})


def assert_same_terms(derived, marked):
    states = dict(zip(marked.states, np.random.default_rng(0).random((len(marked.states), 5))))
    values = {**marked.parameters, **states, TIME.name: 3.0}
    found, expected = (Formula(list(each.infection.values()))(values, 5) for each in (derived, marked))
    assert found == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("name", [*BUILT_IN, DATA / "malaria.toml", DATA / "chikungunya.toml"])
def test_published_models(name):
    marked = find_model(name)
    document = tomllib.loads(marked.text)
    assert_same_terms(find_model(tomli_w.dumps({"infected": list(document.pop("infection")), **document})), marked)


@pytest.mark.parametrize(
    ("equations", "terms", "is_choice"),
    [
        ({"S": "-b*S*I", "I": "(b*S - g)*I"}, {"I": "b*S*I"}, False),
        ({"I": "b*I*(1 - I/N) - g*I"}, {"I": "b*I*(1 - I/N)"}, False),
        ({"S": "-b*S*I/(1+I)", "E": "b*S*I/(1+I) - s*E", "I": "s*E - g*I"}, {"E": "b*S*I/(1+I)", "I": 0}, False),
        ({"S": "-S*I", "E": "p*S*I - s*E", "I": "(1-p)*S*I + s*E - g*I"}, {"E": "p*S*I", "I": "(1-p)*S*I"}, False),
        ({"S": "-b*S*I + p*b*S*I", "I": "b*S*I - p*b*S*I - g*I"}, {"I": "(1 - p)*b*S*I"}, False),
        ({"S": "-b*S*I", "I": "b*S*I - g*I + s*R", "R": "g*I - s*R"}, {"I": "b*S*I", "R": 0}, False),
        ({"S": "-S*(1 - exp(-b*I))", "I": "S*(1 - exp(-b*I)) - g*I"}, {"I": "S*(1 - exp(-b*I))"}, False),
        ({"S": "-b*S*I - m*(S + I)*S", "I": "b*S*I - m*(S + I)*I - g*I"}, {"I": "b*S*I"}, False),
        ({"S": "m - b*S*I + p*S*I", "I": "b*S*I - g*I + p*I^2"}, {"I": "b*S*I"}, False),
        ({"S": "1 - S*I", "I": "S*I - m*(S + I)*I"}, {"I": "S*I"}, False),
        ({"I": "b*I - b*I^2 - g*I"}, {"I": "b*I*(1 - I)"}, False),
        ({"I": "(b - g)*I - b*I^2/N"}, {"I": "b*I*(1 - I/N)"}, False),
        ({"I": "b*I - g*I"}, {"I": "b*I"}, True),
        ({"I": "b*V - b*V*I - g*I", "V": "b*p*I - b*p*I*V - m*V"}, {"I": "b*V*(1-I)", "V": "b*p*I*(1-V)"}, False),
        (
            {"A": "(S + (1-p)*I)*(1-A-J) - A", "J": "p*I*(1-A-J) - J", "S": "A - b*S*I", "I": "J + b*S*I - m*I"},
            {"J": 0, "I": "b*S*I"},
            True,
        ),
        ({"S": "-b*S*W", "I": "b*S*W - g*I", "W": "s*I - m*W"}, {"I": "b*S*W", "W": 0}, True),
        ({"S": "m*N - p*m*I - b*S*I", "I": "b*S*I + p*m*I - g*I"}, {"I": "b*S*I"}, True),
    ],
)
def test_forms_of_incidence(equations, terms, is_choice):
    derived = find_model(model(list(terms), **equations))
    document = tomllib.loads(derived.text) | {"infection": terms}
    del document["infected"]
    assert_same_terms(derived, find_model(tomli_w.dumps(document)))
    assert bool(derived.infection_notes) == is_choice


@pytest.mark.parametrize("bitten", ["k - k*S - k*A", "k*(1 - S - A)"])
def test_a_second_class_of_susceptibles_that_has_no_state(bitten):
    equations = {"S": "m - k*S", "I": "k*S - g*I", "A": f"{bitten} - g*A", "V": "alias - h*V - m*V"}
    definitions = '[definitions]\nk = "b*V"\nh = "b*I + p*A"\nalias = "h"\n'
    derived = find_model(model(["I", "A", "V"], **equations) + definitions)
    terms = '[infection]\nI = "k*S"\nA = "k*(1 - S - A)"\nV = "h*(1 - V)"'
    assert_same_terms(derived, find_model(model(None, **equations) + definitions + terms))


def test_terms_are_given_in_the_models_own_names():
    text = model(["I"], S="-force * S", I="force * S - g * I") + '[definitions]\nforce = "b * I / N"\n'
    assert find_model(text).derived_infection == {"I": "force * S"}


@pytest.mark.parametrize(
    ("infected", "more", "message"),
    [
        (["Z"], "", "'Z'.*unknown name"),
        ([], "", "'infected' is empty"),
        (["R"], "", "no term.*looks like new infections"),
        (["I"], "[infection]\nI = 0", "both 'infected' and"),
    ],
)
def test_refusals(infected, more, message):
    with pytest.raises(InputError, match=message):
        find_model(model(infected, S="-b*S*I", I="b*S*I - g*I", R="g*I") + more)
