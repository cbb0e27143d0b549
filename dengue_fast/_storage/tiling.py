"""Cut an array into boxes that are also ranges of its flat offsets."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np


class Tiling:
    """Equal boxes, called tiles, of at most `most` entries each, which cover an array of this shape in C order.

    One dimension is cut. A tile is whole along those after it, and one wide along those before it. So a tile is also
    a range of flat offsets. A *row* is the entries that agree along the dimensions before the cut one. Its last tile
    may reach beyond its end.

    >>> Tiling((2, 5, 3), most=10).tile_shape
    (1, 3, 3)
    """

    def __init__(self, shape: Sequence[int], most: int) -> None:
        self.shape = tuple(shape)
        first_whole, whole_size = len(shape), 1  # The dimensions from this one on fit into a tile together.
        while first_whole > 0 and whole_size * shape[first_whole - 1] <= most:
            first_whole -= 1
            whole_size *= shape[first_whole]
        if first_whole == 0:
            length = width = 1
            self.tile_shape = self.shape
        else:
            length = shape[first_whole - 1]
            fewest_tiles = math.ceil(length / max(most // whole_size, 1))
            width = math.ceil(length / fewest_tiles)
            self.tile_shape = (1,) * (first_whole - 1) + (width, *shape[first_whole:])
        self.tile_size = width * whole_size
        self.grid = tuple(math.ceil(size / side) for size, side in zip(self.shape, self.tile_shape))
        self.count = math.prod(self.grid)
        self._row_size = length * whole_size
        self._tiles_in_row = math.ceil(length / width)

    def index_at(self, offset: int) -> int:
        """Return the number of the tile that holds a flat offset."""
        row, within = divmod(offset, self._row_size)
        return row * self._tiles_in_row + within // self.tile_size

    def span(self, index: int) -> tuple[int, int]:
        """Return the start and the stop of a tile's flat offsets."""
        row, place = divmod(index, self._tiles_in_row)
        start = row * self._row_size + place * self.tile_size
        return start, min(start + self.tile_size, (row + 1) * self._row_size)

    def position(self, index: int) -> tuple[int, ...]:
        """Return a tile's place in the grid of tiles."""
        return tuple(int(place) for place in np.unravel_index(index, self.grid))

    def box(self, index: int) -> tuple[slice, ...]:
        """Return the slices that select a tile from the array."""
        sides = zip(self.position(index), self.tile_shape, self.shape)
        return tuple(slice(place * side, min((place + 1) * side, size)) for place, side, size in sides)

    def lengths(self) -> tuple[tuple[int, ...], ...]:
        """Return the tiles' lengths along each dimension, as Dask gives an array's chunks."""
        sides = zip(self.shape, self.tile_shape)
        return tuple(tuple(min(side, size - start) for start in range(0, size, side)) for size, side in sides)
