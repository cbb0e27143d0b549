"""Starts from which the attractors at the sample values are sought."""

import numpy as np

from dengue_fast._bifurcations.survey import RangeSurvey
from dengue_fast._ensemble import region, samplers
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.linear import add_up
from dengue_kernels.symbolic.system import take

_DECADES = 3.0  # Below its usual size: how small an infected state may start.
_NUDGE = 0.02  # Of each state, from an unstable equilibrium.
_TRACE = 1e-5  # Of its usual size, for a state that such an equilibrium lacks.
_ROUNDS = 60


def starts_at(survey: RangeSurvey, samples: Array, count: int) -> Array:
    """Shape (n, samples x count), in order of sample. All have the conserved totals of their sample.

    Half of a sample's starts are spread over the model's region, or about the usual sizes of the states that it does
    not hold. The others lie around the unstable equilibria, near which cycles are often found; or, if there are none,
    around the model's own start.
    """
    model, n, sample = survey.model, len(survey.model.states), np.repeat(samples, count)
    unit = np.tile(samplers.unit_points("sobol", 0, 2 * n, count, np.arange(count)), len(samples))
    sizes, rank = survey.sizes.T[:, sample // survey.line.span.samples], np.tile(np.arange(count), len(samples))
    nonnegative = model.system.nonnegative
    if nonnegative:
        spread = sizes * np.where(model.infected[:, None], 10 ** (1 - (1 + _DECADES) * unit[:n]), 1.5 * unit[:n])
    else:
        spread = sizes * (4 * unit[:n] - 2)
    parameters = take(survey.samples.parameters, sample)
    for group in model.region:
        rows = [model.states.index(state) for state in group.states]
        shares = region.share_out(group, (), parameters, unit[rows][: region.freedom(group, ())])
        spread[rows] = [np.broadcast_to(shares[state], len(sample)) for state in group.states]

    centres = _centres(survey, sample, rank // 2)
    reach = _NUDGE * (1 / _NUDGE) ** (rank // 2 / max(count // 2 - 1, 1)) * (2 * unit[n:] - 1)
    around = np.maximum(centres, _TRACE * sizes) * np.exp(reach) if nonnegative else centres + reach * sizes
    starts = np.where(rank % 2 == 0, spread, around)
    return _with_totals(survey, sample, abs(starts) if survey.stays_positive else starts)


def _centres(survey: RangeSurvey, sample: Array, turn: Array) -> Array:
    """For each start, one of its sample's unstable equilibria in turn."""
    found, centres = survey.equilibria, survey.samples.initial[:, sample]
    unstable = np.flatnonzero(~found.stable)
    first, end = (np.searchsorted(found.point[unstable], sample, side) for side in ("left", "right"))  # type: ignore[call-overload]
    has = end > first
    centres[:, has] = found.states[:, unstable[end[has] - 1 - turn[has] % (end - first)[has]]]
    return centres


def _with_totals(survey: RangeSurvey, sample: Array, starts: Array) -> Array:
    """The starts, moved until each conserved total is that of the diagram. Non-negative states move in proportion."""
    weights, totals = (
        each.reshape(*each.shape[:-2], survey.period.size)[..., sample] for each in (survey.weights, survey.totals)
    )
    for _ in range(_ROUNDS if len(totals) else 0):
        for weight, total in zip(weights, totals):
            shares = weight * (starts if survey.system.nonnegative else 1.0)
            change = shares * (total - add_up(weight * starts)) / (add_up(weight * shares) + 1e-300)
            starts = np.maximum(starts + change, starts * 1e-3) if survey.system.nonnegative else starts + change
    return starts
