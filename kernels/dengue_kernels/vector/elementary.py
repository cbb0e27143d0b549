"""The functions of the model language, on traced lanes.

The C library's sin, cos and exp take one number at a time, so these are polynomials: Taylor series
after range reduction, good to a few units in the last place (for angles up to 1e8).
"""

import math

from dengue_kernels.vector.lanes import Lanes, floor, intrinsic, larger, select, smaller, two_to

# Each constant is split so that its leading parts times a whole number are exact (Cody and Waite).
_PI = (3.1415926218032837, 3.1786509424591713e-08, 1.2246467991473532e-16)
_LN2 = (0.6931471803691238, 1.9082149292705877e-10)
# Taylor coefficients, with the highest power first.
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10, 0, -1))
_ARCTANGENT = tuple((-1) ** k / (2 * k + 1) for k in range(11, 0, -1))
_EXPM1 = tuple(1 / math.factorial(k) for k in range(13, 0, -1))
# Beyond these, the functions have reached their limits in float64.
_EXP_RANGE, _TANH_RANGE, _ATAN_RANGE = 750.0, 25.0, 1e100


def _polynomial(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    """Evaluate a polynomial by Horner's rule. The coefficient of the highest power comes first."""
    value = x * coefficients[0] + coefficients[1]
    for coefficient in coefficients[2:]:
        value = value * x + coefficient
    return value


def sin(x: Lanes, shift: float = 0.0) -> Lanes:
    """Return sin(x + shift * pi)."""
    k = floor(x * (1 / math.pi) + (shift + 0.5))
    turns = k - shift
    r = x - turns * _PI[0] - turns * _PI[1] - turns * _PI[2]
    square = r * r
    value = r + r * square * _polynomial(square, _SINE)
    return select(floor(k * 0.5).equals(k * 0.5), value, -value)


def cos(x: Lanes) -> Lanes:
    return sin(x, 0.5)


def _exponential(x: Lanes) -> tuple[Lanes, Lanes]:
    """Return k and m such that exp(x) = 2^k (1 + m), where k is whole and m is small."""
    k = floor(x * (1 / math.log(2)) + 0.5)
    r = x - k * _LN2[0] - k * _LN2[1]
    return k, r * _polynomial(r, _EXPM1)


def exp(x: Lanes) -> Lanes:
    """Return exp(x). The power of 2 is applied in two halves, so that it can overflow and underflow properly."""
    k, m = _exponential(smaller(_EXP_RANGE, larger(-_EXP_RANGE, x)))
    half = floor(k * 0.5)
    return (1.0 + m) * two_to(half) * two_to(k - half)


def tanh(x: Lanes) -> Lanes:
    k, m = _exponential(smaller(2 * _TANH_RANGE, 2.0 * abs(x)))
    grown = two_to(k) * m + (two_to(k) - 1.0)
    return intrinsic("copysign", grown / (grown + 2.0), x)


def expit(x: Lanes) -> Lanes:
    """Return 1 / (1 + exp(-x)), without overflow."""
    decayed = exp(-abs(x))
    return select(x < 0.0, decayed, 1.0) / (1.0 + decayed)


def atan(x: Lanes) -> Lanes:
    """Return the arctangent, by a series, after three halvings have brought the angle within pi / 16."""
    x = smaller(_ATAN_RANGE, larger(-_ATAN_RANGE, x))
    for _ in range(3):
        x = x / (1.0 + intrinsic("sqrt", 1.0 + x * x))
    return 8.0 * (x + x * x * x * _polynomial(x * x, _ARCTANGENT))


# The rest pass NaN on, so that a member that leaves a function's domain is flagged.


def minimum(a: Lanes, b: Lanes) -> Lanes:
    return select(a.differs(a), a, smaller(a, b))


def maximum(a: Lanes, b: Lanes) -> Lanes:
    return select(a.differs(a), a, larger(a, b))


def less(a: Lanes, b: Lanes) -> Lanes:
    return select(a < b, 1.0, select(a >= b, 0.0, math.nan))


def less_equal(a: Lanes, b: Lanes) -> Lanes:
    return 1.0 - less(b, a)


def equal(a: Lanes, b: Lanes) -> Lanes:
    return less_equal(a, b) - less(a, b)


def where(condition: Lanes, a: Lanes, b: Lanes) -> Lanes:
    return select(condition.differs(condition), condition, select(condition.differs(0.0), a, b))
