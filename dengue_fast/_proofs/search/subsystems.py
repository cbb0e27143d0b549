"""Closed sets of equations in sums of facets, and the stage of a certificate that shows their convergence."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias

from dengue_fast._proofs.checker.limits import require
from dengue_fast._proofs.checker.polynomials import LinearEqualities, Polynomial, total, variable
from dengue_fast._proofs.checker.region import Polytope
from dengue_fast._proofs.checker.volterra import CONSTANT
from dengue_fast._proofs.search.effort import Effort
from dengue_fast._proofs.search.number_fields import FieldElement
from dengue_fast._proofs.search.rewriting import shortened
from dengue_fast._proofs.search.volterra_program import (
    Ansatz,
    Exponents,
    ScaledSystem,
    Terms,
    Unknown,
    exact_solutions,
    minus,
)
from dengue_fast._proofs.search.writing import written_number

Form: TypeAlias = dict[str, Fraction]  # The weight of each facet in a sum.


@dataclass(frozen=True)
class Subsystem:
    """Variables whose rates depend on no others. Those that are single facets come first."""

    forms: dict[str, Form]
    rates: dict[str, Polynomial]
    relations: list[Polynomial]
    state_count: int


class FacetEquations:
    """The model's equations with each facet as a variable, and a name for each total and denominator."""

    def __init__(self, polytope: Polytope, equilibrium: Mapping[str, FieldElement]) -> None:
        self.polytope, self.field = polytope, next(iter(equilibrium.values())).field
        self.shares = {name: equilibrium[name] * (1 / polytope.sizes[name]) for name in polytope.variables}
        self.forms: dict[str, Form] = {name: {name: Fraction(1)} for name in polytope.facets}
        self.totals: list[str] = []  # For each group whose sum can vary, the variable that is this sum.
        for index, group in enumerate(polytope.groups):
            if group["kind"] != "total":
                self.totals.append(self._named(dict.fromkeys(group["states"], Fraction(1)), f"@total {index + 1}"))
        self.denominators: list[str] = []  # The variables that are the model's denominators.
        in_shares = {state: variable(state) * size for state, size in polytope.sizes.items()}
        for index, (reciprocal, denominator) in enumerate(polytope.equations.denominators.items()):
            terms = denominator.substituted(in_shares).terms
            is_sum, held = denominator.degree == 1 and min(terms.values()) > 0, ", ".join(sorted(denominator.names))
            require(is_sum, f"the method needs denominators that are weighted sums, and the one with {held} is not")
            largest = max(terms.values())
            form = {monomial[0][0] if monomial else CONSTANT: c / largest for monomial, c in terms.items()}
            self.denominators.append(self._named(form, f"@denominator {index + 1}"))
            in_shares[reciprocal] = variable(self.denominators[-1], -1) * (1 / largest)
        rates = polytope.equations.rates
        self.rates = {state: rates[state].substituted(in_shares) * (1 / size) for state, size in polytope.sizes.items()}
        for outer, states in polytope.simplices.items():
            self.rates.setdefault(outer, total(self.rates[state] for state in states) * -1)
        self.rates[CONSTANT] = Polynomial()

    def _named(self, form: Form, new_name: str) -> str:
        name = next((name for name, other in self.forms.items() if other == form), new_name)
        self.forms[name] = form
        return name

    def in_shares(self, form: Form) -> Polynomial:
        return _as_sum(form).substituted(self.polytope.facets)

    def value(self, form: Form) -> FieldElement:
        """Return the form's value at the equilibrium."""
        return self.field(self.in_shares(form).substituted(self.shares).constant)

    def rate(self, name: str) -> Polynomial:
        return total(self.rates[facet] * weight for facet, weight in self.forms[name].items())

    def _definitions(self) -> dict[str, Polynomial]:
        """Return the relation that defines each sum."""
        sums = [name for name in self.forms if name not in self.polytope.facets]
        return {name: _as_sum(self.forms[name]) - variable(name) for name in sums}

    def _shortest(
        self, polynomial: Polynomial, fixed: Mapping[str, FieldElement], relations: list[Polynomial]
    ) -> Polynomial:
        """Put in the fixed values, and shorten the polynomial by the relations.

        The square of a total has no step that shortens it. So also try the last state as its total less the others.
        """
        by_totals = polynomial
        for name in self.totals:
            *others, last = self.forms[name]
            if others and last not in self.denominators:
                by_totals = by_totals.substituted({last: variable(name) - total(map(variable, others))})
        candidates = (shortened(_with_values(each, fixed), relations) for each in (polynomial, by_totals))
        return min(candidates, key=lambda each: len(each.terms))

    def closed_totals(self) -> list[Subsystem]:
        """Return the smallest sets of totals whose rates depend on each other alone."""
        definitions = list(self._definitions().values())
        rates = {name: self._shortest(self.rate(name), {}, definitions) for name in self.totals}
        reach = {name: {name} for name in rates}
        for _ in rates:
            reach = {name: seen.union(*(rates[s].names for s in seen & rates.keys())) for name, seen in reach.items()}
        closed = [seen for seen in reach.values() if seen <= rates.keys() and all(reach[s] == seen for s in seen)]
        return [
            Subsystem({name: self.forms[name] for name in names}, {name: rates[name] for name in names}, [], len(names))
            for names in dict.fromkeys(tuple(sorted(seen)) for seen in closed)
        ]

    def remaining(self, known: LinearEqualities, with_totals: bool) -> Subsystem:
        """Return what is left once the equalities hold, without the states that only drain the others."""
        polytope = self.polytope
        fixed = {
            name: self.value(form) for name, form in self.forms.items() if not known.reduced(self.in_shares(form)).names
        }
        rooms = [outer for outer in polytope.simplices if outer not in polytope.states and self._needs_room(outer)]
        relations = [
            total(map(variable, [*states, outer])) - 1
            for outer, states in polytope.simplices.items()
            if outer in polytope.states or outer in rooms
        ]
        relations = [_with_values(each, fixed) for each in (*relations, *self._definitions().values())]
        relations = [each for each in relations if each.names]
        rates = {name: self._shortest(self.rate(name), fixed, relations) for name in self.forms if name not in fixed}
        states = [name for name in (*polytope.states, *rooms) if name not in fixed]
        sums = [name for name in rates if name not in polytope.facets]
        while True:
            used = {name for each in states for name in rates[each].names - {each}}
            for _ in sums:
                used |= {name for each in used.intersection(sums) for name in (*rates[each].names, *self.forms[each])}
            sinks = [name for name in states if name not in used and _decays(rates[name], name)]
            if not sinks or len(states) == 1:
                break
            states.remove(sinks[-1])
        for name in sums:
            if with_totals and rates[name].names | self.forms[name].keys() <= {*states, name}:
                used.add(name)
        names = states + [name for name in sums if name in used]
        require(all(rates[name].names <= set(names) for name in names), "the remaining equations are not closed")
        relations = [each for each in relations if each.names <= set(names)]
        return Subsystem({n: self.forms[n] for n in names}, {n: rates[n] for n in names}, relations, len(states))

    def _needs_room(self, outer: str) -> bool:
        """Return whether the equations stand for a state that they do not name, as with 1 - I for the susceptibles."""
        states = self.polytope.simplices[outer]
        if outer in self.polytope.absorbing:
            return False
        loses_what_it_lacks = any(c < 0 and s not in dict(m) for s in states for m, c in self.rates[s].terms.items())
        room = [total(map(variable, [*states, outer])) - 1]
        shortens = any(outer in shortened(self.rates[state], room).names for state in states)
        return shortens and (loses_what_it_lacks or set(states) <= set(self.polytope.equations.infected))

    def stages(self, subsystem: Subsystem, ansatz: Ansatz, effort: Effort) -> Iterator[dict[str, Any]]:
        """Yield candidates for the stage of a certificate that shows the subsystem to converge."""
        names = list(subsystem.forms)
        values = [self.value(form) for form in subsystem.forms.values()]
        units = [value or self.field(1) for value in values]

        def scaled(polynomial: Polynomial, divisor: Any) -> Terms:
            terms = {}
            for monomial, c in polynomial.terms.items():
                exponents = tuple(dict(monomial).get(name, 0) for name in names)
                terms[exponents] = math.prod((u**k for u, k in zip(units, exponents) if k), start=divisor**-1 * c)
            return terms

        system = ScaledSystem(
            [scaled(subsystem.rates[name], unit) for name, unit in zip(names, units)],
            [scaled(relation, self.field(1)) for relation in subsystem.relations],
            frozenset(index for index, value in enumerate(values) if not value),
            subsystem.state_count,
            frozenset(index for index, name in enumerate(names) if name in self.denominators and values[index]),
        )
        for solution in exact_solutions(system, ansatz, self.field, effort):
            yield _written_stage(subsystem, system, units, solution)


def _as_sum(form: Form) -> Polynomial:
    return Polynomial((() if facet == CONSTANT else ((facet, 1),), weight) for facet, weight in form.items())


def _with_values(polynomial: Polynomial, values: Mapping[str, FieldElement]) -> Polynomial:
    """Put in numbers, also for variables with negative exponents."""
    terms = []
    for monomial, coefficient in polynomial.terms.items():
        factors = [values[name] ** exponent for name, exponent in monomial if name in values]
        terms.append((tuple(pair for pair in monomial if pair[0] not in values), math.prod(factors, start=coefficient)))
    return Polynomial(terms)


def _decays(rate: Polynomial, name: str) -> bool:
    slope = rate.derivative(name)
    return not slope.names and float(slope.constant) < 0


def _written_stage(
    subsystem: Subsystem, system: ScaledSystem, units: list[FieldElement], solution: dict[Unknown, Any]
) -> dict[str, Any]:
    names = list(subsystem.forms)

    def table(exponents: Exponents) -> dict[str, int]:
        return {name: int(exponent) for name, exponent in zip(names, exponents) if exponent}

    def polynomial(terms: Terms) -> list[Any]:
        return [[written_number(coefficient), table(exponents)] for exponents, coefficient in terms.items()]

    def of_kind(kind: str, index: int = 0) -> list[Any]:
        return polynomial(
            {each.monomial: c for each, c in solution.items() if (each.kind, each.place) == (kind, index)}
        )

    groups: dict[Exponents, Terms] = defaultdict(dict)
    for unknown, weight in solution.items():
        if unknown.kind == "flow":
            groups[unknown.source][minus(unknown.monomial, unknown.source)] = weight
    return {
        "variables": {
            name: {
                "form": written_form(subsystem.forms[name]),
                "scale": written_number(unit**-1),
                "rate": polynomial(rate),
            }
            for name, unit, rate in zip(names, units, system.rates)
        },
        "logarithms": {
            names[each.place]: written_number(c) for each, c in solution.items() if each.kind == "logarithm"
        },
        "polynomial": of_kind("term"),
        "relations": [
            {"vanishing": polynomial(relation), "multiplier": of_kind("multiple", index)}
            for index, relation in enumerate(system.relations)
        ],
        "losses": of_kind("loss"),
        "groups": [{"factor": table(source), "terms": polynomial(terms)} for source, terms in groups.items()],
    }


def written_form(form: Form) -> dict[str, str]:
    return {facet: written_number(weight) for facet, weight in form.items()}
