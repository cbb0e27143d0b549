"""Deep troughs, winters, abrupt ends and edges of basins. Each sweep in data/settling says where its answer is from."""

import numpy as np
import pytest

from dengue_fast import run
from support import DATA, names


def sweep(name):
    return run(DATA / "settling" / f"{name}.toml", workers=1)


def attractors(result):
    return result.dropna("attractor", subset=["basin_fraction"])


def test_infection_that_dies_out_among_chaotic_hosts():
    result = sweep("chaotic_hosts")
    assert (names(result.disease_verdict), names(result.verdict)) == ("dies_out", "disease_free")


def test_infection_that_reaches_0_in_a_finite_time():
    shares = sweep("constant_removal").outcome_fraction
    assert (64 * shares.sel(kind=["endemic", "disease_free"])).values.tolist() == [62, 2]


def test_a_cycle_with_troughs_below_the_least_float():
    found = attractors(sweep("deep_cycle"))
    assert found.basin_fraction.values.tolist() == [1]
    assert found.attractor_period.item() == pytest.approx(127421, abs=1)
    assert found.attractor_I_min.item() == 0


def test_mosquitoes_that_die_back_each_winter():
    found = attractors(sweep("overwintering"))
    assert (found.basin_fraction.item(), found.attractor_period.item()) == (1, 365)
    at_new_year = [np.log10(found[f"attractor_{state}"].item()) for state in "UVI"]
    assert at_new_year == pytest.approx([-46.456, -43.010, -7.132], abs=1e-3)


def test_extinction_is_one_attractor():
    found = attractors(sweep("split_extinction"))
    assert (found.basin_fraction.item(), found.attractor_period.item()) == (1, 7)
    assert [found[f"attractor_{state}_max"].item() for state in "EMF"] == [0, 0, 0]
    # Releases of 60,000 a week that die at the rate 0.12.
    assert found.attractor_Mi_mean.item() == pytest.approx(60000 / 7 / 0.12, rel=1e-6)
    assert found.attractor_Mi_max.item() == pytest.approx(60000 / (1 - np.exp(-7 * 0.12)), rel=1e-6)


def test_starts_beside_a_weakly_unstable_cycle():
    found = attractors(sweep("weak_cycle_edge"))
    assert found.basin_fraction.values == pytest.approx([0.359, 0.641], abs=1e-3)
    assert found.attractor_period[1] == pytest.approx(1.8873, rel=1e-4)
    assert found.sensitive_fraction == 0


def test_labels_in_mixed_basins_are_those_of_a_tight_tolerance(tmp_path):
    tight = tmp_path / "tight.toml"
    tight.write_text((DATA / "settling" / "loose_labels.toml").read_text() + "[solver]\nrtol = 1e-10\n")
    periods = [each.attractor_period[each.attractor_id].values for each in (sweep("loose_labels"), run(tight))]
    assert periods[0].tolist() == periods[1].tolist()
    assert {365, 1095, 1460} <= set(periods[0])
