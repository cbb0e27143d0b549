"""Draw docs/overview.png, the README's picture: a map of proofs and counterexamples, and a bifurcation diagram.

The proofs take some minutes.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import dengue_fast
from dengue_fast._bundled import SWEEPS

grids = {"C_HV": np.linspace(0.02, 0.13, 23), "delta_H": np.linspace(0, 1.5, 13)}
verdicts = dengue_fast.stability("therapeutic_vaccine", preset="endemic", parameters=grids, samples=64, prove=True)

figure = Figure(figsize=(13, 4.2), layout="constrained")
left, right = figure.subplots(1, 2)
dengue_fast.plot.stability_map(verdicts, variable="disease_verdict", ax=left)
dengue_fast.plot.bifurcation(dengue_fast.run(SWEEPS["dengue_cycles"]), ax=right)
figure.savefig(Path(__file__).parents[1] / "docs" / "overview.png", dpi=100)
