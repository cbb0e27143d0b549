"""Starts for Newton's method that use what is known: roots so far, kinks, steep places, and where trajectories end.

Each function gives an array (tries, n, points) that is NaN where a point has no such start. A point's starts depend
on that point alone.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from dengue_fast._attractors import outcomes, settling
from dengue_fast._equilibria import switches
from dengue_fast._model.faces import THOROUGH, Faces
from dengue_fast._model.points import Points
from dengue_fast._model.structure import draws
from dengue_kernels.arrays import Array
from dengue_kernels.ode.accuracy import Solver
from dengue_kernels.roots.multistart import Roots
from dengue_kernels.symbolic.system import Values

_AT_ONCE = 48  # Starts for each point in one array.
_TRACE = 1e-3  # What a child gets of a state that only its other parent has.
_PAIRED = 6  # Steep places are sought between so many of a point's roots,
_PIECES, _ZOOMS = 8, 9  # by cutting the way into pieces, and then the steepest of those, so often.
_SIDE_ROOTS = 8
_TRAJECTORIES, _MOST_STEPS = 4, 1e5


def known(roots: Roots) -> Array:
    """The regular roots themselves."""
    most = roots.count.max(initial=0)
    return np.where((np.arange(most)[:, None] < roots.count)[:, None], roots.table[:most], np.nan)


def offspring(roots: Roots, each: int, seed: int, positive: bool) -> Iterator[Array]:
    """`each` starts for every root, made from pairs of roots.

    Half take each state from either parent, as the equilibria of loosely linked patches do. Others lie on the line
    through the two, where saddles are, or just beside one, where its twin is near a fold.
    """
    _, n, points = roots.table.shape
    for first in range(0, each * roots.count.max(initial=0), _AT_ONCE):
        tries = np.arange(first, min(first + _AT_ONCE, each * roots.count.max()))[:, None, None]
        unit = draws(1000 * seed + first, len(tries), n + 3)[:, :, None]
        level, own = unit[:, 2:3], unit[:, 3:]
        a, b = (np.take_along_axis(roots.table, (unit[:, [i]] * roots.count).astype(int), 0) for i in (0, 1))
        crossed, between = np.where(own < 0.5, a, b), a + (3 * level - 1) * (b - a)
        if positive:
            crossed, between = np.maximum(crossed, _TRACE * level * (a + b)), abs(between)
        beside = a * (1 + (2 * own - 1) * 10 ** (-5 * level))
        starts = np.where(tries % 2 == 0, crossed, np.where(tries % 4 == 1, between, beside))
        yield np.where(tries < each * roots.count, starts, np.nan).reshape(-1, n, points)


@np.errstate(all="ignore")
def steepest(points: Points, roots: Roots) -> Array:
    """Between each two roots, where a rate changes fastest. From there a root on a steep response is in reach."""
    system, table = points.model.system, known(roots)[:_PAIRED]
    starts = np.full((len(table) * (len(table) - 1) // 2, *points.initial.shape), np.nan)
    for start, (a, b) in zip(starts, itertools.combinations(table, 2)):
        at = np.flatnonzero(~np.isnan(b[0]))
        columns = {name: np.reshape(value, (-1, 1)) for name, value in points.take(at).parameters.items()}
        low, way = a[:, at, None], (b - a)[:, at, None]
        for _ in range(_ZOOMS):
            way = way / _PIECES
            changes = np.diff(system.slope(low + way * np.arange(_PIECES + 1), columns))
            odd = abs(changes - np.median(changes, axis=2, keepdims=True)) / abs(changes).sum(axis=2, keepdims=True)
            low = low + way * np.nan_to_num(odd).max(axis=0).argmax(axis=1)[:, None]
        start[:, at] = (low + way / 2)[..., 0]
    return starts


def on_each_side(faces: Faces, points: Points) -> Array:
    """The roots that the equations would have if each kink and jump were always on one of its sides."""
    system, found = switches.sided(faces.pinned), [np.empty((0, *points.initial.shape))]
    for sides in switches.choices(faces.pinned):
        values: Values = {**points.parameters, **sides}
        fixed = Points(points.model, values, points.initial)
        found.append(known(faces.roots(fixed, THOROUGH // 4, _SIDE_ROOTS, system=system)))
    return np.concatenate(found)


@np.errstate(all="ignore")
def trajectory_ends(points: Points, whole: Array) -> tuple[Array, Array]:
    """Where trajectories from around `whole` (n, points) end; and at which points one leaves every bounded set on
    which the equations are defined, as when the population grows for ever or dies out."""
    (n, count), model = whole.shape, points.model
    size = np.where(whole.any(axis=0), abs(whole).max(axis=0), 1.0)
    shares = draws(17, n, _TRAJECTORIES, 1) * np.logspace(-4, 0, _TRAJECTORIES)[:, None]
    starts, point = (whole[:, None] + shares * size).reshape(n, -1), np.tile(np.arange(count), _TRAJECTORIES)
    ends = settling.settle(settling.unmapped(points), point, starts, Solver(max_steps=_MOST_STEPS))
    y = ends.orbits.state
    undefined = ~np.isfinite(model.system.jacobian(y, points.take(point).parameters)).all(axis=(0, 1))
    leaves = (ends.outcome == outcomes.UNBOUNDED) | ((ends.outcome == outcomes.DISEASE_FREE) & undefined)
    return y.reshape(n, _TRAJECTORIES, count).swapaxes(0, 1), leaves.reshape(_TRAJECTORIES, count).any(axis=0)
