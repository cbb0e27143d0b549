"""The spectral radius of F V^-1 in closed form, for each set of infected states that infect one another."""

from __future__ import annotations

import itertools
import math
import random
from dataclasses import dataclass

import numpy as np
import sympy
from scipy.sparse.csgraph import connected_components

from dengue_fast._formulas.algebra import Expr, call
from dengue_fast._formulas.factoring import StandIns, is_call, tidy


@dataclass(frozen=True)
class InfectionBlock:
    """Infected states that infect one another, such as one strain's, and their reproduction number."""

    states: list[int]  # Places among the infected states, of those that new infections enter.
    radius: Expr | None  # None where it is the root of a cubic, or worse.
    square: Expr | None = None  # Where the radius is a square root.


def blocks(f: Expr, v: Expr) -> list[InfectionBlock]:
    """Split F V^-1 into its irreducible blocks, and return those with a radius above 0. F and V are SymPy matrices."""
    entered = [row for row in range(f.rows) if any(f[row, :])]
    if not entered:
        return []
    times = sympy.Matrix.hstack(*(_time_spent(v, column) for column in entered))
    generation = (f[entered, :] * times).applyfunc(tidy)
    generic = _with_random_values(generation)
    found = []
    for members in _strong_components(generic):
        # The coefficients of the characteristic polynomial that are not 0. Often most are.
        coefficients = generic[members, members].charpoly().all_coeffs()
        orders = [order for order, value in enumerate(coefficients) if order and value]
        if orders:
            found.append(
                InfectionBlock([entered[place] for place in members], *_radius(generation[members, members], orders))
            )
    return found


def _strong_components(matrix: Expr) -> list[list[int]]:
    """Return the sets of rows that all reach one another through entries that are not 0."""
    links = np.array([[entry != 0 for entry in row] for row in matrix.tolist()])
    labels = connected_components(links, connection="strong")[1]
    return [np.flatnonzero(labels == label).tolist() for label in dict.fromkeys(labels)]


def _time_spent(v: Expr, entry: int) -> Expr:
    """Return a column of V^-1: the time that someone who starts in `entry` spends in each state.

    States are solved in the order in which they are reached, and those that form a loop together, by Cramer's rule.
    """
    times, waiting = sympy.zeros(v.rows, 1), _strong_components(v)
    while waiting:
        # The next is one that none of the others feeds.
        loop = next(
            each
            for each in waiting
            if not any(v[row, column] for other in waiting if other != each for row in each for column in other)
        )
        waiting.remove(loop)
        inflow = sympy.Matrix([int(row == entry) - (v[row, :] * times)[0] for row in loop])
        if not any(inflow):
            continue
        for place, row in enumerate(loop):
            replaced = v[loop, loop]
            replaced[:, place] = inflow
            times[row] = tidy(_determinant(replaced) / _determinant(v[loop, loop]))
    return times


def _determinant(matrix: Expr) -> Expr:
    """Return the determinant, expanded by minors so that no product is multiplied out."""
    if matrix.rows == 1:
        return matrix[0, 0]
    column = [(row, entry) for row, entry in enumerate(matrix[:, 0]) if entry != 0]
    return sympy.Add(*((-1) ** row * entry * _determinant(matrix.minor_submatrix(row, 0)) for row, entry in column))


def _with_random_values(matrix: Expr) -> Expr:
    """Return the matrix with a large whole number for each name, so that exact arithmetic shows what is always 0."""
    stand_ins, draw = StandIns(), random.Random(0)
    plain = matrix.applyfunc(lambda entry: stand_ins.hide(entry, is_call))
    return plain.xreplace({name: sympy.Integer(draw.getrandbits(40)) for name in sorted(plain.free_symbols, key=str)})


def _radius(matrix: Expr, orders: list[int]) -> tuple[Expr | None, Expr | None]:
    """Return the spectral radius, and its square if the radius is a square root. Either may be None.

    `orders` says which coefficients of the characteristic polynomial are not 0. Where all are multiples of m, as in a
    cycle through m hosts, the polynomial is one in R0^m. It is solved if it is then linear or quadratic.
    """

    def coefficient(order: int) -> Expr:
        minors = (matrix[list(rows), list(rows)] for rows in itertools.combinations(range(matrix.rows), order))
        return (-1) ** (order + 1) * sympy.Add(*map(_determinant, minors))

    hosts = math.gcd(*orders)
    if orders == [hosts]:
        power = tidy(coefficient(hosts))
    elif orders == [hosts, 2 * hosts]:
        first = tidy(coefficient(hosts))
        if matrix.rows == 2:
            under = tidy(matrix[0, 0] - matrix[1, 1]) ** 2 + 4 * tidy(matrix[0, 1] * matrix[1, 0])
        else:
            under = first**2 + 4 * tidy(coefficient(2 * hosts))
        power = sympy.Mul(sympy.S.Half, first + call("sqrt", under), evaluate=False)
    else:
        return None, None
    if hosts == 2:
        return call("sqrt", power), power
    return (power if hosts == 1 else call("pow", power, sympy.Rational(1, hosts))), None
