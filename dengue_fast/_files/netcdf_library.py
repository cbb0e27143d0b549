"""The one way into the netCDF library, which is not thread-safe, even across files."""

import contextlib
import errno
import os
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dengue_fast._errors import RunError
from dengue_fast._files.paths import note_input

# Some cluster file systems refuse HDF5's locks. No file is ever written under the name by which it is read.
# HDF5 reads this once, so it comes too late for a program that has already used the library.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
import netCDF4

if TYPE_CHECKING:
    import xarray as xr

_SIGNATURES = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")


def _locks_of_xarray() -> list[Any]:
    """Return the locks by which xarray guards the library. It is slow to import, and until then it holds none."""
    combined = getattr(sys.modules.get("xarray.backends.netCDF4_"), "NETCDF4_PYTHON_LOCK", None)
    return list(getattr(combined, "locks", [combined])) if combined else []


class _LibraryLock:
    """The lock for every call into the library. It takes xarray's locks too, and unlike those it may be taken twice."""

    def __init__(self) -> None:
        self._own = threading.RLock()
        self._held: list[contextlib.ExitStack] = []  # What to release, for each time that the lock was taken.

    def acquire(self, blocking: bool = True) -> bool:
        """Take our own lock and, unless this thread holds them already, those of xarray. Take all or none."""
        if not self._own.acquire(blocking):
            return False
        with contextlib.ExitStack() as taken:
            taken.callback(self._own.release)
            others = [] if self._held else _locks_of_xarray()
            for lock in others:
                if not lock.acquire(blocking):
                    return False
                taken.callback(lock.release)
            self._held.append(taken.pop_all())
        return True

    def release(self) -> None:
        self._held.pop().close()

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *_: object) -> None:
        self.release()

    def __reduce__(self) -> str:
        return "LOCK"


LOCK: Any = _LibraryLock()


class File(netCDF4.Dataset):
    """A netCDF file whose path may hold any bytes.

    netCDF4 takes and gives paths as UTF-8, which not every folder's name is. Latin-1 lets any bytes through.
    """

    def __init__(self, path: str | Path, mode: str) -> None:
        if mode == "r":
            note_input(Path(path))
        if os.name == "nt":
            super().__init__(path, mode)
            return
        try:
            super().__init__(os.fsencode(path).decode("latin-1"), mode, encoding="latin-1")
        except (OSError, UnicodeDecodeError):  # The second is from wording an error about such a path.
            _check_locks(Path(path))
            raise

    def filepath(self, encoding: str | None = None) -> str:
        return os.fsdecode(super().filepath("latin-1").encode("latin-1"))


def _check_locks(path: Path) -> None:
    """Raise a RunError if the file system has no locks, which HDF5 reports as a lack of permission or as damage."""
    import fcntl

    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno == errno.ENOLCK:
            raise RunError(
                f"netCDF cannot open {path}, perhaps because its file system has no locks. "
                "Set HDF5_USE_FILE_LOCKING=FALSE in the environment before Python starts."
            ) from None


def is_netcdf(path: Path) -> bool:
    """Whether the path is a readable file that begins as a netCDF file does."""
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        return file.read(4) in _SIGNATURES


def open_dataset(
    path: Path, opener: Callable[..., Any] = File, *arguments: object, decode_times: bool = True
) -> "xr.Dataset":
    """Open a file as `xarray.open_dataset` does, but with the lock held also while its description is read.

    `opener` is called with the path and the `arguments`, now and whenever the file must be opened again.
    """
    import xarray as xr  # Slow to import, and the command does not need it to run a sweep.

    with LOCK:
        manager = xr.backends.CachingFileManager(opener, str(path.absolute()), *arguments, mode="r", lock=LOCK)
        store = xr.backends.NetCDF4DataStore(manager, mode="r", lock=LOCK)
        return xr.open_dataset(store, decode_times=decode_times, decode_timedelta=False)
