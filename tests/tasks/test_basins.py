import numpy as np
import pytest
import xarray as xr
from scipy import stats

from dengue_fast import InputError, basins, matches, run
from dengue_fast._bundled import SWEEPS
from support import (
    BUILT_IN,
    LORENZ,
    MULTIYEAR_ERROR,
    MULTIYEAR_SHARES,
    OPEN_SIR,
    POLYNOMIAL,
    SIR,
    Independent,
    names,
    states_of,
)

PAPER_STARTS = [
    (450, 20, 15, 5, 10, 700, 100, 200),
    (420, 27, 40, 10, 3, 900, 80, 20),
    (400, 60, 30, 15, 5, 850, 76, 74),
    (454, 30, 10, 6, 0, 790, 108, 102),
]
OSCILLATOR = """
name = "oscillator"
[parameters]
mu = 1
damping = 0
[equations]
x = "v"
v = "mu * (1 - x^2) * v - damping * v - x"
[initial]
x = 0.5
"""
SEASONAL_SIR = """
name = "seasonal"
period = 1
[parameters]
beta = 500
swing = 0.005
births = 0
[definitions]
incidence = "beta * (1 + swing * cos(2 * pi * t)) * S * I"
[equations]
S = "0.02 * (1 + births * sin(2 * pi * t)) - incidence - 0.02 * S"
I = "incidence - 50 * I"
[infection]
I = "incidence"
[initial]
S = 0.1
I = 3e-4
"""


def rows(model, starts):
    return {s: xr.DataArray(list(column), dims="sample") for s, column in zip(Independent(model).states, zip(*starts))}


def listed(result):
    return result.isel(attractor=result.attractor_kind.notnull().values)


def test_the_basin_map():
    result = run(SWEEPS["basin_map"])
    assert abs(matches(result.outcome, "endemic").sum() - 24_402) <= 5
    assert matches(result.outcome, "endemic", "disease_free").all()
    assert listed(result).attractor_I_H.values == pytest.approx([0, 6.72145], rel=1e-6)
    assert pytest.approx(0.91397, rel=1e-5) == result.R0
    assert result.outcome_fraction.sum() == pytest.approx(1)
    assert "I_V: 256 given values" in result.attrs["sampling"]


def test_duffing_has_five_cycles_with_the_published_shares():
    found = listed(run(SWEEPS["duffing"]))
    shares = sorted(zip((found.attractor_period.values / (2 * np.pi)).round(9), found.basin_fraction.values))
    assert [laps for laps, _ in shares] == [1, 1, 2, 2, 3]
    assert [share for _, share in shares] == pytest.approx([0.1967, 0.4993, 0.027, 0.0276, 0.2494], abs=0.01)
    assert found.basin_fraction.sum() == pytest.approx(1)


def test_yearly_and_three_yearly_epidemics():
    found = listed(run(SWEEPS["multiyear"]))
    assert found.attractor_period.values == pytest.approx([365, 1095])
    assert found.attractor_S.values == pytest.approx([8179.80, 9603.81], abs=0.02)
    assert found.basin_fraction.values == pytest.approx(list(MULTIYEAR_SHARES.values()), abs=MULTIYEAR_ERROR)
    assert found.basin_fraction.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("model", "preset", "starts"),
    [("therapeutic_vaccine", "endemic", PAPER_STARTS), ("treatment", None, [(0.999, 0.001, 0, 0, 2.877, 3.165, 0)])],
)
def test_a_slow_or_deep_passage_is_not_extinction(model, preset, starts, caplog):
    assert set(names(basins(model, preset=preset, initial=rows(model, starts)).outcome)) == {"endemic"}
    assert set(names(basins(model, preset=preset, initial=rows(model, starts), t_end=365).outcome)) == {"undecided"}
    assert "Raise t_end" in caplog.text


@pytest.mark.parametrize(("model", "preset"), [*zip(BUILT_IN, ["bistable", "endemic", None, "unforced"])])
def test_ends_agree_with_a_long_scipy_solution(model, preset):
    changes = {"mu_h": 0.002} if model == "treatment" else {"kappa": 2e-3, "mu_h": 2e-3} if "two" in model else {}
    result = basins(model, preset=preset, parameters=changes, start="region", samples=12, seed=3)
    peer, starts = Independent(model, preset, **changes), states_of(result, model, "initial_")
    for start, place in zip(starts.T, result.attractor_id.values):
        end = peer.solve([20_000], start, "LSODA", 1e-9, 1e-30)[:, 0]
        assert states_of(result, model, "attractor_")[:, place] == pytest.approx(end, rel=1e-4, abs=1e-6)


def test_no_infection_is_disease_free_even_where_r0_is_above_1():
    result = basins(OPEN_SIR, initial={"I": [0, 1e-200]})
    assert names(result.outcome) == ["disease_free", "endemic"]
    assert result.attractor_id.values.tolist() == [-1, 0]


def test_a_closed_epidemic_ends_disease_free_and_a_waning_one_endemic():
    result = basins(SIR, parameters={"waning": [0, 0.01]}, start="region", samples=32)
    assert [set(row) for row in names(result.outcome)] == [{"disease_free"}, {"endemic"}]
    assert result.basin_fraction.max("attractor").values.tolist() == [1, 1]
    assert result.attractor_S[1].max() == pytest.approx(500)


def test_a_tiny_introduction_in_a_closed_population_has_its_epidemic_first():
    result = basins(SIR, initial={"S": 1000, "I": 1e-30})
    assert names(result.outcome) == "disease_free"
    assert result.attractor_S[0] == pytest.approx(203.19, rel=1e-3)  # The final-size equation at R0 = 2.


def test_an_absent_strain_stays_absent():
    result = basins("two_vectors", preset="unforced", initial={"I_a": [0, 1], "I_va": 0})
    ends = result.isel(attractor=result.attractor_id)
    assert names(result.outcome) == ["endemic", "endemic"]
    assert (ends.attractor_I_a > 0).values.tolist() == [False, True]
    assert (ends.attractor_I_b > 0).values.tolist() == [True, False]


def test_a_limit_cycle_and_its_period():
    result = basins(OSCILLATOR, initial={"x": [1e-6, 0.5, -4]}, parameters={"mu": [1, 5]})
    assert result.attractor_period[:, 0].values == pytest.approx([6.6632869, 11.6122307], rel=1e-6)  # Van der Pol.
    assert result.attractor_x[0, 0] == pytest.approx(2.0086199, rel=1e-6)
    assert (result.attractor_id == 0).all()


def test_a_slow_spiral_is_no_cycle_and_a_centre_no_attractor():
    result = basins(OSCILLATOR, parameters={"mu": 0, "damping": [1e-4, 0]})
    assert names(result.outcome) == ["equilibrium", "undecided"]


def test_chaos_is_irregular_but_a_chaotic_transient_is_not():
    result = basins(LORENZ, parameters={"rho": [10, 23.5, 28]}, initial={"x": stats.uniform(-10, 20)}, samples=16)
    calm, transient, chaotic = map(set, names(result.outcome))
    assert (calm, chaotic) == ({"equilibrium"}, {"irregular"})
    assert transient <= {"equilibrium", "undecided"}


@pytest.mark.parametrize("solver", [{}, {"dt": 0.01}])
@pytest.mark.parametrize("growth", [{"b": -1, "c": 1}, {"b": -1, "d": 1}, {"a": -1, "b": 1}])
def test_escape_to_infinity(growth, solver):
    result = basins(POLYNOMIAL, parameters=growth, initial={"x": [0.5, 1.5]}, **solver)
    assert names(result.outcome) == ["unbounded" if "a" in growth else "equilibrium", "unbounded"]


def test_an_unstable_step_is_a_failure_and_no_escape():
    assert names(basins(POLYNOMIAL, parameters={"b": -10}, initial={"x": 1}, dt=1).outcome) == "failed"


def test_the_ghost_of_a_fold_holds_nobody():
    ghost = {"parameters": {"a": 1e-14, "c": 1}, "initial": {"x": [-1, 0]}}
    assert set(names(basins(POLYNOMIAL, t_end=1e6, **ghost).outcome)) == {"undecided"}
    assert set(names(basins(POLYNOMIAL, t_end=1e9, **ghost).outcome)) == {"unbounded"}


def test_attractors_keep_their_places_along_a_grid():
    result = basins(POLYNOMIAL, parameters={"a": np.linspace(-1, 1, 21), "b": 1, "d": -1}, initial={"x": [-2, 2]})
    low, high = result.attractor_x[:, 0], result.attractor_x[:, 1]
    fold = 2 / 27**0.5
    assert ((low < 0) == (result.a < fold)).all()
    assert ((high > 0) == (result.a > -fold)).all()
    assert (low.isnull() == (result.a > fold)).all()


def test_too_many_attractors_are_flagged(caplog):
    result = basins(POLYNOMIAL, parameters={"b": 1, "d": -1}, initial={"x": [-2, 2]}, max_attractors=1)
    assert result.attractor_overflow
    assert result.attractor_id.values.tolist() == [0, -1]
    assert "max_attractors" in caplog.text


def test_intervals_are_clopper_pearson():
    result = basins(POLYNOMIAL, parameters={"b": 1, "d": -1}, initial={"x": np.linspace(0.1, 2, 20)})
    for place, hits in enumerate((0, 20)):
        interval = stats.binomtest(hits, 20).proportion_ci()
        assert (result.basin_fraction_low[place], result.basin_fraction_high[place]) == pytest.approx(interval)


def test_seasons_give_cycles_with_and_without_infection():
    result = basins(SEASONAL_SIR, parameters={"beta": [25, 500], "births": [0, 0.1]})
    assert names(result.outcome) == [["disease_free"] * 2, ["periodic"] * 2]
    periods = result.attractor_period.isel(attractor=result.attractor_id)
    assert periods.values.ravel() == pytest.approx([np.nan, 1, 1, 1], nan_ok=True)


def test_time_without_a_period_is_refused():
    with pytest.raises(InputError, match="'period'"):
        basins(SEASONAL_SIR.replace("period = 1", "period = 1.3"))


def test_a_huge_state_does_not_hide_the_others():
    model = 'name = "two"\nparameters.c = 1\nequations = { x = "-x * (x - 1) * (x - 2)", z = "c + x - z" }'
    result = basins(model, parameters={"c": [1, 1e6, 1e9]}, initial={"x": [0.5, 1.5], "z": "c"})
    assert result.attractor_id.values.tolist() == [[0, 1]] * 3


def test_a_pendulum_rests_in_far_wells_and_the_commonest_are_listed():
    model = 'name = "pendulum"\nequations = { x = "v", v = "-0.5 * v - sin(x)" }'
    result = basins(model, initial={"x": [31.839, 31, 18.4476, 42.904]}, max_attractors=1)
    assert names(result.outcome) == ["equilibrium"] * 4
    assert result.attractor_x.item() == pytest.approx(10 * np.pi)
