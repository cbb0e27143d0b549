"""Which states are or become positive, and which groups of them can vanish."""

import numpy as np
import pytest

from dengue_fast._structure.alive import alive_states, closure
from dengue_fast._structure.strains import strains
from structure_support import build, named

SIR = {"S": "-b * S * I", "I": "b * S * I - I"}


def alive(model, start, **swept):
    """The names of the states that are alive, for each value of the swept parameters."""
    count = max(map(len, swept.values()), default=1)
    y = np.array([[start.get(state, 0.0)] * count for state in model.states])
    parameters = model.parameters | {name: np.array(values, float) for name, values in swept.items()}
    return [named(model, column) for column in alive_states(model, y, parameters).T]


def groups(model):
    return [{model.states[place] for place in group} for group in strains(model).scales.groups]


@pytest.mark.parametrize(
    "gain",
    [
        "u * S",
        "S - (1 - u) * S",
        "1 - exp(-u * S)",
        "min(u, S)",
        "where(t > 5000, u, 0) * S",
        "max(u * sin(t / 1e4) - 0.4999, 0)",
    ],
)
def test_a_gain_feeds_a_chain_unless_its_parameter_is_0(gain):
    model = build(SIR | {"V": f"{gain} - V", "W": "V * S - W"}, ["I"], parameters={"b": 1, "u": 0})
    assert alive(model, {"S": 1}, u=[0, 0.5]) == [{"S"}, {"S", "V", "W"}]


@pytest.mark.parametrize("gain", ["I / (S + I)", "1 - exp(-I)", "log(1 + I)", "I^0.5", "min(I, 2)", "(S + I) - S"])
def test_a_gain_that_needs_infection(gain):
    model = build(SIR | {"R": f"{gain} - R"}, ["I"], parameters={"b": 1})
    assert alive(model, {"S": 1}) == [{"S"}]
    assert alive(model, {"S": 1, "I": 1}) == [{"S", "I", "R"}]


def test_a_gain_that_cancels_just_here_counts_unless_it_brings_infection():
    repair = build(SIR | {"M": "(1 - S) - M"}, ["I"], parameters={"b": 1})
    assert alive(repair, {"S": 1}) == [{"S", "M"}]
    hidden = build({"S": "-S * (1 - S)", "I": "S * (1 - S) - I"}, infection={"I": "S * (1 - S)"})
    assert alive(hidden, {"S": 1}) == [{"S"}]
    assert alive(hidden, {"S": 0.9}) == [{"S", "I"}]


def test_only_events_that_may_still_come_feed_a_state():
    events = {
        "yearly": {"at": 1, "every": 365, "set": {"A": "A + S"}},
        "once": {"at": 1, "set": {"B": "B + S"}},
        "alarm": {"when": "I > 0.1", "set": {"C": "C + S"}},
    }
    model = build(SIR | {"A": "-A", "B": "-B", "C": "-C"}, ["I"], parameters={"b": 1}, events=events)
    assert alive(model, {"S": 1}) == [{"S", "A"}]


def test_strains_part_where_only_a_parameter_of_0_links_them():
    equations = {"S": "1 - S - S * (I + J)", "I": "S * I - I + m * J", "J": "S * J - J + m * I"}
    assert groups(build(equations, ["I", "J"], parameters={"m": 0.1})) == [{"I", "J"}]
    assert groups(build(equations, ["I", "J"], parameters={"m": 0})) == [{"I"}, {"J"}]


def test_both_sexes_and_their_young_vanish_together():
    equations = {"A": "F * M / (1 + M) - A", "F": "A - F", "M": "A - M", "Z": "1 - Z"}
    assert groups(build(equations)) == [{"A", "F", "M"}]


def test_closure():
    links = np.random.default_rng(0).random((30, 30)) < 0.04
    assert (closure(links) == (np.linalg.matrix_power(links + np.eye(30), 30) > 0)).all()
