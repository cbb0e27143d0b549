"""Carry groups of states that can die out together on a logarithmic scale, so that no trough is too deep.

A group's states are x = exp(g) u. With r = sum(x') / sum(x), the equations are g' = r and u' = x' / exp(g) - r u. Then
the u keep their sum, and a trough of any depth is a nearly straight line in g.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from dengue_kernels.arrays import Array
from dengue_kernels.symbolic.graph import ZERO, Formula, Node, apply, dependents, replaced, symbol, total, walk
from dengue_kernels.symbolic.homogeneity import factored
from dengue_kernels.symbolic.system import System

# The groups' own equations see them *lifted* to no more than so many e-folds below their sizes. They are linear
# there to the last bit, and the product of two amounts is still a float.
_GREATEST_DEPTH = 300.0
_MOST_RELATED = 6  # Up to so many groups keep their ratios when they are lifted. More are each lifted alone.
LEAST_SHARE = 1e-150  # A smaller u may underflow in its lifted equation, and has no digits to keep.
_EMPTY = 1e-9  # Of a group's size: the least that its sum counts for, as when it is empty. Any r gives the same x.
_RESTOCKED = 1e12  # An event that multiplies a lifted group by this much has added to it, and not scaled it.


@dataclass(frozen=True)
class Scales:
    """The groups of states that may be carried on a logarithmic scale."""

    groups: tuple[tuple[int, ...], ...] = ()  # The places of the states in each.
    # Whether the other states see the true amounts, even where these underflow. Or else they see the lifted ones,
    # of which a ratio is never 0 / 0, and only the first digits of g matter.
    exact: bool = True
    strains: int = 0  # So many of the first groups may be on a log scale without the rest, which is quicker.

    def first(self, count: int) -> Scales:
        """Return the scales of only the first `count` groups."""
        return replace(self, groups=self.groups[:count])


@dataclass(frozen=True)
class Scaled:
    """A system in scaled coordinates: first the u, which keep the names of the x, and then the g."""

    plain: System
    scales: Scales

    @cached_property
    def logs(self) -> list[Node]:
        """The symbol g of each group."""
        return [symbol(f"@log {index}") for index in range(len(self.scales.groups))]

    @cached_property
    def sizes(self) -> list[Node]:
        """For each group, the hidden parameter that its u sum to."""
        return [symbol(f"@size {index}") for index in range(len(self.scales.groups))]

    @cached_property
    def _lifted_logs(self) -> list[Node]:
        """The g as the groups' own equations see them, raised so that no product of amounts underflows.

        Only wide gaps between the groups' levels are narrowed. So groups that feed or rival each other keep their ratio
        wherever it matters, and no rate that matters depends on how far they are lifted.
        """
        logs = self.logs
        if not 1 < len(logs) <= _MOST_RELATED or not (self.scales.exact or self.ratios_matter):
            return [apply("max", g, -_GREATEST_DEPTH) for g in logs]

        def is_above(one: int, other: int) -> Node:
            return apply("le" if one < other else "lt", logs[other], logs[one])

        places, cuts = range(len(logs)), []
        for own, g in enumerate(logs):
            levels = (apply("where", is_above(other, own), logs[other], 0) for other in places if other != own)
            next_above = functools.reduce(functools.partial(apply, "min"), levels, ZERO)
            cuts.append(apply("max", next_above - g - _GREATEST_DEPTH / len(logs), 0))
        return [
            g + apply("held", cuts[own] + total(is_above(other, own) * cuts[other] for other in places if other != own))
            for own, g in enumerate(logs)
        ]

    @cached_property
    def ratios_matter(self) -> bool:
        """Whether some rate depends on how the groups compare, however small they all are.

        That takes an event, a switch, or a divisor that vanishes with the groups, as where one group feeds another.
        """
        plain, groups = self.plain, self.scales.groups
        if plain.events or not plain.smooth:
            return True
        rates = self._amounts(plain.rhs, self.logs)
        for index, group in enumerate(groups):
            rates += self._amounts([plain.rhs[i] for i in group], self.logs, per=index)
        singular = [node.args[node.op == "div"] for node in walk(rates) if node.op in ("div", "log", "pow", "sqrt")]
        singular = [node for node in singular if node in dependents(singular, self.logs)]
        return any(node is ZERO for node in replaced(singular, {apply("exp", g): ZERO for g in self.logs}))

    def amounts(self, state: Array) -> Array:
        """Return the x as the other states see them, with shape (n, members), from the values of the u and g."""
        return self._amounts_formula(dict(zip(self._names, state)), state.shape[1])

    @cached_property
    def _amounts_formula(self) -> Formula:
        return Formula(self.translated(self.plain.symbols))

    @property
    def _names(self) -> tuple[str, ...]:
        return (*self.plain.states, *(g.name for g in self.logs))

    def _amounts(self, roots: Sequence[Node], logs: Sequence[Node], per: int | None = None) -> list[Node]:
        """Return the roots with x = exp(log) u put in. If `per` names a group, they are divided by its exp(log)."""
        carries = {self.plain.symbols[i]: index for index, group in enumerate(self.scales.groups) for i in group}
        factors, powers = [apply("exp", g) for g in logs], [int(index == per) for index in range(len(logs))]
        return [each.over(powers, factors) for each in factored(roots, carries, factors)]

    def translated(self, roots: Sequence[Node]) -> list[Node]:
        """Return expressions of the x as expressions of the u and g."""
        return self._amounts(roots, self.logs if self.scales.exact else self._lifted_logs)

    @cached_property
    def system(self) -> System:
        """The differential equations of the u and g."""
        plain, u = self.plain, self.plain.symbols
        rhs, rates = self.translated(plain.rhs), []
        for index, (group, size) in enumerate(zip(self.scales.groups, self.sizes)):
            slopes = self._amounts([plain.rhs[i] for i in group], self._lifted_logs, per=index)
            rates.append(total(slopes) / apply("max", total(u[i] for i in group), size * _EMPTY))
            for i, slope in zip(group, slopes):
                rhs[i] = slope - rates[-1] * u[i]
        auxiliary = plain.auxiliary + len(rates)
        return System(self._names, (*rhs, *rates), plain.nonnegative, auxiliary=auxiliary, logarithms=len(rates))

    def after_jump(self, new: Sequence[Node]) -> list[Node]:
        """Return expressions for all the u and g after an event has set the x to `new`."""
        u, lifted = self.plain.symbols, self._amounts(new, self._lifted_logs)
        found = [*new, *self.logs]
        changed = [i for i, (old, value) in enumerate(zip(u, new)) if value is not old]
        for i, value in zip(changed, self.translated([new[i] for i in changed])):
            found[i] = value
        for index, (group, g, size) in enumerate(zip(self.scales.groups, self._lifted_logs, self.sizes)):
            if not set(changed).isdisjoint(group):
                share = total(lifted[i] for i in group) / size
                before = apply("exp", g) * total(u[i] for i in group) / size
                hidden = apply("where", apply("lt", share, before * _RESTOCKED), self.logs[index] - g, 0)
                occupied = apply("lt", 0, share)
                found[len(u) + index] = apply("where", occupied, apply("log", share) + hidden, 0)
                for i in group:
                    found[i] = apply("where", occupied, lifted[i] / share, 0)
        return found
