"""Gather a job's values into tiles, which both formats store with a checksum for each.

Zarr and netCDF call them chunks, but here that word means a range of members. In a Zarr store, a tile's file is its
bare values, so any process can write one.
"""

from __future__ import annotations

import zlib
from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dengue_fast._job import Job, Slab
from dengue_fast._storage import archive
from dengue_fast._storage.tiling import Tiling
from dengue_kernels.arrays import Array

_FEWEST_TILE_BYTES = 2**15  # In a tile of the widest variable. Smaller files burden a shared file system.
_MOST_TILE_BYTES = 2**23  # In the same. A thread holds a tile of each variable.


def members_in_tile(job: Job, wanted: int, most_bytes: int = _MOST_TILE_BYTES) -> int:
    """Return the number of members nearest to `wanted` whose tiles are neither too small nor too large."""
    widest = max(job.width(name) * np.dtype(job.variables[name].dtype).itemsize for name in job.computed)
    return max(min(max(wanted, _FEWEST_TILE_BYTES // widest), most_bytes // widest), 1)


def tile_file_name(position: Sequence[int]) -> str:
    """Return the name that Zarr's format 2 gives to the tile at this place in the grid."""
    return ".".join(map(str, position)) or "0"


class TileWriter(ABC):
    """Takes slabs of the computed variables in any order, and saves each tile as soon as it is whole."""

    def __init__(self, job: Job, members: int) -> None:
        """A tile holds the values of at most so many members, or points."""
        self._job = job
        self.tilings = {name: Tiling(job.shape(name), members * job.width(name)) for name in job.computed}
        # What has come for the tiles that are not yet whole, by variable and index.
        self._pieces: defaultdict[tuple[str, int], list[Slab]] = defaultdict(list)
        self._filled: Counter[tuple[str, int]] = Counter()

    @abstractmethod
    def _save(self, name: str, index: int, pieces: list[Array]) -> None:
        """Store a whole tile, whose flat values are these pieces in order."""

    def write(self, slabs: Iterable[Slab]) -> None:
        """Take in these slabs. No offset may come twice."""
        for name, offset, values in slabs:
            tiling = self.tilings[name]
            flat = np.asarray(values, self._job.variables[name].dtype).ravel()
            while flat.size:
                index = tiling.index_at(offset)
                start, stop = tiling.span(index)
                piece, flat = flat[: stop - offset], flat[stop - offset :]
                self._pieces[name, index].append(Slab(name, offset, piece))
                self._filled[name, index] += piece.size
                offset += piece.size
                if self._filled[name, index] == stop - start:
                    del self._filled[name, index]
                    in_order = sorted(self._pieces.pop((name, index)), key=lambda slab: slab.offset)
                    self._save(name, index, [slab.values for slab in in_order])

    def remnants(self) -> Iterator[Slab]:
        """Yield what has come for the tiles that are not whole."""
        for pieces in self._pieces.values():
            yield from pieces


class WrittenTile(NamedTuple):
    """A tile's file, and the CRC-32 of its bytes."""

    variable: str
    number: int
    checksum: int


class TileFiles(TileWriter):
    """The tiles in a Zarr store that is being built."""

    def __init__(self, job: Job, store: Path, members: int) -> None:
        super().__init__(job, members)
        self._store = store
        self.written: list[WrittenTile] = []

    def read(self, tile: WrittenTile) -> Slab:
        """Read a tile back, or raise `Damaged`."""
        name, index, checksum = tile
        path = self._path(name, index)
        start, stop = self.tilings[name].span(index)
        try:
            data = path.read_bytes()
        except FileNotFoundError:
            raise archive.Damaged(path) from None
        if zlib.crc32(data) != checksum:
            raise archive.Damaged(path)
        return Slab(name, start, np.frombuffer(data, self._job.variables[name].dtype, stop - start))

    def _save(self, name: str, index: int, pieces: list[Array]) -> None:
        """Write one tile to a file of its own, padded with blanks to its full size, and note its checksum."""
        variable = self._job.variables[name]
        beyond_the_edge = self.tilings[name].tile_size - sum(piece.size for piece in pieces)
        checksum = 0
        with archive.replacing(self._path(name, index), self._store.parent, durable=True) as file:
            for piece in (*pieces, np.full(beyond_the_edge, variable.blank, variable.dtype)):
                data = piece.view(np.uint8).data
                file.write(data)
                checksum = zlib.crc32(data, checksum)
        self.written.append(WrittenTile(name, index, checksum))

    def _path(self, name: str, index: int) -> Path:
        return self._store / name / tile_file_name(self.tilings[name].position(index))
