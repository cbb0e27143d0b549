"""A checked theorem and its proof in outline, for a person to read: as plain text, or as LaTeX."""

import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

from dengue_fast._proofs.checker.numbers import AlgebraicNumber, exact_number, fraction, lower_bound
from dengue_fast._proofs.checker.polynomials import Monomial, Polynomial, read_polynomial, variable
from dengue_fast._proofs.checker.region import TINY
from dengue_fast._proofs.checker.theorem import Theorem
from dengue_fast._proofs.checker.volterra import CONSTANT
from dengue_fast._proving.styles import LatexProofStyle, TextStyle

_MOST_BOUNDS_SHOWN = 8
_WIDTH = 110


def as_text(theorem: Theorem, name: str, values: Mapping[str, Any]) -> str:
    statement, steps = _Outline(theorem, name, values, TextStyle()).parts()
    paragraphs = [filled(f"Theorem. {statement[0]}"), *map(filled, statement[1:]), "Proof, in outline."]
    paragraphs += [filled(f"{number}. {step}", "   ") for number, step in enumerate(steps, 1)]
    return "\n\n".join([*paragraphs, filled(_CLOSING)])


def as_latex(theorem: Theorem, name: str, values: Mapping[str, Any]) -> str:
    """Return a fragment that needs only the package amsmath."""
    statement, steps = _Outline(theorem, name, values, LatexProofStyle()).parts()
    items = "\n".join(rf"\item {step}" for step in steps)
    proof = f"\\noindent\\textit{{Proof, in outline.}}\n\\begin{{enumerate}}\n{items}\n\\end{{enumerate}}\n{_CLOSING}"
    return "\n\n".join([rf"\noindent\textbf{{Theorem.}} {statement[0]}", *statement[1:], proof]) + "\n"


_CLOSING = (
    "The numbers are rounded here. The certificate has them exactly, and each step was checked in exact arithmetic."
)


def filled(paragraph: str, indent: str = "") -> str:
    """Wrap the lines. A no-break space holds a term together."""
    return textwrap.fill(paragraph, _WIDTH, subsequent_indent=indent, break_on_hyphens=False).replace("\u00a0", " ")


def _listed(items: Iterable[str], word: str = "and") -> str:
    *others, last = items
    return f"{', '.join(others)} {word} {last}" if others else last


def _float(number: Any) -> float:
    return float(lower_bound(number))


class _Outline:
    def __init__(self, theorem: Theorem, name: str, values: Mapping[str, Any], style: TextStyle) -> None:
        self._theorem, self._name, self._values, self._style = theorem, name, values, style
        self._polytope, self._equations = theorem.polytope, theorem.polytope.equations

    def parts(self) -> tuple[list[str], list[str]]:
        """Return the paragraphs of the statement, and the steps of the proof."""
        is_endemic = self._theorem.claim == "endemic"
        last = self._convergence() if is_endemic else self._extinction()
        return [self._claim(), self._region(), self._left_out()], [self._boundedness(), *self._bounds(), *last]

    def _states(self, states: Iterable[str], word: str = "and") -> str:
        ordered = [state for state in self._equations.states if state in set(states)]
        return _listed([self._style.math(self._style.name(state)) for state in ordered], word)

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
            return sum(power for _, power in monomial), sorted(order[name] for name, _ in monomial)

        terms = sorted(polynomial.terms, key=place)
        return self._style.sum([(_float(polynomial.terms[m]), self._style.monomial(m)) for m in terms])

    def _relation(self, left: str, sign: str, right: Any) -> str:
        return self._style.math(f"{left} {self._style.sign(sign)} {self._style.number(_float(right))}")

    def _claim(self) -> str:
        style, settings = self._style, []
        for name, value in self._values.items():
            symbol = style.math(style.name(name))
            if isinstance(value, list):
                settings.append(f"any {symbol} from {style.code(value[0])} to {style.code(value[1])}")
            else:
                settings.append(f"{symbol} = {style.code(value)}")
        at = f"with {_listed(settings)}, and its own values otherwise" if settings else "at its own values"
        opening = f"Take the model {style.code(self._name)}, {at}."
        if self._theorem.equilibrium is None:
            infected = self._states(self._equations.infected)
            verb = "tends" if len(self._equations.infected) == 1 else "tend"
            starts = "every start in the region but any named below"
            return f"{opening} From {starts}, the infection dies out: {infected} {verb} to 0."
        levels = [
            self._relation(style.name(s), "=", self._theorem.equilibrium[s])
            for s in self._equations.states
            if s in self._theorem.equilibrium
        ]
        return (
            f"{opening} From every start in the region but those named below, the solution tends to one endemic "
            f"equilibrium: {_listed(levels)}."
        )

    def _region(self) -> str:
        limits = []
        for group in self._equations.region:
            low, high = group.bound
            limit = self._relation(self._sum(group.states), "=" if group.is_total and low == high else "<=", high)
            limits.append(limit)
        return "The region has all states at 0 or above" + (
            f", and {_listed(limits)}." if limits else ", however large."
        )

    def _left_out(self) -> str:
        style, theorem, cases = self._style, self._theorem, []
        for states in dict.fromkeys(theorem.present):
            cases.append(f"{self._states(states)} {'is' if len(states) == 1 else 'are all'} 0")
        for denominator, in_shares in zip(self._equations.denominators.values(), self._polytope.denominators):
            if not self._polytope.is_nonnegative(in_shares - TINY, any_excess=True):
                cases.append(f"the denominator {style.math(self._polynomial(denominator))} is 0")
        sentences = [
            f"Left out are the starts at which {', or at which '.join(cases)}." if cases else "No start is left out."
        ]
        if theorem.equilibrium is None:
            sentences.append("Nothing is claimed of the other states.")
        if counters := set(self._equations.states) - set(self._polytope.states):
            sentences.append(f"The theorem is about the equations without {self._states(counters)}.")
        used = set().union(*(rate.names for rate in self._equations.rates.values()))
        origins = dict.fromkeys(self._equations.origins[name] for name in self._equations.inputs if name in used)
        if origins:
            sentences.append(
                f"The proof uses only bounds for {_listed(map(style.prose, origins))}, "
                "within which any change with time is allowed."
            )
        return " ".join(sentences)

    def _boundedness(self) -> str:
        groups = self._polytope.groups
        limits = [
            self._relation(self._sum(g["states"]), "=" if g["kind"] == "total" else "<=", fraction(g["size"]))
            for g in groups
        ]
        enters = "enters it and stays there" if self._polytope.absorbing else "stays in it"
        return (
            f"On each face of the set where {_listed(limits)}, and no state is negative, the flow points inwards. "
            f"Every solution {enters}."
        )

    def _inequality(self, fact: Polynomial) -> str:
        """Write `fact >= 0` with the states on the left, and 1 as their largest weight."""
        fact = self._in_states(fact)
        largest = max((c for monomial, c in fact.terms.items() if monomial), key=abs, default=Fraction(1))
        left = (fact - fact.constant) * (1 / largest)
        return self._relation(self._polynomial(left), ">=" if largest > 0 else "<=", -fact.constant / largest)

    def _bounds(self) -> Iterator[str]:
        steps, math = self._theorem.certificate["steps"], self._style.math
        if not steps:
            return
        shown = [self._inequality(self._theorem.facts[step["name"]]) for step in steps[-_MOST_BOUNDS_SHOWN:]]
        which = (
            f"That gives {len(steps)} bounds in turn, of which the last are"
            if len(steps) > len(shown)
            else "That gives, in turn,"
        )
        premise, conclusion = (math(self._style.formula(text)) for text in ("U + q U′ < b", "U <= b"))
        rule = f"If a linear function has {premise} for some {math('q > 0')}, then {conclusion} in the limit."
        if any("floor" in step for step in steps):
            rule += " A population that grows while it is below some level ends at that level or above."
        yield f"{rule} {which} {'; '.join(shown)}."

    def _extinction(self) -> Iterator[str]:
        style, certificate = self._style, self._theorem.certificate
        function = self._in_states(read_polynomial(certificate["extinction"]["function"], self._polytope.variables))
        function = function * (1 / max(map(abs, function.terms.values())))
        falls = style.formula("L′ <= -ε ") + f"({self._sum(self._equations.infected)})"
        yield (
            f"There the Lyapunov function {style.math('L = ' + self._polynomial(function))} has {style.math(falls)} "
            f"for some {style.math(style.formula('ε > 0'))}: "
            "the difference is a sum of products of those inequalities."
        )
        yield (
            f"Since {style.math('L')} is bounded, the infected states have a finite integral. "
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
        symbols = {name: f"u_{place}" for place, name in enumerate(stage["variables"], 1)}
        definitions = []
        for name, entry in stage["variables"].items():
            form, value = self._limit(entry["form"])
            if not value:  # The variable is the plain sum of shares, since it has no level to be scaled by.
                (facet, weight), *_ = entry["form"].items()
                value = self._polytope.sizes.get(facet, Fraction(1)) / fraction(weight)
            form = f"({form})" if re.search(" [-+] ", form) else form
            definitions.append(math(f"{style.name(symbols[name])} = {form} / {style.divisor(_float(value))}"))
        polynomial = read_polynomial(stage["polynomial"], symbols, root=root)
        terms: list[tuple[float, str]] = []
        for name, entry in stage["logarithms"].items():
            weight, symbol = exact_number(entry, root), style.name(symbols[name])
            if polynomial.terms.get(((name, 1),)) and ((name, 1),) not in (polynomial - variable(name) * weight).terms:
                polynomial = polynomial - variable(name) * weight
                terms.append((_float(weight), f"({symbol} - {style.logarithm(symbol)})"))
            else:
                terms.append((-_float(weight), style.logarithm(symbol)))
        terms += [(_float(c), style.monomial([(symbols[n], p) for n, p in m])) for m, c in polynomial.terms.items()]
        where = "On the limit set" if stage["on_limit_set"] else "Along the solution"
        losses = ", and of terms in the states that die out" if stage["losses"] else ""
        yield (
            f"Put {_listed(definitions)}. Take the Lyapunov function {math('L = ' + style.sum(_normalised(terms)))}. "
            f"{where}, {math(style.formula('-L′'))} is a sum of {_counted(len(stage['groups']), 'group')} "
            f"of terms, each at least 0 by the inequality of the arithmetic and geometric means{losses}. "
            f"It stays 0 only where these variables are as at the equilibrium."
        )
        if stage["on_limit_set"]:
            yield (
                f"The limit set has a point at which {math('L')} is finite, so it holds an attractor on which "
                "the variables have those values. But a limit set is internally chain transitive, and so has no "
                "attractor other than itself."
            )
        else:
            yield (
                f"{math('L')} is finite just after the start. "
                "By LaSalle's invariance principle, the variables tend to those values."
            )


def _normalised(terms: Sequence[tuple[float, str]]) -> list[tuple[float, str]]:
    largest = max(abs(weight) for weight, _ in terms)
    return [(weight / largest, text) for weight, text in terms]


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
