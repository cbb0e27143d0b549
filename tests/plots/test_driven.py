"""Figures of results with dates, towns, counters and verdicts on the disease."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import QuadMesh
from matplotlib.dates import date2num
from matplotlib.figure import Figure

import dengue_fast as dengue
from dengue_fast import plot
from dengue_fast._plots.figure import save_figure
from support import GROWTH, OPEN_SIR

RATES = pd.DataFrame({"$a$": 0.1, "b": 0.2}, pd.date_range("2024-01-01", periods=11)).rename_axis(columns="town")
COUNTING = OPEN_SIR.replace("[infection]", 'cases = "beta * S * I / N"\n[infection]')


def draw(*args, **keys):
    ax = plot.auto(*args, ax=Figure(layout="constrained").add_subplot(), **keys)
    ax.figure.savefig(io.BytesIO(), dpi=30)
    return ax


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.fixture(scope="module")
def towns():
    grids = {"parameters": {"k": [1, 2, 1e5]}, "initial": {"x": [1, 2]}}
    return dengue.simulate(GROWTH, series={"r": RATES}, times=np.arange(11), **grids)


def test_trajectories_run_along_dates_and_name_their_towns(towns):
    ax = draw(towns, select={"k": 1, "x": 1})
    assert legend(ax) == [r"town = \$a\$", "town = b"]
    assert ax.lines[1].get_xydata()[-1] == pytest.approx([date2num(np.datetime64("2024-01-11")), np.exp(2)], rel=1e-5)


def test_failed_members_lie_along_the_same_dates(towns):
    ax = draw(towns, select={"x": 1})
    assert {line.get_xydata()[0, 0] for line in ax.lines} == {date2num(np.datetime64("2024-01-01"))}


def test_a_map_takes_grids_of_numbers_and_a_date_fixes_the_time(towns):
    ax = draw(towns.isel(k=[0, 1]), kind="response", select={"date": "2024-01-06"})
    assert "time = 5 (2024-01-06)" in ax.get_title() and "town = b" in ax.get_title()
    (mesh,) = ax.findobj(QuadMesh)
    assert mesh.get_array().ravel().tolist() == pytest.approx(np.outer([1, 2], np.exp([1, 2])).ravel(), rel=1e-5)


def test_a_zarr_result_is_drawn(tmp_path):
    pytest.importorskip("zarr")
    dengue.simulate(GROWTH, series={"r": RATES}, t_end=10, output=tmp_path / "out.zarr")
    save_figure(tmp_path / "out.zarr", tmp_path / "out.svg", None, [], {"town": "b"})
    assert "town = b" in (tmp_path / "out.svg").read_text()


def test_a_counter_hides_no_branch():
    result = dengue.equilibria(COUNTING, parameters={"beta": np.linspace(0.1, 1, 10)})
    (endemic,) = [line for line in draw(result).lines if line.get_label() == "endemic, stable"]
    beta, infected = endemic.get_data()
    assert infected == pytest.approx(0.05 * (1 / 0.25 - 1 / beta))
    assert "only counts" in draw(result, "cases").texts[-1].get_text()


def test_the_map_of_whether_the_disease_lasts():
    result = dengue.stability(OPEN_SIR, parameters={"beta": [0.1, 0.2, 0.5]}, samples=8)
    assert legend(draw(result, "disease_verdict"))[:2] == ["dies out (2)", "persists (1)"]
