"""An expression as a sum of signed products. Those with a plus sign are its gains, and the others its losses."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple

from dengue_kernels.symbolic.calculus import cancelling_terms
from dengue_kernels.symbolic.graph import ONE, ZERO, Formula, Node, apply
from dengue_kernels.symbolic.system import System

MOST_TERMS = 50_000  # Products of sums, and definitions that use each other twice, multiply out to very many.
_MOST_ADDED_FACTORS = 64  # That multiplying out may add to a term.


class TooManyTerms(Exception):
    """An expression has more terms or factors than are worth listing."""


class Term(NamedTuple):
    """A product of factors, with a sign of 1 or -1."""

    sign: int
    factors: tuple[tuple[Node, int], ...]  # Each has the power 1, or -1 if it is a divisor.

    @property
    def numerator(self) -> list[Node]:
        """The factors that are no divisors."""
        return [factor for factor, power in self.factors if power > 0]

    @property
    def size(self) -> Node:
        """The product without its sign."""
        product = ONE
        for factor, power in self.factors:
            product = product * factor if power > 0 else product / factor
        return product

    def factors_beyond(self, other: Term) -> list[Node]:
        """Return the factors that this term has more than `other`, or none unless it has all of the other's."""
        own, others = Counter(self.factors), Counter(other.factors)
        return [factor for factor, _ in own - others] if own >= others else []


def sum_of(terms: Iterable[Term]) -> Node:
    """Return the terms added up, each with its sign."""
    found = ZERO
    for term in terms:
        found = found + term.size if term.sign > 0 else found - term.size
    return found


def summands(node: Node, most: int = MOST_TERMS) -> list[Term]:
    """Return the parts of a sum, however it is bracketed. A sum inside a product stays one factor.

    Raises TooManyTerms if there are more than `most` factors in all.
    """
    found, stack = [], [(1, node)]
    while stack:
        sign, node = stack.pop()
        if node.op in ("add", "sub"):
            stack += [(sign if node.op == "add" else -sign, node.args[1]), (sign, node.args[0])]
        elif node.op == "neg":
            stack.append((-sign, node.args[0]))
        elif node is not ZERO:
            found.append(_as_term(sign, node, most))
            most -= len(found[-1].factors)
    return found


def _as_term(sign: int, node: Node, most: int) -> Term:
    """Return the factors of a product, with every minus sign among them moved into the term's own."""
    factors: list[tuple[Node, int]] = []
    stack = [(node, 1)]
    while stack:
        node, power = stack.pop()
        if len(factors) >= most:
            raise TooManyTerms
        if node.op in ("mul", "div"):
            stack += [(node.args[1], power if node.op == "mul" else -power), (node.args[0], power)]
        elif node.op == "neg" or (node.op == "number" and node.value < 0):
            sign = -sign
            stack.append((-node, power))
        else:
            factors.append((node, power))
    return Term(sign, tuple(factors))


def summands_of_cases(where: Node, most: int = MOST_TERMS) -> list[Term]:
    """Return the summands of both cases of a `where`, each with a factor that is 1 in its case and 0 in the other."""
    condition, *cases = where.args
    indicators = apply("where", condition, 1, 0), apply("where", condition, 0, 1)
    return [
        Term(part.sign, ((indicator, 1), *part.factors))
        for indicator, case in zip(indicators, cases)
        for part in summands(case, most)
    ]


def multiplied_out(term: Term, parts_of: Callable[[Node, Term], list[Term]], most: int = MOST_TERMS) -> list[Term]:
    """Return the term as a sum, with factors of its numerator replaced by their parts until none is left to replace.

    `parts_of(factor, the other factors)` gives those parts, or none if the factor is to stay whole.
    Raises TooManyTerms if that takes more than `most` steps, or makes a term very long.
    """
    found, stack, longest = [], [term], len(term.factors) + _MOST_ADDED_FACTORS
    for _ in range(most):
        term = stack.pop()
        if len(term.factors) > longest:
            break
        pieces = _with_one_factor_opened(term, parts_of)
        stack += reversed(pieces)
        if not pieces:
            found.append(term)
        if not stack:
            return found
    raise TooManyTerms


def _with_one_factor_opened(term: Term, parts_of: Callable[[Node, Term], list[Term]]) -> list[Term]:
    """Return the term multiplied out over the first factor that has parts, or nothing if none has."""
    for place, (factor, power) in enumerate(term.factors):
        before, after = term.factors[:place], term.factors[place + 1 :]
        parts = parts_of(factor, Term(1, before + after)) if power > 0 else []
        if parts:
            return [Term(term.sign * part.sign, before + part.factors + after) for part in parts]
    return []


@functools.lru_cache(maxsize=64)
def turnover(system: System) -> Formula:
    """Return the size of the terms that cancel in each equation. A rate far below it is 0 but for rounding."""
    return Formula(cancelling_terms(system.rhs))
