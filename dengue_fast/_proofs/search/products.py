"""Linear programs that write a polynomial as a sum of products of linear facts, with weights of at least 0."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from dengue_fast._proofs.checker.polynomials import Polynomial
from dengue_fast._proofs.search.effort import Effort
from dengue_fast._proofs.search.writing import rounded
from dengue_kernels.arrays import Array

UNIT = ""  # The name of the fact 1 >= 0, which pads products of lower degree.
_NEGLIGIBLE_WEIGHT = 1e-14
_COST_SCALE = 1e3  # This lifts the costs of the weights above the solver's tolerance.


class MonomialBasis:
    """The monomials up to a degree, each as the sorted tuple of its factors' positions."""

    def __init__(self, variables: tuple[str, ...], degree: int) -> None:
        self._position = {name: position for position, name in enumerate(variables)}
        self.degree, count = degree, len(variables)
        monomials = [m for d in range(degree + 1) for m in itertools.combinations_with_replacement(range(count), d)]
        self.row = {monomial: row for row, monomial in enumerate(monomials)}
        lower = [monomial for monomial in monomials if len(monomial) < degree]
        # The row of each monomial of lower degree after it is multiplied by 1 or by a variable: (1 + variables, lower).
        factors = [(), *zip(range(count))]
        self.shifts = np.array([[self.row[tuple(sorted(monomial + k))] for monomial in lower] for k in factors])

    def vector(self, polynomial: Polynomial) -> Array:
        """Return the polynomial's coefficients, with shape (monomials,)."""
        coefficients = np.zeros(len(self.row))
        for monomial, coefficient in polynomial.terms.items():
            factors = sorted(self._position[name] for name, exponent in monomial for _ in range(exponent))
            coefficients[self.row[tuple(factors)]] = float(coefficient)
        return coefficients


monomial_basis = functools.lru_cache(maxsize=16)(MonomialBasis)


@dataclass(frozen=True)
class ConeSolution:
    unknowns: Array
    products: list[list[Any]]  # For each corner, as a certificate holds them.
    duals: Array  # (corners, monomials): the moments of the points at which the inequality is tightest.


class ProductCone:
    """The sums of some products of facts. Each product has as many factors as the basis has degrees."""

    def __init__(self, basis: MonomialBasis, products: Sequence[tuple[str, ...]], facts: Mapping[str, Array]) -> None:
        """`facts` has the constant and the linear coefficients of each fact."""
        self.basis, self._products, count = basis, products, len(products)
        matrix = sparse.coo_array((np.ones(count), (np.zeros(count, int), range(count))), (len(basis.row), count))
        for place in range(basis.degree):
            factors = np.array([facts[product[place]] for product in products])[matrix.col]
            entry, term = factors.nonzero()
            places = basis.shifts[term, matrix.row[entry]], matrix.col[entry]
            matrix = sparse.csc_array((matrix.data[entry] * factors[entry, term], places), matrix.shape).tocoo()
        self._matrix = matrix

    def solve(
        self,
        columns: Sequence[Array],
        fixed: Sequence[Array],
        cost: Any,
        bounds: list[tuple],
        effort: Effort,
        weight_cost: float = 0.0,
    ) -> ConeSolution | None:
        """Minimise cost . z such that, at each corner, fixed + columns @ z lies in the cone.

        Each product adds `weight_cost` times its weight to the cost. That stands for the error that it brings, and
        keeps the program from putting huge weights on facts that nearly cancel.
        """
        corners, extra = len(columns), len(columns) * len(self._products)
        blocks = [sparse.csr_array(np.vstack(columns)), sparse.block_diag([-self._matrix] * corners)]
        result = effort.minimise(
            np.r_[cost, np.full(extra, weight_cost)] * _COST_SCALE,
            sparse.hstack(blocks),
            -np.concatenate(fixed),
            bounds + [(0, None)] * extra,
        )
        if result is None:
            return None
        products = [
            [
                [rounded(weights[k]), [name for name in self._products[k] if name != UNIT]]
                for k in np.flatnonzero(weights > _NEGLIGIBLE_WEIGHT).tolist()
            ]
            for weights in result.x[len(bounds) :].reshape(corners, -1)
        ]
        return ConeSolution(result.x[: len(bounds)], products, result.eqlin.marginals.reshape(corners, -1))
