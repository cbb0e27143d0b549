import numpy as np
import pytest

from dengue_fast import InputError, basins, equilibria, matches, run, simulate, stability
from dengue_fast._bundled import SWEEPS
from support import DATA, OPEN_SIR, POLYNOMIAL, SIR, Independent, names, states_of

MODEL = "therapeutic_vaccine"
L1 = "0.5524985*E_H + 0.3063661*I_H + 0.1906667*V_H + 1.0757949*E_V + 1.1333333*I_V"


def test_the_global_stability_map():
    result = run(SWEEPS["global_stability"])
    counts = [matches(result.verdict, name).sum() for name in ("disease_free", "multistable", "endemic")]
    assert counts == [641, 161, 469]
    assert (matches(result.verdict, "endemic") == (result.R0 > 1)).all()
    assert (result.counterexample_I_H.notnull() == matches(result.verdict, "multistable")).all()
    assert set(result.dims) == {"C_HV", "delta_H", "kind"}
    assert result.miss_bound.min() == pytest.approx(1 - 0.05 ** (1 / 256))


def test_the_bistable_preset():
    result = stability(MODEL, preset="bistable", samples=8192, critical="I_V")
    assert names(result.verdict) == "multistable"
    assert result.outcome_fraction.sel(kind="endemic") == pytest.approx(0.936, abs=0.006)
    assert result.critical_I_V == pytest.approx(65.742, abs=1e-3)
    start = dict(zip(Independent(MODEL).states, states_of(result, MODEL, "counterexample_")))
    replay = simulate(MODEL, preset="bistable", initial=start, t_end=10_000, times="final")
    assert pytest.approx(6.72145, rel=1e-5) == replay.I_H


def test_a_basin_too_small_for_uniform_starts_is_found():
    result = stability(MODEL, preset="bistable", parameters={"C_HV": 0.1094}, samples=16)
    assert names(result.verdict) == "multistable"
    assert result.outcome_fraction.sel(kind="endemic") == 1


def test_critical_is_0_above_the_threshold_and_nan_where_nothing_persists():
    result = stability(OPEN_SIR, parameters={"beta": [0.1, 0.5]}, samples=16, critical="I")
    assert result.critical_I.values == pytest.approx([np.nan, 0], nan_ok=True)
    assert names(result.verdict) == ["disease_free", "endemic"]


def test_the_papers_lyapunov_function_rises():
    result = stability(MODEL, samples=32_768, lyapunov=L1)
    assert result.lyapunov_violations == pytest.approx(0.002, abs=0.0007)
    worst = states_of(result, MODEL, "lyapunov_worst_")
    rate = np.dot([0, 0.5524985, 0.3063661, 0.1906667, 0, 0, 1.0757949, 1.1333333], Independent(MODEL).rhs(0, worst))
    assert rate == pytest.approx(result.lyapunov_rise)
    assert rate > 5.2239
    assert worst.min() >= 0
    assert worst[:5].sum() <= 10 / 0.0195


def test_a_true_lyapunov_function_never_rises():
    volterra = "S - endemic(S) * log(S) + I - endemic(I) * log(I) + 0 * R0 * disease_free(S)"  # Korobeinikov's.
    result = stability(OPEN_SIR, parameters={"beta": [0.1, 0.5]}, samples=512, lyapunov=volterra)
    assert result.lyapunov_violations.values == pytest.approx([np.nan, 0], nan_ok=True)
    assert result.lyapunov_worst_S.isnull().all()
    assert (result.castillo_chavez_violations == 0).all()


def test_castillo_chavez_fails_for_the_preventive_vaccine():
    result = stability("preventive_vaccine", samples=16_384)
    assert result.castillo_chavez_violations == pytest.approx(0.04825, abs=0.003)
    assert names(result.verdict) == "disease_free"


def test_a_short_cap_gives_no_verdict():
    result = stability(MODEL, preset="endemic", samples=16, t_end=365)
    assert names(result.verdict) == "undecided"
    assert result.counterexample_I_H.isnull()


def test_closed_populations():
    result = stability(SIR, parameters={"waning": [0, 0.01]}, samples=32)
    assert names(result.verdict) == ["disease_free", "endemic"]


def test_starts_outside_the_region_do_not_count(caplog):
    result = stability(OPEN_SIR, initial={"I": [0, 0.5, 2]}, samples=8)
    assert result.starts_counted == 8
    assert names(stability(OPEN_SIR, initial={"I": 0}, samples=8).verdict) == "undecided"
    assert "no start lies inside" in caplog.text


def test_a_general_ode_is_judged_in_its_sampled_box():
    common = {"parameters": {"b": 1, "d": -1}, "samples": 16}
    assert names(stability(POLYNOMIAL, initial={"x": {"uniform": [0.1, 2]}}, **common).verdict) == "equilibrium"
    result = stability(POLYNOMIAL, initial={"x": {"uniform": [-0.5, 2]}}, **common)
    assert names(result.verdict) == "multistable"
    assert result.counterexample_x < 0


def test_drawn_parameters_lie_along_draw():
    drawn = {"parameters": {"beta": {"uniform": [0.1, 0.6]}}, "draws": 6}
    result = stability(OPEN_SIR, samples=8, **drawn)
    assert names(result.verdict) == ["endemic" if beta > 0.25 else "disease_free" for beta in result.beta]
    assert result.beta.values.tolist() == equilibria(OPEN_SIR, **drawn).beta.values.tolist()


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        (DATA / "malaria.toml", {}, r"\[region\] does not hold S_h"),
        (OPEN_SIR, {"critical": "S"}, "no infected state"),
        (OPEN_SIR, {"lyapunov": "endemik(S)"}, "Did you mean 'endemic'"),
        (OPEN_SIR, {"lyapunov": "R0"}, "any state"),
    ],
)
def test_bad_settings(model, keys, message):
    with pytest.raises(InputError, match=message):
        stability(model, **keys)


def test_a_closed_population_is_judged_whole():
    """SIRS persists exactly where beta > gamma, whatever share is infected at the start."""
    model = SIR.replace('[disease_free]\nS = "N"\n', "").replace('"N - 1"', "900").replace("I = 1\n", "I = 100\n")
    result = stability(model, parameters={"beta": [0.2, 0.26], "waning": 0.1}, samples=8, critical="I")
    assert pytest.approx([0.8, 1.04]) == result.R0.values
    assert names(result.verdict) == ["disease_free", "endemic"]
    assert result.counterexample_I.isnull().all()
    assert result.castillo_chavez_violations.values.tolist() == [0, 0]
    assert result.critical_I.values == pytest.approx([250, 0], rel=1e-3)  # 1,250 people are at the threshold.


def test_an_epidemic_that_burns_out_refutes_nothing():
    result = stability(SIR, samples=8, critical="I")
    assert names(result.verdict) == "disease_free"
    assert np.isnan(result.counterexample_I) and np.isnan(result.critical_I)


def test_predator_and_prey_have_one_attractor():
    """Rosenzweig and MacArthur's model. At K = 20 the prey's trough is 2e-12; the period is from SciPy, in logs."""
    model = """name = "predation"
    parameters.K = 2
    equations = { x = "x * (1 - x / K) - x * y / (1 + x)", y = "x * y / (1 + x) - 0.5 * y" }
    region = { prey = { states = ["x"], at_most = "K" }, predators = { states = ["y"], at_most = 5 } }
    """
    result = stability(model, parameters={"K": [2, 4, 20, 30]}, samples=16)
    assert names(result.verdict) == ["equilibrium", "periodic", "periodic", "periodic"]
    cycle = basins(model, parameters={"K": 20}, start="region", samples=16).dropna(
        "attractor", subset=["basin_fraction"]
    )
    assert cycle.attractor_period.values == pytest.approx([73.215176])
