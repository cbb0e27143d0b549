"""pybasin on the Duffing case, by its JAX solver and default clustering. Prints the seconds of a warm run.

It needs Python 3.12, so it runs in an environment of its own: pip install pybasin jax diffrax.
"""

import time
from typing import Any

import jax.numpy as jnp
from pybasin.basin_stability_estimator import BasinStabilityEstimator
from pybasin.sampler import UniformRandomSampler
from pybasin.solvers.jax_ode_system import JaxODESystem
from pybasin.solvers.jax_solver import JaxSolver


class Duffing(JaxODESystem):
    def ode(self, t: Any, y: Any, p: Any) -> Any:
        return jnp.array([y[1], -p[0] * y[1] - p[1] * y[0] ** 3 + p[2] * jnp.cos(t)])


def seconds() -> float:
    began = time.perf_counter()
    estimator = BasinStabilityEstimator(
        Duffing({"delta": 0.08, "k3": 1.0, "A": 0.2}),
        UniformRandomSampler([-1, -0.5], [1, 1], device="cpu"),
        n=10_000,
        solver=JaxSolver(t_span=(0, 1000), t_steps=1000, t_eval=(850, 1000), device="cpu", cache_dir=None),
    )
    print(estimator.run()["basin_stability"])
    return time.perf_counter() - began


print(min(seconds(), seconds()))
