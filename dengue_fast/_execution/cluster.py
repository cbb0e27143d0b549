"""The engine for dask.distributed.

Only names and data travel, never code. So workers may run another version of Python, and the scheduler needs no
dengue-fast.
"""

from __future__ import annotations

import bisect
import concurrent.futures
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
from pathlib import Path
from typing import Any

import distributed

from dengue_fast import __version__
from dengue_fast._errors import InputError, RunError, shown
from dengue_fast._execution import worker
from dengue_fast._execution.census import ClusterCensus
from dengue_fast._execution.engines import Engine, Step, Work
from dengue_fast._job import Job
from dengue_fast._progress import ChunkProgress
from dengue_fast._storage import archive

_PATIENCE = 10  # Seconds to reach a scheduler, or to ask all its workers a question.
_BACKLOG = 1024  # Steps that the scheduler may hold. An adaptive cluster sizes itself by them.
_REFILL_SHARE = 0.875  # The backlog is topped up once it is down to this, since each submission has a fixed cost.
_MOST_BYTES_WAITING = 2**29  # Of results that may pile up on the workers.
_MOST_BYTES_FETCHED = 2**25  # Of results that come at once.
_PROGRESS_POLL = 3.0  # Seconds without a result, after which workers are asked how far they are.
_PROGRESS_POLL_FOR_EACH_THREAD = 0.02  # A large cluster is asked more rarely.


@contextlib.contextmanager
def connected(address: str | None, file: Path | None) -> Iterator[distributed.Client]:
    """Give a client of the scheduler at an address or in a scheduler file, and close it afterwards."""
    source = f"the scheduler at {address}" if file is None else f"the scheduler in {file}"
    try:
        target = address if file is None else _address_in(file)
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
    """Read the address in a scheduler file. Wait a while for it, since the scheduler may be just starting."""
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


def _next_steps(work: Work, threads: int, most: int) -> list[Step]:
    """Take as many steps as the work will give now, up to `most`."""
    steps: list[Step] = []
    while len(steps) < most:
        step = work.next_step(threads)
        if step is None:
            break
        steps.append(step)
    return steps


class Cluster(Engine):
    """The workers of a dask.distributed client."""

    is_local = False

    def __init__(self, client: distributed.Client) -> None:
        if not isinstance(client, distributed.Client):
            raise InputError(
                f"client cannot be {shown(client)}. Give a distributed.Client, or an address as scheduler."
            )
        self._client = client
        self._census = ClusterCensus(client)
        self._name = uuid.uuid4().hex  # It sets this run's tasks apart from all others.
        self._task_numbers = itertools.count()
        self._shared_folder = ""
        self._recipe: distributed.Future | None = None
        self._in_flight: dict[distributed.Future, Step] = {}
        self._progress_question: concurrent.futures.Future | None = None
        self._next_progress_question = 0.0
        self._progress_by_key: dict[Any, tuple[Any, ...]] = {}

    @property
    def threads(self) -> int:
        with self._explained():
            return max(self._census.threads(), 1)

    def close(self) -> None:
        """Let the cluster forget the job. The client stays open."""
        if self._progress_question is not None:
            self._progress_question.cancel()
        if self._recipe is not None:
            self._recipe.release()

    def share(self, folder: Path) -> None:
        """Check that each worker can write in the folder. Those that join or answer later check before each step."""
        self._shared_folder = str(folder)
        token = archive.draft_in(folder)  # A worker's own disk may have such a folder too, but not this file.
        token.touch()
        try:
            with self._explained():
                answers = self._ask_all(os.access, str(token), os.W_OK)
        finally:
            token.unlink(missing_ok=True)
        shut_out = [address for address, can_write in answers.items() if can_write is False]
        if shut_out:
            raise InputError(worker.no_folder_message(shut_out[0], self._shared_folder))

    def _ask_all(self, function: Callable[..., Any], *arguments: object) -> dict[str, Any]:
        """Call a function on every worker, and return each one's answer or error, by its address."""
        with contextlib.suppress(TimeoutError):
            return dict(self._client.run(function, *arguments, on_error="return", callback_timeout=_PATIENCE))
        return {}

    def running(self) -> list[ChunkProgress]:
        """Return what the workers last said of the steps in flight. They are asked only while no chunk finishes."""
        question = self._progress_question
        if question is not None and question.done():
            self._progress_question = question = None
        pause = max(_PROGRESS_POLL, _PROGRESS_POLL_FOR_EACH_THREAD * len(self._progress_by_key))
        is_due = self._census.seconds_of_silence > pause and time.monotonic() > self._next_progress_question
        if question is None and is_due:
            self._next_progress_question = time.monotonic() + pause
            self._ask_for_progress()
        keys = {future.key for future in self._in_flight.copy()}
        return [ChunkProgress(*fields) for key, fields in self._progress_by_key.items() if key in keys]

    def _ask_for_progress(self) -> None:
        """Ask all workers how far their steps are, and wait only a moment. A later answer serves the next drawing."""

        def take_answers(question: concurrent.futures.Future) -> None:
            if not question.cancelled() and question.exception() is None:
                answers = [pickle.loads(answer) for answer in question.result().values()]
                self._progress_by_key = {key: fields for answer in answers for key, fields in answer.items()}

        with contextlib.suppress(Exception):  # It is for `run` to notice and explain a lost cluster.
            question = self._census.start_call(self._client.run, worker.running_steps, on_error="ignore")
            question.add_done_callback(take_answers)
            self._progress_question = question
            concurrent.futures.wait([question], timeout=0.2)

    def run(self, job: Job, work: Work) -> None:
        """Send the job to the cluster once, and then run the steps of the work there until none is left."""
        with self._explained():
            if self._recipe is None:
                # As a task's result, and not as scattered data, the recipe outlives the workers that hold it.
                self._recipe = self._client.submit(bytes, pickle.dumps(job), key=f"recipe-{self._name}")
            try:
                self._feed_and_collect(work)
            finally:
                for future in self._in_flight:
                    future.release()  # A worker that is running the step notices that, and stops it.
                self._in_flight.clear()

    def _feed_and_collect(self, work: Work) -> None:
        """Keep the scheduler supplied with steps, and fetch their results, until the work is done."""
        census, in_flight = self._census, self._in_flight
        keeps_backlog = True
        arrivals: queue.SimpleQueue[distributed.Future] = queue.SimpleQueue()
        ready: list[distributed.Future] = []
        census.note_result()
        while True:
            threads = max(census.threads(), 1)
            enough = 2 * threads + 2  # So many steps keep every thread busy.
            most = max(_BACKLOG, 2 * enough) if keeps_backlog else enough
            if len(in_flight) <= _REFILL_SHARE * most:
                steps = _next_steps(work, threads, most - len(in_flight))
                for future, step in zip(self._submit(steps), steps):
                    in_flight[future] = step
                    future.add_done_callback(arrivals.put)
            if not in_flight:
                return

            with contextlib.suppress(queue.Empty):
                ready.append(arrivals.get(block=not ready, timeout=census.seconds_to_sleep))
                while True:
                    ready.append(arrivals.get_nowait())
            ready = [future for future in ready if future in in_flight]
            if not ready:
                census.note_silence()
                continue

            summed_bytes = list(itertools.accumulate(work.result_bytes(in_flight[future]) for future in ready))
            if keeps_backlog and summed_bytes[-1] > _MOST_BYTES_WAITING:
                keeps_backlog = False  # This process is the bottleneck, so more workers are of no use.
                unfinished = [future for future in in_flight if not future.done()]
                for future in unfinished[enough:]:
                    work.withdraw(in_flight.pop(future))
                    future.release()
            count = max(bisect.bisect_right(summed_bytes, _MOST_BYTES_FETCHED), 1)
            self._fetch(work, ready[:count])
            ready = ready[count:]
            census.note_result()

    def _fetch(self, work: Work, futures: list[distributed.Future]) -> None:
        """Bring the results of finished steps here, and give them to the work."""
        # A result that was lost with its worker is computed again first, and that may take any time.
        answers = self._census.call(self._client.gather, futures)
        for future, (result, error) in zip(futures, answers):
            if error:
                raise pickle.loads(error)
            work.finished(self._in_flight.pop(future), result)
            future.release()

    def _submit(self, steps: list[Step]) -> list[distributed.Future]:
        """Send the scheduler a task for each step, which calls `worker.serve` by its name."""
        if not steps:
            return []
        serve = (pkgutil.resolve_name, f"{worker.__name__}:{worker.serve.__name__}")
        graph = {}
        for step in steps:
            # One name for all makes them a group, which the scheduler holds back until a thread is free.
            key = (f"chunk-{self._name}", next(self._task_numbers))
            graph[key] = (operator.call, serve, worker.VERSION, self._recipe, pickle.dumps((step, self._shared_folder)))
        return list(self._client.get(graph, list(graph), sync=False))

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        """Turn what Dask raises within the block into errors that name the remedy."""
        try:
            yield
        except distributed.KilledWorker as error:
            raise RunError(
                f"One chunk ended {error.allowed_failures + 1} workers, perhaps for lack of memory. Lower --chunk-size."
            ) from None
        except distributed.scheduler.NoWorkerError:
            raise RunError("The scheduler has stopped waiting for workers. Start some.") from None
        except ImportError as error:
            raise RunError(self._import_failure_message(error)) from None
        except Exception as error:
            # What a closed client raises depends on the version of Dask.
            is_cut_off = isinstance(error, concurrent.futures.CancelledError | distributed.comm.CommClosedError)
            if is_cut_off or self._client.status != "running":
                raise RunError(f"Lost the Dask scheduler ({type(error).__name__}). Start it again.") from None
            raise

    def _import_failure_message(self, error: ImportError) -> str:
        """Find out which worker lacks dengue-fast or has another version, and say so."""
        for address, theirs in self._ask_all(pkgutil.resolve_name, "dengue_fast:__version__").items():
            if isinstance(theirs, ImportError):
                return f"The worker at {address} does not have dengue-fast. Install version {__version__} on all."
            if isinstance(theirs, str) and theirs != __version__:
                return worker.other_version_message(address, theirs, __version__)
        return f"A worker lacks a package or has another dengue-fast ({error}). Install the same on all."
