"""The figures of the task `bifurcations`."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import dengue_fast
from dengue_fast import InputError, plot
from diagram_support import GALLERY, diagram

KEYS = {"model": "therapeutic_vaccine", "along": "C_HV", "between": (0.05, 0.15), "preset": "bistable", "cycles": False}
FOLD, TRANSCRITICAL = 0.09371993, 0.1094122  # By AUTO, at delta_H = 1.


@pytest.fixture(scope="module")
def grid():
    return diagram(**KEYS, parameters={"delta_H": [0, 0.5, 1, 2]})


def axes():
    return Figure().add_subplot()


def legend(ax):
    return [text.get_text().replace("\n", " ") for text in ax.get_legend().get_texts()]


def lines(ax, label):
    return [line.get_xydata() for line in ax.lines if line.get_label() == label]


def test_the_branches_meet_at_the_fold_and_the_points_are_named(grid):
    ax = plot.auto(grid, "I_H", select={"delta_H": 1}, ax=axes())
    ((stable,), (unstable,)) = lines(ax, "endemic, stable"), lines(ax, "endemic, unstable")
    assert (stable[0] == unstable[-1]).all() and stable[0, 0] == pytest.approx(FOLD)
    assert unstable[0] == pytest.approx([TRANSCRITICAL, 0])
    assert {"1. fold, 0.09372", "2. backward transcritical, 0.1094"} <= set(legend(ax))


def test_cycles_are_drawn_by_their_least_and_greatest_values():
    result = diagram(GALLERY / "ruan2003.toml", "A", (10, 25), at=[16.5], checks=6)
    drawn = np.vstack(lines(plot.bifurcation(result, ax=axes()), "cycle, unstable"))
    assert sorted(drawn[drawn[:, 0] == 16.5, 1]) == pytest.approx([0.303848, 4.37407], rel=1e-4)  # By AUTO.


def test_curves_alone_and_over_a_stability_map(grid):
    (fold,) = lines(plot.auto(grid, ax=axes()), "fold")
    assert fold[:, 1].tolist() == [0.5, 1, 2] and fold[1, 0] == pytest.approx(FOLD)
    values = {"delta_H": [0, 2], "C_HV": [0.05, 0.15]}
    verdicts = dengue_fast.stability("therapeutic_vaccine", preset="bistable", parameters=values, samples=2)
    (turned,) = lines(plot.stability_map(verdicts, "delta_H", "C_HV", curves=grid, ax=axes()), "fold")
    assert (turned == fold[:, ::-1]).all()
    with pytest.raises(InputError, match="same two parameters"):
        plot.stability_map(verdicts.isel(delta_H=0), curves=grid, ax=axes())


def test_draws_give_the_distribution_of_each_kind():
    drawn = diagram(**KEYS, parameters={"delta_H": {"uniform": [0.5, 2]}}, samples=8)
    ax = plot.auto(drawn, ax=axes())
    assert [patch.get_data().values.sum() for patch in ax.patches] == [8, 8]
    assert legend(ax)[1] == "fold, at 100% of the points"
