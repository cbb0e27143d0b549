"""The groups of states that can die out and come back together: strains of infection, and whole populations.

They are read off the right-hand side at a few fixed states, which sees through any way of writing the equations.
The stepper keeps each group's digits however small it gets (see `symbolic.scaling`).
"""

from __future__ import annotations

import functools
from dataclasses import dataclass, field

import numpy as np

from dengue_fast._model.spec import ModelSpec
from dengue_kernels.arrays import Array
from dengue_kernels.scramble import uniform
from dengue_kernels.symbolic.graph import TIME, ZERO, Formula, dependents, names_in, substitute, walk
from dengue_kernels.symbolic.names import is_hidden
from dengue_kernels.symbolic.scaling import Scales
from dengue_kernels.symbolic.system import Values

# States are tried from their size down so many decades, at times up to this and as many decades later.
_PROBES, _DECADES, _TIMES = 12, 4, 400
_SCATTER = 30.0  # Whether a state can multiply is tried with parameters up to so many times their values, or less.
_TRACE, _INFLOW = 1e-100, 1e-70  # What stands for an absent state, since 0 may divide; and a rate that is none of its.
_STAND_IN = 0.01  # For a parameter that is 0 in the model, but that a sweep may set.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Strains:
    scales: Scales
    exposed: Array  # A mask of states that are in no group, and yet may grow from next to nothing.
    positive: bool  # Whether states that start at 0 or above stay there.


@dataclass(frozen=True)
class _Key:
    """Equal for equal models, although each run reads its own."""

    form: tuple[object, ...]
    model: ModelSpec = field(compare=False)


def strains(model: ModelSpec) -> Strains:
    tables = (model.parameters, model.quantities, model.initial, model.infection)
    return _strains(_Key((model.system, *(tuple(table.items()) for table in tables)), model))


@functools.lru_cache(maxsize=32)
def _strains(key: _Key) -> Strains:
    model = key.model
    own = _Flows(model, model.parameters)
    general = _Flows(model, {name: value or _STAND_IN for name, value in model.parameters.items()})
    infected, n = model.infected, len(model.states)
    lasting = own.lasting(~infected)
    found: list[Array] = []
    for candidates, present in ((infected, ~infected), (~infected & ~lasting, lasting)):
        for group in general.groups(candidates, present):
            # What only a parameter that is 0 ties together must be able to part.
            parts = own.groups(group, present) if general.parameters != own.parameters else []
            rest = group & ~np.any(parts, axis=0)
            found += [*parts, *[rest] * bool(rest.any())] if len(parts) > 1 else [group]
    for hosts in _vanishing_divisors(model, lasting):  # Their shares matter however few they are.
        if (rest := hosts & ~infected & ~np.any([lasting, *found], axis=0)).any():
            found.append(rest)
    restocked = [_has_timed_inflow(model, group) for group in found]
    exposed = np.any([np.zeros(n, bool), *(group for group, lost in zip(found, restocked) if lost)], axis=0)
    groups = tuple(tuple(np.flatnonzero(group).tolist()) for group, lost in zip(found, restocked) if not lost)
    scales = Scales(groups, strains=sum(bool(infected[group[0]]) for group in groups))
    return Strains(scales, exposed, model.system.nonnegative or general.stays_positive())


def _vanishing_divisors(model: ModelSpec, lasting: Array) -> list[Array]:
    """The states in each divisor that is 0 with only the lasting states left, as a closed population's total is."""
    system = model.system
    of_states = dependents(system.rhs, system.symbols)
    divisors = list(
        dict.fromkeys(node.args[1] for node in walk(system.rhs) if node.op == "div" and node.args[1] in of_states)
    )
    values = Formula(divisors)(system.bind(1.0 * lasting[:, None], model.parameters), 1)[:, 0]
    return [np.isin(model.states, names_in([node])) for node, value in zip(divisors, values) if value == 0]


def _has_timed_inflow(model: ModelSpec, group: Array) -> bool:
    """A log scale cannot follow an inflow that sets in at once."""
    zeros = [
        *(name for name, value in model.parameters.items() if not value),
        *np.array(model.states)[group | model.infected],
    ]
    rates = [rate for rate, inside in zip(model.system.rhs, group) if inside]
    return TIME in walk(substitute(rates, dict.fromkeys(zeros, ZERO)))


class _Flows:
    """Masks here have a first axis of states."""

    def __init__(self, model: ModelSpec, parameters: Values) -> None:
        self._system, self.parameters, self._n = model.system, parameters, len(model.states)
        size = np.nan_to_num(abs(model.start(model.parameters, 1)[:, 0]), posinf=0)
        size = np.where(size > 0, size, size[size > 0].min(initial=np.inf) if size.any() else 1.0)
        draws = uniform(12, np.arange((self._n + 1) * _PROBES)).reshape(-1, _PROBES)
        self._y = size[:, None] * (0.5 + draws[1:]) * np.logspace(0, -_DECADES, _PROBES)
        self._t = _TIMES * draws[0] * np.where(np.arange(_PROBES) % 2, 1, np.logspace(0, _DECADES, _PROBES))
        self._catching = np.array([model.infection.get(state, ZERO) is not ZERO for state in model.states])
        factors = _SCATTER ** (2 * uniform(13, np.arange(len(parameters) * _PROBES)).reshape(-1, _PROBES) - 1)
        self._scattered = {
            name: np.minimum(value * factor, model.quantities[name].high) if not is_hidden(name) else value
            for (name, value), factor in zip(parameters.items(), factors)
        }

    def _slopes(self, levels: Array, parameters: Values | None = None) -> Array:
        """Shape (n, cases, probes), from each state's level (n, cases) as a share of its usual one."""
        y = np.maximum(levels, _TRACE)[:, :, None] * self._y[:, None]
        return np.nan_to_num(self._system.slope(y, parameters or self.parameters, self._t), posinf=0, neginf=0)

    def stays_positive(self) -> bool:
        own = np.arange(self._n)
        return bool((self._slopes(~np.eye(self._n, dtype=bool))[own, own] > -_INFLOW).all())

    def lasting(self, candidates: Array) -> Array:
        """Those that come in from outside, and all that follows from them."""
        present = np.zeros(self._n, bool)
        while (more := candidates & ~present & (abs(self._slopes(present[:, None])) > _INFLOW).any(axis=(1, 2))).any():
            present |= more
        return present

    def groups(self, candidates: Array, present: Array) -> list[Array]:
        """Among the candidates, with those `present` beside them and no others."""
        places, single = np.flatnonzero(candidates), np.eye(self._n, dtype=bool)[:, candidates]
        if not places.size:
            return []
        # In these matrices, the state of a column leads to that of a row.
        alone = self._slopes(present[:, None] | single)[places] - self._slopes(present[:, None])[places]
        produces = (abs(alone) > _INFLOW).any(axis=2) & ~np.eye(len(places), dtype=bool)
        needs, helps, multiplies = self._together(candidates, present, produces)
        reaches = produces | needs | np.eye(len(places), dtype=bool)
        for _ in range(len(places).bit_length()):
            reaches = reaches.astype(np.float32) @ reaches > 0
        parts = list(np.unique(reaches & reaches.T, axis=0))  # Those that lead to each other.
        cores = [part for part in parts if part.sum() > 1 or (multiplies | self._catching[places])[part].any()]
        others = [part for part in parts if not any(part is core for core in cores)]

        # Whatever feeds a group needs its digits too. It joins one that it can restock by itself, if there is just one.
        while feeders := [part for part in others if any((produces | helps)[core][:, part].any() for core in cores)]:
            fed = [core for core in cores if produces[core][:, feeders[0]].any()]
            if len(fed) == 1:
                fed[0] |= feeders[0]
            else:
                cores.append(feeders[0])
            others = [part for part in others if part is not feeders[0]]
        return sorted((np.asarray(single[:, core].any(axis=1)) for core in cores), key=np.argmax)

    def _together(self, candidates: Array, present: Array, produces: Array) -> tuple[Array, Array, Array]:
        """With all candidates there: whose inflow stops without which, as births without males; whose slope rises
        with which; and which can multiply by themselves."""
        places, full = np.flatnonzero(candidates), (present | candidates)[:, None]
        each_away, own = full & ~np.eye(self._n, dtype=bool)[:, candidates], np.arange(len(places))
        slopes, without = self._slopes(full)[places], self._slopes(each_away)[places]
        helps = (slopes - without > _ROUNDING * abs(slopes) + _INFLOW).any(axis=2)
        needs = np.zeros(produces.shape, bool)
        for row in np.flatnonzero((abs(without[own, own]) > _INFLOW).any(axis=1) & ~produces.any(axis=1)):
            both_away = each_away & each_away[:, row, None]
            needs[row] = (abs(self._slopes(both_away)[places[row]]) <= _INFLOW).all(axis=1)
        slopes, inflows = self._slopes(full, self._scattered)[places, 0], self._slopes(each_away, self._scattered)
        return needs, np.asarray(helps), (slopes - inflows[places, own] > _ROUNDING * abs(slopes) + _INFLOW).any(axis=1)
