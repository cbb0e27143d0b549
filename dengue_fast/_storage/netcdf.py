"""Write a result file, a slab at a time, and read one back."""

import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dengue_fast._ensemble.dimensions import boxes
from dengue_fast._errors import RunError
from dengue_fast._files.netcdf_library import LOCK, File, open_dataset
from dengue_fast._job import Job, Slab
from dengue_kernels.arrays import Array

if TYPE_CHECKING:
    import xarray as xr

_TIME_UNITS = {"D": "days", "s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}


def write(path: Path, job: Job, slabs: Iterable[Slab]) -> None:
    """The slabs must fill every variable whose values are not known beforehand."""
    try:
        with LOCK:
            file = File(path, "w")
        try:
            with LOCK:
                _define(file, job)
            for slab in slabs:
                with LOCK:
                    _put(file[slab.name], slab.offset, slab.values.ravel())
        finally:
            with LOCK:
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
    file = File(path, mode)
    if getattr(file, "fingerprint", "") != fingerprint:
        file.close()
        raise RunError(f"{path} has been replaced by another result since it was opened. Open it again.")
    return file


def read(path: Path) -> "xr.Dataset":
    with LOCK, File(path, "r") as file:
        fingerprint = getattr(file, "fingerprint", "")
    return open_dataset(path, _open_unchanged, fingerprint)
