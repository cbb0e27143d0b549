"""Where a cycle crosses a kink in the equations, such as that of min(I, capacity), and whether it meets a jump.

A polynomial cannot follow a kink, and the multipliers would then be wrong by a share of the interval that holds it.
So a tiny interval of its own is put around each crossing.
"""

from __future__ import annotations

import functools

import numpy as np

from dengue_fast._bifurcations.charts import Chart
from dengue_fast._bifurcations.meshes import Mesh
from dengue_kernels.arrays import Array
from dengue_kernels.symbolic import timing
from dengue_kernels.symbolic.graph import Formula, dependents, walk
from dengue_kernels.symbolic.system import JUMPS, System

WIDTH = 1e-7  # Of the interval around a crossing, as a share of the period.
_PROBES = np.linspace(0, 1, 17)[1:]  # In each interval.
_ROUNDS = 4  # Of regula falsi.


@functools.lru_cache(maxsize=32)
def _switches(system: System) -> tuple[Formula, Formula]:
    """What passes through 0 at each kink that depends on the states; and the value of each jump that does."""
    graphs = [*system.rhs, *system.conditions]
    of_states = dependents(graphs, system.symbols)
    nodes = [node for node in walk(graphs) if node in of_states]
    kinks = [gap for node in nodes if node.op not in JUMPS for gap in timing.gaps(node)]
    return Formula(kinks), Formula([node for node in nodes if node.op in JUMPS])


def crossings(chart: Chart, nodes: Array, mesh: Mesh, period: float, position: float) -> Array | None:
    """The rising phases at which the cycle with these values at its nodes crosses a kink. None if it meets a jump."""
    (kinks, jumps), values = _switches(chart.family.system), chart.family.values(position)

    def along(formula: Formula, phases: Array) -> Array:
        states = chart.states(mesh.values_at(nodes, phases)).T
        return formula(chart.family.system.bind(states, values, phases * period), len(phases))

    phases = np.append(0.0, mesh.edges[:-1, None] + mesh.widths[:, None] * _PROBES)
    if np.ptp(along(jumps, phases), axis=1).any():
        return None
    gaps = along(kinks, phases)
    kink, place = np.nonzero((gaps[:, 1:] > 0) != (gaps[:, :-1] > 0))
    found, other, value, other_value = phases[place], phases[place + 1], gaps[kink, place], gaps[kink, place + 1]
    low, high = found, other
    for _ in range(_ROUNDS if place.size else 0):
        slope = (other_value - value) / np.where(other == found, 1.0, other - found)
        other, other_value = found, value
        found = np.clip(found - value / np.where(slope == 0, np.inf, slope), low, high)
        value = along(kinks, found)[kink, np.arange(len(found))]
    return np.sort(found)


def split(mesh: Mesh, phases: Array) -> Mesh:
    """The mesh with a tiny interval around each of these phases."""
    edges = np.clip(np.concatenate([phases - WIDTH / 2, phases + WIDTH / 2]), 0.0, 1.0)
    return Mesh(np.unique(np.concatenate([mesh.edges, edges])), mesh.breaks)
