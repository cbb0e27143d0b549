"""The bifurcation diagrams of a model at many parameter points."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from dengue_fast._bifurcations import categories, checking
from dengue_fast._bifurcations.branches import Bifurcation, Branch
from dengue_fast._bifurcations.exploring import Diagram, Limits
from dengue_fast._bifurcations.family import families
from dengue_fast._bifurcations.span import Fit
from dengue_fast._bifurcations.survey import Line, RangeSurvey, Settling, r0_of
from dengue_fast._bifurcations.visits import visits
from dengue_kernels.arrays import Array
from dengue_kernels.compiling import cancelling

# Bifurcations of one kind are listed once if they agree this well, as those of mirror twins do: in the position, and
# as a share of the period.
_SAME_POSITION, _SAME_CYCLE_POSITION, _SAME_PERIOD = 1e-7, 3e-5, 1e-3
_FORCED_R0_VALUES = 33


@dataclass(frozen=True)
class AperiodicMotion:
    """An irregular or quasiperiodic attractor at one sample value."""

    position: float
    kind: str
    visits: Array  # (2, n, visits): troughs and peaks.


@dataclass
class FinishedDiagram:
    """One finished diagram."""

    caveats: set[str]
    branches: list[Branch] = field(default_factory=list)
    bifurcations: list[Bifurcation] = field(default_factory=list)  # In rising order, and each once.
    motions: list[AperiodicMotion] = field(default_factory=list)


class Diagrams:
    """One for each point of a line. `findings` has them."""

    @np.errstate(all="ignore")
    def __init__(self, line: Line, limits: Limits, settling: Settling, visit_count: int = 0) -> None:
        self.survey = survey = RangeSurvey(line)
        self.findings: list[FinishedDiagram] = []
        diagrams, found, each = {}, survey.equilibria, line.span.samples
        firsts = np.searchsorted(found.point, each * np.arange(len(line) + 1))
        for point, family in enumerate(families(survey)):
            cancelling.check()
            if isinstance(family, str):
                self.findings.append(FinishedDiagram({family}))
                continue
            diagram = diagrams[point] = Diagram(family, limits)
            own = slice(firsts[point], firsts[point + 1])
            diagram.caveats |= {"not_isolated"} if survey.doubtful[point] else set()
            diagram.caveats |= {"jumps"} if survey.system.jumps or survey.system.conditions else set()
            diagram.add_equilibria(found.states[:, own].T, survey.position[found.point[own]])
            diagram.explore()
            self.findings.append(FinishedDiagram(diagram.caveats, diagram.branches))
        aperiodic = checking.check(survey, diagrams, settling) if limits.cycles else {}
        for point, diagram in diagrams.items():
            self.findings[point].bifurcations = _distinct(diagram.bifurcations)
        self._add_motions([(point, *each) for point, own in aperiodic.items() for each in own], visit_count)

    def _add_motions(self, aperiodic: list[tuple[int, int, str, Array]], count: int) -> None:
        """Record the visits of aperiodic attractors, each given by its point, its sample, its kind and a state."""
        if not aperiodic:
            return
        points, samples, kinds, states = zip(*aperiodic)
        visited = visits(self.survey, np.array(samples), np.array(states).T, count)
        for place, (point, sample, kind) in enumerate(zip(points, samples, kinds)):
            motion = AperiodicMotion(float(self.survey.position[sample]), kind, visited[place])
            self.findings[point].motions.append(motion)

    @np.errstate(all="ignore")
    def r0(self, positions: Array) -> Array:
        """At the positions (points, count), which NaN may pad.

        Where R0 has one of the simple forms of a `Fit`, that gives it. Otherwise it is computed at each position, or
        under forcing, where that takes long, interpolated.
        """
        survey, span = self.survey, self.survey.line.span
        fit, r0 = Fit.of(span, survey.r0), np.full(positions.shape, np.nan)
        known, exists = np.isfinite(positions), np.isfinite(survey.r0).any(axis=1)
        for point in np.flatnonzero(np.isfinite(fit.power)).tolist():
            r0[point, known[point]] = fit.at(point, span.centred(span.value(positions[point, known[point]])))
        left, forced = np.isnan(fit.power) & exists, survey.period.any(axis=1)
        if (wanted := known & (left & ~forced)[:, None]).any():
            r0[wanted] = r0_of(survey.line.at(np.nonzero(wanted)[0], positions[wanted]))
        for point in np.flatnonzero(left & forced).tolist():
            from scipy.interpolate import CubicSpline  # It is slow to import.

            nodes = (1 - np.cos(np.linspace(0, np.pi, _FORCED_R0_VALUES))) / 2
            values = r0_of(survey.line.at(np.full(len(nodes), point), nodes))
            if np.isfinite(values).all():
                r0[point] = CubicSpline(nodes, values)(positions[point])
        return r0


def _distinct(bifurcations: list[Bifurcation]) -> list[Bifurcation]:
    """Return the bifurcations in rising order, with one for each set of twins."""
    kept: list[Bifurcation] = []
    for point in sorted(bifurcations, key=lambda point: (point.position, point.kind)):
        near = _SAME_CYCLE_POSITION if point.curve.of_cycles else _SAME_POSITION
        twins = (
            other
            for other in kept
            if other.kind == point.kind
            and abs(other.position - point.position) <= near
            and not abs(other.period / point.period - 1) > _SAME_PERIOD
        )
        if (twin := next(twins, None)) is None:
            kept.append(point)
        elif twin.criticality == categories.NO_CRITICALITY:
            twin.criticality = point.criticality
    return kept
