"""Find the terms for new infections in the equations of the infected states.

A new infection is a gain that multiplies an infected state by an uninfected one, or by what is left of a total
that has no state for its susceptibles, as in beta * I * (1 - I). It is read from the table of flows, so it holds at
all parameter values. The terms are to be shown in the model's own names, so here sums and definitions are opened only
as far as it takes to tell terms apart.
"""

from __future__ import annotations

import functools
import gc
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from dengue_fast._language.flows import FlowTable
from dengue_fast._language.indices import listed_names
from dengue_fast._language.printing import printed
from dengue_fast._language.signatures import CachedFold
from dengue_fast._language.terms import (
    MOST_TERMS,
    Term,
    TooManyTerms,
    multiplied_out,
    sum_of,
    summands,
    summands_of_cases,
)
from dengue_fast._model.scope import Scope
from dengue_kernels.symbolic.graph import OPERATIONS, ZERO, Node, names_in, number, rebuilt

T = TypeVar("T")
_MOVED_SLACK = 1 + 1e-9  # A gain that is only moved is at most the losses that feed it, but for rounding.
_MOST_TERMS_IN_ALL = 4 * MOST_TERMS
_MANY_PARAMETERS = 50_000
_MOST_LISTED = 4  # Of the doubtful terms, in a note.


class NewInfections(NamedTuple):
    """The terms for new infections that were found, with notes on those that are in doubt."""

    terms: dict[str, Node]  # For each infected state, with definitions still as names.
    notes: list[str]  # Where another choice would be as right.


def split_new_infections(scope: Scope, infected: Collection[str], values: Mapping[str, float]) -> NewInfections:
    """Return each infected state's new infections. The parameters' `values` give the signs of factors like p - 1."""
    try:
        return _InfectionFinder(_TypedFlows(scope, infected, values), scope).new_infections()
    except (TooManyTerms, RecursionError):
        scope.fail("the equations are too involved to find the new infections in. Give [infection] for 'infected'.")
    finally:
        if len(values) > _MANY_PARAMETERS:
            gc.collect()  # The tables refer to themselves, so they would outlast their use, and they are large.


class _TypedFlows:
    """The flows of the equations as they were typed, in which a definition is still a name."""

    def __init__(self, scope: Scope, infected: Collection[str], values: Mapping[str, float]) -> None:
        self.infected = frozenset(infected)
        self.uninfected = frozenset(scope.states) - self.infected
        self.table = FlowTable(list(scope.states), scope.definitions)
        self._values, self._definitions = values, scope.definitions
        self._bodies = {name: scope.unexpanded(text, name) for name, text in scope.typed_definitions.items()}
        self._is_constant = self._through_definitions(self._is_constant_rule)
        self._names_typed = functools.cache(lambda node: frozenset(names_in([node])))
        self._value_at_one = self._through_definitions(self._value_at_one_rule)
        self._without = {
            among: self._through_definitions(functools.partial(_without_rule, among))
            for among in (self.infected, self.uninfected)
        }
        self._carriers_of_factor = functools.cache(self._find_carriers)
        self._parts_of_factor = functools.cache(self._find_parts)
        self.is_remainder = functools.cache(self._is_remainder)

        # For each state, the summands of its equation as typed, each with the terms that it multiplies out to.
        self.summands: dict[str, list[tuple[Term, list[Term]]]] = {}
        self.terms: dict[str, list[Term]] = {}
        count = 0
        for state, text in scope.states.items():
            self.summands[state] = [
                (part, self._terms_of(state, part)) for part in summands(scope.unexpanded(text, state))
            ]
            self.terms[state] = [term for _, terms in self.summands[state] for term in terms]
            count += len(self.terms[state])
            if count > _MOST_TERMS_IN_ALL:
                raise TooManyTerms
            for term in self.terms[state]:
                self.table.add(state, term)
        self.losses = {state: [term for term in terms if self.sign(term) < 0] for state, terms in self.terms.items()}

    def states_in(self, term: Term) -> frozenset[str]:
        return self.table.states_in(*(factor for factor, _ in term.factors))

    def has_parameters(self, term: Term) -> bool:
        return any(name in self._values for names in self._names_read(term) for name in names)

    def share_a_parameter(self, gain: Term, loss: Term) -> bool:
        """Return whether some parameter is in both. A gain may read a whole matrix, so its own are not gathered."""
        of_loss = {name for names in self._names_read(loss) for name in names if name in self._values}
        return any(not of_loss.isdisjoint(names) for names in self._names_read(gain))

    def _names_read(self, term: Term) -> Iterator[frozenset[str]]:
        """Yield the names in each factor of the term, and in each definition that those lead to."""
        waiting, seen = [factor for factor, _ in term.factors], set[str]()
        while waiting:
            names = self._names_typed(waiting.pop())
            yield names
            definitions = (self._bodies.keys() & names) - seen
            seen |= definitions
            waiting += [self._bodies[name] for name in definitions]

    def is_product_of_states(self, term: Term) -> bool:
        """Return whether more than one of the term's factors depends on states."""
        return len(self.table.split(term)[1].factors) > 1

    def needs(self, factor: Node, among: frozenset[str]) -> bool:
        """Return whether the factor is 0 without the states `among`, which are the infected or the uninfected."""
        return self._without[among](factor) is ZERO

    def carriers(self, term: Term, among: frozenset[str]) -> frozenset[str]:
        """Return the states out of `among` that stand in factors which are 0 without them."""
        return frozenset[str]().union(*(self._carriers_of_factor(factor, among) for factor in term.numerator))

    def sign(self, term: Term) -> int:
        """Return the term's sign at the model's own parameter values."""
        constants = [factor for factor, _ in self.table.split(term)[0].factors if self._is_constant(factor)]
        return term.sign * math.prod(-1 if self._value_at_one(factor) < 0 else 1 for factor in constants)

    def size_at_one(self, term: Term) -> float:
        """Return the term's size where all states are 1."""
        return abs(self._value_at_one(term.size))

    def equal_terms(self, term: Term) -> list[tuple[str, Term]]:
        """Return the coefficient of each term that has the same factors as this one, with the state that has it."""
        factors = set(self.table.split(term)[0].factors)
        in_flow = self.table.flow_of(term).coefficients.items()
        return [(state, other) for state, others in in_flow for other in others if set(other.factors) == factors]

    def _through_definitions(self, rule: Callable[[Node, list[T]], T]) -> CachedFold[T]:
        """Return a fold that takes the name of a definition for its expression."""

        def expanding(node: Node, args: list[T]) -> T:
            return result(self._definitions[node.name]) if node.name in self._definitions else rule(node, args)

        result = CachedFold(expanding)
        return result

    def _is_constant_rule(self, node: Node, args: list[bool]) -> bool:
        """Decide whether an expression holds only numbers and parameters."""
        return node.name in self._values if node.op == "symbol" else all(args)

    def _value_at_one_rule(self, node: Node, args: list[float]) -> float:
        """Evaluate with the model's parameters, and with 1 for every other name."""
        if not args:
            return self._values.get(node.name, 1.0) if node.op == "symbol" else node.value
        with np.errstate(all="ignore"):
            return float(OPERATIONS[node.op](*map(np.float64, args)))

    def _find_carriers(self, factor: Node, among: frozenset[str]) -> frozenset[str]:
        return self.table.states_in(factor) & among if self.needs(factor, among) else frozenset()

    def _is_remainder(self, factor: Node) -> bool:
        """Return whether the factor is a total less some states, of which one is infected: 1 - I, or N - E - I - R."""
        parts = summands(self._body(factor))
        fixed = [part.sign for part in parts if not self.states_in(part)]
        taken = [part.sign for part in parts if self.states_in(part)]
        return fixed == [1] and set(taken) == {-1} and not self.table.states_in(factor).isdisjoint(self.infected)

    def _body(self, node: Node) -> Node:
        """Return what a definition's name stands for, or the node itself if it is none."""
        while node.name in self._bodies:
            node = self._bodies[node.name]
        return node

    def _terms_of(self, state: str, summand: Term) -> list[Term]:
        """Return a summand of the state's equation multiplied out, until each piece is of one kind."""
        return [piece for term in multiplied_out(summand, self._parts) for piece in self._net_growth(state, term)]

    def _net_growth(self, state: str, term: Term) -> list[Term]:
        """Split (b - g) * I, in the equation of I, into a gain and a loss. Any other term stays as it is."""
        others = [factor for factor in term.numerator if factor.name != state]
        is_rate_times_state = len(term.factors) == len(term.numerator) == 2 and len(others) == 1
        if term.sign < 0 or not is_rate_times_state or self.table.has_states(others[0]):
            return [term]
        own = tuple(pair for pair in term.factors if pair[0].name == state)
        return [Term(part.sign, part.factors + own) for part in summands(self._body(others[0]))]

    def _parts(self, factor: Node, rest: Term) -> list[Term]:
        """Return what to put in place of a factor that `rest` multiplies, or nothing if it is to stay whole."""
        parts = self._parts_of_factor(factor)
        only_scales = len(parts) > 1 and self.carriers(rest, self.infected) and self.carriers(rest, self.uninfected)
        return [] if only_scales else parts

    def _find_parts(self, factor: Node) -> list[Term]:
        """Return the parts of a factor with states, unless it is a remainder or a force of infection."""
        if not self.table.has_states(factor):
            return []
        if factor.name in self._bodies and self._bodies[factor.name].op == "symbol":  # Another name for a name.
            return summands(self._bodies[factor.name])
        body = self._body(factor)
        has_cases = body.op == "where" and any(map(self.table.has_states, body.args[1:]))
        parts = summands_of_cases(body) if has_cases else summands(body)
        if len(parts) == 1:
            return [] if parts[0].factors == ((factor, 1),) else parts
        return [] if self.is_remainder(factor) or all(map(self._is_infected_alone, parts)) else parts

    def _is_infected_alone(self, part: Term) -> bool:
        """Return whether it is a plain multiple of infected states alone, as each part of a force of infection is."""
        if part.sign < 0 or not self.carriers(part, self.infected):
            return False
        has_difference = any(self._body(factor).op == "sub" for factor in part.numerator)
        return not has_difference and self.table.states_in(*part.numerator).isdisjoint(self.uninfected)


def _without_rule(states: frozenset[str], node: Node, args: list[Node]) -> Node:
    """Simplify an expression in which these states are 0."""
    if node.name in states:
        return ZERO
    if not args:
        return number(math.pi) if node.name == "pi" else node
    if (node.op in ("div", "pow") and args[0] is ZERO) or (node.op == "min" and ZERO in args):
        return ZERO
    return rebuilt(node, args)


class _InfectionFinder:
    """Decides which gains of the infected states are new infections. A gain is a pair of a state and a term."""

    def __init__(self, flows: _TypedFlows, scope: Scope) -> None:
        self._flows, self._scope = flows, scope
        self._infected = [state for state in scope.states if state in flows.infected]

    def new_infections(self) -> NewInfections:
        """Return each infected state's new infections, with a note on doubtful terms. Fail if there are none."""
        flows = self._flows
        gains = [
            (state, term)
            for state in self._infected
            for term in flows.terms[state]
            if flows.sign(term) > 0 and flows.carriers(term, flows.infected)
        ]
        contacts = {(state, term) for state, term in gains if self._is_contact(state, term)}
        new = contacts | self._from_remainders(gains, contacts)
        # These use up no susceptibles, and yet are more than a move between infected states.
        doubtful = [
            (state, term)
            for state, term in gains
            if (state, term) not in new and (self._replaces_births(term) or not self._is_moved(state, term))
        ]
        if new:
            doubtful = [(state, term) for state, term in doubtful if not self._is_second_order(term)]
        chosen = new or set(doubtful)
        if not chosen:
            self._scope.fail(
                f"no term in the equations of {listed_names(self._infected)} looks like new infections. "
                "List every infected state in 'infected', or give the terms in [infection]."
            )
        terms = {state: self._gathered(state, chosen) for state in self._infected}
        return NewInfections(terms, [_note(doubtful, counted=not new)] if doubtful else [])

    def _is_contact(self, state: str, gain: Term) -> bool:
        """Return whether uninfected states take part in the gain, and do more than speed up a move between infected."""
        flows = self._flows
        met = flows.carriers(gain, flows.uninfected)
        if not met:
            return False
        uses_them_up = any(flows.carriers(loss, flows.infected) for name in met for loss in flows.losses[name])
        return uses_them_up or not self._is_moved(state, gain)

    def _from_remainders(self, gains: list[tuple[str, Term]], contacts: set[tuple[str, Term]]) -> set[tuple[str, Term]]:
        """Return the terms that infect what is left of a total, as in b * V * (1 - I) or b * V - b * V * I.

        What is left may also be room to grow in, and no people to infect. That is so if it limits the births of
        uninfected states too, or if a state breeds itself in a total that holds susceptibles.
        """
        flows, found = self._flows, set[tuple[str, Term]]()
        susceptible = frozenset[str]().union(*(flows.carriers(term, flows.uninfected) for _, term in contacts))
        births = [term for state in flows.uninfected for term in flows.terms[state] if term.sign > 0]
        room = {factor for term in births if flows.is_product_of_states(term) for factor in term.numerator}
        for state, gain in gains:
            crowd = susceptible if state in flows.carriers(gain, flows.infected) else frozenset()
            remainders = [factor for factor in gain.numerator if flows.is_remainder(factor) and factor not in room]
            has_people = any(flows.table.states_in(factor).isdisjoint(crowd) for factor in remainders)
            if has_people and not self._is_moved(state, gain):
                found.add((state, gain))
            found |= {(state, term) for term in self._remainder_written_out(state, gain, crowd)}
        return found

    def _remainder_written_out(self, state: str, gain: Term, crowd: frozenset[str]) -> list[Term]:
        """Return the gain and its losses, if together they are a product with what is left of a total."""
        flows = self._flows
        taken = {loss: flows.table.states_in(*loss.factors_beyond(gain)) for loss in flows.losses[state]}
        states = frozenset[str]().union(*taken.values())
        if state in states and states.isdisjoint(crowd) and flows.has_parameters(gain):
            return [gain, *(loss for loss, names in taken.items() if names)]
        return []

    def _is_moved(self, state: str, gain: Term) -> bool:
        """Return whether the gain is what other infected states lose, or a share of that."""
        flows = self._flows
        sources = flows.carriers(gain, flows.infected) - {state}
        has_rate, bystanders = flows.has_parameters(gain), flows.states_in(gain) - sources
        losses = [
            loss
            for source in sources
            for loss in flows.losses[source]
            if flows.states_in(loss) >= bystanders and (not has_rate or flows.share_a_parameter(gain, loss))
        ]
        return bool(losses) and flows.size_at_one(gain) <= _MOVED_SLACK * math.fsum(map(flows.size_at_one, losses))

    def _replaces_births(self, gain: Term) -> bool:
        """Return whether an uninfected state has the same term as a loss, as in vertical transmission."""
        flows = self._flows
        return any(state in flows.uninfected and flows.sign(other) < 0 for state, other in flows.equal_terms(gain))

    def _is_second_order(self, term: Term) -> bool:
        """Return whether it is a product of two infected states, which is too small to count in R0."""
        return sum(self._flows.needs(factor, self._flows.infected) for factor in term.numerator) > 1

    def _gathered(self, state: str, chosen: Collection[tuple[str, Term]]) -> Node:
        """Return the sum of a state's new infections, with each summand as typed if all of it counts."""
        flows, found = self._flows, []
        gains = [term for term in flows.terms[state] if (state, term) in chosen and flows.is_product_of_states(term)]
        for summand, terms in flows.summands[state]:
            stands_alone = len(terms) == 1
            kept = [
                term for term in terms if (state, term) in chosen or self._is_averted(state, term, gains, stands_alone)
            ]
            # Beside b * S * I, the term b * S * visitors is imported infections.
            imported = [
                term for term in terms if flows.sign(term) > 0 and flows.states_in(term).isdisjoint(flows.infected)
            ]
            found += [summand] if kept and len(kept) + len(imported) == len(terms) else kept
        return sum_of(found)

    def _is_averted(self, state: str, loss: Term, gains: list[Term], stands_alone: bool) -> bool:
        """Return whether the loss takes back a share of a gain, as -u * b * S * I does and -c * N * I does not."""
        flows = self._flows
        same_flow = [gain for gain in gains if flows.table.flow_of(gain) is flows.table.flow_of(loss)]
        if not same_flow or flows.sign(loss) > 0:
            return False
        if any(loss.factors_beyond(gain) and (stands_alone or flows.has_parameters(gain)) for gain in same_flow):
            return True
        return any(other != state and term.sign != loss.sign for other, term in flows.equal_terms(loss))


def _note(gains: list[tuple[str, Term]], *, counted: bool) -> str:
    """Return the note on gains that another author might count otherwise."""
    listed = [f"{printed(term.size)} in {state}" for state, term in gains[:_MOST_LISTED]]
    if len(gains) > _MOST_LISTED:
        listed.append("...")
    return (
        f"What counts as a new infection is a matter of choice here. These gains use up no susceptibles, and are "
        f"{'' if counted else 'not '}counted: {', '.join(listed)}. Another choice changes R0, but not where it crosses "
        "1. To make one, give [infection] in place of 'infected'."
    )
