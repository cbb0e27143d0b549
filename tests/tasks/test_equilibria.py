import numpy as np
import pytest
import xarray as xr

from dengue_fast import equilibria, load_model, matches
from support import BUILT_IN, LORENZ, OPEN_SIR, POLYNOMIAL, REFERENCE, SIR, Independent, names, states_of


@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: f"{case['model']}-{case['preset']}")
def test_reference_values(case):
    result = equilibria(case["model"], preset=case["preset"])
    assert pytest.approx(case["R0"], rel=1e-6) == result.R0
    expected, found = case.get("equilibria", []), states_of(result, case["model"], "equilibrium_")
    assert result.growth_rate.count() == len(expected)
    for each in expected:
        place = np.nanargmin(abs(found.T - list(each["state"].values())).sum(axis=1))
        assert found[:, place] == pytest.approx(list(each["state"].values()), rel=1e-6, abs=0)
        assert result.growth_rate[place] == pytest.approx(each["growth_rate"], rel=1e-6)
        assert result.stable[place] == (each["growth_rate"] < 0)


@pytest.mark.parametrize("model", BUILT_IN)
def test_r0_is_above_1_exactly_when_infection_grows(model):
    preset = {"two_vectors": "unforced", "preventive_vaccine": "endemic"}.get(model)
    generator, defaults = np.random.default_rng(4), Independent(model, preset).scope
    drawn = {name: defaults[name] * 10 ** generator.uniform(-0.6, 0.6, 100) for name in load_model(model).parameters}
    drawn = {name: np.minimum(values, 1) if defaults[name] <= 1 else values for name, values in drawn.items()}
    result = equilibria(model, parameters={name: xr.DataArray(values, dims="sample") for name, values in drawn.items()})
    assert 5 < (result.R0 > 1).sum() < 95
    for index, (r0, states) in enumerate(zip(result.R0, states_of(result, model, "equilibrium_").swapaxes(0, 1))):
        peer = Independent(model, **{name: values[index] for name, values in drawn.items()})
        infected = [state[0] in "EI" or state == "V_H" for state in peer.states]
        growth = np.linalg.eigvals(peer.jacobian(states[:, 0])[infected][:, infected]).real.max()
        assert (r0 > 1) == (growth > 0)
        assert matches(result.equilibrium_kind[index], "endemic").any() or r0 < 1
        for y in states.T[~np.isnan(states[0])]:
            assert (abs(np.array(peer.rhs(0, y))) <= 1e-9 * abs(peer.jacobian(y)) @ y).all()


def test_forced_r0_is_above_1_exactly_when_a_trace_grows():
    strong = dict.fromkeys(["lambda_a", "lambda_va"], 1) | {"omega_b": 0}
    factor = equilibria("two_vectors", parameters=strong).R0.item() ** -2
    for change in (0.99, 1.01):
        peer = Independent("two_vectors", **strong, omega_a=2.5e-6 * factor * change)
        infected = peer.solve([730, 1095], [1e5, 1e-20, 0, 0, 140_000, 0, 175_000, 0])[1]
        assert (infected[1] > infected[0]) == (change > 1)


def test_next_to_the_threshold_at_any_population_size():
    excess = np.array([-1e-9, 1e-9, 1e-6, 1e-3, 1e3])
    result = equilibria(OPEN_SIR, parameters={"beta": 0.25 * (1 + excess), "N": [1e-3, 1, 1e7]})
    expected = np.where(excess > 0, 0.2 * excess / (1 + excess), np.nan)[:, None] * result.N.values
    assert result.equilibrium_I[..., 1].values == pytest.approx(expected, rel=1e-5, abs=0, nan_ok=True)
    assert result.equilibrium_I[..., 2].isnull().all()


def test_between_the_fold_and_the_threshold_there_are_three():
    values = [0.09371, 0.09372, 0.1, 0.109412, 0.109413]  # The fold is at 0.0937199, and R0 = 1 at 0.1094122.
    for scale in (1e-3, 1, 1e5):
        scaled = {"C_HV": values, "pi_H": 10 * scale, "pi_V": 60 * scale}
        result = equilibria("therapeutic_vaccine", preset="bistable", parameters=scaled)
        assert result.growth_rate.count("equilibrium").values.tolist() == [1, 3, 3, 3, 2]


def test_where_no_mosquito_can_live_r0_is_0():
    result = equilibria("treatment", parameters={"phi": [0.1, 5]})
    assert result.R0.values == pytest.approx([0, 3.562124])
    assert result.growth_rate.count("equilibrium").values.tolist() == [1, 3]
    assert result.R0_sensitivity[0].isnull().all()


def test_a_singular_transfer_matrix_gives_nan_and_says_why(caplog):
    result = equilibria(SIR, parameters={"gamma": [0, 0.25]})
    assert result.R0.values == pytest.approx([np.nan, 2], nan_ok=True)
    assert names(result.R0_status) == ["singular_transfer", "ok"]
    assert "singular" in caplog.text


def test_closed_populations():
    result = equilibria(SIR, parameters={"waning": [0, 0.05]})
    assert names(result.equilibria_status) == ["not_isolated", "complete"]
    assert result.equilibrium_I[1, :3].values == pytest.approx([0, 500 / 6, np.nan], nan_ok=True)
    assert result.stable[1, :2].values.tolist() == [False, True]
    assert result.R0_sensitivity[1].values == pytest.approx([1, -1, 0, 0], abs=1e-7)


def test_a_forced_point_has_none_and_an_unforced_one_beside_it_has():
    flat = {"lambda_b": 0, "lambda_va": 0, "lambda_vb": 0}
    result = equilibria("two_vectors", parameters={"lambda_a": [0, 0.1], **flat})
    assert names(result.equilibria_status) == ["complete", "forced"]
    assert result.growth_rate.count("equilibrium").values.tolist() == [3, 0]


def test_a_general_ode_has_negative_equilibria_too():
    result = equilibria(LORENZ, parameters={"rho": [0.5, 10, 28]})
    assert result.equilibrium_x[2, :3].values == pytest.approx([-(72**0.5), 0, 72**0.5])
    assert result.stable.sum("equilibrium").values.tolist() == [1, 2, 0]
    assert "R0" not in result


def test_overflow_is_flagged():
    result = equilibria(POLYNOMIAL, parameters={"b": [-1, 0, 1], "d": -1}, max_equilibria=2)
    assert names(result.equilibria_status) == ["complete", "complete", "overflow"]
    assert result.equilibrium_x[:, 0].values == pytest.approx([0, 0, -1], abs=1e-4)


def test_a_pitchfork_at_its_bifurcation_has_one_equilibrium():
    result = equilibria(
        'name = "well"\nparameters.a = 1\nequations = { x = "a * x - x^3", y = "-y" }', parameters={"a": [0, 1]}
    )
    assert result.equilibrium_x.count("equilibrium").values.tolist() == [1, 3]


def test_shares_beside_counts():
    """With treatment capped at 0.002, the endemic states solve a linear and a quadratic equation."""
    model = """name = "capped"
    parameters.c = 1
    infection.I = "1.2 * S * I"
    initial = { S = 1, Z = "c" }
    equations = { S = "0.01 - 1.2 * S * I - 0.01 * S", I = "1.2 * S * I - 0.11 * I - min(I, 0.002)", Z = "c - Z" }
    """
    exact = [0, 0.01 / 1.11 - 0.01 / 1.2, *np.sort(np.roots([0.132, 0.0024 + 0.0011 - 0.012, 2e-5]))]
    for found in equilibria(model, parameters={"c": [1, 1e6, 1e9]}).equilibrium_I.dropna("equilibrium", how="all"):
        assert found.values == pytest.approx(exact)
