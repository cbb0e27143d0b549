"""Parameter points around the model's own, with the numerical R0 at each. Formulas are judged against these."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dengue_fast._epidemic.reproduction import reproduction
from dengue_fast._model.spec import ModelSpec
from dengue_fast._structure.points import Points
from dengue_kernels.arrays import Array
from dengue_kernels.columns import Columns
from dengue_kernels.scramble import uniform
from dengue_kernels.symbolic.graph import Formula, Node
from dengue_kernels.symbolic.names import visible
from dengue_kernels.symbolic.system import take

POINTS = 200
WIDEST = 4.0  # The factor by which a parameter may differ from its own value.
OWN = 0  # The place in a sample of the model's own point.
NEARBY = 1  # The place of a point beside it, where no free parameter is 0.
TOLERANCE = 1e-6  # Relative. A disease-free state that is found by settling is not much better.
_NUDGE = 1e-4  # A small change of a parameter, as a share of the widest change.
_JUMP = 0.1  # If a nudge moves the disease-free state by this share of its size, the state needs that very value.
_ABSENT_SHARE = 1e-16  # States below this share of the largest are absent.


@dataclass(frozen=True)
class Sample(Columns):
    """Parameter points, with the numerical R0 and the disease-free state at each."""

    model: ModelSpec
    held: tuple[str, ...]  # Parameters that are not varied, since the disease-free state is lost at other values.
    parameters: dict[str, Array]  # Each (points,).
    r0: Array  # NaN where there is none.
    averaged: Array
    state: Array  # The disease-free state, (n, points).

    @staticmethod
    def at(model: ModelSpec, held: tuple[str, ...], parameters: Mapping[str, Array], count: int) -> Sample:
        """Compute the sample at `count` points. Parameters that are defined from others follow them."""
        given = model.completed({name: value for name, value in parameters.items() if name not in model.derived})
        values = {name: np.broadcast_to(value, count).astype(float) for name, value in given.items()}
        points = Points.of(model, values, count)
        known = reproduction(points)
        r0 = np.where((points.initial >= 0).all(axis=0), known.r0, np.nan)
        return Sample(model, held, values, r0, known.averaged, known.state)

    def take(self, which: Array | slice) -> Sample:
        """Return the points that a mask or an array of indices selects."""
        return super().take(which).changed(parameters=take(self.parameters, which))

    def evaluate(self, nodes: Sequence[Node]) -> Array:
        """Return the expressions' values, with shape (nodes, points). States have their disease-free values."""
        return Formula(nodes)(self.model.system.bind(self.state, self.parameters), len(self))

    @cached_property
    def present(self) -> Array:
        """Which states are not 0 without infection, (n, points)."""
        return np.asarray(self.state > _ABSENT_SHARE * self.state.max(axis=0))

    def like(self, other: Sample) -> Array:
        """Return where R0 exists and the same populations live as at the other sample's NEARBY point."""
        return np.asarray(np.isfinite(self.r0) & (self.present == other.present[:, [NEARBY]]).all(axis=0))

    @property
    def free(self) -> list[str]:
        """The parameters that are varied."""
        return [name for name in _independent(self.model) if name not in self.held]


def sample_around(model: ModelSpec) -> Sample:
    """Return the model's own point, one beside it, and ever more distant ones at which the same populations live."""
    held, reach = _held_parameters(model), np.linspace(0, 1, POINTS) ** 0.5
    reach[NEARBY] = _NUDGE
    draws = uniform(6, np.arange(len(model.parameters) * POINTS)).reshape(-1, POINTS)
    free = set(_independent(model)).difference(held)
    values = {
        name: _moved(model, name, reach * (2 * row - 1)) if name in free else np.full(POINTS, value)
        for (name, value), row in zip(model.parameters.items(), draws)
    }
    sample = Sample.at(model, held, values, POINTS)
    return sample.take(sample.like(sample) | (np.arange(POINTS) <= NEARBY))


def _independent(model: ModelSpec) -> list[str]:
    """Return the parameters that the user named, and that follow no others."""
    return [name for name in visible(model.parameters) if name not in model.derived]


def _moved(model: ModelSpec, name: str, shift: Array) -> Array:
    """Return the parameter times WIDEST ** shift, or divided by that where its limits forbid the product.

    A parameter that is 0 is moved by a typical rate of the model.
    """
    value, about = model.parameters[name], model.quantities[name]
    if value == 0:
        rates = [abs(each) for each in model.parameters.values() if 0 < abs(each) < 1]
        step = abs(shift) * (float(np.median(rates)) if rates else 1.0)
        first, second = step, -step
    else:
        first, second = value * WIDEST**shift, value * WIDEST**-shift
    return np.select([about.allows(first), about.allows(second)], [first, second], value)


def _held_parameters(model: ModelSpec) -> tuple[str, ...]:
    """Return the parameters that cannot be varied, because a nudge of one loses or forces the disease-free state.

    Examples are the size of a forcing that is off, and a birth rate that equals the death rate.
    """
    names = _independent(model)
    count = len(names) + 1
    values = {name: _moved(model, name, _NUDGE * (np.arange(count) == place)) for place, name in enumerate(names, 1)}
    forced = Points.of(model, model.completed(values), count).forced
    alike = np.flatnonzero(forced == forced[OWN])
    nudged = Sample.at(model, (), take(values, alike), len(alike))
    own = nudged.state[:, [OWN]]
    kept = alike[np.isfinite(nudged.r0) & (abs(nudged.state - own) <= _JUMP * own.max()).all(axis=0)]
    return tuple(name for place, name in enumerate(names, 1) if place not in kept)


def agree(found: Array, expected: Array) -> Array:
    """Return where the values are equal to within TOLERANCE."""
    with np.errstate(invalid="ignore"):
        return np.asarray(abs(found - expected) <= TOLERANCE * abs(expected))
