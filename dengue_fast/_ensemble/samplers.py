"""Points in the unit cube as a function of their index, so that any chunk can make its own."""

import functools
from pathlib import Path

import numpy as np
import scipy

from dengue_kernels.arrays import Array
from dengue_kernels.scramble import bits, subkey, to_unit, uniform

_BITS = 52  # Of a coordinate, which a double then holds exactly.
_TABLE_BITS = 11  # So many bits of an index are looked up at once.


def unit_points(method: str, key: int, dimensions: int, count: int, indices: Array) -> Array:
    """Return some points of a design of `count`, strictly between 0 and 1, with shape (dimensions, indices).

    `method` is "sobol", "lhs" (a Latin hypercube) or "random", and `key` is the seed.
    """
    keys = [subkey(key, dimension) for dimension in range(dimensions)]
    if method == "sobol":
        rows = sobol(keys, count, indices)
    elif method == "lhs":
        rows = [np.minimum((_shuffled(k, count, indices) + uniform(k, indices)) / count, 1 - 2**-53) for k in keys]
    else:
        rows = [uniform(k, indices) for k in keys]
    return np.array(rows).reshape(dimensions, len(indices))


def sobol(keys: list[int] | list[None], count: int, indices: Array) -> list[Array]:
    """Return these points of Sobol's sequence, in Gray-code order. Each key scrambles a dimension; None does not."""
    gray = indices ^ (indices >> 1)
    shifts = range(0, max(count - 1, 1).bit_length(), _TABLE_BITS)
    digits = [(gray >> shift) & (2**_TABLE_BITS - 1) for shift in shifts]
    return [
        to_unit(functools.reduce(np.bitwise_xor, (_table(dimension, key, s)[d] for s, d in zip(shifts, digits))))
        for dimension, key in enumerate(keys)
    ]


@functools.cache
def _seeds() -> tuple[Array, Array]:
    """Load the polynomials and first direction numbers of Joe and Kuo (2008), from the copy that SciPy ships."""
    with np.load(Path(scipy.__file__).parent / "stats" / "_sobol_direction_numbers.npz") as file:
        return file["poly"], file["vinit"]


def _directions(dimension: int) -> list[int]:
    """Return one dimension's direction numbers, as integers of _BITS bits, by the recurrence of its polynomial."""
    m = [1] * _BITS
    if dimension:
        polynomial = int(_seeds()[0][dimension])
        degree = polynomial.bit_length() - 1
        m = _seeds()[1][dimension, :degree].tolist()
        while len(m) < _BITS:
            taps = [m[-k] << k for k in range(1, degree + 1) if polynomial >> (degree - k) & 1]
            m.append(functools.reduce(int.__xor__, taps, m[-degree]))
    return [value << (_BITS - 1 - k) for k, value in enumerate(m)]


@functools.lru_cache(maxsize=2048)
def _table(dimension: int, key: int | None, shift: int) -> Array:
    """Return what each value of the Gray code's _TABLE_BITS bits from `shift` on adds to a point, by exclusive or."""
    directions = np.array(_directions(dimension)[shift : shift + _TABLE_BITS], np.uint64)
    table: Array = np.zeros(1, np.uint64)
    if key is not None:  # Matoušek's linear scramble, and a digital shift.
        places = np.arange(_BITS, dtype=np.uint64)
        words, own = bits(key, np.arange(_BITS + 1)) >> 12, np.uint64(1) << places
        columns = own | (words[:-1] & (own - 1))
        directions = np.bitwise_xor.reduce((directions[:, None] >> places & 1) * columns, axis=1)
        table = table if shift else words[-1:]
    for direction in directions:
        table = np.concatenate([table, table ^ direction])
    return table


def _shuffled(key: int, count: int, indices: Array) -> Array:
    """Return where a random permutation of range(count) takes these indices, without making all of it.

    A Feistel network permutes a power of 4, and is applied again to values that land at or above `count`.
    """
    half = max((count - 1).bit_length() + 1, 4) // 2
    mask, values, outside = np.uint64(2**half - 1), indices.astype(np.uint64), np.arange(len(indices))
    keys = [subkey(~key, turn) for turn in range(6)]
    while outside.size:
        left: Array = values[outside] >> half
        right: Array = values[outside] & mask
        for turn in keys:
            left, right = right, left ^ (bits(turn, right) & mask)
        values[outside] = left << half | right
        outside = outside[values[outside] >= count]
    return values.astype(np.int64)
