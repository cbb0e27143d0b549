"""Give each member the method that is cheaper for it, from moment to moment.

Steps are measured in the time scale of the fastest decay, as the Jacobian's diagonal shows it. Where explicit steps
are held near that, the stiff method gets a trial. It keeps the member for as long as its longer steps pay for their
cost. After each trial that did not pay, the next waits longer. A member whose fastest decay is quicker than even the
smallest step always has the stiff method.
"""

from dengue_kernels.ode.parts import LaneBlock, Step, StepperPart
from dengue_kernels.ode.record import HANDED_OVER, Batch, Record
from dengue_kernels.symbolic.graph import walk
from dengue_kernels.symbolic.sparsity import planned_jacobian
from dengue_kernels.symbolic.system import System, Values
from dengue_kernels.vector.lanes import NO_LANE, Lanes, Mask, larger, select, smaller
from dengue_kernels.vector.program import only_if
from dengue_kernels.vector.rows import FEW_ROWS, over_rows, variable

_HELD = 1.0  # An explicit step may be held back by stability if its length times the fastest rate is above this.
_STABLE = 3.3  # It is stable while that product is below this.
_WORTHWHILE = 1000  # Explicit steps still to go. Fewer are done before a trial would pay.
_WORTHWHILE_TWICE = 2500  # The same for a trajectory, which is run again to check it once it has had stiff steps.
# A large model takes longer to compile, so it needs a step to go for each so many operations, up to the last number.
_OPERATIONS_PER_WORTHWHILE_STEP, _MOST_WORTHWHILE = 2, 50_000
_LEAST_COST = 2.0  # A stiff step costs at least as much as so many explicit ones.
_STAGES = 6  # How often a step of either method evaluates the equations.
_LOOPED_PRODUCT = 3  # In a large system the factors are worked in loops, where each product costs so much more.
_FIRST_CREDIT = 1.5  # So many blocks of stiff steps may be wasted in a trial.
_MOST_CREDIT = 6.0  # The same after a success.
# The wait for a first trial is one block, plus so many for each unit by which a stiff step's cost exceeds the least.
_WAIT_PER_COST = 2.0
_PATIENCE_GROWTH = 4.0  # Each trial that fails makes the wait for the next so many times longer.


class MethodChoice(StepperPart):
    """Hands a member over to the other method's stepper, between two blocks, when that promises to be cheaper."""

    may_refuse = True

    def __init__(self, record: Record, *, runs_twice: bool) -> None:
        self._worthwhile = self.form = _WORTHWHILE_TWICE if runs_twice else _WORTHWHILE
        self._credit = record.field("credit")  # The evidence for the stiff method, in blocks of steps.
        self._patience = record.field("patience")  # The credit at which a trial starts.
        self._explicit = record.field("explicit_length")  # The length of the last explicit steps, in time scales.
        self._stiff_steps = record.field("stiff_steps")

    def prepare(self, batch: Batch, parameters: Values) -> None:
        batch["patience"], batch["explicit_length"] = 1.0, _STABLE

    def refuse(self, block: LaneBlock, step: Step, accurate: Mask) -> Mask:
        """Refuse an explicit step that is accepted only because it is the smallest, if even that may be unstable."""
        if block.method.stiff:
            return NO_LANE
        shortest, fastest = accurate & block.is_shortest(step), variable(0.0)
        with only_if(shortest.any()):
            fastest.set(_fastest_decay(block), shortest)
        return block.smallest * fastest.get() > _HELD

    def close_block(self, block: LaneBlock) -> None:
        record = block.record
        mean_step, fastest = (record.t.get() - block.opened_at) * (1 / block.length), _fastest_decay(block)
        length = mean_step * fastest
        needs_stiff = block.running() & (block.smallest * fastest > _HELD)
        if block.method.stiff:
            leaves = self._stiff_fails(block, length) & ~needs_stiff
        else:
            leaves = self._trial_is_due(block, length, mean_step) | needs_stiff
        record.stiff.set(float(not block.method.stiff), leaves)
        record.status.set(HANDED_OVER, leaves)

    def _stiff_fails(self, block: LaneBlock, length: Lanes) -> Mask:
        """Credit the stiff method with what this block saved. Return the lanes in which its credit is used up."""
        credit = self._credit
        self._stiff_steps.set(self._stiff_steps.get() + block.length)
        gain = length / (_stiff_cost(block.coordinates) * self._explicit.get()) - 1.0
        credit.set(smaller(credit.get() + gain, _MOST_CREDIT), block.running())
        self._patience.set(1.0, credit.get() >= _MOST_CREDIT)
        leaves = block.running() & (credit.get() < 0.0)
        credit.set(0.0, leaves)
        return leaves

    def _trial_is_due(self, block: LaneBlock, length: Lanes, mean_step: Lanes) -> Mask:
        """Count the explicit blocks that stability held back. Return the lanes that now try the stiff method."""
        record, credit, patience = block.record, self._credit, self._patience
        for_size = min(len(walk(block.system.rhs)) // _OPERATIONS_PER_WORTHWHILE_STEP, _MOST_WORTHWHILE)
        held = (length > _HELD) & (record.t_end.get() - record.t.get() > max(self._worthwhile, for_size) * mean_step)
        credit.set(larger(credit.get() + select(held, 1.0, -1.0), 0.0))
        # A trial that fails wastes more, the dearer a stiff step is. So it then takes more evidence.
        wait = patience.get() * (1 + _WAIT_PER_COST * (_stiff_cost(block.coordinates) - _LEAST_COST))
        leaves = block.running() & (credit.get() >= wait)
        credit.set(_FIRST_CREDIT, leaves)
        patience.set(patience.get() * _PATIENCE_GROWTH, leaves)
        self._explicit.set(smaller(length, _STABLE), leaves)
        return leaves


def _stiff_cost(system: System) -> float:
    """Return the cost of a stiff step, in explicit ones. Where many states mix, most of it is for the factors."""
    _, plan = planned_jacobian(system.rhs, system.states)
    products = (plan.work / _STAGES + len(plan.columns)) * (_LOOPED_PRODUCT if len(system.states) > FEW_ROWS else 1)
    return max(_LEAST_COST, 1 + products / len(walk(system.rhs)))


def _fastest_decay(block: LaneBlock) -> Lanes:
    """Return the greatest rate at which a state decays by itself, at the members' present time and states."""
    diagonal = block.evaluate(block.system.diagonal, block.record.t.get(), block.y)
    return over_rows(lambda fastest, entry: larger(-entry, fastest), 0.0, diagonal)
