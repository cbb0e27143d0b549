"""The list of switches: every place where some expressions jump or kink."""

from collections.abc import Iterable
from dataclasses import dataclass

from dengue_kernels.symbolic.graph import Node, apply, dependents, walk

_COMPARISONS = ("lt", "le")
_KINKS = ("min", "max", "abs")


@dataclass(frozen=True)
class Switch:
    """A comparison, a test of equality, a `min`, `max` or `abs`, or a `floor`."""

    node: Node

    @property
    def is_comparison(self) -> bool:
        return self.node.op in _COMPARISONS

    @property
    def has_two_sides(self) -> bool:
        """Whether it divides space in two halves. A floor has many steps, and an equality holds almost nowhere."""
        return self.node.op in _COMPARISONS + _KINKS

    @property
    def gap(self) -> Node:
        """The expression whose value decides the side: the difference of two arguments, or the only one."""
        args = self.node.args
        return args[0] - args[1] if len(args) == 2 else args[0]

    @property
    def side(self) -> Node:
        """An expression that is constant on each side, and differs between the sides."""
        return apply("lt", self.gap, 0) if self.node.op in _KINKS else self.node


def switches(roots: Iterable[Node], moved_by: Iterable[Node]) -> list[Switch]:
    """Return the switches under `roots` that depend on any of the symbols `moved_by`, inner ones first."""
    nodes = walk(roots)
    moved = dependents(nodes, moved_by)
    return [Switch(node) for node in nodes if node in moved and node.op in (*_COMPARISONS, *_KINKS, "eq", "floor")]
