"""Write a result as a netCDF file, a tile at a time."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dengue_fast._files.netcdf_library import LOCK, File
from dengue_fast._job import Job, Slab, Variable
from dengue_fast._storage.tiles import TileWriter, members_in_tile
from dengue_fast._storage.tiling import Tiling
from dengue_kernels.arrays import Array

_TIME_UNITS = {"D": "days", "s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_STORED_TYPES = {"U": str, "b": np.int8, "M": np.int64}  # For the kinds of NumPy type that netCDF lacks.
_TILE_BYTES = 2**19  # Reading any value reads and checks its whole tile.


def write(path: Path, job: Job, slabs: Iterable[Slab]) -> None:
    """Write the job's result from slabs that fill every computed variable. On failure, no file is left."""
    try:
        _write(path, job, slabs)
        with path.open("rb+") as written:
            os.fsync(written.fileno())
    except BaseException as error:
        if path.exists():
            os.truncate(path, 0)  # The library keeps a file open that it failed to close, and with it the disk space.
            path.unlink()
        # A UnicodeDecodeError comes from the wording of an error about a path that is not UTF-8.
        if isinstance(error, UnicodeDecodeError) or (isinstance(error, RuntimeError) and "NetCDF" in str(error)):
            raise OSError(f"{error}; the disk may be full") from None
        raise


def _write(path: Path, job: Job, slabs: Iterable[Slab]) -> None:
    """Make, fill and close the file. The library's lock is free while the slabs are read."""
    with LOCK:
        file = File(path, "w")
    try:
        tiles = _TilesInFile(job, file)
        with LOCK:
            _define(file, job, tiles.tilings)
        tiles.write(slabs)
        assert not list(tiles.remnants()), "The slabs leave a gap."
    finally:
        with LOCK:
            file.close()


class _TilesInFile(TileWriter):
    """Saves each tile into its variable in an open file."""

    def __init__(self, job: Job, file: Any) -> None:
        super().__init__(job, members_in_tile(job, job.size, _TILE_BYTES))
        self._file = file

    def _save(self, name: str, index: int, pieces: list[Array]) -> None:
        """Write one whole tile, which comes in flat pieces, to its place in the file's variable."""
        box = self.tilings[name].box(index)
        flat = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
        values = flat.reshape([side.stop - side.start for side in box])
        with LOCK:
            variable = self._file[name]
            variable[box] = values.astype(variable.dtype, copy=False)


def _define(file: Any, job: Job, tilings: Mapping[str, Tiling]) -> None:
    """Write the attributes, dimensions and known values, and declare the computed variables, as xarray would."""
    file.set_fill_off()
    file.setncatts(job.attrs)
    for dim, size in job.sizes.items():
        if any(dim in variable.dims for variable in job.variables.values()):
            file.createDimension(dim, size)

    # A coordinate that is not named after its dimension is listed by each variable that has its dimensions.
    auxiliary = {name: set(v.dims) for name, v in job.variables.items() if v.coordinate and v.dims != (name,)}
    unlisted = dict(auxiliary)
    for name, about in job.variables.items():
        variable = _define_variable(file, name, about, tilings.get(name))
        coordinates = [other for other, dims in auxiliary.items() if dims <= set(about.dims)]
        if coordinates and not about.coordinate:
            variable.coordinates = " ".join(coordinates)
            unlisted = {other: dims for other, dims in unlisted.items() if other not in coordinates}
    if unlisted:
        file.coordinates = " ".join(unlisted)


def _define_variable(file: Any, name: str, about: Variable, tiling: Tiling | None) -> Any:
    """Create a variable, and write its values if they are known beforehand."""
    dtype, attrs, values = np.dtype(about.dtype), about.attrs, about.values
    if dtype.kind == "M" and values is not None:
        exact_units = (unit for unit in _TIME_UNITS if (values.astype(f"M8[{unit}]") == values).all())
        unit = next(exact_units, "ns")
        attrs |= {"units": f"{_TIME_UNITS[unit]} since 1970-01-01", "calendar": "proleptic_gregorian"}
        values = values.astype(f"M8[{unit}]").view(np.int64)
    if dtype.kind == "b":
        attrs["dtype"] = "bool"
    if values is not None and values.size:
        tiling = Tiling(values.shape, _TILE_BYTES // 8)
    storage: dict[str, Any] = {"fill_value": attrs.pop("_FillValue", None)}
    if tiling and about.dims and dtype.kind != "U":  # netCDF has no checksums for scalars and for text.
        storage |= {"fletcher32": True, "chunksizes": tiling.tile_shape, "chunk_cache": 1}
    variable = file.createVariable(name, _STORED_TYPES.get(dtype.kind, dtype.type), about.dims, **storage)
    variable.set_auto_maskandscale(False)
    variable.setncatts(attrs)
    if values is not None:
        variable[...] = values.astype(object) if dtype.kind == "U" else values
    return variable
