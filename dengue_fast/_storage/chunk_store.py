"""The store of partial results: the finished chunks of an unfinished run, whatever the format of its output.

Each chunk has a file in the run's folder. Whatever does not read back whole is simply computed again. A file has one
of two layouts, and `ChunkStore.load` gives both in one form:

- `START-STOP.npz` holds a part's arrays as they are. The client writes it, for netCDF output.
- `START-STOP-TOKEN.npz` is a receipt, which a worker writes for Zarr output. The values that fill whole tiles are in
  those tiles, and the receipt holds their checksums, the values left over at its ends, and the task's own arrays.
"""

from __future__ import annotations

import contextlib
import os
import re
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from dengue_fast._job import REVISION, Job, Part, Slab, Tally, is_task_array
from dengue_fast._storage import archive, packing
from dengue_fast._storage.tiles import TileFiles, WrittenTile

CHUNK_FILE = re.compile(r"(\d+)-(\d+)(?:-([0-9a-f]{32}))?\.npz")
TILE_FOLDER = re.compile(r"tiles-[0-9a-f]{32}-\d+-\d+")
_ALL_MEMBERS = 2**62


class StoredChunk(NamedTuple):
    """The file for the members from `start` up to `stop`."""

    start: int
    stop: int
    # Each receipt has a token of its own, so a worker that was given up for lost overwrites nothing.
    token: str = ""

    @property
    def file_name(self) -> str:
        return f"{self.start}-{self.stop}-{self.token}.npz" if self.token else f"{self.start}-{self.stop}.npz"


@dataclass(frozen=True)
class ChunkContents:
    """What a chunk's file holds."""

    revision: int | None  # Of the code that computed it.
    parts: list[Part]  # They have only the task's own arrays.
    slabs: list[Slab]  # The values of variables that are in no tile.
    tiles: list[WrittenTile] = field(default_factory=list)
    tile_members: int | None = None
    counts: Mapping[str, Mapping[str, int]] = field(default_factory=dict)  # A receipt's count of each category.


def without_overlaps(chunks: Iterable[StoredChunk]) -> list[StoredChunk]:
    """Sort the chunks, and leave out each that shares members with an earlier or a longer one."""
    kept: list[StoredChunk] = []
    for chunk in sorted(chunks, key=lambda chunk: (chunk.start, -chunk.stop)):
        if not kept or chunk.start >= kept[-1].stop:
            kept.append(chunk)
    return kept


@dataclass(frozen=True)
class ChunkStore:
    """The chunks in a run's folder. This is small, and travels to workers."""

    location: str  # The folder. A Path would not travel between versions of Python.
    tile_members: int | None = None  # For Zarr output, once the pace of the run has settled the size of a tile.
    revision: int | None = REVISION

    @classmethod
    def in_folder(cls, folder: Path, job: Job) -> ChunkStore:
        """Open the store, with the size of tile that an earlier attempt at this job chose, if there was one."""
        store = cls(str(folder.absolute()))
        tile_folders = sorted(store.folder.glob(f"{store._tile_folder_prefix(job)}[0-9]*"))
        sizes = [int(path.name.rpartition("-")[2]) for path in tile_folders if TILE_FOLDER.fullmatch(path.name)]
        return replace(store, tile_members=sizes[0]) if sizes else store

    @property
    def folder(self) -> Path:
        return Path(self.location)

    def tile_folder(self, job: Job) -> Path:
        """Return the folder that becomes the Zarr store. Whoever writes under this name writes the same bits."""
        return self.folder / f"{self._tile_folder_prefix(job)}{self.tile_members}"

    def _tile_folder_prefix(self, job: Job) -> str:
        return f"tiles-{job.recipe.fingerprint}-{self.revision}-"

    def tile_files(self, job: Job) -> TileFiles:
        """Return a new writer and reader of the tiles."""
        return TileFiles(job, self.tile_folder(job), self.tile_members or _ALL_MEMBERS)

    def chunks(self) -> list[StoredChunk]:
        """List the chunks that have a file, sound or not."""
        names: list[str] = []
        with contextlib.suppress(FileNotFoundError):
            names = os.listdir(self.folder)
        matches = [CHUNK_FILE.fullmatch(name) for name in names]
        return sorted(StoredChunk(int(match[1]), int(match[2]), match[3] or "") for match in matches if match)

    def save_part(self, job: Job, part: Part) -> StoredChunk:
        """Store a part with all its arrays."""
        chunk = StoredChunk(part.start, part.stop)
        archive.save(self.folder / chunk.file_name, self._origin(job, chunk), part.arrays)
        return chunk

    def save_receipt(
        self, job: Job, parts: list[Part], slabs: Iterable[Slab], tiles: list[WrittenTile], tally: Tally
    ) -> StoredChunk:
        """Store the receipt for consecutive parts, whose values are in these tiles and slabs."""
        chunk = StoredChunk(parts[0].start, parts[-1].stop, uuid.uuid4().hex)
        part_contents, part_arrays = packing.pack(((part.start, part.stop), part.arrays) for part in parts)
        slab_contents, slab_arrays = packing.pack_slabs(slabs)
        header = {
            "tile": self.tile_members,
            "tiles": tiles,
            "counts": tally.counts,
            "parts": part_contents,
            "remnants": slab_contents,
            **self._origin(job, chunk),
        }
        archive.save(self.folder / chunk.file_name, header, part_arrays | slab_arrays, durable=True)
        return chunk

    def _origin(self, job: Job, chunk: StoredChunk) -> dict[str, Any]:
        """Return the entry of a header that ties the file to its run, its members and its revision."""
        return {"of": [job.recipe.fingerprint, chunk.start, chunk.stop, self.revision]}

    def load(self, job: Job, chunk: StoredChunk, wanted: Callable[[str], bool] = lambda name: True) -> ChunkContents:
        """Read a chunk's arrays whose names are `wanted`. A file of another run or range counts as `Damaged`."""
        path = self.folder / chunk.file_name
        header, arrays = archive.load(path, wanted)
        origin = header.get("of", [])
        if origin[:3] != [job.recipe.fingerprint, chunk.start, chunk.stop]:
            raise archive.Damaged(path)
        revision = origin[3] if len(origin) > 3 else None
        if not chunk.token:
            part = Part(chunk.start, chunk.stop, arrays)
            return ChunkContents(revision, [part.only(is_task_array)], list(job.slabs(part)))
        # An earlier revision may have stored variables that the job no longer has.
        return ChunkContents(
            revision,
            [Part(start, stop, own) for (start, stop), own in packing.unpack(header["parts"], arrays)],
            [slab for slab in packing.unpack_slabs(header["remnants"], arrays) if slab.name in job.variables],
            [WrittenTile(*tile) for tile in header["tiles"] if tile[0] in job.variables],
            header["tile"],
            header["counts"],
        )

    def verify(
        self, chunks: list[StoredChunk], job: Job, *, read_tiles: bool = True
    ) -> tuple[list[StoredChunk], list[StoredChunk]]:
        """Return the sound chunks of this revision, and those of other revisions. The rest are damaged."""
        current, outdated = [], []
        tile_files = self.tile_files(job)
        for chunk in chunks:
            with contextlib.suppress(archive.Damaged):
                contents = self.load(job, chunk)
                if contents.revision != self.revision:
                    outdated.append(chunk)
                elif contents.tile_members in (None, self.tile_members):
                    if read_tiles:
                        for tile in contents.tiles:
                            tile_files.read(tile)
                    current.append(chunk)
        return current, outdated

    def slabs(self, job: Job, chunks: list[StoredChunk], start: int, stop: int, tally: Tally) -> Iterator[Slab]:
        """Yield all that these chunks give for the members from `start` up to `stop`, and perhaps for some beside them.

        Only one chunk is in memory at a time.
        """
        needed = sorted(chunk for chunk in chunks if chunk.start < stop and chunk.stop > start)
        digests: list[Part] = []
        for chunk in needed:
            contents = self.load(job, chunk, lambda name: name not in job.per_member)
            digests += [part.only(job.in_digest) for part in contents.parts]
            yield from contents.slabs
            if contents.tiles:
                tile_files = ChunkStore(self.location, contents.tile_members, contents.revision).tile_files(job)
            for tile in contents.tiles:
                first, last = tile_files.tilings[tile.variable].span(tile.number)
                if first < job.offset(tile.variable, stop) and last > job.offset(tile.variable, start):
                    yield tile_files.read(tile)
        if needed:
            parts = (part for chunk in needed for part in self.load(job, chunk, is_task_array).parts)
            yield from job.reduced(digests, parts, tally)
