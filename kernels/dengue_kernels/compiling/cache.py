"""Generated modules and their machine code, kept on disk.

Numba's own cache takes no lock, trusts what it reads, and does not notice when a helper in another
file changes. So each compiled function gets a folder of its own, named by a hash of all that went
into it, filled under a lock, and sealed with a checksum.
"""

import contextlib
import functools
import hashlib
import logging
import os
import shutil
import sys
import tempfile
import threading
import types
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import llvmlite
import numba
import platformdirs
from filelock import FileLock
from numba.core.compiler_lock import global_compiler_lock

from dengue_kernels.vector.lanes import OPTIONS
from dengue_kernels.vector.machine import CPU_FEATURES, CPU_NAME, WIDTH

_log = logging.getLogger("dengue_fast")
_lock = threading.RLock()
_loaded: dict[str, Any] = {}


def _digest(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:20]


@functools.cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="dengue-fast-")


@functools.cache
def _folder() -> Path:
    """The folder for this processor type and these versions."""
    toolchain = f"{CPU_FEATURES} {WIDTH} {numba.__version__} {llvmlite.__version__} {sys.version}"
    sources = [path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))]
    root = os.environ.get("DENGUE_FAST_CACHE") or platformdirs.user_cache_dir("dengue-fast")
    return Path(root).absolute() / f"{CPU_NAME}-{_digest([toolchain.encode(), *sources])}"


def _checksum(entry: Path) -> str:
    return _digest(path.read_bytes() for path in sorted(entry.rglob("*.nb[ic]")))


@contextlib.contextmanager
def _numba_cache_in(entry: Path) -> Iterator[None]:
    with global_compiler_lock:
        numba.config.reload_config()
        before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(entry)
        try:
            yield
        finally:
            numba.config.CACHE_DIR = before


def _build(entry: Path, source: str, signature: Any, what: str, c_callable: bool) -> Any:
    entry.parent.mkdir(parents=True, exist_ok=True)
    path, seal = entry / "kernel.py", entry / "checksum"
    with FileLock(f"{entry}.lock"):
        whole = seal.is_file() and path.is_file() and path.read_bytes() == source.encode()
        if not (whole and seal.read_bytes() == _checksum(entry).encode()):
            _log.info("Compiling %s (once; it is kept for later runs)", what)
            shutil.rmtree(entry, ignore_errors=True)
            entry.mkdir()
            path.write_bytes(source.encode())
        module = sys.modules[entry.name] = types.ModuleType(entry.name)
        exec(compile(source, path, "exec"), vars(module))
        with _numba_cache_in(entry):
            if c_callable:
                kernel = numba.cfunc(signature, cache=True, error_model="numpy")(module.kernel)
            else:
                kernel = numba.njit(signature, cache=True, **OPTIONS)(module.kernel)
        checksum = _checksum(entry).encode()
        if not seal.is_file() or seal.read_bytes() != checksum:
            seal.write_bytes(checksum)
    return kernel


def compiled_function(module: str, name: str, arguments: Mapping[str, Any], what: str) -> Callable[..., Any]:
    """One of our own `spliced` functions, compiled for arguments of the given types."""
    listed = ", ".join(arguments)
    source = f"from {module} import {name}\n\n\ndef kernel({listed}):\n    {name}({listed})\n"
    return compiled(source, numba.types.void(*arguments.values()), what)


def compiled(source: str, signature: Any, what: str, *, c_callable: bool = False) -> Callable[..., Any]:
    """The function `kernel` of the module `source`, compiled at most once for each machine type."""
    name = f"kernel_{_digest([source.encode()])}"
    with _lock:
        if name not in _loaded:
            try:
                _loaded[name] = _build(_folder() / name, source, signature, what, c_callable)
            except (OSError, NotImplementedError) as error:  # The latter: a file system without locks.
                _log.warning("Cannot keep compiled code (%s). Set DENGUE_FAST_CACHE to a writable folder.", error)
                _loaded[name] = _build(Path(_scratch().name) / name, source, signature, what, c_callable)
        return _loaded[name]
