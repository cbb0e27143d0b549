"""How long a job will take, from a few small chunks."""

import contextlib
import contextvars
import threading
import time
from pathlib import Path

from dengue_fast._job import Job
from dengue_fast._runs import runner
from dengue_kernels.compiling import cancelling

_ENOUGH, _PATIENCE = 0.25, 5.0  # Seconds.
_WRITTEN = 4e8  # Bytes a second, from parts to the result.


def _seconds_per_member(job: Job) -> float | None:
    """On one core, after compiling; None if even a few members take longer than we care to wait."""
    return contextvars.copy_context().run(_measure, job)


def _measure(job: Job) -> float | None:
    def timed(count: int, share: float) -> float:
        cancelling.FLAG.set(flag := cancelling.new_flag())
        timer = threading.Timer(_PATIENCE, flag.fill, [1])
        start, began = int(share * (job.size - count)), time.perf_counter()
        timer.start()
        try:
            job.compute(start, start + count)
        finally:
            timer.cancel()
        return time.perf_counter() - began

    count, most = min(16, job.size), min(job.chunk, job.size)
    with contextlib.suppress(cancelling.Cancelled):
        timed(count, 0.0)  # This one may spend its time compiling.
    try:
        while (spent := timed(count, 0.5)) < _ENOUGH and count < most:
            count = min(4 * count, most)
        others = [timed(count, share) for share in (0.13, 0.87)] if spent < 4 * _ENOUGH else []
    except cancelling.Cancelled:
        return None
    return (spent + sum(others)) / (count * (1 + len(others)))


def describe(job: Job, output: Path | None, options: runner.Options) -> str:
    """What a dry run prints."""
    if output is not None:
        runner.check_output(output)
    shape = " x ".join(f"{size:,} {dim}" for dim, size in job.dims.sizes.items())
    lines = [
        f"Task:    {job.sweep.task}, on the model {job.model.name}",
        f"Members: {job.size:,}" + f" ({shape})" * (len(job.dims.sizes) > 1),
        f"Output:  {runner.size_text(job.bytes)}"
        + ", and as much again while it is written" * (runner.copies(job, output or Path("out.nc")) - 1),
    ]
    with options.engine() as engine:
        threads = engine.threads
    cost = _seconds_per_member(job)
    if cost is None:
        lines.append(
            f"Time:    more than {_duration(_PATIENCE * max(job.size / 16 / threads, 1))} on {threads} core(s)"
        )
    else:
        lines.append(
            f"Time:    about {_duration(cost * job.size / threads + job.bytes / _WRITTEN)} on {threads} core(s)"
        )
    if fault := runner.shortage(job, output or Path("out.nc")):
        lines.append(f"It does not fit. {fault}")
    return "\n".join(lines)


def _duration(seconds: float) -> str:
    units = (("days", 86400), ("hours", 3600), ("minutes", 60))
    name, length = next((unit for unit in units if seconds >= 2 * unit[1]), ("seconds", 1))
    return f"{seconds / length:,.1f} {name}"
