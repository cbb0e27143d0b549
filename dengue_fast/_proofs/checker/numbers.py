"""Exact numbers: fractions, and polynomials in one real algebraic number."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from dengue_fast._proofs.checker.limits import HIGHEST_POWER, MOST_BITS, NotProved, check_time, require

_DECIMAL = re.compile(
    r"[-+]?([0-9]{1,2000}/[0-9]{1,2000}|(?=.{1,2000}$)([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?)"
)
_HEXADECIMAL = re.compile(r"-?0x[0-9a-f]+/0x[0-9a-f]+")  # Python reads very long integers only in this base.


def fraction(text: object) -> Fraction:
    """Read an integer, or a text such as "0.1", "1e-3" or "1/3", without rounding."""
    if type(text) is int:
        return limited(Fraction(text))
    if isinstance(text, str) and _DECIMAL.fullmatch(text):
        return Fraction(text)
    if isinstance(text, str) and len(text) < MOST_BITS // 2 and _HEXADECIMAL.fullmatch(text):
        return Fraction(*(int(part, 16) for part in text.split("/")))
    raise NotProved(f"{str(text)[:40]!r} is no exact number")


def limited(value: Any) -> Any:
    """Return the number, unless it is a fraction with too many digits."""
    if type(value) is Fraction and max(value.numerator.bit_length(), value.denominator.bit_length()) > MOST_BITS:
        raise NotProved("a number has too many digits")
    return value


@dataclass(frozen=True)
class RealRoot:
    """A root alpha of a monic polynomial, with 0 < low < alpha < high.

    It exists by the intermediate value theorem. The polynomial need not be irreducible, nor the root the only one
    there: whatever vanishes modulo the polynomial vanishes at each root, and signs are shown on the whole interval.
    """

    coefficients: tuple[Fraction, ...]  # From the constant up.
    low: Fraction
    high: Fraction

    def __post_init__(self) -> None:
        require(len(self.coefficients) <= HIGHEST_POWER and self.coefficients[-1] == 1, "a polynomial is not monic")
        at_low, at_high = (_lowest_value(self.coefficients, x, x) for x in (self.low, self.high))
        require(0 < self.low < self.high and at_low * at_high < 0, "an interval is not shown to hold a root")


class AlgebraicNumber:
    """A polynomial in alpha with rational coefficients. It is false if all those are 0."""

    def __init__(self, root: RealRoot, coefficients: Sequence[Fraction]) -> None:
        check_time()
        rest, degree = list(coefficients), len(root.coefficients) - 1
        while len(rest) > degree:  # Divide by the root's polynomial, and keep the remainder.
            leading = rest.pop()
            for k in range(degree):
                rest[k - degree] -= leading * root.coefficients[k]
        self.root, self.coefficients = root, [limited(c) for c in rest]

    def __add__(self, other: Any) -> AlgebraicNumber:
        pairs = itertools.zip_longest(self.coefficients, _coefficients(other), fillvalue=Fraction(0))
        return AlgebraicNumber(self.root, [a + b for a, b in pairs])

    def __mul__(self, other: Any) -> AlgebraicNumber:
        theirs = _coefficients(other)
        product = [Fraction(0)] * (len(self.coefficients) + len(theirs) - 1)
        for (i, a), (j, b) in itertools.product(enumerate(self.coefficients), enumerate(theirs)):
            product[i + j] += a * b
        return AlgebraicNumber(self.root, product)

    __radd__, __rmul__ = __add__, __mul__

    def __bool__(self) -> bool:
        return any(self.coefficients)


def _coefficients(number: Any) -> list[Fraction]:
    return number.coefficients if isinstance(number, AlgebraicNumber) else [number]


def lower_bound(number: Any) -> Fraction:
    """Return a fraction that is at most the number."""
    if not isinstance(number, AlgebraicNumber):
        return Fraction(number)
    return _lowest_value(number.coefficients, number.root.low, number.root.high)


def _lowest_value(coefficients: Sequence[Fraction], low: Fraction, high: Fraction) -> Fraction:
    """Bound a polynomial from below, term by term, where 0 < low <= x <= high. If low = high, that is its value."""
    value, low_power, high_power = Fraction(0), Fraction(1), Fraction(1)
    for degree, coefficient in enumerate(coefficients):
        check_time()
        if degree:
            low_power, high_power = limited(low_power * low), limited(high_power * high)
        value = limited(value + coefficient * (low_power if coefficient > 0 else high_power))
    return value


def is_positive(number: Any) -> bool:
    """Return whether the number is certainly above 0."""
    return lower_bound(number) > 0


def is_nonzero(number: Any) -> bool:
    """Return whether the number is certainly not 0."""
    return is_positive(number) or is_positive(number * -1)


def exact_number(entry: object, root: RealRoot | None) -> Any:
    """Read a number of a certificate: a fraction, or the list of the coefficients of a polynomial in alpha."""
    if isinstance(entry, list) and root is not None and len(entry) < len(root.coefficients):
        return AlgebraicNumber(root, [fraction(each) for each in entry])
    return fraction(entry)
