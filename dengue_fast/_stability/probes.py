"""Starts chosen to find what uniform ones miss, and the least introduction that persists."""

import numpy as np

from dengue_fast._attractors import accuracy, outcomes
from dengue_fast._attractors.settling import settle
from dengue_fast._ensemble import region
from dengue_fast._progress import doing
from dengue_fast._stability.point_analysis import PointAnalysis
from dengue_fast._structure.strains import strains
from dengue_kernels.arrays import Array
from dengue_kernels.ode.solver import Solver
from dengue_kernels.scramble import uniform
from dengue_kernels.symbolic.system import take

_INTRODUCTIONS = np.logspace(-1, -12, 23)  # The sizes of the introductions, as shares of the largest state.
# Where R0 is above 1, a small introduction grows into a larger one, so only one in so many is made. With one strain
# and no forcing, it even retraces the larger one's path.
_RUNGS_WHERE_INVADING, _RUNGS_WHERE_RETRACED = 2, 4
_UNEVEN = 2  # The infected states of an introduction differ by up to so many decades.
_NUDGE = 1e-3  # A start beside an equilibrium is this share of each state's size away from it,
_ASIDE = 1e-10  # and in a general ODE this far off any line of symmetry.
_TRACE = 1e-12  # This share of the size stands in for an amount of 0.
_LADDER = np.logspace(-12, 2, 29)  # The critical amount is first sought among these shares of the largest state.
_PARTS, _ROUNDS = 16, 6  # The rung that holds it is then cut into so many parts, so often.
_BRACKETED = 1e-3  # An amount that is not known to this share is not given.


def searching_starts(analysis: PointAnalysis, owned: Array) -> tuple[Array, Array]:
    """Return starts (n, count) in the region for the points `owned`, and the point of each.

    They are tiny introductions, both sides of every unstable equilibrium, and one beside each stable one.
    """
    points, found = analysis.portrait.points, analysis.equilibria
    model, n = points.model, len(points.initial)
    starts, owners = [], []
    if analysis.reproduction:
        disease_free = analysis.reproduction.disease_free.state[:, owned]
        mixes = 10 ** (-_UNEVEN * uniform(7, np.arange(n * len(_INTRODUCTIONS))).reshape(-1, n, 1))
        invades = analysis.reproduction.r0[owned] > 1
        retraces = invades & (points.period[owned] == 0) & (points.onset[owned] == 0)
        retraces &= strains(model).scales.strains == 1
        rungs_apart = np.select([retraces, invades], [_RUNGS_WHERE_RETRACED, _RUNGS_WHERE_INVADING], 1)
        for rung, (amount, mix) in enumerate(zip(_INTRODUCTIONS, mixes)):
            wanted = rung % rungs_apart == 0
            starts.append((disease_free + amount * mix * model.infected[:, None] * disease_free.max(axis=0))[:, wanted])
            owners.append(owned[wanted])

    at = np.flatnonzero(np.isin(found.point, owned))
    centre, point = found.states[:, at], found.point[at]
    jacobian = np.moveaxis(model.system.jacobian(centre, take(points.parameters, point)), 2, 0)
    rates, modes = np.linalg.eig(np.nan_to_num(jacobian, posinf=0, neginf=0))
    leading = modes[np.arange(len(at)), :, rates.real.argmax(axis=1)].T
    leading = leading.real + leading.imag
    size = np.maximum(abs(centre).max(axis=0), _NUDGE * analysis.portrait.size[point])
    scale = np.where(centre > 0, centre, size) if model.infection else size + (size == 0)
    nudge = _NUDGE * leading / np.maximum(abs(leading / scale).max(axis=0), 1e-300)
    starts += [centre + nudge, (centre - nudge)[:, ~found.stable[at]]]
    owners += [point, point[~found.stable[at]]]

    y, point = np.concatenate(starts, axis=1), np.concatenate(owners)
    if model.infection:
        y = np.where(y > 0, y, _TRACE * analysis.portrait.size[point])
    else:  # Off any axis or line of symmetry, which may lead straight into a saddle.
        y = y + _ASIDE * uniform(11, np.arange(n))[:, None] * analysis.portrait.size[point]
    return region.pulled_in(model, y, take(points.parameters, point)), point


@doing("seeking the critical amount")
def critical_amount(analysis: PointAnalysis, owned: Array, state: int, solver: Solver) -> Array:
    """Return the least of `state` that persists when added to the disease-free state; 0 if any does, NaN if none."""
    assert analysis.reproduction
    disease_free = analysis.reproduction.disease_free.state

    def first_to_persist(at: Array, amounts: Array) -> tuple[Array, Array]:
        """Try a row of amounts at each of these points.

        Return the place of the first that does not die out, or else their number; and whether it is known to last.
        """
        point = np.repeat(at, amounts.shape[1])
        y = disease_free[:, point]
        y[state] += amounts.ravel()
        ends = settle(analysis.portrait, point, y, solver, accuracy.fine(analysis.portrait, solver))
        lasting = np.isin(ends.outcome, (*outcomes.PERSISTING, outcomes.UNBOUNDED)).reshape(amounts.shape)
        other = np.column_stack([ends.outcome.reshape(amounts.shape) != outcomes.DISEASE_FREE, np.ones(len(at), bool)])
        first = other.argmax(axis=1)
        return first, np.column_stack([lasting, np.ones(len(at), bool)])[np.arange(len(at)), first]

    r0, size = analysis.reproduction.r0[owned], disease_free[:, owned].max(axis=0)
    size = np.where(size > 0, size, analysis.portrait.size[owned])
    invades = r0 > 1
    # Above 1, any amount persists, unless the outbreak burns out as it does in a closed population.
    invades[invades] = first_to_persist(owned[invades], _NUDGE * size[invades, None])[0] == 0
    result, rows = np.where(invades, 0.0, np.nan), np.flatnonzero(~invades & ~np.isnan(r0))
    amounts = size[rows, None] * _LADDER
    first, known = first_to_persist(owned[rows], amounts)
    result[rows[known & (first == 0)]] = 0
    found = known & (first > 0) & (first < len(_LADDER))
    rows, low, high = rows[found], amounts[found, first[found] - 1], amounts[found, first[found]]
    for _ in range(_ROUNDS):
        edges = low[:, None] + (high - low)[:, None] * np.linspace(0, 1, _PARTS + 1)
        first, known = first_to_persist(owned[rows], edges[:, 1:-1])
        at = np.flatnonzero(known)
        low[at], high[at] = edges[at, first[at]], edges[at, first[at] + 1]
    result[rows] = np.where(high - low < _BRACKETED * high, high, np.nan)
    return result
