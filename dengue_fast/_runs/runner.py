"""Run a job into memory, a netCDF file, a Zarr store or a CSV table."""

from __future__ import annotations

import logging
import math
import os
import shutil
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import psutil
from tqdm import tqdm

from dengue_fast._errors import InputError, RunError
from dengue_fast._execution.computing import Collecting
from dengue_fast._execution.engines import Engine
from dengue_fast._execution.stopping import DaskTask
from dengue_fast._files.paths import refuse_to_overwrite
from dengue_fast._job import Job, Part, Tally
from dengue_fast._runs.options import RunOptions
from dengue_fast._runs.writers import writer_for
from dengue_fast._storage import archive, csv_writing, formats
from dengue_fast._storage.claim import Claim
from dengue_fast._storage.formats import names_zarr
from dengue_fast._storage.journal import Journal

if TYPE_CHECKING:
    import xarray as xr

_USABLE_SHARE_OF_MEMORY = 0.9
_SURELY_FREE = 2**20  # Bytes. For a smaller result, asking the system would take a tenth of the run.
_log = logging.getLogger("dengue_fast")


def size_text(count: float) -> str:
    """Word a number of bytes, as in "137GB"."""
    return str(tqdm.format_sizeof(count, "B").replace(".00", ""))


def to_memory(job: Job, options: RunOptions) -> tuple[xr.Dataset, Tally]:
    """Compute a job, and return its result and the tally for its summary."""
    from dengue_fast._runs import datasets

    needed = (2 if job.reduces else 1) * job.bytes  # A job that reduces keeps its parts until the end.
    free = psutil.virtual_memory().available if needed > _SURELY_FREE else math.inf
    if needed > _USABLE_SHARE_OF_MEMORY * free:
        raise InputError(
            f"{job.recipe.origin}: the result takes {size_text(job.bytes)}, and {size_text(free)} of memory is free. "
            "Give output= a path, use lazy=True, or save fewer members, times or variables."
        )
    values = datasets.RangeValues(job, 0, job.size, blank=False)
    tally, lock = Tally(), threading.Lock()
    kept_parts: list[Part] = []

    def write(parts: list[Part]) -> None:
        with lock:
            values.write(job.counted(job.result(parts, tally), tally))

    def keep(part: Part) -> None:
        if job.reduces:
            kept_parts.append(part)
        else:
            write([part])

    with options.engine() as engine:
        if _runs_in_place(job, engine):
            keep(Part(0, 1, job.compute(0, 1)))
        else:
            with options.display(job, engine) as display:
                engine.run(job, Collecting(job, engine, [], options.members_in_chunk, display.advance, keep))
    if job.reduces:
        write(sorted(kept_parts, key=lambda part: part.start))
    return datasets.labelled(job, values.arrays), tally


def _runs_in_place(job: Job, engine: Engine) -> bool:
    """Whether the job is one trajectory, which takes less time than starting threads for it and for its progress.

    The stepper returns to Python often enough for Ctrl-C to be noticed. A Dask task is stopped by the engine alone.
    """
    return job.size == 1 and job.sweep.task == "simulate" and engine.is_local and DaskTask.current() is None


def copies_on_disk(job: Job, output: Path) -> int:
    """Return how many times the disk holds the result, at most, while it is put together."""
    return 1 if names_zarr(output) and not job.per_member else 2


def disk_shortage(job: Job, output: Path) -> str:
    """Say why the disk cannot hold the run, or return an empty string if it can."""
    journal = Journal(output)
    needed = job.bytes * copies_on_disk(job, output)
    free = shutil.disk_usage(journal.folder.absolute().parent).free
    if needed > free:  # Only then is it worth measuring what is stored already.
        needed -= min(journal.stored_bytes(), job.bytes)
    if needed <= free:
        return ""
    return (
        f"{output}: the run needs {size_text(needed)} of disk space, and {size_text(free)} is free. "
        "Choose another disk, or save fewer members, times or variables."
    )


def check_output(output: Path, options: RunOptions) -> None:
    """Refuse an output that could not be written, even with `overwrite`."""
    formats.warn_of_suffix(output)
    if names_zarr(output):
        formats.require_zarr(output)
    if options.scheduler_path:
        refuse_to_overwrite(output, [options.scheduler_path])
    _check_replaceable(output, is_zarr=names_zarr(output))
    if not os.path.isdir(output.parent):
        raise InputError(f"The folder {output.parent} for the output does not exist. Create it, or choose another.")
    if not os.access(output.parent, os.W_OK):
        raise InputError(f"The folder {output.parent} for the output cannot be written to. Choose another.")


def _check_replaceable(output: Path, *, is_zarr: bool) -> None:
    """Refuse an output that is a device, or a folder other than an empty one or a Zarr result."""
    if os.path.isdir(output) and is_zarr:
        if os.listdir(output) and not formats.is_store(output):
            raise InputError(f"The output {output} is a folder that is no result of dengue-fast. Choose another name.")
    elif os.path.exists(output) and not os.path.isfile(output):
        raise InputError(f"The output {output} is a folder or a device. Give a path such as out.nc or out.zarr.")


def _check_free(output: Path, options: RunOptions) -> None:
    """Refuse an output that exists, unless it may be overwritten."""
    if (os.path.isfile(output) or formats.is_store(output)) and not options.overwrite:
        raise InputError(f"{output} exists. Choose another output, or replace it with --overwrite (overwrite=True).")


def to_file(
    job: Job, output: Path, options: RunOptions, on_table: Callable[[xr.Dataset], object] | None = None
) -> Tally | None:
    """Run or resume a job into `output`. Return its tally, or None if an earlier run had put the result in place.

    A CSV table cannot be read back as a result. So `on_table` is shown the result that it is made from.
    """
    check_output(output, options)
    journal = Journal(output)
    if not journal.belongs_to_a_run():
        _check_free(output, options)
    try:
        if fault := disk_shortage(job, output):
            raise InputError(fault)
        with options.engine() as engine, journal.locked() as claim:
            if not options.overwrite and _is_result_of(output, job):  # The run was ended while it tidied up.
                journal.clear()
                return None
            _check_free(output, options)
            if journal.is_zarr:
                engine.share(journal.folder.absolute())
            journal.begin(job.recipe, overwrite=options.overwrite)
            try:
                tally = _complete(job, engine, journal, claim, options, on_table)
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


def _is_result_of(output: Path, job: Job) -> bool:
    """Whether the output is a readable result with the job's recipe."""
    try:
        return formats.read_recipe(output) == job.recipe
    except (InputError, RunError):
        return False


def _complete(
    job: Job,
    engine: Engine,
    journal: Journal,
    claim: Claim,
    options: RunOptions,
    on_table: Callable[[xr.Dataset], object] | None,
) -> Tally:
    """Compute what the journal lacks, put the result together, and move it into place."""
    writer = writer_for(job, journal, engine)
    writer.resume()
    done = sum(stop - start for start, stop in writer.ranges())
    if done:
        _log.info("Resuming: %s of %s members are done.", f"{done:,}", f"{job.size:,}")
    with options.display(job, engine, done) as display:

        def advance(members: int) -> None:
            claim.check()
            display.advance(members)

        writer.compute(options.members_in_chunk, advance)
    result, tally = writer.finish()

    output = journal.output
    if formats.names_csv(output):
        table = archive.draft_in(journal.folder)
        with formats.read(result) as dataset, archive.replacing(table, journal.folder, durable=True) as file:
            if on_table:
                on_table(dataset)
            csv_writing.write(dataset, file)
        result = table
    claim.check()
    _check_replaceable(output, is_zarr=journal.is_zarr)
    _check_free(output, options)
    if os.path.exists(output) and (result.is_dir() or output.is_dir()):  # No rename puts a folder in another's place.
        output.replace(archive.draft_in(journal.folder))
    result.replace(output)
    return tally
