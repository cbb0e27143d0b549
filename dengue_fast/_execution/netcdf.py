"""Write a result file, a slab at a time, and read one back."""

import math
import os
import sys
import threading
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dengue_fast._ensemble.dimensions import boxes
from dengue_fast._errors import RunError
from dengue_fast._execution.job import Job, Slab
from dengue_kernels.arrays import Array

# Some cluster file systems refuse HDF5's locks, and the journal has a lock of its own.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
import netCDF4

if TYPE_CHECKING:
    import xarray as xr

_SIGNATURES = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
_TIME_UNITS = {"D": "days", "s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}


class _LibraryLock:
    """The C library is not thread-safe, even across files. This takes xarray's lock too, and may be taken twice."""

    def __init__(self) -> None:
        self._own, self._depth, self._xarrays = threading.RLock(), 0, None

    def acquire(self, blocking: bool = True) -> bool:
        if not self._own.acquire(blocking):
            return False
        self._depth += 1
        if self._depth == 1:  # xarray is slow to import, and until something does, it holds no lock.
            theirs = getattr(sys.modules.get("xarray.backends.netCDF4_"), "NETCDF4_PYTHON_LOCK", None)
            if theirs and not blocking:  # Its older versions keep a part of it after a failed try.
                self.release()
                return False
            try:
                if theirs:
                    theirs.__enter__()
            except BaseException:
                self.release()
                raise
            self._xarrays = theirs
        return True

    def release(self) -> None:
        if self._depth == 1 and self._xarrays:
            theirs, self._xarrays = self._xarrays, None
            theirs.release()
        self._depth -= 1
        self._own.release()

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *_: object) -> None:
        self.release()

    def __reduce__(self) -> str:
        return "_lock"


_lock = _LibraryLock()


class _File(netCDF4.Dataset):
    """netCDF4 takes and gives paths as UTF-8, which not every folder's name is. Latin-1 lets any bytes through."""

    def __init__(self, path: str | Path, mode: str) -> None:
        if os.name == "nt":
            super().__init__(path, mode)
        else:
            super().__init__(os.fsencode(path).decode("latin-1"), mode, encoding="latin-1")

    def filepath(self, encoding: str | None = None) -> str:
        return os.fsdecode(super().filepath("latin-1").encode("latin-1"))


def is_netcdf(path: Path) -> bool:
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        return file.read(4) in _SIGNATURES


def write(path: Path, job: Job, slabs: Iterable[Slab]) -> None:
    """The slabs must fill every variable whose values are not known beforehand."""
    try:
        with _lock:
            file = _File(path, "w")
        try:
            with _lock:
                _define(file, job)
            for slab in slabs:
                with _lock:
                    _put(file[slab.name], slab.offset, slab.values.ravel())
        finally:
            with _lock:
                file.close()
    except (RuntimeError, UnicodeDecodeError) as error:  # The second is from wording an error about such a path.
        if isinstance(error, RuntimeError) and "NetCDF" not in str(error):
            raise
        raise OSError(f"{error}; the disk may be full") from None
    with path.open("rb+") as written:
        os.fsync(written.fileno())


def _put(variable: Any, offset: int, flat: Array) -> None:
    for box in boxes(variable.shape, offset, offset + flat.size):
        shape = [part.stop - part.start for part in box]
        piece, flat = np.split(flat, [math.prod(shape)])
        variable[box] = piece.reshape(shape).astype(variable.dtype, copy=False)


def _define(file: Any, job: Job) -> None:
    file.set_fill_off()
    file.setncatts(job.attrs)
    for dim, size in job.sizes.items():
        if any(dim in variable.dims for variable in job.variables.values()):
            file.createDimension(dim, size)
    extra = {name: set(v.dims) for name, v in job.variables.items() if v.coordinate and v.dims != (name,)}
    spans = [set(variable.dims) for variable in job.variables.values() if not variable.coordinate]
    if unlisted := [name for name, dims in extra.items() if not any(dims <= span for span in spans)]:
        file.coordinates = " ".join(unlisted)
    for name, about in job.variables.items():
        kind, attrs, values = np.dtype(about.dtype).kind, about.attrs, about.values
        if kind == "M" and values is not None:
            unit = next(unit for unit in _TIME_UNITS if (values.astype(f"M8[{unit}]") == values).all() or unit == "ns")
            attrs |= {"units": f"{_TIME_UNITS[unit]} since 1970-01-01", "calendar": "proleptic_gregorian"}
            values = values.astype(f"M8[{unit}]").view(np.int64)
        stored = {"U": str, "b": np.int8, "M": np.int64}.get(kind, np.dtype(about.dtype).type)
        variable = file.createVariable(name, stored, about.dims, fill_value=attrs.pop("_FillValue", None))
        variable.set_auto_maskandscale(False)
        coordinates = " ".join(other for other, dims in extra.items() if dims <= set(about.dims))
        variable.setncatts(attrs | ({"dtype": "bool"} if kind == "b" else {}))
        if coordinates and not about.coordinate:
            variable.coordinates = coordinates
        if values is not None:
            variable[...] = values.astype(object) if kind == "U" else values


def _open_unchanged(path: str, fingerprint: str, mode: str) -> Any:
    file = _File(path, mode)
    if getattr(file, "fingerprint", "") != fingerprint:
        file.close()
        raise RunError(f"{path} has been replaced by another result since it was opened. Open it again.")
    return file


def read(path: Path) -> "xr.Dataset":
    import xarray as xr  # Slow to import, and the command does not need it to run a sweep.

    with _lock:  # xarray reads a file's description without taking the lock.
        with _File(path, "r") as file:
            fingerprint = getattr(file, "fingerprint", "")
        lock: Any = _lock
        manager = xr.backends.CachingFileManager(
            _open_unchanged, str(path.absolute()), fingerprint, mode="r", lock=lock
        )
        return xr.open_dataset(xr.backends.NetCDF4DataStore(manager, mode="r", lock=lock), decode_timedelta=False)
