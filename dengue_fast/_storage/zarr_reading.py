"""Read a result from a Zarr store that a run wrote, or from a copy of one in any of Zarr's formats and codecs."""

from __future__ import annotations

import bisect
import hashlib
import itertools
import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
import zarr.storage
from xarray.core import indexing

from dengue_fast._storage import damage, zarr_inspection
from dengue_fast._storage.tiles import tile_file_name
from dengue_kernels.arrays import Array

# These say how this store is written. They would make `to_zarr` fail for another format, or for a part of the result.
_STORAGE_ENCODING = ("chunks", "shards", "compressor", "compressors", "filters", "serializer", "fill_value")


def read(path: Path) -> xr.Dataset:
    """Open the store, if it has all its files. Values are read, and their checksums tested, when they are used."""
    return xr.open_dataset(str(path.absolute()), engine=_ZarrBackend)


class _ZarrBackend(xr.backends.BackendEntrypoint):
    """Lets xarray open a Zarr result so that a missing or damaged tile gives a clear error."""

    open_dataset_parameters = ("filename_or_obj",)

    def open_dataset(self, filename_or_obj: Any, **_: Any) -> xr.Dataset:
        """Check that the store is whole, and open it with a reader for each variable that is read later."""
        store = _OpenedStore(filename_or_obj, _metadata_digest(filename_or_obj))
        local: Any = zarr.storage.LocalStore(store.path, read_only=True)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Object at .* is not recognized")  # Such as a file of the user's.
            group = zarr.open_group(local, mode="r")
            arrays = zarr_inspection.inspect(Path(store.path), group)
            form = {
                "zarr_format": group.metadata.zarr_format,
                "consolidated": bool(group.metadata.consolidated_metadata),
            }
            encoded = xr.open_dataset(local, engine="zarr", decode_cf=False, **form)

        for name, stored in arrays.items():
            variable = encoded.variables[name]
            if "flag_values" in variable.attrs:  # JSON has made a list of them.
                variable.attrs["flag_values"] = np.array(variable.attrs["flag_values"], variable.dtype)
            if name in encoded.xindexes and stored.checksums and stored.is_bare:
                _BareTiles(store, stored).read((slice(None),))  # xarray has read it already, but has not checked it.
            elif name not in encoded.xindexes:
                variable.data = indexing.LazilyIndexedArray(_reader_of(store, stored, variable))
        result: xr.Dataset = xr.decode_cf(encoded, decode_timedelta=False)
        zarr_inspection.check_blanks(Path(store.path), arrays, result)

        for name, stored in arrays.items():
            variable = result.variables[name]
            if stored.checksums and not stored.is_bare:  # An input is read now, while it is known to be sound.
                variable.load()
            for key in _STORAGE_ENCODING:
                variable.encoding.pop(key, None)
        return result


def _metadata_digest(store: str) -> str:
    """Return a hash of the metadata, which say what the tiles mean: the recipe, and how the tiles are cut."""
    for name in (".zmetadata", "zarr.json", ".zattrs"):
        if Path(store, name).is_file():
            return hashlib.sha256(Path(store, name).read_bytes()).hexdigest()
    return ""


@dataclass(frozen=True)
class _OpenedStore:
    """A store's path, and the digest of its metadata at the time when it was opened."""

    path: str
    digest: str

    def check_unchanged(self) -> None:
        """Raise a RunError if another result has taken the path."""
        if _metadata_digest(self.path) != self.digest:
            raise damage.replaced(self.path)


def _reader_of(store: _OpenedStore, stored: zarr_inspection.StoredArray, variable: xr.Variable) -> Any:
    """Return the lazy array that reads a variable: our own for a full set of bare tiles, and else Zarr's."""
    if stored.is_bare and stored.array.metadata.dimension_separator == "." and not stored.absent_tiles:
        return _BareTiles(store, stored)
    return damage.GuardedArray(store.path, stored.name, variable, store.check_unchanged)


class _BareTiles(xr.backends.BackendArray):
    """Reads uncompressed tiles. It is far faster than Zarr, tests their checksums, and notices if one is gone."""

    def __init__(self, store: _OpenedStore, stored: zarr_inspection.StoredArray) -> None:
        self.shape, self.dtype = stored.array.shape, stored.array.dtype
        self._store = store
        self._name = stored.name
        self._tile_shape = stored.tile_shape
        self._order = stored.array.metadata.order
        self._checksums = stored.checksums.values.reshape(stored.grid) if stored.checksums else None

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Array:
        if isinstance(key, indexing.OuterIndexer):
            shape = indexing.LazilyIndexedArray(self, key).shape
            if 0 in shape:  # The adapter of older versions of xarray fails on an empty list.
                return np.empty(shape, self.dtype)
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER_1VECTOR, self.read)

    def read(self, key: tuple[Any, ...]) -> Array:
        """Read a selection. Each entry of the key is a number, a rising slice, or (for at most one) a rising array."""
        wanted = [_indices(entry, size) for entry, size in zip(key, self.shape)]
        values = np.empty([len(indices) for indices in wanted], self.dtype)
        try:
            for overlaps in itertools.product(*map(_overlaps, wanted, self._tile_shape)):
                tile = self._read_tile(tuple(overlap.place for overlap in overlaps))
                in_tile = tuple(overlap.in_tile for overlap in overlaps)
                values[tuple(overlap.in_selection for overlap in overlaps)] = tile[in_tile]
        finally:
            self._store.check_unchanged()  # That would also be the true cause of any fault in a tile.
        kept = [len(indices) for indices, entry in zip(wanted, key) if isinstance(entry, slice) or np.ndim(entry)]
        return values.reshape(kept)

    def _read_tile(self, position: tuple[int, ...]) -> Array:
        """Read and check the tile at a place in the grid."""
        key = f"{self._name}/{tile_file_name(position)}"
        try:
            data = np.fromfile(os.path.join(self._store.path, key), np.uint8)
            tile = data.view(self.dtype).reshape(self._tile_shape, order=self._order)
        except (FileNotFoundError, ValueError):
            raise damage.not_whole(self._store.path, f"{key} is gone or cut short") from None
        if self._checksums is not None:
            zarr_inspection.check_tile(self._store.path, key, data, self._checksums[position])
        return tile


def _indices(entry: Any, size: int) -> Any:
    """Return the indices that one entry of a key selects along its dimension, as a range or an array."""
    if isinstance(entry, slice):
        return range(size)[entry]
    return entry if np.ndim(entry) else range(entry, entry + 1)


class _Overlap(NamedTuple):
    """Along one dimension, the part of a selection that lies in one tile."""

    place: int  # Of the tile, in the grid.
    in_tile: Any  # A slice or an array.
    in_selection: slice


def _overlaps(wanted: Any, side: int) -> Iterator[_Overlap]:
    """Split rising indices among the tiles that hold them, where each tile is `side` long."""
    first = 0
    while first < len(wanted):
        place = int(wanted[first]) // side
        corner = place * side
        last = bisect.bisect_left(wanted, corner + side, first)
        some = wanted[first:last]
        in_tile = (
            slice(some[0] - corner, some[-1] - corner + 1, some.step) if isinstance(some, range) else some - corner
        )
        yield _Overlap(place, in_tile, slice(first, last))
        first = last
