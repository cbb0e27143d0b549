"""The steps by which workers write a Zarr store.

Each chunk writes the tiles that it fills, and then a receipt. When all chunks are done, `assemble` works on all their
digests, `join` labels the members of a group of chunks and joins their remnants into tiles, and `seal` joins what
those steps leave over and describes the store. Steps pass arrays on in files, so that none goes through the client.
"""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from dengue_fast._errors import RunError
from dengue_fast._execution.chunks import Chunk, ChunkOrder, ChunkReport
from dengue_fast._execution.engines import Step
from dengue_fast._job import Job, Legend, Part, Slab, Tally, is_task_array
from dengue_fast._storage import archive, packing
from dengue_fast._storage.chunk_store import ChunkStore, StoredChunk
from dengue_fast._storage.tiles import TileFiles, WrittenTile
from dengue_kernels.arrays import Array

RunSteps: TypeAlias = Callable[[Sequence[Step]], list[Any]]  # It has these steps run, and returns their results.


def compute(store: ChunkStore, order: ChunkOrder, job: Job) -> tuple[ChunkReport, str]:
    """Compute and store a chunk, and return its report and the token of its receipt."""
    chunk, tiles, tally = Chunk(job, order), store.tile_files(job), Tally()
    parts: list[Part] = []
    untiled: list[Slab] = []
    for part in chunk:
        slabs = job.counted(job.slabs(part), tally)
        if store.tile_members:
            tiles.write(slabs)
        else:
            untiled.extend(slabs)
        parts.append(part.only(is_task_array))
    stored = store.save_receipt(job, parts, [*untiled, *tiles.remnants()], tiles.written, tally)
    return chunk.report, stored.token


def finish(store: ChunkStore, groups: list[list[StoredChunk]], job: Job, run_steps: RunSteps | None = None) -> Tally:
    """Make the Zarr store whole. Without `run_steps`, this is a step itself, and takes the others in turn."""
    run = run_steps or (lambda steps: [step(job) for step in steps])
    tally: Tally
    [(tally, legend_files, leftovers)] = run([functools.partial(assemble, store, groups)])
    joined = run([functools.partial(join, store, group, file) for group, file in zip(groups, legend_files)])
    for labels, _ in joined:
        tally.merge(labels.counts)
    run([functools.partial(seal, store, [leftovers, *(file for _, file in joined)])])
    return tally


def assemble(store: ChunkStore, groups: list[list[StoredChunk]], job: Job) -> tuple[Tally, list[str], str]:
    """Run `Job.assemble`. Return the tally, each group's file of legends (or ""), and a file of leftovers."""
    tally, tiles = Tally(), store.tile_files(job)
    digests: list[Part] = []
    group_of_part: dict[int, int] = {}  # By the part's start.
    for number, group in enumerate(groups):
        for chunk in group:
            contents = store.load(job, chunk, job.in_digest)
            tally.merge(contents.counts)
            digests += contents.parts
            group_of_part |= {part.start: number for part in contents.parts}
    legends: list[list[Legend]] = [[] for _ in groups]
    for found in job.assemble(lambda: digests, tally):
        if isinstance(found, Legend):
            legends[group_of_part[found.start]].append(found)
        else:
            tiles.write(job.counted([found], tally))
    legend_files = [_set_aside(store, *packing.pack(some)) if some else "" for some in legends]
    return tally, legend_files, _set_leftovers_aside(store, tiles)


def join(store: ChunkStore, group: list[StoredChunk], legend_file: str, job: Job) -> tuple[Tally, str]:
    """Label a group's members, and fill the tiles between its chunks. Return the labels' tally, and the leftovers."""
    tally, tiles = Tally(), store.tile_files(job)
    legends = {}
    if legend_file:
        header, arrays = archive.load(store.folder / legend_file)
        legends = {start: Legend(start, own) for start, own in packing.unpack(header["contents"], arrays)}
    for chunk in group:
        contents = store.load(job, chunk, lambda name: bool(legends) or not is_task_array(name))
        tiles.written += contents.tiles
        tiles.write(contents.slabs)
        if legends:
            for part in contents.parts:
                tiles.write(job.counted(job.label(part, legends[part.start]), tally))
    return tally, _set_leftovers_aside(store, tiles)


def seal(store: ChunkStore, leftover_files: list[str], job: Job) -> None:
    """Fill the last tiles, check that all are there, and write the metadata and the checksums."""
    from dengue_fast._storage import zarr_writing

    tiles, folder = store.tile_files(job), store.tile_folder(job)
    checksums = {name: np.full(tiling.count, -1, np.int64) for name, tiling in tiles.tilings.items()}
    for file in leftover_files:
        header, arrays = archive.load(store.folder / file)
        tiles.write(packing.unpack_slabs(header["contents"], arrays))
        for name, index, checksum in header["tiles"]:
            checksums[name][index] = checksum
    for name, index, checksum in tiles.written:
        checksums[name][index] = checksum
    for name, tiling in tiles.tilings.items():
        files = [file for file in os.listdir(folder / name) if file[0].isdigit() and not file.endswith(".tmp")]
        if len(files) != tiling.count or (checksums[name] < 0).any():
            raise RunError(f"Tiles are gone from {folder / name}.")
    zarr_writing.describe(folder, job, tiles.tilings, checksums)


def _set_leftovers_aside(store: ChunkStore, tiles: TileFiles) -> str:
    """Keep for `seal` the values that fill no tile yet, and the checksums of the tiles that are written."""
    return _set_aside(store, *packing.pack_slabs(tiles.remnants()), tiles.written)


def _set_aside(
    store: ChunkStore, contents: list[Any], arrays: dict[str, Array], tiles: Sequence[WrittenTile] = ()
) -> str:
    """Keep packed arrays for a later step, and return the name of their file."""
    path = archive.draft_in(store.folder)
    archive.save(path, {"contents": contents, "tiles": tiles}, arrays)
    return path.name
