"""The machine's limit: the same scheme in C with vector types, with no error estimate and no checks.

Time and the fixed parameters are scalars there, so seasonal forcing costs it next to nothing.
"""

import ctypes
import functools
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy.integrate import RK45

from benchmarks.peers import Solve
from benchmarks.workloads import T_END, Workload
from dengue_kernels.arrays import Array

_SOURCE = """
#include <math.h>
typedef double lanes __attribute__((vector_size({width} * 8)));
#define EACH _Pragma("GCC unroll 64") for (int i = 0; i < {n}; i++)

static inline __attribute__((always_inline)) void rhs(double t, const lanes *y_, const lanes *p_, lanes *k_) {{
    {body}
}}

void run(const double *starts, const double *parameters, double *out, long members, long steps, double h) {{
    for (long first = 0; first < members; first += {width}) {{
        lanes y[{n}], z[{n}], k[6][{n}], p[{k}];
        for (int lane = 0; lane < {width}; lane++) {{
            EACH y[i][lane] = starts[(first + lane) * {n} + i];
            for (int i = 0; i < {k}; i++) p[i][lane] = parameters[(first + lane) * {k} + i];
        }}
        for (long step = 0; step < steps; step++) {{
            {stages}
        }}
        for (int lane = 0; lane < {width}; lane++) EACH out[(first + lane) * {n} + i] = y[i][lane];
    }}
}}
"""
_FLAGS = ["-O3", "-march=native", "-ffp-contract=fast", "-freciprocal-math", "-fno-math-errno", "-shared", "-fPIC"]


@functools.cache
def _library(workload: Workload, width: int) -> Any:
    definitions, equations = workload.assignments
    named = {name: f"y_[{index}]" for index, name in enumerate(workload.states)}
    named |= {name: f"p_[{index}]" for index, name in enumerate(workload.varied)}
    body = [f"const __auto_type {name} = {value};" for name, value in (named | workload.fixed | definitions).items()]
    body += [f"k_[{index}] = {text};" for index, text in enumerate(equations)]

    def combination(weights: Array) -> str:
        return "y[i]" + "".join(f" + (h * {weight}) * k[{j}][i]" for j, weight in enumerate(weights) if weight)

    stages = [
        f"EACH z[i] = {combination(a)}; rhs((step + {c}) * h, z, p, k[{s}]);"
        for s, (a, c) in enumerate(zip(RK45.A, RK45.C))
    ]
    stages.append(f"EACH y[i] = {combination(RK45.B)};")
    sizes = {"width": width, "n": len(equations), "k": len(workload.varied)}
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(folder, "run.c"), Path(folder, "run.so")
        source.write_text(_SOURCE.format(body="\n".join(body), stages="\n".join(stages), **sizes))
        subprocess.run(["gcc", *_FLAGS, source, "-o", library, "-lm"], check=True)
        return ctypes.CDLL(str(library))


def solver(workload: Workload, dt: float, width: int) -> Solve:
    library, steps = _library(workload, width), round(T_END / dt)

    def solve(starts: Array, parameters: Array) -> Array:
        out = np.empty_like(starts)
        pointers = (ctypes.c_void_p(array.ctypes.data) for array in (starts, parameters, out))
        library.run(*pointers, ctypes.c_long(len(starts)), ctypes.c_long(steps), ctypes.c_double(T_END / steps))
        return out

    return solve
