"""Table 1, Theorems 1 and 2, the printed endemic state, and Figs. 2 to 4."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from dengue_fast import analyze, basins, load_model, simulate, stability

from . import drawing
from .claims import Claim, category, finding, judged, number, trend, word
from .starts import listed

TITLE = "treatment: Massawe, Massawe and Makinde (2015)"
MODEL = "treatment"
STARTS = listed(
    MODEL,
    (0.05, 0.03, 0.012, 0.007, 0.005, 0.002, 0.001),
    (0.06, 0.01, 0.008, 0.006, 0.004, 0.003, 0.002),
    (0.063, 0.05, 0.0126, 0.0008, 0.0006, 0.0003, 0.0002),
)
TABLE_1 = {
    "B": 1.000002246,
    "eta_A": 0.511849685,
    "beta_hm": 0.500000701,
    "k": 0.50000028,
    "beta_mh": 0.5000001122,
    "phi": 0.021327046,
    "mu_h": -0.00005268151704,
    "mu_A": -0.011848351,
    "eta_h": -0.499947596,
    "mu_m": -1.021327442,
}
PRINTED_ENDEMIC = {"S_h": 0.001015, "I_h": 0.0772, "T_h": 0.05692, "R_h": 0.0003641}
SYSTEM_10 = """
name = "treatment_reduced"

[equations]
S_h = "mu_h * N_h - (B * beta_mh * I_m / N_h + mu_h) * S_h"
I_h = "B * beta_mh * I_m / N_h * S_h - (mu_h + eta_h) * I_h"
I_m = "B * beta_hm * I_h / N_h * (m * N_h - I_m) - mu_m * I_m"

[infection]
I_h = "B * beta_mh * I_m / N_h * S_h"
I_m = "B * beta_hm * I_h / N_h * (m * N_h - I_m)"

[initial]
S_h = "N_h"

[parameters]
"""


def reproduce(folder: Path) -> Iterator[Claim]:
    """Draw the paper's figures into the folder, and yield its claims."""
    report = analyze(MODEL)
    assert report.R0 and report.disease_free
    (endemic,) = (each.state for each in report.equilibria if each.kind == "endemic")
    yield finding("R0", report.R0)
    yield from table_1(report.sensitivity)
    below_one = stability(MODEL, parameters={"B": 0.2}, samples=64)
    yield category(
        f"Theorem 1, B = 0.2 (R0 = {below_one.R0.item():.2f}): the region ends", "disease_free", below_one.verdict
    )
    yield from compound_test(report.parameters | {"m": report.disease_free["S_m"] / report.parameters["N_h"]})
    yield from endemic_state(folder, endemic)
    yield from troughs()
    yield from biting(folder)
    yield from recovery(folder)


def table_1(indices: dict[str, float]) -> Iterator[Claim]:
    """Compare the printed sensitivity indices, and their order, with ours."""
    for name, printed in TABLE_1.items():
        yield number(f"Table 1: index of {name}, to five decimals", printed, indices[name], within=5e-6)
    by_size = sorted(TABLE_1, key=lambda name: abs(indices[name]))
    yield word("Table 1: R0 is most sensitive to", "B", by_size[-1])
    yield word("Table 1: R0 is least sensitive to", "mu_m", by_size[0])


def compound_test(parameters: dict[str, float]) -> Iterator[Claim]:
    """Check the three signs on which Theorem 2 rests, at the endemic state of the reduced system (10)."""
    model = load_model(SYSTEM_10 + "\n".join(f"{name} = {value!r}" for name, value in parameters.items()))
    (test,) = (each.compound_test for each in analyze(model).equilibria if each.kind == "endemic")
    assert test
    for name in ("trace", "determinant", "compound_determinant"):
        yield judged(f"Theorem 2, system (10): {name.replace('_', ' ')}", "< 0", f"{test[name]:.5g}", test[name] < 0)


def endemic_state(folder: Path, endemic: dict[str, float]) -> Iterator[Claim]:
    """Compare the printed endemic state with ours, and redraw Fig. 2 with both."""
    yield category("Fig. 2: the three starts end", "endemic", basins(MODEL, initial=STARTS).outcome)
    for state, printed in PRINTED_ENDEMIC.items():
        yield number(f"Fig. 2: endemic {state}", printed, endemic[state], within=0.01 * printed, digits=5)

    times = np.concatenate([np.arange(0, 200, 0.25), np.arange(200, 500 * 365, 10)])
    result = simulate(MODEL, initial=STARTS, times=times)
    figure, axes = drawing.panels("Treatment, Fig. 2: 500 years from the paper's three starts (N_h = 1)", 1, 3)
    for panel, state in zip(axes, ("I_h", "T_h", "R_h")):
        for colour, start in zip(drawing.COLOURS, result.start.values):
            path = result.sel(start=start)
            panel.semilogy(path.S_h, path[state], color=colour, linewidth=0.8, label=f"start {start}")
            panel.plot(path.S_h[0], path[state][0], "o", color=colour)
        panel.plot(endemic["S_h"], endemic[state], "k*", markersize=10, label="computed endemic state")
        panel.plot(PRINTED_ENDEMIC["S_h"], PRINTED_ENDEMIC[state], "kx", label="printed endemic state")
        panel.set(xlabel=drawing.label(result.S_h), ylabel=drawing.label(result[state]))
    drawing.legend(figure, axes[0])
    drawing.save(figure, folder, f"{MODEL}_fig2")


def troughs() -> Iterator[Claim]:
    """Find how low infection falls within ten years, from two starts."""
    outbreak = dict(zip(STARTS, (0.999, 0.001, 0, 0, 2.877, 3.165, 0)))
    for name, initial in (("Start 1", {}), ("An outbreak among the susceptible", outbreak)):
        infectious = simulate(MODEL, initial=initial, times=np.arange(10 * 365)).I_h
        yield finding(f"{name}: least I_h, and its day", infectious.min().item(), infectious.idxmin().item(), digits=4)


def biting(folder: Path) -> Iterator[Claim]:
    """Redraw Fig. 3, which varies the biting rate, and check its trends."""
    result = simulate(
        MODEL, parameters={"B": [0, 0.9, 1.8, 2.7]}, times=np.linspace(0, 100, 401), summaries=["I_h", "T_h"]
    )
    yield trend("Fig. 3(a): S_h in time", "falls", result.S_h.sel(B=0.9))
    yield trend("Fig. 3(b): integral of I_h as B goes from 0 to 2.7", "rises", result.I_h_integral)
    yield trend("Fig. 3(c): peak of T_h as B goes from 0 to 2.7", "rises", result.T_h_peak)
    yield trend("Fig. 3(d): last R_h as B goes from 0 to 2.7", "rises", result.R_h.isel(time=-1))

    figure, axes = drawing.panels("Treatment, Fig. 3: all states, and the biting rate B (1/day), with N_h = 1", 2, 2)
    draw_states(axes[0], result.sel(B=0.9))
    for panel, state in zip(axes[1:], ("I_h", "T_h", "R_h")):
        drawing.curves(panel, result[state], "B")
    drawing.legend(figure, axes[1])
    drawing.save(figure, folder, f"{MODEL}_fig3")


def draw_states(panel: Axes, result: xr.Dataset) -> None:
    """Draw all states of one run in a panel, on a logarithmic scale."""
    for colour, state in zip(drawing.COLOURS, STARTS):
        panel.semilogy(result.time, result[state], color=colour, label=state)
    panel.set(xlabel="time (days)", ylabel=f"each state at B = {result.B.item():g}\n(humans or mosquitoes)")
    panel.set_ylim(bottom=1e-8)
    panel.legend(loc="lower left", ncols=4, frameon=False, fontsize="small", handlelength=1, columnspacing=1)


def recovery(folder: Path) -> Iterator[Claim]:
    """Redraw Fig. 4, which varies the rate of leaving treatment, and check its trends."""
    result = simulate(MODEL, parameters={"delta_h": [0, 0.013, 0.03, 0.06]}, times=np.linspace(0, 100, 401))
    last = result.isel(time=-1)
    yield trend("Fig. 4(a): last T_h as delta_h goes from 0 to 0.06", "falls", last.T_h)
    yield trend("Fig. 4(b): last R_h as delta_h goes from 0 to 0.06", "rises", last.R_h)
    yield trend("Fig. 4(b): R_h in time at delta_h = 0", "falls", result.R_h.sel(delta_h=0))

    figure, axes = drawing.panels(
        "Treatment, Fig. 4: the rate delta_h (1/day) of leaving treatment, with N_h = 1", 1, 2
    )
    for panel, state in zip(axes, ("T_h", "R_h")):
        drawing.curves(panel, result[state], "delta_h")
    drawing.legend(figure, axes[0])
    drawing.save(figure, folder, f"{MODEL}_fig4")
