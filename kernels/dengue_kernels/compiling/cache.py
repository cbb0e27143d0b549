"""Machine code, kept on disk.

An entry is one file, named by a hash of all that went into it, and headed by a checksum. It is written under another
name and then renamed. So it needs no lock to be right, and whatever does not read back whole is built again.
"""

import contextlib
import functools
import hashlib
import logging
import os
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import llvmlite
import numba
import platformdirs

from dengue_kernels.vector.machine import CPU_FEATURES, CPU_NAME, WIDTH

T = TypeVar("T")
_CHECKSUM_BYTES = 32
_QUIET_WAIT = 5.0  # After so many seconds of waiting for another process that compiles the same, the user is told.
_LONGEST_WAIT = 60.0  # After so many, the wait is given up.
_log = logging.getLogger("dengue_fast")
_lock = threading.RLock()
_loaded: dict[str, Any] = {}


def _digest(parts: Iterable[bytes]) -> bytes:
    return hashlib.sha256(b"\0".join(parts)).digest()


@functools.cache
def _folder() -> Path:
    """Return the cache's folder for this processor type, these library versions and these kernel sources."""
    toolchain = f"{CPU_FEATURES} {WIDTH} {numba.__version__} {llvmlite.__version__} {sys.version}"
    sources = [path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))]
    root = os.environ.get("DENGUE_FAST_CACHE") or platformdirs.user_cache_dir("dengue-fast")
    return Path(root).absolute() / f"{CPU_NAME}-{_digest([toolchain.encode(), *sources]).hex()[:20]}"


def kept(key: str, what: str, build: Callable[[], bytes], load: Callable[[bytes], T]) -> T:
    """Return the loaded code for a key. `what` describes it in the debugging log.

    `build` is called only if this type of machine has no such entry yet, and `load` once in each process.
    """
    with _lock:
        if key not in _loaded:
            path = _folder() / f"{_digest([key.encode()]).hex()[:32]}.code"
            _loaded[key] = load(_read_or_build(path, what, build))
        loaded: T = _loaded[key]
        return loaded


def _read_or_build(path: Path, what: str, build: Callable[[], bytes]) -> bytes:
    """Return the code that is stored at the path, or build and store it. Processes take turns to build."""
    code = _read(path)
    if code is not None:
        return code
    with _turn_to_build(path):
        code = _read(path)  # Another process may have built it during the wait.
        if code is None:
            _announce_once()
            _log.debug("Building %s.", what)
            code = build()
            _write(path, code)
    return code


@functools.cache
def _announce_once() -> None:
    """Tell the user why there is a wait. A run may compile many pieces, which mean nothing to them."""
    _log.info("Compiling the model for this computer. That is done once, and kept for later runs.")


def _read(path: Path) -> bytes | None:
    """Return an entry's code, or None if the file is missing or damaged."""
    try:
        data = path.read_bytes()
    except OSError:
        return None
    checksum, code = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
    return code if checksum == _digest([path.name.encode(), code]) else None


def _write(path: Path, code: bytes) -> None:
    """Store an entry atomically. If that fails, warn and go on without it."""
    draft = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(_digest([path.name.encode(), code]) + code)
        draft.replace(path)
    except OSError as error:
        _warn_once(error.strerror)
        with contextlib.suppress(OSError):
            draft.unlink()


@functools.cache
def _warn_once(reason: str | None) -> None:
    _log.warning("Cannot keep compiled code in %s (%s). Set DENGUE_FAST_CACHE to a writable folder.", _folder(), reason)


@contextlib.contextmanager
def _turn_to_build(path: Path) -> Iterator[None]:
    """Wait a while for another process that builds the same entry. Where there are no locks, just go ahead.

    The lock is the system's own, which ends with its holder. A marker file would outlive a killed process.
    """
    with contextlib.ExitStack() as held:
        with contextlib.suppress(OSError, ImportError):
            import fcntl

            path.parent.mkdir(parents=True, exist_ok=True)
            file = held.enter_context(path.with_suffix(".lock").open("a"))
            began, told = time.monotonic(), False
            while (waited := time.monotonic() - began) < _LONGEST_WAIT:
                with contextlib.suppress(BlockingIOError):
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                if waited > _QUIET_WAIT and not told:
                    _log.info("Waiting up to a minute for another process that is compiling the same model.")
                    told = True
                time.sleep(0.02)
        yield
