"""The values of a Jacobian, at a cost that follows the size of the equations.

Usually each entry that is not 0 gets an expression. Where everything mixes with everything, those expressions would be
many times as large as the equations. Then the equations themselves are evaluated on dual numbers, which carry their
derivatives by all the names along as one array (forward-mode differentiation).
"""

from __future__ import annotations

import functools
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.symbolic import calculus
from dengue_kernels.symbolic.graph import HUGE, OPERATIONS, ZERO, Formula, Node, apply, substitute, symbol

_MOST_DERIVATIVES = 20_000  # Of sub-expressions. So many are always written as expressions.
_MOST_NUMBERS = 2**24  # That the dual numbers of one evaluation may hold at once.


class JacobianFormula:
    """d roots / d names, made ready for evaluation on NumPy arrays. It is taken where the `zeroed` names are 0."""

    def __init__(self, roots: Sequence[Node], names: Sequence[str], zeroed: Collection[str] = ()) -> None:
        self._names, self._shape, self._zeroed = names, (len(roots), len(names)), zeroed
        bits = calculus.dependence(roots, names)
        operations = [node for node in bits if node.args]
        derivatives = sum(bits[node].bit_count() for node in operations if node.op not in ("add", "sub"))
        self._uses_duals = derivatives > max(_MOST_DERIVATIVES, len(operations))
        if self._uses_duals:
            self._formula = Formula(roots)
            self._pattern = np.array([_as_mask(bits[root], len(names)) for root in roots])
        else:
            rows = calculus.gradients(roots, names)
            entries = [entry for row in rows for entry in row.values()]
            self._formula = Formula(substitute(entries, dict.fromkeys(zeroed, ZERO)) if zeroed else entries)
            self._pattern = np.zeros(self._shape, bool)  # Which entries may differ from 0.
            for mask, row in zip(self._pattern, rows):
                mask[list(row)] = True

    def __call__(self, values: Mapping[str, Any], count: int) -> Array:
        """Return the matrix at `count` points, with the shape (roots, names, count)."""
        matrix = np.zeros((*self._shape, count))
        if not self._uses_duals:
            matrix[self._pattern] = self._formula(values, count)
        elif count:
            self._fill_by_duals(matrix, {**values, **dict.fromkeys(self._zeroed, 0.0)})
        return matrix

    def _fill_by_duals(self, matrix: Array, values: Mapping[str, Any]) -> None:
        """Fill as many columns in each evaluation as memory allows."""
        width = max(_MOST_NUMBERS // (self._formula.most_values_held * matrix.shape[2]), 1)
        for first in range(0, len(self._names), width):
            names = self._names[first : first + width]
            duals = {name: _Dual(values[name], seed[:, None]) for name, seed in zip(names, np.eye(len(names)))}
            for row, result in zip(matrix, self._formula.each({**values, **duals}, _DUAL_OPERATIONS)):
                if isinstance(result, _Dual):
                    row[first : first + width] = result.slopes
        matrix[~self._pattern] = 0.0  # An infinite factor has made NaN of the zeros in its row.


def _as_mask(bits: int, length: int) -> Array:
    packed = np.frombuffer(bits.to_bytes(length // 8 + 1, "little"), np.uint8)
    return np.unpackbits(packed, count=length, bitorder="little").astype(bool)


class _Dual(NamedTuple):
    """A value with its derivatives. What depends on none of the names stays a plain value."""

    value: Any  # A number, or (points,).
    slopes: Array  # (names, 1) or (names, points).


def _add(a: Any, b: Any) -> Any:
    if isinstance(a, _Dual) and isinstance(b, _Dual):
        return _Dual(a.value + b.value, a.slopes + b.slopes)
    if isinstance(b, _Dual):
        a, b = b, a
    return _Dual(a.value + b, a.slopes) if isinstance(a, _Dual) else a + b


def _multiply(a: Any, b: Any) -> Any:
    if isinstance(a, _Dual) and isinstance(b, _Dual):
        return _Dual(a.value * b.value, a.slopes * b.value + a.value * b.slopes)
    if isinstance(b, _Dual):
        a, b = b, a
    return _Dual(a.value * b, a.slopes * b) if isinstance(a, _Dual) else a * b


def _divide(a: Any, b: Any) -> Any:
    """Return a / b by the quotient rule, where either may be a dual number or a plain one."""
    if not isinstance(b, _Dual):
        return _Dual(np.divide(a.value, b), a.slopes / b) if isinstance(a, _Dual) else np.divide(a, b)
    top, top_slopes = a if isinstance(a, _Dual) else (a, 0.0)
    quotient = np.divide(top, b.value)
    slopes = (top_slopes - quotient * b.slopes) / b.value
    overflows = np.abs(b.value) > HUGE  # The quotient is flat there, as in 1 / (1 + exp(k t)).
    return _Dual(quotient, np.where(overflows, 0.0, slopes) if overflows.any() else slopes)


def _by_chain_rule(op: str, *args: Any) -> Any:
    """Apply any operation, with the rule that `calculus` has for it. The commonest ones have quicker forms above."""
    values = [arg.value if isinstance(arg, _Dual) else arg for arg in args]
    slopes = {f"@slopes {place}": arg.slopes for place, arg in enumerate(args) if isinstance(arg, _Dual)}
    if not slopes:
        return OPERATIONS[op](*values)
    named = {f"@argument {place}": value for place, value in enumerate(values)}
    value, derivative = _rule_of(op, tuple(isinstance(arg, _Dual) for arg in args)).each(named | slopes)
    return _Dual(value, derivative) if np.ndim(derivative) == 2 else value


@functools.cache
def _rule_of(op: str, varies: tuple[bool, ...]) -> Formula:
    """Return the formula for an operation's value and derivative, given which of its arguments vary."""
    args = [symbol(f"@argument {place}") for place in range(len(varies))]
    rates = {arg.name: symbol(f"@slopes {place}") for place, arg in enumerate(args) if varies[place]}
    node = apply(op, *args)
    return Formula([node, *calculus.along([node], rates)])


_DUAL_OPERATIONS: dict[str, Any] = {op: functools.partial(_by_chain_rule, op) for op in OPERATIONS}
_DUAL_OPERATIONS |= {"add": _add, "mul": _multiply, "div": _divide}
