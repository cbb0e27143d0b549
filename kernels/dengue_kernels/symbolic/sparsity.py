"""A Jacobian in the form that is cheapest to factor, and the order in which to do it."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.symbolic import calculus
from dengue_kernels.symbolic.graph import Node, fold, rebuilt, substitute, symbol, use_counts

_WIDE = 5  # A shared term that reads this many unknowns becomes one itself.
_MANY_USES = 32  # So does a term with this many uses, if it reads more than one unknown.
_MOST_SHARED = 4000  # The plan of an elimination takes memory for the square of the number of unknowns.
_NO_UNKNOWNS: frozenset[str] = frozenset()


def bordered_jacobian(rhs: Sequence[Node], states: Sequence[str]) -> tuple[int, dict[tuple[int, int], Node]]:
    """Return the size of the bordered Jacobian, and its entries that are not 0, by row and column.

    A term that many equations share and that reads many states, such as a total or a force of infection, would fill
    the Jacobian. So it becomes a further unknown z, whose row holds the derivatives of the term. Eliminating
    these unknowns gives back the Jacobian.
    """
    uses = use_counts(rhs)
    uses.subtract(rhs)
    shared: dict[str, Node] = {}  # Each further unknown, in terms of the states and the other such unknowns.
    whole: dict[str, Node] = {}  # The same in terms of the states alone.
    known = set(states)

    def rule(node: Node, args: list[tuple[Node, frozenset[str]]]) -> tuple[Node, frozenset[str]]:
        """Return the node in terms of the unknowns, and those that it reads, or at least _WIDE of them."""
        if not args:
            return node, frozenset({node.name}) if node.name in known else _NO_UNKNOWNS
        new, reads = rebuilt(node, [arg for arg, _ in args]), args[0][1]
        for _, more in args[1:]:
            if more and len(reads) < _WIDE:
                reads = reads | more if reads else more
        fills = (len(reads) >= _WIDE and uses[node] >= 2) or (len(reads) >= 2 and uses[node] >= _MANY_USES)
        if not fills or len(shared) >= _MOST_SHARED:
            return new, reads
        name = f"@shared {len(shared)}"
        shared[name], whole[name] = new, node
        return symbol(name), frozenset({name})

    equations = [node for node, _ in fold(rhs, rule)]
    rows = calculus.gradients([*equations, *shared.values()], [*states, *shared])
    places = [(row, column) for row, entries in enumerate(rows) for column in entries]
    return len(rows), dict(zip(places, substitute([rows[row][column] for row, column in places], whole)))


@dataclass(frozen=True)
class Elimination:
    """Gaussian elimination with pivots on the diagonal, in Markowitz's (1957) order, which keeps the factors sparse."""

    order: list[int]  # The pivots, in the order in which they are used.
    # For each pivot, the columns in which its row has an entry: those of earlier pivots, in the pivots' order,
    lower: list[Array]
    upper: list[Array]  # and those of later ones.
    work: int  # How many products it takes to compute the factors.

    @staticmethod
    def of(size: int, pattern: Collection[tuple[int, int]]) -> Elimination:
        """Plan the elimination of a matrix whose entries outside `pattern` and the diagonal are 0."""
        filled = np.eye(size, dtype=bool)
        filled[tuple(np.array(list(pattern), int).reshape(-1, 2).T)] = True
        # The rows and columns that are still to be eliminated, and their numbers of entries off the diagonal.
        waiting, in_row, in_column = np.ones(size, bool), filled.sum(axis=1) - 1, filled.sum(axis=0) - 1
        order, lower, upper, work = np.zeros(size, int), [], [], 0
        for turn in range(size):
            pivot = order[turn] = np.where(waiting, in_row * in_column, size**2).argmin()
            waiting[pivot] = False
            rows, columns = np.flatnonzero(filled[:, pivot] & waiting), np.flatnonzero(filled[pivot] & waiting)
            lower.append(order[:turn][filled[pivot, order[:turn]]])
            upper.append(columns)
            fill = ~filled[np.ix_(rows, columns)]
            in_row[rows] += fill.sum(axis=1) - 1
            in_column[columns] += fill.sum(axis=0) - 1
            filled[np.ix_(rows, columns)] = True
            work += fill.size
        return Elimination(order.tolist(), lower, upper, work)

    @cached_property
    def columns(self) -> Array:
        """The column of each *slot*, or place for an entry of the factors.

        The diagonal has the first slots. Then come the `lower` and the `upper` entries of each pivot's row.
        """
        return np.concatenate([np.arange(len(self.order)), *self._parts])

    @cached_property
    def starts(self) -> Array:
        """The first slot of the first pivot's lower entries, of its upper ones, of the second's, and so on."""
        return np.cumsum([len(self.order), *map(len, self._parts)])

    @property
    def _parts(self) -> list[Array]:
        return [part for pair in zip(self.lower, self.upper) for part in pair]

    def slots(self, places: Collection[tuple[int, int]]) -> Array:
        """Return the slots of the entries at these rows and columns."""
        size = len(self.order)
        rows = np.concatenate([np.arange(size), np.repeat(self.order, np.diff(self.starts[::2]))])
        table = np.zeros((size, size), np.int32)
        table[rows, self.columns] = np.arange(len(rows))
        return np.asarray(table[tuple(np.array(list(places), int).reshape(-1, 2).T)])


@lru_cache(maxsize=1)  # It is asked for several times while one stepper is written, and may be very large.
def planned_jacobian(rhs: tuple[Node, ...], states: tuple[str, ...]) -> tuple[dict[tuple[int, int], Node], Elimination]:
    """Return the entries of the bordered Jacobian, and the plan for its elimination."""
    size, entries = bordered_jacobian(rhs, states)
    return entries, Elimination.of(size, entries)
