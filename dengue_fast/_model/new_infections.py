"""Find the terms for new infections in the equations of the infected states.

A new infection is a gain that multiplies an infected state by an uninfected one, or by what is left of a total
that has no state for its susceptibles, as in beta * I * (1 - I). It is read off the form of the equations, so it
holds at all parameter values. Sums and definitions are opened only as far as it takes to tell terms apart.
"""

from __future__ import annotations

import functools
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from dengue_fast._language.printing import printed
from dengue_fast._language.products import MOST_TERMS, Term, TooManyTerms, summands, vanishes
from dengue_fast._model.scope import Scope
from dengue_kernels.symbolic.graph import ZERO, Formula, Node, apply, names_in, substitute

_AT_MOST = 1 + 1e-9  # A gain is at most the losses that feed it, but for rounding.


class Split(NamedTuple):
    terms: dict[str, str]  # For each infected state, as [infection] would give it.
    notes: list[str]  # Where another split would be as right.


def split_new_infections(scope: Scope, infected: Collection[str], values: Mapping[str, float]) -> Split:
    """`values` are the parameters', and give the signs of factors such as p - 1."""
    try:
        return _Splitter(scope, infected, values).split()
    except (TooManyTerms, RecursionError):
        scope.fail("the equations are too involved to find the new infections in. Give [infection] for 'infected'.")


class _Splitter:
    def __init__(self, scope: Scope, infected: Collection[str], values: Mapping[str, float]) -> None:
        self._scope, self._infected = scope, frozenset(infected)
        self._healthy = frozenset(scope.states) - self._infected
        self._values, self._count = values, 0
        self._bodies = {name: scope.unexpanded(text, name) for name, text in scope.typed_definitions.items()}
        self._expanded = functools.cache(lambda node: substitute([node], scope.definitions)[0])
        self._states = functools.cache(lambda node: scope.states.keys() & names_in([self._expanded(node)]))
        self._needs = functools.cache(lambda node, states: vanishes(self._expanded(node), states))
        # For each state, the summands of its equation as typed, each with the terms that it multiplies out to.
        self._equations = {
            state: [
                (part, [piece for term in self._opened(part) for piece in self._net_growth(state, term)])
                for part in summands(scope.unexpanded(text, state))
            ]
            for state, text in scope.states.items()
        }
        self._terms = {state: [t for _, terms in parts for t in terms] for state, parts in self._equations.items()}
        self._losses = {state: [t for t in terms if self._sign(t) < 0] for state, terms in self._terms.items()}

    def split(self) -> Split:
        infected = [state for state in self._scope.states if state in self._infected]
        gains = [
            (state, term)
            for state in infected
            for term in self._terms[state]
            if self._sign(term) > 0 and self._carriers(term, self._infected)
        ]
        new = {(state, t) for state, t in gains if self._carriers(t, self._healthy) and not self._is_passage(state, t)}
        susceptible = {name for _, term in new for name in self._carriers(term, self._healthy)}
        # What is left of a total is room to grow in, not people to infect, if it limits births.
        births = [t for state in self._healthy for t in self._terms[state] if len(self._shape(t)) > 1 and t.sign > 0]
        room = {factor for term in births for factor in term.above}
        for state, term in gains:
            # So it is too where a state breeds itself, in a total that holds susceptibles.
            crowd = susceptible if state in self._carriers(term, self._infected) else set()
            is_share = any(self._is_remainder(f) and not self._states(f) & crowd and f not in room for f in term.above)
            new |= {(state, term)} if is_share and not self._is_moved(state, term) else set()
            new |= {(state, each) for each in self._multiplied_out(state, term, crowd)}
        others = [
            (state, term)
            for state, term in gains
            if (state, term) not in new and (self._replaces_births(term) or not self._is_moved(state, term))
        ]
        if new:  # A product of two infected states is too small to count in R0.
            others = [(s, t) for s, t in others if sum(self._needs(f, self._infected) for f in t.above) < 2]
        if not (chosen := new or set(others)):
            self._scope.fail(
                f"no term in the equations of {', '.join(infected)} looks like new infections. "
                "List every infected state in 'infected', or give the terms in [infection]."
            )
        terms = {state: printed(self._gathered(state, chosen)) for state in infected}
        return Split(terms, [self._note(others, counted=not new)] if others else [])

    def _note(self, gains: list[tuple[str, Term]], counted: bool) -> str:
        listed = ", ".join(f"{printed(term.size)} in {state}" for state, term in gains[:4]) + ", ..." * (len(gains) > 4)
        return (
            f"What counts as a new infection is a matter of choice here. These gains use up no susceptibles, and are "
            f"{'' if counted else 'not '}counted: {listed}. Another choice changes R0, but not where it crosses 1. "
            "To make one, give [infection] in place of 'infected'."
        )

    def _gathered(self, state: str, chosen: Collection[tuple[str, Term]]) -> Node:
        """The sum of a state's new infections, with each summand as typed if all of it counts."""
        gains = [term for owner, term in chosen if owner == state and len(self._shape(term)) > 1]
        found = ZERO
        for part, terms in self._equations[state]:
            kept = [t for t in terms if (state, t) in chosen or self._is_averted(state, t, gains, len(terms) == 1)]
            # Beside b * S * I, the term b * S * visitors is imported infections.
            imported = [t for t in terms if self._sign(t) > 0 and not self._states(t.size) & self._infected]
            for term in [part] if kept and len(kept) + len(imported) == len(terms) else kept:
                found = found + term.size if term.sign > 0 else found - term.size
        return found

    def _is_averted(self, state: str, loss: Term, gains: list[Term], stands_alone: bool) -> bool:
        """Whether it takes back a share of a gain, as -u * b * S * I does. Deaths from crowding, -c * N * I, do not."""
        alike = [gain for gain in gains if self._shape(gain) == self._shape(loss)] if self._sign(loss) < 0 else []
        if any(loss.beyond(gain) and (stands_alone or self._parameters(gain)) for gain in alike):
            return True
        elsewhere = (t for other, terms in self._terms.items() for t in terms if other != state and t.sign != loss.sign)
        return bool(alike) and any(set(term.factors) == set(loss.factors) for term in elsewhere)

    def _multiplied_out(self, state: str, gain: Term, crowd: set[str]) -> list[Term]:
        """The gain and its losses, if they are a product with what is left of a total: b * V - b * V * I."""
        taken = {loss: {name for f in loss.beyond(gain) for name in self._states(f)} for loss in self._losses[state]}
        states = set().union(*taken.values())
        is_remainder = state in states and not states & crowd and self._parameters(gain)
        return [gain, *filter(taken.get, taken)] if is_remainder else []

    def _net_growth(self, state: str, term: Term) -> list[Term]:
        """(b - g) * I, in the equation of I, is a gain and a loss."""
        rates = [factor for factor in term.above if factor.name != state]
        if term.sign < 0 or len(term.factors) != 2 or len(term.above) != 2 or len(rates) != 1 or self._states(rates[0]):
            return [term]
        own = tuple(pair for pair in term.factors if pair[0].name == state)
        return [Term(part.sign, part.factors + own) for part in summands(self._body(rates[0]))]

    def _shape(self, term: Term) -> tuple[tuple[int, int], ...]:
        """Equal for terms that differ only by a factor without states."""
        return tuple(sorted((id(factor), power) for factor, power in term.factors if self._states(factor)))

    def _carriers(self, term: Term, among: frozenset[str]) -> set[str]:
        """The states, out of `among`, without which the term is 0."""
        return {name for f in term.above if self._needs(f, among) for name in self._states(f) & among}

    def _is_passage(self, state: str, gain: Term) -> bool:
        """Whether uninfected states only speed up a move between infected ones, and lose nothing by it."""
        healthy = self._carriers(gain, self._healthy)
        used_up = any(self._carriers(loss, self._infected) for name in healthy for loss in self._losses[name])
        return not used_up and self._is_moved(state, gain)

    def _is_moved(self, state: str, gain: Term) -> bool:
        """Whether the gain is what other infected states lose, or a share of that."""
        sources = self._carriers(gain, self._infected) - {state}
        rates = self._parameters(gain)
        losses = [
            loss
            for source in sources
            for loss in self._losses[source]
            if self._states(loss.size) >= self._states(gain.size) - sources
            and (not rates or rates & self._parameters(loss))
        ]
        return bool(losses) and self._at_one(gain) <= _AT_MOST * sum(map(self._at_one, losses))

    def _replaces_births(self, gain: Term) -> bool:
        """Whether an uninfected state has the same term as a loss, as in vertical transmission."""
        return any(set(loss.factors) == set(gain.factors) for name in self._healthy for loss in self._losses[name])

    def _parameters(self, term: Term) -> set[str]:
        return self._values.keys() & names_in([self._expanded(term.size)])

    def _at_one(self, term: Term) -> float:
        """Its size where all states are 1."""
        node = self._expanded(term.size)
        return abs(Formula([node]).each({name: self._values.get(name, 1.0) for name in names_in([node])})[0])

    def _sign(self, term: Term) -> int:
        sign = term.sign
        for factor, _ in term.factors:
            node = self._expanded(factor)
            if all(name in self._values for name in names_in([node])) and Formula([node]).each(self._values)[0] < 0:
                sign = -sign
        return sign

    def _is_remainder(self, factor: Node) -> bool:
        """Whether it is a total less some states, of which one is infected: 1 - I, or N - E - I - R."""
        parts = summands(self._body(factor))
        fixed = [part.sign for part in parts if not self._states(part.size)]
        taken = [part.sign for part in parts if self._states(part.size)]
        return fixed == [1] and set(taken) == {-1} and bool(self._states(factor) & self._infected)

    def _body(self, node: Node) -> Node:
        while node.name in self._bodies:
            node = self._bodies[node.name]
        return node

    def _opened(self, term: Term) -> list[Term]:
        """The term multiplied out, until each piece is of one kind."""
        self._count += 1
        if self._count > MOST_TERMS:
            raise TooManyTerms
        for at, (factor, power) in enumerate(term.factors):
            before, after = term.factors[:at], term.factors[at + 1 :]
            parts = self._parts(factor, Term(1, before + after)) if power > 0 and self._states(factor) else []
            if parts:
                pieces = [Term(term.sign * part.sign, before + part.factors + after) for part in parts]
                return [each for piece in pieces for each in self._opened(piece)]
        return [term]

    def _parts(self, factor: Node, rest: Term) -> list[Term]:
        """What to put in place of a factor; nothing, if it is to stay whole."""
        if factor.name in self._bodies and self._bodies[factor.name].op == "symbol":  # Another name for a name.
            return summands(self._bodies[factor.name])
        body = self._body(factor)
        if body.op == "where" and any(map(self._states, body.args[1:])):
            condition, *cases = body.args
            switches = apply("where", condition, 1, 0), apply("where", condition, 0, 1)
            parts = [
                Term(part.sign, ((switch, 1), *part.factors))
                for switch, case in zip(switches, cases)
                for part in summands(case)
            ]
        else:
            parts = summands(body)
        if len(parts) == 1:
            return [] if parts[0].factors == ((factor, 1),) else parts
        only_scales = self._carriers(rest, self._infected) and self._carriers(rest, self._healthy)
        return [] if only_scales or self._is_remainder(factor) or self._are_alike(parts) else parts

    def _are_alike(self, parts: Iterable[Term]) -> bool:
        """Whether they are plain multiples of infected states alone, as in a force of infection."""
        return all(
            part.sign > 0
            and self._carriers(part, self._infected)
            and not any(self._states(f) & self._healthy or self._body(f).op == "sub" for f in part.above)
            for part in parts
        )
