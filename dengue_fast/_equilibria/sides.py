"""The smooth systems on each side of a model's kinks and jumps. Newton's method sees only the side that it is on."""

import dataclasses
import functools
import itertools

from dengue_fast._language.signatures import signatures
from dengue_fast._structure.sampling import draws
from dengue_kernels.symbolic.graph import ZERO, Node, apply, dependents, fold, rewrite, substitute, symbol
from dengue_kernels.symbolic.switches import switches
from dengue_kernels.symbolic.system import System

_MOST_CHOICES = 16  # With more ways to choose the sides, only so many are tried.


@functools.lru_cache(maxsize=64)
def is_plain(system: System) -> bool:
    """Return whether no term has more than two states as factors, or any divisor but a total of states.

    That is mass action and standard incidence. Nothing saturates, so a few starts find the roots.
    """
    of_states, empty = dependents(system.rhs, system.symbols), dict.fromkeys(system.states, ZERO)
    is_total = functools.cache(lambda node: substitute([node], empty)[0] is ZERO)

    def degree(node: Node, inner: list[float]) -> float:
        if node not in of_states or not inner:
            return float(node in of_states)
        if node.op in ("add", "sub", "neg"):
            return max(inner)
        if node.op == "mul":
            return sum(inner)
        if node.op == "div" and (inner[1] == 0 or (inner[1] == 1 and is_total(node.args[1]))):
            return inner[0]
        return float("inf")

    return max(fold(system.rhs, degree)) <= 2


@functools.lru_cache(maxsize=64)
def _side_symbols(system: System) -> dict[Node, Node]:
    """Return a parameter for each kink or comparison that depends on the states. It says which side holds: 0 or 1."""
    nodes = [switch.node for switch in switches(system.rhs, system.symbols) if switch.has_two_sides]
    return {node: symbol(f"@side {index}") for index, node in enumerate(sorted(nodes, key=signatures()))}


@functools.lru_cache(maxsize=64)
def with_fixed_sides(system: System) -> System:
    """Return the smooth system in which parameters say on which side each switch is."""
    sides = _side_symbols(system)

    def rule(node: Node, args: list[Node]) -> Node | None:
        if node not in sides:
            return None
        if node.op in ("lt", "le"):
            return sides[node]
        return apply("where", sides[node], args[0], -args[0] if node.op == "abs" else args[1])

    return dataclasses.replace(system, rhs=tuple(rewrite(system.rhs, rule)))


def side_choices(system: System) -> list[dict[str, float]]:
    """Return sets of values for the parameters of `with_fixed_sides`. There are none if the system has no switch."""
    names = [side.name for side in _side_symbols(system).values()]
    if not names:
        return []
    if 2 ** len(names) <= _MOST_CHOICES:
        rows = list(itertools.product((0.0, 1.0), repeat=len(names)))
    else:
        rows = [(0.0,) * len(names), (1.0,) * len(names), *map(tuple, draws(18, _MOST_CHOICES - 2, len(names)).round())]
    return [dict(zip(names, row)) for row in rows]
