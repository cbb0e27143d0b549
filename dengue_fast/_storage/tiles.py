"""The files that hold a Zarr store's values. Zarr calls them chunks; here that word is taken, and they are tiles.

A tile is a box that is also a range of flat offsets, and its file is the bare values. So any process can write one.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from dengue_fast._job import Job, Slab
from dengue_fast._storage import archive
from dengue_kernels.arrays import Array

# Bytes in a tile of the widest variable. Small files burden a shared file system, and a thread holds a tile of each.
_SMALLEST, _LARGEST = 2**15, 2**23


def members_in_tile(job: Job, wanted: int) -> int:
    widest = max(job.width(name) * np.dtype(job.variables[name].dtype).itemsize for name in job.computed)
    return max(min(max(wanted, _SMALLEST // widest), _LARGEST // widest), 1)


class Tiling:
    """Boxes of at most `most` entries: whole along the last dimensions, and one wide along the first."""

    def __init__(self, shape: Sequence[int], most: int) -> None:
        self._shape, axis, inner = tuple(shape), len(shape), 1
        while axis and inner * shape[axis - 1] <= most:
            axis, inner = axis - 1, inner * shape[axis - 1]
        length = shape[axis - 1] if axis else 1  # Of the dimension that is cut.
        self._in_row = math.ceil(length / max(most // inner, 1))
        width = math.ceil(length / self._in_row)
        self._in_row = math.ceil(length / width)
        self.box = (*(1,) * (axis - 1), width, *shape[axis:]) if axis else self._shape
        self.size, self._row = width * inner, length * inner
        self.count = math.prod(shape) // self._row * self._in_row

    def index(self, offset: int) -> int:
        row, within = divmod(offset, self._row)
        return row * self._in_row + within // self.size

    def span(self, index: int) -> tuple[int, int]:
        row, place = divmod(index, self._in_row)
        start = row * self._row + place * self.size
        return start, min(start + self.size, (row + 1) * self._row)

    def key(self, index: int) -> str:
        """Zarr's name for the tile."""
        grid = [math.ceil(size / width) for size, width in zip(self._shape, self.box)]
        return ".".join(map(str, np.unravel_index(index, grid))) if grid else "0"


class Tiles:
    """The tiles of a job's computed variables, each for at most `members` members or points."""

    def __init__(self, job: Job, store: Path, members: int) -> None:
        self._job, self._store = job, store
        self.tilings = {name: Tiling(job.shape(name), members * job.width(name)) for name in job.computed}
        self.written: list[tuple[str, int, int]] = []  # Variable, index and checksum.
        self._open: dict[tuple[str, int], list[Slab]] = {}
        self._filled: dict[tuple[str, int], int] = {}

    def write(self, slabs: Iterable[Slab]) -> None:
        """Each tile is written as soon as it is whole. No offset may come twice."""
        for name, offset, values in slabs:
            tiling, flat = self.tilings[name], np.asarray(values, self._job.variables[name].dtype).ravel()
            while flat.size:
                tile = name, tiling.index(offset)
                start, stop = tiling.span(tile[1])
                piece, flat = flat[: stop - offset], flat[stop - offset :]
                self._open.setdefault(tile, []).append(Slab(name, offset, piece))
                self._filled[tile] = self._filled.get(tile, 0) + piece.size
                offset += piece.size
                if self._filled[tile] == stop - start:
                    del self._filled[tile]
                    self._save(*tile, padding=tiling.size - (stop - start))

    def remnants(self) -> Iterator[Slab]:
        """What came for tiles that are not whole."""
        for pieces in self._open.values():
            yield from pieces

    def read(self, name: str, index: int, checksum: int) -> Slab:
        path, (start, stop) = self._path(name, index), self.tilings[name].span(index)
        try:
            data = path.read_bytes()
        except FileNotFoundError:
            raise archive.Damaged(path) from None
        if zlib.crc32(data) != checksum:
            raise archive.Damaged(path)
        return Slab(name, start, np.frombuffer(data, self._job.variables[name].dtype, stop - start))

    def _save(self, name: str, index: int, padding: int) -> None:
        about, checksum = self._job.variables[name], 0
        pieces: list[Array] = [slab.values for slab in sorted(self._open.pop((name, index)), key=lambda s: s.offset)]
        with archive.replacing(self._path(name, index), self._store.parent, durable=True) as file:
            for piece in (*pieces, np.full(padding, about.blank, about.dtype)):
                file.write(data := piece.view(np.uint8).data)
                checksum = zlib.crc32(data, checksum)
        self.written.append((name, index, checksum))

    def _path(self, name: str, index: int) -> Path:
        return self._store / name / self.tilings[name].key(index)
