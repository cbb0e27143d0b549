"""Conserved totals, at all parameter values and at single points."""

import numpy as np
import pytest

from dengue_fast._long_term.counters import counters
from dengue_fast._structure import conservation
from dengue_fast._structure.conservation import laws_of_model
from structure_support import build, points

VALUES = {"a": 0.3, "b": 0.3, "p": 0.2}


@pytest.mark.parametrize(
    ("equations", "laws"),
    [
        ({"x": "-a * x * y", "y": "a * y * x - b * y", "z": "b * y"}, [[1, 1, 1]]),
        ({"x": "-a * x", "y": "p * a * x - y", "z": "(1 - p) * a * x + y"}, [[1, 1, 1]]),
        ({"x": "y - 2 * x^2", "y": "x^2 - y / 2", "z": "0"}, [[1, 2, 0], [0, 0, 1]]),
        ({"x": "a * (x + y) - a * x - x * y", "y": "x * y - a * y"}, [[1, 1]]),
        ({"x": "where(y > p, -x, y)", "y": "where(y > p, x, -y)"}, [[1, 1]]),
        ({"x": "-a * x", "y": "b * x"}, []),
        ({"x": "-x", "y": "x - where(t > 1e6, y, 0)"}, []),
        ({"x": "-x", "y": "x - max(y - 1e9, 0)"}, []),
    ],
)
def test_laws_that_hold_at_all_values(equations, laws):
    assert laws_of_model(build(equations, parameters=VALUES)).weights[..., 0].tolist() == laws


@pytest.mark.parametrize("most_sampled", [0, 200], ids=["from flows", "from samples"])
def test_laws_of_single_points(most_sampled, monkeypatch):
    monkeypatch.setattr(conservation, "_MOST_SAMPLED_STATES", most_sampled)
    equations = {"x": "b * (x + y) - a * x - x * y", "y": "x * y - a * y - where(t > 1e4, p * y, 0)"}
    totals = points(build(equations, parameters=VALUES), b=[0.3, 0.4, 0.3], p=[0, 0, 0.1]).totals
    assert totals.weights[0].T.tolist() == [[1, 1], [0, 0], [0, 0]]
    scaled = points(build({"x": "-a * x", "y": "b * x"}, parameters=VALUES), b=[0.1, 0.6]).totals
    assert scaled.weights[0] == pytest.approx(np.array([[1, 1], [3, 0.5]]))


def test_samples_see_through_an_identity_that_the_flows_hide():
    model = build({"x": "-x / (1 + x)", "y": "1 - 1 / (1 + x)"}, initial={"x": 1})
    assert points(model).totals.weights[..., 0].tolist() == [[1, 1]]


def test_a_leak_far_from_the_initial_values_is_no_law():
    model = build({"x": "y - x", "y": "x - y - max(y - 1e9, 0)"}, initial={"x": 1})
    assert points(model).totals.count.tolist() == [0]


@pytest.mark.parametrize(("change", "count"), [({"x": "x / 2", "y": "y + x / 2"}, 1), ({"x": "x / 2"}, 0)])
def test_a_recurring_event_is_a_flow(change, count):
    model = build({"x": "y - x", "y": "x - y"}, events={"pulse": {"at": 1, "every": 7, "set": change}})
    assert laws_of_model(model).count.tolist() == points(model).totals.count.tolist() == [count]


@pytest.mark.parametrize("names", ["ab", "ba"])
def test_deaths_that_births_replace_are_a_counter(names):
    births, deaths = names
    equations = {"x": f"({births} - {deaths}) * x", "D": f"{deaths} * x"}
    assert counters(build(equations, parameters=VALUES, initial={"x": 1})).core.states == ("x",)


def test_rounding_does_not_grow_along_many_age_classes(monkeypatch):
    monkeypatch.setattr(conservation, "_MOST_SAMPLED_STATES", 0)
    equations, ages = {}, 90
    for age in range(ages):
        for own, other in ("xy", "yx"):
            ageing = (f" + p * {own}{age - 1}" if age else "") + (f" - p * {own}{age}" if age < ages - 1 else "")
            equations[f"{own}{age}"] = f"a * ({other}{age} - {own}{age}){ageing}"
    assert laws_of_model(build(equations, parameters=VALUES)).weights.ravel().tolist() == [1] * 2 * ages
    equations["x0"] += f" + (a - b) * y{ages - 1}"
    totals = points(build(equations, parameters=VALUES), b=[0.3, 0.2]).totals
    assert totals.weights[0].T.tolist() == [[1] * 2 * ages, [0] * 2 * ages]
