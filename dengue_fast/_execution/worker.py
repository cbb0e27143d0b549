"""What a Dask worker runs. It is called by name, with these arguments, whatever the versions on either side."""

import functools
import importlib.util
import os
import pickle
from typing import Any

from dengue_fast import __version__
from dengue_fast._errors import InputError, RunError
from dengue_fast._job import REVISION, Job
from dengue_kernels.compiling import cancelling

VERSION = f"{__version__} (revision {REVISION})"


def serve(version: str, job: bytes, order: bytes) -> tuple[Any, bytes | None]:
    """The step's result, or else a pickled error that is fit for the user."""
    from distributed import get_worker

    try:
        address = get_worker().address
        if version != VERSION:
            raise RunError(other_version(address, VERSION, version))
        step, folder = pickle.loads(order)
        if folder and not os.access(folder, os.W_OK | os.X_OK):
            raise RunError(no_folder(address, folder))
        if folder and not importlib.util.find_spec("zarr"):  # Only the last step needs it, after all the work.
            raise RunError(f"The worker at {address} lacks a package for Zarr. Run on all: pip install 'zarr>=3'.")
        cancelling.FLAG.set(cancelling.new_flag())
        return step(_unpickled(job)), None
    except (InputError, RunError, OSError) as error:
        return None, pickle.dumps(error)


@functools.lru_cache(maxsize=2)
def _unpickled(job: bytes) -> Job:
    found: Job = pickle.loads(job)
    return found


def other_version(address: str, theirs: str, ours: str) -> str:
    return f"The worker at {address} has dengue-fast {theirs}, and this run has {ours}. Install the same on all."


def no_folder(address: str, folder: str) -> str:
    return (
        f"The worker at {address} cannot see or cannot write to {folder}. Zarr output needs a folder that all "
        "workers share under one path: choose such a folder, or write OUT.nc, which needs none."
    )
