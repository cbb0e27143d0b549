"""Large traps around cycles, in their Poincaré maps, and around slow spirals, in the flow over a fixed time.

The trap is a level set of a quadratic form, in the coordinates of `ode.trap_table`, which the linearised map shrinks.
The true map is tried from many points inside, and must shrink the form at each. It is applied a few times over,
because the terms that distort a slow spiral cancel in the course of a turn. But it is not applied so often that a
resonance, which could hold a start for ever, would hide between the points. Arrays here have a first axis of cycles.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from dengue_fast._attractors import accuracy
from dengue_fast._attractors.journeys import Journeys, single_events
from dengue_fast._attractors.levels import Levels
from dengue_fast._attractors.limit_sets import Orbits
from dengue_fast._attractors.maps import PoincareMap, map_jacobian
from dengue_fast._attractors.portrait import KnownTraps, PhasePortrait
from dengue_fast._attractors.segments import change_for_totals, section_through
from dengue_fast._progress import doing
from dengue_fast._structure.points import wrapped
from dengue_fast._structure.strains import strains
from dengue_fast._tolerances import CHECKING_STEP, COARSE_STEP, CYCLE_MARGIN, CYCLE_TRAP_POINTS, LOOSE_STEP, TRAP_MARGIN
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.eigen import eigenvalues
from dengue_kernels.ode import trap_table
from dengue_kernels.ode.solver import Solver
from dengue_kernels.scramble import uniform

_POINTS_PER_START, _LEAST_POINTS = 1, 16  # A trap for few starts is tried at few points, and keeps a wider margin.
_WANTED_CONTRACTION = 0.6  # The map is applied until the linear terms shrink a displacement to this,
_MOST_LAPS, _STARTS_PER_LAP = 16, 8  # but at most so often, and once for so many starts.
_LEAST_RADIUS, _GREATEST_RADIUS = 5e-4, 16.0
_LEAST_RUNGS, _RUNG_SPREAD = 12, 1.5  # The first points form a ladder between those.
_FIRST_RETREAT = 0.25  # The next go out to at least this share of the least radius that failed.
_ROUNDS = 6  # The most rounds of further points. Each stays within the radius at which the last one failed.
_NOISE_IN_NORM = 100  # In tolerances: what the errors of the flow may add to a point's norm.
_NOISE_IN_FALL = 0.2  # Away from the centre, that is held to this share of the fall that a point must show.
_USUAL_GAP = 0.1  # Where the norm must shrink by a smaller share than this, the tolerance is tighter in proportion.
_JACOBIAN_STEP = 1e-9  # The tolerance of the flows for the linearised map, where a rough one will not do.
_CLEARLY_CONTRACTING = 0.99  # With multipliers below this, forward differences will do: the trap is tried anyway.
_MOST_DISPLACED, _LEAST_STEP_TO_HIT = 0.5, 1e-8  # Errors may move a cycle by the first share of its trap's radius.
_ABSENT_UNIT = 0.03  # The unit of a state that the cycle lacks, as a share of the greatest.
# An absent group may surge for a part of each lap. So where the trap is not of a useful radius, its unit is tried with
# the least factor. If that gives a clearly larger trap, the first of the other factors that is useful takes its place.
_USEFUL_RADIUS, _CLEARLY_LARGER = 0.02, 1.5
_LEAST_ABSENT_FACTOR, _ABSENT_FACTORS = 1e-40, (1e-4, 1e-12)
_SMALL_SHARE = 1e-3  # A state that is below this share of its peak at the centre, and is in no group, stays straight.
_FAST_MULTIPLIER = 0.05  # No member arrives from a direction that one lap shrinks to below this,
_FAST_WEIGHT = 4.0  # so the trap is thinner there: its form is larger by so much for each state.
_EARLIEST_LAP, _RETURN_RADIUS = 0.25, 1.0  # A return counts from this share of a lap before it is due, and this near.
_ON_TIME, _MOST_CROSSINGS = 0.999, 6  # A cycle that returns before this share of its period has another crossing.
_NEGATIVE_NOISE = 1e-6  # In units: how far below 0 a trap takes an amount that the cycle lacks.
_TRACE_IN_NORM = 0.1  # Amounts that the cycle lacks are left out of a point if they make up less of its norm.
_DECADES = 4  # Over which the shares of the modes in a direction are spread.


@doing("building a trap")
def traps_around(
    portrait: PhasePortrait, point: Array, orbits: Orbits, solver: Solver, spiral_time: Array | float = 0.0
) -> KnownTraps | None:
    """Return traps for as many as can have one of these cycles, each at its `point`.

    Under forcing, a steady state counts as a cycle of one period. So does an equilibrium with a `spiral_time`, as in
    `KnownTraps`: its lap is a share of that.
    """
    model = portrait.points.model
    if single_events(model) or model.system.set_by_events:  # Then members do not all have the same equations.
        return None
    members = Journeys.leaving(portrait, point, orbits.state, solver, accuracy.fine(portrait, solver))
    members = members.changed(extent=orbits.greatest - orbits.least)
    section = section_through(members, orbits.state, members.extent, _RETURN_RADIUS)
    free = (members.period == 0) & (orbits.period > 0)
    section = section.changed(normal=np.where(free, section.normal, 0.0), weight=section.weight * free)
    span = np.maximum(orbits.period, members.period) + spiral_time * -np.log(_WANTED_CONTRACTION) / _MOST_LAPS
    uncompressed = np.zeros(Levels.of(members).logs.shape, bool)
    poincare = _past_other_crossings(PoincareMap(members, span, section, uncompressed, CHECKING_STEP), orbits.state)

    grouped = strains(members.model).grouped[:, None]
    absent_group = grouped & (orbits.greatest == 0) & members.positive
    underflows = (grouped & (orbits.state == 0) & (orbits.greatest > 0)).any(axis=0)
    rows = np.full((len(point), trap_table.row_length(len(orbits.state))), np.nan)
    step, radius = np.full(len(point), np.inf), np.zeros(len(point))

    def try_factor(factor: float, at: Array) -> Array:
        """Build traps with this factor on the units of absent groups. Return the cycles for which that did better."""
        if not at.size:
            return at
        unit = (_units(members, orbits) * np.where(absent_group, factor, 1.0))[:, at]
        found = _largest_traps(_Cycles(poincare.take(at), orbits.state[:, at], unit), portrait.starts)
        better = found[1] > np.minimum(_CLEARLY_LARGER * radius[at], _USEFUL_RADIUS)
        rows[at[better]], radius[at[better]], step[at[better]] = (each[better] for each in found)
        return np.asarray(at[better])

    try_factor(1.0, np.flatnonzero(~underflows))
    surging = try_factor(
        _LEAST_ABSENT_FACTOR, np.flatnonzero(~underflows & absent_group.any(axis=0) & (radius <= _USEFUL_RADIUS))
    )
    for factor in _ABSENT_FACTORS:
        surging = np.setdiff1d(surging, try_factor(factor, surging))

    traps = KnownTraps(point, rows.T, orbits, section.normal, section.weight, step, np.zeros(len(point)))
    return traps.take(np.isfinite(rows).all(axis=1))


def _past_other_crossings(poincare: PoincareMap, centre: Array) -> PoincareMap:
    """Return the map with an earliest return that comes after the cycle's other crossings of its own section.

    A cycle with several like parts, such as one in which serotypes take turns, may cross it in each.
    """
    span = poincare.span
    earliest, at = (1 - _EARLIEST_LAP) * span, np.flatnonzero(poincare.has_section)
    for _ in range(_MOST_CROSSINGS):
        if not at.size:
            break
        some = poincare.changed(section=poincare.section.changed(earliest=earliest)).take(at)
        crossed = some.advanced(some.starting_at(centre[:, at])).returned_after
        is_early = (crossed > 0) & (crossed < _ON_TIME * span[at])
        at = at[is_early]
        earliest[at] = (crossed[is_early] + span[at]) / 2
    return poincare.changed(section=poincare.section.changed(earliest=earliest))


def _units(members: Journeys, orbits: Orbits) -> Array:
    """Return the unit (n, cycles) of each state's coordinate, which is 0 for a curved one."""
    size = np.maximum(abs(orbits.greatest), abs(orbits.least))
    largest = np.where(size.any(axis=0), size.max(axis=0), members.size + (members.size == 0))
    straight = np.where(size > 0, size, _ABSENT_UNIT * largest)
    can_vanish = strains(members.model).can_vanish[:, None]
    curved = members.positive & (orbits.state > _SMALL_SHARE * size * ~can_vanish) & (members.turns == 0)
    return np.where(curved, 0.0, straight)


@dataclass(frozen=True)
class _Cycles:
    """Some cycles, and the coordinates z of their traps. Unlike elsewhere here, the last axis is that of the cycles."""

    poincare: PoincareMap
    centre: Array
    unit: Array

    @property
    def one_sided(self) -> Array:
        """A mask of the coordinates that cannot be negative, since they are amounts that are 0 at the centre."""
        return np.asarray((self.centre == 0) & self.poincare.members.positive)

    def states(self, z: Array, cycle: Array) -> Array:
        """Return the states for columns of z, each with the conserved totals of its `cycle`."""
        members, centre = self.poincare.members, self.centre[:, cycle]
        y = trap_table.to_states(z, centre, self.unit[:, cycle])
        if members.totals.weights.size:
            y = y * (1 + change_for_totals(members.totals.take(cycle), y, centre))
        return y

    def coordinates(self, y: Array, cycle: Array) -> Array:
        centre, turns = self.centre[:, cycle], self.poincare.members.turns[:, cycle]
        y = np.where(turns > 0, centre + wrapped(y - centre, turns), y)
        return trap_table.to_coordinates(y, centre, self.unit[:, cycle])

    def image(self, y: Array, cycle: Array, laps: Array | int, tolerance: Array | float) -> Array:
        """Return the coordinates of the states y after so many laps of their cycles."""
        maps = self.poincare.take(cycle)
        section = maps.section.changed(earliest=maps.section.earliest + (laps - 1) * maps.span)
        return self.coordinates(
            maps.changed(span=laps * maps.span, section=section, tolerance=tolerance).image(y), cycle
        )


def _largest_traps(cycles: _Cycles, starts: int) -> tuple[Array, Array, Array]:
    """Return for each cycle a row of the table, the trap's radius, and its `KnownTraps.step`; or NaN for no trap."""
    n = len(cycles.centre)
    jacobian = _linearised(cycles, decides=False)
    weak = np.flatnonzero(~(abs(eigenvalues(jacobian)).max(axis=0) < _CLEARLY_CONTRACTING))
    if weak.size:
        some = _Cycles(cycles.poincare.take(weak), cycles.centre[:, weak], cycles.unit[:, weak])
        jacobian[..., weak] = _linearised(some, decides=True)
    most_laps = int(np.clip(starts // _STARTS_PER_LAP, 1, _MOST_LAPS))
    shapes = [_TrapShape.of(matrix, most_laps) for matrix in np.moveaxis(jacobian, 2, 0)]
    points = int(np.clip(_POINTS_PER_START * starts, _LEAST_POINTS, CYCLE_TRAP_POINTS))
    radius = TRAP_MARGIN * np.sqrt(points / CYCLE_TRAP_POINTS) * _greatest_radius(cycles, shapes, points)

    form = np.array([shape.form if shape else np.eye(n) for shape in shapes])
    half_width = radius[:, None] * np.sqrt(np.diagonal(np.linalg.inv(form), axis1=1, axis2=2))
    rows = trap_table.trap_rows(cycles.centre.T, cycles.unit.T, form / radius[:, None, None] ** 2, half_width)
    lowest = rows[:, trap_table.LOWEST_OFFSET * n :][:, :n]
    lowest[:] = np.where(cycles.one_sided, -_NEGATIVE_NOISE * cycles.unit, lowest.T).T
    return rows, radius, _step_to_hit(cycles, shapes, radius)


def _linearised(cycles: _Cycles, *, decides: bool) -> Array:
    """Return the Jacobians (n, n, cycles) of one lap in the traps' coordinates. `decides` is as in `map_jacobian`."""
    return map_jacobian(
        lambda z, cycle, step: cycles.image(cycles.states(z, cycle), cycle, 1, step),
        np.zeros(cycles.centre.shape),
        np.ones(cycles.centre.shape),
        cycles.one_sided,
        _JACOBIAN_STEP,
        decides=decides,
    )


def _step_to_hit(cycles: _Cycles, shapes: list[_TrapShape | None], radius: Array) -> Array:
    """Return the tolerance at which the errors of the steps leave each cycle well inside its trap.

    The error of one application of the map recurs in each, and so adds up to a lasting displacement.
    """
    cycle, laps = np.arange(len(shapes)), np.array([shape.laps if shape else 1 for shape in shapes])
    errors = cycles.image(cycles.centre, cycle, laps, COARSE_STEP).T
    lasting = [
        shape.norm(np.linalg.solve(np.eye(len(error)) - shape.power, error)) if shape else np.nan
        for shape, error in zip(shapes, errors)
    ]
    return np.fmin(
        np.maximum(COARSE_STEP * _MOST_DISPLACED * radius / np.array(lasting), _LEAST_STEP_TO_HIT), LOOSE_STEP
    )


@dataclass(frozen=True)
class _TrapShape:
    """A quadratic form that the linearised map shrinks."""

    form: Array  # (n, n)
    laps: int
    power: Array  # (n, n): the linearised map over those laps.
    allowed: float  # After those laps, a point's norm must have shrunk to this share at most.
    modes: Array  # (n, n): real directions, in columns, that span the map's eigenvectors.
    strengths: Array  # (n,): the modulus of each one's multiplier.

    @staticmethod
    def of(matrix: Array, most_laps: int) -> _TrapShape | None:
        """Return None unless the linearised map attracts from every side."""
        if not np.isfinite(matrix).all():
            return None
        n, (multipliers, vectors) = len(matrix), np.linalg.eig(matrix)
        radius = max(abs(multipliers).max(), _FAST_MULTIPLIER)
        if radius > 1 - CYCLE_MARGIN:
            return None
        laps = min(int(np.ceil(np.log(_WANTED_CONTRACTION) / np.log(radius))), most_laps)
        power, average = np.eye(n), np.zeros((n, n))
        for _ in range(laps):  # Averaged over the laps, the form does not depend on where in its turn a spiral is.
            average, power = average + power.T @ power / laps, matrix @ power
        rate = (1 + radius**laps) / 2
        try:
            fast = _FAST_WEIGHT * n * np.linalg.inv(np.eye(n) + matrix @ matrix.T / _FAST_MULTIPLIER**2)
            form = _sum_over_powers(power / rate, average + fast)
            form = (form + form.T) / 2
            np.linalg.cholesky(form)
        except np.linalg.LinAlgError:
            return None
        return _TrapShape(form, laps, power, (1 + rate) / 2, vectors.real + vectors.imag, abs(multipliers))

    @property
    def tolerance(self) -> float:
        """That of the steps in the flows that try points near its centre."""
        return CHECKING_STEP * min((1 - self.allowed) / _USUAL_GAP, 1.0)

    def tolerance_at(self, radii: Array) -> Array:
        """Return the tolerance for points at these radii. Far out, the norm must fall more, so errors matter less."""
        fall = (1 - self.allowed) * radii
        return np.clip(_NOISE_IN_FALL * fall / _NOISE_IN_NORM, self.tolerance, COARSE_STEP)

    def norm(self, z: Array) -> Array:
        return np.asarray(np.sqrt((z * (self.form @ z)).sum(axis=0)))

    def directions(self, count: int, seed: int) -> Array:
        """Return directions (n, count). A third are spread evenly, and the others lie along a few of the modes."""
        sphere, shares = _draws(len(self.form), count, seed)
        modes = self.modes / np.maximum(self.norm(self.modes), 1e-300)
        z = modes @ (sphere * shares * (self.strengths[:, None] + _FAST_MULTIPLIER**2))
        z[:, 1::3] = modes @ (sphere * self.strengths[:, None] ** self.laps + 1e-9)[:, 1::3]
        z[:, 2::3] = np.linalg.solve(np.linalg.cholesky(self.form).T, sphere[:, 2::3])
        return np.asarray(z)


def _sum_over_powers(matrix: Array, form: Array) -> Array:
    """Return the sum of (M^k)' Q M^k over k, by doubling."""
    for _ in range(40):
        if abs(matrix).max() < 1e-4:
            break
        form, matrix = form + matrix.T @ form @ matrix, matrix @ matrix
    return form


@functools.lru_cache(maxsize=32)
def _draws(n: int, count: int, seed: int) -> tuple[Array, Array]:
    """Return normal draws (n, count), and shares of the modes that span several decades."""
    draws = uniform(20 + seed, np.arange(2 * n * count)).reshape(2, n, count)
    return ndtri(draws[0]), 10 ** (-_DECADES * (draws[1] - draws[1].min(axis=0)))


def _greatest_radius(cycles: _Cycles, shapes: list[_TrapShape | None], points: int) -> Array:
    """Return for each cycle a norm below which at least half as many `points` passed, and none failed; or NaN."""
    waiting = {cycle: shape for cycle, shape in enumerate(shapes) if shape}
    limit, found = np.full(len(shapes), _GREATEST_RADIUS), np.full(len(shapes), np.nan)
    # The rungs lie further apart towards the centre, where the map is nearly linear and needs costly steps.
    rungs = np.linspace(1, 0, max(points // 6, _LEAST_RUNGS)) ** _RUNG_SPREAD
    ladder = (_LEAST_RADIUS / _GREATEST_RADIUS) ** rungs
    shell = np.linspace(0.05, 1, points if points == CYCLE_TRAP_POINTS else points // 2 + 1) ** 0.5
    tried: dict[int, list[Array]] = {cycle: [] for cycle in waiting}  # The norms of the shells' points so far.
    for turn, radii in enumerate([ladder, *[shell] * _ROUNDS]):
        if not waiting:
            break
        norms, passed = _try_points(cycles, waiting, limit[:, None] * radii, turn)
        for cycle, norm, sound in zip(list(waiting), norms, passed):
            limit[cycle] = norm[~sound].min(initial=limit[cycle])
            if radii is ladder and not sound.all():  # The next points go no further out than the last rung that held.
                limit[cycle] = max(norm[norm < limit[cycle]].max(initial=0.0), _FIRST_RETREAT * limit[cycle])
            if radii is shell:
                tried[cycle].append(norm)
                if (np.concatenate(tried[cycle]) < limit[cycle]).sum() >= points // 2:
                    found[cycle] = limit[cycle]
            if not np.isnan(found[cycle]) or limit[cycle] < 2 * _LEAST_RADIUS:
                del waiting[cycle]
    return found


def _try_points(cycles: _Cycles, shapes: dict[int, _TrapShape], radii: Array, seed: int) -> tuple[Array, Array]:
    """Apply the map at points of about these radii. Return their norms (cycles, points), and whether each shrank."""
    count, parts, one_sided = radii.shape[1], [], cycles.one_sided
    for cycle, shape in shapes.items():
        z = shape.directions(count, seed)
        # A mere trace of what the cycle lacks would show nothing, and is costly to follow.
        absent = abs(z) * one_sided[:, cycle, None]
        z = np.where(one_sided[:, cycle, None], absent * (shape.norm(absent) > _TRACE_IN_NORM * shape.norm(z)), z)
        parts.append(z * radii[cycle] / shape.norm(z))
    owner = np.repeat(list(shapes), count)
    y = cycles.states(np.hstack(parts), owner)
    possible = ~(cycles.poincare.members.positive[owner] & (y < 0).any(axis=0))
    y = np.where(possible, y, cycles.centre[:, owner])
    laps = np.repeat([shape.laps for shape in shapes.values()], count)
    tolerance = np.concatenate([shape.tolerance_at(radii[cycle]) for cycle, shape in shapes.items()])
    before, after = cycles.coordinates(y, owner), cycles.image(y, owner, laps, tolerance)

    norms, passed = np.empty((len(shapes), count)), np.empty((len(shapes), count), bool)
    for row, shape in enumerate(shapes.values()):
        own = slice(row * count, (row + 1) * count)
        norm = shape.norm(before[:, own].copy())
        shrinks = shape.norm(after[:, own].copy()) <= shape.allowed * norm + _NOISE_IN_NORM * shape.tolerance
        norms[row], passed[row] = np.where(possible[own], norm, np.inf), shrinks | ~possible[own]
    return norms, passed
