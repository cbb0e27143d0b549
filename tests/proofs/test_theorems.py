"""What is proved for published models and for the language's features, and that nothing false is."""

import itertools
import math
import re
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from dengue_fast._loading.loading import find_model
from dengue_fast._proofs.attempts import all_equilibria, attempt
from dengue_fast._proofs.checker.limits import NotProved
from dengue_fast._proofs.checker.numbers import lower_bound
from dengue_fast._proofs.plain_models import PlainModel
from random_models import RandomModel

GALLERY = Path(__file__).parents[2] / "benchmarks" / "gallery"
SEIR = """
name = "seir"
infected = ["E", "I"]
[parameters]
beta = 0.2
sigma = "1 / 5"
gamma = "1 / 4"
mu = 0.01
N = 1000
threshold = "(sigma + mu) * (gamma + mu) / sigma"
[definitions]
incidence = "INCIDENCE"
[equations]
S = "mu * N - incidence - mu * S"
E = "incidence - (sigma + mu) * E"
I = "sigma * E - (gamma + mu) * I"
R = "gamma * I - mu * R"
cases = "incidence"
"""


def read(model, preset=None, **settings):
    is_in_gallery = "\n" not in model and (GALLERY / f"{model}.toml").exists()
    plain = PlainModel(find_model(GALLERY / f"{model}.toml" if is_in_gallery else model))
    return plain, plain.preset_values(preset) | plain.set_values(settings)


def theorem_of(model, preset=None, effort=10, ranges=None, **settings):
    plain, values = read(model, preset, **settings)
    return attempt(plain, values | (ranges or {}), effort).theorem


def claim_of(*arguments, **keys):
    theorem = theorem_of(*arguments, **keys)
    return theorem and theorem.claim


def seir(incidence="beta * S * I / N"):
    return SEIR.replace("INCIDENCE", incidence)


# The values at which R0 is 0.99 or 0.999 are from SymPy's next-generation matrix.
@pytest.mark.parametrize(
    ("model", "preset", "values"),
    [
        ("therapeutic_vaccine", "endemic", {"C_HV": 0.06773042}),
        ("preventive_vaccine", "endemic", {"b": 0.195792}),
        ("treatment", None, {"B": 0.2524056}),
        ("two_vectors", "unforced", {"omega_a": 5.704289e-07, "omega_b": 3.422573e-07}),
        ("two_vectors", None, {"omega_a": 4.712401e-07, "omega_b": 2.82744e-07}),  # 0.908, with seasons.
        ("esteva1998", None, {"b": 0.2517143}),
        ("newton1992", None, {"cVH": 0.3882357}),
        ("aguiar2008", None, {"beta": 51.96337}),
    ],
)
def test_extinction_is_proved_just_below_the_threshold(model, preset, values):
    assert claim_of(model, preset, **values) == "dies_out"


@pytest.mark.parametrize("model", ["esteva1998", "newton1992", "capeverde", "perelson1993"])
def test_endemic_states_of_published_models_are_proved(model):
    assert claim_of(model) == "endemic"


def test_the_proved_equilibrium_is_the_published_one():
    assert float(theorem_of("treatment").equilibrium["I_h"]) == approx(9.7056e-5, rel=1e-5)
    assert float(theorem_of("therapeutic_vaccine", "endemic").equilibrium["I_H"]) == approx(0.23726, rel=1e-4)


def test_an_irrational_equilibrium_is_proved():
    """With saturating incidence and a leaky vaccine, I* is a root of a quadratic."""
    text = """
    name = "leaky"
    infected = ["I"]
    equations = { S = "1 - 7*S*I - 2*S", V = "S - V*I - V", I = "7*S*I + V*I - I" }
    """
    level = float(lower_bound(theorem_of(text).equilibrium["I"]))
    assert level == approx((-1 + math.sqrt(43)) / 7)  # From 7 S + V = 1.


@pytest.mark.parametrize(
    ("model", "preset", "values"),
    [  # Just past the folds and Hopf points that AUTO finds.
        ("therapeutic_vaccine", "bistable", {"C_HV": 0.09373}),
        ("srivastav2023", None, {"beta": 20.96}),
        ("ruan2003", None, {"A": 11.65}),
        ("shan2014", None, {"b": 0.0334}),
        ("hethcote1981", None, {"beta": 1.047}),
        ("hethcote1981", None, {"beta": 1.154}),  # A cycle beside a stable equilibrium.
        ("perelson1993", "table2", {}),
    ],
)
def test_nothing_is_proved_where_several_things_attract_or_none_is_steady(model, preset, values):
    assert claim_of(model, preset, effort=0.4, **values) is None


@pytest.mark.parametrize(
    ("incidence", "below", "above"),
    [
        ("beta * S * I / N", "0.999", "1.001"),
        ("beta * S * I / (S + E + I + R)", "0.999", "1.001"),
        ("beta * S * I / N / (1 + 0.1 * I)", "0.999", "1.001"),
        ("beta * S * I / N / (1 + I^2)", "0.9", "1.001"),
        ("beta * S * I / N * exp(-0.01 * I)", "0.999", "1.001"),
        ("beta * S * I / N * (1 + 0.25 * cos(2 * pi * t))", "0.79", "1.01"),
        ("where(I > 10, 0.5, 1) * beta * S * I / N", "0.999", "1.001"),
        ("where(mod(t, 7) < 6.999, 1, 0) * beta * S * I / N", "0.999", "1.01"),
        ("beta * max(0.6, 0.75 + 0.25 * cos(t)) * S * I / N", "0.99", "1.001"),
        ("beta * S * min(10, I) / N", "0.999", "1.001"),
        ("beta * S * I / N * sqrt(2) * exp(-log(2) / 2)", "0.999", "1.001"),
    ],
)
def test_extinction_is_proved_below_the_threshold_and_never_above(incidence, below, above):
    assert claim_of(seir(incidence), beta=f"{below} * threshold") == "dies_out"
    assert claim_of(seir(incidence), effort=0.2, beta=f"{above} * threshold") != "dies_out"


def test_without_a_region_the_theorem_is_for_all_starts():
    theorem = theorem_of(seir(), beta="2 * threshold")
    assert theorem.equilibrium["S"] == 500
    assert theorem.present == (frozenset("EI"),)
    assert [group["kind"] for group in theorem.polytope.groups] == ["absorbing"]


def test_a_box_is_proved_only_if_its_worst_corner_is_below_the_threshold():
    """R0 = 1 at beta = 0.273 where gamma = 0.25, and at 0.2205 where gamma = 0.2."""
    assert claim_of(seir(), ranges={"beta": ["0", "0.22"], "gamma": ["0.2", "1"]}) == "dies_out"
    assert claim_of(seir(), effort=0.3, ranges={"beta": ["0", "0.221"], "gamma": ["0.2", "1"]}) is None
    assert claim_of(seir(), beta="0.99 * threshold", ranges={"N": ["999", "1001"]}) == "dies_out"
    assert claim_of(seir("beta * (1 - beta) * 1.1 * S * I / N"), effort=0.3, ranges={"beta": ["0", "1"]}) is None


def test_a_single_outbreak_ends_whatever_r0():
    text = """
    name = "outbreak"
    infected = ["I"]
    equations = { S = "-5*S*I", I = "5*S*I - I", R = "I" }
    region = { people = { states = ["S", "I", "R"], total = 1 } }
    """
    assert claim_of(text) == "dies_out"
    with pytest.raises(NotProved, match="not be isolated"):
        all_equilibria(*read(text), 1)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (seir() + '[events.travel]\nat = 0\nevery = 7\nset = { I = "I + 1" }', "events"),
        (seir("beta * rain * S * I / N") + "[series.rain]\ntimes = [0, 1]\nvalues = [1, 1]", "series"),
        (seir("beta * t * S * I / N"), "the time"),
        (seir().replace("mu * N - incidence", "mu * N - 20 * I - incidence"), "S is not shown to stay at 0"),
        (seir("beta * S * I / (N - 2 * S)"), "not shown to be bounded|denominator"),
    ],
)
def test_what_the_theorems_do_not_cover_is_refused_with_a_reason(text, reason):
    found = attempt(*read(text), 1)
    assert found.theorem is None
    assert any(option in found.reason for option in reason.split("|"))


INDEXED = """
name = "patches"
infected = ["I"]
indices = { patch = ["north", "south"] }
[parameters]
beta = { over = ["patch"], value = [0.3, 0.1] }
gamma = 0.2
[definitions]
"bites(rate, x)" = "rate * x"
"force[p in patch]" = "bites(beta[p], I[p]) + 0.1 * sum(I[q] for q in patch if q != p) + where(p > 1, 0 * I[p - 1], 0)"
[equations]
"S[p in patch]" = "0.1 * (1 - S[p]) - force[p] * S[p]"
"I[p in patch]" = "force[p] * S[p] - (gamma + 0.1) * I[p] + 0 * sum(I)"
"""


def test_a_model_with_indices_is_proved_on_each_side_of_its_threshold():
    """The leading eigenvalue of [[0.3, 0.1], [0.1, 0.1]] is 0.2 + sqrt(0.02) = 0.341421."""
    assert claim_of(INDEXED, gamma=0.2415) == "dies_out"
    assert claim_of(INDEXED, gamma=0.2414) == "endemic"
    assert claim_of(INDEXED, **{"beta[north]": "2 * beta[south]"}) == "dies_out"


@pytest.mark.parametrize(
    ("model", "preset", "values", "count"),
    [
        ("therapeutic_vaccine", "bistable", {}, 3),
        ("therapeutic_vaccine", "bistable", {"C_HV": 0.0937199}, 1),  # AUTO's fold is at 0.09371993.
        ("therapeutic_vaccine", "bistable", {"C_HV": 0.0937200}, 3),
        ("therapeutic_vaccine", "bistable", {"C_HV": 0.1094123}, 2),
        ("treatment", None, {}, 3),
        ("two_vectors", "unforced", {}, 3),
        ("ruan2003", None, {"A": 11.6447}, 1),
        ("ruan2003", None, {"A": 11.6448}, 3),
    ],
)
def test_equilibria_are_counted(model, preset, values, count):
    assert len(all_equilibria(*read(model, preset, **values), 5)) == count


def test_a_double_root_counts_once():
    text = 'name = "fold"\ninfected = ["I"]\nequations = { I = "-I * (I^2 - 2)^2 * (I + 3)" }'
    assert sorted(float(each["I"]) for each in all_equilibria(*read(text), 1)) == approx([0, 2**0.5])


def test_order_and_units_do_not_change_the_theorem():
    lines = seir().strip().splitlines()
    first = lines.index("[equations]") + 1
    reordered = "\n".join(lines[:first] + lines[first:][::-1])
    for text, size in ((reordered, 1000), (seir(), 1e-3), (seir(), 1e9)):
        assert theorem_of(text, beta="4 * threshold", N=size).equilibrium["S"] * 4 == approx(size)
        assert claim_of(text, beta="0.999 * threshold", N=size) == "dies_out"


def test_scipy_confirms_the_theorems_for_random_models():
    """Models with switches or steep terms are passed over, since the search seldom succeeds on them."""
    models = (model for model in map(RandomModel, range(200)) if not re.search(r"exp|min|max|where|\^", model.text))
    proved = set()
    for model, beta in itertools.product(itertools.islice(models, 8), (0.03, 1.5)):
        theorem = theorem_of(model.text, effort=0.3, beta=beta)
        if theorem is None:
            continue
        proved.add(theorem.claim)
        start = np.array([model.start.get(state, 0.0) for state in model.core])
        function = model.at(beta)._function
        path = solve_ivp(lambda t, y, f=function: f(y)[0], (0, 1e5), start, "LSODA", rtol=1e-9, atol=1e-30)
        end = dict(zip(model.core, path.y[:, -1]))
        expected = theorem.equilibrium or dict.fromkeys(model.infected, 0)
        for state in expected.keys() & end.keys():
            assert end[state] == approx(float(lower_bound(expected[state])), rel=1e-4, abs=1e-9 * model.size)
    assert proved == {"dies_out", "endemic"}
