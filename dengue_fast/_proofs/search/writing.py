"""Numbers and polynomials as a certificate holds them."""

from fractions import Fraction
from typing import Any

from dengue_fast._proofs.checker.polynomials import Polynomial

_MOST_DECIMAL_BITS = 6000  # The checker reads up to 2,000 decimal digits.


def rounded(value: float) -> str:
    """Return a result of the search as a decimal, which from then on is taken as exact."""
    return f"{value:.13g}"


def written_number(value: Any) -> Any:
    """Return a fraction as text, and an element of a number field as the list of its coefficients."""
    if hasattr(value, "fractions"):
        parts = [written_number(part) for part in value.fractions()]
        return parts if len(parts) > 1 else next(iter(parts), "0")
    value = Fraction(value)
    if max(value.numerator.bit_length(), value.denominator.bit_length()) > _MOST_DECIMAL_BITS:
        return f"{value.numerator:#x}/{value.denominator:#x}"
    return str(value)


def written_polynomial(polynomial: Polynomial) -> list[Any]:
    return [[written_number(coefficient), dict(monomial)] for monomial, coefficient in polynomial.terms.items()]
