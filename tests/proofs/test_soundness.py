"""Ways in which a theorem or a count could mislead, though each of its steps is right."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

from dengue_fast import InputError, analyze, check_proof, prove
from dengue_fast._loading.loading import find_model
from dengue_fast._proofs import sweeps
from dengue_fast._proofs.attempts import all_equilibria, attempt
from dengue_fast._proofs.checker import theorem
from dengue_fast._proofs.checker.limits import NotProved
from dengue_fast._proofs.plain_models import PlainModel
from dengue_fast._proofs.readings import compare_readings
from hazardous_models import equilibria_by_groebner, rational_model

TIE = "where(x + 0.2 == 0.3, 0.5, 5)"  # Exactly 0.5 at x = 0.1, but 5 in floating point.
# That I dies out where I' = 0.5 * (1 - I) * I - I.
FALLS = {
    "claim": "dies_out",
    "groups": [{"states": ["S", "I"], "size": "1", "kind": "total"}],
    "present": [],
    "steps": [],
    "denominators": [],
    "extinction": {"function": [["1", {"I": 1}]], "products": [[]]},
}


def sis(rate="0.5", total=1, **others):
    return {
        "name": "sis",
        "infected": ["I"],
        "parameters": {"x": 0.1, "b": 1, "N": 1},
        "equations": {"S": f"I - b * {rate} * S * I / N", "I": f"b * {rate} * S * I / N - I"} | others,
        "region": {"people": {"states": ["S", "I"], "total": f"N * {total}"}},
    }


def checked(folder, keys, certificate=FALLS, **values):
    document = {"model": find_model(keys).text, "parameters": values, "certificate": certificate}
    (folder / "proof.json").write_text(json.dumps(document))
    return check_proof(folder / "proof.json")


def count(keys):
    return len(all_equilibria(PlainModel(find_model(keys)), {}, 5))


def swept(keys, **columns):
    model = find_model(keys)
    columns = dict(zip(columns, np.broadcast_arrays(*map(np.array, columns.values()))))
    size = len(next(iter(columns.values())))

    def prover():
        return sweeps.SweepProver(model, None, size, lambda at: model.completed({n: c[at] for n, c in columns.items()}))

    return prover, size


@pytest.mark.parametrize(
    ("keys", "values"),
    [
        (sis(TIE), {}),
        (sis(TIE), {"N": "1e12"}),
        (sis(TIE), {"b": ["0", "1"]}),
        (sis(f"where(t > 1e6, {TIE}, 0.5)"), {}),
        (sis(f"{TIE} * (1 + cos(t)) / 2"), {}),
        (sis("(3.5 - floor(0.3 / x))"), {}),
        (sis(total=TIE), {}),
    ],
)
def test_nothing_is_proved_or_counted_where_rounding_changes_the_model(keys, values):
    found = attempt(PlainModel(find_model(keys)), values, 1)
    assert (found.theorem, found.equilibria) == (None, None)
    assert "in floating point is not the exact one" in found.reason


def test_a_file_is_refused_where_rounding_changes_the_model(tmp_path):
    assert checked(tmp_path, sis(TIE.replace("0.2 == 0.3", "0.1 == 0.2"))).claim == "dies_out"
    assert "floating point" in checked(tmp_path, sis(TIE)).reason


def test_a_sweep_proves_nothing_where_rounding_changes_the_model():
    for rate in (TIE, "where(x + 0.2 == 0.3, 0.5, 0.6)"):
        prover, size = swept(sis(rate), b=np.linspace(0.5, 1, 8))
        assert not prover().theorems(np.arange(size)).any()


def random_expression(generator, depth):
    forms = ["{} + {}", "{} - {}", "{} * {}", "({}) * ({})", "{} / (1 + S + ({})^2)", "-{}^2", "2^-({})", "abs({})"]
    forms += ["min({}, {})", "max({}, {}, 1)", "min(I, 0.7)", "where({} < {}, {}, {})", "({} <= {} < {})", "sin({})"]
    forms += ["({} and not {} or {})", "exp(-{})", "expit({})", "sign({})", "sqrt({})", "(mod({}, 2) > 1)", "ceil({})"]
    form = generator.choice(forms if depth else ["S", "I", "S", "I", "t", "b", "x", "pi", "1.5", "3"])
    return form.format(*(random_expression(generator, generator.integers(depth)) for _ in range(form.count("{}"))))


def test_the_two_readings_agree_on_random_expressions():
    """So the parsers agree, and the bounds of each input hold it."""
    generator, compared = np.random.default_rng(0), 0
    for _ in range(150):
        text = random_expression(generator, 4)
        try:
            plain = PlainModel(find_model(sis(C=text) | {"parameters": {"x": 0.37, "b": 1.3, "N": 1}}))
            plain.exact_equations({})
        except (InputError, NotProved):
            continue
        compare_readings(plain, {}, {"S": 3, "I": 3})
        compared += 1
    assert compared > 75


def test_what_rounding_leaves_of_a_zero_is_no_obstacle():
    keys = sis(I="0.5 * S * I - I + (1 - 0.7 - 0.3) * S", S="I - 0.5 * S * I")
    assert prove(keys).claim == "dies_out"


def test_boxes_save_searches_and_do_not_depend_on_the_order_of_points(monkeypatch):
    """R0 is 5 * b * x."""
    searches = []
    monkeypatch.setattr(sweeps, "attempt", lambda *given: searches.append(given) or attempt(*given))
    b, x = (each.ravel() for each in np.meshgrid(np.linspace(0.3, 1.1, 8), np.linspace(0.1, 0.19, 6)))
    prover, size = swept(sis("5 * x"), b=b, x=x)
    found = prover().theorems(np.arange(size))
    assert (found == np.where(5 * b * x < 1, sweeps.DIES_OUT, sweeps.PERSISTS)).all()
    assert len(searches) < size / 2
    assert (prover().theorems(np.arange(size)[::-5]) == found[::-5]).all()


def test_a_state_that_may_blow_up_may_not_be_left_out(tmp_path):
    assert "Nothing is claimed of the limits of S and C" in checked(tmp_path, sis(C="I + C")).statement
    assert "blow up" in checked(tmp_path, sis(C="C^2")).reason


def test_starts_at_which_a_denominator_vanishes_are_named(tmp_path):
    keys = {
        "name": "pole",
        "infection": {"I": "0.1 * S * I"},
        "equations": {"S": "-S", "I": "0.1 * S * I - I / (1 - S)"},
        "region": {state: {"states": [state], "at_most": 1} for state in "SI"},
    }
    certificate = FALLS | {
        "groups": [{"states": [state], "size": 1, "kind": "at_most"} for state in "SI"],
        "steps": [{"name": "a", "function": [[1, {"S": 1}]], "ceiling": "0.1", "time_scale": 1, "products": [[]]}],
        "denominators": [[[1, ["a"]]]],
    }
    text = " ".join(checked(tmp_path, keys, certificate).statement.split())
    assert "every start in the region but those named below" in text
    assert "the starts at which the denominator 1 - S is 0" in text


def test_huge_numbers_do_not_hold_up_a_check(tmp_path, monkeypatch):
    assert checked(tmp_path, sis(), x="1e-999999999").claim == "dies_out"
    low, high = (f"{3**120_000 + k:#x}/{7**70_000:#x}" for k in (0, 1))
    certificate = FALLS | {
        "claim": "endemic",
        "convergence": {"root": {"polynomial": [1] * 64, "between": [low, high]}},
    }
    assert "too many digits" in checked(tmp_path, sis(), certificate).reason
    monkeypatch.setattr(theorem, "LONGEST_CHECK", 0)
    assert "time limit" in checked(tmp_path, sis()).reason


def test_an_equilibrium_must_be_precise_enough_to_be_stated(tmp_path):
    document = json.loads((Path(__file__).parents[1] / "data" / "proofs" / "irrational.json").read_text())
    root = document["certificate"]["convergence"]["root"]
    level = float(np.divide(*map(int, root["between"][0].split("/"))))
    root["between"] = [f"{level * factor:.9f}" for factor in (0.9999, 1.0001)]
    (tmp_path / "proof.json").write_text(json.dumps(document))
    assert "not given precisely" in check_proof(tmp_path / "proof.json").reason


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parents[1] / "data" / "proofs").iterdir()), ids=lambda p: p.stem
)
def test_proof_files_of_an_earlier_release_still_hold(path):
    assert check_proof(path).claim == json.loads(path.read_text("utf-8"))["claim"]


@pytest.mark.parametrize(
    ("equations", "expected"),
    [
        ({"S": "0.1 - 3 * S * I - 0.1 * S", "I": "3 * S * I - I"}, 2),  # The endemic total is 0.4.
        ({"S": "(S + I) * (2 - S - I) - 3 * S * I - S", "I": "3 * S * I - I"}, 3),  # One has nobody.
        ({"S": "I - 2 * S * I", "I": "2 * S * I - I", "C": "S / I"}, 2),  # The counter is no part of it.
    ],
)
def test_only_a_conserved_total_limits_the_count(equations, expected):
    assert count(sis(**equations)) == expected


def test_a_line_of_equilibria_is_not_counted_by_its_point_in_the_region():
    keys = sis(S="I - 2 * S * I", I="2 * (1 - I) * I - I")
    with pytest.raises(NotProved, match="not be isolated"):
        count(keys)
    assert prove(keys).claim == "endemic"


def test_counts_agree_with_groebner_bases():
    sizes = set()
    for keys in map(rational_model, range(4)):
        exact = [list(map(float, each.values())) for each in all_equilibria(PlainModel(find_model(keys)), {}, 5)]
        expected = equilibria_by_groebner(keys)
        assert len(exact) == len(expected)
        assert all(np.isclose(expected, row).all(axis=1).any() for row in exact)
        sizes.add(len(exact))
    assert max(sizes) >= 3


def test_a_closed_population_has_its_initial_total(tmp_path):
    """R0 is half the total. With [region], `analyze` follows the initial values and `prove` the region."""
    with_region = sis() | {"initial": {"S": "9 * N", "I": "N"}}
    keys = {key: value for key, value in with_region.items() if key != "region"}
    proof = prove(keys)
    assert (proof.claim, proof.equilibria, analyze(keys).equilibria_count) == ("endemic", 2, 2)
    assert "S + I = 10" in proof.statement
    proof.save(tmp_path / "proof.json")
    assert check_proof(tmp_path / "proof.json").statement == proof.statement
    assert prove(keys, parameters={"S": 0.5}).claim == "dies_out"
    assert analyze(with_region).equilibria_count is None


def test_a_theorem_states_its_equations_and_values():
    keys = {
        "name": "Dengué",
        "infected": ["L"],
        "parameters": {"β₀": 0.123456789, "I1": "1 / 3", "I_1": 2.5e-7, "unused": math.e},
        "equations": {"U": "1 - β₀ * U * L - U", "L": "β₀ * U * L - (I1 + I_1) * L"},
    }
    proof = prove(keys)
    assert "L' = β₀ * U * L - (I1 + I_1) * L" in proof.statement
    assert "β₀ = 0.123456789, I1 = 1 / 3 and I_1 = 2.5e-07." in proof.statement
    assert "Lyapunov function V = L" in proof.statement
    assert proof.latex.isascii()
    assert r"$\beta_{0} = 0.123456789$, $\text{\texttt{I1}} = \frac{1}{3}$" in proof.latex
