"""Cycles, tori and chaos, in systems whose answers are known."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from dengue_fast import basins, stability
from support import names

# In polar form r' = -a r (r^2 - inner)(r^2 - 1) - damping r, and the angle turns at the rate 2. Seasons drive z.
RINGS = """name = "rings"
period = 1
parameters = { a = 1, inner = -1, damping = 0, seasons = 0 }
definitions = { r2 = "x^2 + y^2", growth = "-a * (r2 - inner) * (r2 - 1) - damping" }
initial = { x = 0.5 }
[equations]
x = "growth * x - 2 * y"
y = "growth * y + 2 * x"
z = "3 - z + seasons * cos(2 * pi * t)"
"""
# Lorenz's attractor, once in each well of w.
TWINS = """name = "twins"
equations = { x = "10 * (y - x)", y = "x * (28 - z) - y", z = "x * y - 8 / 3 * z", w = "w - w^3" }
initial = { x = 1, w = 1 }
"""
BOX = {"x": stats.uniform(-1.2, 2.4), "y": stats.uniform(-1.2, 2.4)}


def attractors(result):
    return result.dropna("attractor", subset=["basin_fraction"])


def test_a_cycle_has_its_extremes_and_means():
    found = attractors(basins(RINGS, initial=BOX, samples=8))
    assert found.attractor_period.item() == pytest.approx(np.pi, rel=1e-7)
    statistics = [found[f"attractor_{name}"].item() for name in ("x_min", "x_max", "x_mean", "z_min", "z_max")]
    assert statistics == pytest.approx([-1, 1, 0, 3, 3], abs=1e-6)
    assert np.isnan(found.attractor_lyapunov_exponent.item())


@pytest.mark.parametrize("inner", [0.3, 0.9])
def test_no_trap_reaches_across_the_edge_of_its_basin(inner):
    result = basins(RINGS, parameters={"a": 0.2, "inner": inner}, initial=BOX, samples=1024)
    inside = result.initial_x**2 + result.initial_y**2 < inner
    assert names(result.outcome) == np.where(inside, "equilibrium", "periodic").tolist()
    assert len(attractors(result).attractor) == 2


def test_results_do_not_depend_on_chunks_or_workers():
    keys = {"parameters": {"inner": [-1, 0.3]}, "initial": BOX, "samples": 300}
    xr.testing.assert_identical(basins(RINGS, **keys), basins(RINGS, **keys, chunk_size=130, workers=2))


def test_points_with_several_cycles_do_not_depend_on_their_neighbours():
    keys = {"parameters": {"omega_a": [3.1e-6, 4.25e-6, 5e-6]}, "start": "region", "samples": 24}
    xr.testing.assert_identical(stability("two_vectors", **keys), stability("two_vectors", **keys, chunk_size=24))


def test_a_cycle_under_seasons_of_another_period_is_a_torus():
    result = basins(RINGS, parameters={"seasons": 1}, initial=BOX, samples=8)
    found = attractors(result)
    assert set(names(result.outcome)) == {"quasiperiodic"}
    assert found.attractor_lyapunov_exponent.item() == pytest.approx(0, abs=2e-3)
    assert np.isnan(found.attractor_period.item())
    swing = 1 / np.hypot(1, 2 * np.pi)
    statistics = [found[f"attractor_{name}"].item() for name in ("x_max", "z_min", "z_max", "z_mean")]
    assert statistics == pytest.approx([1, 3 - swing, 3 + swing, 3], abs=1e-4)
    box = BOX | {"z": stats.uniform(0, 6)}
    assert names(stability(RINGS, parameters={"seasons": 1}, initial=box, samples=2).verdict) == "quasiperiodic"


def test_neither_a_slow_spiral_nor_a_neutral_oscillation_is_a_torus():
    result = basins(RINGS, parameters={"a": 0, "damping": [0, 1e-6, 1e-4], "seasons": 1}, t_end=1000)
    assert names(result.outcome) == ["undecided"] * 3


def test_the_last_turns_of_a_spiral_are_no_torus():
    model = """name = "spiral"
    equations = { x = "-0.004 * (x - 1) - (y - 1)", y = "x - 1 - 0.004 * (y - 1)", z = "-z^3" }
    initial = { y = 1 }"""
    result = basins(model, initial={"x": 1 + np.geomspace(1e-3, 0.1, 6)}, t_end=1000)
    assert "quasiperiodic" not in names(result.outcome)


def test_two_chaotic_attractors_are_told_apart_and_each_is_listed_once():
    starts = {"x": stats.uniform(-10, 20), "w": stats.uniform(-2, 4)}
    result = basins(TWINS, initial=starts, samples=24)
    found = attractors(result)
    assert names(found.attractor_kind) == ["irregular"] * 2
    assert result.attractor_w_mean[result.attractor_id].values == pytest.approx(np.sign(result.initial_w), abs=1e-4)
    # The usual values for Lorenz's own parameters.
    assert found.attractor_lyapunov_exponent.values == pytest.approx(0.9056, rel=0.05)
    assert found.attractor_z_mean.values == pytest.approx(23.55, rel=0.01)


def test_a_state_keeps_its_name_from_a_statistic():
    model = 'name = "m"\nequations = { x = "1 - x", x_max = "x + 1 - x_max" }'
    found = attractors(basins(model))
    assert (found.attractor_x_max.item(), found.attractor_x_min.item()) == pytest.approx((2, 1))


def test_growth_that_is_very_slow_beside_other_rates_is_no_rest():
    model = 'name = "m"\nequations = { x = "6e-8 * x", y = "1e9 * (1 - y)" }\ninitial = { x = 1, y = 1 }'
    assert names(basins(model, t_end=1e8).outcome) == "undecided"
