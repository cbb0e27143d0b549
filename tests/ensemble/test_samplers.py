import numpy as np
import pytest
from scipy.stats import kstest, qmc

from dengue_fast._ensemble.samplers import sobol, unit_points

METHODS = pytest.mark.parametrize("method", ["sobol", "lhs", "random"])


def test_plain_sobol_is_scipys():
    ours = np.array(sobol([None] * 70, 4096, np.arange(4096))).T
    assert ours == pytest.approx(qmc.Sobol(70, scramble=False).random(4096), abs=1e-15)
    far = qmc.Sobol(5, scramble=False).fast_forward(5_000_000).random(4)
    assert pytest.approx(far, abs=1e-15) == np.array(sobol([None] * 5, 10**9, 5_000_000 + np.arange(4))).T


@pytest.mark.parametrize(("method", "count"), [("sobol", 4096), ("lhs", 1000), ("lhs", 3), ("lhs", 1)])
def test_each_stratum_has_one_point(method, count):
    for row in unit_points(method, 7, 6, count, np.arange(count)):
        assert np.sort((row * count).astype(int)).tolist() == list(range(count))


def test_scrambled_sobol_is_as_even_as_scipys():
    ours = qmc.discrepancy(unit_points("sobol", 1, 6, 1024, np.arange(1024)).T)
    assert ours < 1.5 * qmc.discrepancy(qmc.Sobol(6, seed=1).random(1024))


@METHODS
def test_points_are_uniform_uncorrelated_and_seeded(method):
    points = unit_points(method, 3, 8, 5000, np.arange(5000))
    assert min(kstest(row, "uniform").pvalue for row in points) > 0.001
    assert abs(np.corrcoef(points) - np.eye(8)).max() < 4 / 5000**0.5
    assert (points != unit_points(method, 4, 8, 5000, np.arange(5000))).all()
    assert (points[:, [4999, 17]] == unit_points(method, 3, 8, 5000, np.array([4999, 17]))).all()
