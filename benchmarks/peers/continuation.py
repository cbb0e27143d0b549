"""Diagrams of equilibria for `therapeutic_vaccine`, as one would write them with SciPy, given where to start.

The loop takes pseudo-arclength steps with MINPACK's solver and an exact Jacobian, finds the eigenvalues at each, and
locates the fold and the transcritical point with Brent's method. It takes about as many steps as dengue-fast does.
"""

import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from scipy.optimize import brentq, root

from dengue_kernels.arrays import Array

PARAMETERS = ("pi_H", "pi_V", "sigma_H", "sigma_V", "mu_H", "mu_V", "phi_H", "phi_V", "tau_H", "delta_H", "delta_V")
PARAMETERS += ("alpha_H", "theta", "eta_H", "omega_H")  # type: ignore[assignment]
_STEPS = 36  # Along each branch.
_INFECTED = 2  # The place of I_H.


def _rates(z: Any, p: Any) -> Any:
    """`z` holds the eight states and then C_HV. Each may be an array."""
    S_H, E_H, I_H, V_H, R_H, S_V, E_V, I_V, C_HV = z
    pi_H, pi_V, sigma_H, sigma_V, mu_H, mu_V, phi_H, phi_V, tau_H, delta_H, delta_V, alpha_H, theta, eta_H, omega_H = p
    contact = C_HV / (S_H + E_H + I_H + V_H + R_H)
    to_humans, to_vectors = contact * (phi_V * E_V + I_V), contact * (phi_H * (E_H + theta * V_H) + I_H)
    return (
        pi_H - (mu_H + to_humans) * S_H,
        to_humans * S_H - (mu_H + sigma_H) * E_H,
        sigma_H * E_H - (mu_H + eta_H + delta_H + tau_H) * I_H + omega_H * V_H,
        eta_H * I_H - (mu_H + alpha_H + omega_H) * V_H,
        alpha_H * V_H + tau_H * I_H - mu_H * R_H,
        pi_V - (mu_V + to_vectors) * S_V,
        to_vectors * S_V - (mu_V + sigma_V) * E_V,
        sigma_V * E_V - (mu_V + delta_V) * I_V,
    )


def _plain(z: Array, p: Array, scale: Array, anchor: Array, tangent: Array) -> tuple[Array, Array]:
    """The equations of a step, in units of `scale`, and their Jacobian by complex steps."""
    rates = np.array(_rates(((z + 1e-30j * np.eye(9)) * scale).T, p.tolist())) / scale[:8, None]
    return np.append(rates[:, 0].real, (z - anchor) @ tangent), np.vstack([rates.imag * 1e30, tangent])


@functools.cache
def _compiled() -> Callable[..., tuple[Array, Array]]:
    rates = numba.njit(_rates, fastmath=True)

    @numba.njit(fastmath=True)
    def equations(z: Array, p: Array, scale: Array, anchor: Array, tangent: Array) -> tuple[Array, Array]:
        residual, jacobian, x = np.zeros(9), np.empty((9, 9)), z * scale + 0j
        for j in range(9):
            x[j] += 1e-30j * scale[j]
            found = rates(x, p)
            x[j] = x[j].real
            for i in range(8):
                residual[i], jacobian[i, j] = found[i].real / scale[i], found[i].imag * 1e30 / scale[i]
            residual[8], jacobian[8, j] = residual[8] + (z[j] - anchor[j]) * tangent[j], tangent[j]
        return residual, jacobian

    return equations


def diagram(p: Array, low: float, high: float, disease_free: Array, endemic: Array, compiled: bool) -> list[float]:
    """The values of the bifurcations. The two equilibria are at C_HV = `high`, and `endemic` may be NaN.

    With `compiled`, Numba compiles the equations and their Jacobian.
    """
    equations, found, last_axis = _compiled() if compiled else _plain, [], np.eye(9)[8]
    scale = np.append(np.fmax(disease_free, np.nan_to_num(endemic, nan=1.0)), high - low)

    def step(z: Array, tangent: Array, length: float) -> tuple[Array, Array, float]:
        """The next point, its tangent, and its growth rate."""
        guess = z + length * tangent
        z = root(equations, guess, (p, scale, guess, tangent), jac=True, tol=1e-8).x
        jacobian = equations(z, p, scale, guess, tangent)[1]
        tangent = np.linalg.solve(jacobian, last_axis)
        return z, tangent / np.sqrt(tangent @ tangent), np.linalg.eigvals(jacobian[:8, :8]).real.max()

    for state, length in ((disease_free, 1 / _STEPS), (endemic, 2.6 / _STEPS)):
        if np.isnan(state[0]):
            continue
        z, tangent, growth = step(np.append(state, high) / scale, -last_axis, 0.0)
        while low <= z[8] * scale[8] <= high * (1 + 1e-9) and z[_INFECTED] > -1e-9:
            new = step(z, tangent, length)
            if growth * new[2] < 0 and new[0][_INFECTED] > -1e-9:
                way = brentq(lambda way: step(z, tangent, way)[2], 0, length, xtol=1e-9)  # noqa: B023
                found.append(float(step(z, tangent, way)[0][8] * scale[8]))
            z, tangent, growth = new
    return sorted(value for value in found if low < value < high)
