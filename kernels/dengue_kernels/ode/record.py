"""A member's record: the column of numbers that is copied into a lane, and back when the member leaves it."""

from __future__ import annotations

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.vector.rows import Memory, Table

# The statuses of a member.
RUNNING = -1
OK, INACCURATE, NEGATIVE, NONFINITE, STEP_LIMIT, EVENT_PILEUP, CAPTURED, ESCAPED = range(8)
HANDED_OVER = 8  # It goes on in another stepper: with another method, or on another scale.
REGROWN = 9  # See `watchers.depletion`.
STATUS_ROW, TIME_ROW, END_ROW, FRESH_ROW = range(4)  # The first rows of a record, which the scheduler uses.


class Record:
    """The layout of a member's record, which gives each of its rows a name.

    The stepper's parts add rows of their own with `field`, and ask for shared arrays with `table`.
    """

    def __init__(self, states: int) -> None:
        self.states, self.rows = states, 0
        self.places: dict[str, int | slice] = {}
        self.tables: list[str] = []
        self.status = self.field("status")
        self.t = self.field("t")  # The time reached.
        self.t_end = self.field("t_end")
        self.fresh = self.field("fresh")  # 1 in a member that has just entered its lane.
        self.h = self.field("h")  # The length of the next step.
        self.steps = self.field("steps")
        self.lowest = self.field("lowest")  # The least value so far of any state that should not be negative.
        self.stiff = self.field("stiff")  # 1 while it has the stiff method,
        self.scaled = self.field("scaled")  # and how many of its groups are on a log scale, as in `scaling`.
        self.state = self.field("state", states)  # Where they turn non-finite, the last finite ones stay.

    def field(self, name: str, size: int | None = None) -> Memory:
        """Add one named row, or `size` of them, and return the memory through which traced code reaches them."""
        first = self.rows
        self.rows += 1 if size is None else size
        self.places[name] = first if size is None else slice(first, self.rows)
        return Memory("%work", first, self.rows - first)

    def table(self, name: str) -> Table:
        """Declare an array that all members share. `Batch.tables` must hold it under this name at run time."""
        self.tables.append(name)
        return Table(len(self.tables) - 1)

    def finish(self, parameters: int) -> None:
        """Add the rows that the stepper only reads, and that need not be copied back."""
        self.changing_rows = self.rows
        self.tolerance = self.field("tolerance")
        self.max_steps = self.field("max_steps")
        self.longest = self.field("longest")  # The longest that an adaptive step may be.
        self.time_scale = self.field("time_scale")  # Steps may be a tiny share of this, or of t if that is greater.
        self.floor = self.field("floor", self.states)  # Errors are relative to each state, but at least to this.
        self.parameters = self.field("parameters", parameters)


class Batch:
    """The records of many members. Indexing by a field's name gives a view of shape (members,) or (size, members)."""

    def __init__(self, record: Record, members: int) -> None:
        # Rows a power of two apart would all fall in the same cache set.
        self.storage = np.zeros((record.rows, (members // 16 + 1) * 16 + 8))
        self.record, self.members = record, members
        self.tables: dict[str, Array] = {}

    def __getitem__(self, name: str) -> Array:
        return self.storage[self.record.places[name], : self.members]

    def __contains__(self, name: str) -> bool:
        return name in self.record.places

    def __setitem__(self, name: str, values: Array | float) -> None:
        self[name][...] = values

    def offer(self, **fields: Array | float) -> None:
        """Set those of the given fields that this stepper has, and ignore the others."""
        for name, values in fields.items():
            if name in self:
                self[name] = values

    def take(self, members: Array) -> Batch:
        """Return a copy of some members' records, without the tables."""
        some = Batch(self.record, len(members))
        some.storage[:, : some.members] = self.storage[:, members]
        return some

    def put(self, members: Array, other: Batch) -> None:
        """Overwrite some members' records with those of another batch."""
        self.storage[:, members] = other.storage[:, : other.members]
