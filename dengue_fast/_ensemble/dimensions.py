"""Members are numbered in C order over named dimensions."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from dengue_kernels.arrays import Array


@dataclass(frozen=True)
class Dimensions:
    """The sizes of a sweep's dimensions, in order. The last one changes fastest from member to member."""

    sizes: dict[str, int]

    def count(self, dims: Collection[str] | None = None) -> int:
        """Return the number of combinations along `dims`, or the number of members if none are given."""
        return math.prod(size for dim, size in self.sizes.items() if dims is None or dim in dims)

    def ordered(self, dims: Collection[str]) -> tuple[str, ...]:
        """Return those of the sweep's dimensions that are among `dims`, in the sweep's order."""
        return tuple(dim for dim in self.sizes if dim in dims)

    def places(self, members: Array) -> dict[str, Array]:
        """Return each member's index along each dimension."""
        places = {}
        dims = list(self.sizes)
        for dim in reversed(dims[1:]):
            members, places[dim] = np.divmod(members, self.sizes[dim])
        if dims:
            places[dims[0]] = members
        return places

    def first_of(self, dims: Collection[str], members: Array) -> Array:
        """Return, for each member, the lowest-numbered one that has the same indices along `dims`."""
        first, places = np.zeros_like(members), self.places(members)
        for dim, size in self.sizes.items():
            first = first * size + (places[dim] if dim in dims else 0)
        return first

    def leaders(self, dims: Collection[str], start: int, stop: int) -> Array | slice:
        """Return the positions, among members `start` to `stop`, of those whose index is 0 along all but `dims`.

        A variable that has only `dims` is shared by many members, and these are the ones that report it. Their values
        fill one unbroken stretch of that variable.
        """
        if self.count(dims) == self.count():
            return slice(None)
        members = np.arange(start, stop)
        return np.flatnonzero(self.first_of(dims, members) == members)

    def leaders_before(self, dims: Collection[str], member: int) -> int:
        """Count the members before `member` that `leaders` would pick, without listing them."""
        # One index along the present dimension covers `stride` members, of which `span` are leaders.
        before, stride, span = 0, self.count(), self.count(dims)
        if member >= stride:
            return span
        for dim, size in self.sizes.items():
            stride //= size
            place, member = divmod(member, stride)
            if dim in dims:
                span //= size
                before += place * span
            elif place:
                return before + span
        return before
