"""Shorten equations by giving names to totals, as one does by hand."""

from collections.abc import Sequence

from dengue_fast._proofs.checker.polynomials import Polynomial, times


def shortened(polynomial: Polynomial, relations: Sequence[Polynomial]) -> Polynomial:
    """Take multiples of the relations, which vanish and have rational linear terms, off while that saves terms."""
    while True:
        shortest = polynomial
        for relation in relations:
            for own, weight in relation.terms.items():
                for monomial, coefficient in polynomial.terms.items():
                    if own and dict(monomial).get(own[0][0], 0) > 0:
                        multiple = Polynomial([(times(monomial, own, -1), coefficient * (1 / weight))])
                        if sum(term in polynomial.terms for term in (relation * multiple).terms) > 1:
                            shortest = min(shortest, polynomial - relation * multiple, key=lambda p: len(p.terms))
        if shortest is polynomial:
            return polynomial
        polynomial = shortest
