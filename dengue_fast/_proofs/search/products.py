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


class MonomialBasis:
    """The monomials up to a degree, each as the sorted tuple of its factors' positions."""

    def __init__(self, variables: tuple[str, ...], degree: int) -> None:
        self._position = {name: position for position, name in enumerate(variables)}
        self.degree, count = degree, len(variables)
        monomials = [m for d in range(degree + 1) for m in itertools.combinations_with_replacement(range(count), d)]
        self.row = {monomial: row for row, monomial in enumerate(monomials)}
        lower = [monomial for monomial in monomials if len(monomial) < degree]
        # The matrices that multiply by 1 and by each variable.
        self.multipliers = []
        for factor in [(), *zip(range(count))]:
            rows = [self.row[tuple(sorted(monomial + factor))] for monomial in lower]
            entries = (np.ones(len(lower)), (rows, range(len(lower))))
            self.multipliers.append(sparse.csr_array(entries, shape=(len(monomials), len(monomials))))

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
        ones = (np.ones(count), (np.zeros(count, int), range(count)))
        matrix = sparse.csr_array(ones, shape=(len(basis.row), count))
        for place in range(basis.degree):
            factors = np.array([facts[product[place]] for product in products])
            parts = [by @ matrix.multiply(factors[:, k]).tocsr() for k, by in enumerate(basis.multipliers)]
            matrix = sum(parts[1:], parts[0])
            matrix.eliminate_zeros()
        self._matrix = matrix

    def solve(
        self,
        columns: Sequence[Array],
        fixed: Sequence[Array],
        cost: Any,
        bounds: list[tuple],
        effort: Effort,
        heaviest: float | None = None,
    ) -> ConeSolution | None:
        """Minimise cost . z such that, at each corner, fixed + columns @ z lies in the cone.

        No product may have a weight above `heaviest`.
        """
        corners, extra = len(columns), len(columns) * len(self._products)
        blocks = [sparse.csr_array(np.vstack(columns)), sparse.block_diag([-self._matrix] * corners)]
        result = effort.minimise(
            np.r_[cost, np.zeros(extra)],
            sparse.hstack(blocks),
            -np.concatenate(fixed),
            bounds + [(0, heaviest)] * extra,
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
