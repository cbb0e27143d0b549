"""Scenarios, bands, expressions, contours and correlations over time, on a model that is solved in closed form."""

import io

import matplotlib
import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from PIL import Image

import dengue_fast as dengue
from dengue_fast import InputError, plot
from dengue_fast._cli import main
from dengue_fast._plots import labels

# With beta = 0, I = I(0) exp(-gamma t), and R is what I has lost. R0 = beta S(0) / gamma. There are no births.
SIR = """
name = "sir"
time_unit = "day"
infected = ["I"]
[parameters]
beta = 0
gamma = 0.1
stay = "1 / gamma"
[definitions]
recoveries = "gamma * I"
[equations]
S = "-beta * S * I"
I = "beta * S * I - recoveries"
R = "recoveries"
[initial]
S = 0.999
I = 0.001
"""
TIMES = np.array([0.0, 1, 2, 4])
STARTS = {"I": {"uniform": [1, 2]}}
AWKWARD = ["_none", r"$5 \frac{ or $10", r"a\$b^ & 50%", "x\x01\\"]


def simulate(**keys):
    return dengue.simulate(SIR, **{"times": TIMES, "workers": 1, "progress": False} | keys)


def draw(function, *args, **keys):
    return function(*args, ax=Figure().add_subplot(), **keys)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def curves(ax):
    return np.array([line.get_ydata() for line in ax.lines])


def band_at_start(band):
    x, y = band.get_paths()[0].vertices.T
    return y[x == 0].min(), y[x == 0].max()


@pytest.fixture(scope="module")
def rates():
    return simulate(parameters={"gamma": [0.5, 1]}, initial=STARTS, samples=256)


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "scenarios.csv"
    path.write_text("scenario,gamma\nnone,0.5\nnets,1\n")
    return path


@pytest.fixture(scope="module")
def r0_map():
    grids = {"beta": np.linspace(0.05, 0.5, 10), "gamma": np.linspace(0.1, 0.3, 21)}
    return simulate(parameters=grids, initial={"S": 1, "I": 0}, variables=["R0", "I"])


def test_each_value_of_a_short_grid_has_its_own_median_and_bands(rates):
    ax = draw(plot.trajectories, rates, "I", levels=[0.5, 80])
    assert legend(ax) == [r"$\gamma$ = 0.5", r"$\gamma$ = 1", "median", "middle 50%", "middle 80%"]
    assert curves(ax) == pytest.approx(1.5 * np.exp(-np.outer([0.5, 1], TIMES)), rel=0.01)
    edges = np.array([band_at_start(band) for band in ax.collections])
    assert edges == pytest.approx(np.array([[1.25, 1.75], [1.1, 1.9]] * 2), abs=0.01)


def test_pooling_a_grid_is_said(rates):
    ax = draw(plot.trajectories, rates, "I", by=[])
    assert len(ax.lines) == 1 and "Pooled over the 2 values of gamma" in ax.texts[-1].get_text()


def test_scenarios_keep_their_names(table):
    result = simulate(table=table, initial={"I": 1})
    assert legend(draw(plot.auto, result)) == ["none", "nets"]
    assert legend(draw(plot.phase_portrait, result))[:2] == ["none", "nets"]
    bars = draw(plot.distribution, result)
    assert [tick.get_text() for tick in bars.get_yticklabels()] == ["none", "nets"]
    assert [bar.get_width() for bar in bars.patches] == pytest.approx(np.exp([-2, -4]), rel=1e-5)
    assert draw(plot.response, result, "I", "gamma").lines[0].get_xdata().tolist() == [0.5, 1]
    for select in ({"scenario": "nets"}, {"sample": 1}):
        ax = draw(plot.trajectories, result, "I", select=select)
        assert "scenario = nets" in ax.get_title() and curves(ax)[0] == pytest.approx(np.exp(-TIMES), rel=1e-5)
    with pytest.raises(InputError, match="Did you mean 'nets'"):
        plot.trajectories(result, select={"scenario": "net"})


def test_each_row_of_a_table_has_its_own_band_over_the_draws(table):
    result = simulate(table=table, parameters={"beta": {"uniform": [0, 1e-9]}}, initial={"I": 1}, draws=16)
    for rows, names in (
        (result, ["none", "nets"]),
        (result.drop_vars("scenario"), [r"$\gamma$ = 0.5", r"$\gamma$ = 1"]),
    ):
        ax = draw(plot.trajectories, rows, "I")
        assert legend(ax)[:2] == names and len(ax.collections) == 2
        assert curves(ax) == pytest.approx(np.exp(-np.outer([0.5, 1], TIMES)), rel=1e-5)
        assert [steps.get_data()[0].sum() for steps in draw(plot.distribution, rows).patches] == [16, 16]


@pytest.mark.parametrize(
    ("keys", "text", "expected"),
    [
        ({}, "I + R", 1 + 0 * TIMES),
        ({"parameters": {"gamma": 2}}, "recoveries", 2 * np.exp(-2 * TIMES)),
        ({"parameters": {"gamma": 2}}, "stay * log(I) + 2 * t", TIMES),
        ({"parameters": {"gamma": [2], "stay": "3 * gamma"}}, "I / initial_I * stay", 6 * np.exp(-2 * TIMES)),
        ({"summaries": ["R"]}, "R / R_peak", (1 - np.exp(-0.1 * TIMES)) / (1 - np.exp(-0.4))),
        ({}, "I < 0.85", [0, 0, 1, 1]),
    ],
)
def test_an_expression_takes_the_values_of_the_sweep(keys, text, expected):
    result = simulate(initial={"I": [1]}, **keys)
    for each in (result, result.chunk()):
        assert curves(draw(plot.auto, each, text))[0] == pytest.approx(expected, rel=1e-4, abs=1e-4)


def test_the_band_of_an_expression_comes_from_each_members_own_value(rates):
    ax = draw(plot.trajectories, rates, "I / (I + R)")
    assert [band_at_start(band) for band in ax.collections] == [(1, 1), (1, 1)]
    assert curves(ax) == pytest.approx(np.exp(-np.outer([0.5, 1], TIMES)), rel=1e-4)


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ({"variables": "I + Q"}, "'Q'"),
        ({"variables": "I +"}, "missing value"),
        ({"variables": "I + S"}, "needs 'S'.*'variables'"),
        ({"variables": "2 * beta"}, "uses nothing"),
        ({"levels": [50, 101]}, "percentages"),
        ({"levels": "50"}, "percentages"),
        ({"by": "gama"}, "Did you mean 'gamma'"),
        ({"by": "sample"}, "256 groups"),
        ({"kind": "distribution", "levels": 50}, "trajectories or response"),
        ({"kind": "response", "levels": 1}, "map over two"),
    ],
)
def test_bad_input_names_the_remedy(rates, keys, remedy):
    with pytest.raises(InputError, match=remedy):
        draw(plot.auto, rates.drop_vars("S"), **keys)


def test_a_swept_parameter_that_a_slice_lost_is_not_replaced_by_its_default(rates):
    with pytest.raises(InputError, match="needs 'gamma'"):
        draw(plot.trajectories, rates.sel(gamma=1, drop=True), "recoveries")


@pytest.mark.parametrize("name", ["step", "scenario"])
def test_a_parameter_may_have_a_name_that_figures_use(rates, name):
    result = rates.rename(gamma=name)
    assert len(draw(plot.trajectories, result, "I").lines) == 2
    assert curves(draw(plot.auto, result, "I", select={name: 1}))[0] == pytest.approx(1.5 * np.exp(-TIMES), rel=0.01)


def test_an_expression_never_takes_a_series_for_a_constant():
    result = simulate(series={"gamma": xr.DataArray([0.1, 0.5], coords={"time": [0, 4]})})
    with pytest.raises(InputError, match="needs 'gamma'"):
        draw(plot.trajectories, result, "stay * I")


def contour_lines(ax):
    sets = [each for each in ax.collections if isinstance(each, ContourSet)]
    return {level: path.vertices for each in sets for level, path in zip(each.levels, each.get_paths())}


def test_a_map_of_r0_has_contours(r0_map):
    assert len(contour_lines(draw(plot.response, r0_map, "R0"))) > 3
    lines = contour_lines(draw(plot.response, r0_map, "R0", levels=[2, 3, 99]))
    assert sorted(lines) == [1, 2, 3]
    for level, vertices in lines.items():
        assert vertices[:, 0] / vertices[:, 1] == pytest.approx(level, rel=0.01)


def test_a_map_of_drawn_r0_has_contours():
    draws = {"beta": {"uniform": [0.1, 0.5]}, "gamma": {"uniform": [0.15, 0.3]}}
    result = simulate(parameters=draws, initial={"S": 1, "I": 0}, variables=["R0"], samples=256)
    beta, gamma = contour_lines(draw(plot.response, result, "R0", "beta", "gamma"))[1].T
    assert np.median(beta / gamma) == pytest.approx(1, abs=0.01)


def test_a_map_of_r0_marks_only_the_points_without_r0(r0_map):
    result = r0_map.copy(deep=True)
    result.status[:] = 1
    assert legend(draw(plot.response, result, "R0^2")) == ["$R_0$ = 1"]
    result.R0_status[2, 3] = result.R0_status.flag_meanings.split().index("undefined")
    assert legend(draw(plot.response, result, "R0")) == ["$R_0$ = 1", "no $R_0$: undefined (1)"]


def test_without_births_the_disease_free_state_is_neutral_up_to_r0_of_one():
    result = dengue.equilibria(SIR, parameters={"beta": [0.02, 0.07, 0.15, 0.2]}, workers=1, progress=False)
    spans = {line.get_label(): line.get_xdata()[[0, -1]] for line in draw(plot.auto, result).lines[:2]}
    threshold = 0.2 / result.R0.values[-1]
    assert threshold == pytest.approx(0.1, rel=0.002)
    assert spans["disease-free, neutral"] == pytest.approx([0.02, threshold])
    assert spans["disease-free, unstable"] == pytest.approx([threshold, 0.2])


def test_correlations_over_time_are_lines():
    draws = {"gamma": {"uniform": [0.5, 1]}}
    result = simulate(parameters=draws, initial=STARTS, samples=64, start_date="2024-01-01")
    correlations = dengue.prcc(result, "I")
    for ax in (
        draw(plot.auto, correlations),
        draw(plot.trajectories, correlations),
        draw(plot.sensitivity, result, "2*I"),
    ):
        lines = {line.get_label(): line.get_ydata() for line in ax.lines}
        assert lines["initial_I"][0] == pytest.approx(1) and (lines["gamma"][1:] < -0.8).all()
        assert ax.get_xlabel() == "date"
    assert len(draw(plot.auto, correlations, select={"time": 2}).patches) == 2


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("beta_h", r"$\beta_h$"),
        ("C_HV", r"$C_{\mathrm{HV}}$"),
        ("T_mean", r"$T_{\mathrm{mean}}$"),
        ("sigma2_v", r"$\sigma_{2,v}$"),
        ("k_gamma", r"$k_{\gamma}$"),
        ("β[2]", "$β_2$"),
        ("initial_S[child]", r"$S_{\mathrm{child}}$(0)"),
        ("Rt", "$R_t$"),
        ("bite_rate", "bite_rate"),
        ("betas", "betas"),
        ("a__b", "a__b"),
    ],
)
def test_names_are_typeset(name, expected):
    assert labels.symbol(name) == expected
    MathTextParser("path").parse(expected)


def test_formulas_are_typeset():
    assert labels.formula("beta*I^2-1e-3") == r"$\beta$ × $I^{2}$ − 1e-3"
    for text in ("I^2^3", "(S+I)**0.5", "I^-1", "2^I", "where(I<1, I^2, S)", "I ^ 2"):
        MathTextParser("path").parse(labels.formula(text))


@pytest.mark.parametrize("settings", [{}, {"text.usetex": True, "text.parse_math": False}])
def test_a_users_text_stays_text(settings):
    rates = xr.DataArray([1, 2, 3, 4], coords={"scenario": AWKWARD})
    result = simulate(parameters={"gamma": rates}).assign_attrs(model_name=AWKWARD[1])
    result.I.attrs |= {"long_name": AWKWARD[2], "units": AWKWARD[3]}
    with matplotlib.rc_context(settings):
        figures = [draw(function, result, "I") for function in (plot.trajectories, plot.distribution, plot.response)]
        for ax in figures:
            ax.figure.savefig(io.BytesIO(), dpi=20)
    as_drawn = [text.replace(r"\$", "$") for text in legend(figures[0])]
    assert as_drawn == [*AWKWARD[:3], "x \\"]
    assert figures[0].get_ylabel() == r"a\\$b^ & 50%, $I$ (x \)"


def command(result, output, *options):
    return CliRunner().invoke(main, ["plot", str(result), "-o", str(output), *options])


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("results") / "result.nc"
    simulate(parameters={"gamma": [0.5, 1]}, initial=STARTS, samples=16, output=path)
    return path


@pytest.mark.parametrize(
    ("name", "size", "pixels"), [("a.png", "4x3", (400, 300)), ("a.tiff", "127x76.2mm", (500, 300))]
)
def test_the_shell_sets_size_and_resolution(stored, tmp_path, name, size, pixels):
    assert command(stored, tmp_path / name, "--size", size, "--dpi", "100").exit_code == 0
    with Image.open(tmp_path / name) as picture:
        assert picture.size == pytest.approx(pixels, abs=1)


def test_the_shell_sets_title_levels_and_notes(stored, tmp_path):
    options = ["--title", "From $5 to $10", "--levels", "50,95", "--variable", "I + R", "--by", ""]
    for flags, has_notes in (([], True), (["--no-notes"], False)):
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            assert command(stored, tmp_path / "a.svg", *options, *flags).exit_code == 0
        text = (tmp_path / "a.svg").read_text()
        assert ">From $5 to $10<" in text and "middle 95%" in text and "Trajectories" not in text
        assert ("Pooled" in text) == has_notes


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        (["--size", "big"], "as in 6x4"),
        (["--size", "800x600"], "name the unit"),
        (["--dpi", "30000"], "Lower --dpi"),
        (["--levels", "half"], "as in 50,95"),
    ],
)
def test_bad_options_write_nothing(stored, tmp_path, options, remedy):
    outcome = command(stored, tmp_path / "a.png", *options)
    assert outcome.exit_code == 2 and remedy in outcome.stderr and not list(tmp_path.iterdir())
