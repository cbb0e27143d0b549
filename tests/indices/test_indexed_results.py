"""Results have the indices as dimensions, in every task and format, and sweeps set whole arrays or elements."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.linalg import expm

from dengue_fast import InputError, analyze, basins, equilibria, open_result, prcc, run, simulate, stability
from dengue_fast._epidemic.by_strain import r0_by_strain, strain_index
from dengue_fast._epidemic.reproduction import reproduction
from dengue_fast._loading.loading import find_model
from dengue_fast._structure.points import Points
from support import names

TOWNS = ["north", "south", "east"]
# Linear, so x = expm(A t) x0. The last state does not exist for the first town.
MIXING = f"""
name = "mixing"
[indices]
town = {TOWNS}
[parameters]
k = 1
r = {{ over = ["town"], value = [0.1, 0.2, 0.3], units = "1/day" }}
m = {{ over = ["town", "town"], value = [[0, 1, 0], [0, 0, 2], [3, 0, 0]] }}
[definitions]
"inflow[p in town]" = "sum(m[p, q] * x[q] for q in town)"
[equations]
"x[p in town]" = "0.1 * inflow[p] - k * r[p] * x[p]"
"z[p in town if p > 1]" = "r[p]"
[initial]
"x[p in town]" = "p"
"""
R, M = np.array([0.1, 0.2, 0.3]), np.array([[0, 1, 0], [0, 0, 2], [3, 0, 0]])
# Two strains that compete for the susceptible. The one with the greater R0 = beta / (gamma + mu) excludes the other.
STRAINS = """
name = "strains"
infected = ["I"]
[indices]
serotype = 2
[parameters]
beta = { over = ["serotype"], value = [2, 3] }
gamma = 0.5
mu = 0.5
swing = 0
[equations]
S = "mu - S * sum(beta[i] * (1 + swing * cos(i * t)) * I[i] for i in serotype) - mu * S"
"I[i in serotype]" = "beta[i] * (1 + swing * cos(i * t)) * S * I[i] - (gamma + mu) * I[i]"
[initial]
S = 0.9
I = 0.01
[region]
all = { states = ["S", "I"], at_most = 1 }
"""


def exact(r=R, m=M, start=(1, 2, 3)):
    return pytest.approx(expm(0.1 * np.array(m) - np.diag(r)) @ start, rel=1e-6)


def final(**keys):
    return simulate(MIXING, t_end=1, times="final", workers=1, **keys)


def test_variables_and_summaries_have_the_dimensions():
    result = simulate(MIXING, times=[0, 1], variables=["x", "z", "inflow[2]"], summaries=["x"], workers=1)
    assert result.x.dims == ("time", "town")
    assert result.town.values.tolist() == TOWNS
    assert result.x[1].values == exact()
    assert result.z[1].values == pytest.approx([np.nan, 0.2, 0.3], nan_ok=True)
    assert result["inflow[south]"][0] == 6
    assert result.x_min.sel(town="north") == 1
    assert (result.m.dims, result.r.units) == (("town", "town_2"), "1/day")
    assert (result.m == M).all()


@pytest.mark.parametrize(
    "given",
    [
        xr.DataArray([5, 3, 4], {"town": ["east", "north", "south"]}),
        xr.DataArray([3, 4, 5], dims="town"),
        pd.Series({"south": 4, "east": 5, "north": 3}),
        {"south": 4, "east": 5, "north": 3},
        {"over": ["town"], "value": [3, "2 + 2 * k", 5]},
    ],
    ids=range(5),
)
def test_the_forms_of_a_vector(given):
    result = final(parameters={"r": given})
    assert result.x.values == exact(r=[3, 4, 5])
    assert result.r.values.tolist() == [3, 4, 5]


def test_the_forms_of_a_matrix():
    frame = pd.DataFrame(M.T, TOWNS, TOWNS).iloc[[2, 0, 1], [1, 0, 2]]
    for given in (M.T, M.T.tolist(), frame, xr.DataArray(frame), xr.DataArray(M, dims=["town_2", "town"])):
        assert final(parameters={"m": given}).x.values == exact(m=M.T)


def test_grids_and_draws_of_a_whole_array_and_of_elements():
    result = final(parameters={"r[north]": [1, 2], "r": [4, 5]}, initial={"x": [1, 2]})
    assert result.x.dims == ("r[north]", "r", "initial_x", "town")
    assert result.x.sel({"r[north]": 2, "r": 4, "initial_x": 2}).values == exact(r=[2, 4, 4], start=[2, 2, 2])

    result = final(parameters={"r": stats.uniform()}, initial={"x[1]": stats.uniform()}, samples=3)
    assert result.x[2].values == exact(r=[result.r[2].item()] * 3, start=[result["initial_x[north]"][2].item(), 2, 3])

    result = final(parameters={"r[p in town]": stats.uniform(), "m[p in town, 1]": "k * p"}, samples=64)
    assert result.r.dims == ("sample", "town")
    assert result.x[5].values == exact(r=result.r[5].values, m=np.column_stack([[1, 2, 3], M[:, 1:]]))
    found = prcc(result, result.x.sel(town="east")).prcc
    assert found.parameter.values.tolist() == [f"r[{town}]" for town in TOWNS]
    assert found.sel(parameter="r[east]") < -0.9

    scenarios = xr.DataArray([[1, 4], [2, 5], [3, 6]], {"town": TOWNS, "plan": ["a", "b"]})
    assert final(parameters={"r": scenarios}).x.sel(plan="b").values == exact(r=[4, 5, 6])


def test_a_table_sets_arrays_and_elements(tmp_path):
    (path := tmp_path / "members.csv").write_text('r,r[2],"m[north, 3]",initial_x[east]\n1,2,3,4\n5,6,7,8\n')
    result = final(table=path)
    assert result.x[1].values == exact(r=[5, 6, 5], m=[[0, 1, 7], *M[1:]], start=[1, 2, 8])


@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
def test_a_stored_result_holds_its_data(tmp_path, name):
    (tmp_path / "model.toml").write_text(MIXING.replace("value = [0.1, 0.2, 0.3]", 'file = "r.csv"'))
    (tmp_path / "r.csv").write_text("east,3\nnorth,1\nsouth,2")
    np.savetxt(tmp_path / "m.csv", M.T)
    (tmp_path / "sweep.toml").write_text(
        'task = "simulate"\nmodel = "model.toml"\n[parameters]\nm = { file = "m.csv" }\n"r[2]" = [2, 7, 9]\n'
        '[initial]\n"x[p in town]" = { uniform = [1, 2] }\n[sampling]\nsamples = 5\n[output]\ntimes = [0, 1]'
    )
    in_memory = run(tmp_path / "sweep.toml", workers=1)
    assert in_memory.x[1, 3, 1].values == exact(r=[1, 7, 3], m=M.T, start=in_memory.initial_x[3].values)
    xr.testing.assert_identical(run(tmp_path / "sweep.toml", lazy=True, chunk_size=4).compute(), in_memory)
    run(tmp_path / "sweep.toml", tmp_path / name, workers=1, chunk_size=4)
    for path in tmp_path.glob("*.csv"):
        path.unlink()
    with open_result(tmp_path / name) as stored:
        xr.testing.assert_identical(stored.compute(), in_memory)
    xr.testing.assert_identical(run(tmp_path / name, workers=1), in_memory)


def test_a_series_for_each_town(tmp_path):
    """z is the integral of r, which rises from 0 to these values."""
    ends = xr.DataArray([[2, 4, 6], [20, 40, 60]], {"year": [1990, 2050], "town": ["east", "north", "south"]})
    rising = xr.DataArray([0, 1], {"time": [0.0, 1.0]}) * ends
    result = final(series={"r": rising})
    assert result.z.dims == ("year", "town")
    assert result.z.values[:, 1:] == pytest.approx(np.array([[3, 1], [30, 10]]))
    assert final(series={"r": rising.sel(year=1990, town="south", drop=True)}).z[1:].values == pytest.approx([3, 3])

    (tmp_path / "r.csv").write_text("time,east,north,south\n0,0,0,0\n1,2,4,6\n")
    model = MIXING.replace("r = {", "unused = {") + '[series]\nr = { file = "r.csv" }\n'
    (tmp_path / "model.toml").write_text(model)
    result = simulate(tmp_path / "model.toml", times=[0, 1], variables=["z", "r"], workers=1)
    assert result.r[1].values.tolist() == [4, 6, 2]
    assert result.z[1, 1:].values == pytest.approx([3, 1])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"parameters": {"r[4]": 1}}, r"r\[4\] does not exist"),
        ({"parameters": {"rr": 1}}, "Choose from: k, r, m.$"),
        ({"parameters": {"r[1]": 1, "r[north]": 2}}, r"r\[north\] is given twice"),
        ({"initial": {"z[1]": 1}}, r"z\[north\] does not exist"),
        ({"parameters": {"x": 1}}, r"belongs under \[initial\]"),
        ({"parameters": {"m": np.ones((3, 2))}}, r"3 row\(s\) of 2 value"),
        ({"parameters": {"r": xr.DataArray([1, 2], dims="town")}}, "2 value.*along 'town'. Give 3"),
        ({"parameters": {"r": pd.Series({"north": 1, "south": 2, "west": 3})}}, "'west' is no label"),
        ({"parameters": {"r": xr.DataArray([1, np.nan, 3], dims="town")}}, "cannot be nan"),
        ({"parameters": {"k": xr.DataArray([1, 2, 3], dims="town")}}, "k lies along 'town', which is an index"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        final(**keys)


def test_equilibria_sensitivity_and_r0_of_each_strain():
    result = equilibria(STRAINS, parameters={"beta[1]": [2, 4]}, workers=1)
    assert result.R0_by_serotype.values == pytest.approx(np.array([[2, 3], [4, 3]]))
    given = equilibria(STRAINS, parameters={"beta": xr.DataArray([5, 4], dims="serotype")}, workers=1)
    assert given.R0_by_serotype.values == pytest.approx([5, 4])
    winner = result.equilibrium_I.where(result.stable).sum("equilibrium")
    assert winner.values == pytest.approx(np.array([[0, 1 / 3], [3 / 8, 0]]))
    indices = result.R0_sensitivity.sel(parameter=["beta", "beta[1]", "beta[2]"])
    assert indices.values == pytest.approx(np.array([[1, 0, 1], [1, 1, 0]]), abs=1e-7)


def test_basins_and_verdicts(tmp_path):
    keys = {"parameters": {"beta[1]": [2, 4]}, "start": "region", "samples": 6, "workers": 1}
    result = basins(STRAINS, **keys)
    assert result.attractor_I.dims == ("beta[1]", "attractor", "serotype")
    assert result.attractor_I_max.dims == result.attractor_I.dims
    ends = result.attractor_I.isel(attractor=result.attractor_id)
    assert ends.values == pytest.approx(np.repeat([[[0, 1 / 3]], [[3 / 8, 0]]], 6, axis=1), abs=1e-9)
    xr.testing.assert_identical(basins(STRAINS, **keys, output=tmp_path / "out.zarr", chunk_size=5), result)
    result = stability(STRAINS, **keys, critical="I[2]", lyapunov="sum(I)")
    assert names(result.disease_verdict) == ["persists"] * 2
    assert result.lyapunov_worst_I.dims == result.counterexample_I.dims == ("beta[1]", "serotype")
    assert "critical_I[2]" in result


def test_the_report(tmp_path):
    report = analyze(
        STRAINS, parameters={"beta": 4, "I[2]": 0.1}, threshold="beta", check_R0="max(beta) / (gamma + mu)"
    )
    assert report.threshold.value == pytest.approx(1)
    assert report.R0_check.agrees == "R0"
    report = analyze(STRAINS, parameters={"beta": [5, 6]}, formulas=True)
    assert report.R0_strains == pytest.approx({"serotype 1": 5, "serotype 2": 6})
    assert [strain.R0.replace(" ", "") for strain in report.formulas.strains] == [
        f"beta[{i}]/(gamma+mu)" for i in (1, 2)
    ]
    (path := tmp_path / "beta.csv").write_text("2,7.5\n1,6.5")
    for given in ("[6.5, 7.5]", {"file": path}, xr.DataArray([7.5, 6.5], {"strain": [2, 1]})):
        assert list(analyze(STRAINS, parameters={"beta": given}).R0_strains.values()) == pytest.approx([6.5, 7.5])
    with pytest.raises(InputError, match="the elements of 'beta' differ"):
        analyze(STRAINS, threshold="beta")


def test_the_periodic_r0_of_each_strain():
    """With one infected state, it is that of the averaged rates."""
    model = find_model(STRAINS)
    known = reproduction(Points.of(model, {**model.parameters, "swing": 0.5}, 1))
    assert known.periodic.all()
    assert r0_by_strain(strain_index(model), known)[:, 0] == pytest.approx([2, 3])
