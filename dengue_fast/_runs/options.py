"""Where and how a job runs."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dengue_fast._errors import InputError, shown
from dengue_fast._execution import stopping
from dengue_fast._execution.engines import Engine, Threads
from dengue_fast._execution.progress_display import ProgressDisplay
from dengue_fast._files.paths import as_path
from dengue_fast._job import Job


@dataclass(frozen=True)
class RunOptions:
    """The arguments that say how to run. None of them changes a result."""

    workers: int | None = None
    chunk_size: int | None = None
    client: Any = None
    scheduler: str | None = None
    scheduler_file: str | os.PathLike[str] | None = None
    overwrite: bool = False
    progress: bool = True
    quiet_for: float = 1.0  # Seconds before progress is shown.

    def __post_init__(self) -> None:
        for name in ("workers", "chunk_size"):
            value = getattr(self, name)
            if value is not None and not (hasattr(value, "__index__") and value >= 1):
                raise InputError(f"{name} cannot be {shown(value)}. Give a whole number, 1 or more.")
        places = [name for name in ("workers", "client", "scheduler", "scheduler_file") if getattr(self, name)]
        if len(places) > 1:
            raise InputError(f"{' and '.join(places)} each say where to run. Give only one.")

    @property
    def members_in_chunk(self) -> int | None:
        """`chunk_size` as a plain int, or None if the clock is to decide."""
        return None if self.chunk_size is None else int(self.chunk_size)

    @property
    def scheduler_path(self) -> Path | None:
        """`scheduler_file` as a checked path."""
        return as_path(self.scheduler_file, "scheduler_file") if self.scheduler_file else None

    @contextlib.contextmanager
    def engine(self) -> Iterator[Engine]:
        """Give the engine that the options name, or else the active Dask client's, or else local threads.

        Inside a Dask task, the default is one local thread. The task has no more, and chunks that were sent to its
        own cluster might never find a free one.
        """
        is_in_task = stopping.DaskTask.current() is not None
        names_scheduler = bool(self.scheduler or self.scheduler_file)
        client = self.client
        if not (client or names_scheduler or self.workers or is_in_task):
            client = _active_client()
        if not (client or names_scheduler):
            default = 1 if is_in_task else None
            yield Threads(int(self.workers) if self.workers else default)
            return
        from dengue_fast._execution.cluster import Cluster, connected

        with contextlib.ExitStack() as stack:
            if is_in_task:
                stack.enter_context(stopping.seceded())
            if names_scheduler:
                client = stack.enter_context(connected(self.scheduler, self.scheduler_path))
            yield stack.enter_context(contextlib.closing(Cluster(client)))

    def display(self, job: Job, engine: Engine, done: int = 0) -> ProgressDisplay:
        """Return the progress display for a job of which so many members are done already."""
        return ProgressDisplay(job.size, done, engine.running, shown=self.progress, quiet_for=self.quiet_for)


def _active_client() -> Any:
    """Return the default client of dask.distributed, or None if there is none."""
    if "distributed" in sys.modules:
        with contextlib.suppress(ValueError):
            return sys.modules["distributed"].default_client()
    return None
