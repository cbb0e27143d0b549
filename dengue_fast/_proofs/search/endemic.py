"""Put together the stages that show convergence to an endemic equilibrium."""

import contextlib
import copy
import itertools
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from dengue_fast._proofs.checker.endemic import Convergence
from dengue_fast._proofs.checker.limits import NotProved, require
from dengue_fast._proofs.checker.polynomials import LinearEqualities, product, variable
from dengue_fast._proofs.checker.region import TINY, Polytope
from dengue_fast._proofs.search.effort import Effort, OutOfEffort
from dengue_fast._proofs.search.limit_bounds import LimitBounds, floors_in
from dengue_fast._proofs.search.number_fields import FieldElement, as_fraction
from dengue_fast._proofs.search.subsystems import FacetEquations, Form, Subsystem, written_form
from dengue_fast._proofs.search.volterra_program import ANSATZES, Ansatz, Breadth
from dengue_fast._proofs.search.writing import written_number

_INVASION_ROUNDS = 6
_NO_FUNCTION = "no Lyapunov function of Volterra's kind was found"


def endemic_certificate(polytope: Polytope, equilibrium: Mapping[str, FieldElement], effort: Effort) -> dict[str, Any]:
    """Return a certificate that this equilibrium attracts the starts with infection, or raise NotProved.

    The simplest V is tried on the whole system. After that it pays to let the totals converge first, if any do.
    """
    bounds = LimitBounds(polytope, effort)
    denominators = bounds.positive_denominators()
    steps = bounds.steps_behind(denominators)
    common = {"claim": "endemic", "groups": polytope.groups, "steps": steps, "denominators": denominators}
    facts = polytope.facets | {step["name"]: bounds.facts[step["name"]] for step in steps}
    direct = _Argument(FacetEquations(polytope, equilibrium), facts, floors_in(steps), effort)
    cascade = direct.copy()
    cascade.settle_totals()
    reason = _NO_FUNCTION
    plan = [(direct, ANSATZES[0])]
    for ansatz in ANSATZES:
        plan += [(cascade, ansatz)] * bool(cascade.stages)
        plan += [(direct, ansatz)] * (not cascade.stages or ansatz.breadth == Breadth.NARROW)
    for argument, ansatz in dict.fromkeys((argument, argument.fitted(ansatz)) for argument, ansatz in plan):
        attempt = argument.copy()
        try:
            attempt.finish(ansatz)
        except OutOfEffort:
            raise
        except NotProved as error:
            reason = str(error) if reason == _NO_FUNCTION else reason
        else:
            return common | {"present": [sorted(states) for states in attempt.present], "convergence": attempt.entry()}
    raise NotProved(reason)


class _Argument:
    """The stages so far, and the hypotheses on the start that they need. The checker passes each as it is added."""

    def __init__(self, equations: FacetEquations, facts: Any, present: Sequence[Sequence[str]], effort: Effort) -> None:
        self._equations, self._polytope, self._facts, self._effort = equations, equations.polytope, facts, effort
        self.present = [frozenset(states) for states in present]
        self.stages: list[dict[str, Any]] = []
        self._inflows = _inflows(equations)
        self._known = self._checked([])

    def copy(self) -> "_Argument":
        other = copy.copy(self)
        other.present, other.stages = list(self.present), list(self.stages)
        return other

    def entry(self) -> dict[str, Any]:
        equations = self._equations
        for facet in self._polytope.facets:
            float(equations.value(equations.forms[facet]))  # This narrows the root's interval as far as the signs need.
        shares = {name: written_number(equations.field(share)) for name, share in equations.shares.items()}
        entry = {"equilibrium": shares, "inflows": self._inflows, "stages": self.stages}
        field = equations.field
        if field.polynomial.degree() > 1:
            coefficients, ends = field.polynomial.coeffs(), (field.low, field.high)
            entry["root"] = {
                key: [written_number(as_fraction(number)) for number in numbers]
                for key, numbers in (("polynomial", coefficients), ("between", ends))
            }
        return entry

    def _checked(self, stages: Sequence[dict[str, Any]], present: Sequence[frozenset[str]] = ()) -> Convergence:
        known = Convergence(self._polytope, self.entry(), self._facts, [*self.present, *present])
        for stage in stages:
            known.check_stage(stage)
        return known

    def _add(self, stage: dict[str, Any], present: Sequence[frozenset[str]] = ()) -> None:
        known = copy.copy(self._known)
        if present or known.root is not None:  # The hypotheses or the root's interval may have changed.
            known = self._checked(self.stages, present)
        else:
            known.facts, known.lasting = dict(known.facts), list(known.lasting)
            known.equalities = copy.copy(known.equalities)
        known.check_stage(stage)
        self._known = known
        self.stages.append(stage)
        self.present += [states for states in present if states not in self.present]

    def _is_settled(self, form: Form) -> bool:
        return not self._known.equalities.reduced(self._equations.in_shares(form)).names

    def _settle_by_decay(self, names: Sequence[str]) -> None:
        """Add a stage for each of these variables whose rate has become linear in itself alone."""
        equations, count = self._equations, -1
        while count < len(self.stages):
            count = len(self.stages)
            for form in (equations.forms[name] for name in names):
                decay = None if self._is_settled(form) else self._decay(form)
                if decay is not None:
                    self._add({"form": written_form(form), "decay": written_number(decay)})

    def _decay(self, form: Form) -> FieldElement | None:
        """Return c if L' = -c (L - L*) wherever the forms that have settled have their values."""
        equations, known = self._equations, self._equalities()
        (top,), bottom = self._polytope.rate(equations.in_shares(form))
        top, gap = known.reduced(top), known.reduced(bottom * (equations.in_shares(form) - equations.value(form)))
        if not top or top.terms.keys() != gap.terms.keys():
            return None
        monomial = next(iter(gap.terms))
        decay = -(equations.field(gap.terms[monomial]) ** -1) * top.terms[monomial]
        return None if top + gap * decay else decay

    def _equalities(self) -> LinearEqualities:
        """Return the checker's equalities in the numbers of the search."""
        known = LinearEqualities()
        for stage in self.stages:
            for entry in stage["variables"].values() if "variables" in stage else [stage]:
                form = {facet: Fraction(weight) for facet, weight in entry["form"].items()}
                known.add(self._equations.in_shares(form) - self._equations.value(form))
        return known

    def settle_totals(self) -> None:
        """Add stages for the totals that converge whatever the infection does."""
        self._settle_by_decay(self._equations.totals)
        for subsystem in self._equations.closed_totals():
            if not all(map(self._is_settled, subsystem.forms.values())):
                with contextlib.suppress(NotProved):
                    self._add_volterra(subsystem, ANSATZES[0], on_limit_set=False)
        self._settle_by_decay(self._equations.totals)

    def fitted(self, ansatz: Ansatz) -> Ansatz:
        """Return the ansatz without its quotients if every denominator has settled."""
        is_settled = all(self._is_settled(self._equations.forms[name]) for name in self._equations.denominators)
        return ansatz._replace(quotients=()) if is_settled else ansatz

    def finish(self, ansatz: Ansatz) -> None:
        subsystem = self._equations.remaining(self._equalities(), with_totals=ansatz.degree > 1)
        self._add_volterra(subsystem, ansatz, on_limit_set=bool(self.stages))
        self._settle_by_decay(self._polytope.states)
        self._known.check_complete()

    def _add_volterra(self, subsystem: Subsystem, ansatz: Ansatz, on_limit_set: bool) -> None:
        reason, extras, seeds = _NO_FUNCTION, None, []
        for stage in self._equations.stages(subsystem, ansatz, self._effort):
            if extras is None:
                supports = [subsystem.forms[name] for name in stage["logarithms"]]
                seeds = self._seeds(supports, self._known.lasting if on_limit_set else self.present)
                require(not on_limit_set or len(seeds) <= 1, "several infections would have to be shown to persist")
                extras = {"invasion": self._invasion(seeds[0])} if on_limit_set and seeds else {}
            try:
                return self._add({"on_limit_set": on_limit_set, **stage, **extras}, seeds)
            except NotProved as error:
                reason = f"{_NO_FUNCTION} that passes the exact check ({error})"
        raise NotProved(reason)

    def _seeds(self, supports: Sequence[Form], given: Sequence[frozenset[str]]) -> list[frozenset[str]]:
        """Return few and large sets of states, such that one positive state from each makes the supports positive."""
        equations, infected = self._equations, self._polytope.equations.infected
        living = [state for state in self._polytope.states if equations.value(equations.forms[state])]
        living.sort(key=lambda state: state in infected)

        def suffices(seeds: Sequence[frozenset[str]]) -> bool:
            return self._known.fills([*given, *seeds], supports)

        seeds = [frozenset([state]) for state in living]
        require(suffices(seeds), "the states are not shown to become positive")
        for seed in list(seeds):
            if suffices([other for other in seeds if other != seed]):
                seeds.remove(seed)
        for position, state in itertools.product(range(len(seeds)), living):
            wider = [seed | {state} if k == position else seed for k, seed in enumerate(seeds)]
            seeds = wider if suffices(wider) else seeds
        return seeds

    def _invasion(self, seed: frozenset[str]) -> dict[str, Any]:
        """Show that these states would grow if they tended to 0."""
        states = [state for state in self._polytope.variables if state in seed]
        require(len(states) == len(seed), "the infection is not shown to persist")
        supposed = self._known.facts | {f"@no {state}": variable(state) * -1 for state in states}
        bounds = LimitBounds(self._polytope, self._effort, supposed, prefix="@supposed")
        for _ in range(_INVASION_ROUNDS):
            bounds.bound_all_sums()
            floor = bounds.growth(states, float(TINY))
            if floor is not None:
                return {"steps": bounds.steps_behind(floor["products"]), "floor": floor}
        raise NotProved("the infection is not shown to persist while the totals converge")


def _inflows(equations: FacetEquations) -> list[Any]:
    """Return the rules [facet, sources] by which positive facets make another positive."""
    polytope, rules = equations.polytope, []
    for facet, polynomial in polytope.facets.items():
        (top,), bottom = polytope.rate(polynomial)
        gains = [monomial for monomial, c in equations.rates[facet].terms.items() if c > 0]
        candidates = {tuple(name for name, power in monomial for _ in range(power)) for monomial in gains}
        found: list[set[str]] = []
        rooms = {(outer,) for outer in polytope.simplices}
        for sources in sorted(candidates | rooms | {()}, key=lambda sources: (len(sources), sources)):
            is_new = facet not in sources and not any(earlier <= set(sources) for earlier in found)
            if is_new and set(sources) <= polytope.facets.keys():
                least = product(polytope.facets[source] for source in sources) * bottom * TINY
                if polytope.is_nonnegative(top - least, facet):
                    found.append(set(sources))
                    rules.append([facet, list(sources)])
    return rules
