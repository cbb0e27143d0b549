"""The table of flows, against the equations that it is made from."""

import numpy as np
import pytest

from dengue_fast._language.flows import flow_table
from dengue_fast._language.printing import printed
from dengue_fast._loading.loading import find_model
from dengue_kernels.symbolic.graph import Formula, total
from random_models import RandomModel
from structure_support import build


def test_the_flows_of_an_sir_model():
    equations = {"S": "m * N - b * S * I - m * S", "I": "(b * S - g - m) * I", "R": "g * I - m * R"}
    table = flow_table(build(equations, parameters={"b": 1, "g": 1, "m": 1, "N": 1}).system)
    rows = {
        printed(flow.rate.size): {state: printed(flow.net(state)) for state in flow.coefficients}
        for flow in table.flows
    }
    assert rows == {
        "1": {"S": "m * N"},
        "S * I": {"S": "-b", "I": "b"},
        "S": {"S": "-m"},
        "I": {"I": "-g - m", "R": "g"},
        "R": {"R": "-m"},
    }


def test_a_flow_is_one_however_it_is_written():
    (flow,) = flow_table(build({"S": "-S * I / (S + I + 1)", "I": "I / (1 + I + S) * S"}).system).flows
    assert (flow.sources, list(flow.coefficients)) == (["S"], ["S", "I"])


@pytest.mark.parametrize("seed", range(12))
def test_the_flows_add_up_to_the_equations(seed):
    model = find_model(RandomModel(seed).text)
    system, table = model.system, flow_table(model.system)
    y = 10 ** np.random.default_rng(seed).uniform(-4, 0, (len(model.states), 20)) * model.parameters["N0"]
    sums = [total(flow.net(state) * flow.rate.size for flow in table.flows_of[state]) for state in model.states]
    found = Formula(sums)(system.bind(y, model.parameters), 20)
    assert found == pytest.approx(system.slope(y, model.parameters), rel=1e-9, abs=1e-13 * model.parameters["N0"])


def test_definitions_that_double_at_each_level_stay_whole():
    definitions = {"d0": "x + 1", **{f"d{i}": f"d{i - 1} * d{i - 1} + d{i - 1}" for i in range(1, 60)}}
    assert len(flow_table(build({"x": "d59"}, definitions=definitions).system).flows) < 2 * len(definitions)
