"""Show a run's progress: as a bar in a terminal or a notebook, and as an occasional plain line in a log."""

from __future__ import annotations

import contextlib
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence

from tqdm import tqdm

from dengue_fast._progress import ChunkProgress

_BAR_INTERVAL = 0.2  # Seconds between two drawings of the bar.
_FIRST_LINE_INTERVAL = 5.0  # Seconds between the first lines of a log.
_LINE_INTERVAL_SHARE = 0.2  # Later lines are apart by this share of the time so far, so that a log stays short.
_LONGEST_LINE_INTERVAL = 600.0


class ProgressDisplay:
    """Within a `with` block, a thread of its own keeps the display moving, also while no chunk finishes."""

    def __init__(
        self, total: int, done: int, running: Callable[[], Sequence[ChunkProgress]], *, shown: bool, quiet_for: float
    ) -> None:
        """`done` of the `total` members are stored already, and `running` gives the chunks that are in flight.

        A run that ends within `quiet_for` seconds shows nothing.
        """
        self._total = total
        self._done_at_start = self._stored = self._count = done
        self._running = running
        self._quiet_for = quiet_for
        self._is_shown = shown and sys.stderr is not None
        self._bar: tqdm | None = None
        self._began = time.monotonic()
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._keep_moving, name="dengue-fast progress", daemon=True)

    def __enter__(self) -> ProgressDisplay:
        if not self._is_shown:
            return self
        in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
        if sys.stderr.isatty() or in_notebook:
            self._bar = tqdm(
                total=self._total,
                initial=self._stored,
                unit=" members",
                unit_scale=self._total >= 1000,
                delay=self._quiet_for,
                mininterval=0,
                miniters=0,
                smoothing=0,
            )
        self._thread.start()
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if not self._is_shown:
            return
        self._ended.set()
        self._thread.join()
        self._count = self._stored
        if self._bar is not None:
            self._draw("")
            self._bar.close()
        elif error_type is None and self._elapsed >= self._quiet_for:
            self._draw("")

    def advance(self, members: int) -> None:
        """Count so many more members as stored."""
        self._stored += members

    @property
    def _elapsed(self) -> float:
        return time.monotonic() - self._began

    def _keep_moving(self) -> None:
        """Draw the display again and again, until the run ends."""
        while not self._ended.wait(self._interval()):
            stored = self._stored  # It is read first, so that a chunk that ends just now is not counted twice.
            chunks = self._running()
            estimate = stored + int(sum(chunk.members_done for chunk in chunks))
            self._count = max(self._count, min(estimate, self._total))  # It never moves back.
            activities = Counter(chunk.activity for chunk in chunks if chunk.activity)
            self._draw(activities.most_common(1)[0][0] if activities else "")

    def _interval(self) -> float:
        """Return the seconds until the next drawing."""
        if self._bar is not None:
            return _BAR_INTERVAL
        return min(max(_FIRST_LINE_INTERVAL, _LINE_INTERVAL_SHARE * self._elapsed), _LONGEST_LINE_INTERVAL)

    def _draw(self, activity: str) -> None:
        """Show the count and the activity. A closed or full stream does not end the run."""
        with contextlib.suppress(OSError, ValueError):
            if self._bar is None:
                print(self._line(activity), file=sys.stderr, flush=True)
            else:
                self._bar.set_postfix_str(activity, refresh=False)
                self._bar.update(self._count - self._bar.n)

    def _line(self, activity: str) -> str:
        """Word a line of the log, such as "25%: 50 of 200 members after 00:10, about 00:30 left (finding cycles)"."""
        line = f"{100 * self._count // self._total}%: {self._count:,} of {self._total:,} members"
        line += f" after {tqdm.format_interval(self._elapsed)}"
        if self._done_at_start < self._count < self._total:
            seconds_left = self._elapsed * (self._total - self._count) / (self._count - self._done_at_start)
            line += f", about {tqdm.format_interval(seconds_left)} left"
        return f"{line} ({activity})" if activity else line
