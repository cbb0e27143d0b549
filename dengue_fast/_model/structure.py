"""What holds at all parameter values: conserved totals, and the faces of the orthant that can hold equilibria.

Both are read off the right-hand side at fixed pseudo-random states and parameters, which sees through
any way of writing the equations.
"""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from dengue_fast._model.points import Points
from dengue_fast._model.spec import ModelSpec
from dengue_kernels.arrays import Array
from dengue_kernels.linalg import linear
from dengue_kernels.roots.multistart import Plan, Roots, find_roots
from dengue_kernels.scramble import uniform
from dengue_kernels.symbolic.graph import Formula, symbol, total
from dengue_kernels.symbolic.system import System, Values

MOST_FACES = 256
QUICK, THOROUGH = 5, 100  # Starts on each face.
_PROBES, _LARGE = 96, 1e4


def _draws(seed: int, *shape: int) -> Array:
    return uniform(seed, np.arange(np.prod(shape))).reshape(shape)


class Structure:
    def __init__(self, model: ModelSpec) -> None:
        self._model, self._n = model, len(model.states)
        self.laws, self.pivots = self._conservation()
        self.free = np.setdiff1d(np.arange(self._n), self.pivots)
        rhs = list(model.system.rhs)
        for index, (law, pivot) in enumerate(zip(self.laws, self.pivots)):
            amount = total(symbol(state) * weight for state, weight in zip(model.states, law))
            rhs[pivot] = symbol(f"@total {index}") - amount
        # Its roots are the equilibria that have given totals.
        self._pinned = System(model.states, tuple(rhs), model.system.nonnegative)
        entries = np.array(model.system.jacobian_entries, object).reshape(self._n, self._n)[self.free]
        reduced = entries[:, self.free]
        for law, pivot in zip(self.laws, self.pivots):
            reduced = reduced - entries[:, pivot, None] * law[self.free].astype(object)
        self._reduced = Formula(list(reduced.flat))
        self._plans: dict[tuple[int, bool], Plan] = {}

    def roots(self, points: Points, tries: int, capacity: int, *, healthy_only: bool = False) -> Roots:
        """Equilibria with the totals of the points' initial values."""
        totals = linear.product(self.laws[:, :, None], points.initial)
        parameters = {**points.parameters, **{f"@total {index}": value for index, value in enumerate(totals)}}
        return find_roots(self._pinned, parameters, points.initial, self._plan(tries, healthy_only), capacity)

    def jacobian(self, y: Array, parameters: Values) -> Array:
        """The Jacobian in the `free` states, at fixed totals."""
        size, members = len(self.free), y.shape[1]
        return self._reduced(self._model.system.bind(y, parameters), members).reshape(size, size, members)

    def _plan(self, tries: int, healthy_only: bool) -> Plan:
        if (tries, healthy_only) not in self._plans:
            faces = [face for face in self.faces if not (healthy_only and face[self._model.infected].any())]
            shape = (len(faces), self._n)
            divisors = np.array([self._divisors(face) for face in faces], np.uint8).reshape(*shape, self._n)
            held = np.ascontiguousarray(divisors[:, self._model.infected].max(axis=1, initial=0))
            starts = [self._starts(face, tries, row | self._model.infected) for face, row in zip(faces, held > 0)]
            supports = np.array(faces, np.uint8).reshape(shape)
            usual = np.reshape(starts, (-1, tries, 4, self._n))
            # Where there is infection, each again with that at the scale of the least state.
            small = np.where(held.max(axis=1).reshape(-1, 1, 1, 1), usual[:, :, [0, 3, 2, 1]], np.nan)
            self._plans[tries, healthy_only] = Plan(supports, divisors, held, np.concatenate([usual, small], 1).copy())
        return self._plans[tries, healthy_only]

    @functools.cached_property
    def faces(self) -> list[Array]:
        """Sets of states that may be the positive ones at an equilibrium, smallest first."""
        n = self._n
        if not self._model.infection:
            return [np.ones(n, bool)]
        single = np.eye(n, dtype=bool)
        pairs = itertools.combinations(single, 2) if n <= 16 else []
        seeds = np.column_stack([*single, *(a | b for a, b in pairs)])
        found: dict[bytes, Array] = {}
        waiting = [np.column_stack([np.zeros(n, bool), ~self._model.infected, np.ones(n, bool), seeds])]
        while waiting and len(found) < MOST_FACES:
            for face in self._viable(waiting.pop(0)).T:
                if face.tobytes() not in found:
                    found[face.tobytes()] = face
                    waiting.append(face[:, None] | seeds)
        return sorted(found.values(), key=lambda face: (face[self._model.infected].any(), face.sum()))

    def _viable(self, supports: Array) -> Array:
        """Add the states that the others produce, then drop those that can only fall."""
        names = [*self._model.parameters, *(f"@total {index}" for index in range(len(self.laws)))]
        y, parameters, t = self.probes(names, decades=5)

        def rates(present: Array) -> Array:
            return self._pinned.slope(present[:, :, None] * y[:, None], parameters, t)

        supports = spread(np.unique(supports, axis=1), lambda present: (abs(rates(present)) > 0).max(axis=2))
        while (falling := supports & ((f := rates(supports)) <= 0).all(axis=2)).any():
            supports = supports & ~falling
        return supports[:, np.isfinite(f).min(axis=0).max(axis=1)]

    def probes(self, names: list[str], decades: float, count: int = _PROBES) -> tuple[Array, Values, Array]:
        """States, parameters and times. Each probe has a spread of its own, up to `decades`."""
        draws = 2 * _draws(1, 2 * (self._n + len(names)), count).reshape(2, -1, count) - 1
        values = 10 ** (draws[0] * np.linspace(0.1, decades, count))
        parameters = {}
        for name, value, sign in zip(names, values[self._n :], np.sign(draws[1, self._n :])):
            about = self._model.quantities.get(name)
            value = value * np.where(np.arange(count) % 2, abs(self._model.parameters.get(name, 0)) or 1, 1)
            if about and about.low < 0:
                value = value * sign
            # Reflect into the allowed range, so that 1 - p keeps its sign.
            parameters[name] = np.where(value > about.high, about.high**2 / value, value) if about else value
        y = values[: self._n] * np.where(np.arange(count) % 4 == 3, self._typical, 1)
        return y, parameters, 400 * _draws(2, count)

    @functools.cached_property
    def _typical(self) -> float:
        return float(abs(self._model.start(self._model.parameters, 1)).max()) or 1.0

    def _conservation(self) -> tuple[Array, Array]:
        """Rows L with L f = 0 everywhere, in reduced echelon form, and their pivots: uninfected states if possible."""
        y, parameters, t = self.probes(list(self._model.parameters), 1, _PROBES + 4 * self._n)
        f = self._model.system.slope(y, parameters, t)
        f = f[:, np.isfinite(f).all(axis=0)]
        if f.shape[1] < 2 * self._n:
            return np.empty((0, self._n)), np.empty(0, int)
        f = f / np.maximum(abs(f).max(axis=0), 1e-300)
        sizes = np.where(f.any(axis=1), abs(f).max(axis=1), 1.0)
        left, singular, _ = np.linalg.svd(f / sizes[:, None])
        laws = left[:, singular <= 1e-11 * singular[0]].T
        pivots: list[int] = []
        laws[abs(laws) < 1e-10] = 0
        laws = laws / sizes
        for column in np.argsort(self._model.infected, kind="stable"):
            row = len(pivots)
            shares = abs(laws[row:, column]) / abs(laws[row:]).max(axis=1)
            if shares.max(initial=0) > 1e-8:
                laws[[row, row + shares.argmax()]] = laws[[row + shares.argmax(), row]]
                laws[row] /= laws[row, column]
                laws -= np.outer(np.where(np.arange(len(laws)) == row, 0, laws[:, column]), laws[row])
                pivots.append(column)
        return np.where(abs(laws - laws.round()) < 1e-8, laws.round(), laws), np.array(pivots, int)

    def _divisors(self, face: Array) -> Array:
        """For each state, the smallest set with it whose loss leaves another face."""
        divisors = np.zeros((self._n, self._n), bool)
        for inner in sorted(self.faces, key=np.sum):
            if (face >= inner).all():
                divisors[face & ~inner] = face & ~inner
        return divisors

    def _starts(self, face: Array, tries: int, infected: Array) -> Array:
        """`infected` also marks the states that come and go with infection, such as the recovered."""
        n = self._n
        starts, draws = np.zeros((tries, 4, n)), _draws(3, tries, 2 * n + 1)
        level, each, other = draws[:, :1], draws[:, 1 : n + 1], draws[:, n + 1 :]
        if not self._model.infection:
            starts[:, 0] = (2 * each - 1) * 10 ** (4.5 * level**2 - 0.5) * 10 ** (2 * (other - 0.5) * level)
            starts[1::4, 1], starts[1::4, 0] = starts[1::4, 0], 0
            starts[2::4, 0] = abs(starts[2::4, 0])
            starts[0], starts[1] = np.array([0, 0, 1, 0])[:, None], 0
            return starts
        starts[:, 0] = ~infected * 10 ** (0.5 - 2.5 * each * other[:, :1])
        starts[:, 1] = infected * 10 ** (-6 * level**2 - 3 * each * other[:, :1])
        starts[9::3] *= _LARGE ** other[9::3, -1:, None]
        # First a trace of infection, then larger amounts, then the model's own start.
        for start, (healthy, sick) in zip(starts, ((1, 1e-7), (0.1, 0.1), (0.5, 0.01), (0.5, 0.5))):
            start[0], start[1] = healthy * ~infected, sick * infected
        starts[4] = np.array([0, 1e-4, 1, 0])[:, None]
        if not face[infected].any():  # From far above too, since the initial values may be a small colony.
            starts[2], starts[3] = starts[4], np.array([_LARGE, 0, _LARGE, 0])[:, None]
            if tries == QUICK:
                starts[4:] = np.nan
        return starts * face


def spread(present: Array, produced: Callable[[Array], Array]) -> Array:
    """Add to a mask of states those that it produces, until there are no more."""
    while ((more := present | produced(present)) != present).any():
        present = more
    return present


def reachable(system: System, y: Array, parameters: Values, span: Array | float) -> Array:
    """Which states (n, members) are or become positive from y, at these very parameters.

    Forcing is sampled over the time `span`.
    """
    if not system.nonnegative:
        return np.ones(y.shape, bool)
    size = np.maximum(y.max(axis=0), 1e-30)
    times = [span * share for share in np.arange(0.013, 1, 1 / 64)] if system.uses_time else [0.0]

    def produced(present: Array) -> Array:
        found = np.zeros(y.shape, bool)
        for t in times if not present.all() else []:
            found |= abs(system.slope(present * np.maximum(y, 0.01 * size), parameters, t)) > 0
        return found

    return spread(y > 0, produced)


@functools.lru_cache(maxsize=32)
def structure(model: ModelSpec) -> Structure:
    return Structure(model)
