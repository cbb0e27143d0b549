"""The final equations: what is left once every control has started or ended for the last time.

R0, equilibria and verdicts are theirs. They are a model of their own, with hidden parameters. Members get to
them through a *lead-in*, under the equations as typed.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dengue_fast._long_term.late_times import LATE, late_markers, split_time
from dengue_fast._model.spec import ModelSpec, Quantity
from dengue_fast._structure.points import NEVER, ONSET, Points
from dengue_fast._structure.sampling import generic_state
from dengue_kernels.arrays import Array
from dengue_kernels.ode.integrator import Control, integrator
from dengue_kernels.symbolic.events import Event
from dengue_kernels.symbolic.graph import ONE, TIME, ZERO, Formula, Node, apply, names_in, substitute, symbol, walk
from dengue_kernels.symbolic.system import System, Values

_LADDER = np.append(np.pi / 3 * 2.0 ** np.arange(-8, 64), [1e24, 1e30])  # Times at which limits are sought.
_REACHED = 1e-6  # Of a slope's size: how near its limit it is when the final equations take over.
_MOST_PERIODS = 1e12  # Beyond these, a time has no phase left.
_JUST = 1e-9  # Just before or after an event, as a share of its time or its repeat.
_ROUNDS_COMPARED = (1, 2, 97)  # What a repeating event sets must be the same so many rounds later.
_JUMPS_ONLY = Control(adaptive=True, tolerance=1e-9, max_steps=4e6, method="dormand_prince")


@dataclass(frozen=True, eq=False, kw_only=True)
class FinalModel(ModelSpec):
    typed: ModelSpec  # With the same states.


def why_no_limit_system(model: ModelSpec) -> str | None:
    """Why the model has no final equations at any parameter values."""
    used = set(walk(_expressions(model.system)))
    for name, node in model.definitions.items():
        if node.op == "lookup" and node in used and not node.args[0].value.repeats:
            return f"the series '{name}' ends. Give it a 'repeat'"
    for label, event in zip(model.events, model.system.events):
        for name, value in event.changes:
            if name not in model.states and event.when is not None:
                return (
                    f"events.{label} sets the parameter '{name}' on a condition, so that its last value depends on the "
                    "start. Give the event a time under 'at', or put the condition in the equations with where()"
                )
            if name not in model.states and not set(model.states).isdisjoint(names_in([value])):
                return f"events.{label} sets the parameter '{name}' from a state. Set it from parameters alone"
    return None


@functools.lru_cache(maxsize=32)
def changes_for_good(model: ModelSpec) -> bool:
    """Whether the final equations may differ from those at time 0."""
    graphs = _expressions(model.system)
    timed = any(event.when is None for event in model.system.events)
    return why_no_limit_system(model) is None and (timed or split_time(graphs) != graphs)


def first_points(points: Points) -> Points:
    """The points under the equations as they stand at time 0, before any timed event."""
    if not changes_for_good(points.model):
        return points
    return Points(_frozen(points.model), {**points.parameters, LATE.name: 0.0}, points.initial)


def final_points(points: Points) -> Points:
    """The points under the final equations. Where there are none, the period is NaN."""
    model = points.model
    if why_no_limit_system(model):
        return Points(model, {**points.parameters, ONSET: NEVER}, points.initial)
    if not changes_for_good(model) and not any(event.once for event in model.system.events):
        return points
    final, count = _final(model), len(points)
    with np.errstate(all="ignore"):
        last_event = _last_event(model.system.events, points.parameters, count)
        jumped = _after_jumps(points, last_event, endless=False)
        parameters = {**final.parameters, **points.parameters}
        parameters |= {
            f"@final {name}": row for name, row in zip(model.system.set_by_events, jumped[len(model.states) :])
        }
        values, repeats = _values_in_rounds(points, last_event)
        parameters |= values
        parameters[LATE.name], onset = _limits(final, points.initial, parameters)
    initial = jumped[: len(model.states)]
    initial = np.where(
        (np.isfinite(initial) & ((initial >= 0) | (not model.infection))).all(axis=0), initial, points.initial
    )
    period = Points(final, parameters, initial).period
    onset = np.maximum(onset, last_event)
    with np.errstate(all="ignore"):
        onset = np.where(period > 0, np.ceil(onset / period) * period, onset)
    sound = repeats & np.isfinite(onset) & ~(onset > _MOST_PERIODS * np.where(period > 0, period, np.inf))
    return Points(final, parameters | {ONSET: np.where(sound, onset, NEVER)}, initial)


def spent_name(label: str) -> str:
    """A hidden parameter that is 1 for a member in which this event has had its one turn."""
    return f"@spent {label}"


def _expressions(system: System) -> list[Node]:
    return [*system.rhs, *system.conditions, *(value for event in system.events for _, value in event.changes)]


def _is_endless(event: Event) -> bool:
    return event.every is not None and event.until is None


def _rounds(model: ModelSpec) -> Iterator[tuple[str, str, Node, Node]]:
    """For each time of each endless event that sets a parameter: that, a name for its new value, the time, `every`."""
    for label, event in zip(model.events, model.system.events):
        for name, _ in event.changes if _is_endless(event) else ():
            if name not in model.states and event.every:
                yield from (
                    (name, f"@after {label} {index} {name}", at, event.every) for index, at in enumerate(event.at)
                )


def _settings(model: ModelSpec) -> dict[str, Node]:
    """What stands in the end for each parameter that events set: its last value, or the latest of those that recur."""
    found, latest = {name: symbol(f"@final {name}") for name in model.system.set_by_events}, dict[str, Node]()
    for name, value, at, every in _rounds(model):
        since = (TIME - at) - every * apply("floor", (TIME - at) / every)
        found[name] = apply(
            "where", apply("lt", since, latest[name]) if name in latest else ONE, symbol(value), found[name]
        )
        latest[name] = apply("min", since, latest[name]) if name in latest else since
    return found


def _rewritten(
    model: ModelSpec, change: Callable[[Sequence[Node]], list[Node]], events: Mapping[str, Event], hidden: Values
) -> FinalModel:
    fields = {field.name: getattr(model, field.name) for field in dataclasses.fields(ModelSpec)}
    final = FinalModel(**fields, typed=model).replaced(
        events=events,
        parameters={**model.parameters, **hidden},
        quantities={name: Quantity(low=0) for name in hidden} | dict(model.quantities),
    )
    return final.map_expressions(change)


@functools.lru_cache(maxsize=32)
def _frozen(model: ModelSpec) -> FinalModel:
    events = {label: event for label, event in zip(model.events, model.system.events) if event.when is not None}
    return _rewritten(model, split_time, events, {LATE.name: 0.0})


@functools.lru_cache(maxsize=32)
def _final(model: ModelSpec) -> FinalModel:
    settings, events = _settings(model), {}
    hidden = {LATE.name: float(_LADDER[-1])} | {f"@final {name}": model.parameters[name] for name in settings}
    hidden |= {value: model.parameters[name] for name, value, _, _ in _rounds(model)}
    for label, event in zip(model.events, model.system.events):
        changes = tuple((name, value) for name, value in event.changes if name in model.states)
        if event.when is not None and event.once:
            hidden[spent_name(label)] = 0.0
            events[label] = dataclasses.replace(event, when=event.when * (ONE - symbol(spent_name(label))))
        elif event.when is not None:
            events[label] = event
        elif _is_endless(event) and (every := event.every):
            before = dict(zip(settings, substitute(list(settings.values()), {TIME.name: TIME - every * _JUST})))
            changes = tuple((name, substitute([value], before)[0]) for name, value in changes)
            at = tuple(time - every * apply("floor", time / every + _JUST) for time in event.at)
            events[label] = Event(changes, at, every)

    def change(roots: Sequence[Node]) -> list[Node]:
        return split_time(substitute(roots, settings))

    return _rewritten(model, change, events, hidden)


def _last_event(events: Sequence[Event], parameters: Values, count: int) -> Array:
    """A time after which the events are the final ones; 0 if they always are."""
    last = np.zeros(count)
    for event in events:
        for at in Formula(event.at)(parameters, count):
            if _is_endless(event) and event.every:
                every = Formula([event.every])(parameters, count)[0]
                sets_parameters = any(name in parameters for name, _ in event.changes)
                last = np.fmax(
                    last, np.where((at < every * (1 - _JUST)) & (not sets_parameters), 0, at * (1 + _JUST) + _JUST)
                )
            else:
                end = np.fmax(at, Formula([event.until or ZERO])(parameters, count)[0])
                last = np.fmax(last, np.where(np.isfinite(at), end * (1 + _JUST) + _JUST, 0))
    return last


def _after_jumps(points: Points, span: Array, *, endless: bool) -> Array:
    """The states and then the parameters that events set, if nothing but timed events acted up to `span`."""
    system = points.model.system.with_parameter_states
    events = tuple(event for event in system.events if event.when is None and (endless or not _is_endless(event)))
    start = system.padded(points.initial, points.parameters)
    if not events:
        return start
    stepper = integrator(System(system.states, (ZERO,) * len(start), events=events), _JUMPS_ONLY)
    batch = stepper.prepare(start, points.parameters, span, span, _JUMPS_ONLY)
    stepper.advance(batch)
    return np.where(batch["t"] == span, batch["state"], np.nan)


def _values_in_rounds(points: Points, last_event: Array) -> tuple[dict[str, Array], Array]:
    """What the parameters are after each endless event that sets them, and where that is the same in every round."""
    values, repeats = {}, np.ones(len(points), bool)
    places = points.model.system.with_parameter_states.states
    for name, value, *timing in _rounds(points.model):
        at, every = Formula(timing)(points.parameters, len(points))
        first = at + every * (np.ceil((last_event - at) / every) + _JUST * _ROUNDS_COMPARED[-1])
        seen = [
            _after_jumps(points, first + every * lag, endless=True)[places.index(name)]
            for lag in (0, *_ROUNDS_COMPARED)
        ]
        values[value] = np.nan_to_num(seen[0], posinf=0, neginf=0)
        repeats &= np.isclose(seen, seen[0], rtol=_JUST, atol=0).all(axis=0)
    return values, repeats


def _limits(final: FinalModel, initial: Array, parameters: Values) -> tuple[Array | float, Array]:
    """For each point: a value for LATE, and the time from which the typed equations agree with the final ones."""
    system, count = final.system, initial.shape[1]
    graphs = _expressions(system)
    if LATE not in walk(graphs):
        return float(_LADDER[-1]), np.zeros(count)
    columns = {name: np.reshape(value, (-1, 1)) for name, value in parameters.items()}
    y, shape = generic_state(system, initial)[:, :, None], (count, len(_LADDER))
    typed = substitute(final.typed.system.rhs, _settings(final.typed))
    actual = Formula(typed)(system.bind(y, columns, _LADDER), shape)
    signs = np.sign(Formula(late_markers(graphs, system.symbols))(columns | {LATE.name: _LADDER}, shape))

    # Where an exponential overflows into NaN, as in exp(t) / (1 + exp(t)), the limit is read off well before.
    finite = np.asarray(np.isfinite(actual).all(axis=0))
    top = np.where(finite[:, -1], len(_LADDER) - 1, np.maximum(finite.cumsum(axis=1).argmax(axis=1) - 1, 1))
    limit = Formula(system.rhs)(system.bind(y, columns | {LATE.name: _LADDER[top, None]}, _LADDER), shape)
    rungs, points = np.arange(len(_LADDER)), np.arange(count)
    size = np.nan_to_num(np.maximum(abs(limit), abs(actual[..., :1])), posinf=0).max(axis=2, keepdims=True)
    early = ~(abs(actual - limit) <= _REACHED * size).all(axis=0)
    for row in signs:  # Those that underflow or overflow have had their say.
        last = row[points, (np.nan_to_num(row) != 0).cumsum(axis=1).argmax(axis=1)]
        early |= row == -last[:, None]
    last_early = np.where(early & (rungs < top[:, None]), rungs, -1).max(axis=1)
    onset = np.where(last_early < 0, 0.0, _LADDER[last_early + 1])
    return _LADDER[top], np.where(last_early < top - 1, onset, np.nan)
