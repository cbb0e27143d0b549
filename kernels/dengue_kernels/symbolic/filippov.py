"""Motion along a switch that the flow pushes against from both sides, as in `where(I > c, low, high)`.

There the equations are the one mixture of the two sides' that stays on the switch: Filippov (1988), Differential
Equations with Discontinuous Righthand Sides, section 4.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from dengue_kernels.symbolic.graph import ONE, ZERO, Node, apply, dependents, replaced, total, walk
from dengue_kernels.symbolic.system import System

_TANGENT = 1e-9  # A side that pushes away by less than this share of the jump only runs along the switch.
# States count as on a switch within these shares of its level, and of their own size.
_NEAR_LEVEL, _NEAR_ZERO = 1e-5, 1e-12
_PULL_WIDTH = 1e-3  # Of the states' size: where the level is 0, the distance at which the pull takes one side alone.


@dataclass(frozen=True, eq=False)
class Surface:
    """Where the two sides of some comparisons are equal."""

    sides: tuple[Node, Node]
    truths: Mapping[Node, bool]  # Each comparison, and whether it holds where the gap is below 0.
    system: System

    @functools.cached_property
    def gap(self) -> Node:
        return self.sides[0] - self.sides[1]

    def on_side(self, roots: Sequence[Node], *, below: bool) -> list[Node]:
        return replaced(roots, {node: ONE if truth == below else ZERO for node, truth in self.truths.items()})

    @functools.cached_property
    def rates(self) -> tuple[Node, Node]:
        """Of the gap, below and above."""
        rate = self.system.rates_of([self.gap])
        return self.on_side(rate, below=True)[0], self.on_side(rate, below=False)[0]

    @functools.cached_property
    def squeeze(self) -> Node:
        return self.rates[0] - self.rates[1]

    @functools.cached_property
    def holds(self) -> Node:
        """Whether neither side leads away."""
        (below, above), slack = self.rates, self.squeeze * _TANGENT
        return apply("lt", 0, self.squeeze) * apply("le", above, slack) * apply("le", -slack, below)

    @functools.cached_property
    def projected(self) -> list[Node]:
        """The states, put on the switch by more of one side's flow and less of the other's. That keeps totals."""
        system, time = self.system, -self.gap / self.squeeze
        sides = zip(system.symbols, self.on_side(system.rhs, below=True), self.on_side(system.rhs, below=False))
        return [y if below is above else y + (below - above) * time for y, below, above in sides]


@functools.lru_cache(maxsize=32)
def all_surfaces(system: System) -> list[Surface]:
    moving, found = dependents(system.rhs, system.moving), dict[tuple[Node, Node], dict[Node, bool]]()
    for node in walk(system.rhs):
        if node in moving and node.op in ("lt", "le"):
            a, b = node.args
            swapped = (b, a) in found
            found.setdefault((b, a) if swapped else (a, b), {})[node] = not swapped
    return [Surface(sides, truths, system) for sides, truths in found.items()]


def surfaces(system: System) -> list[Surface]:
    """Those across which the flow changes how fast it comes."""
    return [surface for surface in all_surfaces(system) if surface.rates[0] is not surface.rates[1]]


def mixed(
    roots: Sequence[Node], sliding: Mapping[Surface, Node], pull: Callable[[Surface], Node] = lambda _: ZERO
) -> list[Node]:
    """The roots, with the mixture of both sides on each surface whose condition in `sliding` holds."""
    result = list(roots)
    for surface, slides in sliding.items():
        share = apply("min", apply("max", -surface.rates[1] / surface.squeeze - pull(surface), 0), 1)
        sides = zip(roots, surface.on_side(roots, below=True), surface.on_side(roots, below=False))
        for index, (root, below, above) in enumerate(sides):
            if below is not above:
                mixture, so_far = above + share * (below - above), result[index]
                result[index] = apply("where", slides, mixture if so_far is root else so_far + mixture - root, so_far)
    return result


def at_states(system: System, roots: Sequence[Node]) -> list[Node]:
    """The roots for states of unknown history: these slide wherever they are on a surface that holds them."""
    return mixed(roots, _sliding_by_distance(system))


@functools.lru_cache(maxsize=32)
def resting(system: System) -> System:
    """The system with a pull back to each surface on which it slides, so that rest there is an isolated root."""
    if not surfaces(system):
        return system

    def pull(surface: Surface) -> Node:
        return surface.gap / (_size(surface.sides) + _size(system.symbols) * _PULL_WIDTH)

    return replace(system, rhs=tuple(mixed(system.rhs, _sliding_by_distance(system), pull)))


def _sliding_by_distance(system: System) -> dict[Surface, Node]:
    def slides(surface: Surface) -> Node:
        width = _size(surface.sides) * _NEAR_LEVEL + _size(system.symbols) * _NEAR_ZERO
        near = apply("le", apply("abs", surface.gap), width)
        return apply("defined", near * surface.holds)  # One side may divide by 0 on the switch.

    return {surface: slides(surface) for surface in surfaces(system)}


def _size(nodes: Sequence[Node]) -> Node:
    return total(apply("abs", node) for node in nodes)
