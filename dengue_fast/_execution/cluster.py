"""The engine for dask.distributed.

Only names and data travel, never code. So workers may run another version of Python, and the scheduler needs no
dengue-fast.
"""

from __future__ import annotations

import contextlib
import itertools
import json
import operator
import os
import pickle
import pkgutil
import queue
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

import distributed

from dengue_fast import __version__
from dengue_fast._errors import InputError, RunError, shown
from dengue_fast._execution import worker
from dengue_fast._execution.census import Census
from dengue_fast._execution.engines import Engine, Step, Work
from dengue_fast._job import Job
from dengue_fast._storage import archive

_PATIENCE = 10  # Seconds to reach a scheduler, or to ask all its workers a question.
_BACKLOG = 1024  # Steps that the scheduler may hold. An adaptive cluster sizes itself by them.
_REFILL = 0.875  # The backlog is topped up once it is down to this share, since each submission has a fixed cost.
_MOST_WAITING, _MOST_FETCHED = 2**29, 2**25  # Bytes of results that may pile up on the workers, and come at once.


@contextlib.contextmanager
def connected(address: str | None, file: str | os.PathLike[str] | None) -> Iterator[distributed.Client]:
    source = f"the scheduler at {address}" if file is None else f"the scheduler in {file}"
    try:
        target = address if file is None else _address_in(Path(file))
        client = distributed.Client(target, timeout=_PATIENCE, set_as_default=False)
    except InputError:
        raise
    except (OSError, ValueError, TimeoutError) as error:
        raise InputError(
            f"Cannot reach {source} ({error}). Check that 'dask scheduler' runs there, and that the address is its own."
        ) from None
    with contextlib.closing(client):
        yield client


def _address_in(file: Path) -> str:
    """A scheduler that is just starting may not have written its file yet."""
    deadline = time.monotonic() + _PATIENCE
    while True:
        try:
            return str(json.loads(file.read_text())["address"])
        except (OSError, ValueError, KeyError, TypeError):
            if time.monotonic() > deadline:
                raise InputError(
                    f"{file} is missing or has no address. Start 'dask scheduler --scheduler-file {file}'."
                ) from None
            time.sleep(0.2)


class Cluster(Engine):
    is_local = False

    def __init__(self, client: distributed.Client) -> None:
        if not isinstance(client, distributed.Client):
            raise InputError(
                f"client cannot be {shown(client)}. Give a distributed.Client, or an address as scheduler."
            )
        self._client, self._name, self._numbers = client, uuid.uuid4().hex, itertools.count()
        self._folder, self._census = "", Census(client)
        self._recipe: distributed.Future | None = None

    @property
    def threads(self) -> int:
        with self._explained():
            return max(self._census.threads(), 1)

    def close(self) -> None:
        if self._recipe is not None:
            self._recipe.release()

    def share(self, folder: Path) -> None:
        """Workers that join later, or are slow to answer, are checked before each step."""
        self._folder, token = str(folder), archive.draft_in(folder)  # A worker's own disk may have such a folder too.
        token.touch()
        try:
            with self._explained():
                answers = self._ask_all(os.access, str(token), os.W_OK)
        finally:
            token.unlink(missing_ok=True)
        for address in (address for address, sees in answers.items() if sees is False):
            raise InputError(worker.no_folder(address, self._folder))

    def _ask_all(self, function: Callable[..., Any], *arguments: object) -> dict[str, Any]:
        """Each worker's answer or error, by its address."""
        with contextlib.suppress(TimeoutError):
            return dict(self._client.run(function, *arguments, on_error="return", callback_timeout=_PATIENCE))
        return {}

    def run(self, job: Job, work: Work) -> None:
        flying: dict[distributed.Future, Step] = {}
        with self._explained():
            if self._recipe is None:
                # As a task's result, and not as scattered data, the recipe outlives the workers that hold it.
                self._recipe = self._client.submit(bytes, pickle.dumps(job), key=f"recipe-{self._name}")
            try:
                self._run(work, flying)
            finally:
                for future in flying:
                    future.release()

    def _run(self, work: Work, flying: dict[distributed.Future, Step]) -> None:
        census, backlog = self._census, _BACKLOG
        landed: queue.SimpleQueue[distributed.Future] = queue.SimpleQueue()
        ready: list[distributed.Future] = []
        census.note_result()
        while True:
            threads = max(census.threads(), 1)
            enough = 2 * threads + 2  # To keep every thread busy.
            most = max(backlog, 2 * enough) if backlog else enough
            room = most - len(flying) if len(flying) <= _REFILL * most else 0
            steps = list(itertools.islice(iter(lambda: work.next(threads), None), room))  # noqa: B023
            for future, step in zip(self._submit(steps), steps):
                flying[future] = step
                future.add_done_callback(landed.put)
            if not flying:
                return
            with contextlib.suppress(queue.Empty):
                ready.append(landed.get(block=not ready, timeout=census.seconds_to_sleep))
                while True:
                    ready.append(landed.get_nowait())
            ready = [future for future in ready if future in flying]
            if not ready:
                census.note_silence()
                continue
            weights = list(itertools.accumulate(work.weight(flying[future]) for future in ready))
            if backlog and weights[-1] > _MOST_WAITING:  # This process is the bottleneck, and more workers are no use.
                backlog = 0
                for future in [future for future in flying if not future.done()][enough:]:
                    work.withdraw(flying.pop(future))
                    future.release()
            count = max(sum(weight <= _MOST_FETCHED for weight in weights), 1)
            fetched, ready = ready[:count], ready[count:]
            self._fetch(work, fetched, flying)
            census.note_result()

    def _fetch(self, work: Work, futures: list[distributed.Future], flying: dict[distributed.Future, Step]) -> None:
        # A result that was lost with its worker is computed again first, and that may take any time.
        answers = self._census.awaited(self._client.gather, futures)
        for future, (result, error) in zip(futures, answers):
            if error:
                raise pickle.loads(error)
            work.finished(flying.pop(future), result)
            future.release()

    def _submit(self, steps: list[Step]) -> list[distributed.Future]:
        if not steps:
            return []
        serve = (pkgutil.resolve_name, f"{worker.__name__}:{worker.serve.__name__}")
        graph = {
            # One name for all makes them a group, which the scheduler holds back until a thread is free.
            (f"chunk-{self._name}", next(self._numbers)): (
                operator.call,
                serve,
                worker.VERSION,
                self._recipe,
                pickle.dumps((step, self._folder)),
            )
            for step in steps
        }
        return list(self._client.get(graph, list(graph), sync=False))

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except distributed.KilledWorker as error:
            raise RunError(
                f"One chunk ended {error.allowed_failures + 1} workers, perhaps for lack of memory. Lower --chunk-size."
            ) from None
        except distributed.scheduler.NoWorkerError:
            raise RunError("The scheduler has stopped waiting for workers. Start some.") from None
        except ImportError as error:
            raise RunError(self._lacking(error)) from None
        except Exception as error:
            # What a closed client raises depends on the version of Dask.
            if isinstance(error, CancelledError | distributed.comm.CommClosedError) or self._client.status != "running":
                raise RunError(f"Lost the Dask scheduler ({type(error).__name__}). Start it again.") from None
            raise

    def _lacking(self, error: ImportError) -> str:
        for address, theirs in self._ask_all(pkgutil.resolve_name, "dengue_fast:__version__").items():
            if isinstance(theirs, ImportError):
                return f"The worker at {address} does not have dengue-fast. Install version {__version__} on all."
            if isinstance(theirs, str) and theirs != __version__:
                return worker.other_version(address, theirs, __version__)
        return f"A worker lacks a package or has another dengue-fast ({error}). Install the same on all."
