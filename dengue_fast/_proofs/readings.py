"""Compare the checker's exact reading of a model with the one in floating point, which all other tasks integrate.

The two come from different parsers. They can also differ where rounding decides something, as in 0.1 + 0.2 == 0.3. A
theorem or a count would then be true of other equations than those that `simulate` solves, so none is reported.
"""

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from dengue_fast._errors import InputError
from dengue_fast._proofs.checker.equations import ExactEquations
from dengue_fast._proofs.checker.limits import NotProved, require
from dengue_fast._proofs.checker.numbers import lower_bound
from dengue_fast._proofs.checker.polynomials import Polynomial
from dengue_fast._proofs.checker.theorem import Theorem, checked_theorem
from dengue_fast._proofs.plain_models import PlainModel
from dengue_kernels.arrays import Array
from dengue_kernels.symbolic.graph import OPERATIONS, TIME, Formula

_STATED_PRECISION = Fraction(1, 10**9)
_SAMPLES = 256
_DECADES = 3  # A sampled state lies up to so many powers of ten below its typical level.
_SAME_RATE = 1e-9  # The difference that is allowed, relative to the terms of that rate.
_CANCELLATION = 1e-14  # What rounding may leave of a term such as (1 - 0.7 - 0.3) * x, relative to the largest rate.
# A proof knows only the least and the greatest value of each of these, so the comparison tries just those.
_EXTREMES = dict.fromkeys(("lt", "le", "eq", "expit"), (0.0, 1.0)) | dict.fromkeys(("sin", "cos", "tanh"), (-1.0, 1.0))
_REMEDY = "Look for a comparison or a floor of constants that rounding decides, as in 0.1 + 0.2 == 0.3"


def confirmed_theorem(plain: PlainModel, values: Mapping[str, Any], certificate: Mapping[str, Any]) -> Theorem:
    """Return the theorem that the checker passes, if it is about the equations that are simulated.

    Every theorem that the package reports comes from here. Raise NotProved if there is none.
    """
    theorem = checked_theorem(plain.tables, values, certificate)
    compare_readings(plain, values, theorem.polytope.sizes)
    for level in (theorem.equilibrium or {}).values():  # The theorem's statement gives it in decimals.
        low, high = lower_bound(level), -lower_bound(level * -1)
        require(high - low <= _STATED_PRECISION * low, "the equilibrium is not given precisely")
    return theorem


def compare_readings(plain: PlainModel, values: Mapping[str, Any], levels: Mapping[str, Any]) -> None:
    """Raise NotProved if the readings differ. `levels` has a typical level of some states.

    Ranges are compared at their low ends, and at their high ends.
    """
    has_ranges = any(isinstance(value, list) for value in values.values())
    for end in range(1 + has_ranges):
        point = {name: value[end] if isinstance(value, list) else value for name, value in values.items()}
        try:
            with np.errstate(all="ignore"):
                _compare_at_point(plain, point, levels)
        except (InputError, OverflowError):
            raise NotProved("a value cannot be read in floating point") from None


def _compare_at_point(plain: PlainModel, values: Mapping[str, Any], levels: Mapping[str, Any]) -> None:
    exact, model = plain.exact_equations(values), plain.in_floating_point(values)
    is_alike = exact.states == model.states and set(exact.infected) == set(model.infection)
    require(is_alike and len(exact.region) == len(model.region), "the checker reads other states than the package")
    bounds = Formula([group.bound for group in model.region]).each(model.parameters)
    for stated, group, bound in zip(exact.region, model.region, bounds):
        is_alike = (stated.states, stated.is_total) == (group.states, group.exact)
        low, high = map(float, stated.bound)
        is_alike &= low - _SAME_RATE * abs(low) <= bound <= high + _SAME_RATE * abs(high)
        require(is_alike, f"the region in floating point is not the exact one. {_REMEDY}")

    generator = np.random.default_rng(0)
    states = {
        state: float(levels.get(state, 1)) * 10 ** generator.uniform(-_DECADES, 0, _SAMPLES)
        for state in sorted(model.states)
    }
    operations = OPERATIONS | {op: _at_extremes(op, generator) for op in _EXTREMES}
    times = generator.uniform(0, 1, _SAMPLES)
    rounded = Formula(model.system.rhs).each({**model.parameters, **states, TIME.name: times}, operations)
    reciprocals = {name: 1 / _terms(exact, each, states)[0].sum(axis=0) for name, each in exact.denominators.items()}
    terms = np.array([_sums(*_terms(exact, rate, states | reciprocals)) for rate in exact.rates.values()])
    for state, rate, (low, high, size) in zip(model.states, rounded, terms):
        slack = _SAME_RATE * size + _CANCELLATION * terms[:, 2].max(axis=0)
        is_within = (low - slack <= rate) & (rate <= high + slack)
        require(is_within.all(), f"the rate of {state} in floating point is not the exact one. {_REMEDY}")


def _at_extremes(op: str, generator: np.random.Generator) -> Callable[..., Any]:
    """Return an operation that is as usual on constants, and else takes its extreme values at random.

    Every branch of a switch is thus compared, however seldom it is taken.
    """

    def operation(*arguments: Any) -> Any:
        is_constant = not any(np.ndim(argument) for argument in arguments)
        return OPERATIONS[op](*arguments) if is_constant else generator.choice(_EXTREMES[op], _SAMPLES)

    return operation


def _terms(exact: ExactEquations, polynomial: Polynomial, values: Mapping[str, Array]) -> tuple[Array, Array]:
    """Return the least and the greatest value of each term over the inputs, each with shape (terms, samples)."""
    ends = np.zeros((len(polynomial.terms), 2, _SAMPLES))
    for row, (monomial, coefficient) in zip(ends, polynomial.terms.items()):
        inputs = Polynomial([(tuple(pair for pair in monomial if pair[0] not in values), coefficient)])
        factor = math.prod(values[name] ** power for name, power in monomial if name in values)
        row[:] = np.array(exact.interval(inputs, "a term"), float)[:, None] * factor
    return ends.min(axis=1), ends.max(axis=1)


def _sums(lows: Array, highs: Array) -> list[Array]:
    """Return the least and the greatest value of a sum of these terms, and the sum of their sizes."""
    return [lows.sum(axis=0), highs.sum(axis=0), np.maximum(-lows, highs).sum(axis=0)]
