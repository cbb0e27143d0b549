"""Models from Python, and their Numba functions."""

import inspect
import pickle

import numba
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.interpolate import PchipInterpolator

import dengue_fast
from dengue_fast import InputError, analyze, load_model

SIR = {
    "name": "sir",
    "infected": ["I"],
    "parameters": {"beta": {"value": 0.3, "units": "1/day", "max": 5}, "days": np.float32(10), "gamma": "1 / days"},
    "equations": {"S": "-beta * S * I", "I": "beta * S * I - gamma * I", "R": "gamma * I"},
    "initial": {"S": 0.999, "I": 0.001},
    "presets": {"fast": {"days": 2}},
}
AGES = {
    "name": "ages",
    "indices": {"age": ("child", "adult")},
    "parameters": {"rate": {"over": ["age"], "value": np.array([1, 2])}, "mix": {"over": ["age", "age"], "value": 0}},
    "equations": {"x[a in age]": "sum(mix[a, b] * x[b] for b in age) - rate[a] * x[a]"},
}


def test_a_dict_is_the_model_that_its_text_is():
    model = load_model(SIR)
    assert list(model.parameters) == ["beta", "days", "gamma"]
    assert analyze(SIR).R0 == pytest.approx(0.3 / 0.1) == analyze(model.text).R0
    assert pickle.loads(pickle.dumps(model)).text == model.text


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"equations": {"S": "-bta * S"}}, "Did you mean 'beta'"),
        ({"equations": {"S": lambda S: -S}}, "equations.S cannot be <function"),
        ({"parameters": {"beta": 6}}, "at most 5"),
        ({"parameters": {"beta": np.nan}}, "finite"),
        ({"parameters": {"gama": None}}, "no 'gama' to remove. Did you mean 'gamma'"),
        ({"parameters": {"days": None}}, "unknown name 'days'"),
        ({"parameter": {}}, "Did you mean 'parameters'"),
        ({"beta": 0.2}, 'Write parameters={"beta"'),
        ({"equations": {"dR/dt": "R"}}, "write R ="),
        ({"equations": {"R": None, "dR": "gamma * I - R"}}, "write R ="),
        ({"equations": {"R": "e^(-t)"}}, r"exp\("),
        ({"equations": {"R": "I(t - 5)"}}, "delays are not supported"),
        ({"equations": {"R": "I(t)"}}, "Write I alone"),
    ],
)
def test_changes_are_checked_as_files_are(change, words):
    with pytest.raises(InputError, match=words):
        load_model(SIR).replace(**change)


@pytest.mark.parametrize("key", ["dE/dt", "E'", "d E / dt"])
def test_a_derivative_as_a_key_is_explained(key):
    with pytest.raises(InputError, match='write E = "'):
        load_model(f'name = "m"\n[equations]\n{key} = "-E"\n')


def test_replace_changes_only_what_is_named(caplog):
    model = load_model(SIR)
    other = model.replace(parameters={"beta": 0.5, "mu": 0.02}, equations={"I": "beta * S * I - (gamma + mu) * I"})
    assert other.parameters == {"beta": 0.5, "days": 10, "gamma": 0.1, "mu": 0.02} and "1/day" in other.text
    assert pytest.approx(0.5 / 0.12) == analyze(other).R0 and model.parameters["beta"] == 0.3
    assert other.replace(equations={"R": None}, presets=None).states == ("S", "I")
    assert "nothing in the model uses" not in caplog.text
    model.replace(parameters={"betta": 1})
    assert "nothing in the model uses it. Did you mean 'beta'?" in caplog.text


def test_labelled_arrays_are_matched_by_label():
    labels = ["adult", "child"]
    mix = pd.DataFrame([[4, 3], [2, 1]], labels, labels)
    start = xr.DataArray([20, 10], coords={"age": labels})
    model = load_model(AGES).replace(parameters={"rate": pd.Series([6, 5], labels), "mix": mix}, initial={"x": start})
    assert model.parameter_array().tolist() == [5, 6, 1, 2, 3, 4] and model.initial_array().tolist() == [10, 20]
    assert model.replace(parameters={"rate[adult]": 7}).parameter_array().tolist() == [5, 7, 1, 2, 3, 4]
    formula = model.replace(parameters={"rate[a in age]": "10 * a"})
    assert (formula.parameters["rate[adult]"], formula.replace(parameters={"rate": 3}).parameters["rate[adult]"]) == (
        20,
        3,
    )
    p = model.parameter_array(rate=[1, 1], **{"mix[child, adult]": 9})
    assert model.jacobian(0, model.initial_array(), p).tolist() == [[0, 9], [3, 3]]


def test_the_functions_serve_scipy_and_numba():
    model = load_model(SIR)
    rhs, p, y = model.rhs, model.parameter_array("fast", beta=1), model.initial_array(initial_S=0.9, I=0.1)
    assert p.tolist() == [1, 2, 0.5] and y.tolist() == [0.9, 0.1, 0]
    assert model.jacobian(0.0, y, p) == pytest.approx(np.array([[-0.1, -0.9, 0], [0.1, 0.4, 0], [0, 0.5, 0]]))
    S, _, R = solve_ivp(rhs, (0, 40), y, "LSODA", jac=model.jacobian, args=(p,), rtol=1e-10, atol=1e-12).y
    assert pytest.approx(0.9 * np.exp(-2 * R), rel=1e-7) == S  # The first integral of the SIR model.

    @numba.njit
    def euler_step(y, p):
        return y + 0.1 * rhs(0.0, y, p)

    assert euler_step(y, p) == pytest.approx([0.891, 0.104, 0.005])
    for arguments, words in [((y[:2].copy(), p), r"3 value\(s\) in y"), ((y, p[:2].copy()), "parameter_array")]:
        with pytest.raises(InputError, match=words):
            rhs(0.0, *arguments)


def test_the_functions_hold_series_and_refuse_what_they_cannot_express():
    days = pd.date_range("2020-01-01", periods=4)
    series = {
        "a": {"values": pd.Series([1.0, 3, 2, 5], days), "interpolation": "cubic"},
        "b": {"values": pd.Series([1.0, 2], [0, 0.5]), "interpolation": "step", "repeat": 1},
    }
    keys = {"name": "m", "time_unit": "day", "parameters": {"a": 1, "b": 1}, "equations": {"x": "a", "y": "b"}}
    model = load_model(keys | {"initial": {"x": "2 * a"}}).replace(series=series)
    y, p, curve = model.initial_array(), model.parameter_array(), PchipInterpolator(range(4), [1, 3, 2, 5])
    assert y.tolist() == [2, 0]
    for t in (0.0, 0.3, 0.5, 1.0, 2.7, 3.0):
        assert model.rhs(t, y, p) == pytest.approx([float(curve(t)), 1 + (t % 1 >= 0.5)])
    with pytest.raises(InputError, match="beyond the data"):
        model.rhs(3.1, y, p)
    with pytest.raises(InputError, match=r"cannot express \[events\] \(cull\)"):
        _ = load_model(SIR).replace(events={"cull": {"at": 5, "set": {"I": 0}}}).rhs


def test_a_series_that_needs_converting_is_not_typed_out():
    model = load_model({"name": "m", "parameters": {"T": {"value": 20, "units": "°C"}}, "equations": {"x": "T"}})
    data = xr.DataArray([300.0, 301.0], coords={"time": [0, 1]})
    assert "°C" in model.replace(series={"T": data}).text
    with pytest.raises(InputError, match="in the model's units"):
        model.replace(series={"T": data.assign_attrs(units="K")})


@pytest.mark.parametrize("name", sorted(set(dengue_fast.__all__) - {"plot"}))
def test_each_public_name_is_documented(name):
    public = getattr(dengue_fast, name)
    sections = ["Examples"] if isinstance(public, type) else ["Parameters", "Returns", "Examples"]
    for section in sections:
        assert f"\n{section}\n---" in inspect.getdoc(public)


def test_values_in_place_of_a_preset_are_refused():
    with pytest.raises(InputError, match="parameters="):
        analyze(SIR, {"beta": 0.2})
