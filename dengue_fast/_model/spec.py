"""A checked model, as the rest of the package sees it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dengue_fast._errors import InputError, suggest
from dengue_kernels.arrays import Array
from dengue_kernels.symbolic.graph import TIME, Formula, Node, symbol
from dengue_kernels.symbolic.system import System, Values


@dataclass(frozen=True)
class Quantity:
    """What is known about a parameter or a state, its value aside."""

    units: str = ""
    description: str = ""
    low: float = -math.inf
    high: float = math.inf

    def allows(self, values: Array | float) -> Array:
        return np.isfinite(values) & (values >= self.low) & (values <= self.high)

    def check(self, values: Array | float, where: str) -> None:
        wrong = np.atleast_1d(values)[~np.atleast_1d(self.allows(values))]
        if wrong.size:
            raise InputError(f"{where} cannot be {wrong[0]:.10g}. {self.remedy(wrong[0])}")

    def remedy(self, value: float) -> str:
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
    """Definitions are expanded in every graph here, which leaves states, parameters and TIME."""

    text: str
    origin: str  # The file or built-in name, for messages.
    name: str
    description: str
    citation: str
    time_unit: str
    quantities: Mapping[str, Quantity]  # Parameters and states.
    parameters: Mapping[str, float]
    definitions: Mapping[str, Node]
    system: System
    period: Node | None
    infection: Mapping[str, Node]  # New-infection terms, in the order of states. Empty in a general ODE.
    initial: Mapping[str, Node]  # For every state.
    disease_free: Mapping[str, Node]
    region: tuple[Group, ...]
    presets: Mapping[str, Mapping[str, Node]]

    @property
    def states(self) -> tuple[str, ...]:
        return self.system.states

    @cached_property
    def infected(self) -> Array:
        """A mask over the states."""
        return np.array([state in self.infection for state in self.states])

    @cached_property
    def names(self) -> dict[str, Node]:
        """All that an expression about this model may use."""
        return {"t": TIME, **{name: symbol(name) for name in self.quantities}, **self.definitions}

    @cached_property
    def _initial(self) -> Formula:
        return Formula([self.initial[state] for state in self.states])

    def start(self, parameters: Values, count: int) -> Array:
        """The model's own initial values, with shape (n, count)."""
        return self._initial(parameters, count)

    def changed(self, values: Mapping[str, Node]) -> ModelSpec:
        """The model with other values for parameters (numbers) and initial states (of parameters)."""
        return dataclasses.replace(
            self,
            parameters={name: values[name].value if name in values else old for name, old in self.parameters.items()},
            initial={name: values.get(name, old) for name, old in self.initial.items()},
        )

    def with_preset(self, preset: str | None, origin: str = "") -> ModelSpec:
        if preset is None:
            return self
        if preset not in self.presets:
            raise InputError(
                f"{origin or self.origin}: preset '{preset}' is not in the model {self.name}. "
                + suggest(str(preset), self.presets)
            )
        return self.changed(self.presets[preset])
