"""Write an expression as an author would: of several equal forms, the one with the fewest names."""

from __future__ import annotations

import functools
import math
from collections import Counter
from collections.abc import Callable

import sympy
from sympy.core.function import AppliedUndef

from dengue_fast._formulas.algebra import Expr, call, size

_MOST_TERMS = 60  # Factoring a polynomial with more terms takes seconds, and seldom shortens it.
_MOST_NAMES = 16  # One with more names than this is only expanded, for the same reason.


class StandIns:
    """Temporary names for the parts of an expression that must not be multiplied out."""

    def __init__(self) -> None:
        self._names: dict[Expr, Expr] = {}

    def hide(self, expr: Expr, wanted: Callable[[Expr], bool]) -> Expr:
        """Replace each outermost part that is `wanted` by its stand-in."""
        if wanted(expr):
            return self._names.setdefault(self.restore(expr), sympy.Symbol(f"@{id(self)} {len(self._names):04}"))
        return expr.func(*(self.hide(arg, wanted) for arg in expr.args)) if expr.args else expr

    def restore(self, expr: Expr) -> Expr:
        """Put the hidden parts back."""
        return expr.xreplace({name: part for part, name in self._names.items()})


def is_call(expr: Expr) -> bool:
    """Return whether the expression is a call of a function, such as exp(x)."""
    return isinstance(expr, AppliedUndef)


@functools.lru_cache(maxsize=4096)
def tidy(expr: Expr) -> Expr:
    """Return the shortest of several forms of the expression, working from the inside out."""
    if not expr.args:
        return expr
    if is_call(expr):
        return call(expr.name, *map(tidy, expr.args))
    if expr.is_Add:
        inner = sympy.Add(*map(tidy, expr.args))
        return min(_collected(inner), _as_fraction(inner), key=size)
    factors = [tidy(base) ** power for base, power in _powers(expr)]
    factors = list(sympy.Mul.make_args(sympy.Mul(*factors)))
    # A sum that is longer over one denominator may then cancel against its neighbours.
    fractions = [_as_fraction(base) ** power for base, power in (factor.as_base_exp() for factor in factors)]
    for place, fraction in enumerate(fractions):
        if size(sympy.Mul(*factors[:place], fraction, *factors[place + 1 :])) <= size(sympy.Mul(*factors)):
            factors[place] = fraction
    return min(sympy.Mul(*factors), sympy.Mul(*fractions), key=size)


def _powers(product: Expr) -> list[tuple[Expr, Expr]]:
    """Return the base and the exponent of each factor."""
    return [factor.as_base_exp() for factor in sympy.Mul.make_args(product)]


@functools.lru_cache(maxsize=4096)
def _as_fraction(expr: Expr) -> Expr:
    """Return a sum over one denominator and factored.

    The sums inside it are kept whole or multiplied out, whichever is shorter.
    """
    if not expr.is_Add:
        return expr
    if all(size(term) <= 1 and not term.as_numer_denom()[1].free_symbols for term in expr.args):
        return _collected(expr)

    def is_inner_sum_or_call(part: Expr) -> bool:
        return part is not expr and (part.is_Add or is_call(part))

    forms = []
    for wanted in (is_inner_sum_or_call, is_call):
        stand_ins = StandIns()
        above, below = sympy.fraction(sympy.together(stand_ins.hide(expr, wanted)))
        if _most_terms(above) <= _MOST_TERMS:
            above = sympy.factor(above) if len(above.free_symbols) <= _MOST_NAMES else sympy.expand(above)
            factors = [_collected(base) ** power for base, power in _powers(above)]
            divisors = [tidy(base) ** -power for base, power in _powers(below)]
            forms.append(stand_ins.restore(sympy.Mul(*factors, *divisors)))
    return min(forms, key=size, default=expr)


def _most_terms(polynomial: Expr) -> int:
    """Return an upper bound on the number of terms that the polynomial has when it is multiplied out."""
    if polynomial.is_Pow:
        return int(_most_terms(polynomial.base) ** abs(int(polynomial.exp)))
    counts = [_most_terms(arg) for arg in polynomial.args]
    return sum(counts) if polynomial.is_Add else math.prod(counts)


def _collected(expr: Expr) -> Expr:
    """Take common factors out of a sum: first those that all terms share, and then the one that saves most.

    The sign of the result is made standard, so that equal sums look equal.
    """
    if not expr.is_Add:
        return expr
    terms = sorted(expr.args, key=sympy.default_sort_key)
    shares = [[base ** sympy.sign(power) for base, power in _powers(term) if not base.is_number] for term in terms]
    counts = Counter(factor for factors in shares for factor in factors)
    best = max(counts, key=lambda factor: (counts[factor] == len(terms), (counts[factor] - 1) * size(factor)))
    if counts[best] == len(terms):
        return sympy.Mul(best, _collected(sympy.Add(*(term / best for term in terms))))
    if counts[best] > 1:
        group = sympy.Add(*(term for term, factors in zip(terms, shares) if best in factors))
        expr = _collected(group) + _collected(expr - group)
    return _negated(-expr) if expr.is_Add and expr.could_extract_minus_sign() else expr


def _negated(total: Expr) -> Expr:
    """Return -1 times a sum, without multiplying that out."""
    return sympy.Mul(-1, total, evaluate=False)


def with_positive_sums(expr: Expr, value: Callable[[Expr], float]) -> Expr:
    """Turn each bracket round so that its `value` is positive: (1 - p) * x, and not -(p - 1) * x."""

    def factor(base: Expr) -> Expr:
        base = with_positive_sums(base, value)
        return _negated(-base) if base.is_Add and value(base) < 0 else base

    if expr.is_Mul or expr.is_Pow:
        return sympy.Mul(*(factor(base) ** power for base, power in _powers(expr)))
    return expr.func(*(with_positive_sums(arg, value) for arg in expr.args)) if expr.args else expr
