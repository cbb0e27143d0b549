"""Ensemble simulation, basins of attraction and global-stability sweeps for compartmental models."""

import importlib
import logging
import sys
from typing import TYPE_CHECKING, Any

from dengue_fast._errors import InputError, RunError

if TYPE_CHECKING:
    from dengue_fast import plot
    from dengue_fast._api import basins, bifurcations, equilibria, run, simulate, stability
    from dengue_fast._library.model import Model, load_model
    from dengue_fast._library.simulator import Simulator, simulator
    from dengue_fast._proving.proof_files import check_proof
    from dengue_fast._proving.prove import prove
    from dengue_fast._report.analysis import analyze
    from dengue_fast._results.opening import matches, open_result
    from dengue_fast._results.prcc import prcc

__version__ = "0.2.0"
__all__ = [
    "InputError",
    "Model",
    "RunError",
    "Simulator",
    "analyze",
    "basins",
    "bifurcations",
    "check_proof",
    "equilibria",
    "load_model",
    "matches",
    "open_result",
    "plot",
    "prcc",
    "prove",
    "run",
    "simulate",
    "simulator",
    "stability",
]

# Numba, xarray and Dask take seconds to import, so each name loads its module when it is first used.
_HOMES = dict.fromkeys(("basins", "bifurcations", "equilibria", "run", "simulate", "stability"), "_api") | {
    "analyze": "_report.analysis",
    "load_model": "_library.model",
    "Model": "_library.model",
    "simulator": "_library.simulator",
    "Simulator": "_library.simulator",
    "matches": "_results.opening",
    "open_result": "_results.opening",
    "prcc": "_results.prcc",
    "prove": "_proving.prove",
    "check_proof": "_proving.proof_files",
}


def __getattr__(name: str) -> Any:
    if name == "plot":
        return importlib.import_module(f"{__name__}.plot")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


class _ToStandardError(logging.Handler):
    """Shows notices, such as that of a compile, unless the program has set up logging of its own."""

    def emit(self, record: logging.LogRecord) -> None:
        if not logging.getLogger().handlers:
            from tqdm import tqdm  # It moves a progress bar out of the way.

            prefix = "Warning: " if record.levelno > logging.INFO else ""
            tqdm.write(prefix + record.getMessage(), file=sys.stderr)


logging.getLogger(__name__).addHandler(_ToStandardError())
logging.getLogger(__name__).setLevel(logging.getLogger(__name__).level or logging.INFO)
