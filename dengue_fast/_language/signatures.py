"""Properties of expressions that hold whatever values their names have.

Two expressions get the same *signature* if sums, products and quotients can turn one into the other, as with
S + I + R and R + S + I. It is the expression's value, modulo a large prime, where each name and each function has a
pseudo-random value (Schwartz 1980). So it is the same in every process, and for every order of a model's entries.
"""

import hashlib
import math
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.scramble import uniform
from dengue_kernels.symbolic.graph import OPERATIONS, Node, walk

T = TypeVar("T")
_PRIME = 2**61 - 1
_ARITHMETIC = ("add", "sub", "mul", "div", "neg")


class CachedFold(Generic[T]):
    """A `graph.fold` that keeps its results, so that asking about many roots costs one pass over what they share."""

    def __init__(self, rule: Callable[[Node, list[T]], T]) -> None:
        self._rule = rule
        self._results: dict[Node, T] = {}

    def __call__(self, root: Node) -> T:
        results = self._results
        if root not in results:
            for node in walk([root], within=lambda node: node not in results):
                results[node] = self._rule(node, [results[arg] for arg in node.args])
        return results[root]


def signature_of_text(text: str) -> int:
    """Return a pseudo-random number that depends on the text alone."""
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "little") % _PRIME


def signatures() -> CachedFold[int]:
    """Return a function from an expression to its signature."""
    return CachedFold(_signature)


def _signature(node: Node, args: list[int]) -> int:
    """Return a node's signature from those of its arguments.

    Arithmetic is done modulo a prime, and any other operation is hashed.
    """
    match node.op:
        case "number" if math.isfinite(node.value):
            numerator, denominator = node.value.as_integer_ratio()
            return int(numerator * pow(denominator, -1, _PRIME) % _PRIME)
        case "add":
            return (args[0] + args[1]) % _PRIME
        case "sub":
            return (args[0] - args[1]) % _PRIME
        case "neg":
            return -args[0] % _PRIME
        case "mul":
            return args[0] * args[1] % _PRIME
        case "div" if args[1]:
            return args[0] * pow(args[1], -1, _PRIME) % _PRIME
        case "min" | "max":
            args = sorted(args)
    return signature_of_text(f"{node.op} {node.name} {node.value!r} {args}")


def generic_values(draws: Array, power: float = 1.0) -> CachedFold[Array]:
    """Return a function from an expression to its values where every name and function is an independent unknown.

    Each unknown is a pseudo-random number between 0 and 1, raised to `power`, with one for each index in `draws`.
    A `where` blends its two cases. So an identity between these values holds on each side of every switch, and at
    all times and parameter values.
    """
    signature = signatures()

    def rule(node: Node, args: list[Array]) -> Array:
        if node.op == "number":
            return np.full(len(draws), node.value)
        if node.op in _ARITHMETIC:
            with np.errstate(all="ignore"):
                return np.asarray(OPERATIONS[node.op](*args))
        if node.op == "where":
            return np.asarray(args[0] * args[1] + (1 - args[0]) * args[2])
        return uniform(signature(node), draws) ** power

    return CachedFold(rule)
