"""What each figure draws, on models whose answers are known in closed form."""

import io
import logging
import tracemalloc

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from matplotlib.collections import PathCollection, QuadMesh
from matplotlib.colors import to_hex
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure

import dengue_fast as dengue
from dengue_fast import InputError, plot

# Equilibria solve r + x - x^3 = 0. The outer two are stable, and the folds are at r = ±2 / sqrt(27).
CUBIC = r"""
name = "cubic $x^{$"
time_unit = "day"
[parameters]
r = { value = 0, units = "$/{", description = 'β in $\unknown{$' }
push = 0
[equations]
x = "r + x - x^3 + push * x^5"
y = "-y"
[initial]
x = 0.5
y = 1
"""
# R0 = beta / gamma, and the endemic state has I = 1 - 1 / R0.
SIS = """
name = "sis"
time_unit = "day"
[parameters]
beta = { value = 2, units = "1/day", description = "transmission" }
gamma = 1
[states]
I = { units = "people", description = "infectious" }
[equations]
S = "gamma - beta * S * I - gamma * S"
I = "beta * S * I - gamma * I"
[infection]
I = "beta * S * I"
[initial]
S = 1
I = 0.1
[region]
all = { states = ["S", "I"], at_most = "1" }
"""
QUIET = {"workers": 1, "progress": False}


def draw(function, *args, **keys):
    ax = Figure(layout="constrained").add_subplot()
    assert function(*args, ax=ax, **keys) is ax
    ax.figure.savefig(io.BytesIO(), dpi=30)
    return ax


def legend(ax):
    box = ax.get_legend()
    return {text.get_text(): handle for text, handle in zip(box.get_texts(), box.legend_handles)}


def texts(ax):
    return " ".join(text.get_text() for text in ax.texts).replace("\n", " ")


def lines(ax, label):
    return [line for line in ax.lines if line.get_label() == label]


def only(ax, kind):
    (found,) = (each for each in ax.collections if isinstance(each, kind))
    return found


def cell_colours(ax):
    mesh = only(ax, QuadMesh)
    return np.apply_along_axis(to_hex, 2, mesh.to_rgba(mesh.get_array()))


def code(variable, name):
    return variable.flag_meanings.split().index(name)


@pytest.fixture(scope="module")
def decays():
    return dengue.simulate(CUBIC, initial={"y": np.linspace(0, 100, 101)}, t_end=2, **QUIET)


@pytest.fixture(scope="module")
def wells():
    return dengue.basins(CUBIC, initial={"x": [0.5, -1.5, 1.5, -0.5], "y": [0, 1, 2]}, **QUIET)


@pytest.fixture(scope="module")
def verdicts():
    grids = {"beta": np.linspace(0.55, 2.05, 7), "gamma": [0.9, 1.2, 1.4]}
    return dengue.stability(SIS, parameters=grids, samples=8, **QUIET)


def test_a_few_members_are_lines(decays):
    ax = draw(plot.trajectories, decays.sel(initial_y=[3, 7]), "y")
    for start in (3, 7):
        time, y = lines(ax, f"initial_y = {start}")[0].get_data()
        np.testing.assert_allclose(y, start * np.exp(-time), rtol=1e-5)
    assert ax.get_xlabel() == "time (day)"


def test_many_members_are_a_median_and_bands(decays):
    ax = draw(plot.auto, decays, "y")
    time, median = ax.lines[0].get_data()
    np.testing.assert_allclose(median, 50 * np.exp(-time), rtol=1e-5)
    assert [band.get_paths()[0].vertices[:, 1].max() for band in ax.collections] == pytest.approx([75, 95])


def test_failed_members_are_drawn_but_do_not_set_the_scale():
    result = dengue.simulate(CUBIC, parameters={"push": [0, 5]}, initial={"x": 1}, t_end=2, **QUIET)
    ax = draw(plot.auto, result)
    (label,) = (label for label in legend(ax) if label.endswith("(1)"))
    assert lines(ax, label) and ax.get_ylim()[1] < 2


@pytest.mark.parametrize("times", ["final", None])
def test_all_members_failed(times):
    result = dengue.simulate(CUBIC, parameters={"push": [5, 6, 7]}, initial={"x": 1}, t_end=2, times=times, **QUIET)
    assert any(label.endswith("(3)") for label in legend(draw(plot.auto, result)))


def test_phase_portrait(decays):
    ax = draw(plot.phase_portrait, decays, select={"y": 4.2})
    assert lines(ax, "start")[0].get_xydata().tolist() == [[0.5, 4]]
    assert lines(ax, "end")[0].get_ydata() == pytest.approx([4 * np.exp(-2)])
    assert "$y$(0) = 4" in ax.get_title()


def test_final_states_of_draws_are_a_histogram_of_all_members():
    result = dengue.simulate(CUBIC, initial={"y": {"uniform": [1, 2]}}, samples=256, t_end=1, times="final", **QUIET)
    counts, edges, _ = draw(plot.auto, result, "y").patches[0].get_data()
    assert counts.sum() == 256
    assert edges[[0, -1]] * np.e == pytest.approx([1, 2], abs=0.01)


def test_final_states_of_one_member_are_bars():
    ax = draw(plot.auto, dengue.simulate(CUBIC, initial={"x": 1}, t_end=1, times="final", **QUIET))
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([1, 1 / np.e])


def test_a_shuffled_logarithmic_grid_is_sorted():
    result = dengue.simulate(CUBIC, initial={"y": [100, 1, 1000, 10]}, t_end=1, times="final", **QUIET)
    ax = draw(plot.auto, result, "y")
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [(y, y / np.e) for y in (1, 10, 100, 1000)], rtol=1e-5)
    assert ax.get_xscale() == "log"


def test_names_as_coordinates():
    rates = xr.DataArray([3, 0.5], coords={"season": ["wet", "dry $"]})
    result = dengue.equilibria(SIS, parameters={"beta": rates}, **QUIET)
    assert [tick.get_text() for tick in draw(plot.auto, result).get_xticklabels()] == ["wet", r"dry \$"]
    assert "$R_0$ = 3" in draw(plot.auto, result, select={"season": "wet"}).get_title()
    with pytest.raises(InputError, match="Did you mean 'wet'"):
        plot.auto(result, select={"season": "wett"})


def test_basin_map_tells_attractors_of_one_kind_apart(wells):
    colours = cell_colours(draw(plot.auto, wells))
    assert colours.shape == (3, 4)
    assert len({*colours[:, :2].flat}) == len({*colours[:, 2:].flat}) == 1
    assert colours[0, 0] != colours[0, 3]


def test_sampled_starts_are_points():
    box = {"uniform": [-1, 1]}
    ax = draw(plot.auto, dengue.basins(CUBIC, initial={"x": box, "y": box}, samples=64, **QUIET))
    sides = [set(np.sign(points.get_offsets()[:, 0])) for points in ax.collections]
    assert sorted(map(list, sides)) == [[-1], [1]]


@pytest.mark.parametrize("name", ["undecided", "failed"])
def test_one_troubled_start_shows_in_a_map_too_large_to_load(wells, name):
    size = 6000
    lone = (da.arange(size, chunks=300)[:, None] == 1234) & (da.arange(size, chunks=size) == 4321)
    dims, grid = wells.outcome.dims, np.arange(size, dtype=float)
    huge = wells.drop_dims(dims).assign_coords(dict.fromkeys(dims, grid))
    huge["outcome"] = dims, da.where(lone, *(np.int8(code(wells.outcome, each)) for each in (name, "equilibrium")))
    huge["attractor_id"] = dims, -lone.astype(np.int16)
    tracemalloc.start()
    ax = plot.basin_map(huge, ax=Figure().add_subplot())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert only(ax, PathCollection).get_offsets().tolist() == [[1234, 4321]]
    assert f"{name} (1)" in legend(ax)
    assert peak < 4 * size**2


def test_surplus_dimensions_are_fixed_and_named(caplog):
    result = dengue.basins(CUBIC, parameters={"r": [1, -1, 0]}, initial={"x": [-1, 1], "y": [0, 1]}, **QUIET)
    with caplog.at_level(logging.INFO, "dengue_fast"):
        ax = draw(plot.auto, result)
    assert "$r$ = 0" in ax.get_title() and "r = 0" in texts(ax) and "r = 0" in caplog.text
    assert len({*cell_colours(ax).flat}) == 2
    assert len({*cell_colours(draw(plot.auto, result, select={"r": "0.9"})).flat}) == 1


def test_basin_fractions_with_intervals():
    result = dengue.basins(
        CUBIC, parameters={"r": [-1, 0, 1]}, initial={"x": {"uniform": [-1, 1]}}, samples=16, **QUIET
    )
    ax = draw(plot.auto, result)
    assert sum(line.get_ydata() for line in ax.lines) == pytest.approx([1, 1, 1])
    assert [line.get_ydata()[1] for line in ax.lines] == [0.5, 0.5]
    edges = np.concatenate([band.get_paths()[0].vertices for band in ax.collections])
    assert np.isclose(edges, [1, 0.025 ** (1 / 16)]).all(axis=1).any()  # Clopper and Pearson, for 16 of 16.


def test_bifurcation_is_solid_where_stable_and_dashed_between_the_folds():
    ax = draw(plot.auto, dengue.equilibria(CUBIC, parameters={"r": np.linspace(1, -1, 40)}, **QUIET))
    assert sorted(line.get_linestyle() for line in ax.lines) == ["-", "-", "--"]
    for line in ax.lines:
        r, x = line.get_data()
        np.testing.assert_allclose(r + x - x**3, 0, atol=1e-8)
        assert ((3 * x**2 > 1) == (line.get_linestyle() == "-")).all()
        assert line.get_linestyle() == "--" or len({*np.sign(x)}) == 1


def test_branches_are_not_joined_across_a_jump():
    grid = np.linspace(-3.5, 3.5, 8)  # It steps over both folds.
    ax = draw(plot.bifurcation, dengue.equilibria(CUBIC, parameters={"r": grid}, **QUIET))
    assert sorted(sorted({*np.sign(line.get_ydata())}) for line in ax.lines) == [[-1], [1]]


def test_stability_changes_where_r0_is_one():
    ax = draw(plot.auto, dengue.equilibria(SIS, parameters={"beta": np.linspace(0.3, 2, 12)}, **QUIET))
    assert lines(ax, "disease-free, stable")[0].get_xdata()[-1] == pytest.approx(1)
    assert lines(ax, "disease-free, unstable")[0].get_xdata()[0] == pytest.approx(1)
    assert lines(ax, "R0 = 1")[0].get_xdata() == pytest.approx([1, 1])
    beta, infected = lines(ax, "endemic, stable")[0].get_data()
    np.testing.assert_allclose(infected, 1 - 1 / beta)
    assert ax.get_xlabel() == r"transmission, $\beta$ (1/day)" and ax.get_ylabel().endswith("$I$ (people)")


def test_a_forced_model_says_why_it_has_no_equilibria():
    result = dengue.equilibria('name = "f"\nperiod = "2 * pi"\n[equations]\nx = "cos(t) - x"\n', **QUIET)
    assert "depend on time" in texts(draw(plot.auto, result))


def test_stability_map_has_the_line_where_r0_is_one(verdicts):
    ax = draw(plot.auto, verdicts)
    beta, gamma = only(ax, ContourSet).get_paths()[0].vertices.T
    np.testing.assert_allclose(beta / gamma, 1, atol=0.03)
    endemic = next(handle for label, handle in legend(ax).items() if label.startswith("endemic"))
    above = verdicts.beta.values > verdicts.gamma.values[:, None]
    assert ((cell_colours(ax) == to_hex(endemic.get_color())) == above).all()


def test_an_outcome_has_one_colour_everywhere(verdicts):
    beta = {"beta": [0.5, 2, 3]}
    basins = dengue.basins(SIS, parameters=beta, initial={"I": [0.1, 0.2]}, **QUIET)
    figures = [draw(plot.auto, each) for each in (verdicts, basins, dengue.equilibria(SIS, parameters=beta, **QUIET))]
    keys = [item for ax in [*figures, draw(plot.basin_fractions, basins)] for item in legend(ax).items()]
    for name in ("endemic", "disease-free"):
        colours = [to_hex(handle.get_color()) for label, handle in keys if label.startswith(name)]
        assert len(colours) >= 4 and len(set(colours)) == 1


def test_a_single_point_gives_its_verdict(verdicts):
    ax = draw(plot.auto, verdicts, select={"beta": 2.05, "gamma": 0.9})
    assert "endemic" in ax.get_title() and [bar.get_width() for bar in ax.patches] == [1]


def bars(ax):
    return {tick.get_text(): bar.get_width() for tick, bar in zip(ax.get_yticklabels(), ax.patches)}


def test_sensitivity_of_a_report_and_of_a_result():
    for source in (dengue.analyze(SIS), dengue.equilibria(SIS, **QUIET)):
        assert bars(draw(plot.auto, source)) == pytest.approx({r"$\beta$": 1, r"$\gamma$": -1}, abs=1e-6)


def test_sensitivity_as_rank_correlations():
    draws = {name: {"uniform": [1, 2]} for name in ("beta", "gamma")}
    result = dengue.equilibria(SIS, parameters=draws, samples=64, **QUIET)
    for ax in (draw(plot.auto, dengue.prcc(result, "R0")), draw(plot.sensitivity, result, "R0")):
        assert bars(ax) == pytest.approx({r"$\beta$": 1, r"$\gamma$": -1}, abs=0.1)


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ({"variables": "Y"}, "Did you mean 'y'"),
        ({"select": {"tim": 1}}, "Did you mean 'time'"),
        ({"select": {"y": "many"}}, "Give one number"),
        ({"kind": "basin_mop"}, "Did you mean 'basin_map'"),
        ({"kind": "basin_map"}, "task 'basins'"),
        ({"kind": "basin_fractions"}, "task 'basins'"),
        ({"kind": "bifurcation"}, "task 'equilibria'"),
        ({"kind": "stability_map"}, "task 'stability'"),
        ({"kind": "sensitivity"}, "name a variable"),
        ({"kind": "phase_portrait", "variables": ["x", "y", "x"]}, "at most 2"),
    ],
)
def test_bad_input_names_the_remedy(decays, keys, remedy):
    with pytest.raises(InputError, match=remedy):
        draw(plot.auto, decays, **keys)
