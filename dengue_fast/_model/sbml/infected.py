"""Propose the infected states of a model, from its equations alone.

An infection is a least set of states that stay 0 once they are all 0, and that gain a term which a state outside
loses, as I gains beta * S * I from S.
"""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from dengue_fast._model.spec import ModelSpec
from dengue_fast._model.structure import spread
from dengue_kernels.arrays import Array
from dengue_kernels.scramble import uniform
from dengue_kernels.symbolic.graph import ONE, Node, fold, names_in, number, substitute

# A sum of products, multiplied out: each product's factors, and its coefficient.
_Terms: TypeAlias = dict[tuple[Node, ...], float]
_MOST_TERMS = 2000  # A product of sums that has more stays whole.
_MOST_FACTORS = 8
_PROBES = 6
_LATEST = 400.0  # Probes are at times up to this, which is past a year in days.
_NAMED_AS_ILL = re.compile(r"(?i:infec|expos|sympt|hospit|latent)|^[EI](_|\d|[a-z]?$)")


def propose(model: ModelSpec) -> list[str]:
    """In the order of states; empty if nothing looks like an infection."""
    flows = _Flows(model)
    candidates = [(members, list(flows.sources(members, members))) for members in flows.least_lasting_zeros()]
    candidates = [(members, sources) for members, sources in candidates if sources and not flows.conserved(members)]
    suspects = {state for members, _ in candidates for state in members}
    infected: set[str] = set()
    for members, sources in candidates:
        # Immune cells grow where infected cells die, but by another amount, and not without those.
        if any(whole or source not in flows.downstream(suspects - members) for source, whole in sources):
            infected |= members
    while infected and (more := {state for state in model.states if flows.is_dead_end(state, infected)} - infected):
        infected |= more
    return [state for state in model.states if state in infected]


class _Flows:
    def __init__(self, model: ModelSpec) -> None:
        self._model, self._states = model, model.states
        values = {name: number(value) for name, value in model.parameters.items()}
        self._terms = dict(zip(self._states, fold(substitute(model.system.rhs, values), _multiplied_out)))
        draws = uniform(8, np.arange((len(self._states) + 1) * _PROBES)).reshape(-1, 1, _PROBES)
        start = abs(model.start(model.parameters, 1))[:, :, None]
        self._y, self._t = (0.5 + draws[1:]) * np.where(start > 0, start, 1e-3 * start.max() or 1), _LATEST * draws[0]

    def _produced(self, present: Array) -> Array:
        """Which states change, for each column of a mask of those that are there."""
        y = present[:, :, None] * self._y
        return np.asarray((abs(self._model.system.slope(y, self._model.parameters, self._t)) > 0).any(axis=2))

    def least_lasting_zeros(self) -> list[set[str]]:
        """For each state, all others are let in that do not lead to it. What stays out is a set that stays 0."""
        own = np.eye(len(self._states), dtype=bool)
        present = spread(np.zeros_like(own), self._produced)
        for place in np.argsort(-self._y[:, 0, 0], kind="stable"):
            more = spread(present | own[:, [place]], self._produced)
            present = np.where(more.diagonal(), present, more)
        sets = {frozenset(np.compress(~column, self._states).tolist()) for column in present.T[~present.diagonal()]}
        return [set(members) for members in sets if not any(other < members for other in sets)]

    def downstream(self, states: set[str]) -> set[str]:
        """These, and those that nothing else leads to."""
        found = set(states)
        while more := {state for state in self._states if state not in found and self._needs(state, found)}:
            found |= more
        return found

    def _gains(self, state: str) -> list[tuple[Node, ...]]:
        return [factors for factors, size in self._terms[state].items() if size > 0]

    def _needs(self, state: str, others: set[str]) -> bool:
        gains = self._gains(state)
        return bool(gains) and all(_carriers(factors) & others for factors in gains)

    def sources(self, members: set[str], spreaders: set[str]) -> Iterator[tuple[str, bool]]:
        """States outside that lose what `members` gain by meeting `spreaders`, and whether it is the same amount."""
        for factors in {factors for state in members for factors in self._gains(state)}:
            carriers = _carriers(factors)
            gained = sum(max(self._terms[state].get(factors, 0), 0) for state in members)
            for source in (carriers & self._terms.keys()) - members - spreaders if carriers & spreaders else ():
                if (lost := -self._terms[source].get(factors, 0)) > 0:
                    yield source, math.isclose(gained, lost, rel_tol=1e-6)

    def conserved(self, members: set[str]) -> bool:
        """Whether they can never grow in sum, like an enzyme and its complexes."""
        together = _sum(*(self._terms[state] for state in members))
        return not any(size > 0 for size in together.values())

    def is_dead_end(self, state: str, infected: set[str]) -> bool:
        """Whether it is an infected class that infects nobody. That changes no R0, so the name may decide."""
        words = f"{state} {self._model.quantities[state].description}"
        named = _NAMED_AS_ILL.search(state) or _NAMED_AS_ILL.search(words)
        leaves = any(
            size < 0 and factors[0].name == state for factors, size in self._terms[state].items() if len(factors) == 1
        )
        return (
            bool(named)
            and not re.search("(?i)recov|immun|uninf|suscep", words)
            and leaves
            and self._needs(state, infected)
        )


def _carriers(factors: tuple[Node, ...]) -> set[str]:
    """The names without which the product is 0."""
    powers = [name for factor in factors if factor.op in ("pow", "sqrt") for name in names_in(factor.args[:1])]
    return {factor.name for factor in factors if factor.op == "symbol"} | set(powers)


def _sum(*parts: _Terms) -> _Terms:
    sizes = defaultdict(list)
    for part in parts:
        for factors, size in part.items():
            sizes[factors].append(size)
    return {factors: sum(each) for factors, each in sizes.items() if abs(sum(each)) > 1e-12 * max(map(abs, each))}


def _product(a: _Terms, b: _Terms) -> _Terms:
    return _sum(*({tuple(sorted(left + right, key=id)): x * y} for left, x in a.items() for right, y in b.items()))


def _multiplied_out(node: Node, args: list[_Terms]) -> _Terms:
    minus = {(): -1.0}
    match node.op:
        case "number":
            return _sum({(): node.value})
        case "add":
            return _sum(*args)
        case "sub":
            return _sum(args[0], _product(minus, args[1]))
        case "neg":
            return _product(minus, args[0])
        case "mul" | "div" if any(len(factors) > _MOST_FACTORS for arg in args for factors in arg):
            pass
        case "mul" if len(args[0]) * len(args[1]) <= _MOST_TERMS:
            return _product(*args)
        case "div":
            inverse = ONE / node.args[1]
            return _product(args[0], {(): inverse.value} if inverse.op == "number" else {(inverse,): 1.0})
        case "where":  # Either case may hold at some time.
            fixed = node.args[0].op == "number"
            return args[1 if node.args[0].value else 2] if fixed else args[2] | args[1]
    return {(node,): 1.0}
