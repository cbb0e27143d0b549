"""What must not change an answer, on random models with and without seasons.

For a longer hunt, set INVARIANCE=first:last.
"""

import os
import tomllib

import numpy as np
import pytest
import tomli_w

from dengue_fast import basins, equilibria, simulate
from random_models import RandomModel
from support import names

SEEDS = range(*map(int, os.environ.get("INVARIANCE", "0:2").split(":")))
QUIET = {"workers": 1, "progress": False}
TIMES = np.array([3.0, 40.0, 111.5, 400.0])
BETAS = [0.06, 0.5]


def model_file(seed):
    """A random model, in which one unit of time is `unit` days. Every other one has seasons and a pulse."""
    model = RandomModel(1000 + seed)
    file = tomllib.loads(model.text)
    file["parameters"]["unit"] = 1
    if seed % 2:
        season = "(1 + 0.2 * cos(2 * pi * t * unit / 365)) * where(mod(t * unit, 73) < 5, 0.5, 1)"
        file["definitions"]["force"] += f" * {season}"
    for table in {"equations", "infection"} & file.keys():
        file[table] = {state: f"unit * ({rate})" for state, rate in file[table].items()}
    return model, file


def answers(model, file, unit=1.0, typed=False):
    """Trajectories, R0 and outcomes, in days."""
    if typed:
        file = file | {"parameters": file["parameters"] | {"unit": unit}}
    text, parameters = tomli_w.dumps(file), {"beta": BETAS} | ({} if typed else {"unit": [unit]})
    keys = {"parameters": parameters, **QUIET}
    paths = simulate(text, initial=model.start, times=TIMES / unit, **keys).squeeze()
    ends = basins(text, initial=model.start, **keys).squeeze()
    assert not paths.status.any()
    return {
        "paths": np.array([paths[state] for state in model.states]),
        "R0": equilibria(text, **keys).R0.values.ravel(),
        "outcomes": names(ends.outcome),
        "periods": np.sort(ends.attractor_period.values, axis=-1) * unit,
    }


def assert_same(found, expected, size):
    np.testing.assert_allclose(found["paths"], expected["paths"], rtol=2e-5, atol=1e-12 * size)
    np.testing.assert_allclose(found["R0"], expected["R0"], rtol=1e-7)
    np.testing.assert_allclose(found["periods"], expected["periods"], rtol=1e-4)
    assert found["outcomes"] == expected["outcomes"]


@pytest.mark.parametrize("seed", SEEDS)
def test_the_unit_of_time_does_not_matter_whether_swept_or_typed(seed):
    model, file = model_file(seed)
    in_days = answers(model, file)
    assert np.isfinite(in_days["R0"]).all()
    for unit, typed in ((365.25, False), (365.25, True), (1 / 86400, True)):
        assert_same(answers(model, file, unit, typed), in_days, model.size)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_order_of_parameters_and_equations_does_not_matter(seed):
    model, file = model_file(seed)
    shuffled, random = dict(file), np.random.default_rng(seed)
    for table in {"parameters", "definitions", "equations", "infection", "initial"} & file.keys():
        shuffled[table] = {str(key): file[table][key] for key in random.permutation(list(file[table]))}
    assert_same(answers(model, shuffled), answers(model, file), model.size)
