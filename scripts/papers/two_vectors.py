"""Theorems 1 and 2, at our illustrative values: the paper has neither values nor simulations."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from dengue_fast import analyze, basins, load_model, simulate, stability

from . import drawing
from .claims import Claim, category, finding, number

TITLE = "two_vectors: Pongsumpun et al. (2017), at our values"
MODEL = "two_vectors"
YEAR = 365


def reproduce(folder: Path) -> Iterator[Claim]:
    """Draw the paper's figures into the folder, and yield its claims."""
    yield from reproduction_numbers()
    yield from extinction()
    yield from exclusion(folder)
    yield from cycles(folder)


def reproduction_numbers() -> Iterator[Claim]:
    """Give R0 with and without seasons, and for each species alone."""
    seasonal = analyze(MODEL)
    aegypti, albopictus = (analyze(MODEL, "unforced", {other: 0}).R0 for other in ("omega_b", "omega_a"))
    assert seasonal.R0 and seasonal.R0_averaged and aegypti and albopictus
    yield finding("R0 with seasons, and from averaged rates", seasonal.R0, seasonal.R0_averaged)
    yield finding("Unforced: R0 of aegypti and of albopictus", aegypti, albopictus)


def extinction() -> Iterator[Claim]:
    """Check Theorem 1: the disease dies out where R0 is below 1."""
    result = stability(MODEL, parameters={"omega_a": 4e-7, "omega_b": 4e-7}, samples=256)
    subject = f"Theorem 1, omega_a = omega_b = 4e-7 (R0 = {result.R0.item():.2f}): the region ends"
    yield category(subject, "disease_free", result.verdict)


def exclusion(folder: Path) -> Iterator[Claim]:
    """Check Theorem 2 without seasons, and draw how infection leaves one species."""
    yield category(
        "Theorem 2, unforced: the region ends", "endemic", stability(MODEL, preset="unforced", samples=64).verdict
    )
    (stable,) = (each.state for each in analyze(MODEL, "unforced").equilibria if each.stable)
    yield number("Theorem 2, unforced: species that stay infected", 2, sum(stable[s] > 0 for s in ("I_va", "I_vb")))

    result = simulate(MODEL, preset="unforced", times=np.linspace(0, 100 * YEAR, 5001))
    figure, axes = drawing.panels("Two vectors, unforced: infection leaves albopictus", 1, 2)
    for colour, panel, state in zip(drawing.COLOURS, axes, ("I_va", "I_vb")):
        panel.plot(result.time / YEAR, result[state], color=colour)
        panel.axhline(stable[state], color="black", linestyle=":", linewidth=1, label="stable equilibrium")
        panel.set(xlabel="time (years)", ylabel=drawing.label(result[state]))
    drawing.legend(figure, axes[0])
    drawing.save(figure, folder, f"{MODEL}_exclusion")


def cycles(folder: Path) -> Iterator[Claim]:
    """Check Theorem 2 with seasons, and describe and draw the two cycles of the preset multiyear."""
    yield category("Theorem 2, with seasons: the region ends", "endemic", stability(MODEL, samples=64).verdict)
    initial = {"S": {"uniform": [5000, 11500]}, "I_a": {"uniform": [1, 100]}, "R": "N_h - S - I_a - I_b"}
    result = basins(MODEL, preset="multiyear", initial=initial, samples=4096, seed=1)
    found = result.isel(attractor=(result.basin_fraction > 0).values).sortby("attractor_period")
    yield number("Theorem 2, multiyear: attractors", 1, found.sizes["attractor"])

    paths = along_attractors(found)
    for index, period in enumerate(found.attractor_period.values):
        whole_years = paths.S.isel(cycle=index).sel(time=np.arange(0, period, YEAR))
        subject = f"Multiyear, the {period:g}-day cycle"
        yield finding(f"{subject}: S at whole years, sorted", *np.sort(whole_years), digits=6)
        yield finding(f"{subject}: share of the starts", found.basin_fraction[index].item(), digits=2)
    draw_cycles(folder, paths, found.attractor_period.values)


def along_attractors(found: xr.Dataset) -> xr.Dataset:
    """Simulate six years from a point on each attractor, along the dimension `cycle`."""
    initial = {
        state: xr.DataArray(found[f"attractor_{state}"].values, dims="cycle") for state in load_model(MODEL).states
    }
    return simulate(MODEL, preset="multiyear", initial=initial, times=np.arange(6 * YEAR + 1))


def draw_cycles(folder: Path, paths: xr.Dataset, periods: np.ndarray) -> None:
    """Draw the susceptible and the infected humans along each cycle."""
    figure, axes = drawing.panels("Two vectors, preset multiyear: two cycles under the same seasons", 1, 2)
    for panel, state in zip(axes, ("S", "I_a")):
        for colour, dashes, path, period in zip(drawing.COLOURS, drawing.DASHES, paths[state], periods):
            panel.plot(paths.time / YEAR, path, color=colour, linestyle=dashes, label=f"period {period:g} days")
        panel.set(xlabel="time (years)", ylabel=drawing.label(paths[state]))
    drawing.legend(figure, axes[0])
    drawing.save(figure, folder, f"{MODEL}_cycles")
