"""Exact arithmetic with one real algebraic number, by FLINT, and linear systems in it."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from flint import fmpq, fmpq_poly

from dengue_fast._proofs.checker.limits import check_time, require
from dengue_fast._proofs.search.effort import Effort

_FLOAT_BITS = 60
_OPERATION_COST, _BIT_COST, _BIT_EXPONENT = 2e-5, 2e-11, 1.5


def as_fraction(value: Any) -> Fraction:
    return Fraction(int(value.p), int(value.q))


class NumberField:
    """Q(alpha), where alpha > 0 is the only root of an irreducible polynomial between `low` and `high`."""

    def __init__(self, polynomial: fmpq_poly, low: fmpq, high: fmpq) -> None:
        self.polynomial, self.low, self.high = polynomial / polynomial.leading_coefficient(), low, high

    def __call__(self, value: Any) -> FieldElement:
        if isinstance(value, FieldElement):
            return value
        if isinstance(value, Fraction):
            value = fmpq(value.numerator, value.denominator)
        return FieldElement(self, value % self.polynomial if isinstance(value, fmpq_poly) else fmpq_poly([value]))

    def narrow(self) -> None:
        """Make the interval around alpha much shorter, by bisection."""
        check_time()
        is_rising = self.polynomial(self.high) > 0
        for _ in range(_FLOAT_BITS):
            middle = (self.low + self.high) / 2
            if (self.polynomial(middle) > 0) == is_rising:
                self.high = middle
            else:
                self.low = middle


RATIONALS = NumberField(fmpq_poly([-1, 1]), fmpq(1), fmpq(1))


def positive_roots(irreducible: fmpq_poly) -> list[FieldElement]:
    """Return the positive roots of an irreducible polynomial, each in a field of its own."""
    if irreducible.degree() == 1:
        root = -irreducible[0] / irreducible[1]
        return [RATIONALS(root)] if root > 0 else []
    roots = []
    for ball, _ in irreducible.numer().complex_roots():  # FLINT certifies that the balls are disjoint.
        if ball.imag == 0 and not ball.real < 0:
            middle, radius = (_dyadic(*part.man_exp()) for part in (ball.real.mid(), ball.real.rad()))
            low, high = middle - radius, middle + radius
            require(low > 0 and irreducible(low) * irreducible(high) < 0, "a root could not be isolated")
            roots.append(NumberField(irreducible, low, high)(fmpq_poly([0, 1])))
    return roots


def _dyadic(mantissa: Any, exponent: Any) -> fmpq:
    return fmpq(mantissa) * fmpq(2) ** int(exponent)


class FieldElement:
    """A polynomial in alpha, of lower degree than the field's."""

    __slots__ = ("field", "value")

    def __init__(self, field: NumberField, value: fmpq_poly) -> None:
        self.field, self.value = field, value

    def __add__(self, other: Any) -> FieldElement:
        return FieldElement(self.field, self.value + self.field(other).value)

    def __mul__(self, other: Any) -> FieldElement:
        return self.field(self.value * self.field(other).value)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> FieldElement:
        return FieldElement(self.field, -self.value)

    def __sub__(self, other: Any) -> FieldElement:
        return self + -other

    def __pow__(self, exponent: int) -> FieldElement:
        base = self.value if exponent >= 0 else self.value.xgcd(self.field.polynomial)[1]
        return self.field(base ** abs(int(exponent)))

    def __bool__(self) -> bool:
        return self.value != 0

    def __float__(self) -> float:
        """Narrow the field's interval until the value is known to full precision, and so its sign too."""
        while True:
            low, high = self._bounds()
            if (high - low) * 2**_FLOAT_BITS <= abs(low):
                return float(as_fraction(low))
            self.field.narrow()

    @property
    def bits(self) -> int:
        """About how many bits the coefficients have, in all."""
        return int(self.value.length() * (self.value.numer().height_bits() + self.value.denom().bit_length()))

    def is_positive(self) -> bool:
        while True:
            low, high = self._bounds()
            if low > 0 or high <= 0:
                return bool(low > 0)
            self.field.narrow()

    def _bounds(self) -> tuple[fmpq, fmpq]:
        ends = [sorted([c * self.field.low**k, c * self.field.high**k]) for k, c in enumerate(self.value.coeffs())]
        return sum((low for low, _ in ends), fmpq(0)), sum((high for _, high in ends), fmpq(0))

    def fractions(self) -> list[Fraction]:
        """Return the coefficients, once the field's interval is short enough for the checker to tell the sign."""
        self.is_positive()
        return [as_fraction(coefficient) for coefficient in self.value.coeffs()]


def _cost(factor: FieldElement, row: Mapping[int, FieldElement]) -> float:
    """Return the rough seconds to multiply the row by the factor. The numbers can grow to millions of digits."""
    return sum(_OPERATION_COST + _BIT_COST * (factor.bits + entry.bits) ** _BIT_EXPONENT for entry in row.values())


def solve_exactly(
    columns: Sequence[Mapping[Hashable, FieldElement]], target: Mapping[Hashable, FieldElement], effort: Effort
) -> dict[int, FieldElement] | None:
    """Return weights by which the sparse columns add up to the target, or None. Free weights are 0, and left out."""
    right_side = -1
    by_row: dict[Hashable, dict[int, FieldElement]] = {}
    for index, column in [*enumerate(columns), (right_side, target)]:
        for key, entry in column.items():
            if entry:
                by_row.setdefault(key, {})[index] = entry
    rows, pivots = list(by_row.values()), []
    while rows:
        check_time()
        rows.sort(key=len, reverse=True)  # The shortest row causes the least fill.
        row = rows.pop()
        pivot = max(row)
        if pivot == right_side:
            return None
        inverse = row.pop(pivot) ** -1
        row = {index: entry * inverse for index, entry in row.items()}
        pivots.append((pivot, row))
        for other in (other for other in rows if pivot in other):
            factor = -other.pop(pivot)
            effort.spend(_cost(factor, row))
            for index, entry in row.items():
                other[index] = factor * entry + other.get(index, 0)
                if not other[index]:
                    del other[index]
        rows = [other for other in rows if other]
    weights: dict[int, FieldElement] = {}
    for pivot, row in reversed(pivots):
        terms = [-(entry * weights[index]) for index, entry in row.items() if index in weights]
        weight = sum(terms, row.get(right_side, 0))
        if weight:
            effort.spend(_cost(weight, row))  # type: ignore[arg-type]
            weights[pivot] = weight  # type: ignore[assignment]
    return weights
