"""The final equations, or limit system: what is left once every control has started or ended for the last time.

R0, equilibria and verdicts are those of the final equations. They are a model of their own, with hidden parameters.
A member reaches them through a *lead-in*, in which it follows the equations as typed.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dengue_fast._long_term.late_events import aftermath, final_events, final_settings
from dengue_fast._long_term.late_times import LATE, late_markers, split_time
from dengue_fast._model.spec import ModelSpec, Quantity
from dengue_fast._structure.points import NEVER, ONSET, Points
from dengue_fast._structure.sampling import generic_state
from dengue_fast._structure.switch_times import acting_expressions
from dengue_kernels.arrays import Array
from dengue_kernels.symbolic.events import Event
from dengue_kernels.symbolic.graph import Formula, Node, names_in, substitute, walk
from dengue_kernels.symbolic.system import Values

_LATE_TIMES = np.append(np.pi / 3 * 2.0 ** np.arange(-8, 64), [1e24, 1e30])  # At which limits are sought.
_LIMIT_REACHED = 1e-6  # Of a slope's size: how near its limit it is when the final equations take over.
_MOST_PERIODS = 1e12  # Beyond these, a time has no phase left.


@dataclass(frozen=True, eq=False, kw_only=True)
class FinalModel(ModelSpec):
    """A model in which each t that does not repeat is the parameter LATE."""

    typed: ModelSpec  # The model that it was made from, which has the same states.


def why_no_limit_system(model: ModelSpec) -> str | None:
    """Return why the model has no final equations at any parameter values, or None if it may have some."""
    used = set(walk(acting_expressions(model.system)))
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
    """Return whether the final equations may differ from those at time 0."""
    graphs = acting_expressions(model.system)
    has_timed_events = any(event.when is None for event in model.system.events)
    return why_no_limit_system(model) is None and (has_timed_events or split_time(graphs) != graphs)


def first_points(points: Points) -> Points:
    """Return the points under the equations as they stand at time 0, before any event at that time or later."""
    if not changes_for_good(points.model):
        return points
    parameters = points.model.system.parameters_at_start(points.initial, points.parameters)
    return Points(_first_model(points.model), {**parameters, LATE.name: 0.0}, points.initial)


@np.errstate(all="ignore")
def final_points(points: Points) -> Points:
    """Return the points under the final equations. Where there are none, the onset is NEVER and the period is NaN."""
    model = points.model
    if why_no_limit_system(model):
        return Points(model, {**points.parameters, ONSET: NEVER}, points.initial)
    if not changes_for_good(model) and not any(event.once for event in model.system.events):
        return points
    final, after = _final_model(model), aftermath(points)
    parameters = {**final.parameters, **points.parameters, **after.hidden}
    parameters[LATE.name], onset = _limit_and_onset(final, points.initial, parameters)
    is_allowed = np.isfinite(after.states) & ((after.states >= 0) | (not model.infection))
    initial = np.where(is_allowed.all(axis=0), after.states, points.initial)

    # Under forcing, the final equations take over at the start of a period.
    period, onset = Points(final, parameters, initial).period, np.maximum(onset, after.time)
    onset = np.where(period > 0, np.ceil(onset / period) * period, onset)
    exists = after.repeats & np.isfinite(onset) & ~((period > 0) & (onset > _MOST_PERIODS * period))
    return Points(final, parameters | {ONSET: np.where(exists, onset, NEVER)}, initial)


@functools.lru_cache(maxsize=32)
def _first_model(model: ModelSpec) -> FinalModel:
    """Return the model that keeps its rates of time 0, but for what repeats, and that has no timed events."""
    events = {label: event for label, event in zip(model.events, model.system.events) if event.when is not None}
    return _rewritten(model, split_time, events, {LATE.name: 0.0})


@functools.lru_cache(maxsize=32)
def _final_model(model: ModelSpec) -> FinalModel:
    """Build the model with the last settings of its events in place, and with what does not repeat at a late time."""
    settings, (events, hidden) = final_settings(model), final_events(model)

    def change(roots: Sequence[Node]) -> list[Node]:
        return split_time(substitute(roots, settings))

    return _rewritten(model, change, events, {LATE.name: float(_LATE_TIMES[-1]), **hidden})


def _rewritten(
    model: ModelSpec, change: Callable[[Sequence[Node]], list[Node]], events: Mapping[str, Event], hidden: Values
) -> FinalModel:
    """Return the model with these events and further parameters, and with `change` applied to its expressions."""
    fields = {field.name: getattr(model, field.name) for field in dataclasses.fields(ModelSpec)}
    final = FinalModel(**fields, typed=model).replaced(
        events=events,
        parameters={**model.parameters, **hidden},
        quantities={name: Quantity(low=0) for name in hidden} | dict(model.quantities),
    )
    return final.map_expressions(change)


def _limit_and_onset(final: FinalModel, initial: Array, parameters: Values) -> tuple[Array | float, Array]:
    """Return for each point a value for LATE, and the time from which the typed equations agree with the final ones.

    The two are compared at one state, at each of the _LATE_TIMES. The onset is NaN if they never come to agree.
    """
    system, count = final.system, initial.shape[1]
    graphs = acting_expressions(system)
    if LATE not in walk(graphs):
        return float(_LATE_TIMES[-1]), np.zeros(count)
    columns = {name: np.reshape(value, (-1, 1)) for name, value in parameters.items()}
    y, shape = generic_state(system, initial)[:, :, None], (count, len(_LATE_TIMES))
    typed = substitute(final.typed.system.rhs, final_settings(final.typed))
    actual = Formula(typed)(system.bind(y, columns, _LATE_TIMES), shape)  # (n, points, times)

    # Where an exponential overflows into NaN, as in exp(t) / (1 + exp(t)), the limit is read off well before.
    finite = np.asarray(np.isfinite(actual).all(axis=0))
    latest = np.where(finite[:, -1], len(_LATE_TIMES) - 1, np.maximum(_last_true(finite) - 1, 1))
    limit = Formula(system.rhs)(system.bind(y, columns | {LATE.name: _LATE_TIMES[latest, None]}, _LATE_TIMES), shape)
    size = np.nan_to_num(np.maximum(abs(limit), abs(actual[..., :1])), posinf=0).max(axis=2, keepdims=True)
    too_early = ~(abs(actual - limit) <= _LIMIT_REACHED * size).all(axis=0)

    # A brief pulse may fall between two of the times. It is still to come while a marker lacks its last sign.
    markers = Formula(late_markers(graphs, system.symbols))(columns | {LATE.name: _LATE_TIMES}, shape)
    for signs in np.sign(markers):
        last_sign = signs[np.arange(count), _last_true(np.nan_to_num(signs) != 0)]  # Before it underflows or overflows.
        too_early |= signs == -last_sign[:, None]
    places = np.arange(len(_LATE_TIMES))
    last_too_early = np.where(too_early & (places < latest[:, None]), places, -1).max(axis=1)
    onset = np.where(last_too_early < 0, 0.0, _LATE_TIMES[last_too_early + 1])
    return _LATE_TIMES[latest], np.where(last_too_early < latest - 1, onset, np.nan)


def _last_true(mask: Array) -> Array:
    """Return the place of the last true entry in each row, or 0 if there is none."""
    return np.asarray(mask.cumsum(axis=1).argmax(axis=1))
