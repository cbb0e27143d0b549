"""From an unfinished run to a whole result inside its folder, in each format."""

from __future__ import annotations

import dataclasses
import functools
import math
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Protocol, TypeAlias

from dengue_fast._errors import InputError
from dengue_fast._execution.chunks import Report
from dengue_fast._execution.computing import Advance, Collecting, Computing
from dengue_fast._execution.engines import Engine, Step
from dengue_fast._job import Job, Part, Slab, Tally
from dengue_fast._runs import receipts
from dengue_fast._runs.receipts import Receipt, Site
from dengue_fast._storage import archive, netcdf
from dengue_fast._storage.journal import Journal, tell_of_losses, without_overlaps
from dengue_fast._storage.tiles import Tiling, members_in_tile

Ranges: TypeAlias = list[tuple[int, int]]
Stored: TypeAlias = Callable[[int, int], Iterator[Slab]]  # The slabs for a range of members, and perhaps more.
_FEWEST_IN_GROUP = 8  # Receipts that one step takes. Each step leaves remnants at both its ends.


class Writer(Protocol):
    def stored(self) -> tuple[Ranges, Stored]:
        """What there is to see so far. Nothing is changed."""

    def resume(self, engine: Engine) -> Ranges:
        """Delete what no longer serves, and return the ranges that are done."""

    def compute(self, engine: Engine, chunk_size: int | None, advance: Advance) -> None: ...

    def finish(self, engine: Engine, tally: Tally) -> Path:
        """Return the whole result, which is to be moved into place."""


def writer_for(job: Job, journal: Journal) -> Writer:
    return _Zarr(job, journal) if journal.is_zarr else _NetCDF(job, journal)


class _NetCDF:
    """This process stores every part, and at the end copies them into one file."""

    def __init__(self, job: Job, journal: Journal) -> None:
        self._job, self._journal = job, journal
        self._done: Ranges = []

    def stored(self) -> tuple[Ranges, Stored]:
        current, outdated = self._journal.sound_ranges(self._job.recipe)
        self._done = current or outdated
        return self._done, functools.partial(self._slabs, tally=None)

    def _slabs(self, start: int, stop: int, tally: Tally | None) -> Iterator[Slab]:
        if needed := sorted((first, last) for first, last in self._done if first < stop and last > start):
            yield from self._job.result(lambda: self._journal.parts(self._job.recipe, needed), tally or Tally())

    def resume(self, engine: Engine) -> Ranges:
        self._done = self._journal.keep_sound(self._job.recipe)
        return list(self._done)

    def compute(self, engine: Engine, chunk_size: int | None, advance: Advance) -> None:
        def keep(part: Part) -> None:
            self._journal.write(self._job.recipe, part)
            self._done.append((part.start, part.stop))
            advance(part.stop - part.start)

        engine.run(self._job, Collecting(self._job, engine, self._done, chunk_size, keep))

    def finish(self, engine: Engine, tally: Tally) -> Path:
        job, draft = self._job, archive.draft_in(self._journal.folder)
        try:
            netcdf.write(draft, job, job.counted(self._slabs(0, job.size, tally), tally))
        except BaseException:
            draft.unlink(missing_ok=True)
            raise
        return draft


class _Zarr:
    """Workers do all the reading and writing, by the steps in `receipts`. This process keeps the list."""

    def __init__(self, job: Job, journal: Journal) -> None:
        self.job, self._journal = job, journal
        self.done: list[Receipt] = []
        found = sorted(journal.folder.absolute().glob(f"{Site.prefix(job)}*"))
        self.site = Site(str(journal.folder.absolute()), int(found[0].name.rpartition("-")[2]) if found else None)

    def stored(self) -> tuple[Ranges, Stored]:
        if not (found := self.site.receipts()):  # Before there was Zarr output, a netCDF file could have this name.
            return _NetCDF(self.job, self._journal).stored()
        self.done = without_overlaps(receipts.verify(self.site, found, self.job, deep=False)[0])
        return self.ranges(), functools.partial(receipts.stored, self.site, self.done, self.job)

    def ranges(self) -> Ranges:
        return [(receipt.start, receipt.stop) for receipt in self.done]

    def resume(self, engine: Engine) -> Ranges:
        site, found = self.site, self.site.receipts()
        steps = [functools.partial(receipts.verify, site, group) for group in _groups(found, engine)]
        verdicts = engine.map(self.job, steps)
        sound = [Receipt(*receipt) for some, _ in verdicts for receipt in some]
        self.done, outdated = without_overlaps(sound), sum(count for _, count in verdicts)
        tell_of_losses(outdated=outdated + len(self._journal.ranges()), damaged=len(found) - len(sound) - outdated)
        self._journal.keep_only({site.store(self.job), *map(site.path, self.done)})
        if site.tile:
            self.settle(site.tile)
        return self.ranges()

    def settle(self, tile: int) -> None:
        """Fix the size of the tiles, and make their folders. Workers make none, so a late one cannot revive a store."""
        self.site = dataclasses.replace(self.site, tile=tile)
        store = self.site.store(self.job)
        for name in self.job.variables:
            (store / name).mkdir(parents=True, exist_ok=True)
        for name in self.job.variables.keys() - set(os.listdir(store)):
            raise InputError(
                f"{self._journal.output}: this file system cannot tell the variable '{name}' from another. "
                "Rename it, or write OUT.nc."
            )

    def compute(self, engine: Engine, chunk_size: int | None, advance: Advance) -> None:
        engine.run(self.job, _WorkersWrite(self, engine, chunk_size, advance))

    def finish(self, engine: Engine, tally: Tally) -> Path:
        if not self.site.tile:
            self.settle(members_in_tile(self.job, self.job.size))
        job, site, groups = self.job, self.site, _groups(sorted(self.done), engine)
        if len(groups) > 1:
            found = receipts.finish(site, groups, job, functools.partial(engine.map, job))
        else:
            [found] = engine.map(job, [functools.partial(receipts.finish, site, groups)])
        vars(tally).update(vars(found))
        return site.store(job)


def _groups(found: list[Receipt], engine: Engine) -> list[list[Receipt]]:
    size = max(math.ceil(len(found) / engine.threads), _FEWEST_IN_GROUP)
    return [found[first : first + size] for first in range(0, len(found), size)]


class _WorkersWrite(Computing):
    """Once the pace is known, a tile is made as long as the plan's grain, and chunks end where tiles do."""

    def __init__(self, writer: _Zarr, engine: Engine, chunk_size: int | None, advance: Advance) -> None:
        super().__init__(writer.job, engine, writer.ranges(), chunk_size)
        self._writer, self._advance, self._is_timed = writer, advance, chunk_size is None

    def next(self, threads: int) -> Step | None:
        writer = self._writer
        if not writer.site.tile and self.plan.left and (grain := self.plan.grain(threads)):
            writer.settle(members_in_tile(writer.job, grain))
        if not (order := self.plan.next(threads, self._edge)):
            return None
        step = functools.partial(receipts.compute, writer.site, order)
        self.orders[step] = order
        return step

    def _edge(self, start: int, stop: int) -> int:
        if not (tile := self._writer.site.tile):
            return stop
        tiling = Tiling(list(self._writer.job.dims.sizes.values()), tile)
        slack = min(tiling.size // 2, stop - start) if self._is_timed else 0
        edge = tiling.span(tiling.index(stop + slack))[0]
        return edge if edge > start else stop

    def finished(self, step: Step, result: Any) -> None:
        order, report = self.orders.pop(step), Report(*result[0])
        self.plan.finished(order, report)
        self._writer.done.append(Receipt(order.start, report.reached, result[1]))
        self._advance(report.reached - order.start)
