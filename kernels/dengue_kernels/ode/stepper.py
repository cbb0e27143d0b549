"""The one stepper, for every task.

Each lane holds a member with its own time and step. Lanes advance in blocks of steps; between blocks,
finished members leave and the next ones take their places. Members enter only between blocks, and a
finished one idles with a step of zero, so nothing about a member depends on its neighbours.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.ode import record as r
from dengue_kernels.ode.dormand_prince import E7, interpolant, interpolate, make_step
from dengue_kernels.ode.summaries import make_summariser
from dengue_kernels.ode.watching import make_watchers
from dengue_kernels.vector.lanes import (
    Lanes,
    copysign,
    fabs,
    flush_subnormals,
    helper,
    is_raised,
    keep_above,
    lane_bits,
    larger,
    load,
    rough_power,
    rough_worst_ratio,
    row_max,
    row_min,
    row_sum,
    select,
    smaller,
    spliced,
    store,
)
from dengue_kernels.vector.machine import WIDTH

FIXED_BLOCK, ADAPTIVE_BLOCK = 16, 8
SMALLEST_STEP = 1e-13  # As a share of the run. Such a step is always accepted, to get across a jump.
MOST_FORCED = 2000
UNDERFLOW = 1e-305  # Smaller states become 0: their changes would be lost, and they would never decay.


@helper
def _exchange(work: Array, records: Array, written: int, members: int, waiting: int) -> tuple[int, int]:
    """Write finished members back and fill their lanes. Return the next one waiting, and the busy lanes."""
    busy = 0
    for lane in range(WIDTH):
        if work[r.STATUS, lane] != r.RUNNING:
            member = int(work[r.MEMBER, lane])
            if member >= 0:
                for row in range(written):
                    records[row, member] = work[row, lane]
            if waiting == members:
                work[r.MEMBER, lane], work[r.T_SAVE, lane] = -1, np.inf
                work[r.T_END, lane] = work[r.T, lane]
                continue
            for row in range(work.shape[0]):
                work[row, lane] = records[row, waiting]
            work[r.MEMBER, lane] = waiting
            waiting += 1
        busy += 1
    return waiting, busy


@helper
def _save(work: Array, due: int, values: Array, times: Array, saved: Array, compare: bool) -> None:
    """Copy the lanes in `due` to `saved`. `values` holds the n states, and then their scales."""
    n = saved.shape[0]
    for lane in range(WIDTH):
        if due >> lane & 1:
            member, index = np.uint64(work[r.MEMBER, lane]), np.uint64(work[r.SAVED, lane])
            for i in range(n):
                if compare:
                    change = abs(values[i, lane] - saved[i, member, index])
                    if change > work[r.CHANGE, lane] * values[n + i, lane]:
                        work[r.CHANGE, lane] = change / values[n + i, lane]
                saved[i, member, index] = values[i, lane]
            work[r.SAVED, lane] += 1
            work[r.T_SAVE, lane] = times[int(index) + 1]


@spliced
def _count_turns(turns: Lanes, y: Lanes, change: Lanes, noise: float) -> Lanes:
    """`turns` counts each state's changes of direction, and has the sign of the latest direction."""
    direction = copysign(smaller(larger(fabs(change) - noise * fabs(y), 0.0) * 1e308, 1.0), change)
    turned = smaller(larger(fabs(direction) - direction * turns, 0.0), 1.0)
    return turns + turned * (direction * (fabs(turns) + 1.0) - turns)


def make_stepper(
    layout: r.Layout,
    nonnegative: bool,
    rhs: Callable[..., Lanes],
    until_switch: Callable[..., Lanes] | None = None,
    observe: Callable[..., Lanes] | None = None,
    observe_rate: Callable[..., Lanes] | None = None,
) -> Any:
    """The stepper for one model's generated functions. Parts that it does not need are not compiled."""
    n, constants, constant_row, turn_row = layout.states, layout.constants, layout.constant, layout.turn
    switches, summarises, settles = until_switch is not None, layout.summaries > 0, layout.settles
    watch_row = layout.watch
    until: Any = until_switch
    step = make_step(rhs)
    summarise = make_summariser(layout, observe, observe_rate)
    crossing, check_return, check_traps = make_watchers(layout)

    @spliced
    def integrate(
        records: Array,  # (layout.rows, at least `members`)
        members: int,
        adaptive: bool,
        tolerance: float,  # Adaptive: of each step. Fixed: a member whose estimates sum to more is given up.
        floor: float,  # Errors are relative to the state, but at least to this.
        max_steps: float,
        longest: float,  # Of adaptive steps.
        times: Array,  # Those to save, and then infinity.
        saved: Array,  # (n, members, times)
        compare_floor: float,  # Above 0: measure the CHANGE in `saved`, with this floor.
        traps: Array,
        cancelled: Array,
        work: Array,  # (layout.rows, WIDTH), with every lane idle.
        values: Array,  # Scratch: (2 n + 5 summaries, WIDTH)
    ) -> None:
        flushed_before = flush_subnormals(True)
        block = ADAPTIVE_BLOCK if adaptive else FIXED_BLOCK
        noise = min(100 * tolerance, 1e-3) if adaptive else 1e-8  # At the edge of stability, steps jitter.
        waiting = 0
        while not is_raised(cancelled):
            waiting, busy = _exchange(work, records, constant_row, members, waiting)
            if busy == 0:
                break
            t, t_end, h_next = load(work, r.T), load(work, r.T_END), load(work, r.H)
            y, c = load(work, r.STATE, n), load(work, constant_row, constants)
            lowest, smallest = load(work, r.LOWEST), SMALLEST_STEP * t_end
            estimates = 0.0 * t
            k1 = rhs(t, y, c)
            for _ in range(block):
                t_new = t + h_next
                if switches:  # Stop just short of the switch, then cross it with the smallest step.
                    wait = until(t, y, c)
                    t_new = smaller(t_new, t + select(wait > 0.5 * smallest, wait - 0.25 * smallest, 0.75 * smallest))
                t_new = select(t_new < t_end - 0.1 * smallest, t_new, t_end)
                h = t_new - t
                y_new, error, k3, k4, k5, k6, k7 = step(t, h, y, k1, c)
                size = fabs(y_new) if nonnegative else larger(fabs(y), fabs(y_new))
                estimate = -E7 * h * rough_worst_ratio(fabs(error), larger(size, floor))
                accepted = h > 0.0

                if adaptive:  # Proportional-integral control, as in Hairer's DOPRI5.
                    excess = larger(estimate * (1 / tolerance), 1e-10)
                    good = (excess <= 1.0) & (row_sum(k7) * 0.0 == 0.0)
                    forced = accepted & ~good & (h <= 1.5 * smallest)
                    accepted = (accepted & good) | forced
                    previous = load(work, r.PREVIOUS)
                    factor = 0.9 * rough_power(excess, -0.17) * rough_power(previous, 0.04)
                    proposal = smaller(h * larger(factor, 0.2), smaller(h * select(good, 10.0, 0.8), longest))
                    cut_short = accepted & (h < 0.99 * h_next)
                    h_next = larger(select(cut_short | (h == 0.0), h_next, proposal), smallest)
                    store(work, r.PREVIOUS, select(accepted, larger(excess, 1e-4), previous))
                    store(work, r.FORCED, load(work, r.FORCED) + select(forced, 1.0, 0.0))
                    if lane_bits(~accepted):
                        t_new, y_new, k7 = (
                            select(accepted, t_new, t),
                            select(accepted, y_new, y),
                            select(accepted, k7, k1),
                        )
                elif switches:
                    estimates = estimates + select(h > smallest, estimate, 0.0)
                else:
                    estimates = estimates + estimate

                due = lane_bits(accepted & (load(work, r.T_SAVE) <= t_new))
                wanted = summarises or due != 0
                if settles:
                    crossed = crossing(work, accepted, t, t_new, y_new)
                    wanted |= lane_bits(crossed) != 0
                if wanted:
                    curve = interpolant(h, y, y_new, k1, k3, k4, k5, k6, k7)
                    while due:
                        store(values, 0, interpolate(curve, (load(work, r.T_SAVE) - t) / h))
                        store(values, n, larger(larger(fabs(y), fabs(y_new)), compare_floor))
                        _save(work, due, values, times, saved, compare_floor > 0)
                        due = lane_bits(accepted & (load(work, r.T_SAVE) <= t_new))
                    if summarises:
                        summarise(work, accepted, t, h, curve, y_new, c, values)
                    if settles:  # A member that returned ends with its forcing period, or with this step.
                        returned = check_return(work, crossed, t, h, curve)
                        period = load(work, watch_row + r.PERIOD)
                        t_stop = select(period > 0.0, load(work, watch_row + r.RETURN_TIME) + period, t_new)
                        t_end = select(returned, smaller(t_stop, t_end), t_end)
                if nonnegative:
                    lowest = smaller(lowest, row_min(y_new))
                t, y, k1 = t_new, y_new, k7
                if not lane_bits(t < t_end):
                    break

            steps = load(work, r.STEPS)
            opening = select(steps == 0.0, estimates, load(work, r.OPENING))
            later = load(work, r.ESTIMATE) + select(steps == 0.0, 0.0, estimates)
            status = select(steps + block >= max_steps, r.STEP_LIMIT, r.RUNNING)
            status = select(load(work, r.FORCED) > MOST_FORCED, r.STEP_LIMIT, status)
            if not adaptive:
                status = select(later > tolerance, r.INACCURATE, status)
            status = select(t < t_end, status, r.OK)
            finite = row_sum(y * 0.0) == 0.0
            status = select(finite, status, r.NONFINITE)
            store(work, turn_row, _count_turns(load(work, turn_row, n), y, h_next * k1, noise))
            store(work, r.STATE, select(finite, keep_above(y, UNDERFLOW), load(work, r.STATE, n)))
            store(work, r.T, t)
            store(work, r.H, h_next)
            store(work, r.STEPS, steps + block)
            store(work, r.OPENING, opening)
            store(work, r.ESTIMATE, later)
            store(work, r.LOWEST, lowest)
            store(work, r.STATUS, select(load(work, r.MEMBER) < 0.0, r.OK, status))
            if settles:
                escaped = row_max(fabs(y)) > load(work, watch_row + r.ESCAPE)
                store(work, r.STATUS, select(escaped, r.ESCAPED, load(work, r.STATUS)))
                store(work, r.T_END, t_end)
                check_traps(work, traps)
        flush_subnormals(flushed_before)

    return integrate
