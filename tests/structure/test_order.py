"""The order of a model's parameters, states and equations changes no structure, no R0 and no equilibrium.

For a longer hunt, set ORDER=first:last.
"""

import os
import tomllib

import numpy as np
import pytest
import tomli_w

from dengue_fast._epidemic.consistency import doubts
from dengue_fast._epidemic.population import disease_free_population, susceptible_of
from dengue_fast._epidemic.reproduction import reproduction
from dengue_fast._equilibria import search
from dengue_fast._loading.loading import find_model
from dengue_fast._long_term.counters import analysed
from dengue_fast._structure.strains import strains
from random_models import RandomModel
from structure_support import named, points

HUNT = os.environ.get("ORDER")
THERMAL_WINDOW = """
name = "thermal_window"
infected = ["V", "I"]
period = 365
parameters = { T_mean = 17, T_swing = 9, beta = 0.1, K_max = 1 }
initial = { U = 0.5, I = 0.01 }
[definitions]
T = "T_mean + T_swing * sin(2 * pi * t / 365)"
births = "max(0.03 * (T - 14) * (35 - T), 0)"
K = "K_max * exp(-(T - 29)^2 / 16)"
mu = "where(T > 10, 0.1, 0.6)"
[equations]
U = "births * (U + V) * max(1 - (U + V) / K, 0) - beta * I * U - mu * U"
V = "beta * I * U - mu * V"
I = "beta * V * (1 - I) - 0.2 * I"
"""


def seeds(usual):
    return range(*map(int, HUNT.split(":"))) if HUNT else usual


def shuffled(text, seed):
    """The same model with every table in another order."""
    file, generator = tomllib.loads(text), np.random.default_rng(seed)
    for key, table in file.items():
        if isinstance(table, dict):
            file[key] = {name: table[name] for name in generator.permutation(list(table)).tolist()}
    return find_model(tomli_w.dumps(file))


def structure_by_name(model):
    point = analysed(points(model))
    core, by_name = point.model, np.argsort(point.model.states)
    laws, population = point.totals.weights[:, by_name, 0], disease_free_population(point)
    exact = {
        "new infections": dict(model.derived_infection),
        "doubts": sorted(doubts(model)),
        "groups": {frozenset(model.states[place] for place in group) for group in strains(model).scales.groups},
        "no counters": set(core.states),
        "sources": {state: core.states[place] for state, place in zip(core.states, susceptible_of(core)) if place >= 0},
        "alive": named(core, population.alive[:, 0]),
        "faces": {frozenset(named(core, face)) for face in search.at_one_point(point)[0].supports},
    }
    return exact, np.append(laws, population.state[by_name])


def assert_same_structure(model, other):
    (exact, numbers), (other_exact, other_numbers) = structure_by_name(model), structure_by_name(other)
    assert other_exact == exact
    assert other_numbers == pytest.approx(numbers, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("seed", seeds([*range(12), 128]))
def test_structure(seed):
    text = RandomModel(seed).text
    assert_same_structure(find_model(text), shuffled(text, seed))


@pytest.mark.parametrize("seed", seeds([32, 91, 167, 279]))  # Closed populations, for which order matters most.
def test_r0_and_equilibria(seed):
    text, answers = RandomModel(seed).text, []
    for model in (find_model(text), shuffled(text, seed)):
        swept = points(model, beta=[0.04, 0.09, 0.2, 0.45, 1.1])
        known = reproduction(swept)
        found = search.equilibria(swept, known.disease_free, r0=known.r0)
        states = found.states[np.argsort(model.states)] / model.parameters["N0"]
        order = np.lexsort([*np.nan_to_num(states).round(6), found.point])
        answers.append([known.r0, known.reason, found.status, found.point, states[:, order], found.stable[order]])
    for first, second in zip(*answers):
        assert 1.0 * second == pytest.approx(1.0 * first, rel=1e-9, abs=1e-13, nan_ok=True)


@pytest.mark.parametrize("seed", range(4))
def test_mosquitoes_that_breed_only_within_a_window_of_temperature(seed):
    """They fall to 1e-27 each winter, and need a scale of their own for that."""
    model = shuffled(THERMAL_WINDOW, seed)
    assert structure_by_name(model)[0]["groups"] == {frozenset("U"), frozenset("VI")}
    assert_same_structure(find_model(THERMAL_WINDOW), model)


@pytest.mark.parametrize("first", ["T_mean = 17, T_swing = 9", "T_swing = 9, T_mean = 17"])
def test_their_r0_in_either_order(first):
    model = find_model(THERMAL_WINDOW.replace("T_mean = 17, T_swing = 9", first))
    assert reproduction(points(model)).r0 == pytest.approx([0.11488], abs=1e-5)
