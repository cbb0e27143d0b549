"""The [events] of a model file."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from dengue_fast._files.dates import looks_like_date
from dengue_fast._language.functions import both, is_condition
from dengue_fast._model.clock import epoch_seconds, on_clock, seconds_in
from dengue_fast._model.keys import EventKeys, ModelFile, as_moment
from dengue_fast._model.scope import Scope
from dengue_fast._model.spec import START
from dengue_kernels.symbolic import calculus
from dengue_kernels.symbolic.events import Event
from dengue_kernels.symbolic.graph import ONE, TIME, ZERO, Node, apply, names_in, number, walk

MOST_TIMES = 2000  # Listed in all events together. Each is an expression to compile.


def read_events(file: ModelFile, scope: Scope) -> dict[str, Event]:
    events = {name: _event(f"events.{name}", keys, file, scope) for name, keys in file.events.items()}
    if (count := sum(len(event.at) or 1 for event in events.values())) > MOST_TIMES:
        scope.fail(f"[events] lists {count:,} times. Keep to {MOST_TIMES:,}: use 'every', or a series.")
    return events


def _event(key: str, keys: EventKeys, file: ModelFile, scope: Scope) -> Event:
    _check_keys(key, keys, scope)
    targets = scope.keyed(f"{key}.set", keys.set, [*scope.states, *scope.parameters])
    changes = tuple((name, scope.parse(value, f"{key}.set.{name}")) for name, value in targets.items())
    until = None if keys.until is None else _time(keys.until, f"{key}.until", file, scope)
    if keys.when is None:
        times = keys.at if isinstance(keys.at, list) else [keys.at]
        at = tuple(_time(value, f"{key}.at", file, scope) for value in times)
        if len(set(at)) < len(at):
            scope.fail(f"{key}.at repeats a time. List each once.")
        every = None if keys.every is None else scope.of_parameters(keys.every, f"{key}.every")
        return Event(changes, at, every, until)
    when = scope.parse(keys.when, f"{key}.when")
    if not is_condition(when):
        scope.fail(f'{key}.when is not a condition. Compare two values, as in "I > 100".')
    if tests_an_instant([when], [TIME.name]):
        scope.fail(f"{key}.when tests the time with ==, which steps pass over. Give the time under 'at'.")
    when = when if until is None else both(when, apply("le", TIME, until))
    return Event(changes, when=when, once=keys.once, at_start=keys.at_start)


def _check_keys(key: str, keys: EventKeys, scope: Scope) -> None:
    if not keys.set:
        scope.fail(f'{key}.set is empty. Give new values for states or parameters, as in {{ S = "S / 2" }}.')
    if keys.at is not None and keys.when is not None:
        scope.fail(f"{key} has both 'at' and 'when'. Keep one; a value in 'set' may use where(condition, a, b).")
    if keys.when is not None and keys.every is not None:
        scope.fail(f"{key} has 'every' beside 'when'. Remove it: the event fires each time that 'when' turns true.")
    if keys.when is None and keys.at in (None, []):
        scope.fail(f"{key} has no time. Give 'at', which is the first time if it repeats, or a condition in 'when'.")
    if keys.when is None and keys.once and (keys.every is not None or isinstance(keys.at, list)):
        scope.fail(f"{key}.once is for an event with 'when'. Remove it, or give one time under 'at'.")
    if keys.when is None and not keys.at_start:
        scope.fail(f"{key}.at_start is for an event with 'when'. Remove it.")
    if keys.when is None and keys.until is not None and keys.every is None:
        scope.fail(
            f"{key}.until ends the repeats, but there is no 'every'. Add that; or to undo a change, add a second event."
        )


def _time(value: Any, key: str, file: ModelFile, scope: Scope) -> Node:
    """A number, an expression of parameters, or a date."""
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


def check_schedules(typed: Mapping[str, Event], acting: Iterable[Event], scope: Scope) -> None:
    """The times of events are known from the start, so no event may change a parameter in them."""
    changed = {name for event in acting for name, _ in event.changes}
    for label, event in typed.items():
        for name in changed.intersection(names_in(filter(None, [*event.at, event.every, event.until]))):
            scope.fail(
                f"the times of events.{label} depend on '{name}', which an event changes. "
                f'Give a condition in their place, as in when = "t >= {name}".'
            )


def tests_an_instant(roots: Iterable[Node], moving: Collection[str]) -> bool:
    """Whether an == or != compares values that pass each other as the named symbols move."""
    gaps = [node.args[0] - node.args[1] for node in walk(roots) if node.op == "eq"]
    rates = calculus.direction("rate", list(moving)) if len(moving) > 1 else dict.fromkeys(moving, ONE)
    return any(rate is not ZERO for rate in calculus.along(gaps, rates))


def missed_instants(equations: Mapping[str, Node], events: Mapping[str, Event]) -> list[str]:
    """A warning for each test that holds for an instant only, and so has no effect."""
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
