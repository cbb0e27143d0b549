"""The oscillation that sets in at a Hopf point, and whether small cycles grow out of it gently."""

import numpy as np

from dengue_fast._bifurcations import categories
from dengue_fast._bifurcations.branches import Bifurcation
from dengue_fast._bifurcations.equilibria import EquilibriumCurve, null_vector
from dengue_kernels.arrays import Array

_NUDGE = 1e-4  # Of the coordinates, for differences of the Jacobian.
_CANCELLED = 1e-6  # A coefficient that is this small beside its terms has no sign.
_SAME_FREQUENCY = 1e-6


def critical_mode(point: Bifurcation) -> tuple[float, Array]:
    """The angular frequency, and the eigenvector that goes with it."""
    assert isinstance(point.curve, EquilibriumCurve)
    jacobian = point.curve.jacobians(point.solution.unknowns[None])[0][0, :, :-1]
    frequency = abs(float(point.solution.angles[point.critical]))
    return frequency, null_vector(jacobian - 1j * frequency * np.eye(len(jacobian)))


def criticality(point: Bifurcation) -> int:
    """Return whether a Hopf point is supercritical, with cycles where the equilibrium is unstable, or subcritical.

    That is the sign of the first Lyapunov coefficient (Kuznetsov, Elements of Applied Bifurcation Theory).
    There is none where that coefficient is 0, or where a symmetry makes several pairs of eigenvalues critical at once.
    """
    assert isinstance(point.curve, EquilibriumCurve)
    (frequency, q), solution = critical_mode(point), point.solution
    eigenvalues = solution.growth[: len(q)] + 1j * solution.angles
    if (abs(eigenvalues - 1j * frequency) < _SAME_FREQUENCY * frequency).sum() > 1:
        return categories.NO_CRITICALITY
    directions = np.pad([q.real, q.imag, q.real + q.imag, q.real - q.imag], ((0, 0), (0, 1)))
    shifts = _NUDGE * np.concatenate([directions, -directions, directions[:1] * 0])
    jacobians = point.curve.jacobians(solution.unknowns + shifts)[0][:, :, :-1]
    ahead, behind, a = jacobians[:4], jacobians[4:8], jacobians[8]
    first, second = (ahead - behind) / (2 * _NUDGE), (ahead + behind - 2 * a) / _NUDGE**2
    b = first[0] + 1j * first[1]  # The matrix of the form B(q, .),
    c = second[0] - second[1] + 0.5j * (second[2] - second[3])  # and that of C(q, q, .).
    unit = np.eye(len(q))
    p = null_vector(a.T - 1j * frequency * unit)
    try:
        mean_shift, overtone = np.linalg.solve(a, b @ q.conj()), np.linalg.solve(2j * frequency * unit - a, b @ q)
    except np.linalg.LinAlgError:
        return categories.NO_CRITICALITY
    terms = np.array([c @ q.conj(), -2 * b @ mean_shift, b.conj() @ overtone]) @ p / (p @ q)
    coefficient = terms.sum().real
    if not abs(coefficient) > _CANCELLED * (abs(terms).sum() + frequency * 1e-2):
        return categories.NO_CRITICALITY
    return categories.SUPERCRITICAL if coefficient < 0 else categories.SUBCRITICAL
