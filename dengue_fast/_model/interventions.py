"""Read and check the [events] of a model file."""

import logging
import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from dengue_fast._files.dates import looks_like_date
from dengue_fast._language.functions import both, is_condition
from dengue_fast._model.clock import epoch_seconds, on_clock, seconds_in
from dengue_fast._model.keys import EventKeys, ModelFile, as_moment
from dengue_fast._model.scope import Scope
from dengue_fast._model.spec import START, ModelSpec
from dengue_kernels.symbolic import calculus
from dengue_kernels.symbolic.early_events import EarlyEvents
from dengue_kernels.symbolic.events import Event
from dengue_kernels.symbolic.graph import ONE, TIME, ZERO, Node, apply, names_in, number, walk
from dengue_kernels.symbolic.system import Values

MOST_TIMES = 2000  # Listed in all events together. Each is an expression to compile.
NO_TIME = number(-1)  # As in at = "where(condition, 50, -1)": the event happens only if the condition holds.
_MOST_NAMED = 5  # Events or names in one message.


def read_events(file: ModelFile, scope: Scope) -> dict[str, Event]:
    """Return the file's events by name, in the file's order."""
    events = {name: _event(f"events.{name}", keys, file, scope) for name, keys in file.events.items()}
    count = sum(len(event.at) or 1 for event in events.values())
    if count > MOST_TIMES:
        scope.fail(f"[events] lists {count:,} times. Keep to {MOST_TIMES:,}: use 'every', or a series.")
    return events


def _event(key: str, keys: EventKeys, file: ModelFile, scope: Scope) -> Event:
    """Read one event. `key` is the name of its table, for messages."""
    _check_keys(key, keys, scope)
    targets = scope.keyed(f"{key}.set", keys.set, [*scope.states, *scope.parameters])
    changes = tuple((name, scope.parse(value, f"{key}.set.{name}")) for name, value in targets.items())
    until = None if keys.until is None else _time(keys.until, f"{key}.until", file, scope)
    priority = None if keys.priority is None else scope.parse(keys.priority, f"{key}.priority")
    if keys.when is not None:
        when = _condition(keys.when, f"{key}.when", scope)
        return Event(
            changes,
            when=when if until is None else both(when, apply("le", TIME, until)),
            once=keys.once,
            at_start=keys.at_start,
            priority=priority,
            persistent=keys.persistent,
            values_at_trigger=keys.values_at_trigger,
        )
    times = keys.at if isinstance(keys.at, list) else [keys.at]
    at = tuple(_with_never(_time(value, f"{key}.at", file, scope)) for value in times)
    if len(set(at)) < len(at):
        scope.fail(f"{key}.at repeats a time. List each once.")
    return Event(
        changes,
        at,
        every=None if keys.every is None else scope.of_parameters(keys.every, f"{key}.every"),
        until=until,
        just_after=_just_after(keys.just_after, f"{key}.just_after", scope),
        priority=priority,
        values_at_trigger=keys.values_at_trigger,
    )


def _check_keys(key: str, keys: EventKeys, scope: Scope) -> None:
    """Refuse an event that lacks a key, or that has keys which do not go together."""
    if not keys.set:
        scope.fail(f'{key}.set is empty. Give new values for states or parameters, as in {{ S = "S / 2" }}.')
    if keys.when is not None:
        if keys.at is not None:
            scope.fail(f"{key} has both 'at' and 'when'. Keep one; a value in 'set' may use where(condition, a, b).")
        if keys.every is not None:
            scope.fail(f"{key} has 'every' beside 'when'. Remove it: the event fires each time that 'when' turns true.")
        if keys.just_after:
            scope.fail(f"{key}.just_after is for an event with 'at'. Remove it, and compare with > in 'when'.")
        return
    if keys.at in (None, []):
        scope.fail(f"{key} has no time. Give 'at', which is the first time if it repeats, or a condition in 'when'.")
    if keys.once and (keys.every is not None or isinstance(keys.at, list)):
        scope.fail(f"{key}.once is for an event with 'when'. Remove it, or give one time under 'at'.")
    if not keys.at_start:
        scope.fail(f"{key}.at_start is for an event with 'when'. Remove it.")
    if not keys.persistent:
        scope.fail(f"{key}.persistent is for an event with 'when'. Remove it.")
    if keys.until is not None and keys.every is None:
        scope.fail(
            f"{key}.until ends the repeats, but there is no 'every'. Add that; or to undo a change, add a second event."
        )


def _condition(text: str, key: str, scope: Scope) -> Node:
    """Read a condition that the stepper can watch."""
    condition = scope.parse(text, key)
    if not is_condition(condition):
        scope.fail(f'{key} is not a condition. Compare two values, as in "I > 100".')
    if tests_an_instant([condition], [TIME.name]):
        scope.fail(f"{key} tests the time with ==, which steps pass over. Give the time under 'at'.")
    return condition


def _just_after(value: bool | str, key: str, scope: Scope) -> Node | None:
    """Read true, false, or a condition on parameters. False is None."""
    if isinstance(value, bool):
        return ONE if value else None
    condition = scope.of_parameters(value, key)
    if not is_condition(condition):
        scope.fail(f"{key} is not a condition. Give true or false, or compare two parameters.")
    return condition


def _time(value: Any, key: str, file: ModelFile, scope: Scope) -> Node:
    """Read a time that is a number, an expression of parameters, or a date."""
    if not looks_like_date(value):
        return scope.of_parameters(value, key)
    try:
        moment = as_moment(value)
    except ValueError:
        scope.fail(f"{key} looks like a date, but is not one that can be read. Write year-month-day: 2014-03-01.")
    if file.start_date is None:
        scope.fail(f"{key} is a date, so t = 0 needs one. Add start_date at the top of the model; a sweep may move it.")
    moment = on_clock(moment, file.start_date.utcoffset())
    return (number(epoch_seconds(moment)) - START) / seconds_in(file.time_unit, scope.origin)


def _with_never(time: Node) -> Node:
    """Put infinity for NO_TIME in where(condition, time, NO_TIME), so that it is no time before the start."""
    if time.op == "where" and time.args[2] is NO_TIME:
        return apply("where", time.args[0], _with_never(time.args[1]), math.inf)
    return time


def check_schedules(typed: Mapping[str, Event], acting: Iterable[Event], scope: Scope) -> None:
    """Refuse an event whose times depend on a parameter that events change: they must be known from the start."""
    changed = {name for event in acting for name, _ in event.changes}
    for label, event in typed.items():
        schedule = [node for node in (*event.at, event.every, event.until, event.just_after) if node is not None]
        unsteady = [name for name in names_in(schedule) if name in changed]
        if unsteady:
            scope.fail(
                f"the times of events.{label} depend on '{unsteady[0]}', which an event changes. "
                f'Give a condition in their place, as in when = "t >= {unsteady[0]}".'
            )


def warn_of_early_events(model: ModelSpec, parameters: Values, origin: str) -> None:
    """Say which events lie before the start for any of these parameter values, and what becomes of them."""
    events, labels = model.system.events, list(model.events)
    early = EarlyEvents(events, parameters).found() if events else []
    if not early:
        return
    changes = [change for index in early for change in events[index].changes]
    states = [name for name, _ in changes if name in model.states]
    settings = {name: value for name, value in changes if name not in model.states}
    named = _some(f"events.{labels[index]}" for index in early)
    sentences = [f"{origin}: {named} {'has a time' if len(early) == 1 else 'have times'} before the start, t = 0."]
    if settings:
        sentences.append(f"What is done then to {_some(settings)} is in force at the start.")
    read_states = [name for name in names_in(settings.values()) if name in model.states]
    if read_states:
        sentences.append(f"The initial values stand in for the earlier values of {_some(read_states)}.")
    if states:
        sentences.append(f"What is done then to {_some(states)} is left out: the initial values must allow for it.")
    logging.getLogger("dengue_fast").warning("%s", " ".join(sentences))


def _some(names: Iterable[str]) -> str:
    """List the first few of some names, and count the others."""
    distinct = list(dict.fromkeys(names))
    listed = ", ".join(distinct[:_MOST_NAMED])
    return listed if len(distinct) <= _MOST_NAMED else f"{listed} and {len(distinct) - _MOST_NAMED:,} more"


def tests_an_instant(roots: Iterable[Node], moving: Collection[str]) -> bool:
    """Whether an == or != compares values that pass each other as the named symbols move."""
    gaps = [node.args[0] - node.args[1] for node in walk(roots) if node.op == "eq"]
    rates = calculus.direction("rate", list(moving)) if len(moving) > 1 else dict.fromkeys(moving, ONE)
    return any(rate is not ZERO for rate in calculus.along(gaps, rates))


def missed_instants(equations: Mapping[str, Node], events: Mapping[str, Event]) -> list[str]:
    """Return a warning for each test that holds for an instant only, and so has no effect."""
    found = []
    if tests_an_instant(equations.values(), [TIME.name]):
        state = next(state for state, rate in equations.items() if tests_an_instant([rate], [TIME.name]))
        found.append(
            f"equations.{state} tests the time with == or !=. A rate that differs for one instant changes nothing. "
            'For a sudden change use [events], as in at = 50 and set = { S = "S / 2" }.'
        )
    moving = [state for state, rate in equations.items() if rate is not ZERO]
    return found + [
        f"events.{name}.when tests a state with ==, and steps pass over the instant at which it holds. Use >= or <=."
        for name, event in events.items()
        if event.when and tests_an_instant([event.when], moving)
    ]
