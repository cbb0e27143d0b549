"""The one driver, for every method and task: propose a step, judge it, and pass it to the parts that watch.

Each lane holds a member with its own time and step. Lanes advance in blocks of steps. Members enter only between
blocks, and a finished one idles with a step of zero, so nothing about a member depends on its neighbours.
"""

from dengue_kernels.ode.parts import LaneBlock, Step, StepControl
from dengue_kernels.ode.record import NONFINITE, OK, RUNNING, STEP_LIMIT
from dengue_kernels.symbolic import calculus
from dengue_kernels.vector import lanes
from dengue_kernels.vector.lanes import NO_LANE, Lanes, Mask, larger, select, smaller
from dengue_kernels.vector.program import count, only_if
from dengue_kernels.vector.rows import Rows, each_row, local, over_rows, rowwise, some_rows, variable

SMALLEST_STEP = 1e-13  # As a share of the time: some hundred units in its last place.
UNDERFLOW = 1e-305  # Smaller states become 0: their changes would be lost, and they would never decay.
_SLOPE_NOISE = 2e-15  # The rounding error of a slope, as a share of the terms that cancel in it.
_LEAST_ABSOLUTE_ERROR = 1e-307  # Slopes below 2e-308 are rounded to 0, so no step can do better.
_LONG_STEP = 32.0  # That error grows with steps longer than this, which are usual where time is counted in seconds.
_USUAL_TOLERANCE = 1e-7  # Stands in where fixed steps have none.
_CHECKED_FRACTIONS = (0.25, 0.75)  # Where a stiff step's interpolant is checked. Its error may vanish at one place.


def advance_block(block: LaneBlock, control: StepControl) -> None:
    """Trace one block of steps, with every part's hooks in their places."""
    record = block.record
    _open(block)
    for part in block.parts:
        part.open_block(block)
    for _ in count(0, block.length):
        with only_if((record.t.get() < record.t_end.get()).any()):
            step = _propose(block)
            accepted = _judge(block, control, step)
            _move_on(block, step, accepted)
    _close(block)
    for part in block.parts:
        part.close_block(block)


def _open(block: LaneBlock) -> None:
    """Load the states from the record, and set the smallest step and the floors of the errors for this block."""
    record, size = block.record, len(block.coordinates.states)
    with only_if(record.fresh.get().differs(0).any()):
        block.evaluator.refresh_constants()
    block.y, block.slope, block.floor = local(size), local(size), local(size)
    block.y.fill(record.state)
    block.stale = variable(1.0)
    block.opened_at = record.t.get()
    block.smallest = SMALLEST_STEP * larger(block.opened_at, record.time_scale.get())

    tolerance = smaller(record.tolerance.get(), _USUAL_TOLERANCE)
    block.least_floor = _LEAST_ABSOLUTE_ERROR * larger(record.h.get() * (1 / _LONG_STEP), 1.0) / tolerance
    block.floor.fill(rowwise(lambda _, floor: larger(floor, block.least_floor), block.y, record.floor))
    for part in block.parts:
        part.set_floors(block)
    _raise_floors_to_noise(block, tolerance)


def _raise_floors_to_noise(block: LaneBlock, tolerance: Lanes) -> None:
    """Ask of no step that it be more accurate than the rounding of its slopes allows."""
    system, t, h = block.coordinates, block.opened_at, block.record.h.get()
    noise = _SLOPE_NOISE * h / tolerance
    sizes = block.in_coordinates(calculus.cancelling_terms(system.rhs), t, block.y)
    if _checks_interpolant(block):  # Noise in a state that decays fast adds up over its lifetime, not the whole step.
        diagonal = block.in_coordinates(system.diagonal, t, block.y)
        sizes = rowwise(lambda size, entry: size / larger(-entry * h, 1.0), sizes, diagonal)
    block.floor.fill(rowwise(lambda size, floor: larger(noise * size, floor), sizes, block.floor))


def _checks_interpolant(block: LaneBlock) -> bool:
    """Whether this stepper has a stiff method, and a part whose results rest on the states between its steps."""
    return block.method.stiff and any(part.uses_interpolant for part in block.parts)


def _propose(block: LaneBlock) -> Step:
    """Take a trial step, as long as step control wants and every part allows."""
    t, t_end = block.record.t.get(), block.record.t_end.get()
    stale = block.stale.get().differs(0)
    with only_if(stale.any()):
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
    """Return the lanes whose steps are accurate enough, and that no part refuses."""
    error = step.error_factor * _relative_error(block, step, step.error)
    if _checks_interpolant(block):
        error = _with_interpolant_error(block, step, error)
    accepted = control.judge(block, step, error)
    for part in block.parts:
        if part.may_refuse:
            accepted = accepted & ~part.refuse(block, step, accepted)
    return accepted


def _with_interpolant_error(block: LaneBlock, step: Step, error: Lanes) -> Lanes:
    """Raise the step's error to that of its interpolant, in the lanes where some part is going to use that."""
    assert step.dense_error
    used = NO_LANE
    for part in block.parts:
        if part.uses_interpolant:
            used = used | part.interpolates(block, step)
    used = used & ~block.is_shortest(step)
    worst, (first, last) = variable(error), _CHECKED_FRACTIONS
    with only_if(used.any()):
        theta = variable(first)
        for _ in count(0, len(_CHECKED_FRACTIONS)):
            worst.set(larger(_relative_error(block, step, step.dense_error(theta.get())), worst.get()), used)
            theta.set(last)
    return worst.get()


def _relative_error(block: LaneBlock, step: Step, errors: Rows) -> Lanes:
    """Return roughly the greatest of the errors, each relative to the size of its state or to the floor."""

    def worse(worst: Lanes, error: Lanes, old: Lanes, new: Lanes, floor: Lanes) -> Lanes:
        # A state that may change its sign must not be measured at the moment at which it does.
        size = abs(new) if block.system.nonnegative else larger(abs(old), abs(new))
        return lanes.larger_rough_log(worst, lanes.rough_log_ratio(abs(error), larger(size, floor)))

    n, columns = block.coordinates.amounts, (errors, step.y, step.y_new, block.floor)
    worst = over_rows(worse, lanes.LEAST_ROUGH_LOG, *(some_rows(rows, n) for rows in columns))
    for row in range(n, len(step.y)):  # An error in a logarithm is a relative one already.
        depth = 0.0 if block.scaled and block.scaled.scales.exact else abs(step.y[row])
        worst = lanes.larger_rough_log(worst, lanes.rough_log_ratio(abs(errors[row]), larger(depth, 1.0)))
    return lanes.rough_ratio(worst)


def _move_on(block: LaneBlock, step: Step, accepted: Mask) -> None:
    """Move the members whose steps are accepted to the step's end, and show the parts each stage of that."""
    record = block.record
    moving = accepted if any(part.may_refuse for part in block.parts) else None  # None spares the masking.
    for part in block.parts:
        part.watch(block, step, accepted)
    record.t.set(step.t_new, moving)
    for part in block.parts:
        part.pass_time(block, accepted)
    for part in block.parts:
        part.save(block, step, accepted)
    block.y.fill(step.y_new, moving)
    block.slope.fill(step.slope_new, moving)
    for part in block.parts:
        part.arrive(block, accepted)
    if block.system.nonnegative:
        compartments = some_rows(block.y, block.system.compartments)
        record.lowest.set(over_rows(smaller, record.lowest.get(), compartments))


def _close(block: LaneBlock) -> None:
    """Count the block's steps, set each member's status, and store its states in the record if they are finite."""
    record = block.record
    steps = record.steps.get() + block.length
    record.steps.set(steps)
    record.fresh.set(0)
    finite = over_rows(lambda total, y: total + y * 0.0, 0.0, block.y).equals(0)  # Infinity times 0 is NaN.
    unfinished = select(steps >= record.max_steps.get(), STEP_LIMIT, RUNNING)
    record.status.set(select(finite, select(record.t.get() < record.t_end.get(), unfinished, OK), NONFINITE))
    for row in each_row(len(block.y)):
        y = block.y[row]
        record.state[row] = select(finite, select(abs(y) < UNDERFLOW, 0.0, y), record.state[row])
