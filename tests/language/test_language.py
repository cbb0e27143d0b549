"""Functions, logic, parameters that follow others, and hints."""

import math

import numpy as np
import pytest
from scipy import special, stats

from dengue_fast import InputError, load_model
from dengue_fast._ensemble.arguments import from_arguments
from dengue_fast._ensemble.ensemble import Ensemble
from dengue_fast._language.parser import expression
from dengue_kernels.symbolic.graph import Formula, symbol

X = np.array([-0.9, -0.3, -1e-9, 0, 0.4, 1])
FOLLOWING = """
name = "following"
[parameters]
beta = "R * gamma"
gamma = "1 / days"
days = 4
R = 2
[equations]
x = "(beta - gamma) * x"
[presets.slow]
days = 10
"""


def values(text, x=X):
    return Formula([expression(text, {"x": symbol("x")}, "")]).each({"x": x})[0]


def members(model=FOLLOWING, **keys):
    ensemble = Ensemble(from_arguments("simulate", model, keys))
    return ensemble.members(np.arange(ensemble.dims.count())).parameters


@pytest.mark.parametrize("name", ["sign", "floor", "ceil", "tan", "atan", "asin", "acos", "sinh", "cosh", "expit"])
def test_functions(name):
    exact = special.expit if name == "expit" else getattr(np, name.replace("a", "arc", name.startswith("a")))
    assert values(f"{name}(x)") == pytest.approx(exact(X), rel=1e-14, abs=0)


def test_log10_of_a_power_of_ten():
    assert values("log10(x)", np.array([1e-3, 1, 1000])) == pytest.approx([-3, 0, 3], rel=1e-15)


def test_logic_binds_as_in_python():
    text = "x < -0.5 or not x < 0 and x != 1"
    assert values(text).tolist() == [float(x < -0.5 or (not x < 0 and x != 1)) for x in X]


def test_a_models_own_names_win():
    names = {name: symbol(name) for name in ("sign", "floor", "not", "or", "and")}
    node = expression("sign * floor + not - or * and", names, "")
    assert Formula([node]).each(dict(zip(names, [2.0, 3.0, 5.0, 7.0, 11.0])))[0] == -66


def test_pi_stays_pi_in_parameters():
    model = load_model('name = "m"\n[parameters]\npi = 0.1\nw = "2 * pi"\n[equations]\nx = "pi * w"\n')
    assert model.parameters == {"pi": 0.1, "w": 2 * math.pi}


@pytest.mark.parametrize(
    ("keys", "beta"),
    [
        ({}, 0.5),
        ({"preset": "slow"}, 0.2),
        ({"parameters": {"days": [1, 8]}}, [2, 0.25]),
        ({"parameters": {"days": [1, 8], "gamma": 3}}, 6),
        ({"parameters": {"R": 9, "beta": 7}}, 7),
        ({"parameters": {"beta": 7, "R": "beta / gamma"}}, 7),
    ],
)
def test_a_parameter_follows_others_unless_it_is_set(keys, beta):
    assert members(**keys)["beta"] == pytest.approx(beta)


def test_parameters_in_a_circle_are_refused():
    with pytest.raises(InputError, match=r"circular: .*beta"):
        load_model(FOLLOWING.replace("R = 2", 'R = "beta / gamma"'))


def test_lognormal_draws():
    drawn = members(parameters={"R": {"lognormal": [-1, 0.5]}}, samples=4096)["R"]
    assert stats.kstest(drawn, stats.lognorm(0.5, scale=math.exp(-1)).cdf).statistic < 1e-3


@pytest.mark.parametrize("text", ["erf(x)", "sinc(x)", "log2(x)", "cot(x)", "asinh(x)", "exp2(x)", "gamma(x)"])
def test_no_hint_offers_another_function(text):
    with pytest.raises(InputError, match="unknown function") as error:
        values(text)
    assert "Did you mean" not in str(error.value)


@pytest.mark.parametrize("law", ["lognorm", "truncnorm", "halfnormal", "gamma", "logistic", "geomspace"])
def test_no_hint_offers_another_law(law):
    with pytest.raises(InputError, match="unknown key") as error:
        members(parameters={"R": {law: [1, 2]}})
    assert "Did you mean" not in str(error.value)


def test_a_slip_is_offered_its_name():
    with pytest.raises(InputError, match="Did you mean 'gamma'"):
        members(parameters={"gamam": 1})
