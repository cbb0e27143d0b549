"""Compile traced programs, which hold all that depends on a model, with Numba's LLVM.

Each is loaded by a linker of its own, and exports one function. So no symbol of one can ever serve another,
whichever process built them, and in whatever order they are loaded.
"""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import llvmlite.binding as llvm

from dengue_kernels.compiling import cache
from dengue_kernels.vector import program
from dengue_kernels.vector.machine import CPU_FEATURES, CPU_NAME, IS_X86, WIDTH


@dataclass(frozen=True)
class Code:
    """A loaded program: a C function of the three `program.COMMON_POINTERS`, whose arrays must start on cache lines."""

    address: int
    width: int  # Lanes in a row.
    scratch_rows: int
    linker: Any  # It owns the memory.


def compiled_program(key: str, what: str, trace: Callable[[], None], width: int = WIDTH) -> Code:
    """Return the machine code of the program that `trace` writes, from the cache if it is there.

    `key` must differ wherever that code does. `what` describes it in messages.
    """
    return cache.kept(
        f"{key} {width}", what, lambda: _build(program.traced(trace, width)), lambda code: _load(code, width)
    )


def _machine() -> Any:
    """Return LLVM's description of the processor to compile for."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        CPU_NAME, CPU_FEATURES, opt=2, reloc="static" if IS_X86 else "default", codemodel="jitdefault", jit=True
    )


def _build(source: str) -> bytes:
    """Compile the text of an LLVM module to an object file."""
    machine, module = _machine(), llvm.parse_assembly(source, llvm.create_context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    # The code is vectorised, inlined and hoisted as it is written, so the rest of the optimiser would only take time.
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_aggressive_dce_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    return bytes(machine.emit_object(module))


def _load(code: bytes, width: int) -> Code:
    """Link an object file into this process."""
    linker = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    linker.add_object_file(llvm.ObjectFileRef.from_data(code))
    linker.finalize_object()
    rows = ctypes.c_int64.from_address(linker.get_global_value_address("scratch_rows")).value
    return Code(linker.get_function_address(program.ENTRY), width, rows, linker)
