"""A model at many parameter points."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dengue_fast._model.spec import ModelSpec
from dengue_fast._model.totals import Totals, conserved
from dengue_kernels.arrays import Array
from dengue_kernels.scramble import uniform
from dengue_kernels.symbolic.graph import TIME, ZERO, Formula, names_in, substitute, walk
from dengue_kernels.symbolic.system import Values, take


@dataclass(frozen=True)
class Points:
    model: ModelSpec
    parameters: Values
    initial: Array  # (n, points). It sets the scale, the conserved totals and the disease-free state.

    @staticmethod
    def of(model: ModelSpec, parameters: Values, count: int) -> Points:
        return Points(model, parameters, model.start(parameters, count))

    def __len__(self) -> int:
        return self.initial.shape[1]

    def take(self, which: Array) -> Points:
        return Points(self.model, take(self.parameters, which), self.initial[:, which])

    @cached_property
    def valid(self) -> Array:
        finite = np.asarray(np.isfinite(self.initial).all(axis=0))
        for value in self.parameters.values():
            finite &= np.isfinite(value)
        return finite

    @cached_property
    def totals(self) -> Totals:
        """Those that are conserved at each point."""
        return conserved(self.model, self.parameters, self.initial, self.valid)

    @cached_property
    def forced(self) -> Array:
        """Where the equations hold t, once the parameters that are 0 are taken out."""
        return self.uses_time(())

    def uses_time(self, zeroed: Iterable[str]) -> Array:
        """As `forced`, with the named states taken out too."""
        system = self.model.system
        if not system.uses_time or not len(self):
            return np.zeros(len(self), bool)
        names = [name for name in names_in(system.rhs) if np.any(self.parameters.get(name, 1) == 0)]
        zeros = np.array([np.broadcast_to(self.parameters[name] == 0, len(self)) for name in names])
        zeros = zeros.reshape(len(names), len(self)).astype(bool)
        found, open_ = np.zeros(len(self), bool), np.ones(len(self), bool)
        while open_.any():
            pattern = zeros[:, open_.argmax()]
            alike = (pattern == zeros.T).all(axis=1)
            gone = dict.fromkeys([*zeroed, *itertools.compress(names, pattern)], ZERO)
            found[alike], open_[alike] = TIME in walk(substitute(system.rhs, gone)), False
        return found

    @cached_property
    def period(self) -> Array:
        """Of the forcing: 0 without any, and NaN where the equations do not repeat after the model's `period`."""
        period = np.where(self.forced, np.nan, 0.0)
        if self.model.period is not None and self.forced.any():
            stated = Formula([self.model.period])(self.parameters, len(self))[0]
            repeats = np.isfinite(stated) & (stated > 0)
            shares = uniform(4, np.arange(len(self.initial)))[:, None]
            y = abs(self.initial) + shares * np.maximum(abs(self.initial).max(axis=0), 1e-3)
            with np.errstate(invalid="ignore"):
                slopes = [
                    [self.model.system.slope(y, self.parameters, (phase + lag) * stated) for lag in (0, 1, 40)]
                    for phase in uniform(5, np.arange(5))
                ]
                size = abs(np.array(slopes)).max(axis=(0, 1))
                for now, soon, late in slopes:
                    repeats &= ~((abs(soon - now) > 1e-5 * size) | (abs(late - now) > 1e-3 * size)).any(axis=0)
            period[self.forced & repeats] = stated[self.forced & repeats]
        return period
