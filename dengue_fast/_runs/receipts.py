"""The steps by which workers write a Zarr store.

A chunk writes the tiles that it fills, and then a receipt: their checksums, the remnants at its ends that fill no
tile, and the task's own arrays. When all chunks are done, one step assembles the digests, several label the members
and join remnants into tiles, and a last one joins what those leave over and describes the store.
"""

from __future__ import annotations

import contextlib
import functools
import math
import os
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from dengue_fast._errors import RunError
from dengue_fast._execution.chunks import Chunk, Order, Report
from dengue_fast._execution.engines import Step
from dengue_fast._job import REVISION, Job, Legend, Part, Slab, Tally
from dengue_fast._storage import archive, journal
from dengue_fast._storage.tiles import Tiles
from dengue_kernels.arrays import Array

HandOut: TypeAlias = Callable[[list[Step]], list[Any]]  # Has these steps run, and returns their results.
_OPEN = 2**62  # So many members fill no tile.


class Receipt(NamedTuple):
    """Each attempt at a range has a file of its own, so a worker that was given up for lost overwrites nothing."""

    start: int
    stop: int
    token: str


@dataclass(frozen=True)
class Site:
    """Where a store is built."""

    where: str  # The journal's folder. A Path would not travel between versions of Python.
    tile: int | None = None  # The members in a tile, once the pace has settled that.

    @property
    def folder(self) -> Path:
        return Path(self.where)

    def store(self, job: Job) -> Path:
        """Whoever writes under this name writes the same bits."""
        return self.folder / f"{self.prefix(job)}{self.tile}"

    @staticmethod
    def prefix(job: Job) -> str:
        return f"tiles-{job.recipe.fingerprint}-{REVISION}-"

    def tiles(self, job: Job) -> Tiles:
        return Tiles(job, self.store(job), self.tile or _OPEN)

    def path(self, receipt: Receipt) -> Path:
        return self.folder / "{}-{}-{}.npz".format(*receipt)

    def receipts(self) -> list[Receipt]:
        fields = (path.stem.split("-") for path in self.folder.glob("[0-9]*-[0-9]*-" + "[0-9a-f]" * 32 + ".npz"))
        return sorted(Receipt(int(start), int(stop), token) for start, stop, token in fields)


def _packed(rows: Iterable[tuple[Any, Mapping[str, Array]]]) -> tuple[list[Any], dict[str, Array]]:
    """Many labelled sets of arrays as one array for each name, and a table of contents."""
    contents, columns = [], defaultdict(list)
    for label, arrays in rows:
        contents.append([label, {name: values.shape for name, values in arrays.items()}])
        for name, values in arrays.items():
            columns[name].append(values.ravel())
    return contents, {name: np.concatenate(each) for name, each in columns.items()}


def _unpacked(contents: list[Any], columns: Mapping[str, Array]) -> Iterator[tuple[Any, dict[str, Array]]]:
    used = dict.fromkeys(columns, 0)
    for label, shapes in contents:
        arrays = {}
        for name in filter(used.__contains__, shapes):
            first, used[name] = used[name], used[name] + math.prod(shapes[name])
            arrays[name] = columns[name][first : used[name]].reshape(shapes[name])
        yield label, arrays


def _packed_slabs(slabs: Iterable[Slab]) -> tuple[list[Any], dict[str, Array]]:
    return _packed((int(offset), {name: values}) for name, offset, values in slabs)


def _remnants(header: dict[str, Any], columns: Mapping[str, Array]) -> Iterator[Slab]:
    for offset, arrays in _unpacked(header["remnants"], columns):
        yield from (Slab(name, offset, values) for name, values in arrays.items())


def _parts(header: dict[str, Any], columns: Mapping[str, Array]) -> list[Part]:
    return [Part(start, stop, arrays) for (start, stop), arrays in _unpacked(header["parts"], columns)]


def _set_aside(site: Site, rows: tuple[list[Any], dict[str, Array]]) -> str:
    """Keep packed arrays for a later step."""
    archive.save(path := archive.draft_in(site.folder), {"remnants": rows[0]}, rows[1])
    return path.name


def compute(site: Site, order: Order, job: Job) -> tuple[Report, str]:
    tally, own, held = Tally(), [], list[Slab]()
    tiles, chunk = site.tiles(job), Chunk(job, order)
    for part in chunk:
        (tiles.write if site.tile else held.extend)(job.counted(job.slabs(part), tally))
        own.append(((part.start, part.stop), {k: np.asarray(v) for k, v in part.arrays.items() if k.startswith("@")}))
    receipt = Receipt(order.start, chunk.report.reached, uuid.uuid4().hex)
    (parts, own_columns), (remnants, columns) = _packed(own), _packed_slabs([*held, *tiles.remnants()])
    header = {"tile": site.tile, "tiles": tiles.written, "counts": tally.counts, "parts": parts, "remnants": remnants}
    header |= journal.mark(job.recipe, receipt.start, receipt.stop)
    archive.save(site.path(receipt), header, own_columns | columns, durable=True)
    return chunk.report, receipt.token


def verify(site: Site, receipts: list[Receipt], job: Job, *, deep: bool = True) -> tuple[list[Receipt], int]:
    """Those that are sound, with their tiles if `deep`; and how many are of another revision."""
    sound, outdated, tiles = [], 0, site.tiles(job)
    for receipt in receipts:
        with contextlib.suppress(archive.Damaged):
            header, _ = archive.load(site.path(receipt), lambda _: deep)
            if not journal.is_current(header, job.recipe, receipt.start, receipt.stop):
                outdated += 1
            elif header["tile"] in (None, site.tile):
                for tile in header["tiles"] if deep else ():
                    tiles.read(*tile)
                sound.append(receipt)
    return sound, outdated


def finish(site: Site, groups: list[list[Receipt]], job: Job, hand_out: HandOut | None = None) -> Tally:
    """Make the store whole. Without `hand_out`, this is a step itself, and takes the others in turn."""
    perform = hand_out or (lambda steps: [step(job) for step in steps])
    tally: Tally
    [(tally, legends, remnants)] = perform([functools.partial(assemble, site, groups)])
    joined = perform([functools.partial(join, site, *each) for each in zip(groups, legends)])
    for labels, _ in joined:
        tally.merge(labels.counts)
    perform([functools.partial(seal, site, [remnants, *(file for _, file in joined)])])
    return tally


def assemble(site: Site, groups: list[list[Receipt]], job: Job) -> tuple[Tally, list[str], str]:
    """Return the tally, a file of legends for each group, and a file of remnants."""
    tally, tiles, digests, group_of = Tally(), site.tiles(job), [], dict[int, int]()
    for number, group in enumerate(groups):
        for receipt in group:
            header, columns = archive.load(site.path(receipt), job.in_digest)
            tally.merge(header["counts"])
            digests += (parts := _parts(header, columns))
            group_of |= {part.start: number for part in parts}
    legends: list[list[Legend]] = [[] for _ in groups]
    for found in job.assemble(lambda: digests, tally):
        if isinstance(found, Legend):
            legends[group_of[found.start]].append(found)
        else:
            tiles.write(job.counted([found], tally))
    files = [_set_aside(site, _packed(some)) if some else "" for some in legends]
    return tally, files, _set_aside(site, _packed_slabs(tiles.remnants()))


def join(site: Site, group: list[Receipt], legend_file: str, job: Job) -> tuple[Tally, str]:
    """Return the tally of the labels, and a file of remnants."""
    tally, tiles, legends = Tally(), site.tiles(job), {}
    if legend_file:
        header, columns = archive.load(site.folder / legend_file)
        legends = {start: Legend(start, arrays) for start, arrays in _unpacked(header["remnants"], columns)}
    for receipt in group:
        header, columns = archive.load(site.path(receipt), lambda name: bool(legends) or not name.startswith("@"))
        tiles.write(_remnants(header, columns))
        for part in _parts(header, columns) if legends else ():
            tiles.write(job.counted(job.label(part, legends[part.start]), tally))
    return tally, _set_aside(site, _packed_slabs(tiles.remnants()))


def seal(site: Site, remnant_files: list[str], job: Job) -> None:
    from dengue_fast._storage import zarr_store

    tiles, store = site.tiles(job), site.store(job)
    for name in remnant_files:
        tiles.write(_remnants(*archive.load(site.folder / name)))
    for name, tiling in tiles.tilings.items():
        if sum(not file.startswith(".") for file in os.listdir(store / name)) != tiling.count:
            raise RunError(f"Tiles are gone from {store / name}.")
    zarr_store.describe(store, job, {name: tiling.box for name, tiling in tiles.tilings.items()})


def stored(site: Site, receipts: list[Receipt], job: Job, start: int, stop: int) -> Iterator[Slab]:
    """What an unfinished run has for the members from `start` up to `stop`, and perhaps for some beside them."""
    tiles, parts = site.tiles(job), []
    for receipt in (receipt for receipt in receipts if receipt.start < stop and receipt.stop > start):
        header, columns = archive.load(site.path(receipt))
        parts += _parts(header, columns)
        yield from _remnants(header, columns)
        for name, index, checksum in header["tiles"]:
            first, last = tiles.tilings[name].span(index)
            if first < job.offset(name, stop) and last > job.offset(name, start):
                yield tiles.read(name, index, checksum)
    yield from job.result(lambda: parts, Tally()) if parts else ()
