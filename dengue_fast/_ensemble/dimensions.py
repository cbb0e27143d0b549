"""Members are numbered in C order over named dimensions."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from dengue_kernels.arrays import Array


@dataclass(frozen=True)
class Dimensions:
    sizes: dict[str, int]

    def count(self, dims: Collection[str] | None = None) -> int:
        return math.prod(size for dim, size in self.sizes.items() if dims is None or dim in dims)

    def ordered(self, dims: Collection[str]) -> tuple[str, ...]:
        return tuple(dim for dim in self.sizes if dim in dims)

    def places(self, members: Array) -> dict[str, Array]:
        """Each member's index along each dimension."""
        places = {}
        for index, (dim, size) in reversed(list(enumerate(self.sizes.items()))):
            members, places[dim] = np.divmod(members, size) if index else (members, members)
        return places

    def first_of(self, dims: Collection[str], members: Array) -> Array:
        """The first member that agrees with each of these along `dims`."""
        first, places = np.zeros_like(members), self.places(members)
        for dim, size in self.sizes.items():
            first = first * size + (places[dim] if dim in dims else 0)
        return first

    def leaders(self, dims: Collection[str], start: int, stop: int) -> Array | slice:
        """Places in the range of the members that are first along all but `dims`.

        They report a variable that has only `dims`, and between them fill one stretch of it.
        """
        if self.count(dims) == self.count():
            return slice(None)
        members = np.arange(start, stop)
        return np.flatnonzero(self.first_of(dims, members) == members)

    def leaders_before(self, dims: Collection[str], member: int) -> int:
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
