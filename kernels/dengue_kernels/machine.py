"""What processor the kernels are compiled for."""

import platform

import llvmlite.binding as llvm
from numba.core import config
from numba.core.codegen import get_host_cpu_features

IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
CPU_NAME: str = config.CPU_NAME or llvm.get_host_cpu_name()
CPU_FEATURES: str = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES

# Members side by side: two registers' worth with AVX-512, which hides the latency of each operation.
WIDTH = 16 if "+avx512f" in CPU_FEATURES else 8
