"""Reports, notebooks and figures fold the indices."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

from dengue_fast import InputError, analyze, load_model, plot, simulate
from dengue_fast._report import folding

GALLERY = Path(__file__).parents[2] / "benchmarks" / "gallery" / "indexed"
# x[i, p] = i p exp(-k t)
DECAY = """
name = "decay"
indices = { serotype = 2, patch = 12 }
parameters = { k = 1 }
equations = { "x[i in serotype, p in patch]" = "-k * x[i, p]" }
initial = { "x[i in serotype, p in patch]" = "i * p" }
"""


def test_a_report_on_four_serotypes_is_short_and_narrow():
    report = analyze(GALLERY / "bianco2009.toml", formulas=True)
    lines = repr(report).splitlines()
    assert len(report.equilibria) == 2**4
    assert list(report.R0_strains.values()) == pytest.approx([200 / 100.02] * 4)
    assert max(map(len, lines)) <= 120
    assert len(lines) < 120
    # With 1, 2 or 3 serotypes present, there are 4, 6 and 4 alike.
    assert [line.count(",") for line in lines if "labels in another order" in line] == [3, 5, 3]


def test_many_states_are_totalled_and_the_serotypes_that_are_present_are_named():
    state = {f"V[{a}]": float(a > 4) for a in range(1, 11)}
    state |= {f"I[{i},{a}]": float(i % 2) for i in range(1, 5) for a in range(1, 11)}
    assert list(folding.state_rows([state])) == [("V, total of 10", [6]), ("I, total of 40", [20])]
    assert folding.present_elements(state) == "6 of the 10 elements of V; I[1,:], I[3,:]"


def test_a_notebook_shows_the_sums_as_typed():
    page = load_model(GALLERY / "cosner2009.toml")._repr_markdown_()
    lines = page.split("\\begin{aligned}\n")[1].split("\n\\end")[0].split(" \\\\\n")
    assert len(lines) == 3
    assert r"\left(\sum_{j} {p}_{i, j} \, {m}_{j} \, {Y}_{j}\right)" in lines[0]
    for line in lines:
        MathTextParser("path").parse(f"${line.replace('&', '')}$")
    assert "`p[patch, patch]` | 0.000376 to 0.8" in page


def test_figures_show_totals_or_what_is_selected():
    result = simulate(DECAY, parameters={"k": [1, 2]}, times=[0, 1], summaries=["x"], workers=1)

    def lines(draw, *names, **select):
        ax = draw(result, *names, ax=Figure().add_subplot(), select=select)
        return np.array([line.get_ydata() for line in ax.lines]), ax.get_ylabel()

    values, label = lines(plot.trajectories)
    assert values == pytest.approx(3 * 78 * np.exp([[0, -1], [0, -2]]), rel=1e-5)
    assert "summed over serotype and patch" in label
    assert lines(plot.trajectories, k=1)[0][:, 0].tolist() == [78, 2 * 78]
    assert lines(plot.trajectories, k=1, serotype=2)[0][:, 0].tolist() == list(range(2, 25, 2))
    assert lines(plot.trajectories, "2 * x", k=1)[0][:, 0].tolist() == [2 * 3 * 78]
    assert lines(plot.trajectories, "x / sum(x)", k=1, serotype=2)[0] == pytest.approx(np.full((1, 2), 2 / 3))
    assert lines(plot.trajectories, "k * x[2, 5]", patch=1)[0][:, 0].tolist() == [10, 20]
    values, label = lines(plot.response, "x_peak", patch=5)
    assert values.tolist() == [[5, 5]]
    assert "serotype 1" in label
    with pytest.raises(InputError, match="select: patch cannot be 13"):
        lines(plot.trajectories, patch=13)
