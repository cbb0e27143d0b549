"""Traced rows of lanes, such as the states of the members, and tables that each lane reads at its own place.

Work on a few rows is written out in full, so that they can stay in registers. Work on many becomes a loop, so
that the time to compile it does not grow with their number.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from dengue_kernels.vector.lanes import FLOATS, TRUTHS, Lanes, Mask, Number, intrinsic, lanes, select
from dengue_kernels.vector.program import (
    LANES,
    ROW_BYTES,
    Counter,
    Index,
    assign,
    constant_array,
    count,
    current,
    loop,
    on_stack,
    write,
)

FEW_ROWS = 20


@dataclass(frozen=True, slots=True)
class Memory:
    """Rows that can be changed, and that outlive a branch or a loop."""

    base: str  # The name of the pointer from which rows are counted.
    first: int
    size: int

    def __len__(self) -> int:
        return self.size

    def __iter__(self) -> Iterator[Lanes]:
        return (self[row] for row in range(self.size))

    def address(self, row: Index = 0) -> str:
        """Return the name of a pointer to a row."""
        return assign(f"getelementptr inbounds {FLOATS}, ptr {self.base}, i64 {row + self.first}")

    def __getitem__(self, row: Index) -> Lanes:
        return Lanes(assign(f"load {FLOATS}, ptr {self.address(row)}, align {ROW_BYTES}"))

    def __setitem__(self, row: Index, value: Number) -> None:
        write(f"store {FLOATS} {lanes(value).name}, ptr {self.address(row)}, align {ROW_BYTES}")

    def part(self, first: int, size: int = 1) -> Memory:
        """Return a view of `size` rows, from `first` on."""
        return Memory(self.base, self.first + first, size)

    def get(self) -> Lanes:
        """Return the value of a memory that has one row."""
        return self[0]

    def set(self, value: Number, where: Mask | None = None) -> None:
        """Set a memory that has one row, in all lanes or only in those of `where`."""
        self[0] = value if where is None else select(where, value, self[0])

    def fill(self, values: Rows, where: Mask | None = None) -> None:
        """Copy rows in, in all lanes or only in those of `where`."""
        for row in each_row(self.size):
            self[row] = values[row] if where is None else select(where, values[row], self[row])


Rows: TypeAlias = Any  # Memory, or a list of at most FEW_ROWS Lanes.


def load_at(base: str, offset: Index) -> Lanes:
    """Return the row that starts `offset` floats after the pointer `base`. This needs no multiplication at run time."""
    return Lanes(assign(f"load {FLOATS}, ptr {_float_address(base, offset)}, align {ROW_BYTES}"))


def store_at(base: str, offset: Index, value: Lanes) -> None:
    """Set the row that starts `offset` floats after the pointer `base`."""
    write(f"store {FLOATS} {value.name}, ptr {_float_address(base, offset)}, align {ROW_BYTES}")


def _float_address(base: str, offset: Index) -> str:
    return assign(f"getelementptr inbounds double, ptr {base}, i64 {offset}")


class NumberTable:
    """Floats that are known when the program is written. Indexing repeats one of them in every lane."""

    def __init__(self, values: Sequence[float]) -> None:
        self._name = constant_array(np.array(values, float))

    def __getitem__(self, place: Index) -> Lanes:
        value = assign(f"load double, ptr {_float_address(self._name, place)}")
        first = assign(f"insertelement {FLOATS} poison, double {value}, i32 0")
        return Lanes(assign(f"shufflevector {FLOATS} {first}, {FLOATS} poison, <{LANES} x i32> zeroinitializer"))


def each_row(size: int) -> Iterator[Any]:
    """Loop over so many rows. The loop is written out if they are few."""
    return count(0, size, unrolled=size <= FEW_ROWS)


def scratch(size: int) -> Memory:
    """Return new rows that all of a program's functions see, and that last from one call to the next."""
    program = current()
    program.scratch_rows += size
    return Memory("%scratch", program.scratch_rows - size, size)


def local(size: int, *, unrolled: bool = False) -> Memory:
    """Return new rows for this function.

    If they are few or `unrolled`, they go on the stack, from where LLVM lifts them to registers.
    """
    return Memory(on_stack(f"[{size} x {FLOATS}]"), 0, size) if unrolled or size <= FEW_ROWS else scratch(size)


def variable(value: Number) -> Memory:
    """Return one new row, with this first value."""
    cell = local(1)
    cell.set(value)
    return cell


def stored(values: Rows) -> Memory:
    """Return the rows in memory, where they can be indexed at run time."""
    if isinstance(values, Memory):
        return values
    memory = local(len(values))
    for row, value in enumerate(values):
        memory[row] = value
    return memory


def some_rows(values: Rows, size: int) -> Rows:
    """Return the first `size` rows."""
    return values.part(0, size) if isinstance(values, Memory) else values[:size]


def rowwise(rule: Callable[..., Lanes], *operands: Rows) -> Rows:
    """Return the results of applying the rule to the first row of each operand, to the second, and so on."""
    size = len(operands[0])
    result: Rows = [None] * size if size <= FEW_ROWS else scratch(size)
    for row in each_row(size):
        result[row] = rule(*(operand[row] for operand in operands))
    return result


def over_rows(rule: Callable[..., Lanes], start: Number, *operands: Rows) -> Lanes:
    """Reduce rows to one value. The rule gets what it last returned, and the next row of each operand."""
    result = variable(start)
    for row in each_row(len(operands[0])):
        result.set(rule(result.get(), *(operand[row] for operand in operands)))
    return result.get()


def combine(base: Rows, weights: Sequence[Number], terms: Sequence[Rows]) -> Rows:
    """Return base + weights[0] * terms[0] + ... Each row is finished before the next, which takes few registers."""

    def rule(total: Lanes, *values: Lanes) -> Lanes:
        for weight, value in zip(weights, values):
            total = intrinsic("fmuladd", weight, value, total)
        return total

    return rowwise(rule, base, *terms)


@dataclass(frozen=True)
class Table:
    """An array of float64 that is handed to the program at each run."""

    slot: int

    def _start(self) -> str:
        """Return the name of a pointer to the first entry."""
        return assign(f"load ptr, ptr {assign(f'getelementptr ptr, ptr %tables, i64 {self.slot}')}")

    def number(self, place: int) -> Counter:
        """Return one entry as a whole number."""
        address = assign(f"getelementptr double, ptr {self._start()}, i64 {place}")
        return Counter(assign(f"fptosi double {assign(f'load double, ptr {address}')} to i64"))

    def at(self, places: Lanes) -> Places:
        """Return a view of the table from each lane's place, which must lie in it even if the lane is idle."""
        start, found = self._start(), []
        for lane in range(current().width):
            place = assign(f"fptosi double {assign(f'extractelement {FLOATS} {places.name}, i32 {lane}')} to i64")
            found.append(assign(f"getelementptr double, ptr {start}, i64 {place}"))
        return Places(found)

    def write(self, values: Memory, places: Memory, stride: Index, where: Mask) -> None:
        """For each lane in the mask, write its first row at its place, its second `stride` further on, and so on."""
        start = self._start()
        for lane in _lanes_in(where):
            first = assign(f"fptosi double {_element(places, 0, lane)} to i64")
            for row in each_row(len(values)):
                address = assign(f"getelementptr double, ptr {start}, i64 {Counter(first) + stride * row}")
                write(f"store double {_element(values, row, lane)}, ptr {address}")


def _element(memory: Memory, row: Index, lane: Counter) -> str:
    """Load one lane of one row, and return the name of that number."""
    return assign(f"load double, ptr {assign(f'getelementptr double, ptr {memory.address(row)}, i64 {lane}')}")


def _lanes_in(mask: Mask) -> Iterator[Counter]:
    """Loop over the lanes in which the mask holds."""
    current().definitions["declare i64 @llvm.cttz.i64(i64, i1)"] = None
    left = on_stack("i64")
    bits = assign(f"zext i{LANES} {assign(f'bitcast {TRUTHS} {mask.name} to i{LANES}')} to i64")
    write(f"store i64 {bits}, ptr {left}")
    with loop() as again:
        bits = assign(f"load i64, ptr {left}")
        again.go_on_if(assign(f"icmp ne i64 {bits}, 0"))
        yield Counter(assign(f"call i64 @llvm.cttz.i64(i64 {bits}, i1 true)"))
        write(f"store i64 {assign(f'and i64 {bits}, {Counter(bits) + -1}')}, ptr {left}")


@dataclass(frozen=True)
class Places:
    """A place in a table for each lane. Indexing by an offset gathers the entries that far from each place."""

    addresses: list[str]

    def __getitem__(self, offset: Index) -> Lanes:
        vector = "poison"
        for lane, address in enumerate(self.addresses):
            value = assign(f"load double, ptr {assign(f'getelementptr double, ptr {address}, i64 {offset}')}")
            vector = assign(f"insertelement {FLOATS} {vector}, double {value}, i32 {lane}")
        return Lanes(vector)
