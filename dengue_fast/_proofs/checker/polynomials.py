"""Polynomials in named variables, with exact coefficients. Exponents may be negative."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from fractions import Fraction
from typing import Any, TypeAlias

from dengue_fast._proofs.checker.limits import HIGHEST_POWER, MOST_TERMS, check_time, require
from dengue_fast._proofs.checker.numbers import RealRoot, exact_number, limited

Monomial: TypeAlias = tuple[tuple[str, int], ...]  # Names in order, each with an exponent that is not 0.


@functools.lru_cache(maxsize=2**16)
def times(a: Monomial, b: Monomial, power: int = 1) -> Monomial:
    """Return the monomial a * b ** power."""
    exponents = dict(a)
    for name, exponent in b:
        exponents[name] = exponents.get(name, 0) + power * exponent
    require(all(abs(exponent) <= HIGHEST_POWER for exponent in exponents.values()), "a power is too high")
    return tuple(sorted((name, exponent) for name, exponent in exponents.items() if exponent))


def degree_of(monomial: Monomial) -> int:
    return sum(exponent for _, exponent in monomial)


class Polynomial:
    """A sum of terms, which is never changed. It is false if it is 0."""

    def __init__(self, terms: Iterable[tuple[Monomial, Any]] = ()) -> None:
        sums: dict[Monomial, Any] = {}
        for count, (monomial, coefficient) in enumerate(terms):
            sums[monomial] = limited(sums[monomial] + coefficient if monomial in sums else coefficient)
            if count % 16 == 0:
                check_time()
                require(len(sums) <= MOST_TERMS, "a polynomial has too many terms")
        self.terms = {monomial: coefficient for monomial, coefficient in sums.items() if coefficient}

    def __add__(self, other: Any) -> Polynomial:
        return total([self, as_polynomial(other)])

    def __sub__(self, other: Any) -> Polynomial:
        return self + other * -1

    def __mul__(self, other: Any) -> Polynomial:
        theirs = as_polynomial(other).terms.items()
        return Polynomial((times(m, n), a * b) for m, a in self.terms.items() for n, b in theirs)

    def __pow__(self, exponent: int) -> Polynomial:
        require(0 <= exponent <= HIGHEST_POWER, "a power is too high, or negative")
        return product([self] * exponent)

    def __bool__(self) -> bool:
        return bool(self.terms)

    @property
    def names(self) -> set[str]:
        return {name for monomial in self.terms for name, _ in monomial}

    @property
    def constant(self) -> Any:
        return self.terms.get((), Fraction(0))

    @property
    def degree(self) -> int:
        return max(map(degree_of, self.terms), default=0)

    def derivative(self, name: str) -> Polynomial:
        terms = self.terms.items()
        return Polynomial((times(m, ((name, 1),), -1), c * dict(m)[name]) for m, c in terms if name in dict(m))

    def collected(self, names: Collection[str]) -> dict[Monomial, Polynomial]:
        """Return the coefficient of each monomial in these variables. It is a polynomial in the others."""
        parts = defaultdict(list)
        for monomial, coefficient in self.terms.items():
            others = tuple(pair for pair in monomial if pair[0] not in names)
            parts[tuple(pair for pair in monomial if pair[0] in names)].append((others, coefficient))
        return {monomial: Polynomial(terms) for monomial, terms in parts.items()}

    def substituted(self, values: Mapping[str, Any]) -> Polynomial:
        """Return the polynomial with numbers or polynomials in place of these variables, all at once."""
        return total(
            product([part, *(as_polynomial(values[name]) ** exponent for name, exponent in monomial)])
            for monomial, part in self.collected(values).items()
        )

    def quotient(self, divisor: Polynomial) -> Polynomial | None:
        """Return self / divisor, or None if there is a remainder. No exponent may be negative."""
        names = sorted(self.names | divisor.names)

        def leading(polynomial: Polynomial) -> Monomial:
            return max(polynomial.terms, key=lambda monomial: [dict(monomial).get(name, 0) for name in names])

        rest, parts, head = self, [], leading(divisor)
        while rest:
            first = leading(rest)
            monomial = times(first, head, -1)
            if any(exponent < 0 for _, exponent in monomial):
                return None
            parts.append(Polynomial([(monomial, rest.terms[first] / divisor.terms[head])]))
            rest = rest - parts[-1] * divisor
        return total(parts)


def as_polynomial(value: Any) -> Polynomial:
    if isinstance(value, Polynomial):
        return value
    return Polynomial([((), Fraction(value) if isinstance(value, int) else value)])


def variable(name: str, exponent: int = 1) -> Polynomial:
    return Polynomial([(((name, exponent),), Fraction(1))])


ONE = as_polynomial(1)


def total(parts: Iterable[Polynomial]) -> Polynomial:
    return Polynomial(term for part in parts for term in part.terms.items())


def product(factors: Iterable[Polynomial]) -> Polynomial:
    factors = list(factors)
    return functools.reduce(Polynomial.__mul__, factors) if factors else ONE


def read_monomial(entry: Mapping[str, int], names: Collection[str], signed: Collection[str] = ()) -> Monomial:
    """Read a table of exponents from a certificate. Only those of the names in `signed` may be negative."""
    for name, exponent in entry.items():
        require(name in names, f"a term has the unknown variable {name[:50]!r}")
        require(type(exponent) is int and (exponent >= 0 or name in signed), "an exponent is not allowed")
    return times((), tuple(entry.items()))


def read_polynomial(
    entry: Iterable[Any], names: Collection[str], signed: Collection[str] = (), root: RealRoot | None = None
) -> Polynomial:
    """Read a list of [coefficient, table of exponents] from a certificate."""
    return Polynomial((read_monomial(monomial, names, signed), exact_number(c, root)) for c, monomial in entry)


class LinearEqualities:
    """Equations of degree 1, kept solved for one variable each. Only their constants may be irrational."""

    def __init__(self) -> None:
        self.solved: dict[str, Polynomial] = {}

    def reduced(self, polynomial: Polynomial) -> Polynomial:
        """Return the polynomial without the solved variables. It is 0 if the equations imply that."""
        return polynomial.substituted(self.solved)

    def add(self, vanishing: Polynomial) -> bool:
        """Take in the equation `vanishing = 0`, and return whether it is new."""
        rest = self.reduced(vanishing)
        if not rest.names:
            return False
        name = max(rest.names)
        value = variable(name) - rest * (1 / rest.terms[((name, 1),)])
        self.solved = {other: each.substituted({name: value}) for other, each in self.solved.items()} | {name: value}
        return True
