"""Open results, and pick members from them."""

import os

import numpy as np
import xarray as xr

from dengue_fast._errors import InputError, suggest
from dengue_fast._files.paths import as_path

_VALUES_IN_CHUNK = 2**20


def open_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a netCDF or Zarr result lazily, with Dask.

    Parameters
    ----------
    path : path
        The output of a run, which need not have finished.

    Returns
    -------
    xarray.Dataset
        If the run has not finished, it holds what is stored so far. The variable `missing` then marks the rest, whose
        values are NaN or -1.

    Raises
    ------
    InputError
        If there is no such result.
    RunError
        If it is damaged: at once if files are gone or cut short, and otherwise when the damaged values are read.

    Examples
    --------
    >>> open_result("out.nc").I_H.max("time").compute()  # doctest: +SKIP
    """
    from dengue_fast._runs import datasets
    from dengue_fast._storage import formats
    from dengue_fast._tasks import job_for
    from dengue_fast._tasks.sources import unfinished_run

    file = as_path(path, "path")
    if stored := unfinished_run(file):
        journal, recipe = stored
        return datasets.unfinished(job_for(recipe), journal)
    if not os.path.exists(file):
        others = [other.name for pattern in ("*.nc", "*.zarr") for other in file.parent.glob(pattern)]
        raise InputError(f"{file} does not exist. {suggest(file.name, others)}")
    result = formats.read(file)
    chunked = result.chunk(_contiguous_chunks(result))
    chunked.set_close(result.close)
    return chunked


def _contiguous_chunks(result: xr.Dataset) -> dict[str, int]:
    """Choose Dask chunks of about a million values, in the order of the file. In a Zarr store they are whole tiles."""
    chunks, room = {}, _VALUES_IN_CHUNK
    largest = max(result.data_vars.values(), key=lambda variable: variable.size)
    for dim in reversed(largest.dims):
        tile = largest.encoding.get("preferred_chunks", {}).get(dim, 1)
        chunks[str(dim)] = min(max(room // tile, 1) * tile, result.sizes[dim])
        room //= result.sizes[dim]
    return chunks


def matches(variable: xr.DataArray, *names: str) -> xr.DataArray:
    """Return a mask of where a variable of categories has one of these names.

    Parameters
    ----------
    variable : xarray.DataArray
        A variable of a result, such as `outcome`, `status` or `verdict`.
    *names : str
        Some of its categories, which its attribute `flag_meanings` lists.

    Returns
    -------
    xarray.DataArray of bool

    Examples
    --------
    >>> from dengue_fast import basins
    >>> result = basins("therapeutic_vaccine", preset="bistable", start="disease_free", initial={"I_V": [60, 70]})
    >>> result.initial_I_V[matches(result.outcome, "endemic")].item()
    70.0
    """
    if "flag_meanings" not in getattr(variable, "attrs", {}):
        raise InputError("matches() needs a variable of categories. Give one such as result.outcome or result.status.")
    codes = dict(zip(variable.attrs["flag_meanings"].split(), np.atleast_1d(variable.attrs["flag_values"])))
    unknown = [name for name in names if name not in codes]
    if unknown:
        raise InputError(f"{variable.name} has no category '{unknown[0]}'. {suggest(str(unknown[0]), codes)}")
    return variable.isin([codes[name] for name in names]).drop_attrs(deep=False)
