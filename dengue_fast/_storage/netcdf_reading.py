"""Read a result from a netCDF file."""

import warnings
from pathlib import Path
from typing import Any

import xarray as xr
from xarray.core import indexing

from dengue_fast._files.netcdf_library import LOCK, File, open_dataset
from dengue_fast._storage import damage


def read(path: Path) -> xr.Dataset:
    """Open the file. Values are read, and their checksums tested, when they are used."""
    return xr.open_dataset(str(path.absolute()), engine=_NetCDFBackend)


class _NetCDFBackend(xr.backends.BackendEntrypoint):
    """Lets xarray open a netCDF result so that damage, or a file that was replaced, gives a clear error."""

    open_dataset_parameters = ("filename_or_obj",)

    def open_dataset(self, filename_or_obj: Any, **_: Any) -> xr.Dataset:
        """Open the file, and guard each variable that is read later."""
        path = Path(filename_or_obj)
        with LOCK, File(path, "r") as file:
            fingerprint = getattr(file, "fingerprint", "")
            is_classic = file.data_model in ("NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET")
        if is_classic:
            _check_length(path)
        result = open_dataset(path, _open_unchanged, fingerprint)
        for name, variable in result.variables.items():
            # Tiles are a matter of this file. They would not suit a part of the result that is saved elsewhere.
            for key in ("chunksizes", "preferred_chunks", "contiguous"):
                variable.encoding.pop(key, None)
            if name not in result.xindexes:
                variable.data = indexing.LazilyIndexedArray(damage.GuardedArray(str(path), str(name), variable))
        return result


def _open_unchanged(path: str, fingerprint: str, mode: str) -> Any:
    """Open the file, for the first time or again, unless another result has taken its path."""
    file = File(path, mode)
    if getattr(file, "fingerprint", "") != fingerprint:
        file.close()
        raise damage.replaced(path)
    return file


def _check_length(path: Path) -> None:
    """Refuse a copy in a classic format that is cut short. The netCDF library would read zeros, but SciPy notices."""
    from scipy.io import netcdf_file

    with warnings.catch_warnings(action="ignore"):
        try:
            netcdf_file(path, mmap=True).close()
        except (ValueError, TypeError, IndexError):
            raise damage.not_whole(path, "it is cut short") from None
