"""Estimate how long a job will take, from a few small chunks."""

import contextlib
import contextvars
import threading
import time
from pathlib import Path

from dengue_fast._job import Job
from dengue_fast._runs import runner
from dengue_fast._runs.options import RunOptions
from dengue_kernels.compiling import cancelling

_FIRST_TRIAL = 16  # Members.
_ENOUGH_SECONDS = 0.25  # A trial that lasts so long shows the pace.
_PATIENCE = 5.0  # Seconds after which a trial is given up.
_BYTES_WRITTEN_A_SECOND = 4e8  # From the stored chunks to the result.


def describe(job: Job, output: Path | None, options: RunOptions) -> str:
    """Return what a dry run prints: the job's size, its time, and whether it fits on the disk."""
    if output is None:
        output = Path("out.nc")
    else:
        runner.check_output(output, options)
    members = f"{job.size:,}"
    if len(job.dims.sizes) > 1:
        shape = " x ".join(f"{size:,} {dim}" for dim, size in job.dims.sizes.items())
        members += f" ({shape})"
    size = runner.size_text(job.bytes)
    if runner.copies_on_disk(job, output) > 1:
        size += ", and as much again while it is written"
    with options.engine() as engine:
        threads = engine.threads
    cost = contextvars.copy_context().run(_seconds_per_member, job)  # The copy keeps the trials' flags to itself.
    if cost is None:
        duration = f"more than {_duration_text(_PATIENCE * max(job.size / _FIRST_TRIAL / threads, 1))}"
    else:
        duration = f"about {_duration_text(cost * job.size / threads + job.bytes / _BYTES_WRITTEN_A_SECOND)}"
    lines = [
        f"Task:    {job.sweep.task}, on the model {job.model.name}",
        f"Members: {members}",
        f"Output:  {size}",
        f"Time:    {duration} on {threads} core(s)",
    ]
    if fault := runner.disk_shortage(job, output):
        lines.append(f"It does not fit. {fault}")
    return "\n".join(lines)


def _seconds_per_member(job: Job) -> float | None:
    """Measure a member's time on one core, after compiling. Return None if even a few members take too long."""
    count, most = min(_FIRST_TRIAL, job.size), min(job.chunk, job.size)
    with contextlib.suppress(cancelling.Cancelled):
        _time_trial(job, count, 0.0)  # This one may spend its time compiling.
    try:
        times = [_time_trial(job, count, 0.5)]
        while times[0] < _ENOUGH_SECONDS and count < most:
            count = min(4 * count, most)
            times = [_time_trial(job, count, 0.5)]
        if times[0] < 4 * _ENOUGH_SECONDS:  # Members near the ends of a grid may cost more or less.
            times += [_time_trial(job, count, place) for place in (0.13, 0.87)]
    except cancelling.Cancelled:
        return None
    return sum(times) / (count * len(times))


def _time_trial(job: Job, count: int, place: float) -> float:
    """Return the seconds for so many members, from a place between the job's start (0) and its end (1)."""
    flag = cancelling.new_flag()
    cancelling.FLAG.set(flag)
    timer = threading.Timer(_PATIENCE, flag.fill, [1])
    start = int(place * (job.size - count))
    began = time.perf_counter()
    timer.start()
    try:
        job.compute(start, start + count)
    finally:
        timer.cancel()
    return time.perf_counter() - began


def _duration_text(seconds: float) -> str:
    """Word a duration in the largest unit of which it has at least two."""
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:,.1f} seconds"
