"""Let events act: steps end at their times, and their conditions are tested after each step.

After each step there is only a quick test of whether any event is due. The rest is traced once, as functions that work
on a copy of the states. Events are dealt with in groups, each with a function of its own and the soonest of its times.
So the time to compile them grows in proportion to their number, and a step or an event has few others to look at.
"""

import math
from dataclasses import dataclass, field

from dengue_kernels.ode.parts import LaneBlock, Step, StepperPart
from dengue_kernels.ode.record import EVENT_PILEUP, Batch, Record
from dengue_kernels.symbolic.graph import ZERO, Node
from dengue_kernels.symbolic.system import System, Values
from dengue_kernels.vector import program
from dengue_kernels.vector.lanes import Lanes, Mask, larger, select, smaller
from dengue_kernels.vector.program import Index, IndexTable, loop, only_if
from dengue_kernels.vector.rows import Memory, Rows, each_row, over_rows, scratch, stored, variable

# The mark of an event on a condition: it waits for that to turn true, or to turn false, or has had its one turn.
# The mark of a timed event is its next time.
ARMED, HOLDING, SPENT = range(3)
_GROUP_SIZE = 32
_LONGEST_CASCADE = 100  # Rounds of events that set each other off at one instant. More are a pile-up,
_CLOSE = 1e4  # and so is one event that recurs within so many smallest steps,
_MOST_CLOSE_REPEATS = 2  # so many times in a row.
_JUST_AFTER = 4.0  # Smallest steps: enough to come after a value that is saved at the event's own time.
_FIRE = "fire_events"


@dataclass(frozen=True)
class _EventWorkspace:
    """The rows through which the stepper and the functions for events talk to each other."""

    y: Memory  # A copy of the coordinates, on which the events act.
    smallest: Memory
    deadline: Memory  # Timed events up to this time are due. It is minus infinity in lanes where no event may act.
    acted: Memory  # The number of rounds in which events have acted.
    waiting: Memory  # For each event, how often it has been triggered and has yet to act.
    just_triggered: Memory  # For each event, 1 if that was in this round.
    chosen: Memory  # Where events act one at a time: the index of the next, or -1.
    noted: dict[int, Memory] = field(default_factory=dict)  # New values that were computed at the trigger, by event.


class EventFiring(StepperPart):
    """Fires the system's events, by the rules in `symbolic.events`.

    Events at the last time act only where the field "events_at_end" is 1, so that one run can take up where another
    ends. Where "resumed" is 1, a condition that holds at the start counts as having held before.
    """

    def __init__(self, record: Record, system: System) -> None:
        self._events = events = system.events
        self._timed = [index for index, event in enumerate(events) if event.when is None]
        self._conditional = [index for index, event in enumerate(events) if event.when is not None]
        self._conditions = system.conditions
        self._groups = [range(len(events))[first : first + _GROUP_SIZE] for first in range(0, len(events), _GROUP_SIZE)]
        self._one_at_a_time = any(event.acts_alone for event in events)
        self.expressions = [node for event in events for node in event.expressions]
        self.form = [(event.form, [system.states.index(name) for name, _ in event.changes]) for event in events]

        self._begun, self._resumed, self._at_end = map(record.field, ("events_begun", "resumed", "events_at_end"))
        self._marks = record.field("event_marks", len(events))
        self._soonest_in_group = record.field("soonest_in_group", len(self._groups))
        self._soonest = record.field("soonest_event")
        self._reached = record.field("event_time_reached")  # The latest time at which a timed event was due.
        recurring = [index for index, event in enumerate(events) if event.when is not None or event.every is not None]
        self._recurring_row = {index: row for row, index in enumerate(recurring)}
        self._last_fired = record.field("last_fired", len(recurring))
        self._close_repeats = record.field("close_repeats", len(recurring))
        self._piled_up = record.field("piled_up")

    def prepare(self, batch: Batch, parameters: Values) -> None:
        batch["last_fired"] = -math.inf

    def open_block(self, block: LaneBlock) -> None:
        """Set up the events of new members, and fire those that are due at the start."""
        new = self._begun.get().equals(0)
        with only_if(new.any()):
            self._begun.set(1)
            self._set_first_marks(block, new)
            self.arrive(block, new & (block.record.t.get() < block.record.t_end.get()))

    def limit(self, block: LaneBlock, t: Lanes, t_new: Lanes) -> Lanes:
        return smaller(self._soonest.get(), t_new) if self._timed else t_new

    def nominal_time(self, block: LaneBlock, t: Lanes) -> Lanes:
        return larger(self._reached.get(), t) if self._timed else t

    def jumps_by(self, block: LaneBlock, step: Step, t: Lanes) -> Mask:
        return self._any_due(block, t, self._holding(block, t, step.y_new))

    def arrive(self, block: LaneBlock, accepted: Mask) -> None:
        """Fire the events that are due at the step's end, and tell the other parts which lanes have jumped."""
        t = block.record.t.get()
        holding = self._holding(block, t, block.y)
        self._rearm(holding, accepted)
        due = accepted & self._any_due(block, t, holding)
        with only_if(due.any()):
            if self not in block.workspaces:
                block.workspaces[self] = self._trace_firing(block)
            work = block.workspaces[self]
            work.y.fill(block.y)
            work.smallest.set(block.smallest)
            work.deadline.set(select(due, t + block.smallest, -math.inf))
            program.call(_FIRE)
            block.y.fill(work.y)
            block.stale.set(1, due)
            for part in block.parts:
                part.notice_jump(block, due)

    def close_block(self, block: LaneBlock) -> None:
        block.record.status.set(EVENT_PILEUP, self._piled_up.get().differs(0))

    def _set_first_marks(self, block: LaneBlock, new: Mask) -> None:
        """Find each timed event's first time, and the conditions that must turn false before they can fire."""
        t = block.record.t.get()
        timed, places = [self._events[index] for index in self._timed], IndexTable(self._timed)
        if timed:
            times = stored(block.evaluate([event.trigger for event in timed], t - block.smallest, block.y))
            late = stored(block.evaluate([event.just_after or ZERO for event in timed], t, block.y))
            for row in each_row(len(timed)):
                _set_row(self._marks, places[row], times[row] + _JUST_AFTER * block.smallest * late[row], new)
        soonest = self._soonest_in_group
        for group in each_row(len(soonest)):
            _set_row(soonest, group, math.inf, new)
        groups = IndexTable([index // _GROUP_SIZE for index in self._timed])
        for row in each_row(len(timed)):
            _set_row(soonest, groups[row], smaller(self._marks[places[row]], soonest[groups[row]]), new)
        self._soonest.set(over_rows(smaller, math.inf, soonest))

        holding, places = self._holding(block, t, block.y), IndexTable(self._conditional)
        held_before = self._resumed.get().differs(0)
        waits = IndexTable([int(not self._events[index].at_start) for index in self._conditional])
        held_by_kind = stored([select(held_before, 1.0, 0.0), 1.0])
        for row in each_row(len(holding)):
            held = (held_by_kind[waits[row]] > 0.0) & _is_true(holding[row])
            _set_row(self._marks, places[row], HOLDING, new & held)

    def _holding(self, block: LaneBlock, t: Lanes, y: Rows) -> Memory:
        """Evaluate the condition of each event that has one."""
        return stored(block.evaluate_conditions(self._conditions, t, y))

    def _rearm(self, holding: Memory, which: Mask) -> None:
        """Let the events whose conditions have turned false fire again."""
        places = IndexTable(self._conditional)
        for row in each_row(len(holding)):
            lapsed = self._marks[places[row]].equals(HOLDING) & ~_is_true(holding[row])
            _set_row(self._marks, places[row], ARMED, which & lapsed)

    def _any_due(self, block: LaneBlock, t: Lanes, holding: Memory) -> Mask:
        """Return the lanes in which some event is due at the time t, given the values of the conditions."""
        places, due = IndexTable(self._conditional), variable(0.0)
        due.set(1, self._soonest.get() <= t + block.smallest)
        for row in each_row(len(holding)):
            due.set(1, self._marks[places[row]].equals(ARMED) & _is_true(holding[row]))
        in_time = self._at_end.get().differs(0) | (t < block.record.t_end.get() - 2 * block.smallest)
        return in_time & due.get().differs(0)

    def _trace_firing(self, block: LaneBlock) -> _EventWorkspace:
        """Write the function that lets events act, round after round, until none is left to."""
        events = len(self._events)
        work = _EventWorkspace(
            scratch(len(block.y)), scratch(1), scratch(1), scratch(1), scratch(events), scratch(events), scratch(1)
        )
        most_rounds = _LONGEST_CASCADE * (events if self._one_at_a_time else 1)
        with program.function(_FIRE):
            work.acted.set(0)
            if self._conditional or self._one_at_a_time:
                for index in each_row(events):
                    work.waiting[index] = 0.0
            with loop() as again:
                active = work.deadline.get() > -math.inf
                timed_due = self._soonest.get() <= work.deadline.get()
                self._reached.set(self._soonest.get(), timed_due)
                acting = timed_due | self._queue_conditional(block, work, active)
                if self._one_at_a_time:
                    self._queue_timed(work)
                    self._choose(block, work, active)
                again.go_on_if(acting.any())
                for group in range(len(self._groups)):
                    self._note_values(block, work, group)
                for group in range(len(self._groups)):
                    self._trace_group(block, work, group)
                self._soonest.set(over_rows(smaller, math.inf, self._soonest_in_group))
                work.acted.set(work.acted.get() + 1, acting)
                endless = work.acted.get() >= most_rounds
                self._piled_up.set(1, endless)
                work.deadline.set(-math.inf, endless)
        return work

    def _queue_conditional(self, block: LaneBlock, work: _EventWorkspace, active: Mask) -> Mask:
        """Have the events whose conditions have turned true wait to act. Return the lanes in which any is waiting."""
        holding, places = self._holding(block, block.record.t.get(), work.y), IndexTable(self._conditional)
        self._rearm(holding, active)
        persistent = IndexTable([int(self._events[index].persistent) for index in self._conditional])
        kept_by_kind, any_waiting = stored([0.0, 1.0]), variable(0.0)
        for row in each_row(len(holding)):
            index, holds = places[row], _is_true(holding[row])
            triggered = active & holds & self._marks[index].equals(ARMED)
            _set_row(self._marks, index, HOLDING, triggered)
            work.just_triggered[index] = select(triggered, 1.0, 0.0)
            still_waiting = select(holds, 1.0, kept_by_kind[persistent[row]]) * work.waiting[index]
            work.waiting[index] = select(active, still_waiting + work.just_triggered[index], 0.0)
            any_waiting.set(1, work.waiting[index] > 0.0)
        return any_waiting.get().differs(0)

    def _queue_timed(self, work: _EventWorkspace) -> None:
        """Have the timed events that are due wait to act."""
        places = IndexTable(self._timed)
        for row in each_row(len(self._timed)):
            index = places[row]
            due = self._marks[index] <= work.deadline.get()
            work.just_triggered[index] = select(due & work.waiting[index].equals(0), 1.0, 0.0)
            work.waiting[index] = select(due, 1.0, 0.0)

    def _choose(self, block: LaneBlock, work: _EventWorkspace, active: Mask) -> None:
        """Choose the waiting event with the highest priority, and the first of those that share it."""
        nodes = [event.priority or ZERO for event in self._events]
        priorities = stored(block.evaluate(nodes, block.record.t.get(), work.y))
        highest, place = variable(0.0), variable(0.0)
        work.chosen.set(-1)
        for index in each_row(len(nodes)):
            ahead = (work.chosen.get() < 0.0) | (priorities[index] > highest.get())
            better = active & (work.waiting[index] > 0.0) & ahead
            work.chosen.set(place.get(), better)
            highest.set(priorities[index], better)
            place.set(place.get() + 1)

    def _trace_group(self, block: LaneBlock, work: _EventWorkspace, group: int) -> None:
        """Write and call the function in which a group's events act, in their order, where it is their turn."""
        indices, soonest = self._groups[group], self._soonest_in_group.part(group)
        timed = [index for index in indices if self._events[index].when is None]
        name = program.current().fresh("event_group")
        with program.function(name):
            for index in indices:
                self._act(block, work, index)
            soonest.set(math.inf)
            for index in timed:
                soonest.set(smaller(self._marks[index], soonest.get()))
        if len(timed) < len(indices):
            program.call(name)
        else:
            with only_if((soonest.get() <= work.deadline.get()).any()):
                program.call(name)

    def _act(self, block: LaneBlock, work: _EventWorkspace, index: int) -> None:
        """Let one event act in the lanes where it is its turn, and set its next mark."""
        event, t, mark = self._events[index], block.record.t.get(), self._marks.part(index)
        if self._one_at_a_time:
            fires = work.chosen.get().equals(index)
        elif event.when is None:
            fires = mark.get() <= work.deadline.get()
        else:
            fires = work.waiting[index] > 0.0
        with only_if(fires.any()):
            changes = self._changed_coordinates(block, index)
            values = work.noted.get(index) or stored(block.in_coordinates(list(changes.values()), t, work.y))
            for place, row in enumerate(changes):
                work.y.part(row).set(values[place], fires)
            work.waiting.part(index).set(work.waiting[index] - 1.0, fires)
            if event.when is None:
                mark.set(self._next_time(block, work, index), fires)
            elif event.once:
                mark.set(SPENT, fires)
            if index in self._recurring_row:
                self._count_close_repeats(work, self._recurring_row[index], t, fires)

    def _note_values(self, block: LaneBlock, work: _EventWorkspace, group: int) -> None:
        """Compute the new values of a group's events that take them from the moment at which they are triggered."""
        indices = [index for index in self._groups[group] if self._events[index].values_at_trigger]
        if not indices:
            return
        name = program.current().fresh("event_values")
        with program.function(name):
            for index in indices:
                roots = list(self._changed_coordinates(block, index).values())
                work.noted[index], triggered = scratch(len(roots)), work.just_triggered[index] > 0.0
                with only_if(triggered.any()):
                    work.noted[index].fill(block.in_coordinates(roots, block.record.t.get(), work.y), triggered)
        program.call(name)

    def _changed_coordinates(self, block: LaneBlock, index: int) -> dict[int, Node]:
        """Return the new value of each coordinate that an event sets, by its row."""
        event, old = self._events[index], block.coordinates.symbols
        new, targets = block.coordinates_after(event.new_states(block.system.symbols)), dict(event.changes)
        return {row: node for row, node in enumerate(new) if node is not old[row] or node.name in targets}

    def _next_time(self, block: LaneBlock, work: _EventWorkspace, index: int) -> Lanes | float:
        """Return when a timed event that has just acted is due again."""
        event = self._events[index]
        if len(event.at) == 1 and event.every is None:
            return math.inf
        time, late = block.evaluate([event.trigger, event.just_after or ZERO], work.deadline.get(), work.y)
        return time + _JUST_AFTER * work.smallest.get() * late

    def _count_close_repeats(self, work: _EventWorkspace, row: int, t: Lanes, fires: Mask) -> None:
        """Flag the members in which an event comes again ever faster."""
        wait, repeats = t - self._last_fired[row], self._close_repeats.part(row)
        repeats.set(select(wait < _CLOSE * work.smallest.get(), repeats.get() + 1, 0.0), fires & (wait > 0.0))
        self._piled_up.set(1, repeats.get() >= _MOST_CLOSE_REPEATS)
        self._last_fired.part(row).set(t, fires)


def _is_true(value: Lanes) -> Mask:
    """Return the lanes in which a condition holds. One that is undefined does not."""
    return abs(value) > 0.0


def _set_row(rows: Memory, index: Index, value: Lanes | float, where: Mask) -> None:
    """Set a row whose index may be known only at run time, in some lanes."""
    rows[index] = select(where, value, rows[index])
