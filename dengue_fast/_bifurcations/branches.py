"""Solutions, bifurcations and branches, as equilibria and cycles share them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dengue_fast._bifurcations import categories
from dengue_fast._bifurcations.charts import Chart
from dengue_kernels.arrays import Array

# A branch is a table with a row for each step. These are its columns. Each state's least value follows, and then each
# one's greatest. An ESSENTIAL row is at a bifurcation or a mark, and is kept when the table is thinned.
POSITION, PERIOD, STABLE, ESSENTIAL, EXTREMES = range(5)
NEUTRAL = -1.0  # In the column STABLE, where the greatest growth rate is 0. Otherwise that holds 1 or 0.
_SAME_EQUILIBRIUM, _SAME_CYCLE, _SAME_PERIOD = 1e-5, 2e-3, 1e-5  # Relative differences.


@dataclass(slots=True)
class BranchSolution:
    """An equilibrium or a cycle."""

    unknowns: Array  # The coordinates of the states, for a cycle at every node; and last of all the position.
    tangent: Array  # Of the branch, in the same form. Its length is 1.
    # Real parts of eigenvalues, or logarithms of the multipliers' moduli. First come those on the face, in falling
    # order, and then one for each group of absent states.
    growth: Array
    angles: Array  # For those on the face: imaginary parts, or the arguments of the multipliers.
    mesh: Any = None  # Of a cycle.
    iterations: int = 0

    @property
    def position(self) -> float:
        return float(self.unknowns[-1])

    def reversed(self) -> BranchSolution:
        """Return the same solution with the opposite tangent."""
        return BranchSolution(self.unknowns, -self.tangent, self.growth, self.angles, self.mesh)


class Curve(ABC):
    """The equations whose solutions form a branch."""

    chart: Chart
    of_cycles: bool

    @abstractmethod
    def corrected(self, guess: Array, normal: Array, mesh: Any = None) -> BranchSolution | None:
        """The solution that Newton's method reaches from the guess at right angles to `normal`, or None."""

    @abstractmethod
    def length(self, vector: Array, mesh: Any = None) -> float:
        """Of a change in the unknowns."""

    @abstractmethod
    def row(self, solution: BranchSolution) -> Array:
        """For a branch's table."""

    @abstractmethod
    def null_direction(self, solution: BranchSolution) -> Array:
        """At a branch point: the direction, at right angles to the tangent, in which the equations are singular."""

    def sharpened(self, solution: BranchSolution) -> BranchSolution | None:
        """The same solution with a smaller error of discretisation, if it has any."""
        return solution

    def interpolated(self, start: BranchSolution, stop: BranchSolution, share: float) -> Array:
        """The unknowns at this share of the way, on the cubic that has the tangents of both solutions."""
        chord = stop.unknowns - start.unknowns
        length, rest = self.length(chord, start.mesh), 1 - share
        bulge = rest * (length * start.tangent - chord) - share * (length * stop.tangent - chord)
        return start.unknowns + share * (chord + rest * bulge)

    def between(self, start: BranchSolution, stop: BranchSolution, share: float) -> BranchSolution | None:
        """The solution at this share of the way between two neighbours on a branch."""
        normal = (1 - share) * start.tangent + share * stop.tangent
        return self.corrected(self.interpolated(start, stop, share), normal, start.mesh)


@dataclass(eq=False)
class Bifurcation:
    """A located point, with the branch's equations and the solution there, from which new branches can start."""

    kind: int
    row: Array
    curve: Curve
    solution: BranchSolution
    critical: int = 0  # The place in `solution.growth` of the rate that is 0.
    unstable_side: float = 0.0  # 1 if that rate is positive at greater positions, and -1 if at lesser ones.
    criticality: int = categories.NO_CRITICALITY
    doublings: int = 0  # How many period doublings led to the branch on which it lies.
    arrivals: list[Array] = field(default_factory=list)  # The last row of each further branch that ends here.

    @property
    def position(self) -> float:
        return float(self.row[POSITION])

    @property
    def period(self) -> float:
        """Of the cycle here. At a Hopf point it is that of the cycles that are born."""
        if self.kind == categories.HOPF:
            return 2 * np.pi / abs(float(self.solution.angles[self.critical]))
        return float(self.row[PERIOD])


@dataclass
class BranchPiece:
    """Steps along a branch in one direction, as far as something that the follower cannot decide by itself."""

    table: Array  # It leaves out the solution from which the stretch starts.
    bifurcations: list[Bifurcation]
    caveats: set[str]
    reason: int  # As in `continuation.stepping`.
    last: BranchSolution
    landed: list[BranchSolution] = field(default_factory=list)  # Cycles on the marks, and some stable ones.
    # Where the branch meets another, or ends: the least and the greatest position that this may have.
    window: tuple[float, float] = (0.0, 0.0)
    last_step_rows: int = 1  # How many of the table's rows the last step added.
    slow_approach: bool = False  # The period grows as a power of the distance to the end, not as its logarithm.


@dataclass(eq=False)
class Branch:
    """A finished branch: its table of steps, and the bifurcations and cycles that were found along it."""

    table: Array
    ends: tuple[int, int]  # Why it stops at its first row, and at its last.
    curve: Curve
    bifurcations: list[Bifurcation]
    landed: list[BranchSolution]


def stability(greatest_growth: Any) -> Any:
    """For the column STABLE."""
    return (greatest_growth < 0) + NEUTRAL * (greatest_growth == 0)


def extremes(rows: Array) -> tuple[Array, Array]:
    """The least and the greatest value of each state."""
    n = (rows.shape[-1] - EXTREMES) // 2
    return rows[..., EXTREMES : EXTREMES + n], rows[..., EXTREMES + n :]


def differences(chart: Chart, rows: Array, others: Array) -> Array:
    """Between the extremes of rows that broadcast: relative for non-negative states, and else in their usual sizes."""
    family, ours, theirs = chart.family, rows[..., EXTREMES:], others[..., EXTREMES:]
    if family.system.nonnegative:
        return np.asarray((ours - theirs) / (np.maximum(ours, theirs) + 1e-300))
    change, turns = ours - theirs, np.tile(family.turns, 2)
    if turns.any():
        change = change - turns * np.round(change / np.where(turns > 0, turns, np.inf))
    return np.asarray(change / np.tile(family.sizes, 2))


def same_solution(chart: Chart, rows: Array, others: Array) -> Array:
    """Whether rows that broadcast are of one equilibrium, or of one cycle, at one position."""
    periods = np.fmax(rows[..., PERIOD], 0.0), np.fmax(others[..., PERIOD], 0.0)
    same = (rows[..., POSITION] == others[..., POSITION]) & (abs(periods[0] - periods[1]) <= _SAME_PERIOD * periods[0])
    allowed = np.where(periods[0] > 0, _SAME_CYCLE, _SAME_EQUILIBRIUM)
    return np.asarray(same & (abs(differences(chart, rows, others)).max(axis=-1) <= allowed))


def thinned(table: Array, most: int) -> Array:
    """At most so many of a table's rows: its ends, the essential rows as far as they fit, and others at even gaps."""
    if len(table) <= most:
        return table
    essential = table[:, ESSENTIAL] > 0
    essential[[0, -1]] = True
    if essential.sum() >= most:
        return table[essential][np.linspace(0, essential.sum() - 1, most).round().astype(int)]
    others = np.flatnonzero(~essential)
    essential[others[np.linspace(0, len(others) - 1, most - essential.sum()).round().astype(int)]] = True
    return table[essential]
