"""Locate the bifurcations within one step of a branch.

The growth rates are sorted, so each is a continuous function along the branch, and every change of stability is a root
of one of them. A root is found, and is accepted only if it explains all that differs between the step's two ends.
Otherwise the step is halved. So bifurcations that lie very close together are told apart, and none is guessed.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from dengue_fast._bifurcations import categories
from dengue_fast._bifurcations.branches import ESSENTIAL, STABLE, Bifurcation, BranchSolution, Curve
from dengue_kernels.arrays import Array

_MOST_HALVINGS, _MOST_TRIALS = 16, 40
# As shares of a growth rate's size at the ends of the step: a root of equilibria and of cycles, and a rate that is 0 at
# the same point as another.
_ROOT, _CYCLE_ROOT, _SIMULTANEOUS = 1e-9, 1e-6, 1e-3
_NARROWEST = 1e-10  # Of the step. If a growth rate is not yet 0 in so narrow a bracket, it jumps.
# No solution is sought nearer a branch point than this share of the step, since Newton's method is singular there.
_CLEARANCE, _CYCLE_CLEARANCE = 1e-4, 1e-2
_REAL = 1e-5  # The argument of a multiplier that is real, or that of an eigenvalue beside the others' sizes.
_AT_RANGE_END = 1e-7  # A bifurcation must lie inside the range.


@dataclass
class StepContents:
    """What lies within a step, in order: bifurcations, and ordinary solutions that keep them apart."""

    points: list[Bifurcation | BranchSolution] = field(default_factory=list)
    caveats: set[str] = field(default_factory=set)


def flips(curve: Curve, solution: BranchSolution) -> int:
    """How many multipliers are real and below -1."""
    if not curve.of_cycles:
        return 0
    return int(((solution.growth[: len(solution.angles)] > 0) & (abs(solution.angles) > math.pi - _REAL)).sum())


def differ(curve: Curve, start: BranchSolution, stop: BranchSolution) -> bool:
    """Whether a bifurcation must lie between the two."""
    return bool((start.growth * stop.growth < 0).any()) or (flips(curve, start) - flips(curve, stop)) % 2 == 1


def crossings(curve: Curve, start: BranchSolution, stop: BranchSolution) -> StepContents:
    """Return what lies between two neighbouring solutions of a branch."""
    found = StepContents()
    _search(curve, start, stop, found, _MOST_HALVINGS)
    return found


def _search(curve: Curve, start: BranchSolution, stop: BranchSolution, found: StepContents, halvings: int) -> None:
    """Add what lies between the two to `found`. The step may be halved so many more times."""
    if not differ(curve, start, stop):
        return
    crossed = np.flatnonzero(start.growth * stop.growth < 0)
    if crossed.size and (root := _root(curve, start, stop, int(crossed[0]))) is not None:
        sizes = np.maximum(abs(start.growth), abs(stop.growth))[crossed]
        vanished = abs(root.growth[crossed]) <= _SIMULTANEOUS * sizes
        if not vanished[0] and not curve.chart.family.system.smooth:
            _note_corner(curve, start, stop, root, found)
            return
        if vanished.all() and (kinds := _kinds(curve, start, stop, root, crossed)):
            if _AT_RANGE_END < root.position < 1 - _AT_RANGE_END:
                found.points += [_bifurcation(curve, start, stop, root, *each) for each in kinds]
            return
    if halvings and (middle := curve.between(start, stop, 0.5)) is not None:
        _search(curve, start, middle, found, halvings - 1)
        found.points.append(middle)
        _search(curve, middle, stop, found, halvings - 1)
    else:
        found.caveats.add("unlocated")
        if not halvings and _turns(start, stop):  # Something else happens at this very fold.
            _note_corner(curve, start, stop, start, found)


def at_corner(curve: Curve, start: BranchSolution, stop: BranchSolution) -> StepContents:
    """What happens between two solutions that lie just on either side of a kink in the equations."""
    found = StepContents()
    if differ(curve, start, stop):
        _note_corner(curve, start, stop, start, found)
    return found


def turning_window(curve: Curve, start: BranchSolution, stop: BranchSolution) -> tuple[float, float]:
    """The least and the greatest position at which the branch may turn back between the two."""
    length = curve.length(stop.unknowns - start.unknowns, start.mesh)
    slopes = float(start.tangent[-1]), float(stop.tangent[-1])
    way = (stop.position - start.position - slopes[1] * length) / (slopes[0] - slopes[1])
    bound = start.position + slopes[0] * min(max(way, 0.0), length)  # Where the two tangents meet.
    nearer = min(start.position, stop.position, key=lambda position: abs(position - bound))
    return min(nearer, bound), max(nearer, bound)


def _note_corner(
    curve: Curve, start: BranchSolution, stop: BranchSolution, corner: BranchSolution, found: StepContents
) -> None:
    """Note a change of stability that is no smooth root. If the branch turns back there, it is a fold."""
    if _turns(start, stop):
        kind = categories.CYCLE_FOLD if curve.of_cycles else categories.FOLD
        found.points.append(_bifurcation(curve, start, stop, corner, kind, 0))
    else:
        found.caveats.add("kink")


def _turns(start: BranchSolution, stop: BranchSolution) -> bool:
    """Whether the position turns back between the two."""
    return bool(start.tangent[-1] * stop.tangent[-1] < 0)


def _is_real(curve: Curve, solution: BranchSolution, place: int) -> bool:
    """Whether this is a real eigenvalue on the face, or a real and positive multiplier."""
    if place >= len(solution.angles):
        return False
    return bool(abs(solution.angles[place]) <= _REAL * (1.0 if curve.of_cycles else abs(solution.growth[place])))


def _root(curve: Curve, start: BranchSolution, stop: BranchSolution, place: int) -> BranchSolution | None:
    """Where one growth rate changes its sign, by regula falsi as Anderson and Björck (1973) modified it."""
    ends, shares = [start, stop], [0.0, 1.0]
    values = [float(start.growth[place]), float(stop.growth[place])]
    goal, last_side = (_CYCLE_ROOT if curve.of_cycles else _ROOT) * min(map(abs, values)), -1
    clearance = _CYCLE_CLEARANCE if curve.of_cycles else _CLEARANCE
    for _ in range(_MOST_TRIALS):
        width, share = shares[1] - shares[0], values[0] / (values[0] - values[1])
        if not _turns(start, stop) and all(_is_real(curve, end, place) for end in ends):
            if width <= 3 * clearance:
                return _at_branch_point(curve, ends[0], ends[1], place)
            share += clearance / width * (1 if share < 0.5 else -1)
        if (trial := curve.between(ends[0], ends[1], share)) is None:
            return None
        value = float(trial.growth[place])
        if abs(value) <= goal or width < _NARROWEST:
            return trial
        side = int((value > 0) == (values[1] > 0))
        if side == last_side:
            shrink = 1 - value / values[side]
            values[1 - side] *= shrink if shrink > 0.1 else 0.1
        ends[side], shares[side], values[side], last_side = trial, shares[0] + share * width, value, side
    return min(ends, key=lambda end: abs(end.growth[place]))


def _at_branch_point(curve: Curve, start: BranchSolution, stop: BranchSolution, place: int) -> BranchSolution:
    """The solution is interpolated, from two that lie very near.

    A mesh breaks a cycle's symmetry a little, which matters most just here. So the growth rates are from a finer one.
    """
    first, last = ((curve.sharpened(end) or end).growth for end in (start, stop))
    share = first[place] / (first[place] - last[place])
    chord, growth = stop.unknowns - start.unknowns, first + share * (last - first)
    tangent = chord / curve.length(chord, start.mesh)
    return BranchSolution(curve.interpolated(start, stop, share), tangent, growth, start.angles, start.mesh)


def _kinds(
    curve: Curve, start: BranchSolution, stop: BranchSolution, root: BranchSolution, crossed: Array
) -> list[tuple[int, int]]:
    """The kind of each bifurcation at the root, with its critical place. There is none if the step holds more."""
    on_face = [int(place) for place in crossed if place < len(root.angles)]
    kinds = [(categories.TRANSCRITICAL, int(place)) for place in crossed[len(on_face) :]]
    turns, flipped = _turns(start, stop), (flips(curve, start) - flips(curve, stop)) % 2
    if not on_face:
        return [] if turns or flipped else kinds
    place, odd = on_face[0], len(on_face) % 2
    angle = abs(root.angles[place])
    scale = 1.0 if curve.of_cycles else max(abs(start.growth[place]), abs(stop.growth[place]))
    if angle <= _REAL * scale:
        fold, branch = (categories.FOLD, categories.PITCHFORK)
        if curve.of_cycles:
            fold, branch = categories.CYCLE_FOLD, categories.CYCLE_BRANCH
        kind, consistent = fold if turns else branch, not flipped
    elif curve.of_cycles and angle > math.pi - _REAL:
        kind, consistent = categories.PERIOD_DOUBLING, not turns and flipped == odd
    else:
        kind, consistent = categories.TORUS if curve.of_cycles else categories.HOPF, not (turns or flipped or odd)
    return [(kind, place), *kinds] if consistent else []


def _bifurcation(
    curve: Curve, start: BranchSolution, stop: BranchSolution, root: BranchSolution, kind: int, place: int
) -> Bifurcation:
    """Return the bifurcation at `root`, which lies between `start` and `stop`."""
    row = curve.row(root)
    row[ESSENTIAL], row[STABLE] = True, start.growth.max() < 0 or stop.growth.max() < 0
    side = math.copysign(1.0, stop.growth[place]) * math.copysign(1.0, stop.position - start.position)
    return Bifurcation(kind, row, curve, root, place, side)
