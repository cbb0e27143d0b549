"""What a Dask worker runs. `serve` is called by name, with these arguments, whatever the versions on either side."""

import dataclasses
import functools
import os
import pickle
from typing import Any

from dengue_fast import __version__
from dengue_fast._errors import InputError, RunError
from dengue_fast._execution.stopping import stoppable
from dengue_fast._job import REVISION, Job
from dengue_fast._progress import CURRENT_CHUNK, ChunkProgress
from dengue_fast._storage.formats import zarr_fault

VERSION = f"{__version__} (revision {REVISION})"
_running: dict[Any, ChunkProgress] = {}  # The steps that this process is running, by the keys of their tasks.


def serve(version: str, job: bytes, order: bytes) -> tuple[Any, bytes | None]:
    """Run a step, and return its result and None, or else None and a pickled error that is fit for the user.

    `version` is the client's. `order` holds the step, and the folder that it writes in, if any.
    """
    from distributed import get_worker

    worker = get_worker()
    key = worker.get_current_task()
    progress = _running[key] = ChunkProgress()

    def perform() -> Any:
        CURRENT_CHUNK.set(progress)
        return step(_unpickled(job))

    try:
        if version != VERSION:
            raise RunError(other_version_message(worker.address, VERSION, version))
        step, folder = pickle.loads(order)
        if folder and not os.access(folder, os.W_OK | os.X_OK):
            raise RunError(no_folder_message(worker.address, folder))
        if folder and (fault := zarr_fault()):  # Only the last step needs the package, after all the work.
            raise RunError(
                f"The worker at {worker.address} cannot write Zarr: {fault}. Run on all: pip install 'zarr>=3'."
            )
        return stoppable(perform), None
    except (InputError, RunError, OSError) as error:
        return None, pickle.dumps(error)
    finally:
        _running.pop(key, None)


def running_steps() -> bytes:
    """Return, pickled, the fields of each running step's `ChunkProgress`, by the key of its task."""
    return pickle.dumps({key: dataclasses.astuple(progress) for key, progress in _running.copy().items()})


@functools.lru_cache(maxsize=2)
def _unpickled(job: bytes) -> Job:
    """Build a job from its recipe, once for all its steps."""
    found: Job = pickle.loads(job)
    return found


def other_version_message(address: str, theirs: str, ours: str) -> str:
    return f"The worker at {address} has dengue-fast {theirs}, and this run has {ours}. Install the same on all."


def no_folder_message(address: str, folder: str) -> str:
    return (
        f"The worker at {address} cannot see or cannot write to {folder}. Zarr output needs a folder that all "
        "workers share under one path: choose such a folder, or write OUT.nc, which needs none."
    )
