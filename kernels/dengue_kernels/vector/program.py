"""Write an LLVM module by running Python.

Code that is *traced* does not compute. Its arithmetic, and the loops and branches below, append instructions
to the program that is being written. So Python's own loops, classes and conditions cost nothing at run time,
and there are no types to infer. Only numbers and fixed words are written: no name from a model can become code.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeVar

import numpy as np

from dengue_kernels.arrays import Array

T = TypeVar("T")

# Every function gets the lanes' records, scratch rows, and the addresses of some tables.
COMMON_POINTERS = ("%work", "%scratch", "%tables")
ENTRY = "entry"
LANES, HALF_LANES, ROW_BYTES = "#lanes", "#halves", "#bytes"  # They stand for numbers until the text is finished.


@dataclass
class _Body:
    """The text of a function that is being written: its stack slots, and its instructions."""

    stack: list[str] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)


class Program:
    """An LLVM module that is being written."""

    def __init__(self, width: int) -> None:
        self.width, self.scratch_rows = width, 0
        self.definitions: dict[str, None] = {}  # In order, and each once.
        self.bodies: list[_Body] = []
        self._numbers = itertools.count()

    def fresh(self, prefix: str) -> str:
        """Return a name that nothing else in the program has."""
        return f"{prefix}{next(self._numbers)}"

    def text(self) -> str:
        """Return the finished module, as LLVM reads it."""
        text = "\n".join([*self.definitions, f"@scratch_rows = constant i64 {self.scratch_rows}"])
        for word, factor in ((LANES, 1), (HALF_LANES, 2), (ROW_BYTES, 8)):
            text = text.replace(word, str(factor * self.width))
        return text


_PROGRAM: ContextVar[Program] = ContextVar("the program being written")


def current() -> Program:
    """Return the program that this thread is writing."""
    return _PROGRAM.get()


def traced(write_entry: Callable[[], None], width: int) -> str:
    """Return the text of the program with `width` lanes whose entry is written by this function."""
    program = Program(width)
    token = _PROGRAM.set(program)
    try:
        with function(ENTRY):
            write_entry()
    finally:
        _PROGRAM.reset(token)
    return program.text()


@contextlib.contextmanager
def function(name: str, pointers: Sequence[str] = ()) -> Iterator[None]:
    """Write a function, even in the middle of another. Only ENTRY is visible outside the module."""
    program = current()
    body = _Body()
    program.bodies.append(body)
    yield
    program.bodies.pop()
    linkage, kind = ("", "ptr noalias") if name == ENTRY else ("internal ", "ptr")
    listed = ", ".join(f"{kind} {pointer}" for pointer in (*COMMON_POINTERS, *pointers))
    # Unless the frame is aligned, spilled vectors straddle cache lines, which costs up to a third.
    head = f"define {linkage}void @{name}({listed}) noinline nounwind alignstack(64) {{"
    program.definitions["\n".join([head, *body.stack, *body.lines, "ret void", "}"])] = None


def call(name: str, pointers: Sequence[str] = ()) -> None:
    """Write a call of a function of this program. It gets the common pointers, and then these."""
    write(f"call void @{name}({', '.join(f'ptr {pointer}' for pointer in (*COMMON_POINTERS, *pointers))})")


def write(instruction: str) -> None:
    """Append an instruction to the function that is being written."""
    current().bodies[-1].lines.append(instruction)


def assign(instruction: str) -> str:
    """Write an instruction, and return the name of its result."""
    program = current()
    name = program.fresh("%v")
    program.bodies[-1].lines.append(f"{name} = {instruction}")
    return name


def on_stack(kind: str) -> str:
    """Reserve space for a value of an LLVM type on this function's stack, and return the name of its address."""
    program = current()
    name = program.fresh("%s")
    program.bodies[-1].stack.append(f"{name} = alloca {kind}, align 64")
    return name


def _jump(label: str) -> None:
    write(f"br label %{label}")


def _branch(truth: str, otherwise: str) -> None:
    """Write a branch that goes on if `truth` holds, and jumps to the label `otherwise` if not."""
    onward = current().fresh("on")
    write(f"br i1 {truth}, label %{onward}, label %{otherwise}")
    write(f"{onward}:")


@contextlib.contextmanager
def only_if(truth: str) -> Iterator[None]:
    """Write code that runs only if `truth` holds. What is computed inside can leave it only through memory."""
    after = current().fresh("after")
    _branch(truth, after)
    yield
    _jump(after)
    write(f"{after}:")


@dataclass(frozen=True)
class Loop:
    """A loop that is being written."""

    end: str

    def go_on_if(self, truth: str) -> None:
        """Leave the loop at this point unless `truth` holds."""
        _branch(truth, self.end)


@contextlib.contextmanager
def loop() -> Iterator[Loop]:
    """Write a loop, which repeats until a call of `go_on_if` inside it ends it."""
    top, end = current().fresh("top"), current().fresh("end")
    _jump(top)
    write(f"{top}:")
    yield Loop(end)
    _jump(top)
    write(f"{end}:")


@dataclass(frozen=True)
class Counter:
    """A whole number that is known only at run time."""

    name: str

    def __str__(self) -> str:
        return self.name

    def __add__(self, other: Index) -> Counter:
        return Counter(assign(f"add i64 {self}, {other}"))

    def __mul__(self, other: Index) -> Counter:
        return Counter(assign(f"mul i64 {self}, {other}"))

    __radd__, __rmul__ = __add__, __mul__


Index: TypeAlias = "int | Counter"


def count(start: Index, stop: Index, *, unrolled: bool = False) -> Iterator[Any]:
    """Loop like `range`. The body is written once, or once for each number if it is `unrolled`."""
    if unrolled and isinstance(start, int) and isinstance(stop, int):
        yield from range(start, stop)
        return
    place = on_stack("i64")
    write(f"store i64 {start}, ptr {place}")
    with loop() as again:
        index = Counter(assign(f"load i64, ptr {place}"))
        again.go_on_if(assign(f"icmp slt i64 {index}, {stop}"))
        yield index
        write(f"store i64 {index + 1}, ptr {place}")


def cases(choice: Index, options: Sequence[T]) -> Iterator[T]:
    """Write a body for each option. Only the one whose place is `choice` runs."""
    labels, after = [current().fresh("case") for _ in options], current().fresh("after")
    targets = " ".join(f"i64 {place}, label %{label}" for place, label in enumerate(labels))
    write(f"switch i64 {choice}, label %{after} [{targets}]")
    for label, option in zip(labels, options):
        write(f"{label}:")
        yield option
        _jump(after)
    write(f"{after}:")


def constant_array(values: Array) -> str:
    """Put an array into the program, and return the name of its address."""
    name, data = current().fresh("@table"), values.tobytes()
    text = "".join(["\\", data.hex("\\")]) if data else ""
    current().definitions[f'{name} = private constant [{len(data)} x i8] c"{text}", align {values.itemsize}'] = None
    return name


class IndexTable:
    """Whole numbers that are known when the program is written, to be read in unrolled or real loops."""

    def __init__(self, values: Sequence[int] | Array) -> None:
        self._values, self._name = values, ""

    def __getitem__(self, index: Index) -> Index:
        if isinstance(index, int):
            return int(self._values[index])
        if not self._name:
            self._name = constant_array(np.asarray(self._values, np.int32))
        place = assign(f"getelementptr i32, ptr {self._name}, i64 {index}")
        return Counter(assign(f"sext i32 {assign(f'load i32, ptr {place}')} to i64"))
