"""Report damage that shows only when a result's values are read."""

from collections.abc import Callable
from typing import Any

import xarray as xr
from xarray.core import indexing

from dengue_fast._errors import RunError
from dengue_kernels.arrays import Array


def not_whole(path: object, fault: str) -> RunError:
    """Return the error for a result that is damaged in this way."""
    return RunError(f"{path} is not whole: {fault}. Copy it again, or make the result again.")


def replaced(path: object) -> RunError:
    """Return the error for a dataset whose file has become another result."""
    return RunError(f"{path} has been replaced by another result since it was opened. Open it again.")


class GuardedArray(xr.backends.BackendArray):
    """A variable that a library reads lazily, with the library's failures put into plain words."""

    def __init__(self, path: str, name: str, variable: xr.Variable, check: Callable[[], None] | None = None) -> None:
        """`check` is called after each reading, and may raise an error of its own."""
        self._path = path
        self._name = name
        self._variable = variable.copy(deep=False)
        self._check = check
        self.shape, self.dtype = variable.shape, variable.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Array:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
        """Read a part of the variable, and report a failure to decode it as damage to the result."""
        try:
            return self._variable[key].to_numpy()
        except (RunError, MemoryError, FileNotFoundError, PermissionError):
            raise
        except Exception as error:  # Each codec has errors of its own.
            raise not_whole(self._path, f"the values of {self._name} are damaged ({error})") from None
        finally:
            if self._check is not None:
                self._check()
