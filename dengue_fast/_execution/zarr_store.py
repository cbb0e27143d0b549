"""Describe a folder of tiles as a Zarr store, and read one back. Format 2 is the one that most programs read."""

from __future__ import annotations

import hashlib
import os
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
import zarr.storage

from dengue_fast._errors import RunError
from dengue_fast._execution import archive
from dengue_fast._execution.job import MISSING, Job

_configuring = threading.Lock()  # Zarr's settings are the whole process's.


def describe(store: Path, job: Job, boxes: Mapping[str, tuple[int, ...]]) -> None:
    """Add all that is not a computed tile. xarray writes it, so xarray reads it as it reads the netCDF file."""
    data: dict[str, xr.Variable] = {}
    coords: dict[str, xr.Variable] = {}
    for name, about in job.variables.items():
        attrs = {key: value for key, value in about.attrs.items() if key != "_FillValue"}
        if about.values is None:
            encoding = {"chunks": boxes[name], "compressors": None} | ({"_FillValue": MISSING} if about.padded else {})
            variable = xr.Variable(about.dims, da.empty(job.shape(name), dtype=about.dtype, chunks=-1), attrs, encoding)
        else:
            variable = xr.Variable(about.dims, about.values, attrs)
        (coords if about.coordinate else data)[name] = variable
    files: dict[str, Any] = {}
    # No tile is left out for being blank. The argument of to_zarr for this fails in older versions of xarray.
    with _configuring, zarr.config.set({"array.write_empty_chunks": True}):
        xr.Dataset(data, coords, job.attrs).to_zarr(
            zarr.storage.MemoryStore(files), compute=False, consolidated=True, zarr_format=2, safe_chunks=False
        )
    for key in sorted(files, key=lambda key: "/" not in key):  # Those at the root make it a store, and come last.
        (store / key).parent.mkdir(exist_ok=True)
        with archive.replacing(store / key, store.parent, durable=True) as file:
            file.write(files[key].to_bytes())


class _Unchanged(zarr.storage.LocalStore):
    """Zarr would read a lost tile as blanks, and go on reading from a result that has taken the path since."""

    fingerprint: str
    stamp: tuple[int, int] | None = None

    async def get(self, key: str, *args: Any, **keys: Any) -> Any:
        found = await super().get(key, *args, **keys)
        if key.rpartition("/")[2][:1].isdigit():
            self._check()
            if found is None:
                raise RunError(f"{self.root} is not whole: {key} is gone. Copy it again, or make the result again.")
        return found

    def _check(self) -> None:
        try:
            status = os.stat(self.root / ".zattrs")
            stamp = status.st_ino, status.st_mtime_ns
            if stamp == self.stamp or _fingerprint(self.root) == self.fingerprint:
                self.stamp = stamp
                return
        except FileNotFoundError:
            pass
        raise RunError(f"{self.root} has been replaced by another result since it was opened. Open it again.")


def _fingerprint(path: Path) -> str:
    """Of all that says what the tiles mean: the recipe, and how they are cut."""
    return hashlib.sha256((path / ".zmetadata").read_bytes()).hexdigest()


def read(path: Path) -> xr.Dataset:
    """Values are read when they are used."""
    store = _Unchanged(path.absolute(), read_only=True)
    store.fingerprint = _fingerprint(path)
    result = xr.open_dataset(store, engine="zarr", consolidated=True, zarr_format=2, decode_timedelta=False)  # type: ignore[arg-type]
    for variable in result.variables.values():
        if "flag_values" in variable.attrs:  # JSON has made a list of them.
            variable.attrs["flag_values"] = np.array(variable.attrs["flag_values"], variable.encoding["dtype"])
    return result
