import numpy as np
import pytest

from dengue_kernels.linalg import eigen, linear


@pytest.mark.parametrize("n", [1, 2, 3, 8, 17])
def test_eigenvalues_and_solutions_agree_with_lapack(n):
    generator = np.random.default_rng(n)
    scales = 10 ** generator.uniform(-6, 6, (n, 1, 100))
    plain = generator.normal(size=(n, n, 100)) * (
        (generator.random((n, n, 100)) < 0.5) | np.eye(n, dtype=bool)[..., None]
    )
    ours, theirs = eigen.eigenvalues(plain * scales / scales.swapaxes(0, 1)), np.linalg.eigvals(plain.T).T
    assert abs(ours[:, None] - theirs).min(axis=0).max() < 1e-7
    right = generator.normal(size=(n, 100))
    expected = np.linalg.solve(np.moveaxis(plain, 2, 0), right.T[..., None])[..., 0].T
    assert linear.solve(plain * scales, right * scales[:, 0]) == pytest.approx(expected, rel=1e-6)


def test_awkward_matrices():
    cycle, singular, broken = np.roll(np.eye(3), 1, axis=0), np.ones((3, 3)), np.full((3, 3), np.nan)
    matrices = np.stack([cycle, singular, broken], axis=2)
    values = eigen.eigenvalues(matrices)
    assert values[:, 0] ** 3 == pytest.approx([1, 1, 1])
    assert np.sort(values[:, 1].real) == pytest.approx([0, 0, 3])
    assert np.isnan(values[:, 2]).all()
    assert np.isnan(linear.solve(matrices, np.ones((3, 3)))).all(axis=0).tolist() == [False, True, True]


def test_large_matrices():
    """A ring in which each state passes its content on at rate 1 has the eigenvalues w - 1, for w^n = 1."""
    n = 210
    ring = np.roll(np.eye(n), 1, axis=0) - np.eye(n)
    matrices = np.stack([ring - 0.01 * np.eye(n), ring + 0.01 * np.eye(n), ring, ring * np.nan], axis=2)
    assert (eigen.eigenvalues(matrices[..., 2:3]) + 1) ** n == pytest.approx(np.ones((n, 1)))
    assert linear.decays(matrices[..., [0, 1, 3]]).tolist() == [True, False, False]
    solved = linear.solve(matrices, np.ones((n, 2, 4)), singular=1e-10)
    assert solved[..., :2] == pytest.approx(np.broadcast_to([-100, 100], (n, 2, 2)))
    assert np.isnan(solved[..., 2:]).all()
    assert linear.product(matrices, solved)[..., :2] == pytest.approx(np.ones((n, 2, 2)))
