"""The faces of the orthant that can hold equilibria, and Newton's starts on each.

They depend on a point's conserved totals, and on which of its parameters are 0 or 1 and so switch a term off.
"""

import dataclasses
import functools
import itertools
from collections.abc import Iterator

import numpy as np

from dengue_fast._language.gains import gains_and_losses
from dengue_fast._long_term.late_times import LATE
from dengue_fast._model.spec import ModelSpec
from dengue_fast._structure.points import Points
from dengue_fast._structure.structure import PROBES, ROUNDING, draws, probes, spread
from dengue_fast._structure.totals import Totals
from dengue_kernels.arrays import Array
from dengue_kernels.roots.multistart import Roots, SearchPlan, find_roots
from dengue_kernels.symbolic.graph import Formula, Node, names_in, number, symbol, total
from dengue_kernels.symbolic.system import System, Values, take

MOST_FACES = 256
QUICK, _THOROUGH = 5, 100  # Starts on each face.
_AFFORDABLE = 40  # Beyond so many states, a thorough search has fewer starts in proportion.
_LARGE = 1e4  # Some starts are this many times the initial values.
_FEW_STATES, _FEW_PROBES = 16, 12  # Larger models get so few probes, and no seeds of two states.


class Faces:
    """Each law is its pivot and its weights. An infinite weight stands for one of that sign that each point gives."""

    def __init__(
        self, model: ModelSpec, laws: tuple[tuple[int, tuple[float, ...]], ...], switched: tuple[tuple[str, float], ...]
    ) -> None:
        self.model, self._n, self._switched = model, len(model.states), dict(switched)
        self.thorough = min(_THOROUGH, _THOROUGH * _AFFORDABLE // self._n)
        self.pivots = np.array([pivot for pivot, _ in laws], int)
        self.free = np.setdiff1d(np.arange(self._n), self.pivots)
        rhs, weights = list(model.system.rhs), []
        for index, (pivot, law) in enumerate(laws):
            weights += [_weight(index, place, value) for place, value in enumerate(law)]
            amount = total(state * weight for state, weight in zip(model.system.symbols, weights[-self._n :]))
            rhs[pivot] = symbol(f"@total {index}") - amount
        # Its roots are the equilibria that have given totals.
        self.pinned = dataclasses.replace(model.system, rhs=tuple(rhs)) if laws else model.system
        self._weights = Formula(weights)
        self._further = [*names_in(weights), *(f"@total {index}" for index in range(len(laws)))]
        self._plans: dict[tuple[int, bool, int], SearchPlan] = {}

    def roots(
        self,
        points: Points,
        tries: int,
        capacity: int,
        *,
        disease_free_only: bool = False,
        starts: Array | None = None,
        known: Roots | None = None,
        system: System | None = None,
        seed: int = 0,
    ) -> Roots:
        """Equilibria of one group of points, or the roots of a `system` made from `pinned`. See `find_roots`."""
        given = np.stack([points.initial, points.turns])
        plan = self._plan(tries, disease_free_only, seed)
        return find_roots(system or self.pinned, points.parameters, given, plan, capacity, starts, known)

    def weights(self, parameters: Values, count: int) -> Array:
        """Of the laws, with shape (laws, n, count)."""
        return self._weights(parameters, count).reshape(len(self.pivots), self._n, count)

    @np.errstate(all="ignore")
    def jacobian(self, y: Array, parameters: Values, whole: Array | None = None) -> Array:
        """The Jacobian in the `free` states at fixed totals, from that in all (n, n, count) if it is given."""
        whole = self.model.system.jacobian(y, parameters) if whole is None else whole
        if not self.pivots.size:
            return whole
        reduced = whole[self.free][:, self.free]
        for pivot, law in zip(self.pivots, self.weights(parameters, y.shape[1])):
            reduced -= whole[self.free, pivot][:, None] * law[self.free]
        return reduced

    def _plan(self, tries: int, disease_free_only: bool, seed: int) -> SearchPlan:
        if (key := (tries, disease_free_only, seed)) not in self._plans:
            infected, n = self.model.infected, self._n
            faces = [face for face in self.supports if not (disease_free_only and face[infected].any())]
            divisors = np.array([self._divisors(face) for face in faces], np.uint8).reshape(len(faces), n, n)
            held = np.ascontiguousarray(divisors[:, infected].max(axis=1, initial=0))
            starts = [self._starts(face, tries, row | infected, seed) for face, row in zip(faces, held > 0)]
            supports = np.array(faces, np.uint8).reshape(len(faces), n)
            usual = np.reshape(starts, (len(faces), tries, 4, n))
            # Where there is infection, each again with that at the scale of the least state.
            small = np.where(held.max(axis=1).reshape(-1, 1, 1, 1), usual[:, :, [0, 3, 2, 1]], np.nan)
            self._plans[key] = SearchPlan(supports, divisors, held, np.concatenate([usual, small], 1).copy())
        return self._plans[key]

    @functools.cached_property
    def supports(self) -> list[Array]:
        """Sets of states that may be the positive ones at an equilibrium, smallest first."""
        n, infected = self._n, self.model.infected
        if not self.model.infection:
            return [np.ones(n, bool)]
        single = np.eye(n, dtype=bool)
        pairs = itertools.combinations(single, 2) if n <= _FEW_STATES else []
        seeds = np.column_stack([*single, *(a | b for a, b in pairs)])
        found: dict[bytes, Array] = {}
        waiting = [np.column_stack([np.zeros(n, bool), ~infected, np.ones(n, bool), seeds])]
        while waiting and len(found) < MOST_FACES:
            for face in self._viable(waiting.pop(0)).T:
                if face.tobytes() not in found:
                    found[face.tobytes()] = face
                    waiting.append(face[:, None] | seeds)
        return sorted(found.values(), key=lambda face: (face[infected].any(), face.sum()))

    @functools.cached_property
    def _probes(self) -> tuple[Array, Values, Array]:
        count = PROBES if self._n <= _FEW_STATES else _FEW_PROBES
        return probes(self.model, 5, count, self._switched, self._further)

    def _viable(self, supports: Array) -> Array:
        """Add the states that the others produce, then drop those that can only fall."""
        y, parameters, t = self._probes

        def rates(present: Array) -> Array:
            return self.pinned.slope(present[:, :, None] * y[:, None], parameters, t)

        supports = spread(np.unique(supports, axis=1), lambda present: (abs(rates(present)) > 0).max(axis=2))
        supports = np.unique(supports, axis=1)
        while True:
            f = rates(supports)
            falling = supports & (f <= 0).all(axis=2)
            if self._n > _FEW_STATES:  # So few probes may miss a state's growth: its loss must be all that it has.
                falling &= ~self._fed(supports)
            if not falling.any():
                return supports[:, np.isfinite(f).min(axis=0).max(axis=1)]
            supports = supports & ~falling

    def _fed(self, supports: Array) -> Array:
        y, parameters, t = self._probes
        values = self.pinned.bind(supports[:, :, None] * y[:, None, :2], take(parameters, slice(2)), t[:2])
        return np.asarray((abs(self._gains(values, (supports.shape[1], 2))) > 0).any(axis=2))

    @functools.cached_property
    def _gains(self) -> Formula:
        return Formula([gain for gain, _ in gains_and_losses(self.pinned.rhs)])

    def _divisors(self, face: Array) -> Array:
        """For each state, the smallest set with it whose loss leaves another face."""
        divisors = np.zeros((self._n, self._n), bool)
        for inner in sorted(self.supports, key=np.sum):
            if (face >= inner).all():
                divisors[face & ~inner] = face & ~inner
        return divisors

    def _starts(self, face: Array, tries: int, infected: Array, seed: int) -> Array:
        """`infected` also marks the states that come and go with infection, such as the recovered."""
        n = self._n
        starts, unit = np.zeros((tries, 4, n)), draws(3 + 100 * seed, tries, 2 * n + 1)
        if not tries:
            return starts
        level, each, other = unit[:, :1], unit[:, 1 : n + 1], unit[:, n + 1 :]
        if not self.model.infection:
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


def _weight(law: int, place: int, value: float) -> Node:
    return symbol(f"@weight {law} {place}") * np.sign(value) if np.isinf(value) else number(value)


_faces = functools.lru_cache(maxsize=256)(Faces)


def group_by_faces(points: Points, totals: Totals, whole: Array) -> Iterator[tuple[Array, Faces, Points]]:
    """The points in groups that have the same faces: each group's places, its faces, and its points.

    The parameters of those points also hold their totals, which are those of the states `whole` (n, points).
    """
    model, weights, amounts = points.model, totals.weights, totals.of(whole)
    amounts[abs(amounts) <= ROUNDING * Totals(abs(weights), totals.pivots).of(abs(whole))] = 0
    further = {f"@total {index}": amount for index, amount in enumerate(amounts)}
    settings = {}
    for name, value in {**points.parameters, **further}.items() if model.infection else ():
        if np.any(switched := (value == 0) | ((value == 1) & (name not in further)) | (name == LATE.name)):
            settings[name] = np.where(switched, value, -1)
    shapes = np.where(weights == weights.round(), weights, np.copysign(np.inf, weights))
    traits = np.vstack([totals.pivots, *shapes, *(row for row in settings.values() if row.ndim)])
    left = np.arange(len(points))
    while left.size:
        first, same = left[0], (traits[:, left] == traits[:, left[:1]]).all(axis=0)
        at, left = left[same], left[~same]
        laws = tuple((p, tuple(law)) for p, law in zip(totals.pivots[:, first], shapes[..., first]) if p >= 0)
        own = {name: float(row[first] if row.ndim else row) for name, row in settings.items()}
        values = {**points.parameters, **further}
        for index, place in np.argwhere(np.isinf(shapes[..., first])):
            values[f"@weight {index} {place}"] = abs(weights[index, place])
        faces, group = (
            _faces(model, laws, tuple(item for item in own.items() if item[1] >= 0)),
            Points(model, values, points.initial),
        )
        yield at, faces, group if len(at) == len(points) else group.take(at)
