"""The one driver, for every method and task: propose a step, judge it, and pass it to what watches.

Each lane holds a member with its own time and step. Lanes advance in blocks of steps. Members enter only between
blocks, and a finished one idles with a step of zero, so nothing about a member depends on its neighbours.
"""

from dengue_kernels.ode.parts import LaneBlock, Step, StepControl
from dengue_kernels.ode.record import NONFINITE, OK, RUNNING, STEP_LIMIT
from dengue_kernels.symbolic import calculus
from dengue_kernels.vector import lanes
from dengue_kernels.vector.lanes import Lanes, Mask, larger, select, smaller
from dengue_kernels.vector.program import count, only_if
from dengue_kernels.vector.rows import each_row, local, over_rows, rowwise, some_rows, variable

SMALLEST_STEP = 1e-13  # As a share of the time: some hundred units in its last place.
UNDERFLOW = 1e-305  # Smaller states become 0: their changes would be lost, and they would never decay.
ROUNDING = 2e-15  # Of a slope, as a share of the terms that cancel in it. Some ten units in the last place.
LEAST_ERROR = 1e-307  # Slopes below 2e-308 are rounded to 0, so no step can do better.
USUAL_TOLERANCE = 1e-7  # Stands in where fixed steps have none.


def advance_block(block: LaneBlock, control: StepControl) -> None:
    record = block.record
    _open(block)
    for part in block.parts:
        part.open_block(block)
    for _ in count(0, block.length):
        with only_if((record.t.get() < record.t_end.get()).any()):
            step = _propose(block)
            accepted = _judge(block, control, step)
            for part in block.parts:
                part.watch(block, step, accepted)
            _move_on(block, step, accepted if any(part.may_refuse for part in block.parts) else None)
            for part in block.parts:
                part.arrive(block, accepted)
            if block.system.nonnegative:
                record.lowest.set(
                    over_rows(smaller, record.lowest.get(), some_rows(block.y, block.system.compartments))
                )
    _close(block)
    for part in block.parts:
        part.close_block(block)


def _open(block: LaneBlock) -> None:
    record, system = block.record, block.coordinates
    with only_if(record.fresh.get().differs(0).any()):
        block.evaluator.refresh_constants()
    block.y, block.slope, block.floor = (local(len(system.states)) for _ in range(3))
    block.y.fill(record.state)
    block.stale = variable(1.0)
    block.opened_at = t = record.t.get()
    block.smallest = SMALLEST_STEP * larger(t, record.time_scale.get())

    tolerance = smaller(record.tolerance.get(), USUAL_TOLERANCE)
    block.least_floor = LEAST_ERROR / tolerance
    block.floor.fill(rowwise(lambda _, floor: larger(floor, block.least_floor), block.y, record.floor))
    for part in block.parts:
        part.set_floors(block)
    # No step can be more accurate than the rounding of its slopes.
    noise, terms = ROUNDING * record.h.get() / tolerance, calculus.cancelling_terms(system.rhs)
    block.floor.fill(
        rowwise(lambda size, floor: larger(noise * size, floor), block.in_coordinates(terms, t, block.y), block.floor)
    )


def _propose(block: LaneBlock) -> Step:
    t, t_end = block.record.t.get(), block.record.t_end.get()
    with only_if((stale := block.stale.get().differs(0)).any()):
        block.slope.fill(block.rhs(t, block.y), stale)
        block.stale.set(0)
    t_new = t + block.record.h.get()
    for part in block.parts:
        t_new = part.limit(block, t, t_new)
    t_new = select(t_new < t_end - 0.1 * block.smallest, t_new, t_end)  # Leave no sliver before the end.
    step = block.method.step(block, t, t_new - t, block.y, block.slope)
    step.t_new = t_new
    return step


def _judge(block: LaneBlock, control: StepControl, step: Step) -> Mask:
    def worse(worst: Lanes, error: Lanes, old: Lanes, new: Lanes, floor: Lanes) -> Lanes:
        # A state that may change its sign must not be measured at the moment at which it does.
        size = abs(new) if block.system.nonnegative else larger(abs(old), abs(new))
        return lanes.larger_rough_log(worst, lanes.rough_log_ratio(abs(error), larger(size, floor)))

    n, columns = block.coordinates.amounts, (step.error, step.y, step.y_new, block.floor)
    worst = over_rows(worse, lanes.LEAST_ROUGH_LOG, *(some_rows(rows, n) for rows in columns))
    for row in range(n, len(step.y)):  # An error in a logarithm is a relative one already.
        depth = 0.0 if block.scaled and block.scaled.scales.exact else abs(step.y[row])
        worst = lanes.larger_rough_log(worst, lanes.rough_log_ratio(abs(step.error[row]), larger(depth, 1.0)))
    accepted = control.judge(block, step, step.error_factor * lanes.rough_ratio(worst))
    for part in block.parts:
        if part.may_refuse:
            accepted = accepted & ~part.refuse(block, step, accepted)
    return accepted


def _move_on(block: LaneBlock, step: Step, accepted: Mask | None) -> None:
    """`accepted` is None where no step is ever refused."""
    block.record.t.set(step.t_new, accepted)
    block.y.fill(step.y_new, accepted)
    block.slope.fill(step.slope_new, accepted)


def _close(block: LaneBlock) -> None:
    record = block.record
    record.steps.set(steps := record.steps.get() + block.length)
    record.fresh.set(0)
    finite = over_rows(lambda total, y: total + y * 0.0, 0.0, block.y).equals(0)
    status = select(steps >= record.max_steps.get(), STEP_LIMIT, RUNNING)
    record.status.set(select(finite, select(record.t.get() < record.t_end.get(), status, OK), NONFINITE))
    for row in each_row(len(block.y)):
        y = block.y[row]
        record.state[row] = select(finite, select(abs(y) < UNDERFLOW, 0.0, y), record.state[row])
