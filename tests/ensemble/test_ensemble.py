import numpy as np
import pytest
import xarray as xr
from scipy import stats

from dengue_fast import InputError, basins, run, simulate
from support import OPEN_SIR, SIR, names


def starts(model=SIR, **keys):
    return simulate(model, times=[0], t_end=1e-3, **keys).isel(time=0)


def test_grids_are_dimensions():
    result = starts(
        parameters={"beta": {"logspace": [0.1, 10, 3]}}, initial={"I": {"linspace": [1, 4, 4]}, "R": ["1/2"]}
    )
    assert result.I.dims == ("beta", "initial_I", "initial_R")
    assert result.beta.values == pytest.approx([0.1, 1, 10])
    assert (result.initial_I == result.I).all()
    assert (result.R == 0.5).all()


@pytest.mark.parametrize(
    ("entry", "law"),
    [
        ({"uniform": [1, 3]}, stats.uniform(1, 2)),
        ({"loguniform": [1e-3, 10]}, stats.loguniform(1e-3, 10)),
        ({"normal": [1, 2]}, stats.truncnorm(-0.5, np.inf, 1, 2)),
        ({"triangular": [1, 2, 5]}, stats.triang(0.25, 1, 4)),
        (stats.gamma(2, scale=3), stats.gamma(2, scale=3)),
        (stats.norm(1, 2), stats.truncnorm(-0.5, np.inf, 1, 2)),
    ],
)
def test_draws_follow_their_laws(entry, law):
    result = starts(initial={"I": entry}, samples=512)
    assert stats.kstest(result.initial_I, law.cdf).statistic <= 1.01 / 512
    assert (result.initial_I == result.I).all()


def test_expressions_follow_other_values_in_any_order():
    result = starts(parameters={"gamma": "beta / 2", "beta": [1, 2], "N": 50}, initial={"S": "N - I - R", "I": [1, 5]})
    assert result.gamma.values.tolist() == [0.5, 1]
    assert result.S[0].values.tolist() == [49, 45]


def test_draws_cross_samples():
    drawn = {"parameters": {"beta": {"uniform": [0, 1]}}, "initial": {"I": {"uniform": [0, 1]}}, "samples": 5}
    assert starts(**drawn).beta.dims == ("sample",)
    crossed = starts(draws=3, **drawn)
    assert (crossed.beta.dims, crossed.initial_I.dims, crossed.I.shape) == (("draw",), ("sample",), (3, 5))


def test_the_disease_free_start_follows_the_parameters():
    result = starts("treatment", start="disease_free", parameters={"k": [3, 6]}, initial={"I_h": [0, 1e-3]})
    larvae = np.array([3, 6]) * (1 - (0.1 + 1 / 8) / 11 / (5 * 0.1))
    assert result.A_m[:, 1].values == pytest.approx(larvae)
    assert result.I_h[0].values.tolist() == [0, 1e-3]
    assert (result.I_m == 0).all()


def test_region_starts_are_uniform():
    closed, open_ = starts(start="region", samples=4096), starts(OPEN_SIR, start="region", samples=4096)
    assert (closed.S + closed.I + closed.R).values == pytest.approx(1000)
    for state in "SIR":  # The margins of a flat Dirichlet distribution.
        assert stats.kstest(closed[state] / 1000, stats.beta(1, 2).cdf).statistic < 0.01
        assert stats.kstest(open_[state], stats.beta(1, 3).cdf).statistic < 0.01
    named = starts(start="region", initial={"I": [400]}, samples=64)
    assert (named.S + named.R).values == pytest.approx(600)


def test_data_arrays_broadcast_by_their_dimensions():
    town = {"town": ["north", "south"]}
    sizes = xr.DataArray([100, 200], town)
    result = starts(parameters={"N": sizes}, initial={"I": sizes * xr.DataArray([0.1, 0.2, 0.3], dims="case")})
    assert result.I.sel(town="south").values == pytest.approx([20, 40, 60])
    assert result.S.sel(town="north").values.tolist() == [99] * 3
    with pytest.raises(InputError, match="other coordinates along 'town'"):
        starts(parameters={"N": sizes, "beta": sizes[::-1]})


def test_a_table_and_its_rerun_from_the_result_alone(tmp_path):
    (table := tmp_path / "t.csv").write_text("name,low,high\nbeta,1/10,1/2\nI,3,4\n")
    result = simulate(SIR, table=table, parameters={"gamma": stats.uniform(0.1, 0.1)}, output=tmp_path / "a.nc")
    assert result.I[:, 0].values.tolist() == [3, 4]
    assert result.scenario.values.tolist() == ["low", "high"]
    assert basins(SIR, table=table).outcome.dims == ("draw", "sample")
    table.unlink()
    xr.testing.assert_identical(run(tmp_path / "a.nc"), result)


def test_an_expression_out_of_range_beyond_the_probe_is_flagged():
    beta = np.full(50_000, 0.5)
    beta[12_345] = 0.05
    result = starts(parameters={"beta": beta, "gamma": "beta - 0.1"})
    assert np.flatnonzero(result.status).tolist() == [12_345]
    assert names(result.status[12_345]) == "nonfinite"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"parameters": {"bta": 1}}, "Did you mean 'beta'"),
        ({"parameters": {"S": 1}}, r"belongs under \[initial\]"),
        ({"parameters": {"incidence": 1}}, "It is a definition"),
        ({"parameters": {"beta": -1}}, "parameters.beta cannot be -1"),
        ({"parameters": {"beta": [1, np.nan]}}, "cannot be nan"),
        ({"parameters": {"beta": []}}, "empty grid"),
        ({"parameters": {"beta": {"linspace": [0, 1, 0]}}}, "empty grid"),
        ({"parameters": {"beta": {"linspace": [0, 1]}}}, r"\[first, last, count\]"),
        ({"parameters": {"beta": {"logspace": [-3, 1, 5]}}}, "not their logarithms"),
        ({"parameters": {"beta": {"uniform": [-1, 1]}}}, "cannot be -1"),
        ({"parameters": {"beta": {"uniform": [2, 1]}}}, "out of order"),
        ({"parameters": {"beta": {"unifrom": [0, 1]}}}, "Did you mean 'uniform'"),
        ({"parameters": {"beta": {"normal": [-50, 1]}}}, "outside the allowed range"),
        ({"parameters": {"beta": {"scipy": "describe"}}}, "not a scipy.stats distribution"),
        ({"parameters": {"beta": "gamma", "gamma": "beta"}}, "circular"),
        ({"parameters": {"beta": [0.1, 1], "gamma": "beta - 0.5"}}, "parameters.gamma cannot be -0.4"),
        ({"parameters": {"beta": "I"}}, "depends on 'I'"),
        ({"parameters": {"beta": None}}, "cannot be None"),
        ({"initial": {"S": "-N"}}, "initial.S cannot be -1000"),
        ({"preset": "none"}, "preset 'none'"),
        ({"start": "regoin"}, "Did you mean 'region'"),
        ({"samples": 0}, "sampling.samples cannot be 0"),
        ({"parameters": {"beta": xr.DataArray([1], dims="time")}}, "'time' would clash"),
    ],
)
def test_faults_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        starts(**keys)


def test_coordinates_that_name_a_parameter_must_be_its_grid():
    gamma = xr.DataArray([0.1, 0.2], coords={"beta": [0.5, 0.4]})
    for beta in ([0.5, 0.4], gamma.beta):
        assert starts(parameters={"gamma": gamma, "beta": beta}).gamma.sel(beta=0.4) == 0.2
    for beta in ({}, {"beta": 0.5}, {"beta": [0.4, 0.5]}, {"beta": gamma.beta[::-1]}):
        with pytest.raises(InputError, match="coordinates along 'beta'"):
            starts(parameters={"gamma": gamma, **beta})


def test_counters_need_no_region():
    model = SIR.replace("[infection]", 'cases = "incidence"\n[infection]').replace("I = 1\n", "I = 1\ncases = 7\n")
    result = starts(model, start="region", samples=8)
    assert (result.cases == 7).all()
    assert (result.S + result.I + result.R).values == pytest.approx([1000] * 8)
