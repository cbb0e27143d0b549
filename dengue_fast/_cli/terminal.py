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

PATH = click.Path(path_type=Path)
COUNT = click.IntRange(min=1)
INFECTED = click.option(
    "--infected", metavar="E,I", help="The infected states of an SBML file; '' for none. [default: proposed]"
)


@contextlib.contextmanager
def _signals(handler: Callable[..., None]) -> Iterator[None]:
    in_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handler) for number in (signal.SIGINT, signal.SIGTERM) if in_main}
    try:
        yield
    finally:
        for number, old in before.items():
            signal.signal(number, old)


def interruptible(work: Callable[[], None], farewell: str = "") -> None:
    """Work in another thread, since the compiler is deaf to signals. Files are whole at every moment, so just leave."""

    def leave(*_: Any) -> NoReturn:
        with contextlib.suppress(OSError):
            os.write(2, f"\nInterrupted. {farewell}\n".encode())
        os._exit(130)

    def attempt() -> None:
        try:
            work()
            outcome.set_result(None)
        except BaseException as error:
            outcome.set_exception(error)

    outcome: Future[None] = Future()
    with _signals(leave):
        (thread := threading.Thread(target=attempt, daemon=True)).start()
        while thread.is_alive():
            thread.join(0.1)
    outcome.result()


def pairs(items: tuple[str, ...], option: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for item in items:
        name, sign, value = (part.strip() for part in item.partition("="))
        if not (name and sign and value):
            raise InputError(f"{option} cannot be {shown(item)}. Write {option} NAME=VALUE.")
        if found.setdefault(name, value) != value:
            raise InputError(f"{option} gives {name} twice. Keep one.")
    return found
