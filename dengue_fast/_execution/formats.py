"""Read a result in whichever format it has."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from dengue_fast._execution import netcdf

if TYPE_CHECKING:
    import xarray as xr


def read(path: Path) -> xr.Dataset:
    return netcdf.read(path)
