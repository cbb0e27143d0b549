"""Parameter lists as modellers keep them: for several models at once, and with more than values."""

import logging

import pytest

import dengue_fast
from dengue_fast import InputError
from dengue_fast._ensemble.single import one_point
from dengue_fast._loading.loading import find_model
from dengue_fast._model.spec import Quantity
from dengue_fast._tables.members import read_table
from support import SIR

ONE = {"beta": [0.5], "gamma": [0.25]}


@pytest.fixture
def table(tmp_path):
    def table(text):
        (tmp_path / "list.csv").write_text(text)
        return tmp_path / "list.csv"

    return table


@pytest.fixture
def read(table):
    def read(text, names=("beta", "gamma", "mu_h"), **options):
        found = read_table(table(text), dict.fromkeys(names, Quantity(low=0)), (), **options)
        return {name: column.tolist() for name, column in found.columns.items()}, found.labels

    return read


def warnings_in(caplog):
    return [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING]


def test_rows_of_other_models_are_left_out_with_one_warning(read, caplog):
    assert read("param,value\nrep,NA\nbeta,0.5\nmu_v,0.1\nbeta_2,high\ngamma,0.25\n") == (ONE, None)
    (warning,) = warnings_in(caplog)
    assert "rep, mu_v, beta_2" in warning


@pytest.mark.parametrize("typed", ["gama", "gamam", "gamma (1/day)", "muh"])
def test_a_near_miss_of_a_name_without_a_row_is_refused(read, typed):
    with pytest.raises(InputError, match=r"row 3.*Did you mean"):
        read(f"param,value\nbeta,0.5\n{typed},0.25\n")


def test_a_near_miss_of_a_name_with_a_row_is_another_name(read):
    assert read("param,value\nbeta,0.5\ngamma,0.25\ngammaA,9\n") == (ONE, None)


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("fixed,lower_bounds,upper_bounds,steps", "1,0,10,0.1"),
        ("low,high", "0.1,0.9"),
        ("ci_low,ci_high", "0.1,0.9"),
        ("2.5%,97.5%", "0.1,0.9"),
        ("cv", "0.2"),
        ("component", "host"),
        ("estimate?", "TRUE"),
    ],
)
def test_what_stands_beside_a_value_is_no_scenario(read, headings, cells):
    assert read(f"name,value,{headings}\nbeta,0.5,{cells}\ngamma,0.25,{cells}\n") == (ONE, None)


def test_low_medium_and_high_alone_are_scenarios(read, caplog):
    columns, labels = read("name,low,medium,high\nbeta,0.1,0.2,0.3\n")
    assert (columns, labels) == ({"beta": [0.1, 0.2, 0.3]}, ["low", "medium", "high"])
    assert not warnings_in(caplog)


def test_an_unclear_column_runs_and_points_to_table_columns(read, caplog):
    assert read("name,value,spread2\nbeta,0.5,0.6\n")[1] == ["value", "spread2"]
    assert "table_columns" in warnings_in(caplog)[0]


def test_a_scenario_for_another_model_is_left_out(read):
    assert read("param,dengue,zika\nbeta,0.5,NA\ngamma,0.25,NA\nrho,NA,1\n") == (ONE, ["dengue"])


def test_table_columns_picks_in_its_own_order(read):
    text = "name,a,b,max\nbeta,1,NA,3\n"
    assert read(text, scenarios=["max", "a"]) == ({"beta": [3, 1]}, ["max", "a"])
    with pytest.raises(InputError, match=r"no scenario 'c'.*a, b, max"):
        read(text, scenarios=["c"])


def test_parameters_override_and_sweep_tabled_names(table):
    path = table("name,dry,wet\nbeta,0.5,1\ngamma,NA,NA\n")
    result = dengue_fast.equilibria(SIR, table=path, parameters={"gamma": [0.1, 0.25]})
    assert result.scenario.values.tolist() == ["dry", "wet"]
    assert result.R0.transpose("gamma", "sample").values.ravel() == pytest.approx([5, 10, 2, 4])


def test_one_scenario_holds_for_all_draws(table):
    path = table("beta,0.75\ngamma,0.25\n")
    result = dengue_fast.equilibria(SIR, table=path, parameters={"gamma": {"uniform": [0.1, 0.2]}}, samples=8)
    assert (result.R0 * result.gamma).values == pytest.approx([0.75] * 8)


def test_one_point_takes_one_scenario(table):
    model, path = find_model(SIR), table("name,dry,wet\nbeta,0.5,1\ngamma,0.1,0.2\n")
    found = one_point(model, parameters={"gamma": 0.4}, table=path, table_columns=["wet"]).parameters
    assert (found["beta"], found["gamma"]) == (1, 0.4)
    with pytest.raises(InputError, match=r"2 scenarios.*table_columns"):
        one_point(model, table=path)
