"""Run a job into memory, a netCDF file or a Zarr store."""

from __future__ import annotations

import contextlib
import logging
import os
import shutil
import sys
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import psutil
from tqdm import tqdm

from dengue_fast._errors import InputError, RunError, shown
from dengue_fast._execution import computing
from dengue_fast._execution.engines import Engine, Threads
from dengue_fast._job import Job, Part, Tally
from dengue_fast._runs.writers import writer_for
from dengue_fast._storage import archive, formats
from dengue_fast._storage.claim import Claim
from dengue_fast._storage.journal import Journal, names_zarr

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

        with contextlib.ExitStack() as stack:
            if self.scheduler or self.scheduler_file:
                client = stack.enter_context(connected(self.scheduler, self.scheduler_file))
            yield stack.enter_context(contextlib.closing(Cluster(client)))

    def bar(self, job: Job, done: int = 0) -> contextlib.AbstractContextManager[computing.Advance]:
        return computing.progress(job.size, done, shown=self.progress, quiet_for=self.quiet_for)

    @property
    def chunk(self) -> int | None:
        """The members in a chunk, if the clock is not to decide."""
        return self.chunk_size and int(self.chunk_size)


def size_text(count: float) -> str:
    return str(tqdm.format_sizeof(count, "B").replace(".00", ""))


def to_memory(job: Job, options: Options) -> tuple[xr.Dataset, Tally]:
    from dengue_fast._runs import datasets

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
            block.write(job.counted(job.result(lambda: some, tally), tally))

    def keep(part: Part) -> None:
        (parts.extend if job.reduces else place)([part])
        advance(part.stop - part.start)

    with options.engine() as engine, options.bar(job) as advance:
        engine.run(job, computing.Collecting(job, engine, [], options.chunk, keep))
    if job.reduces:
        place(sorted(parts, key=lambda part: part.start))
    return datasets.labelled(job, block.arrays), tally


def copies(job: Job, output: Path) -> int:
    """How many times the disk holds the result, at most, while it is put together."""
    return 1 if names_zarr(output) and not job.per_member else 2


def shortage(job: Job, output: Path) -> str:
    """Why the disk cannot hold the run, or nothing."""
    journal = Journal(output)
    needed, free = job.bytes * copies(job, output), shutil.disk_usage(journal.folder.absolute().parent).free
    if needed > free:
        needed -= min(journal.bytes(), job.bytes)
    if needed <= free:
        return ""
    return (
        f"{output}: the run needs {size_text(needed)} of disk space, and {size_text(free)} is free. "
        "Choose another disk, or save fewer members, times or variables."
    )


def check_output(output: Path) -> None:
    if names_zarr(output):
        formats.require_zarr(output)
    _check_replaceable(output, is_zarr=names_zarr(output))
    if not os.path.isdir(output.parent):
        raise InputError(f"The folder {output.parent} for the output does not exist. Create it, or choose another.")
    if not os.access(output.parent, os.W_OK):
        raise InputError(f"The folder {output.parent} for the output cannot be written to. Choose another.")


def _check_replaceable(output: Path, *, is_zarr: bool) -> None:
    if os.path.isdir(output) and is_zarr:
        if os.listdir(output) and not formats.is_store(output):
            raise InputError(f"The output {output} is a folder that is no result of dengue-fast. Choose another name.")
    elif os.path.exists(output) and not os.path.isfile(output):
        raise InputError(f"The output {output} is a folder or a device. Give a path such as out.nc or out.zarr.")


def _check_free(output: Path, options: Options) -> None:
    if (os.path.isfile(output) or formats.is_store(output)) and not options.overwrite:
        raise InputError(f"{output} exists. Choose another output, or replace it with --overwrite (overwrite=True).")


def to_file(job: Job, output: Path, options: Options) -> Tally | None:
    """Return None if an earlier run had already put this result in place."""
    check_output(output)
    journal = Journal(output)
    if not journal.is_ours():
        _check_free(output, options)
    try:
        if fault := shortage(job, output):
            raise InputError(fault)
        with options.engine() as engine, journal.locked() as claim:
            if not options.overwrite and _holds(output, job):  # The run was ended while it tidied up.
                journal.clear()
                return None
            _check_free(output, options)
            if journal.is_zarr:
                engine.share(journal.folder.absolute())
            journal.begin(job.recipe, overwrite=options.overwrite)
            try:
                tally = _finish(job, engine, journal, claim, options)
            except (OSError, RunError):
                claim.check()  # A takeover would be the true cause.
                raise
            journal.clear()
    except OSError as error:
        raise RunError(
            f"Cannot write {output}: {error.strerror or error}. Make room or mend that, and the same command resumes."
        ) from None
    except RunError as error:
        raise RunError(f"{error} The same command resumes.") from None
    return tally


def _holds(output: Path, job: Job) -> bool:
    try:
        return formats.read_recipe(output) == job.recipe
    except (InputError, RunError):
        return False


def _finish(job: Job, engine: Engine, journal: Journal, claim: Claim, options: Options) -> Tally:
    writer, tally, output = writer_for(job, journal), Tally(), journal.output
    if done := sum(stop - start for start, stop in writer.resume(engine)):
        _log.info("Resuming: %s of %s members are done.", f"{done:,}", f"{job.size:,}")
    with options.bar(job, done) as advance:

        def checked(count: int) -> None:
            claim.check()
            advance(count)

        writer.compute(engine, options.chunk, checked)
    result = writer.finish(engine, tally)
    claim.check()
    _check_replaceable(output, is_zarr=journal.is_zarr)
    _check_free(output, options)
    if os.path.exists(output) and (result.is_dir() or output.is_dir()):  # No rename puts a folder in another's place.
        output.replace(archive.draft_in(journal.folder))
    result.replace(output)
    return tally
