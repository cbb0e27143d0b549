"""Models as people type them: kinks, counters, totals, missing initial values and several strains."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import expit

from dengue_fast import InputError, analyze, basins, equilibria, simulate, stability
from dengue_fast._epidemic.effective import effective_number
from dengue_fast._loading.loading import find_model
from support import SIR, names

pytestmark = pytest.mark.filterwarnings("error")


def model(equations, infection=None, more="", **parameters):
    def table(name, entries):
        return f"[{name}]\n" + "".join(f'{key} = "{value}"\n' for key, value in entries.items()) if entries else ""

    return (
        f'name = "m"\n{more}\n'
        + table("parameters", parameters)
        + table("equations", equations)
        + table("infection", infection)
    )


def open_sir(incidence="beta * S * I", removal="0", more="initial = { S = 0.99, I = 0.01 }", further=None, **values):
    equations = {
        "S": f"mu - {incidence} - mu * S",
        "I": f"{incidence} - (gamma + mu) * I - {removal}",
        **(further or {}),
    }
    return model(equations, {"I": incidence}, more, **{"beta": 0.5, "gamma": 0.1, "mu": 0.01, **values})


def sis(more):
    return model({"S": "g * I - b * S * I", "I": "b * S * I - g * I"}, {"I": "b * S * I"}, more, b=3e-4, g=0.1)


def levels(report, state="I"):
    return [each.state[state] for each in report.equilibria]


def test_both_sides_of_a_kink_and_the_fold():
    """Beyond the cap, 0.2 beta I^2 + (0.02 - 8 beta) I + 0.2 = 0."""
    equations = {"S": "10 - 0.1 * S - beta * S * I", "I": "beta * S * I - 0.2 * I - min(I, 2)"}
    capped, betas = model(equations, {"I": "beta * S * I"}, "initial.S = 99", beta=0.01), np.linspace(0.007, 0.0119, 50)
    result = equilibria(capped, parameters={"beta": betas})
    assert set(names(result.equilibria_status)) == {"complete"}
    for beta, found in zip(betas, result.equilibrium_I.values):
        lower, upper = np.sort(np.roots([0.2 * beta, 0.02 - 8 * beta, 0.2]))
        assert found[:4] == pytest.approx(
            [0, lower if lower > 2 else 10 / 1.2 - 0.1 / beta, upper, np.nan], nan_ok=True
        )
    fold = np.roots([64, -0.48, 0.0004]).max()
    assert analyze(capped, threshold="beta").threshold.fold.value == pytest.approx(fold, rel=1e-9)


@pytest.mark.parametrize("steepness", [30, 1e3, 1e6])
def test_a_saddle_on_a_steep_response(steepness):
    def excess(i):
        return 0.08 * (1 + 4 * expit(steepness * (i / 0.001 - 1))) * (1 - 11 * i) - 0.11

    report = analyze(open_sir("beta * (1 + 4 * expit(k * (I / 0.001 - 1))) * S * I", beta=0.08, k=steepness))
    assert levels(report) == pytest.approx([0, brentq(excess, 0, 0.002, xtol=1e-15), brentq(excess, 0.002, 1)])
    assert not report.notes


def test_every_mixture_of_bistable_patches():
    ring = {
        f"p{i}": f"p{i} * (1 - p{i}) * (p{i} - 0.3) + 0.001 * (p{(i + 1) % 4} + p{(i - 1) % 4} - 2 * p{i})"
        for i in range(4)
    }
    result = equilibria(model(ring, more="initial.p0 = 0.5"), max_equilibria=100)
    assert (names(result.equilibria_status), result.growth_rate.count(), result.stable.sum()) == (
        "complete",
        3**4,
        2**4,
    )


def test_a_pole_is_no_root():
    """Sterile males, after Bliman and others (2019). At a root, 0.5 births = 0.04 M and F = 4 M / 3."""
    births = "4.55 * F * M / (M + Z) * exp(-3.57e-4 * (M + F))"
    equations = {"M": f"0.5 * {births} - 0.04 * M", "F": f"0.5 * {births} - 0.03 * F", "Z": "800 - 0.04 * Z"}

    def excess(m):
        return 4.55 / 0.06 * m / (m + 2e4) * np.exp(-3.57e-4 * 7 / 3 * m) - 1

    report = analyze(model(equations, more="initial = { M = 5194, F = 6925 }"))
    assert levels(report, "M") == pytest.approx([0, brentq(excess, 1, 1e3), brentq(excess, 1e3, 1e4)])


def test_a_threshold_policy_rests_on_its_switch():
    policy = open_sir("where(I > c, 0.05, beta) * S * I", c=0.02)
    result = equilibria(policy, parameters={"c": [0.02, 0.08]})
    assert names(result.equilibria_status) == ["complete", "complete"]
    assert result.equilibrium_I[:, 1].values == pytest.approx([0.02, 0.78 / 11])
    assert result.equilibrium_S[:, 1].values == pytest.approx([0.78, 0.22])
    assert result.stable[:, 1].all()
    assert result.growth_rate[0, 1] == pytest.approx(-0.01, rel=1e-4)  # On the switch, S' = mu - 0.11 c - mu S.
    assert "rests on a jump" in repr(analyze(policy))


def test_an_angle_has_its_equilibria_in_one_turn():
    pendulum = model({"x": "v", "v": "0.5 - 0.1 * v - sin(x)"}, more='states.x.wraps = "2 * pi"')
    assert levels(analyze(pendulum), "x") == pytest.approx([np.pi / 6, 5 * np.pi / 6])


def test_r0_is_for_the_total_that_the_members_share(caplog):
    text = sis('initial = { S = 999, I = 1 }\nregion.all = { states = ["S", "I"], total = 500 }')
    for task, keys in ((simulate, {"variables": ["R0"]}), (equilibria, {}), (basins, {})):
        assert pytest.approx(0.6) == task(text, initial={"S": 199}, **keys).R0
        assert pytest.approx(0.6) == task(text, initial={"S": "200 - I", "I": [1, 50]}, **keys).R0.values
    assert pytest.approx(1.5) == stability(text, samples=4).R0
    assert "totals that differ" not in caplog.text
    assert pytest.approx(3) == simulate(text, initial={"S": [199, 499]}, variables=["R0"]).R0
    assert "totals that differ" in caplog.text


def test_a_smaller_population_that_loses_its_infection_is_no_counterexample():
    result = stability(sis('initial.S = 1000\nregion.all = { states = ["S", "I"], at_most = 1000 }'), samples=32)
    assert names(result.disease_verdict) == "depends_on_start"
    assert result.counterexample_I.isnull()


def test_the_infected_count_as_susceptible_beside_the_immune_and_the_dead():
    equations = {"S": "-b * S * I", "E": "b * S * I - E", "I": "E - (g + d) * I", "R": "g * I", "D": "d * I"}
    start = "initial = { S = 0.6, E = 0.1, I = 0.1, R = 0.2 }"
    for further in ({}, {"C": "b * S * I"}):
        report = analyze(model(equations | further, {"E": "b * S * I", "I": 0}, start, b=0.5, g=0.1, d=0.15))
        assert pytest.approx(0.5 * 0.8 / 0.25) == report.R0


def test_free_virus_is_no_target_cell():
    equations = {"T": "-b * T * V", "I": "b * T * V - d * I", "V": "p * I - 3 * V"}
    text = model(equations, {"I": "b * T * V", "V": 0}, "initial = { T = 900, V = 500 }", b=1e-4, d=1, p=100)
    assert pytest.approx(3) == analyze(text).R0


@pytest.mark.parametrize(
    "more",
    [
        "",
        "initial.x = 0.1",
        'region = { h = { states = ["x"], at_most = 1 }, v = { states = ["U", "W"], at_most = 2 } }',
    ],
)
def test_mosquitoes_that_no_initial_value_names(more):
    new = {"x": "0.15 * W * (1 - x)", "W": "0.15 * x * U"}
    equations = {
        "x": f"{new['x']} - 0.05 * x",
        "U": f"0.3 * (U + W) * (1 - (U + W) / 2) - {new['W']} - 0.1 * U",
        "W": f"{new['W']} - 0.1 * W",
    }
    assert pytest.approx(6**0.5) == equilibria(model(equations, new, more)).R0


def test_a_size_that_nothing_gives_is_asked_for(caplog):
    result = equilibria(sis(""))
    assert names(result.R0_status) == "state_not_fixed"
    assert result.R0.isnull() and result.growth_rate.count() == 0
    assert "Give [initial]" in caplog.text
    assert pytest.approx(1.5) == equilibria(sis('region.all = { states = ["S", "I"], total = 500 }')).R0


def vital(births, further=None, start=""):
    new = "0.5 * S * I / (S + I + R)"
    equations = {"S": f"{births} - {new} - mu * S", "I": f"{new} - (0.1 + mu) * I", "R": "0.1 * I - mu * R"}
    more = f'initial = {{ S = 990, I = 10{start} }}\nregion.all = {{ states = ["S", "I", "R"], total = 1000 }}'
    return model(equations | (further or {}), {"I": new}, more, b=0.001, mu=0.001)


@pytest.mark.parametrize("carried", [None, "0", "(b - mu) * N", "b * N - mu * (S + I + R)"])
def test_births_that_equal_deaths(carried):
    text = vital("b * N", {"N": carried}, ", N = 1000") if carried else vital("b * (S + I + R)")
    report = analyze(text)
    assert levels(report, "S") == pytest.approx([1000, 202])
    assert levels(report) == pytest.approx([0, 798 / 101])
    assert [each.stable for each in report.equilibria] == [False, True]
    assert report.sensitivity == pytest.approx({"b": 0, "mu": -1 / 101}, abs=1e-8)


def test_a_population_that_grows_says_so(caplog):
    result = basins(vital("b * (S + I + R)"), parameters={"b": [0.001, 0.002]}, start="region", samples=4)
    assert names(result.R0_status) == ["ok", "population_grows"]
    assert result.outcome_fraction.sel(kind=["endemic", "unbounded"]).values.tolist() == [[1, 0], [0, 1]]
    assert "grows for ever" in caplog.text and "in proportions" in caplog.text


def test_a_counter_needs_no_region_and_hides_nothing():
    text = open_sir(
        more='initial.S = 1\nregion.all = { states = ["S", "I"], at_most = 1 }', further={"C": "beta * S * I"}
    )
    keys = {"parameters": {"beta": [0.05, 0.5]}}
    assert equilibria(text, **keys).equilibrium_C[:, :2].isnull().values.tolist() == [[False, True], [False, True]]
    reached = basins(text, start="region", samples=4, **keys)
    assert reached.attractor_I.max("attractor").values == pytest.approx([0, 0.78 / 11])
    assert reached.attractor_C.count("attractor").values.tolist() == [1, 0]
    judged = stability(text, samples=4, critical="I", lyapunov="I", **keys)
    assert names(judged.verdict) == ["disease_free", "endemic"]
    assert names(judged.disease_verdict) == ["dies_out", "persists"]
    assert analyze(text, threshold="beta").threshold.direction == "forward"
    with pytest.raises(InputError, match="only counts"):
        stability(text, lyapunov="I + C")


def test_counts_of_cases_and_removals_both_grow_although_their_difference_does_not():
    text = open_sir(more="initial = { S = 0.9, I = 0.1 }", further={"C": "beta * S * I", "D": "0.03 * I"})
    reached = basins(text, parameters={"beta": 0.5}).isel(attractor=0)
    assert names(reached.outcome) == "endemic"
    assert reached.attractor_I.item() == pytest.approx(0.78 / 11)
    assert np.isnan([reached.attractor_C, reached.attractor_D]).all()


def test_a_state_that_is_fed_by_what_is_left_of_a_total_comes_to_rest():
    equations = {"H": "4 * (1 - H - I) * H - 0.5 * H * I", "I": "0.5 * H * I - I", "M": "(1 - H - I) * (1 - M) - M"}
    text = model(
        equations | {"F": "2e5 * M - F", "A": "I * (1 - A) * F"}, {"I": "0.5 * H * I"}, "initial = { H = 0.9, I = 0.1 }"
    )
    assert names(basins(text).outcome) == "disease_free"


def test_on_a_line_the_listed_state_is_the_one_that_r0_is_for():
    equations = {"S": "-S * I", "I": "S * I - 2 * I", "R": "2 * I"}
    report = analyze(model(equations, {"I": "S * I"}, "initial = { S = 1, R = 1e-7 }"))
    assert report.equilibria[0].state == pytest.approx({"S": 1, "I": 0, "R": 1e-7}, rel=1e-9, abs=0)


def test_invasion_numbers_of_two_strains():
    new = {"I": "0.3 * S * I", "J": "0.5 * S * J"}
    equations = {"S": f"0.01 - {new['I']} - {new['J']} - 0.01 * S"} | {
        k: f"{term} - 0.1 * {k}" for k, term in new.items()
    }
    report = analyze(model(equations, new, "initial.S = 1"))
    assert [each.invasion_number for each in report.equilibria] == pytest.approx([5, 5 / 3, 3 / 5])


def test_the_infection_dies_out_at_either_of_two_disease_free_states():
    equations = {"S": "0.1 * S * (S - 1) * (1 - S / 3) - 0.01 * S * I", "I": "0.01 * S * I - 0.2 * I"}
    more = 'initial.S = 3\nregion.all = { states = ["S", "I"], at_most = 4 }'
    result = stability(model(equations, {"I": "0.01 * S * I"}, more), samples=16)
    assert (names(result.verdict), names(result.disease_verdict)) == ("multistable", "dies_out")


def test_a_closed_population_keeps_two_endemic_states_apart():
    new = "where(I > 0.5, 1, 0.15) * S * I"
    more = 'initial.S = 1\nregion.all = { states = ["S", "I"], total = 1 }'
    text = model({"S": f"0.1 * I - {new}", "I": f"{new} - 0.1 * I"}, {"I": new}, more)
    reached = basins(text, start="region", samples=16).dropna("attractor", subset=["basin_fraction"])
    assert reached.attractor_I.values == pytest.approx([1 / 3, 0.9])
    assert reached.basin_fraction.values.tolist() == [0.5, 0.5]
    judged = stability(text, samples=4)
    assert (names(judged.verdict), names(judged.disease_verdict)) == ("multistable", "persists")


def test_no_note_on_an_outflow_that_dwindles_or_an_import_of_0():
    equations = {"i": "0.6 * i * (1 - i) - i * (0.1 + 10 / N)", "N": "10 - 0.1 * N"}
    shares = analyze(model(equations, {"i": "0.6 * i * (1 - i)"}, "initial.N = 100"))
    visitors = analyze(open_sir("beta * S * (I + visitors)", visitors=0))
    assert pytest.approx((3, 0.5 / 0.11)) == (shares.R0, visitors.R0)
    assert shares.notes == visitors.notes == []


def test_a_parameter_that_follows_others_moves_with_them():
    report = analyze(open_sir(R=3, beta="R * (gamma + mu)"), threshold="R")
    assert report.sensitivity == pytest.approx({"R": 1, "beta": 1, "gamma": 0, "mu": 0}, abs=1e-12)
    assert report.threshold.value == pytest.approx(1)


@pytest.mark.parametrize("size", ["N", "(S + I + R)"])
def test_rt_is_r0_times_the_susceptible_share(size):
    spec = find_model(SIR.replace("I / N", f"I / {size}"))
    y = np.array([[[900, 500]], [[100, 200]], [[0, 300]]], float).repeat(2, axis=1)
    found = effective_number(spec, y, {**spec.parameters, "beta": np.array([[0.5], [1.0]])}, np.array([0.0, 1.0]))
    assert found == pytest.approx(np.array([[1.8, 1], [3.6, 2]]))


def cells_with_the_dead_left_out(beta):
    """Dead cells, 1 - H - R - I, set off interferon F, which makes cells resistant. At H = 1 they cancel to 0."""
    equations = {
        "H": "4 * D * (H + R) + R - beta * H * I - 0.01 * F * H",
        "I": "beta * H * I - I",
        "M": "D * (1 - M) - M",
        "F": "250000 * M - 17 * H * F - 8 * F",
        "R": "0.01 * F * H - R",
        "A": "1e-3 * (1 - A)",
    }
    more = 'definitions.D = "1 - H - R - I"\ninitial = { H = 1, I = 0, M = 0, F = 0, R = 0, A = 0.1 }'
    return model(equations, {"I": "beta * H * I"}, more, beta=beta)


@pytest.mark.parametrize("beta", [0.5, 2])
def test_r0_where_states_are_0_only_because_others_cancel(beta):
    report = analyze(cells_with_the_dead_left_out(beta))
    assert pytest.approx(beta) == report.R0
    assert report.disease_free == pytest.approx({"H": 1, "I": 0, "M": 0, "F": 0, "R": 0, "A": 1})
    assert not any("would spread" in note for note in report.notes)


def test_rounding_in_states_that_cancel_to_0_makes_no_further_attractors():
    result = basins(cells_with_the_dead_left_out(0.5), initial={"H": np.linspace(0.3, 0.9, 16), "I": 0.01})
    assert names(result.outcome) == ["disease_free"] * 16
    assert result.basin_fraction[0] == 1
