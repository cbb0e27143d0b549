"""Write a result file, a slab at a time, and read one back."""

import math
import os
import threading
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dengue_fast._ensemble.dimensions import boxes
from dengue_fast._ensemble.recipe import Labelled, Recipe
from dengue_fast._errors import InputError, RunError
from dengue_fast._execution.job import Job, Slab
from dengue_fast._execution.journal import check_format

# Some cluster file systems refuse HDF5's locks, and the journal has a lock of its own.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
import netCDF4

if TYPE_CHECKING:
    import xarray as xr

_lock = threading.Lock()  # The C library is not thread-safe, even across files.
_SIGNATURES = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")


def is_netcdf(path: Path) -> bool:
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        return file.read(4) in _SIGNATURES


def write(path: Path, job: Job, slabs: Iterable[Slab]) -> None:
    """The slabs must fill every variable whose values are not known beforehand."""
    try:
        with _lock, netCDF4.Dataset(path, "w") as file:
            _define(file, job)
            for name, offset, values in slabs:
                flat, variable = values.ravel(), file[name]
                for box in boxes(variable.shape, offset, offset + flat.size):
                    shape = [part.stop - part.start for part in box]
                    piece, flat = np.split(flat, [math.prod(shape)])
                    variable[box] = piece.reshape(shape).astype(variable.dtype, copy=False)
    except RuntimeError as error:
        if "NetCDF" not in str(error):
            raise
        raise OSError(f"{error}; the disk may be full") from None
    with path.open("rb+") as written:
        os.fsync(written.fileno())


def _define(file: Any, job: Job) -> None:
    file.set_fill_off()
    file.setncatts(job.attrs)
    for dim, size in job.sizes.items():
        if any(dim in variable.dims for variable in job.variables.values()):
            file.createDimension(dim, size)
    extra = {name: set(v.dims) for name, v in job.variables.items() if v.coordinate and v.dims != (name,)}
    for name, about in job.variables.items():
        kind, attrs = np.dtype(about.dtype).kind, about.attrs
        stored = {"U": str, "b": np.int8}.get(kind, about.dtype)
        variable = file.createVariable(name, stored, about.dims, fill_value=attrs.pop("_FillValue", None))
        variable.set_auto_maskandscale(False)
        coordinates = " ".join(other for other, dims in extra.items() if dims <= set(about.dims))
        variable.setncatts(attrs | ({"dtype": "bool"} if kind == "b" else {}))
        if coordinates and not about.coordinate:
            variable.coordinates = coordinates
        if about.values is not None:
            variable[...] = about.values.astype(object) if kind == "U" else about.values


def read_recipe(path: Path) -> Recipe:
    try:
        with _lock, netCDF4.Dataset(path) as file:
            file.set_auto_maskandscale(False)
            check_format(file.format_version, path)
            arrays = {}
            for name in getattr(file, "stored_inputs", "").split():
                values = np.asarray(file[name][...])
                arrays[name] = Labelled(file[name].dimensions, values.astype(str) if values.dtype == object else values)
            return Recipe(file.model, file.sweep, arrays, str(path), str(path))
    except (OSError, RuntimeError, AttributeError, IndexError):
        raise InputError(
            f"{path} is damaged, or is not a result of dengue-fast. Give a sweep file or a result."
        ) from None


def _open_unchanged(path: str, fingerprint: str, mode: str) -> Any:
    file = netCDF4.Dataset(path, mode)
    if getattr(file, "fingerprint", "") != fingerprint:
        file.close()
        raise RunError(f"{path} has been replaced by another result since it was opened. Open it again.")
    return file


def read(path: Path) -> "xr.Dataset":
    """Values are read when they are used, and never from another result that has taken the path since."""
    import xarray as xr  # Slow to import, and the command does not need it to run a sweep.

    with _lock, netCDF4.Dataset(path) as file:
        fingerprint = getattr(file, "fingerprint", "")
    manager = xr.backends.CachingFileManager(_open_unchanged, str(path.absolute()), fingerprint, mode="r")
    return xr.open_dataset(xr.backends.NetCDF4DataStore(manager, mode="r"), decode_timedelta=False)
