"""Tell a result's format, and read it."""

from __future__ import annotations

import contextlib
import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dengue_fast._ensemble.labelled import Labelled
from dengue_fast._ensemble.recipe import Recipe
from dengue_fast._errors import InputError, RunError
from dengue_fast._files.netcdf_library import is_netcdf
from dengue_fast._job import FORMAT_VERSION

if TYPE_CHECKING:
    import xarray as xr

_OTHER_FORMATS = (
    *("xlsx", "xls", "xlsm", "ods", "tsv", "txt", "parquet", "feather", "json", "html"),
    *("npy", "npz", "pkl", "pickle", "mat", "rds", "rdata", "png", "jpg", "svg", "pdf", "gz", "zip"),
)


def names_zarr(output: Path) -> bool:
    """Whether an output of this name is to be a Zarr store, and not a netCDF file."""
    return output.suffix.lower() == ".zarr"


def names_csv(output: Path) -> bool:
    """Whether an output of this name is to be a CSV table."""
    return output.suffix.lower() == ".csv"


def warn_of_suffix(output: Path) -> None:
    """Warn of a name that promises a format which is not written. Like any unknown name, it gets a netCDF file."""
    if output.suffix.lower().removeprefix(".") in _OTHER_FORMATS:
        logging.getLogger("dengue_fast").warning(
            "The output %s will be a netCDF file, in spite of its name. For a table that spreadsheets open, give a "
            "name that ends in .csv. 'dengue-fast plot' makes figures.",
            output,
        )


def check_format(version: object, source: Path) -> None:
    """Refuse a result or an unfinished run whose format is newer than this release."""
    if version != FORMAT_VERSION:
        raise InputError(f"{source} has format version {version}, from a later dengue-fast. Upgrade to open it.")


def is_store(path: Path) -> bool:
    """Whether this is a Zarr store that dengue-fast made, or a copy of one."""
    # A store's attributes are in one of these files, under these keys. The last is for Zarr's format 3.
    places = {".zattrs": [], ".zmetadata": ["metadata", ".zattrs"], "zarr.json": ["attributes"]}
    for file, keys in places.items():
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            attributes: Any = json.loads((path / file).read_bytes())
            for key in keys:
                attributes = attributes[key]
            if {"format_version", "task", "fingerprint"} <= attributes.keys():
                return True
    return False


def is_result(path: Path) -> bool:
    """Whether the path is meant as a result, and not as a sweep file. It may yet be damaged, or another program's."""
    return is_netcdf(path) or is_store(path) or (names_zarr(path) and path.is_dir())


def zarr_fault() -> str:
    """Say what is wrong with the installed package zarr, or return an empty string if it will do."""
    try:
        import zarr
    except Exception as error:  # An old zarr fails in many ways beside newer libraries.
        is_missing = isinstance(error, ModuleNotFoundError) and error.name == "zarr"
        return "the package zarr is missing" if is_missing else f"the package zarr cannot be imported ({error})"
    version = str(getattr(zarr, "__version__", "0"))
    return f"the package zarr has version {version}, which is too old" if version[:2] in ("0", "1.", "2.") else ""


def require_zarr(path: Path) -> None:
    """Refuse to work on a Zarr store without a package that can."""
    if fault := zarr_fault():
        raise InputError(f"{path}: {fault}. Run: pip install 'zarr>=3'. netCDF (OUT.nc) needs no such package.")


def _not_a_result(path: Path) -> InputError:
    if names_csv(path):
        return InputError(f"{path} is a table, which holds only part of a result. Run to OUT.nc, and give that.")
    return InputError(f"{path} is damaged, or is not a result of dengue-fast. Give the output of 'dengue-fast run'.")


def read(path: Path) -> xr.Dataset:
    """Open a result. Values are read when they are used, and never from another result that has taken the path."""
    if is_store(path):
        require_zarr(path)
        from dengue_fast._storage.zarr_reading import read as reader
    elif is_netcdf(path):
        from dengue_fast._storage.netcdf_reading import read as reader
    else:
        raise _not_a_result(path)
    try:
        result = reader(path)
    except (RunError, InputError):
        raise
    except (OSError, ValueError, RuntimeError, LookupError, TypeError, AttributeError):
        raise _not_a_result(path) from None
    if not {"format_version", "task"} <= result.attrs.keys():
        raise _not_a_result(path)
    check_format(result.attrs["format_version"], path)
    return result


def is_own_result(path: Path) -> bool:
    """Whether the path opens as a result of dengue-fast."""
    try:
        read(path).close()
    except (InputError, RunError):
        return False
    return True


def read_recipe(path: Path) -> Recipe:
    """Read the recipe that a result was made from."""
    with read(path) as result:
        try:
            arrays = {}
            for name in result.attrs.get("stored_inputs", "").split():
                values = result[name].to_numpy()
                if values.dtype.kind in "OT":  # Labels come back as strings of no fixed length.
                    values = values.astype(object).astype(str)
                arrays[name] = Labelled(tuple(map(str, result[name].dims)), values)
            return Recipe(result.attrs["model"], result.attrs["sweep"], arrays, str(path), str(path))
        except (OSError, RuntimeError, KeyError):
            raise _not_a_result(path) from None
