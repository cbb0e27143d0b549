"""Open a netCDF file that holds a user's series, vector or matrix."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dengue_fast._errors import InputError, shown
from dengue_fast._files.netcdf_library import open_dataset
from dengue_fast._tables.series.netcdf_rules import check_whole


@contextlib.contextmanager
def netcdf_input(path: Path, *, decode_times: bool = True) -> Iterator[Any]:
    """Yield the file as a dataset. One that is cut short, or fails while it is read, raises an InputError."""
    check_whole(path)
    try:
        with warnings.catch_warnings(action="ignore"), open_dataset(path, decode_times=decode_times) as file:
            yield file
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError, OverflowError) as error:
        raise InputError(
            f"{path} cannot be read as netCDF ({shown(str(error), 150)}). Check that it is whole."
        ) from None
