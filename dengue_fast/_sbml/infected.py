"""Propose the infected states of a model, from its table of flows.

A *siphon* is a set of states that stay 0 once they are all 0. An infection is a least siphon that gains a flow which a
state outside it loses, as I gains beta * S * I from S. Where there is none, as with imported cases or with no state
for the susceptibles, looser rules apply, but only to sets in which one state is named like an infection.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from dengue_fast._language.flows import Flow, flow_table
from dengue_fast._model.spec import ModelSpec
from dengue_fast._structure.alive import closure, inflows
from dengue_fast._structure.sampling import around_states, positive_sizes
from dengue_kernels.symbolic.graph import TIME, Formula, number, substitute
from dengue_kernels.symbolic.system import System

_NAMED_AS_ILL = re.compile(r"(?i:infec|expos|sympt|hospit|latent)|^[EI](_|\d|[a-z]?$)")
_NAMED_AS_WELL = re.compile("(?i)recov|immun|uninf|suscep")
_SAMPLES = 6  # The states at which the rates are tried.
_DECADES = 0.3  # The powers of ten by which those stray from the initial values.
_SWITCHED_ON = 0.5  # The value tried for a parameter that is 0 until an event sets it.
_CANCELLED = 1e-12  # A sum of coefficients is 0 if it is below this share of the largest.
_SAME_AMOUNT = 1e-6  # A gain and a loss that agree to this share are the same people.


class _DrainedState(NamedTuple):
    """A state that loses a flow which a siphon gains."""

    state: str
    same_amount: bool


def propose(model: ModelSpec, changed: Collection[str]) -> list[str]:
    """Return the states that look infected, in the model's order; perhaps none. Events set the `changed` names."""
    switched_on = {name: _SWITCHED_ON for name, value in model.parameters.items() if name in changed and not value}
    network = _ReactionNetwork(model, {**model.parameters, **switched_on})
    siphons = [members for members in network.least_siphons() if not network.never_grows(members)]
    infected = (
        _with_susceptibles(network, siphons)
        or network.those_named_as_ill(list(network.cycles_of_contact()))
        or network.those_named_as_ill(siphons)
    )
    while infected:
        dead_ends = {state for state in model.states if network.is_dead_end(state, infected)}
        if dead_ends <= infected:
            break
        infected |= dead_ends
    return [state for state in model.states if state in infected]


def _with_susceptibles(network: _ReactionNetwork, siphons: list[frozenset[str]]) -> set[str]:
    """Return the states of the siphons that grow at the cost of a state outside them."""
    sources = {members: list(network.sources(members)) for members in siphons}
    candidates = [members for members in siphons if sources[members]]
    # Cells that a virus enters look like an infection of the virus, but for the fact that they make it.
    fed = [
        members for members in candidates if not all(network.needs(each.state, members) for each in sources[members])
    ]
    candidates = [members for members in candidates if members in fed or all(map(members.isdisjoint, fed))]
    suspects = set[str]().union(*candidates)
    infected = {
        state for members in candidates if any(each.same_amount for each in sources[members]) for state in members
    }
    moves_people = bool(infected)
    for members in candidates:
        # Immune cells and predators also grow where others die, but by another amount, and not without those.
        of_others = network.downstream(suspects - members)
        needs_others = all(each.state in of_others for each in sources[members])
        if not needs_others and (not moves_people or any(map(network.named_as_ill, members))):
            infected |= members
    return infected


class _ReactionNetwork:
    """A model's flows at given parameter values. A coefficient that depends on time counts with its mean."""

    def __init__(self, model: ModelSpec, parameters: Mapping[str, float]) -> None:
        self._model, self._states = model, model.states
        values = {name: number(value) for name, value in parameters.items()}
        self._system = System(model.states, tuple(substitute(model.system.rhs, values)), nonnegative=True)
        self._start = model.start(parameters, 1)
        self._samples = around_states(self._system, positive_sizes(self._start), {}, _SAMPLES, _DECADES)
        table = flow_table(self._system)
        self._carriers = {flow: table.carriers(flow.rate) for flow in table.flows}
        # By state and flow: the net coefficient; and the loss alone, since growth of the same form may hide it.
        self._net: dict[str, dict[Flow, float]] = {state: {} for state in self._states}
        self._losses: dict[str, dict[Flow, float]] = {state: {} for state in self._states}
        for state, flows in table.flows_of.items():
            for flow in flows:
                gain, loss = self._mean_gain_and_loss(flow, state)
                if abs(gain - loss) > _CANCELLED * max(abs(gain), abs(loss)):
                    self._net[state][flow] = gain - loss
                if loss > 0 or gain < 0:
                    self._losses[state][flow] = max(loss, 0) - min(gain, 0)

    def _mean_gain_and_loss(self, flow: Flow, state: str) -> tuple[float, float]:
        times = self._samples.times
        values = Formula([flow.gain(state), flow.loss(state)])({TIME.name: times}, times.shape)
        gain, loss = np.nan_to_num(values, posinf=0, neginf=0).mean(axis=(1, 2))
        return float(gain), float(loss)

    def least_siphons(self) -> list[frozenset[str]]:
        """Return the siphons that hold no smaller one.

        There is a search for each state. It lets in every other state that does not lead to that one, those with the
        greatest initial values first. What stays out is a siphon.
        """
        feeding, n = inflows(self._system), len(self._states)
        present = feeding.spread(np.zeros((n, n), bool), self._samples)  # Each column is the search for one state.
        for place in sorted(range(n), key=lambda place: (-abs(self._start[place, 0]), self._states[place])):
            searches = np.flatnonzero(~present[place] & ~present.diagonal())
            if not searches.size:
                continue
            more = feeding.spread(present[:, searches] | (np.arange(n) == place)[:, None], self._samples)
            leads_to_own = more[searches, np.arange(searches.size)]
            present[:, searches] = np.where(leads_to_own, present[:, searches], more)
        found = {frozenset(np.compress(~column, self._states).tolist()) for column in present.T[~present.diagonal()]}
        return [members for members in found if not any(other < members for other in found)]

    def downstream(self, states: set[str]) -> set[str]:
        """Return these states, and those that nothing else leads to."""
        found = set(states)
        while more := {state for state in self._states if state not in found and self.needs(state, found)}:
            found |= more
        return found

    def _gains(self, state: str) -> list[Flow]:
        return [flow for flow, coefficient in self._net[state].items() if coefficient > 0]

    def needs(self, state: str, others: Collection[str]) -> bool:
        """Return whether the state has gains, and none without the others."""
        gains = self._gains(state)
        return bool(gains) and not any(self._carriers[flow].isdisjoint(others) for flow in gains)

    def sources(self, members: frozenset[str]) -> Iterator[_DrainedState]:
        """Yield the states outside `members` that lose what those gain by meeting them."""
        for flow in {flow for state in members for flow in self._gains(state)}:
            if self._carriers[flow].isdisjoint(members):
                continue
            gains = {state: max(self._net[state].get(flow, 0), 0) for state in flow.coefficients}
            gained = sum(gain for state, gain in gains.items() if state in members), sum(gains.values())
            for state in self._carriers[flow] - members:
                if flow in self._losses[state]:
                    lost = self._losses[state][flow], -self._net[state].get(flow, 0)
                    pairs = itertools.product(gained, lost)
                    yield _DrainedState(state, any(math.isclose(*pair, rel_tol=_SAME_AMOUNT) for pair in pairs))

    def cycles_of_contact(self) -> Iterator[frozenset[str]]:
        """Yield each set of states that leads from where people go when they are met, back to those who meet them."""
        states = self._states
        contacts = {
            (source, entered, spreader)
            for entered in states
            for flow in self._gains(entered)
            for source in self._carriers[flow] - {entered}
            for spreader in self._carriers[flow] - {source}
            if flow in self._losses[source]
        }
        susceptible = {source for source, _, _ in contacts if not self.named_as_ill(source)}
        feeders = [
            set[str]().union(*map(self._carriers.__getitem__, self._gains(state))) - susceptible for state in states
        ]
        reaches = closure(np.array([[source in own for source in states] for own in feeders]))
        cycle_of = {
            state: frozenset(itertools.compress(states, row)) for state, row in zip(states, reaches & reaches.T)
        }
        for members in {cycle_of[entered] for _, entered, spreader in contacts if spreader in cycle_of[entered]}:
            if not self.never_grows(members):
                yield members

    def never_grows(self, members: frozenset[str]) -> bool:
        """Return whether their sum can never grow, like that of an enzyme and its complexes."""
        for flow in {flow for state in members for flow in self._gains(state)}:
            coefficients = [self._net[state].get(flow, 0.0) for state in members]
            if math.fsum(coefficients) > _CANCELLED * max(map(abs, coefficients)):
                return False
        return True

    def named_as_ill(self, state: str) -> bool:
        """Return whether the state's name or description is that of an infected class."""
        words = f"{state} {self._model.quantities[state].description}"
        return any(map(_NAMED_AS_ILL.search, (state, words))) and not _NAMED_AS_WELL.search(words)

    def those_named_as_ill(self, sets: list[frozenset[str]]) -> set[str]:
        """Return the states of the sets in which any state is named as ill."""
        return {state for members in sets if any(map(self.named_as_ill, members)) for state in members}

    def is_dead_end(self, state: str, infected: set[str]) -> bool:
        """Return whether it is an infected class that infects nobody. That changes no R0, so the name may decide."""
        losses = [self._carriers[flow] for flow, coefficient in self._net[state].items() if coefficient < 0]
        leaves_by_itself = {state} in losses and not any(each & infected for each in losses)
        return self.named_as_ill(state) and leaves_by_itself and self.needs(state, infected)
