"""Tell a result's format, and read it."""

from __future__ import annotations

import importlib.util
import json
from pathlib import Path
from typing import TYPE_CHECKING

from dengue_fast._ensemble.labelled import Labelled
from dengue_fast._ensemble.recipe import Recipe
from dengue_fast._errors import InputError, RunError
from dengue_fast._files.netcdf_library import is_netcdf
from dengue_fast._storage import netcdf
from dengue_fast._storage.journal import check_format, names_zarr

if TYPE_CHECKING:
    import xarray as xr


def is_store(path: Path) -> bool:
    """Whether this is a Zarr store that dengue-fast made."""
    try:
        return {"format_version", "task", "fingerprint"} <= json.loads((path / ".zattrs").read_bytes()).keys()
    except (OSError, ValueError, AttributeError):
        return False


def is_result(path: Path) -> bool:
    """Whether it is meant as one, and not as a sweep file. It may yet be damaged, or another program's."""
    return is_netcdf(path) or is_store(path) or (names_zarr(path) and path.is_dir())


def require_zarr(path: Path) -> None:
    if importlib.util.find_spec("zarr") is None:
        raise InputError(
            f"{path}: Zarr needs a package that is missing. Run: pip install 'zarr>=3'. netCDF (OUT.nc) needs none."
        )


def _not_a_result(path: Path) -> InputError:
    return InputError(f"{path} is damaged, or is not a result of dengue-fast. Give the output of 'dengue-fast run'.")


def read(path: Path) -> xr.Dataset:
    """Values are read when they are used, and never from another result that has taken the path since."""
    if is_store(path):
        require_zarr(path)
        from dengue_fast._storage.zarr_store import read as reader
    elif is_netcdf(path):
        reader = netcdf.read
    else:
        raise _not_a_result(path)
    try:
        result = reader(path)
    except RunError:
        raise
    except (OSError, ValueError, RuntimeError, KeyError):
        raise _not_a_result(path) from None
    if not {"format_version", "task"} <= result.attrs.keys():
        raise _not_a_result(path)
    check_format(result.attrs["format_version"], path)
    return result


def read_recipe(path: Path) -> Recipe:
    with read(path) as result:
        try:
            arrays = {}
            for name in result.attrs.get("stored_inputs", "").split():
                values = result[name].to_numpy()
                dims = tuple(map(str, result[name].dims))
                arrays[name] = Labelled(dims, values.astype(str) if values.dtype == object else values)
            return Recipe(result.attrs["model"], result.attrs["sweep"], arrays, str(path), str(path))
        except (OSError, RuntimeError, KeyError):
            raise _not_a_result(path) from None
