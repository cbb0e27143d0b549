"""Pseudo-arclength continuation of equilibria (Keller 1977), with the eigenvalues at each step.

A point of a branch is one row of numbers. With m present states, and b groups of absent ones, it holds:

- m + 1: the coordinates of the states, and the position in the range;
- m + 1: the unit tangent;
- m + b: the *growth rates*. These are the real parts of the eigenvalues on the face, in falling order, and then the
  rate at which each group would invade. One that is 0 but for rounding is exactly 0;
- m: the imaginary parts of those eigenvalues.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types

from dengue_kernels.arrays import Array
from dengue_kernels.compiling.common_code import MATRIX, compiled_kernel, helper, spliced
from dengue_kernels.continuation import stepping
from dengue_kernels.continuation.elimination import solve_in_place
from dengue_kernels.continuation.field import FIELD, INDICES, LOGARITHM, VECTOR, Field, linearise
from dengue_kernels.linalg.eigen import eigenvalues_of_all

_MOST_ITERATIONS = 9
_CONVERGED_STEP = 1e-11  # Newton's method has converged when its step is below this,
_CONVERGED_RESIDUAL = 2e-15  # or when the residual is below this share of the greatest entry in its row.
_NOISY_STEP = 1e-7  # Where rounding keeps the steps from shrinking further, one below this will do,
_NOISY_ITERATIONS = 6  # after so many iterations.
_LONGEST_UPDATE = 3.0  # Of a logarithm, in one iteration.
_NEUTRAL_RATE = 1e-13  # Of the greatest eigenvalue.
_LONGEST_CHANGE = 0.12  # In one step, a state changes by at most this share of its usual size,
_MOST_E_FOLDS = 2.5  # and by at most so many e-folds.
_NEGLIGIBLE_SHARE = 1e-3  # A state below this share of its usual size may be vanishing.
_ESCAPE = 1e12  # One above this multiple of its usual size is unbounded.
_SAME_POINT = 1e-6

_eigenvalues_of_all = helper(eigenvalues_of_all)
_aim, _passes_mark, _is_near_end = helper(stepping.aim), helper(stepping.passes_mark), helper(stepping.is_near_end)
_may_hide_crossings, _has_collapsed = helper(stepping.may_hide_crossings), helper(stepping.has_collapsed)
_next_length, _shorter_length = helper(stepping.next_length), helper(stepping.shorter_length)
_only_vanishes = helper(stepping.only_vanishes)


def row_length(present: int, groups: int) -> int:
    return 4 * present + 2 + groups


@spliced
def _eigenvalues(matrix: Array, n: int) -> tuple[Array, Array]:
    """Return the real and imaginary parts (1, n) of the eigenvalues of the first n rows and columns.

    The first is NaN if the method fails.
    """
    flat, real, imaginary, work = np.empty((n * n, 1)), np.empty((1, n)), np.empty((1, n)), np.empty((n, n))
    for attempt in range(3):  # The rare matrix on which the usual shifts stall is scaled, which gives other shifts.
        for i in range(n):
            real[0, i] = imaginary[0, i] = 0.0
            for j in range(n):
                flat[i * n + j, 0] = matrix[i, j] * (1 + attempt * i) / (1 + attempt * j)
        _eigenvalues_of_all(flat, real, imaginary, work)
        if real[0, 0] == real[0, 0]:
            break
    return real, imaginary


@spliced
def _fill_growth_rates(field: Field, groups: Array, jacobian: Array, row: Array) -> bool:
    """Write the eigenvalues on the face, and the growth rate of each absent group, into the row.

    They come from the Jacobian and the field's last results. `groups` has a number for each absent state. Return False
    if any of them is NaN.
    """
    _, n, _, _, results, present, _, absent = field
    m = len(present)
    growth, frequencies = row[2 * m + 2 : len(row) - m], row[len(row) - m :]
    real, imaginary = _eigenvalues(jacobian, m)
    for i in range(m):
        place = i
        while place > 0 and growth[place - 1] < real[0, i]:
            growth[place], frequencies[place] = growth[place - 1], frequencies[place - 1]
            place -= 1
        growth[place], frequencies[place] = real[0, i], imaginary[0, i]
    members, block = np.empty(len(absent), np.int64), np.empty((len(absent), len(absent)))
    for group in range(len(growth) - m):
        size = 0
        for i in range(len(absent)):
            if groups[i] == group:
                members[size], size = absent[i], size + 1
        for i in range(size):
            for j in range(size):
                block[i, j] = results[n + (n + 1) * members[i] + members[j]]
        real, _ = _eigenvalues(block, size)
        growth[m + group] = real[0, 0]
        for i in range(size):
            if real[0, i] > growth[m + group]:
                growth[m + group] = real[0, i]
    greatest = 0.0
    for i in range(m):
        greatest = max(greatest, abs(growth[i]) + abs(frequencies[i]))
    for i in range(len(growth)):
        if growth[i] != growth[i]:
            return False
        if abs(growth[i]) < _NEUTRAL_RATE * greatest:
            growth[i] = 0.0
    return True


@helper
def _correct(field: Field, groups: Array, normal: Array, row: Array) -> int:
    """Move the point in `row` to the branch, at right angles to `normal`, and fill the rest of the row.

    Give the number of Newton's iterations, or 0 if they fail. The tangent points to the side that `normal` does.
    """
    _, n, _, arguments, _, present, _, _ = field
    m = len(present)
    rates, jacobian, a = np.empty(m), np.empty((m, m + 1)), np.empty((m + 1, m + 3))
    for iteration in range(1, _MOST_ITERATIONS + 1):
        arguments[n] = row[m]
        linearise(field, row, rates, jacobian)
        residual = 0.0
        for i in range(m):
            largest = 1e-300
            for j in range(m + 1):
                largest = max(largest, abs(jacobian[i, j]))
            inverse = 1 / largest
            for j in range(m + 1):
                a[i, j] = jacobian[i, j] * inverse
            a[i, m + 1], a[i, m + 2] = -rates[i] * inverse, 0.0
            residual += abs(a[i, m + 1])
        for j in range(m + 1):
            a[m, j] = normal[j]
        a[m, m + 1], a[m, m + 2] = 0.0, 1.0
        solve_in_place(a)
        update = length = 0.0
        for i in range(m + 1):
            update, length = update + a[i, m + 1] ** 2, length + a[i, m + 2] ** 2
        update, length = math.sqrt(update), math.sqrt(length)
        if not update + length < math.inf:
            return 0
        exact = residual < m * _CONVERGED_RESIDUAL  # Beside a branch point, the update is then only noise.
        for i in range(m + 1):
            row[i] += 0.0 if exact else a[i, m + 1] * min(_LONGEST_UPDATE / update, 1.0)
            row[m + 1 + i] = a[i, m + 2] / length
        if exact or update < (_CONVERGED_STEP if iteration < _NOISY_ITERATIONS else _NOISY_STEP):
            return iteration if _fill_growth_rates(field, groups, jacobian, row) else 0
    return 0


@helper
def _longest_step(units: Array, sizes: Array, row: Array) -> float:
    """Return the longest step from this row that keeps the drawn branch smooth. `sizes` are the states' usual ones."""
    m = len(units)
    longest = stepping.LONGEST_ADVANCE / abs(row[2 * m + 1])
    for i in range(m):
        if units[i] == LOGARITHM:
            change = min(_LONGEST_CHANGE * max(sizes[i] * math.exp(-row[i]), 1.0), _MOST_E_FOLDS)
        else:
            change = _LONGEST_CHANGE * max(abs(row[i]), 1.0)
        longest = min(longest, change / abs(row[m + 1 + i]))
    return longest


@helper
def _reason_to_stop(units: Array, sizes: Array, rows: Array, count: int) -> int:
    """Return why the branch stops at the row `count - 1`, as a code of `stepping`, or -1 if it goes on."""
    m, first, last, new = len(units), rows[0], rows[count - 2], rows[count - 1]
    if new[m] <= 0.0 or new[m] >= 1.0:
        return stepping.AT_END
    closed, small, unstable = new[m] == first[m] and new[2 * m + 1] * first[2 * m + 1] > 0.0, False, 0
    for i in range(m):
        share = math.exp(new[i]) / sizes[i] if units[i] == LOGARITHM else abs(new[i])
        if share > _ESCAPE:
            return stepping.ESCAPED
        small |= units[i] == LOGARITHM and share < _NEGLIGIBLE_SHARE
        closed &= abs(new[i] - first[i]) < _SAME_POINT
        unstable += (last[2 * m + 2 + i] > 0.0) != (new[2 * m + 2 + i] > 0.0)
    if closed:
        return stepping.CLOSED
    before, after = last[2 * m + 1], new[2 * m + 1]
    if small and abs(before) < stepping.SETTLED_POSITION and _only_vanishes(new[m + 1 : 2 * m + 1], after):
        return stepping.VANISHED
    if before * after < 0.0 and min(abs(before), abs(after)) > stepping.NO_TURN and unstable % 2 == 0:
        return stepping.TURNED  # At a fold an eigenvalue would have passed 0. So this is a pitchfork.
    return -1


@helper
def _turn(last: Array, new: Array, m: int) -> float:
    """Return the angle between the tangents of two rows."""
    cosine = 0.0
    for i in range(m + 1, 2 * m + 2):
        cosine += last[i] * new[i]
    return math.acos(max(min(cosine, 1.0), -1.0))


@helper
def _is_sound(marks: Array, rows: Array, count: int, m: int, step: float, last_step: float, mark: float) -> bool:
    """Whether the row `count`, which a step of this length has led to, may be kept. `mark` is its mark, or NaN."""
    last, new, moved = rows[count - 1], rows[count], 0.0
    for i in range(m + 1):
        moved += (new[i] - last[i] - step * last[m + 1 + i]) ** 2
    if (
        _turn(last, new, m) > stepping.SHARPEST_TURN
        or math.sqrt(moved) > stepping.FARTHEST_CORRECTION * step + _NOISY_STEP
    ):
        return False
    if math.isnan(mark) and _passes_mark(marks, last[m], new[m], last[2 * m + 1], new[2 * m + 1], step):
        return False
    first, end = 2 * m + 2, len(new) - m
    if (mark == 0.0 or mark == 1.0) and _has_collapsed(last[first:end], new[first:end]):
        return False
    if count == 1 or step < stepping.FINEST_SEARCH:
        return True
    before = rows[count - 2][first:end]
    return not _may_hide_crossings(before, last[first:end], new[first:end], step / last_step, last[2 * m + 1])


@spliced
def _follow(field: Field, groups: Array, sizes: Array, marks: Array, length: float, rows: Array) -> tuple[Any, int]:
    """Step along the branch from the first row, and fill the next ones. Return their count and the reason to stop."""
    units = field[6]
    m, count, last_step = len(units), np.int64(1), 0.0
    normal, bend = np.empty(m + 1), np.zeros(m + 1)  # The bend is the change of the tangent along the branch.
    while count < len(rows):
        last, new = rows[count - 1], rows[count]
        position, slope = last[m], last[2 * m + 1]
        length = min(length, _longest_step(units, sizes, last))
        step, mark = _aim(marks, position, slope, bend[m], length)
        for i in range(m + 1):
            new[i] = last[i] + step * (last[m + 1 + i] + 0.5 * step * bend[i])
            normal[i] = last[m + 1 + i] if math.isnan(mark) or i == m else 0.0
        if not math.isnan(mark):
            new[m] = mark
        iterations = _correct(field, groups, normal, new)
        if not math.isnan(mark):
            new[m] = mark
        if iterations > 0 and _is_sound(marks, rows, count, m, step, last_step, mark):
            for i in range(m + 1):
                bend[i] = (new[m + 1 + i] - last[m + 1 + i]) / step
            length = _next_length(length, step, _turn(last, new, m), iterations)
            count, last_step = count + 1, step
            reason = _reason_to_stop(units, sizes, rows, count)
            if reason >= 0:
                return count, reason
        else:
            length = _shorter_length(length, step, mark)
            if _is_near_end(position, slope):
                return count, stepping.AT_END
            if length < stepping.LEAST_STEP:
                return count, stepping.STALLED
    return count, stepping.FULL


def follow_rows(
    field: Field, groups: Array, sizes: Array, marks: Array, length: float, rows: Array, notes: Array
) -> None:
    """Fill `rows` from the first on, with a first step of this length. `notes` gets their number, and the reason.

    If there is just one row, it is corrected instead, at right angles to the tangent in it. The number is 0 if that
    fails. One kernel does both, since a second would take as long again to compile.
    """
    if len(rows) > 1:
        notes[0], notes[1] = _follow(field, groups, sizes, marks, length, rows)
        return
    size = len(field[6]) + 1
    normal = np.empty(size)
    for i in range(size):
        normal[i] = rows[0, size + i]
    notes[0], notes[1] = min(_correct(field, groups, normal, rows[0]), 1), stepping.FULL


@functools.cache
def _kernel() -> Callable[..., None]:
    argument_types = [FIELD, INDICES, VECTOR, VECTOR, types.float64, MATRIX, INDICES]
    return compiled_kernel(follow_rows, argument_types, "the continuation of equilibria")


def followed(
    field: Field, groups: Array, sizes: Array, marks: Array, first: Array, length: float, most: int
) -> tuple[Array, int]:
    """Return at most so many rows of the branch that leaves the row `first`, and why they stop, as in `stepping`."""
    rows, notes = np.empty((most, len(first))), np.empty(2, np.int64)
    rows[0] = first
    _kernel()(field, groups, sizes, marks, length, rows, notes)
    return rows[: notes[0]], int(notes[1])


def corrected(field: Field, groups: Array, guess: Array, normal: Array, length: int) -> Array | None:
    """Return the row, of this length, of the point that `guess` leads to at right angles to `normal`, or None."""
    first = np.empty(length)
    first[: len(guess)], first[len(guess) : 2 * len(guess)] = guess, normal
    rows, _ = followed(field, groups, first, first, first, 0.0, 1)
    return rows[0] if len(rows) else None
