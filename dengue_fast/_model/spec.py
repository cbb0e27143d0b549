"""A checked model, as the rest of the package sees it."""

from __future__ import annotations

import dataclasses
import datetime
import graphlib
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np

from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._language.parser import expression
from dengue_fast._language.printing import printed
from dengue_fast._language.syntax import NO_NOTATION, Notation
from dengue_fast._model.clock import epoch_seconds
from dengue_fast._model.keys import SeriesKeys
from dengue_kernels.arrays import Array
from dengue_kernels.symbolic.events import Event
from dengue_kernels.symbolic.graph import TIME, Formula, Node, names_in, number, substitute, symbol
from dengue_kernels.symbolic.system import System, Values

START = symbol("@start")  # The start date, in seconds since 1970, in the times of events that are given as dates.
_LONGEST_CYCLE_SHOWN = 20
Rewriter: TypeAlias = Callable[[Sequence[Node]], list[Node]]  # Returns a new expression for each that it is given.


@dataclass(frozen=True)
class Quantity:
    """What is known about a parameter or a state, its value aside."""

    units: str = ""
    description: str = ""
    low: float = -math.inf
    high: float = math.inf

    def allows(self, values: Array | float) -> Array:
        """Return where the values are finite and within the limits."""
        return np.isfinite(values) & (values >= self.low) & (values <= self.high)

    def check(self, values: Array | float, where: str) -> None:
        """Refuse the first value that is not allowed. `where` starts the message."""
        wrong = np.atleast_1d(values)[~np.atleast_1d(self.allows(values))]
        if wrong.size:
            raise InputError(f"{where} cannot be {wrong[0]:.10g}. {self.remedy(wrong[0])}")

    def remedy(self, value: float) -> str:
        """Return the sentence that tells a user what to give in place of this value."""
        if not math.isfinite(value):
            return "Give a finite number."
        if value > self.high:
            return f"Give at most {self.high:g}, or raise its 'max' in the model."
        if self.low == 0:
            return "It may not be negative: give 0 or more."
        return f"Give at least {self.low:g}, or lower its 'min' in the model."


@dataclass(frozen=True)
class Group:
    """States of the feasible region that are non-negative and sum to `bound`, or to at most that."""

    states: tuple[str, ...]
    bound: Node
    exact: bool


@dataclass(frozen=True, eq=False)
class ModelSpec:
    """A model that has been read and checked. It is never changed: its methods return copies.

    Definitions are expanded in every graph here, which leaves only states, parameters and TIME. A series is a bare name
    until `forcing.with_series` gives it data. From then on it is a definition.
    """

    text: str
    origin: str  # The file or built-in name, for messages.
    folder: Path  # Where the files that it names are.
    name: str
    description: str
    citation: str
    time_unit: str
    start_date: datetime.datetime | None
    quantities: Mapping[str, Quantity]  # Of the parameters and states.
    parameters: Mapping[str, float]  # The default values.
    derived: Mapping[str, Node]  # Parameters that follow others, each after those that it uses.
    series: Mapping[str, SeriesKeys]  # Those that still lack their data.
    definitions: Mapping[str, Node]
    system: System  # The equations.
    events: Mapping[str, Event]  # As typed. Those in `system` also change the parameters that follow.
    period: Node | None  # The time after which the equations repeat, if the file gives one.
    wraps: Mapping[str, Node]  # For each state that is an angle, the length of a full turn.
    infection: Mapping[str, Node]  # New-infection terms, in the order of states. Empty in a general ODE.
    found_infection: Mapping[str, Node]  # The same with definitions as names, if they were derived from `infected`.
    infection_notes: tuple[str, ...]  # Remarks on that derivation, where it was a matter of choice.
    initial: Mapping[str, Node]  # For every state.
    disease_free: Mapping[str, Node]  # Only for the states for which the file gives a value.
    region: tuple[Group, ...]
    presets: Mapping[str, Mapping[str, Node]]
    warnings: tuple[str, ...]  # Likely slips in the file, for whatever runs it to pass on.
    about_series: Mapping[str, Quantity] = dataclasses.field(default_factory=dict)  # Those that have their data.
    # Its indices and its own functions. All other fields know only elements, under names such as `x[1]`.
    notation: Notation = NO_NOTATION

    def about(self, name: str) -> Quantity:
        """Return the units and description of any name. Those of a plain definition are empty."""
        name = next(iter(self.elements(name)), name)
        return self.quantities.get(name) or self.about_series.get(name, Quantity())

    def elements(self, name: str) -> list[str]:
        """Return the elements that the bare name of a vector or a matrix stands for. Any other name is its own."""
        return self._elements.get(name, [name])

    def is_parameter(self, name: str) -> bool:
        """Return whether it is a parameter, or the bare name of a vector or a matrix of them."""
        return name in self.parameters or any(element in self.parameters for element in self.elements(name))

    @cached_property
    def _elements(self) -> dict[str, list[str]]:
        return {name: indexed.elements(self.names) for name, indexed in self.notation.indexed.items()}

    def parse(self, value: object, where: str) -> Node:
        """Return the graph for a number, or for an expression about this model. `where` starts each message."""
        return expression(value, self.names, where, notation=self.notation)

    @property
    def states(self) -> tuple[str, ...]:
        return self.system.states

    @cached_property
    def derived_infection(self) -> dict[str, str]:
        """The new-infection terms as text, if they were derived. Long sums take a while to print."""
        return {state: printed(term) for state, term in self.found_infection.items()}

    @cached_property
    def infected(self) -> Array:
        """A mask that is true for the infected states."""
        return np.array([state in self.infection for state in self.states])

    @cached_property
    def names(self) -> dict[str, Node]:
        """The graph for each name that an expression about this model may use."""
        return {"t": TIME, **{name: symbol(name) for name in (*self.quantities, *self.series)}, **self.definitions}

    @cached_property
    def _initial(self) -> Formula:
        return Formula([self.initial[state] for state in self.states])

    def start(self, parameters: Values, count: int) -> Array:
        """Return the model's own initial values for `count` members, with shape (n, count)."""
        return self._initial(parameters, count)

    def completed(self, given: Values, others: Values | None = None) -> dict[str, Any]:
        """Return all parameters: those `given`, those that follow from them, and the rest as in `others` or the model.

        A parameter that follows others is NaN where it leaves its range.
        """
        values, moved = {**(self.parameters if others is None else others), **given}, set(given)
        for name, rule in self.derived.items():
            if name not in given and not moved.isdisjoint(names_in([rule])):
                value = Formula([rule]).each(values)[0]
                value = np.where(self.quantities[name].allows(value), value, np.nan)
                values[name] = value[()]  # A single value becomes a number again.
                moved.add(name)
        return values

    def changed(self, values: Mapping[str, Node]) -> ModelSpec:
        """Return the model with other parameters and initial states, each a number or an expression of parameters."""
        given = {name: node for name, node in values.items() if name in self.parameters}
        rules = {name: node for name, node in {**self.derived, **given}.items() if node.op != "number"}
        derived = {name: rules[name] for name in in_order(rules, f"{self.origin}: [parameters]")}
        parameters = {name: given[name].value if name in given else old for name, old in self.parameters.items()}
        for name, rule in derived.items():
            parameters[name] = float(Formula([rule]).each(parameters)[0])
        initial = {name: values.get(name, old) for name, old in self.initial.items()}
        return self.replaced(parameters=parameters, derived=derived, initial=initial)

    def holding(self, names: Collection[str]) -> ModelSpec:
        """Return the model in which these parameters are set from outside, and so no longer follow others."""
        derived = {name: rule for name, rule in self.derived.items() if name not in names}
        return self if len(derived) == len(self.derived) else self.replaced(derived=derived)

    def replaced(self, **fields: Any) -> Self:
        """Return a copy with other fields, and bring the events of its system up to date with them."""
        model = dataclasses.replace(self, **fields)
        events = tuple(map(model._resolved_event, model.events.values()))
        if events == model.system.events:
            return model
        return dataclasses.replace(model, system=dataclasses.replace(model.system, events=events))

    def map_expressions(self, change: Rewriter, at_start: Rewriter = list) -> Self:
        """Return the model with its expressions rewritten.

        `change` rewrites those that are evaluated as time goes on: the equations, definitions, new-infection terms and
        events. `at_start` rewrites those that are evaluated once: the initial and disease-free values, and the bounds
        of the region.
        """

        def each(table: Mapping[str, Node], rewriter: Rewriter) -> dict[str, Node]:
            return dict(zip(table, rewriter(list(table.values()))))

        bounds = at_start([group.bound for group in self.region])
        return self.replaced(
            system=dataclasses.replace(self.system, rhs=tuple(change(self.system.rhs))),
            definitions=each(self.definitions, change),
            infection=each(self.infection, change),
            events={label: event.mapped(lambda node: change([node])[0]) for label, event in self.events.items()},
            initial=each(self.initial, at_start),
            disease_free=each(self.disease_free, at_start),
            region=tuple(dataclasses.replace(group, bound=bound) for group, bound in zip(self.region, bounds)),
        )

    def _resolved_event(self, event: Event) -> Event:
        """Return the event as the stepper needs it.

        Its dates become times, and it also sets the parameters that follow those it changes.
        """
        changes = dict(event.changes)
        for name, rule in self.derived.items():
            if name not in changes and not changes.keys().isdisjoint(names_in([rule])):
                (changes[name],) = substitute([rule], changes)
        start = {START.name: number(epoch_seconds(self.start_date))} if self.start_date else {}
        event = dataclasses.replace(event, changes=tuple(changes.items()))
        return event.mapped(lambda node: substitute([node], start)[0])

    def with_preset(self, preset: str | None, origin: str = "") -> ModelSpec:
        """Return the model with a preset's values, or itself for None. `origin` names who asked, for the message."""
        if preset is None:
            return self
        if not isinstance(preset, str):
            raise InputError(
                f"{origin or self.origin}: preset cannot be {shown(preset)}. Give a preset's name, and give values "
                "by keyword: as parameters={...}, or in parameter_array and initial_array as name=value."
            )
        if preset not in self.presets:
            raise InputError(
                f"{origin or self.origin}: preset '{preset}' is not in the model {self.name}. "
                + suggest(preset, self.presets)
            )
        if preset not in self._with_presets:
            self._with_presets[preset] = self.changed(self.presets[preset])
        return self._with_presets[preset]

    @cached_property
    def _with_presets(self) -> dict[str, ModelSpec]:
        """The models made by `with_preset`. Each is made once, since analyses are cached by a model's identity."""
        return {}


def in_order(expressions: Mapping[str, Node], where: str) -> list[str]:
    """Return the names, each after those that its expression uses. `where` starts the message if they form a cycle."""
    uses = {
        name: [] if node.op == "number" else [used for used in names_in([node]) if used in expressions]
        for name, node in expressions.items()
    }
    if not any(uses.values()):
        return list(uses)
    try:
        return list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        cycle = list(reversed(error.args[1]))
        circle = " -> ".join(cycle[:_LONGEST_CYCLE_SHOWN])
        raise InputError(f"{where} is circular: {circle}. Write one of them without the others.") from None
