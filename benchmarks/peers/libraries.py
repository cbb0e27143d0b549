"""SciPy, diffrax and heyoka."""

import functools
import math
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.peers import Solve
from benchmarks.workloads import T_END, Workload
from dengue_kernels.arrays import Array


def scipy_solver(workload: Workload, tolerance: float, times: Array | None = None) -> Solve:
    rhs = workload.function(math.sin)

    def one(start: Array, p: list[float]) -> Array:
        options = {"method": "LSODA", "rtol": tolerance, "atol": tolerance * 1e-3, "t_eval": times}
        y = solve_ivp(lambda t, y: rhs(t, y.tolist(), p), (0, T_END), start, **options).y
        return y[:, -1] if times is None else y.T

    return lambda starts, parameters: np.array([one(y, p) for y, p in zip(starts, parameters.tolist())])


@functools.cache
def _diffrax(workload: Workload, times: tuple[float, ...] | None) -> Any:
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)
    rhs = workload.function(jax.numpy.sin, "return ({list},)")
    saved = diffrax.SaveAt(t1=True) if times is None else diffrax.SaveAt(ts=np.array(times))

    def one(y: Any, p: Any, dt: Any) -> Any:
        term, options = diffrax.ODETerm(rhs), {"saveat": saved, "max_steps": 20_000, "throw": False}
        ys = jax.numpy.stack(diffrax.diffeqsolve(term, diffrax.Dopri5(), 0.0, T_END, dt, tuple(y), p, **options).ys, -1)
        return ys[0] if times is None else ys

    return jax.jit(jax.vmap(one, in_axes=(0, 0, None)))


def diffrax_solver(workload: Workload, dt: float, times: Array | None = None) -> Solve:
    """Dopri5 under vmap, with the states as a tuple, so that each is a vector of members."""
    compiled = _diffrax(workload, None if times is None else tuple(times))
    return lambda starts, parameters: np.asarray(compiled(starts, parameters, dt))


@functools.cache
def _taylor(workload: Workload, tolerance: float, batch: int) -> Any:
    import heyoka

    if hasattr(heyoka.llvm_state, "set_diskcache_enabled"):  # Its cache may hold code for another processor.
        heyoka.llvm_state.set_diskcache_enabled(False)
    states = heyoka.make_vars(*workload.states)
    rates = workload.function(heyoka.sin)(heyoka.time, states, [heyoka.par[i] for i in range(len(workload.varied))])
    return heyoka.taylor_adaptive_batch(
        list(zip(states, rates)), np.ones((len(states), batch)), tol=tolerance, fast_math=True
    )


def heyoka_solver(
    workload: Workload, tolerance: float, times: Array | None = None, batch: int = 8, t_end: float = T_END
) -> Solve:
    """Batch mode with fast math, and the fixed parameters compiled in. Members must fill whole batches."""
    integrator = _taylor(workload, tolerance, batch)
    grid = None if times is None else np.repeat(times[:, None], batch, axis=1)

    def solve(starts: Array, parameters: Array) -> Array:
        out = np.empty((len(starts), *([] if times is None else [len(times)]), starts.shape[1]))
        state, pars = integrator.state, integrator.pars
        for first in range(0, len(starts), batch):
            at = slice(first, first + batch)
            integrator.set_time(0.0)
            state[:], pars[:] = starts[at].T, parameters[at].T
            if grid is None:
                integrator.propagate_until(t_end)
                out[at] = state.T
            else:
                out[at] = integrator.propagate_grid(grid)[-1].transpose(2, 0, 1)
        return out

    return solve
