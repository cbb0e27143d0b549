"""The kernel that runs Newton's method from each start on each face, and collects the distinct roots."""

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.compiling.common_code import helper
from dengue_kernels.compiling.intrinsics import is_raised
from dengue_kernels.linalg.linear import fill_lanes
from dengue_kernels.roots.newton import (
    BLOCKS,
    CONVERGED,
    GIVEN,
    LEAST_SIGNED_WEIGHT,
    OWN,
    PIVOT,
    SINGULAR_PIVOT,
    SIZE,
    SMALL,
    STEP_TOLERANCE,
    TURN,
    WEIGHT,
    converge,
    relax,
)
from dengue_kernels.vector.machine import WIDTH
from dengue_kernels.vector.numba_lanes import lane_bits, load, store

# What a search notes about each point: how many regular roots it has, whether more than fit, and how many degenerate.
COUNT, OVERFLOW, DEGENERATE = range(3)
_BALANCED = 1e-6  # At a degenerate root, the most that a rate may be beside the terms of the states that are present.
_SAME_ROOT = 1e-7  # Two roots that differ by less than this share are one.
_SAME_DEGENERATE_ROOT = 1e-3  # The same for degenerate roots, which are found less exactly.
_ROOT_ERROR = 1e-14  # Divided by the pivot, this is the error that rounding alone may leave in a root.
_UNLIKE_UNITS = 1e-3  # States are in unlike units if the least scale is below this share of the greatest.


@helper
def _is_root(work: Array, model: Array, lane: int, support: Array) -> bool:
    """Return whether the equations hold where a lane has stopped. Beside a pole, huge slopes hide a large residual."""
    n, degenerate = len(support), work[BLOCKS * len(support) + PIVOT, lane] < SINGULAR_PIVOT
    for i in range(n):
        if not support[i] and model[i, lane] != 0.0:  # The equations of absent states hold too, and are not 0 / 0.
            return False
        if degenerate:
            terms = 0.0
            for j in range(n):
                if work[j, lane] != 0.0:
                    terms += abs(model[n + i * n + j, lane]) * work[WEIGHT * n + j, lane]
            if abs(model[i, lane]) > _BALANCED * terms:
                return False
    return True


@helper
def _add_root(work: Array, lane: int, roots: Array, notes: Array, point: int, positive: bool) -> None:
    """Add the lane's root unless it is known. The last place in `roots` is for a degenerate one."""
    last, n = roots.shape[0] - 1, roots.shape[1]
    pivot, count = work[BLOCKS * n + PIVOT, lane], notes[COUNT, point]
    degenerate = pivot < SINGULAR_PIVOT
    tolerance = _SAME_DEGENERATE_ROOT if degenerate else max(_SAME_ROOT, _ROOT_ERROR / pivot)
    known = range(last, last + min(notes[DEGENERATE, point], 1)) if degenerate else range(count)
    for i in range(n):
        turn = work[TURN * n + i, lane]
        if turn > 0.0:  # An angle a hair below a whole turn is 0.
            angle = work[i, lane] - turn * np.floor(work[i, lane] / turn + STEP_TOLERANCE)
            work[i, lane] = angle if angle > STEP_TOLERANCE * turn else 0.0
    for place in known:
        same = True
        for i in range(n):
            scale = 0.0 if positive else work[OWN * n + i, lane] * (1.0 if degenerate else LEAST_SIGNED_WEIGHT)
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
def _set_scales(work: Array, lane: int, roots: Array, count: int, point: int) -> None:
    """Set the scale of each state, and the greatest and least, from the first `count` roots or the given state."""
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


@helper
def _load_planned_start(work: Array, start: Array) -> int:
    """Put a start of the plan in the lanes. Return a bit for each lane that is to try it."""
    n = start.shape[1]
    if np.isnan(start[0, 0]):
        return 0
    size, small = load(work, BLOCKS * n + SIZE), load(work, BLOCKS * n + SMALL)
    at_least_scale = False
    for i in range(n):
        y = start[0, i] * load(work, OWN * n + i) + start[1, i] * size
        store(work, i, y + start[2, i] * load(work, GIVEN * n + i) + start[3, i] * small)
        at_least_scale |= start[3, i] != 0.0
    # Such starts are only for states in unlike units, such as shares beside counts.
    return int(lane_bits(small < _UNLIKE_UNITS * size)) if at_least_scale else -1


@helper
def _lanes_on_face(work: Array, support: Array, positive: bool) -> int:
    """Return a bit for each lane whose start lies on the face."""
    wanted = 0
    for lane in range(WIDTH):
        lies = not np.isnan(work[0, lane])
        for i in range(len(support)):
            lies &= not positive or (work[i, lane] > 0.0) == (support[i] == 1)
        wanted |= int(lies) << lane
    return wanted


def search(
    address: int,  # Of model(y, out, constants), which writes f and then the Jacobian.
    all_constants: Array,  # (constants, points)
    given: Array,  # (2 n, points): the states that set the scale, and the turn of each that is an angle, or 0.
    positive: bool,
    supports: Array,  # This and the next three are the fields of `multistart.SearchPlan`.
    divisors: Array,
    held: Array,
    starts: Array,
    own_starts: Array,  # (tries, n, points): each is tried on the face that it lies on, unless it is NaN.
    roots: Array,  # (capacity + 1, n, points)
    notes: Array,  # (3, points)
    cancelled: Array,  # A flag that stops the search.
    constants: Array,  # This and the rest are scratch space, with a column for each lane.
    work: Array,
    model: Array,
    a: Array,
) -> None:
    """Try every start on every face at every point, and add the new roots to `roots` and `notes`."""
    _, n, points = roots.shape
    free = np.empty(n, np.int64)
    for first in range(0, points, WIDTH):
        if is_raised(cancelled):
            break
        fill_lanes(all_constants, first, constants, 0, len(constants), 0)
        fill_lanes(given, first, work, 0, 2 * n, GIVEN * n)
        for face in range(len(supports)):
            size = 0
            for i in range(n):
                if supports[face, i]:
                    free[size] = i
                    size += 1
            for lane in range(WIDTH):
                point = min(first + lane, points - 1)
                _set_scales(work, lane, roots, notes[COUNT, point] if positive else 0, point)
            for attempt in range(starts.shape[1] + len(own_starts)):
                if attempt < starts.shape[1]:
                    wanted = _load_planned_start(work, starts[face, attempt])
                    if wanted and held[face].any():
                        relax(address, constants, work, model, free[:size], held[face])
                else:
                    fill_lanes(own_starts[attempt - starts.shape[1]], first, work, 0, n, 0)
                    wanted = _lanes_on_face(work, supports[face], positive)
                wanted &= (1 << min(WIDTH, points - first)) - 1  # Spare lanes only repeat the last point.
                if not wanted:
                    continue
                converge(address, constants, work, model, a, free[:size], divisors[face], positive, wanted)
                for lane in range(WIDTH):
                    arrived = work[BLOCKS * n + CONVERGED, lane] > 0.0
                    if arrived and _is_root(work, model, lane, supports[face]):
                        _add_root(work, lane, roots, notes, first + lane, positive)
