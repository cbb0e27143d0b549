"""From the tables of a model file to exact equations.

Each right-hand side becomes a polynomial in the states, in the reciprocals of denominators, and in *inputs*. An input
stands for whatever is not rational, and all that is known of it is an interval. It may vary within that in any way, so
a theorem for all inputs covers ranges of parameters, seasons, irrational constants, and switches with their sliding
(Filippov) solutions.
"""

import decimal
import functools
import operator
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias

from dengue_fast._proofs.checker.expressions import COMPARISONS, Tree, parse, spelled
from dengue_fast._proofs.checker.limits import MOST_STATES, NotProved, require
from dengue_fast._proofs.checker.numbers import fraction, limited
from dengue_fast._proofs.checker.polynomials import ONE, Polynomial, as_polynomial, product, total, variable

Interval: TypeAlias = tuple[Fraction, Fraction]

_TABLES_READ = {"parameters", "definitions", "equations", "infected", "infection", "region", "series", "events"}
_TABLES_WITHOUT_EFFECT = {"name", "description", "citation", "time_unit", "start_date", "period", "states"}
_TABLES_WITHOUT_EFFECT |= {"initial", "disease_free", "presets"}
_COMPARE = dict(zip(COMPARISONS, (operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne)))
_PI = (Fraction("3.14159265358979323846"), Fraction("3.14159265358979323847"))
_UNIT, _SIGNED_UNIT = (Fraction(0), Fraction(1)), (Fraction(-1), Fraction(1))
_BOUNDED = dict.fromkeys(("sin", "cos", "tanh", "sign"), _SIGNED_UNIT) | {"expit": _UNIT}
_INCREASING = {"exp": decimal.Context.exp, "log": decimal.Context.ln, "sqrt": decimal.Context.sqrt}
_TIME = "@t"  # The checker's own variables start with a sign that no name of a model may have.


@dataclass(frozen=True)
class StatedGroup:
    """A group of the model's [region]. Its bound is an interval if it depends on inputs."""

    states: tuple[str, ...]
    bound: Interval
    is_total: bool


def read_tables(text: str) -> dict[str, Any]:
    """Return the tables of a model file, with each decimal as its text."""
    return tomllib.loads(text.removeprefix("\ufeff"), parse_float=lambda digits: digits.replace("_", ""))


class ExactEquations:
    """A model at the given values. Each value is a number, an expression, or a range [low, high]."""

    def __init__(self, tables: Mapping[str, Any], values: Mapping[str, Any]) -> None:
        require(tables.keys() <= _TABLES_READ | _TABLES_WITHOUT_EFFECT, "the model has a table that cannot be read")
        require(not tables.get("events"), "the model has events, and the theorems hold only for equations without them")
        equations, self._parameters, self._definitions, self._series = (
            {spelled(name): entry for name, entry in tables.get(table, {}).items()}
            for table in ("equations", "parameters", "definitions", "series")
        )
        self.states = tuple(equations)
        names = [*self.states, *self._parameters, *self._definitions, *self._series]
        require(len(set(names)) == len(names), "the model declares a name twice")
        require(all(name[0].isalpha() and "(" not in name and name != "not" for name in names), "a name cannot be read")
        require(len(self.states) <= MOST_STATES, f"the model has more than {MOST_STATES} states")
        infected = tables.get("infection") or tables.get("infected") or ()
        named = {spelled(name) for name in ([infected] if isinstance(infected, str) else infected)}
        require(named and named <= set(self.states), "the model names no infected states")
        self.infected = tuple(state for state in self.states if state in named)
        self._values, self._names = {spelled(name): value for name, value in values.items()}, set(names)
        require(len(self._values) == len(values), "a value is set twice")
        require(self._values.keys() <= self._parameters.keys(), "a value is set for something that is no parameter")

        self.inputs: dict[str, Interval] = {}
        self.taken_as_nonnegative: set[str] = set()  # States on whose sign an input's interval rests.
        self.origins: dict[str, str] = {}  # What each input or unbounded variable stands for, for messages.
        self.denominators: dict[str, Polynomial] = {}  # By the variable that stands for the reciprocal.
        self._known: dict[object, Polynomial] = {state: variable(state) for state in self.states}
        self.rates = {state: self._entry(entry) for state, entry in equations.items()}
        for name in sorted(set().union(*(rate.names for rate in self.rates.values()))):
            is_known = name in self.rates or name in self.inputs or name in self.denominators
            require(is_known, f"the equations depend on {self.origins.get(name)}, for which there is no bound")
        self.region = [self._group(keys) for keys in tables.get("region", {}).values()]

    def _group(self, keys: Mapping[str, Any]) -> StatedGroup:
        require(("total" in keys) != ("at_most" in keys), "a group of the region needs 'total' or 'at_most'")
        bound = self.interval(self._entry(keys.get("total", keys.get("at_most"))), "a bound of the region")
        return StatedGroup(tuple(map(spelled, keys["states"])), bound, "total" in keys)

    def value(self, name: str) -> Polynomial:
        """Return what a name of the model stands for."""
        if name not in self._known:
            require(name not in self._series, f"the equations depend on the series {name}, which a proof cannot hold")
            self._known[name] = (
                self._parameter(name) if name in self._parameters else self._entry(self._definitions[name])
            )
        return self._known[name]

    def _parameter(self, name: str) -> Polynomial:
        entry = self._values.get(name, self._parameters[name])
        if name in self._values and "pi" in self._names:
            require(
                not re.search(r"\bpi\b", str(entry)), f"in the value of {name}, pi could be the model's or the number"
            )
        if isinstance(entry, list):
            low, high = (self.interval(self._entry(end, is_value=True), f"the range of {name}") for end in entry)
            require(low[0] <= high[1], f"the range of {name} is empty")
            return self._input(name, (low[0], high[1]), f"the range of {name}")
        value = self._entry(entry["value"] if isinstance(entry, dict) else entry, is_value=True)
        self.interval(value, f"the parameter {name}")
        return value

    def _entry(self, entry: object, is_value: bool = False) -> Polynomial:
        return self._evaluated(parse(entry) if isinstance(entry, str) else fraction(entry), is_value)

    def _evaluated(self, tree: Tree, is_value: bool) -> Polynomial:
        """The model's own names win over t and pi, except that pi is always the number in a parameter's value."""
        if isinstance(tree, Fraction):
            return as_polynomial(tree)
        if tree == "pi" and (is_value or tree not in self._names):
            return self._input("@pi", _PI, "pi")
        if tree == "t" and tree not in self._names:
            return self._input(_TIME, None, "the time")
        if isinstance(tree, str):
            require(tree in self._names, f"the name {tree[:50]!r} is unknown")
            return self.value(tree)
        function, first = tree[0], self._evaluated(tree[1], is_value)
        if function == "where" and len(tree) == 4 and not first.names:
            return self._evaluated(tree[2] if first else tree[3], is_value)
        arguments = [first, *(self._evaluated(branch, is_value) for branch in tree[2:])]
        if function in ("+", "*"):
            return total(arguments) if function == "+" else product(arguments)
        if function in ("min", "max"):
            return functools.reduce(functools.partial(self._call, function), arguments)
        return self._call(function, *arguments)

    def _call(self, function: str, *arguments: Polynomial) -> Polynomial:
        key = (function, *(frozenset(argument.terms.items()) for argument in arguments))
        is_constant = not any(argument.names for argument in arguments)
        match function, arguments:
            case "^", (base, exponent) if not exponent.names and exponent.constant.denominator == 1:
                return (base if exponent.constant >= 0 else self._reciprocal(base)) ** abs(int(exponent.constant))
            case "^", (base, exponent):
                self.interval(base, "the base of a power that is not whole")
                return self._call("exp", exponent * self._call("log", base))
            case "where", (condition, a, b):
                return b + (a - b) * self._call("!=", condition, Polynomial())
            case "min", (a, b) if not a.constant and b.constant > 0 and not b.names and self._is_never_positive(a * -1):
                return a * self._input(key, _UNIT, "min(...)")  # A rate with a capacity lies between 0 and the rate.
            case "min", (a, b) if not b.constant and a.constant > 0 and not a.names:
                return self._call("min", b, a)
            case "min" | "max", (a, b):
                return self._call("where", self._call("<" if function == "min" else ">", a, b), a, b)
            case "abs", (a,):
                return a * (self._call(">", a, Polynomial()) * 2 - 1)
            case _, (a, b) if function in _COMPARE and is_constant:
                return as_polynomial(int(_COMPARE[function](a.constant, b.constant)))
            case _, (_, _) if function in _COMPARE:
                return self._input(key, _UNIT, "a switch")
            case "floor" | "ceil", (a,) if is_constant:
                return as_polynomial(a.constant // 1 if function == "floor" else -(-a.constant // 1))
            case "floor" | "ceil", (_,):
                return self._input(key, None, f"{function}(...)")
            case "mod", (a, b):
                return a - b * self._call("floor", a * self._reciprocal(b))
            case _, (_,) if function in _BOUNDED:
                return self._input(key, _BOUNDED[function], f"{function}(...)")
            case "exp", (a,) if not a:
                return ONE
            case "exp", (a,) if not a.names <= self.inputs.keys() and self._is_never_positive(a):
                return self._input(key, _UNIT, "exp(...)")
            case _, (a,) if function in _INCREASING:
                low, high = self.interval(a, f"the argument of {function}")
                ends = _rounded(function, low, decimal.ROUND_FLOOR), _rounded(function, high, decimal.ROUND_CEILING)
                return self._input(key, ends, f"{function}(...)")
        raise NotProved(f"there is no bound for the function {function[:50]}")

    def _is_never_positive(self, argument: Polynomial) -> bool:
        nonnegative = {_TIME, *self.states, *(name for name, (low, _) in self.inputs.items() if low >= 0)}
        holds = argument.names <= nonnegative and all(c < 0 for c in argument.terms.values())
        if holds:
            self.taken_as_nonnegative |= argument.names & set(self.states)
        return holds

    def _input(self, key: object, interval: Interval | None, origin: str) -> Polynomial:
        """Return the variable for the quantity that `key` identifies. Without an interval it is unbounded."""
        if interval and interval[0] == interval[1]:
            return as_polynomial(interval[0])
        if key not in self._known:
            name = f"@{len(self.origins)}" if key != _TIME else _TIME
            self._known[key], self.origins[name] = variable(name), origin
            if interval:
                self.inputs[name] = interval
        return self._known[key]

    def _reciprocal(self, divisor: Polynomial) -> Polynomial:
        require(divisor, "the equations divide by 0")
        if divisor.names <= self.inputs.keys():
            low, high = self.interval(divisor, "a divisor")
            require(low > 0 or high < 0, "a divisor may be 0 within the ranges")
            return self._input(("1/", frozenset(divisor.terms.items())), (1 / high, 1 / low), "a divisor")
        for name in sorted(divisor.names):
            if name in self.denominators:  # A fraction within a fraction: multiply above and below by its denominator.
                top, bottom = self.over_one_denominator(divisor)
                return bottom * self._reciprocal(top)
            rest = divisor.quotient(variable(name))
            if rest is not None and (rest.names or rest.constant != 1):
                return self._reciprocal(variable(name)) * self._reciprocal(rest)
        require(divisor.names <= set(self.states), "a denominator holds both states and ranges, seasons or the time")
        scale = 1 / divisor.terms[min(divisor.terms)]
        key = ("denominator", frozenset((divisor * scale).terms.items()))
        if key not in self._known:
            name = f"@1/{len(self.denominators)}"
            self._known[key], self.denominators[name] = variable(name), divisor * scale
        return self._known[key] * scale

    def over_one_denominator(self, value: Polynomial) -> tuple[Polynomial, Polynomial]:
        """Return a numerator without reciprocals, and a product of denominators, whose ratio is the value."""
        bottom = ONE
        for name in sorted(value.names & self.denominators.keys()):
            power = max(dict(monomial).get(name, 0) for monomial in value.terms)
            value = (value * variable(name, -power)) if power else value
            value = total(
                Polynomial([(tuple(pair for pair in monomial if pair[0] != name), c)])
                * self.denominators[name] ** -dict(monomial).get(name, 0)
                for monomial, c in value.terms.items()
            )
            while power and (lower := value.quotient(self.denominators[name])) is not None:
                value, power = lower, power - 1
            bottom = bottom * self.denominators[name] ** power
            if not value:
                return value, ONE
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
