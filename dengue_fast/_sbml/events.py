"""Translate SBML's events into those of a model file.

Nothing here depends on a parameter's value, so SBML's rules hold for whatever values a sweep gives. The keys for
simultaneous events are written only where they can matter.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from dengue_fast._language.functions import truth
from dengue_fast._model.interventions import MOST_TIMES, tests_an_instant
from dengue_fast._model.spec import ModelSpec, in_order
from dengue_fast._sbml import about
from dengue_fast._sbml.contents import Contents
from dengue_fast._sbml.document import Refusal, flag, invalid, items, label, unsupported
from dengue_fast._sbml.draft import Draft, DraftEvent
from dengue_fast._sbml.equations import SbmlEquations
from dengue_fast._sbml.mathml import literal, with_numbers
from dengue_fast._sbml.names import FileNames
from dengue_fast._sbml.trigger_times import TriggerTime, trigger_time
from dengue_kernels.symbolic.graph import ONE, TIME, ZERO, Formula, Node, names_in, substitute, symbol, walk

_HIGHEST_PRIORITY = literal(1e300)


@dataclass(frozen=True, eq=False)
class ListedEvent:
    """An event as the SBML file has it."""

    element: Element
    trigger: Node
    at_start: bool  # Whether it fires if its trigger holds at t = 0.
    persistent: bool
    values_at_trigger: bool
    delay: Node
    priority: Node | None
    changes: dict[str, Node]

    @property
    def nodes(self) -> list[Node]:
        """All of its mathematics."""
        return [self.trigger, self.delay, self.priority or ZERO, *self.changes.values()]


def listed_events(contents: Contents, warnings: list[str]) -> list[ListedEvent]:
    """Read the file's events. Those that can have no effect are left out, with a warning."""
    found, elements = [], list(items(contents.model, "listOfEvents"))
    if len(elements) > MOST_TIMES:
        raise Refusal(f"it has {len(elements):,} events. Keep to {MOST_TIMES:,}.")
    for element in elements:
        trigger, delay, priority = (
            contents.read(element.find(tag), label(element)) for tag in ("trigger", "delay", "priority")
        )
        changes = contents.targets(items(element, "listOfEventAssignments"), "variable")
        ruled = sorted(changes.keys() & contents.assigned.keys())
        if ruled:
            invalid(f"{label(element)} sets '{ruled[0]}', which an assignment rule sets at all times")
        if trigger is None or not changes:
            warnings.append(f"Left out: {label(element)}, which has no trigger or sets nothing.")
            continue
        trigger_element = element.findall("trigger")[0]
        event = ListedEvent(
            element,
            truth(trigger),
            at_start=not flag(trigger_element, "initialValue", True),
            persistent=flag(trigger_element, "persistent", True),
            values_at_trigger=flag(element, "useValuesFromTriggerTime", True),
            delay=delay or ZERO,
            priority=priority,
            changes=changes,
        )
        found.append(event)
    return found


@dataclass(frozen=True, eq=False)
class _TranslatedEvent:
    """An event in both forms, and the states and parameters through which it bears on others."""

    listed: ListedEvent
    ours: DraftEvent
    writes: set[str]
    reads: set[str]  # Those in values that SBML computes either when it is triggered or when it acts.
    converts_with: set[str]  # Those that only turn concentrations into amounts, and count as they are when it acts.
    watches: set[str]  # Those in its trigger.
    moments: set[object]  # Its time, or the sides of each comparison. Events that share one may fire together.


class EventTranslator:
    """Adds events to the draft. `model` is the draft without them."""

    def __init__(self, equations: SbmlEquations, draft: Draft, model: ModelSpec, names: FileNames) -> None:
        self._equations, self._draft, self._model, self._names = equations, draft, model, names
        self._varying = {TIME.name, *model.states}
        # The file's definitions, with their numbers still as they are typed.
        self._definitions: dict[str, Node] = {}
        for name in in_order(draft.definitions, ""):
            (self._definitions[name],) = substitute([draft.definitions[name]], self._definitions)
        self._event_names = FileNames([], uses_time=False)

    def add(self, listed: list[ListedEvent]) -> None:
        """Translate all the file's events."""
        self._varying |= {self._equations.amounts.get(name, name) for event in listed for name in event.changes}
        has_priorities = any(event.priority for event in listed)
        translated = [self._translate(event, place, has_priorities) for place, event in enumerate(listed, 1)]
        if not _come_at_different_times([event.ours for event in translated]):
            self._add_rules_of_order(translated, has_priorities)
            self._check_open_order(translated)
        self._draft.events |= {event.ours.name: event.ours for event in translated}

    def _expanded(self, node: Node) -> Node:
        """Write an expression in terms of time, states and parameters."""
        return substitute([node], self._definitions)[0]

    def _varying_in(self, nodes: Collection[Node]) -> set[str]:
        """Return the names of all that the expressions depend on, and that can change during a run."""
        return self._varying.intersection(names_in(substitute(list(nodes), self._definitions)))

    def _translate(self, event: ListedEvent, place: int, has_priorities: bool) -> _TranslatedEvent:
        """Give one event its time or condition, and its new values."""
        final = self._equations.final
        name = self._event_names.fresh(event.element.get("id") or f"event_{place}")
        trigger, delay = final(event.trigger), final(event.delay)
        values = {target: final(value) for target, value in event.changes.items()}
        ours = DraftEvent(name, about.description(event.element, name))
        timed = trigger_time(trigger, event.at_start, self._expanded, self._varying)
        is_delayed = with_numbers(self._expanded(delay)) is not ZERO
        if timed and not timed.never_comes:
            if self._varying_in([delay]) - {TIME.name}:
                unsupported(f"{label(event.element)} has a delay that depends on the states", "Give it a constant one.")
            if self._varying_in([delay]):
                (delay,) = substitute([self._expanded(delay)], {TIME.name: timed.time})
            ours.at, ours.just_after = timed.scheduled(delay, persistent=event.persistent), timed.just_after
            if is_delayed and event.values_at_trigger:
                values = self._noted_at_trigger(name, values, timed, has_priorities)
            moments: set[object] = {with_numbers(ours.at)}
        else:
            ours.when, ours.at_start = trigger, event.at_start
            if not timed:
                self._check_condition(event, trigger)
            if is_delayed and not timed:
                self._hold_delay_at_0(event, delay)
            moments = {frozenset(node.args) for node in walk([trigger]) if node.op in ("lt", "le", "eq")}

        ours.changes = self._as_amounts(values)
        conversions = self._as_amounts(dict.fromkeys(values, ONE))
        return _TranslatedEvent(
            event,
            ours,
            writes=set(ours.changes),
            reads=self._varying_in(values.values()),
            converts_with=self._varying_in(conversions.values()),
            watches=set() if ours.at else self._varying_in([trigger]),
            moments=moments,
        )

    def _check_condition(self, event: ListedEvent, trigger: Node) -> None:
        """Refuse a trigger that steps would pass over."""
        moving = [TIME.name, *(state for state, rate in self._draft.equations.items() if rate is not ZERO)]
        if tests_an_instant([with_numbers(self._expanded(trigger))], moving):
            unsupported(f"{label(event.element)} is triggered by an equality that holds for an instant", "Use >=.")

    def _hold_delay_at_0(self, event: ListedEvent, delay: Node) -> None:
        """Refuse a delay after a condition. If it is 0 in the file, refuse only other values of its parameters."""
        delay, parameters = with_numbers(self._expanded(delay)), self._model.parameters
        if self._varying_in([delay]) or Formula([delay]).each(parameters)[0] != 0:
            unsupported(
                f"{label(event.element)} has a delay", "Only an event whose trigger is a fixed time may have one."
            )
        used = names_in([delay])
        self._draft.held |= {name: parameters[name] for name in used}
        self._draft.warnings.append(
            f"No other value can be given to {', '.join(used)}: the delay of {label(event.element)} must stay 0, "
            "since only an event whose trigger is a fixed time may have one."
        )

    def _noted_at_trigger(
        self, name: str, values: Mapping[str, Node], timed: TriggerTime, has_priorities: bool
    ) -> dict[str, Node]:
        """Add an event that keeps a delayed event's values in new parameters. Return the values in terms of those."""
        draft = self._draft
        kept = {
            target: self._names.fresh(f"{target}_for_{name}")
            for target, value in values.items()
            if self._varying_in([value])
        }
        for target, parameter in kept.items():
            draft.parameters[parameter] = ZERO
            draft.descriptions[parameter] = f"the value that the event {name} gives to {target} after its delay"
        if kept:  # It is listed before the file's own events, and so sees the states before any of them acts.
            noting = DraftEvent(self._event_names.fresh(f"{name}_triggered"), f"notes the values for {name}")
            noting.at, noting.just_after = timed.scheduled(), timed.just_after
            noting.changes = {parameter: values[target] for target, parameter in kept.items()}
            noting.priority = _HIGHEST_PRIORITY if has_priorities else None
            draft.events[noting.name] = noting
        return {**values, **{target: symbol(parameter) for target, parameter in kept.items()}}

    def _as_amounts(self, values: Mapping[str, Node]) -> dict[str, Node]:
        """Turn SBML's new values into those of our states and parameters.

        A change of a compartment's size keeps the amounts in it, and a new concentration is one in the old size.
        """
        equations, changes = self._equations, {}
        for name, value in values.items():
            size = symbol(equations.compartments[name]) if name in equations.amounts else ONE
            changes[equations.amounts.get(name, name)] = value * size
        diluted = {}
        for name, compartment in equations.compartments.items():
            if name not in equations.amounts:
                size = self._expanded(symbol(compartment))
                (new_size,) = substitute([size], changes)
                if new_size is not size:
                    diluted[name] = changes.get(name, symbol(name)) * symbol(compartment) / new_size
        return changes | diluted

    def _add_rules_of_order(self, events: list[_TranslatedEvent], has_priorities: bool) -> None:
        """Set the keys for simultaneous events, on each event whose trigger or values another one can change."""
        writers = Counter(name for event in events for name in event.writes)
        for event in events:
            listed, ours = event.listed, event.ours
            set_by_others = {
                name
                for name in event.reads | event.converts_with | event.watches
                if writers[name] > (name in event.writes)
            }
            ours.priority = listed.priority and self._equations.final(listed.priority)
            ours.persistent = listed.persistent or set_by_others.isdisjoint(event.watches)
            ours.values_at_trigger = listed.values_at_trigger and not set_by_others.isdisjoint(event.reads)
            if ours.priority is None and sum(writers[name] for name in event.watches) > 1:
                ours.priority = ZERO  # Its trigger may turn and turn back, so it must be tested after every event.
            converted = set_by_others & event.converts_with
            if ours.values_at_trigger and converted and (has_priorities or converted & event.writes):
                unsupported(
                    f"{label(listed.element)} and another event may be simultaneous events that change both a "
                    "compartment and a concentration in it",
                    "Join them.",
                )

    def _check_open_order(self, events: list[_TranslatedEvent]) -> None:
        """Deal with events that share a moment, and whose order matters although no priority decides it.

        SBML draws the order of equal priorities at random, which is refused. Without priorities any order is right.
        """
        groups = defaultdict(list)
        for event in events:
            for moment in event.moments:
                groups[moment, event.listed.priority].append(event)
        warning = None
        for (_, priority), group in groups.items():
            pair = _first_conflict(group)
            if pair and priority is not None:
                unsupported(f"{pair} have the same priority, and so a random order", "Give them different ones.")
            if pair and not warning:
                warning = f"Should {pair} fire at one instant, they act in the file's order, which SBML leaves open."
        if warning:
            self._draft.warnings.append(warning)


def _come_at_different_times(events: list[DraftEvent]) -> bool:
    """Whether no two of the events can ever be simultaneous, whatever the parameters are."""
    times = [with_numbers(event.at) for event in events if event.at]
    fixed_times = {time for time in times if time.op == "number"}
    return len(events) < 2 or len(fixed_times) == len(events)


def _first_conflict(events: list[_TranslatedEvent]) -> str | None:
    """Name two of the events whose order changes the result, if there are such."""
    writer: dict[str, _TranslatedEvent] = {}
    user: dict[str, _TranslatedEvent] = {}
    for event in events:
        uses = set() if event.listed.values_at_trigger else set(event.reads)
        uses |= set() if event.listed.persistent else event.watches
        others = [writer[name] for name in sorted(event.writes | uses) if name in writer]
        others += [user[name] for name in sorted(event.writes) if name in user]
        if others:
            return f"{label(others[0].listed.element)} and {label(event.listed.element)}"
        writer |= dict.fromkeys(event.writes, event)
        user |= dict.fromkeys(uses, event)
    return None
