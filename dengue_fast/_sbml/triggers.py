"""SBML's events as ours, which act at once and in the file's order. Where that would differ, they are refused."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from dengue_fast._language.functions import as_written, truth
from dengue_fast._model.interventions import MOST_TIMES, tests_an_instant
from dengue_fast._model.spec import ModelSpec, in_order
from dengue_fast._sbml import about
from dengue_fast._sbml.contents import Contents
from dengue_fast._sbml.document import Refusal, flag, invalid, items, label, unsupported
from dengue_fast._sbml.draft import Draft, DraftEvent
from dengue_fast._sbml.equations import Equations
from dengue_fast._sbml.mathml import literal, with_numbers
from dengue_fast._sbml.names import Names
from dengue_kernels.symbolic.graph import ONE, TIME, ZERO, Node, apply, names_in, number, substitute, symbol, walk

_JUST_AFTER = 1e-11  # As a share of the time. With t > 9, a value saved at 9 is the one before the event.
_NEVER = -1


@dataclass(frozen=True)
class Listed:
    """An event as the file has it."""

    element: Element
    trigger: Node
    at_start: bool
    delay: Node
    has_priority: bool
    changes: dict[str, Node]

    @property
    def nodes(self) -> list[Node]:
        return [self.trigger, self.delay, *self.changes.values()]


def listed_events(contents: Contents, warnings: list[str]) -> list[Listed]:
    found, elements = [], list(items(contents.model, "listOfEvents"))
    if len(elements) > MOST_TIMES:
        raise Refusal(f"it has {len(elements):,} events. Keep to {MOST_TIMES:,}.")
    for element in elements:
        trigger, delay, priority = (
            contents.read(element.find(tag), label(element)) for tag in ("trigger", "delay", "priority")
        )
        changes = contents.targets(items(element, "listOfEventAssignments"), "variable")
        for name in changes.keys() & contents.assigned.keys():
            invalid(f"{label(element)} sets '{name}', which an assignment rule sets at all times")
        if trigger is None or not changes:
            warnings.append(f"Left out: {label(element)}, which has no trigger or sets nothing.")
            continue
        at_start = not flag(element.findall("trigger")[0], "initialValue", True)
        found.append(Listed(element, truth(trigger), at_start, delay or ZERO, priority is not None, changes))
    return found


class Events:
    """`model` is the draft without its events, and gives the parameters' values."""

    def __init__(self, listed: list[Listed], equations: Equations, draft: Draft, model: ModelSpec) -> None:
        self._equations, self._draft, self._model = equations, draft, model
        changed = {equations.amounts.get(name, name) for event in listed for name in event.changes}
        self._fixed = {name: number(value) for name, value in model.parameters.items() if name not in changed}
        names, pairs = Names([], False), []
        for place, event in enumerate(listed, 1):
            if self._reduced(equations.final(event.delay)) is not ZERO:
                unsupported(f"{label(event.element)} has a delay", "If its trigger is a time, add the delay to that.")
            name = names.fresh(event.element.get("id") or f"event_{place}")
            when, changes = equations.final(event.trigger), self._changes(event)
            ours = DraftEvent(about.description(event.element, name), when, event.at_start, changes, self._time(when))
            moving = [TIME.name, *(state for state, rate in draft.equations.items() if rate is not ZERO)]
            if not ours.at and tests_an_instant([self._reduced(when)], moving):
                unsupported(f"{label(event.element)} is triggered by an equality that holds for an instant", "Use >=.")
            draft.events[name] = ours
            pairs.append((event, self._reach(ours)))
        self._check_order(pairs)

    def _reduced(self, node: Node) -> Node:
        """In terms of time, states and what events set. All else is a number."""
        return substitute(substitute([with_numbers(node)], self._model.definitions), self._fixed)[0]

    def _changes(self, event: Listed) -> dict[str, Node]:
        """A change of a compartment's size keeps amounts, and a new concentration is one in the old size."""
        equations, changes = self._equations, {}
        for name, value in event.changes.items():
            size = symbol(equations.compartments[name]) if name in equations.amounts else ONE
            changes[equations.amounts.get(name, name)] = equations.final(value) * size
        after = self._after(changes)
        for name, home in equations.compartments.items():
            if home in after and name not in equations.amounts:
                changes[name] = changes.get(name, symbol(name)) * symbol(home) / after[home]
        return changes

    def _after(self, changes: Mapping[str, Node]) -> dict[str, Node]:
        """The new values of all that the changes reach."""
        after, definitions = dict(changes), self._draft.definitions
        for name in in_order(definitions, "") if self._equations.compartments.keys() - self._equations.amounts else []:
            if not after.keys().isdisjoint(names_in([definitions[name]])):
                (after[name],) = substitute([definitions[name]], after)
        return after

    def _time(self, when: Node) -> Node | None:
        """When it turns true, if that is one time after 0 that is known from the start."""
        starts: list[tuple[Node, str]] = []
        ends: list[tuple[Node, str]] = []
        conditions = []
        for part in _conjuncts(when):
            sides = [self._reduced(arg) for arg in part.args] if part.op in ("lt", "le", "eq") else [ZERO, ZERO]
            if self._reduced(part).op == "number":
                conditions.append(part)
            elif sides[1] is TIME and sides[0].op == "number":
                starts.append((part.args[0], part.op))
            elif sides[0] is TIME and sides[1].op == "number":
                (starts if part.op == "eq" else ends).append((part.args[1], part.op))
            else:
                return None
        if len(starts) != 1 or not self._reduced(starts[0][0]).value > 0:
            return None
        time, op = starts[0]
        conditions += [apply("lt" if "lt" in (op, other) else "le", time, end) for end, other in ends]
        time = time * (ONE + literal(_JUST_AFTER)) if op == "lt" else time
        for condition in conditions:
            if with_numbers(condition) is not ONE:
                time = apply("where", condition, time, _NEVER)
        return time

    def _reach(self, event: DraftEvent) -> _Reach:
        when = self._reduced(event.when)
        reads = names_in(map(self._reduced, event.changes.values()))
        edges = {node.args for node in walk([when]) if node.op in ("lt", "le", "eq")}
        time = self._reduced(event.at).value if event.at else None
        return _Reach(set(event.changes), set(reads), set(names_in([when])), edges, time)

    def _check_order(self, events: list[tuple[Listed, _Reach]]) -> None:
        """SBML computes the values of events at one time before any acts, and orders them by priority."""
        # For each event, a bit for each that can set it off.
        causes = [sum(1 << at for at, (_, r) in enumerate(events) if r.writes & each.watches) for _, each in events]
        warned = False
        for (i, (first, a)), (j, (second, b)) in itertools.combinations(enumerate(events), 2):
            if a.time is not None and b.time is not None and not a.time == b.time != _NEVER:
                continue
            overlap = not a.writes.isdisjoint(b.writes)
            stale = a.writes & b.reads and flag(second.element, "useValuesFromTriggerTime", True)
            if not (overlap or a.writes & (b.reads | b.watches) or b.writes & (a.reads | a.watches)):
                continue
            pair = f"{label(first.element)} and {label(second.element)}"
            if first.has_priority or second.has_priority:
                unsupported(f"{pair} are ordered by priority", "List them in that order, without priorities.")
            timed = a.time is not None and b.time is not None
            others = causes[i] & causes[j] & ~(1 << i | 1 << j)
            together = timed or a.edges & b.edges or (first.at_start and second.at_start) or others
            if together and (stale or a.writes & b.watches or b.writes & a.watches):
                unsupported(f"{pair} may be simultaneous events of which one changes what the other uses", "Join them.")
            if (stale or (together and overlap)) and not warned:
                warned = True
                self._draft.warnings.append(f"Should {pair} fire at one instant, they act one after the other.")


@dataclass(frozen=True, eq=False)
class _Reach:
    writes: set[str]
    reads: set[str]  # In its new values.
    watches: set[str]  # In its trigger.
    edges: set[tuple[Node, ...]]  # The sides of each comparison in its trigger.
    time: float | None


def _conjuncts(condition: Node) -> Iterator[Node]:
    op, args = as_written(condition)
    if op == "and":
        for arg in args:
            yield from _conjuncts(arg)
    else:
        yield condition
