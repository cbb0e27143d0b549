"""Write a large graph as loops, so that the size of its code does not grow with the size of the model.

The graph is cut into small trees. Equations that repeat over an index give many trees of one shape, and so do the
stretches of a long sum. The code of each shape is written once, as a loop over a table that says where each tree finds
its operands and leaves its result. Trees of one shape that do not need each other's results run in one pass of that
loop. Every operation keeps its operands, so sums are added in the order in which they were written.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from dengue_kernels.symbolic.graph import Node
from dengue_kernels.vector.lanes import Lanes
from dengue_kernels.vector.program import Index, IndexTable, cases, count, current
from dengue_kernels.vector.rows import Memory, NumberTable, load_at, scratch, store_at

Operations: TypeAlias = Mapping[str, Callable[..., Lanes]]

_LARGEST_TREE = 33  # Operations and operands: eight terms of a sum of products. Larger trees have more shapes.
_FEWEST_TO_SHARE = 4  # In a pass over at least so many trees, an operand that they all have is loaded only once.
_NUMBER = "number"  # In place of a pointer's name, for an operand that is a number.


class _Load(NamedTuple):
    """In a shape, the reading of the next operand."""

    base: str  # The pointer from which its row is counted, or _NUMBER.


class _Apply(NamedTuple):
    """In a shape, an operation on the values that were last loaded or computed."""

    op: str
    arguments: int


class _Tree(NamedTuple):
    """Some operations whose intermediate results stay in registers."""

    shape: tuple[_Load | _Apply, ...]  # In postfix order.
    operands: tuple[int, ...]  # For each load, its row, or its place among the numbers.
    level: int  # It needs only the results of trees of lower levels.


class _LoopBody(NamedTuple):
    """All that the code of one loop depends on."""

    shape: tuple[_Load | _Apply, ...]
    target: str  # The pointer from which the rows of the results are counted.
    shared: tuple[bool, ...]  # For each operand, whether all trees of a pass have the same.


def write_loops(
    order: Sequence[Node], results: Sequence[tuple[Node, Memory]], known: Mapping[Node, Memory], operations: Operations
) -> None:
    """Trace loops that carry out the operations in `order`, and store each node of `results` in its row.

    Any other node that they use is a number, or is read from its row in `known`.
    """
    cutter = _TreeCutter(known)
    cutter.cut(order, results)
    bodies: dict[_LoopBody, int] = {}
    # For each pass: its loop, its number of trees, and where its part of the table of offsets starts.
    loops, sizes, starts, offsets = [], [], [0], []
    for (_, target, shape), trees in sorted(cutter.passes.items(), key=lambda item: item[0][0]):
        rows = np.array(trees)  # (trees, 1 + operands), with the result first.
        bases = [target, *(step.base for step in shape if isinstance(step, _Load))]
        rows[:, np.array(bases) != _NUMBER] *= current().width
        shared = (rows == rows[0]).all(axis=0) & (len(rows) >= _FEWEST_TO_SHARE)
        loops.append(bodies.setdefault(_LoopBody(shape, target, tuple(shared[1:].tolist())), len(bodies)))
        sizes.append(len(rows))
        offsets.append(np.concatenate([rows[0, shared], rows[:, ~shared].ravel()]))
        starts.append(starts[-1] + len(offsets[-1]))

    table, numbers = IndexTable(np.concatenate(offsets)), NumberTable(list(cutter.numbers))
    for turn in count(0, len(loops)):
        start, size = IndexTable(starts)[turn], IndexTable(sizes)[turn]
        for body in cases(IndexTable(loops)[turn], list(bodies)):
            _write_pass(body, table, start, size, numbers, operations)


def _write_pass(
    body: _LoopBody, table: IndexTable, start: Index, size: Index, numbers: NumberTable, operations: Operations
) -> None:
    """Trace a loop over `size` trees.

    From `start` on, the table has the offsets of the shared operands. Then, for each tree, it has the offset of the
    result and those of the other operands.
    """

    def load(base: str, place: Index) -> Lanes:
        return numbers[table[place]] if base == _NUMBER else load_at(base, table[place])

    bases = [step.base for step in body.shape if isinstance(step, _Load)]
    shared = [operand for operand, is_shared in enumerate(body.shared) if is_shared]
    own = [operand for operand, is_shared in enumerate(body.shared) if not is_shared]
    loaded = {operand: load(bases[operand], start + place) for place, operand in enumerate(shared)}
    for tree in count(0, size):
        entry = tree * (1 + len(own)) + start + len(shared)
        operands = iter(range(len(bases)))
        stack: list[Lanes] = []
        for step in body.shape:
            if isinstance(step, _Apply):
                stack[-step.arguments :] = [operations[step.op](*stack[-step.arguments :])]
                continue
            operand = next(operands)
            stack.append(loaded[operand] if operand in loaded else load(step.base, entry + (1 + own.index(operand))))
        store_at(body.target, table[entry], stack.pop())


class _TreeCutter:
    """Cuts a graph into trees, and sorts them into passes. A result that another tree needs gets a scratch row."""

    def __init__(self, known: Mapping[Node, Memory]) -> None:
        # By level, target and shape: for each tree, the row of its result and then its operands.
        self.passes: dict[tuple[float, str, tuple[_Load | _Apply, ...]], list[tuple[int, ...]]] = defaultdict(list)
        self.numbers: dict[float, int] = {}  # The place of each.
        self._known = known
        self._stored: dict[Node, _Tree] = {}  # For each node with several uses, the tree that only loads it.
        self._growing: dict[Node, _Tree] = {}  # The trees of nodes whose one use is still to come.

    def cut(self, order: Sequence[Node], results: Sequence[tuple[Node, Memory]]) -> None:
        """Cut the graph into trees at the nodes that are used more than once, and sort the trees into passes."""
        uses = Counter(arg for node in order for arg in node.args)
        uses.update(node for node, _ in results)
        for node in order:
            tree = self._joined(node.op, [self._tree_of(arg) for arg in node.args])
            if uses[node] == 1:
                self._growing[node] = tree
            else:
                self._stored[node] = self._in_scratch(tree)
        for node, row in results:  # Nothing needs these, so all can go last, in the fewest passes.
            tree = self._tree_of(node)
            self.passes[np.inf, row.base, tree.shape].append((row.first, *tree.operands))

    def _tree_of(self, node: Node) -> _Tree:
        """Return the tree that gives a node's value: its own operations, or a load from where the value is kept."""
        if node in self._growing:
            return self._growing.pop(node)
        if node in self._stored:
            return self._stored[node]
        if node in self._known:
            row = self._known[node]
            return _Tree((_Load(row.base),), (row.first,), 0)
        return _Tree((_Load(_NUMBER),), (self.numbers.setdefault(node.value, len(self.numbers)),), 0)

    def _joined(self, op: str, branches: list[_Tree]) -> _Tree:
        """Return the tree of an operation. While it would be too large, its largest branch is computed apart."""
        sizes = [len(branch.shape) for branch in branches]
        while sum(sizes) >= _LARGEST_TREE:
            largest = sizes.index(max(sizes))
            branches[largest], sizes[largest] = self._in_scratch(branches[largest]), 1
        shape, operands, level = branches[0]
        for branch in branches[1:]:
            shape, operands, level = shape + branch.shape, operands + branch.operands, max(level, branch.level)
        return _Tree((*shape, _Apply(op, len(branches))), operands, level)

    def _in_scratch(self, tree: _Tree) -> _Tree:
        """Have the tree computed into a new scratch row, and return the tree that loads that row."""
        row = scratch(1)
        self.passes[tree.level, row.base, tree.shape].append((row.first, *tree.operands))
        return _Tree((_Load(row.base),), (row.first,), tree.level + 1)
