"""A Numba type for many members side by side in vector registers.

A `Lanes` value is a few rows of WIDTH float64 numbers, one column for each member. Arithmetic works
row by row, and a single row or a plain number is broadcast. The vectors are explicit, so nothing
depends on the auto-vectoriser, and every member passes through the very same instructions. LLVM
splits them to fit whatever registers the processor has.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, TypeAlias

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, models, register_model

from dengue_kernels.vector.machine import IS_X86, WIDTH

Lanes: TypeAlias = Any
Mask: TypeAlias = Any
_Emit: TypeAlias = Callable[..., Any]

_FLOATS, _BITS, _TRUTHS = (ir.VectorType(t, WIDTH) for t in (ir.DoubleType(), ir.IntType(64), ir.IntType(1)))
_I32 = ir.IntType(32)
_ONE_BITS = 0x3FF << 52

# Compile options live here. There is no fast math: it would hide NaN.
OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
helper = njit(no_cpython_wrapper=True, **OPTIONS)
inlined = njit(no_cpython_wrapper=True, forceinline=True, **OPTIONS)
spliced = njit(inline="always", **OPTIONS)


class LanesType(types.Type):
    def __init__(self, rows: int) -> None:
        self.rows = rows
        super().__init__(f"Lanes{rows}")


class MaskType(types.Type):
    def __init__(self) -> None:
        super().__init__("Mask")


_ROW, _MASK = LanesType(1), MaskType()
register_model(LanesType)(lambda dmm, t: models.PrimitiveModel(dmm, t, ir.ArrayType(_FLOATS, t.rows)))
register_model(MaskType)(lambda dmm, t: models.PrimitiveModel(dmm, t, _TRUTHS))


def _rows(context: Any, builder: Any, kind: Any, value: Any, count: int = 1) -> list[Any]:
    """The vectors of a value, broadcast to `count` rows."""
    if isinstance(kind, MaskType):
        return [value] * count
    if isinstance(kind, LanesType):
        return [builder.extract_value(value, row) for row in range(kind.rows)] * max(count // kind.rows, 1)
    first = builder.insert_element(_FLOATS(None), context.cast(builder, value, kind, types.float64), _I32(0))
    return [builder.shuffle_vector(first, first, ir.VectorType(_I32, WIDTH)(None))] * count


def _widest(kinds: Any) -> LanesType:
    return LanesType(max(getattr(kind, "rows", 1) for kind in kinds))


def _lowering(emit: _Emit) -> _Emit:
    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        count = _widest(sig.args).rows
        operands = [_rows(context, builder, kind, arg, count) for kind, arg in zip(sig.args, args)]
        results = [emit(builder, *vectors) for vectors in zip(*operands)]
        return results[0] if sig.return_type == _MASK else cgutils.pack_array(builder, results)

    return lower


def _define(function: Any, emit: _Emit, *, gives_mask: bool = False) -> Any:
    """Teach Numba that `function`, on lanes, is `emit` on each row."""

    class Template(AbstractTemplate):
        def generic(self, args: Any, _: Any) -> Any:
            if any(isinstance(arg, LanesType | MaskType) for arg in args):
                return signature(_MASK if gives_mask else _widest(args), *args)
            return None

    infer_global(function, types.Function(type("Template", (Template,), {"key": function})))
    lower = _lowering(emit)
    for ours in (LanesType, MaskType):
        lower_builtin(function, ours, types.VarArg(types.Any))(lower)
    lower_builtin(function, types.Number, LanesType)(lower)
    return function


def _function(emit: _Emit) -> Any:
    return _define(lambda *args: NotImplemented, emit)


def _llvm(name: str) -> _Emit:
    def emit(builder: Any, *vectors: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(vectors))
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), vectors)

    return emit


def _arithmetic(name: str) -> _Emit:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"])


def _comparison(sign: str) -> _Emit:
    return lambda builder, a, b: (builder.fcmp_unordered if sign == "!=" else builder.fcmp_ordered)(sign, a, b)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _arithmetic(_instruction))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _define(getattr(operator, _name), _comparison(_sign), gives_mask=True)
_define(operator.neg, lambda builder, a: builder.fneg(a, flags=["contract"]))
_define(operator.and_, lambda builder, a, b: builder.and_(a, b), gives_mask=True)
_define(operator.or_, lambda builder, a, b: builder.or_(a, b), gives_mask=True)
_define(operator.invert, lambda builder, a: builder.not_(a), gives_mask=True)

select = _function(lambda builder, mask, a, b: builder.select(mask, a, b))
larger, smaller = _function(_larger), _function(_smaller)  # Both give the second operand if either is NaN.
fabs, sqrt, floor, log, power = (_function(_llvm(name)) for name in ("fabs", "sqrt", "floor", "log", "pow"))
copysign = _function(_llvm("copysign"))


@_function
def keep_above(builder: Any, x: Any, limit: Any) -> Any:
    """x, or 0 where |x| < limit."""
    return builder.select(builder.fcmp_ordered("<", _llvm("fabs")(builder, x), limit), _FLOATS(0.0), x)


@_function
def two_to(builder: Any, k: Any) -> Any:
    """2^k for whole k from -1022 to 1023."""
    biased = builder.bitcast(builder.fadd(k, _FLOATS(2.0**52 + 1023)), _BITS)
    return builder.bitcast(builder.shl(biased, _BITS(52)), _FLOATS)


@_function
def rough_power(builder: Any, x: Any, exponent: Any) -> Any:
    """x^exponent within 10%, for x > 0 and |exponent| < 1: a float's bits are nearly its logarithm."""
    words = ir.VectorType(_I32, WIDTH)
    high = builder.trunc(builder.lshr(builder.bitcast(x, _BITS), _BITS(32)), words)
    one = _FLOATS(float(_ONE_BITS >> 32))
    scaled = builder.fadd(builder.fmul(builder.fsub(builder.sitofp(high, _FLOATS), one), exponent), one)
    return builder.bitcast(builder.shl(builder.zext(builder.fptosi(scaled, words), _BITS), _BITS(32)), _FLOATS)


@intrinsic
def rough_worst_ratio(_: Any, top: Any, bottom: Any) -> Any:
    """The largest top / bottom among the rows, up to 13% too high, with no division. Neither is negative.

    The result lies between 2^-256 and 2^256, and is at least 1/2 where top is NaN.
    """

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        def most(a: Any, b: Any) -> Any:
            """By halves, which every processor can do in one instruction. The upper half decides."""
            a, b = (builder.bitcast(x, ir.VectorType(_I32, 2 * WIDTH)) for x in (a, b))
            return builder.bitcast(builder.select(builder.icmp_signed(">", a, b), a, b), _BITS)

        pairs = zip(*(_rows(context, builder, kind, arg) for kind, arg in zip(sig.args, args)))
        logs = [builder.sub(*(builder.bitcast(x, _BITS) for x in pair)) for pair in pairs]
        limit = _BITS(-(256 << 52))
        worst = builder.neg(most(builder.neg(reduce(most, logs, limit)), limit))
        return cgutils.pack_array(builder, [builder.bitcast(builder.add(worst, _BITS(_ONE_BITS)), _FLOATS)])

    return _ROW(top, bottom), lower


def _reduction(emit: _Emit) -> Any:
    @intrinsic
    def over_rows(_: Any, x: Any) -> Any:
        def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
            rows = _rows(context, builder, x, args[0])
            return cgutils.pack_array(builder, [reduce(lambda a, b: emit(builder, a, b), rows)])

        return _ROW(x), lower

    return over_rows


row_sum, row_max, row_min = (_reduction(emit) for emit in (_arithmetic("fadd"), _larger, _smaller))


@intrinsic
def combine(_: Any, base: Any, weights: Any, terms: Any) -> Any:
    """base + weights[0] * terms[0] + ..., finishing one row before the next, which takes the fewest registers."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        factors, values = (
            [
                _rows(context, builder, kind, x, base.rows)
                for kind, x in zip(kinds, cgutils.unpack_tuple(builder, items))
            ]
            for kinds, items in ((weights, args[1]), (terms, args[2]))
        )
        rows = _rows(context, builder, base, args[0])
        for row in range(base.rows):
            for factor, value in zip(factors, values):
                rows[row] = _llvm("fmuladd")(builder, factor[row], value[row], rows[row])
        return cgutils.pack_array(builder, rows)

    return base(base, weights, terms), lower


@intrinsic
def lane_bits(_: Any, mask: Any) -> Any:
    """An integer with a bit set for each lane in the mask."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(mask), lower


@intrinsic
def stack(_: Any, items: Any) -> Any:
    """One value with the rows of a tuple of lanes and numbers."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        values = cgutils.unpack_tuple(builder, args[0])
        rows = [row for kind, value in zip(items, values) for row in _rows(context, builder, kind, value)]
        return cgutils.pack_array(builder, rows)

    return LanesType(sum(getattr(kind, "rows", 1) for kind in items))(items), lower


@intrinsic
def unstack(_: Any, x: Any) -> Any:
    """The rows as a tuple."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        rows = _rows(context, builder, x, args[0])
        return cgutils.pack_array(builder, [cgutils.pack_array(builder, [row]) for row in rows])

    return types.UniTuple(_ROW, x.rows)(x), lower


def _address(context: Any, builder: Any, sig: Any, args: Any, offset: int) -> Any:
    memory, row = args[:2]
    if isinstance(sig.args[0], types.Array):
        memory = context.make_array(sig.args[0])(context, builder, memory).data
    index = builder.add(context.cast(builder, row, sig.args[1], types.int64), ir.IntType(64)(offset))
    return builder.gep(builder.bitcast(memory, _FLOATS.as_pointer()), [index])


@intrinsic(prefer_literal=True)
def load(_: Any, memory: Any, row: Any, count: Any = None) -> Any:
    """`count` rows (a constant; one by default) of a C-ordered array, or pointer, with WIDTH columns."""
    rows = getattr(count, "literal_value", 1)

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        places = [_address(context, builder, sig, args, offset) for offset in range(rows)]
        return cgutils.pack_array(builder, [builder.load(place, align=8, typ=_FLOATS) for place in places])

    return LanesType(rows)(memory, types.unliteral(row), types.none if count is None else count), lower


@intrinsic
def store(_: Any, memory: Any, row: Any, x: Any) -> Any:
    """The reverse of `load`."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        for offset, vector in enumerate(_rows(context, builder, x, args[2])):
            builder.store(vector, _address(context, builder, sig, args, offset), align=8)
        return context.get_dummy_value()

    return types.none(memory, row, x), lower


@intrinsic
def call_at(_: Any, address: Any, a: Any, b: Any, c: Any) -> Any:
    """Call the C function at `address` with pointers to three float64 arrays."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        data = [context.make_array(t)(context, builder, arg).data for t, arg in zip(sig.args[1:], args[1:])]
        kind = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in data])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), data)
        return context.get_dummy_value()

    return types.none(address, a, b, c), lower


@intrinsic
def is_raised(_: Any, flag: Any) -> Any:
    """Read a one-byte flag that another thread may set."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        place = context.make_array(flag)(context, builder, args[0]).data
        return cgutils.is_true(builder, builder.load_atomic(place, "monotonic", 1, typ=ir.IntType(8)))

    return types.boolean(flag), lower


@intrinsic
def flush_subnormals(_: Any, wanted: Any) -> Any:
    """Set whether this thread rounds results below 2e-308 to zero, and return the former setting.

    Many x86 processors take a hundred times longer over such numbers. Others do not, and ignore this.
    """

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        if not IS_X86:
            return cgutils.false_bit
        word, flush = cgutils.alloca_once(builder, _I32), _I32(0x8000)
        word.align = 64  # This aligns the caller's whole frame. Otherwise spilled vectors straddle cache lines.

        def control(name: str) -> None:
            kind = ir.FunctionType(ir.VoidType(), [word.type])
            builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{name}"), [word])

        control("stmxcsr")
        before = builder.load(word)
        builder.store(builder.select(args[0], builder.or_(before, flush), builder.and_(before, _I32(~0x8000))), word)
        control("ldmxcsr")
        return cgutils.is_true(builder, builder.and_(before, flush))

    return types.boolean(types.boolean), lower
