"""Motion along a switch that the flow pushes against from both sides, as in `where(I > c, low, high)`.

There the equations are the one blend of the two sides' that stays on the switch: Filippov (1988), Differential
Equations with Discontinuous Righthand Sides, section 4.

A state at rest on a switch is a *sliding equilibrium*. The blend alone would not make it an isolated root, since it
holds a state at any distance from the switch. So wherever such equilibria are sought or judged, the blend also has a
*pull* back to the switch, which is 0 on it.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from dengue_kernels.symbolic.graph import ONE, ZERO, Node, apply, replaced, total
from dengue_kernels.symbolic.switches import switches
from dengue_kernels.symbolic.system import System

_TANGENT = 1e-9  # A side that pushes away by less than this share of the jump only runs along the switch.
_NEAR_LEVEL = 1e-5  # States count as on a switch within this share of its level,
_NEAR_ZERO = 1e-12  # plus this share of their own size.
_PULL_WIDTH = 1e-3  # Of the states' size: where the level is 0, the distance at which the pull takes one side alone.


@dataclass(frozen=True, eq=False)
class Surface:
    """The states at which the two sides of some comparisons are equal. "Below" is where the gap is negative."""

    sides: tuple[Node, Node]
    truths: Mapping[Node, bool]  # Each comparison, and whether it holds below the surface.
    system: System

    @functools.cached_property
    def gap(self) -> Node:
        return self.sides[0] - self.sides[1]

    def on_side(self, roots: Sequence[Node], *, below: bool) -> list[Node]:
        """Return the expressions as they are on one side of the surface."""
        return replaced(roots, {node: ONE if truth == below else ZERO for node, truth in self.truths.items()})

    def blend(self, roots: Sequence[Node], share: Node) -> list[Node]:
        """Return the expressions with this share of their values below the surface, and the rest of those above."""
        sides = zip(roots, self.on_side(roots, below=True), self.on_side(roots, below=False))
        return [root if below is above else above + share * (below - above) for root, below, above in sides]

    @functools.cached_property
    def rates(self) -> tuple[Node, Node]:
        """The gap's rate of change below the surface, and above it."""
        rate = self.system.rates_of([self.gap])
        return self.on_side(rate, below=True)[0], self.on_side(rate, below=False)[0]

    @functools.cached_property
    def squeeze(self) -> Node:
        """How much faster the gap rises below the surface than above it."""
        return self.rates[0] - self.rates[1]

    @functools.cached_property
    def holds(self) -> Node:
        """The condition that neither side leads away."""
        (below, above), slack = self.rates, self.squeeze * _TANGENT
        return apply("lt", 0, self.squeeze) * apply("le", above, slack) * apply("le", -slack, below)

    @functools.cached_property
    def sliding_share(self) -> Node:
        """The share in the blend that keeps the gap as it is."""
        return -self.rates[1] / self.squeeze

    @functools.cached_property
    def resting_share(self) -> Node:
        """The share in the blend at a sliding equilibrium.

        A jump may act on the gap only through other states, as when prevalence sets off vaccination. Then no share
        keeps the gap as it is, and this is the one that comes nearest to rest, by least squares.
        """
        above = self.on_side(self.system.rhs, below=False)
        nearest = -total(jump * rate for jump, rate in zip(self.jumps, above)) / total(x * x for x in self.jumps)
        return nearest if self.rates[0] is self.rates[1] else apply("where", self.squeeze, self.sliding_share, nearest)

    @functools.cached_property
    def jumps(self) -> list[Node]:
        """How much greater each equation is below the surface than above it."""
        sides = zip(self.on_side(self.system.rhs, below=True), self.on_side(self.system.rhs, below=False))
        return [ZERO if below is above else below - above for below, above in sides]

    @functools.cached_property
    def pull(self) -> Node:
        """What to take from the share, so that the blend leads back to the surface."""
        return self.gap / (_size(self.sides) + _size(self.system.symbols) * _PULL_WIDTH)

    @functools.cached_property
    def resting_anywhere(self) -> System:
        """The blend with its pull, at all states. Its roots lie on the surface.

        They are the sliding equilibria, if the share there is between 0 and 1.
        """
        return replace(self.system, rhs=tuple(self.blend(self.system.rhs, self.resting_share - self.pull)))

    @functools.cached_property
    def projected(self) -> list[Node]:
        """The states, put on the switch by more of one side's flow and less of the other's. That keeps totals."""
        time = -self.gap / self.squeeze
        return [state + jump * time for state, jump in zip(self.system.symbols, self.jumps)]


@functools.lru_cache(maxsize=32)
def all_surfaces(system: System) -> list[Surface]:
    """Return a surface for each two expressions that the equations compare, if either depends on a state that moves."""
    truths: dict[tuple[Node, Node], dict[Node, bool]] = {}
    for switch in switches(system.rhs, system.moving):
        if switch.is_comparison:
            left, right = switch.node.args
            swapped = (right, left) in truths
            truths.setdefault((right, left) if swapped else (left, right), {})[switch.node] = not swapped
    return [Surface(sides, own, system) for sides, own in truths.items()]


def surfaces(system: System) -> list[Surface]:
    """Return the surfaces on which the flow can slide: those where the jump changes the gap's own rate."""
    return [surface for surface in all_surfaces(system) if surface.rates[0] is not surface.rates[1]]


def mixed(roots: Sequence[Node], sliding: Mapping[Surface, Node], *, pulled: bool = False) -> list[Node]:
    """Return the roots, with the blend of both sides on each surface whose condition in `sliding` holds."""
    result = list(roots)
    for surface, slides in sliding.items():
        share = surface.sliding_share - surface.pull if pulled else surface.sliding_share
        blends = surface.blend(roots, apply("min", apply("max", share, 0), 1))
        for index, (root, blend) in enumerate(zip(roots, blends)):
            if blend is not root:
                so_far = result[index]
                result[index] = apply("where", slides, blend if so_far is root else so_far + blend - root, so_far)
    return result


def at_states(system: System, roots: Sequence[Node]) -> list[Node]:
    """Return the roots for states of unknown history, which slide wherever they are on a surface that holds them."""
    return mixed(roots, _sliding_by_distance(system))


@functools.lru_cache(maxsize=32)
def resting(system: System) -> System:
    """Return the system with the blend and its pull near each surface that holds it, and as it is elsewhere."""
    if not surfaces(system):
        return system
    return replace(system, rhs=tuple(mixed(system.rhs, _sliding_by_distance(system), pulled=True)))


def _sliding_by_distance(system: System) -> dict[Surface, Node]:
    """Return for each surface the condition that the states are near it, and that it holds them."""

    def slides(surface: Surface) -> Node:
        width = _size(surface.sides) * _NEAR_LEVEL + _size(system.symbols) * _NEAR_ZERO
        near = apply("le", apply("abs", surface.gap), width)
        return apply("defined", near * surface.holds)  # One side may divide by 0 on the switch.

    return {surface: slides(surface) for surface in surfaces(system)}


def _size(nodes: Sequence[Node]) -> Node:
    return total(apply("abs", node) for node in nodes)
