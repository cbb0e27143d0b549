"""Models that are large enough for loops in machine code, dual numbers, LAPACK and a cut-down disease-free state."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from dengue_fast import InputError, analyze, basins, simulate

PATCHES = 101
MODEL = """
name = "patches"
infected = ["I"]
indices.patch = {count}

[parameters]
beta = 3
gamma = 1
mu = 0.1
"births[p in patch]" = "1 + p / 50"
contact = {{ over = ["patch", "patch"], value = {contact} }}

[definitions]
"N[p in patch]" = "S[p] + I[p]"
"force[p in patch]" = "beta * sum(contact[p, q] * I[q] / N[q] for q in patch)"

[equations]
"S[p in patch]" = "births[p] - force[p] * S[p] + gamma * I[p] - mu * S[p]"
"I[p in patch]" = "force[p] * S[p] - (gamma + mu) * I[p]"

[initial]
S = 5
"I[1]" = 1
"""


def test_patches_that_all_mix():
    contact = np.random.default_rng(0).uniform(size=(PATCHES, PATCHES)).round(3) / 64
    births, beta = 1 + np.arange(1, PATCHES + 1) / 50, np.array([1.0, 3.0])
    text = MODEL.format(count=PATCHES, contact=contact.tolist())
    result = simulate(text, parameters={"beta": beta}, t_end=8, times="final", variables=["I", "R0"], workers=1)

    def rates(t, y):
        s, i = y.reshape(2, -1)
        new = beta[1] * s * (contact @ (i / (s + i)))
        return np.concatenate([births - new + i - 0.1 * s, new - 1.1 * i])

    start = np.concatenate([np.full(PATCHES, 5.0), np.eye(PATCHES)[0]])
    expected = solve_ivp(rates, (0, 8), start, "DOP853", rtol=1e-10, atol=1e-12).y[PATCHES:, -1]
    assert result.I.sel(beta=3).values == pytest.approx(expected, rel=1e-5)
    # F V^-1 is diag(N) contact diag(1 / N) times beta / (gamma + mu), and so has the eigenvalues of that matrix.
    assert result.R0.values == pytest.approx(beta / 1.1 * abs(np.linalg.eigvals(contact)).max(), rel=1e-9)


def test_the_analyses_say_how_many_states_they_take():
    text = 'name = "m"\nindices.k = 501\n[equations]\n"x[i in k]" = "-x[i]"'
    for work in (analyze, basins):
        with pytest.raises(InputError, match=r"takes at most 500 states, and the model has 501.*'simulate'"):
            work(text)


SEASONAL = """
name = "ring"
indices.patch = 110

[parameters]
"beta[p in patch]" = "3 + cos(p)"
mixing = 1

[definitions]
"beside[p in patch]" = "where(p > 1, I[p - 1], I[110]) + where(p < 110, I[p + 1], I[1])"

[equations]
M = "1 + 0.8 * cos(2 * pi * t) - M"
"I[p in patch]" = "M * (beta[p] * max(I[p], 0) + mixing * beside[p]) * (1 - I[p]) - (2 + sin(p)) * I[p]"

[infection]
"I[p in patch]" = "M * (beta[p] * max(I[p], 0) + mixing * beside[p]) * (1 - I[p])"

[initial]
M = 1
"""


def test_a_periodic_r0_with_many_infected_states():
    """Mosquitoes M settle on a cycle with the mean 1. SciPy follows every column of the monodromy matrix."""
    result = simulate(SEASONAL, t_end=1, times="final", variables=["R0"], workers=1)
    p, ring, speed = np.arange(1, 111), np.roll(np.eye(110), 1, axis=0), 2 * np.pi
    f, v = np.diag(3 + np.cos(p)) + ring + ring.T, np.diag(2 + np.sin(p))

    def rates(t, y):
        mosquitoes = 1 + 0.8 * (np.cos(speed * t) + speed * np.sin(speed * t)) / (1 + speed**2)
        return ((mosquitoes * f / float(result.R0) - v) @ y.reshape(110, 110)).ravel()

    monodromy = solve_ivp(rates, (0, 1), np.eye(110).ravel(), "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]
    assert abs(np.linalg.eigvals(monodromy.reshape(110, 110))).max() == pytest.approx(1, abs=1e-7)
    assert float(result.R0_averaged) == pytest.approx(abs(np.linalg.eigvals(f @ np.linalg.inv(v))).max(), rel=1e-7)
