"""What lets a member leave its lane early: a trap, an escape, or a return to where it started.

A trap is an ellipsoid around a stable equilibrium. Its row in `traps` holds the centre (n), the half
widths of its bounding box (n), and a matrix P (n by n): inside, (y - centre)' P (y - centre) <= 1.
A return only suggests a cycle; the caller has to verify it.
"""

from typing import Any

from dengue_kernels.arrays import Array
from dengue_kernels.ode import record as r
from dengue_kernels.ode.dormand_prince import interpolate
from dengue_kernels.vector.lanes import (
    Lanes,
    Mask,
    fabs,
    floor,
    helper,
    inlined,
    lane_bits,
    larger,
    load,
    row_max,
    row_sum,
    select,
    spliced,
    store,
)
from dengue_kernels.vector.machine import WIDTH


def make_watchers(layout: r.Layout) -> tuple[Any, Any, Any]:
    n, base = layout.states, layout.watch
    anchor, normal, weight = (base + r.ANCHOR + k * n for k in range(3))

    @spliced
    def side(work: Array, y: Lanes) -> Lanes:
        return row_sum((y - load(work, anchor, n)) * load(work, normal, n))

    @spliced
    def distance(work: Array, y: Lanes) -> Lanes:
        return row_max(fabs(y - load(work, anchor, n)) * load(work, weight, n))

    @inlined
    def crossing(work: Array, accepted: Mask, t: Lanes, t_new: Lanes, y_new: Lanes) -> Mask:
        """The lanes whose step passed a whole forcing period or, unforced, the section through the anchor."""
        period = load(work, base + r.PERIOD)
        looking = accepted & (load(work, base + r.RADIUS) > 0.0)
        before = after = load(work, base + r.SIDE)
        if lane_bits(looking & (period == 0.0)):
            after = select(accepted, side(work, y_new), before)
            reach = load(work, base + r.REACH)
            store(work, base + r.REACH, select(accepted, larger(distance(work, y_new), reach), reach))
            store(work, base + r.SIDE, after)
        strobed = (period > 0.0) & (floor(t_new / period + 1e-9) > floor(t / period + 1e-9))
        return looking & (strobed | ((before < 0.0) & (after >= 0.0)))

    @inlined
    def check_return(work: Array, crossed: Mask, t: Lanes, h: Lanes, curve: Any) -> Mask:
        """Of the lanes that crossed, those that did so near the anchor. Their RETURN_TIME is noted."""
        period = load(work, base + r.PERIOD)
        theta = (floor(t / period + 1e-9) * period + period - t) / h
        if lane_bits(crossed & (period == 0.0)):
            low, width = 0.0 * t, 1.0
            for _ in range(20):
                width *= 0.5
                low = select(side(work, interpolate(curve, low + width)) < 0.0, low + width, low)
            theta = select(period > 0.0, theta, low)
        near = load(work, base + r.RADIUS) * select(period > 0.0, 1.0, load(work, base + r.REACH))
        returned = crossed & (distance(work, interpolate(curve, theta)) < near)
        store(work, base + r.RETURN_TIME, select(returned, t + theta * h, load(work, base + r.RETURN_TIME)))
        store(work, base + r.RADIUS, select(returned, 0.0, load(work, base + r.RADIUS)))
        return returned

    @helper
    def check_traps(work: Array, traps: Array) -> None:
        """Mark the lanes that are inside one of their traps."""
        for lane in range(WIDTH):
            if work[r.STATUS, lane] > r.OK:
                continue
            for trap in range(int(work[base + r.FIRST_TRAP, lane]), int(work[base + r.LAST_TRAP, lane])):
                boxed = True
                for i in range(n):
                    boxed &= abs(work[r.STATE + i, lane] - traps[trap, i]) <= traps[trap, n + i]
                if boxed:
                    level = 0.0
                    for i in range(n):
                        row = 0.0
                        for j in range(n):
                            row += traps[trap, (2 + i) * n + j] * (work[r.STATE + j, lane] - traps[trap, j])
                        level += row * (work[r.STATE + i, lane] - traps[trap, i])
                    if level <= 1.0:
                        work[r.STATUS, lane], work[base + r.TRAP, lane] = r.CAPTURED, trap

    return crossing, check_return, check_traps
