"""Newton's method from many starts, with a parameter point in each lane.

The code is the same for every model, which it calls through a pointer.

On a face of the non-negative orthant, the equations of states that can die out together are divided
by those states' sum. That removes the root at which they are absent, so one that almost touches it is
as easy to find as any other.
"""

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.compiling.common_code import helper, inlined
from dengue_kernels.compiling.intrinsics import call_at, is_raised
from dengue_kernels.linalg.linear import eliminate, fill_lanes
from dengue_kernels.vector.machine import WIDTH
from dengue_kernels.vector.numba_lanes import Lanes, fabs, lane_bits, larger, load, select, smaller, sqrt, store

# Blocks of n rows in the work array, and then single rows.
WEIGHT, OWN, GIVEN = range(1, 4)  # The state itself comes first.
SIZE, SMALL, PIVOT, CONVERGED = range(4)
BLOCKS, SINGLES = 4, 4
# What a search notes about each point.
COUNT, OVERFLOW, DEGENERATE = range(3)

_SINGULAR, _SETTLED, _CANCELLED = 1e-13, 1e-9, 1e-9
_SWEEPS, _MOST_STEPS, _MOST_CUTS = 12, 70, 12


@inlined
def _linearise(work: Array, model: Array, a: Array, n: int, free: Array, divisors: Array) -> Lanes:
    """Fill `a` for the step in units of WEIGHT. Return the largest residual, relative to its row."""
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
def _relax(address: int, constants: Array, work: Array, model: Array, free: Array, held: Array) -> None:
    """Bring a positive start into proportion: move each state half way, on a log scale, to where its own
    equation balances. The sum of the `held` states stays as it is."""
    n = len(held)
    for _ in range(_SWEEPS):
        call_at(address, work, model, constants)
        before = after = 0.0 * load(work, BLOCKS * n + SIZE)
        for i in free:
            y, f, loss = load(work, i), load(model, i), -load(model, n + i * n + i)
            ratio = select(loss > 0.0, 1.0 + f / (loss * y), select(f > 0.0, 4.0, 1.0))
            new = y * sqrt(smaller(larger(ratio, 1e-4), 1e8 if held[i] else 9.0))
            store(work, i, new)
            if held[i]:
                before, after = before + y, after + new
        factor = before / after
        for i in free:
            if held[i]:
                store(work, i, load(work, i) * factor)


@helper
def _converge(
    address: int, constants: Array, work: Array, model: Array, a: Array, free: Array, divisors: Array, positive: bool
) -> None:
    n, size = len(divisors), len(free)
    zero = 0.0 * load(work, BLOCKS * n + SIZE)
    running, cuts = zero == 0.0, zero
    store(work, BLOCKS * n + CONVERGED, zero)
    for i in free:
        least = (1e-30 if positive else 1e-4) * load(work, OWN * n + i)
        store(work, WEIGHT * n + i, larger(fabs(load(work, i)), least))
    for _ in range(_MOST_STEPS):
        call_at(address, work, model, constants)
        residual = _linearise(work, model, a, n, free, divisors)
        pivot = eliminate(a, size, size + 1, 0.01 * _SINGULAR)
        moved, cut = zero, zero > 0.0
        stepping = running & ~(residual < 1e-15)
        for row in range(size):
            i = free[row]
            y, weight, step = load(work, i), load(work, WEIGHT * n + i), load(a, row * (size + 1) + size)
            new, moved = y + step * weight, larger(fabs(step), moved) + 0.0 * step
            if positive:
                below, gone = new < -_CANCELLED * weight, fabs(new) <= _CANCELLED * weight
                new = select(gone, 0.0, select(below, 0.15 * y, new))
                weight, cut = select(new > 0.0, new, larger(1e-5 * weight, 1e-200)), cut | below
            else:
                new = select(fabs(new) <= 1e-13 * weight, 0.0, new)
                weight = larger(fabs(new), 1e-4 * load(work, OWN * n + i))
            store(work, i, select(stepping, new, y))
            store(work, WEIGHT * n + i, weight)
        still = moved < _SETTLED
        done = running & ((residual < 1e-15) | (still & (residual < _SETTLED)))
        store(work, BLOCKS * n + CONVERGED, select(done, 1.0, load(work, BLOCKS * n + CONVERGED)))
        store(work, BLOCKS * n + PIVOT, select(done, pivot, load(work, BLOCKS * n + PIVOT)))
        cuts = cuts + select(cut, 1.0, 0.0)
        running = running & ~done & ~still & (moved < np.inf) & (cuts <= _MOST_CUTS)
        if not lane_bits(running):
            break


@helper
def _note(work: Array, lane: int, roots: Array, notes: Array, point: int, positive: bool) -> None:
    """Add the lane's root unless it is known. The last place in `roots` is for a degenerate one."""
    last, n = roots.shape[0] - 1, roots.shape[1]
    pivot, count = work[BLOCKS * n + PIVOT, lane], notes[COUNT, point]
    degenerate = pivot < _SINGULAR
    tolerance = 1e-3 if degenerate else max(1e-7, 1e-14 / pivot)
    known = range(last, last + min(notes[DEGENERATE, point], 1)) if degenerate else range(count)
    for place in known:
        same = True
        for i in range(n):
            scale = 0.0 if positive else work[OWN * n + i, lane] * (1.0 if degenerate else 1e-4)
            same &= abs(roots[place, i, point] - work[i, lane]) <= tolerance * max(abs(work[i, lane]), scale)
        if same:
            return
    if degenerate:
        notes[DEGENERATE, point] += 1
    elif count < last:
        notes[COUNT, point] += 1
    else:
        notes[OVERFLOW, point] = 1
        return
    for i in range(n):
        roots[last if degenerate else count, i, point] = work[i, lane]


@helper
def _measure(work: Array, lane: int, roots: Array, count: int, point: int) -> None:
    """Take the scale of each state, and of the whole, from `count` roots, or else from the given state."""
    n = roots.shape[1]
    size = given = 0.0
    for i in range(n):
        own = 0.0
        for place in range(count):
            own = max(own, roots[place, i, point])
        work[OWN * n + i, lane] = own if count else abs(work[GIVEN * n + i, lane])
        size, given = max(size, own), max(given, abs(work[GIVEN * n + i, lane]))
    size = size if size > 0.0 else given if given > 0.0 else 1.0
    small = size
    for i in range(n):
        if not work[OWN * n + i, lane] > 0.0:
            work[OWN * n + i, lane] = size
        small = min(small, work[OWN * n + i, lane])
    work[BLOCKS * n + SIZE, lane], work[BLOCKS * n + SMALL, lane] = size, small


def search(
    address: int,  # Of model(y, out, constants), which writes f and then the Jacobian.
    all_constants: Array,  # (constants, points)
    given: Array,  # (n, points)
    positive: bool,
    supports: Array,  # (faces, n): the states that are free on each face,
    divisors: Array,  # (faces, n, n): those whose sum divides each equation,
    held: Array,  # (faces, n): and those whose sum a start fixes.
    starts: Array,  # (faces, tries, 4, n): multiples of OWN, SIZE, GIVEN and SMALL. NaN ends a face's tries.
    roots: Array,  # (capacity + 1, n, points)
    notes: Array,  # (3, points)
    cancelled: Array,
    constants: Array,
    work: Array,
    model: Array,
    a: Array,
) -> None:
    n, points = given.shape
    free = np.empty(n, np.int64)
    for first in range(0, points, WIDTH):
        if is_raised(cancelled):
            break
        fill_lanes(all_constants, first, constants, 0, len(constants), 0)
        fill_lanes(given, first, work, 0, n, GIVEN * n)
        for face in range(len(supports)):
            size = 0
            for i in range(n):
                free[size] = i
                size += supports[face, i]
            for lane in range(WIDTH):
                point = min(first + lane, points - 1)
                _measure(work, lane, roots, notes[COUNT, point] if positive else 0, point)
            for start in starts[face]:
                if np.isnan(start[0, 0]):
                    break
                small = load(work, BLOCKS * n + SMALL)
                # Starts at the least scale are only for states in unlike units, such as shares beside counts.
                wanted = lane_bits(small < 1e-3 * load(work, BLOCKS * n + SIZE)) if start[3].any() else -1
                if not wanted:
                    continue
                for i in range(n):
                    y = start[0, i] * load(work, OWN * n + i) + start[1, i] * load(work, BLOCKS * n + SIZE)
                    store(work, i, y + start[2, i] * load(work, GIVEN * n + i) + start[3, i] * small)
                if held[face].any():
                    _relax(address, constants, work, model, free[:size], held[face])
                _converge(address, constants, work, model, a, free[:size], divisors[face], positive)
                for lane in range(min(WIDTH, points - first)):
                    sound = work[BLOCKS * n + CONVERGED, lane] > 0.0 and wanted >> lane & 1 == 1
                    for i in range(n):  # The equations of absent states must hold too, and not be 0 / 0.
                        sound &= supports[face, i] == 1 or model[i, lane] == 0.0
                    if sound:
                        _note(work, lane, roots, notes, first + lane, positive)
