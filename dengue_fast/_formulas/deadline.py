"""A limit on the time that algebra may take. SymPy has none, and signals reach only the main thread."""

import ctypes
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

T = TypeVar("T")


class _Stop(BaseException):
    """Raised inside the worker thread to end it. It is not an Exception, which SymPy might catch."""


def within(seconds: float, work: Callable[[], T]) -> T:
    """Return the result of `work`. If that takes longer than `seconds`, stop it and raise TimeoutError."""
    outcome: Future[T] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            if not outcome.done():
                outcome.set_exception(error)

    thread = threading.Thread(target=attempt, daemon=True)
    thread.start()
    try:
        return outcome.result(seconds)
    finally:
        if not outcome.done() and thread.ident:
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident), ctypes.py_object(_Stop))
            wait([outcome], 1)
