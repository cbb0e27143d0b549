"""Bound the closed populations that a model's [region] does not list, by their initial totals.

No theorem holds for all sizes of such a population at once. `analyze` takes its size from the initial values too.
"""

from collections.abc import Mapping
from typing import Any

from dengue_fast._errors import InputError
from dengue_fast._files.text import parse_toml
from dengue_fast._language.printing import printed
from dengue_fast._loading.loading import model_from_keys
from dengue_fast._model.spec import ModelSpec
from dengue_fast._proofs.checker.polynomials import total
from dengue_fast._proofs.plain_models import PlainModel
from dengue_fast._proofs.search.polytopes import populations
from dengue_kernels.symbolic.graph import ZERO, names_in

ADDED_GROUP = "initial_total_"  # Starts the name of each group that is added.


def with_initial_totals(plain: PlainModel, values: Mapping[str, Any], model: ModelSpec) -> PlainModel:
    """Return the model with these groups added to its text, so that the theorem and the proof file state them.

    `model` has the initial values that were set.
    """
    equations, groups = plain.exact_equations(values), []
    for states in populations(equations)[len(equations.region) :]:
        change = equations.over_one_denominator(total(equations.rates[state] for state in states))[0]
        starts = [model.initial[state] for state in states if model.initial[state] is not ZERO]
        falls_only_by_infection = all(
            coefficient < 0 and not set(dict(monomial)).isdisjoint(equations.infected)
            for monomial, coefficient in change.terms.items()
        )
        has_uninfected = not set(states) <= set(equations.infected)
        if falls_only_by_infection and has_uninfected and starts and set(names_in(starts)) <= model.parameters.keys():
            groups.append({"states": states, "at_most" if change else "total": " + ".join(map(printed, starts))})
    if not groups:
        return plain
    document = parse_toml(model.text, model.origin)
    region = {f"{ADDED_GROUP}{number}": group for number, group in enumerate(groups, 1)} | document.get("region", {})
    try:
        return PlainModel(model_from_keys(document | {"region": region}, model.origin, model.folder))
    except InputError:
        return plain
