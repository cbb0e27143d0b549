"""Newton's method, with a parameter point in each lane.

The code is the same for every model, which it calls through a pointer.

On a face of the non-negative orthant, the equations of states that can die out together are divided
by those states' sum. That removes the root at which they are absent, so one that almost touches it is
as easy to find as any other.
"""

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.compiling.common_code import helper, inlined
from dengue_kernels.compiling.intrinsics import call_at
from dengue_kernels.linalg.linear import eliminate, eliminate_one_lane
from dengue_kernels.vector.machine import WIDTH
from dengue_kernels.vector.numba_lanes import Lanes, fabs, lane_bits, larger, load, select, smaller, sqrt, store

# The array `work` has a column for each lane. Its rows are blocks of n: the state itself, the unit of each state's
# step, each state's own scale, the state that the caller gave, and the full turn of each angle.
WEIGHT, OWN, GIVEN, TURN = range(1, 5)
# Single rows follow: the greatest and the least of the scales, the last pivot, and whether the lane has converged.
SIZE, SMALL, PIVOT, CONVERGED = range(4)
BLOCKS = 5  # The number of blocks of n rows.
SINGLES = 4  # The number of single rows.
# The array `model` holds what the model's code writes: its n equations, and then its Jacobian row by row.

SINGULAR_PIVOT = 1e-13  # A root whose Jacobian has a smaller pivot is degenerate.
STEP_TOLERANCE = 1e-9  # The iteration ends with a step that is this small beside the state,
_EXACT_RESIDUAL = 1e-15  # or with a residual that is this small beside its row of the Jacobian.
_CANCELLED = 1e-9  # A step that leaves this share of a compartment has taken it to 0.
_CANCELLED_SIGNED = 1e-13  # The same for a state of either sign.
_CUT = 0.15  # The share that is left of a compartment which a step would make negative.
_LEAST_PIVOT = 0.01 * SINGULAR_PIVOT  # An unknown with a smaller pivot does not move.
_MOST_IN_LANES = 48  # Unknowns. Larger systems are solved one lane after another, so that idle lanes cost nothing.
_MOST_CUTS = 12  # A start whose steps leave the orthant more often is given up.
_SHRINK = 1e-5  # Each step multiplies the weight of a compartment at 0 by this.
_LEAST_WEIGHT = 1e-30  # The least weight of a compartment, as a share of its own scale.
LEAST_SIGNED_WEIGHT = 1e-4  # The same for a state of either sign.
_SWEEPS = 12  # The sweeps of relaxation.
_MOST_STEPS = 70  # The most steps of Newton's method.
_LEAST_RATIO = 1e-4  # The lower bound on the factor that would balance a state in one sweep.
_MOST_RATIO = 9.0  # The upper bound on that factor.
_MOST_HELD_RATIO = 1e8  # The upper bound for a state that is `held`.
_GROWING = 4.0  # The factor for a state that only grows.


@inlined
def _linearise(work: Array, model: Array, a: Array, n: int, free: Array, divisors: Array) -> Lanes:
    """Fill `a` with the linear system for a step of the `free` states, in units of their weights.

    Return the largest residual, relative to its row. Adding 0 times a value passes on a NaN that `larger` would drop.
    """
    size = len(free)
    worst = 0.0 * load(work, BLOCKS * n + SIZE)
    for row in range(size):
        i = free[row]
        f, total, largest = load(model, i), 0.0 * worst, 0.0 * worst + 1e-300
        for j in free:
            if divisors[i, j]:
                total = total + load(work, j)
        share = f / total
        for column in range(size):
            j = free[column]
            entry = load(model, n + i * n + j)
            entry = (entry - share if divisors[i, j] else entry) * load(work, WEIGHT * n + j)
            store(a, row * (size + 1) + column, entry)
            largest = larger(fabs(entry), largest)
        store(a, row * (size + 1) + size, -f)
        worst = larger(fabs(f) / largest, worst) + 0.0 * f
    return worst


@helper
def relax(address: int, constants: Array, work: Array, model: Array, free: Array, held: Array) -> None:
    """Bring a positive start into proportion, while the sum of the `held` states stays as it is.

    Each sweep moves each state half way, on a log scale, to where its own equation balances.
    """
    n = len(held)
    for _ in range(_SWEEPS):
        call_at(address, work, model, constants)
        before = after = 0.0 * load(work, BLOCKS * n + SIZE)
        for i in free:
            y, f, loss = load(work, i), load(model, i), -load(model, n + i * n + i)
            ratio = select(loss > 0.0, 1.0 + f / (loss * y), select(f > 0.0, _GROWING, 1.0))
            new = y * sqrt(smaller(larger(ratio, _LEAST_RATIO), _MOST_HELD_RATIO if held[i] else _MOST_RATIO))
            store(work, i, new)
            if held[i]:
                before, after = before + y, after + new
        factor = before / after
        for i in free:
            if held[i]:
                store(work, i, load(work, i) * factor)


@helper
def _eliminate_singly(a: Array, size: int, lanes: int) -> Array:
    """Solve for the steps of the lanes whose bits are set, and make the others' 0. Return a row of smallest pivots."""
    pivots, copy = np.empty((1, WIDTH)), np.empty((size, size + 1))
    for lane in range(WIDTH):
        if lanes >> lane & 1:
            pivots[0, lane] = eliminate_one_lane(a, size, _LEAST_PIVOT, lane, copy)
        else:
            pivots[0, lane] = 0.0
            for row in range(size):
                a[row * (size + 1) + size, lane] = 0.0
    return pivots


@helper
def converge(
    address: int,
    constants: Array,
    work: Array,
    model: Array,
    a: Array,
    free: Array,
    divisors: Array,
    positive: bool,
    wanted: int,
) -> None:
    """Run Newton's method on the `free` states in `work`, until each `wanted` lane has converged or given up.

    `wanted` has a bit for each lane. The rows CONVERGED and PIVOT tell how it went.
    If `positive` is set, no state may go below 0.
    """
    n, size = len(divisors), len(free)
    zero = 0.0 * load(work, BLOCKS * n + SIZE)
    for lane in range(WIDTH):
        work[BLOCKS * n + CONVERGED, lane] = wanted >> lane & 1
    running, cuts = load(work, BLOCKS * n + CONVERGED) > 0.0, zero
    store(work, BLOCKS * n + CONVERGED, zero)
    for i in free:
        least = (_LEAST_WEIGHT if positive else LEAST_SIGNED_WEIGHT) * load(work, OWN * n + i)
        store(work, WEIGHT * n + i, larger(fabs(load(work, i)), least))
    for _ in range(_MOST_STEPS):
        call_at(address, work, model, constants)
        residual = _linearise(work, model, a, n, free, divisors)
        if size <= _MOST_IN_LANES:
            pivot = eliminate(a, size, size + 1, _LEAST_PIVOT)
        else:
            pivot = load(_eliminate_singly(a, size, lane_bits(running)), 0)
        moved, cut = zero, zero > 0.0
        stepping = running & ~(residual < _EXACT_RESIDUAL)
        for row in range(size):
            i = free[row]
            y, weight, step = load(work, i), load(work, WEIGHT * n + i), load(a, row * (size + 1) + size)
            new, moved = y + step * weight, larger(fabs(step), moved) + 0.0 * step
            if positive:
                below, gone = new < -_CANCELLED * weight, fabs(new) <= _CANCELLED * weight
                new = select(gone, 0.0, select(below, _CUT * y, new))
                # A state that falls to 0 from far above must not keep its weight, which would hide every residual.
                shrunk = _SHRINK * smaller(weight, load(work, OWN * n + i))
                weight, cut = select(new > 0.0, new, larger(shrunk, 1e-200)), cut | below
            else:
                new = select(fabs(new) <= _CANCELLED_SIGNED * weight, 0.0, new)
                weight = larger(fabs(new), LEAST_SIGNED_WEIGHT * load(work, OWN * n + i))
            store(work, i, select(stepping, new, y))
            store(work, WEIGHT * n + i, weight)
        still = moved < STEP_TOLERANCE
        done = running & ((residual < _EXACT_RESIDUAL) | (still & (residual < STEP_TOLERANCE)))
        store(work, BLOCKS * n + CONVERGED, select(done, 1.0, load(work, BLOCKS * n + CONVERGED)))
        store(work, BLOCKS * n + PIVOT, select(done, pivot, load(work, BLOCKS * n + PIVOT)))
        cuts = cuts + select(cut, 1.0, 0.0)
        running = running & ~done & ~still & (moved < np.inf) & (cuts <= _MOST_CUTS)
        if not lane_bits(running):
            break
