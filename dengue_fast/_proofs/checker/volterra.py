"""Lyapunov functions of Volterra's kind, and the set on which they stop falling.

Each variable u is a sum of facets, scaled to be 1 at the equilibrium; or it is *extinct*, and 0 there. The function is

    V = (a polynomial in the u) - (the sum of c log u), with every c > 0.

The polynomial may divide by a variable that is a multiple of one of the model's denominators. Those are positive at all
times and on the limit set, so it is still continuous and bounded on the closure of the solution's path.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from dengue_fast._proofs.checker.bounds import Entry
from dengue_fast._proofs.checker.limits import require
from dengue_fast._proofs.checker.numbers import RealRoot, exact_number, is_nonzero, is_positive
from dengue_fast._proofs.checker.polynomials import (
    LinearEqualities,
    Monomial,
    Polynomial,
    read_monomial,
    read_polynomial,
    times,
    total,
    variable,
)
from dengue_fast._proofs.checker.region import Polytope

CONSTANT = "@one"  # The name of the constant term in a sum of facets.


class VolterraFunction:
    """One stage of a certificate. `forms` has each variable before scaling, and `shares` is the equilibrium."""

    def __init__(
        self,
        stage: Entry,
        forms: Mapping[str, Polynomial],
        shares: Mapping[str, Any],
        root: RealRoot | None,
        denominators: Sequence[Polynomial] = (),
    ) -> None:
        self._stage, self._root, self._forms = stage, root, forms
        self._scales = {name: exact_number(stage["variables"][name]["scale"], root) for name in forms}
        values = {name: (form * self._scales[name]).substituted(shares) for name, form in forms.items()}
        self.extinct = {name for name, value in values.items() if not value}
        self.living = {name for name, value in values.items() if not value - 1}
        require(self.extinct | self.living == forms.keys(), "a variable is neither 0 nor 1 at x*")
        require(all(map(is_positive, self._scales.values())), "a scale is not positive")
        self.logarithms = {name: exact_number(c, root) for name, c in stage["logarithms"].items()}
        divisors = {
            name for name in self.living if any(each.names and forms[name].quotient(each) for each in denominators)
        }
        self.polynomial = read_polynomial(stage["polynomial"], forms, divisors, root)
        self._rates = {name: self._laurent(stage["variables"][name]["rate"]) for name in forms}
        self._relations = [self._laurent(each["vanishing"]) for each in stage["relations"]]

    def _laurent(self, entry: Any) -> Polynomial:
        """Read a polynomial in which the living variables may have negative exponents."""
        return read_polynomial(entry, self._forms, self.living, self._root)

    def check(self, polytope: Polytope, equalities: LinearEqualities) -> None:
        """Show that V falls wherever it is finite and the equalities hold, and that it stops only at x*."""
        self._check_proper()
        in_shares = {name: equalities.reduced(form) * self._scales[name] for name, form in self._forms.items()}
        for relation in self._relations:
            require(not _as_ratio(relation, in_shares)[0], "a relation between the variables does not hold")
        for name, form in self._forms.items():
            (top,), bottom = polytope.rate(form)
            top, bottom = equalities.reduced(top) * self._scales[name], equalities.reduced(bottom)
            stated_top, stated_bottom = _as_ratio(self._rates[name], in_shares)
            require(not stated_top * bottom - top * stated_bottom, "a variable's rate is not the model's")
        self._check_stopping(self._check_falling())

    def _check_proper(self) -> None:
        """Where V is at most some number, every living variable must stay away from 0."""
        require(self.logarithms.keys() <= self.living, "V has the logarithm of a variable that dies out")
        require(all(map(is_positive, self.logarithms.values())), "a logarithm in V has the wrong sign")
        supports = {name: set(each["form"]) for name, each in self._stage["variables"].items()}
        guarded = [{CONSTANT}, *(supports[name] for name in self.logarithms)]
        for name in self.living:
            require(any(support <= supports[name] for support in guarded), "a variable may tend to 0")

    def _check_falling(self) -> list[Monomial]:
        """Lemma 9. Let -V' be a sum of multiples of the relations, of *losses*, and of groups

            u^k * (the sum over j of nu_j (u^j - 1)),  with every nu_j > 0, and the sum of nu_j * j equal to 0.

        A loss is a monomial with a positive coefficient. Since z - 1 >= log z, each group is at least
        u^k * (the sum of nu_j * j) . log u = 0. So V' <= 0, and where V' = 0 every loss is 0 and every u^j is 1.
        This is the inequality of the arithmetic and geometric means, as in Shuai and van den Driessche (2013).
        Return the monomials u^j.
        """
        parts = [self.polynomial.derivative(name) * rate for name, rate in self._rates.items()]
        parts += [self._rates[name] * variable(name, -1) * c * -1 for name, c in self.logarithms.items()]
        for relation, each in zip(self._relations, self._stage["relations"]):
            parts.append(relation * self._laurent(each["multiplier"]))
        losses = self._laurent(self._stage["losses"])
        require(all(map(is_positive, losses.terms.values())), "a loss is not positive")
        dying = [self.extinct.intersection(dict(monomial)) for monomial in losses.terms]
        require(all({name} in dying for name in self.extinct), "a variable is not shown to die out")
        ratios: list[Monomial] = []
        for group in self._stage["groups"]:
            terms = read_polynomial(group["terms"], self.living, self.living, self._root)
            require(all(map(is_positive, terms.terms.values())), "a group has a negative weight")
            require(not total(_logarithm(j) * nu for j, nu in terms.terms.items()), "a group is not balanced")
            factor = Polynomial([(read_monomial(group["factor"], self.living, self.living), Fraction(1))])
            parts.append(factor * (terms - sum(terms.terms.values())))
            ratios += terms.terms
        require(not total([*parts, losses]), "the identity for V' does not hold")
        return ratios

    def _check_stopping(self, ratios: list[Monomial]) -> None:
        """Lemma 10. On an invariant set where V' = 0, the extinct variables are 0 and the living ones 1.

        Each monomial that is 1 there gives a linear equation for log u. Its rate is 0 there, and so is each relation.
        If such an expression comes down to c (u^a - u^b) with c not 0, then u^(a - b) is 1 too.
        """
        known, vanishing = LinearEqualities(), list(self._relations)
        growth = {name: self._rates[name] * variable(name, -1) for name in self.living}
        while True:
            new = [logarithm for logarithm in map(_logarithm, ratios) if known.add(logarithm)]
            if len(known.solved) == len(self.living):
                return
            require(new, "V is not shown to stop falling at x* alone")
            constants = [*new, *(variable(name) - value for name, value in known.solved.items())]
            vanishing += [logarithm.substituted(growth) for logarithm in constants]
            ratios = [ratio for each in vanishing for ratio in self._binomial_ratio(each, known)]

    def _binomial_ratio(self, vanishing: Polynomial, known: LinearEqualities) -> list[Monomial]:
        """Return [a - b] if the expression is c (u^a - u^b) once equal monomials are collected, and else nothing."""
        first: dict[frozenset[Any], Monomial] = {}
        collected = Polynomial(
            (first.setdefault(frozenset(known.reduced(_logarithm(monomial)).terms.items()), monomial), c)
            for monomial, c in vanishing.terms.items()
            if self.extinct.isdisjoint(dict(monomial))
        )
        if len(collected.terms) != 2:
            return []
        (a, c), (b, d) = collected.terms.items()
        return [times(a, b, -1)] if is_nonzero(c) and not c + d else []


def _logarithm(monomial: Monomial) -> Polynomial:
    """Return the logarithm of a monomial, as a linear form in the logarithms of the variables."""
    return total(variable(name) * exponent for name, exponent in monomial)


def _as_ratio(laurent: Polynomial, values: Mapping[str, Polynomial]) -> tuple[Polynomial, Polynomial]:
    """Return the numerator and denominator of a polynomial with negative exponents, with the values put in."""
    lowest = {name: min(dict(monomial).get(name, 0) for monomial in laurent.terms) for name in laurent.names}
    bottom = Polynomial([(tuple(sorted((name, -power) for name, power in lowest.items() if power < 0)), Fraction(1))])
    return (laurent * bottom).substituted(values), bottom.substituted(values)
