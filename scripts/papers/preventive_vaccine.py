"""Equations (23) and (24), Theorem 2 and its proof, and Figs. 2 to 6."""

from collections.abc import Iterator
from math import sqrt
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import xarray as xr

from dengue_fast import analyze, simulate, stability

from . import drawing
from .claims import Claim, category, finding, number, trend

TITLE = "preventive_vaccine: Mohammed, Abdulfatai, Abimbola and Ali (2022)"
MODEL = "preventive_vaccine"
DAYS = 30
PANELS = {"V_h": "linear", "E_h": "log", "I_h": "log", "R_h": "linear", "E_v": "log", "I_v": "log"}


def reproduce(folder: Path) -> Iterator[Claim]:
    """Draw the paper's figures into the folder, and yield its claims."""
    yield from reproduction_number()
    result = stability(MODEL, samples=2**14, seed=1)
    yield category("Theorem 2: the region ends", "disease_free", result.verdict)
    failing = result.castillo_chavez_violations.item()
    yield number("Theorem 2: share of the region where condition H2 fails", 0, failing, digits=3)

    # The paper does not give the values that it compares. Each list includes the one in Table 3.
    yield from experiment(folder, 2, "upsilon", [0, 0.8], "falls")
    yield from experiment(folder, 3, "beta_v", [0.25, 0.5, 0.75])
    yield from experiment(folder, 4, "beta_h", [0.25, 0.5, 0.75])
    yield from experiment(folder, 5, "b", [0.1, 0.333, 1])
    yield from experiment(folder, 6, "gamma_h", [0.00019, 0.1, 0.3], "falls")


def reproduction_number() -> Iterator[Claim]:
    """Compare the paper's two formulas for R0 with the next-generation matrix."""
    report = analyze(MODEL)
    assert report.R0
    p = SimpleNamespace(**report.parameters)
    a1, a2, a3 = p.phi_h + p.mu_h, p.mu_h + p.delta + p.gamma_h, p.mu_v + p.phi_v
    turnover = (p.omega + p.mu_h) * (p.upsilon + p.mu_h) - p.omega * p.upsilon
    q1 = p.beta_h * p.b * p.Lambda_h * (p.omega + p.mu_h + p.psi * p.upsilon) / turnover
    q2 = p.beta_v * p.b * p.Lambda_v / p.mu_v
    square = p.phi_h * p.phi_v * q1 * q2 / (p.mu_v * a1 * a2 * a3)
    for equation, formula in ((23, sqrt(square)), (24, sqrt(p.b * square))):
        yield number(f"Equation ({equation}): R0", round(formula, 8), report.R0, within=5e-9, digits=6)


def experiment(folder: Path, fig: int, name: str, values: list[float], stated: str = "") -> Iterator[Claim]:
    """Redraw a figure that varies one parameter. `stated` is what the paper says infection then does, if it says so."""
    times = np.linspace(0, DAYS, 601)
    result = simulate(MODEL, parameters={name: values}, times=times, summaries=["I_h"])
    draw(folder, fig, name, result)
    subject = f"Fig. {fig}: infectious person-days as {name} goes from {values[0]:g} to {values[-1]:g}"
    days = result.I_h_integral
    yield trend(subject, stated, days) if stated else finding(subject, days[0].item(), days[-1].item())


def draw(folder: Path, fig: int, name: str, result: xr.Dataset) -> None:
    """Draw a panel for each state, with a curve for each value of the parameter `name`."""
    about = result[name].attrs
    units = "" if about["units"] == "1" else f" ({about['units']})"
    figure, axes = drawing.panels(f"Preventive vaccine, Fig. {fig}: {name}, the {about['long_name']}{units}", 2, 3)
    for panel, (state, scale) in zip(axes, PANELS.items()):
        drawing.curves(panel, result[state], name)
        panel.set_yscale(scale)
    drawing.legend(figure, axes[0])
    drawing.save(figure, folder, f"{MODEL}_fig{fig}")
