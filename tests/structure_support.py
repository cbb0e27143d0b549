"""Small models for the tests of structure and equilibria."""

import numpy as np
import tomli_w

from dengue_fast._loading.loading import find_model
from dengue_fast._structure.points import Points


def build(equations, infected=(), **tables):
    """A model from its equations and any further tables or keys of a model file."""
    top = {"name": "m", "infected": list(infected)} if infected else {"name": "m"}
    return find_model(tomli_w.dumps(top | tables | {"equations": equations}))


def points(model, **swept):
    """A point for each of the values of the swept parameters, or the model's own."""
    values = {name: np.asarray(value, float) for name, value in swept.items()}
    return Points.of(model, model.completed(values), max(map(len, values.values()), default=1))


def named(model, mask):
    return set(np.compress(mask, model.states).tolist())
