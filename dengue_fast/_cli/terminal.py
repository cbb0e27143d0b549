"""What the subcommands share: kinds of option, and stopping at a signal."""

import contextlib
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from pathlib import Path
from typing import Any, NoReturn

import click

from dengue_fast._errors import InputError, shown
from dengue_fast._files.paths import as_path


class _LocalPath(click.Path):
    """A path in which ~ is expanded, also where the shell has not done so, and which is not a URL."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        name = param.name if param and param.name else "the path"
        return super().convert(as_path(value, name), param, ctx)


PATH = _LocalPath(path_type=Path)
_INTERRUPTED = 130  # The exit status that shells give after Ctrl-C.
COUNT = click.IntRange(min=1)
INFECTED = click.option(
    "--infected", metavar="E,I", help="The infected states of an SBML file; '' for none. [default: proposed]"
)


@contextlib.contextmanager
def _handling_signals(handler: Callable[..., None]) -> Iterator[None]:
    """Within the block, call the handler on SIGINT and SIGTERM. Only the main thread can arrange that."""
    before = {}
    if threading.current_thread() is threading.main_thread():
        before = {number: signal.signal(number, handler) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, old in before.items():
            signal.signal(number, old)


def interruptible(work: Callable[[], None], farewell: str = "") -> None:
    """Do the work, and at SIGINT or SIGTERM print the farewell and end the process at once.

    The work has a thread of its own, since the compiler is deaf to signals. No tidying is needed, because files are
    whole at every moment.
    """

    def leave(*_: Any) -> NoReturn:
        with contextlib.suppress(OSError):
            os.write(2, f"\nInterrupted. {farewell}\n".encode())
        os._exit(_INTERRUPTED)

    def attempt() -> None:
        try:
            work()
            outcome.set_result(None)
        except BaseException as error:
            outcome.set_exception(error)

    outcome: Future[None] = Future()
    with _handling_signals(leave):
        thread = threading.Thread(target=attempt, daemon=True)
        thread.start()
        while thread.is_alive():
            thread.join(0.1)
    outcome.result()


def pairs(items: tuple[str, ...], option: str) -> dict[str, str]:
    """Read the values of an option that is given as NAME=VALUE, any number of times."""
    found: dict[str, str] = {}
    for item in items:
        name, sign, value = (part.strip() for part in item.partition("="))
        if not (name and sign and value):
            raise InputError(f"{option} cannot be {shown(item)}. Write {option} NAME=VALUE.")
        if found.setdefault(name, value) != value:
            raise InputError(f"{option} gives {name} twice. Keep one.")
    return found
