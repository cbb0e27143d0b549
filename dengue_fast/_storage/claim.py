"""One run to an output, on any file system.

A run holds `flock` on the file `lock`. But cluster file systems may refuse that lock, or honour it on one node only.
So the run also names itself in the file `owner`, and rewrites that every few seconds. Another run takes the output
over if the named process is gone, or if, on another machine, the file has stopped changing. No two clocks are compared.
A run that was only held up finds that the file is no longer its own, and stops.
"""

from __future__ import annotations

import contextlib
import itertools
import json
import logging
import os
import socket
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import psutil

from dengue_fast._errors import InputError, RunError
from dengue_fast._storage.archive import draft_in

LOCK, OWNER = "lock", "owner"
_BEAT = 2.0  # Seconds between signs of life.
_SILENCE = 6 * _BEAT  # Without a sign for so long, a run on another machine counts as dead.
_log = logging.getLogger("dengue_fast")


def owner_of(folder: Path) -> dict[str, Any] | None:
    """Return the description of the run that last claimed the folder, or None if there is none."""
    try:
        found = json.loads((folder / OWNER).read_bytes())
    except (FileNotFoundError, IsADirectoryError, ValueError):
        return None
    return found if isinstance(found, dict) and {"run", "host", "pid", "born"} <= found.keys() else None


class Claim:
    """One run's claim to an output, kept in the folder of its unfinished run."""

    def __init__(self, folder: Path, output: Path) -> None:
        self._folder, self._output = folder, output
        self._own = {
            "run": uuid.uuid4().hex,
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "born": _start_time(os.getpid()),
        }

    @contextlib.contextmanager
    def held(self) -> Iterator[Claim]:
        """Hold the claim within the block, or raise an InputError if a live run has it."""
        with (self._folder / LOCK).open("ab") as lock:
            locked = self._take_lock(lock)
            other = owner_of(self._folder)
            if other and self._is_alive(other, locked=locked):
                raise self._refusal(f" (process {other['pid']} on {other['host']})")
            with self._beating():
                yield self

    def check(self) -> None:
        """Raise a RunError if another run has taken the output over."""
        if not self._is_ours():
            raise RunError(f"Another run has taken over {self._output}, or {self._folder} was removed.")

    def _is_ours(self) -> bool:
        """Whether the file `owner` still names this run."""
        return (owner_of(self._folder) or {}).get("run") == self._own["run"]

    def _refusal(self, who: str = "") -> InputError:
        """Return the error for an output that another run is writing."""
        return InputError(
            f"Another run{who} is writing {self._output}. Wait for it, stop it, or choose another output."
        )

    def _take_lock(self, file: IO[bytes]) -> bool:
        """Lock the file, and return False if the file system has no locks. Refuse to go on if another run has it."""
        if sys.platform == "win32":
            return False
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise self._refusal() from None
        except OSError:  # ENOSYS on Lustre, ENOLCK on NFS, and others elsewhere.
            _log.warning(
                "The file system of %s has no locks. A second run on this output is refused only while this one "
                "shows signs of life.",
                self._output,
            )
            return False
        return True

    def _is_alive(self, other: dict[str, Any], *, locked: bool) -> bool:
        """Whether the run that the file `owner` names is still at work. `locked` says that we hold the lock."""
        if other["host"] == self._own["host"]:
            return not locked and _start_time(other["pid"]) == other["born"]
        _log.info("A run on %s was writing %s. Watching it for %.0f s.", other["host"], self._output, _SILENCE)
        deadline = time.monotonic() + _SILENCE
        while time.monotonic() < deadline:
            time.sleep(_BEAT / 4)
            if owner_of(self._folder) not in (other, None):
                return True
        return False

    @contextlib.contextmanager
    def _beating(self) -> Iterator[None]:
        """Name this run in the file `owner`, and rewrite that every few seconds while the block lasts.

        Beats go to the open file and not to its name, so they cannot undo a takeover.
        """
        ended, beats = threading.Event(), itertools.count()

        def beat() -> None:
            file.seek(0)
            file.write(json.dumps({**self._own, "beat": f"{next(beats):012d}"}).encode())
            os.fsync(file.fileno())  # Or NFS would keep it on this machine.

        def keep_beating() -> None:
            while not ended.wait(_BEAT):
                with contextlib.suppress(OSError):
                    beat()

        heart = threading.Thread(target=keep_beating, daemon=True)
        draft = draft_in(self._folder)
        draft.write_text(json.dumps(self._own))
        draft.replace(self._folder / OWNER)
        try:
            with (self._folder / OWNER).open("r+b", buffering=0) as file:
                heart.start()
                try:
                    yield
                finally:
                    ended.set()
                    heart.join()
        finally:
            with contextlib.suppress(OSError):
                if self._is_ours():
                    (self._folder / OWNER).unlink()


def _start_time(pid: int) -> int | None:
    """Return the seconds from boot to the start of a process, or None if it has ended.

    This tells a process from a later one that has the same number.
    """
    try:
        process = psutil.Process(pid)
        return None if process.status() == psutil.STATUS_ZOMBIE else round(process.create_time() - psutil.boot_time())
    except psutil.Error:
        return None
