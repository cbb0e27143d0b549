"""Starts for Newton's method that use what is known: roots so far, kinks, and where trajectories end.

Each function gives an array (tries, n, points) that is NaN where a point has no such start. A point's starts depend
on that point alone.
"""

from collections.abc import Iterator

import numpy as np

from dengue_fast._attractors import outcomes
from dengue_fast._attractors.portrait import unmapped
from dengue_fast._attractors.settling import settle
from dengue_fast._epidemic.faces import Faces
from dengue_fast._equilibria import switches
from dengue_fast._structure.points import Points
from dengue_fast._structure.structure import draws
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.linear import solve
from dengue_kernels.ode.solver import Solver
from dengue_kernels.roots.multistart import Roots
from dengue_kernels.symbolic.system import Values

_AT_ONCE = 48  # Starts for each point in one array.
_TRACE = 1e-3  # What a child gets of a state that only its other parent has.
_PAIRED = 6  # A root is sought between each two of so many,
_HALVINGS, _CORRECTIONS = 30, 3  # by bisection, with so many steps of Newton's method at each level.
_HELD = 12  # The most states that are held in turn.
_BESIDE = 1e-6  # The share of the way at which the sign beside a root is read.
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
        crossed, in_line = np.where(own < 0.5, a, b), a + (3 * level - 1) * (b - a)
        if positive:
            crossed, in_line = np.maximum(crossed, _TRACE * level * (a + b)), abs(in_line)
        beside = a * (1 + (2 * own - 1) * 10 ** (-5 * level))
        starts = np.where(tries % 2 == 0, crossed, np.where(tries % 4 == 1, in_line, beside))
        yield np.where(tries < each * roots.count, starts, np.nan).reshape(-1, n, points)


@np.errstate(all="ignore")
def between(faces: Faces, points: Points, roots: Roots, singly: bool) -> Array:
    """A root between each two that have the same stability, however steep the response on which it lies.

    The amount of infection (or else the state that differs most) is held at a level between theirs by an extra
    inflow, while the other states come to rest. Bisection finds the level that needs none. With `singly`, each state
    is held in turn: the others come to rest most surely if that one is what the response is steep in.
    """
    table, system, infected = known(roots)[:_PAIRED], faces.pinned, points.model.infected[:, None]
    states = np.argsort(~points.model.infected, kind="stable")[: _HELD if singly else 1]
    first, second = np.repeat(np.triu_indices(len(table), 1), len(states), axis=1)
    pair, point = np.nonzero(~np.isnan(table[second, 0]))
    low, high, values = table[first[pair], :, point].T, table[second[pair], :, point].T, points.take(point).parameters
    (n, count), way = low.shape, high - low
    scale = np.where((low != 0) | (high != 0), abs(low) + abs(high), 1.0)
    one = np.arange(n)[:, None] == (states[pair % len(states)] if singly else abs(way / scale).argmax(axis=0))
    held = np.where((way * infected).any(axis=0) & (not singly), infected, one) * way

    def at_rest(y: Array) -> tuple[Array, Array]:
        bordered = np.zeros((n + 1, n + 1, count))
        bordered[:n, n], bordered[n, :n] = held, np.sign(held) * scale
        for _ in range(_CORRECTIONS):
            bordered[:n, :n] = system.jacobian(y, values) * scale
            step = solve(bordered, np.vstack([-system.slope(y, values), np.zeros(count)]))
            y = np.maximum(y + step[:n] * scale, 0.1 * y) if system.nonnegative else y + step[:n] * scale
        return y, np.sign(step[n])

    (low, sign), (high, other) = at_rest(low + _BESIDE * way), at_rest(high - _BESIDE * way)
    for _ in range(_HALVINGS):
        middle, found = at_rest((low + high) / 2)
        low, high = np.where(found == sign, middle, low), np.where(found == sign, high, middle)
    starts = np.full((len(first), *points.initial.shape), np.nan)
    starts[pair, :, point] = np.where(sign * other < 0, (low + high) / 2, np.nan).T
    return starts


def on_each_side(faces: Faces, points: Points) -> Array:
    """The roots that the equations would have if each kink and jump were always on one of its sides."""
    system, found = switches.sided(faces.pinned), [np.empty((0, *points.initial.shape))]
    for sides in switches.choices(faces.pinned):
        values: Values = {**points.parameters, **sides}
        fixed = Points(points.model, values, points.initial)
        found.append(known(faces.roots(fixed, faces.thorough // 4, _SIDE_ROOTS, system=system)))
    return np.concatenate(found)


@np.errstate(all="ignore")
def trajectory_ends(points: Points, whole: Array) -> tuple[Array, Array]:
    """Where trajectories from around `whole` (n, points) end; and at which points one leaves every bounded set on
    which the equations are defined, as when the population grows for ever or dies out."""
    (n, count), model = whole.shape, points.model
    size = np.where(whole.any(axis=0), abs(whole).max(axis=0), 1.0)
    shares = draws(17, n, _TRAJECTORIES, 1) * np.logspace(-4, 0, _TRAJECTORIES)[:, None]
    starts, point = (whole[:, None] + shares * size).reshape(n, -1), np.tile(np.arange(count), _TRAJECTORIES)
    ends = settle(unmapped(points), point, starts, Solver(max_steps=_MOST_STEPS))
    y = ends.orbits.state
    undefined = ~np.isfinite(model.system.jacobian(y, points.take(point).parameters)).all(axis=(0, 1))
    leaves = (ends.outcome == outcomes.UNBOUNDED) | ((ends.outcome == outcomes.DISEASE_FREE) & undefined)
    return y.reshape(n, _TRAJECTORIES, count).swapaxes(0, 1), leaves.reshape(_TRAJECTORIES, count).any(axis=0)
