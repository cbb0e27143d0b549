"""The interfaces of the stepper's parts: a method, a step control, and any number of watchers.

Apart from `__init__` and `prepare`, their functions are traced (see `vector.program`). They run once, when a stepper
is compiled, and are spliced into one piece of machine code. A part may branch on whether *any* lane needs something,
but must leave the other lanes as they were: a member's result never depends on its neighbours.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from dengue_kernels.compiling.codegen import Evaluator
from dengue_kernels.ode.record import RUNNING, Batch, Record
from dengue_kernels.symbolic import calculus, timing
from dengue_kernels.symbolic.graph import ONE, TIME, Node
from dengue_kernels.symbolic.scaling import Scaled
from dengue_kernels.symbolic.system import System, Values
from dengue_kernels.vector.lanes import NO_LANE, Lanes, Mask, Number, lanes
from dengue_kernels.vector.rows import Memory, Rows

Curve: TypeAlias = Callable[[Number], Rows]  # It gives a row for each state, at a fraction theta of a step.
NEARLY_SMALLEST = 1.5  # A step up to so many times the smallest counts as that, since t + h is rounded.


@dataclass
class LaneBlock:
    """The members that are in the lanes during one block of steps, and the means to evaluate expressions for them."""

    system: System
    scaled: Scaled | None  # The change of coordinates, if the members' states are on a log scale.
    record: Record
    method: Method
    parts: Sequence[StepperPart]
    evaluator: Evaluator
    length: int  # The number of steps in a block.
    workspaces: dict[StepperPart, Any] = field(default_factory=dict)  # What parts keep while this program is traced.
    y: Memory = field(init=False)
    slope: Memory = field(init=False)
    stale: Memory = field(init=False)  # 1 where the slope has to be computed afresh before the next step.
    floor: Memory = field(init=False)  # For each state, the size below which errors are absolute in this block.
    least_floor: Lanes = field(init=False)
    opened_at: Lanes = field(init=False)  # The time at the start of the block.
    # The smallest step. It is always accepted, to get across a jump, and times that are closer count as the same.
    smallest: Lanes = field(init=False)

    @property
    def coordinates(self) -> System:
        """The equations that are stepped through. `y` and the states of a Step belong to these."""
        return self.scaled.system if self.scaled else self.system

    def in_coordinates(self, roots: Sequence[Node], t: Number, y: Rows, *, innermost: bool = False) -> Rows:
        """Evaluate expressions that are written in the coordinates."""
        return self.evaluator(
            self._rewritten(roots), ([TIME], [lanes(t)]), (self.coordinates.symbols, y), innermost=innermost
        )

    def rhs(self, t: Lanes, y: Rows) -> Rows:
        """Evaluate the slope of the coordinates."""
        return self.in_coordinates(self.coordinates.rhs, t, y, innermost=True)

    def evaluate(self, roots: Sequence[Node], t: Number, y: Rows) -> Rows:
        """Evaluate expressions that are written in the system's own states, at the coordinates y."""
        return self.in_coordinates(self._translated(roots), t, y)

    def evaluate_conditions(self, roots: Sequence[Node], t: Lanes, y: Rows) -> Rows:
        """Evaluate the conditions of events, so that rounding does not decide what they say about time or data."""
        for part in self.parts:
            t = part.nominal_time(self, t)
        return self.evaluate(timing.with_ties(self._rewritten(roots), self.system.moving), t, y)

    def rates_in_step(self, roots: Sequence[Node], step: Step, theta: Number, t: Lanes, y: Rows) -> Rows:
        """Evaluate the time derivatives of expressions at the fraction theta of a step, which is at time t and at y.

        Stiff equations magnify the least error in y into a wrong slope. There, the interpolant's slope is taken.
        """
        if step.dense_slope is None:
            return self.evaluate(self.system.rates_of(roots), t, y)
        slopes = calculus.direction("slope", self.coordinates.states)
        rates = calculus.along(self._translated(roots), {TIME.name: ONE, **slopes})
        inputs = ([TIME], [t]), (self.coordinates.symbols, y), (list(slopes.values()), step.dense_slope(theta))
        return self.evaluator(self._rewritten(rates), *inputs)

    def amounts(self, y: Rows) -> Rows:
        """Convert coordinates to the system's own states."""
        return self.evaluate(self.system.symbols, 0.0, y) if self.scaled else y

    def coordinates_after(self, new_states: Sequence[Node]) -> Sequence[Node]:
        """Return expressions for the coordinates once the system's states have jumped to these values."""
        return self.scaled.after_jump(new_states) if self.scaled else new_states

    def jump(self, new_states: Sequence[Node], where: Mask) -> None:
        """Give the system's states new values."""
        self.y.fill(self.in_coordinates(self.coordinates_after(new_states), self.record.t.get(), self.y), where)

    def running(self) -> Mask:
        """Return the lanes whose members have no final status yet."""
        return self.record.status.get().equals(RUNNING)

    def is_shortest(self, step: Step) -> Mask:
        """Return the lanes in which the step could not be made shorter."""
        return step.h <= NEARLY_SMALLEST * self.smallest

    def _translated(self, roots: Sequence[Node]) -> Sequence[Node]:
        return self.scaled.translated(roots) if self.scaled else roots

    def _rewritten(self, roots: Sequence[Node]) -> Sequence[Node]:
        for part in self.parts:
            roots = part.rewrite(roots)
        return roots


@dataclass
class Step:
    """A trial step of length h from the states y at time t."""

    t: Lanes
    h: Lanes  # 0 in a lane that is idle or done.
    y: Rows
    y_new: Rows
    slope_new: Rows
    error: Rows  # Times `error_factor`, this estimates the local error at the step's end.
    error_factor: Number
    dense_output: Callable[
        [], Curve
    ]  # Builds the interpolant. That has a cost, so call it in the branch that needs it.
    # A stiff method's step can be accurate at its end and far off before. So it gives the interpolant's time
    # derivative, and an estimate of the interpolant's error.
    dense_slope: Curve | None = None
    dense_error: Curve | None = None
    t_new: Lanes = field(init=False)


class Method(ABC):
    """A way to take one step."""

    stiff = False  # Whether it is stable at any length of step.
    # The next step is the last one times error^-now * previous error^before, and at most `greatest_growth` times it.
    exponent_now: float
    exponent_before: float
    greatest_growth: float

    @abstractmethod
    def step(self, block: LaneBlock, t: Lanes, h: Lanes, y: Rows, slope: Rows) -> Step:
        """Take one trial step from the states y, whose slope is given."""


class StepperPart:
    """Something that limits, watches or acts on steps. Its `__init__` adds its fields to the record.

    Its hooks are listed in the order in which they are called. Each does nothing unless a subclass overrides it.
    """

    expressions: Sequence[Node] = ()  # The graphs that it evaluates, other than those that follow from the system's.
    form: object = ()  # Whatever else its code depends on. It enters the key of the compiled code.
    changing: Mapping[Node, Memory] = {}  # The symbols whose values it keeps in the record.
    may_refuse = False  # Whether it overrides `refuse`.
    uses_interpolant = False  # Whether its results rest on the accuracy of the interpolant. See `interpolates`.

    def prepare(self, batch: Batch, parameters: Values) -> None:
        """Give the part's fields their first values, where those are not 0."""

    def rewrite(self, roots: Sequence[Node]) -> Sequence[Node]:
        """Write any graphs that are about to be evaluated in terms of the part's `changing` symbols."""
        return roots

    def set_floors(self, block: LaneBlock) -> None:
        """Lower `block.floor`, if need be."""

    def open_block(self, block: LaneBlock) -> None:
        """Act before the first step of a block."""

    def limit(self, block: LaneBlock, t: Lanes, t_new: Lanes) -> Lanes:
        """Return the time that the next step may reach, which is at most t_new."""
        return t_new

    def interpolates(self, block: LaneBlock, step: Step) -> Mask:
        """Return the lanes in which the part is going to use this step's interpolant."""
        return step.h > 0.0

    def nominal_time(self, block: LaneBlock, t: Lanes) -> Lanes:
        """Return t, or the slightly later time that this part already treats as reached, such as a knot."""
        return t

    def refuse(self, block: LaneBlock, step: Step, accurate: Mask) -> Mask:
        """Return the lanes whose steps have to be taken again, although they are accurate."""
        return NO_LANE

    def watch(self, block: LaneBlock, step: Step, accepted: Mask) -> None:
        """Look at a step, while the members are still at its start."""

    def pass_time(self, block: LaneBlock, accepted: Mask) -> None:
        """Bring what depends on time alone up to date. The record's time is now that of the step's end."""

    def save(self, block: LaneBlock, step: Step, accepted: Mask) -> None:
        """Store states from within the step. This comes after `pass_time`, so that `jumps_by` can be asked."""

    def jumps_by(self, block: LaneBlock, step: Step, t: Lanes) -> Mask:
        """Return the lanes whose states the part is about to change, with effect from a time t near the step's end."""
        return NO_LANE

    def arrive(self, block: LaneBlock, accepted: Mask) -> None:
        """Act after the members have moved to the step's end. This may change `block.y`."""

    def notice_jump(self, block: LaneBlock, jumped: Mask) -> None:
        """Act after an event has changed `block.y`."""

    def close_block(self, block: LaneBlock) -> None:
        """Act after the last step of a block. Setting the status makes a member leave its lane."""


class StepControl(StepperPart, ABC):
    """The part that accepts or refuses steps, and chooses their length."""

    block_length: int

    @abstractmethod
    def judge(self, block: LaneBlock, step: Step, error: Lanes) -> Mask:
        """Return the lanes whose steps are accepted, given their relative errors, and set the next step's length."""
