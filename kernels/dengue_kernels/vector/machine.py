"""What processor the kernels are compiled for."""

import platform

import llvmlite.binding as llvm
import numpy as np
from numba.core import config
from numba.core.codegen import get_host_cpu_features

from dengue_kernels.arrays import Array

IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
CPU_NAME: str = config.CPU_NAME or llvm.get_host_cpu_name()
CPU_FEATURES: str = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES

WIDTH = 8  # Members side by side. Sixteen hide more latency, but spill so much that they are slower.
# Without AVX-512, a step of so many states in WIDTH lanes outgrows the registers and the cache of decoded instructions.
_MANY_STATES = 6
_CACHE_LINE_BYTES, _FLOAT_BYTES = 64, 8


def stepper_width(states: int) -> int:
    """Return how many lanes a stepper of so many states should have. A member's bits do not depend on it."""
    return WIDTH if states < _MANY_STATES or "+avx512f" in CPU_FEATURES else WIDTH // 2


def aligned(rows: int, width: int = WIDTH) -> Array:
    """Return zeros of shape (rows, width) that start on a cache line."""
    memory = np.zeros(rows * width + _CACHE_LINE_BYTES // _FLOAT_BYTES)
    skip = (-memory.ctypes.data % _CACHE_LINE_BYTES) // _FLOAT_BYTES
    return memory[skip : skip + rows * width].reshape(rows, width)
