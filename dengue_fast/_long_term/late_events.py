"""What timed events leave behind once only those that repeat for ever are still to come.

An *endless* event repeats without an `until`. Each time that it comes is a *round*.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dengue_fast._model.spec import ModelSpec
from dengue_fast._structure.points import Points
from dengue_kernels.arrays import Array
from dengue_kernels.ode.flow import flow
from dengue_kernels.ode.integrator import Control
from dengue_kernels.symbolic.events import Event
from dengue_kernels.symbolic.graph import ONE, TIME, ZERO, Formula, Node, apply, substitute, symbol
from dengue_kernels.symbolic.system import System, Values

_JUST = 1e-9  # Just before or after an event, as a share of its time or its repeat.
_ROUNDS_COMPARED = (1, 2, 97)  # What an endless event sets must be the same so many rounds later.
_JUMPS_ONLY = Control(adaptive=True, tolerance=1e-9, max_steps=4e6, method="dormand_prince")


class _RepeatedSetting(NamedTuple):
    """One of the times at which an endless event sets a parameter."""

    parameter: str
    value_name: str  # The hidden parameter that holds what it is set to.
    at: Node
    every: Node


def spent_name(label: str) -> str:
    """Return the hidden parameter that is 1 for a member in which this event has had its one turn."""
    return f"@spent {label}"


def _last_value_name(parameter: str) -> str:
    """Return the hidden parameter that holds what this one is after the last event that ends."""
    return f"@final {parameter}"


def _is_endless(event: Event) -> bool:
    return event.every is not None and event.until is None


def _repeated_settings(model: ModelSpec) -> Iterator[_RepeatedSetting]:
    """Yield a setting for each parameter that an event sets for ever, and for each time in that event's round."""
    for label, event in zip(model.events, model.system.events):
        if event.every is None or event.until is not None:
            continue
        for name in (name for name, _ in event.changes if name not in model.states):
            for index, at in enumerate(event.at):
                yield _RepeatedSetting(name, f"@after {label} {index} {name}", at, event.every)


def final_settings(model: ModelSpec) -> dict[str, Node]:
    """Return what stands in the end for each parameter that events set.

    That is its last value, or else the value from whichever endless event came most recently.
    """
    found = {name: symbol(_last_value_name(name)) for name in model.system.set_by_events}
    least_since: dict[str, Node] = {}
    for name, value_name, at, every in _repeated_settings(model):
        since = (TIME - at) - every * apply("floor", (TIME - at) / every)
        if name in least_since:
            found[name] = apply("where", apply("lt", since, least_since[name]), symbol(value_name), found[name])
            least_since[name] = apply("min", since, least_since[name])
        else:
            found[name], least_since[name] = symbol(value_name), since
    return found


def final_events(model: ModelSpec) -> tuple[dict[str, Event], dict[str, float]]:
    """Return the events of the final equations, and the hidden parameters of those and of `final_settings`.

    An endless event is moved back to its first round after time 0, and keeps only what it does to states.
    """
    settings, events = final_settings(model), {}
    hidden = {_last_value_name(name): model.parameters[name] for name in settings}
    hidden |= {each.value_name: model.parameters[each.parameter] for each in _repeated_settings(model)}
    for label, event in zip(model.events, model.system.events):
        if event.when is not None and event.once:
            hidden[spent_name(label)] = 0.0
            events[label] = dataclasses.replace(event, when=event.when * (ONE - symbol(spent_name(label))))
        elif event.when is not None:
            events[label] = event
        elif event.every is not None and event.until is None:
            every = event.every
            just_before = dict(zip(settings, substitute(list(settings.values()), {TIME.name: TIME - every * _JUST})))
            changes = [(name, substitute([new], just_before)[0]) for name, new in event.changes if name in model.states]
            at = [time - every * apply("floor", time / every + _JUST) for time in event.at]
            events[label] = Event(tuple(changes), tuple(at), every)
    return events, hidden


@dataclasses.dataclass(frozen=True)
class Aftermath:
    """What the timed events leave behind at each point."""

    time: Array  # After it, the events are the final ones. It is 0 if they always are.
    states: Array  # (n, points): the initial values, after the jumps of the events that end.
    hidden: dict[str, Array]  # The values of the hidden parameters in `final_settings`.
    repeats: Array  # Whether the endless events set the same values in every round.


def aftermath(points: Points) -> Aftermath:
    """Return what the timed events leave behind, if nothing else were to act."""
    system, n = points.model.system, len(points.initial)
    time = _last_event(system.events, points.parameters, len(points))
    jumped = _after_jumps(points, time, endless=False)
    hidden = {_last_value_name(name): row for name, row in zip(system.set_by_events, jumped[n:])}
    repeats = np.ones(len(points), bool)
    for setting in _repeated_settings(points.model):
        at, every = Formula([setting.at, setting.every])(points.parameters, len(points))
        first = at + every * (np.ceil((time - at) / every) + _JUST * _ROUNDS_COMPARED[-1])
        row = system.with_parameter_states.states.index(setting.parameter)
        seen = [_after_jumps(points, first + every * lag, endless=True)[row] for lag in (0, *_ROUNDS_COMPARED)]
        hidden[setting.value_name] = np.nan_to_num(seen[0], posinf=0, neginf=0)
        repeats &= np.isclose(seen, seen[0], rtol=_JUST, atol=0).all(axis=0)
    return Aftermath(time, jumped[:n], hidden, repeats)


def _last_event(events: Sequence[Event], parameters: Values, count: int) -> Array:
    """Return a time just after the last event that ends, and after the first round of each endless one that matters."""
    last = np.zeros(count)
    for event in events:
        every, until = Formula([event.every or ZERO, event.until or ZERO])(parameters, count)
        sets_parameters = any(name in parameters for name, _ in event.changes)
        for at in Formula(event.at)(parameters, count):
            if _is_endless(event):  # One that starts within its first repeat, and sets only states, is final already.
                time, counts = at, sets_parameters | ~(at < every * (1 - _JUST))
            else:
                time, counts = np.fmax(at, until), np.isfinite(at)
            last = np.fmax(last, np.where(counts, time * (1 + _JUST) + _JUST, 0))
    return last


def _after_jumps(points: Points, span: Array, *, endless: bool) -> Array:
    """Return the states, and then the parameters that events set, if nothing but timed events acted up to `span`.

    The endless events count only if `endless` is set.
    """
    system = points.model.system.with_parameter_states
    events = tuple(event for event in system.events if event.when is None and (endless or not _is_endless(event)))
    start = system.padded(points.initial, points.parameters)
    if not events:
        return start
    return flow(System(system.states, (ZERO,) * len(start), events=events), start, points.parameters, span, _JUMPS_ONLY)
