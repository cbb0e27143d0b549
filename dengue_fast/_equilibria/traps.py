"""Traps: ellipsoids around stable equilibria that no trajectory leaves, so that a member's journey can end early."""

import numpy as np

from dengue_fast._attractors.limit_sets import Orbits
from dengue_fast._attractors.portrait import KnownTraps, PhasePortrait, default_horizon
from dengue_fast._equilibria.ellipsoids import LyapunovForms, Surroundings
from dengue_fast._equilibria.search import Equilibria
from dengue_fast._structure.points import Points, wrapped
from dengue_fast._tolerances import EQUILIBRIUM_TRAP_POINTS, SAME_AT_ZERO, TRAP_MARGIN
from dengue_kernels.arrays import Array
from dengue_kernels.ode import trap_table

_SHORT_OF_OTHERS = 0.8  # A trap reaches at most this share of the way to any other equilibrium.
_ABSENT_SCALE = 0.03  # The scale of a state that is 0 at the equilibrium, as a share of the greatest.
_GOOD_REACH = 1e-3  # A slender trap that reaches this share of the scales along the slowest direction will do.
_SLOW_SPIRAL = 3.0  # A mode is a slow spiral if it turns by so many radians in an e-fold.
_NUMBERS_AT_ONCE = 2**16


@np.errstate(all="ignore")
def phase_portrait(points: Points, found: Equilibria, horizon: float | None) -> PhasePortrait:
    """Return what the equilibria tell of each point. `horizon` is the user's, if there is one."""
    model, n = points.model, len(points.initial)
    size, typical = abs(points.initial).max(axis=0), np.full((len(points), n), np.nan)
    np.maximum.at(size, found.point, abs(found.states).max(axis=0))
    noise = 0.0 if model.infection else SAME_AT_ZERO * size[found.point]
    np.fmin.at(typical, found.point, np.where(abs(found.states) > noise, abs(found.states), np.nan).T)

    stable, block = np.flatnonzero(found.stable), max(_NUMBERS_AT_ONCE // (n * EQUILIBRIUM_TRAP_POINTS), 1)
    parts = [_trap_rows(points, found, stable[at : at + block]) for at in range(0, len(stable), block)]
    rows = np.concatenate([np.empty((0, trap_table.row_length(n))), *parts])
    sound = np.isfinite(rows).all(axis=1)
    stable, point = stable[sound], found.point[stable[sound]]
    orbits = Orbits.of(model, wrapped(found.states[:, stable], points.turns[:, point]))
    orbits.family[:] = points.totals.count[point] > 0  # In a closed population, other totals have other equilibria.

    traps = KnownTraps.of_equilibria(point, rows[sound], orbits, _spiral_time(found.spectra[:, stable]))
    horizons = default_horizon(points, found.spectra, found.point) if horizon is None else np.full(len(points), horizon)
    return PhasePortrait.of(points, horizons, size, typical.T, traps, open_ended=horizon is None, leads_in=True)


def _spiral_time(spectra: Array) -> Array:
    """Return for each column of eigenvalues the time in which its slowest spiral shrinks by an e-fold; or 0."""
    spirals = abs(spectra.imag) > _SLOW_SPIRAL * abs(spectra.real)
    return np.asarray(np.where(spirals, -1 / spectra.real, 0.0).max(axis=0, initial=0.0))


def _trap_rows(points: Points, found: Equilibria, which: Array) -> Array:
    """Return the rows of the traps around some equilibria, with NaN where there is none.

    The slender ellipsoid is nearly always the best. Where it is small, round ones are tried too, in several scales.
    """
    around = Surroundings.of(points, found.point[which], found.states[:, which])
    count, n = around.centre.shape
    own, between, common = _scales(around.centre, points.initial[:, found.point[which]].T)
    rows, reach, at = np.full((count, trap_table.row_length(n)), np.nan), np.zeros(count), np.arange(count)
    for scale, slender in ((between, True), (between, False), (own, False), (common, False)):
        forms = LyapunovForms.of(around.take(at), scale[at], slender=slender)
        radius = TRAP_MARGIN * forms.verified_radius(forms.guessed_radius())
        radius = np.minimum(radius, _SHORT_OF_OTHERS * _radius_of_nearest(forms, found, which[at]))
        better = radius * forms.slow_length > reach[at]
        reach[at[better]] = (radius * forms.slow_length)[better]
        half_width = radius[:, None] * np.linalg.norm(forms.axes, axis=2)
        matrix = forms.form / radius[:, None, None] ** 2
        rows[at[better]] = trap_table.trap_rows(forms.around.centre, forms.scale, matrix, half_width)[better]
        if slender:
            slowest = around.vectors[np.arange(count), :, around.rates.real.argmax(axis=1)]
            at = at[reach * abs(slowest / own).max(axis=1) < _GOOD_REACH]
        if not at.size:
            break
    return rows


def _radius_of_nearest(forms: LyapunovForms, found: Equilibria, which: Array) -> Array:
    """Return the radius at which the ellipsoid around each of the equilibria `which` meets another equilibrium."""
    first, stop = (np.searchsorted(found.point, found.point[which], side) for side in ("left", "right"))
    nearest = np.full(len(which), np.inf)
    for offset in range((stop - first).max()):
        other = np.minimum(first + offset, stop - 1)
        z = ((found.states[:, other].T - forms.around.centre) / forms.scale)[:, :, None]
        level = ((forms.form @ z) * z).sum(axis=(1, 2))
        nearest = np.fmin(nearest, np.where(other == which, np.inf, level))
    return np.sqrt(nearest)


def _scales(centre: Array, initial: Array) -> tuple[Array, Array, Array]:
    """Return three sets of scales for the states: each its own size, a compromise, and all the same."""
    size = abs(centre).max(axis=1, keepdims=True)
    size = np.where(size > 0, size, np.maximum(abs(initial).max(axis=1, keepdims=True), 1.0))
    own = np.where(abs(centre) > SAME_AT_ZERO * size, abs(centre), _ABSENT_SCALE * size)
    return own, np.sqrt(own * size), np.broadcast_to(size, own.shape)
