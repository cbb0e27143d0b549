import pickle

import numpy as np
import pytest

from dengue_fast import InputError, load_model, simulate
from dengue_fast._loading.loading import find_model
from support import BUILT_IN, SIR


@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_models_are_described(name):
    model = find_model(name)
    assert all(about.units and about.description for about in model.quantities.values())
    assert model.citation


def test_the_public_face():
    model = pickle.loads(pickle.dumps(load_model(SIR)))
    assert (model.name, model.states, model.parameters["gamma"]) == ("sir", ("S", "I", "R"), 0.25)
    assert r"\beta" in model._repr_markdown_()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("gamma * I - waning", "gama * I - waning", "equations.R: unknown name 'gama'.*Did you mean 'gamma'"),
        ("[definitions]", "[definition]", "unknown key 'definition'. Did you mean 'definitions'"),
        ('name = "sir"', "", "'name' is missing"),
        ("[definitions]", '[definitions]\na = "b"\nb = "a + 1"', "circular: (a -> b -> a|b -> a -> b)"),
        ("gamma = 0.25", "gamma = -0.25", "parameters.gamma cannot be -0.25"),
        ("gamma = 0.25", "gamma = nan", "parameters.gamma cannot be nan"),
        ("gamma = 0.25", "gamma = true", "parameters.gamma cannot be True"),
        ("gamma = 0.25", 'gamma = "I / 2"', "must be a constant"),
        ("gamma = 0.25", 'gamma = "0.1 - beta"', "parameters.gamma cannot be -0.4"),
        ("gamma = 0.25", 'gamma = "2 * gamma"', "circular"),
        ("gamma = 0.25", "gamma = { value = 2, max = 1 }", "at most 1"),
        ("gamma = 0.25", "gamma = { value = 2, unit = 'x' }", "Did you mean 'units'"),
        ("gamma = 0.25", "gamma = 0.25\nS = 1", "'S' is in both"),
        ("gamma = 0.25", "gamma = 0.25\nstatus = 1", "parameters.status would clash"),
        ("gamma = 0.25", "gamma = 0.25\ninitial_S = 1", "would clash"),
        ("gamma = 0.25", 'gamma = 0.25\n"a b" = 1', "cannot be a name"),
        ("I = 1", "I = -1", "initial.I cannot be -1"),
        ("I = 1", 'I = "S"', "initial.I depends on 'S'"),
        ('I = "incidence"\n', 'J = "incidence"\n', r"'J' in \[infection\]"),
        ('total = "N"', 'total = "N", at_most = 1', "either 'total' or 'at_most'"),
        ("[region]", "[presets.p]\nbta = 1\n[region]", "Did you mean 'beta'"),
    ],
)
def test_faults_are_named(tmp_path, old, new, message):
    assert old in SIR
    (tmp_path / "m.toml").write_text(SIR.replace(old, new))
    with pytest.raises(InputError, match=f"m.toml: .*{message}"):
        load_model(tmp_path / "m.toml")


def test_a_misspelt_built_in():
    with pytest.raises(InputError, match="Did you mean 'treatment'"):
        load_model("treatmnt")


def test_too_many_states():
    with pytest.raises(InputError, match="between 1 and 2,000"):
        load_model('name = "m"\n[equations]\n' + "".join(f"x{i} = 0\n" for i in range(2001)))


def test_definitions_that_double_at_each_level():
    levels = "".join(f'd{i} = "(d{i - 1} + d{i - 1} * a) / 2"\n' for i in range(1, 200))
    model = (
        f'name = "m"\n[parameters]\na = 1\n[definitions]\n{levels}d0 = "x"\n[equations]\nx = "-d199"\n[initial]\nx = 1'
    )
    assert simulate(model, t_end=1, times="final").x == pytest.approx(np.exp(-1), rel=1e-6)


def test_own_names_win_and_no_text_reaches_the_generated_code():
    model = """
name = "\\"\\"\\"; raise SystemExit #"
description = "\\nraise SystemExit"
[parameters]
pi = 2
t = 3
import = { value = 1, description = "\\nraise SystemExit" }
"β₀" = 1
[equations]
SystemExit = "pi * t * import * β₀"
"""
    assert simulate(model, t_end=1, times="final").SystemExit == pytest.approx(6)
