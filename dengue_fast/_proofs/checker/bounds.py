"""Inequalities that hold on the limit set of every solution, and the theorem of extinction.

A *fact* is a polynomial in the shares that is at least 0 on the limit set. The polytope's facets are the first facts.
A solution tends to its limit set, so from some time on each fact holds up to any small error. Each inequality below is
shown with a margin, which takes up that error.

An inequality is shown by taking products of facts, with weights of at least 0, off the polynomial (Handelman 1988).
What remains is bounded term by term, since every share lies between 0 and 1.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeAlias

from dengue_fast._proofs.checker.limits import require
from dengue_fast._proofs.checker.numbers import fraction
from dengue_fast._proofs.checker.polynomials import Polynomial, product, read_polynomial, total, variable
from dengue_fast._proofs.checker.region import Polytope

Facts: TypeAlias = dict[str, Polynomial]
Products: TypeAlias = Sequence[Sequence[Any]]  # Each is [weight, names of facts].
Entry: TypeAlias = Mapping[str, Any]  # A table in a certificate.
BELOW_FLOOR = "@below floor"  # The name under which a floor's products may assume that it is not reached.


def _remainder(polynomial: Polynomial, products: Products, facts: Facts) -> Polynomial:
    require(all(fraction(weight) >= 0 for weight, _ in products), "a product has a negative weight")
    return polynomial - total(product(facts[name] for name in names) * fraction(weight) for weight, names in products)


def check_positive(polynomial: Polynomial, products: Products, facts: Facts, reason: str) -> None:
    """Show that the polynomial is above 0 wherever the facts hold."""
    rest = _remainder(polynomial, products, facts)
    require(rest.constant + sum(c for monomial, c in rest.terms.items() if monomial and c < 0) > 0, reason)


def _check_proportional(
    polynomial: Polynomial, states: Collection[str], products: Products, facts: Facts, reason: str
) -> None:
    """Show that the polynomial is at least epsilon * (the sum of these shares), for some epsilon > 0.

    Every product has one of the shares as a factor, so a small error in the facts costs only a part of epsilon.
    """
    require(all(any(name in states for name in names) for _, names in products), reason)
    rest = _remainder(polynomial, products, facts)
    margins = {state: max(rest.terms.get(((state, 1),), 0), 0) for state in states}
    for monomial, coefficient in rest.terms.items():
        if coefficient < 0:  # A monomial is at most any of its factors.
            factors = [name for name, _ in monomial if name in margins]
            require(factors, reason)
            margins[factors[0]] += coefficient
    require(min(margins.values()) > 0, reason)


def ceiling_fact(polytope: Polytope, step: Entry, facts: Facts) -> Polynomial:
    """Theorem 2. If q > 0, and U + q U' < b wherever the facts hold, then U <= b on the limit set.

    From some time on U' < (b - U) / q, and the comparison lemma applies (Khalil 2002, Lemma 3.4).
    """
    function = read_polynomial(step["function"], polytope.variables)
    bound, time_scale = fraction(step["ceiling"]), fraction(step["time_scale"])
    require(time_scale > 0, "a time scale is not positive")
    fact = function * -1 + bound
    tops, bottom = polytope.rate(function)
    for top, products in zip(tops, step["products"], strict=True):
        check_positive(fact * bottom - top * time_scale, products, facts, "a ceiling is not shown")
    return fact


def floor_fact(polytope: Polytope, step: Entry, facts: Facts) -> Polynomial:
    """Theorem 3. Let U be a sum of shares with positive weights, one of which is positive at the start. If b > 0, and
    U' >= epsilon U wherever the facts hold and U <= b, then U >= b on the limit set.

    U stays positive, by Theorem 1. From some time on it grows exponentially whenever it is at most b.
    """
    require(step["weights"] and set(step["weights"]) <= set(polytope.variables), "a floor is not of states")
    weights, bound = {state: fraction(weight) for state, weight in step["weights"].items()}, fraction(step["floor"])
    require(bound > 0 and min(weights.values()) > 0, "a floor or one of its weights is not positive")
    function = total(variable(state) * weight for state, weight in weights.items())
    assumed = facts | {BELOW_FLOOR: function * -1 + bound}
    for top, products in zip(polytope.rate(function)[0], step["products"], strict=True):
        _check_proportional(top, weights, products, assumed, "a floor is not shown")
    return function - bound


def extended(polytope: Polytope, steps: Sequence[Entry], facts: Facts, present: Collection[frozenset[str]]) -> Facts:
    """Return the facts with those that the steps add. Each set in `present` has a state that starts above 0."""
    facts = dict(facts)
    for step in steps:
        require(step["name"] not in facts, "two facts have one name")
        if "floor" in step:
            require(frozenset(step["weights"]) in present, "a floor is of states that may all start at 0")
        facts[step["name"]] = (floor_fact if "floor" in step else ceiling_fact)(polytope, step, facts)
    return facts


def check_denominators(polytope: Polytope, products: Sequence[Products], facts: Facts) -> None:
    """Show that no denominator vanishes on the limit set. The rates are then bounded, and smooth near that set."""
    for denominator, each in zip(polytope.denominators, products, strict=True):
        check_positive(denominator, each, facts, "a denominator may tend to 0")


def check_extinction(polytope: Polytope, entry: Entry, facts: Facts) -> None:
    """Theorem 4. If a polynomial V has V' <= -epsilon * (the sum of the infected shares) wherever the facts hold, then
    the infected states tend to 0.

    V is bounded on the polytope, so the integral of that sum is finite. Its derivative is bounded, so it tends to 0 by
    Barbalat's lemma (Khalil 2002, Lemma 8.2).
    """
    function = read_polynomial(entry["function"], polytope.variables)
    for top, products in zip(polytope.rate(function)[0], entry["products"], strict=True):
        _check_proportional(top * -1, polytope.equations.infected, products, facts, "V is not shown to fall")
