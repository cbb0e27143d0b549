"""Along one parameter: where R0 = 1, which way the bifurcation there goes, and where an established infection ends."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from dengue_fast._bifurcations import categories
from dengue_fast._bifurcations.branches import POSITION, STABLE, Bifurcation, extremes
from dengue_fast._bifurcations.diagrams import Diagrams, FinishedDiagram
from dengue_fast._bifurcations.exploring import Limits
from dengue_fast._bifurcations.span import Span
from dengue_fast._bifurcations.survey import Line, Settling, has_endemic_equilibrium, r0_of
from dengue_fast._equilibria.keyed import KeyedFields
from dengue_fast._long_term.counters import counters
from dengue_fast._model.spec import ModelSpec
from dengue_kernels.arrays import Array
from dengue_kernels.ode.solver import Solver

# Decades that are scanned on either side of the parameter's value, and the number of values. Runs are as long as the
# forcing period and as stiff as the rates, so a forced model gets a coarser scan.
_SCAN, _FORCED_SCAN = (8, 257), (3, 25)
_AT_ONE = 1e-14  # An R0 this near 1 counts as above it.
_JUMP = 1e-6  # An R0 that is no nearer 1 where it passes 1 jumps there.
_MARGIN = 0.4  # Of the threshold: how far the diagram reaches on either side of it, at least.
_SAMPLES, _DOUBLINGS, _BRANCHES = 8, 1, 32
_SAME_POSITION = 1e-5
_NAMES = {
    "transcritical": "transcritical bifurcation",
    "hopf": "Hopf bifurcation",
    "cycle_fold": "fold of cycles",
    "period_doubling": "period doubling",
    "torus": "torus bifurcation",
    "cycle_branch": "branch point of cycles",
    "homoclinic": "homoclinic orbit",
}


@dataclass(frozen=True)
class Fold(KeyedFields):
    """Where the endemic equilibria that exist below R0 = 1 meet and vanish."""

    value: float
    R0: float


@dataclass(frozen=True)
class InfectionEnd(KeyedFields):
    """The bifurcation beyond which no attractor has infection. `kind` is as in the task `bifurcations`."""

    kind: str
    value: float
    R0: float

    @property
    def name(self) -> str:
        """The kind, in words."""
        return _NAMES.get(self.kind, self.kind)


@dataclass(frozen=True)
class Threshold(KeyedFields):
    """`value` is NaN, and the others are None, where they do not exist or are not known. The report's notes say why."""

    parameter: str
    value: float
    direction: str | None
    fold: Fold | None
    end: InfectionEnd | None = None


@np.errstate(all="ignore")
def threshold(model: ModelSpec, name: str, notes: list[str]) -> Threshold:
    """The crossing nearest the parameter's value. What is missing or ambiguous is added to `notes`."""
    model, here, about = counters(model).core, model.parameters[name], model.quantities[name]
    start, rules = model.start(model.parameters, 1), {**model.derived, **model.initial}
    line = Line(model, Span(name, 0.0, 1.0, _SAMPLES), model.parameters, start, rules)
    forced = bool(line.with_values(np.array([here])).forced[0])
    decades, count = _FORCED_SCAN if forced else _SCAN
    sizes = (abs(here) or 1.0) * np.logspace(-decades, decades, count)
    scan = np.unique(np.clip([*-sizes, 0.0, *sizes], about.low, about.high))
    excess = r0_of(line.with_values(scan)) - 1
    excess[abs(excess) < _AT_ONE] = _AT_ONE
    if not (roots := _crossings(line, scan, excess, here)):
        known = excess[np.isfinite(excess)] + 1
        reach = f": it lies between {known.min():.6g} and {known.max():.6g}" if known.size else ""
        notes.append(f"R0 does not pass through 1 for {name} from {scan[0]:.3g} to {scan[-1]:.3g}{reach}.")
        return Threshold(name, np.nan, None, None)
    (value, left), *others = roots
    if others:
        notes.append(f"R0 is also 1 at {name} = {', '.join(f'{other:.7g}' for other, _ in others)}.")

    # The scanned values on either side, outwards, as far as R0 stays on that side of 1.
    sides = [(scan[left::-1], excess[left::-1]), (scan[left + 1 :], excess[left + 1 :])]
    below, above = (
        values[np.logical_and.accumulate(own * own[0] > 0)]
        for values, own in sorted(sides, key=lambda side: side[1][0])
    )
    return _beside_threshold(line, value, below, above, forced, notes)


def _crossings(line: Line, scan: Array, excess: Array, here: float) -> list[tuple[float, int]]:
    """The values at which R0 = 1, each with the place in the scan before it. The nearest to `here` comes first."""

    def above_one(value: float) -> float:
        return float(np.nan_to_num(r0_of(line.with_values(np.array([value])))[0] - 1 + _AT_ONE))

    roots = []
    for left in np.flatnonzero(excess[:-1] * excess[1:] < 0):
        root = brentq(above_one, *scan[left : left + 2], xtol=1e-300, rtol=_AT_ONE, disp=False)
        if abs(above_one(root)) < _JUMP:
            roots.append((float(root), int(left)))
    return sorted(roots, key=lambda root: abs(np.searchsorted(scan, here) - root[1] - 0.5))


def _beside_threshold(
    line: Line, value: float, below: Array, above: Array, forced: bool, notes: list[str]
) -> Threshold:
    """From the diagram around `value`. R0 is below 1 at the values `below`, and above 1 at those `above`."""
    name, margin = line.span.name, _MARGIN * (abs(value) or abs(line.model.parameters[line.span.name]) or 1.0)
    safe_side = float(np.sign(below[0] - above[0]))

    def reach(values: Array, least: float) -> float:
        """The value that is so far from the threshold, or else the last of these."""
        return float(value + np.copysign(min(least, abs(values[-1] - value)), values[-1] - value))

    distance = margin
    if not forced and (endemic := np.flatnonzero(has_endemic_equilibrium(line.with_values(below)))).size:
        distance = max(margin, abs(below[min(endemic[-1] + 1, len(below) - 1)] - value))
    while True:
        ends = reach(below, distance), reach(above, margin)
        line = line.over(Span(name, min(ends), max(ends), _SAMPLES))
        diagram = _diagram(line, with_cycles=forced)
        # Cycles wind around equilibria. So they matter only if there are endemic ones while R0 is below 1.
        has_hopf_point = any(point.kind == categories.HOPF for point in diagram.bifurcations)
        if not forced and has_hopf_point and _last_fold(diagram, line, line.span.position(value), safe_side):
            diagram = _diagram(line, with_cycles=True)
        farthest = _farthest_infection(diagram, line, safe_side)
        lasts = farthest is not None and abs(farthest - (safe_side > 0)) < _SAME_POSITION
        if not lasts or distance >= abs(below[-1] - value):
            break
        distance *= 2

    position = line.span.position(value)
    direction = _direction(diagram, position)
    if direction is None:
        notes.append(
            "The bifurcation has no direction: the disease-free state is not isolated, or the new branch is upright."
        )
    fold = _last_fold(diagram, line, position, safe_side)
    if fold and direction == "forward":
        notes.append("Although the bifurcation is forward, endemic equilibria exist below R0 = 1, down to the fold.")
    if lasts:
        notes.append(f"There is no fold: an established infection lasts as far as {name} = {ends[0]:.6g}.")
        return Threshold(name, value, direction, None)
    notes += _hopf_notes(diagram, line)
    return Threshold(name, value, direction, fold, _end(diagram, line, value, farthest, safe_side, notes))


def _diagram(line: Line, with_cycles: bool) -> FinishedDiagram:
    """Return the diagram over the line's range."""
    return Diagrams(line, Limits(with_cycles, _DOUBLINGS, _BRANCHES), Settling(Solver(), None, None)).findings[0]


def _is_infected(line: Line, rows: Array) -> Array:
    """Return for each row of a table whether it has infection."""
    return np.asarray(extremes(rows)[1][..., line.model.infected].any(axis=-1))


def _farthest_infection(diagram: FinishedDiagram, line: Line, safe_side: float) -> float | None:
    """The position furthest to the safe side at which infection is stable, or is seen to move aperiodically."""
    positions = [motion.position for motion in diagram.motions]
    for branch in diagram.branches:
        if _is_infected(line, branch.table).any():
            positions += branch.table[branch.table[:, STABLE] > 0, POSITION].tolist()
            ends = [
                point for point in branch.bifurcations if point.kind == categories.HOMOCLINIC and point.row[STABLE] > 0
            ]
            positions += [point.position for point in ends]
    return max(positions, key=lambda position: position * safe_side, default=None)


def _at(diagram: FinishedDiagram, position: float) -> list[Bifurcation]:
    """Return the bifurcations at this position, the nearest first."""
    near = [point for point in diagram.bifurcations if abs(point.position - position) < _SAME_POSITION]
    return sorted(near, key=lambda point: abs(point.position - position))


def _direction(diagram: FinishedDiagram, position: float) -> str | None:
    """Return the direction of the transcritical bifurcation at this position. Of several, a backward one counts."""
    found = {point.criticality for point in _at(diagram, position) if point.kind == categories.TRANSCRITICAL}
    return "backward" if categories.BACKWARD in found else "forward" if categories.FORWARD in found else None


def _value_and_r0(line: Line, position: float) -> tuple[float, float]:
    """Return the parameter and R0 at this position."""
    values = line.span.value(np.array([position]))
    return float(values[0]), float(r0_of(line.with_values(values))[0])


def _last_fold(diagram: FinishedDiagram, line: Line, position: float, safe_side: float) -> Fold | None:
    """Return the fold of endemic equilibria that lies furthest on the safe side of `position`, if there is one."""
    folds = [point for point in diagram.bifurcations if point.kind == categories.FOLD and _is_infected(line, point.row)]
    last = max((point.position for point in folds), key=lambda each: each * safe_side, default=position)
    return Fold(*_value_and_r0(line, last)) if (last - position) * safe_side > 0 else None


def _hopf_notes(diagram: FinishedDiagram, line: Line) -> list[str]:
    """Return a note for each Hopf point at which an endemic equilibrium gains or loses its stability."""
    notes = []
    for point in diagram.bifurcations:
        if point.kind == categories.HOPF and point.row[STABLE] > 0 and _is_infected(line, point.row):
            side = f"{categories.CRITICALITIES[point.criticality]} " if point.criticality else ""
            value, r0 = _value_and_r0(line, point.position)
            notes.append(
                f"The endemic equilibrium changes its stability in a {side}Hopf bifurcation at {line.span.name} = "
                f"{value:.7g}, where R0 = {r0:.7g}."
            )
    return notes


def _end(
    diagram: FinishedDiagram, line: Line, value: float, farthest: float | None, safe_side: float, notes: list[str]
) -> InfectionEnd | None:
    """While R0 is above 1 infection persists in some form. So it ends at the threshold, or on the safe side of it."""
    if doubts := diagram.caveats - {"cascade", "kink", "undecided"}:
        caveat = next(name for name in categories.CAVEATS if name in doubts)
        if caveat != "not_isolated" or farthest is not None:
            notes.append(
                f"Where an established infection ends is not known. In the diagram, {categories.CAVEATS[caveat]}"
            )
        return None
    position = line.span.position(value)
    if farthest is None or (farthest - position) * safe_side <= 0:
        endless = [
            point for point in _at(diagram, position) if point.kind == categories.HOMOCLINIC and point.row[STABLE] > 0
        ]
        return InfectionEnd("homoclinic" if endless else "transcritical", value, 1.0)
    if points := _at(diagram, farthest):
        return InfectionEnd(categories.KINDS[points[0].kind], *_value_and_r0(line, points[0].position))
    notes.append(
        f"An established infection lasts at least as far as {line.span.name} = {line.span.value(farthest):.6g}. "
        "No bifurcation marks its end: it moves irregularly there, or meets a kink in the equations."
    )
    return None
