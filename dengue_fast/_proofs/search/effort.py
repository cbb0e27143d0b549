"""A bound on the work of a search. It counts work and not time, so that the same input always gets the same answer."""

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult, linprog

from dengue_fast._proofs.checker.limits import NotProved
from dengue_kernels.arrays import Array

# The rough cost in seconds of setting up a linear program, of each of its entries, and of a pivot for each entry.
_PROGRAM_COST, _ENTRY_COST, _PIVOT_COST = 2.5e-3, 7e-7, 2e-9
_FEASIBILITY_TOLERANCES = (1e-10, 1e-8)  # The second is for a retry.
_NUMERICAL_TROUBLE = 4  # SciPy's status.


class OutOfEffort(NotProved):
    """The search has done all the work that it was allowed."""


class Effort:
    """The work that is left, in units of about a second."""

    def __init__(self, seconds: float) -> None:
        self.left = self._allowed = seconds

    def spend(self, seconds: float) -> None:
        self.left -= seconds
        if self.left < 0:
            remedy = f"Raise 'effort' (--effort) to let it go on, say to {4 * self._allowed:g}"
            raise OutOfEffort(f"the search used up its effort of {self._allowed:g}. {remedy}")

    def minimise(
        self, cost: Array, matrix: sparse.sparray, target: Array, bounds: list[tuple], presolve: bool = False
    ) -> OptimizeResult | None:
        """Minimise cost . z subject to matrix @ z = target, by the simplex method. Return None without an optimum."""
        self.spend(_PROGRAM_COST + _ENTRY_COST * matrix.nnz)
        if not (np.isfinite(matrix.data).all() and np.isfinite(target).all()):
            return None
        pivot = _PIVOT_COST * max(matrix.nnz, 1000)
        options: dict[str, float] = {
            "presolve": presolve,
            "maxiter": int(min(self.left / pivot, 100 * len(target))) + 1,
        }
        for tolerance in _FEASIBILITY_TOLERANCES:
            options["primal_feasibility_tolerance"] = tolerance
            result = linprog(cost, A_eq=matrix, b_eq=target, bounds=bounds, method="highs-ds", options=options)
            self.left -= pivot * result.nit
            if result.status != _NUMERICAL_TROUBLE:
                break
            options["presolve"] = True
        return result if result.status == 0 else None
