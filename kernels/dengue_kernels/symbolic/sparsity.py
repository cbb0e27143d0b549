"""A Jacobian in the form that is cheapest to factor, and the order in which to do it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from dengue_kernels.symbolic import calculus
from dengue_kernels.symbolic.graph import Node, apply, fold, substitute, symbol, walk

_WIDE = 5  # A shared term that reads this many unknowns becomes one itself.


def bordered_jacobian(rhs: Sequence[Node], states: Sequence[str]) -> tuple[int, dict[tuple[int, int], Node]]:
    """Return the size of the bordered Jacobian, and its entries that are not 0, by row and column.

    A term that many equations share and that reads many states, such as a total or a force of infection, would fill
    the Jacobian. So it becomes a further unknown z, whose row holds the derivatives of the term. Eliminating
    these unknowns gives back the Jacobian.
    """
    uses = Counter(arg for node in walk(rhs) for arg in node.args)
    shared: dict[str, Node] = {}  # Each further unknown, in terms of the states and the other such unknowns.
    whole: dict[str, Node] = {}  # The same in terms of the states alone.
    known = set(states)

    def rule(node: Node, args: list[tuple[Node, frozenset[str]]]) -> tuple[Node, frozenset[str]]:
        if not args:
            return node, frozenset({node.name} & known)
        new, reads = apply(node.op, *(arg for arg, _ in args)), frozenset().union(*(reads for _, reads in args))
        if len(reads) < _WIDE or uses[node] < 2:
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
    below: list[list[int]]  # For each pivot, the later rows that have an entry in its column.
    beside: list[list[int]]  # For each pivot, the later columns that have an entry in its row.
    slots: dict[tuple[int, int], int]  # A place for each entry of the factors, starting with the diagonal.

    @staticmethod
    def of(size: int, pattern: Collection[tuple[int, int]]) -> Elimination:
        """Plan the elimination of a matrix whose entries outside `pattern` and the diagonal are 0."""
        slots = {(index, index): index for index in range(size)}
        rows: dict[int, set[int]] = {index: set() for index in range(size)}
        columns: dict[int, set[int]] = {index: set() for index in range(size)}

        def add(row: int, column: int) -> None:
            if (row, column) not in slots:
                slots[row, column] = len(slots)
                rows[row].add(column)
                columns[column].add(row)

        for entry in pattern:
            add(*entry)
        order, below, beside = [], [], []
        while rows:
            pivot = min(rows, key=lambda index: len(rows[index]) * len(columns[index]))
            order.append(pivot)
            below.append(sorted(columns.pop(pivot)))
            beside.append(sorted(rows.pop(pivot)))
            for column in beside[-1]:
                columns[column].remove(pivot)
            for row in below[-1]:
                rows[row].remove(pivot)
                for column in beside[-1]:
                    add(row, column)
        return Elimination(order, below, beside, slots)

    @property
    def work(self) -> int:
        """How many products it takes to compute the factors."""
        return sum(len(rows) * len(columns) for rows, columns in zip(self.below, self.beside))
