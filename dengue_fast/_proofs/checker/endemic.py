"""The theorem that solutions converge to one endemic equilibrium x*.

The equations are autonomous here. By Theorem 1 and the check of the denominators, the limit set of a solution is
compact and invariant, and the flow near it is smooth. A certificate is a list of stages. Each shows that some linear
forms have the same value on the limit set as at x*, and may use what earlier stages showed. Once these equalities fix
every share, the limit set is x* alone.
"""

import itertools
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from dengue_fast._proofs.checker.bounds import Entry, Facts, extended, floor_fact
from dengue_fast._proofs.checker.limits import check_time, require
from dengue_fast._proofs.checker.numbers import RealRoot, exact_number, fraction, is_nonzero, is_positive, lower_bound
from dengue_fast._proofs.checker.polynomials import ONE, LinearEqualities, Polynomial, product, total, variable
from dengue_fast._proofs.checker.region import TINY, Polytope
from dengue_fast._proofs.checker.volterra import CONSTANT, VolterraFunction


class Convergence:
    """What is known so far about the limit set of a solution. Each set in `present` has a state that starts above 0."""

    def __init__(self, polytope: Polytope, entry: Entry, facts: Facts, present: Collection[frozenset[str]]) -> None:
        require(polytope.corners == [{}], "the equations have ranges, seasons, switches or irrational numbers")
        self.polytope, self.facts, self._present = polytope, dict(facts), present
        self.root = None
        if "root" in entry:
            coefficients, (low, high) = entry["root"]["polynomial"], entry["root"]["between"]
            self.root = RealRoot(tuple(map(fraction, coefficients)), fraction(low), fraction(high))
        self.shares = {name: exact_number(entry["equilibrium"][name], self.root) for name in polytope.variables}
        rates = (polytope.rate(variable(name))[0][0] for name in self.shares)
        require(not any(map(self.at_equilibrium, rates)), "x* is no equilibrium")
        require(any(is_positive(self.shares[name]) for name in polytope.equations.infected), "x* has no infection")
        self.equalities = LinearEqualities()
        self._inflows = [self._inflow(facet, sources) for facet, sources in entry["inflows"]]
        # Sets of facets, of which one is positive at each point of the limit set.
        self.lasting: list[frozenset[str]] = []

    def at_equilibrium(self, polynomial: Polynomial) -> Any:
        return polynomial.substituted(self.shares).constant

    def _inflow(self, facet: str, sources: list[str]) -> tuple[str, set[str]]:
        """Lemma 5. If a facet's rate, where it is 0, is at least TINY times a product of other facets, then it is
        positive just after those are, and from then on. Otherwise it would have been negative a moment before.
        """
        polytope = self.polytope
        (top,), bottom = polytope.rate(polytope.facets[facet])
        least = product(polytope.facets[source] for source in sources) * bottom * TINY
        require(polytope.is_nonnegative(top - least, facet), "an inflow is not shown")
        return facet, set(sources)

    def fills(self, seeds: Iterable[frozenset[str]], supports: Iterable[Collection[str]]) -> bool:
        """Return whether each support comes to have a positive facet, whichever facet of each seed is positive."""
        supports = list(supports)
        for choice in itertools.product(*set(seeds)):
            positive, before = {CONSTANT, *choice}, 0
            while len(positive) > before:
                check_time()
                before = len(positive)
                positive |= {facet for facet, sources in self._inflows if sources <= positive}
            if not all(positive.intersection(support) for support in supports):
                return False
        return True

    def form(self, weights: Mapping[str, Any]) -> Polynomial:
        """Read a sum of facets, and perhaps of the constant 1, with positive weights."""
        require(weights and all(fraction(weight) > 0 for weight in weights.values()), "a weight is not positive")
        parts = self.polytope.facets | {CONSTANT: ONE}
        return total(parts[name] * fraction(weight) for name, weight in weights.items())

    def _conclude(self, weights: Mapping[str, Any]) -> None:
        """Record that the form has the same value on the limit set as at x*."""
        form = self.form(weights)
        value = self.at_equilibrium(form)
        if self.equalities.add(form - value):
            count = len(self.equalities.solved)
            self.facts[f"@above {count}"] = form - lower_bound(value)
            self.facts[f"@below {count}"] = form * -1 - lower_bound(value * -1)
        if is_positive(value):
            self.lasting.append(frozenset(weights))

    def check_stage(self, stage: Entry) -> None:
        if "decay" in stage:
            self._check_decay(stage)
        else:
            self._check_volterra(stage)

    def _check_decay(self, stage: Entry) -> None:
        """Theorem 6. If L' = -c (L - L*) on the limit set, with c not 0, then L = L* there.

        Any other value would grow without bound in one direction of time, but the limit set is compact and invariant.
        """
        form, decay = self.form(stage["form"]), exact_number(stage["decay"], self.root)
        (top,), bottom = self.polytope.rate(form)
        difference = top + bottom * (form - self.at_equilibrium(form)) * decay
        require(is_nonzero(decay) and not self.equalities.reduced(difference), "a form is not shown to settle")
        self._conclude(stage["form"])

    def _check_volterra(self, stage: Entry) -> None:
        """Theorem 7. Let V be as `VolterraFunction` checks, and A the set where its forms have their values at x*. The
        limit set lies in A if either of the following holds.

        (a) V falls on the whole polytope, and the start makes V finite. The solution then stays in a compact set on
            which V is continuous, and LaSalle's invariance principle applies (Khalil 2002, Theorem 4.4).
        (b) V falls on the limit set, where the earlier equalities hold, and is finite at some point of it. A sublevel
            set of V is then a compact neighbourhood of A, within the limit set, that solutions do not leave. Its
            largest invariant subset lies in A, since V has one value on A and every full orbit there comes from A and
            goes to A. That subset is thus an attractor of the flow on the limit set. But a limit set is internally
            chain transitive, and so has no attractor other than itself (Benaïm 1999, Section 5).
        """
        if stage["on_limit_set"]:
            equalities, seeds = self.equalities, list(self.lasting)
            if "invasion" in stage:
                seeds.append(self._invading(stage["invasion"]))
        else:
            equalities, seeds = LinearEqualities(), list(self._present)
        forms = {name: self.form(each["form"]) for name, each in stage["variables"].items()}
        function = VolterraFunction(stage, forms, self.shares, self.root, self.polytope.denominators)
        function.check(self.polytope, equalities)
        supports = [stage["variables"][name]["form"] for name in function.logarithms]
        require(self.fills(seeds, supports), "the Lyapunov function is not shown to become finite")
        for each in stage["variables"].values():
            self._conclude(each["form"])

    def _invading(self, entry: Entry) -> frozenset[str]:
        """Lemma 8. Return states of which one is positive at some point of the limit set.

        Suppose that all are 0 there. That gives more facts, and from those Theorem 3 gives a floor for the same states,
        which is a contradiction.
        """
        states = frozenset(entry["floor"]["weights"])
        require(states in self._present and states <= set(self.shares), "the invading states may all start at 0")
        supposed = self.facts | {f"@no {state}": variable(state) * -1 for state in states}
        floor_fact(self.polytope, entry["floor"], extended(self.polytope, entry["steps"], supposed, self._present))
        return states

    def check_complete(self) -> None:
        require(len(self.equalities.solved) == len(self.shares), "not every state is shown to converge")
