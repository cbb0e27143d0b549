"""The table of flows: which states lose, and which gain, each product of states in a system's equations.

In an SIR model with deaths, the flows are S * I, from S to I; I, from I to R; and S and R, which lead nowhere.
New infections, conserved totals and the states that can vanish are all read from this table.
"""

from __future__ import annotations

import functools
import itertools
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from dengue_fast._language.signatures import CachedFold, signatures
from dengue_fast._language.terms import Term, TooManyTerms, multiplied_out, sum_of, summands, summands_of_cases
from dengue_kernels.symbolic.graph import Node, total
from dengue_kernels.symbolic.system import System

# A sum stays one factor if it has more parts than these, which keeps the table as small as the model's text.
_MOST_PARTS_BESIDE_STATES = 32  # For a sum that multiplies other states, such as a force of infection.
_MANY_STATES, _MOST_PARTS_BESIDE_MANY_STATES = 200, 8  # The same in a large model, where such sums are often nested.
_MOST_PARTS = 8192  # For a sum that only parameters multiply, such as the total in b * N.
_MOST_STEPS = 1024  # Of multiplying out a summand in which states multiply each other.


@dataclass(frozen=True, eq=False)
class Flow:
    """All the terms that differ only in factors without states, in whichever equations they stand."""

    rate: Term  # The factors that depend on states. There are none in a constant inflow.
    coefficients: dict[str, list[Term]] = field(default_factory=dict)  # By state: the rest of each of its terms.

    @property
    def sources(self) -> list[str]:
        """The states that it comes from."""
        return [state for state, terms in self.coefficients.items() if any(term.sign < 0 for term in terms)]

    def gain(self, state: str) -> Node:
        """Return the multiple of the rate that the state gains. Names and functions count as positive."""
        return total(term.size for term in self.coefficients.get(state, ()) if term.sign > 0)

    def loss(self, state: str) -> Node:
        """Return the multiple of the rate that the state loses."""
        return total(term.size for term in self.coefficients.get(state, ()) if term.sign < 0)

    def net(self, state: str) -> Node:
        """Return the state's gain less its loss."""
        return sum_of(self.coefficients.get(state, ()))


class FlowTable:
    """The flows of some equations. `flow_table` gives that of a system; `add` fills one by hand.

    If the terms name definitions, `definitions` gives the expanded graph of each.
    """

    def __init__(self, states: Sequence[str], definitions: Mapping[str, Node] | None = None) -> None:
        self.states = tuple(states)
        self.flows_of: dict[str, list[Flow]] = {state: [] for state in states}  # Those in each state's equation.
        self._by_rate: dict[tuple[tuple[int, int], ...], Flow] = {}
        self._signature = signatures()
        self._definitions = definitions or {}
        # Sets of states are kept as the bits of an integer, since each partial sum of a long total has its own.
        self._bit_of = {state: 1 << place for place, state in enumerate(states)}
        self._distinct_bits: dict[int, int] = {}  # The rows of a matrix read the same states, and share one integer.
        self._bits_read = CachedFold(self._bits_rule)
        self._states_in_bits = functools.cache(self._decode_bits)
        self._parts = functools.cache(self._parts_of)

    @property
    def flows(self) -> list[Flow]:
        return list(self._by_rate.values())

    def has_states(self, node: Node) -> bool:
        return self._bits_read(node) != 0

    def states_in(self, *nodes: Node) -> frozenset[str]:
        """Return the states that any of the expressions reads."""
        return self._states_in_bits(functools.reduce(operator.or_, map(self._bits_read, nodes), 0))

    def carriers(self, term: Term) -> set[str]:
        """Return the states that are factors of the term's numerator, plainly or raised to a power."""
        bases = [factor.args[0] if factor.op in ("pow", "sqrt") else factor for factor in term.numerator]
        powers = [base for base, factor in zip(bases, term.numerator) if base is not factor]
        return {base.name for base in bases if base.name in self._bit_of} | self.states_in(*powers)

    def split(self, term: Term) -> tuple[Term, Term]:
        """Return the term's coefficient, which has its sign, and its rate, which has all factors with states."""
        coefficient = tuple(pair for pair in term.factors if not self.has_states(pair[0]))
        rate = tuple(pair for pair in term.factors if self.has_states(pair[0]))
        return Term(term.sign, coefficient), Term(1, rate)

    def flow_of(self, term: Term) -> Flow:
        """Return the flow to which the term belongs, which is an empty one if the table has no such term."""
        rate = self.split(term)[1]
        return self._by_rate.get(self._key(rate)) or Flow(rate)

    def add(self, state: str, term: Term) -> None:
        """Enter a term of a state's equation."""
        coefficient, rate = self.split(term)
        flow = self._by_rate.setdefault(self._key(rate), Flow(rate))
        if state not in flow.coefficients:
            self.flows_of[state].append(flow)
        flow.coefficients.setdefault(state, []).append(coefficient)

    def terms_of(self, expression: Node) -> list[Term]:
        """Return the expression with its sums of states multiplied out. What is too large for that stays whole."""
        found = []
        for summand in summands_or_whole(expression):
            is_linear = len(self.split(summand)[1].numerator) == 1
            try:
                found += multiplied_out(summand, self._parts_beside, 2 * _MOST_PARTS if is_linear else _MOST_STEPS)
            except TooManyTerms:
                found.append(summand)
        return found

    def gains(self, state: str) -> Node:
        """Return the sum of all that the state gains."""
        return total(flow.gain(state) * flow.rate.size for flow in self.flows_of[state])

    def _key(self, rate: Term) -> tuple[tuple[int, int], ...]:
        """Return what is equal for equal rates, in whatever order their factors and sums are written."""
        return tuple(sorted((self._signature(factor), power) for factor, power in rate.factors))

    def _parts_beside(self, factor: Node, rest: Term) -> list[Term]:
        """Return what to put in place of a factor that `rest` multiplies, or nothing if it is to stay whole."""
        parts = self._parts(factor)
        most = _MOST_PARTS_BESIDE_STATES if len(self.states) <= _MANY_STATES else _MOST_PARTS_BESIDE_MANY_STATES
        if len(parts) > most and any(map(self.has_states, rest.numerator)):
            return []
        return parts

    def _parts_of(self, factor: Node) -> list[Term]:
        """Return the parts of a sum or a `where` of states. A response such as 1 - exp(-I) has none."""
        if factor.op not in ("add", "sub", "where") or not self.has_states(factor):
            return []
        try:
            parts = summands_of_cases(factor, _MOST_PARTS) if factor.op == "where" else summands(factor, _MOST_PARTS)
        except TooManyTerms:
            return []
        inner = (each for part in parts for each in part.numerator)
        opens = any(each.op in ("add", "sub") and self.has_states(each) for each in inner)
        return parts if opens or any(map(self.carriers, parts)) else []

    def _bits_rule(self, node: Node, args: list[int]) -> int:
        """Return the states that a node reads, as one bit for each, given those that its arguments read."""
        if node.name in self._definitions:
            return self._bits_read(self._definitions[node.name])
        bits = functools.reduce(operator.or_, args, self._bit_of.get(node.name, 0))
        return self._distinct_bits.setdefault(bits, bits)

    def _decode_bits(self, bits: int) -> frozenset[str]:
        """Return the names of the states whose bits are set."""
        return frozenset(itertools.compress(self.states, map("1".__eq__, reversed(bin(bits)))))


def summands_or_whole(expression: Node) -> list[Term]:
    """Return the parts of a sum, or the whole as one part if there are too many."""
    try:
        return summands(expression)
    except TooManyTerms:
        return [Term(1, ((expression, 1),))]


def flow_table(system: System) -> FlowTable:
    """Return the flows of a system's equations. Its events play no part."""
    return _table_of(system.states, system.rhs)


@functools.lru_cache(maxsize=64)
def _table_of(states: tuple[str, ...], equations: tuple[Node, ...]) -> FlowTable:
    """Build the table of these equations, once for all systems that share them."""
    table = FlowTable(states)
    for state, equation in zip(states, equations):
        for term in table.terms_of(equation):
            table.add(state, term)
    return table
