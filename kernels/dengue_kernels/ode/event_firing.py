"""Let events act: steps end at their times, and conditions are looked at after each step."""

import functools
import math
import operator

from dengue_kernels.ode.parts import LaneBlock, Step, StepperPart
from dengue_kernels.ode.record import EVENT_PILEUP, Batch, Record
from dengue_kernels.symbolic.events import Event
from dengue_kernels.symbolic.system import System, Values
from dengue_kernels.vector.lanes import NO_LANE, Lanes, Mask, select, smaller
from dengue_kernels.vector.program import loop, only_if
from dengue_kernels.vector.rows import Rows, variable

_LONGEST_CASCADE = 100  # Rounds of events that set each other off at one instant.
_CROWDED, _MOST_CROWDED = 1e4, 2  # One event, so often in a row within so many smallest steps, is piling up.
ARMED, HOLDING, SPENT = range(3)  # A `when`: it waits to turn true, or to turn false, or has had its one turn.


class EventFiring(StepperPart):
    """Events at the last time act only where "events_at_end" is 1, so that one run can take up where another ends.

    Where "resumed" is 1, a condition that holds at the start has held before.
    """

    def __init__(self, record: Record, system: System) -> None:
        self._events = system.events
        self._jumps = [event.new_states(system.symbols) for event in system.events]
        self.expressions = [node for event, jump in zip(system.events, self._jumps) for node in (event.trigger, *jump)]
        self.form = [(event.when is None, event.once, event.at_start) for event in system.events]
        self._begun, self._resumed, self._at_end = map(record.field, ("events_begun", "resumed", "events_at_end"))
        self._mark = record.field("event_marks", len(system.events))  # The next time, or the stage of a `when`.
        self._last = record.field("last_fired", len(system.events))
        self._crowded = record.field("crowded", len(system.events))
        self._timed = [index for index, event in enumerate(system.events) if event.when is None]

    def prepare(self, batch: Batch, parameters: Values) -> None:
        batch["last_fired"] = -math.inf

    def open_block(self, block: LaneBlock) -> None:
        with only_if((new := self._begun.get().equals(0)).any()):
            self._begun.set(1)
            t = block.record.t.get()
            for index, event in enumerate(self._events):
                if event.when is None:
                    self._schedule(block, index, t - block.smallest, new)
                else:
                    held = self._resumed.get().differs(0) if event.at_start else new
                    self._mark.part(index).set(HOLDING, new & held & self._holds(block, event, t, block.y))
            self._fire(block, new & (t < block.record.t_end.get()))

    def limit(self, block: LaneBlock, t: Lanes, t_new: Lanes) -> Lanes:
        for index in self._timed:
            t_new = smaller(self._mark[index], t_new)
        return t_new

    def jumps_by(self, block: LaneBlock, step: Step, t: Lanes) -> Mask:
        return functools.reduce(operator.or_, self._due(block, t, step.y_new))

    def arrive(self, block: LaneBlock, accepted: Mask) -> None:
        self._fire(block, accepted)

    def _holds(self, block: LaneBlock, event: Event, t: Lanes, y: Rows) -> Mask:
        return abs(block.evaluate([event.trigger], t, y)[0]) > 0.0

    def _due(self, block: LaneBlock, t: Lanes, y: Rows) -> list[Mask]:
        in_time = self._at_end.get().differs(0) | (t < block.record.t_end.get() - 2 * block.smallest)
        return [
            in_time & (self._mark[index] <= t + block.smallest)
            if event.when is None
            else self._mark[index].equals(ARMED) & self._holds(block, event, t, y)
            for index, event in enumerate(self._events)
        ]

    def _schedule(self, block: LaneBlock, index: int, after: Lanes, which: Mask) -> None:
        self._mark.part(index).set(block.evaluate([self._events[index].trigger], after, block.y)[0], which)

    def _fire(self, block: LaneBlock, which: Mask) -> None:
        record, rounds, jumped = block.record, variable(0.0), variable(0.0)
        t = record.t.get()
        with loop() as again:
            for index, event in enumerate(self._events):
                if event.when is not None:
                    lapsed = which & self._mark[index].equals(HOLDING) & ~self._holds(block, event, t, block.y)
                    self._mark.part(index).set(ARMED, lapsed)
            due = [which & each & (rounds.get() < _LONGEST_CASCADE) for each in self._due(block, t, block.y)]
            again.go_on_if((acting := functools.reduce(operator.or_, due, NO_LANE)).any())
            rounds.set(rounds.get() + 1, acting)
            jumped.set(1, acting)
            for index, fires in enumerate(due):
                with only_if(fires.any()):
                    self._act(block, index, fires)
        with only_if((changed := jumped.get().differs(0)).any()):
            block.stale.set(1, changed)
            self._crowded.part(0).set(_MOST_CROWDED, rounds.get() >= _LONGEST_CASCADE)
            for part in block.parts:
                part.notice_jump(block, changed)

    def _act(self, block: LaneBlock, index: int, fires: Mask) -> None:
        event, t = self._events[index], block.record.t.get()
        block.jump(self._jumps[index], fires)
        if event.when is None:
            self._schedule(block, index, t + block.smallest, fires)
        else:
            self._mark.part(index).set(SPENT if event.once else HOLDING, fires)
        wait, crowded = t - self._last[index], self._crowded.part(index)
        counts = fires & (wait > 0.0) & (crowded.get() < _MOST_CROWDED)
        crowded.set(select(wait < _CROWDED * block.smallest, crowded.get() + 1, 0.0), counts)
        self._last.part(index).set(t, fires)

    def close_block(self, block: LaneBlock) -> None:
        for index in range(len(self._events)):
            block.record.status.set(EVENT_PILEUP, self._crowded[index] >= _MOST_CROWDED)
