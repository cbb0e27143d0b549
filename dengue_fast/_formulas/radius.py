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
class Block:
    states: list[int]  # Places among the infected states, of those that new infections enter.
    radius: Expr | None  # None where it is the root of a cubic, or worse.
    square: Expr | None = None  # Where the radius is a square root.


def blocks(f: Expr, v: Expr) -> list[Block]:
    """Those with a radius above 0. F and V are SymPy matrices."""
    entered = [row for row in range(f.rows) if any(f[row, :])]
    if not entered:
        return []
    times = sympy.Matrix.hstack(*(_time_spent(v, column) for column in entered))
    generation = (f[entered, :] * times).applyfunc(tidy)
    generic = _at_random(generation)
    found = []
    for members in _components(generic):
        # The coefficients of the characteristic polynomial that are not 0. Often most are.
        coefficients = generic[members, members].charpoly().all_coeffs()
        if orders := [order for order, value in enumerate(coefficients) if order and value]:
            found.append(Block([entered[place] for place in members], *_radius(generation[members, members], orders)))
    return found


def _components(matrix: Expr) -> list[list[int]]:
    links = np.array([[entry != 0 for entry in row] for row in matrix.tolist()])
    labels = connected_components(links, connection="strong")[1]
    return [np.flatnonzero(labels == label).tolist() for label in dict.fromkeys(labels)]


def _time_spent(v: Expr, entry: int) -> Expr:
    """A column of V^-1: the time in each state, of one who starts in `entry`. Loops are solved by Cramer's rule."""
    times, waiting = sympy.zeros(v.rows, 1), _components(v)
    while waiting:
        # The next is one that none of the others feeds.
        loop = next(
            each
            for each in waiting
            if not any(v[row, column] for other in waiting if other != each for row in each for column in other)
        )
        waiting.remove(loop)
        inflow = sympy.Matrix([int(row == entry) - (v[row, :] * times)[0] for row in loop])
        for place, row in enumerate(loop if any(inflow) else []):
            replaced = v[loop, loop]
            replaced[:, place] = inflow
            times[row] = tidy(_determinant(replaced) / _determinant(v[loop, loop]))
    return times


def _determinant(matrix: Expr) -> Expr:
    """By minors, which multiplies nothing out."""
    if matrix.rows == 1:
        return matrix[0, 0]
    column = [(row, entry) for row, entry in enumerate(matrix[:, 0]) if entry != 0]
    return sympy.Add(*((-1) ** row * entry * _determinant(matrix.minor_submatrix(row, 0)) for row, entry in column))


def _at_random(matrix: Expr) -> Expr:
    """With a large whole number for each name, so that exact arithmetic shows what is always 0."""
    stand_ins, draw = StandIns(), random.Random(0)
    plain = matrix.applyfunc(lambda entry: stand_ins.hide(entry, is_call))
    return plain.xreplace({name: sympy.Integer(draw.getrandbits(40)) for name in sorted(plain.free_symbols, key=str)})


def _radius(matrix: Expr, orders: list[int]) -> tuple[Expr | None, Expr | None]:
    """Where all orders are multiples of m, as in a cycle through m hosts, the polynomial is one in R0^m."""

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
