"""The checker: it reads models exactly, and refuses whatever does not prove its claim."""

import ast
import copy
import json
import math
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import dengue_fast
from dengue_fast._proofs import checker
from dengue_fast._proofs.attempts import attempt
from dengue_fast._proofs.checker.equations import ExactEquations, read_tables
from dengue_fast._proofs.checker.limits import NotProved, time_limit
from dengue_fast._proofs.checker.theorem import checked_theorem
from dengue_fast._proofs.plain_models import PlainModel

SIR = """
name = "sir"
infected = ["I"]
parameters = { beta = 0.5, gamma = 0.2, mu = 0.1, cure = 0 }
equations = { S = "mu - beta*S*I - mu*S + cure*I", I = "beta*S*I - (gamma + mu + cure)*I", R = "gamma*I - mu*R" }
region = { people = { states = ["S", "I", "R"], at_most = 1 } }
"""


def rate_of(expression, **values):
    tables = {"infected": ["I"], "parameters": values, "equations": {"I": expression, "S": 0}}
    return ExactEquations(tables, {})


def bounds_of(expression, **values):
    equations = rate_of(expression, **values)
    return equations.interval(equations.rates["I"], "")


def built_in(name, preset=None):
    tables = read_tables(dengue_fast.load_model(name).text)
    return tables, dict(tables["presets"][preset]) if preset else {}


def searched(tables, values, effort):
    return attempt(PlainModel(dengue_fast.load_model(tables)._spec), values, effort).theorem


def holds(tables, values, certificate):
    try:
        return bool(checked_theorem(tables, values, certificate))
    except NotProved:
        return False


def test_the_checker_imports_only_the_standard_library_and_runs_no_text():
    for path in Path(checker.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            modules = [node.module] if isinstance(node, ast.ImportFrom) else []
            modules += [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            for module in modules:
                assert module.startswith(checker.__name__) or module.split(".")[0] in sys.stdlib_module_names
            assert not (isinstance(node, ast.Name) and node.id in ("eval", "exec", "compile", "open", "__import__"))


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("0.1 + 0.2 - 0.3", 0),
        ("1 / 3 * 3 − 1e-3 × 2", Fraction(998, 1000)),
        ("-2^2 + 2^-1 + 2^3^2 + 8 / 2 / 2 - 1 - 1", Fraction(1017, 2)),
        ("0.30000000000000001 - 0.3", Fraction(1, 10**17)),
        ("where(1 < 2 < 2, 5, 7) + (not 3 > 4 and 0 or 2) + min(3, 1, 2) + max(1, 4) + abs(-2)", 15),
        ("mod(-7, 3) + floor(-0.5) + ceil(0.5) + exp(0) + log(1)", 3),
    ],
)
def test_constants_are_exact(expression, value):
    assert bounds_of(expression) == (value, value)


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("exp(-1/3)", math.exp(-1 / 3)),
        ("sqrt(2)", 2**0.5),
        ("1 / log(7)", 1 / math.log(7)),
        ("3^0.7 * pi", 3**0.7 * math.pi),
    ],
)
def test_irrational_constants_are_enclosed(expression, value):
    low, high = bounds_of(expression)
    assert low < high
    assert [float(low), float(high)] == pytest.approx([value, value], rel=1e-15)


def test_an_enclosure_holds_its_number():
    low, high = bounds_of("sqrt(2)")
    assert low**2 < 2 < high**2


def test_the_models_own_names_win():
    assert bounds_of("pi + t", pi=3, t=4) == (7, 7)
    assert float(bounds_of("a", a="pi", pi=3)[0]) == pytest.approx(math.pi)


@pytest.mark.parametrize(
    "expression", ["t * I", "exp(I)", "sqrt(I)", "log(S)", "tan(t)", "I^0.5", "floor(S)", "I / (2 + sin(t) * S)"]
)
def test_what_has_no_bound_is_refused(expression):
    with pytest.raises(NotProved):
        rate_of(expression)


@pytest.mark.parametrize("expression", ["((9^64)^64)^64", "(I + S + 1)^1000", "1e99999999", "__import__('os')"])
def test_expressions_have_limits(expression):
    with pytest.raises(NotProved), time_limit(2):
        rate_of(expression)


@pytest.fixture(scope="module")
def proofs():
    """Certificates of each kind, with values at which their claims are false."""
    sir = read_tables(SIR)
    cases = {
        "extinction": (sir, {"beta": "0.299"}, [{"beta": "0.3001"}, {"mu": "0.09"}, {"beta": ["0.1", "0.31"]}]),
        "bounds": (*built_in("therapeutic_vaccine"), [{"C_HV": "0.0915"}, {"pi_V": "600"}]),
        "direct": (sir, {}, [{"beta": "0.5000001"}, {"beta": "0.2"}, {"cure": "1e-30"}, {"beta": ["0.5", "0.6"]}]),
        "cascade": (*built_in("treatment"), [{"B": "0.2"}, {"delta_h": "0.0131"}, {"phi": "0.1"}]),
        "exclusion": (*built_in("two_vectors", "unforced"), [{"omega_b": "3e-6"}, {"lambda_a": "0.1"}]),
    }
    return {name: (t, v, searched(t, v, 10).certificate, wrong) for name, (t, v, wrong) in cases.items()}


def test_a_certificate_is_refused_at_values_where_its_claim_is_false(proofs):
    for tables, values, certificate, wrong in proofs.values():
        assert holds(tables, values, certificate)
        assert not any(holds(tables, values | changed, certificate) for changed in wrong)


def test_a_certificate_still_holds_where_its_inequalities_do(proofs):
    tables, _, certificate, _ = proofs["extinction"]
    assert holds(tables, {"beta": "0.29899999"}, certificate)


@pytest.mark.parametrize(
    "change",
    [
        {"equations": {"I": "beta*S*I - (gamma + mu)*I + 1e-9"}},  # Imported cases.
        {"equations": {"I": "beta*S*I - (gamma + mu)*I + 0.2*R"}},  # Relapse.
        {"equations": {"S": "mu - beta*S*I - mu*S - 0.2"}},  # S turns negative.
        {"equations": {"S": "2*mu - beta*S*I - mu*S"}},
        {"equations": {"I": "beta*S*I/(S - 0.5) - (gamma + mu)*I"}},
        {"equations": {"I": "beta*S*I - (gamma + mu)*I + X", "X": "1"}},  # A state that the groups lack.
        {"region": {"people": {"states": ["S", "I", "R"], "at_most": 2}}},
        {"events": {"seed": {"every": 1, "set": {"I": "I + 0.1"}}}},
        {"indices": {"age": 2}},
    ],
)
def test_a_certificate_is_refused_for_other_equations(proofs, change):
    for name in ("extinction", "direct"):
        tables, values, certificate, _ = proofs[name]
        changed = tables | {table: tables.get(table, {}) | entries for table, entries in change.items()}
        assert not holds(changed, values, certificate)


def places(entry, path=()):
    children = entry.items() if isinstance(entry, dict) else enumerate(entry) if isinstance(entry, list) else ()
    for key, child in children:
        yield (*path, key), child
        yield from places(child, (*path, key))


def with_entry(certificate, path, value):
    changed = holder = copy.deepcopy(certificate)
    for key in path[:-1]:
        holder = holder[key]
    holder[path[-1]] = value
    return changed


def test_no_changed_number_makes_a_false_claim_hold(proofs):
    """Just past the threshold no certificate can exist, so every one of these must be refused, and without a crash."""
    generator = np.random.default_rng(0)
    replacements = ["0", "-1", "1e-40", "1e40", "-1e9", 0, -1, 2, [], {}, None, "I", "nan", 1.5, True]
    for name in ("extinction", "bounds", "direct"):
        tables, values, certificate, wrong = proofs[name]
        paths = [path for path, _ in places(certificate)]
        for _ in range(60):
            path, value = (options[generator.integers(len(options))] for options in (paths, replacements))
            assert not holds(tables, values | wrong[name == "direct"], with_entry(certificate, path, value))


def test_every_number_of_an_identity_matters(proofs):
    tables, values, certificate, _ = proofs["direct"]
    exact = [
        (path, Fraction(entry))
        for path, entry in places(certificate["convergence"], ("convergence",))
        if isinstance(entry, str) and entry.lstrip("-")[0].isdigit() and path[-2] != "form"
    ]
    assert len(exact) > 10
    for path, number in exact:
        assert not holds(tables, values, with_entry(certificate, path, str(number + Fraction(1, 10**30))))


def test_each_hypothesis_and_stage_is_needed(proofs):
    """Without mosquitoes or without infection, the solution does not reach the endemic state."""
    tables, values, certificate, _ = proofs["cascade"]
    stages = certificate["convergence"]["stages"]
    (invaded,) = (index for index, stage in enumerate(stages) if "invasion" in stage)
    without_invasion = {key: value for key, value in stages[invaded].items() if key != "invasion"}
    changes = [(("present",), certificate["present"][:1]), (("present",), certificate["present"][1:])]
    changes += [(("present", 1), ["I_h", "I_m", "T_h"]), (("convergence", "inflows"), [])]
    changes += [(("convergence", "stages"), stages[:k] + stages[k + 1 :]) for k in range(len(stages))]
    changes += [(("convergence", "stages", invaded), without_invasion)]
    changes += [(("convergence", "stages", invaded, "on_limit_set"), False)]
    changes += [(("convergence", "inflows"), [*certificate["convergence"]["inflows"], ["I_h", []]])]
    for path, value in changes:
        assert not holds(tables, values, with_entry(certificate, path, value))


def test_a_conserved_quantity_is_no_proof_of_convergence():
    """Lotka and Volterra's function is constant on cycles. It passes the identity, and must fail LaSalle's step."""
    from dengue_fast._proofs.checker.polynomials import variable
    from dengue_fast._proofs.checker.volterra import VolterraFunction

    rates = {"S": [["1", {"S": 1}], ["-1", {"S": 1, "I": 1}]], "I": [["-1", {"I": 1}], ["1", {"S": 1, "I": 1}]]}
    stage = {
        "variables": {name: {"form": {name: "1"}, "scale": "1", "rate": rate} for name, rate in rates.items()},
        "logarithms": dict.fromkeys(rates, "1"),
        "polynomial": [["1", {name: 1}] for name in rates],
    } | {key: [] for key in ("relations", "losses", "groups")}
    function = VolterraFunction(stage, {name: variable(name) for name in rates}, dict.fromkeys(rates, 1), None)
    with pytest.raises(NotProved, match="stop falling"):
        function._check_stopping(function._check_falling())


def test_a_lyapunov_function_may_divide_only_by_a_denominator(proofs):
    tables, values, certificate, _ = proofs["direct"]
    stage = certificate["convergence"]["stages"][0]
    changed = with_entry(
        certificate, ("convergence", "stages", 0, "polynomial"), [*stage["polynomial"], [0, {"S": -1}]]
    )
    with pytest.raises(NotProved, match="exponent"):
        checked_theorem(tables, values, changed)


def test_a_certificate_survives_json(proofs):
    tables, values, certificate, _ = proofs["exclusion"]
    theorem = checked_theorem(tables, values, json.loads(json.dumps(certificate)))
    assert theorem.present == (frozenset({"I_a", "I_va"}),)
    assert theorem.equilibrium["I_b"] == 0


def test_a_state_whose_sign_bounds_an_input_may_not_be_left_out(proofs):
    """C turns negative, so exp(-C) grows without bound and the infection lasts."""
    tables, values, certificate, _ = proofs["extinction"]
    rates = {"S": "mu - beta*exp(-C)*S*I - mu*S", "I": "beta*exp(-C)*S*I - (gamma + mu)*I", "C": "-1"}
    changed = tables | {"equations": tables["equations"] | rates}
    assert searched(changed, values, 1) is None
    with pytest.raises(NotProved, match="leave out a state"):
        checked_theorem(changed, values, certificate)


@pytest.mark.parametrize("values", [{"μ": ["0", "pi / 5"]}, {"μ": "pi"}, {"μ": "1", "\u00b5": "2"}])
def test_ambiguous_values_are_refused(values):
    with pytest.raises(NotProved):
        ExactEquations({"infected": ["I"], "parameters": {"μ": 1, "pi": 10}, "equations": {"I": "-μ * I"}}, values)
