"""Describe a folder of tiles as a Zarr store. Format 2 is the one that most programs read."""

from __future__ import annotations

import itertools
import json
import math
import threading
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
import zarr.storage

from dengue_fast._job import MISSING, Job
from dengue_fast._storage import archive
from dengue_fast._storage.tiles import tile_file_name
from dengue_fast._storage.tiling import Tiling
from dengue_fast._storage.zarr_checksums import TileChecksums
from dengue_kernels.arrays import Array

# These override the user's settings: tiles are in C order, and none is left out for being blank.
# The argument of to_zarr for the second fails in older versions of xarray.
_SETTINGS = {"array.order": "C", "array.write_empty_chunks": True}
_configuring = threading.Lock()  # Zarr's settings are the whole process's.


def describe(store: Path, job: Job, tilings: Mapping[str, Tiling], checksums: Mapping[str, Array]) -> None:
    """Add the metadata, the known values and all checksums to a folder that holds the computed tiles."""
    files = _files_from_xarray(job, tilings)
    for name in job.variables:
        layout = json.loads(files[f"{name}/.zarray"])
        if name in checksums:
            values = checksums[name]
        else:
            grid = [range(math.ceil(size / side)) for size, side in zip(layout["shape"], layout["chunks"])]
            values = np.array([zlib.crc32(files[f"{name}/{tile_file_name(at)}"]) for at in itertools.product(*grid)])
        TileChecksums(job.recipe.fingerprint, list(job.variables), layout, values).save(store / name)
    in_folders = [key for key in files if "/" in key]
    at_root = [key for key in files if "/" not in key]  # These make the folder a store, and so they come last.
    for key in in_folders + at_root:
        with archive.replacing(store / key, store.parent, durable=True) as file:
            file.write(files[key])


def _files_from_xarray(job: Job, tilings: Mapping[str, Tiling]) -> dict[str, bytes]:
    """Return every file of the store but the computed tiles. xarray encodes them, as it will later decode them."""
    data: dict[str, xr.Variable] = {}
    coords: dict[str, xr.Variable] = {}
    for name, about in job.variables.items():
        attrs = {key: value for key, value in about.attrs.items() if key != "_FillValue"}
        if about.values is None:
            encoding: dict[str, Any] = {"chunks": tilings[name].tile_shape, "compressors": None}
            if about.padded:
                encoding["_FillValue"] = MISSING
            variable = xr.Variable(about.dims, da.empty(job.shape(name), dtype=about.dtype, chunks=-1), attrs, encoding)
        else:
            variable = xr.Variable(about.dims, about.values, attrs)
        (coords if about.coordinate else data)[name] = variable
    files: dict[str, Any] = {}
    with _configuring, zarr.config.set(_SETTINGS):
        xr.Dataset(data, coords, job.attrs).to_zarr(
            zarr.storage.MemoryStore(files), compute=False, consolidated=True, zarr_format=2, safe_chunks=False
        )
    return {key: buffer.to_bytes() for key, buffer in files.items()}
