"""What the checks with faults share: a stored result must be the one of an undisturbed run."""

from pathlib import Path

import xarray as xr


def check(output: Path, expected: xr.Dataset) -> None:
    """Read with plain xarray, and raise AssertionError if a name, an attribute or a bit differs."""
    found = xr.load_dataset(output, engine="zarr" if output.is_dir() else "netcdf4")
    xr.testing.assert_identical(found, expected)
    for name, variable in expected.variables.items():
        if variable.dtype.kind in "fib" and found[name].values.tobytes() != variable.values.tobytes():
            raise AssertionError(f"{output}: the bits of {name} differ")
