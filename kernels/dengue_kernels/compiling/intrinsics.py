"""Processor operations that Numba kernels need, and that Python cannot express."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from dengue_kernels.vector.machine import IS_X86

_I32 = ir.IntType(32)


@intrinsic
def call_at(_: Any, address: Any, a: Any, b: Any, c: Any) -> Any:
    """Call the C function at `address` with pointers to three arrays."""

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

        def control(name: str) -> None:
            kind = ir.FunctionType(ir.VoidType(), [word.type])
            builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{name}"), [word])

        control("stmxcsr")
        before = builder.load(word)
        builder.store(builder.select(args[0], builder.or_(before, flush), builder.and_(before, _I32(~0x8000))), word)
        control("ldmxcsr")
        return cgutils.is_true(builder, builder.and_(before, flush))

    return types.boolean(types.boolean), lower
