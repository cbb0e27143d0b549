"""How code that runs inside a chunk tells the progress display what it is doing."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass
class ChunkProgress:
    """How far one chunk has come. The chunk's thread writes it, and the display reads it.

    A chunk is computed in pieces, each by one call of `Job.compute`.
    """

    members_before: int = 0  # In the pieces that are finished.
    members_in_piece: int = 0
    fraction: float = 0.0  # Of the current piece.
    activity: str = ""

    def begin_piece(self, members: int) -> None:
        """Note that a piece of so many members is starting."""
        self.fraction, self.activity, self.members_in_piece = 0.0, "", members

    def finish_piece(self) -> None:
        """Count all members of the current piece as done."""
        members = self.members_in_piece
        self.begin_piece(0)
        self.members_before += members

    @property
    def members_done(self) -> float:
        """The members of the finished pieces, and the reported share of the current one."""
        return self.members_before + self.fraction * self.members_in_piece


# The progress of the chunk that this thread computes, if it computes one.
CURRENT_CHUNK: ContextVar[ChunkProgress | None] = ContextVar("progress of the current chunk", default=None)


def report_progress(fraction: float | None = None, activity: str | None = None) -> None:
    """Say how much of the current call of `Job.compute` is done, from 0 to 1, and what it is doing now.

    `activity` is a short phrase for users, such as "verifying a cycle". An argument that is left out keeps its last
    value. The call is cheap enough for any loop in Python, and does nothing outside a run.
    """
    chunk = CURRENT_CHUNK.get()
    if chunk is None:
        return
    if fraction is not None and fraction >= 0:  # NaN is ignored too.
        chunk.fraction = min(float(fraction), 1.0)
    if activity is not None:
        chunk.activity = activity


@contextlib.contextmanager
def doing(activity: str) -> Iterator[None]:
    """Report an activity for the length of a block or a decorated function, and then the one before it again."""
    chunk = CURRENT_CHUNK.get()
    before = chunk.activity if chunk else ""
    report_progress(activity=activity)
    try:
        yield
    finally:
        report_progress(activity=before)
