"""The exact list of equilibria, set beside the one that a numerical search has found."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dengue_fast._model.spec import ModelSpec
from dengue_fast._proofs.attempts import all_equilibria, conserved_totals
from dengue_fast._proofs.checker.limits import NotProved, require
from dengue_fast._proofs.closed_populations import with_initial_totals
from dengue_fast._proofs.plain_models import PlainModel

_SECONDS = 0.5
_SAME_STATE = 1e-5  # The relative distance, in each state, within which a listed equilibrium is an exact one.
_SAME_AS_ZERO = 1e-12  # Relative to the largest state.


class Census(NamedTuple):
    size: int  # The exact number of equilibria.
    missing: list[dict[str, float]]  # The equilibria that the list lacks.
    is_complete: bool  # The list has each equilibrium once, and nothing else.


def census(model: ModelSpec, preset: str | None, listed: Sequence[Mapping[str, float]]) -> Census | None:
    """Count the non-negative equilibria of a model that has its values set, or return None if that fails."""
    try:
        require(not model.about_series, "the model follows a series")
        plain = PlainModel(model)
        values = plain.values_of_point(preset, model.parameters)
        plain = with_initial_totals(plain, values, model)
        for group in conserved_totals(plain.exact_equations(values)):
            sums = [sum(state[name] for name in group.states) for state in listed]
            require(np.allclose(sums, float(group.bound[0]), _SAME_STATE, 0), "the list is for another population")
        found = all_equilibria(plain, values, _SECONDS)
        exact = [{name: float(value) for name, value in each.items()} for each in found]
    except (NotProved, OverflowError):
        return None
    unmatched, missing = list(listed), []
    for state in exact:
        match = next((other for other in unmatched if _is_same(state, other)), None)
        if match is None:
            missing.append(state)
        else:
            unmatched = [other for other in unmatched if other is not match]
    return Census(len(exact), missing, not missing and not unmatched)


def _is_same(exact: Mapping[str, float], listed: Mapping[str, float]) -> bool:
    values = np.array(list(exact.values()))
    return np.allclose([listed[name] for name in exact], values, _SAME_STATE, _SAME_AS_ZERO * values.max())
