"""Three published models, written with indices, give the answers of their written-out files."""

import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

from dengue_fast import basins, load_model, simulate
from dengue_fast._epidemic.reproduction import reproduction
from dengue_fast._epidemic.sensitivity import indexed, sensitivity
from dengue_fast._loading.loading import find_model
from dengue_fast._structure.points import Points
from support import Independent, names

GALLERY = Path(__file__).parents[2] / "benchmarks" / "gallery"
EXPECTED = {row["model"]: row for row in json.loads(Path(__file__).with_name("gallery_answers.json").read_text())}


def element(result, state, prefix=""):
    """The variable of a written-out state, such as x12, X10 or S0. Bianco's x12 is y[1, 2]."""
    if prefix + state in result:
        return result[prefix + state]
    name, digits = re.fullmatch(r"(\D+)(\d+)", state).groups()
    if "patch" in result.dims:
        return result[prefix + name].sel(patch=int(digits))
    labels = dict(zip(["serotype", "serotype_2"], map(int, digits)))
    return result[prefix + (name if len(digits) == 1 else "y")].sel(labels)


@pytest.mark.parametrize(("model", "t_end"), [("bianco2009", 0.5), ("wearing2006", 1), ("cosner2009", 300)])
def test_trajectories_and_r0(model, t_end):
    path = GALLERY / "indexed" / f"{model}.toml"
    without_parameters = re.sub(r"\[parameters\].*?\n\n", "", path.read_text(), flags=re.S)
    assert len(without_parameters.splitlines()) < 35
    peer = Independent(GALLERY / f"{model}.toml")
    peer.scope["exp"] = np.exp
    variables = [*dict.fromkeys(key.partition("[")[0] for key in tomllib.loads(path.read_text())["equations"]), "R0"]
    result = simulate(path, times=[t_end / 2, t_end], variables=variables, rtol=1e-10, workers=1)
    for state, values in zip(peer.states, peer.solve([t_end / 2, t_end], atol=1e-30)):
        assert element(result, state).values == pytest.approx(values, rel=1e-6), state
    assert result.R0.item() == pytest.approx(EXPECTED[model]["R0"], rel=1e-6)


def test_the_endemic_state_of_four_serotypes():
    path, expected = GALLERY / "indexed" / "bianco2009.toml", EXPECTED["bianco2009"]
    result = basins(path, start="region", samples=4, workers=1)
    assert names(result.outcome) == ["endemic"] * 4
    assert result.initial_y.dims == ("sample", "serotype", "serotype_2")
    for state, value in expected["attractors"][0]["state"].items():
        assert element(result, state, "attractor_")[0].item() == pytest.approx(value, rel=1e-6)
    assert np.isnan(np.diagonal(result.attractor_y[0])).all()


@pytest.mark.parametrize("rule", ["", '"q[i in patch, j in patch]" = "stay * p[i, j]"\nstay = 1\n'])
def test_a_large_matrix_has_one_sensitivity_index(rule):
    """R0 squared is in proportion to p, since k does not change with its scale. So is it to q, which follows p."""
    text = load_model(GALLERY / "indexed" / "cosner2009.toml").text
    if rule:
        text = text.replace("p[i, j]", "q[i, j]").replace("[parameters]\n", f"[parameters]\n{rule}")
    model = find_model(text)
    points = Points.of(model, model.parameters, 1)
    indices = dict(zip(indexed(model), sensitivity(points, reproduction(points))[:, 0]))
    for name in ("p", "m", "q", "stay") if rule else ("p", "m"):
        assert indices[name] == pytest.approx(0.5)
    assert indices["H"] == pytest.approx(0, abs=1e-9)
    assert sum(indices[f"m[{patch}]"] for patch in range(1, 11)) == pytest.approx(0.5)
    assert "p[1,1]" not in indices
