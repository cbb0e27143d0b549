"""Traced arithmetic on several members side by side.

The vectors are explicit, so nothing depends on the auto-vectoriser, and every member passes through the very
same instructions. LLVM splits them to fit the processor's registers. There is no fast math, which would hide NaN.
"""

from __future__ import annotations

import struct
from collections.abc import Callable
from typing import TypeAlias

from dengue_kernels.vector.program import HALF_LANES, LANES, assign, current

FLOATS, TRUTHS, BITS = (f"<{LANES} x {kind}>" for kind in ("double", "i1", "i64"))
_WORDS, _HALVES = f"<{LANES} x i32>", f"<{HALF_LANES} x i32>"
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
_ONE_BITS = _EXPONENT_BIAS << _MANTISSA_BITS
Number: TypeAlias = "Lanes | float"


class Mask:
    """A truth value for each lane."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __and__(self, other: Mask) -> Mask:
        return Mask(assign(f"and {TRUTHS} {self.name}, {other.name}"))

    def __or__(self, other: Mask) -> Mask:
        return Mask(assign(f"or {TRUTHS} {self.name}, {other.name}"))

    def __xor__(self, other: Mask) -> Mask:
        return Mask(assign(f"xor {TRUTHS} {self.name}, {other.name}"))

    def __invert__(self) -> Mask:
        return self ^ EVERY_LANE

    def __bool__(self) -> bool:
        raise TypeError("A mask is known only at run time. Use select(), or only_if(mask.any()).")

    def any(self) -> str:
        """Return whether any lane holds, for `only_if` and `go_on_if`.

        Such a branch must not change the other lanes.
        """
        return assign(f"icmp ne i{LANES} {assign(f'bitcast {TRUTHS} {self.name} to i{LANES}')}, 0")


EVERY_LANE, NO_LANE = Mask("splat (i1 true)"), Mask("zeroinitializer")


def _arithmetic(instruction: str, *, swapped: bool = False) -> Callable[[Lanes, Number], Lanes]:
    """Return an operator method that writes this instruction. LLVM may fuse it with its neighbour."""

    def operator(a: Lanes, b: Number) -> Lanes:
        return operate(f"{instruction} contract", *((b, a) if swapped else (a, b)))

    return operator


def _comparison(predicate: str) -> Callable[[Lanes, Number], Mask]:
    """Return an operator method that writes this LLVM comparison."""
    return lambda a, b: Mask(assign(f"fcmp {predicate} {FLOATS} {a.name}, {lanes(b).name}"))


class Lanes:
    """A float64 for each lane. Plain numbers are broadcast, and a product and a sum may be rounded as one."""

    def __init__(self, name: str) -> None:
        self.name = name

    __add__, __radd__ = _arithmetic("fadd"), _arithmetic("fadd", swapped=True)
    __sub__, __rsub__ = _arithmetic("fsub"), _arithmetic("fsub", swapped=True)
    __mul__, __rmul__ = _arithmetic("fmul"), _arithmetic("fmul", swapped=True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv"), _arithmetic("fdiv", swapped=True)
    __lt__, __le__, __gt__, __ge__ = _comparison("olt"), _comparison("ole"), _comparison("ogt"), _comparison("oge")
    equals, differs = _comparison("oeq"), _comparison("une")

    def __neg__(self) -> Lanes:
        return Lanes(assign(f"fneg contract {FLOATS} {self.name}"))

    def __abs__(self) -> Lanes:
        return intrinsic("fabs", self)


def lanes(value: Number) -> Lanes:
    """Return the value as Lanes, with a plain number repeated in each."""
    if isinstance(value, Lanes):
        return value
    return Lanes(f"splat (double 0x{struct.pack('>d', value).hex()})")


def operate(instruction: str, a: Number, b: Number) -> Lanes:
    """Write one arithmetic instruction. Unless it is marked `contract`, its result is rounded by itself."""
    return Lanes(assign(f"{instruction} {FLOATS} {lanes(a).name}, {lanes(b).name}"))


def intrinsic(name: str, *values: Number) -> Lanes:
    """Call one of LLVM's own functions, such as floor, sqrt, log, pow, copysign or fmuladd."""
    head = f"{FLOATS} @llvm.{name}.v{LANES}f64"
    current().definitions[f"declare {head}({', '.join([FLOATS] * len(values))})"] = None
    return Lanes(assign(f"call {head}({', '.join(f'{FLOATS} {lanes(x).name}' for x in values)})"))


def floor(x: Number) -> Lanes:
    return intrinsic("floor", x)


def select(mask: Mask, a: Number, b: Number) -> Lanes:
    """Return a in the lanes where the mask holds, and b in the others."""
    return Lanes(assign(f"select {TRUTHS} {mask.name}, {FLOATS} {lanes(a).name}, {FLOATS} {lanes(b).name}"))


def larger(a: Number, b: Number) -> Lanes:
    """Return the larger of the two, and b if either is NaN."""
    return select(lanes(a) > b, a, b)


def smaller(a: Number, b: Number) -> Lanes:
    """Return the smaller of the two, and b if either is NaN."""
    return select(lanes(a) < b, a, b)


def is_finite(x: Lanes) -> Mask:
    return abs(x) < float("inf")


def _bits(x: Number) -> str:
    return assign(f"bitcast {FLOATS} {lanes(x).name} to {BITS}")


def _from_bits(bits: str) -> Lanes:
    return Lanes(assign(f"bitcast {BITS} {bits} to {FLOATS}"))


def two_to(k: Lanes) -> Lanes:
    """Return 2^k for whole k from -1022 to 1023, by writing k into the exponent's bits."""
    biased = operate("fadd", k, 2.0**_MANTISSA_BITS + _EXPONENT_BIAS)
    return _from_bits(assign(f"shl {BITS} {_bits(biased)}, splat (i64 {_MANTISSA_BITS})"))


def rough_power(x: Lanes, exponent: float) -> Lanes:
    """Return x^exponent within 10%, for x > 0 and |exponent| < 1.

    It uses that a float's bits are nearly its logarithm.
    """
    high = assign(f"trunc {BITS} {assign(f'lshr {BITS} {_bits(x)}, splat (i64 32)')} to {_WORDS}")
    one = float(_ONE_BITS >> 32)
    logarithm = operate("fsub", Lanes(assign(f"sitofp {_WORDS} {high} to {FLOATS}")), one)
    scaled = operate("fadd", operate("fmul", logarithm, exponent), one)
    words = assign(f"fptosi {FLOATS} {scaled.name} to {_WORDS}")
    return _from_bits(assign(f"shl {BITS} {assign(f'zext {_WORDS} {words} to {BITS}')}, splat (i64 32)"))


# The functions below find the greatest of many ratios without dividing. The difference of two floats' bits is a *rough
# logarithm* of their ratio. It is carried in the bits of a Lanes value, and means nothing as a float.
LEAST_ROUGH_LOG = Lanes(f"bitcast ({BITS} splat (i64 {-(256 << _MANTISSA_BITS)}) to {FLOATS})")


def rough_log_ratio(top: Lanes, bottom: Lanes) -> Lanes:
    """Return the rough logarithm of top / bottom. Neither may be negative, and a top of NaN counts as very large."""
    return _from_bits(assign(f"sub {BITS} {_bits(top)}, {_bits(bottom)}"))


def larger_rough_log(a: Lanes, b: Lanes) -> Lanes:
    """Return the larger of two rough logarithms.

    They are compared in halves of 32 bits, which takes one instruction on every processor. The upper half decides.
    """
    x, y = (assign(f"bitcast {FLOATS} {each.name} to {_HALVES}") for each in (a, b))
    ahead = assign(f"icmp sgt {_HALVES} {x}, {y}")
    most = assign(f"select <{HALF_LANES} x i1> {ahead}, {_HALVES} {x}, {_HALVES} {y}")
    return Lanes(assign(f"bitcast {_HALVES} {most} to {FLOATS}"))


def rough_ratio(logarithm: Lanes) -> Lanes:
    """Return the ratio that a rough logarithm stands for. It is up to 13% too high, and at most 2^256."""
    negated = _from_bits(assign(f"sub {BITS} zeroinitializer, {_bits(logarithm)}"))
    limited = _bits(larger_rough_log(negated, LEAST_ROUGH_LOG))
    return _from_bits(assign(f"sub {BITS} splat (i64 {_ONE_BITS}), {limited}"))
