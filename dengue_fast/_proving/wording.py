"""A checked theorem and its proof in outline, for a person to read: as plain text, or as LaTeX."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

from dengue_fast._language.indices import bare_name
from dengue_fast._proofs.checker.numbers import AlgebraicNumber, exact_number, fraction, lower_bound
from dengue_fast._proofs.checker.polynomials import Monomial, Polynomial, degree_of, read_polynomial, variable
from dengue_fast._proofs.checker.region import TINY
from dengue_fast._proofs.checker.theorem import Theorem
from dengue_fast._proofs.checker.volterra import CONSTANT
from dengue_fast._proofs.closed_populations import ADDED_GROUP
from dengue_fast._proofs.plain_models import PlainModel
from dengue_fast._proving.model_listing import model_listing
from dengue_fast._proving.styles import LatexProofStyle, TextStyle, listed

_MOST_BOUNDS_SHOWN = 8
_BELOW_ROUNDING = Fraction(1, 10**12)  # A term of a bound that is so much smaller than the others is not shown.
_CLOSING = (
    "The numbers in the proof, the region and any equilibrium are rounded here to six digits. "
    "The certificate has them exactly, and each step was checked in exact arithmetic."
)


def as_text(theorem: Theorem, plain: PlainModel, values: Mapping[str, Any]) -> str:
    return _Outline(theorem, plain, TextStyle()).written(values)


def as_latex(theorem: Theorem, plain: PlainModel, values: Mapping[str, Any]) -> str:
    """Return a fragment that needs only the package amsmath."""
    return _Outline(theorem, plain, LatexProofStyle(theorem.polytope.equations.known)).written(values)


def _float(number: Any) -> float:
    return float(lower_bound(number))


class _Outline:
    def __init__(self, theorem: Theorem, plain: PlainModel, style: TextStyle) -> None:
        self._theorem, self._plain, self._style = theorem, plain, style
        self._polytope, self._equations = theorem.polytope, theorem.polytope.equations
        self._lyapunov = self._unused("LVWH")

    def written(self, values: Mapping[str, Any]) -> str:
        listing = model_listing(self._plain, values, self._equations, self._style)
        statement = [*listing, self._region(), self._claim(), self._left_out()]
        last = self._convergence() if self._theorem.claim == "endemic" else self._extinction()
        return self._style.document(statement, [self._boundedness(), *self._bounds(), *last], _CLOSING)

    def _unused(self, letters: str) -> str:
        """Return the first of these letters that the model does not use, with or without a subscript."""
        used = {bare_name(name).partition("_")[0].rstrip("0123456789") for name in self._equations.known}
        doubled = (letters[0] * count for count in range(2, len(used) + 3))
        return next(name for name in (*letters, *doubled) if name not in used)

    def _states(self, states: Iterable[str], word: str = "and") -> str:
        ordered = [state for state in self._equations.states if state in set(states)]
        return listed([self._style.math(self._style.name(state)) for state in ordered], word)

    def _sum(self, states: Iterable[str]) -> str:
        return " + ".join(map(self._style.name, states))

    def _in_states(self, polynomial: Polynomial) -> Polynomial:
        """Turn a polynomial in shares into one in the model's own states."""
        return polynomial.substituted(
            {name: variable(name) * (1 / size) for name, size in self._polytope.sizes.items()}
        )

    def _polynomial(self, polynomial: Polynomial) -> str:
        order = {state: place for place, state in enumerate(self._equations.states)}

        def place(monomial: Monomial) -> tuple[Any, ...]:
            return degree_of(monomial), sorted(order[name] for name, _ in monomial)

        terms = sorted(polynomial.terms, key=place)
        return self._style.sum([(_float(polynomial.terms[m]), self._style.monomial(m)) for m in terms])

    def _relation(self, left: str, sign: str, right: Any) -> str:
        return self._style.math(f"{left} {self._style.sign(sign)} {self._style.number(_float(right))}")

    def _claim(self) -> str:
        style = self._style
        starts = "every start in the region" + (" but those named below" if self._starts_left_out() else "")
        if self._theorem.equilibrium is None:
            infected = self._states(self._equations.infected)
            verb = "tends" if len(self._equations.infected) == 1 else "tend"
            return f"Then from {starts}, the infection dies out: {infected} {verb} to 0."
        levels = [
            self._relation(style.name(s), "=", self._theorem.equilibrium[s])
            for s in self._equations.states
            if s in self._theorem.equilibrium
        ]
        return f"Then from {starts}, the solution tends to one endemic equilibrium: {listed(levels)}."

    def _region(self) -> str:
        limits = []
        for group in self._equations.region:
            low, high = group.bound
            limit = self._relation(self._sum(group.states), "=" if group.is_total and low == high else "<=", high)
            limits.append(limit)
        text = "Let the region have all states at 0 or above" + (
            f", with {listed(limits)}." if limits else ", however large."
        )
        if any(label.startswith(ADDED_GROUP) for label in self._plain.tables.get("region", {})):
            text += " A closed population that the model's region lacks has the total of its initial values."
        return text

    def _starts_left_out(self) -> list[str]:
        style, theorem, cases = self._style, self._theorem, []
        for states in dict.fromkeys(theorem.present):
            cases.append(f"{self._states(states)} {'is' if len(states) == 1 else 'are all'} 0")
        for denominator, in_shares in zip(self._equations.denominators.values(), self._polytope.denominators):
            if not self._polytope.is_nonnegative(in_shares - TINY, any_excess=True):
                cases.append(f"the denominator {style.math(self._polynomial(denominator))} is 0")
        return cases

    def _left_out(self) -> str:
        theorem, cases = self._theorem, self._starts_left_out()
        sentences = [
            f"Left out are the starts at which {', or at which '.join(cases)}." if cases else "No start is left out."
        ]
        if others := set(self._equations.states) - set(theorem.equilibrium or self._equations.infected):
            sentences.append(f"Nothing is claimed of the limit{'s' * (len(others) > 1)} of {self._states(others)}.")
        used = set().union(*(rate.names for rate in self._equations.rates.values()))
        origins = dict.fromkeys(self._equations.origins[name] for name in self._equations.inputs if name in used)
        if origins:
            sentences.append(
                f"Of {listed(map(self._input, origins))}, the proof uses only the least and the greatest value. "
                "So it allows any change with time between those."
            )
        return " ".join(sentences)

    def _input(self, origin: str) -> str:
        if origin.startswith("the range of "):
            return self._style.math(self._style.name(origin.removeprefix("the range of ")))
        return self._style.prose({"a switch": "each switch", "a divisor": "each varying divisor"}.get(origin, origin))

    def _boundedness(self) -> str:
        groups = self._polytope.groups
        limits = [
            self._relation(self._sum(g["states"]), "=" if g["kind"] == "total" else "<=", fraction(g["size"]))
            for g in groups
        ]
        enters = "enters it and stays there" if self._polytope.absorbing else "stays in it"
        return (
            f"On each face of the set where {listed(limits)}, and no state is negative, the flow points inwards. "
            f"Every solution {enters}{', and no denominator reaches 0' * bool(self._polytope.denominators)}."
        )

    def _inequality(self, fact: Polynomial) -> str:
        """Write `fact >= 0` with the states on the left, and 1 as their largest weight."""
        noise = max(map(abs, fact.terms.values()), default=0) * _BELOW_ROUNDING
        fact = self._in_states(Polynomial(term for term in fact.terms.items() if abs(term[1]) > noise))
        largest = max((c for monomial, c in fact.terms.items() if monomial), key=abs, default=Fraction(1))
        left = (fact - fact.constant) * (1 / largest)
        return self._relation(self._polynomial(left), ">=" if largest > 0 else "<=", -fact.constant / largest)

    def _bounds(self) -> Iterator[str]:
        steps, style, math = self._theorem.certificate["steps"], self._style, self._style.math
        if not steps:
            return
        shown = [self._inequality(self._theorem.facts[step["name"]]) for step in steps[-_MOST_BOUNDS_SHOWN:]]
        which = (
            f"That gives {len(steps)} bounds in turn, of which the last are"
            if len(steps) > len(shown)
            else "That gives, in turn,"
        )
        function, scale, bound = (style.name(self._unused(letters)) for letters in ("UGFY", "qsry", "bcka"))
        premise, conclusion = f"{function} + {scale} {function}' < {bound}", f"{function} {style.sign('<=')} {bound}"
        rule = (
            f"If a linear function {math(function)} has {math(premise)} "
            f"for some {math(f'{scale} > 0')} within the bounds known so far, "
            f"then {math(conclusion)} in the limit."
        )
        if any("floor" in step for step in steps):
            rule += " A population that grows while it is below some level ends at that level or above."
        yield f"{rule} {which} {'; '.join(shown)}."

    def _extinction(self) -> Iterator[str]:
        style, certificate = self._style, self._theorem.certificate
        function = self._in_states(read_polynomial(certificate["extinction"]["function"], self._polytope.variables))
        function = function * (1 / max(map(abs, function.terms.values())))
        name, epsilon = style.name(self._lyapunov), style.sign("ε")
        infected = self._sum(self._equations.infected)
        falls = f"{name}' {style.sign('<=')} -{epsilon} " + (f"({infected})" if " + " in infected else infected)
        yield (
            f"Take the Lyapunov function {style.math(f'{name} = {self._polynomial(function)}')}. Within those bounds, "
            f"{style.math(falls)} for some {style.math(f'{epsilon} > 0')}. The certificate shows this by writing the "
            "difference as a sum of products of the inequalities above."
        )
        yield (
            f"Since {style.math(name)} is bounded, the infected states have a finite integral. "
            "By Barbalat's lemma they tend to 0."
        )

    def _form(self, weights: Mapping[str, Any]) -> Polynomial:
        """Return a sum of facets in the model's own states, with 1 as its largest weight."""
        form = Polynomial()
        for facet, weight in weights.items():
            if facet in self._polytope.sizes:
                form = form + variable(facet) * (fraction(weight) / self._polytope.sizes[facet])
            else:
                part = self._in_states(self._polytope.facets[facet]) if facet != CONSTANT else Polynomial() + 1
                form = form + part * fraction(weight)
        return form * (1 / max((abs(c) for monomial, c in form.terms.items() if monomial), default=Fraction(1)))

    def _limit(self, weights: Mapping[str, Any]) -> tuple[str, Any]:
        form = self._form(weights)
        return self._polynomial(form), form.substituted(self._theorem.equilibrium or {}).constant

    def _convergence(self) -> Iterator[str]:
        for stage in self._theorem.certificate["convergence"]["stages"]:
            if "decay" in stage:
                form, value = self._limit(stage["form"])
                yield (
                    f"In the limit the equation of {self._style.math(form)} is linear, "
                    f"and so {self._relation(form, '=', value)} there."
                )
                continue
            if "invasion" in stage:
                states = self._states(stage["invasion"]["floor"]["weights"])
                yield (
                    f"The infection persists. If {states} tended to 0, then from some time on a weighted sum "
                    "of them would grow, which is a contradiction."
                )
            yield from self._volterra(stage)
        yield "That fixes every state, so the limit set is the equilibrium alone."

    def _volterra(self, stage: Mapping[str, Any]) -> Iterator[str]:
        style, math = self._style, self._style.math
        numbers = (value for value in (self._theorem.equilibrium or {}).values() if isinstance(value, AlgebraicNumber))
        root = next((number.root for number in numbers), None)
        lyapunov, letter = style.name(self._lyapunov), self._unused("uwzy")
        symbols = {name: f"{letter}_{place}" for place, name in enumerate(stage["variables"], 1)}
        definitions = []
        for name, entry in stage["variables"].items():
            form, value = self._limit(entry["form"])
            if not value:  # The variable is the plain sum of shares, since it has no level to be scaled by.
                (facet, weight), *_ = entry["form"].items()
                value = self._polytope.sizes.get(facet, Fraction(1)) / fraction(weight)
            definitions.append(math(f"{style.name(symbols[name])} = {style.quotient(form, _float(value))}"))
        polynomial = read_polynomial(stage["polynomial"], symbols, symbols, root)
        terms: list[tuple[float, str]] = []
        for name in filter(stage["logarithms"].__contains__, symbols):
            weight, symbol = exact_number(stage["logarithms"][name], root), style.name(symbols[name])
            if polynomial.terms.get(((name, 1),)) and ((name, 1),) not in (polynomial - variable(name) * weight).terms:
                polynomial = polynomial - variable(name) * weight
                terms.append((_float(weight), f"({symbol} - {style.logarithm(symbol)})"))
            else:
                terms.append((-_float(weight), style.logarithm(symbol)))
        places = {name: place for place, name in enumerate(symbols)}
        for monomial in sorted(polynomial.terms, key=lambda m: (degree_of(m), sorted(places[name] for name, _ in m))):
            factors = [(symbols[name], power) for name, power in sorted(monomial, key=lambda pair: places[pair[0]])]
            terms.append((_float(polynomial.terms[monomial]), style.monomial(factors)))
        falling = f"-{lyapunov}'"
        where = "On the limit set" if stage["on_limit_set"] else "Along the solution"
        losses = ", and of terms in the states that die out" if stage["losses"] else ""
        yield (
            f"Put {listed(definitions)}. "
            f"Take the Lyapunov function {math(f'{lyapunov} = {style.sum(_normalised(terms))}')}. "
            f"{where}, {math(falling)} is a sum of groups of terms that are each at least 0, by the inequality of the "
            f"arithmetic and geometric means{losses}. It stays 0 only where these variables are as at the equilibrium."
        )
        if stage["on_limit_set"]:
            yield (
                f"The limit set has a point at which {math(lyapunov)} is finite, so it holds an attractor on which "
                "the variables have those values. But a limit set is internally chain transitive, and so has no "
                "attractor other than itself."
            )
        else:
            yield (
                f"{math(lyapunov)} is finite from some time on. "
                "By LaSalle's invariance principle, the variables tend to those values."
            )


def _normalised(terms: Sequence[tuple[float, str]]) -> list[tuple[float, str]]:
    largest = max(abs(weight) for weight, _ in terms)
    return [(weight / largest, text) for weight, text in terms]
