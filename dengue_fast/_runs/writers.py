"""Take an unfinished run to a whole result inside its folder, in each format."""

from __future__ import annotations

import dataclasses
import functools
import logging
import math
import os
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

from dengue_fast._errors import InputError
from dengue_fast._execution.chunks import ChunkOrder
from dengue_fast._execution.computing import Advance, Collecting, Computing
from dengue_fast._execution.engines import Engine, Step, Threads
from dengue_fast._job import Job, Part, Tally
from dengue_fast._runs import zarr_steps
from dengue_fast._storage import archive, netcdf_writing
from dengue_fast._storage.chunk_store import ChunkStore, StoredChunk, without_overlaps
from dengue_fast._storage.journal import Journal
from dengue_fast._storage.tiles import members_in_tile
from dengue_fast._storage.tiling import Tiling

_FEWEST_IN_GROUP = 8  # Chunks that one step takes. Each step leaves remnants at both its ends.
_log = logging.getLogger("dengue_fast")


class ResultWriter(ABC):
    """Call `resume`, `compute` and `finish`, in that order."""

    def __init__(self, job: Job, journal: Journal, engine: Engine) -> None:
        self.job = job
        self.engine = engine
        self.store = ChunkStore.in_folder(journal.folder, job)
        self.done: list[StoredChunk] = []
        self._journal = journal

    def resume(self) -> None:
        """Find the stored chunks that are sound, and delete all others."""
        found = self.store.chunks()
        # Only for Zarr do the workers see the folder, and only receipts serve it.
        reader = self.engine if self._journal.is_zarr else Threads(1)
        suitable = [chunk for chunk in found if bool(chunk.token) == self._journal.is_zarr]
        steps = [functools.partial(self.store.verify, group) for group in _groups(suitable, reader)]
        sound: list[StoredChunk] = []
        outdated = len(found) - len(suitable)
        for current, of_other_revisions in reader.map(self.job, steps):
            sound += [StoredChunk(*chunk) for chunk in current]
            outdated += len(of_other_revisions)
        if outdated:
            _log.warning(
                "%d stored chunk(s) are from another version of dengue-fast, and are computed again.", outdated
            )
        if damaged := len(found) - len(sound) - outdated:
            _log.warning("%d stored chunk(s) are damaged, and are computed again.", damaged)
        self.done = without_overlaps(sound)
        self._journal.keep_only({self.store.tile_folder(self.job).name, *(chunk.file_name for chunk in self.done)})

    def ranges(self) -> list[tuple[int, int]]:
        """Return the start and the stop of each chunk that is done."""
        return [(chunk.start, chunk.stop) for chunk in self.done]

    @abstractmethod
    def compute(self, chunk_size: int | None, advance: Advance) -> None:
        """Compute and store the members that are not done."""

    @abstractmethod
    def finish(self) -> tuple[Path, Tally]:
        """Put the result together, and return its tally and its path, from which it is to be moved into place."""


def writer_for(job: Job, journal: Journal, engine: Engine) -> ResultWriter:
    """Return the writer for the format of the journal's output."""
    return _ZarrWriter(job, journal, engine) if journal.is_zarr else _NetCDFWriter(job, journal, engine)


class _NetCDFWriter(ResultWriter):
    """This process stores every part, and at the end copies them into one file."""

    def compute(self, chunk_size: int | None, advance: Advance) -> None:
        def keep(part: Part) -> None:
            self.done.append(self.store.save_part(self.job, part))

        self.engine.run(self.job, Collecting(self.job, self.engine, self.ranges(), chunk_size, advance, keep))

    def finish(self) -> tuple[Path, Tally]:
        job, tally = self.job, Tally()
        draft = archive.draft_in(self._journal.folder)
        netcdf_writing.write(draft, job, job.counted(self.store.slabs(job, self.done, 0, job.size, tally), tally))
        return draft, tally


class _ZarrWriter(ResultWriter):
    """Workers do all the reading and writing, by the steps in `zarr_steps`. This process keeps the list of chunks."""

    def compute(self, chunk_size: int | None, advance: Advance) -> None:
        if self.store.tile_members:
            self.fix_tile_size(self.store.tile_members)
        self.engine.run(self.job, _ComputingIntoTiles(self, chunk_size, advance))

    def fix_tile_size(self, members: int) -> None:
        """Fix the members in a tile, and make the folders. Workers make none, so a late one cannot revive a store."""
        self.store = dataclasses.replace(self.store, tile_members=members)
        folder = self.store.tile_folder(self.job)
        for name in self.job.variables:
            (folder / name).mkdir(parents=True, exist_ok=True)
        confused = self.job.variables.keys() - set(os.listdir(folder))  # As where the file system ignores case.
        if confused:
            raise InputError(
                f"{self._journal.output}: this file system cannot tell the variable '{min(confused)}' from another. "
                "Rename it, or write OUT.nc."
            )

    def finish(self) -> tuple[Path, Tally]:
        """Complete the Zarr store from the stored chunks, and return its folder and the tally of the result."""
        job, engine = self.job, self.engine
        if not self.store.tile_members:
            self.fix_tile_size(members_in_tile(job, job.size))
        groups = _groups(sorted(self.done), engine)
        if len(groups) > 1:
            tally = zarr_steps.finish(self.store, groups, job, functools.partial(engine.map, job))
        else:
            [tally] = engine.map(job, [functools.partial(zarr_steps.finish, self.store, groups)])
        return self.store.tile_folder(job), tally


def _groups(chunks: list[StoredChunk], engine: Engine) -> list[list[StoredChunk]]:
    """Share the chunks out, in order, into at most one group for each of the engine's threads."""
    size = max(math.ceil(len(chunks) / engine.threads), _FEWEST_IN_GROUP)
    return [chunks[first : first + size] for first in range(0, len(chunks), size)]


class _ComputingIntoTiles(Computing):
    """Once the pace is known, a tile is made as long as the plan's grain, and chunks end where tiles do."""

    def __init__(self, writer: _ZarrWriter, chunk_size: int | None, advance: Advance) -> None:
        super().__init__(writer.job, writer.engine, writer.ranges(), chunk_size, advance)
        self._writer = writer
        self._is_timed = chunk_size is None

    def _next_order(self, threads: int) -> ChunkOrder | None:
        """Return the next chunk to compute. The size of the tiles is fixed as soon as the pace is known."""
        writer = self._writer
        if not writer.store.tile_members and self._plan.members_left:
            grain = self._plan.grain(threads)
            if grain:
                writer.fix_tile_size(members_in_tile(writer.job, grain))
        return self._plan.next_order(threads, self._aligned_stop)

    def _aligned_stop(self, start: int, stop: int) -> int:
        """Move a chunk's stop to the edge of a tile: to the nearest if chunks are timed, and else to the one before."""
        members = self._writer.store.tile_members
        if not members:
            return stop
        tiling = Tiling(list(self._writer.job.dims.sizes.values()), members)
        slack = min(tiling.tile_size // 2, stop - start) if self._is_timed else 0
        edge, _ = tiling.span(tiling.index_at(stop + slack))
        return edge if edge > start else stop

    def _step_for(self, order: ChunkOrder) -> Step:
        return functools.partial(zarr_steps.compute, self._writer.store, order)

    def _receive(self, start: int, stop: int, payload: Any) -> None:
        self._writer.done.append(StoredChunk(start, stop, token=payload))
