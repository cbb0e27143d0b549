"""Check diagrams against settling, which shares no method with continuation, and add the branches that it finds.

At each sample value, every attractor that some start reaches must be on a stable branch. One that is on none starts a
new branch: that is how isolated branches are found. Conversely, settling must stay on every stable part of a branch.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping

import numpy as np

from dengue_fast._bifurcations import seeds
from dengue_fast._bifurcations.branches import PERIOD, POSITION, STABLE, Branch, BranchSolution, differences, extremes
from dengue_fast._bifurcations.cycles import CycleCurve
from dengue_fast._bifurcations.exploring import Diagram
from dengue_fast._bifurcations.forcing import Forcing
from dengue_fast._bifurcations.starts import starts_at
from dengue_fast._bifurcations.survey import Attractors, RangeSurvey, Settling, attractors_at
from dengue_kernels.arrays import Array

_STARTS, _FORCED_STARTS = 8, 32  # At each sample. Under forcing they cost less, and more attractors coexist.
_ON_CYCLE, _SAME_PERIOD = 1e-2, 0.05  # How near a point and a period from settling are to those of a known cycle.
_AT_EQUILIBRIUM = 1e-3
_CONFIRMING_TOLERANCE = 1e-9  # A basin may be tiny, and coarser steps would leave it.
_NEUTRAL_MULTIPLIER = 1e-8
_WEAKLY_STABLE = 1e-3  # The logarithm of a multiplier. Settling cannot be expected to confirm a lesser attraction.


def check(
    survey: RangeSurvey, diagrams: Mapping[int, Diagram], settling: Settling
) -> dict[int, list[tuple[int, str, Array]]]:
    """`diagrams` are by point. Give, by point, each aperiodic attractor's sample, its kind, and a state on it."""
    each, aperiodic = survey.line.span.samples, {point: [] for point in diagrams}  # type: ignore[var-annotated]
    for forced in (False, True):
        points = np.array([point for point, diagram in diagrams.items() if diagram.family.forced == forced], int)
        if not points.size:
            continue
        count = settling.starts or (_FORCED_STARTS if forced else _STARTS)
        samples = (points[:, None] * each + np.arange(each)).ravel()
        sample = np.repeat(samples, count)
        ends = survey.attractors(sample, starts_at(survey, samples, count), settling)
        for place, point in enumerate(points):
            own = np.arange(place * each * count, (place + 1) * each * count)
            _take_in(survey, diagrams[point], ends, own, sample)
            # A very slow spiral can pass for a torus. Its state then lies on a stable branch of equilibria.
            moving = own[ends.aperiodic[own]]
            resting = _at_stable_equilibria(diagrams[point], ends.state[:, moving].T, survey.position[sample[moving]])
            aperiodic[point] = _distinct_aperiodic(ends, moving[~resting], sample)
    _confirm(survey, diagrams, settling)
    return aperiodic


def _distinct_aperiodic(ends: Attractors, own: Array, sample: Array) -> list[tuple[int, str, Array]]:
    """Return one of each kind of aperiodic attractor for each sample: the sample, the kind, and a state on it."""
    first = {(int(sample[start]), str(ends.outcome[start])): start for start in own[ends.aperiodic[own]][::-1]}
    return [(*key, ends.state[:, start]) for key, start in sorted(first.items())]


def _take_in(survey: RangeSurvey, diagram: Diagram, ends: Attractors, own: Array, sample: Array) -> None:
    """Make sure that the attractors of the starts `own` are on stable branches of the diagram."""
    reached = own[ends.repeats[own]]
    if ends.undecided[own].any():
        diagram.caveats.add("undecided")
    if diagram.family.forced:  # Then even a state of rest counts as a cycle.
        forcing = Forcing(diagram.family)
        _add_disease_free(survey, diagram, forcing, int(sample[own[0]]))
        _take_in_cycles(diagram, forcing, ends, reached, survey.position[sample[reached]])
        _add_cycle_of_one_lap(survey, diagram, forcing, ends, own, sample)
        return
    resting, moving = reached[ends.period[reached] == 0], reached[ends.period[reached] > 0]
    if resting.size and "not_isolated" not in diagram.caveats:
        _take_in_equilibria(diagram, ends.state[:, resting].T, survey.position[sample[resting]])
    _take_in_cycles(diagram, None, ends, moving, survey.position[sample[moving]])


def _take_in_equilibria(diagram: Diagram, states: Array, positions: Array) -> None:
    """Add a branch through each of these stable equilibria that is on none yet."""
    known = _at_stable_equilibria(diagram, states, positions)
    if not known.all():
        diagram.add_equilibria(states[~known], positions[~known])
        diagram.explore()
        if not _at_stable_equilibria(diagram, states, positions).all():
            _disagree(diagram)


def _take_in_cycles(
    diagram: Diagram, forcing: Forcing | None, ends: Attractors, starts: Array, positions: Array
) -> None:
    """The shortest come first, since longer ones are often their doublings, and are then known already."""
    tried, continua = set(), set()
    for place in np.argsort(ends.period[starts], kind="stable"):
        position, state = float(positions[place]), ends.state[:, starts[place]]
        lap = forcing.timetable(position).period if forcing else float(ends.period[starts[place]])
        period, face = float(ends.period[starts[place]]) or lap, tuple(state != 0)
        key = position, f"{period:.4g}", *(f"{value:.3g}" for value in state)
        if key in tried or face in continua or _on_stable_cycle(diagram, state, period, position):
            continue
        tried.add(key)
        found = seeds.from_trajectory(diagram.family, forcing, state, period, position)
        if found is not None and _is_in_continuum(found[1]):
            continua.add(face)
            diagram.caveats.add("not_isolated")
            continue
        if found is not None:
            laps = round(period / lap)
            diagram.add(*found, doublings=(laps & -laps).bit_length() - 1)  # So many factors of 2 are in the laps.
            diagram.explore()
        if not _on_stable_cycle(diagram, state, period, position):
            _disagree(diagram)


def _is_in_continuum(solution: BranchSolution) -> bool:
    """Whether a multiplier on the cycle's face is 1, as after an outbreak without births, which may leave any state."""
    on_face = solution.growth[: len(solution.angles)]
    return bool((abs(on_face) + abs(solution.angles) < _NEUTRAL_MULTIPLIER).any())


def _disagree(diagram: Diagram) -> None:
    """Unless a caveat already says why the diagram lacks something."""
    if diagram.caveats.isdisjoint(("overflow", "jumps")):
        diagram.caveats.add("disagrees")


def _add_disease_free(survey: RangeSurvey, diagram: Diagram, forcing: Forcing, first: int) -> None:
    """Under forcing no search gives this branch, and settling does only where it is stable."""
    sample = first + survey.line.span.samples // 2
    if survey.disease_free is not None and np.isfinite(state := survey.disease_free[:, sample]).all():
        position = float(survey.position[sample])
        period = forcing.timetable(position).period
        if (found := seeds.from_trajectory(diagram.family, forcing, state, period, position)) is not None:
            diagram.add(*found)
            diagram.explore()


def _add_cycle_of_one_lap(
    survey: RangeSurvey, diagram: Diagram, forcing: Forcing, ends: Attractors, own: Array, sample: Array
) -> None:
    """The cycle of one lap may be unstable throughout the range. Longer cycles and chaos then wind around it."""
    around = own[(ends.repeats[own] | ends.aperiodic[own])]
    faces = {tuple(branch.curve.chart.present) for branch in diagram.branches if getattr(branch.curve, "laps", 0) == 1}
    nonnegative = diagram.family.system.nonnegative
    for start in around:
        state, position = ends.state[:, start], float(survey.position[sample[start]])
        if (face := tuple((state != 0) | (not nonnegative))) not in faces:
            faces.add(face)
            found = seeds.from_level(diagram.family, forcing, state, position)
            if found is not None and not _is_in_continuum(found[1]):
                diagram.add(*found)
                diagram.explore()


def _at_stable_equilibria(diagram: Diagram, states: Array, positions: Array) -> Array:
    """Return which of the states (count, n) are, at their positions, on a stable branch of equilibria."""
    found = np.zeros(len(states), bool)
    if not found.size:
        return found
    rows = np.column_stack([positions, np.full((len(states), 3), np.nan), states, states])
    for branch in (branch for branch in diagram.branches if not branch.curve.of_cycles):
        stable = branch.table[branch.table[:, STABLE] > 0]
        ours, theirs = np.nonzero(positions[:, None] == stable[:, POSITION])
        found[ours[abs(differences(branch.curve.chart, rows[ours], stable[theirs])).max(axis=1) < _AT_EQUILIBRIUM]] = (
            True
        )
    return found


def _on_stable_cycle(diagram: Diagram, state: Array, period: float, position: float) -> bool:
    """Whether the diagram has a stable cycle at this position that has this period and passes through this state."""
    return any(
        _is_on(branch.curve, solution, state, period)
        for branch in diagram.branches
        if isinstance(branch.curve, CycleCurve)
        for solution in branch.landed
        if solution.position == position and solution.growth.max() <= 0
    )


def _is_on(curve: CycleCurve, solution: BranchSolution, state: Array, period: float) -> bool:
    """Whether the cycle has this period and passes through this state."""
    chart = curve.chart
    if abs(curve.period(solution.unknowns) / period - 1) > _SAME_PERIOD:
        return False
    if chart.family.system.nonnegative and (
        state[~chart.present].any() or not state[chart.present][chart.logarithmic].all()
    ):
        return False
    offsets = curve.dense(solution.unknowns, solution.mesh) - chart.coordinates(state)
    if (turns := chart.family.turns[chart.present] / chart.sizes).any():
        offsets -= turns * np.round(offsets / np.where(turns > 0, turns, np.inf))
    chords = np.diff(offsets, axis=0)
    shares = np.clip(-(offsets[:-1] * chords).sum(axis=1) / ((chords * chords).sum(axis=1) + 1e-300), 0, 1)
    return bool(abs(offsets[:-1] + shares[:, None] * chords).max(axis=1).min() < _ON_CYCLE)


def _unsampled_stable_parts(branch: Branch, samples: Array) -> Iterator[Array]:
    """The rows of each stable part of a branch that passes no sample value."""
    stable = branch.table[:, STABLE] > 0
    edges = np.flatnonzero(np.diff(stable, prepend=False, append=False))
    for first, end in zip(edges[::2], edges[1::2]):
        positions = branch.table[first:end, POSITION]
        if end - first > 2 and samples.searchsorted(positions.min()) == samples.searchsorted(positions.max(), "right"):
            yield branch.table[first:end]


def _confirm(survey: RangeSurvey, diagrams: Mapping[int, Diagram], settling: Settling) -> None:
    """Settle from every stable part of a branch of cycles, and from those of equilibria that the samples miss."""
    trials: list[tuple[int, Branch, Array, BranchSolution | None, Array]] = []
    for point, diagram in diagrams.items():
        for branch in diagram.branches:
            if isinstance(curve := branch.curve, CycleCurve):
                for cycle in _well_inside(branch):
                    state = curve.chart.states(curve.stages(cycle.unknowns)[-1, -1])
                    trials.append((point, branch, curve.row(cycle), cycle, state))
            else:
                for rows in _unsampled_stable_parts(branch, survey.line.span.sample_positions):
                    trials.append((point, branch, rows[len(rows) // 2], None, extremes(rows[len(rows) // 2])[0]))
    if not trials:
        return
    points, _, chosen, _, states = zip(*trials)
    there = survey.line.at(np.array(points), np.array(chosen)[:, POSITION])
    tight = dataclasses.replace(settling, solver=dataclasses.replace(settling.solver, rtol=_CONFIRMING_TOLERANCE))
    ends = attractors_at(there, np.array(states).T, tight)
    for place, (point, branch, row, solution, _) in enumerate(trials):
        state, period = ends.state[:, place], float(ends.period[place])
        if not (ends.repeats[place] or ends.aperiodic[place]):
            continue
        if solution is not None and isinstance(branch.curve, CycleCurve) and not np.isnan(row[PERIOD]):
            stays = period > 0 and _is_on(branch.curve, solution, state, period)
        else:
            reached = np.concatenate([row[: -2 * len(state)], state, state])
            stays = not period and abs(differences(branch.curve.chart, reached, row)).max() < _AT_EQUILIBRIUM
        if not stays:
            _disagree(diagrams[point])


def _well_inside(branch: Branch) -> Iterator[BranchSolution]:
    """On each stable part of a branch of cycles, the middle one of the solutions that attract strongly."""
    stable = branch.table[:, STABLE] > 0
    edges = np.flatnonzero(np.diff(stable, prepend=False, append=False))
    for first, end in zip(edges[::2], edges[1::2]):
        positions = set(branch.table[first:end, POSITION])
        inside = [each for each in branch.landed if each.position in positions and each.growth.max() < -_WEAKLY_STABLE]
        if inside:
            yield sorted(inside, key=lambda each: each.position)[len(inside) // 2]
