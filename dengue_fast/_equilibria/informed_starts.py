"""Starts for Newton's method that use what is known: the roots so far, the switches, and where trajectories end.

Each function gives an array (tries, n, points) that is NaN where a point has no such start. A point's starts depend
on that point alone.
"""

from collections.abc import Iterator

import numpy as np

from dengue_fast._attractors import outcomes
from dengue_fast._attractors.portrait import unmapped
from dengue_fast._attractors.settling import settle
from dengue_fast._epidemic.faces import Faces
from dengue_fast._equilibria.sides import side_choices, with_fixed_sides
from dengue_fast._structure.points import Points
from dengue_fast._structure.sampling import draws, named_draws
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.linear import solve
from dengue_kernels.ode.solver import Solver
from dengue_kernels.roots.multistart import Roots
from dengue_kernels.symbolic.system import System, Values

_STARTS_AT_ONCE = 48  # For each point, in one array.
_TRACE = 1e-3  # What a start that mixes two roots gets of a state that only the other root has.
_BESIDE_DECADES = 5  # Starts beside a root differ from it by shares that span so many decades.
_MOST_PAIRED = 6  # Bisection runs between each two of so many roots.
_HALVINGS = 30  # The steps of bisection.
_CORRECTIONS = 3  # The steps of Newton's method after each of those.
_MOST_HELD = 12  # States that are held in turn.
_JUST_BESIDE = 1e-6  # The share of the way between two roots at which the sign beside one is read.
_LEAST_LEFT = 0.1  # The share of a compartment that a correction must leave.
_ROOTS_PER_SIDE = 8
_TRAJECTORIES = 4  # So many trajectories are run at each point, and their ends serve as starts.
_MOST_STEPS = 1e5  # The most steps that one of them may take.


def regular_roots(roots: Roots) -> Array:
    """Return the regular roots themselves."""
    most = roots.count.max(initial=0)
    return np.where((np.arange(most)[:, None] < roots.count)[:, None], roots.table[:most], np.nan)


def from_pairs_of_roots(system: System, roots: Roots, each: int, seed: int) -> Iterator[Array]:
    """Yield `each` starts for every root, made from pairs of roots.

    Half take each state from either root, as the equilibria of loosely linked patches do. Others lie on the line
    through the two, where saddles are, or just beside one, where its twin is near a fold.
    """
    _, n, points = roots.table.shape
    count = each * roots.count.max(initial=0)
    for first in range(0, count, _STARTS_AT_ONCE):
        tries = np.arange(first, min(first + _STARTS_AT_ONCE, count))[:, None, None]
        pick_one, pick_other, level = draws(1000 * seed + first, len(tries), 3).T[:, :, None, None]
        own = named_draws(1000 * seed + first, system.states, len(tries)).T[:, :, None]
        one = np.take_along_axis(roots.table, (pick_one * roots.count).astype(int), 0)
        other = np.take_along_axis(roots.table, (pick_other * roots.count).astype(int), 0)
        mixed = np.where(own < 0.5, one, other)
        in_line = one + (3 * level - 1) * (other - one)
        if system.nonnegative:
            mixed, in_line = np.maximum(mixed, _TRACE * level * (one + other)), abs(in_line)
        beside = one * (1 + (2 * own - 1) * 10 ** (-_BESIDE_DECADES * level))
        starts = np.where(tries % 2 == 0, mixed, np.where(tries % 4 == 1, in_line, beside))
        yield np.where(tries < each * roots.count, starts, np.nan).reshape(-1, n, points)


@np.errstate(all="ignore")
def by_bisection(faces: Faces, points: Points, roots: Roots, *, singly: bool) -> Array:
    """Return a root between each two that have the same stability, however steep the response on which it lies.

    The amount of infection (or else the state that differs most) is held at a level between theirs by an extra
    inflow, while the other states come to rest. Bisection finds the level that needs none. With `singly`, each state
    is held in turn: the others come to rest most surely if that one is what the response is steep in.
    """
    model, table = points.model, regular_roots(roots)[:_MOST_PAIRED]
    infected, n = model.infected[:, None], len(model.states)
    in_turn = np.lexsort([np.array(model.states), ~model.infected])[: _MOST_HELD if singly else 1]
    first, second = np.repeat(np.triu_indices(len(table), 1), len(in_turn), axis=1)
    pair, point = np.nonzero(~np.isnan(table[second, 0]))  # Each of these is one bisection.
    low, high = table[first[pair], :, point].T, table[second[pair], :, point].T
    way, scale = high - low, np.where((low != 0) | (high != 0), abs(low) + abs(high), 1.0)
    if singly:
        held = np.arange(n)[:, None] == in_turn[pair % len(in_turn)]
    else:
        differs_most = np.arange(n)[:, None] == abs(way / scale).argmax(axis=0)
        held = np.where((way * infected).any(axis=0), infected, differs_most)
    parameters = points.take(point).parameters

    def at_rest(y: Array) -> tuple[Array, Array]:
        return _at_held_level(faces.pinned, y, parameters, held * way, scale)

    (low, low_sign), (high, high_sign) = at_rest(low + _JUST_BESIDE * way), at_rest(high - _JUST_BESIDE * way)
    for _ in range(_HALVINGS):
        middle, sign = at_rest((low + high) / 2)
        low, high = np.where(sign == low_sign, middle, low), np.where(sign == low_sign, high, middle)
    starts = np.full((len(first), *points.initial.shape), np.nan)
    starts[pair, :, point] = np.where(low_sign * high_sign < 0, (low + high) / 2, np.nan).T
    return starts


def _at_held_level(system: System, y: Array, parameters: Values, inflow: Array, scale: Array) -> tuple[Array, Array]:
    """Return the states at rest under a multiple of `inflow` that keeps the level of y, and that multiple's sign.

    The level is the sum of the states that the inflow feeds. All arrays are (n, count).
    """
    n, count = y.shape
    bordered = np.zeros((n + 1, n + 1, count))
    bordered[:n, n], bordered[n, :n] = inflow, np.sign(inflow) * scale
    for _ in range(_CORRECTIONS):
        bordered[:n, :n] = system.jacobian(y, parameters) * scale
        step = solve(bordered, np.vstack([-system.slope(y, parameters), np.zeros(count)]))
        corrected = y + step[:n] * scale
        y = np.maximum(corrected, _LEAST_LEFT * y) if system.nonnegative else corrected
    return y, np.sign(step[n])


def on_each_side(faces: Faces, points: Points) -> Array:
    """Return the roots that the equations would have if each kink and jump were always on one of its sides."""
    system, found = with_fixed_sides(faces.pinned), [np.empty((0, *points.initial.shape))]
    for sides in side_choices(faces.pinned):
        fixed = Points(points.model, {**points.parameters, **sides}, points.initial)
        found.append(regular_roots(faces.roots(fixed, faces.thorough_starts // 4, _ROOTS_PER_SIDE, system=system)))
    return np.concatenate(found)


@np.errstate(all="ignore")
def trajectory_ends(points: Points, population: Array) -> tuple[Array, Array]:
    """Return where trajectories from around `population` (n, points) end, and a mask of the points where one leaves.

    It leaves if no bounded set holds it on which the equations are defined, as when the population grows for ever or
    dies out.
    """
    (n, count), model = population.shape, points.model
    size = np.where(population.any(axis=0), abs(population).max(axis=0), 1.0)
    shares = named_draws(17, model.states, _TRAJECTORIES) * np.logspace(-4, 0, _TRAJECTORIES)
    starts = (population[:, None] + shares[:, :, None] * size).reshape(n, -1)
    point = np.tile(np.arange(count), _TRAJECTORIES)
    ends = settle(unmapped(points), point, starts, Solver(max_steps=_MOST_STEPS))
    y = ends.orbits.state
    undefined = ~np.isfinite(model.system.jacobian(y, points.take(point).parameters)).all(axis=(0, 1))
    leaves = (ends.outcome == outcomes.UNBOUNDED) | ((ends.outcome == outcomes.DISEASE_FREE) & undefined)
    return y.reshape(n, _TRAJECTORIES, count).swapaxes(0, 1), leaves.reshape(_TRAJECTORIES, count).any(axis=0)
