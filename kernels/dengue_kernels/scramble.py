"""Pseudo-random numbers as a pure function of a key and an index.

The mixer is SplitMix64 (Steele, Lea and Flood 2014). Unlike NumPy's generators, it gives the same numbers in
every release, and from any index at once.
"""

import numpy as np

from dengue_kernels.arrays import Array

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def _mix(x: Array) -> Array:
    """Scramble 64-bit words by the last step of SplitMix64, which maps distinct words to distinct ones."""
    x = (x ^ (x >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> 27)) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> 31)


def bits(key: int | Array, indices: Array) -> Array:
    """Return 64 bits for each index. The key may be an array of uint64 that broadcasts with the indices."""
    keys = key if isinstance(key, np.ndarray) else np.array([key % 2**64], np.uint64)
    return _mix(_mix(keys + _GOLDEN) + (indices.astype(np.uint64) + 1) * _GOLDEN)


def subkey(key: int, index: int) -> int:
    return int(bits(key, np.array([index]))[0])


def to_unit(words: Array) -> Array:
    """Turn 52-bit integers into numbers strictly between 0 and 1."""
    return (words.astype(np.int64) + 0.5) * 2.0**-52


def uniform(key: int | Array, indices: Array) -> Array:
    return to_unit(bits(key, indices) >> 12)
