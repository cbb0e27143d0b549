import numpy as np
import pytest
from scipy import stats

from dengue_fast import InputError, equilibria, prcc, simulate
from support import LOGISTIC, OPEN_SIR, POLYNOMIAL


def test_against_regression_on_ranks():
    drawn = {name: {"uniform": [0.1, 1]} for name in ("beta", "gamma", "N")}
    result = equilibria(OPEN_SIR, parameters={**drawn, "mu": "gamma / 10"}, samples=200, sampler="lhs")
    found = prcc(result, "R0")
    assert found.parameter.values.tolist() == list(drawn)
    ranks = {name: stats.rankdata(result[name]) for name in (*drawn, "R0")}
    for name in drawn:
        others = np.column_stack([np.ones(200), *(ranks[other] for other in drawn if other != name)])
        left = [x - others @ np.linalg.lstsq(others, x)[0] for x in (ranks[name], ranks["R0"])]
        assert found.prcc.sel(parameter=name) == pytest.approx(stats.pearsonr(*left).statistic)
    assert found.p_value[0] < 1e-20 < found.p_value[2]


@pytest.mark.parametrize("lazy", [False, True])
def test_failed_members_are_left_out_and_counted(lazy):
    result = simulate(
        POLYNOMIAL,
        parameters={"c": 1},
        initial={"x": stats.uniform(0, 2)},
        samples=64,
        times=[0.1, 1],
        lazy=lazy,
        max_steps=4000,
    )
    found = prcc(result, "x")
    assert found.prcc.sel(parameter="initial_x").values == pytest.approx([1, 1])
    assert found.left_out.values == pytest.approx([32, 32], abs=1)  # x = 1 / (1 / x0 - t) is gone by t = 1 for x0 > 1.
    with pytest.raises(InputError, match="no variable 'y'"):
        prcc(result, "y")


def test_what_is_no_result_or_lies_along_parameter_is_refused():
    with pytest.raises(InputError, match="open_result"):
        prcc("out.nc", "R0")
    with pytest.raises(InputError, match="Select one parameter"):
        prcc(equilibria(OPEN_SIR, parameters={"beta": {"uniform": [0.3, 1]}}, samples=8), "R0_sensitivity")


def test_crossed_draws_are_not_counted_once_for_each_sample():
    """Uniform p-values fall below 0.05 in about one run of twenty. K does nothing while t is this short."""
    drawn, start = {"r": {"uniform": [1, 2]}, "K": {"uniform": [1e12, 2e12]}}, {"x": {"uniform": [1, 2]}}
    keys = {"parameters": drawn, "initial": start, "draws": 32, "samples": 64, "t_end": 1, "times": "final"}
    found = [prcc(simulate(LOGISTIC, **keys, sampler="random", seed=seed), "x").p_value for seed in range(20)]
    assert sum(p.sel(parameter="K").item() < 0.05 for p in found) <= 3
    assert all(p.sel(parameter="r") < 1e-6 for p in found)


def test_a_parameter_that_follows_others_in_the_model_is_no_input():
    model = LOGISTIC.replace("K = 1", 'K = "2 * a"\na = 1')
    keys = {"samples": 30, "t_end": 1, "times": "final"}
    drawn = {"uniform": [1, 2]}
    for name in ("a", "K"):
        found = prcc(simulate(model, parameters={"r": drawn, name: drawn}, **keys), "x")
        assert set(found.parameter.values) == {"r", name}
        assert (found.prcc > 0).all()
