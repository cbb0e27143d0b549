"""Check that a Zarr store has all its files, before any value is read.

Zarr reads a tile that is gone as blanks, and it leaves blank tiles out of the copies that it makes. So how much can
be checked depends on who wrote a variable:

- A run writes every tile, and their checksums. So any loss or change shows.
- A run whose result has no attribute `revision` wrote every tile, uncompressed, but no checksums.
- In a copy by Zarr, an absent tile is taken as blank, unless the rest of the result shows that it cannot have been.
"""

from __future__ import annotations

import functools
import itertools
import json
import logging
import math
import os
import re
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dengue_fast._files.text import parse_toml
from dengue_fast._storage import archive, zarr_checksums
from dengue_fast._storage.damage import not_whole
from dengue_fast._storage.zarr_checksums import TileChecksums

_MOST_FILES_MEASURED = 20_000  # For each variable. In a larger one, a tile's size is checked only when it is read.
_ARRAY_FILE = re.compile(r"\.zarray|\.zattrs|\.checksums|zarr\.json|c|\d+(\.\d+)*")
_LAYOUT_KEYS = ("shape", "chunks", "dtype", "order", "fill_value")
_BLOSC_HEADER_BYTES = 16  # Its last four give the length of the whole compressed tile.
_log = logging.getLogger("dengue_fast")


class StoredArray:
    """The files of one variable. `array` is Zarr's own view of it."""

    def __init__(self, store: Path, name: str, array: Any) -> None:
        self.name = name
        self.folder = store / name
        self.array = array
        self.tile_shape: tuple[int, ...] = tuple(array.shards or array.chunks)
        self.grid = tuple(math.ceil(size / side) for size, side in zip(array.shape, self.tile_shape))
        self.checksums: TileChecksums | None = None

    @property
    def is_bare(self) -> bool:
        """Whether a tile's file is nothing but its numbers, in Zarr's format 2."""
        array = self.array
        is_encoded = bool(array.compressors or array.filters)
        return array.metadata.zarr_format == 2 and not is_encoded and array.dtype.kind in "biuf"

    def tiles(self) -> Iterator[tuple[tuple[int, ...], str]]:
        """Yield each tile's place in the grid and the name of its file, in C order."""
        for position in itertools.product(*map(range, self.grid)):
            yield position, self.array.metadata.encode_chunk_key(position)

    def box(self, position: tuple[int, ...]) -> tuple[slice, ...]:
        """Return the slices that select a tile from the array."""
        return tuple(slice(place * side, (place + 1) * side) for place, side in zip(position, self.tile_shape))

    @functools.cached_property
    def absent_tiles(self) -> list[tuple[tuple[int, ...], str]]:
        """The places and file names of the tiles that have no file."""
        present = set()
        for folder, _, names in os.walk(self.folder, followlinks=True):
            within = Path(folder).relative_to(self.folder).parts
            present |= {"/".join([*within, name]) for name in names}
        return [(position, key) for position, key in self.tiles() if key not in present]


def inspect(store: Path, group: Any) -> dict[str, StoredArray]:
    """Raise a RunError if files are gone or cut short, or the metadata are damaged. Return the variables by name."""
    arrays = {name: StoredArray(store, name, array) for name, array in group.arrays()}
    metadata_file = ".zarray" if group.metadata.zarr_format == 2 else "zarr.json"
    folders = [path for path in store.iterdir() if path.is_dir()]
    undescribed = [path.name for path in folders if path.name not in arrays and _is_remains_of_array(path)]
    undescribed += [name for name in arrays if not (store / name / metadata_file).is_file()]
    if undescribed:
        raise not_whole(store, f"{undescribed[0]}/{metadata_file} is gone, or is not listed in the store's metadata")
    _load_checksums(store, arrays, group.attrs["fingerprint"])
    for stored in arrays.values():
        _check_files(store, stored, has_every_tile=stored.is_bare and "revision" not in group.attrs)
    return arrays


def _is_remains_of_array(folder: Path) -> bool:
    """Whether a folder that Zarr does not list has an array's files, and so is no group or folder of the user's."""
    names = os.listdir(folder)
    is_group = ".zgroup" in names or ("zarr.json" in names and '"group"' in (folder / "zarr.json").read_text("utf-8"))
    return not is_group and any(_ARRAY_FILE.fullmatch(name) for name in names)


def _load_checksums(store: Path, arrays: Mapping[str, StoredArray], fingerprint: str) -> None:
    """Give each variable that a run wrote its checksums, and check its metadata against them."""
    with_checksums = [stored for stored in arrays.values() if (stored.folder / zarr_checksums.FILE_NAME).exists()]
    if not with_checksums:
        return
    try:
        written = TileChecksums.load(with_checksums[0].folder).variables
        lost = [name for name in written if name not in arrays]
        if lost:
            raise not_whole(store, f"the variable {lost[0]} is gone")
        for name in written:
            checksums = arrays[name].checksums = TileChecksums.load(store / name)
            if checksums.fingerprint != fingerprint:
                raise not_whole(store, f"the variable {name} is from another run")
            layout = _json_in(store, f"{name}/.zarray")
            if any(layout.get(key) != checksums.layout[key] for key in _LAYOUT_KEYS):
                raise not_whole(store, f"{name}/.zarray differs from what the run wrote")
    except archive.Damaged as error:
        raise not_whole(store, str(error).rstrip(".")) from None
    _check_both_copies_of_metadata(store, written)


def _check_both_copies_of_metadata(store: Path, variables: list[str]) -> None:
    """Check that each file of metadata is there, and agrees with its copy in .zmetadata, if that is there."""
    keys = [".zattrs", *(f"{name}/{file}" for name in variables for file in (".zarray", ".zattrs"))]
    files = {key: _json_in(store, key) for key in keys}
    if not (store / ".zmetadata").exists():
        return
    copies = _json_in(store, ".zmetadata")["metadata"]
    for key, own in files.items():
        copy = copies.get(key, {})
        compared = _LAYOUT_KEYS if key.endswith(".zarray") else own.keys() | copy.keys()
        if any(json.dumps(own.get(entry)) != json.dumps(copy.get(entry)) for entry in compared):
            raise not_whole(store, f"{key} differs from its copy in .zmetadata")


def _json_in(store: Path, key: str) -> dict[str, Any]:
    """Read a file of metadata."""
    try:
        return dict(json.loads((store / key).read_bytes()))
    except (FileNotFoundError, ValueError, TypeError):
        raise not_whole(store, f"{key} is gone or damaged") from None


def _check_files(store: Path, stored: StoredArray, *, has_every_tile: bool) -> None:
    """Check that a variable has the tiles that its writer must have written, and that none is cut short."""
    absent = {key for _, key in stored.absent_tiles}
    if absent and stored.checksums:
        raise not_whole(store, f"{stored.name}/{min(absent)} is gone")
    if absent and has_every_tile:
        raise not_whole(
            store,
            f"{stored.name}/{min(absent)} is gone (if this is a copy by to_zarr, which leaves out blank tiles, "
            "save it from open_result() instead)",
        )
    if math.prod(stored.grid) > _MOST_FILES_MEASURED:
        return
    for index, (_, key) in enumerate(stored.tiles()):
        if key not in absent and not _has_right_length(stored, stored.folder / key):
            raise not_whole(store, f"{stored.name}/{key} is cut short, or has the wrong size")
        # Bare tiles are checked when they are read. The others hold the inputs, and are small.
        if stored.checksums and not stored.is_bare:
            check_tile(
                store, f"{stored.name}/{key}", (stored.folder / key).read_bytes(), stored.checksums.values[index]
            )


def check_tile(store: Path | str, key: str, data: Any, checksum: int) -> None:
    """Raise a RunError unless a tile's bytes have this checksum."""
    if zlib.crc32(data) != checksum:
        raise not_whole(store, f"{key} differs from what the run wrote")


def _has_right_length(stored: StoredArray, file: Path) -> bool:
    """Whether a tile's file is as long as it should be. Codecs other than Blosc notice by themselves if it is not."""
    array = stored.array
    if not file.is_file():  # It is a link that leads nowhere.
        return False
    length = file.stat().st_size
    if stored.is_bare:
        return bool(length == math.prod(stored.tile_shape) * array.dtype.itemsize)
    if array.compressors and not array.shards and "blosc" in type(array.compressors[-1]).__name__.lower():
        with file.open("rb") as opened:
            header = opened.read(_BLOSC_HEADER_BYTES)
        return len(header) == _BLOSC_HEADER_BYTES and int.from_bytes(header[-4:], "little") == length
    return length > 0


def check_blanks(store: Path, arrays: Mapping[str, StoredArray], result: xr.Dataset) -> None:
    """In a copy, raise a RunError for an absent tile that cannot have been blank, and name the others in a notice."""
    unproven = []
    for name, stored in arrays.items():
        absent = [] if stored.checksums else stored.absent_tiles
        for position, key in absent:
            if not _may_be_blank(result, name, stored, position):
                raise not_whole(store, f"{name}/{key} is gone")
        if absent:
            unproven.append(name)
    if unproven:
        _log.info(
            "%s is a copy without checksums. It lacks tiles of %s, which are read as blank, since Zarr leaves such "
            "tiles out. A tile that was lost would look the same.",
            store,
            ", ".join(sorted(unproven)),
        )


def _may_be_blank(result: xr.Dataset, name: str, stored: StoredArray, position: tuple[int, ...]) -> bool:
    """Whether a tile may hold nothing but its variable's fill value."""
    if stored.array.ndim != result[name].ndim:  # It is text, stored as characters.
        return True
    box = dict(zip(result[name].dims, stored.box(position)))
    tile = result[name].variable.isel(box)
    fill_value = stored.array.fill_value
    is_nan = stored.array.dtype.kind == "f" and fill_value is not None and bool(np.isnan(fill_value))
    if name in result.xindexes or name == "date":  # Labels are never missing, and differ from each other.
        return not is_nan and tile.size == 1
    if name in result.coords:  # An input is missing only in a series without data, or in an unfinished run.
        return not is_nan or name in result.attrs.get("stored_inputs", "").split() or "unfinished" in result.attrs
    if is_nan and "status" in result and name in _states(result):  # Only a member that failed has states of NaN.
        status = result.status.isel(box, missing_dims="ignore")
        return not bool((status == 0).any())
    return True


def _states(result: xr.Dataset) -> list[str]:
    """Return the names of the states of the result's model."""
    return list(parse_toml(result.attrs.get("model", ""), "the result's model").get("equations", {}))
