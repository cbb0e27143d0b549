"""WIDTH members side by side as a Numba type, for the kernels that are the same for every model.

It is to them what `lanes.Lanes` is to traced code: explicit vectors, with plain numbers broadcast.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, models, register_model

from dengue_kernels.vector.machine import WIDTH

Lanes: TypeAlias = Any
_Emit: TypeAlias = Callable[..., Any]

_FLOATS, _TRUTHS = (ir.VectorType(t, WIDTH) for t in (ir.DoubleType(), ir.IntType(1)))
_I32 = ir.IntType(32)


class LanesType(types.Type):
    """Numba's type for a float64 in each lane."""

    def __init__(self) -> None:
        super().__init__("Lanes")


class MaskType(types.Type):
    """Numba's type for a truth value in each lane."""

    def __init__(self) -> None:
        super().__init__("Mask")


_LANES, _MASK = LanesType(), MaskType()
register_model(LanesType)(lambda dmm, t: models.PrimitiveModel(dmm, t, _FLOATS))
register_model(MaskType)(lambda dmm, t: models.PrimitiveModel(dmm, t, _TRUTHS))


def _vector(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Return a value as an LLVM vector, with a plain number repeated in each lane."""
    if isinstance(kind, LanesType | MaskType):
        return value
    first = builder.insert_element(_FLOATS(None), context.cast(builder, value, kind, types.float64), _I32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_I32, WIDTH)(None))


def _define(function: Any, emit: _Emit, *, gives_mask: bool = False) -> Any:
    """Teach Numba to compile a call of `function` on lanes to the instructions that `emit` writes."""

    class Template(AbstractTemplate):
        def generic(self, args: Any, _: Any) -> Any:
            if any(isinstance(arg, LanesType | MaskType) for arg in args):
                return signature(_MASK if gives_mask else _LANES, *args)
            return None

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return emit(builder, *(_vector(context, builder, kind, arg) for kind, arg in zip(sig.args, args)))

    infer_global(function, types.Function(type("Template", (Template,), {"key": function})))
    for ours in (LanesType, MaskType):
        lower_builtin(function, ours, types.VarArg(types.Any))(lower)
    lower_builtin(function, types.Number, LanesType)(lower)
    return function


def _function(emit: _Emit) -> Any:
    """Return a new function on lanes, which only compiled code can call."""
    return _define(lambda *args: NotImplemented, emit)


def _llvm(name: str) -> _Emit:
    """Return an emitter that calls one of LLVM's own functions."""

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
fabs, sqrt = _function(_llvm("fabs")), _function(_llvm("sqrt"))


@intrinsic
def lane_bits(_: Any, mask: Any) -> Any:
    """Return an integer with a bit set for each lane in the mask."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(mask), lower


def _address(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """Write the instructions that give the address of a row, for `load` and `store`."""
    memory = context.make_array(sig.args[0])(context, builder, args[0]).data
    row = context.cast(builder, args[1], sig.args[1], types.int64)
    return builder.gep(builder.bitcast(memory, _FLOATS.as_pointer()), [row])


@intrinsic
def load(_: Any, memory: Any, row: Any) -> Any:
    """Return one row of a C-ordered array with WIDTH columns."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, sig, args), align=8, typ=_FLOATS)

    return _LANES(memory, row), lower


@intrinsic
def store(_: Any, memory: Any, row: Any, x: Any) -> Any:
    """Write lanes into one row of a C-ordered array with WIDTH columns."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        builder.store(_vector(context, builder, x, args[2]), _address(context, builder, sig, args), align=8)
        return context.get_dummy_value()

    return types.none(memory, row, x), lower
