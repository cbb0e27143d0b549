"""Describe a folder of tiles as a Zarr store, and read one back. Format 2 is the one that most programs read."""

from __future__ import annotations

import bisect
import hashlib
import itertools
import os
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
import zarr.storage
from xarray.core import indexing

from dengue_fast._errors import RunError
from dengue_fast._job import MISSING, Job
from dengue_fast._storage import archive
from dengue_kernels.arrays import Array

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


def _fingerprint(store: str) -> str:
    """Of all that says what the tiles mean: the recipe, and how they are cut."""
    try:
        return hashlib.sha256(Path(store, ".zmetadata").read_bytes()).hexdigest()
    except FileNotFoundError:
        return ""


class _TiledArray(xr.backends.BackendArray):
    """Zarr would read a lost tile as blanks, and go on in a result that has taken the path. It is far slower, too."""

    def __init__(self, store: str, fingerprint: str, name: str, stored: xr.Variable) -> None:
        self._store, self._fingerprint, self._name = store, fingerprint, name
        self.shape, self.dtype, self._box = stored.shape, stored.dtype, stored.encoding["chunks"]

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Array:
        if isinstance(key, indexing.OuterIndexer) and 0 in (shape := indexing.LazilyIndexedArray(self, key).shape):
            return np.empty(shape, self.dtype)  # The adapter of older versions of xarray fails on an empty list.
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER_1VECTOR, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
        """Each entry of the key is a number, a rising slice, or (for at most one) a rising array."""
        wanted = [
            range(n)[k] if isinstance(k, slice) else k if np.ndim(k) else range(k, k + 1)
            for k, n in zip(key, self.shape)
        ]
        values = np.empty([len(each) for each in wanted], self.dtype)
        try:
            for cuts in itertools.product(*map(_cuts, wanted, self._box)):
                tile = f"{self._name}/{'.'.join(str(place) for place, _, _ in cuts) or 0}"
                held = np.fromfile(os.path.join(self._store, tile), self.dtype).reshape(self._box)
                values[tuple(target for _, _, target in cuts)] = held[tuple(source for _, source, _ in cuts)]
        except (FileNotFoundError, ValueError):
            self._check_unchanged()
            raise RunError(
                f"{self._store} is not whole: {tile} is gone or cut short. Copy it again, or make the result again."
            ) from None
        self._check_unchanged()
        return values.reshape([len(each) for each, k in zip(wanted, key) if isinstance(k, slice) or np.ndim(k)])

    def _check_unchanged(self) -> None:
        if _fingerprint(self._store) != self._fingerprint:
            raise RunError(f"{self._store} has been replaced by another result since it was opened. Open it again.")


def _cuts(wanted: Any, width: int) -> Iterator[tuple[int, Any, slice]]:
    """Along one dimension, for each tile that holds some of these indices: its place, which, and where they go."""
    first = 0
    while first < len(wanted):
        place = int(wanted[first]) // width
        last, corner = bisect.bisect_left(wanted, (place + 1) * width, first), place * width
        some = wanted[first:last]
        source = slice(some[0] - corner, some[-1] - corner + 1, some.step) if isinstance(some, range) else some - corner
        yield place, source, slice(first, last)
        first = last


class _Backend(xr.backends.BackendEntrypoint):
    open_dataset_parameters = ("filename_or_obj",)

    def open_dataset(self, filename_or_obj: Any, **_: Any) -> xr.Dataset:
        store, fingerprint = filename_or_obj, _fingerprint(filename_or_obj)
        local: Any = zarr.storage.LocalStore(store, read_only=True)
        stored = xr.open_dataset(local, engine="zarr", consolidated=True, zarr_format=2, decode_cf=False)
        for name, variable in list(stored.variables.items()):
            if "flag_values" in variable.attrs:  # JSON has made a list of them.
                variable.attrs["flag_values"] = np.array(variable.attrs["flag_values"], variable.dtype)
            if name in stored.dims or variable.encoding.get("compressors") or variable.encoding.get("filters"):
                continue
            variable.data = indexing.LazilyIndexedArray(_TiledArray(store, fingerprint, str(name), variable))
        result: xr.Dataset = xr.decode_cf(stored, decode_timedelta=False)
        for coordinate in result.coords.values():
            if coordinate.encoding.get("compressors"):  # Given, not computed. Later, it might be another result's.
                coordinate.variable.load()
        return result


def read(path: Path) -> xr.Dataset:
    """Values are read when they are used."""
    return xr.open_dataset(str(path.absolute()), engine=_Backend)
