"""A bound on the work of a search. It counts work and not time, so that the same input always gets the same answer."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult, linprog

from dengue_fast._proofs.checker.limits import NotProved, check_time, time_left
from dengue_kernels.arrays import Array

_PROGRAM_COST = 2.5e-3  # The rough cost in seconds of setting up a linear program.
_NUMERICAL_TROUBLE = 4  # SciPy's status.


class Method(NamedTuple):
    """A way to solve linear programs, with its rough costs in seconds for each entry of the matrix."""

    name: str  # SciPy's.
    entry_cost: float
    pivot_cost: float
    most_pivots: int  # For each equation.
    tries: tuple[
        tuple[bool, float], ...
    ]  # Whether to presolve, and the tolerance. Numerical trouble leads to the next.


SIMPLEX = Method("highs-ds", 7e-7, 2e-9, 100, ((False, 1e-10), (True, 1e-8)))
# On large sparse programs this is quicker, and tells more surely whether there is a solution. It ends with pivots.
INTERIOR_POINT = Method("highs-ipm", 8e-6, 5e-9, 8, ((True, 1e-10),))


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
        self, cost: Array, matrix: sparse.sparray, target: Array, bounds: list[tuple], method: Method = SIMPLEX
    ) -> OptimizeResult | None:
        """Minimise cost . z subject to matrix @ z = target. Return an optimal vertex, or None."""
        if not (np.isfinite(matrix.data).all() and np.isfinite(target).all()):
            return None
        pivot = method.pivot_cost * max(matrix.nnz, 1000)
        for presolve, tolerance in method.tries:
            self.spend(_PROGRAM_COST + method.entry_cost * matrix.nnz)
            most = int(min(self.left / pivot, method.most_pivots * len(target))) + 1
            options = {"presolve": presolve, "maxiter": most, "primal_feasibility_tolerance": tolerance}
            options["time_limit"] = max(time_left(), _PROGRAM_COST)  # The solver does not watch the checker's clock.
            result = linprog(cost, A_eq=matrix, b_eq=target, bounds=bounds, method=method.name, options=options)
            check_time()
            if result.status == 0:
                self.left -= pivot * result.nit  # A solution that has been found is used, whatever is left.
                return result
            if result.status != _NUMERICAL_TROUBLE:
                self.spend(pivot * result.nit)
                break
            self.spend(pivot * most / 2)  # SciPy does not report the pivots then.
        return None
