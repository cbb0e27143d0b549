"""An R0 for each label of an index whose infections do not pass into each other, as serotypes do not."""

import dataclasses
import functools

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dengue_fast._epidemic.next_generation import linearisation, spectral_radius
from dengue_fast._epidemic.periodic import Season
from dengue_fast._epidemic.reproduction import Reproduction
from dengue_fast._language.indices import Index, bare_name
from dengue_fast._model.spec import ModelSpec
from dengue_kernels.arrays import Array
from dengue_kernels.symbolic.graph import ZERO, substitute
from dengue_kernels.symbolic.system import take


@dataclasses.dataclass(frozen=True)
class StrainIndex:
    """An index with one strain for each of its labels."""

    index: Index
    states: list[list[str]]  # The infected states of each of its labels.


@functools.lru_cache(maxsize=32)
def strain_index(model: ModelSpec) -> StrainIndex | None:
    """Return the index that tells the strains apart, if there are several and one does."""
    if not model.infection or any(bare_name(state) == state for state in model.infection):
        return None
    strains = _unconnected(model)
    for index in model.notation.indices.values():
        if len(index) == len(strains) > 1:
            shared = [set.intersection(*(_positions(model, state, index) for state in states)) for states in strains]
            if sorted(map(sorted, shared)) == [[position] for position in range(len(index))]:
                return StrainIndex(index, [strains[at] for at in np.argsort(list(map(min, shared)))])
    return None


def _unconnected(model: ModelSpec) -> list[list[str]]:
    """Split the infected states into groups that do not act on each other while infection is rare."""
    slopes = {at: slope for at, slope in model.system.sparse_jacobian.items() if model.infected[list(at)].all()}
    when_rare = substitute(list(slopes.values()), dict.fromkeys(model.infection, ZERO))
    links = np.array([at for at, slope in zip(slopes, when_rare) if slope is not ZERO], int).reshape(-1, 2)
    size = len(model.states)
    _, group = connected_components(coo_array((np.ones(len(links)), tuple(links.T)), (size, size)), directed=False)
    return [[model.states[at] for at in np.flatnonzero(group == each)] for each in np.unique(group[model.infected])]


def _positions(model: ModelSpec, element: str, index: Index) -> set[int]:
    """Return the element's subscripts along this index, counting from 0."""
    indexed = model.notation.indexed[bare_name(element)]
    places = np.unravel_index(indexed.places[element], indexed.shape)
    return {int(place) for place, own in zip(places, indexed.indices) if own is index}


@functools.lru_cache(maxsize=32)
def _alone(model: ModelSpec, strain: tuple[str, ...]) -> ModelSpec:
    """Return the model of one strain alone, in which the infected states of all other strains are 0 and left out."""
    absent = {state: ZERO for state in model.infection if state not in strain}
    model = model.map_expressions(lambda nodes: substitute(nodes, absent))
    rates = {state: rate for state, rate in zip(model.states, model.system.rhs) if state not in absent}
    events = {
        name: dataclasses.replace(event, changes=tuple(change for change in event.changes if change[0] not in absent))
        for name, event in model.events.items()
    }
    return model.replaced(
        system=dataclasses.replace(model.system, states=tuple(rates), rhs=tuple(rates.values())),
        infection={state: term for state, term in model.infection.items() if state in strain},
        events=events,
    )


@np.errstate(all="ignore")
def r0_by_strain(strains: StrainIndex, known: Reproduction) -> Array:
    """Return shape (labels, points). The greatest at each point is R0, and all are NaN where that is."""
    model, parameters = known.points.model, known.points.parameters
    found = np.full((len(strains.states), len(known.r0)), np.nan)
    at = np.flatnonzero(known.periodic & ~np.isnan(known.r0))
    span = np.fmax(known.points.period, known.disease_free.period)[at]
    for r0, states in zip(found, strains.states):
        alone = _alone(model, tuple(states))
        linear, y = linearisation(alone), known.disease_free.state[np.isin(model.states, alone.states)]
        rates = linear.rates(y, parameters)
        season = Season(linear, y[~alone.infected][:, at], take(parameters, at), span)
        if at.size:
            rates[..., at] = season.averaged(rates[..., at])
        r0[:] = np.where(np.isnan(known.r0), np.nan, spectral_radius(linear, *rates))
        r0[at] = season.threshold(r0[at])
    return found
