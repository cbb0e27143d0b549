"""Kinks and jumps in the equations, where Newton's method sees only the side that it is on."""

import dataclasses
import functools
import itertools

from dengue_fast._structure.structure import draws
from dengue_kernels.symbolic.graph import ZERO, Node, apply, dependents, fold, rewrite, substitute, symbol, walk
from dengue_kernels.symbolic.system import System

_MOST_CHOICES = 16  # With more ways to choose the sides, only so many are tried.


@functools.lru_cache(maxsize=64)
def is_plain(system: System) -> bool:
    """Whether no term has more than two states as factors, or any divisor but a total of states.

    That is mass action and standard incidence. Nothing saturates, so a few starts find the roots.
    """
    of_states, empty = dependents(system.rhs, system.symbols), dict.fromkeys(system.states, ZERO)

    def degree(node: Node, inner: list[float]) -> float:
        if node not in of_states or not inner:
            return float(node in of_states)
        if node.op in ("add", "sub", "neg"):
            return max(inner)
        if node.op == "mul":
            return sum(inner)
        if node.op == "div" and (not inner[1] or (inner[1] == 1 and substitute(node.args[1:], empty)[0] is ZERO)):
            return inner[0]
        return float("inf")

    return max(fold(system.rhs, degree)) <= 2


@functools.lru_cache(maxsize=64)
def switches(system: System) -> dict[Node, Node]:
    """Each kink or jump that depends on the states, and a symbol for its side: 0 or 1."""
    of_states = dependents(system.rhs, system.symbols)
    found = [node for node in walk(system.rhs) if node in of_states and node.op in ("lt", "le", "min", "max", "abs")]
    return {node: symbol(f"@side {index}") for index, node in enumerate(found)}


@functools.lru_cache(maxsize=64)
def sided(system: System) -> System:
    """The smooth system in which parameters say on which side each switch is."""
    sides = switches(system)

    def rule(node: Node, args: list[Node]) -> Node | None:
        if node not in sides:
            return None
        if node.op in ("lt", "le"):
            return sides[node]
        return apply("where", sides[node], args[0], -args[0] if node.op == "abs" else args[1])

    return dataclasses.replace(system, rhs=tuple(rewrite(system.rhs, rule)))


def choices(system: System) -> list[dict[str, float]]:
    """Values for the parameters of `sided`."""
    names = [side.name for side in switches(system).values()]
    if 2 ** len(names) <= _MOST_CHOICES:
        rows = list(itertools.product((0.0, 1.0), repeat=len(names))) if names else []
    else:
        rows = [(0.0,) * len(names), (1.0,) * len(names), *map(tuple, draws(18, _MOST_CHOICES - 2, len(names)).round())]
    return [dict(zip(names, row)) for row in rows]
