"""Sliding equilibria: those at rest on a jump, such as a policy that acts only while I > c.

There the rates are a blend of those on the two sides. `symbolic.filippov` defines it, for settling too.
"""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from dengue_fast._epidemic.faces import Faces
from dengue_fast._language.terms import turnover
from dengue_fast._structure.points import Points
from dengue_fast._tolerances import ON_JUMP_TOLERANCE
from dengue_kernels.arrays import Array
from dengue_kernels.roots.multistart import SearchPlan, find_roots
from dengue_kernels.symbolic import calculus
from dengue_kernels.symbolic.filippov import Surface, all_surfaces
from dengue_kernels.symbolic.graph import ZERO, Formula, symbol
from dengue_kernels.symbolic.system import System, Values, take

_SHARE = "@share"  # The share of the rates below a jump in the blend.
_STEEPNESS = 1e7  # In a Jacobian, a jump acts so many times faster than the other rates.
_CAPACITY = 8  # Roots on one jump at one point.
_MOST_PAIRED = 8  # So many of the given states are each paired with all others, to start half way between.


def jump_surfaces(system: System) -> list[Surface]:
    """Return the surfaces at which some equation jumps."""
    return [surface for surface in all_surfaces(system) if any(jump is not ZERO for jump in surface.jumps)]


def roots_on_jumps(faces: Faces, points: Points, near: Array) -> tuple[Array, Array]:
    """Return the sliding equilibria (n, count) and the point of each, for one jump at a time.

    They are sought from the states `near` (tries, n, points), and from half way between those.
    """
    n = len(points.initial)
    starts = np.concatenate([near, *((near + other) / 2 for other in near[:_MOST_PAIRED])])
    given, plan = np.stack([points.initial, points.turns]), SearchPlan.without_starts(np.array(faces.supports))
    states, point = [np.empty((n, 0))], [np.empty(0, int)]
    for surface in jump_surfaces(points.model.system):
        roots = find_roots(
            faces.with_totals(surface.resting_anywhere), points.parameters, given, plan, _CAPACITY, starts
        )
        values = surface.system.bind(roots.states, take(points.parameters, roots.point))
        (share,) = Formula([surface.resting_share])(values, len(roots.point))
        is_blend = roots.is_regular & (share >= 0) & (share <= 1)
        states.append(roots.states[:, is_blend])
        point.append(roots.point[is_blend])
    return np.hstack(states), np.concatenate(point)


@dataclass(frozen=True)
class ActingRates:
    """The equations at some states, with the blend in place of either side where a state lies on a jump."""

    on_jump: Array  # (count,): which states do.
    rates: Array  # (n, count)
    terms: Array  # (n, count): the size of the terms that cancel in the rates.
    jacobian: Array  # (n, n, count): as if the jump were a very steep slope.


@np.errstate(all="ignore")
def acting_rates(system: System, y: Array, parameters: Values) -> ActingRates:
    """Return the equations as they act at the states y (n, count)."""
    count, values = y.shape[1], system.bind(y, parameters)
    rates, terms, jacobian = (
        system.slope(y, parameters),
        turnover(system)(values, count),
        system.jacobian(y, parameters),
    )
    on_jump = np.zeros(count, bool)
    for surface in jump_surfaces(system):
        blended, measures = _blended(surface)
        gap, gap_terms, share = measures(values, count)
        jumps, both_terms = Formula(surface.jumps)(values, count), turnover(blended)({**values, _SHARE: 1.0}, count)
        is_closed = abs(gap) <= ON_JUMP_TOLERANCE * gap_terms
        at = np.flatnonzero(is_closed & (abs(jumps) > ON_JUMP_TOLERANCE * both_terms).any(axis=0))
        own = {**take(parameters, at), _SHARE: np.clip(share[at], 0, 1)}
        normal = Formula(calculus.jacobian([surface.gap], system.states))(system.bind(y[:, at], own), len(at))
        smooth, push = blended.jacobian(y[:, at], own), -jumps[:, None, at] * normal
        jacobian[..., at] = smooth + push * _steepness(smooth, push, y[:, at])
        rates[:, at], terms[:, at], on_jump[at] = blended.slope(y[:, at], own), both_terms[:, at], True
    return ActingRates(on_jump, rates, terms, jacobian)


@functools.lru_cache(maxsize=64)
def _blended(surface: Surface) -> tuple[System, Formula]:
    """Return the blend with its share as a parameter; and a formula for the gap, the gap's terms and that share."""
    rates = surface.blend(surface.system.rhs, symbol(_SHARE))
    measures = [surface.gap, *calculus.cancelling_terms([surface.gap]), surface.resting_share]
    return dataclasses.replace(surface.system, rhs=tuple(rates)), Formula(measures)


def _steepness(smooth: Array, push: Array, y: Array) -> Array:
    """Return the factor that makes the matrices `push` far faster than `smooth` (n, n, count), in units of y."""
    scale = np.where(y != 0, abs(y), np.maximum(abs(y).max(axis=0), ON_JUMP_TOLERANCE))
    rate, strength = (abs(matrix * scale / scale[:, None]).max(axis=(0, 1)) for matrix in (smooth, push))
    return _STEEPNESS * np.where(rate > 0, rate / strength, 1.0)
