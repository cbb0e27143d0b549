"""What we import is declared, and each private interface of another library that we use is as we expect it.

If a test here fails after an upgrade, its message names the file to adapt.
"""

import ast
import functools
import importlib.metadata
import pkgutil
import re
import sys
import threading
import tomllib
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
SOURCES = [*ROOT.glob("dengue_fast/**/*.py"), *ROOT.glob("kernels/**/*.py")]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


@functools.cache
def imports():
    """Each name that the source imports from another library, in full, with one file that does so."""
    found = {}
    for path in SOURCES:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                found |= {alias.name: path for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                found |= {f"{node.module}.{alias.name}": path for alias in node.names}
    own = {*sys.stdlib_module_names, "dengue_fast", "dengue_kernels"}
    return {name: path.relative_to(ROOT) for name, path in found.items() if name.split(".")[0] not in own}


def normal(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


def test_every_library_that_is_imported_is_declared():
    extras = PROJECT["optional-dependencies"]
    declared = set(map(normal, PROJECT["dependencies"] + extras["zarr"] + extras["proofs"]))
    providers = importlib.metadata.packages_distributions()
    undeclared = {
        f"{name} in {path}"
        for name, path in imports().items()
        if declared.isdisjoint(map(normal, providers.get(name.split(".")[0], [])))
    }
    assert not undeclared, "Add these to the dependencies in pyproject.toml."


# For each private interface, what we use of it, and the file that does.
PRIVATE = {
    "numba.core.cgutils": ("is_true false_bit alloca_once get_or_insert_function", "compiling/intrinsics.py"),
    "numba.core.codegen.get_host_cpu_features": ("__call__", "vector/machine.py"),
    "numba.core.compiler.CompileResult": ("_reduce _rebuild", "compiling/common_code.py"),
    "numba.core.compiler_lock.global_compiler_lock": ("__enter__", "compiling/common_code.py"),
    "numba.core.config": ("CPU_NAME CPU_FEATURES DISABLE_JIT", "vector/machine.py and compiling/common_code.py"),
    "numba.core.registry.CPUDispatcher": ("compile add_overload disable_compile", "compiling/common_code.py"),
    "numba.core.runtime.rtsys": ("initialize", "compiling/common_code.py"),
    "numba.core.serialize": ("dumps", "compiling/common_code.py"),
    "numba.core.typing.templates": ("AbstractTemplate infer_global signature", "vector/numba_lanes.py"),
    "sympy.core.function.AppliedUndef": ("func", "_formulas"),
    "xarray.Dataset": ("_construct_direct", "_runs/datasets.py"),
    "xarray.core.indexing": (
        "ExplicitIndexer OuterIndexer LazilyIndexedArray IndexingSupport explicit_indexing_adapter",
        "_storage/damage.py and zarr_reading.py",
    ),
    "dask.system": ("CPU_COUNT", "_execution/engines.py"),
    "distributed.scheduler.NoWorkerError": ("args", "_execution/cluster.py"),
}


def resolved(name):
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError):
        return None


def changed(what, where):
    return f"A private interface has changed: {what}. Adapt {where}, or bound the library's version in pyproject.toml."


@pytest.mark.parametrize("name", PRIVATE)
def test_a_private_interface_has_its_names(name):
    attributes, where = PRIVATE[name]
    missing = [attribute for attribute in attributes.split() if not hasattr(resolved(name), attribute)]
    assert not missing, changed(f"{name} lacks {missing}", where)


def test_every_private_import_is_listed_here():
    private = {name for name in imports() if re.search(r"\.(core\.|_[a-z])", name)}
    unlisted = {f"{name} in {imports()[name]}" for name in private if not name.startswith(tuple(PRIVATE))}
    assert not unlisted, "Use a public interface, or add these to PRIVATE."


def doubled(x):
    x[0] *= 2


@pytest.mark.parametrize("disable_jit", [False, True])
def test_numba_reloads_compiled_code(monkeypatch, disable_jit):
    import numba

    from dengue_kernels.compiling import cache, common_code

    monkeypatch.setattr(numba.config, "DISABLE_JIT", disable_jit)
    monkeypatch.setattr(cache, "kept", lambda key, what, build, load: load(build()))
    try:
        common_code.compiled_kernel(doubled, [numba.types.float64[::1]], "a test")(x := np.ones(1))
    except Exception as error:
        pytest.fail(changed(f"Numba's storing of compiled code ({error!r})", "compiling/common_code.py"))
    assert (x[0], numba.config.DISABLE_JIT) == (2, disable_jit)


def test_scipy_ships_the_direction_numbers_of_sobol():
    import scipy

    file = Path(scipy.__file__).parent / "stats" / "_sobol_direction_numbers.npz"
    message = changed(file.name, "_ensemble/samplers.py")
    assert file.is_file(), message
    with np.load(file) as numbers:
        assert {"poly", "vinit"} <= set(numbers), message
        # Joe and Kuo's dimensions 2 to 4: x + 1, x^2 + x + 1 and x^3 + x + 1, and the first numbers of the last.
        assert numbers["poly"][1:4].tolist() == [0b11, 0b111, 0b1011], message
        assert numbers["vinit"][3, :3].tolist() == [1, 3, 1], message


def test_our_lock_on_netcdf_holds_that_of_xarray():
    from dengue_fast._files.netcdf_library import LOCK

    message = changed("xarray's lock on netCDF", "_files/netcdf_library.py")
    theirs = resolved("xarray.backends.netCDF4_.NETCDF4_PYTHON_LOCK")
    assert theirs is not None, message
    entered = threading.Event()

    def enter():
        with theirs:
            entered.set()

    with LOCK:
        threading.Thread(target=enter, daemon=True).start()
        assert not entered.wait(0.2), message
    assert entered.wait(30), message


def test_zarr_tells_how_an_array_is_stored():
    import zarr

    metadata = zarr.create_array({}, shape=(4, 4), chunks=(2, 2), dtype="f8", zarr_format=2, order="F").metadata
    found = [getattr(metadata, name, None) for name in ("zarr_format", "order", "dimension_separator")]
    message = changed("the metadata of Zarr's arrays", "_storage/zarr_inspection.py and zarr_reading.py")
    assert found == [2, "F", "."], message
    assert hasattr(metadata, "encode_chunk_key") and metadata.encode_chunk_key((1, 0)) == "1.0", message
    assert hasattr(zarr.create_group({}).metadata, "consolidated_metadata"), message


def test_a_dask_worker_tells_the_state_of_its_tasks():
    """tests/execution/test_stopping_and_progress.py tries this on a cluster."""
    message = changed("the state of a worker's tasks", "_execution/stopping.py")
    assert "cancelled" in get_args(resolved("distributed.worker_state_machine.TaskStateState")), message
    assert hasattr(resolved("distributed.worker_state_machine.WorkerState"), "tasks"), message
    assert hasattr(resolved("distributed.Worker"), "get_current_task"), message
    assert {"closing", "closed"} <= {status.name for status in resolved("distributed.core.Status") or []}, message
