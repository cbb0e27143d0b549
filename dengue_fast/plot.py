"""Figures of results.

Each function draws on `ax`, or on a new figure, and returns the axes. `select` fixes dimensions, as in
`select={"C_HV": 0.1}`. Any others that the figure has no room for are fixed at their middle, and it says so.
Most figures take an expression, such as `"E_H + I_H"`, in place of a variable's name.
"""

from dengue_fast._plots.basin_figures import basin_fractions, basin_map
from dengue_fast._plots.bifurcation import bifurcation
from dengue_fast._plots.bifurcation_curves import bifurcation_curves, bifurcation_values
from dengue_fast._plots.figure import auto
from dengue_fast._plots.histograms import distribution
from dengue_fast._plots.responses import response
from dengue_fast._plots.tornado import sensitivity
from dengue_fast._plots.trajectories import phase_portrait, trajectories
from dengue_fast._plots.verdicts import stability_map

__all__ = [
    "auto",
    "basin_fractions",
    "basin_map",
    "bifurcation",
    "bifurcation_curves",
    "bifurcation_values",
    "distribution",
    "phase_portrait",
    "response",
    "sensitivity",
    "stability_map",
    "trajectories",
]
