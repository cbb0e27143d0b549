"""Run a job into memory or into a file."""

from __future__ import annotations

import contextlib
import logging
import math
import os
import shutil
import sys
import threading
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import psutil
from tqdm import tqdm

from dengue_fast._errors import InputError, RunError, shown
from dengue_fast._execution.engines import Deliver, Engine, Ranges, Threads
from dengue_fast._execution.job import Job, Part, Slab, Tally
from dengue_fast._execution.journal import Journal

if TYPE_CHECKING:
    import xarray as xr

_log = logging.getLogger("dengue_fast")


@dataclass(frozen=True)
class Options:
    """How to run. Nothing here changes a result."""

    workers: int | None = None
    chunk_size: int | None = None
    client: Any = None
    scheduler: str | None = None
    scheduler_file: str | os.PathLike[str] | None = None
    overwrite: bool = False
    progress: bool = True
    quiet_for: float = 1.0  # Seconds before the progress bar shows.

    def __post_init__(self) -> None:
        for name in ("workers", "chunk_size"):
            value = getattr(self, name)
            if value is not None and not (hasattr(value, "__index__") and value >= 1):
                raise InputError(f"{name} cannot be {shown(value)}. Give a whole number, 1 or more.")
        places = [name for name in ("workers", "client", "scheduler", "scheduler_file") if getattr(self, name)]
        if len(places) > 1:
            raise InputError(f"{' and '.join(places)} each say where to run. Give only one.")

    @contextlib.contextmanager
    def engine(self) -> Iterator[Engine]:
        client = self.client
        if not (client or self.workers) and "distributed" in sys.modules:
            with contextlib.suppress(ValueError):
                client = sys.modules["distributed"].default_client()
        if not (client or self.scheduler or self.scheduler_file):
            yield Threads(self.workers and int(self.workers))
            return
        from dengue_fast._execution.cluster import Cluster, connected

        if self.scheduler or self.scheduler_file:
            with connected(self.scheduler, self.scheduler_file) as own:
                yield Cluster(own)
        else:
            yield Cluster(client)

    def chunk(self, job: Job, threads: int) -> int:
        """Equal chunks, few enough to be cheap and many enough to keep all threads busy to the end."""
        if self.chunk_size:
            return int(self.chunk_size)
        rounds = math.ceil(job.size / (job.chunk * threads))
        if threads > 1:
            rounds = max(rounds, min(job.size // (1024 * threads), 4))
        return max(math.ceil(job.size / (rounds * threads)), min(16, job.chunk))


def size_text(count: float) -> str:
    return str(tqdm.format_sizeof(count, "B").replace(".00", ""))


def _pending(size: int, done: list[tuple[int, int]], chunk: int) -> Ranges:
    edges = [0, *(edge for pair in done for edge in pair), size]
    for first, last in zip(edges[::2], edges[1::2]):
        yield from ((start, min(start + chunk, last)) for start in range(first, last, chunk))


def _compute(job: Job, engine: Engine, options: Options, done: list[tuple[int, int]], keep: Deliver) -> None:
    in_log = not sys.stderr.isatty() and "ipykernel" not in sys.modules
    lock = threading.Lock()
    with tqdm(
        total=job.size,
        initial=sum(stop - start for start, stop in done),
        unit=" members",
        unit_scale=job.size >= 1000,
        disable=not options.progress,
        delay=options.quiet_for,
        mininterval=2 if in_log else 0.2,
    ) as bar:

        def deliver(part: Part) -> None:
            keep(part)
            with lock:
                bar.update(part.stop - part.start)
                if in_log:  # Ever more rarely, so that a log stays short.
                    bar.mininterval = max(2, bar.format_dict["elapsed"] / 10)

        engine.run(job, _pending(job.size, done, options.chunk(job, engine.threads)), deliver)


def _counted(job: Job, slabs: Iterable[Slab], tally: Tally) -> Iterator[Slab]:
    for slab in slabs:
        if flags := job.variables[slab.name].flags:
            tally.add(slab.name, flags, slab.values.ravel())
        yield slab


def to_memory(job: Job, options: Options) -> tuple[xr.Dataset, Tally]:
    from dengue_fast._execution import datasets

    free = psutil.virtual_memory().available
    if job.bytes * (1 + job.reduces) > 0.9 * free:
        raise InputError(
            f"{job.recipe.origin}: the result takes {size_text(job.bytes)}, and {size_text(free)} of memory is free. "
            "Give output= a path, use lazy=True, or save fewer members, times or variables."
        )
    block, tally, lock = datasets.Block(job, 0, job.size, blank=False), Tally(), threading.Lock()
    parts: list[Part] = []

    def place(some: list[Part]) -> None:
        with lock:
            block.write(_counted(job, job.result(lambda: some, tally), tally))

    with options.engine() as engine:
        _compute(job, engine, options, [], parts.append if job.reduces else lambda part: place([part]))
    if job.reduces:
        place(sorted(parts, key=lambda part: part.start))
    return datasets.labelled(job, block.arrays), tally


def shortage(job: Job, output: Path) -> str:
    """Why the disk cannot hold the run, or nothing. For a moment it holds both the parts and the result."""
    stored = sum(path.stat().st_size for path in Journal(output).folder.glob("*.npz"))
    needed, free = job.bytes + max(job.bytes - stored, 0), shutil.disk_usage(output.absolute().parent).free
    if needed <= free:
        return ""
    return (
        f"{output}: the run needs {size_text(needed)} of disk space, and {size_text(free)} is free. "
        "Choose another disk, or save fewer members, times or variables."
    )


def check_output(output: Path) -> None:
    if os.path.isdir(output) or (os.path.exists(output) and not os.path.isfile(output)):
        raise InputError(f"The output {output} is a folder or a device. Give a file's path, such as out.nc.")
    if not os.path.isdir(output.parent):
        raise InputError(f"The folder {output.parent} for the output does not exist. Create it, or choose another.")
    if not os.access(output.parent, os.W_OK):
        raise InputError(f"The folder {output.parent} for the output cannot be written to. Choose another.")


def to_file(job: Job, output: Path, options: Options) -> Tally | None:
    """Return None if an earlier run had already put this result in place."""
    from dengue_fast._execution import netcdf

    check_output(output)
    output = output.resolve() if output.is_symlink() else output
    journal, recipe, tally = Journal(output), job.recipe, Tally()
    kept = InputError(f"{output} exists. Choose another output, or replace it with --overwrite (overwrite=True).")
    if os.path.exists(output) and not options.overwrite and not journal.folder.exists():
        raise kept
    try:
        if fault := shortage(job, output):
            raise InputError(fault)
        with options.engine() as engine, journal.locked():
            if output.exists() and not options.overwrite:
                with contextlib.suppress(InputError):
                    if netcdf.read_recipe(output) == recipe:  # The run was ended while it tidied up.
                        journal.remove()
                        return None
                raise kept
            done = journal.begin(recipe, overwrite=options.overwrite)
            if done:
                _log.info("Resuming: %s of %s members are done.", f"{sum(b - a for a, b in done):,}", f"{job.size:,}")
            _compute(job, engine, options, done, lambda part: journal.write(recipe, part))
            ranges, draft = journal.ranges(), journal.folder / "result.tmp"
            if next(_pending(job.size, ranges, job.size), None):
                raise RunError(f"Parts are gone from {journal.folder}.")
            try:
                netcdf.write(draft, job, _counted(job, job.result(lambda: journal.parts(recipe, ranges), tally), tally))
                if output.exists() and not options.overwrite:
                    raise kept
                draft.replace(output)
            finally:
                draft.unlink(missing_ok=True)
            journal.remove()
    except OSError as error:
        raise RunError(
            f"Cannot write {output}: {error.strerror or error}. Make room or mend that, and the same command resumes."
        ) from None
    except RunError as error:
        raise RunError(f"{error} The same command resumes.") from None
    journal.remove()  # Some systems keep the lock file until it is closed.
    return tally
