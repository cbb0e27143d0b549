"""Cut a model down to the states that are alive without infection.

Those are far fewer than all, and they seldom all mix. So the disease-free state of a large model is quick to find.
"""

import dataclasses
import functools
from collections.abc import Iterator

import numpy as np

from dengue_fast._long_term.counters import without_names
from dengue_fast._model.spec import ModelSpec
from dengue_fast._structure.points import Points
from dengue_kernels.arrays import Array
from dengue_kernels.symbolic.graph import ZERO, names_in, substitute
from dengue_kernels.symbolic.names import is_hidden
from dengue_kernels.symbolic.system import take


def cut_down(points: Points, alive: Array) -> Iterator[tuple[Array, Array, Points]]:
    """Yield the points in groups that have the same `alive` states (n, points), of which none is infected.

    Each group has its places, a mask of the states that are kept, and its points in a model of only those states.
    """
    model = points.model
    places = np.flatnonzero(points.valid & ~alive[model.infected].any(axis=0))
    patterns, pattern_of = np.unique(alive[:, places], axis=1, return_inverse=True)
    for index, pattern in enumerate(patterns.T):
        at, kept = places[pattern_of.ravel() == index], pattern.copy()
        kept[model.infected.argmax()] = True
        smaller = _with_only(model, tuple(kept))
        parameters = take({name: points.parameters[name] for name in _needed_among(points, smaller)}, at)
        yield at, kept, Points(smaller, parameters, points.initial[kept][:, at])


def _needed_among(points: Points, smaller: ModelSpec) -> list[str]:
    return [name for name in points.parameters if name in smaller.parameters or is_hidden(name)]


@functools.lru_cache(maxsize=32)
def _with_only(model: ModelSpec, kept: tuple[bool, ...]) -> ModelSpec:
    """Return the model of the `kept` states, in which all others are 0, and which has only the parameters it needs.

    One infected state must be among them, so that it is still an epidemic model. That state only decays.
    """
    gone = {state for state, is_kept in zip(model.states, kept) if not is_kept}
    (infected,) = model.infection.keys() - gone
    events = dict(zip(model.events, model.system.events))  # These also set the parameters that follow others.
    model = without_names(model.replaced(infection={infected: ZERO}, definitions={}, derived={}, events=events), gone)
    model = model.map_expressions(lambda nodes: substitute(nodes, dict.fromkeys([*gone, infected], ZERO)))

    system = model.system
    rhs = tuple(-state if state.name == infected else rate for state, rate in zip(system.symbols, system.rhs))
    others = [*model.initial.values(), *model.disease_free.values(), *model.wraps.values(), model.period or ZERO]
    others += [group.bound for group in model.region] + [node for event in system.events for node in event.expressions]
    used = {*names_in([*rhs, *others]), *system.set_by_events}
    parameters = {name: value for name, value in model.parameters.items() if name in used or is_hidden(name)}
    return model.replaced(system=dataclasses.replace(system, rhs=rhs), parameters=parameters)
