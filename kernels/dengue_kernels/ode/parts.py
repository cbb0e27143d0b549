"""The interfaces of the stepper's parts: a method, a step control, and any number of watchers.

Apart from `__init__` and `StepperPart.prepare`, their functions are traced (see `vector.program`). They run once, when a
stepper is compiled, and are spliced into one piece of machine code. A part may branch on whether *any* lane needs
something, but must leave the other lanes as they were: a member's result never depends on its neighbours.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from dengue_kernels.compiling.codegen import Evaluator
from dengue_kernels.ode.record import RUNNING, Batch, Record
from dengue_kernels.symbolic.graph import TIME, Node
from dengue_kernels.symbolic.scaling import Scaled
from dengue_kernels.symbolic.system import System, Values
from dengue_kernels.vector.lanes import NO_LANE, Lanes, Mask, Number, lanes
from dengue_kernels.vector.rows import Memory, Rows

Curve: TypeAlias = Callable[[Number], Rows]  # The states at a fraction of a step.


@dataclass
class LaneBlock:
    """The members in the lanes, in the course of a block of steps."""

    system: System
    scaled: Scaled | None  # If the members' states are on a log scale.
    record: Record
    method: Method
    parts: Sequence[StepperPart]
    evaluator: Evaluator
    length: int  # Steps in a block.
    y: Memory = field(init=False)
    slope: Memory = field(init=False)
    stale: Memory = field(init=False)  # 1 where the slope has to be computed afresh before the next step.
    floor: Memory = field(init=False)  # Below which errors are absolute, in this block.
    least_floor: Lanes = field(init=False)
    opened_at: Lanes = field(init=False)
    smallest: Lanes = field(init=False)  # A step this short is always accepted, to get across a jump.

    @property
    def coordinates(self) -> System:
        """The equations that are stepped through. `y`, and the states of a Step, are theirs."""
        return self.scaled.system if self.scaled else self.system

    def in_coordinates(self, roots: Sequence[Node], t: Number, y: Rows) -> Rows:
        for part in self.parts:
            roots = part.rewrite(roots)
        return self.evaluator(roots, ([TIME], [lanes(t)]), (self.coordinates.symbols, y))

    def rhs(self, t: Lanes, y: Rows) -> Rows:
        return self.in_coordinates(self.coordinates.rhs, t, y)

    def evaluate(self, roots: Sequence[Node], t: Number, y: Rows) -> Rows:
        """Expressions of the system's own states."""
        return self.in_coordinates(self.scaled.translated(roots) if self.scaled else roots, t, y)

    def amounts(self, y: Rows) -> Rows:
        """The system's own states."""
        return self.evaluate(self.system.symbols, 0.0, y) if self.scaled else y

    def jump(self, new: Sequence[Node], where: Mask) -> None:
        """Give the system's states new values."""
        roots = self.scaled.after_jump(new) if self.scaled else new
        self.y.fill(self.in_coordinates(roots, self.record.t.get(), self.y), where)

    def running(self) -> Mask:
        return self.record.status.get().equals(RUNNING)


@dataclass
class Step:
    t: Lanes
    h: Lanes  # 0 in a lane that is idle or done.
    y: Rows
    y_new: Rows
    slope_new: Rows
    error: Rows  # Times `error_factor`, an estimate of the local error.
    error_factor: Number
    dense_output: Callable[[], Curve]  # It costs something, so call it in the branch that needs it.
    t_new: Lanes = field(init=False)


class Method(ABC):
    stiff = False  # Whether it is stable at any step.
    # The next step is the last one times error^-now * previous error^before, and at most `greatest_growth` times it.
    exponent_now: float
    exponent_before: float
    greatest_growth: float

    @abstractmethod
    def step(self, block: LaneBlock, t: Lanes, h: Lanes, y: Rows, slope: Rows) -> Step:
        """One trial step from the states y, whose slope is given."""


class StepperPart:
    """The hooks, in the order in which the driver calls them. `__init__` adds the part's fields to the record."""

    expressions: Sequence[Node] = ()  # Graphs that it evaluates, other than those that follow from the system's.
    form: object = ()  # Whatever else its code depends on.
    changing: Mapping[Node, Memory] = {}  # Symbols whose values it keeps.
    may_refuse = False

    def prepare(self, batch: Batch, parameters: Values) -> None:
        """Give its fields their first values. They are 0 otherwise."""

    def rewrite(self, roots: Sequence[Node]) -> Sequence[Node]:
        """Any graphs that are to be evaluated, in terms of its `changing` symbols."""
        return roots

    def set_floors(self, block: LaneBlock) -> None:
        """It may lower `block.floor`."""

    def open_block(self, block: LaneBlock) -> None:
        """Before the first step of a block."""

    def limit(self, block: LaneBlock, t: Lanes, t_new: Lanes) -> Lanes:
        """The time that the next step may reach, at most t_new."""
        return t_new

    def nominal_time(self, block: LaneBlock, t: Lanes) -> Lanes:
        """Return t, or the slightly later time that this part already treats as reached, such as a knot."""
        return t

    def refuse(self, block: LaneBlock, step: Step, accurate: Mask) -> Mask:
        """Which steps have to be taken again, although they are accurate."""
        return NO_LANE

    def watch(self, block: LaneBlock, step: Step, accepted: Mask) -> None:
        """Before the members move on to the step's end."""

    def jumps_by(self, block: LaneBlock, step: Step, t: Lanes) -> Mask:
        """Where it is about to change the states, with effect from the time t near the step's end."""
        return NO_LANE

    def arrive(self, block: LaneBlock, accepted: Mask) -> None:
        """After they have. It may change `block.y`."""

    def notice_jump(self, block: LaneBlock, jumped: Mask) -> None:
        """After an event has changed `block.y`."""

    def close_block(self, block: LaneBlock) -> None:
        """After the last step. It may set the status, so that a member leaves its lane."""


class StepControl(StepperPart, ABC):
    block_length: int

    @abstractmethod
    def judge(self, block: LaneBlock, step: Step, error: Lanes) -> Mask:
        """Which steps are accepted, given their relative errors. It sets the length of the next."""


Block, Part = LaneBlock, StepperPart
