"""Write any term of a model as a polynomial in the states, in the reciprocals of denominators, and in *inputs*.

An input stands for whatever is not rational, and all that is known of it is an interval. It may vary within that in any
way, so a theorem for all inputs covers ranges of parameters, seasons, irrational constants, and switches with their
sliding (Filippov) solutions. The new variables have names that start with @, as no name of a model may.
"""

import decimal
import operator
from collections.abc import Collection
from fractions import Fraction
from typing import TypeAlias

from dengue_fast._proofs.checker.expressions import COMPARISONS
from dengue_fast._proofs.checker.limits import NotProved, require
from dengue_fast._proofs.checker.numbers import limited
from dengue_fast._proofs.checker.polynomials import ONE, Polynomial, as_polynomial, degree_of, total, variable

Interval: TypeAlias = tuple[Fraction, Fraction]

TIME = "@t"  # It starts at 0.
_COMPARE = dict(zip(COMPARISONS, (operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne)))
_UNIT, _SIGNED_UNIT = (Fraction(0), Fraction(1)), (Fraction(-1), Fraction(1))
_BOUNDED = dict.fromkeys(("sin", "cos", "tanh", "sign"), _SIGNED_UNIT) | {"expit": _UNIT}
_INCREASING = {"exp": decimal.Context.exp, "log": decimal.Context.ln, "sqrt": decimal.Context.sqrt}


class PolynomialTerms:
    """The variables that the terms of one model have needed so far."""

    def __init__(self, states: Collection[str]) -> None:
        self.states = tuple(states)
        self.inputs: dict[str, Interval] = {}
        self.denominators: dict[str, Polynomial] = {}  # By the variable that stands for the reciprocal.
        self.taken_as_nonnegative: set[str] = set()  # States on whose sign an input's interval rests.
        self.origins: dict[str, str] = {}  # What each input or unbounded variable stands for, for messages.
        self._variables: dict[object, str] = {TIME: TIME}  # Equal terms share a variable.

    def call(self, function: str, *arguments: Polynomial) -> Polynomial:
        """Return the value of a function, a comparison or a power."""
        key = (function, *(frozenset(argument.terms.items()) for argument in arguments))
        is_constant = not any(argument.names for argument in arguments)
        match function, arguments:
            case "^", (base, exponent) if not exponent.names and exponent.constant.denominator == 1:
                return (base if exponent.constant >= 0 else self._reciprocal(base)) ** abs(int(exponent.constant))
            case "^", (base, exponent):
                self.interval(base, "the base of a power that is not whole")
                return self.call("exp", exponent * self.call("log", base))
            case _, (a, b) if function in _COMPARE and is_constant:
                return as_polynomial(int(_COMPARE[function](a.constant, b.constant)))
            case _, (_, _) if function in _COMPARE:
                return self.input(key, _UNIT, "a switch")
            case "where", (condition, a, b):
                return b + (a - b) * self.call("!=", condition, Polynomial())
            case "min", (a, b) if not a.constant and b.constant > 0 and not b.names and self._is_never_positive(a * -1):
                return a * self.input(key, _UNIT, "min(...)")  # A rate with a capacity lies between 0 and the rate.
            case "min", (a, b) if not b.constant and a.constant > 0 and not a.names:
                return self.call("min", b, a)
            case "min" | "max", (a, b):
                return self.call("where", self.call("<" if function == "min" else ">", a, b), a, b)
            case "abs", (a,):
                return a * (self.call(">", a, Polynomial()) * 2 - 1)
            case "floor", (a,):
                return as_polynomial(a.constant // 1) if is_constant else self.input(key, None, "floor(...)")
            case "ceil", (a,):
                return self.call("floor", a * -1) * -1
            case "mod", (a, b):
                return a - b * self.call("floor", a * self._reciprocal(b))
            case _, (_,) if function in _BOUNDED:
                return self.input(key, _BOUNDED[function], f"{function}(...)")
            case "exp", (a,) if not a:
                return ONE
            case "exp", (a,) if not a.names <= self.inputs.keys() and self._is_never_positive(a):
                return self.input(key, _UNIT, "exp(...)")
            case _, (a,) if function in _INCREASING:
                low, high = self.interval(a, f"the argument of {function}")
                ends = _rounded(function, low, decimal.ROUND_FLOOR), _rounded(function, high, decimal.ROUND_CEILING)
                return self.input(key, ends, f"{function}(...)")
        raise NotProved(f"there is no bound for the function {function[:50]}")

    def _is_never_positive(self, argument: Polynomial) -> bool:
        """Theorem 1 shows that the states stay at 0 or above. The polytope must hold those that are relied on here."""
        nonnegative = {TIME, *self.states, *(name for name, (low, _) in self.inputs.items() if low >= 0)}
        holds = argument.names <= nonnegative and all(c < 0 for c in argument.terms.values())
        if holds:
            self.taken_as_nonnegative |= argument.names & set(self.states)
        return holds

    def input(self, key: object, interval: Interval | None, origin: str) -> Polynomial:
        """Return the variable for the term that `key` identifies. Without an interval it is unbounded."""
        if interval and interval[0] == interval[1]:
            return as_polynomial(interval[0])
        name = self._variables.setdefault(key, f"@{len(self.origins)}")
        self.origins[name] = origin
        if interval:
            self.inputs[name] = interval
        return variable(name)

    def _reciprocal(self, divisor: Polynomial) -> Polynomial:
        """Return 1 / divisor. Each denominator is recorded, even if it cancels later."""
        require(divisor, "the equations divide by 0")
        if divisor.names <= self.inputs.keys():
            low, high = self.interval(divisor, "a divisor")
            require(low > 0 or high < 0, "a divisor is not shown to stay away from 0")
            return self.input(("1/", frozenset(divisor.terms.items())), (1 / high, 1 / low), "a divisor")
        for name in sorted(divisor.names):
            if name in self.denominators:  # A fraction within a fraction: multiply above and below by its denominator.
                top, bottom = self.over_one_denominator(divisor)
                return bottom * self._reciprocal(top)
            rest = divisor.quotient(variable(name))
            if rest is not None and (rest.names or rest.constant != 1):
                return self._reciprocal(variable(name)) * self._reciprocal(rest)
        require(divisor.names <= set(self.states), "a denominator holds both states and ranges, seasons or the time")
        scale = 1 / divisor.terms[min(divisor.terms)]  # Multiples of one denominator share a variable.
        name = self._variables.setdefault(frozenset((divisor * scale).terms.items()), f"@1/{len(self.denominators)}")
        self.denominators[name] = divisor * scale
        return variable(name) * scale

    def over_one_denominator(self, value: Polynomial) -> tuple[Polynomial, Polynomial]:
        """Return a numerator without reciprocals, and a product of denominators, whose ratio is the value."""
        bottom = ONE
        for name in sorted(value.names & self.denominators.keys()):
            parts = {degree_of(monomial): part for monomial, part in value.collected([name]).items()}
            denominator, power = self.denominators[name], max(parts)
            value = total(part * denominator ** (power - own) for own, part in parts.items())
            if not value:
                return value, ONE
            while power and (cancelled := value.quotient(denominator)) is not None:
                value, power = cancelled, power - 1
            bottom = bottom * denominator**power
        return value, bottom

    def interval(self, value: Polynomial, what: str) -> Interval:
        """Return bounds for a polynomial in the inputs, by interval arithmetic."""
        require(value.names <= self.inputs.keys(), f"{what} depends on the states or the time, and has no bound")
        low = high = Fraction(0)
        for monomial, coefficient in value.terms.items():
            ends = [coefficient]
            for name, exponent in monomial:
                for _ in range(exponent):
                    ends = [limited(a * b) for a in (min(ends), max(ends)) for b in self.inputs[name]]
            low, high = limited(low + min(ends)), limited(high + max(ends))
        return low, high


def _rounded(function: str, argument: Fraction, direction: str) -> Fraction:
    """Return a bound from below or above for exp, log or sqrt.

    The `decimal` module rounds these to the nearest number, so the next one in the wanted direction is a bound.
    """
    is_allowed = {"exp": abs(argument) < 700, "log": argument > 0, "sqrt": argument >= 0}[function]
    require(is_allowed, f"the argument of {function} is out of range")
    context = decimal.Context(prec=25, rounding=direction)
    nearest = _INCREASING[function](context, context.divide(argument.numerator, argument.denominator))
    if not nearest:  # Only log(1) and sqrt(0) come out as 0, and both exactly.
        return Fraction(0)
    return Fraction(context.next_minus(nearest) if direction == decimal.ROUND_FLOOR else context.next_plus(nearest))
