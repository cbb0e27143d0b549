"""Figs. 1 and 2, Theorems 4 to 7, and the bistability below R_f = 1."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.optimize import bisect

from dengue_fast import analyze, basins, equilibria, load_model, matches, simulate, stability

from . import drawing
from .claims import Claim, category, finding, number
from .starts import listed

TITLE = "therapeutic_vaccine: Rabiu and Akinyemi (2016)"
MODEL = "therapeutic_vaccine"
STARTS = listed(
    MODEL,
    (450, 20, 15, 5, 10, 700, 100, 200),
    (420, 27, 40, 10, 3, 900, 80, 20),
    (400, 60, 30, 15, 5, 850, 76, 74),
    (454, 30, 10, 6, 0, 790, 108, 102),
)
L1_WEIGHTS = {"E_H": 0.5524985, "I_H": 0.3063661, "V_H": 0.1906667, "E_V": 1.0757949, "I_V": 1.1333333}
L1 = " + ".join(f"{weight} * {state}" for state, weight in L1_WEIGHTS.items())
L2 = "((N_H - endemic(N_H))^2 + (S_V + E_V + I_V - endemic(S_V + E_V + I_V))^2) / 2"


def reproduce(folder: Path) -> Iterator[Claim]:
    """Draw the paper's figures into the folder, and yield its claims."""
    yield from experiment(folder, 1, None, 0.7433, "disease_free")
    yield from experiment(folder, 2, "endemic", 1.0030, "endemic")
    yield from without_disease_deaths()
    yield from proof_of_extinction()
    yield from bistability()
    yield from bifurcation()
    draw_bistability(folder)


def experiment(folder: Path, fig: int, preset: str | None, printed: float, outcome: str) -> Iterator[Claim]:
    """Redraw a figure of the four starts, and check its `printed` R_f and its outcome."""
    r_f = analyze(MODEL, preset).R0
    as_section_2 = load_model(load_model(MODEL).text.replace("/ N_H", "/ (S_V + E_V + I_V)"))
    r_f_section_2 = analyze(as_section_2, preset).R0
    assert r_f and r_f_section_2
    yield number(f"Fig. {fig}: R_f", printed, r_f, within=5e-5)
    yield number(f"Fig. {fig}: R_f with section 2's N_V for N_H", printed, r_f_section_2, within=5e-5)
    yield category(f"Fig. {fig}: the four starts end", outcome, basins(MODEL, preset=preset, initial=STARTS).outcome)

    result = simulate(MODEL, preset=preset, initial=STARTS, times=np.linspace(0, 365, 1461))
    figure, axes = drawing.panels(f"Therapeutic vaccine, Fig. {fig}: the paper's four starts at R_f = {r_f:.4f}", 2, 4)
    for panel, state in zip(axes, STARTS):
        drawing.curves(panel, result[state], "start")
    drawing.legend(figure, axes[0])
    drawing.save(figure, folder, f"{MODEL}_fig{fig}")


def without_disease_deaths() -> Iterator[Claim]:
    """Check Theorem 7: without deaths from the disease, the endemic state attracts all, and L2 never rises."""
    (endemic,) = (each for each in analyze(MODEL, "endemic").equilibria if each.kind == "endemic")
    years = simulate(MODEL, preset="endemic", times=[365, 3650])
    yield finding("Fig. 2: I_H after one year and after ten", *years.I_H.values, digits=4)
    yield finding("Fig. 2: endemic I_H, and its growth rate a day", endemic.state["I_H"], endemic.growth_rate, digits=5)
    result = stability(MODEL, preset="endemic", samples=256, lyapunov=L2)
    yield category("Theorem 7: the region ends", "endemic", result.verdict)
    yield number("Theorem 7: share of the region where L2 rises", 0, result.lyapunov_violations.item())


def proof_of_extinction() -> Iterator[Claim]:
    """Check Theorem 6 at the values of Table 1: the disease dies out, and L1 never rises."""
    result = stability(MODEL, samples=2**15, seed=1, lyapunov=L1)
    yield category("Theorem 6, Table 1: the region ends", "disease_free", result.verdict)
    yield number(
        "Theorem 6, Table 1: share of the region where L1 rises", 0, result.lyapunov_violations.item(), digits=2
    )

    instant = 1e-6
    path = simulate(MODEL, initial=dict(zip(STARTS, (100, 0, 10, 0, 0, 1000, 0, 0))), times=[0, instant])
    rise = sum(weight * path[state].diff("time").item() for state, weight in L1_WEIGHTS.items())
    yield finding("Table 1: dL1/dt at (100 0 10 0 0 1000 0 0)", rise / instant, digits=5)


def bistability() -> Iterator[Claim]:
    """Check Theorems 4 to 6 at values where an endemic state is stable although R_f is below 1."""
    found = equilibria(MODEL, preset="bistable")
    endemic = matches(found.equilibrium_kind, "endemic")
    stable = endemic & (found.stable == 1)
    yield finding("Bistable: R_f", found.R0.item())
    yield number("Theorem 4, bistable: endemic equilibria", 0, endemic.sum().item())
    yield number("Theorem 5, bistable: stable endemic equilibria", 0, stable.sum().item())
    yield finding("Bistable: stable endemic I_H", *found.equilibrium_I_H[stable].values)

    four = basins(MODEL, preset="bistable", initial=STARTS)
    yield category("Theorem 6, bistable: the four starts end", "disease_free", four.outcome)
    region = stability(MODEL, preset="bistable", samples=2**15, seed=1, critical="I_V")
    share = region.outcome_fraction.sel(kind="endemic").item()
    yield number("Theorem 6, bistable: share of the region that ends endemic", 0, share, digits=3)
    yield finding("Bistable: least I_V that makes dengue persist", region.critical_I_V.item(), digits=5)


def bifurcation() -> Iterator[Claim]:
    """Find the threshold, the fold, and the death rate at which the bifurcation turns backward."""
    threshold = analyze(MODEL, "bistable", threshold="C_HV").threshold
    assert threshold and threshold.fold
    yield finding("Bistable: C_HV at R_f = 1", threshold.value)
    yield finding("Bistable: C_HV and R_f at the fold", threshold.fold.value, threshold.fold.R0)
    yield finding("delta_H at which the bifurcation turns backward", bisect(direction, 0, 1, xtol=3e-4), digits=3)


def direction(delta_h: float) -> int:
    """Return 1 if the bifurcation at R_f = 1 is forward, and -1 if it is backward."""
    threshold = analyze(MODEL, "endemic", {"delta_H": delta_h}, threshold="C_HV").threshold
    assert threshold and threshold.direction
    return {"forward": 1, "backward": -1}[threshold.direction]


def draw_bistability(folder: Path) -> None:
    """Draw the branches of equilibria, the paper's starts, and introductions on either side of the critical size."""
    figure, (left, middle, right) = drawing.panels(
        "Therapeutic vaccine, preset bistable: dengue persists below R_f = 1", 1, 3
    )
    draw_branches(left, equilibria(MODEL, preset="bistable", parameters={"C_HV": np.linspace(0.085, 0.12, 351)}))
    times = np.linspace(0, 730, 1461)
    drawing.curves(middle, simulate(MODEL, preset="bistable", initial=STARTS, times=times).I_H, "start")
    middle.set_ylim(bottom=0)
    middle.set_title("the paper's four starts", fontsize="medium")
    introduced = simulate(MODEL, preset="bistable", start="disease_free", initial={"I_V": [60, 70]}, times=4 * times)
    drawing.curves(right, introduced.I_H, "initial_I_V")
    right.set_title("mosquitoes added to the disease-free state", fontsize="medium")
    for panel in (left, middle, right):
        panel.legend(frameon=False)
    drawing.save(figure, folder, f"{MODEL}_bistability")


def draw_branches(panel: Axes, found: xr.Dataset) -> None:
    """Draw the infectious humans at each stable and unstable equilibrium against R_f."""
    r_f, infectious, stable = (a.values for a in xr.broadcast(found.R0, found.equilibrium_I_H, found.stable))
    for colour, name, chosen in zip(drawing.COLOURS, ("stable", "unstable"), (stable == 1, stable == 0)):
        panel.plot(r_f[chosen], infectious[chosen], ".", color=colour, markersize=3, label=name)
    panel.axvline(1, color="grey", linewidth=0.5)
    panel.set(xlabel="R_f, as C_HV varies", ylabel="infectious humans\nI_H (humans)")
    panel.set_title("equilibria", fontsize="medium")
