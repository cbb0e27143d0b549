"""Dormand–Prince as one would first write it in Numba: a member at a time, with loops over small arrays.

The `tuned` form is the same loop with fast math, and with the fixed parameters compiled in.
"""

import functools
import math
from typing import Any

import numba
import numpy as np
from scipy.integrate import RK45

from benchmarks.peers import Solve
from benchmarks.workloads import T_END, Workload
from dengue_kernels.arrays import Array

_JIT = {False: numba.njit, True: numba.njit(error_model="numpy", fastmath=True)}
_A, _B, _C = RK45.A, RK45.B, RK45.C


@functools.cache
def right_hand_side(workload: Workload, tuned: bool = True) -> Any:
    return _JIT[tuned](workload.function(math.sin, "{stores}", inline=tuned))


@functools.cache
def _loop(workload: Workload, tuned: bool) -> Any:
    rhs = right_hand_side(workload, tuned)

    @_JIT[tuned]
    def loop(starts: Array, parameters: Array, steps: int, saves: int) -> Array:
        members, n = starts.shape
        out, k, stage, h = np.empty((members, saves + 1, n)), np.empty((6, n)), np.empty(n), T_END / (steps * saves)
        for member in range(members):
            y, p = starts[member].copy(), parameters[member]
            out[member, 0] = y
            for step in range(steps * saves):
                for s in range(6):
                    for i in range(n):
                        stage[i] = y[i]
                        for j in range(s):
                            stage[i] += h * _A[s, j] * k[j, i]
                    rhs((step + _C[s]) * h, stage, p, k[s])
                for i in range(n):
                    for s in range(6):
                        y[i] += h * _B[s] * k[s, i]
                if (step + 1) % steps == 0:
                    out[member, (step + 1) // steps] = y
        return out

    return loop


def solver(workload: Workload, dt: float, times: Array | None = None, *, tuned: bool = False) -> Solve:
    """It has no dense output, so its steps divide the gap between `times`, which must be even."""
    saves = 1 if times is None else len(times) - 1
    steps, kept = math.ceil(T_END / saves / dt), -1 if times is None else slice(None)
    fixed = [] if tuned else list(workload.fixed.values())

    def solve(starts: Array, parameters: Array) -> Array:
        values = np.column_stack([parameters, np.tile(fixed, (len(starts), 1))])
        return _loop(workload, tuned)(starts, values, steps, saves)[:, kept]

    return solve
