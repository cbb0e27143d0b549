"""Propose the infected states of a model, from its equations alone.

An infection is a least set of states that stay 0 once they are all 0, and that gain a term which a state outside
loses, as I gains beta * S * I from S. Where there is none, as with imported cases or with no state for the
susceptibles, looser rules apply, but only to states of which one is named like an infection.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Collection, Iterator

import numpy as np
from scipy.sparse.csgraph import connected_components

from dengue_fast._model.spec import ModelSpec
from dengue_fast._sbml.terms import added, carriers, two_sided
from dengue_fast._structure.structure import spread
from dengue_kernels.arrays import Array
from dengue_kernels.scramble import uniform
from dengue_kernels.symbolic.graph import Node, fold, number, substitute

_TIMES = np.array([[0, 0.37, 3.1, 17, 93, 410]])  # Of the probes, since a rate may be off early or late.
_NAMED_AS_ILL = re.compile(r"(?i:infec|expos|sympt|hospit|latent)|^[EI](_|\d|[a-z]?$)")
_NAMED_AS_WELL = re.compile("(?i)recov|immun|uninf|suscep")


def propose(model: ModelSpec, changed: Collection[str]) -> list[str]:
    """In the order of states; empty if nothing looks like an infection. Events set the `changed` names."""
    switched_on = {name: 0.5 for name, value in model.parameters.items() if name in changed and not value}
    flows = _Flows(model.replaced(parameters={**model.parameters, **switched_on}))
    lasting = [members for members in flows.least_lasting_zeros() if not flows.conserved(members)]
    infected = _with_susceptibles(flows, lasting)
    for looser in (flows.cycles_of_contact(), lasting):
        infected = infected or {
            state for members in looser if any(map(flows.named_as_ill, members)) for state in members
        }
    while infected and (more := {state for state in model.states if flows.is_dead_end(state, infected)} - infected):
        infected |= more
    return [state for state in model.states if state in infected]


def _with_susceptibles(flows: _Flows, lasting: list[set[str]]) -> set[str]:
    """The states of the sets that grow at the cost of a state outside."""
    candidates = [(members, sources) for members in lasting if (sources := list(flows.sources(members)))]
    # Cells that a virus enters look like an infection of the virus, but for the fact that they make it.
    fed = [members for members, sources in candidates if not all(flows.needs(name, members) for name, _ in sources)]
    candidates = [(members, _) for members, _ in candidates if members in fed or all(map(members.isdisjoint, fed))]
    suspects = {state for members, _ in candidates for state in members}
    infected = {state for members, sources in candidates if any(whole for _, whole in sources) for state in members}
    moves_people = bool(infected)
    for members, sources in candidates:
        # Immune cells and predators also grow where others die, but by another amount, and not without those.
        needs_others = all(source in flows.downstream(suspects - members) for source, _ in sources)
        if not needs_others and (not moves_people or any(map(flows.named_as_ill, members))):
            infected |= members
    return infected


class _Flows:
    def __init__(self, model: ModelSpec) -> None:
        self._model, self._states = model, model.states
        values = {name: number(value) for name, value in model.parameters.items()}
        rates = dict(zip(self._states, substitute(model.system.rhs, values)))
        sides = dict(zip(rates, fold(list(rates.values()), two_sided)))
        self._terms = {state: net for state, (net, _, _) in sides.items()}
        self._losses = {state: losses for state, (_, _, losses) in sides.items()}
        draws = uniform(8, np.arange(len(self._states) * _TIMES.size)).reshape(-1, *_TIMES.shape)
        start = abs(model.start(model.parameters, 1))[:, :, None]
        self._y = (0.5 + draws) * np.where(start > 0, start, 1e-3 * start.max() or 1)

    def _produced(self, present: Array) -> Array:
        """Which states change, for each column of a mask of those that are there."""
        y = present[:, :, None] * self._y
        return np.asarray((abs(self._model.system.slope(y, self._model.parameters, _TIMES)) > 0).any(axis=2))

    def least_lasting_zeros(self) -> list[set[str]]:
        """For each state, all others are let in that do not lead to it. What stays out is a set that stays 0."""
        own = np.eye(len(self._states), dtype=bool)
        present = spread(np.zeros_like(own), self._produced)
        for place in np.argsort(-self._y[:, 0, 0], kind="stable"):
            at = np.flatnonzero(~present[place] & ~present.diagonal())
            more = spread(present[:, at] | own[:, [place]], self._produced)
            present[:, at] = np.where(more[at, np.arange(at.size)], present[:, at], more)
        sets = {frozenset(np.compress(~column, self._states).tolist()) for column in present.T[~present.diagonal()]}
        return [set(members) for members in sets if not any(other < members for other in sets)]

    def downstream(self, states: set[str]) -> set[str]:
        """These, and those that nothing else leads to."""
        found = set(states)
        while more := {state for state in self._states if state not in found and self.needs(state, found)}:
            found |= more
        return found

    def _gains(self, state: str) -> list[tuple[Node, ...]]:
        return [factors for factors, size in self._terms[state].items() if size > 0]

    def needs(self, state: str, others: set[str]) -> bool:
        """Whether it has gains, and none without the others."""
        gains = self._gains(state)
        return bool(gains) and all(carriers(factors) & others for factors in gains)

    def sources(self, members: set[str]) -> Iterator[tuple[str, bool]]:
        """States outside that lose what `members` gain by meeting them, and whether it is the same amount."""
        for factors in {factors for state in members for factors in self._gains(state)}:
            present = carriers(factors)
            gained = [sum(max(self._terms[s].get(factors, 0), 0) for s in among) for among in (members, self._states)]
            for source in (present & self._terms.keys()) - members if present & members else ():
                if factors in self._losses[source]:
                    lost = self._losses[source][factors], -self._terms[source].get(factors, 0)
                    yield source, any(math.isclose(*pair, rel_tol=1e-6) for pair in itertools.product(gained, lost))

    def cycles_of_contact(self) -> Iterator[set[str]]:
        """The states on the way from where those who are met go, to those who meet them."""
        states = self._terms.keys()
        contacts = {
            (source, entered, spreader)
            for entered in states
            for factors in self._gains(entered)
            for source in (carriers(factors) & states) - {entered}
            for spreader in (carriers(factors) & states) - {source}
            if factors in self._losses[source]
        }
        met = {source for source, _, _ in contacts if not self.named_as_ill(source)}
        feeders = {state: set().union(*map(carriers, self._gains(state))) - met for state in states}
        leads = np.array([[source in feeders[state] for state in states] for source in states])
        ways = dict(zip(states, connected_components(leads, connection="strong")[1]))
        for label in {ways[entered] for _, entered, spreader in contacts if ways[entered] == ways[spreader]}:
            if not self.conserved(members := {state for state in states if ways[state] == label}):
                yield members

    def conserved(self, members: set[str]) -> bool:
        """Whether they can never grow in sum, like an enzyme and its complexes."""
        together = added(*(self._terms[state] for state in members))
        return not any(size > 0 for size in together.values())

    def named_as_ill(self, state: str) -> bool:
        words = f"{state} {self._model.quantities[state].description}"
        return any(map(_NAMED_AS_ILL.search, (state, words))) and not _NAMED_AS_WELL.search(words)

    def is_dead_end(self, state: str, infected: set[str]) -> bool:
        """Whether it is an infected class that infects nobody. That changes no R0, so the name may decide."""
        losses = [carriers(factors) & self._terms.keys() for factors, size in self._terms[state].items() if size < 0]
        leaves = {state} in losses and not any(each & infected for each in losses)
        return self.named_as_ill(state) and leaves and self.needs(state, infected)
