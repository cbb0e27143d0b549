"""Compile with Numba the kernels that are the same for every model. They call a model's code through a pointer."""

import contextlib
import pickle
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numba
from numba.core import config, serialize
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from dengue_kernels.compiling import cache

MATRIX = numba.types.float64[:, ::1]
# There is no fast math: it would hide NaN.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


@contextlib.contextmanager
def _jit_enabled() -> Iterator[None]:
    """Compile even under NUMBA_DISABLE_JIT, which people set to debug their own code. Kernels cannot run as Python."""
    with global_compiler_lock:
        was_disabled, config.DISABLE_JIT = config.DISABLE_JIT, False
        try:
            yield
        finally:
            config.DISABLE_JIT = was_disabled


def _jit(function: Callable[..., Any], **options: Any) -> Any:
    """Return Numba's dispatcher for the function, with the options that all kernels share."""
    # Numba names a symbol after the function and a counter of the process. So two closures, cached by two
    # processes, can share a name, and the first to be loaded then serves both.
    if "<locals>" in function.__qualname__:
        raise TypeError(f"{function.__qualname__} must be defined at the top of its module, to be cached safely.")
    with _jit_enabled():
        return numba.njit(function, **_OPTIONS, **options)


def helper(function: Callable[..., Any]) -> Any:
    """Mark a function that only kernels call, and Python never does."""
    return _jit(function, no_cpython_wrapper=True)


def inlined(function: Callable[..., Any]) -> Any:
    """Mark a helper whose code is to be written out in each of its callers."""
    return _jit(function, no_cpython_wrapper=True, forceinline=True)


def spliced(function: Callable[..., Any]) -> Any:
    """For a part of a long kernel. Numba optimises all that a helper calls once more, so deep calls compile slowly."""
    return _jit(function, no_cpython_wrapper=True, inline="always")


def compiled_kernel(function: Callable[..., Any], argument_types: Iterable[Any], what: str) -> Callable[..., Any]:
    """Return the function as machine code, for arguments of these types and no others.

    It is stored as Numba's own cache would store it. That cache is not used, since it trusts what it reads, and does
    not notice when a helper in another file changes.
    """
    types = tuple(argument_types)

    def build() -> bytes:
        with _jit_enabled():
            dispatcher = _jit(function)
            dispatcher.compile(types)
        return bytes(serialize.dumps(dispatcher.overloads[types]._reduce()))

    def load(code: bytes) -> Any:
        with _jit_enabled():
            dispatcher = _jit(function)
            # Its runtime is all that machine code needs. The tables for compiling would take a third of a second.
            rtsys.initialize(dispatcher.targetctx)
            dispatcher.add_overload(CompileResult._rebuild(dispatcher.targetctx, *pickle.loads(code)))
        dispatcher.disable_compile()
        return dispatcher

    return cache.kept(f"{function.__module__}.{function.__name__}", what, build, load)
